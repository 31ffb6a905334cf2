"""What a fitted regressor or classifier offers: its linear predictors, their standard errors, and its summary."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core import Array, checks
from .._core.errors import InputError, silenced, warn
from .._core.names import Names, as_text, column_names
from .._core.report import format_table
from ..bilinear.problem import checked_covariates
from ..optimize.result import solving
from ..separable.inference.sandwich import Sandwich, checked_sandwich_or_auto
from ..tensors.edge import as_storage, raise_for_bad_entry
from ..tensors.interface import Storage
from .coefficients import as_two_modes
from .imputation import Imputer
from .labels import Axes, Covariates, order_of, require_same_order
from .report import Predictor, describe_choice, describe_predictor, describe_score
from .samples import as_matrices, checked_samples, naming_bad_entries, require_shape, unflattened, with_gaps
from .trials import Score
from .uncertainty import Inference, MatrixConditioning

if TYPE_CHECKING:
    from tensorly.cp_tensor import CPTensor

Matrices: TypeAlias = ArrayLike | coo_array

ROUTING = (
    "for GridSearchCV or cross_val_score, call sklearn.set_config(enable_metadata_routing=True) first and keep the "
    "default scoring, so that they reach score too"
)


class FittedEstimator(BaseEstimator):
    """One or more linear predictors, each of them intercept + ⟨X, W⟩ + covariates·c. `BilinearEstimator` fits them."""

    fit_intercept: bool
    coef_: Array
    intercept_: Array | float
    covariate_coef_: Array
    missing_: Array
    rank_: Array | int
    alpha_: Array | float
    _matrices: list["CPTensor"]
    _uncertainties: list[Inference]
    # The defaults serve an estimator that an earlier release pickled.
    shape: tuple[int, ...] | None = None
    flattened_: bool | Array = False
    standardized_: bool | Array = False
    _imputer: Imputer | None = None
    _axes = Axes()
    _cell_names: Names | None = None
    _covariates = Covariates()
    _scores: Sequence[Score | None] = ()

    def summary(self) -> str:
        """A report: the rank, the penalty, the cross-validated score, and the factors and covariates by their labels.

        Each ± is one standard error.
        """
        check_is_fitted(self)
        errors = self._offered_conditionings()
        predictors = self._predictors(errors)
        names = self._covariates.labels(self.covariate_coef_.shape[-1]) + ["intercept"] * bool(self.fit_intercept)
        choices = np.broadcast(self.rank_, self.alpha_, self.flattened_, self.standardized_)
        lines = [f"{type(self).__name__} on samples of shape {self.missing_.shape}"]
        for k, choice in enumerate(choices):
            score = describe_score(self._scores[k] if self._scores else None, is_squared=self._is_squared)
            lines += [f"Response {k}"] * (choices.size > 1) + [format_table(describe_choice(*choice) + score)]
            for predictor in predictors[k :: choices.size]:
                lines += describe_predictor(predictor, self._axes, names)
            lines += errors[k].notes if errors else ["There are no standard errors for this fit."]
        return "\n".join(lines)

    def coef_stderr(self, *, sandwich: Sandwich | Literal["auto"] = "auto") -> Array:
        """The standard errors of `coef_`. With a penalty they allow for its bias, and warn where that is not enough."""
        self._warn_of_doubts(sandwich)
        each = [conditioning.coef_stderr for conditioning in self._matrix_conditionings(sandwich, stacked=True)]
        return np.reshape(each, self.coef_.shape)

    def significant(self, level: float = 0.05) -> Array:
        """Which cells of `coef_` differ from zero, with an expected share of false ones of at most `level`.

        That false discovery rate is controlled by Benjamini and Hochberg's procedure, over all cells together.
        """
        from scipy.stats import false_discovery_control

        level = checks.probability("level", level)
        stderr = self.coef_stderr()
        is_measured = ~self.missing_  # the factors give a coefficient to any other cell too
        with np.errstate(divide="ignore"):
            ratios = np.divide(self.coef_, stderr, out=np.zeros(stderr.shape), where=is_measured & (self.coef_ != 0))
        by_fit = zip(self._uncertainties, ratios.reshape(len(self._uncertainties), -1), strict=True)
        p = np.concatenate([uncertainty.p_values(fit_ratios) for uncertainty, fit_ratios in by_fit])
        return np.asarray(false_discovery_control(p) <= level).reshape(stderr.shape)

    @property
    def _is_squared(self) -> bool:
        return False

    def _offered_conditionings(self) -> list[MatrixConditioning]:
        """One for each response, or none."""
        with suppress(InputError):
            return self._matrix_conditionings("auto", stacked=True)
        return []

    def _predictors(self, errors: list[MatrixConditioning]) -> list[Predictor]:
        count = len(self._matrices)
        titles = [f"Response {k}" * int(count > np.size(self.rank_)) for k in range(count)]
        if hasattr(self, "classes_"):
            titles = [as_text(f"Class {label}") for label in self.classes_[-count:]]
        linear = np.column_stack([np.atleast_2d(self.covariate_coef_), np.ravel(self.intercept_)])
        predictors = list(map(Predictor, titles, self._matrices, linear))
        for k, predictor in enumerate(predictors if errors else ()):
            (fit, model), (weights, factors) = divmod(k, count // len(errors)), predictor.terms
            predictors[k] = predictor._replace(
                factor_stderr=self._uncertainties[fit].factor_stderr(model, weights, *factors),
                linear_stderr=np.append(errors[fit].covariate_stderr[model], errors[fit].intercept_stderr[model]),
            )
        return predictors

    def _is_flat(self, X: Matrices) -> bool:
        return self.shape is not None and len(X.shape if hasattr(X, "shape") else np.shape(np.asarray(X))) == 2

    def _samples_of(self, X: Any) -> Array:
        """In the order of the fit's labels, and in the `shape` if they are flat."""
        if not self._is_flat(X):
            return checked_samples(self._axes.matched(X))
        if (names := column_names(X)) is not None and self._cell_names is not None and hasattr(X, "iloc"):
            X = X.iloc[:, order_of(names, self._cell_names, "X's columns")]
        return unflattened(X, self.shape, type(self).__name__)

    def _require_diagnostics(self) -> None:
        check_is_fitted(self)
        if not self._uncertainties:
            raise InputError(
                "standard errors, intervals and the certificate are not offered for shared factors, or for X with more "
                "than two modes"
            )

    def _linear_predictors(self, X: Matrices, covariates: ArrayLike | None) -> Array:
        """Shape (samples, predictors)."""
        check_is_fitted(self)
        with solving(), naming_bad_entries(self.missing_.shape):
            tensor, Z = self._checked_samples(X, covariates)
            values = np.column_stack([tensor.apply(*as_two_modes(matrix)) for matrix in self._matrices])
            if not np.isfinite(values).all():
                raise_for_bad_entry("X", tensor)
        return values + self.intercept_ + Z @ np.atleast_2d(self.covariate_coef_).T

    def _matrix_conditionings(self, sandwich: Sandwich | Literal["auto"], *, stacked: bool) -> list[MatrixConditioning]:
        """One for each response."""
        self._require_diagnostics()
        checked = checked_sandwich_or_auto(sandwich)
        with solving():
            return [uncertainty.conditioning(checked, stacked=stacked) for uncertainty in self._uncertainties]

    def _warn_of_doubts(self, sandwich: Sandwich | Literal["auto"]) -> None:
        """Those about the standard errors."""
        self._require_diagnostics()
        for number, uncertainty in enumerate(self._uncertainties):
            with solving():
                doubts = uncertainty.doubts(checked_sandwich_or_auto(sandwich))
            for doubt in doubts:
                warn(doubt if len(self._uncertainties) == 1 else f"for response {number}, {doubt}")

    def _predictor_stderr(
        self,
        X: Matrices,
        covariates: ArrayLike | None,
        sandwich: Sandwich | Literal["auto"],
        contrasts: Array | None = None,
    ) -> Array:
        """Shape (samples, predictors), or (samples, contrasts)."""
        tensor, Z = self._checked_samples(X, covariates)
        checked = checked_sandwich_or_auto(sandwich)
        self._warn_of_doubts(sandwich)
        with solving():
            return np.hstack(
                [uncertainty.predictor_stderr(tensor, Z, checked, contrasts) for uncertainty in self._uncertainties]
            )

    def _checked_samples(self, X: Matrices, covariates: ArrayLike | None) -> tuple[Storage, Array]:
        check_is_fitted(self)
        require_same_order(X=X, covariates=covariates)
        samples = self._samples_of(X)
        require_shape(samples.shape, self.missing_.shape, type(self).__name__)
        if self._imputer is None:
            blank = self.missing_.reshape(len(self.missing_), -1) if self.missing_.any() else None
            tensor = as_storage("X", as_matrices(samples), blank)
        else:
            tensor = as_storage("X", self._imputer.filled(with_gaps(samples)))
        Z = checked_covariates(self._covariates.encoded(covariates), tensor.shape[0])
        k = self.covariate_coef_.shape[-1]
        if Z.shape[1] != k:
            advice = f": {ROUTING}" if covariates is None else ""
            raise InputError(f"the model was fitted with {k} covariates, but {Z.shape[1]} are given{advice}")
        return tensor, Z

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Releases up to 0.3.0 kept only the covariates' names."""
        names = state.pop("_covariate_names", None)
        super().__setstate__(state if names is None else state | {"_covariates": Covariates(names)})


def described(estimator: FittedEstimator) -> tuple[Axes, list[Predictor], Array | None]:
    """For a figure: the labels, the linear predictors, and which cells are significant, if that is known."""
    errors = estimator._offered_conditionings()
    with silenced():
        return estimator._axes, estimator._predictors(errors), estimator.significant() if errors else None
