"""The test of a suspected flaw: it is one only if, with it mended, a coarse model predicts the other rows better.

The models are compared by their BIC, in which each run of rows that is mended costs as a parameter does. A value that
an output responds to is never a flaw, and neither is an output's own response.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import norm
from ..records import Records
from ..signals import fill_gaps, resolution
from .coarse import CoarseModel, spread_of
from .findings import Kind, rows_of, stretches

# No output is left with fewer samples than this.
_LEAST_KEPT = 10
# The rows up to so many after a suspect are always among those that are compared.
_NEAR = 50
# An output may respond to only these shares of an input's pulse, as behind a saturation.
_SHARES = (1.0, 0.2, 0.05)
# The errors of rows that hold are compared in means of so many, in which a sensor's noise has little part.
_AVERAGED = 12
# They are unexplained if those spread so many times as far as in the other rows. A long hold is usual in a sound input.
_UNEXPLAINED = {"frozen": 6.0, "clipped": 2.0}
# An output spike is no response to an input if the model fails to predict this share of it.
_UNFORESEEN = 0.8


class Suspect(NamedTuple):
    """Some rows of an input, or else of an output."""

    kind: Kind
    is_input: bool
    channel: int
    rows: Array

    def is_part_of(self, other: "Suspect") -> bool:
        return self[:-1] == other[:-1] and bool(np.isin(self.rows, other.rows).all())

    def mended(self, records: Records) -> Records:
        """An input's spike is bridged by a straight line. Otherwise the outputs that it affects are missing."""
        if not self.is_input:
            return records.without_outputs(self.channel, self.rows)
        if self.kind == "spike":
            return bridged(records, self.channel, self.rows)
        runs = stretches(self.rows)
        runs[:, 1] += (runs[:, 1] - runs[:, 0]) // 2  # for the plant to forget the input that was not logged
        y = records.y.copy()
        y[rows_of(np.minimum(runs, len(y)))] = np.nan
        return replace(records, y=y)


def is_flaw(suspect: Suspect, logged: Records) -> bool:
    mended = suspect.mended(logged)
    outputs = range(logged.y.shape[1]) if suspect.is_input else [suspect.channel]
    kept = [y[~np.isnan(y)] for y in mended.y.T]
    if any(len(y) < _LEAST_KEPT or not np.ptp(y) for y in kept):
        return False
    trials = [_Trial(suspect, logged, mended, o) for o in outputs]
    if suspect.is_input and suspect.kind == "spike":
        return any(trial.mending_gains() for trial in trials) and not any(trial.responds() for trial in trials)
    return any(trial.mending_gains() and trial.is_unexplained() for trial in trials)


class _Trial:
    """Coarse models of output o, with a suspect as it was logged and as mended."""

    def __init__(self, suspect: Suspect, logged: Records, mended: Records, o: int) -> None:
        self._suspect, self._logged, self._mended, self._o = suspect, logged, mended, o
        runs = stretches(suspect.rows)
        is_near = np.zeros(len(logged.y), bool)
        is_near[rows_of(np.minimum(runs + np.array([0, _NEAR]), len(is_near)))] = True
        is_measured = ~np.isnan(logged.y[:, o])
        self._rows = np.union1d(*(spread_of(np.flatnonzero(mask)) for mask in (is_measured, is_measured & is_near)))
        self._others = self._rows[~np.isnan(mended.y[self._rows, o])]
        self._as_logged, self._as_mended = (CoarseModel(version, o, self._rows) for version in (logged, mended))
        # A model fits rows better for having fewer, by about its coefficients times the share that it lacks.
        # That is charged twice, as by Akaike.
        dropped = len(self._rows) / len(self._others) - 1
        free_values = len(runs) if suspect.kind == "spike" else 1
        self._charge = free_values * np.log(len(self._rows)) + 2 * dropped * len(self._as_mended.coefficients)

    def mending_gains(self) -> bool:
        gain = self._as_mended.log_likelihood(self._others) - self._as_logged.log_likelihood(self._others)
        return gain > self._charge

    def responds(self) -> bool:
        """Whether the output follows an input's suspects, in whole or in part.

        In closed loop a direct term would fit the controller, so this is also asked of a model that has none.
        """
        excess = self._logged.u - self._mended.u
        versions = [replace(self._mended, u=self._mended.u + share * excess) for share in (0.0, *_SHARES)]
        for first_lag in 0, 1:
            models = (CoarseModel(version, self._o, self._rows, first_lag) for version in versions)
            without, *with_them = (model.log_likelihood(self._others) for model in models)
            if max(with_them) > without + np.log(len(self._rows)):
                return True
        return False

    def is_unexplained(self) -> bool:
        """Whether the suspect's own rows are other than a sound plant would give."""
        suspect, y = self._suspect, self._logged.y[:, self._o]
        rows = np.intersect1d(suspect.rows, self._rows)
        if not rows.size:
            return False
        if suspect.kind == "spike":  # of which the response to an input would be predicted for the most part
            excess = y[rows] - fill_gaps(self._mended.y[:, self._o])[rows]
            is_first = np.diff(rows, prepend=-2) > 1
            return norm(self._as_logged.residual(rows[is_first])) > _UNFORESEEN * norm(excess[is_first])
        if suspect.is_input:  # where the output is simulated as well as ever, the input did hold
            holds = np.isin(np.arange(len(y)), suspect.rows)  # a further input, for the curve may have any value there
            with_level = replace(self._logged, u=np.column_stack([self._logged.u, holds]))
            within, usual = (
                _slow_spread(CoarseModel(records, self._o, self._rows, simulates=True).residual(scored_rows))
                for records, scored_rows in ((with_level, rows), (self._mended, self._others))
            )
            return within > _UNEXPLAINED[suspect.kind] * usual
        # A coarse sensor piles up wherever the plant rests, unless there is noise to stir it.
        error = max(
            2 * self._as_mended.residual(self._others).std(), norm(self._as_mended.residual(rows)) / len(rows) ** 0.5
        )
        return error > resolution(y[self._others])


def _slow_spread(residual: Array) -> float:
    return float(np.convolve(residual, np.ones(_AVERAGED) / _AVERAGED, "valid").std())


def bridged(records: Records, i: int, rows: Array) -> Records:
    """With straight lines in place of those rows of input i."""
    u = records.u.copy()
    u[rows, i] = np.nan
    for span in records.spans:
        if not np.isnan(u[span, i]).all():
            u[span, i] = fill_gaps(u[span, i])
    u[:, i] = fill_gaps(u[:, i])
    return replace(records, u=u)
