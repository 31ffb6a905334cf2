"""Whether records plainly begin at rest.

A free initial state always fits a little better, and a model that is not quite right will use it to bend its gain.
So where the first rows show that nothing was moving, the simple models are given no such freedom.
"""

import numpy as np

from ..._core import Array
from ..records import Records

# An input is still while it stays within this share of its range. A slope needs a few rows of that.
_STILL = 0.02
_LEAST_ROWS = 5
# A signal is flat if its scatter, and its slope over a tenth of the record, are within this share of its range.
_FLAT = 0.05


def starts_at_rest(records: Records) -> bool:
    input_ranges = np.ptp(records.u, axis=0)
    output_ranges = np.nanmax(records.y, axis=0) - np.nanmin(records.y, axis=0)
    for span in records.spans:
        u = records.u[span]
        moved = (np.abs(u - u[0]) > _STILL * input_ranges).any(axis=1)
        still_rows = int(np.argmax(moved)) if moved.any() else len(u)
        for signal, size in zip([*u.T, *records.y[span].T], [*input_ranges, *output_ranges], strict=True):
            if not _is_flat(signal[:still_rows], len(u) / 10, _FLAT * size):
                return False
    return True


def _is_flat(y: Array, horizon: float, tolerance: float) -> bool:
    rows = np.flatnonzero(~np.isnan(y))
    if len(rows) < _LEAST_ROWS:
        return False
    if not np.ptp(y[rows]):
        return True
    (slope, _), covariance = np.polyfit(rows, y[rows], 1, cov=True)
    steepest = abs(slope) + 2 * covariance[0, 0] ** 0.5
    return bool(steepest * horizon <= tolerance and 2 * y[rows].std() <= tolerance)
