"""The one iteration loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple

import numpy as np

from .._core import Array
from . import stopping
from .local import Approximate, LocalProblem, P
from .steps import Step, StepRule
from .stopping import Status, Stop


@dataclass(frozen=True)
class Iteration:
    """One entry of a history. Entry 0 is the start.

    Attributes
    ----------
    index : int
    cost : float
        The least cost so far.
    gradient : float
        ‖Jᵀr‖/‖b‖, which depends on units.
    offset : float
        The share of the residual's norm that a step could still remove. `tol` applies to this.
    curvature : str
        The local model built at this point.
    step_size : float or None
        The trust radius, damping or step length after the step that led here.
    rejected : int
        Trial steps rejected on the way here.
    cg_steps : int
        Conjugate-gradient steps on the way here, for "krylov".
    parameters : tuple of ndarray
        (x, y), or (theta, coef).
    """

    index: int
    cost: float
    gradient: float
    offset: float
    curvature: str
    step_size: float | None
    rejected: int
    cg_steps: int
    parameters: tuple[Array, ...] = field(repr=False, compare=False)


Callback = Callable[[Iteration], object]


@dataclass(frozen=True)
class Controls:
    tol: float = 1e-10
    max_iter: int = 500
    callback: Callback | None = None


class Outcome(NamedTuple, Generic[P]):
    point: P
    stop: Stop
    history: tuple[Iteration, ...]
    cost_rounding: float

    def beats(self, other: "Outcome[P]") -> bool:
        """Whether this is lower beyond rounding, or as low and the only one that converged."""
        return self.stop.converged > other.stop.converged if self.ties(other) else self.cost < other.cost

    def ties(self, other: "Outcome[P]") -> bool:
        return abs(self.cost - other.cost) <= 1e-9 * self.cost + 100 * min(self.cost_rounding, other.cost_rounding)

    @property
    def cost(self) -> float:
        return self.point.cost

    @property
    def exact(self) -> bool:
        """Whether the cost is zero but for rounding, so that no other start can do better."""
        return self.cost <= 1e4 * self.cost_rounding


def minimize(
    approximate: Approximate[P], rule: StepRule, start: P, controls: Controls, past: tuple[Iteration, ...] = ()
) -> Outcome[P]:
    """Iterate from `start` and return the best point. A run that carries on another is given its `past`."""
    step, local, last_predicted_reduction = Step(start), approximate(start, None), np.inf
    best, history = local, list(past) or [_record(local, step, [])]
    stop = stopping.check(local, last_predicted_reduction, controls.tol)
    while stop is None:
        if history[-1].index >= controls.max_iter:
            stop = stopping.short(Status.MAX_ITER, f"max_iter {controls.max_iter} reached", best, controls.tol)
            break
        taken = (
            _polish(local, step)
            if local.model.predicted_reduction <= local.cost_rounding
            else rule.advance(local, step.size)
        )
        if taken is None:
            stop = stopping.no_progress(local, controls.tol)
            break
        step, last_predicted_reduction = taken._replace(inner=local.model.inner_steps), local.model.predicted_reduction
        local = approximate(step.point, local.memory)
        if local.point.cost <= best.point.cost + best.cost_rounding:
            best = local
        history.append(_record(local, step, history))
        stop = stopping.check(local, last_predicted_reduction, controls.tol)
        if controls.callback is not None and controls.callback(history[-1]) and stop is None:
            stop = stopping.short(Status.CALLBACK, "the callback asked to stop", best, controls.tol)
    if stop.converged and best is not local:
        stop = stopping.short(Status.STALLED, "full steps settled above an earlier point", best, controls.tol)
    return Outcome(best.point, stop, tuple(history), best.cost_rounding)


def _polish(local: LocalProblem, last: Step) -> Step | None:
    """Near the end the cost is too flat to judge a step, though the gradient still shows the way."""
    trial = local.move(local.model.newton)
    harmless = trial is not None and trial.cost <= local.point.cost + local.cost_rounding
    return Step(trial, last.size) if harmless else None


def _record(local: LocalProblem, step: Step, history: list[Iteration]) -> Iteration:
    return Iteration(
        index=len(history),
        cost=min(local.point.cost, history[-1].cost) if history else local.point.cost,
        gradient=local.gradient,
        offset=stopping.offset(local),
        curvature=local.curvature,
        step_size=step.size,
        rejected=step.rejected,
        cg_steps=step.inner,
        parameters=local.parameters,
    )
