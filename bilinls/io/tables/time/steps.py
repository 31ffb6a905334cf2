"""The step of a column of times."""

import numpy as np

from ...._core.errors import InputError, warn
from ..values.columns import Column

# A step is uneven when it differs from the median by more than this fraction. That allows for a logger's jitter,
# and is far less than a dropped sample causes.
_STEP_TOLERANCE = 0.1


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
    return step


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
