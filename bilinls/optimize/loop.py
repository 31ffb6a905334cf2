"""The one iteration loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple

import numpy as np

from .._core import Array
from . import stopping
from .local import Approximate, LocalProblem, P, State
from .steps import Step, StepRule
from .stopping import ROUNDING_MARGIN, Status, Stop

# Costs that differ by less than this share are a tie, for runs to one minimum do not stop at the very same point.
_TIE = 1e-9
# A cost within this many times its own rounding error is that of an exact fit.
EXACT_MARGIN = 1e4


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
    """When a run stops: at the relative offset `tol`, after `max_iter` iterations, or when `callback` returns true."""

    tol: float = 1e-10
    max_iter: int = 500
    callback: Callback | None = None


class Outcome(NamedTuple, Generic[P]):
    """The best point of one run, why the run stopped, and how it got there."""

    point: P
    stop: Stop
    history: tuple[Iteration, ...]
    cost_rounding: float

    @property
    def cost(self) -> float:
        return self.point.cost

    @property
    def exact(self) -> bool:
        """Whether the cost is zero but for rounding, so that no other start can do better."""
        return self.cost <= EXACT_MARGIN * self.cost_rounding

    @property
    def was_interrupted(self) -> bool:
        return self.stop.status is Status.CALLBACK

    def ties(self, other: "Outcome[P]") -> bool:
        """Whether the two costs are too close to tell apart."""
        rounding = min(self.cost_rounding, other.cost_rounding)
        return abs(self.cost - other.cost) <= _TIE * self.cost + ROUNDING_MARGIN * rounding

    def beats(self, other: "Outcome[P]") -> bool:
        """Whether this is lower beyond rounding, or as low and the only one that converged."""
        if self.ties(other):
            return self.stop.converged and not other.stop.converged
        return self.cost < other.cost


def minimize(
    approximate: Approximate[P, State],
    rule: StepRule[P],
    start: P,
    controls: Controls,
    past: tuple[Iteration, ...] = (),
) -> Outcome[P]:
    """Iterate from `start` and return the best point. A run that carries on another is given its `past`."""
    tol = controls.tol
    local, state = approximate(start, None)
    best = local
    step_size = None
    history = list(past) or [_history_entry(local, Step(start), 0, [])]
    stop = stopping.check(local, np.inf, tol)

    while stop is None:
        if history[-1].index >= controls.max_iter:
            stop = stopping.unconverged(Status.MAX_ITER, f"max_iter {controls.max_iter} reached", best, tol)
            break

        step = _find_step(local, rule, step_size)
        if step is None:
            stop = stopping.no_progress(local, tol)
            break
        step_size = step.size
        cg_steps = local.model.cg_steps
        last_predicted_reduction = local.model.predicted_reduction

        local, state = approximate(step.point, state)
        if local.point.cost <= best.point.cost + best.cost_rounding:
            best = local
        history.append(_history_entry(local, step, cg_steps, history))

        stop = stopping.check(local, last_predicted_reduction, tol)
        asked_to_stop = controls.callback is not None and controls.callback(history[-1])
        if asked_to_stop and stop is None:
            stop = stopping.unconverged(Status.CALLBACK, "the callback asked to stop", best, tol)

    if stop.converged and best is not local:
        stop = stopping.unconverged(Status.STALLED, "full steps settled above an earlier point", best, tol)
    return Outcome(best.point, stop, tuple(history), best.cost_rounding)


def _find_step(local: LocalProblem[P], rule: StepRule[P], size: float | None) -> Step[P] | None:
    """The rule's step or, where the cost is too flat for a rule to judge one, the model's full step.

    The gradient is still accurate there, so the full step is taken unless it raises the cost beyond rounding.
    """
    if local.model.predicted_reduction <= local.cost_rounding:
        trial = local.move(local.model.newton)
        if trial is not None and trial.cost <= local.point.cost + local.cost_rounding:
            return Step(trial, size)
        return None
    return rule.advance(local, size)


def _history_entry(local: LocalProblem[P], step: Step[P], cg_steps: int, history: list[Iteration]) -> Iteration:
    """The entry that follows `history`, for the point that `step` has led to."""
    return Iteration(
        index=len(history),
        cost=min(local.point.cost, history[-1].cost) if history else local.point.cost,
        gradient=local.gradient,
        offset=stopping.relative_offset(local),
        curvature=local.curvature,
        step_size=step.size,
        rejected=step.rejected,
        cg_steps=cg_steps,
        parameters=local.parameters,
    )
