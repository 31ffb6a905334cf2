"""A dense tensor, in memory or mapped from a file, in any layout and real type."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .._core import Array, memory
from .._core.threads import parallel_map, split_rows
from .interface import Contractions, Storage, contract_array

# Under this many entries BLAS ends a whole fit sooner than the kernels could be loaded.
COMPILED_FROM = 2**21
# Up to this many entries, an array in another layout is converted once rather than at each pass.
_CONVERT_UP_TO = 2**23
# From this many entries on, the Jacobian of a tensor on disk is handled in blocks.
_JACOBIAN_BLOCK = 2**22


def frozen(v: Array | None, dtype: Any = float) -> Any:
    """`v` contiguous and read-only, so that the compiler sees one type whatever the caller passed."""
    if v is None:
        return None
    view = np.require(v, dtype, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


def _rows(v: Array | None, rows: slice) -> Any:
    return None if v is None else v[rows]


class Dense(Storage):
    """A large array is never copied whole. Cells marked in `blank`, of shape (m, n), read as zero."""

    def __init__(self, array: Array, blank: Array | None = None, *, mapped: bool = False) -> None:
        l, m, n = array.shape
        jacobian = l * (m + n)
        self.by_blocks = jacobian > _JACOBIAN_BLOCK and l > 8 * (m + n) and (mapped or not memory.fits(16 * jacobian))
        self.array, self.blank, self.shape = array, blank, array.shape  # type: ignore[assignment]
        if array.size <= _CONVERT_UP_TO:
            self.array, self.blank = self.block(slice(None)), None
        flags = self.array.flags
        self._native = self.array.dtype == float and flags.c_contiguous and flags.aligned and self.blank is None
        self._small = array.size < COMPILED_FROM

    def block(self, rows: slice) -> Array:
        A = self.array[rows]
        return frozen(A if self.blank is None else np.where(self.blank, 0.0, A))

    def reduce(self, function: Callable[..., Any], combine: Callable[[Any, Any], Any], *by_row: Array | None) -> Any:
        l, m, n = self.shape
        if not self.by_blocks:
            return function(self, *by_row)

        def over(rows: slice) -> Any:
            return function(Dense(self.array[rows], self.blank), *(_rows(v, rows) for v in by_row))

        return reduce(
            combine, parallel_map(over, split_rows(l, min(4 * l * (m + n) // _JACOBIAN_BLOCK, l // (4 * (m + n))) + 1))
        )

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        if self._small:
            return contract_array(self.array, x, y, r)
        if any(v is not None and v.ndim > 1 for v in (x, y)):
            return self._contract_stacks(x, y, r)
        if x is None and y is None and r is not None:
            return Contractions(ar=self._accumulate(r, None, squares=False)[0])
        return self.fused(x, y, r=r, mixed=r is not None)

    def sweep(self, x: Array, y: Array, b: Array, w: Array | None = None) -> Contractions:
        if self._small or x.ndim > 1:
            return super().sweep(x, y, b, w)
        return self.fused(x, y, b=b, w=None if w is None else w * w, mixed=True, jacobians=False)

    def moments(self, r: Array, w: Array | None) -> tuple[Array, Array]:
        if self._small:
            return super().moments(r, w)
        ar, squares = self._accumulate(r, None if w is None else w * w, squares=True)
        return ar, squares

    def fused(
        self,
        x: Array | None,
        y: Array | None,
        *,
        b: Array | None = None,
        r: Array | None = None,
        w: Array | None = None,
        mixed: bool = False,
        jacobians: bool = True,
    ) -> Contractions:
        """From one read: jx and jy; r, if b is given in its place; and, if `mixed`, A·(wr)₁."""
        from .dense_kernels import sweep

        l, m, n = self.shape
        x, y, b, w = map(frozen, (x, y, b, w))
        jx = np.empty((l, m)) if jacobians and y is not None else None
        jy = np.empty((l, n)) if jacobians and x is not None else None
        r = np.empty(l) if b is not None else None if r is None else np.array(r, float)

        def work(A: Array, rows: slice, ar: Array | None) -> None:
            sweep(A, x, y, *(_rows(v, rows) for v in (b, w, jx, jy, r)), ar)

        return Contractions(jx, jy, self._pass(work, (m, n) if mixed else None), r)

    def _accumulate(self, r: Array, w: Array | None, *, squares: bool) -> Array:
        from .dense_kernels import accumulate

        _, m, n = self.shape
        r, w = frozen(r), frozen(w)

        def work(A: Array, rows: slice, sums: Array) -> None:
            accumulate(A.reshape(-1, m * n), r[rows], _rows(w, rows), sums[0], sums[1] if squares else None)

        return self._pass(work, (1 + squares, m * n)).reshape(-1, m, n)

    def _contract_stacks(self, x: Array | None, y: Array | None, r: Array | None) -> Contractions:
        l, m, n = self.shape
        jx: Any = None if y is None else np.empty((*y.shape[:-1], l, m))
        jy: Any = None if x is None else np.empty((*x.shape[:-1], l, n))

        def work(A: Array, rows: slice, ar: Array | None) -> None:
            part = contract_array(A, x, y, _rows(r, rows))
            for whole, piece in (jx, part.jx), (jy, part.jy):
                if whole is not None:
                    whole[..., rows, :] = piece
            if ar is not None:
                ar += part.ar

        return Contractions(jx, jy, self._pass(work, None if r is None else (m, n), cached=True))

    def _pass(self, work: Callable[..., None], total: tuple[int, int] | None, cached: bool = False) -> Any:
        """Call work(block, rows, accumulator) over all rows, and add up the threads' accumulators."""
        elements = 2**24 if self._native and not cached else 2**18

        def over(part: slice) -> Any:
            accumulator = None if total is None else np.zeros(total)
            for rows in self.blocks(part, elements, least=8):
                work(self.block(rows), rows, accumulator)
            return accumulator

        first, *others = parallel_map(over, self.parts())
        return None if total is None else sum(others, first)
