"""The tensor interface.

For a tensor A of shape (l, m, n), in the notation of Eldén and Ahmadi-Asl:

    jx = A·(y)₃, shape (l, m)     jy = A·(x)₂, shape (l, n)     ar = A·(r)₁, shape (m, n)

A row is a slice A[i], and a cell is a place (j, k) in every row. Vectors may come as a stack, one to a row; the
result then has the same leading axis.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeVar, overload

import numpy as np

from .._core import Array, memory
from .._core.linalg import column_norms, r_factor
from .._core.threads import parallel_map, split_rows, thread_count
from .results import Contractions, Entries, JacobianProducts, Matrix, Residual

T = TypeVar("T")

# The entries in a block of rows: 2 MB, which can stay in cache while it is converted and used.
BLOCK_ENTRIES = 2**18
# Entries that are listed with their indices take several times the room.
_LISTED_ENTRIES = 2**15
# A tensor with fewer entries than this is not worth sharing out among threads.
_PARALLEL_FROM = 2**19
# Ctrl-C stops other threads only between parts, so each gets one more part for every so many entries.
_ENTRIES_PER_EXTRA_PART = 2**27
# Each part keeps its own partial result, so their number is bounded.
_MAX_PARTS_PER_THREAD = 8
# A block for QR has at least this many rows for each column, so that merging R factors is a small share of the work.
_QR_ROWS_PER_COLUMN = 8


class Tensor(ABC):
    """Anything that can be contracted: data, or the derivative of a model's basis."""

    shape: tuple[int, int, int]

    # The overloads tell callers which results are not None. A subclass writes only the last signature.
    @overload
    def contract(self, x: Array, y: Array, r: Array | None = None) -> Contractions[Array, Array, Matrix | None]: ...
    @overload
    def contract(self, x: Array) -> Contractions[None, Array, None]: ...
    @overload
    def contract(self, *, y: Array, r: Array | None = None) -> Contractions[Array, None, Matrix | None]: ...
    @overload
    def contract(self, *, r: Array) -> Contractions[None, None, Matrix]: ...
    @overload
    def contract(
        self, x: Array | None = None, y: Array | None = None, r: Array | None = None
    ) -> Contractions[Array | None, Array | None, Matrix | None]: ...
    @abstractmethod
    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        """The contraction with each vector given, from as few reads as the storage allows."""


