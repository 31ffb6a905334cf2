"""The path of penalties in every fold at once, by proximal methods.

With balanced factors the penalty is α‖W‖*, so at full rank the cost is convex, and the rank comes with the penalty. A
step goes down the loss's gradient and then shrinks W's singular values by α times its length (Beck and Teboulle, "A
fast iterative shrinkage-thresholding algorithm for linear inverse problems"). Uphill momentum is dropped.

Under squared loss, the step in the loss is exact instead (Boyd and others, "Distributed optimization and statistical
learning via the alternating direction method of multipliers"). To keep only the largest singular values gives a fit of
that rank.

One matrix product advances all folds and classes. The cells are first made orthogonal to the covariates, so that an
offset in them does not shorten the step.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from .._core import EPS, Array, memory
from .._core.linalg import column_norms, orthonormalize, safe_divisor
from .._core.threads import parallel_map
from ..bilinear.problem import Factors
from .path import PredictorPath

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
# Under squared loss, each fold's Hessian is decomposed if the samples or the cells number no more than this.
_LARGEST_SPECTRUM = 1500
# The splitting's stiffness is this multiple of the penalty over the matrix's size, measured every so many steps.
_STIFFNESS = 16
_RETUNED = 10
_RELAXATION = 1.5
# Its two fits agree if their difference has this share of the residual's sum of squares.
_ALIKE = 1e-3
# Under squared loss, nothing is left to explain once the penalty costs under this share of the squared residual.
_EXHAUSTED = 0.1
# Otherwise the cells have something to explain if they would each gain more than noise does on average, or if one would
# gain this many variances more than the best of as many cells of noise.
_BEYOND_CHANCE = 8
# A sample is outsized if its weighted sum of squares is above this multiple of the median's.
_OUTSIZED = 10
# A sparse or a distributed tensor is made dense up to this many entries.
_SMALL = 2**22


class Solution(NamedTuple):
    """`values` has shape (folds, models, cells + covariates). `curvature` is each fold's, as its last step saw it."""

    values: Array
    curvature: Array
    is_solved: bool = True
    subgradient: Array | None = None


class _Spectra(NamedTuple):
    """Of each fold's squared loss: its Hessian's eigenvalues, their vectors as rows, and its slopes along those."""

    values: Array
    vectors: Array
    slopes: Array


def fits_in_memory(path: PredictorPath) -> bool:
    """Whether its tensor may be copied as a dense matrix."""
    tensor = path.problem.tensor
    entries = int(np.prod(tensor.shape, dtype=float))
    return entries <= _SMALL or not (tensor.is_sparse or tensor.by_blocks or not memory.fits(3 * entries))


class ConvexPath:
    """`weights` has a row for each fold, by which its samples' losses are multiplied. The last is for all samples."""

    def __init__(self, path: PredictorPath, weights: Array) -> None:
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
        self._spectra_of_folds = (
            self._spectra() if path.is_quadratic and min(self._design.shape) <= _LARGEST_SPECTRUM else None
        )

    def solve(self, start: Solution, alpha: float, rank: int, share: float = _TOLERANCE) -> Solution:
        """Each fold's best matrices of at most this rank."""
        if self._spectra_of_folds is not None:
            return self._by_splitting(self._spectra_of_folds, start, alpha, rank)
        values, curvature = start.values, start.curvature.copy()
        ahead, momentum = values, np.ones(len(values))
        earlier = None
        tolerance = max(share * alpha, 1000 * EPS * self._path.alpha_max) * values.shape[1] ** 0.5
        for _ in range(_MOST_STEPS):
            gradient = self._gradient(ahead)
            if not np.isfinite(gradient).all():
                break
            if earlier is not None and not self._path.is_quadratic:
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
        spectra = self._spectra_of_folds
        eta = self._predictors(values[-1:], slice(None))[0]
        deviances = self._path.deviances_at(eta)
        if spectra is not None:
            slopes = spectra.slopes[-1] + spectra.values[-1] * (values[-1] @ spectra.vectors[-1].T)
            gain = np.sum(slopes**2 / np.where(spectra.values[-1] > 0, spectra.values[-1], np.inf))
            return bool(gain > _EXHAUSTED * (self._weights[-1] @ deviances))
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

    def _spectra(self) -> _Spectra:
        """From each fold's Gram matrix, or from that of its samples if they are fewer."""
        size = min(self._design.shape)

        def of_fold(weights: Array) -> tuple[Array, Array]:
            rows = np.flatnonzero(weights)
            weighted = self._design[rows]
            weighted *= np.sqrt(weights[rows, None])
            is_tall = len(rows) >= weighted.shape[1]
            values, vectors = np.linalg.eigh(weighted.T @ weighted if is_tall else weighted @ weighted.T)
            kept = values > 10 * EPS * values[-1]
            vectors = vectors[:, kept].T if is_tall else (vectors[:, kept] / np.sqrt(values[kept])).T @ weighted
            lacking = size - len(vectors)
            return np.pad(values[kept], (0, lacking)), np.pad(vectors, [(0, lacking), (0, 0)])

        values, vectors = map(np.array, zip(*parallel_map(of_fold, list(self._weights)), strict=True))
        return _Spectra(values[:, None], vectors, self._gradient(self.start.values) @ vectors.mT)

    def _by_splitting(self, spectra: _Spectra, start: Solution, alpha: float, rank: int) -> Solution:
        """The alternating direction method of multipliers. Its steps are exact in the loss, however unequal the cells.

        The multiplier is the loss's gradient, which shrinks with the penalty.
        """
        values = start.values
        multiplier = np.zeros(values.shape) if start.subgradient is None else alpha * start.subgradient
        for step in range(_MOST_STEPS):
            if step % _RETUNED == 0:
                size = max(float(_norms(values[..., : self._cells]).max()), alpha / start.curvature[0])
                stiffness = _STIFFNESS * alpha / size
            wanted = values - multiplier / stiffness
            along = wanted @ spectra.vectors.mT
            fitted = wanted - (spectra.slopes + spectra.values * along) / (spectra.values + stiffness) @ spectra.vectors
            pulled = _RELAXATION * fitted + (1 - _RELAXATION) * values + multiplier / stiffness
            moved = self.shrunk(pulled, np.full(len(values), alpha / stiffness), rank)
            multiplier = stiffness * (pulled - moved)
            change, values = moved - values, moved
            if stiffness * _norms(change).max() <= _TOLERANCE * alpha and self._fit_alike(fitted, moved):
                return Solution(values, start.curvature, True, multiplier / alpha)
        return Solution(values, start.curvature, False, multiplier / alpha)

    def _fit_alike(self, values: Array, others: Array) -> bool:
        """Whether their predictions differ by little beside the residual."""
        eta, other_eta = np.split(self._predictors(np.concatenate([values, others]), slice(None)), 2)
        apart = np.vecdot((eta - other_eta)[:, 0] ** 2, self._weights)
        rounding = (1000 * EPS) ** 2 * np.vecdot(eta[:, 0] ** 2, self._weights)
        return bool((apart <= _ALIKE * np.vecdot(self._path.deviances_at(eta), self._weights) + rounding).all())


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
