"""A sample time with its unit."""

from datetime import timedelta
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core import checks
from .even_grid import is_same_step
from .time_names import seconds_in

# The unit of a record that has no clock.
SAMPLES = "samples"
_USUAL_UNITS = ("s", "min", "h", "d", "ms", "µs")


class SampleTime(NamedTuple):
    """`unit` is "" if nothing states it."""

    dt: float = 1.0
    unit: str = SAMPLES

    @classmethod
    def checked(cls, name: str, value: object) -> "SampleTime":
        """A duration is in seconds."""
        if isinstance(value, cls):
            return cls(checks.number(name, value.dt, positive=True), value.unit)
        if isinstance(value, timedelta | np.timedelta64):
            seconds = value.total_seconds() if isinstance(value, timedelta) else value / np.timedelta64(1, "s")
            return cls(checks.number(name, seconds, positive=True), "s")
        return cls(checks.number(name, value, positive=True), "")

    def in_unit(self, unit: str) -> float:
        """If either unit is unknown, they are taken to be the same."""
        in_seconds, other = seconds_in(self.unit), seconds_in(unit)
        return self.dt * in_seconds / other if in_seconds and other else self.dt

    def unit_that_fits(self, step: "SampleTime") -> str | None:
        """One in which its `dt` is that step."""
        units = [step.unit, *(_USUAL_UNITS if seconds_in(step.unit) else ())]
        return next((unit for unit in units if is_same_step(step.in_unit(unit), self.dt)), None)

    def text(self, samples: float) -> str:
        """Such as "240 s", for the time of so many samples."""
        return with_unit(samples * self.dt, self.unit)


# A pandas Timedelta is a timedelta.
TimeLike: TypeAlias = float | timedelta | np.timedelta64 | SampleTime


def format_time(time: float, digits: int = 3) -> str:
    digits = max(digits, 4 if abs(time) >= 100 else 3)
    if not 1e-3 <= abs(time) < 1e6:
        return f"{time:.{digits}g}"
    return np.format_float_positional(time, digits, fractional=False, trim="-")


def with_unit(time: float, unit: str, digits: int = 3) -> str:
    number = format_time(time, digits)
    return f"{number} {'sample' if (number, unit) == ('1', SAMPLES) else unit}".strip()


def per(unit: str) -> str:
    """Such as "per s"."""
    return f"per {'sample' if unit == SAMPLES else unit or 'unit of time'}"


def axis_label(unit: str) -> str:
    return f"time ({unit})" if unit else "time"


def step_for_model(model: SampleTime, logged: SampleTime) -> float | None:
    """The model's sample time in the unit of a log's clock; or None if the log's rows are the model's samples."""
    if model.unit == SAMPLES:
        return None
    if not seconds_in(model.unit) and model.unit_that_fits(logged) is not None:
        return None
    step = model.in_unit(logged.unit)
    return None if is_same_step(step, logged.dt) else step
