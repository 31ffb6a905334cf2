"""A model that is known only through products with H, which is Gauss-Newton's JᵀJ or Newton's Hessian.

Conjugate gradients run on (H + λI)p = −g until the path crosses the trust radius, or its residual has fallen by
the forcing term. The method is from Mizutani and Demmel, "On iterative Krylov-dogleg trust-region steps for
solving neural networks nonlinear least squares problems"; the stop at the crossing is Steihaug's, and so is
the step to the radius along a direction of negative curvature.
"""

from collections.abc import Callable

import numpy as np
from propcache import cached_property

from .._core import Array
from .._core.linalg import norm
from .quadratic import Quadratic
from .steps import to_boundary

# In exact arithmetic one step for each unknown would do. Rounding spoils conjugacy, so more are allowed.
_CG_STEPS_PER_UNKNOWN = 5
# This bounds the time of one iteration on a large problem.
_MAX_CG_STEPS = 2000


class Krylov(Quadratic):
    """A model whose steps come from conjugate gradients.

    Parameters
    ----------
    multiply : callable
        From p to Hp.
    gradient : ndarray
    forcing : float
        Conjugate gradients stop once their residual is this share of the gradient.
    negligible : float
        A predicted reduction under this could end the fit, so it is computed in full and not just bounded.
    may_be_indefinite : bool
        If not, a curvature that is not positive is rounding.
    """

    def __init__(
        self,
        multiply: Callable[[Array], Array],
        gradient: Array,
        forcing: float,
        negligible: float,
        *,
        may_be_indefinite: bool = False,
    ) -> None:
        self.may_be_indefinite = may_be_indefinite
        self.multiply = multiply
        self.gradient = gradient
        self.forcing = forcing
        self.negligible = negligible
        # A step rule asks for the curvature along the step that it was just given, which then needs no product.
        self._last_step: Array | None = None
        self._last_curvature = 0.0

    @cached_property
    def predicted_reduction(self) -> float:
        """The reduction by the first conjugate-gradient step, which is a lower bound, unless that is negligible."""
        g = self.gradient
        curvature = -g @ self._first_product
        if curvature < 0 and self.may_be_indefinite:
            return np.inf
        lower_bound = float(g @ g) ** 2 / (2 * curvature) if curvature > 0 else 0.0
        if lower_bound > self.negligible:
            return lower_bound
        return max(self.reduction(self.newton), 0.0)

    def curvature(self, p: Array) -> float:
        if p is self._last_step:
            return self._last_curvature
        return float(p @ self.multiply(p))

    def damped(self, damping: float) -> Array:
        return self._conjugate_gradients(np.inf, damping)

    def within(self, radius: float) -> Array:
        return self._conjugate_gradients(radius, 0.0)

    @cached_property
    def _first_product(self) -> Array:
        """−Hg, with which every run of conjugate gradients begins."""
        return self.multiply(-self.gradient)

    def _conjugate_gradients(self, radius: float, damping: float) -> Array:
        g = self.gradient
        p = np.zeros(len(g))
        Hp = np.zeros(len(g))
        residual = -g
        direction = residual
        for step in range(min(_CG_STEPS_PER_UNKNOWN * len(g), _MAX_CG_STEPS)):
            product = self._first_product if step == 0 else self.multiply(direction)
            curvature = direction @ product + damping * (direction @ direction)
            falls_to_radius = self.may_be_indefinite and curvature < 0 and radius < np.inf
            if not (curvature > 0 or falls_to_radius):  # NaN stops too
                break
            self.cg_steps += 1

            length = residual @ residual / curvature
            crosses_radius = falls_to_radius or norm(p + length * direction) >= radius
            if crosses_radius:
                length = norm(to_boundary(p, direction, radius) - p) / norm(direction)
            p = p + length * direction
            Hp = Hp + length * product

            last_residual = residual
            residual = -g - Hp - damping * p
            if crosses_radius or norm(residual) <= self.forcing * norm(g):
                break
            beta = (residual @ residual) / (last_residual @ last_residual)
            direction = residual + beta * direction
        self._last_step = p
        self._last_curvature = float(p @ Hp)
        return p
