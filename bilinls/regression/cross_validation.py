"""The choice of rank and penalty by cross-validation.

The penalty is halved from the one that gives a zero solution, along the `convex` path, until two halvings have brought
no gain. The held-out error can be flat or rise for decades before it falls, where some cells or samples are much larger
than the rest. So the descent goes on while any cell still has something to explain. The rank is then the least that is
not clearly worse: the best point is cut down to a few ranks, and those that promise get a path of their own.

A first-order method cannot reach the end of such a flat stretch, nor take a tensor that cannot be held as a dense
matrix. Then the general solver fits each fold, in longer strides and with the rank rising from 1.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeGuard

import numpy as np

from .._core import Array
from .._core.progress import progress_bar
from ..bilinear.problem import Factors
from .convex import ConvexPath, Solution, fits_in_memory
from .path import Path, PredictorPath
from .splits import Folds

# `BilinearRegressor` documents the figure.
_MOST_AUTO_RANK = 10
# The least penalty tried is this many halvings, or twelve decades, down. It also stands for 0, which a small fold may
# not allow.
_HALVINGS = 40
# A descent ends after this many penalties that brought no gain.
_PATIENCE = 2
# The general solver takes this many halvings at a time, and then refines the best.
_STRIDE = 3
# Errors within this share of the least count as equal to it, and the largest such penalty is taken.
_TIE = 1e-3
# A higher rank must remove this share of the error, however sure a smaller gain may be,
_LEAST_GAIN = 0.005
# and this share of the error of the model with no matrix, under which errors are rounding.
_ROUNDING = 1e-16
# A rank gets no path of its own if the best point, cut down to it, has this many times the error.
_HOPELESS = 1.3
# With few samples in unequal units, the convex path may learn them by heart and miss a fit of low rank. It has, if such
# a fit leaves noise of under this share of the held-out error.
_MISSED = 0.25
# A gain of under this in a likelihood's mean deviance changes no prediction that matters.
_NEGLIGIBLE_DEVIANCE = 0.02
# In blocks shorter than so many gaps, chance gains are large and costly. A matrix must then gain two standard errors.
_SHORT_BLOCK = 10


class Choice(NamedTuple):
    """The rank and penalty to fit with; the rank, penalty and held-out mean deviance of each trial; and any start.

    `errors` has each held-out sample's weighted deviance under the choice, if any trial was made.
    """

    rank: int
    alpha: float
    trials: list[tuple[int, float, float]]
    start: Factors | None = None
    errors: Array | None = None

    @property
    def total_error(self) -> float:
        return np.inf if self.errors is None else float(self.errors.sum())

    def results(self, *, is_squared: bool) -> dict[str, Array]:
        """As `cv_results_`."""
        if not self.trials:
            return {}
        ranks, alphas, deviances = map(np.array, zip(*self.trials, strict=True))
        return {"rank": ranks, "alpha": alphas} | ({"rmse": deviances**0.5} if is_squared else {"deviance": deviances})


class _Trial(NamedTuple):
    """One rank and penalty. `errors` has each held-out sample's weighted deviance; `training` is a mean deviance."""

    rank: int
    alpha: float
    errors: Array
    training: float
    solution: Solution | None = None

    @property
    def total_error(self) -> float:
        return float(self.errors.sum())


class _PathFails(Exception):
    """A first-order method has not reached the minimum, or the convex path has passed a far better fit by."""


def choose_rank_and_alpha(path: Path, rank: int | None, alpha: float | None, folds: Folds) -> Choice:
    """Choose whichever of `rank` and `alpha` is None, for the problem of `path`."""
    if path.alpha_max <= 0:  # y is constant, or unrelated to every cell
        return Choice(rank or 1, 1.0 if alpha is None else alpha, [])
    with progress_bar(None, desc="cross-validating", unit=" fits") as bar:
        if _has_convex_path(path):
            try:
                return _ConvexSearch(path, folds, bar.update).choice(rank, alpha)
            except _PathFails:
                pass
        return _NewtonSearch(path, folds, bar.update).choice(rank, alpha)


