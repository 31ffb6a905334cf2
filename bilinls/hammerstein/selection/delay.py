"""A first estimate of an input's delay."""

import numpy as np

from ..._core import Array
from ..._core.linalg import norm
from ...separable.projection import Projection
from ..blocks.bases import Polynomial
from ..blocks.signals import lags
from ..fitting.estimator import Estimator
from ..records import Records

# The scan costs a small regression for each delay.
MAX_DELAY = 300
# Each delay is judged by an equation-error model of this order, which needs a few rows for each parameter.
_ORDER = 2
_LEAST_ROWS = 20
# Twice the log-likelihood that a delay must gain to count as found at all.
_LEAST_EVIDENCE = 10


def longest_delay(records: Records) -> int:
    """The longest that is searched: half the record in which an average sample lies."""
    typical_length = int(np.dot(records.lengths, records.lengths) / len(records.u))
    return min(typical_length // 2, MAX_DELAY)


def find_delay(estimator: Estimator, i: int, least: int) -> int:
    """The delay, from `least` on, at which a small equation-error model fits best.

    The input is taken as steady before each record, so that every delay is judged on the same rows. A delay beyond a
    tenth of the record must explain twice as much as any shorter one: where the input steps at regular times, some
    late step always lines up with the response.
    """
    records = estimator.records
    most = longest_delay(records)
    rows = np.flatnonzero(records.after(_ORDER))
    if len(rows) < _LEAST_ROWS or most <= least:
        return least
    curves = estimator.linear_signal(i, Polynomial(min(3, estimator.levels[i] - 1))).S
    record_starts = np.repeat([span.start for span in records.spans], records.lengths)[rows]
    evidence = -4 * np.log1p(np.arange(most + 1))  # a prior, so that of delays that fit alike the least wins
    for share in estimator.pilot(estimator.default_bases, 0).measured[:, i]:
        evidence += _evidence(share, curves, rows, record_starts, most)
    evidence[:least] = -np.inf
    short = evidence[: max(max(records.lengths) // 10, least) + 1]
    return int(np.argmax(evidence if evidence.max() > 2 * max(short.max(), _LEAST_EVIDENCE) else short))


def _evidence(y: Array, curves: Array, rows: Array, record_starts: Array, most: int) -> Array:
    """For each delay, twice the log-likelihood that two lags of the curves add to the output's own past."""
    own_past = Projection(np.column_stack([lags(y, 1, _ORDER), np.ones(len(y))])[rows])
    _, innovation = own_past.solve(y[None, rows])
    Q = np.ascontiguousarray(own_past.Q.T)
    by_curve = np.ascontiguousarray(curves.T)
    rounding = 1e-10  # keeps an exact fit finite

    def lagged(lag: int) -> Array:
        """One curve to a row, less what the output's past explains."""
        remainder = by_curve.take(np.maximum(rows - lag, record_starts), axis=1)
        remainder -= remainder @ Q.T @ Q
        return remainder

    unexplained = np.empty(most + 1)
    later = lagged(most + 1)
    for nk in range(most, -1, -1):
        now = lagged(nk)
        _, residual = Projection(np.concatenate([now, later]).T).solve(innovation)
        unexplained[nk] = norm(residual)
        later = now
    return 2 * len(rows) * np.log((norm(innovation) + rounding) / (unexplained + rounding))
