"""A tensor in which only a few fibres along axis 0 are not zero.

That is the derivative of most bases: each parameter affects one column, or a few.
"""

import numpy as np

from .._core import Array
from .interface import Tensor
from .results import Contractions


class Fibers(Tensor):
    """The tensor of shape (l, m, n) with A[:, rows[f], columns[f]] = values[:, f], and zeros elsewhere.

    Parameters
    ----------
    values : ndarray, shape (l, fibres)
    rows, columns : ndarray of int, shape (fibres,)
        The cell of each fibre. No cell repeats. `rows` is sorted, and holds every index from 0 to m − 1.
    n : int
    """

    def __init__(self, values: Array, rows: Array, columns: Array, n: int) -> None:
        self.values = values
        self.rows = rows
        self.columns = columns
        self.shape = (len(values), int(rows[-1]) + 1, n)

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        _, m, n = self.shape
        jx = jy = ar = None
        if y is not None:
            jx = self.values * y[..., None, self.columns]
            if len(self.rows) > m:  # fibres that share a row are neighbours, and add up
                first_in_row = np.searchsorted(self.rows, np.arange(m))
                jx = np.add.reduceat(jx, first_in_row, axis=-1)
        if x is not None:
            fibre_to_column = np.eye(n)[self.columns]
            jy = (self.values * x[..., None, self.rows]) @ fibre_to_column
        if r is not None:
            ar = np.zeros((*r.shape[:-1], m, n), np.result_type(r, self.values))
            ar[..., self.rows, self.columns] = r @ self.values
        return Contractions(jx, jy, ar)
