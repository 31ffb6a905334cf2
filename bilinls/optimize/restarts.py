"""Running from several starts, and knowing when that is enough."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

from .loop import Outcome
from .stopping import Status

S = TypeVar("S")


def best_of(
    starts: Iterable[S], run: Callable[[S], Outcome], enough: Callable[[Outcome, list[float]], bool]
) -> tuple[Outcome, int]:
    """The best outcome and the number of starts run. `enough` sees the best so far and every final cost."""
    best: Outcome | None = None
    costs: list[float] = []
    for start in starts:
        outcome = run(start)
        costs.append(outcome.cost)
        if best is None or outcome.beats(best):
            best = outcome
        if outcome.stop.status is Status.CALLBACK or enough(best, costs):
            break
    assert best is not None, "there is always a first start"
    return best, len(costs)


def count_at_best(best: Outcome, costs: list[float]) -> int:
    """How many runs have reached the best one's cost."""
    return sum(cost <= best.cost * (1 + 1e-7) + 100 * best.cost_rounding for cost in costs)


def no_new_minimum_expected(costs: list[float]) -> bool:
    """Whether under half a minimum is expected to be still unseen: 8 starts for one, 17 for two.

    From Boender and Rinnooy Kan, "Bayesian stopping rules for multistart global optimization methods".
    """
    tried = len(costs)
    minima = 1 + sum(high > low * (1 + 1e-7) for low, high in pairwise(sorted(costs)))
    return tried > minima + 2 and minima * (tried - 1) / (tried - minima - 2) < minima + 0.5
