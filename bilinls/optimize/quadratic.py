"""Local models q(p) = gᵀp + ½ pᵀHp, in the forms that H comes in.

A step rule asks a model for three things: its minimiser (`newton`), the minimiser with H + λI in place
of H (`damped`), and the minimiser within a radius (`within`). The last is found from the second by a
search on λ, as in Moré and Sorensen, "Computing a trust region step".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from .._core import EPS, Array
from .._core.linalg import (
    RANK_TOLERANCE,
    cholesky,
    cholesky_solve,
    column_norms,
    gram_factor,
    norm,
    reduce_rows,
    safe_inverse,
    thin_svd,
)

# A trust radius is itself rough, so a step may miss it by this share.
_RADIUS_TOLERANCE = 1e-3
# A safeguard only: the search on λ usually ends after a few trials.
_MAX_DAMPING_TRIALS = 60
# While the bracket on λ starts at zero it has no geometric mean, and this share of its upper end is tried.
_BRACKET_SHARE = 1e-3
# Past this many rows, a few Cholesky factorisations cost far less than one SVD.
_MAX_ROWS_FOR_SVD = 24
# RᵀR is formed only under this condition number of R, whose square still leaves four digits.
_MAX_CONDITION_TO_SQUARE = 1e6
# A Cholesky factor whose inverse is larger than this belongs to a matrix that is singular but for rounding.
_MAX_FACTOR_INVERSE = 1e7
# An eigenvalue under this share of the largest is rounding error.
_EIGENVALUE_TOLERANCE = 100 * EPS


class Quadratic(ABC):
    """A local model of the cost. Steps are in scaled coordinates, where the Euclidean norm is apt.

    Attributes
    ----------
    gradient : ndarray
        g.
    cg_steps : int
        The conjugate-gradient steps spent on this model so far.
    """

    gradient: Array
    cg_steps = 0

    @abstractmethod
    def curvature(self, p: Array) -> float:
        """pᵀHp."""

    @abstractmethod
    def damped(self, damping: float) -> Array:
        """The minimiser of q(p) + ½ damping ‖p‖²."""

    @cached_property
    def convex(self) -> bool:
        """Whether H is positive semidefinite."""
        return True

    @cached_property
    def newton(self) -> Array:
        """The minimiser of q."""
        return self.damped(0.0)

    @cached_property
    def predicted_reduction(self) -> float:
        """How far the model says that the cost can still fall."""
        return max(self.reduction(self.newton), 0.0)

    @cached_property
    def cauchy(self) -> Array:
        """The minimiser along the steepest descent."""
        g = self.gradient
        curvature = self.curvature(g)
        return -(g @ g) / curvature * g if curvature > 0 else -g

    def reduction(self, p: Array) -> float:
        """−q(p): how far the model says that the step `p` lowers the cost."""
        return -float(self.gradient @ p) - 0.5 * self.curvature(p)

    def within(self, radius: float) -> Array:
        """The minimiser over ‖p‖ ≤ radius."""
        return _damp_to_radius(self.damped, self.newton, radius, norm(self.gradient) / radius)


def _damp_to_radius(step: Callable[[float], Array], undamped: Array, radius: float, max_damping: float) -> Array:
    """step(λ) for the least λ ≥ 0 that brings it within `radius`, given that λ = `max_damping` does.

    The slack, radius/‖step(λ)‖ − 1, is nearly linear in λ, so a safeguarded secant method needs few trials.
    """
    undamped_length = norm(undamped)
    if undamped_length <= radius:
        return undamped
    low, high = 0.0, max_damping
    last_damping = 0.0
    last_slack = radius / undamped_length - 1
    damping = max_damping
    for _ in range(_MAX_DAMPING_TRIALS):
        p = step(damping)
        slack = radius / norm(p) - 1 if p.any() else 1.0
        if abs(slack) < _RADIUS_TOLERANCE:
            break
        if slack > 0:
            high = damping
        else:
            low = damping

        secant = 0.0
        if slack != last_slack:
            secant = damping - slack * (damping - last_damping) / (slack - last_slack)
        last_damping = damping
        last_slack = slack

        geometric_mean = (low * high) ** 0.5
        if low < secant < high:
            damping = secant
        elif geometric_mean:
            damping = geometric_mean
        else:
            damping = _BRACKET_SHARE * high
    return p * min(1.0, 1 + slack)


class Factored(Quadratic):
    """q(p) = ½‖Rp + z‖² − ½‖z‖², for R of full row rank, whose pseudo-inverse is `inverse`.

    The condition number is squared only where that does no harm.
    """

    def __init__(self, R: Array, z: Array, inverse: Array) -> None:
        self.R = R
        self.z = z
        self.inverse = inverse
        self.gradient = z @ R
        self.newton = -(inverse @ z)
        self.predicted_reduction = 0.5 * float(z @ z)

    @classmethod
    def of(cls, J: Array, r: Array, norms: Array | None = None, tolerance: float = RANK_TOLERANCE) -> "Factored":
        """The model of ½‖Jp + r‖². Directions in which J / norms is under `tolerance` are left out."""
        if norms is None:
            norms = column_norms(J)
        R, z, inverse = reduce_rows(J, r, norms, tolerance)
        return cls(R, z, inverse)

    def curvature(self, p: Array) -> float:
        return norm(self.R @ p) ** 2

    def damped(self, damping: float) -> Array:
        if damping == 0:
            return self.newton
        if self._normal_equations is not None:
            return self._normal_equations.damped(damping)
        s, Vt, rotated_z = self._svd
        return -(s * rotated_z / (s * s + damping)) @ Vt

    def assembled(self) -> tuple[Array, Array]:
        """One matrix and vector with q(p) = ½‖matrix p + vector‖² + constant."""
        return self.R, self.z

    def shifted(self, change: Array) -> "Factored":
        """The same curvature, with `change` added to the gradient."""
        return Factored(self.R, self.z + change @ self.inverse, self.inverse)

    def plus(self, T: Array) -> Quadratic:
        """The model with the symmetric matrix T added to H; factored again if that is definite."""
        size = len(T)
        if size > 0 and len(self.R) == size:
            if self._normal_equations is not None:
                H = self._normal_equations.H + T
                factor = gram_factor(H, _MAX_CONDITION_TO_SQUARE)
                if factor is not None:
                    R, inverse = factor
                    return Factored(R, self.gradient @ inverse, inverse)
            # RᵀR + T = (UR)ᵀ(UR), where UᵀU = I + R⁻ᵀTR⁻¹.
            U = cholesky(np.eye(size) + self.inverse.T @ T @ self.inverse)
            U_inverse = None if U is None else safe_inverse(U, np.ones(size), _MAX_FACTOR_INVERSE)
            if U is not None and U_inverse is not None:
                return Factored(U @ self.R, self.z @ U_inverse, self.inverse @ U_inverse)
        return Symmetric(self.R.T @ self.R + T, self.gradient)

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array]:
        """s, Vᵀ and Uᵀz, for R = U diag(s) Vᵀ."""
        U, s, Vt = thin_svd(self.R)
        return s, Vt, self.z @ U

    @cached_property
    def _normal_equations(self) -> "Symmetric | None":
        """The same model with H formed, where that is quicker and safe."""
        if len(self.R) > _MAX_ROWS_FOR_SVD and norm(self.R) * norm(self.inverse) < _MAX_CONDITION_TO_SQUARE:
            return Symmetric(self.R.T @ self.R, self.gradient)
        return None


class Definite(Quadratic):
    """A positive definite H = RᵀR, with its minimiser at once. It is the lightest of these models."""

    def __init__(self, R: Array, gradient: Array) -> None:
        self.R = R
        self.gradient = gradient
        self.newton = -cholesky_solve(R, gradient)
        self.predicted_reduction = abs(float(gradient.dot(self.newton))) / 2

    def curvature(self, p: Array) -> float:
        return norm(self.R @ p) ** 2

    def damped(self, damping: float) -> Array:
        return Symmetric(self.R.T @ self.R, self.gradient).damped(damping)


class _Spectrum(NamedTuple):
    """Eigenvalues in rising order, their eigenvectors, and the size under which an eigenvalue is rounding."""

    values: Array
    vectors: Array
    rounding: float


class Symmetric(Quadratic):
    """H as a matrix, which may be singular or, unless it is known to be `semidefinite`, indefinite."""

    def __init__(self, H: Array, gradient: Array, *, semidefinite: bool = False) -> None:
        self.H = H
        self.gradient = gradient
        if semidefinite:
            self.convex = True

    def curvature(self, p: Array) -> float:
        return float(p @ self.H @ p)

    @property
    def definite(self) -> bool:
        return self._cholesky is not None

    @cached_property
    def convex(self) -> bool:
        if self.definite:
            return True
        return bool(self._spectrum.values.min(initial=0) >= -self._spectrum.rounding)

    @cached_property
    def predicted_reduction(self) -> float:
        return super().predicted_reduction if self.convex else np.inf

    def damped(self, damping: float) -> Array:
        R = cholesky(self.H + damping * np.eye(len(self.H))) if damping else self._cholesky
        if R is not None:
            return -cholesky_solve(R, self.gradient)
        # With a negative eigenvalue the step would head for a saddle. With its absolute value the step descends.
        values, vectors, rounding = self._spectrum
        curvatures = np.abs(values) + damping
        curvatures = np.where(curvatures > rounding, curvatures, np.inf)
        return -vectors @ ((self.gradient @ vectors) / curvatures)

    def within(self, radius: float) -> Array:
        if self.convex:
            return super().within(radius)
        # In the basis of eigenvectors, with H shifted until it is just definite.
        values, vectors, rounding = self._spectrum
        g = self.gradient @ vectors
        shifted = values - values[0] + rounding
        p = _damp_to_radius(lambda damping: -g / (shifted + damping), -g / shifted, radius, norm(g) / radius)
        # In the hard case the gradient has no part along the least eigenvector, and p ends short of the radius.
        remaining_length = max(radius**2 - p[1:] @ p[1:], 0.0) ** 0.5
        p[0] = np.copysign(remaining_length, -g[0])
        return vectors @ p

    @cached_property
    def _spectrum(self) -> _Spectrum:
        values, vectors = np.linalg.eigh(self.H)
        largest = float(np.abs(values).max(initial=0))
        return _Spectrum(values, vectors, _EIGENVALUE_TOLERANCE * largest)

    @cached_property
    def _cholesky(self) -> Array | None:
        return cholesky(self.H) if len(self.H) else None
