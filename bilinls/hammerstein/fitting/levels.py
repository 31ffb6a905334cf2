"""How many levels an input takes, and where its samples lie. Those limit the curves that it can determine."""

import numpy as np

from ..._core import Array
from ..blocks.curves import MAX_FUNCTIONS
from ..records import Records
from ..signals import cross_correlation

# Values within this share of the range are one level.
_LEVEL_WIDTH = 0.02
# With more levels than this an input is taken as continuous, and each distinct value counts.
_FEW_LEVELS = 12
# Most inputs are continuous, which this many samples show without sorting all.
_SAMPLE_SIZE = 2000
# A switched input that is measured with noise and slow edges has most of its samples in a few narrow windows of its
# range. An even spread would need twice as many of them to hold as much, and they would touch.
_WINDOW_WIDTH = 0.1
_MOST_WINDOWS = 4
_GATHERED_SHARE = 0.8
# Edges lie between the levels. More than this share of the samples beyond them is no noise, but excitation.
_MOST_BEYOND = 0.02
# An input that keeps one value for this many samples rests there, and is not passing through.
_REST_LENGTH = 5


def count_levels(u: Array) -> int:
    """The number of values around which the samples gather or, for a continuous input, of its distinct values."""
    width = _LEVEL_WIDTH * np.ptp(u)
    values = np.unique(u[:: 1 + len(u) // _SAMPLE_SIZE])
    if _count_clusters(values, width) <= _FEW_LEVELS or len(values) <= MAX_FUNCTIONS + 2:
        values = np.unique(u)
    clusters = _count_clusters(values, width)
    count = clusters if clusters <= _FEW_LEVELS else len(values)
    gathered = _count_gatherings(u)
    # One level more is a level that was applied, however briefly. Noise and edges add many.
    return gathered if gathered is not None and count > gathered + 1 else count


def count_visits(records: Records, i: int) -> int:
    """How many times input i comes to another value. Samples that it spends at one value show one point of a curve."""
    u = records.u[:, i]
    cell = np.round((u - u.min()) / (_LEVEL_WIDTH * np.ptp(u)))
    return sum(1 + int(np.count_nonzero(np.diff(cell[span]))) for span in records.spans)


def count_moves(u: Array) -> float:
    """About how many independent values the input takes in turn.

    Steps to random levels have an autocorrelation that falls to a half in half the length of a step.
    """
    centred = u - u.mean()
    autocovariance = cross_correlation(centred, centred, len(u))
    return len(u) / (2 * int(np.argmax(autocovariance < autocovariance[0] / 2)))


def _count_clusters(values: Array, width: float) -> int:
    """How many intervals of this width it takes to cover sorted `values`."""
    count = 0
    position = 0
    while position < len(values):
        position = int(np.searchsorted(values, values[position] + width, "right"))
        count += 1
    return count


def _count_gatherings(u: Array) -> int | None:
    """The levels of a switched input, without the noise around them and the edges between; None for another input."""
    width = _WINDOW_WIDTH * np.ptp(u)
    centres = _densest_windows(np.sort(u[:: 1 + len(u) // _SAMPLE_SIZE]), width)
    if centres is None or len(centres) < 2 or np.diff(np.sort(centres)).min() < 2 * width:
        return None
    strays = np.abs(u[:, None] - centres).min(axis=1) > width
    beyond = (u < centres.min() - width) | (u > centres.max() + width)
    if beyond.mean() > _MOST_BEYOND:
        return None
    steps = np.abs(np.diff(u))
    if strays.any() and np.median(steps) > width:
        return None  # the input jumps about, so the samples between the levels are no edges
    unchanged = np.convolve(steps == 0, np.ones(_REST_LENGTH - 1), "same")[: len(steps)] == _REST_LENGTH - 1
    rests = np.unique(u[1:][unchanged & strays[1:]])
    return len(centres) + _count_clusters(rests, _LEVEL_WIDTH * np.ptp(u))


def _densest_windows(values: Array, width: float) -> Array | None:
    """The centres of the fullest windows that together hold most of the sorted `values`, if a few do."""
    allowed_outside = (1 - _GATHERED_SHARE) * len(values)
    least_in_window = len(values) * (1 - _GATHERED_SHARE) / 2
    centres: list[float] = []
    while len(values):
        counts = np.searchsorted(values, values + width, "right") - np.arange(len(values))
        first = int(np.argmax(counts))
        if len(values) <= allowed_outside and counts[first] < least_in_window:
            break
        if len(centres) == _MOST_WINDOWS:
            return None
        centres.append(float(np.median(values[first : first + counts[first]])))
        values = values[np.abs(values - centres[-1]) > width]
    return np.array(centres)
