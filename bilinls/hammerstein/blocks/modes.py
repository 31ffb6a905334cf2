"""Poles as time constants and resonances, and intervals for those time constants. Times are in samples.

Where two lags are nearly equal, a small error in the denominator moves them far, or makes a pair of them. So an
interval is no multiple of a standard error. Denominators are drawn from their normal distribution, and it holds the
middle of the time constants that those have.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._core import Array
from ..._core.linalg import covariance_root
from ..composition.block import Linearized

# That of every interval in a report.
CONFIDENCE = 0.95
# A pair of poles with this damping overshoots by under 0.01%. Noise makes such a pair of two equal lags.
NO_OVERSHOOT = 0.95
# An oscillation that keeps less than this share of its size from one sample to the next never shows.
_GONE_IN_A_SAMPLE = 0.05
_DRAWS = 4000


class Modes(NamedTuple):
    """Each slowest first. `places` says where each time constant stands among all the poles, in that order."""

    time_constants: list[float]
    places: list[int]
    resonances: list[tuple[float, float]]


class Times(NamedTuple):
    """What a linear part says of a path, with times in samples.

    Attributes
    ----------
    gain : Linearized
        For each sample, if it integrates.
    rates : ndarray
        The poles in s, without the integrator.
    drawn_times : ndarray
        Rows of their time constants, as `drawn` spreads them.
    dead_time : float
    dead_time_errors : (float, float)
        From that to the ends of its interval.
    zero : float or None
        Its time constant.
    scales_with_gain : bool
        Whether the whole response does, so that there may be none if the gain is undetermined.
    """

    gain: Linearized
    rates: Array
    drawn_times: Array
    dead_time: float
    dead_time_errors: tuple[float, float]
    zero: float | None = None
    scales_with_gain: bool = False


def modes(poles: Array) -> Modes:
    return modes_of_rates(rates_of(poles[poles != 0]))


def rates_of(poles: Array) -> Array:
    """The poles in s."""
    return np.log(np.where(poles == 0, 1e-300, poles).astype(complex))


def modes_of_rates(rates: Array) -> Modes:
    """A process model's pair may oscillate faster than samples can show. It is then given as they do show it."""
    result = Modes([], [], [])
    rates = np.where(np.abs(rates.imag) > np.pi, rates - 2j * np.pi * np.round(rates.imag / (2 * np.pi)), rates)
    for place, rate in enumerate(sorted(rates.astype(complex).tolist(), key=abs)):
        damping = -rate.real / abs(rate)
        is_alternating = abs(rate.imag) == np.pi  # a negative real pole, which no continuous mode gives
        if rate.imag == 0 or (damping >= NO_OVERSHOOT and not is_alternating):
            result.time_constants.append(float(np.copysign(1 / abs(rate), damping)))
            result.places.append(place)
        elif rate.imag > 0 and not is_alternating and np.exp(rate.real) >= _GONE_IN_A_SAMPLE:
            result.resonances.append((abs(rate) / (2 * np.pi), damping))
    return result


def drawn(centre: Array, covariance: Array, standard_errors: float) -> Array:
    """Rows about `centre`, so spread that the usual confidence reaches so many standard errors to each side."""
    errors = _normal_draws(len(centre)) @ covariance_root(covariance).T
    return centre + standard_errors / ndtri((1 + CONFIDENCE) / 2) * errors


@cache
def _normal_draws(size: int) -> Array:
    """The same at every call, with a mean of 0 and unit covariance exactly."""
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((_DRAWS // 2, size)))[0] * (_DRAWS / 2) ** 0.5
    return np.vstack([half, -half])


def roots_of_each(coefficients: Array) -> Array:
    """For each row, of the polynomial that begins with 1 and goes on with that."""
    count, order = coefficients.shape
    companions = np.tile(np.eye(order, k=-1), (count, 1, 1))
    companions[:, :1] = -coefficients[:, None]
    return np.linalg.eigvals(companions).astype(complex)


def times_of_poles(poles: Array) -> Array:
    """Each one's time constant, or its T if it is of a pair. That of an unstable one is infinite."""
    return np.where(np.abs(poles) < 1, 1 / np.maximum(np.abs(rates_of(poles)), 1e-300), np.inf)


def middle(times: Array, found: Modes) -> list[tuple[float, float]]:
    """For each of the time constants that were `found`, the interval that these rows of drawn ones give.

    Lags whose intervals overlap may be equal, though the slowest of each draw is always above their geometric mean. So
    each of their intervals is widened to hold that of the mean.
    """
    ranked = np.maximum(-np.sort(-times, axis=1)[:, found.places], 0)
    lower, upper = quantiles(ranked)
    lower, upper = np.minimum(lower, found.time_constants), np.maximum(upper, found.time_constants)
    for alike in np.split(np.arange(len(lower)), 1 + np.flatnonzero(lower[:-1] > upper[1:])):
        for run in [alike, *(alike[j : j + 2] for j in range(len(alike) - 1))] if len(alike) > 1 else []:
            low, high = quantiles(np.exp(np.log(np.maximum(ranked[:, run], 1e-300)).mean(axis=1)))
            lower[run], upper[run] = np.minimum(lower[run], low), np.maximum(upper[run], high)
    return list(zip(lower.tolist(), upper.tolist(), strict=True))


def quantiles(draws: Array) -> Array:
    return np.quantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0, method="nearest")
