"""The linear algebra behind `conditioning`.

J = [jx, jy] is the Jacobian without the constrained column: weighted, and with the covariates projected
out. With J = QR and T = [[0, A·(r)₁], [·ᵀ, 0]], the Hessian is H = Rᵀ(I + K)R, where K = R⁻ᵀTR⁻¹. If
K = U diag(μ) Uᵀ and V = R⁻¹U, then H⁻¹ = V diag(1/(1 + μ)) Vᵀ. All is computed from R⁻¹, μ and V, so the
condition number of J is never squared.
"""

import numpy as np
from propcache import cached_property

from ..._core import EPS, Array
from ..._core.linalg import column_norms, norm, r_factor, spectral_norm
from ...separable.inference.sandwich import Sandwich
from ...separable.inference.statistics import InverseGram
from ...tensors.interface import as_dense, contract_array
from ..certificate.proof import is_exact_fit
from ..problem import Factors
from ..search.solution import SolvedProblem
from .bounds import BoundTerms, Nonlinearity
from .freedoms import covariance_of_factors, free_shifts

# The eigenvalues 1 + μ have rounding errors, so one must pass this to count as positive.
_LEAST_POSITIVE = 1000 * EPS


class Sensitivity:
    """The Jacobian and the Hessian at a solution, factored.

    Attributes
    ----------
    free : ndarray of bool, shape (m + n,)
        All of (x, y) but the constrained component and any that rest on a bound. These are the columns of J.
    J, ZJ : InverseGram
        The factors of J, and of the covariates beside the Jacobian before they are projected out.
    T, mu, V : ndarray
        As above.
    """

    def __init__(self, solved: SolvedProblem) -> None:
        self.solved = solved
        problem = solved.problem
        _, m, n = problem.tensor.shape
        self.residual_norm = norm(problem.weigh(solved.residual))
        self.exact = is_exact_fit(self.residual_norm**2 / 2, problem)

        self._held = problem.reals * solved.constraint.component + np.arange(problem.reals)
        self.free = np.isin(np.arange(m + n), self._held + m * solved.constraint.side, invert=True)
        self.free &= ~solved.on_bounds
        self._side_of_column = np.repeat([0, 1], [m, n])[self.free]
        # The R factor has the Gram matrix of [Z, jx, jy], and stands for it from here on.
        self._whole = r_factor(solved.working_problem.jacobian(solved.point))
        self.ZJ, self.J = _factor_jacobian(self._whole, problem.n_covariates, self.free)
        self.singular = bool(self.J.undetermined.any())
        self.degrees_of_freedom = problem.samples - self.ZJ.rank

        ar = as_dense(solved.working_problem.residual(solved.point).ar)
        self.T = np.block([[np.zeros((m, m)), ar], [ar.T, np.zeros((n, n))]])[np.ix_(self.free, self.free)]
        self.mu, U = np.linalg.eigh(self.J.root.T @ self.T @ self.J.root)
        self.V = self.J.root @ U

    def block(self, side: int) -> Array:
        """The columns of R that belong to x or to y. They have the singular values of jx or jy."""
        return self.J.R[:, self._side_of_column == side]

    @property
    def undetermined(self) -> Array:
        """Which components of x and y the data leave free. A complex one counts once."""
        marked = np.zeros(len(self.free), bool)
        marked[self.free] = self.J.undetermined
        return marked.reshape(-1, self.solved.problem.reals).max(axis=1)

    def free_shifts(self) -> Factors:
        x, y, coef = self.solved.point
        return free_shifts(self._whole, (len(x), len(y), len(coef)))

    @property
    def singular_values(self) -> Array:
        """Of J, falling, with zeros for what is lost in rounding."""
        values = np.linalg.svd(self.J.R, compute_uv=False)
        return np.pad(values, (0, self.J.R.shape[1] - len(values)))

    def kappa(self, side: int) -> float:
        """The condition number of x or of y: the norm of its columns of J times that of its rows of J⁺."""
        on_side = self._side_of_column == side
        if self.J.undetermined[on_side].any():
            return np.inf
        return spectral_norm(self.block(side)) * spectral_norm(self.J.root[on_side])

    @property
    def rate(self) -> float:
        """Gauss-Newton's convergence factor, which is the spectral radius of K."""
        return float(np.abs(self.mu).max(initial=0))

    @cached_property
    def least_singular_value(self) -> float:
        """Of J."""
        return 0.0 if self.singular else 1 / spectral_norm(self.J.root)

    @cached_property
    def _hessian_inverse(self) -> Array:
        return self.V / (1 + self.mu) @ self.V.T

    @property
    def curves_upward(self) -> bool:
        """Whether H is positive definite in the directions that the data determine."""
        return bool(self.mu.min(initial=0) > -1 + _LEAST_POSITIVE)

    @cached_property
    def least_eigenvalue(self) -> float:
        """Of H if that is positive definite, and otherwise 0."""
        definite = self.mu.size > 0 and not self.singular and self.curves_upward
        return 1 / spectral_norm(self._hessian_inverse) if definite else 0.0

    @property
    def hessian_condition(self) -> float:
        if self.singular or not np.isfinite(self._hessian_inverse).all():
            return np.inf
        return spectral_norm(self.J.R.T @ self.J.R + self.T) * spectral_norm(self._hessian_inverse)

    @cached_property
    def eta(self) -> float:
        """‖Ā‖‖r‖/σ_min(J)², where Ā is the tensor without the constrained slice."""
        if self.singular:
            return np.inf
        constraint = self.solved.constraint
        squares = self.solved.working_problem.projected_squares()
        tensor_norm = np.delete(squares, self._held, axis=constraint.side).sum() ** 0.5 / self.solved.problem.reals
        return float(tensor_norm * self.residual_norm / self.least_singular_value**2)

    def principal_directions(self) -> tuple[Array, Array]:
        """Columns in (c, x, y) that make the Jacobian orthonormal and H diagonal, and the inverse of that diagonal."""
        k = self.solved.problem.n_covariates
        in_factors = np.zeros((len(self.free), len(self.mu)))
        in_factors[self.free] = self.V
        Z, J = np.split(self._whole, [k], axis=1)
        root = InverseGram.of(Z).root
        following = -root @ ((Z @ root).T @ (J @ in_factors))  # c takes up what it can
        directions = np.block([[root, following], [np.zeros((len(self.free), root.shape[1])), in_factors]])
        return directions, np.concatenate([np.ones(root.shape[1]), 1 / (1 + self.mu)])

    @cached_property
    def nonlinearity(self) -> Nonlinearity:
        x, y, _ = self.solved.point
        amplification = 1 / (1 + self.mu.min(initial=0)) if self.curves_upward else 0.0
        unconstrained = 1 - self.solved.constraint.side
        values = np.concatenate([x, y])[self.free][self._side_of_column == unconstrained]
        model_norm = norm(self.block(unconstrained) @ values)
        to_factors = [self.V[self._side_of_column == side] / (1 + self.mu) for side in (0, 1)]
        effect = max(spectral_norm(self.block(side) @ to_factors[side]) for side in (0, 1)) if amplification else 0.0
        per_row_error = amplification * effect / (model_norm or np.inf)
        other_norms = np.where(self._side_of_column == 0, norm(y), norm(x))
        return Nonlinearity(
            per_row_error=per_row_error,
            per_jacobian_error=amplification + per_row_error * self.residual_norm,
            row_error=norm(x) * norm(y),
            jacobian_error=spectral_norm(other_norms[:, None] * self.V),
        )

    def covariance(self, sandwich: Sandwich | None) -> tuple[Array, Sandwich]:
        """Of (x, y, c), with zeros for the constrained component; and the sandwich, which is chosen if it is None."""
        solved, k = self.solved, self.solved.problem.n_covariates
        columns = np.concatenate([np.ones(k, bool), self.free])
        root, undetermined = np.zeros((len(columns), self.ZJ.rank)), np.zeros(len(columns), bool)
        root[columns], undetermined[columns] = self.ZJ.root, self.ZJ.undetermined
        if sandwich is None:
            sandwich = solved.suited_sandwich(solved.point, root)
        spread = solved.noise(solved.point, self.degrees_of_freedom).spread(sandwich, root)
        return covariance_of_factors(spread, undetermined, k), sandwich

    def bound_terms(self) -> BoundTerms:
        obstacle = None
        if not self.solved.converged:
            obstacle = "the fit did not converge to a stationary point"
        elif self.singular:
            obstacle = "the Jacobian does not have full rank"
        return BoundTerms(
            largest_singular_value=spectral_norm(self.J.R),
            least_singular_value=self.least_singular_value,
            least_eigenvalue=self.least_eigenvalue,
            eta=self.eta,
            x_amplification=0.0 if obstacle else self._amplification(0),
            y_amplification=0.0 if obstacle else self._amplification(1),
            x_norm=norm(self.solved.point.x),
            y_norm=norm(self.solved.point.y),
            residual_norm=self.residual_norm,
            exact=self.exact,
            obstacle=obstacle,
            nonlinearity=self.nonlinearity,
        )

    def _amplification(self, side: int) -> float:
        """‖QₓᵀPₓ‖/σ_min(Rₓ), or the same for y. The rows of J⁺ that belong to x are Rₓ⁻¹QₓᵀPₓ."""
        block = self.block(side)
        if not block.size:
            return 0.0
        oblique_projector = block @ self.J.root[self._side_of_column == side]
        return spectral_norm(oblique_projector) * spectral_norm(InverseGram.of(block).root)

    def perturbation(self, dA: Array | None, db: Array) -> tuple[Array, Array, Array]:
        """δx, δy and δr, from δz = H⁻¹(Jᵀe − δA·(r, y; r, x)) and δr = Jδz − e, where e = δb − δA·(x, y)."""
        problem = self.solved.problem
        x, y, _ = self.solved.point
        if dA is None:
            e = db
            dA_r = np.zeros((len(x), len(y)))
        else:
            contractions = contract_array(dA, None, y, problem.weigh(problem.weigh(self.solved.residual)))
            e = db - contractions.jx @ x
            dA_r = contractions.ar

        # Both terms of the right-hand side have the form (Gy; Gᵀx).
        G = as_dense(problem.gradient(e)) - dA_r
        rhs = np.concatenate([G @ y, x @ G])[self.free]
        dz = np.zeros(len(self.free))
        dz[self.free] = self.V @ (rhs @ self.V / (1 + self.mu))
        dx, dy = np.split(dz, [len(x)])

        dr = problem.tensor.apply(dx, y) + problem.tensor.apply(x, dy) - e
        return dx, dy, dr - problem.Z @ problem.regress(dr)  # c takes up what it can


def _factor_jacobian(whole: Array, k: int, free: Array) -> tuple[InverseGram, InverseGram]:
    """The factors of [Z, J], and of J with the covariates projected out."""
    columns = np.concatenate([np.ones(k, bool), free])
    ZJ = whole[:, columns]
    Z = ZJ[:, :k]
    J = ZJ[:, k:]
    Q = Z @ InverseGram.of(Z).root
    return InverseGram.of(ZJ), InverseGram.of(J - Q @ (Q.T @ J), norms=column_norms(J))
