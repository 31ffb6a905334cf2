"""A tensor with its slices rescaled, as a view of another."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.sparse import diags_array

from .._core import Array
from .interface import Storage
from .results import Contractions, JacobianProducts, Matrix

T = TypeVar("T")


class Scaled(Storage):
    """A[i, j, k] · left[j] · right[k]."""

    def __init__(self, base: Storage, left: Array, right: Array) -> None:
        self.base = base
        self.left = left
        self.right = right
        self.shape = base.shape
        self.is_sparse = base.is_sparse
        self.by_blocks = base.by_blocks

    @property
    def size(self) -> int:
        return self.base.size

    @property
    def gram_work(self) -> float:
        return self.base.gram_work

    def block(self, rows: slice) -> Array:
        return _scale_cells(self.base.block(rows), self.left, self.right)

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        return self.base.reduce(partial(_on_block, function, self.left, self.right), combine, *by_row)

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        jx, jy, ar, _ = self.base.contract(
            None if x is None else x * self.left, None if y is None else y * self.right, r
        )
        return Contractions(
            jx=None if jx is None else jx * self.left,
            jy=None if jy is None else jy * self.right,
            ar=None if ar is None else _scale_cells(ar, self.left, self.right),
        )

    def apply(self, x: Array, y: Array) -> Array:
        return self.base.apply(x * self.left, y * self.right)

    def jacobian_products(self, x: Array, y: Array, w: Array | None, squares: Matrix) -> JacobianProducts:
        left, right = self.left, self.right
        base_squares = _scale_cells(squares, left**-2, right**-2)
        products = self.base.jacobian_products(x * left, y * right, w, base_squares)

        def scaled(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            return pair[0] * left, pair[1] * right

        return JacobianProducts(
            forward=lambda dx, dy: products.forward(dx * left, dy * right),
            adjoint=lambda u: scaled(products.adjoint(u)),
            norms=None if products.norms is None else scaled(products.norms),
        )

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        ar, squares = self.base.moments(r, w)
        return _scale_cells(ar, self.left, self.right), _scale_cells(squares, self.left**2, self.right**2)

    def gram(self, extra: Array, w: Array | None) -> Array:
        scales = self._column_scales(extra)
        return self.base.gram(extra, w) * np.outer(scales, scales)

    def r_factor(self, extra: Array, w: Array | None) -> Array:
        return self.base.r_factor(extra, w) * self._column_scales(extra)

    def _column_scales(self, extra: Array) -> Array:
        return np.append(np.outer(self.left, self.right), np.ones(extra.shape[1]))


def _on_block(function: Callable[..., T], left: Array, right: Array, block: Storage, *by_row: Array | None) -> T:
    return function(Scaled(block, left, right), *by_row)


def _scale_cells(M: Matrix, left: Array, right: Array) -> Array:
    if isinstance(M, np.ndarray):
        return M * np.outer(left, right)
    return diags_array(left) @ M.tocsr() @ diags_array(right)
