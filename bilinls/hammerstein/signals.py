"""Delays and rational filters on plain arrays. Time runs along axis 0, and filters start from zero.

The filter is compiled here because the blocks call it. That also spares every fit the import of `scipy.signal`.
"""

import numpy as np
from scipy.fft import next_fast_len

from .._core import Array
from ..tensors.jit import kernel, ordered_subroutine, subroutine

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


def delayed(b: Array, nk: int) -> Array:
    """The coefficients of q^(−nk) B(q)."""
    return np.concatenate([np.zeros(nk), b])


@subroutine
def add_convolution(taps: Array, padded: Array, target: Array) -> None:
    """Add Σⱼ taps[j] s(k − j) to target[k]. `padded` is s with len(taps) − 1 earlier values in front."""
    last = len(taps) - 1
    for j in range(0, last - 1, 3):
        t0, t1, t2 = taps[j], taps[j + 1], taps[j + 2]
        s0, s1, s2 = padded[last - j :], padded[last - j - 1 :], padded[last - j - 2 :]
        for k in range(len(target)):
            target[k] += t0 * s0[k] + t1 * s1[k] + t2 * s2[k]
    for j in range(len(taps) - len(taps) % 3, len(taps)):
        t0, s0 = taps[j], padded[last - j :]
        for k in range(len(target)):
            target[k] += t0 * s0[k]


@ordered_subroutine
def divide_in_place(f: Array, x: Array) -> None:
    """x / F(q). The last two values stay in registers, so that each sample waits for one multiplication alone."""
    order = len(f) - 1
    if order == 0:
        return
    f1, f2 = f[1], f[2] if order > 1 else 0.0
    x1 = x2 = 0.0
    for k in range(len(x)):
        value = x[k]
        for lag in range(min(order, k), 2, -1):
            value -= f[lag] * x[k - lag]
        x1, x2 = value - f2 * x2 - f1 * x1, x1
        x[k] = x1


@subroutine
def filter_in_place(b: Array, nk: int, f: Array, x: Array, rest: float, padded: Array) -> None:
    """q^(−nk) B(q)/F(q) x, where x had always been `rest`. `padded` is scratch space for len(b) + len(x) values."""
    settled = rest * b.sum() / f.sum() if rest else 0.0
    padded[: len(b)] = 0.0
    changes = padded[len(b) - 1 :]
    for k in range(len(x)):
        changes[k] = x[k] - rest
        x[k] = 0.0
    add_convolution(b, padded, x[nk:])
    divide_in_place(f, x)
    for k in range(len(x) if rest else 0):
        x[k] += settled


@kernel
def _filter_rows(b: Array, nk: int, f: Array, rows: Array) -> None:
    padded = np.empty(len(b) + rows.shape[1])
    for row in range(len(rows)):
        filter_in_place(b, nk, f, rows[row], 0.0, padded)


def apply_filter(b: Array, f: Array, signal: Array) -> Array:
    """B(q)/F(q) signal. The result's columns are contiguous."""
    rows = np.array(signal.T, float, order="C")
    nk = int(np.argmax(b != 0))
    _filter_rows(np.array(b[nk:], float), nk, np.array(f, float), rows.reshape(-1, len(signal)))
    return rows.T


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


@kernel
def play(signal: Array, slack: float) -> Array:
    """What follows the signal only once that has moved further than `slack` from it, as a loose linkage does."""
    result = np.empty(len(signal))
    position = signal[0]
    for k in range(len(signal)):
        position = min(max(position, signal[k] - slack), signal[k] + slack)
        result[k] = position
    return result


def fill_gaps(signal: Array) -> Array:
    """With straight lines in place of NaN."""
    known = np.flatnonzero(~np.isnan(signal))
    return signal if len(known) == len(signal) else np.interp(np.arange(len(signal)), known, signal[known])


def resolution(signal: Array) -> float:
    """Its least change from one sample to the next that is not zero; infinite if it is constant."""
    changes = np.abs(np.diff(signal))
    return float(changes[changes > 0].min(initial=np.inf))


def grid_step(signal: Array) -> float:
    """The step in which a signal was logged, if that is coarse; otherwise 0. NaN is a missing sample."""
    values = np.unique(signal[~np.isnan(signal)])
    step = resolution(values)
    counts = np.diff(values) / step
    on_grid = 1 < len(values) < len(signal) / 3 and np.abs(counts - counts.round()).max() < 0.05
    return step if on_grid else 0.0


def cross_correlation(later: Array, earlier: Array, count: int) -> Array:
    """Σₖ later(k) conj(earlier(k − lag)), for `count` lags from 0. Time runs along the last axis."""
    size = next_fast_len(later.shape[-1] + count, real=True)
    if np.iscomplexobj(later):
        return np.fft.ifft(np.fft.fft(later, size) * np.fft.fft(earlier, size).conj())[..., :count]
    return np.fft.irfft(np.fft.rfft(later, size) * np.fft.rfft(earlier, size).conj(), size)[..., :count]
