"""Local models q(p) = gᵀp + ½ pᵀHp, in the forms that H comes in.

A step rule asks a model for three things: its minimiser (`newton`), the minimiser with H + λI in place
of H (`damped`), and the minimiser within a radius (`within`). The last is found from the second by a
search on λ, as in Moré and Sorensen, "Computing a trust region step".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._core import EPS, Array
from .._core.lazy import cached_property
from .._core.linalg import (
    RANK_TOLERANCE,
    cholesky,
    cholesky_solve,
    column_norms,
    norm,
    reduce_rows,
    safe_inverse,
    thin_svd,
)


class Quadratic(ABC):
    """A local model of the cost. Steps are in scaled coordinates, where the Euclidean norm is apt."""

    gradient: Array
    convex = True
    inner_steps = 0  # of an iterative solver, so far

    @abstractmethod
    def curvature(self, p: Array) -> float:
        """pᵀHp."""

    @abstractmethod
    def damped(self, damping: float) -> Array:
        """The minimiser of q(p) + ½ damping ‖p‖²."""

    @cached_property
    def newton(self) -> Array:
        return self.damped(0.0)

    @cached_property
    def predicted_reduction(self) -> float:
        """How far the model says that the cost can still fall."""
        return max(self.gain(self.newton), 0.0)

    @cached_property
    def cauchy(self) -> Array:
        """The minimiser along the steepest descent."""
        g = self.gradient
        bend = self.curvature(g)
        return -(g @ g) / bend * g if bend > 0 else -g

    def gain(self, p: Array) -> float:
        return -float(self.gradient @ p) - 0.5 * self.curvature(p)

    def within(self, radius: float) -> Array:
        """The minimiser over ‖p‖ ≤ radius."""
        return fit_radius(self.damped, self.newton, radius, norm(self.gradient) / radius)


def fit_radius(step: Callable[[float], Array], undamped: Array, radius: float, enough: float) -> Array:
    """step(λ) for the least λ ≥ 0 that brings it within `radius`, given that λ = `enough` does.

    1/‖step(λ)‖ is nearly linear in λ, so a safeguarded secant method needs few trials.
    """
    if norm(undamped) <= radius:
        return undamped
    low, high, damping = 0.0, enough, enough
    last, last_miss = 0.0, radius / norm(undamped) - 1
    for _ in range(60):
        p = step(damping)
        miss = radius / norm(p) - 1 if p.any() else 1.0
        if abs(miss) < 1e-3:
            break
        low, high = (low, damping) if miss > 0 else (damping, high)
        guess = damping - miss * (damping - last) / (miss - last_miss) if miss != last_miss else 0.0
        last, last_miss = damping, miss
        damping = guess if low < guess < high else (low * high) ** 0.5 or 1e-3 * high
    return p * min(1.0, 1 + miss)


class Factored(Quadratic):
    """q(p) = ½‖Rp + z‖² − ½‖z‖², for R of full row rank. The condition number is never squared."""

    def __init__(self, R: Array, z: Array, inverse: Array) -> None:
        self.R, self.z, self.inverse = R, z, inverse
        self.gradient = z @ R
        self.newton = -(inverse @ z)
        self.predicted_reduction = 0.5 * float(z @ z)

    @classmethod
    def of(cls, J: Array, r: Array, norms: Array | None = None, tolerance: float = RANK_TOLERANCE) -> "Factored":
        """The model of ½‖Jp + r‖². Directions in which J / norms is under `tolerance` are left out."""
        return cls(*reduce_rows(J, r, column_norms(J) if norms is None else norms, tolerance))

    def curvature(self, p: Array) -> float:
        return norm(self.R @ p) ** 2

    def damped(self, damping: float) -> Array:
        if damping == 0:
            return self.newton
        if self._as_matrix is not None:
            return self._as_matrix.damped(damping)
        s, Vt, projected = self._svd
        return -(s * projected / (s * s + damping)) @ Vt

    def assembled(self) -> tuple[Array, Array]:
        return self.R, self.z

    def shifted(self, change: Array) -> "Factored":
        """The same curvature, with `change` added to the gradient."""
        return Factored(self.R, self.z + change @ self.inverse, self.inverse)

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array]:
        U, s, Vt = thin_svd(self.R)
        return s, Vt, self.z @ U

    @cached_property
    def _as_matrix(self) -> "Symmetric | None":
        # A few Cholesky factorisations cost far less than one SVD, where squaring does no harm.
        worthwhile = len(self.R) > 24 and norm(self.R) * norm(self.inverse) < 1e6
        return Symmetric(self.R.T @ self.R, self.gradient) if worthwhile else None

    def plus(self, T: Array) -> Quadratic:
        """The model with the symmetric matrix T added to H; factored again if that is definite."""
        size = len(T)
        if len(self.R) == size > 0:
            U = cholesky(np.eye(size) + self.inverse.T @ T @ self.inverse)
            inverse = None if U is None else safe_inverse(U, np.ones(size), 1e7)
            if U is not None and inverse is not None:
                return Factored(U @ self.R, self.z @ inverse, self.inverse @ inverse)
        return Symmetric(self.R.T @ self.R + T, self.gradient)


class Symmetric(Quadratic):
    """H as a matrix, which may be singular or, unless it is known to be `semidefinite`, indefinite."""

    def __init__(self, H: Array, gradient: Array, *, semidefinite: bool = False) -> None:
        self.H, self.gradient = H, gradient
        if semidefinite:
            self.convex = True

    def curvature(self, p: Array) -> float:
        return float(p @ self.H @ p)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, float]:
        """Eigenvalues, eigenvectors, and the size under which an eigenvalue is rounding."""
        values, vectors = np.linalg.eigh(self.H)
        return values, vectors, 100 * EPS * float(np.abs(values).max(initial=0))

    @cached_property
    def _factor(self) -> Array | None:
        return cholesky(self.H) if len(self.H) else None

    @property
    def definite(self) -> bool:
        return self._factor is not None

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        if self.definite:
            return True
        values, _, floor = self._spectrum
        return bool(values.min(initial=0) >= -floor)

    @cached_property
    def predicted_reduction(self) -> float:
        return super().predicted_reduction if self.convex else np.inf

    def damped(self, damping: float) -> Array:
        R = cholesky(self.H + damping * np.eye(len(self.H))) if damping else self._factor
        if R is not None:
            return -cholesky_solve(R, self.gradient)
        # Absolute values turn the pull towards a saddle into descent.
        values, vectors, floor = self._spectrum
        size = np.abs(values) + damping
        return -vectors @ ((self.gradient @ vectors) / np.where(size > floor, size, np.inf))

    def within(self, radius: float) -> Array:
        if self.convex:
            return super().within(radius)
        values, vectors, floor = self._spectrum
        g, gaps = self.gradient @ vectors, values - values[0] + floor
        p = fit_radius(lambda damping: -g / (gaps + damping), -g / gaps, radius, norm(g) / radius)
        # In the hard case the gradient has no part along the least eigenvector, and p ends short.
        p[0] = np.copysign(max(radius**2 - p[1:] @ p[1:], 0.0) ** 0.5, -g[0])
        return vectors @ p
