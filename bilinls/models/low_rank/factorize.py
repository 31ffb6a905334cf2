"""`factorize`: the low-rank approximation of a matrix with missing entries. `wiberg` has the mathematics."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from ..._core import Array, checks, memory
from ..._core.errors import InputError, warn
from ..._core.linalg import product_svd
from ..._core.report import format_brief, format_table
from ...optimize.loop import Callback, Controls, Outcome
from ...optimize.restarts import best_of, count_at_best, no_new_minimum_expected
from ...optimize.result import Result, describe_stop, result_fields, solving
from ...separable.core.objective import Objective, Point
from .wiberg import SOLVER, LowRank, starts

# Missing entries make local minima. Under restarts="auto", the least cost is trusted once this many starts reach it.
_AGREEING_STARTS = 3
# This bounds the time where the starts never agree.
_MAX_STARTS = 30
# Where starts end in several minima, three can agree on a wrong one. So more are run, within this many starts and
# flops.
_MOST_CHEAP_STARTS = 100
_CHEAP_FLOPS = 2e10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Factorization(Result):
    """M ≈ left @ right.T. The factors have orthogonal columns of equal, falling length, and fixed signs.

    Attributes
    ----------
    left, right : ndarray, shapes (m, rank) and (n, rank)
    rms : float
        Of the residual over the observed entries.
    cost, converged, status, message, n_iter, n_starts, history, method
        As in `BilinearFit`.
    """

    left: Array
    right: Array
    rms: float

    def summary(self) -> str:
        """A report on the fit."""
        rows = [
            ("status", describe_stop(self)),
            ("RMS", f"{self.rms:.9g} (training, over the observed entries)"),
            ("singular values", format_brief(np.sum(self.left**2, axis=0))),
        ]
        return f"Factorization of rank {self.left.shape[1]}, {len(self.left)} × {len(self.right)}\n{format_table(rows)}"

    def __repr__(self) -> str:
        shape = len(self.left), len(self.right)
        return (
            f"Factorization(shape={shape}, rank={self.left.shape[1]}, rms={self.rms:.6g}, converged={self.converged})"
        )


def factorize(
    M: ArrayLike,
    rank: int,
    *,
    mask: ArrayLike | None = None,
    start: tuple[ArrayLike, ArrayLike] | list[ArrayLike] | None = None,
    restarts: str | int = "auto",
    tol: float = 1e-8,
    max_iter: int = Controls.max_iter,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
) -> Factorization:
    """The matrix of this rank that is nearest to the observed entries of `M`.

    Parameters
    ----------
    M : array_like, shape (m, n)
        NaN, or the mask of a masked array, marks a missing entry.
    rank : int
    mask : array_like of bool, shape (m, n), optional
        True where an entry is observed. The others play no part, whatever they hold.
    start : (left, right), optional
    restarts : "auto" or int
        Starts after the first. "auto" goes on until three reach the same least cost, or 30 have run.
        While they disagree and take little work, it goes on to as many as 100.
    tol, max_iter, seed, callback, progress
        As in `solve`.

    Returns
    -------
    Factorization
    """
    values, observed = _read_matrix(M, mask)
    rank = checks.integer(f"rank, for M of shape {values.shape},", rank, 1, min(values.shape))
    n_restarts = checks.auto_or_integer("restarts", restarts)
    seed = checks.integer("seed", seed)
    _require_enough_entries(observed, rank)
    _warn_if_undetermined(observed, rank)

    # The shorter factor is θ, and the longer is eliminated. Each row of `targets` is one output.
    theta_is_right = values.shape[1] < values.shape[0]
    targets = np.ascontiguousarray(values if theta_is_right else values.T, float)
    weights = np.ascontiguousarray(observed if theta_is_right else observed.T, float)
    _require_memory(values.shape, rank)
    adapter = LowRank(rank)
    objective = Objective(adapter, targets, weights)
    # The first start for a complete matrix is its truncated SVD, which is the global minimum.
    starts_at_minimum = start is None and bool(observed.all())

    flops_per_iteration = (min(values.shape) * rank) ** 2 * max(values.shape) * rank

    def run(theta: Array) -> Outcome[Point]:
        point = objective.evaluate(theta)
        assert point is not None, "the data are finite and the basis is orthonormal"
        return SOLVER.run(point, controls)

    def enough(best: Outcome[Point], costs: list[float]) -> bool:
        if best.exact or starts_at_minimum or len(costs) >= _MOST_CHEAP_STARTS:
            return True
        agreeing = count_at_best(best, costs)
        is_cheap = len(costs) * len(best.history) * flops_per_iteration < _CHEAP_FLOPS
        if is_cheap and agreeing < len(costs) and not no_new_minimum_expected(costs):
            return False
        return agreeing >= _AGREEING_STARTS or len(costs) >= _MAX_STARTS

    with solving(tol, max_iter, callback, progress) as controls:
        thetas = starts(targets, weights, rank, seed)
        if start is not None:
            left, right = _read_start(start, values.shape, rank)
            thetas = chain([adapter.normalize(right if theta_is_right else left)], thetas)
        outcome, n_starts = best_of(map(run, thetas), enough, n_restarts)

    shorter = outcome.point.theta.reshape(-1, rank)
    longer = outcome.point.coef
    left, right = _balanced(longer, shorter) if theta_is_right else _balanced(shorter, longer)
    rms = float((2 * outcome.cost / observed.sum()) ** 0.5)
    return Factorization(
        left=left, right=right, rms=rms, cost=outcome.cost, **result_fields(outcome, "wiberg", n_starts)
    )


def _balanced(left: Array, right: Array) -> tuple[Array, Array]:
    """Factors of the same product, with orthogonal columns that share each singular value equally."""
    Ut, s, Vt = product_svd(left.T, right.T)
    return Ut.T * s**0.5, Vt.T * s**0.5


def _read_matrix(M: ArrayLike, mask: ArrayLike | None) -> tuple[Array, Array]:
    """The matrix with zeros for what is missing, and where it is observed."""
    values = checks.real_array("M", M.data if isinstance(M, np.ma.MaskedArray) else M)
    if values.ndim != 2 or not values.size:
        raise InputError(f"M must be a matrix, but its shape is {values.shape}")
    observed = np.ones(values.shape, bool)
    if isinstance(M, np.ma.MaskedArray):
        observed &= ~np.ma.getmaskarray(M)
    if mask is not None:
        mask = checks.real_array("mask", mask)
        if mask.shape != values.shape or not np.isin(mask, (0, 1)).all():
            raise InputError(
                f"mask must have the shape of M, {values.shape}, and hold only 0 and 1; its shape is {mask.shape}"
            )
        observed &= mask != 0
    values = checks.floats("M", np.where(observed, values, np.nan), 2, missing=True)
    return np.nan_to_num(values), ~np.isnan(values)


def _read_start(start: object, shape: tuple[int, ...], rank: int) -> list[Array]:
    """The left factor and the right, for a matrix of this shape."""
    factors = [checks.floats("start", factor, 2) for factor in start] if isinstance(start, tuple | list) else []
    wanted = [(size, rank) for size in shape]
    if [factor.shape for factor in factors] != wanted:
        raise InputError(f"start must be a pair of arrays of shapes {wanted[0]} and {wanted[1]}")
    return factors


def _require_enough_entries(observed: Array, rank: int) -> None:
    """Each row and each column of M must determine the `rank` numbers that a factor has for it."""
    for name, counts in ("row", observed.sum(axis=1)), ("column", observed.sum(axis=0)):
        too_sparse = np.flatnonzero(counts < rank)
        if too_sparse.size:
            first = too_sparse[0]
            others = f" (as do {len(too_sparse) - 1} more)" if len(too_sparse) > 1 else ""
            raise InputError(
                f"{name} {first} of M has {counts[first]} observed entries, fewer than the rank {rank}{others}"
            )


def _warn_if_undetermined(observed: Array, rank: int) -> None:
    unknowns = rank * (sum(observed.shape) - rank)
    if observed.sum() < unknowns:
        warn(f"M has {observed.sum()} observed entries for {unknowns} unknowns, so the missing ones are not determined")
        return
    # The graph in which an observed entry joins its row to its column.
    graph = bmat([[None, csr_array(observed)], [csr_array(observed.T), None]])
    blocks, _ = connected_components(graph)
    if blocks > 1:
        warn(f"the observed entries form {blocks} unconnected blocks, so those between them are not determined")


def _require_memory(shape: tuple[int, ...], rank: int) -> None:
    """An estimate of the peak: several copies each of the Hessian, of Z, and of the outputs' weighted bases."""
    unknowns = min(shape) * rank
    outputs = max(shape)
    hessian = unknowns**2
    bases = outputs * unknowns
    numbers = 5 * hessian + 3 * rank * bases + 6 * bases
    memory.require(numbers, f"rank {rank} for a matrix of shape {shape}", "use a lower rank, or part of the matrix")
