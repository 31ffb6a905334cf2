"""Signals that stay at one value in a way that is unlike the rest of them. What is found here are only suspects.

A tag may have frozen, or a sensor reached the end of its range. But a plant at rest, a coarse sensor and a heater that
is off all hold their values too.
"""

import numpy as np

from ..._core import Array
from .findings import rows_of

# A hold is long if it has so many samples, and is this many times as long as every ordinary one.
_LEAST_HOLD = 12
_LONGER = 3
# Samples pile up at a limit if there are so many, and this many times as many as at any value within.
_LEAST_PILE = 8
_PILED = 3


def frozen_suspects(signal: Array) -> list[Array]:
    """The rows of each long hold. NaN is a missing sample."""
    rows = np.flatnonzero(~np.isnan(signal))
    return [rows[first:stop] for first, stop in _long_holds(signal[rows])]


def clipped_suspects(signal: Array) -> list[Array]:
    """The rows at each end of its range at which samples pile up."""
    low, high = np.nanmin(signal), np.nanmax(signal)
    at_ends = [np.flatnonzero(signal == end) for end in (low, high)]
    if max(map(len, at_ends)) < _LEAST_PILE:
        return []
    within = signal[(signal > low) & (signal < high)]
    if len(within) < _LEAST_PILE:
        return []
    ordinary = np.delete(within, rows_of(_long_holds(within)[:1]))  # a frozen value is left out of the count
    most = np.unique(ordinary, return_counts=True)[1].max(initial=0)
    return [rows for rows in at_ends if len(rows) >= max(_LEAST_PILE, _PILED * most)]


def is_measured(u: Array) -> bool:
    """Whether an input comes from a sensor, and so has noise. A stepped command has no range to reach the end of."""
    within = u[(u > u.min()) & (u < u.max())]
    return bool(2 * np.count_nonzero(np.diff(within)) > len(within))


def _long_holds(x: Array) -> Array:
    """Each with its first sample and the one after its last."""
    if np.count_nonzero(x[1:] == x[:-1]) < _LEAST_HOLD - 1:
        return np.empty((0, 2), int)
    edges = np.flatnonzero(np.concatenate([[True], x[1:] != x[:-1], [True]]))
    lengths = np.diff(edges)
    distinct = np.flatnonzero(np.bincount(lengths))
    after_gap = distinct[1:][(distinct[1:] >= _LONGER * distinct[:-1]) & (distinct[1:] >= _LEAST_HOLD)]
    return np.column_stack([edges[:-1], edges[1:]])[lengths >= after_gap.min(initial=len(x) + 1)]
