"""A sparse tensor, as a list of entries in any order. Entries at one place add up."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core import Array, checks, memory
from .._core.lazy import cached_property
from .._core.threads import parallel_map, split_rows, thread_count
from .dense import frozen
from .interface import Contractions, JacobianProducts, Storage

COMPILED_FROM = 2**17
# A matrix of shape (m, n) with more cells than this is returned as a sparse one.
_DENSE_CELLS = 2**22


class Sparse(Storage):
    is_sparse = True

    def __init__(self, name: str, array: Any, blank: Array | None = None) -> None:
        if blank is not None:
            array = sparse.coo_array((np.where(blank[array.coords[1:]], 0, array.data), array.coords), array.shape)
        self.shape, self.values = array.shape, frozen(checks.real_array(name, array.data))
        self.i, self.j, self.k = (frozen(index, index.dtype) for index in array.coords)
        if (bad := np.flatnonzero(~(np.abs(self.values) <= checks.LARGEST))).size:
            raise checks.bad_entry(name, tuple(index[bad[0]] for index in array.coords), self.values[bad[0]])

    @property
    def size(self) -> int:
        return 3 * len(self.values)

    def _scatter(self, length: int, to: Array, a: Array, at_a: Array, b: Any = None, at_b: Any = None) -> Array:
        if len(to) < COMPILED_FROM:
            return np.bincount(to, self.values * a[at_a] * (1 if b is None else b[at_b]), length)
        from .sparse_kernels import scatter

        to, a, b = frozen(to, to.dtype), frozen(a), frozen(b)

        def over(part: slice) -> Array:
            out = np.zeros(length)
            scatter(self.values[part], to[part], a, at_a[part], b, None if b is None else at_b[part], out)
            return out

        first, *others = parallel_map(over, split_rows(len(to), thread_count() if length < len(to) else 1))
        return sum(others, first)

    def _along(self, v: Array, at: Array, kept: Array, length: int) -> Array:
        l = self.shape[0]
        memory.require(v.size // v.shape[-1] * l * length, f"a dense {l} × {length} contraction", "use method='krylov'")
        places = self.i.astype(np.int64) * length + kept
        found = [self._scatter(l * length, places, row, at) for row in np.atleast_2d(v)]
        return np.reshape(found[0] if v.ndim == 1 else found, (*v.shape[:-1], l, length))

    def _cells(self, values: Array) -> Any:
        _, m, n = self.shape
        if m * n <= _DENSE_CELLS:
            return np.bincount(self.j.astype(np.int64) * n + self.k, values, m * n).reshape(m, n)
        return sparse.coo_array((values, (self.j, self.k)), shape=(m, n))

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        _, m, n = self.shape
        return Contractions(
            None if y is None else self._along(y, self.k, self.j, m),
            None if x is None else self._along(x, self.j, self.k, n),
            None if r is None else self._cells(self.values * r[self.i]),
        )

    def apply(self, x: Array, y: Array) -> Array:
        pairs = zip(*np.atleast_2d(x, y), strict=True)
        return np.sum([self._scatter(self.shape[0], self.i, a, self.j, b, self.k) for a, b in pairs], axis=0)

    def linear(self, x: Array, y: Array, w: Array | None, squares: Any) -> JacobianProducts:
        _, m, n = self.shape
        x, y = np.atleast_2d(x, y)

        def adjoint(u: Array) -> tuple[Array, Array]:
            by_x = [self._scatter(m, self.j, u, self.i, v, self.k) for v in y]
            return np.array(by_x), np.array([self._scatter(n, self.k, u, self.i, v, self.j) for v in x])

        # These norms leave out products of two entries in one row, which a preconditioner can do without.
        norms = np.sqrt(y**2 @ squares.T), np.sqrt(x**2 @ squares)
        return JacobianProducts(lambda dx, dy: self.apply(np.vstack([dx, x]), np.vstack([y, dy])), adjoint, norms)

    def moments(self, r: Array, w: Array | None) -> tuple[Array, Array]:
        return self.contract(r=r).ar, self._cells((self.values if w is None else self.values * w[self.i]) ** 2)

    @cached_property
    def _unfolding(self) -> Any:
        l, m, n = self.shape
        return sparse.csr_array((self.values, (self.i, self.j.astype(np.int64) * n + self.k)), shape=(l, m * n))

    def block(self, rows: slice) -> Array:
        return self._unfolding[rows].toarray().reshape(-1, *self.shape[1:])
