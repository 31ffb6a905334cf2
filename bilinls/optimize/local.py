"""What the loop and the step rules see of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from propcache import cached_property

from .._core import Array
from .quadratic import Quadratic


class Point(Protocol):
    """An evaluated iterate. The problem keeps in it whatever it can reuse."""

    @property
    def cost(self) -> float: ...


P = TypeVar("P", bound=Point)
# What a solver carries from one point to the next. The loop hands it on without reading it.
State = TypeVar("State")


def cost_rounding(cost: float, residual_rounding: float) -> float:
    """The rounding error in the cost ½‖r‖², from that in ‖r‖."""
    residual_norm = (2 * cost) ** 0.5
    return residual_rounding * (residual_norm + residual_rounding)


@dataclass(frozen=True)
class LocalProblem(Generic[P]):
    """The problem as seen from one point.

    Attributes
    ----------
    point, model
        The point, and a quadratic model of the cost around it.
    move
        The point that a step leads to, or None if that is invalid (it overflows, say).
    residual_rounding
        The rounding error in the residual's norm.
    initial_radius
        The trust radius for a run that starts here.
    gradient, curvature, parameters
        For the history: ‖Jᵀr‖/‖b‖, the name of the model, and the caller's view of the point.
    fallback
        A safer model, for a rule that has no other answer to a bad step.
    defect
        Why the model cannot be relied on, if it cannot.
    """

    point: P
    model: Quadratic
    move: Callable[[Array], P | None]
    residual_rounding: float
    initial_radius: float
    gradient: float
    curvature: str
    parameters: tuple[Array, ...]
    fallback: Quadratic | None = None
    defect: str | None = None

    @cached_property
    def cost_rounding(self) -> float:
        """The rounding error in the cost."""
        return cost_rounding(self.point.cost, self.residual_rounding)


# From a point and the state at the point before (None at the start), to the local problem and the new state.
Approximate = Callable[[P, State | None], tuple[LocalProblem[P], State]]
