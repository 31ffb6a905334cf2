"""The choice of rank and penalty by cross-validation.

At each rank the penalty falls in strides from the one that gives a zero solution, and the best stride is then refined.
The held-out error can be flat or rise for decades before it falls, where some cells or samples are much larger than the
rest. So the descent goes to the end, unless the fit is seen to have learnt its samples by heart. The rank rises from 1
for as long as that brings a clear gain.
"""

from typing import NamedTuple

import numpy as np

from .._core import Array
from .path import Path
from .splits import Splits

# Each rank costs a path in every fold. `BilinearRegressor` documents the figure.
_MOST_AUTO_RANK = 10
# Penalties lie this many to a decade below `alpha_max`. The descent takes every fourth.
_STEPS_PER_DECADE = 5
_STRIDE = 4
# The least penalty tried is this many decades down. It also stands for 0, which a small fold may not allow.
_DECADES = 12
# Once a fit has learnt its samples by heart, the descent ends after this many strides that brought no gain.
_PATIENCE = 2
# Errors within this share of the least count as equal to it, and the largest such penalty is taken.
_TIE = 1e-3
# A higher rank must remove this share of the error, however sure a smaller gain may be,
_LEAST_GAIN = 0.005
# and this share of the error of the model with no matrix, under which errors are rounding.
_ROUNDING = 1e-16


class Choice(NamedTuple):
    """The rank and penalty to fit with, and the rank, penalty and held-out mean deviance of each trial."""

    rank: int
    alpha: float
    trials: list[tuple[int, float, float]]


class _Trial(NamedTuple):
    """The held-out error of one rank and penalty. `errors` has each sample's weighted deviance."""

    rank: int
    alpha: float
    errors: Array
    is_by_heart: bool

    @property
    def total_error(self) -> float:
        return float(self.errors.sum())


def choose_rank_and_alpha(path: Path, rank: int | None, alpha: float | None, splits: Splits) -> Choice:
    """Choose whichever of `rank` and `alpha` is None, for the problem of `path`."""
    if path.alpha_max <= 0:  # y is constant, or unrelated to every cell
        return Choice(rank or 1, 1.0 if alpha is None else alpha, [])
    validation = _CrossValidation(path, splits)
    best = validation.best_at_rank(rank or 1, alpha)
    if rank is None:
        _, m, n = path.problem.tensor.shape
        rounding = _ROUNDING * np.mean(validation.weights**2 * path.deviances(path.null_point))
        for higher_rank in range(2, min(m, n, _MOST_AUTO_RANK) + 1):
            trial = validation.best_at_rank(higher_rank, alpha)
            if not _clearly_better(trial, best, rounding):
                break
            best = trial
    return Choice(best.rank, best.alpha if alpha is None else alpha, validation.record)


class _CrossValidation:
    """The folds of one problem, and a record of the trials made on them.

    A fold is the same tensor with weights of zero outside its training rows, so no rows are copied.
    """

    def __init__(self, path: Path, splits: Splits) -> None:
        problem = path.problem
        self.weights = np.ones(len(problem.b)) if problem.w is None else problem.w
        self.record: list[tuple[int, float, float]] = []
        self._alpha_max = path.alpha_max
        self._by_heart = path.by_heart
        self._splits = [(train[self.weights[train] > 0], test[self.weights[test] > 0]) for train, test in splits]
        self._held_out = np.concatenate([test for _, test in self._splits])
        self._paths = []
        for train, _ in splits:
            training_weights = np.zeros(len(self.weights))
            training_weights[train] = self.weights[train]
            self._paths.append(path.with_weights(training_weights))

    def best_at_rank(self, rank: int, alpha: float | None) -> _Trial:
        """The trial at `alpha` or, if that is None, at the best penalty."""
        if alpha is None:
            return self._descend_penalties(rank)
        alpha = alpha or self._alpha_at(_DECADES * _STEPS_PER_DECADE)
        for step in range(_STRIDE, _DECADES * _STEPS_PER_DECADE, 2 * _STRIDE):  # these lead the way to it
            for path in self._paths if self._alpha_at(step) > alpha else ():
                path.solve_roughly(rank, self._alpha_at(step))
        return self._try(rank, alpha)

    def _alpha_at(self, step: int) -> float:
        return self._alpha_max * 10 ** (-step / _STEPS_PER_DECADE)

    def _try(self, rank: int, alpha: float) -> _Trial:
        training, held_out = [], []
        for path, (train, test) in zip(self._paths, self._splits, strict=True):
            deviances = np.nan_to_num(path.deviances(path.solve_roughly(rank, alpha)), nan=np.inf, posinf=np.inf)
            training.append(deviances[train].mean())
            held_out.append(deviances[test])
        deviances = np.concatenate(held_out)
        weights = self.weights[self._held_out] ** 2
        trial = _Trial(rank, alpha, weights * deviances, bool(np.mean(training) < self._by_heart * deviances.mean()))
        self.record.append((rank, alpha, trial.total_error / weights.sum()))
        return trial

    def _descend_penalties(self, rank: int) -> _Trial:
        last_step = _DECADES * _STEPS_PER_DECADE
        trials: dict[int, _Trial] = {}
        for step in range(0, last_step + 1, _STRIDE):
            trials[step] = self._try(rank, self._alpha_at(step))
            if trials[step].is_by_heart and step - _best_step(trials) >= _PATIENCE * _STRIDE:
                break
        for distance in _STRIDE // 2, 1:
            centre = _best_step(trials)
            for step in centre - distance, centre + distance:
                if 0 < step < last_step:
                    trials[step] = self._try(rank, self._alpha_at(step))
        return trials[_best_step(trials)]


def _best_step(trials: dict[int, _Trial]) -> int:
    least = min(trial.total_error for trial in trials.values())
    return min(step for step, trial in trials.items() if trial.total_error <= (1 + _TIE) * least)


def _clearly_better(trial: _Trial, best: _Trial, rounding: float) -> bool:
    """Whether the gain is above one standard error of the paired differences, and large enough to matter."""
    gains = best.errors - trial.errors
    standard_error = gains.std() / len(gains) ** 0.5
    return bool(gains.mean() > max(standard_error, _LEAST_GAIN * best.errors.mean(), rounding))
