"""The covariance of an identified model's parts, allowing for coloured noise.

To first order the estimate moves with the residual's noise v by δθ = −V⁻¹Jᵀv and δc = −Φ⁺(v + Bδθ), where J is
Kaufman's Jacobian and V = JᵀJ. So every parameter is a linear function of v's coordinates in two orthonormal bases: of
the range of J, which the outputs share, and of the range of each output's Φ. The covariance of those coordinates
comes from an autoregression for each output's residual, which catches the colour that a noise model has left or that
there was none for. Outputs are taken as independent.

A quantity is undetermined if it changes along a direction in which the residual does not.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import column_norms, norm, safe_divisor
from ...separable.core.linearization import Linearization, stacked
from ...separable.core.objective import Point
from ...separable.inference.statistics import InverseGram
from ...separable.losses import huber
from ..composition.block import Spread
from ..composition.program import Site
from ..model.disturbance import Autoregression
from .adapter import RECURSION_TOLERANCE, PlantAdapter
from .estimate import Estimate
from .kernels import COEF_END

# A quantity is determined if the free directions hold less than this share of its gradient.
_FREE_SHARE = 1e-4


class NoiseFrequencies(NamedTuple):
    """The noise at the frequencies that move some quantity.

    `freedom` is its number of degrees of freedom, by Satterthwaite's formula, and `absorbed` the share of it that the
    fit has taken out of the residual.
    """

    freedom: float
    absorbed: float


class Propagation:
    """How the noise moves an estimate. A gradient has an entry for each of its values."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate
        layout, apart = estimate.problem.layout, estimate.values.copy()
        for site, block in layout.blocks.items():
            apart[layout.slots[site]] = block.apart(apart[layout.slots[site]])
        self._adapter, point = _point_at(estimate, apart)
        self._point = point
        is_moved = not np.array_equal(apart, estimate.values)
        self._residual = _point_at(estimate, estimate.values)[1].residual if is_moved else point.residual
        self._lin = lin = Linearization(point, 0.0, mixed=False)
        self._reduced = InverseGram.of(stacked(lin.projected), RECURSION_TOLERANCE, lin.chart.sizes(lin.norms))

        rank = self._reduced.rank
        self._noise = [self._coordinate_covariance(o) for o in range(estimate.problem.outputs)]
        shared = np.sum([covariance[:rank, :rank] for covariance in self._noise], axis=0)
        for covariance in self._noise:
            covariance[:rank, :rank] = shared

    def gradients(self, site: Site, jacobian: Array) -> Array:
        """Of quantities that depend only on the values of one block, with this Jacobian."""
        gradients = np.zeros((len(jacobian), len(self.estimate.values)))
        gradients[:, self.estimate.problem.layout.slots[site]] = jacobian
        return gradients

    def frequencies(self, o: int, gradient: Array) -> NoiseFrequencies:
        directions = self._noise_directions(o)
        power = np.abs(np.fft.rfft(directions @ self._in_noise(o, gradient[None])[0])) ** 2
        if not power.any():
            return NoiseFrequencies(np.inf, 0.0)
        weights = power / power.sum()
        leverage = np.sum(np.abs(np.fft.rfft(directions, axis=0)) ** 2, axis=1) / len(directions)
        return NoiseFrequencies(float(2 / (weights @ weights)), float(weights @ leverage))

    def spread(self, o: int, gradients: Array) -> Spread:
        """Of quantities of output o whose gradients are the rows of `gradients`."""
        in_noise = self._in_noise(o, gradients)
        return Spread(in_noise @ self._noise[o] @ in_noise.T, self._are_determined(o, gradients))

    def with_freedom(self, o: int, change: Array, gradients: Array) -> Spread:
        """What these quantities' errors would gain if the fit were also free to add a multiple of `change` to output o.

        That multiple comes first. It is taken at its mean square, for the data may show that it is not zero.
        """
        problem = self.estimate.problem
        whitened = np.convolve(change, self.estimate.noise_polynomial(o))[: len(change)] / problem.data.scale[o]
        whitened, residual = whitened[problem.counted[o]], self._residual[o, problem.counted[o]]
        directions = self._noise_directions(o)
        imitated = whitened @ directions
        left = whitened - directions @ imitated
        if not left @ left > _FREE_SHARE**2 * (whitened @ whitened):
            return Spread(np.zeros((1 + len(gradients),) * 2), determined=False)
        estimator = left / (left @ left)
        variance = Autoregression.fit(residual).covariance(estimator[:, None]).item() + (estimator @ residual) ** 2
        effect = np.append(1.0, -self._in_noise(o, gradients) @ imitated)
        return Spread(variance * np.outer(effect, effect), determined=True)

    def _split(self, o: int, gradients: Array) -> tuple[Array, Array, Array]:
        """The gradients in c; in a step of θ with c held; and what c takes off the last by following that step."""
        rows = self._adapter.rows
        count = rows.ends[o, COEF_END]
        in_theta, in_coef = gradients[:, rows.theta], np.zeros((len(gradients), self._adapter.coef_size))
        in_coef[:, :count] = gradients[:, rows.values[o, :count]]
        inverse = _for_output(self._point.projection.inverse, o)
        return in_coef, self._lin.chart.pull(in_theta), in_coef @ inverse @ self._lin.Z[o]

    def _in_noise(self, o: int, gradients: Array) -> Array:
        """The gradients in the noise's coordinates."""
        in_coef, direct, through_coef = self._split(o, gradients)
        inverse = _for_output(self._point.projection.inverse, o)
        return np.hstack([(direct - through_coef) @ self._reduced.root, in_coef @ inverse])

    def _are_determined(self, o: int, gradients: Array) -> bool:
        in_coef, direct, through_coef = self._split(o, gradients)
        in_step = direct - through_coef
        projection = self._point.projection
        basis = _for_output(self._point.basis, o)
        sizes = safe_divisor(column_norms(basis))
        resolution = _for_output(projection.inverse, o) @ (_for_output(projection.Q, o).T @ basis)
        along_free_coef = (in_coef - in_coef @ resolution) / sizes
        along_free_theta = in_step - in_step @ self._reduced.root @ self._reduced.R
        free = np.linalg.norm(np.hstack([along_free_coef, along_free_theta]), axis=1)
        whole = np.linalg.norm(np.hstack([in_coef / sizes, direct, through_coef]), axis=1)
        return bool((free <= _FREE_SHARE * whole).all())

    def _noise_directions(self, o: int) -> Array:
        """Bases of the range of J and then of that of output o's Φ, on the rows that count. Gaps are closed up."""
        directions = np.hstack([self._lin.projected[o] @ self._reduced.root, _for_output(self._point.projection.Q, o)])
        return directions[self.estimate.problem.counted[o]]

    def _coordinate_covariance(self, o: int) -> Array:
        problem = self.estimate.problem
        directions = self._noise_directions(o)
        residual = huber.influence(self._residual[o, problem.counted[o]], problem.threshold)
        noise = Autoregression.fit(residual, len(residual) - round(norm(directions) ** 2))
        return noise.covariance(directions)


def _point_at(estimate: Estimate, values: Array) -> tuple[PlantAdapter, Point]:
    adapter = PlantAdapter(estimate.problem, values, fixed_gauge=True)
    objective = adapter.objective
    coef = objective.whole(np.zeros((estimate.problem.outputs, adapter.coef_size)))
    point = objective.weighted(adapter.theta, coef, adapter.expand(adapter.theta, None), objective.weights)
    assert point is not None, "the estimate has been evaluated before"
    return adapter, point


def _for_output(matrix: Array, o: int) -> Array:
    """From a stack with a matrix for each output, or from one matrix for all."""
    return matrix if matrix.ndim == 2 else matrix[o]
