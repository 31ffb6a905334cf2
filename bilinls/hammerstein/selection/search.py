"""The one greedy search. It changes one thing at a time while that lowers the score.

It knows nothing of what it searches, so plants and amplifiers both use it. Candidates are fitted on every core, but
taken in their order, so the threads do not change the result.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ..._core.threads import parallel_map, parallel_until

S = TypeVar("S", bound=Hashable)
Fit = TypeVar("Fit")

# Scores this close are a tie, which the incumbent wins. So no rounding decides between two forms of one model.
TIE = 0.5


class Scored(NamedTuple, Generic[Fit]):
    """A lower score is better. If the fit was `cut_short` because it could not win, the score is too high."""

    score: float
    fit: Fit
    cut_short: bool = False


def best(results: Iterable[Scored[Fit] | None]) -> Scored[Fit] | None:
    """The first that ties with the lowest."""
    found = list(filter(None, results))
    lowest = min((candidate.score for candidate in found), default=0.0)
    return next((candidate for candidate in found if candidate.score <= lowest + TIE), None)


@dataclass
class Budget(Generic[Fit]):
    """What descents may still spend. A neighbour of a fit costs its `price`."""

    left: float
    price: Callable[[Fit], float]
    ran_out: bool = False


class Search(Generic[S, Fit]):
    """Each structure is tried once.

    Parameters
    ----------
    attempt
        Fits and scores a structure, given a neighbouring fit to start from and an incumbent to beat, if there are any.
        It gives None for one that cannot be had. Several threads call it at once.
    identity
        What tells one structure from another.
    """

    def __init__(
        self,
        attempt: Callable[[S, Fit | None, Scored[Fit] | None], Scored[Fit] | None],
        identity: Callable[[S], Hashable] = lambda structure: structure,
    ) -> None:
        self.tried: dict[Hashable, Scored[Fit] | None] = {}
        self._attempt = attempt
        self._identity = identity

    def ranked(self) -> list[Scored[Fit]]:
        """Every structure that has a score, best first."""
        return sorted(filter(None, self.tried.values()), key=lambda scored: scored.score)

    def visit(self, structures: Sequence[S], neighbour: Fit | None = None) -> list[Scored[Fit] | None]:
        """The result for each. A fit that was cut short is made again in full."""
        keys = list(map(self._identity, structures))
        new = {key: structure for key, structure in zip(keys, structures, strict=True) if not self._is_finished(key)}
        results = parallel_map(lambda wanted: self._attempt(wanted, neighbour, None), list(new.values())) if new else []
        self.tried.update(zip(new, results, strict=True))
        return [self.tried[key] for key in keys]

    def descend(
        self,
        current: Scored[Fit],
        moves: Sequence[Callable[[Fit], Iterable[S]]],
        budget: Budget[Fit],
        is_admissible: Callable[[Fit], bool] = lambda _: True,
    ) -> Scored[Fit]:
        """Go round the moves, repeating each while it helps, until a whole round does not.

        Each move gives neighbours of a fit. One that scores better is taken if it `is_admissible`.
        """
        order = list(moves)
        while found := self._first_better(current, order, budget, is_admissible):
            index, current = found
            order = order[index:] + order[:index]
        return current

    def _first_better(
        self,
        current: Scored[Fit],
        moves: Sequence[Callable[[Fit], Iterable[S]]],
        budget: Budget[Fit],
        is_admissible: Callable[[Fit], bool],
    ) -> tuple[int, Scored[Fit]] | None:
        price = budget.price(current.fit)
        unaffordable = []

        def proposals() -> Iterator[tuple[int, Hashable, S]]:
            new: set[Hashable] = set()
            for index, move in enumerate(moves):
                for structure in move(current.fit):
                    key = self._identity(structure)
                    if key in self.tried:
                        yield index, key, structure
                    elif len(new) * price >= budget.left:
                        unaffordable.append(structure)
                    elif key not in new:
                        new.add(key)
                        yield index, key, structure

        def outcome(proposal: tuple[int, Hashable, S]) -> tuple[Scored[Fit] | None, bool]:
            _, key, structure = proposal
            result = self.tried[key] if key in self.tried else self._attempt(structure, current.fit, current)
            is_better = result is not None and result.score < current.score - TIE and is_admissible(result.fit)
            return result, is_better

        outcomes = parallel_until(outcome, proposals(), lambda pair: pair[1])
        for (index, key, _), (result, is_better) in outcomes:
            budget.left -= price * (key not in self.tried)
            self.tried[key] = result
            if result is not None and is_better:
                return index, result
        budget.ran_out |= bool(unaffordable)
        return None

    def _is_finished(self, key: Hashable) -> bool:
        known = self.tried.get(key)
        return key in self.tried and not (known is not None and known.cut_short)
