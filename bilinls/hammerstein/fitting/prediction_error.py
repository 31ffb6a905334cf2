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
from ..._core.linalg import block_diagonal, safe_divisor
from ...separable.adapter import Adapter, Chart, Expansion
from ...separable.projection import matvec
from ..blocks.signals import lags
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
        coefficients = theta[self.plant.theta_size :].reshape(len(self.y), self.order)
        return np.column_stack([np.ones(len(self.y)), coefficients])

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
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


class _Expansion(Expansion):
    def __init__(self, model: PredictionError, theta: Array) -> None:
        self.model = model
        self.plant = model.plant.expand(theta[: model.plant.theta_size], None)
        self.d = model.noise_polynomials(theta)
        outputs, rows = model.y.shape
        columns = self.plant.basis.shape[-1]  # with the plant's own pinned column, if it has one
        self._plant_basis = np.broadcast_to(self.plant.basis, (outputs, rows, columns))
        basis = np.zeros((outputs, model.plant.coef_size + 1, rows)).mT
        for o, (d, y) in enumerate(zip(self.d, model.y, strict=True)):
            basis[o, :, :columns] = _filter_columns(d, self._plant_basis[o])
            basis[o, :, -1] += y - np.convolve(y, d)[:rows]
        self.basis = basis if outputs > 1 else basis[0]

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        size = self.model.plant.theta_size
        outputs, rows = self.model.y.shape
        plant_coef = coef[:, : self._plant_basis.shape[2]]
        adjoint = None if residual is None else self._adjoint(residual)
        plant_jacobian, plant_mixed = self.plant.contract(plant_coef, adjoint)
        error = matvec(self.plant.basis, plant_coef) - self.model.y

        jacobian = np.zeros((outputs, size + outputs * self.model.order, rows)).mT
        for o in range(outputs):
            jacobian[o, :, :size] = _filter_columns(self.d[o], plant_jacobian[o])
            jacobian[o, :, self._noise_slot(o)] = lags(error[o], 1, self.model.order)
        if residual is None:
            return jacobian, None
        C = np.zeros((outputs, jacobian.shape[2], coef.shape[1]))
        C[:, :size, :-1] = plant_mixed
        for o in range(outputs):
            leads = self._leads(residual[o])
            C[o, self._noise_slot(o), :-1] = leads @ self._plant_basis[o]
            C[o, self._noise_slot(o), -1] = -leads @ self.model.y[o]
        return jacobian, C

    def second(self, coef: Array, residual: Array) -> Array:
        size = self.model.plant.theta_size
        plant_coef = coef[:, : self._plant_basis.shape[2]]
        plant_jacobian, _ = self.plant.contract(plant_coef, None)
        S = np.zeros((size + len(coef) * self.model.order,) * 2)
        S[:size, :size] = self.plant.second(plant_coef, self._adjoint(residual))
        for o in range(len(coef)):
            noise_and_plant = self._leads(residual[o]) @ plant_jacobian[o]
            S[self._noise_slot(o), :size] = noise_and_plant
            S[:size, self._noise_slot(o)] = noise_and_plant.T
        return S

    def _noise_slot(self, o: int) -> slice:
        start = self.model.plant.theta_size + o * self.model.order
        return slice(start, start + self.model.order)

    def _adjoint(self, residual: Array) -> Array:
        """Dᵀr, which is r filtered backward."""
        return np.array([np.convolve(r, d[::-1])[len(d) - 1 :] for r, d in zip(residual, self.d, strict=True)])

    def _leads(self, r: Array) -> Array:
        """Row j − 1, times a signal z, is rᵀ(q^(−j) z)."""
        return np.ascontiguousarray(lags(r[::-1], 1, self.model.order)[::-1].T)
