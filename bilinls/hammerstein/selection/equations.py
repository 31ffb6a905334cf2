"""Hammerstein models whose paths are difference equations: the simple ones, and the starts and moves of their search.

The first descent is from the best of the smallest structures, and so adds only what the data ask for. It tries
the curves first, for a greedy search that lacks a curve, a cycle or a backlash imitates it with high orders, from which
no one move leads back. So the last two each get a descent of their own from the smallest structures too.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product

from ..._core.errors import InputError
from ..blocks.curves import EXTENDED_BASES, Basis, levels_needed
from ..blocks.forms import Form
from ..blocks.level import OutputForm
from ..blocks.memory import Backlash
from ..blocks.stable_filter import Equation
from ..composition.program import Place, Site
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import start_with_poles
from ..fitting.structure import Structure
from ..signals import fill_gaps
from . import moves
from .backfitting import descend_by_path
from .cycles import better_of, suggested_disturbances
from .delay import MAX_DELAY, find_delay, longest_delay
from .moves import Move
from .plant_search import PlantSearch
from .request import MAX_NB, MAX_NF, STRAIGHT, EquationRequest, Request
from .search import Scored, best
from .subspace import subspace_poles

# An order past this share of its limit may have stopped there for want of room.
_NEAR_LIMIT = 0.9
# Each start is nb, nf, and how much earlier than the estimated delay its numerator begins. Some have no delay, for a
# slow lag is easily mistaken for one.
_SMALL = ((1, 1, 0), (1, 2, 0), (1, 1, MAX_DELAY), (1, 2, MAX_DELAY))
_LARGE = ((2, 2, 0), (4, 3, 1), (8, 2, 3), (4, 0, 1), (30, 0, 3), (2, 2, MAX_DELAY))


def simple_equation(search: PlantSearch, nb: int, nf: int, *, curved: bool = False) -> Scored[Estimate] | None:
    """A model of these orders with its delays and its start selected, fitted for least simulation error."""
    standards = [_standard(search, nb, nf, earlier, curved=curved) for earlier in (0, MAX_DELAY)]
    start = best(search.fit(moves.at_rest_and_free(standards)))
    found = start and descend_by_path(search, start, lambda _: moves.of_orders(0, [(0, 0, 1), (0, 0, -1)]))
    if found is None:
        return None
    # A pole that is slower than the record is an integrator, as far as the record shows.
    structure = found.fit.structure
    paths = [path.with_integrator(found.fit.time_constant(0, i) > 1) for i, path in enumerate(structure.paths())]
    return best(search.fit([structure.with_paths(paths)], found.fit)) or found


def search_equations(search: PlantSearch, simple: Sequence[Scored[Estimate]]) -> Scored[Estimate]:
    """`simple` holds the fits of `simple_equation`."""
    search.allow_plain_curves(best(simple))
    small = _small_fit(search, {}) or best(simple) or search.require(_standard(search, 1, 0, 0))
    curved = descend_by_path(search, small, _curve_moves)
    found = _descend(search, curved)

    larger = [_standard(search, *orders, curved=True, noise=search.first_noise) for orders in _LARGE]
    search.fit(larger)
    for candidate in simple[:1]:  # a noise model can hide a curve, or lead its fit astray
        descend_by_path(search, candidate, _curve_moves)
    found = _from_start(search, best(search.ranked()), found, to_beat=found)
    found = _with_all_modes(search, curved, found)
    found = _with_bases(search, [Backlash()], curved, found)
    fits = [found.fit, *(candidate.fit for candidate in simple[:1])]
    for disturbances in suggested_disturbances(search.estimator, search.request, fits):
        # A second pole can stand in for the harmonics that a plain cycle lacks, so one start has only a first.
        first_order = _standard(search, 1, 1, 0, noise=search.first_noise, disturbances=disturbances)
        smallest = [_small_fit(search, disturbances), best(search.fit(moves.at_rest_and_free([first_order])))]
        refined = best([search.descend(candidate, [moves.disturbance]) for candidate in smallest if candidate])
        start = best([refined, *search.fit([found.fit.structure.with_forms(disturbances)], found.fit)])
        found = better_of(found, _from_start(search, start, found, to_beat=small))
    return found


def search_memory(search: PlantSearch, equation: Estimate) -> Estimate | None:
    """A better fit than that, with one of the curves that only `extend=True` tries; or None."""
    incumbent = search.scored(equation)
    small = _small_fit(search, equation.structure.at(Place.LEVEL))
    found = _with_bases(search, EXTENDED_BASES, small or incumbent, incumbent).fit
    new_bases = set(found.structure.bases) - set(equation.structure.bases)
    return found if new_bases & set(EXTENDED_BASES) else None


def limit_notes(estimator: Estimator, request: Request, chosen: Estimate) -> list[str]:
    """For each selected order that has ended near the limit of the search, where the caller can ask for more."""
    records = estimator.records
    limits = {"nb": MAX_NB, "nk": longest_delay(records)}
    return [
        f"{order} for {name} is {value}, and the limit of the search is {limits[order]}: pass {order} to try more"
        for name, asked, path in zip(records.input_names, request.paths, chosen.structure.paths(), strict=True)
        if isinstance(asked, EquationRequest) and isinstance(path, Equation)
        for order, value in path.orders._asdict().items()
        if order in limits and getattr(asked, order) is None and value > _NEAR_LIMIT * limits[order]
    ]


def _descend(search: PlantSearch, start: Scored[Estimate]) -> Scored[Estimate]:
    of_whole: list[Move] = [moves.disturbance, moves.start_at_a_step]
    integrators = [partial(moves.extra_integrator, i) for i in search.inputs]
    if len(search.inputs) == 1:
        return search.descend(start, [*of_whole, *_path_moves(search), *integrators])

    def of_path(alone: PlantSearch) -> list[Move]:
        return [partial(_at_another_delay, alone), *_path_moves(alone), moves.start_at_a_step]

    of_whole += [partial(moves.without_path, i) for i in search.inputs]
    found = descend_by_path(search, start, of_path, of_whole)
    integrating = search.descend(found, integrators)
    return found if integrating is found else descend_by_path(search, integrating, of_path, of_whole)


def _path_moves(alone: PlantSearch) -> list[Move]:
    return [partial(moves.shortcuts, 0), *moves.of_orders(0, moves.ORDER_CHANGES), *_curve_moves(alone)]


def _with_all_modes(search: PlantSearch, small: Scored[Estimate], found: Scored[Estimate]) -> Scored[Estimate]:
    """From the poles that a subspace method finds, if those are more than any other start has."""
    structure = found.fit.structure
    poles = subspace_poles(search.estimator.records, list(found.fit.inner_signals.T), MAX_NF).tolist()
    if len(poles) <= max(nf for _, nf, _ in _LARGE):
        return found
    paths = [Equation(len(poles) + 1, len(poles), asked.least_delay) for asked in search.request.paths]
    wanted = structure.with_paths(paths).with_output(noise=0, trend=False)
    try:
        values = start_with_poles(search.problem(wanted), dict.fromkeys(search.inputs, poles))
        start = search.fit_from_values(wanted, found.fit, values)
    except InputError:  # the records are too short
        return found
    is_smaller = len(poles) < max(path.orders.nf for path in structure.paths())
    return _from_start(search, start, found, to_beat=small if is_smaller else found)


def _at_another_delay(alone: PlantSearch, current: Estimate) -> Iterator[Structure]:
    """A small path at the delay that its partial residual shows. The other paths may have hidden that at first."""
    (path,), (asked,) = current.structure.paths(), alone.request.paths
    if asked.first_delay is None:
        nk = find_delay(alone.estimator, fill_gaps(alone.estimator.standardised[0]), 0, asked.least_delay)
        if abs(nk - path.orders.nk) > path.orders.nb:
            yield from (current.structure.with_path(0, Equation(1, nf, nk)) for nf in (1, 2))


def _curve_moves(alone: PlantSearch) -> list[Move]:
    return moves.of_curve(alone.bases[0])


def _from_start(
    search: PlantSearch, start: Scored[Estimate] | None, found: Scored[Estimate], to_beat: Scored[Estimate]
) -> Scored[Estimate]:
    """The better of `found` and of where a descent from `start` ends. There is none unless that beats `to_beat`."""
    if start is None or best([to_beat, start]) is to_beat:
        return found
    return best([found, _descend(search, start)]) or found


def _small_fit(search: PlantSearch, disturbances: Mapping[Site, Form]) -> Scored[Estimate] | None:
    standards = [_standard(search, *orders, noise=search.first_noise, disturbances=disturbances) for orders in _SMALL]
    return best(search.fit(moves.with_each_start(standards)))


def _with_bases(
    search: PlantSearch, bases: Sequence[Basis], small: Scored[Estimate], found: Scored[Estimate]
) -> Scored[Estimate]:
    """The best of `found`, and of the descents from `small` with each of these bases at each open input."""
    for i, basis in product(search.inputs, bases):
        if search.bases[i] and levels_needed(basis) <= search.estimator.tested_levels[i]:
            start = best(search.fit([small.fit.structure.with_basis(i, basis)], small.fit))
            found = _from_start(search, start, found, to_beat=small)
    return found


def _standard(
    search: PlantSearch,
    nb: int,
    nf: int,
    earlier: int,
    *,
    curved: bool = False,
    noise: int = 0,
    disturbances: Mapping[Site, Form] | None = None,
) -> Structure:
    """With the same orders for every input, and the estimated delays."""
    disturbances = disturbances or search.request.given_disturbances
    bases = search.estimator.default_bases if curved else [STRAIGHT] * len(search.inputs)
    pairs = zip(search.survey(disturbances).delays, search.request.paths, strict=True)
    paths = [Equation(nb, nf, max(nk - earlier, asked.least_delay)) for nk, asked in pairs]
    return Structure.of(bases, paths, OutputForm(noise)).with_forms(disturbances)
