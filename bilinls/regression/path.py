"""The regularization path: solutions at falling penalties, each started from the one before."""

from .._core.lazy import cached_property
from ..bilinear import penalised
from ..bilinear.compress import Compressed, compress_if_it_pays
from ..bilinear.penalised import PenalisedMinimum
from ..bilinear.problem import Factors, Problem
from ..optimize.loop import Controls

# A solution that is only scored, or only starts another, need not be exact.
_ROUGH = Controls(tol=1e-3, max_iter=30)
# On the way to a given penalty, rough solutions are found at up to this many decades below `alpha_max`.
_DECADES = 6
# One within this factor of the given penalty would do the work of the last solve twice.
_LEAST_RATIO = 3


class RegularizationPath:
    """The penalised solutions of one problem. It is compressed at its first use, if that pays."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._solutions: dict[tuple[int, float], Factors] = {}
        self._latest: Factors | None = None

    @cached_property
    def alpha_max(self) -> float:
        """The least penalty at which the solution is zero."""
        return penalised.alpha_max(self._working_problem)

    def solve_roughly(self, rank: int, alpha: float) -> Factors:
        """A solution started from that of one rank less, if there is one, and otherwise from the latest."""
        one_rank_less = self._solutions.get((rank - 1, alpha))
        if one_rank_less is not None and len(one_rank_less.x) != rank - 1:
            solution = one_rank_less  # it left a factor unused, and would leave this one too
        else:
            start = one_rank_less or self._warm_start()
            solution = penalised.minimise(self._working_problem, alpha, rank, start, _ROUGH).point
        self._solutions[rank, alpha] = solution
        self._latest = solution
        return solution

    def solve(self, rank: int, alpha: float, controls: Controls) -> PenalisedMinimum:
        """Come down to `alpha` in steps, which keeps clear of poor minima, and solve in full there."""
        for decade in range(1, _DECADES + 1):
            larger_alpha = self.alpha_max / 10**decade
            if larger_alpha > _LEAST_RATIO * alpha:
                self.solve_roughly(rank, larger_alpha)
        minimum = penalised.minimise(self._working_problem, alpha, rank, self._warm_start(), controls)
        if self._compressed is not None and self._compressed.error > 0 and len(minimum.point.x):
            refined = self._compressed.refined(minimum.point)
            minimum = penalised.minimise(refined.small, alpha, rank, minimum.point, controls)
        return minimum

    @cached_property
    def _compressed(self) -> Compressed | None:
        return compress_if_it_pays(self.problem)

    @property
    def _working_problem(self) -> Problem:
        return self.problem if self._compressed is None else self._compressed.small

    def _warm_start(self) -> Factors:
        return self._latest or penalised.rank_zero_point(self._working_problem)
