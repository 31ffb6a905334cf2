"""The one place that decides what a table's time is.

The evidence is tried from the surest to the least sure, and the first kind that yields a clock decides:

1. Rising columns with a name such as "time". If there are several they must agree.
2. The first rising column of stamps; a rising one called t; or one that runs steadily and has a unit of time, a name
   that mentions time, or the values of Unix time.
3. An even first column that has no name or is called X, unless it counts the rows or another step is stated.
4. The step that the header states, a serial monitor's stamps, or columns of the year, the month and so on.
5. A column as in 1 or 2 that mostly stands still.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...._core.errors import InputError, silenced
from ....logs import time_names
from ..messages import quoted
from ..values.columns import Column
from ..values.text_column import TextColumn
from ..values.timestamps import SECONDS_PER_DAY, Origin
from .calendar_parts import calendar_parts

# The share of its steps that a time column must take in one direction. T is as often a temperature, so a short name
# needs a steadier run.
_MOSTLY = 0.5
_MOSTLY_FOR_SHORT_NAME = 0.8
# An axis is even if this share of its steps is within this share of the median. It needs so many rows to show that.
_EVEN_SHARE, _EVEN_STEP = 0.9, 0.1
_LEAST_ROWS = 5
# Two clocks agree if they mostly measure the same time over a twentieth of the rows, within this share.
_STRETCHES = 20
_AGREEMENT = 0.05
# Unix times from 1998 to 2039, in seconds; and the units in which they are written.
_EPOCH_RANGE = (9e8, 2.2e9)
_EPOCH_UNITS = ("s", "ms", "µs", "ns")


class Clock(NamedTuple):
    """A column's values as times.

    Attributes
    ----------
    column : Column
    unit : str
        As the file writes it, or "" if nothing says.
    origin : Origin or None
        The moment at which the values are zero, if the file tells it.
    """

    column: Column
    unit: str
    origin: Origin | None

    @classmethod
    def of(cls, column: Column, unit: str = "") -> "Clock":
        """`unit` is taken if the column has none of its own."""
        if column.holds_timestamps:
            return cls(column, "s", column.stamps.origin)
        stated_unit = column.unit or time_names.unit_in_name(column.name)
        epoch_unit = _epoch_unit(column)
        if epoch_unit and time_names.seconds_in(stated_unit) in (None, time_names.seconds_in(epoch_unit)):
            return cls(column, epoch_unit, Origin(0, 0.0, is_utc=True))
        return cls(column, stated_unit or unit, None)

    @property
    def seconds(self) -> float | None:
        """In one unit."""
        return time_names.seconds_in(self.unit)

    def in_units_of(self, other: "Clock | None") -> float:
        """Its own unit. That is taken to be the other's if either is unknown."""
        return self.seconds / other.seconds if other and self.seconds and other.seconds else 1.0

    @property
    def start(self) -> str:
        """The moment from which its stamps are counted, as text; or "" if it holds numbers."""
        if self.origin is None or not self.column.holds_timestamps:
            return ""
        return str(self.origin.later_by(float(np.nanmin(self.column.values))))

    def time_of(self, text: str) -> float:
        """That of a stamp, from `start`. A time of day alone is the first such time in the log."""
        stamp = TextColumn.of("the option", "hh:mm", [text])
        if self.origin is None or not stamp.holds_timestamps:
            kinds = "a number" if self.origin is None else "a number, or a stamp such as 2024-03-01 10:30:00"
            raise InputError(f"{text!r} is not {kinds}, as {self.column.title} needs")
        with silenced():
            moment, origin = stamp.stamps.origin, self.origin
        first = float(np.nanmin(self.column.values)) * (self.seconds or 1.0)
        if origin.is_utc and not moment.is_utc:
            moment = moment.later_by(-self.column.stamps.utc_offset if self.column.holds_timestamps else 0.0)
        seconds = moment.seconds_after(origin) - first
        if moment.day is None or origin.day is None:
            seconds %= SECONDS_PER_DAY
        return seconds if self.column.holds_timestamps else (seconds + first) / (self.seconds or 1.0)

    def __str__(self) -> str:
        is_unix_time = self.origin is not None and not self.column.holds_timestamps
        unit = f"in {self.unit}" if self.unit else "in a unit that the file does not state"
        return f"{self.column.title}, {'Unix time ' * is_unix_time}{unit}"


