"""What is fitted, and what comes of it."""

from typing import NamedTuple

from ..._core import Array
from ...bilinear.search import Solution
from ...optimize.stopping import Stop
from ...separable.objective import Objective, Point
from ..blocks.bases import Basis
from ..blocks.filters import Orders
from .output_error import OutputError

# The longest time constant, in lengths of the longest record: as a rule, and where it is limited.
_SLOWEST = 100.0
_SLOWEST_IF_LIMITED = 0.1


class Structure(NamedTuple):
    """A basis and orders for each input. With `fast_poles`, no time constant exceeds a tenth of the record."""

    bases: tuple[Basis, ...]
    orders: tuple[Orders, ...]
    fast_poles: bool = False

    @property
    def longest_lag(self) -> int:
        return max(orders.longest_lag for orders in self.orders)

    @property
    def slowest(self) -> float:
        return _SLOWEST_IF_LIMITED if self.fast_poles else _SLOWEST

    def with_basis(self, i: int, basis: Basis) -> "Structure":
        return self._replace(bases=(*self.bases[:i], basis, *self.bases[i + 1 :]))

    def with_orders(self, i: int, orders: Orders) -> "Structure":
        return self._replace(orders=(*self.orders[:i], orders, *self.orders[i + 1 :]))

    def __str__(self) -> str:
        pairs = zip(self.bases, self.orders, strict=True)
        text = "; ".join(f"{basis}, nb {nb}, nf {nf}, nk {nk}" for basis, (nb, nf, nk) in pairs)
        return f"{text}, time constants under a tenth of the record" if self.fast_poles else text


class Problem(NamedTuple):
    """A structure bound to the standardised records. `objective` is the cost of `model`."""

    structure: Structure
    model: OutputError
    objective: Objective


class Estimate(NamedTuple):
    """A solution of a `Problem`. `residual` has shape (outputs, fitted rows), and is zero where y is missing.

    `bilinear` is there if it was solved as a bilinear problem.
    """

    problem: Problem
    theta: Array
    coef: Array
    residual: Array
    stop: Stop
    bilinear: Solution | None = None

    @classmethod
    def at(cls, problem: Problem, point: Point, stop: Stop) -> "Estimate":
        """`point` may belong to the problem's objective under another loss."""
        problem = problem._replace(objective=point.objective)
        return cls(problem, point.theta, point.coef, point.objective.data_residual(point), stop)

    @property
    def structure(self) -> Structure:
        return self.problem.structure

    @property
    def model(self) -> OutputError:
        return self.problem.model

    def denominator(self, o: int, i: int) -> Array:
        return self.model.denominator(self.theta, o, i).f
