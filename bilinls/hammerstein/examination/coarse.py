"""A linear model that needs no structure, by which the examination asks what an output should have done.

It is an ARX model whose lags are means over windows that grow longer into the past. So a few dozen columns cover any
lag and any dead time, at any rate of sampling, and one least-squares solve fits them.
"""

import numpy as np

from ..._core import Array
from ..._core.linalg import norm
from ...separable.core.projection import Projection
from ..records import Records
from ..signals import fill_gaps

# Each window begins this many times further back than the last. They reach over this share of a record, up to a limit.
_GROWTH = 1.5
_REACH = 0.2
_LONGEST_REACH = 5000
# Each column needs a few rows.
_ROWS_PER_COLUMN = 4
# An even spread of this many rows is enough for a fit.
_MOST_ROWS = 10_000
# Under this share of the output's spread an error is of no account.
_NEGLIGIBLE = 1e-4


def spread_of(rows: Array) -> Array:
    """As many of them as a fit needs."""
    return rows[:: 1 + len(rows) // _MOST_ROWS]


class CoarseModel:
    """Of output o, fitted to those of `rows` that were measured. Before a record, each signal had its first value.

    The inputs act from `first_lag` on. If it `simulates`, it does not use the output's own past.
    """

    def __init__(self, records: Records, o: int, rows: Array, first_lag: int = 0, *, simulates: bool = False) -> None:
        y = records.y[:, o]
        signals = np.vstack([records.u.T, fill_gaps(y)])
        signals -= np.median(signals[:, rows], axis=1, keepdims=True)
        self._y = signals[-1]
        self._first_lags = [first_lag] * records.u.shape[1] + [1] * (not simulates)

        affordable = max(len(rows) // (_ROWS_PER_COLUMN * len(signals)), 2)
        self._lags = _window_edges(min(_REACH * records.typical_length, _LONGEST_REACH))[: affordable + 1]
        lead = int(self._lags[-1]) + 1
        self._places = np.arange(len(y)) + lead * np.repeat(1 + np.arange(len(records.spans)), records.lengths)
        padded = [np.pad(signals[:, span], [(0, 0), (lead, 0)], "edge") for span in records.spans]
        self._sums = np.cumsum(np.hstack(padded), axis=1)

        fitted = rows[~np.isnan(y[rows])]
        (self.coefficients,), _ = Projection(self._columns(fitted)).solve(self._y[None, fitted])
        self._least_error = _NEGLIGIBLE * self._y[fitted].std()

    def residual(self, rows: Array) -> Array:
        """The measurement less its prediction from one sample before."""
        return self._y[rows] - self._columns(rows) @ self.coefficients

    def log_likelihood(self, rows: Array) -> float:
        """Twice that of these rows, but for a constant."""
        return float(-2 * len(rows) * np.log(norm(self.residual(rows)) / len(rows) ** 0.5 + self._least_error))

    def _columns(self, rows: Array) -> Array:
        ends = self._places[rows] - self._lags[:, None]
        sums = [running_sum[ends - lag] for running_sum, lag in zip(self._sums, self._first_lags, strict=False)]
        means = [-np.diff(running_sum, axis=0) / np.diff(self._lags)[:, None] for running_sum in sums]
        return np.vstack([*means, np.ones(len(rows))]).T


def _window_edges(reach: float) -> Array:
    edges = [0, 1, 2]
    while edges[-1] < reach:
        edges.append(int(_GROWTH * edges[-1]))
    return np.array(edges)
