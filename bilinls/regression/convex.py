"""The path of penalties under a likelihood, in every fold at once, by FISTA.

With balanced factors the penalty is α‖W‖*, so at full rank the cost is convex, and the rank comes with the penalty. A
step goes down the loss's gradient and then shrinks W's singular values by α times its length (Beck and Teboulle, "A
fast iterative shrinkage-thresholding algorithm for linear inverse problems"). Uphill momentum is dropped.
To keep only the largest singular values gives a fit of that rank.

One matrix product advances all folds and classes. The cells are first made orthogonal to the covariates, so that an
offset in them does not shorten the step.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from .._core import EPS, Array
from .._core.linalg import column_norms, orthonormalize, safe_divisor
from .._core.threads import parallel_map
from ..bilinear.problem import Factors
from .likelihood_paths import ReweightedPath

# A point is solved once its gradient and the penalty's cancel to this share of the penalty.
_TOLERANCE = 0.1
# If that takes more steps than this, the cells are too unequal or too alike for a first-order method.
_MOST_STEPS = 400
# The winner is solved so many times more, to this share.
_POLISHES = 4
_POLISHED = 1e-7
_POWER_STEPS = 12
# A likelihood's curvature changes. The step grows by this factor while that allows, with a margin of the second.
_LENGTHENING = 1.08
_MARGIN = 1.3
# The cells have something to explain if they would each gain more than noise does on average, or if one would
# gain this many variances more than the best of as many cells of noise.
_BEYOND_CHANCE = 8
# A sample is outsized if its weighted sum of squares is above this multiple of the median's.
_OUTSIZED = 10


class Solution(NamedTuple):
    """`values` has shape (folds, models, cells + covariates). `curvature` is each fold's, as its last step saw it."""

    values: Array
    curvature: Array
    is_solved: bool = True


