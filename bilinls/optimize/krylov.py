"""A Gauss-Newton model that is known only through products with J and Jᵀ.

Conjugate gradients run on JᵀJp = −g until the path crosses the trust radius, or its residual has fallen by
the forcing term. The method is from Mizutani and Demmel, "On iterative Krylov-dogleg trust-region steps for
solving neural networks nonlinear least squares problems"; the stop at the crossing is Steihaug's.
"""

from collections.abc import Callable

import numpy as np

from .._core import Array
from .._core.lazy import cached_property
from .._core.linalg import norm
from .quadratic import Quadratic
from .steps import to_boundary

_MOST_STEPS = 2000


class Krylov(Quadratic):
    """`normal` multiplies by JᵀJ. A promise under `negligible` would end the fit, so it is worked out in full."""

    def __init__(self, normal: Callable[[Array], Array], gradient: Array, forcing: float, negligible: float) -> None:
        self.normal, self.gradient, self.forcing, self.negligible = normal, gradient, forcing, negligible
        self._last: tuple[Array | None, float] = None, 0.0

    @cached_property
    def _first_product(self) -> Array:
        return self.normal(-self.gradient)

    @cached_property
    def predicted_reduction(self) -> float:
        """The gain of the first CG step, which is a lower bound, unless that is negligible."""
        bend = -self.gradient @ self._first_product
        least = float(self.gradient @ self.gradient) ** 2 / (2 * bend) if bend > 0 else 0.0
        return least if least > self.negligible else max(self.gain(self.newton), 0.0)

    def curvature(self, p: Array) -> float:
        return self._last[1] if p is self._last[0] else float(p @ self.normal(p))

    def damped(self, damping: float) -> Array:
        return self._walk(np.inf, damping)

    def within(self, radius: float) -> Array:
        return self._walk(radius, 0.0)

    def _walk(self, radius: float, damping: float) -> Array:
        p, Hp = np.zeros((2, len(self.gradient)))
        direction = left = -self.gradient
        for step in range(min(5 * len(p), _MOST_STEPS)):
            product = self.normal(direction) if step else self._first_product
            bend = direction @ product + damping * (direction @ direction)
            if not bend > 0:
                break
            self.inner_steps += 1
            length = left @ left / bend
            if crossed := norm(p + length * direction) >= radius:
                length = norm(to_boundary(p, direction, radius) - p) / norm(direction)
            p, Hp = p + length * direction, Hp + length * product
            before, left = left, -self.gradient - Hp - damping * p
            if crossed or norm(left) <= self.forcing * norm(self.gradient):
                break
            direction = left + (left @ left) / (before @ before) * direction
        self._last = p, float(p @ Hp)
        return p
