"""A convex least-squares model on a box, a ball, or both.

Every step that it offers is feasible, and the set is convex, so any step rule can use it unchanged. Its
`predicted_reduction` is zero exactly where the first-order conditions of the constrained problem hold.
"""

from typing import NamedTuple

import numpy as np

from .._core import EPS, Array
from .._core.lazy import cached_property
from .._core.linalg import column_norms, norm, safe_divisor
from .arrow import Arrow
from .quadratic import Factored, Quadratic


class Region(NamedTuple):
    """The steps p with lower ≤ p ≤ upper and ‖offset + stretch·p‖ ≤ radius. p = 0 is one of them."""

    lower: Array
    upper: Array
    offset: Array | None = None
    stretch: Array | float = 0.0
    radius: float = np.inf

    def excess(self, p: Array) -> float:
        """How far outside the ball, as a share of its radius."""
        return -1.0 if self.offset is None else norm(self.offset + self.stretch * p) / self.radius - 1

    def holds(self, p: Array) -> bool:
        return bool((p >= self.lower).all() and (p <= self.upper).all()) and self.excess(p) <= 0


def in_box(M: Array, target: Array, lower: Array, upper: Array) -> Array:
    """The minimiser of ‖Mp − target‖ within bounds. Equal bounds fix a variable."""
    from scipy.optimize import lsq_linear

    p, free = lower.copy(), lower < upper
    target = target - M[:, ~free] @ p[~free]
    # The solver's tolerances are absolute, so it is given columns and a target of unit length.
    scale = safe_divisor(column_norms(M[:, free])) / (norm(target) or 1.0)
    if free.any():
        limits = lower[free] * scale, upper[free] * scale
        unit = M[:, free] / safe_divisor(column_norms(M[:, free]))
        found = lsq_linear(unit, target / (norm(target) or 1.0), limits, "bvls", 1e-15, max_iter=10 * len(p))
        inner = np.clip(found.x / scale, lower[free], upper[free])
        p[free] = np.choose(found.active_mask.astype(int) + 1, [lower[free], inner, upper[free]])
    return p


class Constrained(Quadratic):
    def __init__(self, model: Factored | Arrow, region: Region) -> None:
        self.model, self.region, self.gradient = model, region, model.gradient

    def curvature(self, p: Array) -> float:
        return self.model.curvature(p)

    @cached_property
    def cauchy(self) -> Array:
        """A feasible step, damped to about the length of the free model's."""
        return self.damped(norm(self.gradient) / (norm(self.model.cauchy) or 1.0))

    @cached_property
    def _assembled(self) -> tuple[Array, Array]:
        return self.model.assembled()

    def damped(self, damping: float) -> Array:
        p = self.model.damped(damping)
        if self.region.holds(p):
            return p
        p = self._in_box(damping, 0.0)
        return p if self.region.excess(p) <= 0 else self._on_ball(damping)

    def _in_box(self, damping: float, multiplier: float) -> Array:
        (M, z), region = self._assembled, self.region
        identity = np.eye(M.shape[1])
        if damping:
            M, z = np.vstack([M, damping**0.5 * identity]), np.append(z, np.zeros(len(identity)))
        if multiplier and region.offset is not None:
            M = np.vstack([M, multiplier**0.5 * region.stretch * identity])
            z = np.append(z, multiplier**0.5 * region.offset)
        return in_box(M, -z, region.lower, region.upper)

    def _on_ball(self, damping: float) -> Array:
        """The ball's multiplier is found in its logarithm, on which the excess falls steadily."""
        from scipy.optimize import brentq

        def excess(exponent: float) -> float:
            return self.region.excess(self._in_box(damping, float(np.exp(exponent)))) + 4 * EPS

        low = high = float(np.log(norm(self.gradient) / (self.region.radius * np.max(self.region.stretch))))
        for _ in range(40):
            if excess(high) > 0:
                low, high = high, high + 4
            elif excess(low) <= 0:
                low, high = low - 4, low
            else:
                return self._in_box(damping, float(np.exp(brentq(excess, low, high, xtol=1e-14))))
        return self._in_box(damping, float(np.exp(high))) * (excess(high) <= 0)
