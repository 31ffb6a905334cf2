"""What the operations on a tensor return. `interface.py` gives the notation."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from .._core import Array


class SparseMatrix(Protocol):
    """What the package uses of a SciPy sparse array with two axes."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def T(self) -> "SparseMatrix": ...
    def toarray(self) -> Array: ...
    def tocsr(self) -> "SparseMatrix": ...
    def sum(self, axis: int | None = None) -> Array: ...
    def __neg__(self) -> "SparseMatrix": ...
    def __matmul__(self, other: Array, /) -> Array: ...
    def __rmatmul__(self, other: Array, /) -> Array: ...


# A result of shape (m, n). A sparse tensor leaves a large one sparse, and `as_dense` makes it an array. That
# of an implicit tensor is a SciPy `LinearOperator`.
Matrix: TypeAlias = Array | SparseMatrix

Jx = TypeVar("Jx", bound=Array | None, covariant=True)
Jy = TypeVar("Jy", bound=Array | None, covariant=True)
Ar = TypeVar("Ar", bound=Matrix | None, covariant=True)


class Contractions(NamedTuple, Generic[Jx, Jy, Ar]):
    """Contractions of a tensor. One that was not asked for is None, and the type parameters say which.

    Attributes
    ----------
    jx : shape (l, m)
        A·(y)₃, the Jacobian of A·(x, y) in x.
    jy : shape (l, n)
        A·(x)₂, the Jacobian in y.
    ar : shape (m, n)
        A·(r)₁.
    r : shape (l,)
        The residual. Only `Dense.fused` gives it.
    """

    jx: Jx
    jy: Jy
    ar: Ar
    r: Array | None = None


class Residual(NamedTuple):
    """r = A·(x, y) − b, unweighted, and ar = A·(w²r)₁, which is the gradient of ½‖wr‖² in the matrix xyᵀ."""

    r: Array
    ar: Matrix


class LinearMap(NamedTuple):
    """Products with a matrix and with its transpose. Each gives a new array."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class JacobianProducts(NamedTuple):
    """The Jacobian J = [jx, jy] as an operator. Factors and their changes are stacks, one to a row.

    Attributes
    ----------
    forward : callable
        Takes dx and dy to J [dx, dy].
    adjoint : callable
        Takes u to the two parts of Jᵀu.
    norms : pair of ndarray, or None
        The norms of the weighted columns of jx and of jy, if they are known.
    """

    forward: Callable[[Array, Array], Array]
    adjoint: Callable[[Array], tuple[Array, Array]]
    norms: tuple[Array, Array] | None

    @classmethod
    def side_by_side(cls, jx: LinearMap, jy: LinearMap, norms: tuple[Array, Array]) -> "JacobianProducts":
        """For one factor on each side."""

        def forward(dx: Array, dy: Array) -> Array:
            values = jx.forward(dx[0])
            values += jy.forward(dy[0])
            return values

        return cls(forward, lambda u: (jx.adjoint(u)[None], jy.adjoint(u)[None]), norms)


def estimated_column_norms(x: Array, y: Array, squares: Matrix) -> tuple[Array, Array]:
    """Of jx and jy, for stacks. They leave out products of two entries in one row, as a preconditioner may."""
    return np.sqrt(y**2 @ squares.T), np.sqrt(x**2 @ squares)


class Entries(NamedTuple):
    """The values A[i, j, k], in the order of their places, each of which is listed once."""

    i: Array
    j: Array
    k: Array
    values: Array
