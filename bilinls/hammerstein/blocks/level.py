"""The last block of an output: a level, and perhaps a ramp."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..composition.block import Finished, Treatment, Unfitted, Units
from ..composition.c_code import Code
from ..composition.calls import Call, Routine, stage, tangent
from ..composition.program import Place, Site
from .forms import Form, Setting


def level_site(o: int) -> Site:
    return Site(o, Place.LEVEL)


@dataclass(frozen=True)
class OutputForm(Form):
    """What an output has besides its paths.

    Attributes
    ----------
    noise : int
        The order of D.
    trend : bool
    steady : bool
        Whether each record starts at rest, and not in a state that is fitted.
    """

    noise: int = 0
    trend: bool = False
    steady: bool = False

    def placed(self, setting: Setting, i: int) -> Unfitted:
        """An integrator turns a constant into a ramp, which the data cannot tell from a trend.

        A recursion has a constant of its own, for that and for the level.
        """
        is_last = setting.inner is None
        has_ramp = self.trend or (setting.integrates and is_last)
        return Baseline(setting.frame.lengths, setting.frame.skip, has_ramp=has_ramp, sets_level=is_last)

    def __str__(self) -> str:
        return ", ".join([f"noise {self.noise}"] * bool(self.noise) + ["trend"] * self.trend)


@stage
def _step(call: Call) -> None:
    """The values are one level, or one for each record, and then the ramp. The state counts the samples."""
    source, target = call.source, call.target
    which = min(call.record, len(call.values) - 2)
    level, ramp = call.values[which], call.values[-1]
    elapsed = call.state[0] if len(call.state) and not call.at_rest else 0.0
    for k in range(len(source)):
        target[k] = source[k] + (level + ramp * (elapsed + k))
    call.state[:] = elapsed + len(source)
    if call.tangent_rows[which] >= 0:
        tangent(call, call.tangent_rows[which])[:] = 1.0
    if call.tangent_rows[-1] >= 0:
        row = tangent(call, call.tangent_rows[-1])
        for k in range(len(row)):
            row[k] = k


class Level(NamedTuple):
    offset: float
    ramp: float

    @property
    def routine(self) -> Routine:
        return _step

    @property
    def values(self) -> Array:
        return np.array(self)

    @property
    def settings(self) -> Array:
        return np.empty(0)

    @property
    def state_size(self) -> int:
        return int(self.ramp != 0)

    @property
    def input_lags(self) -> int:
        return 0

    def code(self) -> Code:
        numbers = {"offset": self.offset, "ramp": self.ramp}
        if not self.ramp:
            return Code("The level", "return in + offset;", numbers=numbers)
        step = """
            real out = in + (offset + s->risen);
            accumulate(&s->risen, &s->lost, ramp);
            return out;"""
        rest = """
            s->risen = s->lost = 0;
            return in + offset;"""
        return Code("The level, and a ramp", step, rest, numbers, ("real risen, lost",))


class Baseline(Unfitted):
    """With a ramp each record has its own level. Unless `sets_level`, an earlier block gives the first one's."""

    routine = _step
    settings = np.empty(0)

    def __init__(self, lengths: tuple[int, ...], skip: int, *, has_ramp: bool, sets_level: bool) -> None:
        super().__init__(np.zeros(1 + (len(lengths) if has_ramp else 1)), Treatment.NUISANCE)
        last = max((record for record, length in enumerate(lengths) if length > skip), default=0)
        self._last_level = last if has_ramp else 0
        self._last_sample = lengths[last] - 1
        if not has_ramp:
            self.treatments[-1] = Treatment.HELD
        if not sets_level:
            self.treatments[0] = Treatment.HELD

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        """The offset is the level at the end of the last fitted record. The Jacobian is that of the ramp."""
        offset = values[self._last_level] + values[-1] * self._last_sample - source.shift
        return Finished(Level(float(offset), float(values[-1])), np.eye(1, len(values), len(values) - 1))
