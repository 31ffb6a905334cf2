"""An estimate of an extended model in the caller's units: its system, and the covariance of its parts."""

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..blocks.curves import NO_LIMIT, Curve, LimitCurve, with_margin
from ..blocks.filters import Filter
from ..blocks.recursion import Extension
from ..model.system import System
from ..model.training import BlockSpreads, Covariances, Spread
from .estimator import Estimator
from .extended_starts import ExtendedEstimate
from .inner_signals import FittedCurve
from .uncertainty import ParameterUncertainty
from .units import disturbance_of, final_level, fitted_curves


def extended_system(estimator: Estimator, estimate: ExtendedEstimate, dt: float = 1.0) -> System:
    plant = estimate.plant
    curves = fitted_curves(estimate)
    outputs = range(plant.outputs)
    centres = np.array([placement.centre for placement in plant.placements])
    x = centres[:, None] + plant.expand(estimate.plant_theta, None).x
    filters = tuple(
        tuple(
            Filter(path.b / curve.gain, path.f, path.nk)
            for path, curve in zip(plant.recursion(estimate.theta, o).paths, curves, strict=True)
        )
        for o in outputs
    )
    return System(
        curves=tuple(curve.curve for curve in curves),
        filters=filters,
        offset=np.array([_offset(estimate, o) for o in outputs]),
        dt=dt,
        input_names=estimator.records.input_names,
        output_names=estimator.records.output_names,
        start_level=(None,) * plant.outputs,
        ramp=np.zeros(plant.outputs),
        disturbances=tuple(disturbance_of(estimate, o, estimator.scale[o]) for o in outputs),
        extensions=tuple(_extension(estimate, o, filters[o], curves, x[o]) for o in outputs),
    )


def _offset(estimate: ExtendedEstimate, o: int) -> float:
    placement = estimate.plant.placements[o]
    level = final_level(estimate, o)
    if not placement.needs_constant:  # the column of that coefficient was zero
        level -= estimate.plant_coef[o, estimate.plant.baseline_slot.start]
    # With no curve or a saturation, x itself carries the output's mean.
    carries_mean = placement.output is None or (
        isinstance(placement.output, LimitCurve) and not placement.needs_constant
    )
    return placement.scale * level + (0.0 if carries_mean else placement.centre)


def _extension(
    estimate: ExtendedEstimate, o: int, paths: tuple[Filter, ...], curves: list[FittedCurve], x: Array
) -> Extension:
    """The fit measured x from the output's mean, and the inner signals from theirs."""
    plant = estimate.plant
    placement = plant.placements[o]
    recursion = plant.recursion(estimate.theta, o)
    constant = recursion.constant + placement.centre * recursion.f.sum()
    constant -= sum(path.b.sum() * curve.shift for path, curve in zip(paths, curves, strict=True))
    feedback: tuple[Curve, ...] = ()
    if placement.feedback is not None:
        by_lag = estimate.theta[plant.slots[o].feedback].reshape(plant.nf, -1) @ placement.to_feedback.T
        feedback = tuple(replace(placement.feedback, parameters=row[:-1], constant=float(row[-1])) for row in by_lag)
    low, high = placement.centre + placement.breaks[[0, -1]]
    return Extension(
        constant=float(constant),
        limits=(float(low), float(high)),
        trusted_range=with_margin(float(x.min()), float(x.max())),
        feedback=feedback,
        coupling=tuple(d @ _from_origin(plant.nf, placement.centre) for d in recursion.coupling),
        input_means=np.array([signal.mean for signal in plant.signals]),
        output=_output_curve(estimate, o),
    )


def _from_origin(nf: int, centre: float) -> Array:
    """Takes a row of d for z less `centre` to that for z itself."""
    change = np.eye(nf + 1)
    change[1:, 0] = -centre
    return change


def _output_curve(estimate: ExtendedEstimate, o: int) -> Curve | None:
    curve = estimate.plant.output_curve(estimate.theta, estimate.plant_coef[o], o)
    if isinstance(curve, LimitCurve) and not curve.is_dead_zone:  # a limit that x never passed is no limit
        x = estimate.plant.placements[o].centre + estimate.plant.expand(estimate.plant_theta, None).x[o]
        passed = curve.jacobian(x).any(axis=0)
        return replace(curve, parameters=np.where(passed, curve.parameters, [-NO_LIMIT, NO_LIMIT]))
    return curve


def extended_covariances(estimate: ExtendedEstimate) -> Covariances:
    """Behind an output curve, for the mean and the spread that x has."""
    problem = replace(estimate.problem, plant=replace(estimate.plant, fixed_gauge=True))
    uncertainty = ParameterUncertainty(replace(estimate, problem=problem))
    curves = fitted_curves(estimate)
    spreads = [uncertainty.of_curve(i, curve) for i, curve in enumerate(curves)]
    result = Covariances([s.covariance for s in spreads], [], [], [s.determined for s in spreads], [], [])
    for o, slots in enumerate(estimate.plant.slots):
        in_f = uncertainty.gradients(slots.poles, estimate.plant.denominator(estimate.theta, o, 0).jacobian)
        spreads = [
            uncertainty.spread(
                o, np.vstack([uncertainty.gradients(slot, np.eye(slot.stop - slot.start) / curve.gain), in_f])
            )
            for slot, curve in zip(slots.numerators, curves, strict=True)
        ]
        result.filters.append([spread.covariance for spread in spreads])
        result.determined.append([spread.determined for spread in spreads])
        result.gain_determined.append([spread.determined for spread in spreads])
        result.blocks.append(_block_spreads(uncertainty, estimate, o))
    return result


def _block_spreads(uncertainty: ParameterUncertainty, estimate: ExtendedEstimate, o: int) -> BlockSpreads:
    plant = estimate.plant
    slots = plant.slots[o]
    placement = plant.placements[o]
    feedback: Spread | None = None
    if placement.feedback is not None:
        feedback = uncertainty.spread(
            o, uncertainty.gradients(slots.feedback, np.tile(placement.to_feedback, plant.nf))
        )

    coupling = []
    for mask, slot in zip(placement.coupling_masks, slots.coupling, strict=True):
        in_fitted = np.kron(np.eye(len(mask)), _from_origin(plant.nf, placement.centre).T)[:, mask.ravel()]
        coupling.append(uncertainty.spread(o, uncertainty.gradients(slot, in_fitted)))

    output: Spread | None = None
    if placement.output is not None:
        first_coef = len(estimate.theta)
        if isinstance(placement.output, LimitCurve):
            passed = np.abs((_output_curve(estimate, o) or placement.output).parameters) < NO_LIMIT
            in_parameters = uncertainty.gradients(slots.limits, np.diag(passed.astype(float)))
        else:
            size = placement.output_size
            in_parameters = uncertainty.gradients(slice(first_coef, first_coef + size), placement.scale * np.eye(size))
        level = first_coef + plant.baseline_slot.start
        in_level = uncertainty.gradients(
            slice(level, level + 1), np.full((1, 1), placement.scale if placement.needs_constant else 0.0)
        )
        output = uncertainty.spread(o, np.vstack([in_parameters, in_level]))
    return BlockSpreads(feedback, coupling, output)
