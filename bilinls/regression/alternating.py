"""Rough penalised fits of every fold at once, under squared loss, by alternating least squares.

With one side's factors held, the other side is a ridge regression. It is solved among the samples if they are fewer
than its unknowns. One product with X serves all folds. A new term starts from the gradient's leading singular pair.
"""

import math
from dataclasses import replace
from operator import is_not
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._core import EPS, Array
from .._core.linalg import cholesky, cholesky_solve
from .._core.threads import parallel_map
from ..bilinear.forms import penalised
from ..bilinear.problem import Factors, Problem
from ..tensors.dense import Dense
from .path import SquaredPath

# The sweeps end once one lowers the cost by under this share of the squared residual, or after so many.
SETTLED = 2e-3
MOST_SWEEPS = 15
# The folds go side by side if a half sweep of one takes this many multiplications.
_PARALLEL_FROM = 3e6
# A search with restarts in every fold is affordable up to this many entries of X.
_SEARCHED_UP_TO = 5e4


class _Half(NamedTuple):
    """A point after a half sweep, and the two parts of twice its cost."""

    point: Factors
    squared_residual: float
    penalty: float


class AlternatingFolds:
    """`weights` has a row for each fold, which multiplies the residuals."""

    def __init__(self, path: SquaredPath, weights: Array) -> None:
        self._whole, self._paths = path, list(map(path.with_weights, weights))
        problem, weights = _shortened(path.problem, weights)
        self._tensor = problem.tensor
        self._folds = [replace(problem, w=weight) for weight in weights]
        self._solutions: dict[tuple[int, float], list[Factors]] = {}

    def solve(self, rank: int, alpha: float) -> list[Factors]:
        """Each fold's, from the nearest penalty at this rank; or at first from one rank less."""
        if (rank, alpha) not in self._solutions:
            known = [key for key in self._solutions if key[0] <= rank]
            nearest = min(known, key=lambda key: (-key[0], abs(np.log(key[1] / alpha))), default=None)
            points = self._solutions[nearest] if nearest else list(map(penalised.rank_zero_point, self._folds))
            points = self._grown(points, rank, alpha)
            starts = [_better_start(path, rank, alpha, point) for path, point in zip(self._paths, points, strict=True)]
            self._solutions[rank, alpha] = self._swept(starts, alpha) if any(map(is_not, starts, points)) else points
        return self._solutions[rank, alpha]

    def deviances(self, rank: int, alpha: float) -> list[Array]:
        """Every sample's, for each fold."""
        return list(map(self._whole.deviances, self.solve(rank, alpha)))

    def start(self, rank: int, alpha: float) -> Factors:
        """For the fit to all samples."""
        best = min(self.solve(rank, alpha), key=lambda point: penalised.cost(self._whole.problem, alpha, point))
        return _better_start(self._whole, rank, alpha, best)

    def _grown(self, points: list[Factors], rank: int, alpha: float) -> list[Factors]:
        for _ in range(max(rank - min(len(point.x) for point in points), 1)):
            larger = [
                penalised.add_factors(fold, alpha, point, np.ones(1)) if len(point.x) < rank else None
                for fold, point in zip(self._folds, points, strict=True)
            ]
            points = self._swept([new or old for new, old in zip(larger, points, strict=True)], alpha)
            if not any(larger):
                break
        return points

    def _swept(self, points: list[Factors], alpha: float) -> list[Factors]:
        moving = {k: point for k, point in enumerate(points) if len(point.x)}
        points, costs = list(points), np.full(len(points), np.inf)
        for _ in range(MOST_SWEEPS):
            if not moving:
                break
            first = self._half_sweep(moving, 0, alpha)
            for k, half in self._half_sweep({k: done.point for k, done in first.items()}, 1, alpha).items():
                before = costs[k]
                costs[k] = half.squared_residual + half.penalty
                size = np.linalg.norm(moving[k].x) * np.linalg.norm(moving[k].y)
                points[k] = moving[k] = penalised.balanced(self._folds[k], half.point, float(size))
                if before - costs[k] <= SETTLED * half.squared_residual or not len(points[k].x):
                    del moving[k]
        return points

    def _half_sweep(self, points: dict[int, Factors], side: int, alpha: float) -> dict[int, _Half]:
        held = [point.vector(1 - side) for point in points.values()]
        stack = np.concatenate(held)
        products = self._tensor.contract(y=stack).jx if side == 0 else self._tensor.contract(x=stack).jy
        by_fold = np.split(products, np.cumsum([len(factor) for factor in held])[:-1])

        def of_fold(job: tuple[int, Array, Array]) -> _Half:
            k, other, jacobian = job
            fold, design = self._folds[k], jacobian.swapaxes(0, 1).reshape(jacobian.shape[1], -1)
            rows = fold.counted_rows
            projected, b = fold.project(design)[rows], fold.projected_b[rows]
            vector = ridge_solution(projected, b, alpha)
            residual = projected @ vector - b
            coef = fold.regress(fold.b - design @ vector)
            point = Factors.from_side(side, vector.reshape(len(other), -1), other, coef)
            return _Half(point, float(residual @ residual), alpha * float(vector @ vector + np.sum(other**2)))

        jobs = list(zip(points, held, by_fold, strict=True))
        rows, unknowns = products.shape[1], len(held[0]) * products.shape[2]
        is_large = rows * unknowns * min(rows, unknowns) > _PARALLEL_FROM
        return dict(zip(points, parallel_map(of_fold, jobs) if is_large else map(of_fold, jobs), strict=True))


def _better_start(path: SquaredPath, rank: int, alpha: float, point: Factors) -> Factors:
    """With few samples the sweeps can end in a wrong minimum, which a search with restarts avoids."""
    is_small = math.prod(path.problem.tensor.shape) <= _SEARCHED_UP_TO
    return path.better_start(rank, alpha, point) if is_small and path.has_few_samples(rank) else point


def ridge_solution(A: Array, b: Array, alpha: float) -> Array:
    """The minimum of ‖Av − b‖² + alpha ‖v‖². No penalty is taken to be under the rounding of its diagonal entry."""
    is_tall = A.shape[0] >= A.shape[1]
    gram = A.T @ A if is_tall else A @ A.T
    np.fill_diagonal(gram, (1 + 10 * len(gram) * EPS) * gram.diagonal() + alpha)
    R = cholesky(gram)
    if R is None:  # the squares have overflowed
        return np.zeros((A.shape[1], *b.shape[1:]))
    return cholesky_solve(R, A.T @ b) if is_tall else A.T @ cholesky_solve(R, b)


def _shortened(problem: Problem, weights: Array) -> tuple[Problem, Array]:
    """With each fold's R factor in place of the samples, if those have fewer rows in all."""
    l, m, n = problem.tensor.shape
    if l <= len(weights) * (m * n + problem.n_covariates + 1):
        return problem, weights
    factors = [problem.tensor.r_factor(np.column_stack([problem.Z, problem.b]), weight) for weight in weights]
    cells, Z, b = np.split(np.vstack(factors), [m * n, -1], axis=1)
    tensor = Dense(np.ascontiguousarray(cells).reshape(-1, m, n), is_private=True)
    return Problem(tensor, b[:, 0], Z, name=problem.name), block_diag(*(np.ones(len(R)) for R in factors))
