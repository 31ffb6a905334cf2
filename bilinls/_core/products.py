"""Products of tall matrices, on all threads. BLAS has only one during a fit (see `threads`)."""

from functools import reduce

import numpy as np

from . import Array
from .threads import parallel_map, split_rows, thread_count

# From this many multiplications on, a product takes several times as long as waking another thread does.
_PARALLEL_WORK = 5e7
# BLAS is slow on a long, thin matrix unless it is given runs of rows that stay in cache: about so many entries.
_RUN_ENTRIES = 2**16
# With this many rows for each column, adding up the runs' products is a small share of the work.
_ROWS_PER_COLUMN = 16


def inner_products(A: Array, B: Array) -> Array:
    """AᵀB, for a matrix A and a matrix or stack B."""
    if B.size * A.shape[1] < _PARALLEL_WORK:
        return A.T @ B
    if B.ndim == 3:
        return np.array([inner_products(A, matrix) for matrix in B])
    runs = _runs(A)

    def sum_part(part: slice) -> Array:
        # Unlike @, dot releases the GIL even for a small result.
        return reduce(np.add, (np.dot(A[rows].T, B[rows]) for rows in runs[part]))

    return reduce(np.add, parallel_map(sum_part, split_rows(len(runs), thread_count())))


def tall_product(M: Array, X: Array, *, overwrite: bool = False) -> Array:
    """MX, for a matrix X that is small beside M. With `overwrite` it is square, and M may hold the result."""
    if M.size * X.shape[1] < _PARALLEL_WORK:
        return M @ X
    product = M if overwrite and M.flags.c_contiguous else np.empty((len(M), X.shape[1]))
    parallel_map(lambda rows: np.matmul(M[rows], X, out=product[rows]), _runs(M))
    return product


def _runs(M: Array) -> list[slice]:
    rows, columns = M.shape
    length = max(_RUN_ENTRIES // columns, _ROWS_PER_COLUMN * columns)
    return split_rows(rows, max(rows // length, thread_count()))
