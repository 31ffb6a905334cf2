"""The covariance of an identified model's parts, allowing for coloured noise.

To first order the estimate moves with the noise v by δθ = −V⁻¹Jᵀv and δc = −Φ⁺(v + Bδθ), where J is Kaufman's
Jacobian and V = JᵀJ. So every parameter is a linear function of v's coordinates in two orthonormal bases: of
the range of J, which the outputs share, and of the range of each output's Φ. The covariance of those coordinates
comes from an autoregression for each output's noise. Outputs are taken as independent.
"""

import numpy as np

from ..._core import Array
from ..._core.linalg import norm
from ...separable import huber
from ...separable.linearization import Linearization, stacked
from ...separable.objective import Point, has_weight
from ...separable.statistics import InverseGram
from ..blocks.disturbance import Autoregression
from ..model.training import Covariances
from .inner_signals import FittedCurve
from .structure import Estimate

# A direction in θ is undetermined if it changes the scaled residual by less than this. The derivatives come
# from recursions, whose rounding is well above that of one operation.
_RANK_TOLERANCE = 1e-9
# A coefficient is determined if the pseudo-inverse of Φ gives back this share of it.
_RESOLVED = 1 - 1e-4


def covariances(estimate: Estimate, curves: list[FittedCurve], scale: Array) -> Covariances:
    """In the caller's units. `scale` is each output's standard deviation."""
    _, model, objective = estimate.problem
    point = objective.weighted(estimate.theta, estimate.coef, model.expand(estimate.theta, None), objective.weights)
    assert point is not None, "the estimate has been evaluated before"
    lin = Linearization(point, 0.0, mixed=False)
    reduced = InverseGram.of(stacked(lin.projected), _RANK_TOLERANCE, lin.chart.sizes(lin.norms))
    rank = reduced.rank

    noise = [_coordinate_covariance(point, o, lin.projected[o] @ reduced.root) for o in range(model.outputs)]
    shared_noise = np.sum([block[:rank, :rank] for block in noise], axis=0)
    theta_in_noise = lin.chart.N @ reduced.root
    theta_undetermined = np.abs(lin.chart.N) @ reduced.undetermined > 0

    result = Covariances([], [], [])
    for curve, slot in zip(curves, model.curve_slots, strict=True):
        result.curves.append(_propagate(curve.jacobian @ theta_in_noise[slot], shared_noise))
    for o, own_noise in enumerate(noise):
        own_noise[:rank, :rank] = shared_noise
        inverse = _for_output(point.projection.inverse, o)
        coef_in_noise = np.hstack([-inverse @ lin.Z[o] @ reduced.root, inverse])
        resolution = np.einsum("ij,ji->i", inverse, _for_output(point.projection.Q, o).T @ _for_output(point.basis, o))
        result.filters.append([])
        result.determined.append([])
        for i, curve in enumerate(curves):
            numerator, poles = model.numerator_slots[i], model.pole_slots[o][i]
            b_in_noise = coef_in_noise[numerator] * scale[o] / curve.gain
            f_in_noise = np.zeros((model.orders[i].nf, len(own_noise)))
            f_in_noise[:, :rank] = model.denominator(estimate.theta, o, i).jacobian @ theta_in_noise[poles]
            result.filters[o].append(_propagate(np.vstack([b_in_noise, f_in_noise]), own_noise))
            determined = (resolution[numerator] > _RESOLVED).all() and not theta_undetermined[poles].any()
            result.determined[o].append(bool(determined))
    return result


def _coordinate_covariance(point: Point, o: int, shared_basis: Array) -> Array:
    """Of output o's noise, along `shared_basis` and then along the range of its Φ."""
    objective = point.objective
    Q = _for_output(point.projection.Q, o)
    measured = has_weight(objective.weights, point.residual.shape)[o]
    residual = np.zeros(len(measured))
    residual[measured] = huber.influence(point.residual[o, measured], objective.threshold)
    parameters = round(norm(Q) ** 2) + shared_basis.shape[1] // len(point.residual)
    noise = Autoregression.fit(residual, int(measured.sum() - parameters))
    return noise.covariance(np.hstack([shared_basis, Q]))


def _for_output(matrix: Array, o: int) -> Array:
    """From a stack with a matrix for each output, or from one matrix for all."""
    return matrix if matrix.ndim == 2 else matrix[o]


def _propagate(jacobian: Array, covariance: Array) -> Array:
    return jacobian @ covariance @ jacobian.T
