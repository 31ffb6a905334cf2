"""Inputs that cannot show what a model claims: those that move together, and those with too few frequencies."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..._core import Array
from ..._core.linalg import norm
from ..records import Records
from ..spectra import harmonics, strongest_line, without_fit
from .coarse import CoarseModel, spread_of

# An input whose own movement is under this share of its spread differs from the others only by noise. Up to the second
# share it may: that is settled by whether the movement is white, and whether the outputs follow it.
_INDEPENDENT_SHARE = 0.05
_MAY_BE_NOISE = 0.35
# An output follows an input under this p-value.
_SIGNIFICANCE = 1e-4
# An input is slow beside white noise if successive samples are correlated by this much.
_SLOW = 0.5
# An input with more sinusoids than this is rich enough for any usual model. Each must complete so many cycles.
_MOST_LINES = 4
_LEAST_CYCLES = 1.5
# The strongest of so few holds this share of the variance.
_STRONGEST_SHARE = 0.2
# The sinusoids may leave this share of it, besides up to the second share of white noise.
_LEFT_OVER = 1e-3
_METER_NOISE = 0.02
# A band is as good as one frequency if all but this share of the power lies within a factor of three.
_OUTSIDE_BAND = 0.002
_NARROW_BAND = 3
# A record that is shorter shows no spectrum, and no more samples than the second number are needed for one.
_LEAST_SAMPLES = 32
_MOST_SAMPLES = 100_000


def collinear_inputs(records: Records) -> list[int]:
    """Those that are all but a linear function of the others."""
    if records.u.shape[1] == 1:
        return []
    centred = records.u - records.u.mean(axis=0)
    independent_parts = {i: without_fit(u, np.delete(centred, i, axis=1)) for i, u in enumerate(centred.T)}
    close = [i for i, remainder in independent_parts.items() if norm(remainder) < _MAY_BE_NOISE * norm(centred[:, i])]
    if not close or any(_is_noise(independent_parts[i], centred[:, i]) for i in close):
        return close
    are_followed = all(any(_depends_on(records, o, i) for o in range(records.y.shape[1])) for i in close)
    return [] if are_followed else close


def _depends_on(records: Records, o: int, i: int) -> bool:
    """Whether input i explains anything of output o that the other signals do not."""
    rows = spread_of(np.flatnonzero(~np.isnan(records.y[:, o])))
    without = records.u.copy()
    without[:, i] = 0.0
    whole, lesser = CoarseModel(records, o, rows), CoarseModel(replace(records, u=without), o, rows)
    added = len(whole.coefficients) // (records.u.shape[1] + 1)
    return bool(chdtrc(added, max(whole.log_likelihood(rows) - lesser.log_likelihood(rows), 0)) < _SIGNIFICANCE)


def _is_noise(remainder: Array, whole: Array) -> bool:
    is_slow = whole[1:] @ whole[:-1] > _SLOW * (whole @ whole)
    power = coloured_power(remainder) if is_slow else remainder @ remainder
    return bool(power < _INDEPENDENT_SHARE**2 * (whole @ whole))


def coloured_power(signal: Array) -> float:
    """The part of a centred signal's sum of squares that successive samples share, beyond three standard errors."""
    return float(abs(signal[1:] @ signal[:-1]) - 3 * (signal @ signal) / len(signal) ** 0.5)


def count_frequencies(records: Records, i: int) -> int | None:
    """How many input i has in all the records; None if it has many."""
    found: list[float] = []
    for span in records.spans:
        u = records.u[span, i][:_MOST_SAMPLES]
        if not np.ptp(u):
            return None  # it shows the gain itself
        narrow = None if len(u) < _LEAST_SAMPLES else _sinusoids(u) or _narrow_band(u)
        if narrow is None:
            return None
        found += [frequency for frequency in narrow if all(abs(frequency - seen) * len(u) > 1 for seen in found)]
    return len(found)


def _sinusoids(u: Array) -> list[float] | None:
    variance = u.var()
    frequencies: list[float] = []
    remainder = u
    while len(frequencies) < _MOST_LINES:
        line = strongest_line(remainder, _LEAST_CYCLES)
        if line.share < _STRONGEST_SHARE:
            return None
        frequencies.append(line.frequency)
        # Each sinusoid may grow a little along the record, which takes up the error in its frequency.
        waves = np.hstack([harmonics(np.arange(len(u)), frequency, 1) for frequency in frequencies])
        remainder = without_fit(u, np.hstack([waves, waves * np.linspace(-1, 1, len(u))[:, None]]))
        if remainder.var() < _METER_NOISE * variance and coloured_power(remainder) < _LEFT_OVER * variance * len(u):
            return frequencies
    return None


def _narrow_band(u: Array) -> list[float] | None:
    """As of a short sweep. It is given as its lowest frequency."""
    power = np.cumsum(np.abs(np.fft.rfft(u - u.mean())) ** 2)
    low, high = np.searchsorted(power / power[-1], [_OUTSIDE_BAND, 1 - 10 * _OUTSIDE_BAND])
    return [low / len(u)] if low > _LEAST_CYCLES and high < _NARROW_BAND * low else None
