"""What the default model is given besides: curves with memory, filters ahead of them, and blocks around its recursion.

Filters that the caller gave come first, and any blocks are added to those. A filter that is left open competes with the
blocks, for either can stand in for much of the other. The BIC flatters a large filter, so the best blocks are kept for
the check on held-out rows even if they lose. The disturbance is selected last.
"""

from collections.abc import Callable
from dataclasses import replace

from ..._core.errors import InputError
from ..blocks.stable_filter import Equation
from ..fitting.estimate import Estimate
from . import moves
from .blocks import safety_test, search_blocks
from .equations import search_memory
from .input_filter import likeliest_input, search_input_filter
from .plant_search import PlantSearch
from .proposal import Model, Proposal
from .request import Request
from .search import Scored, best


def extended(plain: Proposal, start: Model, request: Request) -> Proposal | None:
    """From that model of `plain`. None if nothing that is left open improves on it."""
    hammerstein = plain.models.get(start, plain.equation)
    hammerstein = hammerstein if _has_equations(hammerstein) else plain.equation
    remembering = (
        search_memory(plain.search, plain.equation) if request.extend and _has_equations(hammerstein) else None
    )
    if remembering and remembering.structure.integrates() < hammerstein.structure.integrates():
        remembering = None  # it has learnt the course of this record in the integrator's place
    if remembering and remembering.simulation_mean_square < hammerstein.simulation_mean_square:
        hammerstein = remembering
    estimator, on_fit = plain.search.estimator, plain.search.on_fit
    request = request.with_disturbances_of(hammerstein.structure)
    for_simulation = replace(request, noise=request.noise or 0)
    filters = PlantSearch(estimator, replace(for_simulation, given_blocks={}, open_blocks=()), on_fit)
    blocks = PlantSearch(estimator, for_simulation, on_fit)

    base = best(filters.fit([hammerstein.structure], hammerstein)) or filters.adopt(hammerstein)
    base = _with_given_filters(filters, base)
    is_safe = safety_test(estimator.records, base.fit)
    with_blocks = search_blocks(blocks, base.fit, is_safe) if request.given_blocks or request.open_blocks else None
    chosen = with_blocks
    if not request.given_blocks:
        with_blocks = best([base, with_blocks]) or base
        chosen = _with_open_filters(filters, base, with_blocks)
    if chosen is None or not chosen.fit.structure.is_extended:
        if remembering is None:
            return None
        return Proposal({Model.PROPOSAL: remembering}, plain.search.ranked(), remembering, plain.search)

    disturbed = _with_disturbance(plain.search.with_request(request), chosen.fit, is_safe)
    models = {Model.PROPOSAL: disturbed, Model.WITHOUT_DISTURBANCE: chosen.fit}
    if with_blocks is not None and with_blocks.fit.structure.is_extended:
        models[Model.WITHOUT_FILTER] = with_blocks.fit
    ranked = sorted([*blocks.ranked(), *filters.ranked()], key=lambda candidate: candidate.score)
    ranked = [scored for scored in ranked if scored.fit.structure.is_extended or not request.requires_blocks]
    return Proposal(models, ranked, plain.equation, blocks, is_safe)


def _has_equations(estimate: Estimate) -> bool:
    return all(isinstance(path, Equation) for path in estimate.structure.paths())


def _with_given_filters(search: PlantSearch, found: Scored[Estimate]) -> Scored[Estimate]:
    for i in (i for i, order in enumerate(search.request.input_filters) if order):
        filtered = search_input_filter(search, found.fit, i)
        if filtered is None:
            name = search.estimator.records.input_names[i]
            raise InputError(f"no filter that settles within a tenth of the record fits ahead of the curve of {name}")
        found = filtered
    return found


def _with_open_filters(search: PlantSearch, base: Scored[Estimate], incumbent: Scored[Estimate]) -> Scored[Estimate]:
    """`base` with a filter at one input after another, while that beats the incumbent."""
    untried = [i for i, order in enumerate(search.request.input_filters) if order is None]
    untried = [i for i in untried if not base.fit.structure.path(i).is_absent]
    while untried:
        i = likeliest_input(search.estimator.records, base.fit, untried)
        untried.remove(i)
        found = search_input_filter(search, base.fit, i, incumbent.fit.simulation_mean_square)
        if found is None or best([incumbent, found]) is incumbent:
            break
        incumbent = base = found
    return incumbent


def _with_disturbance(search: PlantSearch, chosen: Estimate, is_safe: Callable[[Estimate], bool]) -> Estimate:
    start = None if search.request.fixes_disturbance else search.adopt_with_gap_margin(chosen)
    found = start and search.descend(start, [moves.disturbance], is_safe)
    return chosen if found is None or found is start else found.fit
