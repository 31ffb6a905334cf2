"""Finding the column that holds time, and its step."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._core.errors import InputError, warn
from .cells import BadCell
from .columns import Column
from .timestamps import SECONDS_PER_DAY, parse_timestamps

# A step is uneven when it differs from the median by more than this fraction. That allows for a logger's jitter,
# and is far less than a dropped sample causes.
_STEP_TOLERANCE = 0.1

# The fraction of its steps that a time column must exceed in rising. T is as often a temperature, so a short name
# needs a fitting unit and a steadier rise.
_RISING_FRACTION = 0.5
_RISING_FRACTION_FOR_SHORT_NAME = 0.8

# Spreadsheets count days from 1900. These serial numbers are in 1982 and 2064.
_MIN_SERIAL_DATE = 30_000
_MAX_SERIAL_DATE = 60_000
# How far, relatively, a number may be from a round one and count as round. Exported serial dates have few digits.
_ROUND_TOLERANCE = 1e-3

_TIME_UNIT = r"(?:[mµμun]?s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?)"
_UNIT_SUFFIX = rf"(?:[ _/,]+(?:in )?{_TIME_UNIT})?(?: ?[(\[].*)?"
_TIME_WORD = r"(?:elapsed[ _]?)?time(?:[ _]?stamps?)?|date(?:[ _/]?time)?|elapsed|zeit|temps|tiempo|tempo|tout"
_TIME_NAME = re.compile(rf"(?:{_TIME_WORD}|sec(?:ond)?s?|minutes|hours){_UNIT_SUFFIX}", re.IGNORECASE)
# What instruments call their time axis: LabVIEW, oscilloscopes and dSPACE.
_AXIS_NAME = re.compile(r"x_value|x-axis|.*\.X(?:\(\d+\))?\.Data", re.IGNORECASE)
_SHORT_TIME_NAME = re.compile(rf"ts?{_UNIT_SUFFIX}", re.IGNORECASE)


def find_time_column(columns: Sequence[Column]) -> Column | None:
    """Return the column that evidently holds time."""
    with_timestamps = [column for column in columns if column.holds_timestamps]
    with_time_name = [column for column in columns if _has_time_name(column)]
    with_short_name = [column for column in columns if _has_short_time_name(column)]
    return (
        _first_rising(with_timestamps + with_time_name, _RISING_FRACTION)
        or _first_rising(with_short_name, _RISING_FRACTION_FOR_SHORT_NAME)
        # Dates that run backwards or stall are time too, and passing them over would hide the fault.
        or _first_changing(with_timestamps)
        or _first_monotone(with_time_name + with_short_name)
    )


def _has_time_name(column: Column) -> bool:
    """A field of a struct goes by its own name."""
    names = [column.name, *(alias.rpartition(".")[-1] for alias in column.aliases)]
    if _AXIS_NAME.fullmatch(column.name):
        return _has_time_unit_or_none(column)
    return any(map(_TIME_NAME.fullmatch, names))


def is_time_name(name: str) -> bool:
    return any(pattern.fullmatch(name.strip()) for pattern in (_TIME_NAME, _SHORT_TIME_NAME, _AXIS_NAME))


def unit_of_time(column: Column) -> str:
    """That of a column's values, or "" if nothing says."""
    if column.holds_timestamps:
        return "s"
    in_name = re.search(rf"(?:^|[ _/,])({_TIME_UNIT})$", column.name, re.IGNORECASE)
    return column.unit or (in_name[1] if in_name else "")


def seconds_between(first: Column, second: Column) -> float:
    """How much later the values of `second` count from than those of `first`. Both hold times."""
    stamps = [stamp for column in (first, second) if (stamp := column.first_timestamp) is not None]
    units = {unit_of_time(column).lower()[:2].replace("se", "s") for column in (first, second)} - {""}
    if first is second or (not stamps and len(units) < 2):
        return 0.0
    if len(stamps) == 2:
        with suppress(BadCell):
            return float(parse_timestamps(stamps, second.where())[1])
    raise InputError(
        f"{first.where()} and {second.where()} cannot be joined: they need one unit, and both a time zone or neither"
    )


def _has_time_unit_or_none(column: Column) -> bool:
    return not column.unit or re.fullmatch(_TIME_UNIT, column.unit.lower()) is not None


