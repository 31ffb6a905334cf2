"""Fits of a given structure: rough ones for a search to compare, and the final one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain, product

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.threads import parallel_map
from ...optimize.loop import Controls
from ...optimize.restarts import Rough, best_of
from ...separable.methods.descent import Ending
from ..blocks.recursion import StableRecursion
from ..blocks.roles import ROLES
from ..blocks.stable_filter import StableFilter
from ..composition.block import Block
from ..composition.program import Place, Site, path_site
from .adapter import solve
from .estimate import Estimate
from .estimator import Estimator
from .fir import solve_fir
from .long_fir import LongFir, fit_long_fir
from .problem import EXACT, Problem
from .starts import Guess, as_long_fir, extended_start, guess_from_fit, hammerstein_starts
from .structure import Structure
from .units import bare_plant

# Iterations that are enough to compare structures from a warm start, and to tell starts apart. Extended models move
# further from their starts.
TRIAL_ITERATIONS = 15
START_ITERATIONS = 30
_EXTENDED_ITERATIONS = 40
# Starts are run so many at a time, up to so many in all, until the best two agree in cost to this share.
_BATCH = 4
_MOST_STARTS = 7
_AGREEMENT = 1e-3
# A search fits a path that it scans anew from so many starts.
_SCANNED_STARTS = 3
# Mean squares within this ratio are as good as each other.
_AS_GOOD = 1.01
# The compiled descent hands over at so many standard errors from the minimum, which is where an extended fit ends.
_CLOSE = 0.01
# If that descent only crept, the general solver gets no more iterations than this.
_LAST_ITERATIONS = 30
# A curve turns back if it rises under this share of the samples and falls under as many. A record's first values are
# then tried between these quantiles of x.
_TURNED_SHARE = 0.05
_STATE_QUANTILES = (0.15, 0.85)
# More samples times values than this are not held for several starts at once.
_MOST_AT_ONCE = 2e6


def rough_accuracy(structure: Structure) -> float:
    """In standard errors, as white noise would give them. What blocks are fitted to is far from white."""
    return 1.0 if structure.is_extended else 0.2


def best_fit(starts: Sequence[tuple[Problem, Array]], max_iter: int, useful_cost: float = np.inf) -> Estimate:
    """The lowest rough fit from these starts. Those past the first batch are run only while no two fits agree."""
    problem, values = starts[0]

    def run(start: tuple[Problem, Array]) -> Rough[Estimate]:
        end = start[0].descend(start[1], max_iter, rough_accuracy(problem.structure), useful_cost)
        fit = Estimate.of(start[0], end)
        return Rough(fit, fit.cost)

    def enough(best: Rough[Estimate], costs: list[float]) -> bool:
        if len(costs) != _BATCH:
            return False
        return sorted(costs)[1] <= best.cost * (1 + _AGREEMENT) or best.result.mean_squares.max() <= EXACT

    are_small = problem.data.y.size * len(values) < _MOST_AT_ONCE
    batches = filter(None, (starts[:_BATCH], starts[_BATCH:_MOST_STARTS]))
    runs = chain.from_iterable(parallel_map(run, batch) if are_small else map(run, batch) for batch in batches)
    best, _ = best_of(runs, enough)
    if not np.isfinite(best.cost):
        raise InputError(f"{problem.structure} has no finite value on these data")
    return best.result


def lazy_long_fir(estimator: Estimator, structure: Structure) -> Callable[[], LongFir]:
    """The long FIR model for a structure's own bases and delays, which is fitted when it is first asked for."""
    outputs = structure.outputs
    delays = [min(structure.path(i, o).orders.nk for o in outputs) for i in structure.inputs]
    longest_lag = max(map(structure.longest_lag, outputs))
    return cache(
        partial(fit_long_fir, estimator, structure.bases, delays, longest_lag, None, structure.at(Place.LEVEL))
    )


def trial(problem: Problem, neighbour: Estimate | None, long_fir: Callable[[], LongFir]) -> Estimate:
    """A Hammerstein fit from one start."""
    (start,) = hammerstein_starts(problem, neighbour, long_fir)
    return best_fit([(problem, start)], TRIAL_ITERATIONS)


