"""`solve_each`, the public edge of this package."""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.linalg import column_norms
from ..._core.progress import progress_bar
from ..._core.threads import parallel_map
from ...optimize.loop import Controls
from ...optimize.result import solving
from ...tensors.edge import as_complex_storage, as_storage, sliceable
from ...tensors.interface import runs_of
from ..complex import checked_problem
from ..constraint import NEGLIGIBLE_SHARE, Constraint, block_traces, checked_constraint, first_least
from ..fit import fit_from_solution
from ..problem import Factors, Problem
from ..search.methods import METHODS
from ..search.search import require_enough_samples, search
from ..whitening import RANK_TOLERANCE
from .batch import Tensors, shared_tensor, stacked_tensors

# A batch holds about this many numbers in each of its arrays, and at most so many problems. Ctrl-C is heard after it.
_BATCH_NUMBERS = 2**19
_MOST_IN_A_BATCH = 1024
# The kernels take a tensor of up to this many entries, once it is compressed. For a larger one `solve` is quicker.
_MOST_ENTRIES = 2**18
# A shared tensor is compressed in memory if it has up to this many (256 MB).
_MOST_SHARED_ENTRIES = 2**25


@dataclass(frozen=True, eq=False)
class BilinearFits:
    """The result of `solve_each`, with a row or an entry for each problem.

    Attributes
    ----------
    x, y, coef : ndarray, shapes (problems, m), (problems, n) and (problems, k)
        Scaled as `solve` scales them, so that one component of x or of y is 1.
    cost : ndarray, shape (problems,)
        As in `BilinearFit`.
    converged : ndarray of bool, shape (problems,)
        Check it. A problem that stopped short has its best values, and one that could not be solved has NaN.
    """

    x: Array = field(repr=False)
    y: Array = field(repr=False)
    coef: Array = field(repr=False)
    cost: Array = field(repr=False)
    converged: Array = field(repr=False)

    def __repr__(self) -> str:
        return f"BilinearFits({self.converged.sum()} of {len(self.cost)} converged)"


def solve_each(
    A: ArrayLike,
    B: ArrayLike,
    *,
    constraint: str | tuple[str, int] = "auto",
    covariates: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    max_iter: int = Controls.max_iter,
    progress: bool | None = None,
) -> BilinearFits:
    """Solve the bilinear problem for each column of `B`.

    Small real problems run in a compiled loop, on all cores. Complex or large ones take a call of `solve` each.

    Parameters
    ----------
    A : array_like, shape (l, m, n) or (problems, l, m, n)
        One tensor for all the problems, or a stack with one for each.
    B : array_like, shape (l, problems)
        It and a stack may be memory-mapped or Dask arrays, and are read in batches.
    constraint, covariates, sample_weight, max_iter
        As in `solve`, and the same for all the problems. "auto" may hold another component in each, so name one to
        compare their factors.
    progress : bool, optional
        Show a progress bar. By default a terminal gets one, once the run has taken a few seconds.

    Returns
    -------
    BilinearFits
    """
    problems = _Problems.checked(A, B, constraint, covariates, sample_weight)
    count = problems.B.shape[1]
    _, m, n = problems.shape
    k = problems.pattern.n_covariates // problems.pattern.reals
    kind = complex if problems.pattern.tensor.is_complex else float
    x, y, coef = (np.full((count, length), np.nan, kind) for length in (m, n, k))
    fits = BilinearFits(x, y, coef, np.full(count, np.nan), np.zeros(count, bool))

    with solving(max_iter=max_iter) as controls, progress_bar(progress, total=count, unit=" problems") as bar:
        if not problems.suit_the_kernels:
            for index in range(count):
                _solve_one(problems, controls, fits, index)
                bar.update()
            return fits

        shared = None if problems.is_stack else shared_tensor(problems.projected(problems.shared_entries)[0])

        def run(batch: slice) -> None:
            _solve_batch(problems, shared, controls.max_iter, fits, batch)
            with bar.get_lock():
                bar.update(batch.stop - batch.start)

        parallel_map(run, list(runs_of(slice(0, count), problems.batch_size)))
    return fits


