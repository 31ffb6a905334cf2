"""What every search shares: the folds, the score of a trial on them, and the choice that it ends with."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from propcache import cached_property
from scipy.special import stdtr

from .._core import Array, memory
from .._core.linalg import column_norms, norm, safe_divisor
from ..bilinear.problem import Factors, Problem
from ..separable.inference.serial import BEYOND_CHANCE
from .convex import Solution
from .path import Path, SquaredPath
from .splits import Folds

# `BilinearRegressor` documents the figure.
_MOST_AUTO_RANK = 10
# The least penalty tried is this many halvings, or twelve decades, down. It also stands for 0, which a small fold may
# not allow.
HALVINGS = 40
# A descent ends after this many penalties that brought no gain.
_PATIENCE = 2
# Errors within this share of the least count as equal to it, and the largest such penalty is taken.
_TIE = 1e-3
# A higher rank or another form must remove this share of the error, however sure a smaller gain may be.
LEAST_GAIN = 0.005
# A higher rank must also remove this share of the error of the model with no matrix, under which errors are rounding.
_ROUNDING = 1e-16
# In blocks shorter than so many gaps, chance gains are large and costly. A matrix must then gain two standard errors.
_SHORT_BLOCK = 10
# A sparse or a distributed tensor is made dense up to this many entries.
_SMALL = 2**22
# The penalties that the caller gave, the largest first; or None for a search.
Alphas: TypeAlias = tuple[float, ...] | None


class Score(NamedTuple):
    """A held-out mean deviance and its standard error; that of the zero model; and the p-value of their difference."""

    deviance: float
    standard_error: float
    of_zero_model: float
    p: float


class Choice(NamedTuple):
    """The rank and penalty to fit with; the rank, penalty and held-out mean deviance of each trial; and any start.

    `errors` has each held-out sample's weighted deviance under the choice, if any trial was made.
    """

    rank: int
    alpha: float
    trials: list[tuple[int, float, float]]
    start: Factors | None = None
    errors: Array | None = None
    score: Score | None = None

    @property
    def total_error(self) -> float:
        return np.inf if self.errors is None else float(self.errors.sum())

    def results(self, *, is_squared: bool) -> dict[str, Array]:
        """As `cv_results_`."""
        if not self.trials:
            return {}
        ranks, alphas, deviances = map(np.array, zip(*self.trials, strict=True))
        return {"rank": ranks, "alpha": alphas} | ({"rmse": deviances**0.5} if is_squared else {"deviance": deviances})


class Trial(NamedTuple):
    """One rank and penalty. `errors` has each held-out sample's weighted deviance; `training` is a mean deviance."""

    rank: int
    alpha: float
    errors: Array
    training: float
    solution: Solution | None = None

    @property
    def total_error(self) -> float:
        return float(self.errors.sum())


def fits_in_memory(problem: Problem) -> bool:
    """Whether its tensor may be copied as a dense matrix."""
    tensor = problem.tensor
    entries = int(np.prod(tensor.shape, dtype=float))
    return entries <= _SMALL or not (tensor.is_sparse or tensor.by_blocks or not memory.fits(3 * entries))


def is_clearly_lower(errors: Array | None, others: Array | None, rounding: float = 0.0) -> bool:
    """Whether the gain is above one standard error of the paired differences, and large enough to matter."""
    if errors is None or others is None:
        return False
    gains = others - errors
    standard_error = gains.std() / len(gains) ** 0.5
    return bool(gains.mean() > max(standard_error, LEAST_GAIN * others.mean(), rounding))


def leading_to(alpha: float, alpha_max: float, step: float = 4.0) -> list[float]:
    larger = alpha_max / step ** np.arange(1, HALVINGS / np.log2(step))
    return [*larger[larger > 2 * alpha].tolist(), alpha]


