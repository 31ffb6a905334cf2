"""Process models: the simple ones, and the starts and moves of their search.

A long record whose inputs move slowly is searched on the means of its blocks, and then once more on every row.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np

from ..._core.errors import InputError
from ..._core.threads import parallel_map
from ..blocks.forms import PathForm
from ..blocks.process.form import ProcessForm
from ..blocks.process.unfitted import ProcessPath
from ..composition.program import Place
from ..fitting.estimate import Estimate
from ..fitting.fits import TRIAL_ITERATIONS, best_fit
from ..fitting.starts import as_long_fir, hammerstein_starts
from ..fitting.structure import Structure
from ..fitting.units import fitted_disturbances
from . import moves
from .backfitting import descend_by_path
from .block_means import block_lengths, on_block_means
from .cycles import better_of, suggested_disturbances
from .moves import Move
from .plant_search import PlantSearch
from .process_request import UNBOUNDED, ProcessRequest, process_at
from .request import STRAIGHT, EquationRequest, PathRequest
from .search import Scored, best

_FORMS = tuple(ProcessForm(lags, True, *flags) for lags in range(4) for flags in product((False, True), repeat=2))
# The best fit is made again from so many starts, so often, while that gains this much in BIC.
_STARTS = 6
_MOST_RESTARTS = 3
_NOTICEABLE = 2.0
# The rows that a free start leaves out reach this many times the dead time, for a fit may yet lengthen that.
_SKIPPED = 1.1
# A pole may stand for an integrator if the record holds fewer of its time constants than this.
_FEW_TIME_CONSTANTS = 10
# The blocks are too long if a time constant is shorter than so many.
_LEAST_RESPONSE = 2
# A plant is finely sampled if a time constant is over this many samples.
_FINELY_SAMPLED = 50


def search_processes(search: PlantSearch) -> list[Scored[Estimate] | None]:
    """The best process model; and the linear ones with one lag and with two, fitted for least simulation error."""
    return _coarse_to_fine(search, _search)


def process_like(search: PlantSearch, equation: Scored[Estimate]) -> Scored[Estimate] | None:
    """The best process model with the curves and the disturbance of a difference equation, if it beats that.

    None is tried unless the equation's poles are complex, many or very slow. Otherwise a process model is no other.
    """
    structure, asked = equation.fit.structure, search.request.paths
    may_differ = any(
        len(poles) > 2 or poles.imag.any() or np.abs(poles).max(initial=0) > np.exp(-1 / _FINELY_SAMPLED)
        for poles in equation.fit.poles[0]
    )
    if not (may_differ and all(isinstance(requested, EquationRequest) and requested.is_open for requested in asked)):
        return None
    paths = tuple(
        EquationRequest(nb=0)
        if path.is_absent
        else ProcessRequest(integrates=path.integrates, least_delay=requested.least_delay)
        for requested, path in zip(asked, structure.paths(), strict=True)
    )
    output = structure.output()
    request = replace(search.request, paths=paths, bases=structure.bases, trend=output.trend)
    request = request.with_disturbances_of(structure)

    def best_form(plant_search: PlantSearch) -> list[Scored[Estimate] | None]:
        first = _with_form(plant_search, ProcessForm(1), curved=False).with_output(
            noise=output.noise, steady=output.steady
        )
        return [_descend_forms(plant_search, plant_search.require(first.with_forms(structure.at(Place.EARLIER))))]

    processes = search.with_request(request)
    try:
        found = _coarse_to_fine(processes, best_form)[0]
    except InputError:
        return None
    if found is None or best([equation, found]) is equation:
        return None
    return search.adopt(_with_restarts(processes, _descend(processes, found)).fit)


def _coarse_to_fine(
    search: PlantSearch, run: Callable[[PlantSearch], list[Scored[Estimate] | None]]
) -> list[Scored[Estimate] | None]:
    """What `run` finds, on the means of blocks if there are any that are short beside the response of its first fit."""
    for length in block_lengths(search.estimator, search.request):
        means = on_block_means(search.estimator, length)
        if means is not None:
            found, *others = run(PlantSearch(means, search.request.with_longer_samples(length), search.on_fit))
            refined = _refined(search, found.fit, length) if found and _is_resolved(found.fit) else None
            if refined is not None:
                return [refined, *(other and _moved(search, other.fit, length) for other in others)]
    return run(search)


def first_processes(search: PlantSearch, *, curved: bool) -> list[Scored[Estimate] | None]:
    """With one lag, with two, and with an integrator, which looks like no lag if it is out of balance."""
    one = _simple_process(search, _with_form(search, ProcessForm(1), curved=curved), None)
    two = _simple_process(search, _with_form(search, ProcessForm(2), curved=curved), one and one.fit)
    return [one, two, _simple_process(search, _with_form(search, ProcessForm(0, integrates=True), curved=curved), None)]


def _search(search: PlantSearch) -> list[Scored[Estimate] | None]:
    linear = first_processes(search, curved=False)
    search.allow_plain_curves(best(linear))
    first = _with_form(search, ProcessForm(1), curved=False)
    simplest = best([*linear, *first_processes(search, curved=True)]) or search.require(first)
    # A plant alone can follow a drift, and a noise model can predict a smooth output with no plant. So both begin.
    search.rescans = True
    with_noise = _simple_process(search, first.with_output(noise=search.first_noise), None)
    found = _descend(search, with_noise or simplest)
    found = _with_restarts(search, found, _descend_forms(search, simplest))
    for disturbances in suggested_disturbances(search.estimator, search.request, [found.fit, simplest.fit]):
        scanned = _simple_process(search, first.with_output(noise=search.first_noise).with_forms(disturbances), None)
        start = best([scanned, *search.fit([found.fit.structure.with_forms(disturbances)], found.fit)])
        if start is not None and best([with_noise, start]) is start:
            found = better_of(found, _with_restarts(search, _descend(search, start)))
    return [found, *linear[:2]]


def _simple_process(search: PlantSearch, wanted: Structure, neighbour: Estimate | None) -> Scored[Estimate] | None:
    """With its start selected."""
    start = best(search.fit(moves.with_each_start([wanted]), neighbour))
    return start and search.descend(start, [_skipping_the_dead_time])


def _with_restarts(
    search: PlantSearch, found: Scored[Estimate], other: Scored[Estimate] | None = None
) -> Scored[Estimate]:
    """The dead time has many minima. So the better of these is fitted from the starts of a new scan for each input."""
    current = best([found, other]) or found
    for _ in range(_MOST_RESTARTS):
        for i in _processes(current.fit.structure):
            again = search.adopt(_from_scanned_starts(current.fit, i))
            if again.score < current.score - _NOTICEABLE:
                search.forget()  # its neighbours began from a false minimum too
                current = search.adopt(again.fit)
        if current is found:
            break
        current = found = _descend(search, current)
    return found


def _from_scanned_starts(fit: Estimate, i: int) -> Estimate:
    starts = hammerstein_starts(fit.problem, fit, cache(partial(as_long_fir, fit)), thorough=[i])
    fits = parallel_map(lambda start: best_fit([(fit.problem, start)], 2 * TRIAL_ITERATIONS), starts[:_STARTS])
    return min(fits, key=lambda candidate: candidate.cost)


def _moved(search: PlantSearch, rough: Estimate, length: int, noise: int = 0) -> Scored[Estimate] | None:
    """A fit to every row, from one to the means of blocks of this length."""
    paths = [path.with_delay(1 + length * (path.orders.nk - 1)) for path in rough.structure.paths()]
    disturbances = {site: form.with_longer_samples(1 / length) for site, form in fitted_disturbances(rough).items()}
    return best(
        search.fit([rough.structure.with_paths(paths).with_forms(disturbances).with_output(noise=noise)], rough)
    )


def _refined(search: PlantSearch, rough: Estimate, length: int) -> Scored[Estimate] | None:
    """What the means of blocks can have hidden is a short lag, and the noise's colour."""
    start = best(
        _moved(search, rough, length, noise) for noise in (0, min(rough.structure.output().noise, search.first_noise))
    )
    of_whole = _skipping_the_dead_time, moves.disturbance
    return start and descend_by_path(search, start, lambda _: [_with_no_new_kind], of_whole)


