"""`BilinearRegressor`."""

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._core import Array, checks
from .._core.errors import ConvergenceWarning, InputError, warn
from .._core.linalg import product_svd
from ..bilinear.conditioning import Conditioning, matrix_stderr, without_training_data
from ..bilinear.fit import BilinearFit, conditioning_if_quick, fit_from_solution
from ..bilinear.methods import METHODS
from ..bilinear.problem import Factors, Problem, checked_covariates
from ..bilinear.search import search, search_at_rank
from ..optimize.loop import Controls, Outcome
from ..optimize.result import solving
from ..tensors.edge import always_missing, as_storage, raise_for_bad_entry
from ..tensors.interface import Storage
from .cross_validation import Splitter, choose_rank_and_alpha
from .path import RegularizationPath


class BilinearRegressor(RegressorMixin, BaseEstimator):
    """Regression of a number on a matrix: y ≈ intercept + ⟨X, W⟩ + covariates·c, for W = UVᵀ of low rank.

    It minimises Σ sample_weight·residual² + alpha (‖U‖² + ‖V‖²). The penalty is that of `reg_W` in TensorLy's
    `CPRegressor`, and equals 2 alpha times the nuclear norm of W.

    Parameters
    ----------
    rank : int or "auto"
        The greatest rank of W. "auto" raises it, up to 10, while cross-validation shows a clear gain.
    alpha : float or "auto"
        "auto" chooses by cross-validation. 0 needs at least as many samples as unknowns.
    fit_intercept : bool
        The intercept and the covariates' coefficients are not penalised.
    cv : int, a scikit-learn splitter, or a list of (train, test) indices
        A number gives shuffled folds. For a splitter that needs groups, pass the list of its splits.
    tol, max_iter, seed
        As in `solve`. `seed` also shuffles the folds.

    Attributes
    ----------
    coef_ : ndarray, shape (m, n)
    intercept_ : float
    covariate_coef_ : ndarray, shape (k,)
    cp_weight_ : tensorly.cp_tensor.CPTensor
        `coef_` as its SVD: falling weights, and orthonormal factors in which the largest entry of each
        first factor is positive. A factor that the penalty has removed is zero.
    rank_, alpha_ : int, float
        Those used.
    cv_results_ : dict of ndarray
        "rank", "alpha" and held-out "rmse" of each trial; empty if nothing was chosen.
    missing_ : ndarray of bool, shape (m, n)
        Cells that were NaN in every sample. They are left out, in `predict` too.
    n_iter_, converged_ : int, bool
    """

    # Where `conditioning` is defined: the fit or, after pickling, only its conditioning.
    _least_squares: BilinearFit | Conditioning | None

    def __init__(
        self,
        rank: int | str = 1,
        *,
        alpha: float | str = "auto",
        fit_intercept: bool = True,
        cv: Splitter = 5,
        tol: float = Controls.tol,
        max_iter: int = Controls.max_iter,
        seed: int = 0,
    ) -> None:
        self.rank = rank
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed

    def fit(
        self,
        X: ArrayLike | coo_array,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
    ) -> Self:
        """Fit to `X` of shape (samples, m, n), which may be dense, sparse, memory-mapped or a Dask array."""
        missing = always_missing("X", X)
        problem = self._checked_problem(as_storage("X", X, missing), y, covariates, sample_weight)
        _, m, n = problem.tensor.shape
        rank = checks.auto_or_integer(f"rank, for X of shape {problem.tensor.shape}", self.rank, 1, min(m, n))
        alpha = None if checks.is_auto(self.alpha) else checks.number("alpha, unless 'auto',", self.alpha)

        path = RegularizationPath(problem)
        cv_results: dict[str, Array] = {}
        with solving(self.tol, self.max_iter) as controls:
            if rank is None or alpha is None:
                rank, alpha, cv_results = choose_rank_and_alpha(path, rank, alpha, self.cv, self.seed)
            self._least_squares = None
            if alpha > 0:
                point, outcome = path.solve(rank, alpha, controls)
            else:
                point, outcome = self._fit_unpenalised(problem, rank, controls)

        self.rank_ = rank
        self.alpha_ = alpha
        self.n_features_in_ = m
        self.missing_ = np.zeros((m, n), bool) if missing is None else missing
        self.cv_results_ = cv_results
        self._store_matrix(point)
        self._store_linear_terms(point.coef + problem.shift)
        self._store_convergence(outcome)
        return self

    def predict(self, X: ArrayLike | coo_array, *, covariates: ArrayLike | None = None) -> Array:
        """The fitted response for each sample of `X`."""
        check_is_fitted(self)
        samples = X if hasattr(X, "shape") else checks.real_array("X", X)
        shape = samples.shape
        if tuple(shape[1:]) != self.coef_.shape:
            m, n = self.coef_.shape
            raise InputError(f"X has shape {shape}, but the model was fitted to shape (samples, {m}, {n})")
        tensor = as_storage("X", samples, self.missing_ if self.missing_.any() else None)
        Z = checked_covariates(covariates, tensor.shape[0])
        k = len(self.covariate_coef_)
        if Z.shape[1] != k:
            raise InputError(f"the model was fitted with {k} covariates, but {Z.shape[1]} are given")
        with solving():
            weights, (U, V) = self.cp_weight_
            values = tensor.apply((U * weights).T, V.T)
            if not np.isfinite(values).all():
                raise_for_bad_entry("X", tensor)
        return values + self.intercept_ + Z @ self.covariate_coef_

    def score(
        self,
        X: ArrayLike | coo_array,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: ArrayLike | None = None,
    ) -> float:
        """R² of the prediction."""
        predicted = self.predict(X, covariates=covariates)
        observed = checks.per_sample("y", y, len(predicted), (1, 2))
        roots = checks.root_weights(sample_weight, len(predicted))
        return float(r2_score(observed, predicted, sample_weight=None if roots is None else roots**2))

    def conditioning(self) -> Conditioning:
        """As `BilinearFit.conditioning`. The theory covers rank 1 with alpha 0, and nothing else."""
        check_is_fitted(self)
        if self._least_squares is None:
            raise InputError(f"conditioning is defined for rank 1 and alpha 0, not {self.rank_} and {self.alpha_:g}")
        if isinstance(self._least_squares, BilinearFit):
            return self._least_squares.conditioning()
        return self._least_squares

    def coef_stderr(self) -> Array:
        """The standard errors of `coef_`, where `conditioning` is defined."""
        return matrix_stderr(self.conditioning())

    def _checked_problem(
        self, tensor: Storage, y: ArrayLike | None, covariates: ArrayLike | None, sample_weight: ArrayLike | None
    ) -> Problem:
        """The problem, in which the intercept is the last covariate."""
        if y is None:
            raise InputError("BilinearRegressor requires y to be passed, but the target y is None")
        target = checks.real_array("y", y)
        if target.ndim == 2 and target.shape[1] == 1:
            target = column_or_1d(target, warn=True)
        problem = Problem.checked(tensor, target, covariates, sample_weight, names=("X", "y"))
        if checks.flag("fit_intercept", self.fit_intercept):
            problem = replace(problem, Z=np.column_stack([problem.Z, np.ones(len(target))]))
        return problem.centred()

    def _fit_unpenalised(self, problem: Problem, rank: int, controls: Controls) -> tuple[Factors, Outcome]:
        if problem.samples < problem.unknowns(rank):
            raise InputError(
                f"{problem.samples} sample(s) cannot determine {problem.unknowns(rank)} unknowns: use alpha above 0"
            )
        seed = checks.integer("seed", self.seed)
        if rank > 1:
            run = search_at_rank(problem, METHODS["auto"], controls, rank=rank, seed=seed)
            return run.point.factors, run
        solution = search(problem, METHODS["auto"], controls, seed=seed)
        self._least_squares = fit_from_solution(solution, "auto", quiet=True)
        return solution.point, solution.outcome

    def _store_matrix(self, point: Factors) -> None:
        """Set `coef_` and `cp_weight_`. The point may have fewer factors than `rank_`, and the rest are zero."""
        from tensorly.cp_tensor import CPTensor

        m, n = self.missing_.shape
        weights = np.zeros(self.rank_)
        U = np.zeros((m, self.rank_))
        V = np.zeros((n, self.rank_))
        if point.x.size:
            left, singular_values, right = product_svd(point.x, point.y)
            n_factors = len(singular_values)
            weights[:n_factors] = singular_values
            U[:, :n_factors] = left.T
            V[:, :n_factors] = right.T
        self.cp_weight_ = CPTensor((weights, [U, V]))
        self.coef_ = U * weights @ V.T

    def _store_linear_terms(self, coef: Array) -> None:
        if self.fit_intercept:
            self.intercept_ = float(coef[-1])
            self.covariate_coef_ = coef[:-1].copy()
        else:
            self.intercept_ = 0.0
            self.covariate_coef_ = coef

    def _store_convergence(self, outcome: Outcome | None) -> None:
        """There is no outcome where the penalty allows no factor, so that nothing had to be solved."""
        if outcome is None:
            self.n_iter_ = 0
            self.converged_ = True
            return
        self.n_iter_ = len(outcome.history) - 1
        self.converged_ = outcome.stop.converged
        if not self.converged_:
            warn(f"the fit did not converge: {outcome.stop.message}", ConvergenceWarning)

    def __getstate__(self) -> dict[str, object]:
        """A pickle keeps the conditioning, but not the training data behind it."""
        state = dict(super().__getstate__())
        fit = state.get("_least_squares")
        if isinstance(fit, BilinearFit):
            conditioning = conditioning_if_quick(fit)
            state["_least_squares"] = None if conditioning is None else without_training_data(conditioning)
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags
