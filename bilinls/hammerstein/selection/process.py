"""Process models: the simple ones, and the starts and moves of their search.

A long record whose inputs move slowly is searched on the means of its blocks, and then once more on every row.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.threads import parallel_map
from ..blocks.filters import Orders
from ..blocks.process import Process
from ..blocks.process_form import ProcessForm
from ..blocks.smooth import Polynomial
from ..composition.program import path_site
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import TRIAL_ITERATIONS, best_fit
from ..fitting.starts import hammerstein_starts, pilot_of
from ..fitting.structure import Structure
from . import moves
from .cycles import better_of, suggested_cycles
from .moves import Move
from .plant_search import PlantSearch
from .request import Request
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
# Records are cut into about so many blocks, if each then has a few rows and hides little of an input's variance.
_BLOCKS = 1500
_LEAST_BLOCK = 3
_LOST_VARIANCE = 0.05
# A record, and the period of a cycle, must still have this many blocks.
_LEAST_BLOCKS = 50
# The blocks are too long if a time constant is shorter than so many.
_LEAST_RESPONSE = 2


def search_processes(search: PlantSearch) -> list[Scored[Estimate] | None]:
    """The best process model; and the linear ones with one lag and with two, fitted for least simulation error."""
    return _coarse_to_fine(search, _search)


def process_like(search: PlantSearch, equation: Scored[Estimate]) -> Scored[Estimate] | None:
    """The best process model with the curves and the disturbance of a difference equation, if it beats that."""
    structure = equation.fit.structure
    paths = np.ndindex(search.request.outputs, len(search.inputs))
    request = search.request._replace(
        processes=(None,) * len(search.inputs),
        bases=list(structure.bases),
        trend=structure.trend,
        cycle=structure.cycle,
        selects_cycle=False,
        integrating={path: path in structure.integrators for path in paths},
    )

    def best_form(own: PlantSearch) -> list[Scored[Estimate] | None]:
        first = _with_form(own, ProcessForm(1), curved=False)._replace(noise=structure.noise, steady=structure.steady)
        return [own.descend(own.require(first), _moves_of_form(own))]

    processes = search.with_request(request)
    try:
        found = _coarse_to_fine(processes, best_form)[0]
    except InputError:
        return None
    if found is None or best([equation, found]) is equation:
        return None
    return search.adopt(_with_restarts(processes, processes.descend(found, _all_moves(processes))).fit)


def _coarse_to_fine(
    search: PlantSearch, run: Callable[[PlantSearch], list[Scored[Estimate] | None]]
) -> list[Scored[Estimate] | None]:
    """What `run` finds, on the means of blocks if there are any that are short beside the response of its first fit."""
    for length in _block_lengths(search.estimator, search.request):
        means = _on_block_means(search.estimator, length)
        if means is not None:
            found, *others = run(PlantSearch(means, search.request.with_longer_samples(length), search.on_fit))
            refined = _refined(search, found.fit, length) if found and _is_resolved(found.fit) else None
            if refined is not None:
                return [refined, *(own and _moved(search, own.fit, length) for own in others)]
    return run(search)


def first_processes(search: PlantSearch, *, curved: bool) -> list[Scored[Estimate] | None]:
    """With one lag, with two, and with an integrator, which looks like no lag if it is out of balance."""
    one = _simple_process(search, _with_form(search, ProcessForm(1), curved=curved), None)
    two = _simple_process(search, _with_form(search, ProcessForm(2), curved=curved), one and one.fit)
    return [one, two, _simple_process(search, _with_form(search, ProcessForm(0), curved=curved, integrates=True), None)]


def _search(search: PlantSearch) -> list[Scored[Estimate] | None]:
    linear = first_processes(search, curved=False)
    search.allow_plain_curves(best(linear))
    first = _with_form(search, ProcessForm(1), curved=False)
    simplest = best([*linear, *first_processes(search, curved=True)]) or search.require(first)
    # A plant alone can follow a drift, and a noise model can predict a smooth output with no plant. So both begin.
    search.rescans = True
    with_noise = _simple_process(search, first._replace(noise=search.first_noise), None)
    found = search.descend(with_noise or simplest, _all_moves(search))
    found = _with_restarts(search, found, search.descend(simplest, _moves_of_form(search)))
    for cycle in suggested_cycles(search.estimator, search.request, [found.fit, simplest.fit]):
        scanned = _simple_process(search, first._replace(noise=search.first_noise, cycle=cycle), None)
        start = best([scanned, *search.fit([found.fit.structure._replace(cycle=cycle)], found.fit)])
        if start is not None and best([with_noise, start]) is start:
            found = better_of(found, _with_restarts(search, search.descend(start, _all_moves(search))))
    return [found, *linear[:2]]


def _simple_process(search: PlantSearch, wanted: Structure, neighbour: Estimate | None) -> Scored[Estimate] | None:
    """With its start selected."""
    start = best(search.fit([wanted._replace(steady=steady) for steady in (True, False)], neighbour))
    return start and search.descend(start, [_skipping_the_dead_time])


def _with_restarts(
    search: PlantSearch, found: Scored[Estimate], other: Scored[Estimate] | None = None
) -> Scored[Estimate]:
    """The dead time has many minima. So the better of these is fitted from the starts of a new scan for each input."""
    current = best([found, other]) or found
    for _ in range(_MOST_RESTARTS):
        for i in search.inputs:
            again = search.adopt(_from_scanned_starts(current.fit, i))
            if again.score < current.score - _NOTICEABLE:
                search.forget()  # its neighbours began from a false minimum too
                current = search.adopt(again.fit)
        if current is found:
            break
        current = found = search.descend(current, _all_moves(search))
    return found


def _from_scanned_starts(fit: Estimate, i: int) -> Estimate:
    starts = hammerstein_starts(fit.problem, fit, cache(partial(pilot_of, fit)), thorough=[i])
    fits = parallel_map(lambda start: best_fit([(fit.problem, start)], 2 * TRIAL_ITERATIONS), starts[:_STARTS])
    return min(fits, key=lambda own: own.cost)


def _moved(search: PlantSearch, rough: Estimate, length: int, noise: int = 0) -> Scored[Estimate] | None:
    """A fit to every row, from one to the means of blocks of this length."""
    structure = rough.structure
    orders = tuple(own._replace(nk=1 + length * (own.nk - 1)) for own in structure.orders)
    cycle = structure.cycle and structure.cycle._replace(period=length * rough.period)
    return best(search.fit([structure._replace(orders=orders, cycle=cycle, noise=noise)], rough))


def _refined(search: PlantSearch, rough: Estimate, length: int) -> Scored[Estimate] | None:
    """What the means of blocks can have hidden is a short lag, and the noise's colour."""
    start = best(_moved(search, rough, length, noise) for noise in (0, min(rough.structure.noise, search.first_noise)))
    of_forms = [partial(_with_no_new_kind, i) for i in search.inputs]
    return start and search.descend(start, [_skipping_the_dead_time, *of_forms, moves.disturbance])


