"""A greedy search for the structure with the best score.

It fits a few standard structures, and descends from them: it changes one thing at a time while that lowers the score.
The first descent is from the best of the smallest standards, and so adds only what the data ask for. A second, from
a larger standard, follows if that fits better than where the first one ended.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ...optimize.stopping import Status
from ..blocks.bases import Polynomial
from ..blocks.filters import Orders
from ..fitting.estimator import Estimator
from ..fitting.gains import integrator_dominates, lacks_excitation, swings_for_ever, time_constant
from ..fitting.levels import count_visits
from ..fitting.prediction_error import complete_rows
from ..fitting.problem import Estimate, Problem
from ..fitting.structure import Structure
from . import moves
from .criterion import cost_to_score, quantisation_variance, score
from .delay import MAX_DELAY, find_delay
from .request import Request
from .rest import starts_at_rest

# Each standard is nb, nf, and how much earlier than the estimated delay its numerator begins.
# The simple models are fitted for least simulation error, and are finalists whatever the search finds.
_SIMPLE_LINEAR = ((1, 1, 0), (1, 2, 0), (2, 2, 0), (3, 3, 0), (8, 2, 3))
_SIMPLE_CURVED = ((1, 1, 0), (2, 2, 0), (8, 2, 3))
# The descents begin from these. Some have no delay, for a slow lag is easily mistaken for one.
_SMALL = ((1, 1, 0), (1, 2, 0), (1, 1, MAX_DELAY))
_LARGE = ((2, 2, 0), (4, 3, 1), (8, 2, 3), (4, 0, 1), (30, 0, 3), (2, 2, MAX_DELAY))
# Those have this noise model, which can follow both a wander and a ripple.
_STANDARD_NOISE = 2
# Fits that the descents may make: so many for each input, and fewer as outputs and records make each one dearer.
_BUDGET = 150
# On long records the work is bounded too: rows times parameters, with this many more for what each row costs anyway.
_WORK_BUDGET = 4e7
_WORK_PER_ROW = 10
# A fit whose mean square simulation error is this many times a simple model's leans on its noise model alone.
HOPELESS = 10
# A structure whose score is this much worse has no say even in the error of the gain, so its fit need not be finished.
_FAR_BEHIND = 30.0
# The charge for a free start where the records plainly begin at rest: odds of about 20,000 to 1.
_AGAINST_REST = 20.0
# With more steps than this the first one says little of the gain, and may be a start-up that is better left out.
_FEW_STEPS = 20
# A simple model's error is coloured, so its score overrates a small gain. Its delay moves for this share of the error.
_CLEARLY_LESS = 0.9
# A noise model loses the rows after each missing sample. No order is tried that would keep less than this share.
_LEAST_ROWS_KEPT = 0.6


class Scored(NamedTuple):
    score: float
    estimate: Estimate


def _best(fits: Iterable[Scored | None]) -> Scored | None:
    return min(filter(None, fits), key=lambda scored: scored.score, default=None)


class Search:
    """`least_delays` has one for each input. `on_fit` is called after each fit.

    Attributes
    ----------
    bases
        For each input, those that the search may choose.
    simple, with_refined_delay
        The fits of the simple models; and those of them whose delay was moved to suit the data.
    out_of_budget : bool
        Whether a descent was cut short.
    single_step : bool
        Whether no input moves more than once.
    """

    def __init__(
        self, estimator: Estimator, request: Request, least_delays: list[int], on_fit: Callable[[], object]
    ) -> None:
        records = estimator.records
        self.estimator = estimator
        self.request = request
        self.inputs = range(len(request.bases))
        self.bases = [moves.admissible_bases(estimator, i) if request.bases[i] is None else [] for i in self.inputs]
        self.simple: list[Estimate] = []
        self.with_refined_delay: list[Estimate] = []
        self.out_of_budget = False
        visits = max(count_visits(records, i) for i in self.inputs)
        self.single_step = visits <= 2

        self._least_delays = least_delays
        self._delays = [
            find_delay(estimator, i, least_delays[i]) if nk is None else nk for i, nk in enumerate(request.nk)
        ]
        estimator.delays = [max(nk - 3, 0) for nk in self._delays]  # the pilot begins a little early
        self._on_fit = on_fit
        self._quantisation = [quantisation_variance(y) for y in estimator.y.T]
        self._at_rest = visits <= _FEW_STEPS and starts_at_rest(records)
        self._samples = int(np.sum(~np.isnan(records.y)) / records.y.shape[1])
        self._highest_noise = _highest_noise_order(estimator) if request.noise is None else request.noise
        self._tried: dict[Structure, Scored | None] = {}
        dearness = records.y.shape[1] * max(len(records.spans) / 8, 1)
        self._fits_left = _BUDGET * len(self.inputs) / dearness**0.5
        self._work_left = _WORK_BUDGET * len(self.inputs)

    def run(self) -> None:
        self.fit_simple_models()
        noise = min(_STANDARD_NOISE, self._highest_noise)
        small = [self._standard(*orders, curved=False)._replace(noise=noise) for orders in _SMALL]
        # A step test is at rest before the step, and shows its gain only if that is used.
        steady = [structure._replace(steady=True) for structure in small]
        small = steady if self.single_step or self._at_rest else small + steady
        start = _best(self.fit(structure, None) for structure in small) or self.leader
        end = self._descend(start)
        for orders in _LARGE:
            self.fit(self._standard(*orders, curved=True)._replace(noise=noise), None)
        start = min(self.ranked(), key=lambda scored: self._prospect(scored, end))
        if self._prospect(start, end) < end.score:
            self._descend(start)

    def ranked(self) -> list[Scored]:
        """Every structure that could be fitted, best first."""
        return sorted(filter(None, self._tried.values()), key=lambda scored: scored.score)

    @property
    def leader(self) -> Scored:
        return self.ranked()[0]

    def fit(self, wanted: Structure, neighbour: Estimate | None, rival: Scored | None = None) -> Scored | None:
        """Fit and score a structure, unless that has been done.

        None if it is too large for the data, or has an integrator that only follows a drift. A fit that stays far
        behind `rival` is cut short, and is made again in full if it is later asked for without one.
        """
        structure = self.request.imposed_on(wanted)
        known = self._tried.get(structure)
        was_cut_short = known is not None and known.estimate.stop.status is Status.CALLBACK
        if structure not in self._tried or (was_cut_short and rival is None):
            self._tried[structure] = None
            try:
                problem = self.estimator.problem(structure, self._highest_noise)
                estimate = self.estimator.trial(problem, neighbour, self._useful_cost(problem, rival))
            except InputError:
                return None
            if all(integrator_dominates(estimate, o, i) for o, i in structure.integrators):
                self._tried[structure] = self._scored(estimate)
            self._work_left -= estimate.problem.y.size * (estimate.problem.parameter_count(0) + _WORK_PER_ROW)
            self._on_fit()
        return self._tried[structure]

    def fit_simple_models(self) -> None:
        for curved, table in (False, _SIMPLE_LINEAR), (True, _SIMPLE_CURVED):
            for nb, nf, earlier in table:
                structures = (self._standard(nb, nf, shift, curved=curved) for shift in (earlier, MAX_DELAY))
                best = _best(self.fit(structure._replace(steady=self._at_rest), None) for structure in structures)
                if best is not None:
                    self.simple += self._as_finalist(best)
        self.simple = list(dict.fromkeys(self.simple))
        if not self.ranked():  # then the smallest model of all either fits, or says why it cannot
            smallest = self._standard(1, 0, 0, curved=False)
            estimate = self.estimator.trial(self.estimator.problem(smallest), None)
            self._tried[smallest] = self._scored(estimate)

    def cannot_simulate(self, estimate: Estimate) -> bool:
        """Then the plant is none of these models, and more parameters would only refine the noise model's work."""
        best = min(self.simple, key=lambda simple: simple.simulation_mean_square, default=estimate)
        if not estimate.simulates_far_worse_than(best, HOPELESS):
            return False
        # Under a controller with a constant set point, the right model simulates far worse than a wrong one.
        outputs = range(estimate.plant.outputs)
        return not (any(self._least_delays) and any(lacks_excitation(estimate, o) for o in outputs))

    def _useful_cost(self, problem: Problem, rival: Scored | None) -> float:
        if rival is None:
            return np.inf
        return cost_to_score(problem, rival.score + _FAR_BEHIND, self._samples, like=rival.estimate)

    def _scored(self, estimate: Estimate) -> Scored:
        value = score(estimate, self._samples, self._quantisation)
        if self._at_rest and not estimate.structure.steady:
            value += _AGAINST_REST
        return Scored(value, estimate)

    def _standard(self, nb: int, nf: int, earlier: int, *, curved: bool) -> Structure:
        """With the same orders for every input, and the estimated delays."""
        bases = []
        for default, admissible in zip(self.estimator.default_bases, self.bases, strict=True):
            bases.append(default if curved and default in admissible else Polynomial(1))
        delays = (max(nk - earlier, least) for nk, least in zip(self._delays, self._least_delays, strict=True))
        return self.request.imposed_on(Structure(tuple(bases), tuple(Orders(nb, nf, nk) for nk in delays)))

    def _as_finalist(self, simple: Scored) -> list[Estimate]:
        """A simple model with its delay refined and its integrators named; or nothing, if a pole follows a drift."""
        one_coefficient = all(orders.nb == 1 for orders in simple.estimate.structure.orders)
        if one_coefficient:  # a longer numerator can move the delay by itself
            refined = simple
            for i, shift in product(self.inputs, (1, -1)):
                refined = self._repeat_change(refined, i, (0, 0, shift))
            if refined.estimate.mean_squares.sum() < _CLEARLY_LESS * simple.estimate.mean_squares.sum():
                simple = refined
                self.with_refined_delay.append(refined.estimate)
        # A pole that is slower than the record is an integrator, as far as the record shows.
        estimate = simple.estimate
        paths = np.ndindex(estimate.plant.outputs, len(self.inputs))
        slow = frozenset(
            (o, i) for o, i in paths if time_constant(estimate, o, i) > 1 or swings_for_ever(estimate, o, i)
        )
        integrating = self.fit(estimate.structure._replace(integrators=slow), estimate)
        if integrating is not None:
            return [integrating.estimate]
        return [estimate] if one_coefficient else []

    def _prospect(self, start: Scored, end: Scored) -> float:
        """The score that `start` might come to, if half of the parameters that it has over `end` proved needless."""
        surplus = start.estimate.problem.parameter_count(0) - end.estimate.problem.parameter_count(0)
        return start.score - max(surplus, 0) / 2 * np.log(self._samples)

    def _descend(self, current: Scored) -> Scored:
        previous = None
        while current is not previous:
            previous = current
            current = self._improve_disturbance(current)
            for i in self.inputs:
                for change in moves.order_changes(current.estimate.structure.orders[i]):
                    current = self._repeat_change(current, i, change)
                for basis in self.bases[i]:
                    current = self._better(current, current.estimate.structure.with_basis(i, basis))
            if self.cannot_simulate(current.estimate):
                break
        return current

    def _improve_disturbance(self, current: Scored) -> Scored:
        for structure in moves.disturbance_moves(current.estimate):
            better = self._better(current, structure)
            if better is not current:
                return self._improve_disturbance(better)
        return current

    def _repeat_change(self, current: Scored, i: int, change: tuple[int, int, int]) -> Scored:
        """Change input i's orders while that helps. A change of the delay alone doubles while it can."""
        structure = current.estimate.structure
        better = self._better(current, structure.with_orders(i, moves.changed_orders(structure.orders[i], change)))
        if better is current:
            return current
        if change[:2] == (0, 0):
            better = self._repeat_change(better, i, (0, 0, 2 * change[2]))
        return self._repeat_change(better, i, change)

    def _allows(self, i: int, orders: Orders) -> bool:
        nb_allowed = 1 <= orders.nb <= moves.MAX_NB or orders.nb == self.request.nb[i]
        nf_allowed = 0 <= orders.nf <= moves.MAX_NF or orders.nf == self.request.nf[i]
        nk_allowed = orders.nk >= self._least_delays[i] or orders.nk == self.request.nk[i]
        return nb_allowed and nf_allowed and nk_allowed

    def _better(self, current: Scored, wanted: Structure) -> Scored:
        """The fit of `wanted`, if the budget allows it and it beats `current`; otherwise `current`."""
        structure = self.request.imposed_on(wanted)
        if structure.noise > self._highest_noise or not all(map(self._allows, self.inputs, structure.orders)):
            return current
        if structure not in self._tried:
            if min(self._fits_left, self._work_left) <= 0:
                self.out_of_budget = True
                return current
            self._fits_left -= 1
        scored = self.fit(structure, current.estimate, rival=current)
        if scored is None or scored.score >= current.score:
            return current
        new, old = scored.estimate, current.estimate
        grows = new.problem.parameter_count(0) > old.problem.parameter_count(0)
        simulates_no_better = new.simulation_mean_square > old.simulation_mean_square / 2
        return current if grows and simulates_no_better and self.cannot_simulate(new) else scored


def _highest_noise_order(estimator: Estimator) -> int:
    measured = ~np.isnan(estimator.y.T)
    kept = [complete_rows(measured, [], order).sum(axis=1) / measured.sum(axis=1) for order in moves.NOISE_ORDERS]
    return max(order for order, share in zip(moves.NOISE_ORDERS, kept, strict=True) if share.min() >= _LEAST_ROWS_KEPT)
