"""Starts and restarts for a batch. A problem is run again until its minimum is proven, or no new one is expected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import safe_divisor
from ...optimize.restarts import SAME_MINIMUM, no_new_minimum_expected
from ..search.starts import leading_vector
from .batch import Tensors
from .kernels import Minima, Work, descend_each

# Restarts come in rounds.
_STARTS_IN_A_ROUND = 16
_MOST_ROUNDS = 12
_LEAST_AMONG_SEVERAL = 64
# The singular vectors that are tried before any random start.
_SINGULAR_VECTORS = 5


class Solutions(NamedTuple):
    """In the caller's coordinates, with a row or an entry for each problem."""

    theta: Array
    coef: Array
    cost: Array
    converged: Array


def search_each(tensors: Tensors, B: Array, max_iter: int) -> Solutions:
    """The best minimum found for each row of `B`."""
    _, q, p, _ = tensors.whitened.shape
    remainders = np.zeros(len(B))
    if tensors.Q is not None:
        whole, B = B, B @ tensors.Q
        outside = whole - B @ tensors.Q.T
        remainders = np.vecdot(outside, outside) / 2
    sizes = safe_divisor(np.sqrt(np.vecdot(B, B)))
    B = B / sizes[:, None]

    best = Minima.none_yet(len(B), q, p)
    work = Work.for_tensors(tensors.whitened, tensors.gram)

    def run(problems: Array, starts: Array) -> Array:
        costs = np.full(starts.shape[:2], np.inf)
        descend_each(
            tensors.whitened, tensors.gram, B, problems, np.ascontiguousarray(starts), max_iter, work, best, costs
        )
        return costs

    correlations = _correlations(tensors, B)
    likeliest = correlations if tensors.to_any_rank is None else (B @ tensors.to_any_rank).reshape(-1, q, p)
    costs = run(np.arange(len(B)), leading_vector(likeliest)[:, None])
    unsettled = np.flatnonzero(~best.proven)
    costs = costs[unsettled]
    for random in _random_directions(q):
        if not len(unsettled):
            break
        is_first = costs.shape[1] == 1
        costs = np.hstack([costs, run(unsettled, _restarts(correlations[unsettled], random, is_first=is_first))])
        goes_on = ~best.proven[unsettled] & [not _has_tried_enough(cost) for cost in costs.tolist()]
        unsettled, costs = unsettled[goes_on], costs[goes_on]

    theta = (tensors.to_theta @ best.theta[:, :, None])[:, :, 0]
    coef = (tensors.to_coef @ best.coef[:, :, None])[:, :, 0] * sizes[:, None]
    return Solutions(theta, coef, best.cost * sizes**2 + remainders, best.converged)


def _has_tried_enough(costs: list[float]) -> bool:
    """The rule of `solve`, but one that has met several minima gets more starts, for they are cheap here."""
    has_several_minima = max(costs) > min(costs) * (1 + SAME_MINIMUM)
    return no_new_minimum_expected(costs) and not (has_several_minima and len(costs) < _LEAST_AMONG_SEVERAL)


def _correlations(tensors: Tensors, B: Array) -> Array:
    """A·(b)₁ for each problem, whitened."""
    count, q, p, rows = tensors.whitened.shape
    cells = tensors.whitened.reshape(count, q * p, rows)
    return (B @ cells[0].T if count == 1 else cells @ B[:, :, None]).reshape(len(B), q, p)


def _random_directions(q: int) -> Iterator[Array]:
    """Those of each round. All problems get the same, so that none depends on its place among the others."""
    rng = np.random.default_rng(0)
    return (rng.standard_normal((_STARTS_IN_A_ROUND, q)) for _ in range(_MOST_ROUNDS))


def _restarts(correlations: Array, random: Array, *, is_first: bool) -> Array:
    """As in `starts`: the leading singular vectors, and then mixtures of them in turn with random directions."""
    vectors = np.linalg.svd(correlations, full_matrices=False).U.mT[:, :_SINGULAR_VECTORS]
    count, leading, _ = vectors.shape
    starts = np.tile(random, (count, 1, 1))
    starts[:, 1::2] = random[1::2, :leading] @ vectors
    if is_first:
        starts[:, :leading] = vectors
    return starts