@dataclass(frozen=True, eq=False)
class _Problems:
    """The caller's arguments. `pattern` has the covariates and the weights, and the tensor if that is shared."""

    A: Array
    B: Array
    pattern: Problem
    constraint: Constraint | None

    @classmethod
    def checked(
        cls,
        tensors: ArrayLike,
        sides: ArrayLike,
        constraint: object,
        covariates: ArrayLike | None,
        sample_weight: ArrayLike | None,
    ) -> "_Problems":
        A = cast("Array", tensors) if hasattr(tensors, "tocoo") else sliceable("A", tensors, or_complex=True)
        B = sliceable("B", sides, or_complex=True)
        if A.ndim == 4 and hasattr(A, "tocoo"):
            raise InputError("a stack of tensors must be dense; only a shared one may be sparse")
        if A.ndim not in (3, 4) or 0 in A.shape:
            raise InputError(f"A must have shape (samples, m, n) or (problems, samples, m, n), not {A.shape}")
        l, m, n = A.shape[-3:]
        if B.ndim != 2 or B.shape[0] != l or not B.shape[1] > 0:
            hint = "; it looks transposed" if l in B.shape[1:] else ""
            raise InputError(
                f"B must have a row for each of {l} samples and a column for each problem, not {B.shape}{hint}"
            )
        if A.ndim == 4 and A.shape[0] != B.shape[1]:
            raise InputError(f"A is a stack of {A.shape[0]} tensors, but B has {B.shape[1]} columns")
        tensor = A if A.ndim == 3 else np.broadcast_to(1.0, (l, m, n))
        if any(map(checks.is_complex, (A, B, covariates))):
            pattern = checked_problem(as_complex_storage("A", tensor), np.zeros(l), covariates, sample_weight)
        else:
            pattern = Problem.checked(as_storage("A", tensor), np.zeros(l), covariates, sample_weight)
        require_enough_samples(pattern, rank=1)
        with solving():
            _ = pattern.moments  # this checks a shared tensor's values
        return cls(A, B, pattern, checked_constraint(constraint, (l, m, n)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.A.shape[-3:])

    @property
    def is_stack(self) -> bool:
        return self.A.ndim == 4

    @property
    def suit_the_kernels(self) -> bool:
        l, m, n = self.shape
        rows = l if self.is_stack else min(l, m * n)
        is_small = rows * m * n <= _MOST_ENTRIES and l * m * n <= _MOST_SHARED_ENTRIES
        return is_small and not self.pattern.tensor.is_complex

    @property
    def batch_size(self) -> int:
        l, m, n = self.shape
        numbers = l * m * n if self.is_stack else max(l, min(l, m * n) * (m + n))
        return min(_BATCH_NUMBERS // numbers + 1, _MOST_IN_A_BATCH)

    @cached_property
    def shared_entries(self) -> Array:
        """As a stack of one."""
        return self.pattern.tensor.block(slice(None))[None]

    def projected(self, stack: Array) -> Array:
        """A stack weighted and less what the covariates explain, with the shorter vector's axis first and rows last."""
        T = np.ascontiguousarray(stack.transpose((0, 2, 3, 1) if self.pattern.shorter_side == 0 else (0, 3, 2, 1)))
        cells = T.reshape(-1, T.shape[-1]).T
        projected = self.pattern.project(cells)
        if self.pattern.n_covariates:  # whitening would magnify the rounding that is left of a cell which they explain
            projected *= column_norms(projected) > RANK_TOLERANCE * column_norms(self.pattern.weigh(cells))
        return np.ascontiguousarray(projected.T).reshape(T.shape)


def _is_usable(values: Array) -> Array:
    """For each problem along the first axis, whether its values are finite and can be squared."""
    rows = values.reshape(len(values), -1)
    squares = np.vecdot(rows, rows)
    is_too_small = squares < checks.LEAST_SQUARES
    is_too_small[is_too_small] = rows[is_too_small].any(axis=1)
    return (squares < checks.LARGEST**2) & ~is_too_small


def _solve_batch(problems: _Problems, shared: Tensors | None, max_iter: int, fits: BilinearFits, batch: slice) -> None:
    """Fill in these rows of `fits`."""
    from .search import search_each

    pattern = problems.pattern
    B = np.ascontiguousarray(np.asarray(problems.B[:, batch], float).T)
    is_usable = _is_usable(B)
    stack = np.asarray(problems.A[batch], float) if shared is None else problems.shared_entries
    if shared is None:
        is_usable &= _is_usable(stack) & stack.any(axis=(1, 2, 3))
    if not is_usable.any():
        return
    if not is_usable.all():
        B, stack = B[is_usable], stack[is_usable] if shared is None else stack

    tensors = shared or stacked_tensors(problems.projected(stack))
    theta, linear, cost, converged = search_each(tensors, np.ascontiguousarray(pattern.project(B.T).T), max_iter)
    x, y = _scaled(tensors, pattern.shorter_side, theta, linear, problems.constraint)
    rows = batch.start + np.flatnonzero(is_usable)
    fits.x[rows], fits.y[rows], fits.cost[rows] = x, y, cost
    fits.converged[rows] = converged & np.isfinite(x.sum(axis=1) + y.sum(axis=1) + cost)
    if pattern.n_covariates:
        cells = (x[:, :, None] * y[:, None, :]).reshape(len(B), -1, 1)
        fitted = (stack.reshape(*stack.shape[:2], -1) @ cells)[:, :, 0]
        fits.coef[rows] = pattern.regress((B - fitted).T).T


def _scaled(
    tensors: Tensors, side: int, theta: Array, linear: Array, constraint: Constraint | None
) -> tuple[Array, Array]:
    """x and y, from θ on `side`, with one component at 1 as in `constraint`. NaN where that one is zero."""
    count, q, p, rows = tensors.plain.shape
    m = q if side == 0 else p
    by_linear = tensors.plain.swapaxes(1, 2).reshape(count, p, q * rows)
    in_theta = _contract(by_linear, linear).reshape(-1, q, rows).mT
    in_linear = _contract(tensors.plain.reshape(count, q, p * rows), theta).reshape(-1, p, rows).mT
    x, y = (theta, linear) if side == 0 else (linear, theta)
    jx, jy = (in_theta, in_linear) if side == 0 else (in_linear, in_theta)

    each = np.arange(len(x))
    both = np.hstack([x, y])
    is_zero = ~(x.any(axis=1) & y.any(axis=1))
    if constraint is None:
        held = first_least(
            np.hstack([block_traces(J.mT @ np.ascontiguousarray(J), vector) for J, vector in ((jx, x), (jy, y))])
        )
    else:
        held = np.full(len(x), constraint.component + m * constraint.side)
        contributions = np.abs((x, y)[constraint.side]) * np.linalg.norm((jx, jy)[constraint.side], axis=1)
        both[contributions[:, constraint.component] <= NEGLIGIBLE_SHARE * contributions.max(axis=1)] = np.nan
    value = both[each, held][:, None]
    on_held_side = (np.arange(q + p) < m) == (held < m)[:, None]
    both = np.where(on_held_side, both / value, both * value)
    both[is_zero] = 0.0
    both[each, held] = np.where(np.isnan(both[each, held]), np.nan, 1.0)
    return both[:, :m], both[:, m:]


def _contract(matrices: Array, vectors: Array) -> Array:
    """Each vector times its own matrix, or times the one that all share."""
    return vectors @ matrices[0] if len(matrices) == 1 else (vectors[:, None] @ matrices)[:, 0]


def _solve_one(problems: _Problems, controls: Controls, fits: BilinearFits, index: int) -> None:
    """Fill in this row of `fits`, by the general solver. All but this problem's own values have been checked."""
    pattern = problems.pattern
    is_complex = pattern.tensor.is_complex
    try:
        b = (checks.complexes if is_complex else checks.floats)("b", problems.B[:, index], 1)
        checks.require_not_tiny("b", b)
        problem = replace(pattern, b=b.view(float))
        if problems.is_stack:
            problem = replace(
                problem, tensor=(as_complex_storage if is_complex else as_storage)("A", problems.A[index])
            )
        solution = search(problem.centred(), METHODS["auto"], controls, constraint=problems.constraint)
    except InputError:
        return
    fit = fit_from_solution(solution, "auto", quiet=True)
    for name in (*Factors._fields, "cost", "converged"):
        getattr(fits, name)[index] = getattr(fit, name)
