"""Where to start.

For a tensor with uncorrelated cells A·(b)₁ is a noisy multiple of xyᵀ, so in whitened bases its leading
singular pair is near the answer. A random start is no substitute: on the paper's 500 × 200 × 200 problem
it nearly always ends in a wrong minimum.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import norm, safe_divisor, thin_svd
from ..problem import Problem
from ..whitening import Bases, whitened_form, whitened_unfolding

if TYPE_CHECKING:
    from scipy.sparse import sparray
    from scipy.sparse.linalg import LinearOperator

# Noise can push the right pair out of first place, so this many more are tried before any random start.
_FURTHER_PAIRS = 4
# The start from the best matrix of any rank costs l(mn)² flops, and is left out above this many cells.
ANY_RANK_UP_TO = 1000
# An iterative SVD pays only if the shorter side is above this, and several times the number of pairs.
_FULL_SVD_UP_TO = 80
# A second singular value under this share of the first is rounding.
_RANK_ONE = 1e-13
# The pairs only start an iteration, so they need not be accurate.
_SVD_TOLERANCE = 1e-2
# A Gram matrix is squared this often to bring out its leading eigenvector.
_SQUARINGS = 4


class Start(NamedTuple):
    """Vectors or, for a higher rank, stacks with one factor to a row."""

    x: Array
    y: Array

    def vector(self, side: int) -> Array:
        return self.x if side == 0 else self.y


def starts(problem: Problem, bases: Bases, seed: int, rank: int = 1, *, may_end: bool = False) -> Iterator[Start]:
    """Starts, the likeliest first. Each is computed only when it is asked for. Only if `may_end` do they end."""
    x_basis, y_basis = bases

    def from_whitened(U: Array, V: Array) -> Start:
        x = x_basis.vectors(U)
        y = y_basis.vectors(V)
        return Start(x[0], y[0]) if rank == 1 else Start(x, y)

    # The spectral start.
    correlation = whitened_form(bases, problem.moments.correlation)
    yield from_whitened(*leading_pairs(correlation, rank))

    # A weighted SVD has saddles but no wrong minimum, and a random start does not end at a saddle.
    rng = np.random.default_rng(seed)
    if may_end and _is_weighted_svd(problem, bases):
        yield from_whitened(*(rng.standard_normal((rank, basis.dimension)) for basis in bases))
        return

    # The best matrix of any rank, cut down to this one.
    if x_basis.decorrelates and correlation.size <= min(len(problem.b), ANY_RANK_UP_TO):
        W, *_ = np.linalg.lstsq(whitened_unfolding(problem, bases), problem.projected_b)
        yield from_whitened(*leading_pairs(W.reshape(correlation.shape), rank))

    # The spectral start, with each further pair in the place of its last.
    U, V = leading_pairs(correlation, rank + _FURTHER_PAIRS)
    for k in range(rank, len(U)):
        chosen = [*range(rank - 1), k]
        yield from_whitened(U[chosen], V[chosen])

    # In many dimensions a random direction is nearly orthogonal to the answer, so every other start mixes the pairs.
    while True:
        mixture = rng.standard_normal((rank, len(U)))
        yield from_whitened(mixture @ U, mixture @ V)
        yield from_whitened(rng.standard_normal((rank, U.shape[1])), rng.standard_normal((rank, V.shape[1])))


def _is_weighted_svd(problem: Problem, bases: Bases) -> bool:
    """Whether MᵀM is a Kronecker product, as for a full table of cells. It then keeps a matrix at rank one."""
    rng = np.random.default_rng(0)
    x, y = (basis.vectors(rng.standard_normal(basis.dimension)) for basis in bases)
    image = problem.gradient(problem.tensor.apply(x, y))
    columns = whitened_form(bases, image) @ rng.standard_normal((bases[1].dimension, 2))
    _, singular_values, _ = thin_svd(columns)
    return bool(singular_values[-1] <= _RANK_ONE * singular_values[0])


def leading_vector(M: Array) -> Array:
    """The leading left singular vector of a matrix or of each in a stack, roughly, and at a tenth of an SVD's cost."""
    power = M @ np.ascontiguousarray(M.mT)
    power /= safe_divisor(power.trace(0, -2, -1))[..., None, None]
    for _ in range(_SQUARINGS):
        power = power @ power
    largest = power.diagonal(0, -2, -1).argmax(axis=-1)
    return power[largest] if M.ndim == 2 else power[np.arange(len(M)), largest]


def leading_pairs(M: "Array | sparray | LinearOperator", count: int) -> tuple[Array, Array]:
    """Up to `count` left and right singular vectors, as rows."""
    rows, columns = M.shape
    shorter = min(rows, columns)
    if shorter <= max(_FULL_SVD_UP_TO, 4 * count) or (isinstance(M, np.ndarray) and not M.any()):
        U, _, Vt = thin_svd(_entries(M))
        return U.T[:count], Vt[:count]
    probe = np.cos(np.arange(max(rows, columns)))  # irregular but fixed, so that results repeat
    size = norm(M @ probe[:columns])
    if size == 0:
        return np.eye(count, rows), np.eye(count, columns)
    from scipy.sparse.linalg import svds

    lanczos_vectors = min(4 * count + 4, shorter - 1)  # SciPy takes twenty at least, before its first test
    U, s, Vt = svds(M * (1 / size), count, lanczos_vectors, tol=_SVD_TOLERANCE, v0=probe[:shorter])
    order = np.argsort(-s)
    return U.T[order], Vt[order]


def _entries(M: "Array | sparray | LinearOperator") -> Array:
    """`M` as an array, from as few products as its shape allows."""
    if isinstance(M, np.ndarray):
        return M
    rows, columns = M.shape
    if rows > columns:
        return M @ np.eye(columns)
    return (M.T @ np.eye(rows)).T
