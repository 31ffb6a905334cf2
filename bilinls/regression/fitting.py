"""From one response's path to its fit: the choice of form, rank and penalty, and the last solve."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._core.errors import InputError
from ..bilinear.fit import BilinearFit, fit_from_solution
from ..bilinear.forms.cp import SharedTerms, terms_of
from ..bilinear.problem import Factors, Problem
from ..bilinear.search.methods import METHODS
from ..bilinear.search.search import search, search_at_rank
from ..optimize.loop import Controls
from .convex_search import convex_start
from .coordinates import Coordinates, flattened, in_callers_units, standard_scales
from .cross_validation import choose_rank_and_alpha, choose_ridge
from .imputation import Gaps
from .likelihood_paths import LikelihoodPath, MultinomialPath
from .path import Minimum, Path, SquaredPath
from .smoothing import Strengths, choose_smoothing
from .splits import Folds
from .trials import LEAST_GAIN, Alphas, Choice, fits_in_memory

# Standardised cells are tried if the largest scale is so many times the least.
_UNEQUAL = 2.0
# The flattened fit is tried if the samples or the cells number no more than this.
_LARGEST_RIDGE = 2500


class Settings(NamedTuple):
    """An estimator's, checked. None is to be chosen. `smooth` has sides, and `folds` gives those of a problem."""

    rank: int | None
    alphas: Alphas
    standardize: bool | None
    flatten: bool | None
    smooth: tuple[int, ...]
    seed: int
    folds: Callable[[Problem], Folds]
    gaps: Gaps | None


class Form(NamedTuple):
    """How the cells are presented to the penalty. `smoothing` has its strength along the rows and the columns."""

    is_standardized: bool = False
    is_flat: bool = False
    smoothing: Strengths = (0.0, 0.0)


class Fit(NamedTuple):
    """One response's fit, or that of several which share their factors.

    Attributes
    ----------
    path : Path
        With the tensor as it was fitted, in its `form`.
    minimum : Minimum
        In the coordinates of that tensor.
    models : list of Factors
        In the caller's units: one, or one for each class or response.
    form : Form
    least_squares : BilinearFit or None
        For rank 1 with no penalty, under squared loss.
    may_be_series : bool
        False if the samples have been sorted by their responses.
    trials
        The form and the choice of each candidate.
    """

    path: Path
    choice: Choice
    minimum: Minimum
    models: list[Factors]
    form: Form
    least_squares: BilinearFit | None = None
    may_be_series: bool = True
    trials: Sequence[tuple[Form, Choice]] = ()
    has_class_weights: bool = False


def fit_response(callers_path: Path, settings: Settings, controls: Controls) -> Fit:
    """The plainest form wins, unless another predicts held-out samples better."""
    folds = cache(lambda: settings.folds(callers_path.problem))
    trials = [_choose(callers_path, form, settings, folds) for form in _forms(callers_path, settings)]
    form, choice = trials[0]
    for other, alternative in trials[1:]:
        if alternative.total_error < (1 - LEAST_GAIN) * choice.total_error:
            form, choice = other, alternative
    fit = _finished(callers_path, form, choice, controls, settings.seed)
    _, m, n = callers_path.problem.tensor.shape
    models = [_as_matrix(model, m, n) for model in fit.models] if form.is_flat else fit.models
    return fit._replace(models=models, trials=trials)


def _forms(path: Path, settings: Settings) -> Iterator[Form]:
    """A penalty that is given means something else in each form, so it leaves one."""
    problem, is_open = path.problem, settings.alphas is None
    l, m, n = problem.tensor.shape
    layouts = [bool(settings.flatten)]
    if settings.flatten is None and is_open and not settings.smooth and problem.b.ndim == 1 and problem.full_rank > 1:
        is_affordable = fits_in_memory(problem) and max(min(l, m * n), n * bool(problem.modes)) <= _LARGEST_RIDGE
        layouts += [True] * is_affordable
    for is_flat in layouts:
        yield Form(bool(settings.standardize), is_flat)
        if settings.standardize is None and is_open:
            scales = standard_scales(flattened(problem) if is_flat else problem)
            if np.prod([scale.max() / scale.min() for scale in scales]) > _UNEQUAL:
                yield Form(True, is_flat)


def _as_matrix(flat: Factors, m: int, n: int) -> Factors:
    """With a term for each column."""
    return Factors(flat.matrix.reshape(m, n).T, np.eye(n), flat.coef)


def _coordinates(path: Path, form: Form, *, is_unpenalised: bool) -> Coordinates:
    # With no penalty the answer does not depend on units, but the way to it does, unless the search whitens.
    if not form.is_standardized and (not is_unpenalised or isinstance(path, SquaredPath)):
        return Coordinates(None, form.smoothing)
    return Coordinates(standard_scales(flattened(path.problem) if form.is_flat else path.problem), form.smoothing)