def find_clock(columns: Sequence[Column], stated: Column | None) -> Clock | None:
    """`stated` holds the times that the file gives apart from its columns."""
    parts = calendar_parts(columns).values()
    columns = [column for column in columns if column not in parts]
    stamped = [column for column in columns if column.holds_timestamps]
    named = [column for column in columns if _has_time_name(column)]
    short = [column for column in columns if _has_short_name(column)]
    if running := [column for column in named if _runs(column, _MOSTLY)]:
        return _finest_if_they_agree(running)
    tests: list[tuple[Sequence[Column], Callable[[Column], bool]]] = [
        (stamped, lambda column: _runs(column, _MOSTLY)),
        (short, lambda column: _runs(column, _MOSTLY_FOR_SHORT_NAME) and not _may_be_cooling(column)),
        # A time column with a bad cell is still the time column: asking for its values names the cell.
        (named + stamped + short, lambda column: column.mostly_values and _steps(column) is None),
        ([column for column in columns if _hints_at_time(column)], _never_turns_or_stops),
        (columns[:2], lambda column: bool(_epoch_unit(column)) and _never_turns_or_stops(column)),
    ]
    for candidates, passes in tests:
        if found := next(filter(passes, candidates), None):
            return Clock.of(found)
    if axis := _unnamed_axis(columns, stated):
        return Clock.of(axis, stated.unit if stated else "")
    if stated is not None:
        return Clock.of(stated)
    # Dates that stall or jump about are time too, and passing them over would hide the fault.
    coarse = [column for column in stamped if _changes(column)]
    coarse += filter(_never_turns, named + [column for column in short if not column.name.startswith("T")])
    return Clock.of(max(coarse, key=_changes)) if coarse else None


def times_on_scale_of(reference: Clock, clock: Clock) -> np.ndarray:
    """The values of `clock` in the unit of `reference` and from its zero, so that their signals can be joined."""
    times = clock.column.values
    if clock.column is reference.column:
        return times.copy()
    unit = reference.seconds or 1.0
    times = times * clock.in_units_of(reference)
    if not (reference.column.holds_timestamps or clock.column.holds_timestamps):
        return times
    if reference.origin is None or clock.origin is None or not reference.origin.is_comparable_to(clock.origin):
        raise InputError(
            f"{reference.column.where()} and {clock.column.where()} cannot be joined: they need one kind of stamp, and "
            "both a time zone or neither"
        )
    times = times + clock.origin.seconds_after(reference.origin) / unit
    return times + _missing_days(reference.column.values, times) if reference.origin.day is None else times


