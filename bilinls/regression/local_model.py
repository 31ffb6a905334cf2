"""A fit to first order: how its parameters respond to noise in the responses.

The parameters are the covariates' coefficients and the factors. With J the weighted Jacobian and H the cost's Hessian,
noise e moves them by H⁺Jᵀe. Without a penalty H is taken as JᵀJ, which for a likelihood is its information. With one,
H = JᵀJ + αI + T, where T couples each pair of factors through A·(r)₁. The factors' rotation is a null direction of H,
and does not move the matrix.

The penalty also moves them, by −αH⁺ times the true factors. If those are as large as the penalty expects, of variance
σ²/α, that adds σ²αH⁺H⁺ to the covariance. With T left out, the sum is the posterior covariance σ²(JᵀJ + αI)⁻¹.

Only R factors are kept, so the training data need not be.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from propcache import cached_property
from scipy.special import chdtrc

from .._core import Array, memory
from .._core.errors import InputError
from .._core.linalg import column_norms, norm, r_factor, safe_divisor
from ..bilinear.certificate.proof import is_exact_fit
from ..bilinear.forms.penalised import by_model
from ..bilinear.problem import Factors, Problem
from ..separable.inference.sandwich import FALSE_ALARMS, Noise, Sandwich, Spread, suited_sandwich
from ..separable.inference.serial import autocorrelation, burg, left_out, neighbours_are_alike
from ..separable.inference.statistics import InverseGram, noise_variance
from ..tensors.interface import as_dense

# An eigenvalue of the scaled Hessian under this is taken for zero.
_LEAST_EIGENVALUE = 1e-11
# About this many square matrices of the parameters' order are held at once, and this many copies of the Jacobian.
_SQUARE_MATRICES = 12
_JACOBIAN_COPIES = 3


class Directions(NamedTuple):
    """Changes of the parameters, as columns. `root` rootᵀ is H⁺, and `null` spans what H does not determine."""

    root: Array
    null: Array
    norms: Array


class LocalModel:
    """At `point` of a least-squares problem, which may be the working problem of a likelihood.

    `mean_weight` is given if it is: the residuals' variance is then known to be 1 for each unit of weight.
    Unless the samples `may_be_series`, their order says nothing.
    """

    # The lag-1 autocorrelation of the residual, if it is plain.
    serial_correlation = 0.0
    _serial_scores: Array | None = None
    # The defaults serve an estimator that an earlier release pickled.
    _is_unequal = False
    _dimension = 0
    _has_read_the_order = False

    def __init__(
        self, problem: Problem, point: Factors, alpha: float, *, mean_weight: float | None, may_be_series: bool
    ) -> None:
        parameters = point.x.size + point.y.size + point.coef.size
        numbers = (_JACOBIAN_COPIES * problem.rows_in_memory + _SQUARE_MATRICES * parameters) * parameters
        memory.require(numbers, "the standard errors", "assess a smaller fit")
        residual = problem.predict(point) - problem.b
        self._point = point
        self._dimension = sum(len(X) * (X.shape[1] + Y.shape[1] - len(X)) for X, Y in by_model(problem, point))
        if (models := problem.tensor.models) > 1:  # one matrix can be added to every class's
            cells = problem.tensor.shape[1] * problem.tensor.shape[2] // models**2
            self._dimension = min(self._dimension, (models - 1) * cells)
        self._alpha = alpha
        self._has_unit_noise = mean_weight is not None
        self._samples = problem.samples // problem.tensor.models
        self._equations = self._samples * max(problem.tensor.models - 1, 1)
        self._cost = norm(problem.weigh(residual)) ** 2 / 2
        self._R = r_factor(problem.jacobian(point))
        self._scores = problem.scores(point, residual) if parameters else self._R
        self._has_read_the_order = True
        residuals = problem.by_sample(problem.weigh(residual))
        if may_be_series and not is_exact_fit(self._cost, problem) and parameters:
            if neighbours_are_alike(residuals):
                self.serial_correlation = autocorrelation(residuals)
            has_colour = len(burg(residuals.T.ravel() / np.abs(residuals).max())[0]) > 1
            if self.serial_correlation or (has_colour and not problem.tensor.by_blocks):
                self._serial_scores = problem.scores(point, residual, serial=True)
        self._gradient = None
        if alpha > 0 and point.x.size:
            self._gradient = as_dense(problem.gradient(residual))
        if mean_weight is not None and parameters < self._samples:
            self._is_unequal = bool(chdtrc(self.freedom, 2 * self._cost / mean_weight) < FALSE_ALARMS)
        elif mean_weight is None and 0 < 2 * parameters < self._samples and not is_exact_fit(self._cost, problem):
            root = self.directions.root
            sums = partial(problem.variance_sums, point, residual, root @ root.T)
            self._is_unequal = bool(suited_sandwich(residuals, sums, may_be_series=False))
            if self._is_unequal and not problem.tensor.by_blocks:  # noisy samples are often those of most leverage
                leverage = np.sum((problem.whole_jacobian(point) @ root) ** 2, axis=1)
                self._scores = problem.scores(point, left_out(residual, leverage))

    @property
    def sandwich(self) -> Sandwich:
        """The plainest that the residual allows."""
        return "serial" if self.serial_correlation else self._is_unequal

    @property
    def dispersion(self) -> float:
        """Of counts: their variance over that which Poisson's law gives them."""
        return noise_variance(self._cost, self.freedom) if self._is_unequal else 1.0

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "directions"}

    @cached_property
    def directions(self) -> Directions:
        if self._gradient is None:
            return _unpenalised_directions(self._R)
        x, y, coef = self._point
        # Forming H squares the condition number, so the covariates, with any large offset, are projected out first.
        Z, J = np.split(self._R, [len(coef)], axis=1)
        linear = _unpenalised_directions(Z)
        Q = Z @ linear.root
        absorbed = np.zeros((len(coef), J.shape[1]))
        for _round in range(2):  # the second round removes what cancellation left of the first
            absorbed += linear.root @ (Q.T @ J)
            J = J - Q @ (Q.T @ J)

        coupling = np.kron(np.eye(len(x)), self._gradient)
        H = J.T @ J + np.block([[self._alpha * np.eye(x.size), coupling], [coupling.T, self._alpha * np.eye(y.size)]])
        norms = np.sqrt(H.diagonal())
        values, vectors = np.linalg.eigh(H / np.outer(norms, norms))
        vectors /= norms[:, None]
        kept = values > _LEAST_EIGENVALUE

        def joined(of_covariates: Array, of_factors: Array) -> Array:
            zeros = np.zeros((len(of_factors), of_covariates.shape[1]))
            return np.block([[of_covariates, -absorbed @ of_factors], [zeros, of_factors]])

        root = joined(linear.root, vectors[:, kept] / np.sqrt(values[kept]))
        return Directions(root, joined(linear.null, vectors[:, ~kept]), np.append(linear.norms, norms))

    @cached_property
    def effective_parameters(self) -> float:
        """The trace of the hat matrix."""
        return round(norm(self._R @ self.directions.root) ** 2, 6)

    @property
    def freedom(self) -> float:
        """The residual's degrees of freedom."""
        return self._equations - self.effective_parameters

    @property
    def variance(self) -> float:
        """Of the noise in a sample of weight 1."""
        return 1.0 if self._has_unit_noise else noise_variance(self._cost, self.freedom)

    def spread(self, sandwich: Sandwich) -> Spread:
        """That of the parameters about their true values."""
        root, null, _ = self.directions
        noise = Noise(self.variance, self._equations, self.freedom, self._kept_scores)
        S, variance = noise.spread(sandwich, root, self._R)
        if self._gradient is None or not np.isfinite(variance):
            return Spread(S, variance)
        shrinkage = (self._alpha * self.variance / variance if variance else 0.0) ** 0.5
        moves, rotations = root[self._point.coef.size :], null[self._point.coef.size :]
        bias = shrinkage * (moves - rotations @ np.linalg.lstsq(rotations, moves)[0])
        return Spread(np.hstack([S, root @ bias.T]), variance)

    def _kept_scores(self, serial: bool) -> Array:
        if serial and not self._has_read_the_order:
            raise InputError("a pickle of release 0.2.0 did not keep the order of its samples: fit again")
        return self._serial_scores if serial and self._serial_scores is not None else self._scores

    @cached_property
    def share_from_data(self) -> float:
        """Of the matrix's parameters, the share that the data decide and the penalty does not."""
        x, _, coef = self._point
        if self._alpha == 0 or (x.any() and not self._dimension):
            return 1.0
        return (self.effective_parameters - coef.size) / self._dimension if x.any() else 0.0


def _unpenalised_directions(R: Array) -> Directions:
    if not R.shape[1]:
        return Directions(np.empty((0, 0)), np.empty((0, 0)), np.empty(0))
    norms = safe_divisor(column_norms(R))
    inverse = InverseGram.of(R)
    return Directions(inverse.root, inverse.null_space(norms), norms)
