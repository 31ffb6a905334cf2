"""An estimate on standardised signals, as a system in the caller's units."""

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..blocks.disturbance import Autoregression, Disturbance
from ..blocks.filters import Filter, integrates, without_integrator
from ..model.simulation import simulate
from ..model.system import System
from .estimator import Estimator
from .inner_signals import FittedCurve
from .plant import Plant
from .problem import Estimate, EstimateOf

# A level is the mean of this many samples: enough to average a sensor's noise, and few beside any wander.
_LEVEL_SAMPLES = 20
# An autoregression of the error needs no more samples than this.
_ERROR_SAMPLES = 50_000


def fitted_curves(estimate: EstimateOf[Plant]) -> list[FittedCurve]:
    plant = estimate.plant
    return [s.fitted_curve(estimate.theta[slot]) for s, slot in zip(plant.signals, plant.curve_slots, strict=True)]


def to_system(estimator: Estimator, estimate: Estimate, dt: float, without_steady_state: list[bool]) -> System:
    """The outputs that are marked `without_steady_state` get a start level."""
    outputs = range(estimate.plant.outputs)
    curves = fitted_curves(estimate)
    filters = tuple(_filters(estimate, curves, o, estimator.scale[o]) for o in outputs)
    curves, ramp = _balance_integrators(estimate, curves, filters, estimator.scale)

    offset = estimator.centre + estimator.scale * np.array([final_level(estimate, o) for o in outputs])
    for o, paths in enumerate(filters):
        offset[o] -= sum(
            path.gain * curve.shift for path, curve in zip(paths, curves, strict=True) if not integrates(path)
        )
    records = estimator.records
    system = System(
        curves=tuple(curve.curve for curve in curves),
        filters=filters,
        offset=offset,
        dt=dt,
        input_names=records.input_names,
        output_names=records.output_names,
        start_level=tuple(0.0 if marked else None for marked in without_steady_state),
        ramp=ramp,
        disturbances=tuple(disturbance_of(estimate, o, estimator.scale[o]) for o in outputs),
    )
    return _with_start_levels(system, estimator, estimate) if any(without_steady_state) else system


def _error_model(estimate: EstimateOf[Plant], o: int) -> Autoregression:
    """Of output o's simulation error, in standardised units."""
    return Autoregression.fit(estimate.measured_error(o)[:_ERROR_SAMPLES])


def _filters(estimate: Estimate, curves: list[FittedCurve], o: int, scale: float) -> tuple[Filter, ...]:
    plant = estimate.plant
    return tuple(
        Filter(estimate.coef[o, slot] * scale / curve.gain, estimate.denominator(o, i), plant.orders[i].nk)
        for i, (curve, slot) in enumerate(zip(curves, plant.numerator_slots, strict=True))
    )


def _ramp(estimate: EstimateOf[Plant], o: int) -> float:
    return float(estimate.plant_coef[o, estimate.plant.coef_size - 1]) if estimate.structure.has_ramp(o) else 0.0


def _balance_integrators(
    estimate: Estimate, curves: list[FittedCurve], filters: tuple[tuple[Filter, ...], ...], scale: Array
) -> tuple[list[FittedCurve], Array]:
    """Curves that are shifted to be zero where the integrating outputs rest, and any ramp that no shift can take up."""
    ramp = np.zeros(len(filters))
    if not estimate.structure.integrators:
        return curves, ramp
    slopes = np.zeros((len(filters), len(curves)))
    for o, i in estimate.structure.integrators:
        slopes[o, i] = without_integrator(filters[o][i]).gain / scale[o]
        ramp[o] = _ramp(estimate, o)
    ramp -= slopes @ [curve.shift for curve in curves]
    sizes = np.array([abs(curve.gain) for curve in curves])  # so that an input's units do not set its share
    shifts, _, rank, _ = np.linalg.lstsq(slopes * sizes, ramp)
    shifts *= sizes
    balanced = rank == np.count_nonzero(slopes.any(axis=1))
    shifted = [
        fitted._replace(
            curve=replace(fitted.curve, constant=float(fitted.curve.constant + shift)), shift=fitted.shift + shift
        )
        for fitted, shift in zip(curves, shifts, strict=True)
    ]
    return shifted, np.zeros(len(filters)) if balanced else scale * (ramp - slopes @ shifts)


def final_level(estimate: EstimateOf[Plant], o: int) -> float:
    """The constant, the trend and any noise that has wandered, at the end of the last record."""
    plant = estimate.plant
    level = plant.baseline[o, -1] @ estimate.plant_coef[o, plant.baseline_slot]
    if estimate.wanders(o):
        level -= estimate.measured_error(o)[-_LEVEL_SAMPLES:].mean()
    return float(level)


def disturbance_of(estimate: EstimateOf[Plant], o: int, scale: float) -> Disturbance:
    d = estimate.noise_polynomial(o)
    innovations = np.convolve(estimate.simulation_error[o], d)[: estimate.problem.y.shape[1]]
    deviation = np.sqrt(np.mean(innovations[estimate.problem.counted[o]] ** 2))
    error = _error_model(estimate, o)
    return Disturbance(
        trend=0.0 if estimate.structure.integrates(o) else float(scale * _ramp(estimate, o)),
        noise=Autoregression(d, float(scale * deviation)),
        wanders=estimate.wanders(o),
        simulation_error=Autoregression(error.d, float(scale * error.deviation)),
    )


def _with_start_levels(system: System, estimator: Estimator, estimate: Estimate) -> System:
    """Each is the one from which the simulation of the first record begins best. An integrator's is its offset too."""
    records = estimator.records
    offset = system.offset.copy()
    offset[[estimate.structure.integrates(o) for o in range(len(offset))]] = 0
    levels = list(system.start_level)
    for o in np.flatnonzero([level is not None for level in levels]).tolist():
        span = next(span for span in records.spans if not np.isnan(records.y[span, o]).all())
        rows = np.flatnonzero(~np.isnan(records.y[span, o]))[:_LEVEL_SAMPLES]
        u = records.u[span][: rows[-1] + 1]
        from_zero = simulate(replace(system, offset=offset), u, system.inner_signals(u), None, ())
        level = float(np.mean(records.y[span][rows, o] - from_zero[rows, o]))
        levels[o] = level
        if estimate.structure.integrates(o):
            offset[o] = level
    return replace(system, offset=offset, start_level=tuple(levels))
