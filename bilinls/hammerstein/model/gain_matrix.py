"""The steady-state gains of all paths about an operating point, and the loops that they suggest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import safe_divisor
from ..._core.report import format_table
from ...logs.time_unit import per
from ..blocks.modes import CONFIDENCE
from ..composition.program import input_site
from .characteristics import characterize
from .linearisation import slope_of_curve
from .plant import Plant
from .training import Covariances, Training

# Beside an integrator, relative gains are those over this many lengths of the training data.
_LONG_RUN = 1e3
# What a pair costs if its relative gain is not positive, or its gain is undetermined. Any other costs less.
_UNFIT = 1e3


class GainMatrix(NamedTuple):
    """Each array has shape (outputs, inputs), and is in the caller's units.

    Attributes
    ----------
    point : ndarray, shape (inputs,)
    gains
        For a path that `integrates`, the change in each unit of time.
    half_widths
        Of their intervals. They are infinite where the data do not determine the gain, and NaN behind a recursion.
    integrates
    relative
        Bristol's relative gains.
    """

    point: Array
    gains: Array
    half_widths: Array
    integrates: Array
    relative: Array

    @classmethod
    def at(
        cls, plant: Plant, covariances: Covariances, training: Training, u: Array, level: float = CONFIDENCE
    ) -> "GainMatrix":
        """The errors of a path and of its curve's slope are added, which holds however they are correlated."""
        reach = training.standard_errors_for(level)
        gains, half_widths = np.zeros((2, len(plant.filters), len(u)))
        integrates = np.zeros(gains.shape, bool)
        for o, i in np.ndindex(gains.shape):
            facts = characterize(plant, covariances, training, o, i, u)
            integrates[o, i], gains[o, i] = facts.integrating, facts.gain
            half_widths[o, i] = (facts.gain_interval[1] - facts.gain) * reach / training.standard_errors_for()
            if o not in plant.recursions:
                slope = slope_of_curve(plant, i, u[i : i + 1])
                covariance, determined = covariances.spreads[input_site(i)]
                of_slope = reach * slope.standard_errors(covariance)[0] if determined else np.inf
                gains[o, i] *= slope.values[0]
                of_path = half_widths[o, i] * abs(slope.values[0]) if np.isfinite(half_widths[o, i]) else np.inf
                half_widths[o, i] = of_path + (abs(facts.gain) * of_slope if facts.gain else 0.0)
        long_run = np.where(integrates, _LONG_RUN * training.samples * plant.dt, 1.0)
        ranges = [curve.high - curve.low for curve in plant.curves]
        return cls(u, gains, half_widths, integrates, _relative_gains(gains * long_run * ranges))

    @property
    def settled(self) -> Array:
        """The gains, with an infinite one for an integrator."""
        return np.where(self.integrates, np.copysign(np.inf, self.gains), self.gains)

    @property
    def pairing(self) -> list[tuple[int, int]]:
        """Outputs and inputs whose relative gains are positive and nearest to 1, each in one pair at most.

        A path whose gain is undetermined is in none. With one output or one input there is no interaction to judge, so
        every path that has a gain is offered.
        """
        from scipy.optimize import linear_sum_assignment

        if 1 in self.gains.shape:
            return [(o, i) for o, i in np.ndindex(self.gains.shape) if self.gains[o, i] or self.gains.size == 1]
        is_fit = (self.relative > 0) & ~np.isinf(self.half_widths)
        costs = np.where(is_fit, np.abs(np.log(np.where(is_fit, self.relative, 1.0))), _UNFIT)
        return [(int(o), int(i)) for o, i in zip(*linear_sum_assignment(costs), strict=True) if is_fit[o, i]]

    def describe(self, plant: Plant) -> str:
        """A table of the gains; and, if the loops can interact, one of the relative gains with the pairing."""
        point = ", ".join(f"{name} = {value:.4g}" for name, value in zip(plant.input_names, self.point, strict=True))
        lines = [
            f"Steady-state gains at {point}, with 95% intervals",
            self._table(plant, partial(self._gain_text, plant.time_unit)),
        ]
        if 1 not in self.gains.shape:
            pairs = ", ".join(f"{plant.output_names[o]} with {plant.input_names[i]}" for o, i in self.pairing)
            doubt = "; they rest on undetermined gains" * bool(np.isinf(self.half_widths).any())
            lines += [f"Relative gains{doubt}", self._table(plant, lambda o, i: f"{self.relative[o, i] + 0.0:.2f}")]
            lines.append(f"  Control {pairs}." if pairs else "  They suggest no pairing.")
        return "\n".join(lines)

    def _gain_text(self, unit: str, o: int, i: int) -> str:
        gain, half_width = self.gains[o, i] + 0.0, self.half_widths[o, i]
        text = f"{gain:.4g} ± {half_width:.2g}" if np.isfinite(half_width) else f"{gain:.3g}"
        return text + f" {per(unit)}" * bool(self.integrates[o, i]) + " (undetermined)" * bool(np.isinf(half_width))

    def _table(self, plant: Plant, text: Callable[[int, int], str]) -> str:
        inputs = range(len(plant.input_names))
        rows = [[name, *(text(o, i) for i in inputs)] for o, name in enumerate(plant.output_names)]
        return format_table([["", *plant.input_names], *rows])


def _relative_gains(gains: Array) -> Array:
    """As in Bristol, "On a new measure of interaction for multivariable process control".

    Only a square array is the same in all units. So `gains` are for each input's range, and each row is scaled to 1.
    """
    scaled = gains / safe_divisor(np.abs(gains).max(axis=1, keepdims=True))
    return np.asarray(scaled * np.linalg.pinv(scaled).T)
