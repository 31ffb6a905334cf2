"""A low-rank matrix with missing entries, by variable projection (Wiberg's method).

In M ≈ UVᵀ, U is θ and the basis; each column of M is an output, whose mask is its weights and whose
coefficients are a row of V. The derivative is the identity, so B has a Kronecker form and is never built:

    BᵀB = blockdiagᵢ Σ_f mask_fi c_f c_fᵀ        Z_f = Q_fᵀ ⊗ c_fᵀ        E_f = r_fᵀ ⊗ R_f⁻ᵀ

Steps are damped and U is kept orthonormal, as Hong and Fitzgibbon advise in "Secrets of matrix factorization".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._core import Array
from .._core.linalg import norm, thin_svd
from .._core.threads import parallel_map, split_rows, thread_count
from ..optimize.quadratic import Symmetric
from ..optimize.steps import LevenbergMarquardt
from ..separable.adapter import Adapter, Chart, Expansion
from ..separable.curvatures import Curvature, CurvatureModel
from ..separable.linearization import Linearization
from ..separable.solver import Solver

# Newton's curvature is used from this relative offset on. Further out, Kaufman's finds better minima.
_NEAR = 3e-3


@dataclass(frozen=True, eq=False)
class _Expansion(Expansion):
    basis: Array

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Any]:
        (l, rank), identity = self.basis.shape, np.eye(len(self.basis))
        B = np.einsum("ij,fk->fijk", identity, coef).reshape(len(coef), l, -1)
        return B, None if residual is None else np.einsum("fi,kp->fikp", residual, np.eye(rank)).reshape(
            len(coef), -1, rank
        )


@dataclass(frozen=True, eq=False)
class LowRank(Adapter):
    rank: int

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return _Expansion(theta.reshape(-1, self.rank))

    def chart(self, theta: Array, norms: Array) -> Chart:
        return Chart.scaling(np.full(len(norms), norm(norms) / len(norms) ** 0.5))

    def normalize(self, theta: Array) -> Array:
        return np.linalg.qr(theta.reshape(-1, self.rank))[0].ravel()

    def parameters(self, theta: Array, coef: Array) -> tuple[Array, ...]:
        return theta.reshape(-1, self.rank), coef


class Kronecker(Linearization):
    """The norms, the gradient and the reduced matrices, from the structure alone."""

    def differentiate(self, mixed: bool) -> tuple[Array, Array]:
        coef, mask = self.point.coef, np.asarray(self.point.weights)
        return np.sqrt(mask.T @ coef**2).ravel(), (self.pulled.T @ coef).ravel()

    def matrix(self, *, newton: bool) -> Array:
        """V = BᵀB − ZᵀZ, or W = BᵀB − (Z + E)ᵀ(Z + E)."""
        point, (l, rank) = self.point, self.point.expansion.basis.shape
        coef, Q, inverse = point.coef, point.projection.Q, point.projection.inverse
        Z = Q.mT[..., None] * coef[:, None, None, :]
        if newton:
            Z = Z + self.pulled[:, None, :, None] * inverse.mT[:, :, None, :]
        Z = Z.reshape(-1, l * rank)
        H = -reduce(
            np.add,
            parallel_map(lambda rows: Z[rows].T @ Z[rows], split_rows(len(Z), thread_count() if Z.size > 2**18 else 1)),
        )
        blocks = np.tensordot(np.asarray(point.weights).T, coef[:, :, None] * coef[:, None, :], 1)
        H.reshape(l, rank, l, rank)[np.arange(l), :, np.arange(l)] += blocks
        return H


class _Wiberg(Curvature):
    def choose(self, lin: Linearization, memory: Any) -> CurvatureModel:
        assert isinstance(lin, Kronecker)
        U, unit, gradient = lin.point.expansion.basis, lin.chart.N[0], lin.chart.pull(lin.gradient)

        def model(*, newton: bool) -> Symmetric:
            H = lin.matrix(newton=newton)
            H *= unit**2
            # The cost is flat along U's own span. Giving those directions a curvature keeps steps out of them.
            for k in range(U.shape[1]):
                H[k :: U.shape[1], k :: U.shape[1]] += U @ U.T
            return Symmetric(H, gradient, semidefinite=not newton)

        near = memory is not None and memory < _NEAR**2 * lin.point.cost
        name, chosen = ("newton", model(newton=True)) if near else ("kaufman", model(newton=False))
        if near and not chosen.definite:
            name, chosen = "kaufman", model(newton=False)
        return CurvatureModel(name, chosen, chosen.predicted_reduction)


SOLVER = Solver(_Wiberg(), LevenbergMarquardt(first=1e-1, poor=0.0, good=0.0, factor=8.0), linearize=Kronecker)


def starts(targets: Array, mask: Array, rank: int, seed: int) -> Iterator[Array]:
    """The leading singular vectors of the matrix with each column's mean in its gaps, and then random ones."""
    means = targets.sum(axis=1, keepdims=True) / mask.sum(axis=1, keepdims=True)
    yield thin_svd(np.where(mask, targets, means))[2][:rank].T.ravel()
    rng = np.random.default_rng(seed)
    while True:
        yield LowRank(rank).normalize(rng.standard_normal(targets.shape[1] * rank))
