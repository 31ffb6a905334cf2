"""Regularization paths under a likelihood. Each round of `reweight` is a penalised least-squares problem."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from propcache import cached_property
from scipy.linalg import helmert
from scipy.special import log_softmax, softmax

from .._core import Array
from .._core.linalg import norm
from ..bilinear.forms import cp, penalised
from ..bilinear.forms.cp import CPTerms
from ..bilinear.problem import Factors, Problem
from ..bilinear.search.methods import METHODS
from ..bilinear.search.search import search_at_rank
from ..optimize.loop import Controls
from ..separable.losses.likelihood import FARTHEST_TARGET, LEAST_CURVATURE, Likelihood, LogPoisson, reweight
from ..tensors.coupled import Coupled
from .path import ROUGH, Minimum, Path

# If the last round gained nothing and yet moved some sample's η by this much, the likelihood has no maximum.
_STILL_MOVING = 0.1
# Another minimum is followed only if it is lower by this share of the working problem's cost.
_LEAST_GAIN = 1e-4
# The working residual is as large as the noise, so this offset is far under a standard error.
_INNER_TOL = 1e-7


class _Round(NamedTuple):
    minimum: Minimum
    eta: Array


class ReweightedPath(Path):
    """η is the linear predictor: the bilinear model with its covariates and any offset."""

    by_heart = 0.6  # a likelihood has a noise of its own, which no fit should get far under

    @abstractmethod
    def predictor(self, point: Factors) -> Array:
        """η, with a row for each sample."""

    @abstractmethod
    def working_problem(self, eta: Array, damping: float = 1.0) -> Problem:
        """The least-squares problem that matches the cost to second order at `eta`."""

    @abstractmethod
    def first_point(self) -> Factors:
        """A start with no factors."""

    @abstractmethod
    def deviances_at(self, eta: Array) -> Array:
        """`deviances`, for each η in a stack. An η has a row for each model."""

    @abstractmethod
    def slopes(self, eta: Array, rows: slice) -> Array:
        """The derivatives of half of those in η, for a stack of the η of these rows."""

    @abstractmethod
    def curvatures(self, eta: Array) -> Array:
        """The largest second derivative of that for each sample."""

    def deviances(self, point: Factors) -> Array:
        return self.deviances_at(self.linear_predictors(point))

    def from_models(self, models: list[Factors]) -> Factors:
        """The point at which each model has these factors, and coefficients that differ so from the null point's."""
        ((x, y, coef),) = models
        return Factors(x[x.any(axis=1)], y[x.any(axis=1)], self.null_point.coef + coef)

    @cached_property
    def weights(self) -> Array:
        """Those that multiply residuals."""
        return np.ones(len(self.problem.b)) if self.problem.w is None else self.problem.w

    @cached_property
    def null_point(self) -> Factors:
        return self.minimise(0, 0.0, self.first_point(), Controls()).point

    @cached_property
    def alpha_max(self) -> float:
        problem = self.working_problem(self.predictor(self.null_point))
        return CPTerms(problem).alpha_max if problem.modes else penalised.alpha_max(problem)

    def linear_predictors(self, point: Factors) -> Array:
        return np.atleast_2d(self.predictor(point).T)

    def dispersion(self, measured: float) -> float:
        return 1.0

    def cost(self, point: Factors, eta: Array, alpha: float) -> float:
        counted = self.weights > 0
        loss = self.weights[counted] ** 2 @ self.deviances_at(np.atleast_2d(eta.T))[counted] / 2
        penalty = (norm(point.x) ** 2 + norm(point.y) ** 2) / 2
        if self.problem.modes:
            penalty = cp.penalty(point, self.problem.modes, models=eta.size // len(eta))
        return float(np.nan_to_num(loss, nan=np.inf)) + alpha * penalty

    def minimise(self, rank: int, alpha: float, start: Factors, controls: Controls) -> Minimum:
        inner = replace(controls, tol=max(controls.tol, _INNER_TOL))

        def refit(last: _Round, damping: float) -> _Round:
            problem = self.working_problem(last.eta, damping)
            point = last.minimum.point if len(last.minimum.point.x) else penalised.rank_zero_point(problem)
            minimise = CPTerms(problem).minimise if problem.modes else partial(penalised.minimise, problem)
            minimum = Minimum.of(minimise(alpha, rank, point, inner))
            return _Round(minimum, self.predictor(minimum.point))

        first = _Round(Minimum(start), self.predictor(start))
        counted = self.weights > 0
        unit = float(np.mean(self.weights[counted] ** 2))
        last, before, rounds, stop = reweight(
            first, refit, lambda candidate: self.cost(candidate.minimum.point, candidate.eta, alpha), controls, unit
        )
        if stop.converged and last.minimum.stop is not None and not last.minimum.stop.converged:
            stop = last.minimum.stop
        movement = np.abs(self.contrasts(last.eta - before.eta)[counted]).max()
        return Minimum(last.minimum.point, rounds, stop, is_unbounded=bool(movement > _STILL_MOVING))

    def contrasts(self, eta: Array) -> Array:
        """The part of η that the likelihood depends on."""
        return eta


class LikelihoodPath(ReweightedPath):
    """With one η for each sample."""

    def __init__(self, problem: Problem, likelihood: Likelihood, offset: Array, first_eta: Array) -> None:
        """`first_eta` is a rough η, to which the covariates are fitted for a start."""
        super().__init__(problem)
        self.likelihood = likelihood
        self.offset = offset
        self.first_eta = first_eta

    def for_problem(self, problem: Problem, rows: Array | slice = slice(None)) -> Self:
        return type(self)(problem, self.likelihood, self.offset[rows], self.first_eta[rows])

    def predictor(self, point: Factors) -> Array:
        return self.problem.predict(point) + self.offset

    def deviances_at(self, eta: Array) -> Array:
        loss = self.likelihood.loss(eta[..., 0, :], self.problem.b)
        return 2 * np.maximum(loss, 0)  # rounding can take an exact fit below 0

    def slopes(self, eta: Array, rows: slice) -> Array:
        return self.likelihood.derivatives(eta, self.problem.b[rows])[0]

    def curvatures(self, eta: Array) -> Array:
        return self.likelihood.derivatives(eta[0], self.problem.b)[1]

    def dispersion(self, measured: float) -> float:
        """Counts may scatter more than Poisson's law has it."""
        return max(measured, 1.0) if isinstance(self.likelihood, LogPoisson) else 1.0

    def working_problem(self, eta: Array, damping: float = 1.0) -> Problem:
        targets, weights = self.likelihood.working(np.where(self.weights > 0, eta, 0), self.problem.b, damping)
        return replace(self.problem, b=targets - self.offset, w=weights * self.weights)

    def first_point(self) -> Factors:
        return penalised.rank_zero_point(replace(self.problem, b=self.first_eta - self.offset))

    def solve_unpenalised(self, rank: int, controls: Controls, seed: int) -> Minimum:
        """The end of the path; or a better minimum, if a search of the working problem there leads to one."""
        minimum = self.solve(rank, 0.0, controls)
        if minimum.is_unbounded:
            return minimum
        eta = self.predictor(minimum.point)
        problem = self.working_problem(eta)
        if problem.modes:
            found = CPTerms(problem).search(0.0, rank, ROUGH, seed).point
        else:
            found = search_at_rank(problem, METHODS["auto"], ROUGH, rank=rank, seed=seed).point.factors
        if (
            2 * penalised.cost(problem, 0.0, found)
            > (1 - _LEAST_GAIN) * norm(problem.weigh(eta - self.offset - problem.b)) ** 2
        ):
            return minimum
        x, y, coef = found
        other = self.minimise(rank, 0.0, Factors(*np.atleast_2d(x, y), coef), controls)
        return min(
            minimum, other, key=lambda candidate: self.cost(candidate.point, self.predictor(candidate.point), 0.0)
        )


class MultinomialPath(ReweightedPath):
    """With an η for each of three or more classes, whose numbers `problem.b` holds.

    A point has every class's factors side by side. The covariates' coefficients sum to zero over the classes, and the
    point has them in an orthonormal basis of such vectors.
    """

    def __init__(self, problem: Problem, classes: int) -> None:
        super().__init__(problem)
        self.classes = classes
        self.indicators = problem.b[:, None] == np.arange(classes)

    def for_problem(self, problem: Problem, rows: Array | slice = slice(None)) -> Self:
        return type(self)(problem, self.classes)

    def by_class(self, point: Factors) -> list[Factors]:
        coef = helmert(self.classes).T @ point.coef.reshape(self.classes - 1, self.problem.n_covariates)
        return list(map(Factors, np.split(point.x, self.classes, 1), np.split(point.y, self.classes, 1), coef))

    def predictor(self, point: Factors) -> Array:
        return np.column_stack([self.problem.predict(of_class) for of_class in self.by_class(point)])

    def deviances_at(self, eta: Array) -> Array:
        return -2 * log_softmax(eta, axis=-2)[..., self.problem.b.astype(int), np.arange(eta.shape[-1])]

    def slopes(self, eta: Array, rows: slice) -> Array:
        slopes = eta - eta.max(axis=-2, keepdims=True)  # a softmax in place, for this is the search's inner loop
        np.exp(slopes, out=slopes)
        slopes /= slopes.sum(axis=-2, keepdims=True)
        slopes -= self.indicators[rows].T
        return slopes

    def curvatures(self, eta: Array) -> Array:
        return softmax(eta, axis=0).max(axis=0)

    def from_models(self, models: list[Factors]) -> Factors:
        coef = helmert(self.classes) @ np.array([model.coef for model in models])
        pieces = [(x[x.any(axis=1)], y[x.any(axis=1)]) for x, y, _ in models]
        return penalised.side_by_side(pieces, self.null_point.coef + coef.ravel())

    def contrasts(self, eta: Array) -> Array:
        return eta - eta.mean(axis=1, keepdims=True)

    def working_problem(self, eta: Array, damping: float = 1.0) -> Problem:
        """With L[j, k] = √p[j] (δ[j, k] − p[k]), the curvature is LᵀL and the slope is Lᵀ(p − y)/√p."""
        l, K = eta.shape
        probabilities = softmax(eta, axis=1)
        p = np.maximum(probabilities, self.indicators / FARTHEST_TARGET + LEAST_CURVATURE)
        p /= p.sum(axis=1, keepdims=True)
        root = np.sqrt(damping * p)
        L = root[:, :, None] * (np.eye(K) - p[:, None, :])
        targets = np.einsum("ijk,ik->ij", L, eta) - (probabilities - self.indicators) / root
        Z = np.einsum("ijc,iz->ijcz", L @ helmert(K).T, self.problem.Z).reshape(l * K, -1)
        weights = None if self.problem.w is None else np.repeat(self.problem.w, K)
        return Problem(
            Coupled(self.problem.tensor, L), targets.ravel(), Z, weights, self.problem.name, modes=self.problem.modes
        )

    def first_point(self) -> Factors:
        _, m, n = self.problem.tensor.shape
        K = self.classes
        return Factors(np.empty((0, K * m)), np.empty((0, K * n)), np.zeros((K - 1) * self.problem.n_covariates))
