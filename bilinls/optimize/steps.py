"""Step rules: from a local model to the next point.

A rule tries steps until it has one to accept, or gives up with None. It holds settings only; the radius
or damping that it carries from one iteration to the next travels in `Step.size`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._core import Array
from .._core.linalg import norm
from .local import LocalProblem, Point
from .quadratic import Quadratic

_TRIALS = 100
_HORIZON = 10


class Step(NamedTuple):
    point: Point
    size: float | None = None
    rejected: int = 0
    inner: int = 0


class StepRule(Protocol):
    def advance(self, local: LocalProblem, size: float | None) -> Step | None: ...


def _fall(local: LocalProblem, trial: Point | None) -> float:
    return -np.inf if trial is None else local.point.cost - trial.cost


@dataclass(frozen=True)
class FullStep:
    """The model's minimiser, whatever it does to the cost. Only an invalid step is shortened."""

    def advance(self, local: LocalProblem, size: float | None) -> Step | None:
        model, wasted = local.model, 0
        if local.fallback is not None:
            trial = local.move(model.newton)
            if _fall(local, trial) > 0:
                return Step(trial)
            model, wasted = local.fallback, 1
        for rejected in range(_TRIALS):
            trial = local.move(0.5**rejected * model.newton)
            if trial is not None:
                return Step(trial, None, rejected + wasted)
        return None


@dataclass(frozen=True)
class LineSearch:
    """Backtracking to Armijo's condition; with `goldstein`, a step that is too short is lengthened."""

    rho: float = 1e-4
    goldstein: bool = False

    def advance(self, local: LocalProblem, size: float | None) -> Step | None:
        p = local.model.newton
        slope = -float(local.model.gradient @ p)
        low, high, length, found = 0.0, np.inf, 1.0, None
        for rejected in range(_TRIALS):
            if length * slope < 0.01 * local.cost_rounding:
                break
            trial = local.move(length * p)
            share = _fall(local, trial) / (length * slope)
            if share < self.rho:
                high = length
            else:
                found, low = Step(trial, length, rejected), length
                if not self.goldstein or share <= 1 - self.rho:
                    break
            length = min(2 * length, (low + high) / 2)
        return found


def exact(model: Quadratic, radius: float) -> Array:
    return model.within(radius)


def to_boundary(p: Array, direction: Array, radius: float) -> Array:
    """Where the ray from `p`, inside the radius, crosses it."""
    along, length, slack = p @ direction, direction @ direction, radius**2 - p @ p
    return p + direction * (max(along**2 + length * slack, 0.0) ** 0.5 - along) / length


def dogleg(model: Quadratic, radius: float) -> Array:
    """Powell's path from the Cauchy point to the minimiser, which needs a convex model.

    Where H is nearly singular the minimiser lies far off in a useless direction. The path then heads for a
    damped one a few radii away, which does the job of Mizutani and Demmel's modified Cholesky factor.
    """
    if norm(model.cauchy) >= radius:
        return model.cauchy * (radius / norm(model.cauchy))
    if norm(model.newton) <= radius:
        return model.newton
    return to_boundary(model.cauchy, model.within(_HORIZON * radius) - model.cauchy, radius)


@dataclass(frozen=True)
class TrustRegion:
    """Steps within a radius that follows the ratio of the actual to the predicted fall in cost.

    Under the ratio `poor` the radius shrinks to `shrink` times the step; over `good` it grows to `grow`
    times the step. An iteration starts with a radius from `min_radius` to `max_radius`.
    """

    subproblem: Callable[[Quadratic, float], Array] = exact
    accept: float = 1e-4
    poor: float = 0.25
    good: float = 0.75
    shrink: float = 0.25
    grow: float = 2.0
    min_radius: float = 0.0
    max_radius: float = np.inf
    cauchy_first: bool = False

    def advance(self, local: LocalProblem, size: float | None) -> Step | None:
        if size is None:
            size = norm(local.model.cauchy) if self.cauchy_first else local.initial_radius
        else:
            size = max(size, self.min_radius)
        radius = min(size, self.max_radius)
        for rejected in range(_TRIALS):
            p = self.subproblem(local.model, radius)
            predicted = local.model.gain(p)
            if not predicted > 0.01 * local.cost_rounding:
                break
            trial = local.move(p)
            ratio = _fall(local, trial) / predicted
            if ratio < self.poor:
                radius = self.shrink * norm(p)
            elif ratio > self.good:
                radius = max(radius, self.grow * norm(p))
            if ratio > self.accept:
                return Step(trial, radius, rejected)
        return None


@dataclass(frozen=True)
class LevenbergMarquardt:
    """Damped steps. Under the ratio `poor` the damping is multiplied by `factor`; over `good`, divided.

    The first damping is `first` or, if that is None, the cost.
    """

    first: float | None = 1e-3
    poor: float = 0.25
    good: float = 0.5
    factor: float = 5.0

    def advance(self, local: LocalProblem, size: float | None) -> Step | None:
        damping = size or self.first or local.point.cost
        for rejected in range(_TRIALS):
            p = local.model.damped(damping)
            if not rejected and local.model.gain(p) <= local.cost_rounding:  # too damped for its effect to be measured
                damping, p = damping / self.factor**4, local.model.newton
            predicted = local.model.gain(p)
            if not predicted > 0.01 * local.cost_rounding:
                break
            trial = local.move(p)
            ratio = _fall(local, trial) / predicted
            if ratio <= self.poor:
                damping *= self.factor ** (1 + rejected // 4)
            elif ratio >= self.good:
                damping /= self.factor
            if ratio > 0:
                return Step(trial, damping, rejected)
        return None
