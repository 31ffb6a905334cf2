"""`MatrixRegressor`."""

from typing import ClassVar, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array, checks
from .._core.errors import ConvergenceWarning, InputError, warn
from .._core.linalg import norm
from ..bilinear.problem import Problem
from ..optimize.loop import Controls
from ..optimize.result import solving
from ..tensors.dense import Dense
from .base import all_or_nothing
from .bilateral_path import BilateralPath, principal_axes
from .cross_validation import choose_rank_and_alpha
from .labels import Axes
from .samples import checked_samples, require_shape
from .splits import Splitter, checked_folds, reusable
from .trials import Choice


class MatrixRegressor(RegressorMixin, BaseEstimator):
    """Regression of a matrix on a matrix: Y ≈ L X Rᵀ + intercept, as in a matrix autoregression.

    It minimises Σ sample_weight·‖residual‖² + alpha (‖L‖² + ‖R‖²). It has no standard errors and no certificate.

    Parameters
    ----------
    alpha : float or "auto"
        "auto" chooses by cross-validation. 0 needs at least as many entries of Y as unknowns.
    fit_intercept : bool
        The intercept has an entry for each cell of Y, and is not penalised.
    cv, tol, max_iter, seed
        As in `BilinearRegressor`.

    Attributes
    ----------
    left_, right_ : ndarray, shapes (p, m) and (q, n)
        L and R. They have equal norms, and the largest entry of L is positive.
    intercept_ : ndarray, shape (p, q)
    alpha_ : float
    cv_results_ : dict of ndarray
        "alpha" and the held-out "rmse" of a cell, for each trial; empty if nothing was chosen.
    n_iter_, converged_ : int, bool
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    _axes = Axes()  # which serves a regressor that an earlier release pickled

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        fit_intercept: bool = True,
        cv: Splitter = None,
        tol: float = Controls.tol,
        max_iter: int = Controls.max_iter,
        seed: int = 0,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed

    @all_or_nothing
    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, *, groups: ArrayLike | None = None
    ) -> Self:
        """Fit to dense `X` of shape (samples, m, n), and `y` of shape (samples, p, q) or with fewer axes."""
        alpha = None if checks.is_auto(self.alpha) else checks.number("alpha, unless 'auto',", self.alpha)
        seed = checks.integer("seed", self.seed)
        self._axes = Axes.of(X)
        samples = self._checked_matrices(X)
        Y, self._response_shape = _checked_responses(y, len(samples))
        w = checks.root_weights(sample_weight, len(samples))
        Z = np.ones((len(samples), int(checks.flag("fit_intercept", self.fit_intercept))))
        with solving(self.tol, self.max_iter) as controls:
            counted = slice(None) if w is None else w > 0
            U, V = principal_axes(samples[counted], is_centred=bool(Z.shape[1]), is_scaled=alpha == 0)
            problem = Problem(Dense(U.T @ samples @ V), Y.reshape(len(Y), -1), Z, w, "X")
            path = BilateralPath(problem, (Y.shape[1], Y.shape[2]), seed)
            choice = Choice(1, alpha or 0.0, [])
            if alpha is None:
                folds = checked_folds(reusable(self.cv), problem, groups, seed, of_classes=False)
                choice = choose_rank_and_alpha(path, 1, None, folds)
            elif alpha == 0:
                _require_determined(path, samples.shape)
            minimum = path.solve(1, choice.alpha, controls)
            L, R, self.intercept_ = path.matrices(minimum.point)

        L, R = L @ U.T, R @ V.T
        sign = -1.0 if L.flat[np.abs(L).argmax()] < 0 else 1.0
        share = sign * (np.sqrt(norm(R) / norm(L)) if L.any() else 1.0)
        self.left_, self.right_ = L * share, R / share
        self.alpha_ = choice.alpha
        self.cv_results_ = {name: result for name, result in choice.results(is_squared=True).items() if name != "rank"}
        self.n_features_in_ = samples.shape[1]
        self.n_iter_, self.converged_ = minimum.n_iter, minimum.converged
        if minimum.stop is not None and not minimum.converged:
            warn(f"the fit did not converge: {minimum.stop.message}", ConvergenceWarning)
        if alpha is None and not L.any():
            warn("cross-validation chose the zero model, for no L and R predicted held-out samples")
        return self

    def predict(self, X: ArrayLike) -> Array:
        """The expected matrix for each sample of `X`, in the shape that y had."""
        check_is_fitted(self)
        samples = self._checked_matrices(X)
        require_shape(samples.shape, (self.left_.shape[1], self.right_.shape[1]), type(self).__name__)
        return (self.left_ @ samples @ self.right_.T + self.intercept_).reshape(len(samples), *self._response_shape)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² over all cells together, each about its own mean."""
        predicted = self.predict(X)
        observed, shape = _checked_responses(y, len(predicted))
        if shape != self._response_shape:
            raise InputError(f"y has matrices of shape {shape}, but the model was fitted to {self._response_shape}")
        roots = checks.root_weights(sample_weight, len(predicted))
        flat = (values.reshape(len(values), -1) for values in (observed, predicted))
        weights = None if roots is None else roots**2
        return float(r2_score(*flat, sample_weight=weights, multioutput="variance_weighted"))

    def conditioning(self, *arguments: object, **options: object) -> NoReturn:
        """Not offered, and nor are `coef_stderr`, `predict_interval` and `certificate`."""
        raise InputError("standard errors, intervals and the certificate are not offered for a MatrixRegressor")

    coef_stderr = predict_interval = certificate = conditioning

    def _checked_matrices(self, X: ArrayLike) -> Array:
        samples = checked_samples(self._axes.matched(X))
        if hasattr(samples, "tocoo") or samples.ndim != 3:
            raise InputError("MatrixRegressor takes dense matrices: sparse data and more axes are not supported")
        return _finite("X", samples)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags


def _finite(name: str, value: object) -> Array:
    """As floats, with no copy if they are."""
    array = np.asarray(checks.real_array(name, value), float)
    if not array.size:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    checks.require_finite(name, array)
    checks.require_not_tiny(name, array)
    return array


def _checked_responses(y: ArrayLike | None, samples: int) -> tuple[Array, tuple[int, ...]]:
    """With three axes; and the shape that each sample has."""
    if y is None:
        raise InputError("MatrixRegressor requires y to be passed, but the target y is None")
    if checks.is_complex(y):
        raise InputError("Complex data not supported by this estimator: y must be real")
    Y = _finite("y", y)
    if not 1 <= Y.ndim <= 3 or len(Y) != samples:
        raise InputError(f"y must have shape ({samples}, p, q), with a matrix for each sample of X, not {Y.shape}")
    return Y.reshape(*Y.shape, *[1] * (3 - Y.ndim)), Y.shape[1:]


def _require_determined(path: BilateralPath, shape: tuple[int, ...]) -> None:
    """Each row of L is fitted to that row of Y alone, and each row of R to that column."""
    _, m, n = shape
    p, q = path.matrices(path.null_point)[2].shape
    free = path.problem.samples - path.problem.n_covariates
    if free * q < m or free * p < n or free * p * q < p * m + q * n - 1:
        raise InputError(f"{path.problem.samples} sample(s) cannot determine L and R: use alpha above 0")
