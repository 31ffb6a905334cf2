"""Columns of dates and clock times as seconds from the first timestamp."""

import re
from datetime import date, datetime

import numpy as np

from ..._core.errors import warn
from .cells import MAX_VALUE_LENGTH, MISSING, TIMESTAMP, BadCell, normalize

SECONDS_PER_DAY = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE_ORDERS = ("dmy", "mdy", "ymd")
# Seconds are rounded to nanoseconds, which removes the rounding error of subtracting two clock times.
_DECIMALS = 9
# Two-digit years follow the POSIX rule: 69 is 1969 and 68 is 2068.
_FIRST_YEAR_OF_1900S = 69


def match_timestamp(cell: str) -> re.Match[str] | None:
    """Split a normalized cell into the fields of a timestamp."""
    return TIMESTAMP.fullmatch(cell) if len(cell) <= MAX_VALUE_LENGTH else None


def parse_timestamps(cells: list[str], where: str) -> np.ndarray:
    """Convert cells to seconds from the first, with NaN for the missing ones. `where` names the column in a warning."""
    cells = [normalize(cell) for cell in cells]
    present = [index for index, cell in enumerate(cells) if cell not in MISSING]
    stamps = [cells[index] for index in present]
    seconds = np.full(len(cells), np.nan)
    try:
        from_iso = _parse_iso(stamps)
        seconds[present] = _parse_any_format(stamps, where) if from_iso is None else from_iso
    except BadCell as bad:
        raise BadCell(present[bad.index], bad.reason) from None
    return seconds


def _parse_iso(stamps: list[str]) -> list[float] | None:
    """The fast path: convert a column in ISO 8601, or return None."""
    if not all(stamp[4:5] == "-" for stamp in stamps):
        return None
    try:
        first = datetime.fromisoformat(stamps[0])
        return [(datetime.fromisoformat(stamp) - first).total_seconds() for stamp in stamps]
    except (ValueError, TypeError):
        return None


def _parse_any_format(stamps: list[str], where: str) -> np.ndarray:
    not_a_timestamp = "is not a date or a clock time, as others in the column are"
    first = match_timestamp(stamps[0])
    if first is None:
        raise BadCell(0, not_a_timestamp)
    dates = []
    clock = np.empty(len(stamps))
    for index, stamp in enumerate(stamps):
        match = match_timestamp(stamp)
        if match is None:
            raise BadCell(index, not_a_timestamp)
        for part in ("date", "zone"):
            if (match[part] is None) != (first[part] is None):
                has = "has a" if match[part] else "has no"
                raise BadCell(index, f"{has} {part}, unlike the first stamp")
        dates.append(match["date"])
        clock[index] = _clock_seconds(match)

    if first["date"]:
        return _add_dates(dates, clock - clock[0])
    if not (first["second"] or first["fraction"] or first["am_pm"]):
        warn(f"{where}: '{stamps[0]}' is read as hours and minutes; write hh:mm:ss to leave no doubt")
    if clock.max() < SECONDS_PER_DAY and not first["days"]:
        # A clock that falls back by most of a day has passed midnight.
        passed_midnight = np.diff(clock) < -SECONDS_PER_DAY / 2
        clock[1:] += SECONDS_PER_DAY * np.cumsum(passed_midnight)
    return np.round(clock - clock[0], _DECIMALS)


def _clock_seconds(match: re.Match[str]) -> float:
    """Return a timestamp's seconds from midnight, in UTC if it has a zone."""
    if match["hour"] is None:
        return 0.0
    if match["fraction"] and not match["second"]:
        # Spreadsheets show short times as mm:ss.0, and nobody writes fractions of a minute.
        hour = 0
        minute = int(match["hour"])
        second = int(match["minute"])
    else:
        hour = int(match["hour"])
        minute = int(match["minute"])
        second = int(match["second"] or 0)
    if match["am_pm"]:
        hour %= 12
        if match["am_pm"].lower() == "pm":
            hour += 12
    if match["zone"]:
        minute -= _zone_minutes(match["zone"])
    fraction = float("0." + (match["fraction"] or "0"))
    hour += 24 * int(match["days"] or 0)
    return hour * 3600 + minute * 60 + second + fraction


def _zone_minutes(zone: str) -> int:
    """Return how far a zone such as Z, +01, -0330 or +05:30 is ahead of UTC."""
    sign = zone[0]
    if sign not in "+-":
        return 0
    digits = zone[1:].replace(":", "")
    minutes = int(digits[:2]) * 60 + int(digits[2:] or 0)
    return minutes if sign == "+" else -minutes


def _add_dates(dates: list[str], clock: np.ndarray) -> np.ndarray:
    """Add the days since the first date to `clock`, if the order of day, month and year leaves no doubt."""
    readings = _possible_readings(dates, clock)
    if len(readings) > 1:
        # A record that runs through midnight is unbroken in one order and leaps a month in the others.
        readings = [seconds for seconds in readings if np.abs(np.diff(seconds)).max() < SECONDS_PER_DAY]
    if len(readings) != 1:
        first_change = next(index for index, text in enumerate(dates) if text != dates[0])
        raise BadCell(first_change, "may have the day or the month first; write the dates as year-month-day")
    return readings[0]


def _possible_readings(dates: list[str], clock: np.ndarray) -> list[np.ndarray]:
    """Return the distinct results of those orders of day, month and year in which every date exists."""
    distinct_dates = dict.fromkeys(dates)
    readings: list[np.ndarray] = []
    # The order that fits longest is probably the right one, so its first failure is the cell to report.
    latest_failure = 0
    for order in _DATE_ORDERS:
        day_numbers = {}
        try:
            for text in distinct_dates:
                day_numbers[text] = _day_number(text, order)
        except ValueError:
            latest_failure = max(latest_failure, dates.index(text))
            continue
        days = np.array([day_numbers[text] for text in dates])
        seconds = np.round((days - days[0]) * SECONDS_PER_DAY + clock, _DECIMALS)
        if not any(np.array_equal(seconds, other) for other in readings):
            readings.append(seconds)
    if not readings:
        raise BadCell(latest_failure, "is not a date in the calendar, or not in the order of the dates above it")
    return readings


def _day_number(text: str, order: str) -> int:
    """Return a date's ordinal, or raise ValueError. `order` applies unless the date's own form shows another."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():  # 2024-03-01
        order = "ymd"
    elif parts[0].isalpha():  # March 1, 2024
        order = "mdy"
    elif parts[1].isalpha() or "." in text:  # 1 March 2024, 01.03.2024
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(text)
    full_year = int(year)
    if len(year) == 2:
        full_year += 1900 if full_year >= _FIRST_YEAR_OF_1900S else 2000
    month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(full_year, month_number, int(day)).toordinal()
