"""Step rules: from a local model to the next point.

A rule tries steps until it has one to accept, or gives up with None. It holds settings only; the radius
or damping that it carries from one iteration to the next travels in `Step.size`.

Rules judge a step p by the gain ratio: the actual reduction in the cost over the predicted one. A step to an
invalid point is rejected like one that raises the cost without bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol

import numpy as np

from .._core import Array
from .._core.linalg import norm
from .local import LocalProblem, P
from .quadratic import Quadratic

# A safeguard only: a hundred halvings shorten a step by 1e-30.
_MAX_TRIALS = 100
# A rule gives up once the predicted reduction is under this share of the cost's rounding, for no trial could show it.
_MEASURABLE = 0.01
# The dogleg path ends within this many trust radii, so that a nearly singular H cannot set its direction.
_DOGLEG_RADII = 10
# Levenberg-Marquardt raises the damping by one more power of its factor after each so many rejections.
_REJECTIONS_PER_POWER = 4
# It lowers the damping by this power of its factor when a step is too short to be measured.
_OVERDAMPED_POWER = 4


class Step(NamedTuple, Generic[P]):
    """An accepted step.

    Attributes
    ----------
    point
        Where it leads.
    size
        The trust radius, damping or step length, which the rule is handed at the next iteration.
    rejected
        The number of trials rejected before it.
    """

    point: P
    size: float | None = None
    rejected: int = 0


class StepRule(Protocol[P]):
    """A way to choose steps among points of type P. Those in this module serve any such type."""

    def advance(self, local: LocalProblem[P], size: float | None) -> Step[P] | None:
        """The next step, or None if there is none to accept. `size` is that of the last step, if any."""


def _actual_reduction(local: LocalProblem[P], trial: P | None) -> float:
    return -np.inf if trial is None else local.point.cost - trial.cost


@dataclass(frozen=True)
class FullStep:
    """The model's minimiser, whatever it does to the cost. Only an invalid step is shortened.

    If there is a fallback model, that takes over from a step that does not lower the cost.
    """

    def advance(self, local: LocalProblem[P], size: float | None) -> Step[P] | None:
        model = local.model
        rejected = 0
        if local.fallback is not None:
            trial = local.move(model.newton)
            if trial is not None and trial.cost < local.point.cost:
                return Step(trial)
            model = local.fallback
            rejected = 1
        for halvings in range(_MAX_TRIALS):
            trial = local.move(0.5**halvings * model.newton)
            if trial is not None:
                return Step(trial, None, rejected + halvings)
        return None


@dataclass(frozen=True)
class LineSearch:
    """Backtracking to Armijo's condition: the cost falls by at least `rho` times what its slope predicts.

    With `goldstein`, a step for which it falls by over 1 − `rho` times that is too short, and is lengthened.
    """

    rho: float = 1e-4
    goldstein: bool = False

    def advance(self, local: LocalProblem[P], size: float | None) -> Step[P] | None:
        p = local.model.newton
        descent_rate = -float(local.model.gradient @ p)
        too_short = 0.0
        too_long = np.inf
        length = 1.0
        accepted = None
        for rejected in range(_MAX_TRIALS):
            predicted = length * descent_rate
            if predicted < _MEASURABLE * local.cost_rounding:
                break
            trial = local.move(length * p)
            ratio = _actual_reduction(local, trial) / predicted
            if trial is None or ratio < self.rho:
                too_long = length
            else:
                accepted = Step(trial, length, rejected)
                if not self.goldstein or ratio <= 1 - self.rho:
                    break
                too_short = length
            length = min(2 * length, (too_short + too_long) / 2)
        return accepted


def exact_step(model: Quadratic, radius: float) -> Array:
    """The model's minimiser within the radius."""
    return model.within(radius)


