"""Sinusoids in a signal. A frequency is in cycles a sample."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from .._core import Array
from ..separable.core.projection import Projection

# The spectrum is sampled this many times more finely than the record resolves it.
_PADDING = 2
# Hann's window spreads a line over this many resolved frequencies to each side. Its background is judged over more.
_LOBE = 2
_BACKGROUND = 12


class Line(NamedTuple):
    """A peak of a spectrum, its share of the variance, and its height over the median of the spectrum around it."""

    frequency: float
    share: float
    prominence: float


def strongest_line(signal: Array, least_cycles: float) -> Line:
    """Among those of which the signal holds so many cycles. NaN is a missing sample."""
    n = len(signal)
    window = np.hanning(n + 2)[1:-1] * ~np.isnan(signal)
    values = np.nan_to_num(signal)
    size = next_fast_len(_PADDING * n, real=True)
    power = np.abs(rfft((values - values @ window / (window.sum() or 1.0)) * window, size)) ** 2 + 1e-300
    is_peak = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    peaks = 1 + np.flatnonzero(is_peak)
    peaks = peaks[peaks * n >= least_cycles * size]
    if not peaks.size:
        return Line(0.0, 0.0, 0.0)
    k = peaks[np.argmax(power[peaks])]
    before, top, after = np.log(power[k - 1 : k + 2])
    vertex = (after - before) / (2 * (2 * top - before - after) or 1.0)
    distance = np.abs(np.arange(len(power)) - k) * n / size
    around = power[(distance > _LOBE) & (distance <= _BACKGROUND)]
    prominence = power[k] / np.median(around) if around.size else 0.0
    return Line(float((k + vertex) / size), float(power[distance <= _LOBE].sum() / power.sum()), float(prominence))


def harmonics(rows: Array, frequency: float, count: int) -> Array:
    """The cosines and then the sines of the first `count` multiples of a frequency, shape (len(rows), 2 count)."""
    angles = 2 * np.pi * frequency * np.outer(rows, np.arange(1, count + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def without_fit(signal: Array, columns: Array) -> Array:
    """The signal less its regression on a constant and the columns. NaN is a missing sample."""
    rows = ~np.isnan(signal)
    result = signal.copy()
    if rows.any():
        regressors = np.column_stack([np.ones(len(signal)), columns])[rows]
        result[rows] = Projection(regressors).remainder(signal[rows])
    return result
