"""The derivatives of a separable cost at a point. With Φ = QR, for each output:

    B = D·(c)₃      the Jacobian in θ                Z = QᵀB
    C = D·(r)₁      the mixed second derivative      E = R⁻ᵀCᵀ
    S = Σ rᵢ ∂²rᵢ/∂θ²                                a = Qᵀr, zero where c is optimal

B, Z and E are in the coordinates of the chart. Each piece is computed when a curvature first asks.
"""

import math

import numpy as np

from .._core import Array
from .._core.lazy import cached_property
from .._core.linalg import column_norms, safe_divisor
from ..optimize.quadratic import Factored
from .objective import Point


class Linearization:
    """`floor` keeps the scale of a parameter from shrinking; None leaves the parameters unscaled.

    `mixed` says that C will be needed, so that it comes from the same pass over the data as B.
    """

    finite = True

    def __init__(self, point: Point, floor: Array | float | None, mixed: bool) -> None:
        self.point, self.objective = point, point.objective
        self._rows = self.objective.targets.shape[1]
        self.pulled = point.residual[:, : self._rows]  # what the unweighted derivative is contracted with
        self.norms, self.gradient = self.differentiate(mixed)
        if (decay := self.objective.decay) is not None:
            self.norms = np.hypot(self.norms, decay)
            self.gradient = self.gradient + decay**2 * point.theta
        self.scale = np.ones_like(self.norms) if floor is None else np.maximum(self.norms, floor)
        self.coef_norms = column_norms(point.basis)
        self.coef_scale = np.ones_like(self.coef_norms) if floor is None else safe_divisor(self.coef_norms)
        self.chart = self.objective.adapter.chart(point.theta, self.scale)

    def differentiate(self, mixed: bool) -> tuple[Array, Array]:
        """The column norms of B and Bᵀr, in the model's own parameters."""
        few = self.point.condensed
        self._few, self._C = self._contract(few, mixed and few is self.point)
        norms = column_norms(stacked(self._few))
        self.finite = math.isfinite(norms.sum())
        if not self.finite:  # the solver will stop here; until then, LAPACK must see only numbers
            self._few, norms = np.zeros_like(self._few), np.zeros_like(norms)
        return norms, few.residual[:, : self._rows].ravel() @ stacked(self._few)

    def _contract(self, point: Point, mixed: bool) -> tuple[Array, Array | None]:
        B, C = point.expansion.contract(point.coef, self._back(self.pulled) if mixed else None)
        return B if point.weights is None else B * point.weights[..., None], C

    @cached_property
    def jacobian(self) -> Array:
        """B in the model's own parameters."""
        if self.point.condensed is self.point:
            return self._few
        B = self._contract(self.point, mixed=False)[0]
        return B if self.finite else np.zeros_like(B)

    def _back(self, residual: Array) -> Array:
        return residual if self.point.weights is None else residual * self.point.weights

    @cached_property
    def B(self) -> Array:
        return self.padded(self.chart.pull(self.jacobian))

    def padded(self, B: Array) -> Array:
        """With zeros for the ridge's rows."""
        ridge_rows = self.point.residual.shape[1] - self._rows
        return np.concatenate([B, np.zeros((len(B), ridge_rows, B.shape[2]))], axis=1) if ridge_rows else B

    @cached_property
    def Z(self) -> Array:
        return self.chart.pull(self.point.projection.coordinates(self.padded(self.jacobian)))

    @cached_property
    def a(self) -> Array:
        return self.point.projection.of_rows(self.point.residual)

    @cached_property
    def E(self) -> Array:
        C = self._C
        if C is None:
            C = self.point.expansion.contract(self.point.coef, self._back(self.pulled))[1]
        C = C if self.finite else np.zeros_like(C)
        return self.point.projection.inverse.mT @ self.chart.pull(self.objective.free(C).mT)

    @cached_property
    def S(self) -> Array | float:
        S = self.point.expansion.second(self.point.coef, self._back(self.pulled))
        return 0.0 if S is None or not self.finite else self.chart.pull_form(S)

    @cached_property
    def projected(self) -> Array:
        """Kaufman's Jacobian, (I − QQᵀ)B."""
        return self.B - self.point.projection.Q @ self.Z

    @property
    def kaufman_system(self) -> tuple[Array, Array]:
        """`projected` and the residual, or an equivalent with fewer outputs."""
        few = self.point.condensed
        if few is self.point:
            return self.projected, few.residual
        B, Q = self.padded(self.chart.pull(self._few)), few.projection.Q
        return B - Q @ (Q.T @ B), few.residual

    def least_squares(self, *blocks: tuple[Array, Array]) -> Factored:
        """The model of ½‖Jp + r‖² summed over blocks (J, r) and outputs, with the penalty on θ."""
        Js, rs = [stacked(J) for J, _ in blocks], [r.ravel() for _, r in blocks]
        if (decay := self.objective.decay) is not None:
            Js.append(self.chart.pull(np.diag(decay)))
            rs.append(decay * self.point.theta)
        J, r = (Js[0], rs[0]) if len(Js) == 1 else (np.vstack(Js), np.concatenate(rs))
        return Factored.of(J, r, self.chart.sizes(self.norms), self.objective.adapter.tolerance)


def stacked(M: Array) -> Array:
    """The outputs' matrices one above another."""
    return M.reshape(M.shape[0] * M.shape[1], M.shape[2])