def to_boundary(p: Array, direction: Array, radius: float) -> Array:
    """Where the ray from `p`, inside the radius, crosses it: at the root τ ≥ 0 of ‖p + τ direction‖ = radius."""
    along = p @ direction
    squared_length = direction @ direction
    slack = radius**2 - p @ p
    discriminant = max(along**2 + squared_length * slack, 0.0)
    return p + direction * (discriminant**0.5 - along) / squared_length


def dogleg(model: Quadratic, radius: float) -> Array:
    """Powell's path from the Cauchy point to the minimiser, which needs a convex model.

    Where H is nearly singular the minimiser lies far off in a useless direction. The path then heads for a
    damped one a few radii away, which does the job of Mizutani and Demmel's modified Cholesky factor.
    """
    cauchy_length = norm(model.cauchy)
    if cauchy_length >= radius:
        return model.cauchy * (radius / cauchy_length)
    if norm(model.newton) <= radius:
        return model.newton
    end = model.within(_DOGLEG_RADII * radius)
    return to_boundary(model.cauchy, end - model.cauchy, radius)


@dataclass(frozen=True)
class TrustRegion:
    """Steps within a radius that follows the gain ratio.

    Attributes
    ----------
    subproblem
        Gives the step for a model and a radius.
    accept
        A step is accepted over this ratio.
    poor, shrink
        Under the ratio `poor`, the radius shrinks to `shrink` times the step.
    good, grow
        Over the ratio `good`, the radius grows to `grow` times the step.
    min_radius, max_radius
        The range of the radius with which an iteration starts.
    cauchy_first
        Take the length of the Cauchy step as the first radius, in place of the problem's own.
    """

    subproblem: Callable[[Quadratic, float], Array] = exact_step
    accept: float = 1e-4
    poor: float = 0.25
    good: float = 0.75
    shrink: float = 0.25
    grow: float = 2.0
    min_radius: float = 0.0
    max_radius: float = np.inf
    cauchy_first: bool = False

    def advance(self, local: LocalProblem[P], size: float | None) -> Step[P] | None:
        if size is not None:
            radius = max(size, self.min_radius)
        elif self.cauchy_first:
            radius = norm(local.model.cauchy)
        else:
            radius = local.initial_radius
        radius = min(radius, self.max_radius)

        for rejected in range(_MAX_TRIALS):
            p = self.subproblem(local.model, radius)
            predicted = local.model.reduction(p)
            if not predicted > _MEASURABLE * local.cost_rounding:  # NaN gives up too
                break
            trial = local.move(p)
            ratio = _actual_reduction(local, trial) / predicted
            if ratio < self.poor:
                radius = self.shrink * norm(p)
            elif ratio > self.good:
                radius = max(radius, self.grow * norm(p))
            if trial is not None and ratio > self.accept:
                return Step(trial, radius, rejected)
        return None


@dataclass(frozen=True)
class LevenbergMarquardt:
    """Damped steps. Under the gain ratio `poor` the damping is multiplied by `factor`; over `good`, divided.

    The first damping is `first` or, if that is None, the cost.
    """

    first: float | None = 1e-3
    poor: float = 0.25
    good: float = 0.5
    factor: float = 5.0

    def advance(self, local: LocalProblem[P], size: float | None) -> Step[P] | None:
        damping = size or self.first or local.point.cost
        for rejected in range(_MAX_TRIALS):
            p = local.model.damped(damping)
            predicted = local.model.reduction(p)
            if rejected == 0 and predicted <= local.cost_rounding:
                # The step is too damped for its effect to be measured, so try the undamped one.
                damping /= self.factor**_OVERDAMPED_POWER
                p = local.model.newton
                predicted = local.model.reduction(p)
            if not predicted > _MEASURABLE * local.cost_rounding:  # NaN gives up too
                break
            trial = local.move(p)
            ratio = _actual_reduction(local, trial) / predicted
            if ratio <= self.poor:
                damping *= self.factor ** (1 + rejected // _REJECTIONS_PER_POWER)
            elif ratio >= self.good:
                damping /= self.factor
            if trial is not None and ratio > 0:
                return Step(trial, damping, rejected)
        return None
