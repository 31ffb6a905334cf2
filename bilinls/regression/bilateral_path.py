"""The path of Y ≈ L X Rᵀ + an intercept.

The problem's tensor holds X, and its b the entries of Y. A point has vec L, vec R and the intercept. The spectral start
scales each unknown, which whitens it if the rows of X are uncorrelated and so are its columns. So X is given in its
principal axes. That rotation leaves the penalty as it is.
"""

from typing import Self

import numpy as np
from propcache import cached_property

from .._core import Array
from .._core.linalg import norm, r_factor, safe_divisor, thin_svd
from ..bilinear.forms import penalised
from ..bilinear.forms.bilateral import BilateralSearch
from ..bilinear.problem import Factors, Problem
from ..bilinear.whitening import RANK_TOLERANCE
from ..optimize.loop import Controls
from ..tensors.bilateral import Bilateral
from .alternating import MOST_SWEEPS, SETTLED, ridge_solution
from .path import ROUGH, Minimum, Path

# The penalty no longer matters under this share of the one that would remove the model in the smallest cells.
_INERT = 0.1


class BilateralPath(Path):
    """`shape` is that of Y's matrices. `problem.Z` is the intercept's column of ones, or has none."""

    is_quadratic = True
    has_serial_fits = True

    def __init__(self, problem: Problem, shape: tuple[int, int], seed: int) -> None:
        super().__init__(problem)
        self._shape, self._seed = shape, seed
        self._X = problem.tensor.block(slice(None))
        self._Y = problem.b.reshape(-1, *shape)
        squared = np.ones(len(self._X)) if problem.w is None else problem.w**2
        shares = problem.n_covariates * squared / squared.sum()
        self._X_mean, self._Y_mean = np.tensordot(shares, self._X, 1), np.tensordot(shares, self._Y, 1)

    def for_problem(self, problem: Problem, rows: Array | slice = slice(None)) -> Self:
        return type(self)(problem, self._shape, self._seed)

    @cached_property
    def alpha_max(self) -> float:
        return penalised.alpha_max(self._centred()) if self._varies else 0.0

    @cached_property
    def inert_alpha(self) -> float:
        variances = self._variances
        return _INERT * self.alpha_max * float(variances[variances > 0].min() / variances.max())

    @property
    def null_point(self) -> Factors:
        (p, q), (_, m, n) = self._shape, self._X.shape
        return Factors(np.empty((0, p * m)), np.empty((0, q * n)), np.empty(0))

    def matrices(self, point: Factors) -> tuple[Array, Array, Array]:
        """L, R and the intercept."""
        L, R = (vectors.sum(axis=0).reshape(rows, -1) for vectors, rows in zip(point[:2], self._shape, strict=True))
        return L, R, self._Y_mean - L @ self._X_mean @ R.T

    def deviances(self, point: Factors) -> Array:
        """The mean over a sample's cells."""
        L, R, intercept = self.matrices(point)
        residual = L @ self._X @ R.T
        residual += intercept
        residual -= self._Y
        return np.einsum("tab,tab->t", residual, residual) / intercept.size

    def minimise(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        """Roughly, by alternating least squares. Only `solve` needs the general solver."""
        if alpha >= self.alpha_max:
            return Minimum(self.null_point)
        point = start if len(start.x) else penalised.add_factors(self._centred(), alpha, start, np.ones(1))
        if point is None:
            return Minimum(start)
        X, Y = self._by_rows(self._X, self._X_mean), self._by_rows(self._Y, self._Y_mean)
        (p, q), (m, _, n), cost = self._shape, X.shape, np.inf
        R = point.y.reshape(q, n)
        for _ in range(MOST_SWEEPS):
            L = ridge_solution((X.reshape(-1, n) @ R.T).reshape(m, -1).T, Y.reshape(p, -1).T, alpha).T
            LX = (L @ X.reshape(m, -1)).reshape(-1, n)
            R = ridge_solution(LX, Y.reshape(-1, q), alpha).T
            if not R.any():
                return Minimum(self.null_point)
            residual = LX @ R.T
            residual -= Y.reshape(-1, q)
            share = (norm(R) / norm(L)) ** 0.5
            L, R = L * share, R / share
            before, cost = cost, norm(residual) ** 2 + 2 * alpha * norm(R) ** 2
            if before - cost <= SETTLED * norm(residual) ** 2:
                break
        return Minimum(Factors(L.reshape(1, -1), R.reshape(1, -1), np.empty(0)))

    def solve(self, rank: int, alpha: float, controls: Controls, start: Factors | None = None) -> Minimum:
        """Under a penalty, the end of the path down to it is among the starts."""
        if not self._varies or (alpha and alpha >= self.alpha_max):
            return Minimum(self.null_point)
        ends = [super().solve(rank, alpha, ROUGH).point] if alpha else []
        given = [point for point in ends if len(point.x)]
        equations = (self.problem.samples - self.problem.n_covariates) * self._Y_mean.size
        return Minimum.of(BilateralSearch(self._centred(), alpha).search(controls, self._seed, given, equations))

    @cached_property
    def _varies(self) -> bool:
        """Whether both X and Y do."""
        return bool(self._variances.any() and self._by_rows(self._Y, self._Y_mean).any())

    @cached_property
    def _variances(self) -> Array:
        """Of X's cells, in proportion. One that is only the rounding of its mean is zero."""
        X = self._by_rows(self._X, self._X_mean)
        variances = np.einsum("jtk,jtk->jk", X, X)
        return np.where(variances > RANK_TOLERANCE**2 * X.shape[1] * self._X_mean**2, variances, 0.0)

    def _centred(self) -> Problem:
        """The bilinear problem. It is as large as the data, so no fold keeps its own."""
        tensor = Bilateral(self._by_rows(self._X, self._X_mean), *self._shape)
        b = self._by_rows(self._Y, self._Y_mean).ravel()
        return Problem(tensor, b, np.empty((len(b), 0)), name="X")

    def _by_rows(self, matrices: Array, mean: Array) -> Array:
        """The samples that count, centred and weighted, along the middle axis."""
        w = self.problem.w
        counted = matrices.swapaxes(0, 1) if w is None else matrices.swapaxes(0, 1)[:, w > 0]
        centred = np.subtract(counted, mean[:, None], order="C")
        if w is not None:
            centred *= w[w > 0, None]
        return centred


def principal_axes(samples: Array, *, is_centred: bool, is_scaled: bool) -> tuple[Array, Array]:
    """As columns, for the rows and for the columns of a stack. Those in which it is constant are left out.

    Scaling first lets no row be lost for its unit. It would change a penalty.
    """
    rows, columns = (np.ones(length) for length in samples.shape[1:])
    if is_scaled:
        squares = np.einsum("tjk,tjk->jk", samples, samples)
        rows = safe_divisor(np.sqrt(squares.mean(axis=1)))
        columns = safe_divisor(np.sqrt((squares / rows[:, None] ** 2).mean(axis=0)))
    centred = samples - is_centred * samples.mean(axis=0)
    centred /= np.outer(rows, columns)
    axes = []
    for stack in centred.mT, centred:
        R = r_factor(stack.reshape(-1, stack.shape[2]))
        _, singular_values, Vt = thin_svd(R)
        axes.append(Vt[: max(np.count_nonzero(singular_values > RANK_TOLERANCE * singular_values[0]), 1)].T)
    return axes[0] / rows[:, None], axes[1] / columns[:, None]