def convex_start(path: Path, choice: Choice) -> Factors | None:
    """For a rank and a penalty that were given. Only several models together make the general solver's path dear."""
    if (
        not _has_convex_path(path)
        or len(path.linear_predictors(path.null_point)) == 1
        or path.alpha_max <= choice.alpha
    ):
        return None
    weights = np.ones(len(path.problem.b)) if path.problem.w is None else path.problem.w**2
    convex = ConvexPath(path, weights[None])
    solution = _followed_to(choice.alpha, path, convex)
    return _start(path, convex, solution, choice.rank, choice.alpha) if solution.is_solved else None


def is_clearly_lower(errors: Array | None, others: Array | None, rounding: float = 0.0) -> bool:
    """Whether the gain is above one standard error of the paired differences, and large enough to matter."""
    if errors is None or others is None:
        return False
    gains = others - errors
    standard_error = gains.std() / len(gains) ** 0.5
    return bool(gains.mean() > max(standard_error, _LEAST_GAIN * others.mean(), rounding))


def _has_convex_path(path: Path) -> TypeGuard[PredictorPath]:
    return isinstance(path, PredictorPath) and not path.problem.modes and fits_in_memory(path)


def _followed_to(alpha: float, path: Path, convex: ConvexPath) -> Solution:
    """At full rank; or the first point on the way that could not be solved."""
    solution, full_rank = convex.start, min(path.problem.tensor.shape[1:])
    for larger in _leading_to(alpha, path.alpha_max):
        solution = convex.solve(solution, larger, full_rank)
        if not solution.is_solved:
            break
    return solution


def _start(path: PredictorPath, convex: ConvexPath, solution: Solution, rank: int, alpha: float) -> Factors:
    return path.from_models(convex.factors(convex.polished(solution, alpha, rank).values, rank))


def _leading_to(alpha: float, alpha_max: float, stride: int = 2) -> list[float]:
    larger = alpha_max / 2.0 ** np.arange(stride, _HALVINGS, stride)
    return [*larger[larger > 2 * alpha].tolist(), alpha]


class _Search:
    """The folds of one problem, and a record of the trials made on them.

    A fold is the same tensor with weights of zero outside its training rows.
    """

    def __init__(self, path: Path, folds: Folds, on_trial: Callable[[], object]) -> None:
        self.path = path
        self.overall_weights = np.ones(len(path.problem.b)) if path.problem.w is None else path.problem.w
        self.weights = self.overall_weights[folds.rows]
        self.highest_rank = min(path.problem.full_rank, _MOST_AUTO_RANK)
        self.least_alpha = path.alpha_max / 2**_HALVINGS
        self.training_weights = np.zeros((len(folds.splits), len(self.weights)))
        for own, (train, _) in zip(self.training_weights, folds.splits, strict=True):
            own[train] = self.weights[train]
        self._tests = [test[self.weights[test] > 0] for _, test in folds.splits]
        self._test_weights = self.weights[np.concatenate(self._tests)] ** 2
        self.held_out_weight = float(self._test_weights.sum())
        self._gap = folds.gap
        self._rounding = _ROUNDING * np.mean(self.weights**2 * path.deviances(path.null_point))
        self._on_trial = on_trial
        self._trials: list[_Trial] = []

    def scored(self, rank: int, alpha: float, deviances: Iterable[Array], solution: Solution | None = None) -> _Trial:
        """`deviances` has every sample's for each fold."""
        training, held_out = [], []
        for own, weights, test in zip(deviances, self.training_weights, self._tests, strict=False):
            own = np.nan_to_num(own, nan=np.inf, posinf=np.inf)
            training.append(own[weights > 0].mean())
            held_out.append(own[test])
        return _Trial(rank, alpha, self._test_weights * np.concatenate(held_out), float(np.mean(training)), solution)

    def recorded(self, trial: _Trial) -> _Trial:
        self._trials.append(trial._replace(solution=None))
        self._on_trial()
        return trial

    def is_by_heart(self, trial: _Trial) -> bool:
        return bool(trial.training < self.path.by_heart * np.mean(trial.errors / self._test_weights))

    def is_clearly_better(self, trial: _Trial, other: _Trial) -> bool:
        return is_clearly_lower(trial.errors, other.errors, self._rounding)

    def chosen(self, best: _Trial, rank: int | None, alpha: float | None, start: Factors | None = None) -> Choice:
        record = [(own.rank, own.alpha, own.total_error / self.held_out_weight) for own in self._trials]
        if alpha is None and self._gap and not self._gains_in_blocks(best):
            return Choice(rank or 1, self.path.alpha_max, record, errors=self._trials[0].errors)
        start = start if best.alpha < self.path.alpha_max else None
        return Choice(best.rank, best.alpha if alpha is None else alpha, record, start, best.errors)

    def _gains_in_blocks(self, best: _Trial) -> bool:
        """Over the first trial, which has next to no matrix. Only whole blocks are independent."""
        edges = np.cumsum(list(map(len, self._tests)))[:-1]
        gains = np.array([block.sum() for block in np.split(self._trials[0].errors - best.errors, edges)])
        standard_errors = 2 if len(self._tests[0]) < _SHORT_BLOCK * self._gap else 1
        return len(gains) < 2 or bool(gains.mean() > standard_errors * gains.std(ddof=1) / len(gains) ** 0.5)


