"""Ridge regression on the flattened cells, for every fold and penalty, from one eigendecomposition for each fold.

A flattened sample is a matrix of one row. The package's penalty on that is 2α‖w‖, whose minimum is ridge regression's
for the λ at which α = λ‖w‖. So the rest of the package takes the winner for an ordinary fit of rank 1.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core import EPS, Array
from .._core.linalg import norm
from .._core.threads import parallel_map
from ..bilinear.problem import Factors, Problem

# λ halves from this multiple of the largest eigenvalue, down to the least one over it.
_BEYOND_SPECTRUM = 100


class _Spectrum(NamedTuple):
    """Of one fold's Gram matrix: the eigenvalues, their vectors as columns, and the correlations along those."""

    values: Array
    vectors: Array
    correlations: Array

    def coefficients(self, strength: float) -> Array:
        return self.vectors @ (self.correlations / (self.values + strength))


class RidgePath:
    """Of a flattened problem. `weights` has a row for each fold, and a last one for all samples."""

    def __init__(self, problem: Problem, weights: Array) -> None:
        self._folds = [replace(problem, w=weight) for weight in weights]
        cells = problem.tensor.block(slice(None))[:, 0]
        explained = problem.Z @ self._folds[-1].regress(cells)
        self._cells = self._features = np.subtract(cells, explained, out=explained)
        self._to_samples: Array | None = None
        if cells.shape[1] > len(cells):  # as many features as samples then have the same inner products
            values, vectors = _eigenpairs(self._cells @ self._cells.T)
            self._features, self._to_samples = vectors * values**0.5, vectors / values**0.5
        self._spectra = parallel_map(self._spectrum, self._folds)

    def _spectrum(self, fold: Problem) -> _Spectrum:
        projected = fold.project(self._features)
        values, vectors = _eigenpairs(projected.T @ projected)
        return _Spectrum(values, vectors, fold.projected_b @ projected @ vectors)

    def strengths(self) -> list[float]:
        """The values of λ to try, the largest first."""
        values = self._spectra[-1].values
        halvings = np.arange(np.log2(_BEYOND_SPECTRUM**2 * values[-1] / values[0])) if len(values) else values
        return (_BEYOND_SPECTRUM * values.max(initial=0) / 2**halvings).tolist()  # type: ignore[no-any-return]

    def alpha(self, strength: float) -> float:
        return strength * norm(self._spectra[-1].coefficients(strength))

    def deviances(self, strength: float) -> Iterator[Array]:
        """Every sample's squared residual, for each fold."""
        for fold, spectrum in zip(self._folds[:-1], self._spectra, strict=False):
            left = fold.b - self._features @ spectrum.coefficients(strength)
            yield (left - fold.Z @ fold.regress(left)) ** 2

    def point(self, strength: float) -> Factors:
        """The fit to all samples."""
        problem, w = self._folds[-1], self._spectra[-1].coefficients(strength)
        w = w if self._to_samples is None else self._to_samples @ w @ self._cells
        root = norm(w) ** 0.5
        x, y = np.full((1, 1), root), w[None] / root
        return Factors(x, y, problem.regress(problem.b - problem.tensor.apply(x, y)))


def _eigenpairs(gram: Array) -> tuple[Array, Array]:
    """Those that stand above its rounding."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 100 * EPS * values.max(initial=0)
    return values[kept], vectors[:, kept]
