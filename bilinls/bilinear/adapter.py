"""The bilinear problem as a separable one: Φ(x) = [A·(x)₂, Z], whose derivative is A itself.

Either vector may be θ. At rank R, θ holds R factors and Φ has a block of columns for each.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Array
from .._core.linalg import column_norms, norm, orthogonal_complement
from ..separable.adapter import Adapter, Chart, Expansion
from ..separable.objective import Objective
from ..tensors.interface import JacobianProducts, as_dense
from .problem import Factors, Problem
from .reduced import RowReduced
from .whitening import Basis


@dataclass(frozen=True, eq=False)
class Bilinear(Adapter):
    """θ is x on `side` 0 and y on side 1. Every component of θ moves, but for the one that is `held`."""

    problem: Problem
    side: int
    rank: int = 1
    held: int | None = None
    pinned: int | None = None

    def objective(self) -> Objective:
        return (RowReduced if self.problem.tensor.by_blocks else Objective)(self, self.problem.b[None], self.problem.w)

    def stack(self, flat: Array) -> Array:
        return flat if self.rank == 1 else flat.reshape(self.rank, -1)

    def linear(self, coef: Array) -> Array:
        """The factors among the coefficients."""
        return self.stack(coef[0, : coef.shape[1] - self.problem.Z.shape[1]])

    def contract(self, theta: Any, linear: Any, r: Any) -> tuple[Any, Any, Any]:
        """The Jacobians in θ and in the other vector, and A·(r)₁ with θ along its rows."""
        if self.side == 0:
            return self.problem.tensor.contract(theta, linear, r)[:3]
        jx, jy, ar, _ = self.problem.tensor.contract(linear, theta, r)
        return jy, jx, None if ar is None else ar.T

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        B, basis, _ = self.contract(self.stack(theta), None if coef is None else self.linear(coef), None)
        basis, Z = _side_by_side(basis), self.problem.Z
        return _Expansion(self, np.hstack([basis, Z]) if Z.shape[1] else basis, B)

    def value(self, theta: Array, coef: Array) -> Array:
        return self.problem.predict(self.factors(theta, coef))[None]

    def products(self, theta: Array, coef: Array, weights: Array | None) -> JacobianProducts:
        problem, point, side = self.problem, self.factors(theta, coef), self.side
        linear = problem.tensor.linear(point.x, point.y, weights, problem.moments[1])

        def forward(dtheta: Array, dcoef: Array) -> Array:
            dx, dy, dc = self.factors(dtheta, dcoef)
            return (linear.forward(*np.atleast_2d(dx, dy)) + problem.Z @ dc)[None]

        def ordered(pair: Any, covariates: Array) -> tuple[Array, Array]:
            return pair[side].ravel(), np.append(pair[1 - side], covariates)[None]

        norms = ordered(linear.norms, column_norms(problem.weigh(problem.Z)))
        return JacobianProducts(forward, lambda u: ordered(linear.adjoint(u[0]), u[0] @ problem.Z), norms)

    def chart(self, theta: Array, norms: Array) -> Chart:
        return Chart.scaling(norms, None if self.held is None else np.arange(len(theta)) != self.held)

    def factors(self, theta: Array, coef: Array) -> Factors:
        pair = self.stack(theta), self.linear(coef)
        return Factors(pair[self.side], pair[1 - self.side], coef[0, pair[1].size :])

    def parameters(self, theta: Array, coef: Array) -> tuple[Array, ...]:
        return self.factors(theta, coef)[:2]


@dataclass(frozen=True, eq=False, kw_only=True)
class Unpinned(Bilinear):
    """θ moves on the unit sphere of a whitened basis, so no component needs to be pinned.

    At rank R the factors are kept orthonormal, and move only out of their span.
    """

    basis: Basis

    def chart(self, theta: Array, norms: Array) -> Chart:
        U = self.basis.coordinates(theta.reshape(self.rank, -1))
        N = self.basis.vectors(orthogonal_complement(U.T).T).T
        return Chart(N if self.rank == 1 else np.kron(np.eye(self.rank), N), initial_radius=1.0)

    def normalize(self, theta: Array) -> Array:
        U = self.basis.coordinates(self.stack(theta))
        return self.basis.vectors(U / (norm(U) or 1.0) if self.rank == 1 else np.linalg.qr(U.T)[0].T).ravel()


class _Expansion(Expansion):
    def __init__(self, adapter: Bilinear, basis: Array, B: Array | None) -> None:
        self.adapter, self.basis, self._B = adapter, basis, B

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Any]:
        adapter, B, ar = self.adapter, self._B, None
        if B is None or residual is not None:
            linear = adapter.linear(coef) if B is None else None
            fresh, _, ar = adapter.contract(None, linear, None if residual is None else residual[0])
            B = self._B = fresh if B is None else B
        return _side_by_side(B)[None], None if ar is None else self._mixed(as_dense(ar))

    def _mixed(self, ar: Array) -> Array:
        rank, (m, n) = self.adapter.rank, ar.shape
        C = np.zeros((1, rank * m, self.basis.shape[1]))
        for k in range(rank):
            C[0, k * m : (k + 1) * m, k * n : (k + 1) * n] = ar
        return C


def _side_by_side(stack: Array) -> Array:
    return stack if stack.ndim == 2 else np.hstack(list(stack))


def factors_of(point: Any) -> Factors:
    adapter = point.objective.adapter
    assert isinstance(adapter, Bilinear)
    return adapter.factors(point.theta, point.coef)
