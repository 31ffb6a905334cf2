"""The error with which a structure simulates data that it was not fitted to.

The samples are cut into blocks. For each in turn the model is refitted with that block's outputs masked. The block is
then simulated as a new record would be, from the state that the samples just before it show.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core import Array, checks
from ..._core.errors import InputError
from ..fitting.estimator import Estimator, refit
from ..fitting.gains import time_constant
from ..fitting.problem import Estimate, EstimateOf, P
from ..fitting.units import to_system
from ..model.simulation import simulate
from ..model.system import System, warmup_for
from ..records import Records, consecutive_slices

# Each refit keeps three quarters of the data, and each block is long enough to show a slow error.
_BLOCKS = 4
# Past the longest lag, at most this share of a record sets a state.
_WARMUP_SHARE = 1 / 8


class Stretch(NamedTuple):
    """The part of a block that lies in one record, and the samples before it that set its state."""

    warmup: slice
    scored: slice


def blocks(records: Records, longest_lag: int) -> list[list[Stretch]]:
    """Of the samples that have a warm-up before them in their own record."""
    usual = warmup_for(longest_lag)
    warmups = [min(usual, longest_lag + 1 + int(_WARMUP_SHARE * length)) for length in records.lengths]
    places = consecutive_slices(max(length - n, 0) for length, n in zip(records.lengths, warmups, strict=True))
    result = []
    for low, high in pairwise(np.linspace(0, places[-1].stop, _BLOCKS + 1).astype(int)):
        stretches = []
        for span, warmup, place in zip(records.spans, warmups, places, strict=True):
            shift = span.stop - place.stop
            start = max(low, place.start) + shift
            stop = min(high, place.stop) + shift
            if stop > start:
                stretches.append(Stretch(slice(start - warmup, start), slice(start, stop)))
        result.append(stretches)
    return result


class BlockErrors(NamedTuple):
    """Mean squares by block and output, on the standardised outputs: of the error, and of the error about its own mean.

    They are infinite where no refit is possible.
    """

    whole: Array
    about_level: Array


def held_out_errors(
    estimator: Estimator,
    estimate: EstimateOf[P],
    as_system: Callable[[Estimator, EstimateOf[P]], System],
    all_blocks: list[list[Stretch]],
) -> BlockErrors:
    result = BlockErrors(*np.full((2, len(all_blocks), estimate.plant.outputs), np.inf))
    for k, stretches in enumerate(all_blocks):
        refitted = _refit_without(estimator.records, estimate, stretches)
        if refitted is not None and stretches:
            errors = _simulation_error(estimator.records, as_system(estimator, refitted), stretches) / estimator.scale
            for o, error in enumerate(errors.T):
                measured = error[~np.isnan(error)]
                # An output that is missing throughout a block counts alike for every finalist.
                result.whole[k, o] = np.mean(measured**2) if measured.size else 1.0
                result.about_level[k, o] = measured.var() if measured.size else 1.0
    return result


def _refit_without(records: Records, estimate: EstimateOf[P], stretches: list[Stretch]) -> EstimateOf[P] | None:
    kept = np.ones(len(records.u), bool)
    for stretch in stretches:
        kept[stretch.scored] = False
    measured = estimate.problem.measured & kept[records.after(estimate.plant.skip)]
    problem = replace(estimate.problem, measured=measured)
    try:
        problem.require_enough_rows()
    except InputError:
        return None
    return refit(estimate, problem)


def hammerstein_system(estimator: Estimator, estimate: Estimate) -> System:
    """Without the work of judging the gains: an output gets a start level if it is slower than the record."""
    outputs, inputs = range(estimate.plant.outputs), range(len(estimate.plant.orders))
    slow = [estimate.structure.integrates(o) or any(time_constant(estimate, o, i) > 1 for i in inputs) for o in outputs]
    return to_system(estimator, estimate, 1.0, slow)


def _simulation_error(records: Records, system: System, stretches: list[Stretch]) -> Array:
    """On the scored samples. A trend is part of the prediction, or a slow pole that imitates it would win."""
    trends = [disturbance.trend for disturbance in system.disturbances or ()]
    errors = []
    for warmup, scored in stretches:
        samples = np.arange(warmup.start, scored.stop)
        y = records.y[samples] - np.outer(samples - len(records.y), trends)
        u = records.u[samples]
        first = scored.start - warmup.start
        simulated = simulate(system, u, system.inner_signals(u), y[:first], (), quiet=True)
        errors.append((np.nan_to_num(simulated, nan=checks.LARGEST) - y)[first:])
    return np.concatenate(errors)
