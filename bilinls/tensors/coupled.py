"""Several bilinear models of one tensor, whose values are mixed within each sample, as one bilinear model.

For K models, row (i, j) is the block-diagonal matrix whose block k is mix[i, j, k] · A[i]. With x and y made of K
pieces, its value is Σₖ mix[i, j, k] · xₖᵀA[i]yₖ. No block off the diagonal is ever seen, so each model has factors of
its own.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._core import Array
from .._core.linalg import block_diagonal
from .interface import Storage
from .results import Contractions, JacobianProducts, Matrix

T = TypeVar("T")


class Coupled(Storage):
    """`mix` has shape (l, K, K), and the tensor (lK, Km, Kn)."""

    def __init__(self, base: Storage, mix: Array) -> None:
        l, m, n = base.shape
        self.base = base
        self.mix = mix
        self.models = K = mix.shape[1]
        self.shape = (l * K, K * m, K * n)
        self.is_sparse = base.is_sparse
        self.by_blocks = base.by_blocks

    @property
    def size(self) -> int:
        return self.models * self.base.size

    def block(self, rows: slice) -> Array:
        K = self.models
        start, stop, _ = rows.indices(self.shape[0])
        samples = slice(start // K, -(-stop // K))
        whole = np.einsum("ijk,iab,kc->ijkacb", self.mix[samples], self.base.block(samples), np.eye(K))
        return whole.reshape(-1, *self.shape[1:])[start % K :][: stop - start]

    def reduce(self, function: Callable[..., T], combine: Callable[[T, T], T], *by_row: Array | None) -> T:
        by_sample = (None if a is None else a.reshape(len(self.mix), self.models, *a.shape[1:]) for a in by_row)
        return self.base.reduce(partial(_on_block, function), combine, self.mix, *by_sample)

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        _, m, n = self.base.shape
        jx, jy, _, _ = self.base.contract(
            None if x is None else x.reshape(-1, m), None if y is None else y.reshape(-1, n)
        )
        return Contractions(
            jx=None if jx is None or y is None else self._mixed_jacobian(jx, y.shape[:-1]),
            jy=None if jy is None or x is None else self._mixed_jacobian(jy, x.shape[:-1]),
            ar=None if r is None else _on_diagonal([self.base.contract(r=row).ar for row in self._unmixed(r)]),
        )

    def apply(self, x: Array, y: Array) -> Array:
        return self._mixed(list(map(self.base.apply, self._pieces(x), self._pieces(y))))

    def jacobian_products(self, x: Array, y: Array, w: Array | None, squares: Matrix) -> JacobianProducts:
        blocks = diagonal_blocks(squares, self.models)
        of_pieces = list(map(self.base.jacobian_products, self._pieces(x), self._pieces(y), self._weights(w), blocks))

        def forward(dx: Array, dy: Array) -> Array:
            return self._mixed(
                [p.forward(*d) for p, *d in zip(of_pieces, self._pieces(dx), self._pieces(dy), strict=True)]
            )

        def adjoint(u: Array) -> tuple[Array, Array]:
            return _joined([p.adjoint(r) for p, r in zip(of_pieces, self._unmixed(u), strict=True)])

        norms = [p.norms for p in of_pieces if p.norms is not None]
        return JacobianProducts(forward, adjoint, _joined(norms) if norms else None)

    def moments(self, r: Array, w: Array | None) -> tuple[Matrix, Matrix]:
        ar, squares = zip(*map(self.base.moments, self._unmixed(r), self._weights(w)), strict=True)
        return _on_diagonal(list(ar)), _on_diagonal(list(squares))

    def _pieces(self, v: Array) -> list[Array]:
        return np.split(np.atleast_2d(v), self.models, axis=1)

    def _mixed(self, values: list[Array]) -> Array:
        return np.einsum("ijk,ki->ij", self.mix, values).ravel()

    def _unmixed(self, r: Array) -> Array:
        """The adjoint of `_mixed`: shape (K, l)."""
        return np.einsum("ijk,ij->ki", self.mix, r.reshape(len(self.mix), -1), order="C")

    def _weights(self, w: Array | None) -> Array:
        """Each sample's whole weight in each model: shape (K, l)."""
        weighted = self.mix if w is None else self.mix * w.reshape(len(self.mix), -1, 1)
        return np.ascontiguousarray(np.linalg.norm(weighted, axis=1).T)

    def _mixed_jacobian(self, J: Array, stack_shape: tuple[int, ...]) -> Array:
        """From one Jacobian for each factor and model."""
        by_factor = J.reshape(-1, self.models, *J.shape[1:]).swapaxes(1, 2)
        mixed = self.mix[None, :, :, :, None] * by_factor[:, :, None]
        return mixed.reshape(*stack_shape, self.shape[0], -1)


def _on_block(function: Callable[..., T], block: Storage, mix: Array, *by_sample: Array | None) -> T:
    rows = len(mix) * mix.shape[1]
    return function(Coupled(block, mix), *(None if a is None else a.reshape(rows, *a.shape[2:]) for a in by_sample))


def _joined(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.hstack([x for x, _ in pairs]), np.hstack([y for _, y in pairs])


def _on_diagonal(blocks: list[Matrix]) -> Matrix:
    dense = [block for block in blocks if isinstance(block, np.ndarray)]
    return block_diagonal(*dense) if dense else sparse.csr_array(sparse.block_diag(blocks))


def diagonal_blocks(G: Matrix, count: int) -> list[Matrix]:
    if count == 1:
        return [G]
    m, n = G.shape[0] // count, G.shape[1] // count
    cells = G if isinstance(G, np.ndarray) else sparse.csr_array(G)
    return [cells[k * m : (k + 1) * m, k * n : (k + 1) * n] for k in range(count)]
