"""The linear algebra behind `conditioning`.

J = [jx, jy] is the Jacobian without the constrained column: weighted, and with the covariates projected
out. With J = QR and T = [[0, A·(r)₁], [·ᵀ, 0]], the Hessian is H = Rᵀ(I + K)R, where K = R⁻ᵀTR⁻¹. All
is computed from R⁻¹ and K, so the condition number of J is never squared.
"""

import numpy as np

from .._core import EPS, Array
from .._core.lazy import cached_property
from .._core.linalg import column_norms, norm, r_factor
from ..separable.statistics import InverseGram, covariance, noise_variance
from ..tensors.interface import as_dense, contract_array
from .bounds import Geometry
from .certificate import exact_fit
from .search import Solution


def _spectral(M: Array) -> float:
    return float(np.linalg.norm(M, 2)) if M.size else 0.0


class Sensitivity:
    def __init__(self, solution: Solution) -> None:
        self.problem, self.point, self.constraint = solution.problem, solution.point, solution.constraint
        self.residual, self.converged = solution.residual, solution.outcome.stop.converged
        self.working = solution.working
        _, m, n = self.problem.tensor.shape
        self.free = np.arange(m + n) != self.constraint.component + m * self.constraint.side
        self.of_y = (np.arange(m + n) >= m)[self.free]
        self.r = norm(self.problem.weigh(self.residual))
        self.exact = exact_fit(self.r**2 / 2, self.problem) is not None

        # The R factor of [Z, J] stands for it from here on.
        k = self.problem.Z.shape[1]
        whole, ar = self.working.jacobian(self.point), as_dense(self.working.residual(self.point)[1])
        whole = r_factor(whole[:, np.concatenate([np.ones(k, bool), self.free])])
        self.full = InverseGram.of(whole)
        J, Q = whole[:, k:], InverseGram.of(whole[:, :k])
        basis = whole[:, :k] @ Q.root
        self.J = InverseGram.of(J - basis @ (basis.T @ J), norms=column_norms(J))
        self.singular = bool(self.J.undetermined.any())
        self.freedom = self.problem.samples - self.full.rank

        self.T = np.block([[np.zeros((m, m)), ar], [ar.T, np.zeros((n, n))]])[np.ix_(self.free, self.free)]
        self.bends, vectors = np.linalg.eigh(self.J.root.T @ self.T @ self.J.root)
        self.modes = self.J.root @ vectors  # H⁻¹ = modes diag(1/(1 + bends)) modesᵀ
        self.rate = float(np.abs(self.bends).max(initial=0))

    def block(self, side: int) -> Array:
        return self.J.R[:, self.of_y == side]

    def kappa(self, side: int) -> float:
        mine = self.of_y == side
        if self.J.undetermined[mine].any():
            return np.inf
        return _spectral(self.block(side)) * _spectral(self.J.root[mine])

    @cached_property
    def least(self) -> float:
        return 0.0 if self.singular else 1 / _spectral(self.J.root)

    @cached_property
    def _hessian_inverse(self) -> Array:
        return self.modes / (1 + self.bends) @ self.modes.T

    @cached_property
    def least_eigenvalue(self) -> float:
        """Of H if that is positive definite, and otherwise 0."""
        definite = not self.singular and self.bends.min() > -1 + 1000 * EPS
        return 1 / _spectral(self._hessian_inverse) if definite else 0.0

    @property
    def hessian_condition(self) -> float:
        if self.singular or not np.isfinite(self._hessian_inverse).all():
            return np.inf
        return _spectral(self.J.R.T @ self.J.R + self.T) * _spectral(self._hessian_inverse)

    @cached_property
    def eta(self) -> float:
        size = np.delete(self.working.projected_squares(), self.constraint.component, self.constraint.side).sum()
        return np.inf if self.singular else float(size**0.5 * self.r / self.least**2)

    @cached_property
    def covariance(self) -> Array:
        k = self.problem.Z.shape[1]
        order = np.concatenate([len(self.free) + np.arange(k), np.flatnonzero(self.free)])
        root, lost = np.zeros((len(order) + 1, self.full.rank)), np.zeros(len(order) + 1, bool)
        root[order], lost[order] = self.full.root, self.full.undetermined
        return covariance(root @ root.T, lost, noise_variance(self.r**2 / 2, self.freedom))

    @cached_property
    def geometry(self) -> Geometry:
        obstacle = "the Jacobian does not have full rank" if self.singular else None
        obstacle = obstacle if self.converged else "the fit did not converge to a stationary point"
        return Geometry(
            largest=_spectral(self.J.R),
            least=self.least,
            least_eigenvalue=self.least_eigenvalue,
            eta=self.eta,
            gains=(0.0, 0.0) if obstacle else (self._gain(0), self._gain(1)),
            x=norm(self.point.x),
            y=norm(self.point.y),
            r=self.r,
            exact=self.exact,
            obstacle=obstacle,
        )

    def _gain(self, side: int) -> float:
        """‖QₓᵀPₓ‖/σ_min(Rₓ). The rows of J⁺ that belong to x are Rₓ⁻¹QₓᵀPₓ."""
        block = self.block(side)
        oblique = block @ self.J.root[self.of_y == side]
        return _spectral(oblique) * _spectral(InverseGram.of(block).root) if block.size else 0.0

    def perturbation(self, dA: Array | None, db: Array) -> tuple[Array, Array, Array]:
        """δz = H⁻¹(Jᵀc − δA·(r, y; r, x)) and δr = Jδz − c, where c = δb − δA·(x, y)."""
        problem, (x, y, _) = self.problem, self.point
        c, mixed = db, np.zeros((len(x), len(y)))
        if dA is not None:
            found = contract_array(dA, None, y, problem.weigh(problem.weigh(self.residual)))
            c, mixed = db - found.jx @ x, found.ar
        pull = as_dense(problem.tensor.contract(r=problem.weigh(problem.project(c))).ar) - mixed
        step = np.zeros(len(self.free))
        force = np.concatenate([pull @ y, x @ pull])[self.free]
        step[self.free] = self.modes @ (force @ self.modes / (1 + self.bends))
        dx, dy = np.split(step, [len(x)])
        dr = problem.tensor.apply(dx, y) + problem.tensor.apply(x, dy) - c
        return dx, dy, dr - problem.Z @ problem.regress(dr)
