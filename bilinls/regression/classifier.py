"""`BilinearClassifier`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_softmax, logsumexp, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._core import Array, checks
from .._core.errors import InputError
from ..bilinear.certificate.proof import Certificate
from ..bilinear.problem import Problem
from ..optimize.loop import Controls
from ..separable.inference.sandwich import Sandwich
from ..separable.losses.likelihood import Logistic
from .base import BilinearEstimator, all_or_nothing
from .fitted import Matrices
from .labels import require_same_order
from .likelihood_paths import LikelihoodPath, MultinomialPath
from .path import Path
from .splits import Splitter, require_no_missing_label
from .uncertainty import MatrixConditioning


class BilinearClassifier(ClassifierMixin, BilinearEstimator):
    """Logistic regression on a matrix: the log-odds are intercept + ⟨X, W⟩ + covariates·c, for W = UVᵀ of low rank.

    It minimises Σ sample_weight·deviance + alpha (‖U‖² + ‖V‖²). With three or more classes the model is multinomial,
    and each class has its own W. X may have more modes, as in `BilinearRegressor`.

    Parameters
    ----------
    rank, alpha, fit_intercept, standardize, smooth, missing, shape, tol, max_iter, seed
        As in `BilinearRegressor`. "auto" chooses by the held-out deviance.
    cv : int, a scikit-learn splitter, or a list of (train, test) indices
        A number gives shuffled folds with each class in proportion, or with whole groups if `fit` is given some.
        The default treats a series as `BilinearRegressor` does.
    class_weight : dict or "balanced", optional
        Multiplies the weights of each class's samples. "balanced" gives every class the same total.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
    coef_ : ndarray, shape (1, m, n) or (classes, m, n)
        With two classes there is one matrix, which speaks for the second.
    intercept_, covariate_coef_, cp_weight_
        As in `BilinearRegressor`, with an entry for each matrix.
    rank_, alpha_, flattened_, standardized_, smooth_, cv_results_, missing_, n_iter_, converged_
        As in `BilinearRegressor`. `cv_results_` has the held-out mean "deviance".
    """

    __metadata_request__predict_proba: ClassVar = {"covariates": True}
    __metadata_request__predict_log_proba: ClassVar = {"covariates": True}
    __metadata_request__decision_function: ClassVar = {"covariates": True}

    def __init__(
        self,
        rank: int | str = "auto",
        *,
        alpha: float | str | Sequence[float] = "auto",
        fit_intercept: bool = True,
        standardize: bool | str = "auto",
        smooth: str | None = None,
        missing: str = "raise",
        class_weight: Mapping[Hashable, float] | str | None = None,
        shape: tuple[int, ...] | None = None,
        cv: Splitter = None,
        tol: float = Controls.tol,
        max_iter: int = Controls.max_iter,
        seed: int = 0,
    ) -> None:
        self.rank = rank
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.smooth = smooth
        self.missing = missing
        self.class_weight = class_weight
        self.shape = shape
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed

    @all_or_nothing
    def fit(
        self,
        X: Matrices,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit to `X` of shape (samples, m, n), and labels of any type. The rest is as in `BilinearRegressor.fit`."""
        require_same_order(X=X, y=y, sample_weight=sample_weight, covariates=covariates, groups=groups)
        classes, numbers = _checked_labels(y)
        problem, cells = self._checked_problem(X, numbers, covariates, sample_weight)
        problem = self._with_class_weights(problem, classes, numbers)

        zeros = np.zeros(len(numbers))
        path: Path = LikelihoodPath(problem, Logistic(), offset=zeros, first_eta=zeros)
        if len(classes) > 2:
            path = MultinomialPath(problem, len(classes))
        fits = self._fit_each([path], numbers[None], cells, groups, of_classes=True)
        fits = [fit._replace(has_class_weights=self.class_weight is not None) for fit in fits]
        self.classes_ = classes
        self._store(fits, cells, stacked=True)
        self._store_search(fits, unbounded="the classes are separable, wholly or in part")
        return self

    def decision_function(self, X: Matrices, *, covariates: ArrayLike | None = None) -> Array:
        """The log-odds of the second class or, with more than two, a column of scores for each."""
        scores = self._linear_predictors(X, covariates)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_log_proba(self, X: Matrices, *, covariates: ArrayLike | None = None) -> Array:
        """The logarithm of `predict_proba`."""
        scores = self._linear_predictors(X, covariates)
        return log_softmax(np.pad(scores, ((0, 0), (len(self.classes_) - scores.shape[1], 0))), axis=1)

    def predict_proba(self, X: Matrices, *, covariates: ArrayLike | None = None) -> Array:
        """Each class's probability, in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X, covariates=covariates))

    def predict(self, X: Matrices, *, covariates: ArrayLike | None = None) -> Array:
        """The likeliest class of each sample."""
        likeliest = self.predict_log_proba(X, covariates=covariates).argmax(axis=1)
        return self.classes_[likeliest]

    def score(
        self, X: Matrices, y: ArrayLike, sample_weight: ArrayLike | None = None, *, covariates: ArrayLike | None = None
    ) -> float:
        """The share of samples whose class is predicted."""
        require_same_order(X=X, y=y, sample_weight=sample_weight, covariates=covariates)
        return float(accuracy_score(y, self.predict(X, covariates=covariates), sample_weight=sample_weight))

    def predict_interval(
        self,
        X: Matrices,
        *,
        level: float = 0.95,
        sandwich: Sandwich | Literal["auto"] = "auto",
        covariates: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """The low and high ends of an interval for each entry of `predict_proba`, formed on its log-odds."""
        self._require_diagnostics()
        log_proba = self.predict_log_proba(X, covariates=covariates)
        quantile = self._uncertainties[0].quantile(checks.probability("level", level))
        identity = np.eye(len(self.classes_))
        other_classes = np.where(identity, -np.inf, log_proba[:, None, :])
        log_odds = log_proba - logsumexp(other_classes, axis=2)
        slopes = identity - softmax(other_classes, axis=2)
        stderr = self._predictor_stderr(X, covariates, sandwich, slopes[:, :, -len(self.coef_) :])
        return expit(log_odds - quantile * stderr), expit(log_odds + quantile * stderr)

    def conditioning(self, *, sandwich: Sandwich | Literal["auto"] = "auto") -> MatrixConditioning:
        """The errors are the likelihood's, in which a sample weight counts repeats. Class weights get the sandwich."""
        return self._matrix_conditionings(sandwich, stacked=True)[0]

    def certificate(self) -> Certificate:
        """As `BilinearRegressor.certificate`."""
        self._require_diagnostics()
        return self._certificates[0]

    def _with_class_weights(self, problem: Problem, classes: Array, numbers: Array) -> Problem:
        weights = np.ones(len(numbers)) if problem.w is None else problem.w**2
        totals = np.bincount(numbers, weights)
        if isinstance(self.class_weight, Mapping):
            labels = classes.tolist()
            unknown = [label for label in self.class_weight if label not in labels]
            if unknown and len(self.class_weight) - len(unknown) < len(labels):
                raise InputError(f"class_weight has {unknown[0]!r}, which is not among the classes {labels}")
            factors = np.array([checks.number("a class_weight", self.class_weight.get(label, 1)) for label in labels])
        elif self.class_weight is None:
            factors = np.ones(len(classes))
        else:
            checks.choice("class_weight, unless a dict,", self.class_weight, ("balanced",))
            factors = totals.mean() / np.where(totals > 0, totals, np.inf)
        if np.count_nonzero(totals * factors) < 2:
            raise InputError("only one class has any weight, and a classifier needs at least two classes")
        return problem if self.class_weight is None else replace(problem, w=np.sqrt(weights * factors[numbers]))


def _checked_labels(y: ArrayLike | None) -> tuple[Array, Array]:
    """The classes, and each sample's number among them."""
    if y is None:
        raise InputError("BilinearClassifier requires y to be passed, but the target y is None")
    require_no_missing_label("y", y)
    try:
        labels = column_or_1d(y, warn=True)
        if labels.dtype.kind == "f":
            checks.require_finite("y", labels)
        if labels.dtype != object:
            check_classification_targets(labels)
        classes, numbers = np.unique(labels, return_inverse=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"y must hold one label for each sample, all of one kind, and none missing: {error}"
        ) from error
    if classes.dtype == object:  # scikit-learn's scores take only strings as objects
        classes = classes if isinstance(classes[0], str) else np.array(classes.tolist())
    if len(classes) < 2:
        raise InputError(f"y has only {len(classes)} class, and a classifier needs at least two classes")
    return classes, numbers
