"""The certificate of a penalised fit, and the test of its rank.

With balanced factors the cost is F(W) = f(W) + α‖W‖*, where f is a convex loss that is not negative. Let G = ∇f(W),
which is A·(r)₁. For the minimum W° over all ranks, f(W°) ≥ f(W) + ⟨G, W° − W⟩, and α‖W°‖* ≤ F(W). So

    F(W) − F(W°) ≤ ⟨G, W⟩ + α‖W‖* + max(‖G‖₂/α − 1, 0) F(W).

At a stationary point the first two terms cancel, and the last is zero if the spectral norm ‖G‖₂ is at most α.
"""

import numpy as np
from scipy.sparse import csr_array

from .._core.linalg import norm
from ..bilinear.certificate.proof import Certificate, is_exact_fit
from ..bilinear.forms import penalised
from ..bilinear.problem import Problem
from ..optimize.loop import Controls
from ..separable.inference.serial import autocorrelation
from ..tensors.coupled import diagonal_blocks
from ..tensors.results import Matrix
from .fitting import Fit

# The bound is of first order in the solver's last error, so it closes less far than that of `solve`.
_GAP = 1e-5
# In white noise, the best further factor of an a × b matrix takes (√a + √b)² variances off the deviance. With this
# added to that root, it does better about once in 500 times.
_BEYOND_CHANCE = 1.0
# A further factor is refined in a few iterations, if each takes no more than this many flops.
_FEW_ITERATIONS = Controls(tol=1e-2, max_iter=3)
_QUICK_FLOPS = 1e8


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
    slope = sum(
        float(np.sum(X.T * (G @ Y.T))) for G, (X, Y) in zip(blocks, penalised.by_model(problem, point), strict=True)
    )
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


def higher_rank_is_better(fit: Fit, problem: Problem) -> bool:
    """Whether one more factor lowers the cost of the working `problem` by more than noise would let it."""
    point, alpha, rank = fit.minimum.point, fit.choice.alpha, fit.choice.rank
    path = fit.path
    (_, m, n), models = path.problem.tensor.shape, problem.tensor.models
    residual = problem.weigh(problem.predict(point) - problem.b)
    freedom = problem.samples - problem.unknowns(rank)
    is_full = penalised.factor_counts(problem, point) == rank
    if rank == min(m, n) or not is_full.any() or freedom <= 0 or not fit.minimum.converged or fit.minimum.is_unbounded:
        return False
    # Class weights say nothing of the noise, so the cost then has no known scale.
    if fit.has_class_weights or is_exact_fit(norm(residual) ** 2 / 2, problem):
        return False
    grown = penalised.add_factors(problem, alpha, point, is_full)
    if grown is None:
        return False
    grown = grown._replace(coef=grown.coef + problem.regress(problem.b - problem.predict(grown)))
    left = problem.weigh(problem.predict(grown) - problem.b)
    change = left - residual
    # The noise that counts is that of the samples which the new factor moves.
    where_moved = norm(left * (change / (norm(change) or 1.0))) ** 2 * len(left) / freedom
    variance = path.dispersion(max(norm(residual) ** 2 / freedom, where_moved))
    correlation = max(autocorrelation(problem.by_sample(residual)), 0) if fit.may_be_series else 0.0
    by_chance = (models**0.5 * ((m - rank) ** 0.5 + (n - rank) ** 0.5) + _BEYOND_CHANCE) ** 2
    needed = penalised.cost(problem, alpha, point) - by_chance * variance * (1 + correlation) / (1 - correlation) / 2
    if (
        penalised.cost(problem, alpha, grown) >= needed > 0
        and len(residual) * problem.unknowns(rank + 1) ** 2 < _QUICK_FLOPS
    ):
        grown = penalised.descend(problem, alpha, grown, _FEW_ITERATIONS).point
    return penalised.cost(problem, alpha, grown) < needed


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
