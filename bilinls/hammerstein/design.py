"""`design_test`: the input for a plant test, as steps between many levels, each held for a random time."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError
from ..logs.time_unit import SampleTime, TimeLike, format_time
from .model.advice import SETTLING_TIME_CONSTANTS
from .signals import apply_from_steady_state

# The holds spread between these multiples of the settling time. Short ones show the lags, and long ones the gain.
_HOLDS = 0.2, 1.4
# A test takes at least so many settling times, each of at least so many samples.
_SHORTEST_TEST = 5
_LEAST_SAMPLES = 2
# Each input is the best of so many random orders of its levels and holds, or of fewer in a test of many samples.
_DRAWS = 300
_MOST_WORK = 2e7
_MOST_SAMPLES = 10**7


def design_test(
    low: ArrayLike,
    high: ArrayLike,
    settling_time: TimeLike | Sequence[TimeLike],
    duration: TimeLike,
    dt: TimeLike = 1.0,
    *,
    seed: int = 0,
) -> Array:
    """Plan a test from which `identify` can find the curve and the dynamics.

    Each input starts in the middle of its range, where the plant should be at rest. It then steps between levels that
    cover the range evenly. The order of the steps is chosen so that no input is correlated with another, or with time.

    Parameters
    ----------
    low, high : float, or array_like with one for each input
        The limits of the input. The test reaches both.
    settling_time : float or Timedelta, or a list with one for each input
        Roughly how long the output takes to settle after a step, with the dead time.
    duration, dt : float or Timedelta
        The length of the test, and the sample time. All three times are in one unit. A Timedelta is in seconds.
    seed : int
        Another seed gives another test, such as one to validate on.

    Returns
    -------
    ndarray, shape (samples,), or (samples, inputs) for lists of limits
    """
    step = SampleTime.checked("dt", dt).dt
    samples = round(SampleTime.checked("duration", duration).dt / step)
    times = [SampleTime.checked("settling_time", entry).dt for entry in np.array(settling_time, object).ravel()]
    lows, highs = checks.floats("low", low, (0, 1)), checks.floats("high", high, (0, 1))
    try:
        rows = np.column_stack(np.broadcast_arrays(lows, highs, np.array(times) / step))
    except ValueError:
        raise InputError("low, high and settling_time must each be one value, or have one for each input") from None
    _require_feasible(rows, samples, step)

    rng = np.random.default_rng(checks.integer("seed", seed))
    inputs: list[Array] = []
    for *_, settling in rows:
        draws = (_steps(samples, settling, rng) for _ in range(int(np.clip(_MOST_WORK / samples, 1, _DRAWS))))
        others = np.column_stack([np.arange(samples), *inputs])
        inputs.append(_least_correlated(draws, others, settling))
    shares = np.column_stack(inputs)
    u = np.clip(rows[:, 0] * (1 - shares) + rows[:, 1] * shares, rows[:, 0], rows[:, 1])
    return u if lows.ndim or highs.ndim or len(rows) > 1 else u[:, 0]


def _require_feasible(rows: Array, samples: int, dt: float) -> None:
    low, high, settling = rows.T
    if not (low < high).all():
        raise InputError(f"low must be below high, but {low[low >= high][0]:g} is not below {high[low >= high][0]:g}")
    if settling.min() < _LEAST_SAMPLES:
        advised = format_time(settling.min() * dt / 20)
        raise InputError(f"dt is too long to show a plant that settles so soon: choose one of about {advised}")
    if samples < _SHORTEST_TEST * settling.max():
        least = format_time(_SHORTEST_TEST * settling.max() * dt)
        raise InputError(f"the duration must be at least {least}, or {_SHORTEST_TEST} settling times; 20 are better")
    if samples > _MOST_SAMPLES:
        raise InputError(f"the test would have {samples:.3g} samples: choose a longer dt, in the unit of the duration")


def _steps(samples: int, settling: float, rng: np.random.Generator) -> Array:
    """From 0 to 1, after a rest at a half."""
    rest = int(np.ceil(settling / 2))
    count = round((samples - rest) / (np.mean(_HOLDS) * settling))
    holds = rng.permutation(np.linspace(*_HOLDS, count))
    ends = np.round(np.cumsum(holds) / holds.sum() * (samples - rest)).astype(int)
    lengths = np.diff(ends, prepend=0)
    lengths = lengths[lengths > 0]
    return np.append(np.full(rest, 0.5), np.repeat(rng.permutation(np.linspace(0, 1, len(lengths))), lengths))


def _least_correlated(draws: Iterable[Array], others: Array, settling: float) -> Array:
    """With the columns of `others`: both as it is, and as the plant's lag leaves it."""
    pole = np.exp(-SETTLING_TIME_CONSTANTS / settling)

    def standardised(signals: Array) -> Array:
        both = np.hstack([signals, apply_from_steady_state(np.array([1 - pole]), np.array([1, -pole]), signals)])
        return (both - both.mean(axis=0)) / both.std(axis=0)

    fixed = standardised(others)
    return min(draws, key=lambda u: float(np.abs(fixed.T @ standardised(u[:, None])).max()))
