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
from scipy.linalg import convolution_matrix

from ..._core import Array
from ..._core.linalg import column_norms, norm, safe_divisor
from ...separable import huber
from ...separable.linearization import Linearization, stacked
from ...separable.statistics import InverseGram
from ..blocks.disturbance import Autoregression
from ..blocks.signals import DIFFERENCE
from ..model.training import Spread
from .inner_signals import FittedCurve
from .plant import Plant
from .problem import Estimate, EstimateOf

# A direction in θ is free if it changes the scaled residual by less than this. The derivatives come from
# recursions, whose rounding is well above that of one operation.
_RANK_TOLERANCE = 1e-9
# A quantity is determined if the free directions hold less than this share of its gradient.
_FREE_SHARE = 1e-4


class GainFrequencies(NamedTuple):
    """The noise at the frequencies that move a gain.

    `freedom` is its number of degrees of freedom, by Satterthwaite's formula, and `absorbed` the share of it that the
    fit has taken out of the residual.
    """

    freedom: float
    absorbed: float


class ParameterUncertainty:
    """Of an estimate, on the standardised outputs. An output's parameters are θ followed by its free coefficients."""

    def __init__(self, estimate: EstimateOf[Plant]) -> None:
        self.estimate = estimate
        objective = estimate.problem.objective
        expansion = objective.adapter.expand(estimate.theta, None)
        point = None
        if expansion is not None:
            point = objective.weighted(estimate.theta, estimate.coef, expansion, objective.weights)
        assert point is not None, "the estimate has been evaluated before"
        self._point = point
        self._lin = lin = Linearization(point, 0.0, mixed=False)
        self._reduced = InverseGram.of(stacked(lin.projected), _RANK_TOLERANCE, lin.chart.sizes(lin.norms))

        rank = self._reduced.rank
        self._noise = [self._coordinate_covariance(o) for o in range(estimate.plant.outputs)]
        shared = np.sum([block[:rank, :rank] for block in self._noise], axis=0)
        for block in self._noise:
            block[:rank, :rank] = shared

    def of_curve(self, i: int, curve: FittedCurve) -> Spread:
        """Of its parameters and its constant."""
        return self.spread(0, self.gradients(self.estimate.plant.curve_slots[i], curve.jacobian))

    def gradients(self, slot: slice, jacobian: Array) -> Array:
        """Of quantities that depend only on the parameters in `slot`, with this Jacobian."""
        gradients = self._no_gradients(len(jacobian))
        gradients[:, slot] = jacobian
        return gradients

    def _no_gradients(self, count: int) -> Array:
        return np.zeros((count, len(self.estimate.theta) + self.estimate.plant.coef_size))

    def spread(self, o: int, gradients: Array) -> Spread:
        """Of quantities whose gradients in output o's parameters are the rows of `gradients`."""
        in_noise = self._in_noise(o, gradients)
        return Spread(in_noise @ self._noise[o] @ in_noise.T, self._are_determined(o, gradients))

    def _split(self, o: int, gradients: Array) -> tuple[Array, Array, Array]:
        """The gradients in c; in a step of θ with c held; and what c takes off the last by following that step."""
        in_theta, in_coef = np.split(gradients, [len(self.estimate.theta)], axis=1)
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
        residual = huber.influence(self._point.residual[o, problem.counted[o]], problem.threshold)
        noise = Autoregression.fit(residual, len(residual) - round(norm(directions) ** 2))
        return noise.covariance(directions)


class Uncertainty(ParameterUncertainty):
    """Of a Hammerstein model, with its filters and gains."""

    estimate: Estimate

    def of_filter(self, o: int, i: int, b_scale: float, extra_gain_variance: float) -> Spread:
        """Of b times `b_scale`, followed by f[1:]. The extra variance of the gain goes to every b alike."""
        in_b, in_f = self._filter_gradients(o, i)
        if (o, i) in self.estimate.structure.integrators:
            in_f = convolution_matrix(DIFFERENCE, len(in_f) + 1)[1:, 1:] @ in_f
        spread = self.spread(o, np.vstack([b_scale * in_b, in_f]))
        nb = len(in_b)
        b_per_gain = b_scale * self.estimate.settling_denominators[o][i].f.sum() / nb
        spread.covariance[:nb, :nb] += extra_gain_variance * b_per_gain**2
        return spread

    def of_gain(self, o: int, i: int) -> Spread:
        """Of B(1)/F(1), where F lacks its integrator, followed by F(1). Only the first need be determined."""
        gradients = self._gain_gradients(o, i)
        return Spread(self.spread(o, gradients).covariance, self.spread(o, gradients[:1]).determined)

    def balance_variance(self, o: int, i: int) -> float:
        """Of the inner signal at which a path's integrator rests, which is −ramp/slope."""
        estimate = self.estimate
        slope = estimate.coef[o, estimate.plant.numerator_slots[i]].sum() / estimate.settling_denominators[o][i].f.sum()
        gradient = estimate.plant_coef[o, -1] / slope**2 * self._gain_gradients(o, i)[:1]
        gradient[0, -1] -= 1 / slope
        return float(self.spread(o, gradient).covariance[0, 0])

    def gain_frequencies(self, o: int, i: int) -> GainFrequencies:
        directions = self._noise_directions(o)
        influence = directions @ self._in_noise(o, self._gain_gradients(o, i)[:1])[0]
        power = np.abs(np.fft.rfft(influence)) ** 2
        if not power.any():
            return GainFrequencies(np.inf, 0.0)
        weights = power / power.sum()
        leverage = np.sum(np.abs(np.fft.rfft(directions, axis=0)) ** 2, axis=1) / len(directions)
        return GainFrequencies(float(2 / (weights @ weights)), float(weights @ leverage))

    def _gain_gradients(self, o: int, i: int) -> Array:
        in_b, in_f = self._filter_gradients(o, i)
        f_at_1 = self.estimate.settling_denominators[o][i].f.sum()
        gain = self.estimate.coef[o, self.estimate.plant.numerator_slots[i]].sum() / f_at_1
        in_gain = (in_b.sum(axis=0) - gain * in_f.sum(axis=0)) / f_at_1
        return np.vstack([in_gain, in_f.sum(axis=0)])

    def _filter_gradients(self, o: int, i: int) -> tuple[Array, Array]:
        plant = self.estimate.plant
        in_b = self._no_gradients(plant.orders[i].nb)
        in_b[:, len(self.estimate.theta) :][:, plant.numerator_slots[i]] = np.eye(len(in_b))
        jacobian = self.estimate.settling_denominators[o][i].jacobian
        in_f = self._no_gradients(len(jacobian))
        in_f[:, plant.pole_slots[o][i]] = jacobian
        return in_b, in_f


def _for_output(matrix: Array, o: int) -> Array:
    """From a stack with a matrix for each output, or from one matrix for all."""
    return matrix if matrix.ndim == 2 else matrix[o]
