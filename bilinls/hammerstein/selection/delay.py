"""A first estimate of an input's delay, and how much of a record its lags may use up."""

import numpy as np

from ..._core.linalg import norm
from ...separable.projection import Projection
from ..blocks.bases import Polynomial
from ..blocks.signals import lags
from ..fitting.estimator import Estimator
from ..records import Records

MAX_DELAY = 300


def find_delay(estimator: Estimator, i: int) -> int:
    """The delay, up to half a typical record, at which a small equation-error model fits best.

    The input is taken as steady before each record, so that every delay is judged on the same rows. A
    delay beyond a tenth of the record must explain twice as much as any shorter one: where the input steps
    at regular times, some late step always lines up with the response.
    """
    records = estimator.records
    most, kept = min(_typical(records) // 2, MAX_DELAY), records.after(2)
    if kept.sum() < 20:
        return 0
    S = estimator.signal(i, Polynomial(min(3, estimator.levels[i] - 1))).jacobian(np.empty(0))
    rows = np.flatnonzero(kept)
    firsts = np.repeat([span.start for span in records.spans], records.lengths)[rows]
    gains = -4 * np.log1p(np.arange(most + 1))  # of delays that fit alike, the least
    for shares in estimator.pilot(estimator.default_bases, 0).measured:
        own = Projection(np.column_stack([lags(shares[i], 1, 2), np.ones(len(kept))])[rows])
        left, later = own.solve(shares[i][None, rows])[1], None
        for nk in range(most + 1, -1, -1):
            now = own.solve(S[np.maximum(rows - nk, firsts)].T)[1].T
            if later is not None:
                rest = norm(Projection(np.hstack([now, later])).solve(left)[1])
                gains[nk] += 2 * len(rows) * np.log((norm(left) + 1e-10) / (rest + 1e-10))
            later = now
    short = gains[: _typical(records) // 10 + 1]
    return int(np.argmax(gains if gains.max() > 2 * max(short.max(), 10) else short))


def spare_rows(records: Records) -> int:
    """How many first rows of each record hold under a tenth of any input's movement.

    That is a tenth of a random input, and in a step test all that comes before the step.
    """
    moves = np.zeros((max(records.lengths), records.u.shape[1]))
    for span in records.spans:
        moves[1 : span.stop - span.start] += np.abs(np.diff(records.u[span], axis=0))
    early = (moves.cumsum(axis=0) <= 0.1 * moves.sum(axis=0)).all(axis=1)
    return int(min(early.sum(), _typical(records) // 4))


def _typical(records: Records) -> int:
    """The length of the record in which an average sample lies."""
    return int(np.dot(records.lengths, records.lengths) / len(records.u))
