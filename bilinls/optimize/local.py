"""What the loop and the step rules see of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from .._core import Array
from .quadratic import Quadratic


class Point(Protocol):
    """An evaluated iterate. The problem keeps in it whatever it can reuse."""

    @property
    def cost(self) -> float: ...


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class LocalProblem(Generic[P]):
    """The problem as seen from one point.

    Attributes
    ----------
    point, model
        The point, and a quadratic model of the cost around it.
    move
        The point that a step leads to, or None if that is invalid (it overflows, say).
    resolution
        The rounding error in the residual's norm.
    reach
        A sensible first trust radius.
    gradient, curvature, parameters
        For the history: ‖Jᵀr‖/‖b‖, the name of the model, and the caller's view of the point.
    fallback
        A safer model, for a rule that has no other answer to a bad step.
    memory
        What the problem wants handed back at the next point.
    defect
        Why the model cannot be relied on, if it cannot.
    """

    point: P
    model: Quadratic
    move: Callable[[Array], P | None]
    resolution: float
    initial_radius: float
    gradient: float
    curvature: str
    parameters: tuple[Array, ...]
    fallback: Quadratic | None = None
    memory: Any = None
    defect: str | None = None

    @property
    def cost_rounding(self) -> float:
        """The rounding error in the cost."""
        return self.resolution * ((2 * self.point.cost) ** 0.5 + self.resolution)


# From a point, and the memory left at the one before, to the view from it.
Approximate = Callable[[P, Any], LocalProblem[P]]