def neighbouring_fit(
    estimator: Estimator,
    structure: Structure,
    neighbour: Estimate | None,
    long_fir: Callable[[], LongFir],
    gap_margin: int,
    useful_cost: Callable[[Problem], float] = lambda _: np.inf,
    rescanned: Sequence[int] = (),
) -> Estimate:
    """A rough fit to one output, for a search. It is given up once it has no prospect of a `useful_cost`.

    The paths from the `rescanned` inputs get all their starts, and not just that of the neighbour.
    """
    if structure.roles() and neighbour is not None:
        starts = _extended_starts(estimator, structure, [guess_from_fit(neighbour)], gap_margin)
        return best_fit(starts, _EXTENDED_ITERATIONS, useful_cost(starts[0][0]))

    problem = estimator.problem(structure, gap_margin=gap_margin)
    source = cache(partial(as_long_fir, neighbour)) if neighbour and rescanned else long_fir
    values = hammerstein_starts(problem, neighbour, source, thorough=rescanned)[:_SCANNED_STARTS]
    if any(path.has_bounded_gain for path in structure.paths()):
        # A gain with bounds is a poor guide from a start, and none on a bound of 0. So the free fit starts it too.
        unbounded = structure.with_paths([path.with_free_gain() for path in structure.paths()])
        free = neighbouring_fit(estimator, unbounded, neighbour, long_fir, gap_margin, rescanned=rescanned)
        values += hammerstein_starts(problem, free, long_fir)
    max_iter = START_ITERATIONS if structure.is_extended else TRIAL_ITERATIONS
    return best_fit([(problem, start) for start in values], max_iter, useful_cost(problem))


def start_with_poles(problem: Problem, poles: Mapping[int, list[complex]]) -> dict[Site, Array]:
    """Values for the difference equations from some inputs to one output, with these poles or the first few."""
    values = {}
    for i, roots in poles.items():
        block = problem.layout.blocks[path_site(0, i)]
        assert isinstance(block, StableFilter), "no other block stands there"
        values[path_site(0, i)] = block.with_roots(roots)
    return values


def fit_from_values(
    estimator: Estimator, problem: Problem, neighbour: Estimate | None, values: Mapping[Site, Array]
) -> Estimate:
    """A rough fit in which some blocks start at these values. The others start as `hammerstein_starts` has them."""
    (start,) = hammerstein_starts(problem, neighbour, lazy_long_fir(estimator, problem.structure), given=values)
    return best_fit([(problem, start)], START_ITERATIONS)


def extended_trial(estimator: Estimator, structure: Structure, guesses: Sequence[Guess]) -> Estimate:
    return best_fit(_extended_starts(estimator, structure, guesses), _EXTENDED_ITERATIONS)


def _extended_starts(
    estimator: Estimator, structure: Structure, guesses: Sequence[Guess], gap_margin: int = 0
) -> list[tuple[Problem, Array]]:
    """From these guesses, and from those that the structure's blocks make of them."""
    suggested = [
        Guess(x, guess.neighbour)
        for guess, (name, choice) in product(guesses, structure.roles().items())
        for x in ROLES[name].guesses(choice, guess.x)
    ]
    starts = []
    for guess in [*guesses, *suggested]:
        problem = estimator.problem(structure, guess.x, gap_margin)
        starts.append((problem, extended_start(problem, guess)))
    return starts


def moved_to(estimator: Estimator, estimate: Estimate, structure: Structure | None = None) -> Estimate:
    """A rough fit to other records of the same plant, in its own structure or one with the same blocks."""
    structure = structure or estimate.structure
    if not structure.roles():
        return trial(estimator.problem(structure), estimate, lazy_long_fir(estimator, structure))
    return extended_trial(estimator, structure, [Guess(inner_outputs(estimator, estimate), estimate, is_from_fit=True)])


def inner_outputs(estimator: Estimator, estimate: Estimate) -> Array:
    """Those of an extended fit, on the estimator's records."""
    if estimate.problem.data.inputs is estimator.data.inputs:
        return guess_from_fit(estimate).x
    return bare_plant(estimator.records, estimate).program.run(estimator.data.inputs, estimator.data.edges).inner


def hammerstein_fit(
    estimator: Estimator, structure: Structure, controls: Controls, neighbour: Estimate | None, *, thorough: bool
) -> Estimate:
    """The fit to full accuracy: from several starts if `thorough`, and otherwise from `neighbour` alone."""
    problem = estimator.problem(structure)
    bilinear = solve_fir(problem, controls)
    if bilinear is not None:
        return bilinear
    max_iter = min(controls.max_iter, START_ITERATIONS)
    long_fir, inputs = lazy_long_fir(estimator, structure), structure.inputs
    if thorough and estimator.shortened is not estimator:
        with suppress(InputError):  # the stretches may be too short for these orders
            short = estimator.shortened.problem(structure.with_output(steady=False).without(Place.EARLIER))
            starts = hammerstein_starts(
                short, neighbour, lazy_long_fir(estimator.shortened, structure), thorough=inputs
            )
            neighbour = best_fit([(short, start) for start in starts], max_iter)
            thorough = False
    starts = hammerstein_starts(problem, neighbour, long_fir, thorough=inputs if thorough else ())
    return finished_fit(_lowest_nearby(best_fit([(problem, start) for start in starts], max_iter)), controls)