def _missing_days(leading: np.ndarray, times: np.ndarray) -> float:
    """Clock times do not tell the day. It is taken to be the one on which the two logs overlap most."""

    def overlap(shift: float) -> float:
        return float(
            min(np.nanmax(leading), np.nanmax(times) + shift) - max(np.nanmin(leading), np.nanmin(times) + shift)
        )

    days = int((np.nanmax(np.abs(leading)) + np.nanmax(np.abs(times))) // SECONDS_PER_DAY) + 1
    return max((SECONDS_PER_DAY * day for day in sorted(range(-days, days + 1), key=abs)), key=overlap)


def _finest_if_they_agree(columns: list[Column]) -> Clock:
    """The first of those that repeat a time least often, and of those that turn back least, as a step's timer does."""
    clocks = list(map(Clock.of, columns))
    finest = min(clocks, key=_stalls_and_turns)
    for other in clocks:
        if other is not finest and not _agree(finest, other):
            raise InputError(
                f"{finest.column.file}: columns {quoted(finest.column.name)} and {quoted(other.column.name)} both look "
                "like time, but they disagree; name the right one with --time, or in Python pass it to sample_time"
            )
    return finest


def _stalls_and_turns(clock: Clock) -> tuple[float, int]:
    steps = np.diff(clock.column.values)
    return round(float(np.mean(steps == 0)), 2), min(int(np.sum(steps < 0)), int(np.sum(steps > 0)))


def _agree(first: Clock, second: Clock) -> bool:
    """If a unit is unknown, they need only be in proportion."""
    times = np.array([clock.column.values * (clock.seconds or 1.0) for clock in (first, second)])
    times = times[:, np.isfinite(times).all(axis=0)]
    lag = max(times.shape[1] // _STRETCHES, 1)
    spans = times[:, lag:] - times[:, :-lag]
    if not spans.size:
        return True
    if first.seconds is None or second.seconds is None:
        first_span, second_span = np.median(np.abs(spans), axis=1)
        times[1], spans[1] = (seconds * (first_span / (second_span or np.inf)) for seconds in (times[1], spans[1]))
    steps = np.abs(np.diff(times))
    rounding = sum(step[step > 0].min(initial=np.inf) for step in steps if not step.all())
    return bool(np.mean(np.abs(spans[0] - spans[1]) <= _AGREEMENT * np.abs(spans).max(axis=0) + rounding) >= _MOSTLY)


def _has_time_name(column: Column) -> bool:
    """A field of a struct goes by its own name."""
    if time_names.is_axis_name(column.name):
        return _has_time_unit_or_none(column)
    names = [column.name, *(alias.rpartition(".")[-1] for alias in column.aliases)]
    return any(map(time_names.is_time_name, names))


def _has_short_name(column: Column) -> bool:
    return time_names.is_short_time_name(column.name.rpartition(".")[-1]) and _has_time_unit_or_none(column)


def _has_time_unit_or_none(column: Column) -> bool:
    return not column.unit or time_names.seconds_in(column.unit) is not None


def _hints_at_time(column: Column) -> bool:
    """A bare s or h is more often a signal's symbol than its unit."""
    unit = column.unit or (time_names.unit_in_name(column.name) if len(column.name) > 1 else "")
    return time_names.seconds_in(unit) is not None or (time_names.mentions_time(column.name) and not column.unit)


def _may_be_cooling(column: Column) -> bool:
    steps = _steps(column)
    return column.name.startswith("T") and steps is not None and bool(np.sum(steps < 0) > np.sum(steps > 0))


def _epoch_unit(column: Column) -> str:
    """That in which its first value is a Unix time, or ""."""
    first = column.first_number
    low, high = _EPOCH_RANGE
    return next((unit for k, unit in enumerate(_EPOCH_UNITS) if low <= first / 1000**k < high), "")


def _unnamed_axis(columns: Sequence[Column], stated: Column | None) -> Column | None:
    """Settings that an oscilloscope writes beside its data fill only a few rows, and are passed over."""
    column = next((column for column in columns if column.is_mostly_filled), None)
    if column is None or len(columns) == 1 or column.unit or not (column.is_unnamed or column.name in ("X", "x")):
        return None
    steps = _steps(column)
    if steps is None or len(steps) < _LEAST_ROWS - 1 or not (steps > 0).all():
        return None
    step = float(np.median(steps))
    if np.mean(np.abs(steps - step) <= _EVEN_STEP * step) < _EVEN_SHARE:
        return None
    if stated is None:
        return None if step == 1 else column
    return column if not stated.holds_timestamps and abs(stated.values[1] - step) <= _EVEN_STEP * step else None


def _runs(column: Column, share: float) -> bool:
    """Whether over this share of its steps rise; or fall, and next to none rises, as when the newest row is first."""
    steps = _steps(column)
    if steps is None:
        return False
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rising > share * steps.size or (falling > share * steps.size and rising <= _AGREEMENT * falling))


def _never_turns(column: Column) -> bool:
    steps = _steps(column)
    return steps is not None and bool(steps.any() and ((steps <= 0).all() or (steps >= 0).all()))


def _never_turns_or_stops(column: Column) -> bool:
    return len(column.row_numbers) >= _LEAST_ROWS and _never_turns(column) and _runs(column, _EVEN_SHARE)


def _changes(column: Column) -> int:
    steps = _steps(column)
    return 0 if steps is None else int(np.count_nonzero(steps))


def _steps(column: Column) -> np.ndarray | None:
    """The differences of a column's finite values, or None if it has a bad cell."""
    try:
        values = column.values
    except InputError:
        return None
    with np.errstate(over="ignore"):
        return np.diff(values[np.isfinite(values)])
