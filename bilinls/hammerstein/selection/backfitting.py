"""A descent that takes one path at a time, so that its time grows only as the number of inputs does.

With the other paths held, a path explains its partial residual, and that is a problem with one input. Its search is
cheap. The best results are then fitted within the whole model, whose score decides.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..blocks.earlier import earlier_site
from ..blocks.stable_filter import Equation
from ..composition.program import Site, input_site, path_site
from ..fitting.estimate import Estimate
from ..fitting.structure import AnyForm, Structure
from .moves import Move
from .plant_search import PlantSearch
from .request import STRAIGHT
from .search import Scored, best

# A path's runner-up is fitted within the whole model too, if its BIC is within this of the best.
_PLAUSIBLE = 4.0
# A path is searched again once the rest of the model has gained this much in BIC, which is about two parameters' worth.
_NOTICEABLE = 15.0


def descend_by_path(
    search: PlantSearch,
    start: Scored[Estimate],
    moves_of_path: Callable[[PlantSearch], Sequence[Move]],
    of_whole: Sequence[Move] = (),
) -> Scored[Estimate]:
    """`moves_of_path` gives those for a search with one input. `of_whole` are tried on the whole model."""
    if len(search.inputs) == 1:
        return search.descend(start, [*moves_of_path(search), *of_whole])
    current, score_after = start, dict.fromkeys(search.inputs, np.inf)
    while stale := [i for i in search.inputs if current.score < score_after[i] - _NOTICEABLE]:
        for i in stale:
            with suppress(InputError):  # its share may be constant
                current = best([current, *_with_other_forms(search, current.fit, i, moves_of_path)]) or current
            score_after[i] = current.score
        current = search.descend(current, of_whole)
    return current


def _with_other_forms(
    search: PlantSearch, whole: Estimate, i: int, moves_of_path: Callable[[PlantSearch], Sequence[Move]]
) -> list[Scored[Estimate] | None]:
    structure, alone = whole.structure, _search_of_share(search, whole, i)
    sites = {input_site(0): input_site(i), earlier_site(0): earlier_site(i), path_site(0, 0): path_site(0, i)}
    wanted = Structure.of([STRAIGHT], [Equation(1, 1, search.request.paths[i].least_delay)], structure.output())
    values = {}
    if not structure.path(i).is_absent:
        wanted, values = wanted.with_forms(_forms(structure, sites)), _values(whole, sites)
    first = alone.fit_from_values(wanted, None, values)
    if first is None:
        return []
    alone.descend(first, moves_of_path(alone))

    in_whole = {there: here for here, there in sites.items()}
    ranked = alone.ranked()[:2]
    plausible = [fit for score, fit, _ in ranked if score < ranked[0].score + _PLAUSIBLE]
    proposals = {structure.with_forms(_forms(fit.structure, in_whole)): fit for fit in plausible}
    return [
        search.fit_from_values(proposed, whole, _values(fit, in_whole))
        for proposed, fit in proposals.items()
        if proposed != structure
    ]


def _search_of_share(search: PlantSearch, whole: Estimate, i: int) -> PlantSearch:
    """For what the other paths and the disturbances leave of the output. Its noise model is fixed."""
    request, output = search.request, whole.structure.output()
    share = whole.contribution(i) - np.where(whole.problem.measured, whole.simulation_error, np.nan)[0]
    alone = replace(
        request,
        bases=(request.bases[i],),
        paths=(replace(request.paths[i], integrates=whole.structure.path(i).integrates),),
        input_filters=(0,),
        noise=output.noise,
        trend=False,
        initial=request.initial if output.steady else "free",
        given_disturbances={},
        selects_disturbances=False,
    )
    return search.for_input(i, share * whole.problem.data.scale[0], alone)


def _forms(structure: Structure, sources: dict[Site, Site]) -> dict[Site, AnyForm | None]:
    """For each site, the form at its source in that structure."""
    return {site: structure.forms.get(source) for site, source in sources.items()}


def _values(estimate: Estimate, sources: dict[Site, Site]) -> dict[Site, Array]:
    """For each site, the values at its source in that fit."""
    return {site: estimate.values_at(source) for site, source in sources.items() if source in estimate.structure.forms}
