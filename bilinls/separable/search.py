"""From an objective and some starts to the best minimum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from .._core import Array
from .._core.errors import InputError
from .._core.linalg import column_norms, norm
from ..optimize.loop import Controls, Outcome
from ..optimize.restarts import best_of, count_at_best
from ..optimize.stopping import Status
from .methods import Plan
from .objective import Objective, Point
from .uncertainty import Uncertainty

_MOST_STARTS = 16


def begin(objective: Objective, plan: Plan, theta: Array, coef: Array | None = None) -> Point | None:
    """The first point of a run, within the limits."""
    limits = objective.limits
    point = objective.evaluate(theta if limits.theta is None else np.clip(theta, *limits.theta))
    if point is None or not (plan.solver.joint or plan.delay):
        return point
    free = objective.free(point.coef) if coef is None else coef
    theta, free = limits.enter(point.theta, free if limits.coef is None else np.clip(free, *limits.coef))
    return objective.evaluate(theta, objective.whole(free))


def sound(outcome: Outcome) -> bool:
    """Whether a run has converged to a point at which every parameter does a job of its own."""
    if not outcome.stop.converged:
        return False
    point = outcome.point
    if outcome.exact and 1e4 * outcome.cost_rounding < 1e-20 * point.objective.size**2:
        return True
    # Components that merge cancel one another with huge coefficients.
    terms = norm(column_norms(point.basis) * point.objective.free(point.coef))
    return terms <= 1e4 * point.objective.size and Uncertainty(point.condensed).condition < 1e8


@dataclass(frozen=True, eq=False)
class Search:
    """With `restarts` None, `others` are tried until `agreeing` starts have reached one sound minimum."""

    plan: Plan
    controls: Controls
    others: Iterator[Array]
    coef: Array | None
    restarts: int | None
    agreeing: int

    def run(self, objective: Objective, theta: Array) -> tuple[Outcome, int]:
        """The best outcome, and the number of starts."""
        most = _MOST_STARTS if self.restarts is None else 1 + self.restarts
        thetas = islice(chain([theta], self.others), 4 * max(most, _MOST_STARTS))
        valid = filter(None, (begin(objective, self.plan, value, self.coef) for value in thetas))
        if (first := next(valid, None)) is None:
            raise InputError("the model has no finite value at any start found from the data: pass start=")
        starts = islice(chain([first], valid), most)
        return best_of(starts, lambda point: self.plan.run(point, self.controls), self._enough)

    def run_huber(self, objective: Objective, theta: Array) -> tuple[Outcome, int]:
        """The same under Huber's loss, whose threshold is found along the way."""
        pilot = begin(objective, self.plan, theta, self.coef)
        first = 0.0 if pilot is None else objective.threshold_at(pilot)
        outcome, tried = self.run(replace(objective, threshold=first or None), theta)
        outcome = rescale_huber(outcome, self._refit)
        if (last := outcome.point.objective).threshold and last.threshold < first / 2:
            # The search ran under too lenient a threshold, and may have gone for an outlier.
            again, tried = self.run(last, theta)
            outcome = rescale_huber(again, self._refit) if again.beats(outcome) else outcome
        return outcome, tried

    def _enough(self, best: Outcome, costs: list[float]) -> bool:
        return self.restarts is None and count_at_best(best, costs) >= self.agreeing and sound(best)

    def _refit(self, objective: Objective, old: Point) -> Outcome:
        return self.plan.run(begin(objective, self.plan, old.theta, objective.free(old.coef)) or old, self.controls)


def rescale_huber(outcome: Outcome, run: Callable[[Objective, Point], Outcome]) -> Outcome:
    """Refit with Huber's loss until its threshold agrees with the spread of the residuals that it leaves."""
    for _ in range(12):
        point: Point = outcome.point
        objective = point.objective
        threshold = objective.threshold_at(point)
        settled = objective.threshold is not None and abs(threshold - objective.threshold) < 0.02 * threshold
        if settled or threshold == 0 or outcome.stop.status is Status.CALLBACK:
            break
        outcome = run(replace(objective, threshold=threshold), point)
    return outcome
