"""The certificate of a penalised fit.

With balanced factors the cost is F(W) = f(W) + α‖W‖*, where f is a convex loss that is not negative. Let G = ∇f(W),
which is A·(r)₁. For the minimum W° over all ranks, f(W°) ≥ f(W) + ⟨G, W° − W⟩, and α‖W°‖* ≤ F(W). So

    F(W) − F(W°) ≤ ⟨G, W⟩ + α‖W‖* + max(‖G‖₂/α − 1, 0) F(W).

At a stationary point the first two terms cancel, and the last is zero if the spectral norm ‖G‖₂ is at most α.
"""

import numpy as np
from scipy.sparse import csr_array

from .._core.linalg import norm
from ..bilinear.certificate import Certificate
from ..bilinear.penalised import by_model
from ..bilinear.problem import Problem
from ..tensors.coupled import diagonal_blocks
from ..tensors.results import Matrix
from .fitting import Fit

# The bound is of first order in the solver's last error, so it closes less far than that of `solve`.
_GAP = 1e-5


def certify(fit: Fit, problem: Problem) -> Certificate:
    """`problem` is the working problem at the fit, whose gradient is the loss's."""
    point, alpha = fit.minimum.point, fit.choice.alpha
    weights = fit.path.problem.w
    deviances = fit.path.deviances(point)
    loss = float(deviances.sum() if weights is None else weights[weights > 0] ** 2 @ deviances[weights > 0]) / 2
    residual = problem.predict(point) - problem.b
    left_to_covariates = norm(problem.weigh(residual) - problem.project(residual)) ** 2 / 2
    is_full_rank = fit.choice.rank == min(fit.path.problem.tensor.shape[1:])
    if alpha == 0:
        if fit.minimum.converged and not fit.minimum.is_unbounded and is_full_rank:
            return Certificate(True, loss * (1 - _GAP), "proven global: at full rank the problem is convex")
        return Certificate(
            False, 0.0, "not proven: with no penalty the test needs rank 1 and squared loss, or full rank"
        )

    blocks = diagonal_blocks(problem.gradient(residual), problem.tensor.models)
    penalty = alpha / 2 * (norm(point.x) ** 2 + norm(point.y) ** 2)
    slope = sum(float(np.sum(X.T * (G @ Y.T))) for G, (X, Y) in zip(blocks, by_model(problem, point), strict=True))
    ratio = max(map(_spectral_norm, blocks)) / alpha
    cost = loss + penalty
    gap = abs(slope + penalty) + max(ratio - 1, 0) * cost + left_to_covariates
    bound = max(cost - gap, 0.0)
    if gap <= _GAP * cost:
        return Certificate(
            True, bound, "proven global over all ranks: the gradient's spectral norm is within the penalty"
        )
    if ratio > 1 + _GAP**0.5 and not is_full_rank:
        reason = f"the gradient's spectral norm is {ratio:.3g} times the penalty, so a higher rank may do better"
    else:
        reason = f"the point is not stationary enough, and may be {gap:.2g} above the minimum"
    return Certificate(False, bound, f"not proven: {reason}")


def _spectral_norm(G: Matrix) -> float:
    if isinstance(G, np.ndarray):
        return float(np.linalg.norm(G, 2))
    cells = csr_array(G)
    frobenius = norm(cells.data)
    if min(G.shape) == 1 or not frobenius:
        return frobenius
    from scipy.sparse.linalg import svds

    start = np.cos(np.arange(min(G.shape)))
    return frobenius * float(svds(cells / frobenius, 1, v0=start, return_singular_vectors=False)[0])
