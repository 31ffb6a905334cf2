"""The choice of rank and penalty by cross-validation.

The rank rises from 1 while each further term clearly lowers the held-out error. At each rank the penalty falls from the
one that gives a zero solution, until two steps have brought no gain. The held-out error can be flat or rise for decades
before it falls, where some cells or samples are much larger than the rest. So the descent goes on while the penalty
still holds some cell back. A dense matrix under squared loss is fitted by `alternating` least squares, and anything
else by the general solver.

Under a likelihood each such fit is dear, and one `convex` path serves all ranks. Its best point is cut down to a few
ranks, and those that promise get a path of their own. If that first-order method stalls, the search above takes over.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeGuard

import numpy as np
from scipy.special import stdtr

from .._core import Array, memory
from .._core.lazy import cached_property
from .._core.linalg import column_norms, norm, safe_divisor
from .._core.progress import progress_bar
from .._core.threads import parallel_map
from ..bilinear.forms import penalised
from ..bilinear.problem import Factors, Problem
from .alternating import AlternatingFolds
from .convex import ConvexPath, Solution
from .likelihood_paths import ReweightedPath
from .path import Path, SquaredPath
from .ridge import RidgePath
from .splits import Folds

# `BilinearRegressor` documents the figure.
_MOST_AUTO_RANK = 10
# The least penalty tried is this many halvings, or twelve decades, down. It also stands for 0, which a small fold may
# not allow.
_HALVINGS = 40
# A descent ends after this many penalties that brought no gain.
_PATIENCE = 2
# From one trial to the next the penalty falls by this factor; by the second under the general solver, whose fits are
# dear. The best is then refined to within the third.
_STEP = 3.0
_LONG_STEP = 8.0
_REFINED = 1.8
# Errors within this share of the least count as equal to it, and the largest such penalty is taken.
_TIE = 1e-3
# A higher rank must remove this share of the error, however sure a smaller gain may be,
_LEAST_GAIN = 0.005
# and this share of the error of the model with no matrix, under which errors are rounding.
_ROUNDING = 1e-16
# A rank gets no path of its own if the best point, cut down to it, has this many times the error.
_HOPELESS = 1.3
# A gain of under this in a likelihood's mean deviance changes no prediction that matters.
_NEGLIGIBLE_DEVIANCE = 0.02
# In blocks shorter than so many gaps, chance gains are large and costly. A matrix must then gain two standard errors.
_SHORT_BLOCK = 10
# A correlation counts from so many standard errors.
_BEYOND_CHANCE = 3.3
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
    """A first-order method has not reached the minimum."""


def choose_rank_and_alpha(path: Path, rank: int | None, alphas: Alphas, folds: Folds) -> Choice:
    """For the problem of `path`. A `rank` of None is to be chosen."""
    if path.alpha_max <= 0:  # y is constant, or unrelated to every cell
        return Choice(rank or 1, alphas[0] if alphas else 1.0, [])
    with progress_bar(None, desc="cross-validating", unit=" fits") as bar:
        if _has_convex_path(path):
            with suppress(_PathFails):
                return _ConvexSearch(path, folds, bar.update).choice(rank, alphas)
        return _RankSearch(path, folds, bar.update).choice(rank, alphas)


def choose_ridge(path: SquaredPath, folds: Folds) -> Choice:
    """The penalty of a flattened problem."""
    search = _Search(path, folds, on_trial=lambda: None)
    ridge = RidgePath(path.problem, np.vstack([search.training_weights, search.overall_weights]))
    trials = {
        strength: search.recorded(search.scored(1, ridge.alpha(strength), ridge.deviances(strength)))
        for strength in ridge.strengths()
    }
    if not trials or path.alpha_max <= 0:
        return Choice(1, 1.0, [])
    best = _best(list(trials.values()))
    return search.chosen(best, 1, None, ridge.point(next(own for own in trials if trials[own] is best)))


def fits_in_memory(problem: Problem) -> bool:
    """Whether its tensor may be copied as a dense matrix."""
    tensor = problem.tensor
    entries = int(np.prod(tensor.shape, dtype=float))
    return entries <= _SMALL or not (tensor.is_sparse or tensor.by_blocks or not memory.fits(3 * entries))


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


def _has_convex_path(path: Path) -> TypeGuard[ReweightedPath]:
    return isinstance(path, ReweightedPath) and not path.problem.modes and fits_in_memory(path.problem)


def _followed_to(alpha: float, path: Path, convex: ConvexPath) -> Solution:
    """At full rank; or the first point on the way that could not be solved."""
    solution, full_rank = convex.start, min(path.problem.tensor.shape[1:])
    for larger in _leading_to(alpha, path.alpha_max):
        solution = convex.solve(solution, larger, full_rank)
        if not solution.is_solved:
            break
    return solution


def _start(path: ReweightedPath, convex: ConvexPath, solution: Solution, rank: int, alpha: float) -> Factors:
    return path.from_models(convex.factors(convex.polished(solution, alpha, rank).values, rank))


def _leading_to(alpha: float, alpha_max: float, step: float = 4.0) -> list[float]:
    larger = alpha_max / step ** np.arange(1, _HALVINGS / np.log2(step))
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
        self._gap, self._rows = folds.gap, folds.rows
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

    def chosen(self, best: _Trial, rank: int | None, alphas: Alphas, start: Factors | None = None) -> Choice:
        trials = self._trials
        if alphas is None and self._gap:
            zero_model = self._zero_model._replace(rank=rank or 1)
            if self._is_spurious(best, start):  # and so are the scores
                best, trials = zero_model, [zero_model]
            elif not self._gains_in_blocks(best, zero_model):
                best = zero_model
        record = [(own.rank, own.alpha, own.total_error / self.held_out_weight) for own in trials]
        start = start if best.alpha < self.path.alpha_max else None
        alpha = 0.0 if alphas is not None and best.alpha not in alphas else best.alpha  # the least one stood for it
        return Choice(best.rank, alpha, record, start, best.errors, self._score(best))

    @cached_property
    def _zero_model(self) -> _Trial:
        return self._without_matrix(self.path)

    def _without_matrix(self, path: Path) -> _Trial:
        paths = map(path.with_weights, self.training_weights)
        return self.scored(1, self.path.alpha_max, [own.deviances(own.null_point) for own in paths])

    def _is_spurious(self, best: _Trial, point: Factors | None) -> bool:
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
        follows_changes = changes[:, 0] @ changes[:, 1] * len(rows) ** 0.5 > _BEYOND_CHANCE
        return not follows_changes and not self._gains_in_blocks(best, line)

    def _independent(self, errors: Array) -> Array:
        """Each held-out sample's; or, in a series, the sum of each block's."""
        edges = np.cumsum([0, *map(len, self._tests[:-1])])
        return np.add.reduceat(errors, edges) if self._gap else errors

    def _gains_in_blocks(self, best: _Trial, other: _Trial) -> bool:
        """By more than chance, or by half of the error in every block."""
        theirs, ours = self._independent(other.errors), self._independent(best.errors)
        if (ours < theirs / 2).all():
            return True
        gains = theirs - ours
        standard_errors = 2 if len(self._tests[0]) < _SHORT_BLOCK * self._gap else 1
        return len(gains) < 2 or bool(gains.sum() > standard_errors * _standard_error_of_sum(gains))

    def _score(self, best: _Trial) -> Score:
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


def _best(trials: list[_Trial]) -> _Trial:
    least = min(trial.total_error for trial in trials)
    return max((trial for trial in trials if trial.total_error <= (1 + _TIE) * least), key=lambda trial: trial.alpha)


def _has_passed_its_best(trials: list[_Trial]) -> bool:
    return sum(trial.alpha < _best(trials).alpha for trial in trials) >= _PATIENCE


class _ConvexSearch(_Search):
    path: ReweightedPath

    def __init__(self, path: ReweightedPath, folds: Folds, on_trial: Callable[[], object]) -> None:
        super().__init__(path, folds, on_trial)
        self._convex = ConvexPath(path, np.vstack([self.training_weights, self.overall_weights]) ** 2)
        self._full_rank = min(path.problem.tensor.shape[1:])

    def choice(self, rank: int | None, alphas: Alphas) -> Choice:
        convex = self._descend(rank) if alphas is None else [self._convex_at(own or self.least_alpha) for own in alphas]
        best = self._least_rank(convex, alphas) if rank is None else self._at_rank(rank, convex, alphas)
        assert best.solution is not None, "each of its trials has one"
        start = _start(self.path, self._convex, best.solution, best.rank, best.alpha)
        return self.chosen(best, rank, alphas, start)

    def _trial(self, start: Solution, rank: int, alpha: float) -> _Trial:
        solution = self._convex.solve(start, alpha, rank)
        if rank < self._full_rank and not solution.is_solved:
            raise _PathFails
        used = rank if rank < self._full_rank else max(self._convex.rank(solution.values), 1)
        return self.recorded(self.scored(used, alpha, self._convex.deviances(solution.values), solution))

    def _descend(self, rank: int | None) -> list[_Trial]:
        """The convex path; for a given `rank`, only until it has left that behind."""
        trials: list[_Trial] = []
        solution = self._convex.start
        for alpha in (self.path.alpha_max / 2.0 ** np.arange(_HALVINGS + 1)).tolist():
            trials.append(last := self._trial(solution, self._full_rank, alpha))
            solution = last.solution or solution
            is_spent = self.is_by_heart(last) or not self._convex.has_more_to_explain(solution.values)
            if is_spent and self._has_ended(trials):
                break
            if rank and last is _best(trials) and self._has_outgrown(last, rank):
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
        is_separating = self.is_by_heart(last) and gain < _NEGLIGIBLE_DEVIANCE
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

    def _least_rank(self, convex: list[_Trial], alphas: Alphas) -> _Trial:
        free, cuts = _best(convex), []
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

    def _at_rank(self, rank: int, convex: list[_Trial], alphas: Alphas) -> _Trial:
        """From the convex point that is best when cut down, the penalty moves either way while that gains."""
        nearest = _best([trial if trial.rank <= rank else self._cut_down(trial, rank) for trial in convex])
        if nearest is _best(convex):
            return nearest._replace(rank=rank)
        start = nearest.solution or self._convex.start
        trials = [self._trial(start, rank, nearest.alpha)]
        if alphas is not None:
            return trials[0]
        while trials[-1].alpha > self.least_alpha and trials[-1] is _best(trials) and not self._has_ended(trials):
            trials.append(self._trial(trials[-1].solution or start, rank, trials[-1].alpha / 2))
        while (best := _best(trials)).alpha == max(trial.alpha for trial in trials) < self.path.alpha_max:
            trials.append(self._trial(best.solution or start, rank, 2 * best.alpha))
        return best._replace(rank=rank)


class _RankSearch(_Search):
    def __init__(self, path: Path, folds: Folds, on_trial: Callable[[], object]) -> None:
        super().__init__(path, folds, on_trial)
        self._solve: Callable[[int, float], list[Factors]]
        self._alternates = isinstance(path, SquaredPath) and fits_in_memory(path.problem)
        if self._alternates:
            self._solve, self._step = AlternatingFolds(path.problem, self.training_weights).solve, _STEP
        else:
            self._solve, self._step = self._solve_each, _LONG_STEP
            self._paths = [path.with_weights(weights) for weights in self.training_weights]

    def choice(self, rank: int | None, alphas: Alphas) -> Choice:
        best = self._at_rank(rank or 1, alphas, None)
        for higher_rank in range(2, self.highest_rank + 1) if rank is None else ():
            trial = self._at_rank(higher_rank, alphas, best)
            if not self.is_clearly_better(trial, best):
                break
            best = trial
        start = None
        if self._alternates:
            points = self._solve(best.rank, best.alpha)
            start = min(points, key=lambda point: penalised.cost(self.path.problem, best.alpha, point))
        return self.chosen(best, rank, alphas, start)

    def _solve_each(self, rank: int, alpha: float) -> list[Factors]:
        each = parallel_map if self.path.has_serial_fits else map
        return list(each(lambda path: path.solve_roughly(rank, alpha), self._paths))

    def _trial(self, rank: int, alpha: float) -> _Trial:
        paths = [self.path] * len(self.training_weights) if self._alternates else self._paths
        deviances = [path.deviances(point) for path, point in zip(paths, self._solve(rank, alpha), strict=True)]
        return self.recorded(self.scored(rank, alpha, deviances))

    def _at_rank(self, rank: int, alphas: Alphas, lower: _Trial | None) -> _Trial:
        """`lower` is the best at one rank less. A search for the penalty begins just above its own."""
        if alphas is not None:
            return _best([self._at_given(rank, alpha or self.least_alpha) for alpha in alphas])
        trials = [self._trial(rank, min(self._step * lower.alpha if lower else np.inf, self.path.alpha_max))]
        while (last := trials[-1]).alpha > self.least_alpha:
            is_spent = self.is_by_heart(last) or last.alpha < self.path.inert_alpha
            if is_spent and _has_passed_its_best(trials):
                break
            trials.append(self._trial(rank, last.alpha / self._step))
        while (best := _best(trials)).alpha == max(trial.alpha for trial in trials) < self.path.alpha_max:
            trials.append(self._trial(rank, min(self._step * best.alpha, self.path.alpha_max)))
        is_flat = any(own.alpha < best.alpha and own.total_error <= best.total_error for own in trials)
        if is_flat or (lower and best.total_error > lower.total_error):
            return best
        factor = self._step
        while factor > _REFINED:
            factor, centre = factor**0.5, _best(trials).alpha
            nearby = (centre * factor, centre / factor)
            trials += [self._trial(rank, own) for own in nearby if self.least_alpha < own < self.path.alpha_max]
        return _best(trials)

    def _at_given(self, rank: int, alpha: float) -> _Trial:
        for larger in _leading_to(alpha, self.path.alpha_max, self._step**2):
            self._solve(rank, larger)
        return self._trial(rank, alpha)
