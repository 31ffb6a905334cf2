"""The search for a rank and a penalty, one rank at a time.

The rank rises from 1 while each further term clearly lowers the held-out error. At each rank the penalty falls until
two steps have brought no gain. The held-out error can be flat or rise for decades before it falls, where some cells
or samples are much larger than the rest. So the descent goes on while the penalty still holds some cell back.

A dense matrix under squared loss is fitted by `alternating` least squares, and anything else by the general solver.
"""

from collections.abc import Callable

import numpy as np

from .._core import Array
from .._core.threads import parallel_map
from ..bilinear.problem import Factors
from .alternating import AlternatingFolds
from .path import Path, SquaredPath
from .splits import Folds
from .trials import Alphas, Choice, Search, Trial, fits_in_memory, has_passed_its_best, leading_to, least_error

# From one trial to the next the penalty falls by this factor; by the second under the general solver, whose fits are
# dear. The best is then refined to within the third.
_STEP = 3.0
_LONG_STEP = 8.0
_REFINED = 1.8


class _SolvedFolds:
    """As `AlternatingFolds`, by the general solver."""

    def __init__(self, path: Path, weights: Array) -> None:
        self._paths = list(map(path.with_weights, weights))
        self._each = parallel_map if path.has_serial_fits else map

    def solve(self, rank: int, alpha: float) -> list[Factors]:
        return list(self._each(lambda path: path.solve_roughly(rank, alpha), self._paths))

    def deviances(self, rank: int, alpha: float) -> list[Array]:
        return [path.deviances(point) for path, point in zip(self._paths, self.solve(rank, alpha), strict=True)]

    def start(self, rank: int, alpha: float) -> None:
        """The fit to all samples follows a path of its own."""


class RankSearch(Search):
    def __init__(self, path: Path, folds: Folds, on_trial: Callable[[], object]) -> None:
        super().__init__(path, folds, on_trial)
        self._folds: AlternatingFolds | _SolvedFolds
        if isinstance(path, SquaredPath) and fits_in_memory(path.problem):
            self._folds, self._step = AlternatingFolds(path, self.training_weights), _STEP
        else:
            self._folds, self._step = _SolvedFolds(path, self.training_weights), _LONG_STEP

    def choice(self, rank: int | None, alphas: Alphas) -> Choice:
        best = self._at_rank(rank or 1, alphas, None)
        for higher_rank in range(2, self.highest_rank + 1) if rank is None else ():
            trial = self._at_rank(higher_rank, alphas, best)
            if not self.is_clearly_better(trial, best):
                break
            best = trial
        return self.chosen(best, rank, alphas, self._folds.start(best.rank, best.alpha))

    def _trial(self, rank: int, alpha: float) -> Trial:
        return self.recorded(self.scored(rank, alpha, self._folds.deviances(rank, alpha)))

    def _at_rank(self, rank: int, alphas: Alphas, lower: Trial | None) -> Trial:
        """`lower` is the best at one rank less. A search for the penalty begins just above its own."""
        if alphas is not None:
            return least_error([self._at_given(rank, alpha or self.least_alpha) for alpha in alphas])
        trials = [self._trial(rank, min(self._step * lower.alpha if lower else np.inf, self.path.alpha_max))]
        while (last := trials[-1]).alpha > self.least_alpha:
            is_spent = self.is_by_heart(last) or last.alpha < self.path.inert_alpha
            if is_spent and has_passed_its_best(trials):
                break
            trials.append(self._trial(rank, last.alpha / self._step))
        while (best := least_error(trials)).alpha == max(trial.alpha for trial in trials) < self.path.alpha_max:
            trials.append(self._trial(rank, min(self._step * best.alpha, self.path.alpha_max)))
        is_flat = any(trial.alpha < best.alpha and trial.total_error <= best.total_error for trial in trials)
        if is_flat or (lower and best.total_error > lower.total_error):
            return best
        factor = self._step
        while factor > _REFINED:
            factor, centre = factor**0.5, least_error(trials).alpha
            nearby = (centre * factor, centre / factor)
            trials += [
                self._trial(rank, penalty) for penalty in nearby if self.least_alpha < penalty < self.path.alpha_max
            ]
        return least_error(trials)

    def _at_given(self, rank: int, alpha: float) -> Trial:
        for larger in leading_to(alpha, self.path.alpha_max, self._step**2):
            self._folds.solve(rank, larger)
        return self._trial(rank, alpha)