def _with_form(search: PlantSearch, form: ProcessForm, *, curved: bool) -> Structure:
    """For each input, the nearest form that it may have."""

    def nearest(asked: PathRequest) -> PathForm:
        forms = sorted(_FORMS, key=lambda candidate: np.abs(np.subtract(candidate, form)).sum())
        wanted = (ProcessPath(candidate._replace(integrates=form.integrates), UNBOUNDED) for candidate in forms)
        paths = [asked.imposed_on(path, steady=False) for path in wanted]
        return next(filter(asked.allows, paths), paths[0])

    bases = search.estimator.default_bases if curved else [STRAIGHT] * len(search.inputs)
    return Structure.of(bases, list(map(nearest, search.request.paths)))


def _processes(structure: Structure) -> dict[int, ProcessPath]:
    """By input. An absent path is none."""
    return {i: path for i, path in enumerate(structure.paths()) if isinstance(path, ProcessPath)}


def _descend_forms(search: PlantSearch, start: Scored[Estimate]) -> Scored[Estimate]:
    """Over the forms of the paths alone."""
    of_whole: list[Move] = [_skipping_the_dead_time, *(partial(_integrating, i) for i in search.inputs)]
    return descend_by_path(search, start, lambda _: [_of_form], of_whole)


def _descend(search: PlantSearch, start: Scored[Estimate]) -> Scored[Estimate]:
    def of_path(alone: PlantSearch) -> list[Move]:
        return [_of_form, moves.start_at_a_step, *moves.of_curve(alone.bases[0])]

    of_whole: list[Move] = [_skipping_the_dead_time, moves.disturbance, moves.start_at_a_step]
    of_whole += [partial(move, i) for move in (_integrating, moves.without_path) for i in search.inputs]
    return descend_by_path(search, start, of_path, of_whole)


