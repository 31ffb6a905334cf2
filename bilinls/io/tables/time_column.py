"""Finding the column that holds time, and its step."""

import re
from collections.abc import Sequence

import numpy as np

from ..._core.errors import InputError, warn
from .columns import Column
from .timestamps import DAY

UNEVEN = 0.1
"""A step is uneven when it differs from the median step by more than this fraction."""

_UNIT = r"(?:[mµμun]?s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?)"
_SUFFIX = rf"(?:[ _/,]+(?:in )?{_UNIT})?(?: ?[(\[].*)?"
_WORD = r"(?:elapsed[ _]?)?time(?:[ _]?stamps?)?|date(?:[ _/]?time)?|elapsed|zeit|temps|tiempo|tempo|tout"
_CLEAR = re.compile(rf"(?:{_WORD}|sec(?:ond)?s?|minutes|hours){_SUFFIX}", re.IGNORECASE)
_SHORT = re.compile(rf"ts?{_SUFFIX}", re.IGNORECASE)


def find_time(columns: Sequence[Column]) -> Column | None:
    """Return the column that evidently holds time."""
    clear = [c for c in columns if c.dated] + [c for c in columns if _CLEAR.fullmatch(c.name)]
    # T is as often a temperature, so a short name needs a fitting unit and a steadier rise.
    short = [c for c in columns if _SHORT.fullmatch(c.name) and re.fullmatch(f"{_UNIT}?", c.unit.lower())]
    for candidates, share in ((clear, 0.5), (short, 0.8)):
        # Those that can be read come first: a clock beside ambiguous dates is enough.
        for column in sorted(candidates, key=lambda c: _steps(c) is None):
            steps = _steps(column)
            # A time column with a bad cell is still the time column: asking for its step names the cell.
            if column.mostly_values if steps is None else np.sum(steps > 0) > share * steps.size:
                return column
    # Dates that run backwards or stall are time too, and passing them over would hide the fault.
    return next((c for c in columns if c.dated and (s := _steps(c)) is not None and s.any()), None)


def _steps(column: Column) -> np.ndarray | None:
    try:
        values = column.values
    except InputError:
        return None
    with np.errstate(over="ignore"):
        return np.diff(values[np.isfinite(values)])


def sample_step(column: Column, times: np.ndarray) -> float:
    """Return the mean of the even steps between finite `times`, which are the values of `column`."""
    if times.size < 2:
        raise InputError(f"{column.where()}: a sample time needs at least two rows")
    if not np.isfinite(float(times.max()) - float(times.min())):
        raise InputError(f"{column.where()}: the values are too far apart to be times")
    steps = np.diff(times)
    if (steps <= 0).any():
        i = int(np.argmax(steps <= 0))
        fault = "repeats that of" if steps[i] == 0 else "is earlier than that of"
        raise InputError(f"{column.where(i + 1)}: the time {fault} row {column.rows[i]}; it must increase")
    # The lower median is a step that occurs, so at least one step counts as even.
    median = float(np.quantile(steps, 0.5, method="lower"))
    uneven = np.abs(steps - median) > UNEVEN * median
    # The mean cancels the rounding of the stamps, and twelve digits drop that of the subtraction.
    step = float(f"{steps[~uneven].mean():.12g}")
    if uneven.any():
        i = int(np.argmax(uneven))
        warn(
            f"{column.where(i + 1)}: the step is {steps[i]:.6g} where the median is {median:.6g}; "
            f"{uneven.sum()} of {steps.size} steps are off by over {UNEVEN:.0%}, and {step:.6g} is used"
        )
    if not column.dated and _counts_days(float(times[0]), step):
        warn(
            f"{column.where()}: the values look like spreadsheet dates, so the step {step:.6g} is in days "
            f"({step * DAY:.4g} s)"
        )
    return step


def _counts_days(start: float, step: float) -> bool:
    """Tell a date's serial number, from 1982 to 2064, by a step that is round only in seconds."""
    if not (30_000 < start < 60_000 and step < 1):
        return False
    seconds, rate = step * DAY, 1 / step
    return abs(seconds - round(seconds)) < 1e-3 * seconds and abs(rate - float(f"{rate:.1g}")) > 1e-3 * rate
