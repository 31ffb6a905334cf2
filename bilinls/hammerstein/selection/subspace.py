"""The poles of a plant with many modes, by canonical variate analysis, which is a subspace method.

A greedy search adds one mode at a time, and stops early if each alone explains little. This finds them all at once. The
state is what the past of the signals says about the output's future, once the future inputs are allowed for. So the
order is the number of canonical correlations between past and future that stand out of the noise, and the poles follow
from the shift structure of the future's canonical vectors (Larimore, "Canonical variate analysis in identification,
filtering, and adaptive control").
"""

import numpy as np

from ..._core import Array
from ..._core.linalg import orthonormalize
from ..records import Records
from ..signals import lags

# The past and the future are each this many samples long, or fewer so that each regressor has so many rows.
_HORIZON = 32
_ROWS_PER_REGRESSOR = 3
_MOST_ROWS = 5000
# Under this share of its variance, what is left of a canonical variate is rounding.
_ROUNDING = 1e-12


def subspace_poles(records: Records, inner: list[Array], highest: int) -> Array:
    """Of the linear system from the `inner` signals to the one output, at the order up to `highest` of least BIC."""
    signals = [*inner, records.y[:, 0]]
    horizon = min(_HORIZON, min(len(records.u), _MOST_ROWS) // (2 * _ROWS_PER_REGRESSOR * len(signals)))
    windows = np.stack([lags(signal - np.nanmean(signal), 0, 2 * horizon) for signal in signals], axis=1)[:, :, ::-1]
    windows = windows[records.after(2 * horizon) & ~np.isnan(windows[:, -1]).any(axis=1)][:_MOST_ROWS]
    rows = len(windows)
    if horizon < 2 or rows < 2 * horizon * len(signals):
        return np.empty(0)

    future_inputs, _ = orthonormalize(windows[:, :-1, horizon:].reshape(rows, -1))
    past, future = windows[:, :, :horizon].reshape(rows, -1), windows[:, -1, horizon:]
    past, future = (block - future_inputs @ (future_inputs.T @ block) for block in (past, future))
    (Q_past, _), (Q_future, _) = orthonormalize(past), orthonormalize(future)
    directions, correlations, _ = np.linalg.svd(Q_future.T @ Q_past, full_matrices=False)

    evidence = -rows * np.log(np.maximum(1 - correlations**2, _ROUNDING))
    gains = np.cumsum(evidence - (horizon + past.shape[1]) - 2 * len(signals) * np.log(rows))[
        : min(highest, horizon - 1)
    ]
    observability = future.T @ Q_future @ directions[:, : np.argmax(np.append(0.0, gains))]
    return np.linalg.eigvals(np.linalg.lstsq(observability[:-1], observability[1:])[0])
