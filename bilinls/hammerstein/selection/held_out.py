"""The rows that are held out, and the error with which a fit simulates them."""

from collections.abc import Collection

import numpy as np

from ..._core import Array, checks
from ...logs.time_unit import SampleTime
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
    starts = (Start(0.0 if _lacks_steady_state(estimate) else None),)
    plant = straightened(to_plant(records, estimate, SampleTime(), starts), estimate, penalised)
    (disturbance,), errors = plant.disturbances, []
    for span in records.spans:
        y = records.y[span] - disturbance.trend * trend_goes_on * np.arange(span.stop - span.start)[:, None]
        warmup = min(plant.default_warmup, int(_WARMUP_SHARE * len(y)))
        error = (simulate(plant, records.u[span], y[:warmup], quiet=True) - y)[:, 0]
        if plant.recursions and trend_goes_on:  # behind which first outputs set no level
            error -= np.nanmean(error)
        columns = disturbance.columns(len(y))
        errors.append(np.nanmean(error) + without_fit(error, columns) if columns.size else error)
    return _log_rms(np.concatenate(errors) / estimate.problem.data.scale, records)


def log_error_of_a_constant(records: Records) -> float:
    """The same for one whose level is set by the first rows, as a simulation's is.

    That has twice the output's variance, or more if the output wanders off.
    """
    outputs = [records.y[span, 0] for span in records.spans]
    errors = np.concatenate([y - y[np.argmax(~np.isnan(y))] for y in outputs])
    return max(_log_rms(errors / np.nanstd(records.y), records), np.log(2) / 2)


def _lacks_steady_state(estimate: Estimate) -> bool:
    structure = estimate.structure
    slowest = max(estimate.time_constant(0, i) for i in structure.inputs)
    return not structure.roles() and (structure.integrates() or slowest > 1)


def _log_rms(errors: Array, records: Records) -> float:
    is_measured = ~np.isnan(records.y[:, 0])
    mean_square = np.sum(errors**2, where=is_measured) / max(is_measured.sum(), 1)
    return float(np.log(np.fmin(np.maximum(mean_square, EXACT), checks.LARGEST)) / 2)
