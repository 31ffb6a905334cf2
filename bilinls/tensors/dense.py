"""A dense tensor, in memory or mapped from a file, in any layout and real type.

A small one is contracted by BLAS. A large one is read in blocks of rows by the compiled kernels, which are imported
only then, because loading the compiler takes longer than a small fit.
"""

import functools
from collections.abc import Callable
from typing import TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike

from .._core import Array, memory
from .._core.threads import parallel_map, split_rows
from .interface import BLOCK_ENTRIES, Storage, add_pairs, contract_array, runs_of, take_rows
from .results import Contractions, Matrix, Residual

T = TypeVar("T")

# Under this many entries BLAS ends a whole fit sooner than the kernels could be loaded.
COMPILED_FROM = 2**21
# Up to this many entries, an array in another layout is converted once rather than at each pass.
_CONVERT_UP_TO = 2**23
# A Jacobian with more entries than this (32 MB) may be handled in blocks, each of about a quarter of this size.
_JACOBIAN_BLOCK = 2**22
# The rows of such a block for each of its columns, so that its R factor is much smaller than it is.
_JACOBIAN_ROWS_PER_COLUMN = 4
# Room for this many Jacobians counts as enough, since a fit also holds weighted copies, factors and trial points.
_JACOBIAN_COPIES = 16
# Blocks that the kernels read in place need not fit in cache, and long ones save calls.
_IN_PLACE_BLOCK_ENTRIES = 2**24
# The entries in a run of rows of a Jacobian that is turned into a Gram matrix at once (512 kB).
_GRAM_RUN_ENTRIES = 2**16
# The kernels take rows two or four at a time, so a shorter block would waste their work.
_MIN_KERNEL_ROWS = 8
# The shape of the accumulator for a pass that sums nothing.
_NO_SUM = (0,)


@overload
def read_only(array: Array, dtype: DTypeLike = float) -> Array: ...
@overload
def read_only(array: None, dtype: DTypeLike = float) -> None: ...
def read_only(array: Array | None, dtype: DTypeLike = float) -> Array | None:
    """`array` contiguous and read-only, so that the compiler sees one type whatever the caller passed."""
    if array is None:
        return None
    array = np.asarray(array, dtype, order="C")
    view = array.view() if array.flags.aligned else array.copy()
    view.flags.writeable = False
    return view


def _needs_blocks(l: int, columns: int, mapped: bool) -> bool:
    """Whether a Jacobian of shape (l, columns) is better handled in blocks of rows than held whole."""
    entries = l * columns
    fills_two_blocks = l > 2 * _JACOBIAN_ROWS_PER_COLUMN * columns
    if entries <= _JACOBIAN_BLOCK or not fills_two_blocks:
        return False
    return mapped or not memory.fits(_JACOBIAN_COPIES * entries)


def _jacobian_blocks(l: int, columns: int) -> list[slice]:
    """The blocks of rows for a Jacobian of shape (l, columns)."""
    count_by_size = 4 * l * columns // _JACOBIAN_BLOCK
    count_by_shape = l // (_JACOBIAN_ROWS_PER_COLUMN * columns)
    return split_rows(l, min(count_by_size, count_by_shape) + 1)


