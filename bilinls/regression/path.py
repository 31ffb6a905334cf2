"""The regularization path: solutions at falling penalties, each started from the nearest before it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from propcache import cached_property

from .._core import EPS, Array
from .._core.linalg import norm
from ..bilinear.forms import penalised
from ..bilinear.problem import Factors, Problem
from ..bilinear.search.compress import Compressed, compress_if_it_pays
from ..bilinear.search.methods import METHODS
from ..bilinear.search.search import search_at_rank
from ..optimize.loop import Controls
from ..optimize.stopping import Stop

# A solution that is only scored, or only starts another, need not be exact.
ROUGH = Controls(tol=1e-3, max_iter=30)
# On the way to a given penalty, rough solutions are found at up to this many decades below `alpha_max`.
_DECADES = 6
# One within this factor of the given penalty would do the work of the last solve twice.
_LEAST_RATIO = 3
# With under this many samples for each unknown, wrong minima are common, and the search with no penalty restarts.
_FEW_SAMPLES = 4
_RESTARTS = 5


class Minimum(NamedTuple):
    """`stop` is None if nothing had to be solved. `is_unbounded` says that the cost falls on for ever."""

    point: Factors
    n_iter: int = 0
    stop: Stop | None = None
    is_unbounded: bool = False

    @property
    def converged(self) -> bool:
        return self.stop is None or self.stop.converged

    @classmethod
    def of(cls, minimum: penalised.PenalisedMinimum) -> "Minimum":
        point, run = minimum
        return cls(point) if run is None else cls(point, len(run.history) - 1, run.stop)


class Path(ABC):
    """The penalised solutions of one problem, under one loss. `problem.b` holds the responses."""

    # A fit has learnt its samples by heart if their mean deviance is under this share of the held-out samples'.
    by_heart = 0.05
    is_quadratic = False
    # Whether a rough fit uses one core, so that the folds should go side by side.
    has_serial_fits = False
    # The penalty no longer matters under this share of the one that would remove a term in the smallest cells.
    inert_share = 1e-2

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._solutions: dict[tuple[int, float], Factors] = {}

    def for_problem(self, problem: Problem, rows: Array | slice = slice(None)) -> Self:
        """A new path under the same loss. Each row of `problem` stands for the sample that `rows` gives."""
        return type(self)(problem)

    def with_weights(self, w: Array) -> Self:
        return self.for_problem(replace(self.problem, w=w))

    @property
    @abstractmethod
    def alpha_max(self) -> float:
        """The least penalty at which the solution is zero."""

    @property
    @abstractmethod
    def null_point(self) -> Factors:
        """The best point that has no factors."""

    def has_anything_to_fit(self) -> bool:
        """False if y is unrelated to every cell, or if the covariates explain all of the cells but their rounding."""
        if not self.alpha_max > 0:
            return False
        _, m, n = self.problem.tensor.shape
        rng = np.random.default_rng(0)
        mixture = self.problem.tensor.apply(rng.standard_normal(m), rng.standard_normal(n))
        rounding = 100 * EPS * norm(self.problem.weigh(mixture))
        return norm(self.problem.project(mixture)) > rounding

    @cached_property
    def inert_alpha(self) -> float:
        """Under this, the penalty is known to change nothing that matters."""
        if not self.is_quadratic:
            return 0.0
        squares = self.problem.projected_squares()
        evenness = squares[squares > 0].min() / squares.max()
        if self.problem.w is not None:  # a few heavy samples hide the rest, as a few large cells do
            evenness *= (np.median(self.problem.w[self.problem.w > 0]) / self.problem.w.max()) ** 2
        return float(self.inert_share * self.alpha_max * evenness)

    def dispersion(self, measured: float) -> float:
        """The variance of the working residual, given its mean square."""
        return measured

    @abstractmethod
    def deviances(self, point: Factors) -> Array:
        """Each sample's, unweighted. Under squared loss that is its squared residual."""

    @abstractmethod
    def minimise(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        """A local minimum."""

    def solve_roughly(self, rank: int, alpha: float) -> Factors:
        """A solution started from that of one rank less, if there is one, and otherwise from a larger penalty's."""
        if (rank, alpha) not in self._solutions:
            one_rank_less = self._solutions.get((rank - 1, alpha))
            if one_rank_less is not None and len(one_rank_less.x) != rank - 1:
                solution = one_rank_less  # it left a factor unused, and would leave this one too
            else:
                solution = self.minimise(rank, alpha, one_rank_less or self._warm_start(rank, alpha), ROUGH).point
            self._solutions[rank, alpha] = solution
        return self._solutions[rank, alpha]

    def solve(self, rank: int, alpha: float, controls: Controls, start: Factors | None = None) -> Minimum:
        """In full. With no `start` it comes down to `alpha` in steps, which keeps clear of poor minima."""
        if start is not None:
            return self.finish(rank, alpha, start, controls)
        for decade in range(1, _DECADES + 1):
            larger_alpha = self.alpha_max / 10**decade
            if larger_alpha > _LEAST_RATIO * alpha:
                self.solve_roughly(rank, larger_alpha)
        return self.minimise(rank, alpha, self._warm_start(rank, alpha), controls)

    def finish(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        """From a start that is known to be near the best minimum."""
        return self.minimise(rank, alpha, start, controls)

    def _warm_start(self, rank: int, alpha: float) -> Factors:
        larger = [other for solved_rank, other in self._solutions if solved_rank == rank and other > alpha]
        return self._solutions[rank, min(larger)] if larger else self.null_point


class SquaredPath(Path):
    """Under squared loss. The problem is compressed at its first use, if that pays."""

    is_quadratic = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._searched: dict[int, Factors] = {}

    @cached_property
    def alpha_max(self) -> float:
        return penalised.alpha_max(self._working_problem)

    @cached_property
    def null_point(self) -> Factors:
        return penalised.rank_zero_point(self._working_problem)

    def deviances(self, point: Factors) -> Array:
        return (self.problem.predict(point) - self.problem.b) ** 2

    def minimise(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        return self.finish(rank, alpha, self.better_start(rank, alpha, start), controls)

    def better_start(self, rank: int, alpha: float, start: Factors) -> Factors:
        """`start`, or the minimum with no penalty if that costs less at `alpha`."""
        candidates = filter(None, [start, self._unpenalised(rank)])
        return min(candidates, key=lambda point: penalised.cost(self._working_problem, alpha, point))

    def has_few_samples(self, rank: int) -> bool:
        """So few that wrong minima are common."""
        return self.problem.samples < _FEW_SAMPLES * self.problem.unknowns(rank)

    def finish(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        return Minimum.of(penalised.minimise(self._working_problem, alpha, rank, start, controls))

    def _unpenalised(self, rank: int) -> Factors | None:
        """A path follows the largest cells first, and may be stuck by the time the others count. This search is not."""
        problem = self._working_problem
        if rank not in self._searched and self.problem.samples > problem.unknowns(rank) <= problem.samples:
            restarts = _RESTARTS if self.has_few_samples(rank) else 0
            found = search_at_rank(problem, METHODS["auto"], ROUGH, rank=rank, seed=0, restarts=restarts)
            self._searched[rank] = penalised.balanced(problem, found.point.factors)
        return self._searched.get(rank)

    def solve(self, rank: int, alpha: float, controls: Controls, start: Factors | None = None) -> Minimum:
        minimum = super().solve(rank, alpha, controls, start)
        if self._compressed is None or self._compressed.error == 0 or not len(minimum.point.x):
            return minimum
        refined = self._compressed.refined(minimum.point)
        return Minimum.of(penalised.minimise(refined.small, alpha, rank, minimum.point, controls))

    @cached_property
    def _compressed(self) -> Compressed | None:
        return compress_if_it_pays(self.problem)

    @property
    def _working_problem(self) -> Problem:
        return self.problem if self._compressed is None else self._compressed.small
