"""A convex least-squares model on a box, a ball, or both.

    minimise ½‖Mp + z‖² + ½λ‖p‖²   subject to   lower ≤ p ≤ upper,   ‖offset + scale·p‖ ≤ radius

A step within the box is first sought on the face of it where the last one lay, and on a few faces near that. Failing
those, it is left to bounded least squares. The ball becomes the term ½μ‖offset + scale·p‖², with a search for its
Lagrange multiplier μ.

Every step that the model offers is feasible, and the set is convex, so any step rule can use it unchanged. Its
`predicted_reduction` is zero exactly where the first-order conditions of the constrained problem hold.
"""

from typing import NamedTuple

import numpy as np
from propcache import cached_property

from .._core import EPS, Array
from .._core.linalg import column_norms, norm, safe_divisor
from .arrow import Arrow
from .quadratic import Factored, Quadratic

# Both inner problems are solved to rounding, for their errors would limit the accuracy of the fit.
_BOX_TOLERANCE = 1e-15
_LOG_MULTIPLIER_TOLERANCE = 1e-14
# An active-set method may free and bind a variable several times. SciPy's default allows one iteration for each.
_BOX_ITERATIONS_PER_VARIABLE = 10
# A guess at the face is mended this many times. That nearly always settles it, but it can also cycle.
_MAX_FACE_GUESSES = 4
# A bracket on log μ is sought in strides of this length, which reach about 70 decades from the first guess.
_BRACKET_STRIDE = 4
_MAX_BRACKET_STRIDES = 40
# A step aims this far inside the ball, so that rounding does not leave it outside.
_BALL_MARGIN = 4 * EPS


class Region(NamedTuple):
    """The steps p with lower ≤ p ≤ upper and, given an offset, ‖offset + scale·p‖ ≤ radius. p = 0 is one of them."""

    lower: Array
    upper: Array
    offset: Array | None = None
    scale: Array | float = 0.0
    radius: float = np.inf

    def excess(self, p: Array) -> float:
        """How far `p` is outside the ball, as a share of its radius; negative inside."""
        if self.offset is None:
            return -1.0
        return norm(self.offset + self.scale * p) / self.radius - 1

    def sides_passed(self, p: Array) -> Array:
        """For each variable, −1 if `p` is below the box, 1 if it is above, and otherwise 0."""
        return (p > self.upper).astype(int) - (p < self.lower)

    def contains(self, p: Array) -> bool:
        in_box = ((p >= self.lower) & (p <= self.upper)).all()
        return bool(in_box) and self.excess(p) <= 0


def bounded_least_squares(M: Array, target: Array, lower: Array, upper: Array) -> Array:
    """The minimiser of ‖Mp − target‖ within bounds. Equal bounds fix a variable."""
    from scipy.optimize import lsq_linear

    p = lower.copy()
    free = lower < upper
    if not free.any():
        return p
    target = target - M[:, ~free] @ p[~free]
    columns = M[:, free]
    lower, upper = lower[free], upper[free]

    # SciPy's tolerances are absolute, so it is given columns and a target of unit length.
    column_lengths = safe_divisor(column_norms(columns))
    target_length = norm(target) or 1.0
    scale = column_lengths / target_length
    solution = lsq_linear(
        columns / column_lengths,
        target / target_length,
        bounds=(lower * scale, upper * scale),
        method="bvls",
        tol=_BOX_TOLERANCE,
        max_iter=_BOX_ITERATIONS_PER_VARIABLE * len(p),
    )

    # Undoing the scale rounds, so a variable at a bound is put exactly on it.
    values = np.clip(solution.x / scale, lower, upper)
    values = np.where(solution.active_mask < 0, lower, values)
    p[free] = np.where(solution.active_mask > 0, upper, values)
    return p


class _Face:
    """½‖Mp + z‖² with some variables held at a bound. `sides` is −1 for the lower one, 1 for the upper, or 0."""

    def __init__(self, M: Array, z: Array, region: Region, sides: Array) -> None:
        self.sides = sides
        self._free = sides == 0
        self._held = np.where(self._free, 0.0, np.where(sides < 0, region.lower, region.upper))
        self._model = Factored.of(M[:, self._free], z + M @ self._held)

    def damped(self, damping: float) -> Array:
        p = self._held.copy()
        if len(self._model.R):
            p[self._free] = self._model.damped(damping)
        return p


class Constrained(Quadratic):
    """`model`, with its steps kept within `region`."""

    def __init__(self, model: Factored | Arrow, region: Region) -> None:
        self.model = model
        self.region = region
        self.gradient = model.gradient
        self._face: _Face | None = None

    def curvature(self, p: Array) -> float:
        return self.model.curvature(p)

    @cached_property
    def cauchy(self) -> Array:
        """A feasible step, damped to about the length of the unconstrained Cauchy step."""
        length = norm(self.model.cauchy) or 1.0
        return self.damped(norm(self.gradient) / length)

    def damped(self, damping: float) -> Array:
        p = self.model.damped(damping)
        if self.region.contains(p):
            return p
        on_face = self._step_on_likely_face(damping, p)
        p = self._step_in_box(damping, 0.0) if on_face is None else on_face
        if self.region.excess(p) <= 0:
            return p
        return self._step_on_ball(damping)

    @cached_property
    def _assembled(self) -> tuple[Array, Array]:
        return self.model.assembled()

    def _step_on_likely_face(self, damping: float, unconstrained: Array) -> Array | None:
        """The minimiser within the box, if a guess at its face meets the Karush-Kuhn-Tucker conditions."""
        M, z = self._assembled
        region = self.region
        face = self._face or _Face(M, z, region, region.sides_passed(unconstrained))
        for _ in range(_MAX_FACE_GUESSES):
            p = face.damped(damping)
            slope = (M @ p + z) @ M + damping * p
            pulled_inward = (face.sides * slope > 0) & (region.lower < region.upper)
            sides = np.where(pulled_inward, 0, face.sides) + region.sides_passed(p)
            if (sides == face.sides).all():
                self._face = face
                return p
            face = _Face(M, z, region, sides)
        return None

    def _step_in_box(self, damping: float, multiplier: float) -> Array:
        """The minimiser within the box, for these values of λ and μ."""
        M, z = self._assembled
        region = self.region
        identity = np.eye(M.shape[1])
        if damping:
            M = np.vstack([M, damping**0.5 * identity])
            z = np.append(z, np.zeros(len(identity)))
        if multiplier and region.offset is not None:
            M = np.vstack([M, multiplier**0.5 * region.scale * identity])
            z = np.append(z, multiplier**0.5 * region.offset)
        return bounded_least_squares(M, -z, region.lower, region.upper)

    def _step_on_ball(self, damping: float) -> Array:
        """The minimiser within the box and on the ball. The search is on log μ, with which the excess falls."""
        from scipy.optimize import brentq

        def step(log_multiplier: float) -> Array:
            return self._step_in_box(damping, float(np.exp(log_multiplier)))

        def excess(log_multiplier: float) -> float:
            return self.region.excess(step(log_multiplier)) + _BALL_MARGIN

        first_guess = norm(self.gradient) / (self.region.radius * np.max(self.region.scale))
        low = high = float(np.log(first_guess))
        for _ in range(_MAX_BRACKET_STRIDES):
            if excess(high) > 0:
                low = high
                high += _BRACKET_STRIDE
            elif excess(low) <= 0:
                high = low
                low -= _BRACKET_STRIDE
            else:
                return step(brentq(excess, low, high, xtol=_LOG_MULTIPLIER_TOLERANCE))
        if excess(high) <= 0:
            return step(high)
        return np.zeros_like(self.gradient)
