"""A sparse tensor, as a list of entries A[i, j, k] in any order. Entries at one place add up.

Every contraction is a scatter-add: each entry is multiplied by components of the vectors, and added to the place in
the result that its other indices give.
"""

import functools
from collections.abc import Iterator

import numpy as np
from propcache import cached_property
from scipy.sparse import coo_array, csr_array

from .._core import Array, checks, memory
from .._core.threads import parallel_map, split_rows, thread_count
from .dense import read_only
from .interface import Storage, take_rows
from .results import Contractions, Entries, JacobianProducts, Matrix, estimated_column_norms

# Under this many entries `np.bincount` is used, so that a small fit need not load the compiler.
COMPILED_FROM = 2**17
# A matrix of shape (m, n) with more cells than this (32 MB) is returned as a sparse one.
_DENSE_CELLS = 2**22
# An entry's indices have to be read as well as its value, so it counts as this many dense ones.
_READS_PER_ENTRY = 3


class Sparse(Storage):
    """A sparse tensor. Its entries are checked at once, and `name` is for the message.

    Cells marked in `blank`, of shape (m, n), read as zero.
    """

    is_sparse = True

    def __init__(self, name: str, array: coo_array, blank: Array | None = None) -> None:
        if blank is not None:
            _, j, k = array.coords
            values = np.where(blank[j, k], 0, array.data)
            array = coo_array((values, array.coords), array.shape)
        self.shape = array.shape
        self.values = read_only(checks.real_array(name, array.data))
        self.i, self.j, self.k = (read_only(index, index.dtype) for index in array.coords)
        usable = np.abs(self.values) <= checks.LARGEST
        if not usable.all():
            first = usable.argmin()
            raise checks.bad_entry(name, (self.i[first], self.j[first], self.k[first]), self.values[first])

    @property
    def size(self) -> int:
        return _READS_PER_ENTRY * len(self.values)

    def block(self, rows: slice) -> Array:
        _, m, n = self.shape
        return self._unfolding[rows].toarray().reshape(-1, m, n)

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        _, m, n = self.shape
        jx = None if y is None else self._jacobian(y, summed=self.k, kept=self.j, columns=m)
        jy = None if x is None else self._jacobian(x, summed=self.j, kept=self.k, columns=n)
        ar = None if r is None else self._sum_by_cell(self.values * r[self.i])
        return Contractions(jx, jy, ar)

    def apply(self, x: Array, y: Array) -> Array:
        l, _, _ = self.shape
        pairs = zip(np.atleast_2d(x), np.atleast_2d(y), strict=True)
        terms = [self._scatter_add(l, self.i, x_row, self.j, y_row, self.k) for x_row, y_row in pairs]
        return np.sum(terms, axis=0)

    def jacobian_products(self, x: Array, y: Array, w: Array | None, squares: Matrix) -> JacobianProducts:
        _, m, n = self.shape
        x, y = np.atleast_2d(x, y)

        def forward(dx: Array, dy: Array) -> Array:
            return self.apply(np.vstack([dx, x]), np.vstack([y, dy]))  # A·(dx, y) + A·(x, dy)

        def adjoint(u: Array) -> tuple[Array, Array]:
            by_x = [self._scatter_add(m, self.j, u, self.i, y_row, self.k) for y_row in y]
            by_y = [self._scatter_add(n, self.k, u, self.i, x_row, self.j) for x_row in x]
            return np.array(by_x), np.array(by_y)

        return JacobianProducts(forward, adjoint, estimated_column_norms(x, y, squares))

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        ar = self.contract(r=r).ar
        weighted = self.values if w is None else self.values * w[self.i]
        return ar, self._sum_by_cell(weighted**2)

    def nonzeros(self, part: slice) -> Iterator[Entries]:
        _, _, n = self.shape
        listed = self._unfolding[part].tocoo()
        i, cells = listed.coords
        yield Entries(i + part.start, cells // n, cells % n, listed.data)

    def _scatter_add(
        self,
        length: int,
        targets: Array,
        a: Array,
        a_index: Array,
        b: Array | None = None,
        b_index: Array | None = None,
    ) -> Array:
        """A vector of this length, with values · a[a_index] · b[b_index] summed at `targets`. b is optional."""
        entries = len(targets)
        if entries < COMPILED_FROM:
            terms = self.values * a[a_index]
            if b is not None:
                terms *= b[b_index]
            return np.bincount(targets, terms, length)

        from .sparse_kernels import scatter_add

        targets = read_only(targets, targets.dtype)
        a = read_only(a)
        b = read_only(b)

        def sum_part(part: slice) -> Array:
            out = np.zeros(length)
            scatter_add(self.values[part], targets[part], a, a_index[part], b, take_rows(b_index, part), out)
            return out

        # Each thread fills a result of its own, which pays only if that is shorter than the list of entries.
        threads = thread_count() if length < entries else 1
        return functools.reduce(np.add, parallel_map(sum_part, split_rows(entries, threads)))

    def _jacobian(self, v: Array, *, summed: Array, kept: Array, columns: int) -> Array:
        """The contraction with `v`, a vector or a stack, as a dense array of shape (..., l, columns).

        `summed` and `kept` are the entries' indices along the axis of `v` and along the axis that remains.
        """
        l, _, _ = self.shape
        vectors = np.atleast_2d(v)
        memory.require(len(vectors) * l * columns, f"a dense {l} × {columns} contraction", "use method='krylov'")
        targets = self.i.astype(np.int64) * columns + kept
        flat = [self._scatter_add(l * columns, targets, vector, summed) for vector in vectors]
        if v.ndim == 1:
            return flat[0].reshape(l, columns)  # stacking would copy it
        return np.reshape(flat, (len(v), l, columns))

    def _sum_by_cell(self, values: Array) -> Matrix:
        """The matrix of shape (m, n) in which `values`, one for each entry, are summed over the rows."""
        _, m, n = self.shape
        if m * n <= _DENSE_CELLS:
            return np.bincount(self._flat_cells(), values, m * n).reshape(m, n)
        return coo_array((values, (self.j, self.k)), shape=(m, n))

    def _flat_cells(self) -> Array:
        """The column of each entry in the unfolding, in 64 bits because m·n may overflow 32."""
        _, _, n = self.shape
        return self.j.astype(np.int64) * n + self.k

    @cached_property
    def _unfolding(self) -> csr_array:
        l, m, n = self.shape
        return csr_array((self.values, (self.i, self._flat_cells())), shape=(l, m * n))