def _with_form(search: PlantSearch, form: ProcessForm, *, curved: bool, integrates: bool = False) -> Structure:
    """For each input, the nearest form that it may have."""
    request = search.request
    forms = []
    for i in search.inputs:
        allowed = (own for own in _FORMS if request.allows_form(i, own, request.integrating.get((0, i), integrates)))
        forms.append(min(allowed, key=lambda own: np.abs(np.subtract(own, form)).sum(), default=form))
    bases = search.estimator.default_bases if curved else (Polynomial(1),) * len(forms)
    paths = frozenset(product(range(request.outputs), search.inputs) if integrates else ())
    return Structure(bases, (Orders(1, 1, 1),) * len(forms), integrators=paths, processes=tuple(forms))


def _moves_of_form(search: PlantSearch) -> list[Move]:
    return [_skipping_the_dead_time, *(partial(move, i) for move in (_of_form, _integrating) for i in search.inputs)]


def _all_moves(search: PlantSearch) -> list[Move]:
    of_bases = [partial(moves.of_basis, i, [basis]) for i in search.inputs for basis in search.bases[i]]
    return [*_moves_of_form(search), moves.disturbance, *of_bases]


def _of_form(i: int, current: Estimate) -> Iterator[Structure]:
    """One change of input i's form, the simplest first; or a lag more or less, with one other change."""
    structure = current.structure
    own = structure.processes[i]
    for form in _FORMS:
        if abs(form.lags - own.lags) <= 1 and 0 < np.count_nonzero(np.subtract(form, own)) <= 1 + (
            form.lags != own.lags
        ):
            yield structure._replace(processes=(*structure.processes[:i], form, *structure.processes[i + 1 :]))


