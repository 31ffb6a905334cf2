"""From an objective and some starts to the best minimum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat

from .._core import Array
from .._core.errors import InputError
from .._core.linalg import column_norms, norm
from ..optimize.loop import EXACT_MARGIN, Controls, Outcome
from ..optimize.restarts import best_of, count_at_best
from ..optimize.stopping import Status
from .core.objective import Objective, Point
from .inference.uncertainty import is_well_conditioned
from .methods.table import Plan

# This bounds the time that restarts="auto" spends where runs never agree.
_MAX_STARTS = 16
# The iterations that it gives each start but the caller's own, before it chooses the best.
_TRIAL_ITERATIONS = 50
# The model may have no value at a candidate start, so this many are drawn at most for each start allowed.
_CANDIDATES_PER_START = 4
# Cancellation inflates the cost's rounding, so an exact fit is believed only under this share of ‖y‖².
_EXACT_COST = 1e-20
# Components that merge cancel one another, with terms over this many times the size of the data.
_MAX_TERM_SIZE = 1e4
# Huber's threshold comes from a median, which is itself rough. It has settled once a refit moves it by this share.
_THRESHOLD_TOLERANCE = 0.02
# A safeguard against a threshold that cycles.
_MAX_REFITS = 12


@dataclass(frozen=True, eq=False)
class Search:
    """Runs of one method from several starts.

    Attributes
    ----------
    plan : Plan
    controls : Controls
    other_starts : iterator of ndarray
        Values of θ to try after the first.
    coef_start : ndarray, shape (F, p), or None
        The first free coefficients, for a method that does not solve for them.
    restarts : int or None
        The number of starts after the first. None goes on until `agreeing` runs have reached the best
        minimum, and that is not degenerate.
    agreeing : int
    """

    plan: Plan
    controls: Controls
    other_starts: Iterator[Array]
    coef_start: Array | None
    restarts: int | None
    agreeing: int

    def run(self, objective: Objective, theta: Array) -> tuple[Outcome[Point], int]:
        """The best outcome, and the number of starts."""
        max_starts = _MAX_STARTS if self.restarts is None else 1 + self.restarts
        max_candidates = _CANDIDATES_PER_START * max(max_starts, _MAX_STARTS)
        candidates = islice(chain([theta], self.other_starts), max_candidates)
        points = (self._first_point(objective, candidate, self.coef_start) for candidate in candidates)
        valid_points = (point for point in points if point is not None)
        first = next(valid_points, None)
        if first is None:
            raise InputError("the model has no finite value at any start found from the data: pass start=")
        starts = islice(chain([first], valid_points), max_starts)
        if self.restarts is not None or self.controls.max_iter <= _TRIAL_ITERATIONS:
            return best_of((self.plan.run(point, self.controls) for point in starts), self._enough, self.restarts)
        # Components that merge creep on for hundreds of iterations, so only the best run is let go on.
        brief = replace(self.controls, max_iter=_TRIAL_ITERATIONS)
        controls = chain([self.controls if self.agreeing == 1 else brief], repeat(brief))
        best, count = best_of(map(self.plan.run, starts, controls), self._enough)
        if best.stop.status is Status.MAX_ITER and len(best.history) <= self.controls.max_iter:
            best = self.plan.resume(best, self.controls)
        return best, count

    def run_huber(self, objective: Objective, theta: Array) -> tuple[Outcome[Point], int]:
        """The same under Huber's loss, whose threshold is estimated along the way."""
        start = self._first_point(objective, theta, self.coef_start)
        first_threshold = 0.0 if start is None else objective.threshold_at(start)
        outcome, n_starts = self.run(replace(objective, threshold=first_threshold or None), theta)
        outcome = rescale_huber(outcome, self.refit)

        rescaled = outcome.point.objective
        if rescaled.threshold and rescaled.threshold < first_threshold / 2:
            # The search ran under too lenient a threshold, and may have fitted an outlier.
            repeated, n_starts = self.run(rescaled, theta)
            if repeated.beats(outcome):
                outcome = rescale_huber(repeated, self.refit)
        return outcome, n_starts

    def _first_point(self, objective: Objective, theta: Array, free_coef: Array | None) -> Point | None:
        """The point that a run starts from, within the limits. None if the model has no value there."""
        limits = objective.limits
        point = objective.evaluate(limits.clip_theta(theta))
        if point is None or not self.plan.starts_from_coef:
            return point
        if free_coef is None:
            free_coef = objective.free(point.coef)
        theta, free_coef = limits.move_into_ball(point.theta, limits.clip_coef(free_coef))
        return objective.evaluate(theta, objective.whole(free_coef))

    def _enough(self, best: Outcome[Point], costs: list[float]) -> bool:
        return count_at_best(best, costs) >= self.agreeing and _is_nondegenerate_minimum(best)

    def refit(self, objective: Objective, old: Point) -> Outcome[Point]:
        start = self._first_point(objective, old.theta, objective.free(old.coef))
        return self.plan.run(start or old, self.controls)


def _is_nondegenerate_minimum(outcome: Outcome[Point]) -> bool:
    """Whether a run has converged to an exact fit, or to a point at which the data determine every parameter."""
    if not outcome.stop.converged:
        return False
    point = outcome.point
    data_size = point.objective.size
    if outcome.exact and EXACT_MARGIN * outcome.cost_rounding < _EXACT_COST * data_size**2:
        return True
    terms_size = norm(column_norms(point.basis) * point.objective.free(point.coef))
    return terms_size <= _MAX_TERM_SIZE * data_size and is_well_conditioned(point.condensed)


def rescale_huber(outcome: Outcome[Point], run: Callable[[Objective, Point], Outcome[Point]]) -> Outcome[Point]:
    """Refit with Huber's loss until its threshold agrees with the spread of the residuals that it leaves.

    `run` minimises an objective, starting from a point of the one before.
    """
    for _ in range(_MAX_REFITS):
        objective = outcome.point.objective
        old = objective.threshold
        new = objective.threshold_at(outcome.point)
        settled = old is not None and abs(new - old) < _THRESHOLD_TOLERANCE * new
        if settled or new == 0 or outcome.stop.status is Status.CALLBACK:
            break
        outcome = run(replace(objective, threshold=new), outcome.point)
    return outcome
