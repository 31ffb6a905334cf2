"""A tensor that is known only by products with its two Jacobians. Its entries are never formed.

A·(r)₁ is then an operator too, for it takes y to jx(y)ᵀr and x to jy(x)ᵀr. Only the Krylov method can work with that.
"""

from abc import abstractmethod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._core import Array
from .._core.errors import InputError
from .interface import Storage
from .results import Contractions, JacobianProducts, LinearMap, Matrix, estimated_column_norms

NO_ENTRIES = "it needs the tensor's entries, and an operator this large is used only through its products"


class Implicit(Storage):
    """A subclass gives `jacobian`, and `squares` for the scales."""

    is_implicit = True
    is_private = True  # there are no values that could be compared

    @abstractmethod
    def jacobian(self, side: int, other: Array) -> LinearMap:
        """jx for y = `other` if `side` is 0, and otherwise jy for x = `other`."""

    @abstractmethod
    def squares(self, w: Array | None) -> "Squares":
        """The sum over rows of (wA)², or an estimate of it."""

    def block(self, rows: slice) -> Array:
        raise InputError(f"this is not offered: {NO_ENTRIES}")

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        if x is not None or y is not None or r is None:
            raise InputError(f"this is not offered: {NO_ENTRIES}")
        ar = LinearOperator(
            self.shape[1:],
            matvec=lambda y: self.jacobian(0, y.ravel()).adjoint(r),
            rmatvec=lambda x: self.jacobian(1, x.ravel()).adjoint(r),
            dtype=float,
        )
        return Contractions(None, None, ar)

    def apply(self, x: Array, y: Array) -> Array:
        first, *others = (self.jacobian(0, v).forward(u) for u, v in zip(*np.atleast_2d(x, y), strict=True))
        return sum(others, first)

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        return self.contract(r=r).ar, self.squares(w)  # type: ignore[return-value]  # it has what scaling asks of it

    def jacobian_products(self, x: Array, y: Array, w: Array | None, squares: Matrix) -> JacobianProducts:
        (x,), (y,) = np.atleast_2d(x, y)
        norms = estimated_column_norms(x[None], y[None], squares)
        return JacobianProducts.side_by_side(self.jacobian(0, y), self.jacobian(1, x), norms)


class Squares(LinearOperator):
    """The matrix left @ right, for thin factors, with the sums that an array has."""

    def __init__(self, left: Array, right: Array) -> None:
        super().__init__(float, (len(left), right.shape[1]))
        self.left, self.right = left, right

    def _matmat(self, X: Array) -> Array:
        return self.left @ (self.right @ X)

    def _transpose(self) -> "Squares":
        return Squares(self.right.T, self.left.T)

    def sum(self, axis: int | None = None) -> Array:
        if axis == 1:
            return self.left @ self.right.sum(axis=1)
        by_column = self.left.sum(axis=0) @ self.right
        return by_column if axis == 0 else by_column.sum()
