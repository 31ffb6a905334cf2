"""Delays and rational filters on plain arrays. Time runs along axis 0, and filters start from zero."""

import numpy as np
from scipy.signal import lfilter

from ..._core import Array

# Added to an input that is otherwise zero. A response that decays into denormal numbers is very slow to compute.
DENORMAL_GUARD = 1e-100

# The denominator of an integrator, and the numerator of a first difference.
DIFFERENCE = np.array([1.0, -1.0])

_ONE = np.ones(1)


def lags(signal: Array, first: int, count: int, before: float = 0.0) -> Array:
    """A read-only view of shape (len(signal), count), whose column j is `signal` delayed by first + j.

    `before` is the signal's value before its start.
    """
    padded = np.empty(first + count + len(signal), complex if signal.dtype == complex else float)
    padded[: first + count] = before
    padded[first + count :] = signal
    padded.flags.writeable = False
    # As `as_strided` would, at a tenth of its cost.
    step = padded.itemsize
    return np.ndarray((len(signal), count), padded.dtype, padded, offset=count * step, strides=(step, -step))


def leads(signal: Array, first: int, count: int) -> Array:
    """The transpose of lagging: row j, times any z, is signalᵀ(q^(−first−j) z)."""
    rows = np.zeros((count, len(signal)))
    for j in range(min(count, len(signal) - first)):
        rows[j, : len(signal) - first - j] = signal[first + j :]
    return rows


def delayed(b: Array, nk: int) -> Array:
    """The coefficients of q^(−nk) B(q)."""
    return np.concatenate([np.zeros(nk), b])


def apply_filter(b: Array, f: Array, signal: Array) -> Array:
    """B(q)/F(q) signal."""
    if len(f) == 1:
        f = np.array([1.0, 0.0])  # lfilter is far slower with a denominator of length 1
    return lfilter(b, f, signal.T).T  # this way round, the result's columns are contiguous


def apply_from_steady_state(b: Array, f: Array, signal: Array) -> Array:
    """B(q)/F(q) signal, as if the signal had always had its first value."""
    first = signal[0]
    response = apply_filter(b, f, np.subtract(signal, first, order="F"))
    response += b.sum() / f.sum() * first
    return response


def divide(f: Array, signal: Array) -> Array:
    """signal / F(q)."""
    if len(f) == 1:
        return signal
    return apply_filter(_ONE, f, signal)


def pole_response(f: Array, length: int) -> Array:
    """The impulse response of 1/F(q)."""
    impulse = np.full(length, DENORMAL_GUARD)
    impulse[0] = 1
    return divide(f, impulse)


def fill_gaps(signal: Array) -> Array:
    """With straight lines in place of NaN."""
    known = np.flatnonzero(~np.isnan(signal))
    return signal if len(known) == len(signal) else np.interp(np.arange(len(signal)), known, signal[known])
