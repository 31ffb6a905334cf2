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
from .problem import Problem

# Decorrelating takes about size·(m + n) flops.
_DECORRELATE_UP_TO = 2e8


class Basis(NamedTuple):
    """x = scale·(mix u) and u = unmix (x / scale). Directions that the data never see are left out."""

    scale: Array
    mix: Array | None = None
    unmix: Array | None = None

    def vectors(self, u: Array) -> Array:
        """From whitened coordinates, along the last axis."""
        if self.mix is not None:
            return u @ self.mix.T * self.scale
        x = np.zeros((*u.shape[:-1], len(self.scale)))
        x[..., self.scale > 0] = u
        return x * self.scale

    def coordinates(self, x: Array) -> Array:
        u = x / safe_divisor(self.scale)
        return u[..., self.scale > 0] if self.unmix is None else u @ self.unmix.T

    def forms(self, g: Array) -> Array:
        """A linear form in x, along the last axis, as one in u."""
        g = g * self.scale
        return g[..., self.scale > 0] if self.mix is None else g @ self.mix


Bases = tuple[Basis, Basis]


def both(bases: Bases, G: Array) -> Array:
    """A bilinear form, or a stack of them, in whitened coordinates."""
    if not isinstance(G, np.ndarray):  # sparse, and then the bases only scale
        left, right = (sparse.diags_array(basis.scale).tocsr()[basis.scale > 0] for basis in bases)
        return left @ G.tocsr() @ right.T
    return bases[0].forms(bases[1].forms(G).mT).mT


def unfolded(problem: Problem) -> Array:
    """The whole tensor, weighted and with the covariates projected out."""
    l, m, n = problem.tensor.shape
    return problem.project(problem.tensor.block(slice(None)).reshape(l, m * n)).reshape(l, m, n)


def whiten(problem: Problem, *, always: bool = False) -> Bases:
    l, m, n = problem.tensor.shape
    squares = problem.moments[1]
    sy = 1.0 * (squares.sum(axis=0) > 0)
    for _ in range(3):  # Sinkhorn's balancing
        sx = _reciprocal(squares @ sy)
        sy = _reciprocal(sx @ squares)
    sx, sy = np.sqrt(sx), np.sqrt(sy)
    costly = l * m * n * (m + n) > _DECORRELATE_UP_TO or problem.tensor.is_sparse or problem.tensor.by_blocks
    if costly and not always:
        return Basis(sx), Basis(sy)
    A = unfolded(problem) * (sx[:, None] * sy)
    x_mix, x_unmix = _decorrelate(A.mT.reshape(-1, m), floor=1e-13)
    y_mix, y_unmix = _decorrelate((x_mix.T @ A).reshape(-1, n), floor=0.0)
    return Basis(sx, x_mix, x_unmix), Basis(sy, y_mix, y_unmix)


def _reciprocal(v: Array) -> Array:
    return (v > 0) / safe_divisor(v)


def _decorrelate(M: Array, floor: float) -> tuple[Array, Array]:
    _, s, Vt = thin_svd(r_factor(M))
    if s[0] <= floor:  # the covariates explain everything, and any basis will do
        return np.eye(M.shape[1]), np.eye(M.shape[1])
    seen = s > max(1e-13 * s[0], floor)
    return Vt[seen].T / s[seen], Vt[seen] * s[seen, None]
