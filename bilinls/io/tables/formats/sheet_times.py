"""Mending the dates and times of a sheet, which the parser rounds to a millisecond and wraps at 24 hours."""

import datetime
from collections.abc import Sequence

_DAY = datetime.timedelta(days=1)
# A date's serial number has about a microsecond of rounding, so a smaller correction is noise.
_ROUNDING = datetime.timedelta(microseconds=3)
_MILLISECOND = datetime.timedelta(milliseconds=1)
# The days that count as 0 in Excel's two calendars. Excel takes 1900 for a leap year, which moves the first in March.
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}
# In days. A date in the first year of the calendar is a duration, and so are the others of its column up to 50 years.
_YEAR, _LONGEST = 366, 18_000

Time = datetime.date | datetime.time | datetime.timedelta


def mend_times(cells: Sequence[object], serials: Sequence[object] | None) -> list[object]:
    """One column. `serials` holds its cells as the numbers of days that they are stored as, if those could be had."""
    has_clock = any(isinstance(cell, datetime.time) for cell in cells)
    mended = [_as_duration(cell) if has_clock else cell for cell in cells]
    if serials is None:
        return mended
    # The parser has no date for Excel's 29 February 1900, and none before 1900. So a duration is taken from its number.
    days = [float(serial) if isinstance(serial, int | float) else None for serial in serials]
    timed = [day for cell, day in zip(cells, days, strict=True) if isinstance(cell, Time) and day is not None]
    if has_clock or min(timed, default=_YEAR) < _YEAR or any(isinstance(cell, datetime.timedelta) for cell in cells):
        mended = [
            datetime.timedelta(days=day)
            if day is not None and abs(day) < _LONGEST and _may_be_duration(cell, day)
            else cell
            for cell, day in zip(mended, days, strict=True)
        ]
    corrections = list(map(_lost_to_rounding, mended, serials))
    if max(map(abs, corrections)) <= _ROUNDING:
        return mended
    return [
        _with_clock(cell) + lost if isinstance(cell, datetime.date) else cell
        for cell, lost in zip(mended, corrections, strict=True)
    ]


def _may_be_duration(cell: object, days: float) -> bool:
    return isinstance(cell, Time) or days < 0


def _with_clock(cell: datetime.date) -> datetime.datetime:
    return cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())


def _as_duration(cell: object) -> object:
    """A clock time as the time since day zero. Beside clock times, a date in that year is one past 24 hours."""
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if not isinstance(cell, datetime.date) or cell.year not in _DAY_ZERO:
        return cell
    false_leap_day = _DAY if cell.year == 1900 and cell.month > 2 else datetime.timedelta()
    return _with_clock(cell) - _DAY_ZERO[cell.year] + false_leap_day


def _lost_to_rounding(cell: object, serial: object) -> datetime.timedelta:
    if not isinstance(cell, datetime.date) or not isinstance(serial, float):
        return datetime.timedelta()
    since_midnight = (_with_clock(cell) - datetime.datetime.min) % _DAY
    lost = (serial % 1 * _DAY - since_midnight + _DAY / 2) % _DAY - _DAY / 2
    return lost if abs(lost) <= _MILLISECOND else datetime.timedelta()
