"""The choice of rank and penalty by cross-validation.

At each rank the penalty falls from the one that gives a zero solution, until the held-out error has stopped
falling. The rank rises from 1 for as long as that brings a clear gain.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, KFold, check_cv

from .._core import Array, checks
from .._core.errors import InputError
from ..bilinear.problem import Problem
from .path import RegularizationPath

Splitter: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]]

# Each rank costs a path in every fold. `BilinearRegressor` documents the figure.
_MOST_AUTO_RANK = 10
# The ratio of one penalty to the one before: five to every two decades.
_ALPHA_RATIO = 10**-0.4
# The least penalty tried, as a share of `alpha_max`. It also stands for 0, which a small fold may not allow.
_LEAST_ALPHA = 1e-12
# The descent ends after this many penalties that brought no gain.
_PATIENCE = 3
# Errors between these multiples of the best so far count as equal to it.
_LOWER = 0.998
_HIGHER = 1.002
# Above a strong signal's scale the error is flat for decades, so until the penalty is under this share of
# `alpha_max`, an equal error is no reason to stop.
_PLATEAU_END = 1e-4
# Under this share of the first error only the penalty's own bias is left, as without noise. Longer strides then
# lose nothing.
_NOISE_FREE = 1e-5
# A higher rank must remove this share of the error, however sure a smaller gain may be,
_LEAST_GAIN = 0.005
# and this share of the mean square of y, under which errors are rounding.
_ROUNDING = 1e-16


class Choice(NamedTuple):
    """The rank and penalty to fit with, and the estimator's `cv_results_`."""

    rank: int
    alpha: float
    cv_results: dict[str, Array]


class _Trial(NamedTuple):
    """The held-out error of one rank and penalty. `errors` has each sample's weighted square."""

    rank: int
    alpha: float
    errors: Array

    @property
    def total_error(self) -> float:
        return float(self.errors.sum())


def choose_rank_and_alpha(
    path: RegularizationPath, rank: int | None, alpha: float | None, cv: Splitter, seed: int
) -> Choice:
    """Choose whichever of `rank` and `alpha` is None, for the problem of `path`."""
    if path.alpha_max <= 0:  # y is constant, or unrelated to every cell
        return Choice(rank or 1, 1.0 if alpha is None else alpha, {})
    problem = path.problem
    splits = _checked_splits(cv, problem, checks.integer("seed", seed))
    validation = _CrossValidation(problem, splits, path.alpha_max)

    best = validation.best_at_rank(rank or 1, alpha)
    if rank is None:
        _, m, n = problem.tensor.shape
        for higher_rank in range(2, min(m, n, _MOST_AUTO_RANK) + 1):
            trial = validation.best_at_rank(higher_rank, alpha)
            if not _clearly_better(trial, best, problem):
                break
            best = trial
    return Choice(best.rank, best.alpha if alpha is None else alpha, validation.results())


class _CrossValidation:
    """The folds of one problem, and a record of the trials made on them.

    A fold is the same tensor with weights of zero outside its training rows, so no rows are copied.
    """

    def __init__(self, problem: Problem, splits: list[tuple[Array, Array]], alpha_max: float) -> None:
        self._problem = problem
        self._alpha_max = alpha_max
        weights = np.ones(len(problem.b)) if problem.w is None else problem.w
        self._folds: list[tuple[RegularizationPath, Array]] = []
        for train, test in splits:
            training_weights = np.zeros(len(weights))
            training_weights[train] = weights[train]
            self._folds.append((RegularizationPath(replace(problem, w=training_weights)), test))
        self._held_out_weight = sum(weights[test] @ weights[test] for _, test in splits)
        self._record: list[tuple[int, float, float]] = []

    def best_at_rank(self, rank: int, alpha: float | None) -> _Trial:
        """The trial at `alpha` or, if that is None, at the best penalty."""
        if alpha is None:
            return self._descend_penalties(rank)
        return self._try(rank, alpha or _LEAST_ALPHA * self._alpha_max)

    def results(self) -> dict[str, Array]:
        ranks, alphas, rmses = zip(*self._record, strict=True)
        return {"rank": np.array(ranks), "alpha": np.array(alphas), "rmse": np.array(rmses)}

    def _try(self, rank: int, alpha: float) -> _Trial:
        problem = self._problem
        errors = []
        for path, test in self._folds:
            residual = problem.predict(path.solve_roughly(rank, alpha)) - problem.b
            errors.append(problem.weigh(residual)[test] ** 2)
        trial = _Trial(rank, alpha, np.concatenate(errors))
        rmse = float(trial.total_error / self._held_out_weight) ** 0.5
        self._record.append((rank, alpha, rmse))
        return trial

    def _descend_penalties(self, rank: int) -> _Trial:
        """Lower the penalty until the error has stopped falling for a while, and return the best trial."""
        alpha = self._alpha_max
        first = best = latest = self._try(rank, alpha)
        trials_without_gain = 0
        while trials_without_gain < _PATIENCE and alpha > _LEAST_ALPHA * self._alpha_max:
            has_noise = latest.total_error > _NOISE_FREE * first.total_error
            alpha *= _ALPHA_RATIO if has_noise else _ALPHA_RATIO**3
            latest = self._try(rank, alpha)
            if latest.total_error < _LOWER * best.total_error:
                trials_without_gain = 0
            elif latest.total_error > _HIGHER * best.total_error or alpha < _PLATEAU_END * self._alpha_max:
                trials_without_gain += 1
            if latest.total_error < best.total_error:
                best = latest
        return best


def _clearly_better(trial: _Trial, best: _Trial, problem: Problem) -> bool:
    """Whether the gain is above one standard error of the paired differences, and large enough to matter."""
    gains = best.errors - trial.errors
    standard_error = gains.std() / len(gains) ** 0.5
    least_gain = max(_LEAST_GAIN * best.errors.mean(), _ROUNDING * np.mean(problem.projected_b**2))
    return bool(gains.mean() > max(standard_error, least_gain))


def _checked_splits(cv: Splitter, problem: Problem, seed: int) -> list[tuple[Array, Array]]:
    """The rows to train on and to test on, in each fold."""
    all_rows = np.arange(len(problem.b))
    if cv is None or np.isscalar(cv):
        rows = all_rows if problem.w is None else np.flatnonzero(problem.w)
        return _shuffled_splits(rows, checks.integer("cv", cv, 2), seed)
    try:
        given = check_cv(cv).split(problem.b[:, None], problem.b)
        splits = [(all_rows[train], all_rows[test]) for train, test in given]
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"cv cannot split {len(all_rows)} samples: {error}") from error
    if not splits or not all(len(train) and len(test) for train, test in splits):
        raise InputError("cv must give at least one split, with samples on both sides of each")
    return splits


def _shuffled_splits(rows: Array, n_folds: int, seed: int) -> list[tuple[Array, Array]]:
    if len(rows) < n_folds:
        raise InputError(f"{len(rows)} sample(s) are too few for {n_folds} folds: give rank and alpha as numbers")
    splitter = KFold(n_folds, shuffle=True, random_state=seed % 2**32)  # scikit-learn's seeds have 32 bits
    return [(rows[train], rows[test]) for train, test in splitter.split(rows)]