def _integrating(i: int, current: Estimate) -> Iterator[Structure]:
    """With an integrator in place of input i's slow poles, and without any zero that served to imitate one."""
    structure = current.structure
    slow = [np.abs(1 - row[i]) * current.problem.longest_record < _FEW_TIME_CONSTANTS for row in current.poles]
    paths = {(o, i) for o, own in enumerate(slow) if own.any()}
    if paths - structure.integrators:
        form = ProcessForm(max(int(np.count_nonzero(~own)) for own in slow))
        processes = (*structure.processes[:i], form, *structure.processes[i + 1 :])
        yield structure._replace(processes=processes, integrators=structure.integrators | paths, trend=False)


def _with_no_new_kind(i: int, current: Estimate) -> Iterator[Structure]:
    """Those that add no zero and no pair."""
    return (own for own in _of_form(i, current) if not own.processes[i].adds_a_kind(current.structure.processes[i]))


def _skipping_the_dead_time(current: Estimate) -> Iterator[Structure]:
    """Within it, the output follows inputs from before the record. If those moved, its rows are better left out."""
    structure = current.structure
    orders = []
    for i, own in enumerate(structure.orders):
        dead_time = max(process_at(current, o, i).delay for o in range(current.problem.outputs))
        orders.append(own._replace(nk=int(np.ceil(_SKIPPED * dead_time)) + 1))
    yield structure._replace(steady=False, orders=tuple(orders))
    yield structure._replace(steady=False, orders=tuple(orders), noise=0)  # which may have followed those rows
    yield structure._replace(orders=tuple(own._replace(nk=1) for own in orders))


def process_at(estimate: Estimate, o: int, i: int) -> Process:
    process = estimate.finished[path_site(o, i)].block
    assert isinstance(process, Process), "its structure has no other"
    return process


def _is_resolved(estimate: Estimate) -> bool:
    """Whether every path takes a few of its samples to respond."""
    paths = np.ndindex(estimate.problem.outputs, len(estimate.structure.orders))
    processes = [process_at(estimate, o, i) for o, i in paths]
    return all(own.integrates or max([0, *own.lags, *own.pair[:1]]) >= _LEAST_RESPONSE for own in processes)


def _block_lengths(estimator: Estimator, request: Request) -> Iterator[int]:
    """Those on whose means the records may be searched, the longest first."""
    records = estimator.records
    shortest = min(records.typical_length, np.inf if request.cycle is None else request.cycle.period)
    length = int(min(len(records.u) / _BLOCKS, shortest / _LEAST_BLOCKS))
    while length >= _LEAST_BLOCK:
        means = np.concatenate([_means(records.u[span], length) for span in records.spans])
        if (means.var(axis=0) >= (1 - _LOST_VARIANCE) * records.u.var(axis=0)).all():
            yield length
        length //= 4


def _on_block_means(estimator: Estimator, length: int) -> Estimator | None:
    """An output's block is centred on the beginning of the inputs', so that the dead time stays what it was."""
    records = estimator.records
    spans = [span for span in records.spans if span.stop - span.start >= 2 * length]
    u = [_means(records.u[span], length) for span in spans]
    early = np.full((length // 2, records.y.shape[1]), np.nan)
    y = [_means(np.vstack([early, records.y[span]]), length)[: len(own)] for span, own in zip(spans, u, strict=True)]
    try:
        return Estimator(replace(records, u=np.vstack(u), y=np.vstack(y), lengths=tuple(map(len, u))))
    except InputError:
        return None


def _means(signals: Array, length: int) -> Array:
    """Of each whole block. One that lacks over half its samples is missing."""
    blocks = signals[: len(signals) // length * length].reshape(-1, length, signals.shape[1])
    known = np.count_nonzero(~np.isnan(blocks), axis=1)
    return np.nansum(blocks, axis=1) / np.where(2 * known >= length, known, np.nan)