class Storage(Tensor):
    """A tensor of data. Sums over rows are built on `block`; a storage overrides those it can do faster.

    Weights `w` multiply rows, and M is the unfolding of shape (l, mn).

    Attributes
    ----------
    is_sparse : bool
        If so, a large result of shape (m, n) is a SciPy sparse array.
    is_implicit : bool
        Whether it has no entries, but only products with its Jacobians.
    by_blocks : bool
        Whether Jacobians are too long to hold whole, so that callers should go through `reduce`.
    is_complex : bool
        Whether it stands for a complex tensor, so that x, y and the rows are pairs.
    is_private : bool
        Whether the values are a copy, which the caller cannot change.
    models : int
        Each row is block-diagonal, with this many blocks of one shape.
    """

    is_sparse = False
    is_implicit = False
    by_blocks = False
    is_complex = False
    is_private = False
    models = 1

    @abstractmethod
    def block(self, rows: slice) -> Array:
        """These rows as a C-ordered float64 array, which may be a view."""

    @property
    def size(self) -> int:
        """How many numbers one contraction reads."""
        l, m, n = self.shape
        return l * m * n

    @property
    def gram_work(self) -> float:
        """The multiplications that `gram` takes."""
        l, m, n = self.shape
        return l * (m * n) ** 2

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        """Apply `function` to each block of rows, and `combine` its results in order.

        `function` gets the block as a storage, and then the same rows of each array in `by_row`. Unless the tensor
        is handled `by_blocks`, it is one block.
        """
        return function(self, *by_row)

    def apply(self, x: Array, y: Array) -> Array:
        """A·(x, y), or its sum over stacks of x and y."""
        coefficients = (np.atleast_2d(x).T @ np.atleast_2d(y)).ravel()
        result = np.empty(self.shape[0])

        def fill(part: slice) -> None:
            for rows in self.blocks(part):
                result[rows] = self.block(rows).reshape(-1, len(coefficients)) @ coefficients

        parallel_map(fill, self.parts())
        return result

    def sweep(self, x: Array, y: Array, b: Array, w: Array | None = None) -> Residual:
        """r = A·(x, y) − b and A·(w²r)₁."""
        r = self.apply(x, y) - b
        weighted = r if w is None else w * w * r
        return Residual(r, self.contract(r=weighted).ar)

    def jacobian_products(self, x: Array, y: Array, w: Array | None, squares: Matrix) -> JacobianProducts:
        """The Jacobian at x and y. `squares` is from `moments`, for a storage that must estimate the column norms."""
        l, m, n = self.shape
        jacobians = self.contract(x, y)
        jx = jacobians.jx.reshape(-1, l, m)
        jy = jacobians.jy.reshape(-1, l, n)

        def forward(dx: Array, dy: Array) -> Array:
            return np.sum(jx @ dx[:, :, None] + jy @ dy[:, :, None], axis=0)[:, 0]

        def adjoint(u: Array) -> tuple[Array, Array]:
            return u @ jx, u @ jy

        def weighted_norms(J: Array) -> Array:
            return column_norms(J if w is None else J * w[:, None])

        return JacobianProducts(forward, adjoint, (weighted_norms(jx), weighted_norms(jy)))

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        """A·(r)₁, and the sum over rows of (wA)². Both have shape (m, n)."""

        def block_moments(rows: slice) -> tuple[Array, Array]:
            A = self.block(rows)
            weighted = A if w is None else A * w[rows, None, None]
            return contract_array(A, None, None, r[rows]).ar, np.einsum("ijk,ijk->jk", weighted, weighted)

        return self._fold(block_moments, add_pairs)

    def gram(self, extra: Array, w: Array | None) -> Array:
        """The Gram matrix of w [M, extra]."""
        _, m, n = self.shape

        def block_gram(rows: slice) -> Array:
            M, E = self._weighted_columns(rows, extra, w)
            cross = np.dot(E.T, M)  # unlike @, this releases the GIL even for a small result
            return np.block([[M.T @ M, cross.T], [cross, E.T @ E]])

        return self._fold(block_gram, np.add, min_rows=m * n)

    def r_factor(self, extra: Array, w: Array | None) -> Array:
        """The R factor of w [M, extra]."""
        _, m, n = self.shape

        def block_r_factor(rows: slice) -> Array:
            return r_factor(np.hstack(self._weighted_columns(rows, extra, w)))

        return self._fold(block_r_factor, merge_r_factors, min_rows=_QR_ROWS_PER_COLUMN * m * n)

    def nonzeros(self, part: slice) -> Iterator[Entries]:
        """The entries in these rows that are not zero, in runs. A complex tensor gives complex ones."""
        for rows in self.blocks(part, _LISTED_ENTRIES):
            A = self.block(rows)
            is_nonzero = A != 0
            i, j, k = np.nonzero(is_nonzero)
            yield Entries(i + rows.start, j, k, A[is_nonzero])

    def parts(self) -> list[slice]:
        """The rows, divided among the threads."""
        l, m, n = self.shape
        entries = l * m * n
        if entries < _PARALLEL_FROM:
            return [slice(0, l)]
        parts_per_thread = min(1 + entries // _ENTRIES_PER_EXTRA_PART, _MAX_PARTS_PER_THREAD)
        return split_rows(l, thread_count() * parts_per_thread)

    def blocks(self, part: slice, entries: int = BLOCK_ENTRIES, min_rows: int = 1) -> Iterator[slice]:
        """The rows of `part`, in runs that hold about `entries` numbers and at least `min_rows` rows."""
        _, m, n = self.shape
        return runs_of(part, max(entries // (m * n), min_rows))

    def _weighted_columns(self, rows: slice, extra: Array, w: Array | None) -> tuple[Array, Array]:
        """These rows of wM and of w·extra."""
        _, m, n = self.shape
        M = self.block(rows).reshape(-1, m * n)
        if w is None:
            return M, extra[rows]
        return M * w[rows, None], extra[rows] * w[rows, None]

    def _fold(self, function: Callable[[slice], T], combine: Callable[[T, T], T], min_rows: int = 1) -> T:
        """Apply `function` to the rows of each block, on all threads, and `combine` its results in order."""

        def fold_part(part: slice) -> T:
            return functools.reduce(combine, map(function, self.blocks(part, min_rows=min_rows)))

        return functools.reduce(combine, parallel_map(fold_part, self.parts()))


@overload
def contract_array(A: Array, x: None, y: None, r: Array) -> Contractions[None, None, Array]: ...
@overload
def contract_array(A: Array, x: None, y: Array, r: Array) -> Contractions[Array, None, Array]: ...
@overload
def contract_array(
    A: Array, x: Array | None, y: Array | None, r: Array | None
) -> Contractions[Array | None, Array | None, Array | None]: ...
def contract_array(
    A: Array, x: Array | None, y: Array | None, r: Array | None
) -> Contractions[Array | None, Array | None, Array | None]:
    """`Tensor.contract` for an array in memory, by BLAS."""
    l, m, n = A.shape
    jx = jy = ar = None
    if y is not None:
        jx = (y @ A.reshape(l * m, n).T).reshape(*y.shape[:-1], l, m)
    if x is not None:
        jy = (x @ A).swapaxes(0, -2)  # for a stack, this brings its axis to the front
    if r is not None:
        ar = (r @ A.reshape(l, m * n)).reshape(*r.shape[:-1], m, n)
    return Contractions(jx, jy, ar)


def as_dense(M: Matrix) -> Array:
    """A result of shape (m, n), which a sparse tensor may have left sparse."""
    if isinstance(M, np.ndarray):
        return M
    memory.require(M.shape[0] * M.shape[1], f"a dense matrix of shape {M.shape}", "use method='krylov'")
    return M.toarray()


def runs_of(rows: slice, length: int) -> Iterator[slice]:
    """`rows` in runs of this length. The last may be shorter."""
    return (slice(start, min(start + length, rows.stop)) for start in range(rows.start, rows.stop, length))


def take_rows(array: Array | None, rows: slice) -> Array | None:
    """These rows of an array that may be absent."""
    return None if array is None else array[rows]


def add_pairs(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """The sum of two pairs, such as the moments of two blocks of rows."""
    return a[0] + b[0], a[1] + b[1]


def merge_r_factors(a: Array, b: Array) -> Array:
    """The R factor of two blocks of rows, from theirs."""
    return r_factor(np.vstack([a, b]))