class Search:
    """The folds of one problem, and a record of the trials made on them.

    A fold is the same tensor with weights of zero outside its training rows.
    """

    def __init__(self, path: Path, folds: Folds, on_trial: Callable[[], object]) -> None:
        self.path = path
        self.overall_weights = np.ones(len(path.problem.b)) if path.problem.w is None else path.problem.w
        self.weights = self.overall_weights[folds.rows]
        self.highest_rank = min(path.problem.full_rank, _MOST_AUTO_RANK)
        self.least_alpha = path.alpha_max / 2**HALVINGS
        self.training_weights = np.zeros((len(folds.splits), len(self.weights)))
        for weight, (train, _) in zip(self.training_weights, folds.splits, strict=True):
            weight[train] = self.weights[train]
        self._tests = [test[self.weights[test] > 0] for _, test in folds.splits]
        self._test_weights = self.weights[np.concatenate(self._tests)] ** 2
        self.held_out_weight = float(self._test_weights.sum())
        self._gap, self._rows = folds.gap, folds.rows
        self._rounding = _ROUNDING * np.mean(self.weights**2 * path.deviances(path.null_point))
        self._on_trial = on_trial
        self._trials: list[Trial] = []

    def scored(self, rank: int, alpha: float, deviances: Iterable[Array], solution: Solution | None = None) -> Trial:
        """`deviances` has every sample's for each fold."""
        training, held_out = [], []
        for of_fold, weights, test in zip(deviances, self.training_weights, self._tests, strict=False):
            of_fold = np.nan_to_num(of_fold, nan=np.inf, posinf=np.inf)
            training.append(of_fold[weights > 0].mean())
            held_out.append(of_fold[test])
        return Trial(rank, alpha, self._test_weights * np.concatenate(held_out), float(np.mean(training)), solution)

    def recorded(self, trial: Trial) -> Trial:
        self._trials.append(trial._replace(solution=None))
        self._on_trial()
        return trial

    def is_by_heart(self, trial: Trial) -> bool:
        return bool(trial.training < self.path.by_heart * np.mean(trial.errors / self._test_weights))

    def is_clearly_better(self, trial: Trial, other: Trial) -> bool:
        return is_clearly_lower(trial.errors, other.errors, self._rounding)

    def chosen(self, best: Trial, rank: int | None, alphas: Alphas, start: Factors | None = None) -> Choice:
        trials = self._trials
        if alphas is None and self._gap:
            zero_model = self._zero_model._replace(rank=rank or 1)
            if self._is_spurious(best, start):  # and so are the scores
                best, trials = zero_model, [zero_model]
            elif not self._gains_in_blocks(best, zero_model):
                best = zero_model
        record = [(trial.rank, trial.alpha, trial.total_error / self.held_out_weight) for trial in trials]
        start = start if best.alpha < self.path.alpha_max else None
        alpha = 0.0 if alphas is not None and best.alpha not in alphas else best.alpha  # the least one stood for it
        return Choice(best.rank, alpha, record, start, best.errors, self._score(best))

    @cached_property
    def _zero_model(self) -> Trial:
        return self._without_matrix(self.path)

    def _without_matrix(self, path: Path) -> Trial:
        paths = map(path.with_weights, self.training_weights)
        return self.scored(1, self.path.alpha_max, [path.deviances(path.null_point) for path in paths])

    def _is_spurious(self, best: Trial, point: Factors | None) -> bool:
        """Whether it predicts no better than a line in time does, and says nothing of the changes from row to row.

        Any wandering series can imitate another (Granger and Newbold, "Spurious regressions in econometrics").
        """
        if point is None or not point.x.size or not isinstance(self.path, SquaredPath):
            return False
        problem = self.path.problem
        times = np.arange(len(problem.b))[self._rows]
        line = self._without_matrix(SquaredPath(replace(problem, Z=np.column_stack([problem.Z, times]))))
        rows = problem.counted_rows
        changes = np.diff(problem.project(np.column_stack([problem.b, problem.predict(point)]))[rows], axis=0)
        changes -= changes.mean(axis=0)
        changes /= safe_divisor(column_norms(changes))
        follows_changes = changes[:, 0] @ changes[:, 1] * len(rows) ** 0.5 > BEYOND_CHANCE
        return not follows_changes and not self._gains_in_blocks(best, line)

    def _independent(self, errors: Array) -> Array:
        """Each held-out sample's; or, in a series, the sum of each block's."""
        edges = np.cumsum([0, *map(len, self._tests[:-1])])
        return np.add.reduceat(errors, edges) if self._gap else errors

    def _gains_in_blocks(self, best: Trial, other: Trial) -> bool:
        """By more than chance, or by half of the error in every block."""
        theirs, ours = self._independent(other.errors), self._independent(best.errors)
        if (ours < theirs / 2).all():
            return True
        gains = theirs - ours
        standard_errors = 2 if len(self._tests[0]) < _SHORT_BLOCK * self._gap else 1
        return len(gains) < 2 or bool(gains.sum() > standard_errors * _standard_error_of_sum(gains))

    def _score(self, best: Trial) -> Score:
        """The test is a one-sided paired t-test."""
        with np.errstate(all="ignore"):  # a held-out deviance may be infinite
            gains = self._independent(self._zero_model.errors - best.errors)
            p = np.nan_to_num(stdtr(len(gains) - 1, -gains.sum() / _standard_error_of_sum(gains)), nan=1.0)
            totals = (
                best.total_error,
                _standard_error_of_sum(self._independent(best.errors)),
                self._zero_model.total_error,
            )
        deviance, standard_error, of_zero_model = (float(total / self.held_out_weight) for total in totals)
        return Score(deviance, standard_error, of_zero_model, float(p))


def _standard_error_of_sum(values: Array) -> float:
    return norm(values - values.mean()) * (len(values) / max(len(values) - 1, 1)) ** 0.5


def least_error(trials: list[Trial]) -> Trial:
    least = min(trial.total_error for trial in trials)
    return max((trial for trial in trials if trial.total_error <= (1 + _TIE) * least), key=lambda trial: trial.alpha)


def has_passed_its_best(trials: list[Trial]) -> bool:
    return sum(trial.alpha < least_error(trials).alpha for trial in trials) >= _PATIENCE
