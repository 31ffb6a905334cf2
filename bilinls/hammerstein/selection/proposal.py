"""What the search proposes for some records, and the simpler models that the check may prefer."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from ..composition.program import Place
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.gains import has_lasting_mode
from ..fitting.structure import Structure
from .equations import limit_notes, search_equations, simple_equation
from .plant_search import PlantSearch
from .process import first_processes, process_like, search_processes
from .process_request import asks_for_processes, bound_notes
from .request import STRAIGHT, Request
from .search import Scored, best


class Model(IntEnum):
    """The models of a selection, in the order in which they win a tie."""

    PROPOSAL = 0
    WITHOUT_DISTURBANCE = 1  # the proposal, with no noise model or trend: it is fitted for least simulation error
    WITHOUT_FILTER = 2  # the best blocks, with no disturbance, and no input filter that the search added
    HAMMERSTEIN = 3  # the model that was extended
    STRAIGHT = 4  # the proposal, with straight lines for its curves
    LINEAR = 5  # that, with no noise model, trend, cycle or integrator either
    FIRST_ORDER = 6
    SECOND_ORDER = 7


class Proposal(NamedTuple):
    """Rough fits to the same records.

    Attributes
    ----------
    models
        Each is as near to its description as the request allows.
    ranked
        All that the search fitted, best first.
    equation : Estimate
        The best fit, or else the difference equation that a process model beat.
    search : PlantSearch
    is_safe
        For a model with blocks, whether no step makes it run away.
    """

    models: dict[Model, Estimate]
    ranked: list[Scored[Estimate]]
    equation: Estimate
    search: PlantSearch
    is_safe: Callable[[Estimate], bool] = lambda _: True


def propose(estimator: Estimator, request: Request, on_fit: Callable[[], object]) -> Proposal:
    """Of a Hammerstein model, whatever blocks the request has."""
    search = PlantSearch(estimator, request.without_blocks(), on_fit)
    if asks_for_processes(request):
        found, *simple = search_processes(search)
        assert found is not None, "or the search has said why no model fits"
    elif search.request.fixes_plant and search.request.fixes_disturbance:
        found, simple = search.require(search.request.fixed_structure()), [None, None]
    else:
        simple = [simple_equation(search, order, order) for order in (1, 2)]
        found = search_equations(search, list(filter(None, simple)))
    equation = found.fit
    undisturbed = equation.structure.with_output(noise=0, trend=False)
    straight = equation.structure.with_bases([STRAIGHT] * len(search.inputs))
    settling = straight.with_paths([path.with_integrator(False) for path in straight.paths()])
    linear = settling.with_output(noise=0, trend=False).without(Place.LEVEL)
    simpler = [*(_settling_fit(search, candidate, equation) for candidate in (undisturbed, straight, linear)), *simple]
    if not request.requires_blocks:
        found = process_like(search, found) or found

    names: list[Model] = [name for name in Model if name not in (Model.WITHOUT_FILTER, Model.HAMMERSTEIN)]
    models = {name: candidate.fit for name, candidate in zip(names, [found, *simpler], strict=True) if candidate}
    return Proposal(models, search.ranked(), equation, search)


def first_fit(estimator: Estimator, request: Request) -> Estimate:
    """The best of a few simple models, straight and curved, with no search."""
    search = PlantSearch(estimator, request, on_fit=lambda: None)
    if asks_for_processes(request):
        fits = [process for curved in (False, True) for process in first_processes(search, curved=curved)]
    else:
        fits = [simple_equation(search, order, order, curved=curved) for curved in (False, True) for order in (1, 2)]
    return (best(fits) or search.require(request.fixed_structure())).fit


def search_notes(estimator: Estimator, request: Request, chosen: Estimate) -> list[str]:
    """That the search ended near a limit, or that a bound kept it from the data."""
    return limit_notes(estimator, request, chosen) + bound_notes(estimator, request, chosen, first_fit)


def _settling_fit(search: PlantSearch, wanted: Structure, neighbour: Estimate) -> Scored[Estimate] | None:
    """With no mode that outlasts the record. A step at the start may have held only beside what was taken away."""
    fits = filter(None, search.fit([wanted, wanted.without(Place.EARLIER)], neighbour))
    return best([fit for fit in fits if not any(has_lasting_mode(fit.fit, i) for i in search.inputs)])
