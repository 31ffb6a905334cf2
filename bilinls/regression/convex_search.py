"""The search for a rank and a penalty under a likelihood, where each fit is dear.

One `convex` path serves all ranks. The penalty is halved along it, and its best point is cut down to a few ranks. Those
that promise get a path of their own, and the least that is not clearly worse is taken.
"""

from collections.abc import Callable
from typing import TypeGuard

import numpy as np

from ..bilinear.problem import Factors
from .convex import ConvexPath, Solution
from .likelihood_paths import ReweightedPath
from .path import Path
from .splits import Folds
from .trials import (
    HALVINGS,
    Alphas,
    Choice,
    Search,
    Trial,
    fits_in_memory,
    has_passed_its_best,
    leading_to,
    least_error,
)

# A rank gets no path of its own if the best point, cut down to it, has this many times the error.
_HOPELESS = 1.3
# A gain of under this in a likelihood's mean deviance changes no prediction that matters.
_NEGLIGIBLE_DEVIANCE = 0.02


class PathFails(Exception):
    """A first-order method has not reached the minimum."""


def has_convex_path(path: Path) -> TypeGuard[ReweightedPath]:
    return isinstance(path, ReweightedPath) and not path.problem.modes and fits_in_memory(path.problem)


def convex_start(path: Path, choice: Choice) -> Factors | None:
    """For a rank and a penalty that were given. Only several models together make the general solver's path dear."""
    if not has_convex_path(path) or len(path.linear_predictors(path.null_point)) == 1 or path.alpha_max <= choice.alpha:
        return None
    weights = np.ones(len(path.problem.b)) if path.problem.w is None else path.problem.w**2
    convex = ConvexPath(path, weights[None])
    solution = _followed_to(choice.alpha, path, convex)
    return _start(path, convex, solution, choice.rank, choice.alpha) if solution.is_solved else None


def _followed_to(alpha: float, path: Path, convex: ConvexPath) -> Solution:
    """At full rank; or the first point on the way that could not be solved."""
    solution, full_rank = convex.start, min(path.problem.tensor.shape[1:])
    for larger in leading_to(alpha, path.alpha_max):
        solution = convex.solve(solution, larger, full_rank)
        if not solution.is_solved:
            break
    return solution


def _start(path: ReweightedPath, convex: ConvexPath, solution: Solution, rank: int, alpha: float) -> Factors:
    return path.from_models(convex.factors(convex.polished(solution, alpha, rank).values, rank))


class ConvexSearch(Search):
    path: ReweightedPath

    def __init__(self, path: ReweightedPath, folds: Folds, on_trial: Callable[[], object]) -> None:
        super().__init__(path, folds, on_trial)
        self._convex = ConvexPath(path, np.vstack([self.training_weights, self.overall_weights]) ** 2)
        self._full_rank = min(path.problem.tensor.shape[1:])

    def choice(self, rank: int | None, alphas: Alphas) -> Choice:
        convex = (
            self._descend(rank) if alphas is None else [self._convex_at(alpha or self.least_alpha) for alpha in alphas]
        )
        best = self._least_rank(convex, alphas) if rank is None else self._at_rank(rank, convex, alphas)
        assert best.solution is not None, "each of its trials has one"
        start = _start(self.path, self._convex, best.solution, best.rank, best.alpha)
        return self.chosen(best, rank, alphas, start)

    def _trial(self, start: Solution, rank: int, alpha: float) -> Trial:
        solution = self._convex.solve(start, alpha, rank)
        if rank < self._full_rank and not solution.is_solved:
            raise PathFails
        used = rank if rank < self._full_rank else max(self._convex.rank(solution.values), 1)
        return self.recorded(self.scored(used, alpha, self._convex.deviances(solution.values), solution))

    def _descend(self, rank: int | None) -> list[Trial]:
        """The convex path; for a given `rank`, only until it has left that behind."""
        trials: list[Trial] = []
        solution = self._convex.start
        for alpha in (self.path.alpha_max / 2.0 ** np.arange(HALVINGS + 1)).tolist():
            trials.append(last := self._trial(solution, self._full_rank, alpha))
            solution = last.solution or solution
            is_spent = self.is_by_heart(last) or not self._convex.has_more_to_explain(solution.values)
            if is_spent and self._has_ended(trials):
                break
            if rank and last is least_error(trials) and self._has_outgrown(last, rank):
                break
            if not solution.is_solved:
                raise PathFails
        return trials

    def _has_outgrown(self, trial: Trial, rank: int) -> bool:
        return trial.rank > rank and self._cut_down(trial, rank).total_error > _HOPELESS * trial.total_error

    def _has_ended(self, trials: list[Trial]) -> bool:
        """Once classes are separated, each halving gains a little for ever."""
        if len(trials) < 2:
            return False
        previous, last = trials[-2:]
        gain = (previous.total_error - last.total_error) / self.held_out_weight
        is_separating = self.is_by_heart(last) and gain < _NEGLIGIBLE_DEVIANCE
        return is_separating or has_passed_its_best(trials) or self.is_clearly_better(least_error(trials), last)

    def _convex_at(self, alpha: float) -> Trial:
        solution = _followed_to(alpha, self.path, self._convex)
        if not solution.is_solved:
            raise PathFails
        return self._trial(solution, self._full_rank, alpha)

    def _cut_down(self, free: Trial, rank: int) -> Trial:
        assert free.solution is not None, "each of its trials has one"
        values = self._convex.shrunk(free.solution.values, np.zeros(len(free.solution.values)), rank)
        return self.scored(rank, free.alpha, self._convex.deviances(values), free.solution._replace(values=values))

    def _least_rank(self, convex: list[Trial], alphas: Alphas) -> Trial:
        free, cuts = least_error(convex), []
        for rank in range(1, min(free.rank, self.highest_rank) + 1):
            cuts.append(self._cut_down(free, rank))
            if not self.is_clearly_better(free, cuts[-1]):
                break
        best = self._at_rank(len(cuts), convex, alphas)
        for cut in reversed(cuts[:-1]):
            if cut.total_error > _HOPELESS * max(best.total_error, free.total_error):
                break
            lower = self._at_rank(cut.rank, convex, alphas)
            if self.is_clearly_better(best, lower):
                break
            best = lower
        return best

    def _at_rank(self, rank: int, convex: list[Trial], alphas: Alphas) -> Trial:
        """From the convex point that is best when cut down, the penalty moves either way while that gains."""
        nearest = least_error([trial if trial.rank <= rank else self._cut_down(trial, rank) for trial in convex])
        if nearest is least_error(convex):
            return nearest._replace(rank=rank)
        start = nearest.solution or self._convex.start
        trials = [self._trial(start, rank, nearest.alpha)]
        if alphas is not None:
            return trials[0]
        while trials[-1].alpha > self.least_alpha and trials[-1] is least_error(trials) and not self._has_ended(trials):
            trials.append(self._trial(trials[-1].solution or start, rank, trials[-1].alpha / 2))
        while (best := least_error(trials)).alpha == max(trial.alpha for trial in trials) < self.path.alpha_max:
            trials.append(self._trial(best.solution or start, rank, 2 * best.alpha))
        return best._replace(rank=rank)
