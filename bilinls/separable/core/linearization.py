"""The derivatives of a separable cost at a point. With Φ = QR, for each output:

    B = D·(c)₃      the Jacobian in θ                Z = QᵀB
    C = D·(r)₁      the mixed second derivative      E = R⁻ᵀCᵀ
    S = Σ rᵢ ∂²rᵢ/∂θ²                                a = Qᵀr, zero where c is optimal

B, Z, E and S are in the coordinates of the chart. Each piece is computed when a curvature first asks.
"""

import math

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import column_norms, safe_divisor
from ...optimize.quadratic import Factored
from .objective import Point


class Linearization:
    """The derivatives at `point`.

    Parameters
    ----------
    point : Point
    floor : ndarray of shape (q,), float or None
        The least scale of each parameter, so that a scale never shrinks during a run. None leaves all unscaled.
    mixed : bool
        Whether C will be needed, so that it comes from the same pass over the data as B.

    Attributes
    ----------
    weighted_residual : ndarray, shape (F, l)
        The weighted residual without the ridge's rows.
    norms, gradient : ndarray, shape (q,)
        The Jacobian's column norms and the cost's gradient, in the model's own θ and with its decay.
    coef_norms : ndarray, shape (p,) or (F, p)
        The column norms of Φ.
    scale, coef_scale : ndarray
        What multiplies a step in θ and in c before its length is taken.
    chart : Chart
    finite : bool
        Whether the derivative is finite. If not, zeros stand in for it.
    """

    finite = True

    def __init__(self, point: Point, floor: Array | float | None, mixed: bool) -> None:
        self.point = point
        self.objective = point.objective
        self._data_rows = self.objective.targets.shape[1]
        self.weighted_residual = point.residual[:, : self._data_rows]

        self.norms, self.gradient = self.differentiate(mixed)
        decay = self.objective.decay
        if decay is not None:
            self.norms = np.hypot(self.norms, decay)
            self.gradient = self.gradient + decay**2 * point.theta
        self.coef_norms = column_norms(point.basis)

        if floor is None:
            self.scale = np.ones_like(self.norms)
            self.coef_scale = np.ones_like(self.coef_norms)
        else:
            self.scale = np.maximum(self.norms, floor)
            self.coef_scale = safe_divisor(self.coef_norms)
        self.chart = self.objective.adapter.chart(point.theta, self.scale)

    def differentiate(self, mixed: bool) -> tuple[Array, Array]:
        """The column norms of B, and Bᵀr, in the model's own parameters."""
        condensed = self.point.condensed
        # C is needed for each of the original outputs, so a pass over condensed ones cannot give it.
        B, self._C = self._contract(condensed, mixed and condensed is self.point)
        norms = column_norms(stacked(B))
        self.finite = math.isfinite(norms.sum())
        if not self.finite:  # the solver will stop here; until then, LAPACK must see only numbers
            B = np.zeros_like(B)
            norms = np.zeros_like(norms)
        self._condensed_jacobian = B
        residual = condensed.residual[:, : self._data_rows]
        return norms, residual.ravel() @ stacked(B)

    def _contract(self, point: Point, mixed: bool) -> tuple[Array, Array | None]:
        """The weighted B and, if `mixed`, C, in the model's own parameters."""
        residual = self.twice_weighted_residual if mixed else None
        B, C = point.expansion.contract(point.coef, residual)
        if point.weights is not None:
            B = B * point.weights[..., None]
        return B, C

    @cached_property
    def twice_weighted_residual(self) -> Array:
        """What the model's derivatives are contracted with. They lack the weights, so the residual brings them."""
        return self.weighted_residual if self.point.weights is None else self.weighted_residual * self.point.weights

    @cached_property
    def jacobian(self) -> Array:
        """B in the model's own parameters, shape (F, l, q)."""
        if self.point.condensed is self.point:
            return self._condensed_jacobian
        B, _ = self._contract(self.point, mixed=False)
        return B if self.finite else np.zeros_like(B)

    def padded(self, B: Array) -> Array:
        """`B` with zeros for the ridge's rows."""
        ridge_rows = self.point.residual.shape[1] - self._data_rows
        if ridge_rows == 0:
            return B
        outputs, _, columns = B.shape
        return np.concatenate([B, np.zeros((outputs, ridge_rows, columns))], axis=1)

    @cached_property
    def B(self) -> Array:
        return self.padded(self.chart.pull(self.jacobian))

    @cached_property
    def Z(self) -> Array:
        return self.chart.pull(self.point.projection.coordinates(self.padded(self.jacobian)))

    @cached_property
    def a(self) -> Array:
        return self.point.projection.row_coordinates(self.point.residual)

    @cached_property
    def C(self) -> Array:
        """In the model's own parameters, shape (F, q, columns)."""
        C = self._C
        if C is None:
            _, C = self.point.expansion.contract(self.point.coef, self.twice_weighted_residual)
            assert C is not None, "a residual was given"
        return C

    @cached_property
    def E(self) -> Array:
        C = self.C if self.finite else np.zeros_like(self.C)
        return self.point.projection.inverse.mT @ self.chart.pull(self.objective.free(C).mT)

    @cached_property
    def S(self) -> Array | float:
        S = self.point.expansion.second(self.point.coef, self.twice_weighted_residual)
        if S is None or not self.finite:
            return 0.0
        return self.chart.pull_form(S)

    @cached_property
    def projected(self) -> Array:
        """Kaufman's Jacobian, (I − QQᵀ)B."""
        return self.B - self.point.projection.Q @ self.Z

    @property
    def reduces_rows(self) -> bool:
        """Whether `kaufman_system` has far fewer rows than B."""
        return self.point.condensed is not self.point

    @property
    def kaufman_system(self) -> tuple[Array, Array]:
        """`projected` and the residual, or an equivalent with fewer outputs."""
        condensed = self.point.condensed
        if condensed is self.point:
            return self.projected, self.point.residual
        B = self.padded(self.chart.pull(self._condensed_jacobian))
        Q = condensed.projection.Q
        return B - Q @ (Q.T @ B), condensed.residual

    def least_squares(self, *blocks: tuple[Array, Array]) -> Factored:
        """The model of ½‖Jp + r‖² summed over blocks (J, r) and outputs, with the penalty on θ."""
        jacobians = [stacked(J) for J, _ in blocks]
        residuals = [r.ravel() for _, r in blocks]
        decay = self.objective.decay
        if decay is not None:
            jacobians.append(self.chart.pull(np.diag(decay)))
            residuals.append(decay * self.point.theta)
        if len(jacobians) == 1:  # stacking would copy it
            J, r = jacobians[0], residuals[0]
        else:
            J, r = np.vstack(jacobians), np.concatenate(residuals)
        return Factored.of(J, r, self.chart.sizes(self.norms), self.objective.adapter.tolerance)


def stacked(M: Array) -> Array:
    """The outputs' matrices one above another."""
    outputs, rows, columns = M.shape
    return M.reshape(outputs * rows, columns)
