"""The tensor of Y[t] ≈ L X[t] Rᵀ, with x = vec L and y = vec R. It has a row for each entry of Y, and is seldom formed.

Stacks of matrices are held with the samples along their middle axis. Each product is then one call of BLAS.
"""

import numpy as np

from .._core import Array
from .._core.products import inner_products, tall_product
from .implicit import Implicit, Squares
from .results import JacobianProducts, LinearMap, Matrix

# A product with a Jacobian takes about as long as reading one number for so many multiplications.
_MULTIPLICATIONS_PER_READ = 4


class Bilateral(Implicit):
    """X has shape (m, samples, n). L has shape (p, m), R has (q, n), and the rows are in the order (p, samples, q)."""

    def __init__(self, X: Array, p: int, q: int) -> None:
        m, samples, n = X.shape
        self._X, self._p, self._q = X, p, q
        self.shape = (p * samples * q, p * m, q * n)

    @property
    def size(self) -> int:
        m, _, n = self._X.shape
        return (self._X.size * self._q + self.shape[0] * max(m, n)) // _MULTIPLICATIONS_PER_READ + 1

    def jacobian(self, side: int, other: Array) -> LinearMap:
        return self._in_left(self._times_right(other)) if side == 0 else self._in_right(self._left_times(other))

    def jacobian_products(self, x: Array, y: Array, w: Array | None, squares: Matrix) -> JacobianProducts:
        """With the exact norms of the columns. The samples' weights must be in X."""
        XR, LX = self._times_right(y), self._left_times(x)
        jx, jy = self._in_left(XR), self._in_right(LX)
        squares_in_left, squares_in_right = np.vecdot(XR, XR), np.einsum("ij,ij->j", LX, LX)
        norms = np.tile(np.sqrt(squares_in_left), (1, self._p)), np.tile(np.sqrt(squares_in_right), (1, self._q))
        return JacobianProducts.side_by_side(jx, jy, norms)

    def squares(self, w: Array | None) -> Squares:
        m, _, _ = self._X.shape
        of_cells = np.einsum("jtk,jtk->jk", self._X, self._X)
        return Squares(np.tile(np.eye(m), (self._p, 1)), np.tile(of_cells, self._q))

    def entries(self) -> Array:
        """Mostly zeros, so only a small tensor is worth forming."""
        return np.einsum("ac,bd,jtk->atbcjdk", np.eye(self._p), np.eye(self._q), self._X).reshape(self.shape)

    def _times_right(self, y: Array) -> Array:
        """Each X[t] Rᵀ, side by side."""
        m, _, n = self._X.shape
        return tall_product(self._X.reshape(-1, n), y.reshape(self._q, n).T).reshape(m, -1)

    def _left_times(self, x: Array) -> Array:
        """The rows of each L X[t]."""
        m, _, n = self._X.shape
        return (x.reshape(self._p, m) @ self._X.reshape(m, -1)).reshape(-1, n)

    def _in_left(self, XR: Array) -> LinearMap:
        return LinearMap(
            forward=lambda x: (x.reshape(self._p, -1) @ XR).ravel(),
            adjoint=lambda u: inner_products(u.reshape(self._p, -1).T, XR.T).ravel(),
        )

    def _in_right(self, LX: Array) -> LinearMap:
        return LinearMap(
            forward=lambda y: tall_product(LX, y.reshape(self._q, -1).T).ravel(),
            adjoint=lambda u: inner_products(u.reshape(-1, self._q), LX).ravel(),
        )
