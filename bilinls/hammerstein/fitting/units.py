"""An estimate as a plant in the caller's units."""

from collections.abc import Collection
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._core import Array
from ...logs.time_unit import SampleTime
from ..blocks.curves import Curve
from ..blocks.cycle import Cycle, Periodic, cycle_site
from ..blocks.filters import Dynamics, Filter, integrates, without_integrator
from ..blocks.forms import Form
from ..blocks.level import Level
from ..blocks.recursion import Recursion
from ..composition.block import Block
from ..composition.program import Place, Site, input_site, path_site
from ..model.disturbance import Autoregression, Disturbance
from ..model.plant import Plant, Start
from ..model.residual_tests import OutputSignals
from ..model.simulation import run_from, simulate, start_state
from ..records import Records
from ..signals import grid_step
from .estimate import Estimate
from .problem import Data

T = TypeVar("T")

# A level is the mean of this many samples: enough to average a sensor's noise, and few beside any wander.
_LEVEL_SAMPLES = 20
# An autoregression of the error needs no more samples than this.
_ERROR_SAMPLES = 50_000


def to_plant(records: Records, estimate: Estimate, sample_time: SampleTime, starts: tuple[Start, ...]) -> Plant:
    """`records` give the names. Where `starts` has a level, its value is still to be found."""
    plant = bare_plant(records, estimate)
    outputs = range(len(starts))
    offset = plant.offset.copy()
    for o in filter(estimate.wanders, outputs):  # the level is that at the end, with any noise that has wandered
        offset[o] -= estimate.problem.data.scale[o] * estimate.measured_error(o)[-_LEVEL_SAMPLES:].mean()
    disturbances = tuple(_disturbance(estimate, o) for o in outputs)
    plant = replace(
        plant, offset=offset, dt=sample_time.dt, time_unit=sample_time.unit, starts=starts, disturbances=disturbances
    )
    if _integrating_filters(estimate):
        plant = _balanced(plant, estimate)
    for o in filter(estimate.structure.integrates, plant.recursions):
        plant = _with_first_values(plant, estimate, o)
    return _with_start_levels(plant, estimate) if any(start.level is not None for start in starts) else plant


def straightened(plant: Plant, estimate: Estimate, inputs: Collection[int]) -> Plant:
    """With the curves of these inputs going on as straight lines beyond the data."""
    signals = estimate.problem.data.inputs
    curves = [curve.straightened(signals[i]) if i in inputs else curve for i, curve in enumerate(plant.curves)]
    return replace(plant, curves=tuple(curves))


def bare_plant(records: Records, estimate: Estimate) -> Plant:
    """The blocks alone, with no disturbance."""
    structure = estimate.structure
    outputs, inputs = structure.outputs, structure.inputs
    recursions = {o: _at(estimate, Site(o, Place.RECURSION), Recursion) for o in outputs if structure.roles(o)}

    def filter_of(o: int, i: int) -> Filter:
        path = finished_path(estimate, o, i).path
        return replace(path, f=recursions[o].f) if o in recursions else path

    return Plant(
        curves=tuple(_at(estimate, input_site(i), Curve) for i in inputs),  # type: ignore[type-abstract]
        filters=tuple(tuple(filter_of(o, i) for i in inputs) for o in outputs),
        offset=estimate.problem.data.origin + [_level(estimate, o).offset for o in outputs],
        dt=1.0,
        input_names=records.input_names,
        output_names=records.output_names,
        ramp=np.zeros(len(outputs)),
        starts=(Start(),) * len(outputs),
        disturbances=(),
        recursions=recursions,
        blocks={
            site: finished.block for site, finished in estimate.finished.items() if isinstance(finished.block, Block)
        },
    )


def output_signals(records: Records, estimate: Estimate) -> list[OutputSignals]:
    """Each output's standardised simulation and error on the training data, as the residual tests take them."""
    problem, data = estimate.problem, estimate.problem.data
    result = []
    for o, filters in enumerate(bare_plant(records, estimate).filters):
        simulated = estimate.model_error[o] + data.y[o] / data.scale[o]
        simulated = np.where(records.after(problem.skips[o]), simulated, np.nan)
        residual = np.where(problem.measured[o], estimate.simulation_error[o], np.nan)
        centred = np.nan_to_num(simulated - np.nanmean(simulated))
        step = grid_step(records.y[:, o]) / data.scale[o]
        result.append(OutputSignals(data.inputs.T, estimate.inner_signals, filters, centred, residual, step))
    return result


def finished_path(estimate: Estimate, o: int, i: int) -> Dynamics:
    return _at(estimate, path_site(o, i), Dynamics)  # type: ignore[type-abstract]


def path_output(estimate: Estimate, o: int, i: int) -> Array:
    """A path's share of its output, from rest in each record and up to a level, in a Hammerstein model."""
    path, w = finished_path(estimate, o, i), estimate.inner_signals[:, i]
    return np.concatenate(
        [path.steady_response(part) for part in np.split(w - w.mean(), estimate.problem.data.edges[1:-1])]
    )


def fitted_cycle(estimate: Estimate, o: int = 0) -> Cycle | None:
    """With the period that the fit came to."""
    block = estimate.problem.layout.blocks.get(cycle_site(o))
    return block.fitted_form(estimate.values_at(cycle_site(o))) if isinstance(block, Periodic) else None


