"""Columns of dates and clock times as seconds from the first stamp."""

import re
from datetime import date, datetime

import numpy as np

from ..._core.errors import warn
from .cells import LONGEST, MISSING, STAMP, plain
from .numeric import BadCell

DAY = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def match_stamp(cell: str) -> re.Match[str] | None:
    """Split a plain cell into the fields of a time stamp."""
    return STAMP.fullmatch(cell) if len(cell) <= LONGEST else None


def parse_stamps(cells: list[str], where: str) -> np.ndarray:
    """Convert cells to seconds from the first stamp, with NaN for the missing ones."""
    cells = [plain(cell) for cell in cells]
    present = [i for i, cell in enumerate(cells) if cell not in MISSING]
    stamps = [cells[i] for i in present]
    seconds = np.full(len(cells), np.nan)
    try:
        iso = _parse_iso(stamps)
        seconds[present] = _parse_any(stamps, where) if iso is None else iso
    except BadCell as bad:
        raise BadCell(present[bad.index], bad.reason) from None
    return seconds


def _parse_iso(stamps: list[str]) -> list[float] | None:
    """Take the quick road for ISO 8601, or return None."""
    if not all(stamp[4:5] == "-" for stamp in stamps):
        return None
    try:
        first = datetime.fromisoformat(stamps[0])
        return [(datetime.fromisoformat(stamp) - first).total_seconds() for stamp in stamps]
    except (ValueError, TypeError):
        return None


def _parse_any(stamps: list[str], where: str) -> np.ndarray:
    first = match_stamp(stamps[0])
    dates, clock = [], np.empty(len(stamps))
    for i, stamp in enumerate(stamps):
        match = match_stamp(stamp)
        if match is None or first is None:
            raise BadCell(i, "is not a date or a clock time, as others in the column are")
        for part in ("date", "zone"):
            if (match[part] is None) != (first[part] is None):
                raise BadCell(i, f"{'has a' if match[part] else 'has no'} {part}, unlike the first stamp")
        dates.append(match["date"])
        clock[i] = _clock_seconds(match)
    assert first is not None
    if first["date"]:
        return _add_dates(dates, clock - clock[0])
    if not (first["second"] or first["fraction"] or first["half"]):
        warn(f"{where}: '{stamps[0]}' is read as hours and minutes; write hh:mm:ss to leave no doubt")
    if clock.max() < DAY:
        # A clock that falls back by most of a day has passed midnight.
        clock[1:] += DAY * np.cumsum(np.diff(clock) < -DAY / 2)
    return np.round(clock - clock[0], 9)


def _clock_seconds(match: re.Match[str]) -> float:
    if match["hour"] is None:
        return 0.0
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if match["fraction"] and not match["second"]:
        # Spreadsheets show short times as mm:ss.0, and nobody writes fractions of a minute.
        hour, minute, second = 0, hour, minute
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    zone, offset = (match["zone"] or "Z").replace(":", ""), 0
    if zone[0] in "+-":
        offset = int(zone[:3]) * 60 + int(zone[0] + (zone[3:] or "0"))
    return hour * 3600 + (minute - offset) * 60 + second + float("0." + (match["fraction"] or "0"))


def _add_dates(dates: list[str], clock: np.ndarray) -> np.ndarray:
    """Try each order of day, month and year, and accept only an answer that has no rival."""
    distinct = dict.fromkeys(dates)
    readings: list[np.ndarray] = []
    furthest = 0
    for order in ("dmy", "mdy", "ymd"):
        days = {}
        try:
            for text in distinct:
                days[text] = _day_number(text, order)
        except ValueError:
            furthest = max(furthest, dates.index(text))
            continue
        number = np.array([days[text] for text in dates])
        seconds = np.round((number - number[0]) * DAY + clock, 9)
        if not any(np.array_equal(seconds, other) for other in readings):
            readings.append(seconds)
    if not readings:
        raise BadCell(furthest, "is not a date in the calendar, or not in the order of the dates above it")
    if len(readings) > 1:
        # A record that runs through midnight is unbroken in one order and leaps a month in the others.
        readings = [seconds for seconds in readings if np.abs(np.diff(seconds)).max() < DAY]
    if len(readings) != 1:
        changed = next(i for i, text in enumerate(dates) if text != dates[0])
        raise BadCell(changed, "may have the day or the month first; write the dates as year-month-day")
    return readings[0]


def _day_number(text: str, order: str) -> int:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() or "." in text:
        order = "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(text)
    # Two-digit years follow the POSIX rule: 69 is 1969 and 68 is 2068.
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(century + int(year), number, int(day)).toordinal()