class Dense(Storage):
    """A dense tensor. A large one is never copied whole.

    Parameters
    ----------
    array : ndarray, shape (l, m, n)
    blank : ndarray of bool, shape (m, n), optional
        Cells that read as zero.
    mapped : bool
        Whether the array is mapped from a file.
    """

    def __init__(
        self, array: Array, blank: Array | None = None, *, mapped: bool = False, is_private: bool = False
    ) -> None:
        self.is_private = is_private
        l, m, n = array.shape
        self.shape = (l, m, n)
        self.by_blocks = _needs_blocks(l, m + n, mapped)
        self.array = array
        self.blank = blank
        if array.size <= _CONVERT_UP_TO:
            self.array = self.block(slice(None))
            self.blank = None
        flags = self.array.flags
        self._reads_in_place = self.array.dtype == float and flags.c_contiguous and flags.aligned and self.blank is None
        self._uses_blas = array.size < COMPILED_FROM

    def block(self, rows: slice) -> Array:
        A = self.array[rows]
        if self.blank is not None:
            A = np.where(self.blank, 0.0, A)
        return read_only(A)

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        if not self.by_blocks:
            return function(self, *by_row)
        l, m, n = self.shape

        def on_block(rows: slice) -> T:
            block = Dense(self.array[rows], self.blank)
            return function(block, *(take_rows(array, rows) for array in by_row))

        return functools.reduce(combine, parallel_map(on_block, _jacobian_blocks(l, m + n)))

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        if self._uses_blas:
            return contract_array(self.array, x, y, r)
        if any(vector is not None and vector.ndim > 1 for vector in (x, y)):
            return self._contract_stacks(x, y, r)
        if x is None and y is None and r is not None:
            (ar,) = self._sum_rows(r, None, with_squares=False)
            return Contractions(None, None, ar)
        return self.fused(x, y, r=r, mixed=r is not None)

    def sweep(self, x: Array, y: Array, b: Array, w: Array | None = None) -> Residual:
        if x.ndim > 1:
            return super().sweep(x, y, b, w)
        if self._uses_blas:
            return self._with_gradient(self._unfolding.dot((x[:, None] * y).ravel()) - b, w)
        from .dense_kernels import residual_sweep

        l, m, n = self.shape
        r = np.empty(l)
        W, b, w2 = read_only(np.outer(x, y).ravel()), read_only(b), read_only(None if w is None else w * w)

        def on_block(A: Array, rows: slice, ar: Array) -> None:
            residual_sweep(A.reshape(-1, m * n), W, b[rows], take_rows(w2, rows), r[rows], ar)

        return Residual(r, self._sum_over_blocks(on_block, (m * n,)).reshape(m, n))

    def sweep_with_gram(self, x: Array, y: Array, b: Array, Z: Array, w: Array | None) -> tuple[Residual, Array]:
        """As `sweep`, with the Gram matrix of w [jx, jy, Z]. Each run of rows of that is used while it is in cache."""
        if self._uses_blas:
            jx = self.array.reshape(-1, len(y)).dot(y).reshape(-1, len(x))
            J = np.concatenate([jx, x @ self.array, Z], axis=1)
            if w is not None:
                J *= w[:, None]
            return self._with_gradient(jx.dot(x) - b, w), J.T.dot(J)
        from .dense_kernels import sweep

        l, m, n = self.shape
        r = np.empty(l)
        x, y, b, w2 = read_only(x), read_only(y), read_only(b), read_only(None if w is None else w * w)
        columns = Z.shape[1] + m + n
        length = max(
            _GRAM_RUN_ENTRIES // columns if self._reads_in_place else BLOCK_ENTRIES // (m * n), _MIN_KERNEL_ROWS
        )

        def sum_part(part: slice) -> tuple[Array, Array]:
            ar, gram = np.zeros((m, n)), np.zeros((columns, columns))
            buffers = [np.empty((length, width)) for width in (m, n, columns)]
            for rows in runs_of(part, length):
                jx, jy, J = (buffer[: rows.stop - rows.start] for buffer in buffers)
                sweep(self.block(rows), x, y, b[rows], take_rows(w2, rows), jx, jy, r[rows], ar)
                np.concatenate([jx, jy, Z[rows]], axis=1, out=J)
                if w is not None:
                    J *= w[rows, None]
                gram += np.dot(J.T, J)
            return ar, gram

        ar, gram = functools.reduce(add_pairs, parallel_map(sum_part, self.parts()))
        return Residual(r, ar), gram

    @property
    def _unfolding(self) -> Array:
        return self.array.reshape(len(self.array), -1)

    def _with_gradient(self, r: Array, w: Array | None) -> Residual:
        """For a small tensor."""
        weighted = r if w is None else w * w * r
        return Residual(r, weighted.dot(self._unfolding).reshape(self.shape[1:]))

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        if self._uses_blas:
            weighted = self.array if w is None else self.array * w[:, None, None]
            return self._with_gradient(r, None).ar, np.einsum("ijk,ijk->jk", weighted, weighted)
        ar, squares = self._sum_rows(r, None if w is None else w * w, with_squares=True)
        return ar, squares

    def fused(
        self, x: Array | None, y: Array | None, *, b: Array | None = None, r: Array | None = None, mixed: bool = False
    ) -> Contractions[Array | None, Array | None, Array | None]:
        """From one read of A: jx and jy; r = A·(x, y) − b, if b is given in place of r; and A·(r)₁, if `mixed`."""
        from .dense_kernels import sweep

        l, m, n = self.shape
        jx = None if y is None else np.empty((l, m))
        jy = None if x is None else np.empty((l, n))
        if b is not None:
            r = np.empty(l)
        elif r is not None:
            r = np.array(r, float)  # writable, like one that the kernel fills
        x, y, b = (read_only(vector) for vector in (x, y, b))

        def on_block(A: Array, rows: slice, ar: Array) -> None:
            jx_rows, jy_rows, r_rows = take_rows(jx, rows), take_rows(jy, rows), take_rows(r, rows)
            sweep(A, x, y, take_rows(b, rows), None, jx_rows, jy_rows, r_rows, ar if mixed else None)

        ar = self._sum_over_blocks(on_block, (m, n) if mixed else _NO_SUM)
        return Contractions(jx, jy, ar if mixed else None, r)

    def _sum_rows(self, r: Array, w2: Array | None, *, with_squares: bool) -> Array:
        """A·(r)₁ and, if `with_squares`, the sum over rows of w2·A², as a stack of one or two matrices."""
        from .dense_kernels import accumulate

        _, m, n = self.shape
        r = read_only(r)
        w2 = read_only(w2)

        def on_block(A: Array, rows: slice, sums: Array) -> None:
            squares = sums[1] if with_squares else None
            accumulate(A.reshape(-1, m * n), r[rows], take_rows(w2, rows), sums[0], squares)

        count = 2 if with_squares else 1
        return self._sum_over_blocks(on_block, (count, m * n)).reshape(count, m, n)

    def _contract_stacks(
        self, x: Array | None, y: Array | None, r: Array | None
    ) -> Contractions[Array | None, Array | None, Array | None]:
        """The kernels take single vectors, so stacks go to BLAS, in blocks that it rereads from cache."""
        l, m, n = self.shape
        jx = None if y is None else np.empty((*y.shape[:-1], l, m))
        jy = None if x is None else np.empty((*x.shape[:-1], l, n))

        def on_block(A: Array, rows: slice, ar: Array) -> None:
            part = contract_array(A, x, y, take_rows(r, rows))
            if jx is not None:
                jx[..., rows, :] = part.jx
            if jy is not None:
                jy[..., rows, :] = part.jy
            if part.ar is not None:
                ar += part.ar

        ar = self._sum_over_blocks(on_block, _NO_SUM if r is None else (m, n), rereads=True)
        return Contractions(jx, jy, None if r is None else ar)

    def _sum_over_blocks(
        self, on_block: Callable[[Array, slice, Array], None], shape: tuple[int, ...], *, rereads: bool = False
    ) -> Array:
        """Call on_block(block, rows, accumulator) over all rows, and add up the threads' accumulators of this shape.

        Blocks fit in cache if they have to be converted, or if `on_block` `rereads` them.
        """
        entries = _IN_PLACE_BLOCK_ENTRIES if self._reads_in_place and not rereads else BLOCK_ENTRIES

        def sum_part(part: slice) -> Array:
            accumulator = np.zeros(shape)
            for rows in self.blocks(part, entries, _MIN_KERNEL_ROWS):
                on_block(self.block(rows), rows, accumulator)
            return accumulator

        return functools.reduce(np.add, parallel_map(sum_part, self.parts()))
