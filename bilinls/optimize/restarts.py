"""Running from several starts, and knowing when that is enough."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from .local import P
from .loop import Outcome
from .stopping import ROUNDING_MARGIN

# Runs whose final costs differ by less than this share are taken to have found the same minimum.
SAME_MINIMUM = 1e-7

T = TypeVar("T")


class _Ended(Protocol):
    """A run that has ended: an `Outcome`, or a `Rough` result."""

    @property
    def cost(self) -> float: ...

    @property
    def was_interrupted(self) -> bool: ...

    def beats(self, other: Self) -> bool: ...


Ended = TypeVar("Ended", bound=_Ended)


class Rough(NamedTuple, Generic[T]):
    """The result of a run that is judged by its cost alone."""

    result: T
    cost: float
    was_interrupted: bool = False

    def beats(self, other: "Rough[T]") -> bool:
        return self.cost < other.cost


def best_of(
    runs: Iterable[Ended], enough: Callable[[Ended, list[float]], bool], restarts: int | None = None
) -> tuple[Ended, int]:
    """The best run, and how many were taken. Each of `runs` is made only when it is asked for.

    `restarts` is the number to take after the first. If it is None, `enough` decides, from the best so far and every
    final cost.
    """
    best: Ended | None = None
    costs: list[float] = []
    for run in runs:
        costs.append(run.cost)
        if best is None or run.beats(best):
            best = run
        is_done = run.was_interrupted or (enough(best, costs) if restarts is None else len(costs) > restarts)
        if is_done:
            break
    assert best is not None, "there is always a first start"
    return best, len(costs)


def highest_equal_cost(best: Outcome[P]) -> float:
    """Up to this, a run's final cost counts as the same as the best one's."""
    return best.cost * (1 + SAME_MINIMUM) + ROUNDING_MARGIN * best.cost_rounding


def count_at_best(best: Outcome[P], costs: list[float]) -> int:
    """How many runs have reached the best one's cost."""
    highest = highest_equal_cost(best)
    return sum(1 for cost in costs if cost <= highest)


def no_new_minimum_expected(costs: list[float]) -> bool:
    """Whether under half a minimum is expected to be still unseen: 8 starts for one, 17 for two.

    From Boender and Rinnooy Kan, "Bayesian stopping rules for multistart global optimization methods".
    """
    runs = len(costs)
    gaps = sum(1 for low, high in pairwise(sorted(costs)) if high > low * (1 + SAME_MINIMUM))
    minima_seen = 1 + gaps
    if runs <= minima_seen + 2:
        return False
    minima_expected = minima_seen * (runs - 1) / (runs - minima_seen - 2)
    return minima_expected < minima_seen + 0.5