def _best(trials: list[_Trial]) -> _Trial:
    least = min(trial.total_error for trial in trials)
    return max((trial for trial in trials if trial.total_error <= (1 + _TIE) * least), key=lambda trial: trial.alpha)


def _has_passed_its_best(trials: list[_Trial]) -> bool:
    return sum(trial.alpha < _best(trials).alpha for trial in trials) >= _PATIENCE


class _ConvexSearch(_Search):
    path: PredictorPath

    def __init__(self, path: PredictorPath, folds: Folds, on_trial: Callable[[], object]) -> None:
        super().__init__(path, folds, on_trial)
        self._convex = ConvexPath(path, np.vstack([self.training_weights, self.overall_weights]) ** 2)
        self._full_rank = min(path.problem.tensor.shape[1:])

    def choice(self, rank: int | None, alpha: float | None) -> Choice:
        convex = self._descend(rank) if alpha is None else [self._convex_at(alpha or self.least_alpha)]
        best = self._least_rank(convex, alpha) if rank is None else self._at_rank(rank, convex, alpha)
        if alpha is None and self.path.is_quadratic:
            best = self._refined(best)
            error = best.total_error / self.held_out_weight
            if self.is_by_heart(convex[-1]) and self.path.noise_at(rank or 1) < _MISSED * error - self._rounding:
                raise _PathFails
        assert best.solution is not None, "each of its trials has one"
        start = _start(self.path, self._convex, best.solution, best.rank, best.alpha)
        return self.chosen(best, rank, alpha, start)

    def _trial(self, start: Solution, rank: int, alpha: float) -> _Trial:
        solution = self._convex.solve(start, alpha, rank)
        if rank < self._full_rank and not solution.is_solved:
            raise _PathFails
        used = rank if rank < self._full_rank else max(self._convex.rank(solution.values), 1)
        return self.recorded(self.scored(used, alpha, self._convex.deviances(solution.values), solution))

    def _refined(self, best: _Trial) -> _Trial:
        """Among it and the penalties half a step either way."""
        if not self.least_alpha < best.alpha < self.path.alpha_max:
            return best
        start = best.solution or self._convex.start
        nearby = [self._trial(start, best.rank, best.alpha * 2**power) for power in (0.5, -0.5)]
        return _best([best, *nearby])._replace(rank=best.rank)

    def _descend(self, rank: int | None) -> list[_Trial]:
        """The convex path; for a likelihood of a given `rank`, only until it has left that behind."""
        trials: list[_Trial] = []
        solution = self._convex.start
        for alpha in (self.path.alpha_max / 2.0 ** np.arange(_HALVINGS + 1)).tolist():
            trials.append(last := self._trial(solution, self._full_rank, alpha))
            solution = last.solution or solution
            is_spent = self.is_by_heart(last) or not self._convex.has_more_to_explain(solution.values)
            if is_spent and self._has_ended(trials):
                break
            if rank and not self.path.is_quadratic and last is _best(trials) and self._has_outgrown(last, rank):
                break
            if not solution.is_solved:
                raise _PathFails
        return trials

    def _has_outgrown(self, trial: _Trial, rank: int) -> bool:
        return trial.rank > rank and self._cut_down(trial, rank).total_error > _HOPELESS * trial.total_error

    def _has_ended(self, trials: list[_Trial]) -> bool:
        """Once classes are separated, each halving gains a little for ever."""
        if len(trials) < 2:
            return False
        previous, last = trials[-2:]
        gain = (previous.total_error - last.total_error) / self.held_out_weight
        is_separating = not self.path.is_quadratic and self.is_by_heart(last) and gain < _NEGLIGIBLE_DEVIANCE
        return is_separating or _has_passed_its_best(trials) or self.is_clearly_better(_best(trials), last)

    def _convex_at(self, alpha: float) -> _Trial:
        solution = _followed_to(alpha, self.path, self._convex)
        if not solution.is_solved:
            raise _PathFails
        return self._trial(solution, self._full_rank, alpha)

    def _cut_down(self, free: _Trial, rank: int) -> _Trial:
        assert free.solution is not None, "each of its trials has one"
        values = self._convex.shrunk(free.solution.values, np.zeros(len(free.solution.values)), rank)
        return self.scored(rank, free.alpha, self._convex.deviances(values), free.solution._replace(values=values))

    def _least_rank(self, convex: list[_Trial], alpha: float | None) -> _Trial:
        free, cuts = _best(convex), []
        for rank in range(1, min(free.rank, self.highest_rank) + 1):
            cuts.append(self._cut_down(free, rank))
            if not self.is_clearly_better(free, cuts[-1]):
                break
        best = self._at_rank(len(cuts), convex, alpha)
        for cut in reversed(cuts[:-1]):
            if cut.total_error > _HOPELESS * max(best.total_error, free.total_error):
                break
            lower = self._at_rank(cut.rank, convex, alpha)
            if self.is_clearly_better(best, lower):
                break
            best = lower
        return best

    def _at_rank(self, rank: int, convex: list[_Trial], alpha: float | None) -> _Trial:
        """From the convex point that is best when cut down, the penalty moves either way while that gains."""
        nearest = _best([trial if trial.rank <= rank else self._cut_down(trial, rank) for trial in convex])
        if nearest is _best(convex):
            return nearest._replace(rank=rank)
        start = nearest.solution or self._convex.start
        trials = [self._trial(start, rank, nearest.alpha)]
        if alpha is not None:
            return trials[0]
        while trials[-1].alpha > self.least_alpha and trials[-1] is _best(trials) and not self._has_ended(trials):
            trials.append(self._trial(trials[-1].solution or start, rank, trials[-1].alpha / 2))
        while (best := _best(trials)).alpha == max(trial.alpha for trial in trials) < self.path.alpha_max:
            trials.append(self._trial(best.solution or start, rank, 2 * best.alpha))
        return best._replace(rank=rank)


