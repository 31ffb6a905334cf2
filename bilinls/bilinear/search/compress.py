"""A tall problem as an equivalent one with mn + k + 1 rows, for k covariates.

The cost is a quadratic in z = (vec xyᵀ, c), so it depends on the rows only through the R factor of
w [M, Z, b]. With R for the part of that factor which belongs to [M, Z],

    ‖w([M, Z] z − b)‖² = ‖Rz − d‖² + remainder.

The factor comes quickest from the Gram matrix, which squares the condition number. So the Gram matrix is
used only up to a limit, past which blocks of rows go through QR; and a solution found with it is refined
against the true residual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import EPS, Array
from ..._core.linalg import gram_factor, norm
from ...tensors.complex import Complex
from ...tensors.dense import Dense
from ...tensors.interface import as_dense
from ...tensors.results import Residual
from ..complex import compressed_problem
from ..problem import Factors, Problem

# The passes of one solve take as long as this many multiplications for each number that a pass handles.
_BREAK_EVEN = 750
# The compressed tensor has (mn)² entries, which is 134 MB for this many cells.
_MOST_CELLS = 4096
# With so many rows of up to so many cells, even the direct run is slower than the Gram matrix.
_MANY_ROWS, _SHORT_ROW = 3000, 128
# Under this many flops QR is quick enough, and needs no refinement.
_QR_UP_TO = 3e6
# The square of this condition number leaves about six digits, which is enough for refinement to converge.
_GRAM_CONDITION = 1e5


class _GramFactor(NamedTuple):
    """R and R⁺, from the Gram matrix of w [M, Z]."""

    R: Array
    inverse: Array


@dataclass(frozen=True, eq=False)
class Compressed:
    """The problem `whole`, and the equivalent one `small`. `gram_factor` is None if that came from QR."""

    whole: Problem
    small: Problem
    gram_factor: _GramFactor | None = None

    @property
    def error(self) -> float:
        """The relative error of the Gram matrix that `small` implies, in its weakest direction."""
        if self.gram_factor is None:
            return 0.0
        R, inverse = self.gram_factor
        return EPS * norm(inverse * np.linalg.norm(R, axis=0)[:, None]) ** 2

    def refined(self, point: Factors, residual: Residual | None = None) -> "Compressed":
        """The compression whose cost and gradient at `point` are those of the true residual there.

        That takes a pass over the whole tensor, unless `residual` is given. One from QR needs no refinement.
        """
        if self.gram_factor is None:
            return self
        whole = self.whole
        R, inverse = self.gram_factor
        r, ar = residual or whole.residual(point)
        weighted = whole.weigh(r)
        gradient = np.concatenate([as_dense(ar).ravel(), whole.weigh(weighted) @ whole.Z])
        small_residual = gradient @ inverse
        d = R @ np.concatenate([point.matrix.ravel(), point.coef]) - small_residual
        remainder = weighted @ weighted - small_residual @ small_residual
        return _from_gram_factor(whole, self.gram_factor, d, remainder)


def pays(problem: Problem) -> bool:
    """Whether to compress and then solve is quicker than to solve."""
    tensor = problem.tensor.base if isinstance(problem.tensor, Complex) else problem.tensor
    l, m, n = tensor.shape
    is_tall = l > 2 * (m * n + problem.n_covariates)
    numbers_in_a_pass = tensor.size + l * (m + n)
    return (
        is_tall
        and not tensor.is_implicit
        and m * n <= _MOST_CELLS
        and tensor.gram_work <= _BREAK_EVEN * numbers_in_a_pass
    )


def pays_before_direct_run(problem: Problem) -> bool:
    """That run takes few passes, but reads short rows slowly. A tensor that is handled in blocks may be on a disk."""
    l, m, n = problem.tensor.shape
    return problem.tensor.by_blocks or (m * n <= _SHORT_ROW and l >= _MANY_ROWS)


def compress_if_it_pays(problem: Problem) -> Compressed | None:
    return compress(problem) if pays(problem) else None


def compress(whole: Problem) -> Compressed:
    if whole.tensor.is_complex:
        return Compressed(whole, compressed_problem(whole))
    tensor = whole.tensor
    l, m, n = tensor.shape
    extra = np.column_stack([whole.Z, whole.b])
    if l * (m * n) ** 2 > _QR_UP_TO or tensor.by_blocks:
        G = tensor.gram(extra, whole.w)
        whole.require_finite(G.diagonal())
        factor = _factor_gram(G[:-1, :-1])
        if factor is not None:
            d = G[-1, :-1] @ factor.inverse
            return _from_gram_factor(whole, factor, d, G[-1, -1] - d @ d)
    else:
        _ = whole.moments  # this checks the tensor's values, before LAPACK sees them
    triangle = tensor.r_factor(extra, whole.w)
    return Compressed(whole, _small_problem(whole, triangle[:, :-1], triangle[:, -1]))


def _factor_gram(G: Array) -> _GramFactor | None:
    """The factor, or None if it is too ill-conditioned. Columns of zeros are passed over."""
    nonzero = np.flatnonzero(G.diagonal())
    if not len(nonzero):
        return None
    factor = gram_factor(G[np.ix_(nonzero, nonzero)], _GRAM_CONDITION)
    if factor is None:
        return None
    R = np.zeros((len(nonzero), len(G)))
    inverse = np.zeros((len(G), len(nonzero)))
    R[:, nonzero], inverse[nonzero] = factor
    return _GramFactor(R, inverse)


def _from_gram_factor(whole: Problem, factor: _GramFactor, d: Array, remainder: float) -> Compressed:
    """A last row, of zeros in the tensor, carries the part of the cost that no z can remove."""
    rows = np.vstack([factor.R, np.zeros(factor.R.shape[1])])
    b = np.append(d, max(remainder, 0.0) ** 0.5)
    return Compressed(whole, _small_problem(whole, rows, b), factor)


def _small_problem(whole: Problem, rows: Array, b: Array) -> Problem:
    """The problem whose [M, Z] is `rows`."""
    _, m, n = whole.tensor.shape
    tensor = Dense(rows[:, : m * n].reshape(-1, m, n))
    return Problem(tensor, b, rows[:, m * n :], name=whole.name)