def _has_short_time_name(column: Column) -> bool:
    """Tell whether a column is named t or ts, with a unit of time or none."""
    return _SHORT_TIME_NAME.fullmatch(column.name.rpartition(".")[-1]) is not None and _has_time_unit_or_none(column)


def _first_rising(columns: list[Column], fraction: float) -> Column | None:
    """Return the first column in which over `fraction` of the steps rise, or else the first with a bad cell."""
    # Those that can be read come first: a clock beside ambiguous dates is enough.
    readable_first = sorted(columns, key=lambda column: _steps(column) is None)
    for column in readable_first:
        steps = _steps(column)
        if steps is None:
            # A time column with a bad cell is still the time column: asking for its step names the cell.
            if column.mostly_values:
                return column
        elif np.count_nonzero(steps > 0) > fraction * steps.size:
            return column
    return None


def _first_monotone(columns: list[Column]) -> Column | None:
    """Return the first column that runs newest first, or mostly repeats. A T that does so may be a temperature."""
    for column in columns:
        steps = _steps(column)
        may_be_temperature = column.name.startswith("T") and not _has_time_name(column)
        if steps is not None and steps.any() and not may_be_temperature and ((steps <= 0).all() or (steps >= 0).all()):
            return column
    return None


def _first_changing(columns: list[Column]) -> Column | None:
    for column in columns:
        steps = _steps(column)
        if steps is not None and steps.any():
            return column
    return None


def _steps(column: Column) -> np.ndarray | None:
    """Return the differences of a column's finite values, or None if it has a bad cell."""
    try:
        values = column.values
    except InputError:
        return None
    with np.errstate(over="ignore"):
        return np.diff(values[np.isfinite(values)])


def sample_step(column: Column, times: np.ndarray) -> float:
    """Return the mean of the even steps between finite `times`, which are the values of `column`."""
    steps = _increasing_steps(column, times)
    # The lower median is a step that occurs, so at least one step counts as even.
    median = float(np.quantile(steps, 0.5, method="lower"))
    uneven = np.abs(steps - median) > _STEP_TOLERANCE * median
    # The mean cancels the rounding of the timestamps, and twelve digits drop that of the subtraction.
    step = float(f"{steps[~uneven].mean():.12g}")
    if uneven.any():
        first = int(np.argmax(uneven))
        warn(
            f"{column.where(first + 1)}: the step is {steps[first]:.6g} where the median is {median:.6g}; "
            f"{uneven.sum()} of {steps.size} steps are off by over {_STEP_TOLERANCE:.0%}, and {step:.6g} is used"
        )
    warn_of_serial_dates(column, float(times[0]), step)
    return step


def warn_of_serial_dates(column: Column, start: float, step: float) -> None:
    if not column.holds_timestamps and _looks_like_serial_dates(start, step):
        warn(
            f"{column.where()}: the values look like spreadsheet dates, so the step {step:.6g} is in days "
            f"({step * SECONDS_PER_DAY:.4g} s)"
        )


def _increasing_steps(column: Column, times: np.ndarray) -> np.ndarray:
    """Return the differences of `times`, which must be finite and positive."""
    if times.size < 2:
        raise InputError(f"{column.where()}: a sample time needs at least two rows")
    if not np.isfinite(float(times.max()) - float(times.min())):
        raise InputError(f"{column.where()}: the values are too far apart to be times")
    steps = np.diff(times)
    not_rising = steps <= 0
    if not_rising.any():
        first = int(np.argmax(not_rising))
        fault = "repeats that of" if steps[first] == 0 else "is earlier than that of"
        raise InputError(
            f"{column.where(first + 1)}: the time {fault} row {column.row_numbers[first]}; it must increase"
        )
    return steps


def _looks_like_serial_dates(start: float, step: float) -> bool:
    """Recognise a spreadsheet's count of days by its range, and by a step that is round only in seconds."""
    if not (_MIN_SERIAL_DATE < start < _MAX_SERIAL_DATE and step < 1):
        return False
    seconds = step * SECONDS_PER_DAY
    is_whole_seconds = abs(seconds - round(seconds)) < _ROUND_TOLERANCE * seconds
    rate = 1 / step
    rate_to_one_digit = float(f"{rate:.1g}")
    return is_whole_seconds and abs(rate - rate_to_one_digit) > _ROUND_TOLERANCE * rate
