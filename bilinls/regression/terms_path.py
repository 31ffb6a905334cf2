"""The path of a model with more than two modes, under squared loss: a tensor for each sample, or shared factors."""

from typing import Self

import numpy as np

from .._core import Array
from ..bilinear.forms.cp import terms_of
from ..bilinear.problem import Factors, Problem
from ..optimize.loop import Controls
from .path import ROUGH, Minimum, Path

# The search for another start in a fold takes no more starts than this.
_MOST_STARTS = 4


class TermsPath(Path):
    is_quadratic = True
    inert_share = 1e-4

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem)
        self.terms = terms_of(problem)
        self._seed = seed
        self._unpenalised: dict[int, Factors] = {}

    def for_problem(self, problem: Problem, rows: Array | slice = slice(None)) -> Self:
        return type(self)(problem, self._seed)

    @property
    def alpha_max(self) -> float:
        return self.terms.alpha_max

    @property
    def null_point(self) -> Factors:
        return self.terms.null_point

    def deviances(self, point: Factors) -> Array:
        """The mean over the responses."""
        residual = self.terms.predict(point) - self.problem.b
        return np.mean(residual.reshape(len(residual), -1) ** 2, axis=1)

    def minimise(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        """An unpenalised fit is the start if it is better, for a path may be stuck before its terms are right."""
        terms = self.terms
        if terms.spare_share(rank) > 0 and len(start.x):
            if rank not in self._unpenalised:
                self._unpenalised[rank] = terms.search(0.0, rank, ROUGH, self._seed, most=_MOST_STARTS).point
            start = min(start, self._unpenalised[rank], key=lambda point: terms.cost(alpha, point))
        return Minimum.of(terms.minimise(alpha, rank, start, controls))

    def solve(self, rank: int, alpha: float, controls: Controls, start: Factors | None = None) -> Minimum:
        """With fewer samples than unknowns, a small penalty is reached in steps, as it was in the folds."""
        if alpha > 0 and self.terms.spare_share(rank) <= 0:
            start = super().solve(rank, alpha, ROUGH).point
        return Minimum.of(self.terms.search(alpha, rank, controls, self._seed, start))
