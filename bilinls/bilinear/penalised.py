"""Factors of any rank under the penalty ½α(‖X‖² + ‖Y‖²).

Balanced factors make that α times the nuclear norm of W = XᵀY, so a factor dies where it explains too little.
The converse is the rule for growth: a new factor lowers the cost exactly when A·(r)₁, outside the span of
those there are, has a singular value above α. Factors are therefore added one at a time, from that singular
pair; and if none is called for, the point is the minimum over matrices of any rank.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core import Array
from .._core.linalg import norm, orthogonal_complement, product_svd, safe_divisor
from ..optimize.loop import Controls, Outcome
from ..separable.adapter import Chart
from ..separable.objective import Objective
from .adapter import Bilinear, factors_of
from .methods import METHODS, begin, suited
from .problem import Factors, Problem
from .starts import leading_pairs


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalised(Bilinear):
    alpha: float

    def objective(self) -> Objective:
        sizes = self.rank * np.array(self.problem.tensor.shape[1:])
        ridge = np.repeat([self.alpha**0.5, 0.0], [sizes[1 - self.side], self.problem.Z.shape[1]])
        return replace(super().objective(), ridge=ridge, decay=np.full(sizes[self.side], self.alpha**0.5))

    def chart(self, theta: Array, norms: Array) -> Chart:
        """The penalty fixes the scale, but not a rotation of the factors among themselves."""
        if self.rank == 1:
            return Chart.scaling(norms)
        X, turns = self.stack(theta), []
        for a, b in combinations(range(self.rank), 2):
            turns.append(turn := np.zeros_like(X))
            turn[a], turn[b] = X[b], -X[a]
        return Chart(
            orthogonal_complement(np.reshape(turns, (len(turns), -1)).T * norms[:, None]) / safe_divisor(norms)[:, None]
        )


def nothing(problem: Problem) -> Factors:
    """The point with no factors."""
    _, m, n = problem.tensor.shape
    return Factors(np.empty((0, m)), np.empty((0, n)), problem.regress(problem.b))


def steepest(G: Any, X: Array, Y: Array) -> tuple[Array, float, Array]:
    """The leading singular triplet of G, outside the spans of the orthonormal rows of X and Y."""
    if isinstance(G, np.ndarray):
        G = G - X.T @ (X @ G)
        G = G - G @ Y.T @ Y
    else:
        left, right = (LinearOperator((V.shape[1],) * 2, f := lambda v, V=V: v - V.T @ (V @ v), f) for V in (X, Y))
        G = left @ aslinearoperator(G) @ right
    (u,), (v,) = leading_pairs(G, 1)
    return u, float(u @ (G @ v)), v


def minimise(
    problem: Problem, alpha: float, rank: int, start: Factors, controls: Controls
) -> tuple[Factors, Outcome | None]:
    """A minimum with at most `rank` factors, and the last run that it took, if it took any."""
    point, outcome = start, None
    if len(start.x):
        point, outcome = _descend(problem, alpha, start, controls)
    for _ in range(2 * rank):
        if len(point.x) >= rank:
            break
        X, _, Y = product_svd(point.x, point.y) if len(point.x) else (point.x, None, point.y)
        u, pull, v = steepest(-(problem.residual(point)[1] if len(point.x) else -problem.moments[0]), X, Y)
        if pull <= alpha * (1 + 1e-6):
            break
        length = (pull - alpha) ** 0.5 / norm(problem.project(problem.tensor.apply(u, v)))
        grown = Factors(np.vstack([point.x, length * u]), np.vstack([point.y, length * v]), point.coef)
        before, (point, outcome) = len(point.x), _descend(problem, alpha, grown, controls)
        if len(point.x) <= before:
            break
    return point, outcome


def _descend(problem: Problem, alpha: float, start: Factors, controls: Controls) -> tuple[Factors, Outcome]:
    """Run the solver, and then drop the factors that have died."""
    _, m, n = problem.tensor.shape
    solver = suited(METHODS["auto"], problem, len(start.x)).solver
    adapter = Penalised(problem, int(n < m), len(start.x), alpha=alpha)
    outcome = solver.run(begin(adapter, solver, start), controls)
    point = factors_of(outcome.point)
    X, s, Y = product_svd(point.x, point.y)
    alive = s > 1e-9 * max(s[0], product_svd(start.x, start.y)[1][0])
    root = np.sqrt(s[alive, None])
    return Factors(root * X[alive], root * Y[alive], point.coef), outcome
