"""The adapters for factors under the penalty ½α(‖X‖² + ‖Y‖²)."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from ..._core import Array
from ..._core.linalg import block_diagonal, orthogonal_complement, safe_divisor
from ...separable.core.adapter import Chart, Expansion, Kept
from ...separable.core.objective import Objective
from ..problem import Factors, Problem
from .plain import BilinearAdapter


@dataclass(frozen=True, eq=False, kw_only=True)
class PenalisedAdapter(BilinearAdapter):
    """The penalty is a decay on θ and a ridge on the linear factors. The covariates are not penalised."""

    alpha: float

    @property
    def linear_columns(self) -> int:
        """Those of Φ that are not covariates."""
        return self.rank * self.problem.tensor.shape[2 - self.side]

    def objective(self) -> Objective:
        if not self.alpha:
            return super().objective()
        root = self.alpha**0.5
        decay = np.full(self.rank * self.problem.tensor.shape[1 + self.side], root)
        ridge = np.append(np.full(self.linear_columns, root), np.zeros(self.problem.n_covariates))
        return replace(super().objective(), ridge=ridge, decay=decay)

    def normalize_jointly(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        """Each pair of factors at equal lengths. Gauss-Newton would swing about that balance for ever."""
        x, y, covariate_coef = self.factors(theta, coef)
        xs, ys = (v.reshape(self.rank * self.problem.tensor.models, -1) for v in (x, y))
        x_norms, y_norms = np.linalg.norm(xs, axis=1, keepdims=True), np.linalg.norm(ys, axis=1, keepdims=True)
        ratios = np.where(x_norms * y_norms > 0, np.sqrt(y_norms / x_norms), 1.0)
        return self.theta_and_coef(Factors(xs * ratios, ys / ratios, covariate_coef))

    def chart(self, theta: Array, norms: Array) -> Chart:
        """Steps leave out what does not change the cost: a rotation of the factors, and with no penalty any mixture."""
        if self.rank == 1 and self.alpha:
            return Chart.scaling(norms)
        X = theta.reshape(self.rank, -1)
        tangents = []
        for part in np.split(np.arange(X.shape[1]), self.problem.tensor.models):
            for a, b in combinations(range(self.rank), 2) if self.alpha else product(range(self.rank), repeat=2):
                tangent = np.zeros_like(X)
                tangent[a, part] = X[b, part]
                if self.alpha:
                    tangent[b, part] = -X[a, part]
                tangents.append(tangent.ravel() * norms)
        scaled = np.array(tangents).T
        unit = scaled / safe_divisor(np.linalg.norm(scaled, axis=0))
        if not unit.any():
            return Chart.scaling(norms)
        return Chart(orthogonal_complement(unit) / safe_divisor(norms)[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanAdapter(PenalisedAdapter):
    """For fewer samples than linear unknowns.

    The ridge keeps the linear factors in the span of the rows of Φ. So they are written as Qc, where Q is an
    orthonormal basis of that span, and c has one entry for each sample. Q moves with θ. That leaves the gradient as it
    is, and takes C(I − QQᵀ)Cᵀ/α from the Hessian.
    """

    @property
    def linear_columns(self) -> int:
        return self.problem.samples

    def expand(self, theta: Array, coef: Array | None) -> "SpanExpansion":
        full = BilinearAdapter(self.problem, self.side, self.rank).expand(theta, None)
        return SpanExpansion(self.problem, self.alpha, full)

    def factors(self, theta: Array, coef: Array) -> Factors:
        return super().factors(theta, self.expand(theta, None).in_full(coef))

    def parameters(self, theta: Array, coef: Array) -> tuple[Array, ...]:
        return (theta,)  # the other factors would take a pass over the tensor


class SpanExpansion(Expansion):
    """`full`, with its linear factors in the span of its rows."""

    def __init__(self, problem: Problem, alpha: float, full: Expansion) -> None:
        columns = full.basis.shape[1] - problem.n_covariates
        rows = slice(None) if problem.w is None else problem.w > 0
        self.alpha = alpha
        self.full = full
        self.has_quick_second = full.has_quick_second
        self.Q = block_diagonal(np.linalg.qr(full.basis[rows, :columns].T).Q, np.eye(problem.n_covariates))
        self.basis = full.basis @ self.Q
        self._C: Kept[Array] = Kept()

    def in_full(self, coef: Array) -> Array:
        return coef @ self.Q.T

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        B, C = self.full.contract(self.in_full(coef), residual)
        if residual is None or C is None:
            return B, None
        return B, self._C.keep(C, residual) @ self.Q

    def second(self, coef: Array, residual: Array) -> Array:
        C = self._C.find(residual)
        if C is None:
            _, C = self.full.contract(self.in_full(coef), residual)
        assert C is not None, "a residual was given"
        outside = C[0] - C[0] @ self.Q @ self.Q.T
        of_full = self.full.second(self.in_full(coef), residual)
        return (0.0 if of_full is None else of_full) - outside @ outside.T / self.alpha
