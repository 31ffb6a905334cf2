"""The covariance of an identified model's parts, allowing for coloured noise.

To first order the estimate moves with the noise e by δθ = −V⁻¹Jᵀe and δc = −Φ⁺(e + Bδθ), where J is
Kaufman's Jacobian. Each output's noise is modelled as an autoregression, and outputs as independent.
"""

from typing import NamedTuple

import numpy as np

from .._core import Array
from .._core.linalg import norm
from ..separable import huber
from ..separable.linearization import Linearization, stacked
from ..separable.objective import has_weight
from ..separable.statistics import InverseGram
from . import stable
from .noise import Noise
from .statics import Expanded, Finished
from .structure import Estimate


class Spread(NamedTuple):
    """Covariances: of each curve's parameters and constant, and of each filter's b and f[1:].

    `determined` says, for each filter, whether the data fix its coefficients at all.
    """

    curves: list[Array]
    filters: list[list[Array]]
    determined: list[list[bool]]


def spread(estimate: Estimate, finished: list[Finished], scale: Array) -> Spread:
    objective, model = estimate.objective, estimate.model
    expansion = model.expand(estimate.theta, None)
    point = objective.weighted(estimate.theta, estimate.coef, expansion, objective.weights)
    assert point is not None, "the estimate has been evaluated before"
    lin, (outputs, rows) = Linearization(point, 0.0, mixed=False), point.residual.shape
    reduced = InverseGram.of(stacked(lin.projected), 1e-9, lin.chart.sizes(lin.norms))
    Q, inverse = (np.broadcast_to(M, (outputs, *M.shape[-2:])) for M in (point.projection.Q, point.projection.inverse))
    counted = has_weight(objective.weights, (outputs, rows))

    # For each output, the covariance of the noise's coordinates along J's range and along Φ's.
    k, blocks = reduced.rank, []
    for o in range(outputs):
        residual = np.zeros(rows)
        residual[counted[o]] = huber.influence(point.residual[o, counted[o]], objective.threshold)
        noise = Noise.of(residual, int(counted[o].sum() - round(norm(Q[o]) ** 2) - k // outputs))
        blocks.append(noise.covariance(np.hstack([lin.projected[o] @ reduced.root, Q[o]])))
    shared = np.sum([block[:k, :k] for block in blocks], axis=0)
    theta = lin.chart.N @ reduced.root
    lost = np.abs(lin.chart.N) @ reduced.undetermined > 0

    curves = []
    for static, done, place in zip(model.statics, finished, model.shapes, strict=True):
        weights = done.tangent @ theta[place]
        # The level of a curve is a convention, so the band is for its shape about its mean.
        level = -static.centre @ weights if isinstance(static, Expanded) else np.zeros(k)
        curves.append(_sandwich(np.vstack([weights, level]), shared))

    filters, determined = [], []
    for o, block in enumerate(blocks):
        block[:k, :k] = shared
        coef = np.hstack([-inverse[o] @ lin.Z[o] @ reduced.root, inverse[o]])
        basis = point.basis if point.basis.ndim == 2 else point.basis[o]
        resolved = np.einsum("ij,ji->i", inverse[o], Q[o].T @ basis) > 1 - 1e-4
        found, fixed = [], []
        for taps, poles, done in zip(model.taps, model.poles[o], finished, strict=True):
            chain = stable.denominator(estimate.theta[poles], model.radius)[1]
            f = np.pad(chain @ theta[poles], ((0, 0), (0, coef.shape[1] - k)))
            found.append(_sandwich(np.vstack([coef[taps] * scale[o] / done.gain, f]), block))
            fixed.append(bool(resolved[taps].all() and not lost[poles].any()))
        filters.append(found)
        determined.append(fixed)
    return Spread(curves, filters, determined)


def _sandwich(M: Array, covariance: Array) -> Array:
    return M @ covariance @ M.T
