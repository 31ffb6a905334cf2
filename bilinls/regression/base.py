"""What the regressor and the classifier share in a fit: checking the arguments, and keeping the result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._core import Array, checks
from .._core.errors import ConvergenceWarning, InputError, warn
from .._core.names import column_names
from ..bilinear.certificate.proof import Certificate
from ..bilinear.problem import Problem
from ..optimize.result import solving
from ..tensors.dense import Dense
from ..tensors.edge import always_missing, as_storage
from .coefficients import as_svd, as_terms, as_two_modes
from .fitted import FittedEstimator, Matrices
from .fitting import Fit, Settings, fit_response
from .imputation import Gaps, Imputer
from .labels import Axes, Covariates
from .optimality import certify, higher_rank_is_better
from .path import Path
from .samples import as_matrices, naming_bad_entries, with_gaps
from .smoothing import SIDES
from .splits import Splitter, checked_folds, may_be_series, reusable
from .trials import Alphas
from .uncertainty import Inference, working_problem

if TYPE_CHECKING:
    from tensorly.cp_tensor import CPTensor

Fitting = TypeVar("Fitting", bound=Callable[..., object])


def all_or_nothing(fit: Fitting) -> Fitting:
    """A fit that fails leaves its estimator as it was."""

    @wraps(fit)
    def guarded(self: object, *arguments: object, **options: object) -> object:
        before = dict(vars(self))
        try:
            return fit(self, *arguments, **options)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Fitting, guarded)


class Cells(NamedTuple):
    """`missing` marks those that are NaN in every sample. The other gaps are filled only if that is asked for."""

    missing: Array
    imputer: Imputer | None = None
    gaps: Gaps | None = None


class BilinearEstimator(FittedEstimator):
    """A subclass gives the loss, as a `Path` for each response."""

    # Under metadata routing, these go wherever they are taken, with no call of set_fit_request and its like.
    __metadata_request__fit: ClassVar = {"covariates": True, "groups": True}
    __metadata_request__predict: ClassVar = {"covariates": True}
    __metadata_request__score: ClassVar = {"covariates": True}

    rank: int | str
    alpha: float | str | Sequence[float]
    cv: Splitter
    tol: float
    max_iter: int
    seed: int
    # The defaults serve an estimator that an earlier release pickled.
    standardize: bool | str = False
    smooth: str | None = None
    missing: str = "raise"

    def _checked_problem(
        self, X: Matrices, y: Array, covariates: ArrayLike | None, sample_weight: ArrayLike | None
    ) -> tuple[Problem, Cells]:
        """The problem, in which the intercept is the last covariate."""
        has_intercept, is_flat = checks.flag("fit_intercept", self.fit_intercept), self._is_flat(X)
        self._axes, self._cell_names = (Axes(), column_names(X)) if is_flat else (Axes.of(X), None)
        self._covariates = Covariates.of(covariates, has_intercept=has_intercept)
        samples, covariates = self._samples_of(X), self._covariates.encoded(covariates)
        shape = samples.shape[1:]
        if self.shape is not None and not np.array_equal(self.shape, shape):
            raise InputError(f"X has samples of shape {shape}, but shape is {self.shape}")
        self.n_features_in_ = math.prod(shape) if is_flat else shape[0]
        is_imputed = checks.choice("missing", self.missing, ("raise", "impute")) == "impute"
        with naming_bad_entries(shape):
            matrices = with_gaps(samples) if is_imputed else as_matrices(samples)
            missing = always_missing("X", matrices)
            problem = Problem.checked(as_storage("X", matrices, missing), y, covariates, sample_weight, ("X", "y"))
        cells = Cells(np.zeros(shape, bool) if missing is None else missing.reshape(shape))
        if is_imputed:
            with solving():
                imputer = Imputer.learnt_from(matrices if problem.w is None else matrices[problem.w > 0])
                problem = replace(problem, tensor=Dense(imputer.filled(matrices), is_private=True))
            cells = Cells(cells.missing, imputer, Gaps(matrices))
        if has_intercept:
            problem = replace(problem, Z=np.column_stack([problem.Z, np.ones(len(y))]))
        return replace(problem, modes=shape[1:] if len(shape) > 2 else ()), cells

    def _fit_each(
        self, paths: list[Path], responses: Array, cells: Cells, groups: ArrayLike | None, *, of_classes: bool
    ) -> list[Fit]:
        """`responses` has a row for each path, as the caller gave it."""
        first = paths[0].problem
        shape = (len(first.b), *cells.missing.shape)
        seed = checks.integer("seed", self.seed)
        is_flat = isinstance(self.rank, str) and self.rank == "full"
        if is_flat and (self.smooth is not None or first.b.ndim == 2):
            raise InputError('rank="full" has no factors to smooth or to share: pass a number, or "auto"')
        rank = 1 if is_flat else checks.auto_or_integer(f"rank, for X of shape {shape}", self.rank, 1, first.full_rank)
        flatten = None if rank is None else is_flat
        alphas = _checked_alphas(self.alpha)
        standardize = None if checks.is_auto(self.standardize) else checks.flag("standardize", self.standardize)
        smooth = () if self.smooth is None else SIDES[checks.choice("smooth, unless None,", self.smooth, SIDES)]
        if smooth and 0 in (alphas or ()):
            raise InputError('smooth is a part of the penalty, so it is not offered with alpha=0: pass alpha="auto"')
        folds = partial(checked_folds, reusable(self.cv), groups=groups, seed=seed, of_classes=of_classes)
        fits = []
        with solving(self.tol, self.max_iter) as controls, naming_bad_entries(cells.missing.shape):
            if first.is_in_terms:
                _ = first.moments  # this checks the tensor's values
            for path, y in zip(paths, responses, strict=False):
                is_in_order = may_be_series(path.problem, y, of_classes=of_classes)
                response_folds = partial(folds, is_in_order=is_in_order)
                settings = Settings(rank, alphas, standardize, flatten, smooth, seed, response_folds, cells.gaps)
                fits.append(fit_response(path, settings, controls)._replace(may_be_series=is_in_order))
        return fits

    def _store(self, fits: list[Fit], cells: Cells, *, stacked: bool) -> None:
        """Set the attributes that describe the model. If `stacked`, they have an entry for each linear predictor."""
        shape = cells.missing.shape
        self._matrices = [matrix for fit in fits for matrix in _normalised(fit, shape)]
        coef = np.array([(x.T @ y).reshape(shape) for x, y in map(as_two_modes, self._matrices)])
        linear = np.array([model.coef for fit in fits for model in fit.models])
        if not self.fit_intercept:
            linear = np.column_stack([linear, np.zeros(len(linear))])
        self.coef_ = coef if stacked else coef[0]
        self.cp_weight_ = list(self._matrices) if stacked else self._matrices[0]
        self.intercept_ = linear[:, -1] if stacked else float(linear[0, -1])
        self.covariate_coef_ = linear[:, :-1] if stacked else linear[0, :-1]
        self.missing_ = cells.missing
        self._imputer = cells.imputer
        self._uncertainties = []
        self._certificates: list[Certificate] = []
        if len(shape) == 2 and fits[0].path.problem.b.ndim == 1:
            self._assess(fits, has_filled_gaps=cells.gaps is not None and cells.gaps.with_gaps.size > 0)

    def _assess(self, fits: list[Fit], *, has_filled_gaps: bool) -> None:
        """Keep what the standard errors and the certificate need, and warn of too low a rank."""
        with solving():
            working = [(fit, working_problem(fit)) for fit in fits]
            self._uncertainties = [
                Inference(*pair, self.missing_.shape, has_intercept=self.fit_intercept, has_filled_gaps=has_filled_gaps)
                for pair in working
            ]
            self._certificates = [certify(*pair) for pair in working]
            too_low = [] if isinstance(self.rank, str) else [higher_rank_is_better(*pair) for pair in working]
        for number in np.flatnonzero(too_low):
            which = "" if len(fits) == 1 else f"for response {number}, "
            warn(
                f"{which}a rank above {self.rank} fits plainly better, so these coefficients and their intervals are "
                'biased: pass rank="auto"'
            )

    def _store_search(self, fits: list[Fit], *, unbounded: str) -> None:
        """Set the attributes that describe how it was found, and warn. `unbounded` says why there may be no maximum."""
        shape, single = self.missing_.shape, len(fits) == 1

        def each(values: list[Any]) -> Any:
            return values[0] if single else np.array(values)

        self.rank_ = each([_rank_of(fit, shape) for fit in fits])
        self.alpha_ = each([fit.choice.alpha for fit in fits])
        self.smooth_ = each([fit.form.smoothing for fit in fits])
        self.flattened_ = each([fit.form.is_flat for fit in fits])
        self.standardized_ = each([fit.form.is_standardized for fit in fits])
        results = [_results_of(fit, shape, is_squared=self._is_squared) for fit in fits]
        self.cv_results_ = results[0] if single else results
        self._scores = [fit.choice.score for fit in fits]
        self.n_iter_ = max(fit.minimum.n_iter for fit in fits)
        self.converged_ = True
        for number, fit in enumerate(fits):
            which = "" if single else f"for response {number}, "
            stop = fit.minimum.stop
            if fit.minimum.is_unbounded and fit.choice.alpha == 0:
                self.converged_ = False
                warn(f"{which}{unbounded}, so the coefficients grow without end: use alpha above 0", ConvergenceWarning)
            elif stop is not None and not stop.converged:
                self.converged_ = False
                warn(f"{which}the fit did not converge: {stop.message}", ConvergenceWarning)
            if checks.is_auto(self.alpha) and not fit.minimum.point.x.any():
                advice = "; if the cells' units differ, try standardize=True" * (self.standardize is False)
                warn(f"{which}cross-validation chose the zero model, for no matrix predicted held-out samples{advice}")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = self.shape is not None
        tags.input_tags.three_d_array = True
        tags.input_tags.sparse = self.missing != "impute"
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags


def _checked_alphas(alpha: object) -> Alphas:
    if checks.is_auto(alpha):
        return None
    values = list(alpha) if isinstance(alpha, Sequence | np.ndarray) and np.ndim(alpha) == 1 else [alpha]
    if not values:
        raise InputError("alpha is an empty list: give at least one penalty")
    return tuple(sorted({checks.number("alpha, unless 'auto',", value) for value in values}, reverse=True))


def _rank_of(fit: Fit, shape: tuple[int, ...]) -> int:
    """A flattened fit needs a term for each column, unless an SVD has fewer."""
    return fit.choice.rank if not fit.form.is_flat else min(shape) if len(shape) == 2 else int(np.prod(shape[1:]))


def _results_of(fit: Fit, shape: tuple[int, ...], *, is_squared: bool) -> dict[str, Array]:
    """As `cv_results_`."""
    parts = []
    for form, choice in fit.trials:
        if cv_results := choice.results(is_squared=is_squared):
            ones = np.ones(len(cv_results["rank"]), bool)
            cv_results["rank"] = ones * _rank_of(fit._replace(form=form), shape) if form.is_flat else cv_results["rank"]
            parts.append(cv_results | {"flattened": ones & form.is_flat, "standardized": ones & form.is_standardized})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}


def _normalised(fit: Fit, shape: tuple[int, ...]) -> list["CPTensor"]:
    rank = _rank_of(fit, shape)
    if fit.path.problem.b.ndim == 2:
        return as_terms(fit.models, rank, shape)
    return [as_terms([model], rank, shape)[0] if len(shape) > 2 else as_svd(model, rank) for model in fit.models]
