"""A complex tensor, presented as a real one without being copied.

With x, y and the rows in pairs (see `_core.pairs`), xᵀA[i]y is still bilinear, in a real tensor of shape (2l, 2m, 2n).
That is never formed. Its contractions come from those of A's own memory, read as a real tensor of shape (l, m, 2n).
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from .._core import Array
from .._core.pairs import as_complex, as_pairs, real_form, real_map
from .interface import Storage, as_dense
from .results import Contractions, Entries, Matrix

T = TypeVar("T")


class Complex(Storage):
    """`base` holds pairs along its last axis if `is_paired`. Otherwise A is real, and only x, y and b are complex."""

    is_complex = True

    def __init__(self, base: Storage, *, is_paired: bool) -> None:
        l, m, n = base.shape
        self.base = base
        self.is_paired = is_paired
        self.shape = (2 * l, 2 * m, n if is_paired else 2 * n)
        self.by_blocks = base.by_blocks
        self.is_private = base.is_private

    @property
    def size(self) -> int:
        return 2 * self.base.size

    def entries(self, values: Array) -> Array:
        """As complex numbers, an array whose last axis is that of `base`."""
        return as_complex(values) if self.is_paired else values + 0j

    def block(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        A = self.entries(self.base.block(slice(start // 2, (stop + 1) // 2)))
        both = np.stack([real_form(A), real_form(-1j * A)], axis=1)
        return both.reshape(-1, *self.shape[1:])[start % 2 :][: stop - start]

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        by_sample = (None if a is None else a.reshape(len(a) // 2, 2, *a.shape[1:]) for a in by_row)
        return self.base.reduce(partial(_on_block, function, self.is_paired), combine, *by_sample)

    def nonzeros(self, part: slice) -> Iterator[Entries]:
        for entries in self.base.nonzeros(slice(part.start // 2, part.stop // 2)):
            yield _joined(entries, self.shape) if self.is_paired else entries._replace(values=entries.values + 0j)

    def complex_contractions(self, x: Array | None, y: Array | None) -> tuple[Array | None, Array | None]:
        """A·(y)₃ and A·(x)₂, for complex vectors."""
        parts_of_x = None if x is None else np.array([x.real, x.imag])
        parts_of_y = None
        if y is not None:
            parts_of_y = real_map(y[None]) if self.is_paired else np.array([y.real, y.imag])
        jx, jy, _, _ = self.base.contract(parts_of_x, parts_of_y)
        return (
            None if jx is None else jx[0] + 1j * jx[1],
            None if jy is None else self.entries(jy[0]) + 1j * self.entries(jy[1]),
        )

    def sum_rows(self, r: Array) -> Array:
        """A·(r)₁, for a complex vector."""
        real, imaginary = (self.entries(as_dense(self.base.contract(r=part.copy()).ar)) for part in (r.real, r.imag))
        return real + 1j * imaginary

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        jx = jy = None
        if x is not None or y is not None:
            jx, jy = self.complex_contractions(*(None if v is None else as_complex(v) for v in (x, y)))
        return Contractions(
            jx=None if jx is None else real_map(jx),
            jy=None if jy is None else real_map(jy),
            ar=None if r is None else real_form(self.sum_rows(as_complex(r).conj())),
        )

    def apply(self, x: Array, y: Array) -> Array:
        _, jy = self.complex_contractions(as_complex(x), None)
        assert jy is not None, "x was given"
        return as_pairs(jy @ as_complex(y))

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        squares = as_dense(self.base.moments(r[::2].copy(), None if w is None else w[::2].copy())[1])
        if self.is_paired:
            squares = squares[:, ::2] + squares[:, 1::2]
        return self.contract(r=r).ar, np.kron(squares, np.ones((2, 2)))


def _joined(parts: Entries, shape: tuple[int, int, int]) -> Entries:
    """Complex entries, from a list in order in which their real and imaginary parts are entries of their own."""
    i, j, k, values = parts
    places = np.ravel_multi_index((i, j, k // 2), shape)
    firsts = np.flatnonzero(np.diff(places, prepend=-1))
    return Entries(i[firsts], j[firsts], k[firsts] // 2, np.add.reduceat(values * 1j ** (k % 2), firsts))


def _on_block(function: Callable[..., T], is_paired: bool, block: Storage, *by_sample: Array | None) -> T:
    by_row = (None if a is None else a.reshape(2 * len(a), *a.shape[2:]) for a in by_sample)
    return function(Complex(block, is_paired=is_paired), *by_row)
