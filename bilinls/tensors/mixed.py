"""A tensor in other bases for x and y, as a view of another."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from .._core import Array
from .interface import Storage, as_dense
from .results import Contractions

T = TypeVar("T")


class Mixed(Storage):
    """Row i is leftᵀ A[i] right, for square matrices. So its x is `left` x to the base. None is the identity."""

    def __init__(self, base: Storage, left: Array | None, right: Array | None) -> None:
        self.base = base
        self.left = left
        self.right = right
        self.shape = base.shape
        self.by_blocks = base.by_blocks

    def block(self, rows: slice) -> Array:
        return np.ascontiguousarray(self._of_cells(self.base.block(rows)))

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        return self.base.reduce(partial(_on_block, function, self.left, self.right), combine, *by_row)

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        jx, jy, ar, _ = self.base.contract(
            None if x is None else _to_base(x, self.left), None if y is None else _to_base(y, self.right), r
        )
        return Contractions(
            jx=None if jx is None else _from_base(jx, self.left),
            jy=None if jy is None else _from_base(jy, self.right),
            ar=None if ar is None else self._of_cells(as_dense(ar)),
        )

    def apply(self, x: Array, y: Array) -> Array:
        return self.base.apply(_to_base(x, self.left), _to_base(y, self.right))

    def _of_cells(self, M: Array) -> Array:
        return _from_base(M if self.left is None else self.left.T @ M, self.right)


def _to_base(vectors: Array, basis: Array | None) -> Array:
    return vectors if basis is None else vectors @ basis.T


def _from_base(forms: Array, basis: Array | None) -> Array:
    return forms if basis is None else forms @ basis


def _on_block(
    function: Callable[..., T], left: Array | None, right: Array | None, block: Storage, *by_row: Array | None
) -> T:
    return function(Mixed(block, left, right), *by_row)
