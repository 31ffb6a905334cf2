"""Process models: the simple ones, and the starts and moves of their search.

A long record whose inputs move slowly is searched on the means of its blocks, and then once more on every row.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Self

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.threads import parallel_map
from ..blocks.forms import PathForm
from ..blocks.process.fitted import Process
from ..blocks.process.form import ANY, Bounds, ProcessForm
from ..blocks.process.unfitted import ProcessPath
from ..composition.program import Place, path_site
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from ..fitting.fits import TRIAL_ITERATIONS, best_fit
from ..fitting.starts import as_long_fir, hammerstein_starts
from ..fitting.structure import Structure
from ..fitting.units import fitted_disturbances
from . import moves
from .backfitting import descend_by_path
from .cycles import better_of, suggested_disturbances
from .moves import Move
from .plant_search import PlantSearch
from .request import STRAIGHT, EquationRequest, PathRequest, Request
from .search import Scored, best

_UNBOUNDED = Bounds()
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
# A plant is finely sampled if a time constant is over this many samples.
_FINELY_SAMPLED = 50
# A fit is far better if it leaves under this share of the mean square.
_FAR_BETTER = 0.5


@dataclass(frozen=True)
class ProcessRequest(PathRequest):
    """For a process model of this form, or of any."""

    form: ProcessForm | None = None
    bounds: Bounds = _UNBOUNDED

    @property
    def is_fixed(self) -> bool:
        return False  # its dead time has many minima, which the search tries

    @property
    def is_open(self) -> bool:
        return self.form is None and self.bounds.gain == ANY

    @property
    def first_delay(self) -> int:
        return self.least_delay  # each fit scans for its own dead time

    def imposed_on(self, wanted: PathForm, *, steady: bool) -> PathForm:
        form = self.form or (wanted.form if isinstance(wanted, ProcessPath) else ProcessForm(1))
        form = form._replace(integrates=wanted.integrates if self.integrates is None else self.integrates)
        return ProcessPath(form, self.bounds, 1 if steady or not form.has_dead_time else max(wanted.orders.nk, 1))

    def allows(self, path: PathForm) -> bool:
        assert isinstance(path, ProcessPath), "no other is left once this is imposed"
        form = path.form
        fits_controller = self.least_delay and form.is_direct
        return self.form is not None or (form.is_possible and not fits_controller and not form.conflict(self.bounds))

    def require_delay(self) -> None:
        if self.form is not None and self.form.is_direct and not self.form.has_dead_time:
            raise InputError(f"with a setpoint the loop is closed, and {self.form} would fit the controller: add D")

    def admits(self, estimate: Estimate, i: int) -> bool:
        """A zero against a lag that outlasts the record can give the response any sign, whatever the gain's bounds."""
        path = estimate.structure.path(i)
        has_own_zero = self.form is None and isinstance(path, ProcessPath) and path.form.has_zero
        return not (has_own_zero and estimate.time_constant(0, i) > 1)

    def with_longer_samples(self, factor: int) -> Self:
        return replace(self, bounds=self.bounds.with_longer_samples(factor))


def asks_for_processes(request: Request) -> bool:
    """The paths of an output are all process models or none, but for those that are absent."""
    return any(isinstance(path, ProcessRequest) for path in request.paths)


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


def bound_notes(
    estimator: Estimator, request: Request, chosen: Estimate, first_fit: Callable[[Estimator, Request], Estimate]
) -> list[str]:
    """A bound that gives a gain the wrong sign keeps the fit far from the best one, and yet may not be touched."""
    bounded = {
        i: path for i, path in enumerate(request.paths) if isinstance(path, ProcessRequest) and path.bounds.gain != ANY
    }
    if not bounded:
        return []
    paths = tuple(
        replace(bounded[i], bounds=bounded[i].bounds._replace(gain=ANY)) if i in bounded else path
        for i, path in enumerate(request.paths)
    )
    records, notes = estimator.records, []
    with suppress(InputError):
        free = first_fit(estimator, replace(request, paths=paths))
        is_far_better = free.simulation_mean_square < _FAR_BETTER * chosen.simulation_mean_square
        for i, requested in bounded.items():
            process, (low, high) = _process_at(free, i), requested.bounds.gain
            gain = process.gain / requested.bounds.dt**process.integrates
            if is_far_better and gain * _process_at(chosen, i).gain < 0 and not low <= gain <= high:
                notes.append(
                    f"the data ask for a gain of {gain:.3g} from {records.input_names[i]} to "
                    f"{records.output_names[0]}, which its bound forbids, and the model fits far worse for that"
                )
    return notes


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
        wanted = (ProcessPath(candidate._replace(integrates=form.integrates), _UNBOUNDED) for candidate in forms)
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
        paths[i] = path.with_delay(int(np.ceil(_SKIPPED * _process_at(current, i).delay)) + 1)
    skipping = structure.with_paths(paths).with_output(steady=False)
    yield skipping
    yield skipping.with_output(noise=0)  # which may have followed those rows
    yield structure.with_paths([path.with_delay(1) for path in paths])


def _process_at(estimate: Estimate, i: int) -> Process:
    process = estimate.finished[path_site(0, i)].block
    assert isinstance(process, Process), "its structure has no other"
    return process


def _is_resolved(estimate: Estimate) -> bool:
    """Whether every path takes a few of its samples to respond."""
    processes = [_process_at(estimate, i) for i in _processes(estimate.structure)]
    return all(
        process.integrates or max([0, *process.lags, *process.pair[:1]]) >= _LEAST_RESPONSE for process in processes
    )


def _block_lengths(estimator: Estimator, request: Request) -> Iterator[int]:
    """Those on whose means the records may be searched, the longest first."""
    records = estimator.records
    shortest = min([records.typical_length, *(form.time_scale for form in request.given_disturbances.values())])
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
    y = [
        _means(np.vstack([early, records.y[span]]), length)[: len(signal)]
        for span, signal in zip(spans, u, strict=True)
    ]
    try:
        return Estimator(replace(records, u=np.vstack(u), y=np.vstack(y), lengths=tuple(map(len, u))))
    except InputError:
        return None


def _means(signals: Array, length: int) -> Array:
    """Of each whole block. One that lacks over half its samples is missing."""
    blocks = signals[: len(signals) // length * length].reshape(-1, length, signals.shape[1])
    known = np.count_nonzero(~np.isnan(blocks), axis=1)
    return np.nansum(blocks, axis=1) / np.where(2 * known >= length, known, np.nan)