def _choose(path: Path, form: Form, settings: Settings, folds_of: Callable[[], Folds]) -> tuple[Form, Choice]:
    """By cross-validation, whatever was not given."""
    rank, alphas = 1 if form.is_flat else settings.rank, settings.alphas
    if rank is not None and alphas is not None and len(alphas) == 1 and not settings.smooth:
        return form, Choice(rank, alphas[0], [])
    problem, folds = path.problem, folds_of()
    if settings.gaps is not None:
        problem, folds = settings.gaps.in_folds(problem, folds)
    problem = flattened(problem) if form.is_flat else problem
    coordinates = _coordinates(path, form, is_unpenalised=alphas == (0,))

    def choose(smoothing: Strengths) -> Choice:
        viewed = coordinates._replace(smoothing=smoothing).view(problem)
        if form.is_flat and path.is_quadratic and alphas is None:
            return choose_ridge(SquaredPath(viewed), folds)
        return choose_rank_and_alpha(path.for_problem(viewed, folds.rows), rank, alphas, folds)

    _, m, n = problem.tensor.shape
    lengths = m, problem.modes[0] if problem.modes else n
    smoothing, choice = choose_smoothing(choose, settings.smooth, lengths, is_alpha_given=alphas is not None)
    return form._replace(smoothing=smoothing), choice


def _finished(callers_path: Path, form: Form, choice: Choice, controls: Controls, seed: int) -> Fit:
    problem = flattened(callers_path.problem) if form.is_flat else callers_path.problem
    viewed = _coordinates(callers_path, form, is_unpenalised=choice.alpha == 0).view(problem)
    path = SquaredPath(viewed) if form.is_flat and callers_path.is_quadratic else callers_path.for_problem(viewed)
    if choice.alpha > 0:
        minimum = path.solve(choice.rank, choice.alpha, controls, choice.start or convex_start(path, choice))
    else:
        _require_enough_samples(problem, choice.rank)
        if isinstance(path, SquaredPath):
            return _least_squares(SquaredPath(problem), form, choice, controls, seed)
        if isinstance(path, LikelihoodPath):
            minimum = path.solve_unpenalised(choice.rank, controls, seed)
        else:
            minimum = path.solve(choice.rank, 0.0, controls)
    return Fit(path, choice, minimum, _in_callers_units(path, minimum.point, choice), form)


def _require_enough_samples(problem: Problem, rank: int) -> None:
    if not problem.is_in_terms:
        unknowns = problem.unknowns(rank)
        is_enough = problem.samples >= unknowns
    else:
        terms = terms_of(problem)
        unknowns = terms.unknowns(rank) + problem.n_covariates * problem.b[0].size
        is_enough = terms.spare_share(rank) >= 0
    if not is_enough:
        raise InputError(f"{problem.samples} sample(s) cannot determine {unknowns} unknowns: use alpha above 0")


def _least_squares(path: Path, form: Form, choice: Choice, controls: Controls, seed: int) -> Fit:
    fit = None
    if choice.rank > 1:
        run = search_at_rank(path.problem, METHODS["auto"], controls, rank=choice.rank, seed=seed)
        point, history, stop = run.point.factors, run.history, run.stop
    else:
        solution = search(path.problem, METHODS["auto"], controls, seed=seed)
        fit = fit_from_solution(solution, "auto", quiet=True)
        point, history, stop = solution.point, solution.outcome.history, solution.outcome.stop
    point = Factors(np.atleast_2d(point.x), np.atleast_2d(point.y), point.coef)
    minimum = Minimum(point, len(history) - 1, stop)
    return Fit(path, choice, minimum, _in_callers_units(path, point, choice), form, None if form.is_flat else fit)


def _in_callers_units(path: Path, point: Factors, choice: Choice) -> list[Factors]:
    problem = path.problem
    if problem.b.ndim == 2:
        models = SharedTerms(problem).by_response(point._replace(coef=point.coef + problem.shift))
        return [in_callers_units(problem.tensor, model) for model in models]
    models = path.by_class(point) if isinstance(path, MultinomialPath) else [point]
    _, m, n = problem.tensor.shape
    if len(models) > 1 and choice.alpha == 0 and choice.rank == min(m, n) and not problem.modes:
        # At full rank, one matrix can be added to every class's. They are made to sum to zero.
        mean = np.mean([model.matrix for model in models], axis=0)
        models = [Factors(np.eye(m), model.matrix - mean, model.coef) for model in models]
    return [in_callers_units(problem.tensor, model._replace(coef=model.coef + problem.shift)) for model in models]