class _NewtonSearch(_Search):
    def __init__(self, path: Path, folds: Folds, on_trial: Callable[[], object]) -> None:
        super().__init__(path, folds, on_trial)
        self._paths = [path.with_weights(weights) for weights in self.training_weights]

    def choice(self, rank: int | None, alpha: float | None) -> Choice:
        best = self._at_rank(rank or 1, alpha)
        for higher_rank in range(2, self.highest_rank + 1) if rank is None else ():
            trial = self._at_rank(higher_rank, alpha)
            if not self.is_clearly_better(trial, best):
                break
            best = trial
        return self.chosen(best, rank, alpha)

    def _trial(self, rank: int, alpha: float) -> _Trial:
        deviances = [path.deviances(path.solve_roughly(rank, alpha)) for path in self._paths]
        return self.recorded(self.scored(rank, alpha, deviances))

    def _at_rank(self, rank: int, alpha: float | None) -> _Trial:
        if alpha is not None:
            *larger, alpha = _leading_to(alpha or self.least_alpha, self.path.alpha_max, 2 * _STRIDE)
            for path in self._paths:
                for own in larger:
                    path.solve_roughly(rank, own)
            return self._trial(rank, alpha)
        trials = []
        for halvings in range(0, _HALVINGS + 1, _STRIDE):
            trials.append(self._trial(rank, self.path.alpha_max / 2**halvings))
            is_spent = self.is_by_heart(trials[-1]) or trials[-1].alpha < self.path.inert_alpha
            if is_spent and _has_passed_its_best(trials):
                break
        for factor in 2 ** (_STRIDE / 2), 2 ** (_STRIDE / 4):
            centre = _best(trials).alpha
            nearby = (centre * factor, centre / factor)
            trials += [self._trial(rank, own) for own in nearby if self.least_alpha < own < self.path.alpha_max]
        return _best(trials)
