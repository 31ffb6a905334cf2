"""The one test for spikes. What it finds are only suspects, for a pulse test and a shower of rain look the same.

A suspect leaves the running median by far more than the signal usually moves, and is entered and left by jumps.
A value that repeats counts as one sample, so that a long outage is found too.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core import Array
from ..._core.linalg import norm
from ..signals import fill_gaps, resolution
from .findings import rows_of, stretches

# That of the running median, which passes over four bad samples in a row.
_WINDOW = 9
# A suspect departs by this many of the signal's usual changes, which is nine standard deviations of white noise; by
# more than two steps of its resolution; and by this share of its range, for a smaller glitch does no harm.
_USUAL_QUANTILE = 0.8
_CHANGES = 5
_STEPS = 2.5
_RANGE_SHARE = 0.2
# It is entered and left by jumps of this share of its height.
_SQUARE = 0.6
# At most this share of the samples may lie beyond a gap in the values, on each side.
_TAIL = 0.2
# Kicks are correlated with their steps by this much, and most of those steps are this many times the usual one.
_ALIKE = 0.8
_STEEP = 2


def spike_suspects(signal: Array) -> Array:
    """The rows that look like spikes. NaN is a missing sample."""
    rows = np.flatnonzero(~np.isnan(signal))
    values = signal[rows]
    is_suspect = _departs(values) | _beyond_a_gap(values)
    is_new = np.append(True, values[1:] != values[:-1])
    if not is_new.all():
        is_suspect |= _departs(values[is_new])[np.cumsum(is_new) - 1]
    return rows[is_suspect]


def are_kicks(u: Array, rows: Array) -> bool:
    """Whether those spikes of an input come with steps, in proportion, as a controller's derivative term makes them.

    No model can test those, for a faster plant without the kicks has the same output.
    """
    without = u.copy()
    without[rows] = np.nan
    without = fill_gaps(without)
    heights = (u - without)[rows]
    # The samples after each, less those before it. Their sums cancel the noise that a derivative term amplifies.
    steps = np.convolve(np.pad(without, _WINDOW // 2, "edge"), np.sign(_WINDOW // 2 - np.arange(_WINDOW)), "valid")
    are_in_proportion = heights @ steps[rows] > _ALIKE * norm(heights) * norm(steps[rows])
    small_step = np.quantile(np.sign(heights) * steps[rows], 1 / 4, method="lower")
    are_steep = small_step > _STEEP * np.quantile(np.abs(steps), _USUAL_QUANTILE)
    return bool(len(stretches(rows)) > 1 and are_in_proportion and are_steep)


def _departs(x: Array) -> Array:
    departures = np.zeros(len(x))
    if len(x) < 3:
        return departures > 0
    changes = np.abs(np.diff(x))
    least = max(_CHANGES * np.quantile(changes, _USUAL_QUANTILE), _STEPS * resolution(x))
    jumps = np.flatnonzero(changes > least)
    width = min(_WINDOW, len(x))
    near = np.unique(np.clip(jumps[:, None] + np.arange(width // 2 + 1), 0, len(x) - 1))
    windows = sliding_window_view(x, width)[np.clip(near - width // 2, 0, len(x) - width)]
    departures[near] = np.abs(x[near] - np.sort(windows)[:, width // 2])
    is_usual = departures <= least
    is_out = departures > max(least, _RANGE_SHARE * np.ptp(x[is_usual]) if is_usual.any() else np.inf)
    return _in_square_pulses(x, is_out, departures, at_ends=0.0)


def _in_square_pulses(x: Array, is_out: Array, departures: Array, at_ends: float) -> Array:
    """Those runs of rows that are entered and left by one jump each. A response that builds up, fades or rings is not.

    `at_ends` stands for the jumps that lie outside the signal.
    """
    runs = stretches(np.flatnonzero(is_out))
    changes = np.abs(np.diff(x))
    jumps = np.pad(changes, 1, constant_values=at_ends)[runs].min(axis=1)
    later = np.median(np.pad(changes, (0, _WINDOW + 1))[runs[:, 1:] + np.arange(_WINDOW)], axis=1)
    heights = np.maximum.reduceat(departures * is_out, runs[:, 0])
    result = np.zeros(len(x), bool)
    result[rows_of(runs[jumps >= np.maximum(_SQUARE * heights, _CHANGES * later)])] = True
    return result


def _beyond_a_gap(x: Array) -> Array:
    """One in its values that is wider than the rest of them. Among steps, the size of a jump tells little."""
    values = np.sort(x)
    tail = round(_TAIL * (len(x) - 1))
    above, below = values[-1 - tail :], values[tail::-1]
    low, high = below[0], above[0]
    top = above[np.argmax(np.diff(above, append=np.inf) > above - low)]
    bottom = below[np.argmax(-np.diff(below, append=-np.inf) > high - below)]
    departures = np.abs(x - np.clip(x, bottom, top))
    return _in_square_pulses(x, departures * (high - low) > 0, departures, at_ends=np.inf)