class ConvexPath:
    """`weights` has a row for each fold, by which its samples' losses are multiplied. The last is for all samples."""

    def __init__(self, path: ReweightedPath, weights: Array) -> None:
        problem = path.problem
        l, m, n = problem.tensor.shape
        self._path, self._shape, self._cells = path, (m, n), m * n
        self._weights = weights
        self._parts = problem.tensor.parts()
        null_point = path.null_point
        self._base = path.linear_predictors(null_point)
        roots = np.sqrt(weights[-1] * path.curvatures(self._base))

        Q, inverse = (
            orthonormalize(problem.Z * roots[:, None]) if problem.n_covariates else (problem.Z, np.empty((0, 0)))
        )
        self._design = np.empty((l, m * n + Q.shape[1]))
        M, covariates = self._design[:, : m * n], problem.Z @ inverse
        for rows in problem.tensor.blocks(slice(0, l)):
            M[rows] = problem.tensor.block(rows).reshape(-1, m * n)
        self._absorbed = (Q.T * roots) @ M
        for rows in problem.tensor.blocks(slice(0, l)):
            M[rows] -= covariates[rows] @ self._absorbed
        largest = _largest_eigenvalue(M, roots**2)
        self._design[:, m * n :] = covariates * largest**0.5  # so that one length of step suits both
        self._to_coef, self._covariate_scale = inverse, largest**0.5
        sizes = roots**2 * np.vecdot(M, M)
        limit = _OUTSIZED * np.median(sizes[weights[-1] > 0])
        self._evening = np.where(sizes > limit, limit / safe_divisor(sizes), 1.0) if limit else np.ones(l)
        self._squares = np.einsum("i,ij,ij->j", self._evening * roots**2, M, M)

        self.start = Solution(
            np.zeros((len(weights), self._base.shape[0], self._design.shape[1])), np.full(len(weights), 1.05 * largest)
        )

    def solve(self, start: Solution, alpha: float, rank: int, share: float = _TOLERANCE) -> Solution:
        """Each fold's best matrices of at most this rank."""
        values, curvature = start.values, start.curvature.copy()
        ahead, momentum = values, np.ones(len(values))
        earlier = None
        tolerance = max(share * alpha, 1000 * EPS * self._path.alpha_max) * values.shape[1] ** 0.5
        for _ in range(_MOST_STEPS):
            gradient = self._gradient(ahead)
            if not np.isfinite(gradient).all():
                break
            if earlier is not None:
                seen = _norms(gradient - earlier[1]) / safe_divisor(_norms(ahead - earlier[0]))
                curvature = np.maximum(curvature / _LENGTHENING, _MARGIN * seen)
            earlier = ahead, gradient
            moved = self.shrunk(ahead - gradient / curvature[:, None, None], alpha / curvature, rank)
            step, change = moved - ahead, moved - values
            if (curvature * _norms(step)).max() <= tolerance:
                return Solution(moved, curvature)
            momentum[np.sum(step * change, axis=(1, 2)) < 0] = 1.0
            faster = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
            values, ahead, momentum = moved, moved + ((momentum - 1) / faster)[:, None, None] * change, faster
        return Solution(values, curvature, is_solved=False)

    def polished(self, solution: Solution, alpha: float, rank: int) -> Solution:
        """The fit to all samples, alone and nearer its minimum. With several models, that saves dear steps later."""
        if solution.values.shape[1] == 1:
            return solution
        alone = copy(self)
        alone._weights = self._weights[-1:]
        solution = Solution(solution.values[-1:], solution.curvature[-1:])
        for _ in range(_POLISHES):
            solution = alone.solve(solution, alpha, rank, _POLISHED)
        return solution

    def shrunk(self, values: Array, amounts: Array, rank: int) -> Array:
        """With each fold's singular values less its amount, and only so many of them."""
        W = self._matrices(values)
        tall = W if W.shape[-2] >= W.shape[-1] else W.mT
        size = np.abs(tall).max() or 1.0
        squares, V = np.linalg.eigh((tall.mT / size) @ (tall / size))
        singular_values, V = size * np.sqrt(np.maximum(squares[..., -rank:], EPS**2)), V[..., -rank:]
        kept = np.maximum(1 - amounts[:, None, None] / singular_values, 0)
        tall = (tall @ V * kept[..., None, :]) @ V.mT
        result = values.copy()
        result[..., : self._cells] = (tall if W.shape[-2] >= W.shape[-1] else tall.mT).reshape(*values.shape[:2], -1)
        return result

    def deviances(self, values: Array) -> Array:
        """Of every sample under each fold's fit, shape (folds, samples)."""
        return self._path.deviances_at(self._predictors(values, slice(None)))

    def has_more_to_explain(self, values: Array) -> bool:
        """Whether the fit to all samples would gain much with no penalty, however small the cells that it needs."""
        eta = self._predictors(values[-1:], slice(None))[0]
        deviances = self._path.deviances_at(eta)
        # Outsized samples are weighted down, for they would hide what is left to explain in the rest.
        weights = self._evening * self._weights[-1]
        slopes = (weights * self._path.slopes(eta, slice(None))) @ self._design[:, : self._cells]
        gains = slopes**2 / np.where(self._squares > 0, self._squares, np.inf)
        variance = self._path.dispersion(float(np.mean((weights * deviances)[weights > 0])))
        in_one_cell = gains.max() > (2 * np.log(gains.size) + _BEYOND_CHANCE) * variance
        return bool(in_one_cell or gains.mean() > variance)

    def rank(self, values: Array) -> int:
        """The highest of any fold's matrices."""
        singular_values = np.linalg.svd(self._matrices(values), compute_uv=False)
        return int(np.count_nonzero(singular_values > EPS**0.5 * singular_values.max(), axis=-1).max())

    def factors(self, values: Array, rank: int) -> list[Factors]:
        """Those of each model that was fitted to all samples. Their coefficients are changes from the null point's."""
        U, singular_values, Vt = np.linalg.svd(self._matrices(values)[-1], full_matrices=False)
        singular_values[singular_values <= EPS**0.5 * singular_values.max()] = 0
        roots = np.sqrt(singular_values[:, :rank, None])
        cells, covariates = np.split(values[-1], [self._cells], axis=1)
        coef = (self._covariate_scale * covariates - cells @ self._absorbed.T) @ self._to_coef.T
        return list(map(Factors, roots * U.mT[:, :rank], roots * Vt[:, :rank], coef))

    def _matrices(self, values: Array) -> Array:
        return values[..., : self._cells].reshape(*values.shape[:2], *self._shape)

    def _predictors(self, values: Array, rows: slice) -> Array:
        """Shape (folds, models, samples)."""
        changes = values.reshape(-1, values.shape[2]) @ self._design[rows].T
        eta = changes.reshape(*values.shape[:2], -1)
        eta += self._base[:, rows]
        return eta

    def _gradient(self, values: Array) -> Array:
        def of_rows(rows: slice) -> Array:
            slopes = self._path.slopes(self._predictors(values, rows), rows)
            slopes *= self._weights[:, None, rows]
            return slopes.reshape(-1, slopes.shape[2]) @ self._design[rows]

        return np.sum(parallel_map(of_rows, self._parts), axis=0).reshape(values.shape)


def _norms(values: Array) -> Array:
    """Each fold's."""
    return column_norms(values.reshape(len(values), -1).T)


def _largest_eigenvalue(M: Array, weights: Array) -> float:
    """Of Mᵀ diag(weights) M, from a few steps of the power method on several vectors."""
    V = np.random.default_rng(0).standard_normal((M.shape[1], 4))
    for _ in range(_POWER_STEPS):
        V = np.linalg.qr(V)[0]
        V = M.T @ (weights[:, None] * (M @ V))
    return float(np.linalg.norm(V, 2))
