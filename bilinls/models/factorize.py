"""`factorize`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from .._core import Array, checks, memory
from .._core.errors import InputError, warn
from .._core.linalg import product_svd
from .._core.report import format_brief, format_table
from ..optimize.loop import Callback, Controls, Outcome
from ..optimize.restarts import best_of, count_at_best
from ..optimize.result import Result, describe_stop, result_fields, solving
from ..separable.objective import Objective
from .lowrank import SOLVER, LowRank, starts

_AGREEING, _MOST_STARTS = 3, 30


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
    M: Any,
    rank: int,
    *,
    mask: Any = None,
    start: tuple[Any, Any] | None = None,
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
    tol, max_iter, seed, callback, progress
        As in `solve`.

    Returns
    -------
    Factorization
    """
    values, seen = _observed(M, mask)
    rank = checks.integer(f"rank, for M of shape {values.shape},", rank, 1, min(values.shape))
    extra, seed = checks.auto_or_integer("restarts", restarts), checks.integer("seed", seed)
    _check_pattern(seen, rank)
    side = int(values.shape[1] < values.shape[0])  # the shorter factor is the one to iterate on
    targets, weights = (np.ascontiguousarray(v if side else v.T, float) for v in (values, seen))
    unknowns = targets.shape[1] * rank
    numbers = unknowns * (5 * unknowns + len(targets) * (3 * rank + 6))
    memory.require(
        numbers, f"rank {rank} for a matrix of shape {values.shape}", "use a lower rank, or part of the matrix"
    )
    objective = Objective(LowRank(rank), targets, weights)

    def run(theta: Array) -> Outcome:
        point = objective.evaluate(theta)
        assert point is not None, "the data are finite and the basis is orthonormal"
        return SOLVER.run(point, controls)

    def enough(best: Outcome, costs: list[float]) -> bool:
        settled = best.exact or (seen.all() and start is None) or count_at_best(best, costs) >= _AGREEING
        return extra is None and settled

    with solving(tol, max_iter, callback, progress) as controls:
        candidates: Iterator[Array] = starts(targets, weights, rank, seed)
        if start is not None:
            candidates = chain([LowRank(rank).normalize(_start(start, values.shape, rank)[side])], candidates)
        outcome, n_starts = best_of(islice(candidates, _MOST_STARTS if extra is None else 1 + extra), run, enough)
    pair = outcome.point.theta.reshape(-1, rank), outcome.point.coef
    U, s, V = product_svd(pair[side].T, pair[1 - side].T)
    rms = (2 * outcome.cost / seen.sum()) ** 0.5
    return Factorization(
        left=U.T * s**0.5,
        right=V.T * s**0.5,
        rms=float(rms),
        cost=outcome.cost,
        **result_fields(outcome, "wiberg", n_starts),
    )


def _observed(M: Any, mask: Any) -> tuple[Array, Array]:
    """The matrix with zeros for what is missing, and where it is observed."""
    hidden = np.ma.getmask(M) if isinstance(M, np.ma.MaskedArray) else False
    values = checks.real_array("M", M.data if isinstance(M, np.ma.MaskedArray) else M)
    if values.ndim != 2 or not values.size:
        raise InputError(f"M must be a matrix, but its shape is {values.shape}")
    seen = np.ones(values.shape, bool) & ~np.asarray(hidden)
    if mask is not None:
        mask = checks.real_array("mask", mask)
        if mask.shape != values.shape or not np.isin(mask, (0, 1)).all():
            raise InputError(
                f"mask must have the shape of M, {values.shape}, and hold only 0 and 1; its shape is {mask.shape}"
            )
        seen &= mask != 0
    values = checks.floats("M", np.where(seen, values, np.nan), 2, missing=True)
    return np.nan_to_num(values), ~np.isnan(values)


def _check_pattern(seen: Array, rank: int) -> None:
    for name, counts in ("row", seen.sum(axis=1)), ("column", seen.sum(axis=0)):
        if (short := np.flatnonzero(counts < rank)).size:
            others = f" (as do {len(short) - 1} more)" * (len(short) > 1)
            raise InputError(
                f"{name} {short[0]} of M has {counts[short[0]]} observed entries, fewer than the rank {rank}{others}"
            )
    if seen.sum() < (unknowns := rank * (sum(seen.shape) - rank)):
        warn(f"M has {seen.sum()} observed entries for {unknowns} unknowns, so the missing ones are not determined")
    elif (groups := connected_components(bmat([[None, csr_array(seen)], [csr_array(seen.T), None]]))[0]) > 1:
        warn(f"the observed entries form {groups} unconnected blocks, so those between them are not determined")


def _start(start: Any, shape: tuple[int, ...], rank: int) -> list[Array]:
    factors = [checks.floats("start", factor, 2) for factor in start] if isinstance(start, tuple | list) else []
    if [factor.shape for factor in factors] != (wanted := [(size, rank) for size in shape]):
        raise InputError(f"start must be a pair of arrays of shapes {wanted[0]} and {wanted[1]}")
    return factors
