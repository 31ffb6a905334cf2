"""Bases for x and y in which the tensor looks the same in every direction.

The problem does not depend on the basis, but a spectral start, a trust region and the certificate do.
Every tensor has its slices scaled, which removes units. A small one is also decorrelated, which removes
the ill-conditioning of, say, monomials.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import Array
from .._core.linalg import r_factor, safe_divisor, thin_svd
from ..tensors.results import Matrix
from .problem import Problem

# Decorrelating takes about size·(m + n) flops, and is left out above this many.
_DECORRELATE_UP_TO = 2e8
# The scales need only be of the right size, so the balancing is not run to convergence.
_BALANCING_SWEEPS = 3
# A relative singular value under this is rounding, and its direction is left out of the basis.
RANK_TOLERANCE = 1e-13


class Basis(NamedTuple):
    """Whitened coordinates u for a vector x: x = scale·(mix u) and u = unmix (x / scale).

    Directions that the data never see are left out, so u may be shorter than x. A slice of zeros has scale 0.
    `mix` and `unmix` are None in a basis that only scales. The methods work along the last axis.
    """

    scale: Array
    mix: Array | None = None
    unmix: Array | None = None

    @property
    def decorrelates(self) -> bool:
        return self.mix is not None

    @property
    def dimension(self) -> int:
        """The length of u."""
        return int(np.count_nonzero(self.scale > 0)) if self.unmix is None else len(self.unmix)

    def vectors(self, u: Array) -> Array:
        """x from u."""
        if self.mix is not None:
            return u @ self.mix.T * self.scale
        x = np.zeros((*u.shape[:-1], len(self.scale)))
        x[..., self.scale > 0] = u
        return x * self.scale

    def coordinates(self, x: Array) -> Array:
        """u from x."""
        u = x / safe_divisor(self.scale)
        return u[..., self.scale > 0] if self.unmix is None else u @ self.unmix.T

    def forms(self, g: Array) -> Array:
        """A linear form in x as one in u."""
        g = g * self.scale
        return g[..., self.scale > 0] if self.mix is None else g @ self.mix

    def contributions(self, x: Array) -> Array:
        """The size of each component of x times that of its slice, which is free of units."""
        return np.where(self.scale > 0, np.abs(x) / safe_divisor(self.scale), 0.0)


# For x and for y, so that a side is an index.
Bases = tuple[Basis, Basis]


def whiten(problem: Problem, *, always_decorrelate: bool = False) -> Bases:
    """The bases for a problem."""
    tensor = problem.tensor
    l, m, n = tensor.shape
    x_scale, y_scale = balance(problem.moments.squares, _BALANCING_SWEEPS)
    costly = l * m * n * (m + n) > _DECORRELATE_UP_TO or tensor.is_sparse or tensor.is_implicit or tensor.by_blocks
    if costly and not always_decorrelate:
        return Basis(x_scale), Basis(y_scale)
    A = _projected_tensor(problem) * (x_scale[:, None] * y_scale)
    # Scaled slices had about unit norm before the projection, so for x the tolerance is an absolute one too.
    x_mix, x_unmix = _decorrelate(A.mT.reshape(-1, m), floor=RANK_TOLERANCE)
    y_mix, y_unmix = _decorrelate((x_mix.T @ A).reshape(-1, n), floor=0.0)
    return Basis(x_scale, x_mix, x_unmix), Basis(y_scale, y_mix, y_unmix)


def whitened_form(bases: Bases, G: Matrix) -> Array:
    """A bilinear form in x and y, or a stack of them, in whitened coordinates."""
    if not isinstance(G, np.ndarray):  # sparse or implicit, and then the bases only scale
        left, right = (sparse.diags_array(basis.scale).tocsr()[basis.scale > 0] for basis in bases)
        if hasattr(G, "tocsr"):
            return left @ G.tocsr() @ right.T
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(left) @ G @ aslinearoperator(right.T)
    x_basis, y_basis = bases
    return x_basis.forms(y_basis.forms(G).mT).mT


def whitened_unfolding(problem: Problem, bases: Bases) -> Array:
    """The unfolding M in whitened coordinates, weighted and with the covariates projected out."""
    return whitened_form(bases, _projected_tensor(problem)).reshape(len(problem.b), -1)


def _projected_tensor(problem: Problem) -> Array:
    """The whole tensor, weighted and with the covariates projected out."""
    l, m, n = problem.tensor.shape
    M = problem.tensor.block(slice(None)).reshape(l, m * n)
    return problem.project(M).reshape(l, m, n)


def balance(squares: Matrix, sweeps: int) -> tuple[Array, Array]:
    """Scales for x and y under which the slices have about equal norms, by Sinkhorn's iteration."""
    columns = (squares.sum(axis=0) > 0).astype(float)
    for _ in range(sweeps):
        rows = _reciprocal_or_zero(squares @ columns)
        columns = _reciprocal_or_zero(rows @ squares)
    return np.sqrt(rows), np.sqrt(columns)


def _reciprocal_or_zero(v: Array) -> Array:
    return (v > 0) / safe_divisor(v)


def _decorrelate(M: Array, floor: float) -> tuple[Array, Array]:
    """`mix`, for which M mix has orthonormal columns, and `unmix`. Singular values up to `floor` count as zero."""
    _, s, Vt = thin_svd(r_factor(M))
    if s[0] <= floor:  # the covariates explain everything, and any basis will do
        return np.eye(M.shape[1]), np.eye(M.shape[1])
    kept = s > max(RANK_TOLERANCE * s[0], floor)
    return Vt[kept].T / s[kept], Vt[kept] * s[kept, None]
