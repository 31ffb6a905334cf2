"""Columns of dates and clock times as seconds from the first timestamp."""

import re
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from ...._core.errors import warn
from .cells import MISSING, BadCell, match_timestamp, normalize
from .summer_time import lost_hours
from .zones import seconds_ahead

SECONDS_PER_DAY = 86_400
# The formats of a date's three parts, for each order. A year of four digits or a month's name shows the order itself.
_PLAIN = "%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y"
_FORMATS = (*_PLAIN, "%d %m %Y", "%d %m %y"), (*_PLAIN, "%m %d %Y", "%m %d %y"), (*_PLAIN, "%y %m %d")
# Whoever writes a date with points puts the day first.
_DOTTED_FORMATS = _FORMATS[:1]
# Seconds are rounded to nanoseconds, which removes the rounding error of subtracting two clock times.
_DECIMALS = 9
_EPOCH_DAY = date(1970, 1, 1).toordinal()
# A step of so many days is what reading a month for a day would give.
_LEAP_DAYS = 26


class Origin(NamedTuple):
    """A moment: its day counted from 1970, or None if the stamps have no dates; and the seconds from its midnight."""

    day: int | None
    seconds: float
    is_utc: bool = False

    @classmethod
    def from_unix_time(cls, seconds: float, *, is_utc: bool = True) -> "Origin":
        return cls(int(seconds // SECONDS_PER_DAY), seconds % SECONDS_PER_DAY, is_utc)

    def is_comparable_to(self, other: "Origin") -> bool:
        return (self.day is None) == (other.day is None) and self.is_utc == other.is_utc

    def seconds_after(self, other: "Origin") -> float:
        return SECONDS_PER_DAY * ((self.day or 0) - (other.day or 0)) + round(self.seconds - other.seconds, _DECIMALS)

    def __str__(self) -> str:
        moment = datetime(1970, 1, 1) + timedelta(self.day or 0, self.seconds)
        return str(moment.time() if self.day is None else moment) + " UTC" * self.is_utc

    def later_by(self, seconds: float) -> "Origin":
        return self._replace(seconds=self.seconds + seconds)


class Stamps(NamedTuple):
    """Seconds from the first stamp, which is at `origin`. Times of day have been carried on past each midnight."""

    seconds: np.ndarray
    origin: Origin
    is_time_of_day: bool = False
    utc_offset: float = 0.0


def parse_timestamps(cells: list[str], where: Callable[[int | None], str], label: str = "") -> Stamps:
    """With NaN for the missing cells. `where` names a cell in a warning. The column's `label` may give their form."""
    cells = [normalize(cell) for cell in cells]
    present = [index for index, cell in enumerate(cells) if cell not in MISSING]
    texts = [cells[index] for index in present]
    try:
        stamps = _parse_iso(texts) or _parse_any_format(texts, label)
    except BadCell as bad:
        raise BadCell(present[bad.index], bad.reason) from None
    seconds = np.full(len(cells), np.nan)
    seconds[present] = stamps.seconds
    return in_real_time(stamps._replace(seconds=seconds), where)


def in_real_time(stamps: Stamps, where: Callable[[int | None], str]) -> Stamps:
    """Without the hours that local time skips and repeats."""
    seconds, origin, *_ = stamps
    if origin.day is None or origin.is_utc:
        return stamps
    present = np.flatnonzero(~np.isnan(seconds))
    found = lost_hours(seconds[present] + origin.seconds_after(Origin(0, 0.0)))
    if found is None:
        return stamps
    shifts, place = found
    warn(f"{where(int(present[place]))}: the clocks change to or from summer time here, and that hour is allowed for")
    seconds = seconds.copy()
    seconds[present] += shifts - shifts[0]
    return stamps._replace(seconds=seconds)


def _parse_iso(texts: list[str]) -> Stamps | None:
    """The fast path: convert a column in ISO 8601, or return None."""
    if not all(text[4:5] == "-" for text in texts) or re.fullmatch(r".{10}[-:].*", texts[0]):
        return None
    try:
        first = datetime.fromisoformat(texts[0])
        seconds = np.array([(datetime.fromisoformat(text) - first).total_seconds() for text in texts])
    except (ValueError, TypeError):
        return None
    since_midnight = (
        first.replace(tzinfo=None) - datetime.combine(first.date(), time()) - (first.utcoffset() or timedelta())
    )
    return Stamps(
        seconds,
        Origin(first.toordinal() - _EPOCH_DAY, since_midnight.total_seconds(), first.tzinfo is not None),
        utc_offset=(first.utcoffset() or timedelta()).total_seconds(),
    )


def _parse_any_format(texts: list[str], label: str) -> Stamps:
    not_a_timestamp = "is not a date or a clock time, as others in the column are"
    first = match_timestamp(texts[0])
    if first is None:
        raise BadCell(0, not_a_timestamp)
    dates = []
    clock = np.empty(len(texts))
    first_date, first_zone = first.group("date", "zone")
    for index, text in enumerate(texts):
        match = match_timestamp(text)
        if match is None:
            raise BadCell(index, not_a_timestamp)
        date, zone = match.group("date", "zone")
        if (date is None) != (first_date is None) or (zone is None) != (first_zone is None):
            part = "date" if (date is None) != (first_date is None) else "zone"
            raise BadCell(index, f"{'has a' if match[part] else 'has no'} {part}, unlike the first stamp")
        dates.append(date)
        clock[index] = _clock_seconds(match)
        if zone != first_zone:
            clock[index] -= _zones_apart(zone, first_zone, index)

    ahead = seconds_ahead(first_zone) if first_zone else None
    origin = Origin(None, float(clock[0]) - (ahead or 0.0), ahead is not None)
    if first_date:
        day, seconds = _add_dates(dates, clock - clock[0])
        return Stamps(seconds, origin._replace(day=day), utc_offset=ahead or 0.0)
    if not any(first.group("second", "fraction", "am_pm", "days", "zone")) and _are_minutes_and_seconds(clock, label):
        clock = np.unwrap(clock / 60, period=3600) if clock.max() < 60 * 3600 else clock / 60
        return Stamps(clock - clock[0], Origin(None, float(clock[0])))
    is_time_of_day = bool(clock.max() < SECONDS_PER_DAY and not first["days"] and (first_zone or clock.min() >= 0))
    if is_time_of_day:
        # A clock that falls back by most of a day has passed midnight; or leaps on, if the newest row is first.
        steps = np.diff(clock)
        direction = -1 if np.sum(steps < 0) > np.maximum(np.sum(steps > 0), 1) else 1
        clock[1:] += direction * SECONDS_PER_DAY * np.cumsum(direction * steps < -SECONDS_PER_DAY / 2)
    return Stamps(np.round(clock - clock[0], _DECIMALS), origin, is_time_of_day)


def _are_minutes_and_seconds(as_hours: np.ndarray, label: str) -> bool:
    """Of stamps such as 10:30. The column's label may say; or they may start again after 23:59, or after 59:59."""
    if form := re.search(r"(?i)\bhh?:mm\b|\b(mm?:ss)\b", label):
        return bool(form[1])
    hours = as_hours // 3600
    before_wraps = np.maximum(hours[:-1], hours[1:])[np.abs(np.diff(hours)) >= 23]
    if before_wraps.size and hours.max() in (23, 59):
        return bool(hours.max() == 59)
    raise BadCell(0, "may be hours and minutes, or minutes and seconds; add (hh:mm) or (mm:ss) to the column's name")


def _clock_seconds(match: re.Match[str]) -> float:
    """Return a timestamp's seconds from midnight, in its own zone."""
    hour, minute, second, fraction, am_pm, days = match.group("hour", "minute", "second", "fraction", "am_pm", "days")
    if hour is None:
        return 0.0
    if fraction and not second:
        # Spreadsheets show short times as mm:ss.0, and nobody writes fractions of a minute.
        hour, minute, second = "0", hour, minute
    hours = int(hour) % 12 + 12 * (am_pm[0] in "pP") if am_pm else int(hour)
    seconds: float = hours * 3600 + int(minute) * 60 + int(second or 0)
    if days:
        seconds += int(days) * SECONDS_PER_DAY
    if fraction:
        seconds += float(f"0.{fraction}")
    return -seconds if match["minus"] else seconds


def _zones_apart(zone: str, first_zone: str, index: int) -> float:
    ahead, first = seconds_ahead(zone), seconds_ahead(first_zone)
    if ahead is None or first is None:
        raise BadCell(
            index, f"is not in the first stamp's zone, {first_zone}; write such dates with offsets, as +01:00"
        )
    return ahead - first


def _add_dates(dates: list[str], clock: np.ndarray) -> tuple[int, np.ndarray]:
    """The first date's day from 1970, and `clock` with the days since then, if their order leaves no doubt."""
    readings = _possible_readings(dates, clock)
    if len(readings) > 1:
        # A record that runs through midnight, or pauses for some days, leaps a month in every order but one.
        readings = [(day, seconds) for day, seconds in readings if _has_no_leap(np.diff(seconds))]
    if len(readings) != 1:
        first_change = next(index for index, text in enumerate(dates) if text != dates[0])
        raise BadCell(first_change, "may have the day or the month first; write the dates as year-month-day")
    return readings[0]


def _has_no_leap(steps: np.ndarray) -> bool:
    """Steps against the run of the rows do not count, for in a long table each tag begins again."""
    onward = steps[steps > 0] if np.sum(steps > 0) >= np.sum(steps < 0) else -steps[steps < 0]
    return bool(onward.size and np.median(onward) < SECONDS_PER_DAY and onward.max() < _LEAP_DAYS * SECONDS_PER_DAY)


def _possible_readings(dates: list[str], clock: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return the distinct results of those orders of day, month and year in which every date exists."""
    import pandas as pd

    codes, distinct = pd.factorize(np.array(dates, object))
    parts = [" ".join(re.findall(r"\d+|(?<![a-z])[a-z]{3}", text.lower())) for text in distinct]
    readings: list[tuple[int, np.ndarray]] = []
    # The order that fits longest is probably the right one, so its first failure is the cell to report.
    latest_failure = 0
    for formats in _DOTTED_FORMATS if "." in dates[0] else _FORMATS:
        parsed = [
            pd.to_datetime(parts, format=pattern, errors="coerce").to_numpy("datetime64[D]") for pattern in formats
        ]
        days = np.fmin.reduce(parsed)[codes]
        if np.isnat(days).any():
            latest_failure = max(latest_failure, int(np.isnat(days).argmax()))
            continue
        seconds = np.round((days - days[0]).astype(float) * SECONDS_PER_DAY + clock, _DECIMALS)
        if not any(np.array_equal(seconds, other) for _, other in readings):
            readings.append((int(days[0].astype(int)), seconds))
    if not readings:
        raise BadCell(latest_failure, "is not a date in the calendar, or not in the order of the dates above it")
    return readings
