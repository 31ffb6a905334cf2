"""Y[t] ≈ L X[t] Rᵀ under the penalty ½α(‖L‖² + ‖R‖²), by variable projection. It forms no tensor and no Jacobian.

θ is R. Each row of Y is an output whose coefficients are a row of L, and all outputs share the basis Φ, which has the
columns of every X[t] Rᵀ as its rows. With the residual E = LΦᵀ − Y, a change dR moves the best L and the gradient by

    dL = −(L dΦᵀ Φ + E dΦ)(ΦᵀΦ + αI)⁻¹        dg = dR G + X·(Lᵀ dL Φᵀ + dLᵀ E)

where G = Σ (L X[t])ᵀ L X[t] + αI, and X·(M) = Σ M[t]ᵀ X[t]. The map from dR to dg is Newton's Hessian, which conjugate
gradients apply. Gauss-Newton's would be slow where the residual is large. Steps are measured by G, so the first that
conjugate gradients take is in the direction of alternating least squares.
"""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from ..._core import EPS, Array
from ..._core.linalg import norm, safe_divisor
from ..._core.products import inner_products, tall_product
from ...optimize.krylov import Krylov
from ...optimize.steps import TrustRegion
from ...separable.core.adapter import Adapter, Chart, Expansion
from ...separable.core.linearization import Linearization
from ...separable.core.objective import Objective, Point
from ...separable.methods.curvatures import Fixed
from ...separable.methods.solver import Solver
from ...tensors.bilateral import Bilateral

_FORCING = 0.01


@dataclass(frozen=True, eq=False)
class BilateralAdapter(Adapter):
    tensor: Bilateral

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return _BilateralExpansion(self.tensor.times_right(theta).T)


@dataclass(frozen=True, eq=False)
class _BilateralExpansion(Expansion):
    basis: Array

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        raise AssertionError("`BilateralLinearization` does without B and C")


def bilateral_objective(tensor: Bilateral, b: Array, alpha: float) -> Objective:
    p, m = tensor.left_shape
    objective = Objective(BilateralAdapter(tensor), b.reshape(p, -1))
    if not alpha:
        return objective
    return replace(objective, ridge=np.full(m, alpha**0.5), decay=np.full(tensor.shape[2], alpha**0.5))


class _RowChart(Chart):
    """Each row of R moves by a row of coordinates times `root`ᵀ, where root rootᵀ = G⁻¹."""

    def __init__(self, root: Array, initial_radius: float) -> None:
        self._root = root
        self.initial_radius = initial_radius

    def step(self, p: Array) -> Array:
        return (p.reshape(-1, self._root.shape[1]) @ self._root.T).ravel()

    def pull(self, M: Array) -> Array:
        return (M.reshape(-1, len(self._root)) @ self._root).ravel()


class BilateralLinearization(Linearization):
    """The gradient, and products with Newton's Hessian in the coordinates of a `_RowChart`."""

    def __init__(self, point: Point, floor: Array | float | None, mixed: bool) -> None:
        super().__init__(point, floor, mixed)
        self.chart = _RowChart(self._root, initial_radius=norm(self._along_theta) or 1.0)

    def differentiate(self, mixed: bool) -> tuple[Array, Array]:
        adapter, decay = self.objective.adapter, self.objective.decay
        assert isinstance(adapter, BilateralAdapter), "no other model has this structure"
        self._tensor = adapter.tensor
        self._alpha = 0.0 if decay is None else float(decay[0]) ** 2
        LX = self._tensor.left_times(self.point.coef)
        n = LX.shape[1]
        gradient = inner_products(self.weighted_residual.reshape(len(LX), -1), LX)
        gram = inner_products(LX, LX)
        self._G = gram + self._alpha * np.eye(n)
        self._root = _inverse_root(self._G)
        return np.tile(np.sqrt(gram.diagonal()), len(gradient)), gradient.ravel()

    @cached_property
    def _along_theta(self) -> Array:
        """The coordinates of a step that doubles R."""
        return (self.point.theta.reshape(-1, len(self._G)) @ self._G @ self._root).ravel()

    def without_scale(self, p: Array) -> Array:
        """With no penalty the scale of R is free, and a step leaves it alone."""
        if self._alpha:
            return p
        unit = self._along_theta / (norm(self._along_theta) or 1.0)
        return p - (unit @ p) * unit

    def times_hessian(self, p: Array) -> Array:
        p = self.without_scale(p)
        L_change = self._change_in_left(self.chart.step(p))
        M = tall_product(self.point.expansion.basis, L_change.T @ self.point.coef)
        M += tall_product(self.weighted_residual.T, L_change)
        return self.without_scale(p + self.chart.pull(self._tensor.right_gradient(M.T)))

    def _change_in_left(self, R_change: Array) -> Array:
        basis, inverse = self.point.expansion.basis, self.point.projection.inverse
        basis_change = self._tensor.times_right(R_change).T
        gradient_change = self.point.coef @ inner_products(basis_change, basis)
        gradient_change += inner_products(self.weighted_residual.T, basis_change)
        return -gradient_change @ inverse @ inverse.T


def _inverse_root(G: Array) -> Array:
    """K with KKᵀ = G⁺, less the directions in which G, at a unit diagonal, is rounding."""
    scale = safe_divisor(np.sqrt(G.diagonal()))
    values, vectors = np.linalg.eigh(G / np.outer(scale, scale))
    is_kept = values > len(G) * EPS * values[-1]
    return vectors * (is_kept / np.sqrt(np.where(is_kept, values, 1.0))) / scale[:, None]


def _newton_by_products(lin: Linearization) -> Krylov:
    assert isinstance(lin, BilateralLinearization), "the solver makes no other"
    gradient = lin.without_scale(lin.chart.pull(lin.gradient))
    return Krylov(lin.times_hessian, gradient, _FORCING, negligible=np.inf, may_be_indefinite=True)


SOLVER = Solver(Fixed("newton", _newton_by_products), TrustRegion(), linearize=BilateralLinearization)
