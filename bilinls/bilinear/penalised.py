"""Factors of any rank under the penalty ½α(‖X‖² + ‖Y‖²).

Balanced factors make that α times the nuclear norm of W = XᵀY, so a factor shrinks to zero where it explains too
little. Conversely, a new factor lowers the cost exactly when the gradient A·(r)₁, outside the span of the present
factors, has a singular value above α. Factors are therefore added one at a time, from that singular pair; and if
there is no such value, the point is the minimum over matrices of any rank.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import sparray
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core import Array
from .._core.linalg import norm, orthogonal_complement, product_svd, safe_divisor
from ..optimize.loop import Controls
from ..separable.adapter import Chart
from ..separable.objective import Objective
from .adapter import BilinearAdapter
from .methods import METHODS, method_for_size
from .problem import Factors, Problem
from .runs import Run, run_method
from .starts import leading_pairs

# A singular value must pass α by this share, so that rounding alone adds no factor.
_GROWTH_MARGIN = 1e-6
# The solver takes a factor towards zero without reaching it. One under this share of the largest is dropped.
_NEGLIGIBLE_FACTOR = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class PenalisedAdapter(BilinearAdapter):
    """The penalty is a decay on θ and a ridge on the linear factors. The covariates are not penalised."""

    alpha: float

    def objective(self) -> Objective:
        _, *lengths = self.problem.tensor.shape
        root = self.alpha**0.5
        decay = np.full(self.rank * lengths[self.side], root)
        ridge = np.append(np.full(self.rank * lengths[1 - self.side], root), np.zeros(self.problem.n_covariates))
        return replace(super().objective(), ridge=ridge, decay=decay)

    def chart(self, theta: Array, norms: Array) -> Chart:
        """The penalty fixes the scale, but not a rotation of the factors among themselves, so steps leave those out."""
        if self.rank == 1:
            return Chart.scaling(norms)
        X = self.stack(theta)
        rotations = []
        for a, b in combinations(range(self.rank), 2):
            tangent = np.zeros_like(X)
            tangent[a] = X[b]
            tangent[b] = -X[a]
            rotations.append(tangent.ravel())
        scaled_rotations = np.array(rotations).T * norms[:, None]
        return Chart(orthogonal_complement(scaled_rotations) / safe_divisor(norms)[:, None])


class PenalisedMinimum(NamedTuple):
    """A minimum, with balanced factors, and the last run that led to it, if any was needed."""

    point: Factors
    run: Run | None


class _SingularTriplet(NamedTuple):
    left: Array
    value: float
    right: Array


def rank_zero_point(problem: Problem) -> Factors:
    """The best point that has no factors."""
    _, m, n = problem.tensor.shape
    return Factors(np.empty((0, m)), np.empty((0, n)), problem.regress(problem.b))


def alpha_max(problem: Problem) -> float:
    """The least penalty at which the minimum has no factors."""
    _, m, n = problem.tensor.shape
    return _leading_triplet_outside(problem.moments.correlation, np.empty((0, m)), np.empty((0, n))).value


def minimise(problem: Problem, alpha: float, rank: int, start: Factors, controls: Controls) -> PenalisedMinimum:
    """A minimum with at most `rank` factors."""
    minimum = _descend(problem, alpha, start, controls) if len(start.x) else PenalisedMinimum(start, None)
    while len(minimum.point.x) < rank:
        n_factors = len(minimum.point.x)
        grown = _add_factor(problem, alpha, minimum.point)
        if grown is None:
            break
        minimum = _descend(problem, alpha, grown, controls)
        if len(minimum.point.x) <= n_factors:  # the solver removed a factor again
            break
    return minimum


def _add_factor(problem: Problem, alpha: float, point: Factors) -> Factors | None:
    """`point` with one more factor, or None if none would lower the cost."""
    if len(point.x):
        X, _, Y = product_svd(point.x, point.y)
        u, value, v = _leading_triplet_outside(-problem.residual(point).ar, X, Y)
    else:
        u, value, v = _leading_triplet_outside(problem.moments.correlation, point.x, point.y)
    if value <= alpha * (1 + _GROWTH_MARGIN):
        return None
    # Along W + t uvᵀ the cost is least at t = (value − α)/‖A·(u, v)‖², and each side takes the root of that.
    length = (value - alpha) ** 0.5 / norm(problem.project(problem.tensor.apply(u, v)))
    return Factors(np.vstack([point.x, length * u]), np.vstack([point.y, length * v]), point.coef)


def _leading_triplet_outside(G: Array | sparray, X: Array, Y: Array) -> _SingularTriplet:
    """The leading singular triplet of G, outside the spans of the orthonormal rows of X and Y."""
    if isinstance(G, np.ndarray):
        outside = G - X.T @ (X @ G)
        outside = outside - outside @ Y.T @ Y
    else:
        outside = _projector_outside(X) @ aslinearoperator(G) @ _projector_outside(Y)
    (u,), (v,) = leading_pairs(outside, 1)
    return _SingularTriplet(u, float(u @ (outside @ v)), v)


def _projector_outside(V: Array) -> LinearOperator:
    """I − VᵀV, without its entries."""

    def project(v: Array) -> Array:
        return v - V.T @ (V @ v)

    length = V.shape[1]
    return LinearOperator((length, length), matvec=project, rmatvec=project)


def _descend(problem: Problem, alpha: float, start: Factors, controls: Controls) -> PenalisedMinimum:
    """Run the solver, drop the factors that have shrunk to zero, and balance the rest."""
    rank = len(start.x)
    method = method_for_size(METHODS["auto"], problem, rank)
    adapter = PenalisedAdapter(problem, problem.shorter_side, rank, alpha=alpha)
    run = run_method(method, adapter, start, controls)

    point = run.point.factors
    X, s, Y = product_svd(point.x, point.y)
    _, s_at_start, _ = product_svd(start.x, start.y)  # gives the scale where every factor has shrunk
    kept = s > _NEGLIGIBLE_FACTOR * max(s[0], s_at_start[0])
    root = np.sqrt(s[kept, None])
    return PenalisedMinimum(Factors(root * X[kept], root * Y[kept], point.coef), run)
