"""Blocks around the recursion: the starts and moves of their search, and the fits that may not be chosen.

Each set of blocks is fitted at each low order, from the best fit with one block less. The best is then changed one
thing at a time. All are fitted for least simulation error, for a noise model would hide what a block explains.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain, combinations, groupby, product
from operator import attrgetter

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.threads import parallel_map
from ..blocks.curves import has_memory, is_slow_to_fit
from ..blocks.limits import LimitCurve
from ..blocks.output_curve import OutputCurve
from ..blocks.roles import ROLES
from ..blocks.smooth import Polynomial
from ..blocks.stable_filter import Equation
from ..composition.program import Place
from ..examination.findings import stretches
from ..fitting.estimate import Estimate
from ..fitting.fits import extended_trial
from ..fitting.starts import Guess, guess_from_fit
from ..fitting.structure import Structure
from ..fitting.units import bare_plant
from ..model.safety import runs_away, step_responses
from ..records import Records
from ..signals import cross_correlation
from . import moves
from .plant_search import PlantSearch
from .search import Scored, best

_ORDERS = (1, 2, 3, 4)
_ORDER_CHANGES = ((0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (1, 1, 0), (0, 1, 0), (0, -1, 0), (-1, -1, 0))
_USUAL_CURVE = Polynomial(3)
# If the Hammerstein model leaves more than this share of the variance, it says little of the inner output.
_EXPLAINS_LITTLE = 0.2
# The steps that test for running away are held for no more samples than this.
_LONGEST_STEP = 4000
# A straight ramp takes about three independent values in turn, and a rise and a fall about six.
_LEAST_SWEEPS = 8


def search_blocks(search: PlantSearch, plain: Estimate, is_safe: Callable[[Estimate], bool]) -> Scored[Estimate] | None:
    """The best fit with blocks that `is_safe`, if there is one. `plain` is the best without blocks."""
    search.request = replace(search.request, open_blocks=_testable_blocks(search, plain))
    starts = _Starts(search, plain)
    standards = list(dict.fromkeys(structure for order in _ORDERS for structure in starts.standards(order)))
    if search.request.fixes_plant and len(standards) == 1 and search.request.given_blocks:
        return starts.only(standards[0])

    @cache
    def is_admissible(estimate: Estimate) -> bool:
        if _rests_on_one_visit(estimate, search.request.open_blocks):
            return False
        return estimate.stop.converged and is_safe(estimate)

    found = None
    for order in _ORDERS:
        previous, fits = found, starts.fit_all(list(dict.fromkeys(starts.standards(order))))
        ranked = sorted(fits, key=attrgetter("score"))
        found = best([previous, next((scored for scored in ranked if is_admissible(scored.fit)), None)])
        if order == _ORDERS[-2] and found is not None and found is previous:
            break  # the highest order is tried only if the one before it took the lead
    if found is not None:
        return search.descend(found, [partial(_neighbours, search)], is_admissible)
    return (best(starts.fits.values()) or starts.only(standards[0])) if search.request.given_blocks else None


def safety_test(records: Records, plain: Estimate) -> Callable[[Estimate], bool]:
    """Whether no step within the inputs' ranges takes a fit far beyond where it takes `plain`, which has no blocks."""

    @cache
    def extremes() -> Array:
        y = step_responses(bare_plant(records, plain), min(plain.problem.longest_record, _LONGEST_STEP)).y
        return np.array([y.min(axis=(1, 2)), y.max(axis=(1, 2))])

    return lambda fit: not (fit.structure.roles() and runs_away(bare_plant(records, fit), records.y, extremes()))


