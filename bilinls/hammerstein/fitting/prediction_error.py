"""A plant with a noise model, y = plant + e/D(q), as a separable model whose residual is e.

With v = Φc − y the plant's simulation error, the residual is r = D v. D filters every column of Φ alike, so the
problem stays separable. Its coefficients d₁, d₂, … for each output follow the plant's parameters in θ, and the part
of r that has no coefficient is a pinned column:

    r = (D Φ) c + (y − D y) − y          ∂r/∂θ = D ∂v/∂θ          ∂r/∂dⱼ = q^(−j) v

The plant's second derivatives are contracted with Dᵀr in place of r, and those in dⱼ are lags of its first ones.
D is only multiplied by, so it needs no bounds, and may have a root at 1.

A row whose lags reach before its record, or to a missing sample, must have no weight. So the filter can run on over
the ends of records, and of columns.
"""

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._core.lazy import cached_property
from ..._core.linalg import block_diagonal, safe_divisor
from ...separable.adapter import Adapter, Chart
from ...separable.partial import PartialExpansion
from ...separable.projection import matvec
from ..blocks.signals import lags, leads
from .plant import Plant


def complete_rows(measured: Array, records: list[slice], order: int) -> Array:
    """Which rows, of shape (outputs, rows), were `measured` and have `order` such rows just before them."""
    complete = measured.copy()
    for lag in range(1, order + 1):
        complete[:, lag:] &= measured[:, :-lag]
    for rows in records:
        complete[:, rows][:, :order] = False
    return complete


@dataclass(frozen=True, eq=False)
class PredictionError(Adapter):
    """`y` has shape (outputs, rows), with any finite value for a missing sample. `order` is that of D."""

    plant: Plant
    y: Array
    order: int

    pinned = -1

    def noise_polynomials(self, theta: Array) -> Array:
        """Each output's D, with its leading 1."""
        polynomials = np.ones((len(self.y), 1 + self.order))
        polynomials[:, 1:] = theta[self.plant.theta_size :].reshape(len(self.y), self.order)
        return polynomials

    @cached_property
    def own(self) -> Array:
        """The entries of θ for each output: the plant's, and then those of its D."""
        noise = np.arange(len(self.y) * self.order).reshape(len(self.y), self.order)
        return np.hstack([self.plant.own, self.plant.theta_size + noise])

    def expand(self, theta: Array, coef: Array | None) -> PartialExpansion:
        return _Expansion(self, theta)

    def chart(self, theta: Array, norms: Array) -> Chart:
        size = self.plant.theta_size
        plant_chart = self.plant.chart(theta[:size], norms[:size])
        return Chart(block_diagonal(plant_chart.N, np.diag(1 / safe_divisor(norms[size:]))))

    def normalize(self, theta: Array) -> Array:
        size = self.plant.theta_size
        return np.concatenate([self.plant.normalize(theta[:size]), theta[size:]])


def _filter_columns(d: Array, M: Array) -> Array:
    """D times each column of M. They are laid end to end, so that one convolution does all."""
    return np.convolve(M.T.ravel(), d)[: M.size].reshape(M.shape[::-1]).T


class _Expansion(PartialExpansion):
    def __init__(self, model: PredictionError, theta: Array) -> None:
        self.model = model
        self.own = model.own
        self.size = len(theta)
        self.plant = model.plant.expand(theta[: model.plant.theta_size], None)
        self.d = model.noise_polynomials(theta)
        outputs, rows = model.y.shape
        # With the plant's own pinned column, if it has one.
        self._plant_bases = [self.plant.basis] * outputs if self.plant.basis.ndim == 2 else list(self.plant.basis)
        self._columns = self.plant.basis.shape[-1]
        basis = np.zeros((outputs, model.plant.coef_size + 1, rows)).mT
        for o, (d, y) in enumerate(zip(self.d, model.y, strict=True)):
            basis[o, :, : self._columns] = _filter_columns(d, self._plant_bases[o])
            basis[o, :, -1] += y - np.convolve(y, d)[:rows]
        self.basis = basis if outputs > 1 else basis[0]

    def own_jacobian(self, coef: Array) -> Array:
        model = self.model
        plant_coef = coef[:, : self._columns]
        plant_jacobian = self.plant.own_jacobian(plant_coef)
        outputs, rows, k = plant_jacobian.shape
        error = matvec(self.plant.basis, plant_coef) - model.y
        jacobian = np.empty((outputs, k + model.order, rows)).mT
        for o in range(outputs):
            jacobian[o, :, :k] = _filter_columns(self.d[o], plant_jacobian[o])
            jacobian[o, :, k:] = lags(error[o], 1, model.order)
        return jacobian

    def own_second(self, coef: Array, residual: Array) -> tuple[Array, Array]:
        model = self.model
        plant_coef = coef[:, : self._columns]
        plant_jacobian = self.plant.own_jacobian(plant_coef)
        outputs, _, k = plant_jacobian.shape
        C = np.zeros((outputs, k + model.order, coef.shape[1]))
        S = np.zeros((outputs, k + model.order, k + model.order))
        C[:, :k, : self._columns], S[:, :k, :k] = self.plant.own_second(plant_coef, self._adjoint(residual))
        for o in range(outputs):
            residual_leads = leads(residual[o], 1, model.order)
            C[o, k:, : self._columns] = residual_leads @ self._plant_bases[o]
            C[o, k:, -1] -= residual_leads @ model.y[o]
            S[o, k:, :k] = residual_leads @ plant_jacobian[o]
        S[:, :k, k:] = S[:, k:, :k].mT
        return C, S

    def _adjoint(self, residual: Array) -> Array:
        """Dᵀr, which is r filtered backward."""
        return np.array([np.convolve(r, d[::-1])[len(d) - 1 :] for r, d in zip(residual, self.d, strict=True)])
