"""The one greedy search. It changes one thing at a time while that lowers the score.

It knows nothing of what it searches: plants by their likelihood, their blocks by held-out error, and amplifiers all
use it. Candidates are fitted on every core, but taken in their order, so the threads do not change the result.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ..._core.threads import parallel_map, parallel_until

S = TypeVar("S", bound=Hashable)
Fit = TypeVar("Fit")


class Scored(NamedTuple, Generic[Fit]):
    """A lower score is better. If the fit was `cut_short` because it could not beat a rival, the score is too high."""

    score: float
    fit: Fit
    cut_short: bool = False


def best(results: Iterable[Scored[Fit] | None]) -> Scored[Fit] | None:
    return min(filter(None, results), key=lambda scored: scored.score, default=None)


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
        Fits and scores a structure, given a neighbouring fit to start from and a rival to beat, if there are any. It
        gives None for one that cannot be had. Several threads call it at once.
    on_fit
        Called after each fit.
    """

    def __init__(
        self, attempt: Callable[[S, Fit | None, Scored[Fit] | None], Scored[Fit] | None], on_fit: Callable[[], object]
    ) -> None:
        self.tried: dict[S, Scored[Fit] | None] = {}
        self._attempt = attempt
        self._on_fit = on_fit

    def ranked(self) -> list[Scored[Fit]]:
        """Every structure that has a score, best first."""
        return sorted(filter(None, self.tried.values()), key=lambda scored: scored.score)

    @property
    def leader(self) -> Scored[Fit] | None:
        return best(self.tried.values())

    def visit(
        self, structures: Sequence[S], neighbour: Fit | None = None, rival: Scored[Fit] | None = None
    ) -> list[Scored[Fit] | None]:
        """The result for each. With no `rival`, a fit that was cut short is made again in full."""
        new = [structure for structure in dict.fromkeys(structures) if not self._is_known(structure, rival)]
        results = parallel_map(lambda structure: self._attempt(structure, neighbour, rival), new) if new else []
        self._record(zip(new, results, strict=True))
        return [self.tried[structure] for structure in structures]

    def descend(
        self,
        current: Scored[Fit],
        moves: Sequence[Callable[[Fit], Iterable[S]]],
        budget: Budget[Fit],
        accepts: Callable[[Fit, Fit], bool] = lambda new, old: True,
    ) -> Scored[Fit]:
        """Go round the moves, repeating each while it helps, until a whole round does not.

        Each move gives neighbours of a fit. One that scores better is taken if `accepts` agrees.
        """
        order = list(moves)
        while found := self._first_better(current, order, budget, accepts):
            index, current = found
            order = order[index:] + order[:index]
        return current

    def _first_better(
        self,
        current: Scored[Fit],
        moves: Sequence[Callable[[Fit], Iterable[S]]],
        budget: Budget[Fit],
        accepts: Callable[[Fit, Fit], bool],
    ) -> tuple[int, Scored[Fit]] | None:
        price = budget.price(current.fit)
        unaffordable = []

        def proposals() -> Iterator[tuple[int, S]]:
            new: set[S] = set()
            for index, move in enumerate(moves):
                for structure in move(current.fit):
                    if structure in self.tried:
                        if is_better(self.tried[structure]):
                            yield index, structure
                    elif len(new) * price >= budget.left:
                        unaffordable.append(structure)
                    elif structure not in new:
                        new.add(structure)
                        yield index, structure

        def is_better(result: Scored[Fit] | None) -> bool:
            return result is not None and result.score < current.score and accepts(result.fit, current.fit)

        def result_of(proposal: tuple[int, S]) -> Scored[Fit] | None:
            _, structure = proposal
            return self.tried[structure] if structure in self.tried else self._attempt(structure, current.fit, current)

        results = parallel_until(result_of, proposals(), is_better)
        fitted = [(structure, result) for (_, structure), result in results if structure not in self.tried]
        budget.left -= price * len(fitted)
        self._record(fitted)
        (index, _), last = results[-1] if results else ((0, None), None)
        if last is not None and is_better(last):
            return index, last
        budget.ran_out |= bool(unaffordable)
        return None

    def _is_known(self, structure: S, rival: Scored[Fit] | None) -> bool:
        known = self.tried.get(structure)
        return structure in self.tried and not (known is not None and known.cut_short and rival is None)

    def _record(self, results: Iterable[tuple[S, Scored[Fit] | None]]) -> None:
        for structure, result in results:
            self.tried[structure] = result
            self._on_fit()
