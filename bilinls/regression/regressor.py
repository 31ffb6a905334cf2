"""`BilinearRegressor`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import column_or_1d

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import column_norms, safe_divisor
from ..bilinear.certificate.proof import Certificate
from ..bilinear.diagnostics.conditioning import without_training_data
from ..bilinear.fit import BilinearFit, conditioning_if_quick
from ..bilinear.problem import Factors, Problem
from ..bilinear.whitening import RANK_TOLERANCE
from ..optimize.loop import Controls
from ..separable.inference.sandwich import Sandwich
from ..separable.losses.likelihood import LogPoisson
from . import earlier
from .base import BilinearEstimator, all_or_nothing
from .fitted import ROUTING, Matrices
from .labels import require_same_order
from .likelihood_paths import LikelihoodPath
from .path import Path, SquaredPath
from .splits import Splitter
from .terms_path import TermsPath
from .uncertainty import MatrixConditioning

_PER_SAMPLE = {"exposure": True, "offset": True}
_NEEDS_DATA = Certificate(False, 0.0, "not proven: the test needs the training data, which a pickle does not keep")


class BilinearRegressor(RegressorMixin, BilinearEstimator):
    """Regression of a number on a matrix: y ≈ intercept + ⟨X, W⟩ + covariates·c, for W = UVᵀ of low rank.

    It minimises Σ sample_weight·residual² + alpha (‖U‖² + ‖V‖²). The penalty is that of `reg_W` in TensorLy's
    `CPRegressor`, and equals 2 alpha times the nuclear norm of W. Under the Poisson loss, that sum is the logarithm of
    the expected count, and the deviance takes the place of the squared residual.

    If X has more modes, W is a sum of `rank` outer products with a factor for each mode, and the penalty is alpha times
    the sum of their squared norms.

    Several responses are fitted one by one, unless `shared`. Each attribute but the last three has an entry for each.

    Parameters
    ----------
    rank : int, "auto" or "full"
        The greatest rank of W. "auto" adds terms, up to 10, while each lowers the cross-validated error by a standard
        error. "full" is ridge regression on the flattened cells, which "auto" takes if that predicts better.
    alpha : float, list of float, or "auto"
        Cross-validation chooses from a list, or searches for "auto". 0 needs at least as many samples as unknowns.
    loss : {"squared", "poisson"}
    standardize : bool or "auto"
        Penalise W as if each row and each column of X were scaled to unit variance. Results keep the caller's units.
        "auto" does so if that predicts better, and `alpha` is "auto" too.
    shared : bool
        The responses have the same factors, and each its own weights on them, which the penalty counts as one more
        factor. There is then one rank and one penalty. The responses are first brought to one spread.
    smooth : {"rows", "columns", "both"}, optional
        Also penalise the second differences of W from row to row, or from column to column. Their strength is
        cross-validated, and may be zero.
    missing : {"raise", "impute"}
        "impute" fills each gap from the other cells of its sample, by what the training samples show.
    fit_intercept : bool
        The intercept and the covariates' coefficients are not penalised.
    shape : tuple of int, optional
        That of one sample. X may then be flat, with a column for each cell, as other scikit-learn steps give it.
    cv : int, a scikit-learn splitter, or a list of (train, test) indices, optional
        A number gives shuffled folds, of whole groups if `fit` is given some. The default is five of those; or blocks
        of consecutive samples, with a warning, if the samples depend on their neighbours.
    tol, max_iter, seed
        As in `solve`. `seed` also shuffles the folds.

    Attributes
    ----------
    coef_ : ndarray, shape (m, n)
    intercept_ : float
    covariate_coef_ : ndarray, shape (k,)
    cp_weight_ : tensorly.cp_tensor.CPTensor
        `coef_` as its SVD: falling weights, and orthonormal factors in which the largest entry of each
        first factor is positive. A factor that the penalty has removed is zero. With more modes or `shared`, the
        factors have unit length and are not orthogonal.
    rank_, alpha_ : int, float
        Those used.
    flattened_, standardized_ : bool
        Whether the fit is of full rank, and whether the penalty is on standardised cells.
    smooth_ : pair of float
        For the rows and the columns, the multiple of a factor's squared differences that is added to its squared norm.
    cv_results_ : dict of ndarray
        "rank", "alpha" and held-out "rmse", or Poisson "deviance", of each trial, and whether it was "flattened" and
        "standardized"; empty if nothing was chosen.
    missing_ : ndarray of bool, shape (m, n)
        Cells that were NaN in every sample. They are left out, in `predict` too.
    n_iter_, converged_ : int, bool
    """

    __metadata_request__fit: ClassVar = {"covariates": True, "groups": True, **_PER_SAMPLE}
    __metadata_request__predict: ClassVar = {"covariates": True, **_PER_SAMPLE}
    __metadata_request__score: ClassVar = {"covariates": True, **_PER_SAMPLE}

    # For each response, its fit if that is of rank 1 with no penalty, under squared loss.
    _plain_fits: list[BilinearFit | None]
    # The defaults serve a regressor that an earlier release pickled.
    loss: str = "squared"
    shared: bool = False

    def __init__(
        self,
        rank: int | str = "auto",
        *,
        alpha: float | str | Sequence[float] = "auto",
        loss: str = "squared",
        standardize: bool | str = "auto",
        shared: bool = False,
        smooth: str | None = None,
        missing: str = "raise",
        fit_intercept: bool = True,
        shape: tuple[int, ...] | None = None,
        cv: Splitter = None,
        tol: float = Controls.tol,
        max_iter: int = Controls.max_iter,
        seed: int = 0,
    ) -> None:
        self.rank = rank
        self.alpha = alpha
        self.loss = loss
        self.standardize = standardize
        self.shared = shared
        self.smooth = smooth
        self.missing = missing
        self.fit_intercept = fit_intercept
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
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit to `X` of shape (samples, m, n, ...), which may be dense, sparse, memory-mapped, or from Dask or xarray.

        Parameters
        ----------
        y : array_like, shape (samples,) or (samples, responses)
        sample_weight, covariates : array_like, shapes (samples,) and (samples, k), optional
            A covariate of text or of categories gets a coefficient for each category, but for the first if there is an
            intercept.
        exposure, offset : array_like, shape (samples,), optional
            An exposure multiplies the expected count. An offset is added to the model, before any exponential. A model
            that is fitted with either needs one in `predict` and `score` too.
        groups : array_like, shape (samples,), optional
            Labels of samples that must stay in one fold.
        """
        is_poisson = checks.choice("loss", self.loss, ("squared", "poisson")) == "poisson"
        others = {"covariates": covariates, "exposure": exposure, "offset": offset, "groups": groups}
        require_same_order(X=X, y=y, sample_weight=sample_weight, **others)
        responses = _checked_responses(y, are_counts=is_poisson)
        is_shared = checks.flag("shared", self.shared) and len(responses) > 1
        if is_shared and is_poisson:
            raise InputError("shared=True is not offered with loss='poisson'")
        first, cells = self._checked_problem(X, responses[0], covariates, sample_weight)
        total_offset = _total_offset(exposure, offset, len(first.b), is_poisson=is_poisson)
        units = np.ones(len(responses))
        if is_poisson:
            paths = [_poisson_path(total_offset, replace(first, b=counts)) for counts in responses]
        elif is_shared:
            together = replace(first, b=(responses - total_offset).T)
            units = _units_of_responses(together)
            paths = [self._squared_path(replace(together, b=together.b / units))]
        else:
            paths = [self._squared_path(replace(first, b=values - total_offset)) for values in responses]
        fits = self._fit_each(paths, responses, cells, groups, of_classes=False)
        if is_shared:
            models = [
                Factors(unit * x, y, unit * coef) for unit, (x, y, coef) in zip(units, fits[0].models, strict=True)
            ]
            fits = [fits[0]._replace(models=models)]

        self._is_poisson = is_poisson
        self._has_offset = exposure is not None or offset is not None
        self._plain_fits = [fit.least_squares for fit in fits]
        plain = self._least_squares
        self._factor_conditioning = None if plain is None else conditioning_if_quick(plain)
        self._store(fits, cells, stacked=len(responses) > 1)
        self._store_search(fits, unbounded="the model can bring some zero counts ever closer")
        return self

    def _squared_path(self, problem: Problem) -> Path:
        centred = problem.centred()
        return TermsPath(centred, checks.integer("seed", self.seed)) if problem.is_in_terms else SquaredPath(centred)

    def predict(
        self,
        X: Matrices,
        *,
        covariates: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """The expected response for each sample of `X`, with a column for each if there are several."""
        require_same_order(X=X, covariates=covariates, exposure=exposure, offset=offset)
        values = self._linear_predictors(X, covariates)
        if self._has_offset and exposure is None and offset is None:
            raise InputError(f"the model was fitted with exposures or offsets, so pass exposure or offset; {ROUTING}")
        values += _total_offset(exposure, offset, len(values), is_poisson=self._is_poisson)[:, None]
        if self._is_poisson:
            values = np.exp(values)
        return values[:, 0] if values.shape[1] == 1 else values

    def score(
        self,
        X: Matrices,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """R² of the prediction or, under the Poisson loss, the share of the deviance that it explains."""
        others = {"covariates": covariates, "exposure": exposure, "offset": offset}
        require_same_order(X=X, y=y, sample_weight=sample_weight, **others)
        predicted = self.predict(X, **others)
        predicted = predicted.reshape(len(predicted), -1)
        observed = checks.per_sample("y", y, len(predicted), (1, 2)).reshape(len(predicted), -1)
        if observed.shape != predicted.shape:
            raise InputError(f"y has {observed.shape[1]} responses, but the model has {predicted.shape[1]}")
        roots = checks.root_weights(sample_weight, len(predicted))
        weights = None if roots is None else roots**2
        if not self._is_poisson:
            return float(r2_score(observed, predicted, sample_weight=weights))
        return float(
            np.mean([_explained_deviance(*pair, weights) for pair in zip(observed.T, predicted.T, strict=True)])
        )

    def predict_interval(
        self,
        X: Matrices,
        *,
        level: float = 0.95,
        observation: bool = False,
        sandwich: Sandwich | Literal["auto"] = "auto",
        covariates: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """The low and high ends of an interval for `predict`'s value, each in its shape.

        With `observation`, the interval is for a new response of weight 1, and so includes its noise.
        """
        level = checks.probability("level", level)
        observation = checks.flag("observation", observation)
        predicted = self.predict(X, covariates=covariates, exposure=exposure, offset=offset)
        stderr = self._predictor_stderr(X, covariates, sandwich).reshape(predicted.shape)
        quantile = np.array([uncertainty.quantile(level) for uncertainty in self._uncertainties])
        if self._is_poisson and observation:
            return _count_interval(
                predicted, stderr, [uncertainty.local.dispersion for uncertainty in self._uncertainties], level
            )
        if self._is_poisson:
            with np.errstate(over="ignore"):
                return predicted * np.exp(-quantile * stderr), predicted * np.exp(quantile * stderr)
        if observation:
            stderr = np.sqrt(stderr**2 + [uncertainty.local.variance for uncertainty in self._uncertainties])
        return predicted - quantile * stderr, predicted + quantile * stderr

    def conditioning(
        self, *, sandwich: Sandwich | Literal["auto"] = "auto"
    ) -> MatrixConditioning | list[MatrixConditioning]:
        """A `MatrixConditioning`, or a list with one for each response.

        With `sandwich`, the errors allow each sample a noise level of its own. With "serial", the noise may also be
        correlated from each sample to the next. "auto" takes the plainest of the three that the residual allows.
        """
        each = self._matrix_conditionings(sandwich, stacked=False)
        if len(each) > 1:
            return each
        is_kept = self._factor_conditioning is not None and checks.is_auto(sandwich)
        if self._least_squares is None or is_kept:
            return replace(each[0], factors=self._factor_conditioning if is_kept else None)
        return replace(each[0], factors=self._least_squares.conditioning(sandwich=sandwich))

    def certificate(self) -> Certificate | list[Certificate]:
        """A proof that the fit is a global minimum, or the reason that there is none; a list for several responses.

        With a penalty, the proof is over matrices of every rank. The cost is half of what the class minimises.
        """
        self._require_diagnostics()
        each = [
            certificate if plain is None else plain.certificate()
            for certificate, plain in zip(self._certificates, self._plain_fits, strict=True)
        ]
        return each if len(each) > 1 else each[0]

    @property
    def _is_squared(self) -> bool:
        return not self._is_poisson

    @property
    def _least_squares(self) -> BilinearFit | None:
        return self._plain_fits[0] if len(self._plain_fits) == 1 else None

    def __getstate__(self) -> dict[str, object]:
        """A pickle keeps the conditioning, but not the training data behind it."""
        state = dict(super().__getstate__())
        if "_plain_fits" in state:
            state["_plain_fits"] = [None] * len(self._plain_fits)
            state["_certificates"] = [
                certificate if plain is None else _NEEDS_DATA
                for certificate, plain in zip(self._certificates, self._plain_fits, strict=False)
            ]
            if self._factor_conditioning is not None:
                state["_factor_conditioning"] = without_training_data(self._factor_conditioning)
        return state

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(earlier.upgraded(state) if earlier.is_of_first_release(state) else state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags


def _checked_responses(y: ArrayLike | None, *, are_counts: bool) -> Array:
    """Shape (responses, samples)."""
    if y is None:
        raise InputError("BilinearRegressor requires y to be passed, but the target y is None")
    if np.asarray(y).dtype.kind == "c":
        raise InputError("Complex data not supported by this estimator: y must be real. bilinls.solve takes it")
    if np.asarray(y).ndim == 3:
        raise InputError(
            f"y has shape {np.asarray(y).shape}, with a matrix for each sample: use bilinls.MatrixRegressor"
        )
    values = checks.floats("y", y, (1, 2))
    if values.ndim == 2 and values.shape[1] == 1:
        values = column_or_1d(values, warn=True)
    if are_counts and values.min() < 0:
        raise InputError(f"y holds {values.min():g}, but the Poisson loss is for counts, which are not negative")
    return np.ascontiguousarray(values.reshape(len(values), -1).T)


def _units_of_responses(problem: Problem) -> Array:
    """Divisors that give them one spread about what the covariates explain, and keep their total sum of squares."""
    whole, spreads = column_norms(problem.weigh(problem.b)), column_norms(problem.projected_b)
    varies = spreads > RANK_TOLERANCE * whole
    if not varies.any():
        return np.ones(len(spreads))
    common = np.sqrt(np.mean(spreads[varies] ** 2))
    return np.where(varies, spreads, np.maximum(whole, common)) / common


def _total_offset(exposure: ArrayLike | None, offset: ArrayLike | None, samples: int, *, is_poisson: bool) -> Array:
    total = np.zeros(samples) if offset is None else checks.per_sample("offset", offset, samples)
    if exposure is None:
        return total
    if not is_poisson:
        raise InputError("exposure has no meaning unless loss='poisson'")
    exposures = checks.per_sample("exposure", exposure, samples)
    if exposures.min() <= 0:
        raise InputError(f"exposure[{exposures.argmin()}] is {exposures.min():g}; leave out a sample with no exposure")
    return total + np.log(exposures)


def _poisson_path(offset: Array, problem: Problem) -> Path:
    if not problem.weigh(problem.b).any():
        raise InputError("every count is zero, so there is no rate to model")
    relative_exposure = np.exp(offset - offset.max())
    first_eta = offset - offset.max() + np.log(problem.b.sum() / relative_exposure.sum())
    return LikelihoodPath(problem, LogPoisson(), offset, first_eta)


def _explained_deviance(counts: Array, means: Array, weights: Array | None) -> float:
    """It is 0 if the counts are all the same, as scikit-learn's R² is."""
    if not np.ptp(counts if weights is None else counts[weights > 0]):
        return 0.0
    return float(d2_tweedie_score(counts, means, sample_weight=weights, power=1))


def _count_interval(means: Array, log_stderr: Array, dispersions: list[float], level: float) -> tuple[Array, Array]:
    """From the negative binomial distribution: a count of this dispersion, whose mean is uncertain by this share."""
    from scipy.stats import nbinom

    known = np.isfinite(log_stderr)
    uncertain = np.where(known, log_stderr + 1e-5, 1.0) ** 2  # the addend keeps a known mean from giving 1/0
    shape = 1 / (uncertain + np.maximum(np.subtract(dispersions, 1), 0) / safe_divisor(means))
    low, high = nbinom.interval(level, shape, shape / (shape + means))
    return np.where(known, low, 0.0), np.where(known, high, np.inf)
