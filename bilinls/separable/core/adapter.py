"""What a model supplies: Φ(θ), and its derivative D = ∂Φ/∂θ as a tensor of shape (l, q, p).

A term g(θ) with no coefficient is a column of Φ whose coefficient is pinned at 1. Outputs run along the
first axis: with F of them, c has shape (F, p) and the residual (F, l). There are l samples, q entries of θ and
p columns of Φ. D·(v)ₖ is the contraction of D with v along its kth axis.
"""

import operator
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import RANK_TOLERANCE, column_norms, reflection, safe_divisor
from ...tensors.results import JacobianProducts
from .projection import matvec

T = TypeVar("T")


class Chart:
    """Coordinates for a step in θ: the step p moves θ by N p.

    They carry the scaling, and leave out the directions that are held fixed or do not change the model.

    Attributes
    ----------
    N : ndarray, shape (q, coordinates), or (q,) for a diagonal matrix
    initial_radius : float or None
        A first trust radius, if the chart knows one.
    """

    def __init__(self, N: Array, initial_radius: float | None = None) -> None:
        self.N = N
        self.initial_radius = initial_radius

    @classmethod
    def scaling(cls, norms: Array, free: Array | None = None) -> "Chart":
        """One coordinate for each `free` parameter, in units of 1/norms."""
        diagonal = 1 / safe_divisor(norms)
        if free is None:
            return cls(diagonal)
        return cls(np.diag(diagonal)[:, free])

    def step(self, p: Array) -> Array:
        """N p: the change in θ."""
        return self.N * p if self.N.ndim == 1 else self.N @ p

    def pull(self, M: Array) -> Array:
        """M N: the pullback to these coordinates of derivatives by θ along the last axis."""
        return M * self.N if self.N.ndim == 1 else M @ self.N

    def pull_form(self, H: Array) -> Array:
        """NᵀHN: the pullback of a symmetric matrix of second derivatives."""
        return self.pull(self.pull(H).T)

    def sizes(self, norms: Array) -> Array:
        """The column norms of M N if nothing cancels, from those of M."""
        return norms * np.abs(self.N) if self.N.ndim == 1 else norms @ np.abs(self.N)


class TangentChart(Chart):
    """The tangents to the unit sphere at θ / scale, as [0; I] − vwᵀ. That is quicker to apply than to form."""

    def __init__(self, theta: Array, scale: Array) -> None:
        v, self._w = reflection(theta / scale)
        self._v = v * scale
        self._scale = scale[1:]
        self.initial_radius = 1.0

    @cached_property
    def N(self) -> Array:  # type: ignore[override]  # formed only if it is asked for
        return self.pull(np.eye(len(self._v)))

    def step(self, p: Array) -> Array:
        return np.append(0.0, self._scale * p) - self._v * (self._w @ p)

    def pull(self, M: Array) -> Array:
        pulled = M[..., 1:] * self._scale
        pulled -= (M @ self._v)[..., None] * self._w
        return pulled

    def sizes(self, norms: Array) -> Array:
        return norms[1:] * self._scale + norms @ np.abs(self._v) * np.abs(self._w)


class Kept(Generic[T]):
    """The last value that was computed from some arrays. It is given again for those very arrays, and for no others."""

    def __init__(self) -> None:
        self._last: tuple[T, tuple[Array, ...]] | None = None

    def keep(self, value: T, *arrays: Array) -> T:
        self._last = value, arrays
        return value

    def find(self, *arrays: Array) -> T | None:
        if self._last is None:
            return None
        value, sources = self._last
        return value if all(map(operator.is_, sources, arrays)) else None


class Expansion(ABC):
    """A model at one θ.

    It may keep whatever depends on θ alone. What also depends on the coefficients or the residual goes in a `Kept`.

    Attributes
    ----------
    basis : ndarray, shape (l, p), or (F, l, p) if each output has its own
    has_quick_second : bool
        Whether `second` costs no more than the Jacobian does.
    """

    basis: Array
    has_quick_second = False

    @abstractmethod
    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        """B = D·(c)₃ of shape (F, l, q) and, if a residual is given, C = D·(r)₁ of shape (F, q, p)."""

    def second(self, coef: Array, residual: Array) -> Array | None:
        """S = Σ rᵢ ∂²rᵢ/∂θ², of shape (q, q). None says that the model is linear in θ."""
        return None


class Adapter(ABC):
    """A model bound to its samples.

    Attributes
    ----------
    pinned : int or None
        The column of Φ that is g(θ).
    tolerance : float
        The relative error of the derivative, under which a direction counts as undetermined.
    """

    pinned: int | None = None
    tolerance: float = RANK_TOLERANCE

    @abstractmethod
    def expand(self, theta: Array, coef: Array | None) -> Expansion | None:
        """The model at `theta`, or None outside its domain. A known `coef` may save a pass over the data."""

    def value(self, theta: Array, coef: Array) -> Array:
        """Φc, shape (F, l); not finite outside the model's domain."""
        expansion = self.expand(theta, coef)
        if expansion is None:
            return np.full((len(coef), 1), np.nan)
        return matvec(expansion.basis, coef)

    def products(self, theta: Array, coef: Array, weights: Array | None) -> JacobianProducts:
        """Products with the Jacobian in (θ, c). A model that can do without forming B overrides this."""
        expansion = self.expand(theta, coef)
        assert expansion is not None, "only a valid point is differentiated"
        basis = expansion.basis
        B, _ = expansion.contract(coef, None)

        def forward(theta_step: Array, coef_step: Array) -> Array:
            return B @ theta_step + matvec(basis, coef_step)

        def adjoint(residual: Array) -> tuple[Array, Array]:
            return np.einsum("fl,flq->q", residual, B), matvec(basis.mT, residual)

        row_weights = np.broadcast_to(1.0 if weights is None else weights, B.shape[:2])[..., None]
        theta_norms = np.linalg.norm(column_norms(row_weights * B), axis=0)
        coef_norms = column_norms(row_weights * basis)
        return JacobianProducts(forward, adjoint, (theta_norms, coef_norms))

    def chart(self, theta: Array, norms: Array) -> Chart:
        """Coordinates for a step from `theta`, given the sizes of the Jacobian's columns."""
        return Chart.scaling(norms)

    def normalize(self, theta: Array) -> Array:
        """An equivalent θ that is better to go on from, where c is free to follow."""
        return theta

    def normalize_jointly(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        """The same for θ and c together."""
        return theta, coef

    def model_coef(self, coef: Array) -> Array:
        """The coefficients as the model has them, which differ if they are complex."""
        return coef

    def solver_coef(self, coef: Array) -> Array:
        """The inverse of `model_coef`."""
        return coef

    def parameters(self, theta: Array, coef: Array) -> tuple[Array, ...]:
        """The point as the caller knows it."""
        if len(coef) == 1:
            return theta, coef[0]
        return theta, coef.T
