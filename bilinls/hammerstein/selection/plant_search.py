"""The search among the structures of one output, by their BIC.

Each family of structures has a module that gives this search its starts and its moves: `equations`, `process`,
`blocks` and `input_filter`.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.errors import InputError
from ...optimize.stopping import Status
from ..blocks.curves import Basis
from ..blocks.forms import Form
from ..blocks.smooth import Polynomial
from ..composition.program import Place, Site
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import TRIAL_ITERATIONS, best_fit, fit_from_values, neighbouring_fit
from ..fitting.gains import first_step_matters, has_slow_swing, integrator_dominates, may_settle, trend_dominates
from ..fitting.kernels import count_rows
from ..fitting.long_fir import LongFir
from ..fitting.problem import Problem
from ..fitting.structure import Structure
from .criterion import Reference, bic, cost_for_bic
from .delay import Survey, survey
from .moves import NOISE_ORDERS, Move, candidate_bases
from .request import Request
from .search import Budget, Scored, Search

# The descents start with this noise model, which can follow both a wander and a ripple.
_FIRST_NOISE = 2
# Fits that a descent may make for each input. One counts as more with many records, and where its rows
# times its parameters, with a few more for what each row costs anyway, exceed this much work.
_BUDGET = 150
_WORK_OF_A_FIT = 2.7e5
_WORK_PER_ROW = 10
# So many entries of the Gram matrix take as long as one parameter's tangent does.
_PRODUCTS_PER_TANGENT = 25
# A structure whose BIC is this much worse has no say even in the error of the gain, so its fit need not be finished.
_FAR_BEHIND = 30.0
# A noise model loses the rows after each missing sample. No order is tried that would keep less than this share.
_LEAST_ROWS_KEPT = 0.6
# A curve through so few levels that nothing is left to test it must cut the mean square error to this share.
_FEW_LEVELS = 4
_PLAINLY = 1 / 4


class PlantSearch:
    """`on_fit` is called before each fit, and may raise to end the search.

    Attributes
    ----------
    unfinished
        The fits at which a descent ran out of its budget.
    rescans : bool
        Whether a path whose new form opens other minima gets all its starts, which is slow.
    """

    def __init__(self, estimator: Estimator, request: Request, on_fit: Callable[[], object]) -> None:
        self.estimator = estimator
        self.request = request
        self.on_fit = on_fit
        self.inputs = range(len(request.bases))
        self.rescans = False
        self.unfinished: set[Estimate] = set()
        self._highest_noise = max(_highest_noise_order(estimator), request.least_noise)
        if request.noise is not None:
            self._highest_noise = request.noise
        self.first_noise = min(_FIRST_NOISE, self._highest_noise)

        self._search: Search[Structure, Estimate] = Search(self._attempt, attrgetter("identity"))
        self._reference = Reference.of(estimator, has_noise_models=self._highest_noise > 0)
        self._surveys: dict[Hashable, Survey] = {}

    @cached_property
    def bases(self) -> list[list[Basis]]:
        """For each input, the curves that the search may choose."""
        return [[] if given else candidate_bases(self.estimator, i) for i, given in enumerate(self.request.bases)]

    def with_request(self, request: Request) -> "PlantSearch":
        """A new search of the same records, whose scores compare with this one's."""
        search = PlantSearch(self.estimator, request, self.on_fit)
        search._highest_noise = self._highest_noise
        return search

    def for_input(self, i: int, y: Array, request: Request) -> "PlantSearch":
        """A search of input i alone, with the same candidates for its curve."""
        search = PlantSearch(self.estimator.for_input(i, y), request, self.on_fit)
        search.bases, search.rescans = [self.bases[i]], self.rescans
        return search

    def ranked(self) -> list[Scored[Estimate]]:
        return self._search.ranked()

    def allow_plain_curves(self, simple: Scored[Estimate] | None) -> None:
        """A short staircase leaves no step over to test a curve through all its levels, but may show one plainly."""
        for i, levels in enumerate(self.estimator.levels):
            if simple and self.bases[i] and self.estimator.tested_levels[i] < levels <= _FEW_LEVELS:
                basis = Polynomial(levels - 1)
                (curved,) = self.fit([simple.fit.structure.with_basis(i, basis)], simple.fit)
                if curved and curved.fit.cost < _PLAINLY * simple.fit.cost:
                    self.bases[i].append(basis)

    def survey(self, disturbances: Mapping[Site, Form]) -> Survey:
        """The first estimates of the delays and the curves, beside the plainest forms of these disturbances."""
        plainest = {site: next(form.variants()) for site, form in disturbances.items()}
        key = tuple(plainest.items())
        if key not in self._surveys:
            self._surveys[key] = survey(self.estimator, self.request, plainest)
        return self._surveys[key]

    def fit(self, wanted: Sequence[Structure], neighbour: Estimate | None = None) -> list[Scored[Estimate] | None]:
        """Each with the request imposed on it; or None for one that is too large for the data."""
        return self._search.visit([self.request.imposed_on(structure) for structure in wanted], neighbour)

    def require(self, wanted: Structure, neighbour: Estimate | None = None) -> Scored[Estimate]:
        """As `fit`, but with an error that says why there can be no fit."""
        return self.adopt(self._fit(self.request.imposed_on(wanted), neighbour, None))

    def problem(self, wanted: Structure) -> Problem:
        return self.estimator.problem(self.request.imposed_on(wanted), gap_margin=self._highest_noise)

    def fit_from_values(
        self, wanted: Structure, neighbour: Estimate | None, values: Mapping[Site, Array]
    ) -> Scored[Estimate] | None:
        """As `require`, with some blocks started at these values. None if the search may not choose the result."""
        self.on_fit()
        problem = self.problem(wanted)
        given = {site: value for site, value in values.items() if site in problem.layout.slots}
        estimate = fit_from_values(self.estimator, problem, neighbour, given)
        return self.adopt(estimate) if self._admits(estimate) else None

    def adopt(self, estimate: Estimate) -> Scored[Estimate]:
        """Score and record a fit to these records that was made from starts of its own."""
        scored = self.scored(estimate)
        known = self._search.tried.get(estimate.structure.identity)
        if known is None or scored.score < known.score:
            self._search.tried[estimate.structure.identity] = scored
        return scored

    def adopt_with_gap_margin(self, estimate: Estimate) -> Scored[Estimate] | None:
        """As `adopt`, for a fit from a search with no noise model, which kept the rows after each gap."""
        problem = replace(estimate.problem, gap_margin=self._highest_noise)
        return self.adopt(best_fit([(problem, estimate.values)], TRIAL_ITERATIONS)) if problem.has_enough_rows else None

    def forget(self) -> None:
        """Let every structure be fitted again, from a better start."""
        self._search.tried.clear()

    def descend(
        self,
        start: Scored[Estimate],
        moves: Sequence[Move],
        is_admissible: Callable[[Estimate], bool] = lambda _: True,
        budgets: int = 1,
    ) -> Scored[Estimate]:
        allowed = [partial(self._allowed, move) for move in moves]
        budget = Budget(budgets * _BUDGET * len(self.inputs), _price)
        end = self._search.descend(start, allowed, budget, is_admissible)
        if budget.ran_out:
            self.unfinished.add(end.fit)
        return end

    def _allowed(self, move: Move, current: Estimate) -> Iterator[Structure]:
        for structure in map(self.request.imposed_on, move(current)):
            if structure.output().noise <= self._highest_noise and self.request.allows(structure):
                yield structure

    def _attempt(
        self, structure: Structure, neighbour: Estimate | None, incumbent: Scored[Estimate] | None
    ) -> Scored[Estimate] | None:
        try:
            estimate = self._fit(structure, neighbour, incumbent)
        except InputError:
            return None
        return self.scored(estimate) if self._admits(estimate) else None

    def _admits(self, estimate: Estimate) -> bool:
        """Any wander has a slope, and resembles the running sum of any input."""
        structure = estimate.structure
        if structure.output().trend and self.request.trend is None and not trend_dominates(estimate):
            return False
        if self._has_needless_step(estimate):
            return False
        for i, (asked, path) in enumerate(zip(self.request.paths, structure.paths(), strict=True)):
            has_selected_integrator = path.integrates and asked.integrates is None and not path.is_absent
            if (has_selected_integrator and not self._shows_integrator(estimate, i)) or not asked.admits(estimate, i):
                return False
            if not asked.is_fixed and has_slow_swing(estimate, i):
                return False
        return True

    def _has_needless_step(self, estimate: Estimate) -> bool:
        is_selected = bool(estimate.structure.at(Place.EARLIER)) and self.request.initial is None
        return is_selected and not any(first_step_matters(estimate, i) for i in self.inputs)

    def _shows_integrator(self, estimate: Estimate, i: int) -> bool:
        """Unless every path integrates, the data must also rule out a slow lag in its place."""
        structure = estimate.structure
        if not integrator_dominates(estimate, 0, i):
            return False
        if all(path.integrates for path in structure.paths()):
            return True
        with suppress(InputError):
            return not may_settle(
                self._fit(structure.with_path(i, structure.path(i).with_lag_for_integrator()), estimate, None), i
            )
        return False

    def _fit(self, structure: Structure, neighbour: Estimate | None, incumbent: Scored[Estimate] | None) -> Estimate:
        self.on_fit()

        def useful_cost(problem: Problem) -> float:
            if incumbent is None:
                return np.inf
            far_behind = incumbent.score + _FAR_BEHIND * self._reference.inflation(incumbent.fit)
            return cost_for_bic(problem, far_behind, self._reference.samples)

        def long_fir() -> LongFir:
            return self.survey(structure.at(Place.LEVEL)).long_fir

        pairs = zip(structure.paths(), neighbour.structure.paths() if neighbour and self.rescans else (), strict=False)
        rescanned = [i for i, (new, old) in enumerate(pairs) if new.opens_other_minima(old)]
        return neighbouring_fit(
            self.estimator, structure, neighbour, long_fir, self._highest_noise, useful_cost, rescanned
        )

    def scored(self, estimate: Estimate) -> Scored[Estimate]:
        value = bic(estimate, self._reference)
        return Scored(value, estimate, cut_short=estimate.stop.status is Status.CALLBACK)


def _price(estimate: Estimate) -> float:
    problem = estimate.problem
    dearness = max(problem.records / 8, 1)
    parameters = problem.parameter_count(0)
    work = problem.data.y.size * (_WORK_PER_ROW + parameters + parameters**2 / _PRODUCTS_PER_TANGENT)
    return max(dearness**0.5, work / _WORK_OF_A_FIT)


def _highest_noise_order(estimator: Estimator) -> int:
    known = estimator.data.known
    if known.all():
        return max(NOISE_ORDERS)
    none = np.zeros(1, np.int64)
    kept = [count_rows(known, estimator.data.edges, none, none, order)[2][0] / known.sum() for order in NOISE_ORDERS]
    return max(order for order, share in zip(NOISE_ORDERS, kept, strict=True) if share >= _LEAST_ROWS_KEPT)