def fitted_disturbances(estimate: Estimate) -> dict[Site, Form]:
    """The forms after the level of a fit to one output, with the values that it came to."""
    cycle, form = fitted_cycle(estimate), estimate.structure.forms.get(cycle_site(0))
    return {cycle_site(0): replace(form, period=cycle.period)} if cycle and isinstance(form, Cycle) else {}


def _integrating_filters(estimate: Estimate) -> list[tuple[int, int]]:
    """The paths that integrate by themselves, and not through a recursion."""
    structure = estimate.structure
    return [(o, i) for (o, i), path in structure.all_paths.items() if path.integrates and not structure.roles(o)]


def _at(estimate: Estimate, site: Site, kind: type[T]) -> T:
    block = estimate.finished[site].block
    assert isinstance(block, kind), "every plant has one there"
    return block


def _level(estimate: Estimate, o: int) -> Level:
    return _at(estimate, Site(o, Place.LEVEL), Level)


def _disturbance(estimate: Estimate, o: int) -> Disturbance:
    scale = estimate.problem.data.scale[o]
    d = estimate.noise_polynomial(o)
    innovations = np.convolve(estimate.simulation_error[o], d)[: estimate.problem.data.y.shape[1]]
    deviation = np.sqrt(np.mean(innovations[estimate.problem.counted[o]] ** 2))
    error = Autoregression.fit(estimate.model_error[o, estimate.problem.measured[o]][:_ERROR_SAMPLES])
    return Disturbance(
        trend=estimate.problem.trend(o, estimate.settled),
        noise=Autoregression(d, float(scale * deviation)),
        wanders=estimate.wanders(o),
        simulation_error=Autoregression(error.d, float(scale * error.deviation)),
        cycle=fitted_cycle(estimate, o),
    )


def _balanced(plant: Plant, estimate: Estimate) -> Plant:
    """With curves that are zero where the integrating outputs rest, and any ramp that no shift of them can take up."""
    scale = estimate.problem.data.scale
    outputs = {o for o, _ in _integrating_filters(estimate)}
    ramp = np.array([_level(estimate, o).ramp * (o in outputs) for o in range(len(scale))])
    slopes = np.zeros((len(scale), len(plant.curves)))
    for o, i in _integrating_filters(estimate):
        slopes[o, i] = without_integrator(plant.filters[o][i]).gain
        ramp[o] -= estimate.finished[path_site(o, i)].units.shift
    sizes = estimate.problem.data.inputs.std(axis=1)  # so that an input's units do not set its share
    shifts, _, rank, _ = np.linalg.lstsq(slopes * sizes / scale[:, None], ramp / scale)
    shifts *= sizes
    gains = np.array([[0.0 if integrates(path) else path.gain for path in paths] for paths in plant.filters])
    gains[list(plant.recursions)] = 0.0
    recursions = {
        o: replace(recursion, constant=recursion.constant - float(shifts @ [path.b.sum() for path in plant.filters[o]]))
        for o, recursion in plant.recursions.items()
    }
    pairs = zip(plant.curves, shifts.tolist(), strict=True)
    return replace(
        plant,
        curves=tuple(replace(curve, constant=curve.constant + shift) for curve, shift in pairs),
        offset=plant.offset - gains @ shifts,
        recursions=recursions,
        ramp=np.zeros(len(scale)) if rank == np.count_nonzero(slopes.any(axis=1)) else ramp - slopes @ shifts,
    )


def _with_first_values(plant: Plant, estimate: Estimate, o: int) -> Plant:
    """An integrating recursion starts so as to meet the fit at its first row, which may not be the record's."""
    u = estimate.problem.data.inputs[:, : estimate.problem.skips[o] + 1].T
    miss = estimate.inner[o, len(u) - 1] - run_from(plant, start_state(plant, u[0]), u[0], u).inner[o, -1]
    recursion = replace(plant.recursions[o], start=plant.recursions[o].start + float(miss))
    return replace(plant, recursions={**plant.recursions, o: recursion})


def _with_start_levels(plant: Plant, estimate: Estimate) -> Plant:
    """Each is the one from which the simulation of the first record begins best. An integrator's is its offset too."""
    data = estimate.problem.data
    offset = plant.offset.copy()
    offset[[o for o, _ in _integrating_filters(estimate)]] = 0.0
    plant = replace(plant, offset=offset.copy())
    starts = list(plant.starts)
    for o, start in enumerate(plant.starts):
        if start.level is not None:
            starts[o] = start._replace(level=_start_level(plant, data, o))
            if estimate.structure.integrates(o):
                offset[o] = starts[o].level
    return replace(plant, offset=offset, starts=tuple(starts))


def _start_level(plant: Plant, data: Data, o: int) -> float:
    """By least squares on the first outputs. The simulation is affine in it, and a slow lag forgets some of it."""
    record = np.searchsorted(data.edges, np.argmax(data.known[o]), "right") - 1
    first, last = data.edges[record : record + 2]
    rows = np.flatnonzero(data.known[o, first:last])[:_LEVEL_SAMPLES]
    u, y = data.inputs[:, first : first + rows[-1] + 1].T, data.origin[o] + data.y[o, first + rows]

    def started_at(level: float) -> Array:
        return simulate(replace(plant, starts=(Start(level),) * len(plant.starts)), u, None, quiet=True)[rows, o]

    simulated = started_at(y[0])
    mode = (started_at(y[0] + data.scale[o]) - simulated) / data.scale[o]
    return float(y[0] + mode @ (y - simulated) / (mode @ mode or 1.0))
