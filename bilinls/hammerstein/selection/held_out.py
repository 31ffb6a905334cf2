"""The rows that are held out, and the error with which a fit simulates them."""

from collections.abc import Collection

import numpy as np

from ..._core import Array, checks
from ..fitting.estimate import Estimate
from ..fitting.problem import EXACT
from ..fitting.smoothing import smoothed
from ..fitting.units import straightened, to_plant
from ..model.plant import Start
from ..model.simulation import simulate
from ..records import Records
from ..spectra import without_fit

# The share of the rows that is held out at each end.
_HELD_OUT = 0.3
# No more than this share of a stretch sets the state from which the rest is simulated.
_WARMUP_SHARE = 1 / 3


def ends(records: Records) -> list[tuple[Records, Records]]:
    """The rows to select on and the rows to hold out: first with the last rows held out, and then with the first."""
    total = len(records.u)
    cut = max(round(_HELD_OUT * total), 1)
    return [
        (records.between(0, total - cut), records.between(total - cut, total)),
        (records.between(cut, total), records.between(0, cut)),
    ]


def log_error(estimate: Estimate, records: Records, penalised: Collection[int], *, trend_goes_on: bool) -> float:
    """The logarithm of the standardised RMS error of the model that this fit would give, as `validate` would run it.

    The first rows of each record set the state, and count too. A cycle may have any phase.
    """
    estimate = smoothed(estimate, penalised)
    starts = tuple(Start(0.0 if _lacks_steady_state(estimate, o) else None) for o in range(estimate.problem.outputs))
    plant = straightened(to_plant(records, estimate, 1.0, starts), estimate, penalised)
    trends = [disturbance.trend * trend_goes_on for disturbance in plant.disturbances]
    cycle, errors = estimate.structure.cycle, []
    for span in records.spans:
        y = records.y[span] - np.outer(np.arange(span.stop - span.start), trends)
        warmup = min(plant.default_warmup, int(_WARMUP_SHARE * len(y)))
        errors.append(simulate(plant, records.u[span], y[:warmup], quiet=True) - y)
        if estimate.structure.blocks and trend_goes_on:  # behind which first outputs set no level
            errors[-1] -= np.nanmean(errors[-1], axis=0)
        if cycle is not None and len(y) > cycle.period:
            columns = cycle._replace(period=estimate.period).columns(np.arange(len(y)))
            errors[-1] = np.transpose([np.nanmean(own) + without_fit(own, columns) for own in errors[-1].T])
    return _log_rms(np.concatenate(errors) / estimate.problem.data.scale, ~np.isnan(records.y))


def log_error_of_a_constant(records: Records) -> float:
    """The same for one whose level is set by the first rows, as a simulation's is.

    That has twice the output's variance, or more if the output wanders off.
    """
    errors = []
    for y in (records.y[span] for span in records.spans):
        first_measured = np.argmax(~np.isnan(y), axis=0)
        errors.append(y - y[first_measured, np.arange(y.shape[1])])
    standardised = np.concatenate(errors) / np.nanstd(records.y, axis=0)
    return max(_log_rms(standardised, ~np.isnan(records.y)), np.log(2) / 2)


def _lacks_steady_state(estimate: Estimate, o: int) -> bool:
    slowest = max(estimate.time_constant(o, i) for i in range(len(estimate.structure.orders)))
    return not estimate.structure.blocks and (estimate.structure.integrates(o) or slowest > 1)


def _log_rms(errors: Array, is_measured: Array) -> float:
    """Averaged over the outputs."""
    mean_squares = np.sum(errors**2, axis=0, where=is_measured) / np.maximum(is_measured.sum(axis=0), 1)
    return float(np.log(np.fmin(np.maximum(mean_squares, EXACT), checks.LARGEST)).mean() / 2)
