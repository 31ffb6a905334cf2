"""Leaving out gross outliers, where Huber's loss alone is not enough.

A noise model predicts each sample from those before it, so one outlier spoils several rows, and from the side where
Huber's loss has no effect. Outliers also drown the differences between the candidates of a selection.
"""

from dataclasses import replace

import numpy as np

from ...optimize.loop import Controls
from ..examination.spikes import spike_suspects
from .adapter import solve
from .estimate import Estimate
from .estimator import Estimator

# A sample is gross beyond this many of Huber's thresholds, which is over five standard deviations.
_GROSS = 4
_ROUGH = Controls(tol=1e-3, max_iter=20)


def without_spikes(estimator: Estimator) -> Estimator:
    """A first cleaning that needs no model. It may take a short pulse of the response for a spike."""
    records = estimator.records
    for o, y in enumerate(records.y.T):
        without = records.without_outputs(o, spike_suspects(y))
        records = without if np.nanmax(without.y[:, o]) > np.nanmin(without.y[:, o]) else records
    return Estimator(records)


def without_outliers(estimator: Estimator, rough: Estimate) -> Estimator:
    """The records with a missing sample for each that is far from a robust refit of `rough`, or from its neighbours."""
    robust = solve(
        replace(rough, problem=replace(rough.problem, data=estimator.data, gap_margin=0)), _ROUGH, robust=True
    )
    threshold = robust.problem.threshold or np.inf
    y = estimator.records.y.copy()
    for o, measured in enumerate(robust.problem.measured):
        error = np.where(measured, robust.simulation_error[o], np.nan)
        # The rows that the fit skipped have no error to go by, and a longer delay must not win by skipping them too.
        suspects = spike_suspects(y[:, o])
        y[suspects[~measured[suspects]], o] = np.nan
        y[np.abs(error) > _GROSS * threshold, o] = np.nan
        y[spike_suspects(error), o] = np.nan
    return Estimator(replace(estimator.records, y=y))
