"""What the caller can say of a process model: its name, as MATLAB's `procest` has them, and bounds on its values."""

import re
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._core.errors import InputError

MAX_LAGS = 3
# In samples. It bounds the memory that a mistake can cost.
MAX_DEAD_TIME = 10**6

Interval: TypeAlias = tuple[float, float]
ANY: Interval = (-np.inf, np.inf)


class Bounds(NamedTuple):
    """The gain's is for each unit of time if the plant integrates. The others' are in samples, each of which is `dt`.

    `time_constants` has one for all, or one for each from the slowest. A pair's T counts as two, and as the fastest.
    """

    gain: Interval = ANY
    dead_time: Interval = ANY
    zero: Interval = ANY
    damping: Interval = ANY
    time_constants: tuple[Interval, ...] = (ANY,)
    dt: float = 1.0

    def with_longer_samples(self, factor: float) -> "Bounds":
        def scaled(interval: Interval) -> Interval:
            return interval[0] / factor, interval[1] / factor

        times = tuple(map(scaled, self.time_constants))
        return self._replace(
            dead_time=scaled(self.dead_time), zero=scaled(self.zero), time_constants=times, dt=self.dt * factor
        )


class ProcessForm(NamedTuple):
    """`lags` counts an underdamped pair as two, and leaves out the integrator."""

    lags: int
    has_dead_time: bool = True
    has_zero: bool = False
    is_underdamped: bool = False
    integrates: bool = False

    def __str__(self) -> str:
        flags = self.integrates, self.has_dead_time, self.has_zero, self.is_underdamped
        return f"P{self.lags}" + "".join(letter for letter, flag in zip("IDZU", flags, strict=True) if flag)

    @property
    def is_direct(self) -> bool:
        """Whether its output jumps when its input does."""
        return self.lags + self.integrates == self.has_zero

    @property
    def is_possible(self) -> bool:
        return 2 * self.is_underdamped <= self.lags <= MAX_LAGS and self.lags + self.integrates >= self.has_zero

    def adds_a_kind(self, old: "ProcessForm") -> bool:
        """Whether it has a zero or a pair that `old` lacks."""
        return self.has_zero > old.has_zero or self.is_underdamped > old.is_underdamped

    def conflict(self, bounds: Bounds) -> str | None:
        """What these bounds ask for that it lacks, if anything."""
        if not self.has_dead_time and bounds.dead_time[0] > 0:
            return "a dead time"
        if not self.has_zero and not bounds.zero[0] <= 0 <= bounds.zero[1]:
            return "a zero"
        if not self.is_underdamped and bounds.damping[1] < 1:
            return "an underdamped pair"
        if len(bounds.time_constants) > 1 and len(bounds.time_constants) != self.lags:
            return f"{len(bounds.time_constants)} time constants"
        if not self.lags and bounds.time_constants[0][0] > 0:
            return "a time constant"
        return None


def parsed(name: object) -> ProcessForm:
    """The letters may come in any order."""
    found = re.fullmatch(r"P([0-3])([IDZU]*)", name.upper()) if isinstance(name, str) else None
    if found is None or len(set(found[2])) < len(found[2]):
        raise InputError(
            'process must be "auto" or a name such as "P1D": P, the number of lags from 0 to 3, and any of I '
            f"(integrator), D (dead time), Z (zero) and U (underdamped); not {name!r}"
        )
    letters = found[2]
    form = ProcessForm(int(found[1]), "D" in letters, "Z" in letters, "U" in letters, "I" in letters)
    if not form.is_possible:
        reason = "U needs two lags" if form.is_underdamped else "a zero needs a lag or an integrator"
        raise InputError(f"there is no process model {name}: {reason}")
    return form
