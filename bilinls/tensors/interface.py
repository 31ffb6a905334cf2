"""The tensor interface.

For a tensor A of shape (l, m, n), in the notation of Eldén and Ahmadi-Asl:

    jx = A·(y)₃, shape (l, m)     jy = A·(x)₂, shape (l, n)     ar = A·(r)₁, shape (m, n)

Vectors may come as a stack, one to a row; the result then has the same leading axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._core import Array, memory
from .._core.linalg import column_norms, r_factor
from .._core.threads import parallel_map, split_rows, thread_count


class Contractions(NamedTuple):
    """What was asked for; the rest is None."""

    jx: Any = None
    jy: Any = None
    ar: Any = None
    r: Any = None


class JacobianProducts(NamedTuple):
    """Products with the Jacobian [jx, jy] at stacks x and y, and the norms of its weighted columns."""

    forward: Callable[[Array, Array], Array]
    adjoint: Callable[[Array], tuple[Array, Array]]
    norms: tuple[Array, Array] | None


def as_dense(M: Any) -> Array:
    """A result of shape (m, n), which a sparse tensor may have left sparse."""
    if isinstance(M, np.ndarray):
        return M
    memory.require(M.shape[0] * M.shape[1], f"a dense matrix of shape {M.shape}", "use method='krylov'")
    return M.toarray()


def add(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(p + q for p, q in zip(a, b, strict=True))


def merge_r_factors(a: Array, b: Array) -> Array:
    """The R factor of two blocks of rows, from theirs."""
    return r_factor(np.vstack([a, b]))


class Tensor(ABC):
    """Anything that can be contracted: data, or the derivative of a model's basis."""

    shape: tuple[int, int, int]

    @abstractmethod
    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        """The contraction with each vector given, from as few reads as the storage allows."""


def contract_array(A: Array, x: Array | None, y: Array | None, r: Array | None) -> Contractions:
    """`Tensor.contract` for an array in memory, by BLAS."""
    l, m, n = A.shape
    jx = jy = ar = None
    if y is not None:
        jx = (y @ A.reshape(l * m, n).T).reshape(*y.shape[:-1], l, m)
    if x is not None:
        jy = (x @ A).swapaxes(0, -2)
    if r is not None:
        ar = (r @ A.reshape(l, m * n)).reshape(*r.shape[:-1], m, n)
    return Contractions(jx, jy, ar)


class Storage(Tensor):
    """A tensor of data. Sums over rows are built on `block`; a storage overrides those it can do faster.

    Weights `w` multiply rows, and M is the unfolding of shape (l, mn).

    Attributes
    ----------
    is_sparse : bool
        If so, a large result of shape (m, n) is a SciPy sparse array.
    by_blocks : bool
        Whether even a Jacobian is better not held whole.
    """

    is_sparse = False
    by_blocks = False

    @abstractmethod
    def block(self, rows: slice) -> Array:
        """These rows as a C-ordered float64 array, which may be a view."""

    @property
    def size(self) -> int:
        """How many numbers one contraction reads."""
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def gram_work(self) -> float:
        """The multiplications that `gram` takes."""
        l, m, n = self.shape
        return l * (m * n) ** 2

    def reduce(self, function: Callable[..., Any], combine: Callable[[Any, Any], Any], *by_row: Array | None) -> Any:
        """function(block, *rows of by_row), combined in order over blocks of rows that are storages too."""
        return function(self, *by_row)

    def apply(self, x: Array, y: Array) -> Array:
        """A·(x, y), or its sum over stacks of x and y."""
        W, out = (np.atleast_2d(x).T @ np.atleast_2d(y)).ravel(), np.empty(self.shape[0])

        def over(part: slice) -> None:
            for rows in self.blocks(part):
                out[rows] = self.block(rows).reshape(-1, len(W)) @ W

        parallel_map(over, self.parts())
        return out

    def sweep(self, x: Array, y: Array, b: Array, w: Array | None = None) -> Contractions:
        """r = A·(x, y) − b and A·(w²r)₁."""
        r = self.apply(x, y) - b
        return Contractions(ar=self.contract(r=r if w is None else w * w * r).ar, r=r)

    def linear(self, x: Array, y: Array, w: Array | None, squares: Any) -> JacobianProducts:
        """`squares` is the second of `moments`, for a storage that must estimate the norms."""
        jx, jy = (J.reshape(-1, *J.shape[-2:]) for J in self.contract(x, y)[:2])
        norms = (column_norms(J if w is None else J * w[:, None]) for J in (jx, jy))

        def forward(dx: Array, dy: Array) -> Array:
            return np.sum(jx @ dx[:, :, None] + jy @ dy[:, :, None], axis=0)[:, 0]

        return JacobianProducts(forward, lambda u: (u @ jx, u @ jy), (next(norms), next(norms)))

    def moments(self, r: Array, w: Array | None) -> tuple[Array, Array]:
        """A·(r)₁, and the sum over rows of (wA)²."""

        def of(rows: slice) -> tuple[Array, Array]:
            A = self.block(rows)
            scaled = A if w is None else A * w[rows, None, None]
            return contract_array(A, None, None, r[rows]).ar, np.einsum("ijk,ijk->jk", scaled, scaled)

        return self._fold(of, add)

    def gram(self, extra: Array, w: Array | None) -> Array:
        """The Gram matrix of w [M, extra]."""

        def of(rows: slice) -> Array:
            M, E = self._weighted(rows, extra, w)
            cross = np.dot(E.T, M)  # unlike @, this releases the GIL even for a small result
            return np.block([[M.T @ M, cross.T], [cross, E.T @ E]])

        return self._fold(of, np.add, least=self.shape[1] * self.shape[2])

    def triangle(self, extra: Array, w: Array | None) -> Array:
        """The R factor of w [M, extra]: factors of blocks of rows combine by being factored again."""
        return self._fold(
            lambda rows: r_factor(np.hstack(self._weighted(rows, extra, w))),
            merge_r_factors,
            least=8 * self.shape[1] * self.shape[2],
        )

    def _weighted(self, rows: slice, extra: Array, w: Array | None) -> tuple[Array, Array]:
        M, E = self.block(rows).reshape(-1, self.shape[1] * self.shape[2]), extra[rows]
        return (M, E) if w is None else (M * w[rows, None], E * w[rows, None])

    def blocks(self, part: slice, elements: int = 2**18, least: int = 1) -> Iterator[slice]:
        """Runs of rows that hold about `elements` numbers, and at least `least` rows."""
        step = max(elements // (self.shape[1] * self.shape[2]), least)
        return (slice(i, min(i + step, part.stop)) for i in range(part.start, part.stop, step))

    def parts(self) -> list[slice]:
        """Shares of the rows for the threads: more of a huge tensor, so that Ctrl-C is heard."""
        size = self.shape[0] * self.shape[1] * self.shape[2]
        return split_rows(self.shape[0], 1 if size < 2**19 else thread_count() * min(1 + size // 2**27, 8))

    def _fold(self, of: Callable[[slice], Any], combine: Callable[[Any, Any], Any], least: int = 1) -> Any:
        def over(part: slice) -> Any:
            return reduce(combine, map(of, self.blocks(part, least=least)))

        return reduce(combine, parallel_map(over, self.parts()))