def _of_form(current: Estimate) -> Iterator[Structure]:
    """One change of the only path's form, the simplest first; or a lag more or less, with one other change."""
    for path in _processes(current.structure).values():
        for form in (form._replace(integrates=path.integrates) for form in _FORMS):
            more_lags, *others = np.subtract(form, path.form).tolist()
            if abs(more_lags) <= 1 and np.count_nonzero(others) <= 1 and form != path.form:
                yield current.structure.with_path(0, replace(path, form=form))


def _integrating(i: int, current: Estimate) -> Iterator[Structure]:
    """With an integrator in place of input i's slow poles, and without any zero that served to imitate one."""
    path = _processes(current.structure).get(i)
    is_slow = np.abs(1 - current.poles[0][i]) * current.problem.longest_record < _FEW_TIME_CONSTANTS
    if path is not None and is_slow.any() and not path.integrates:
        form = ProcessForm(int(np.count_nonzero(~is_slow)), integrates=True)
        yield current.structure.with_path(i, replace(path, form=form)).with_output(trend=False)


def _with_no_new_kind(current: Estimate) -> Iterator[Structure]:
    """Those that add no zero and no pair."""
    return (
        candidate
        for candidate in _of_form(current)
        if not candidate.path(0).opens_other_minima(current.structure.path(0))
    )


def _skipping_the_dead_time(current: Estimate) -> Iterator[Structure]:
    """Within it, the output follows inputs from before the record. If those moved, its rows are better left out."""
    structure = current.structure
    paths = structure.paths()
    for i, path in _processes(structure).items():
        paths[i] = path.with_delay(int(np.ceil(_SKIPPED * process_at(current, i).delay)) + 1)
    skipping = structure.with_paths(paths).with_output(steady=False)
    yield skipping
    yield skipping.with_output(noise=0)  # which may have followed those rows
    yield structure.with_paths([path.with_delay(1) for path in paths])


def _is_resolved(estimate: Estimate) -> bool:
    """Whether every path takes a few of its samples to respond."""
    processes = [process_at(estimate, i) for i in _processes(estimate.structure)]
    return all(
        process.integrates or max([0, *process.lags, *process.pair[:1]]) >= _LEAST_RESPONSE for process in processes
    )