def nearby_minima(estimate: Estimate, site: Site) -> list[Estimate]:
    """Rough fits from that block's `nearby_starts`. Some may come back to this one."""
    problem = estimate.problem
    slot = problem.layout.slots[site]

    def from_start(block_values: Array) -> Estimate:
        start = estimate.values.copy()
        start[slot] = block_values
        return Estimate.of(problem, problem.descend(start, TRIAL_ITERATIONS, rough_accuracy(problem.structure)))

    starts = problem.layout.blocks[site].nearby_starts(estimate.values[slot])
    return parallel_map(from_start, starts) if starts else []


def _lowest_nearby(estimate: Estimate) -> Estimate:
    least_gain = rough_accuracy(estimate.structure) ** 2 / sum(estimate.problem.row_counts)
    for site in estimate.problem.layout.blocks:
        for _ in range(_MOST_STARTS):
            lowest = min(nearby_minima(estimate, site), key=lambda fit: fit.cost, default=estimate)
            if not lowest.cost < (1 - least_gain) * estimate.cost:
                break
            estimate = lowest
    return estimate


def extended_fit(estimator: Estimator, rough: Estimate, controls: Controls) -> Estimate:
    """The fit to one output, to a hundredth of a standard error.

    Behind a block at the output, x moves from the range on which the blocks were placed. So they are placed again on
    the x that it has come to, and that fit is kept unless it is worse.
    """
    controls = suited_controls(rough.problem, controls)
    fit = _closer(_with_best_states(rough), controls)
    if fit.structure.hides_inner_output():
        with suppress(InputError):
            again = _closer(moved_to(estimator, fit), controls)
            is_as_good = again.mean_squares.sum() <= _AS_GOOD * max(fit.mean_squares.sum(), EXACT)
            fit = again if is_as_good and (again.stop.converged or not fit.stop.converged) else fit
    return finished_fit(fit, controls)


def suited_controls(problem: Problem, controls: Controls) -> Controls:
    """An extended fit is so ill-conditioned that no tolerance much under the noise would end it. Others keep theirs."""
    if not problem.structure.is_extended:
        return controls
    return Controls(_CLOSE / sum(problem.row_counts) ** 0.5, controls.max_iter)


def _closer(rough: Estimate, controls: Controls) -> Estimate:
    return Estimate.of(rough.problem, rough.problem.descend(rough.values, controls.max_iter, _CLOSE))


def finished_fit(rough: Estimate, controls: Controls) -> Estimate:
    """By the general solver."""
    if not rough.structure.is_extended:
        rough = _closer(rough, replace(controls, max_iter=min(controls.max_iter, START_ITERATIONS)))
    elif rough.ending is Ending.MAX_ITER:
        controls = replace(controls, max_iter=min(controls.max_iter, _LAST_ITERATIONS))
    return solve(rough, controls)


def _with_best_states(estimate: Estimate) -> Estimate:
    """Behind a curve that turns back, a record can start on the wrong side. So it is tried at several levels."""
    problem = estimate.problem
    for site, finished in estimate.finished.items():
        x = np.sort(estimate.inner[site.output, problem.measured[site.output]])
        if site.place is not Place.OUTPUT or not isinstance(finished.block, Block):
            continue
        changes = np.diff(finished.block.at_rest(x).values)
        recursion_site = Site(site.output, Place.RECURSION)
        recursion = problem.layout.blocks[recursion_site]
        if min(np.mean(changes > 0), np.mean(changes < 0)) < _TURNED_SHARE or not isinstance(
            recursion, StableRecursion
        ):
            continue
        for slot in recursion.record_slots():
            starts = []
            for first, last in product(np.quantile(x, _STATE_QUANTILES), repeat=2):
                start = estimate.values.copy()
                start[problem.layout.slots[recursion_site]][slot] = np.linspace(first, last, slot.stop - slot.start)
                starts.append((problem, start))
            with suppress(InputError):
                estimate = min(estimate, best_fit(starts, _EXTENDED_ITERATIONS), key=lambda fit: fit.cost)
    return estimate
