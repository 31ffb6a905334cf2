"""How many levels an input takes, which limits the curves that it can determine."""

import numpy as np

from ..._core import Array
from ..blocks.bases import MAX_FUNCTIONS

# Values within this share of the range are one level, measured with jitter.
_LEVEL_WIDTH = 0.02
# With more levels than this an input is taken as continuous, and each distinct value counts.
_FEW_LEVELS = 12
# Most inputs are continuous, which this many samples show without sorting all.
_SAMPLE_SIZE = 2000


def count_levels(u: Array) -> int:
    width = _LEVEL_WIDTH * (u.max() - u.min())
    sampled = np.unique(u[:: 1 + len(u) // _SAMPLE_SIZE])
    if _count_clusters(sampled, width) > _FEW_LEVELS and len(sampled) > MAX_FUNCTIONS + 2:
        return len(sampled)
    values = np.unique(u)
    clusters = _count_clusters(values, width)
    return clusters if clusters <= _FEW_LEVELS else len(values)


def _count_clusters(values: Array, width: float) -> int:
    """How many intervals of this width it takes to cover sorted `values`."""
    count = 0
    position = 0
    while position < len(values):
        position = int(np.searchsorted(values, values[position] + width, "right"))
        count += 1
    return count