class _Starts:
    """The standard structures, and the `fits` of them so far."""

    def __init__(self, search: PlantSearch, plain: Estimate) -> None:
        self._search, self._plain = search, plain
        self.fits: dict[Structure, Scored[Estimate]] = {}
        self._blind_guesses = cache(lambda name, orders: ROLES[name].blind_guesses(search.estimator.records, orders))

    def standards(self, order: int) -> Iterator[Structure]:
        """Each set of blocks at this order, with the Hammerstein model's delays or none."""
        plain, request = self._plain.structure, self._search.request
        # Without the blocks an input's curve may have gained nothing, and yet be needed with them.
        pairs = zip(plain.bases, self._search.bases, strict=True)
        bases = tuple(
            _USUAL_CURVE if basis == Polynomial(1) and _USUAL_CURVE in allowed else basis for basis, allowed in pairs
        )
        usual = [(name, role.usual) for name, role in ROLES.items() if role.usual is not None]
        sets = [blocks for count in range(len(usual) + 1) for blocks in combinations(usual, count)]
        # Or else more blocks and lags would stand in for what the usual form lacks, and no one change could undo that.
        sets += [((name, form),) for name, role in ROLES.items() for form in role.rich]
        # A simple model's delay may stand for a lag, and behind a curve that turns back it means nothing.
        delays = [
            requested.least_delay if path.is_absent else path.orders.nk
            for path, requested in zip(plain.paths(), request.paths, strict=True)
        ]
        early = [min(nk, 1) for nk in delays]
        starts = [(bases, blocks) for blocks in sets]
        # An input's curve may have stood in for such a block, as a dead zone does for friction.
        straight = tuple(basis if has_memory(basis) else Polynomial(1) for basis in bases)
        starts += [(straight, ((name, role.rich[0]),)) for name, role in ROLES.items() if role.usual is None]
        for (curves, blocks), nks in product(starts, (delays, early)):
            wanted = Structure.of(curves, [Equation(order, order, nk, plain.integrates()) for nk in nks])
            structure = request.imposed_on(wanted.with_roles(dict(blocks)).with_forms(plain.at(Place.LEVEL)))
            if structure.roles():
                yield structure

    def fit_all(self, structures: list[Structure]) -> list[Scored[Estimate]]:
        """Those with the fewest blocks first."""
        new = sorted(
            (structure for structure in structures if structure not in self.fits),
            key=lambda candidate: len(candidate.roles()),
        )
        for _, alike in groupby(new, key=lambda candidate: len(candidate.roles())):
            for fit in filter(None, parallel_map(self._fit_if_possible, list(alike))):
                self.fits[fit.structure] = self._search.adopt(fit)
        return [self.fits[structure] for structure in structures if structure in self.fits]

    def only(self, structure: Structure) -> Scored[Estimate]:
        """From the fits of each smaller set of its blocks. If it is too large for the data, that is an error."""
        smaller = _with_one_block_less(structure)
        for candidate in smaller:
            smaller += [less for less in _with_one_block_less(candidate) if less not in smaller]
        self.fit_all(smaller)
        self._search.forget()  # they were only starts
        return self._search.adopt(self._fit(structure))

    def _fit_if_possible(self, structure: Structure) -> Estimate | None:
        try:
            return self._fit(structure)
        except InputError:
            return None

    def _fit(self, structure: Structure) -> Estimate:
        estimator, plain = self._search.estimator, self._plain
        self._search.on_fit()
        parents = [self.fits[less].fit for less in _with_one_block_less(structure) if less in self.fits]
        guess = guess_from_fit(min(parents, key=lambda fit: fit.simulation_mean_square, default=plain))
        fits = [extended_trial(estimator, structure, [guess, Guess(estimator.records.y.T, guess.neighbour)])]
        if not parents and plain.simulation_mean_square > _EXPLAINS_LITTLE:
            orders = tuple(path.orders for path in structure.paths())
            blind = [Guess(x, plain) for name in structure.roles() for x in self._blind_guesses(name, orders)]
            fits += [extended_trial(estimator, structure, blind)] if blind else []
        return min(fits, key=lambda fit: fit.mean_squares.sum())


def _neighbours(search: PlantSearch, current: Estimate) -> Iterator[Structure]:
    """All moves as one. The blocks' forms come first each time, or higher orders would make up for a wrong one."""
    structure = current.structure
    found = [moves.of_role(name, current) for name in search.request.open_blocks]
    for i, allowed in enumerate(search.bases):
        bases = [basis for basis in (Polynomial(1), _USUAL_CURVE) if basis in allowed]
        found.append(moves.of_basis(i, [] if is_slow_to_fit(structure.bases[i]) else bases, current))
        found.append(moves.with_orders_changed(i, _ORDER_CHANGES, current))
    highest = max(_ORDERS[-1], structure.path(0).orders.nf)
    for wanted in chain.from_iterable(found):
        if search.request.imposed_on(wanted).roles() and all(0 < path.orders.nf <= highest for path in wanted.paths()):
            yield wanted


def _rests_on_one_visit(estimate: Estimate, open_blocks: tuple[str, ...]) -> bool:
    """Whether a selected limit was passed only once. It then bends one peak to fit, and cuts off every higher one."""
    for site, finished in estimate.finished.items():
        if (
            site.role in open_blocks
            and isinstance(finished.block, OutputCurve)
            and isinstance(finished.block.curve, LimitCurve)
        ):
            x = estimate.inner[estimate.problem.measured]
            lower, upper = finished.block.curve.parameters
            if any(len(stretches(np.flatnonzero(beyond))) == 1 for beyond in (x < lower, x > upper)):
                return True
    return False


def _testable_blocks(search: PlantSearch, plain: Estimate) -> tuple[str, ...]:
    """The open ones that these records can show.

    If an integrator hardly comes back to where it has been, as when a battery is drained, x is a clock. Any term in x
    can then follow whatever changed with time.
    """
    is_clock = plain.structure.integrates() and _count_moves(plain.problem.data.y[0]) < _LEAST_SWEEPS
    return tuple(name for name in search.request.open_blocks if not (is_clock and ROLES[name].follows_level))


def _count_moves(y: Array) -> float:
    """About how many independent values a signal takes in turn.

    Steps to random levels have an autocorrelation that falls to a half in half the length of a step.
    """
    centred = y - y.mean()
    autocovariance = cross_correlation(centred, centred, len(y))
    return len(y) / (2 * int(np.argmax(autocovariance < autocovariance[0] / 2)))


def _with_one_block_less(structure: Structure) -> list[Structure]:
    """Those that still have a block."""
    roles = structure.roles()
    return [structure.with_roles({**roles, name: None}) for name in roles if len(roles) > 1]
