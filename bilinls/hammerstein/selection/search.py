"""Choosing the delay, the orders and the basis from the training data.

Candidates are fitted on the same rows and ranked by `criterion.score`. The search begins with a few standard
structures, and then changes one thing at a time while that lowers the score. No score on the fitted rows
shows whether a model will hold beyond them, so the finalists are also fitted without the end of each record,
and the error with which they predict that end joins their score.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ...optimize.loop import Controls
from ..blocks.bases import Basis, DeadZone, PiecewiseLinear, Polynomial, Saturation, Spline, levels_needed
from ..blocks.filters import Orders
from ..fitting.estimator import Estimator, refit_with_huber
from ..fitting.slow_modes import SUSPECT, slow_mode_charge
from ..fitting.structure import Estimate, Structure
from ..model.training import Candidate
from .criterion import score
from .delay import MAX_DELAY, find_delay, spare_rows
from .request import Request

_BASES: list[Basis] = [*map(Polynomial, (1, 2, 3, 4, 5, 7)), Saturation(), DeadZone()]
_BASES += [PiecewiseLinear(7), Spline(8), PiecewiseLinear(13)]
_MAX_NF, _MAX_NB = 4, 40
# nb, nf, and how much earlier than the estimated delay the numerator begins. The last has no delay,
# for a slow lag is easily mistaken for one.
_STANDARD = ((2, 2, 0), (1, 1, 0), (4, 3, 1), (8, 2, 3), (4, 0, 1), (30, 0, 3), (2, 2, MAX_DELAY))
# Changes of (nb, nf, nk), each tried in both directions.
_MOVES = ((-1, 0, 1), (-1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1), (2, 0, -2))
# Fits that one search may make: so many for each input, and fewer as outputs and records make each one dearer.
_BUDGET = 90
_FINALISTS = 6
_STRETCHES, _STRETCH = 4, 5000


class _Entry(NamedTuple):
    score: float
    rmse: float
    slow: bool
    estimate: Estimate


def _score(entry: _Entry) -> float:
    return entry.score


def select(
    estimator: Estimator, request: Request, *, robust: bool, progress: bool
) -> tuple[Estimate, tuple[Candidate, ...]]:
    """A rough fit of the best structure, and the ranking."""
    from tqdm import tqdm

    with tqdm(desc="selecting", unit=" models", disable=not progress) as bar:
        estimator = _shortened(estimator)
        best, ranking = Selection(estimator, request, bar.update).run()
        if robust:  # outliers drown the differences between candidates, so choose again without them
            best, ranking = Selection(_without_outliers(estimator, best), request, bar.update).run()
    return best, ranking


def _shortened(estimator: Estimator) -> Estimator:
    """Of long records, stretches spread over them are enough to compare structures."""
    records = estimator.records
    if len(records.u) <= 1.5 * _STRETCHES * _STRETCH:
        return estimator
    spans = [slice(a, min(a + _STRETCH, s.stop)) for s in records.spans for a in range(s.start, s.stop, _STRETCH)]
    chosen = np.linspace(0, len(spans) - 1, max(_STRETCHES * _STRETCH * len(spans) // len(records.u), 1)).astype(int)
    with suppress(InputError):  # those stretches may hold a constant signal
        return Estimator(records.only([spans[k] for k in chosen]), estimator.delays)
    return estimator


def _without_outliers(estimator: Estimator, rough: Estimate) -> Estimator:
    robust = refit_with_huber(rough, Controls(1e-3, 20))
    threshold = robust.problem.objective.threshold or np.inf
    records = estimator.records
    far = np.zeros(records.y.shape, bool)
    far[records.after(rough.model.skip)] = np.abs(robust.residual.T) > 4 * threshold
    return Estimator(replace(records, y=np.where(far, np.nan, records.y)), estimator.delays)


class Selection:
    def __init__(self, estimator: Estimator, request: Request, tick: Callable[[], object]) -> None:
        self.estimator, self.request, self.tick = estimator, request, tick
        self.inputs, records = range(len(request.bases)), estimator.records
        self.entries: dict[Structure, _Entry | None] = {}
        self.budget = _BUDGET * len(self.inputs) / (records.y.shape[1] * max(len(records.spans) / 8, 1)) ** 0.5
        self.delays = [find_delay(estimator, i) if nk is None else nk for i, nk in enumerate(request.nk)]
        estimator.delays = [max(nk - 3, 0) for nk in self.delays]
        # Every candidate leaves out the same rows: enough for long lags, if the input can spare them.
        needed = max(request.orders(i, Orders(1, 0, self.delays[i])).longest_lag for i in self.inputs)
        slack = 2 * (None in request.nb + request.nk)
        self.skip = max(needed + slack, min(spare_rows(records), max(self.delays) + _MAX_NB - 1))

    def run(self) -> tuple[Estimate, tuple[Candidate, ...]]:
        rough = tuple(b or r for b, r in zip(self.request.bases, self.estimator.default_bases, strict=True))
        linear = tuple(basis or Polynomial(1) for basis in self.request.bases)
        standard = [Structure(rough, self._standard(*orders)) for orders in _STANDARD]
        standard += [Structure(linear, self._standard(*orders)) for orders in _STANDARD[:2]]
        for structure in standard:
            self._try(structure, None)
        if not self._ranked():  # then the smallest model of all either fits or says why it cannot
            smallest = Structure(linear, self._standard(1, 0, 0))
            problem = self.estimator.problem(smallest, smallest.longest_lag)
            outcome = self.estimator.trial(problem, None)
            return Estimate.at(problem, outcome.point, outcome.stop), ()
        before = None
        while (best := self._ranked()[0].estimate) is not before:
            before = best
            for i in self.inputs:
                self._improve(i)
        return self._final(standard)

    def _improve(self, i: int) -> None:
        """The best basis for one input, and then a few steps in its orders."""
        best = self._ranked()[0].estimate
        for basis in _BASES if self.request.bases[i] is None else ():
            if levels_needed(basis) <= self.estimator.levels[i]:
                self._try(best.structure.with_basis(i, basis), best)
        for _ in range(_MAX_NB // len(self.inputs) ** 2 + 1):
            leader = self._ranked()[0]
            trials = (
                self._try(structure, leader.estimate) for structure in self._neighbours(leader.estimate.structure, i)
            )
            if not any(entry is not None and entry.score < leader.score for entry in trials):
                return

    def _final(self, standard: list[Structure]) -> tuple[Estimate, tuple[Candidate, ...]]:
        """The leaders and the simple standards again, on all the rows that they can share."""
        searched = self._ranked()
        self.skip = max(entry.estimate.structure.longest_lag for entry in searched[:_FINALISTS])
        self.entries, self.budget = {}, np.inf
        for entry in searched[:_FINALISTS] + [e for e in searched if e.estimate.structure in standard]:
            again = self._try(entry.estimate.structure, entry.estimate)
            if again is not None and again.slow:
                self._try(again.estimate.structure._replace(fast_poles=True), again.estimate)
        final = self._ranked() or searched[:1]
        final = sorted((e._replace(score=e.score + self.estimator.withheld(e.estimate)) for e in final), key=_score)
        # The others were scored on fewer rows, so they follow the finalists that they lost to.
        gap = final[min(_FINALISTS, len(final)) - 1].score - searched[:_FINALISTS][-1].score
        others = [e._replace(score=e.score + gap) for e in searched if e.estimate.structure not in self.entries]
        ranked = [final[0], *sorted(final[1:] + others, key=_score)]
        return final[0].estimate, tuple(
            Candidate(str(e.estimate.structure), e.score - final[0].score, e.rmse) for e in ranked
        )

    def _untested(self, structure: Structure) -> float:
        """Nothing tests a curve that passes through every level of its input, so it must halve the error."""
        needs = [
            levels_needed(basis) if fixed is None else 0
            for basis, fixed in zip(structure.bases, self.request.bases, strict=True)
        ]
        return float(np.log(4) * any(2 < n == levels for n, levels in zip(needs, self.estimator.levels, strict=True)))

    def _ranked(self) -> list[_Entry]:
        return sorted(filter(None, self.entries.values()), key=_score)

    def _standard(self, nb: int, nf: int, early: int) -> tuple[Orders, ...]:
        delays = (self.request.orders(i, Orders(1, 0, max(nk - early, 0))).nk for i, nk in enumerate(self.delays))
        return tuple(self.request.orders(i, Orders(min(nb, self.skip + 1 - nk), nf, nk)) for i, nk in enumerate(delays))

    def _neighbours(self, structure: Structure, i: int) -> Iterator[Structure]:
        nb, nf, nk = structure.orders[i]
        steps = [sign * np.array(move) for move in _MOVES for sign in (1, -1)]
        leaps = [np.array([change, 0, 0]) for change in (-(nb // 2), max(nb, 3), nb // 4, -(nb // 4))]
        for move in steps + leaps:
            new = self.request.orders(i, Orders(*(move + (nb, nf, nk)).tolist()))  # noqa: RUF005
            if min(new.nb - 1, new.nf, new.nk) >= 0 and new.nf <= max(_MAX_NF, nf):
                yield structure.with_orders(i, new)

    def _try(self, structure: Structure, hint: Estimate | None) -> _Entry | None:
        """Fit and score a structure that is new, fits the rows and is within the budget."""
        if structure in self.entries or structure.longest_lag > self.skip or len(self.entries) >= self.budget:
            return None
        self.entries[structure] = None
        with suppress(InputError):  # too large for the data
            problem = self.estimator.problem(structure, self.skip)
            outcome = self.estimator.trial(problem, hint)
            point = outcome.point
            estimate = Estimate.at(problem, point, outcome.stop)
            rmse = float(np.sqrt(np.mean(point.objective.counted(estimate.residual) ** 2)))
            if problem.model.outputs == 1:
                rmse *= float(self.estimator.scale[0])
            charge = slow_mode_charge(problem.model, point)
            total = score(point, charge) + self._untested(structure) * point.residual.size
            self.entries[structure] = _Entry(total, rmse, charge >= SUSPECT, estimate)
            self.tick()
        return self.entries[structure]
