"""The initial state that first outputs show.

The misfit of a simulation over its first samples is the response to inputs before the record, plus the model's usual
error. That error is coloured, and over a short stretch it looks like a slow mode. A plain fit would set slow modes
against one another to follow it, and they would run wild later. So the state is estimated as a Kalman smoother would:

- The error has the covariance that it had on the training data, and is whitened by that.
- The unknowns are the earlier inputs, held over spans that double in length into the past. So each mode is expected to
  be as large as an input can make it, and one that inputs barely reach is left alone.
- Either they were held, somewhere about the first input; or they moved fast about the mean of the first inputs, and
  then a long span averages out. The misfit shows which, and how far they strayed, by maximum likelihood. So the state
  stays as it is if the misfit looks like the usual error, and an exact model gets the exact state.
- The level of an output that integrates or drifts is estimated along with the state.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ..._core import EPS, Array
from ..._core.linalg import norm, thin_svd
from ..blocks.filters import Filter, integrates, state_count, steady_response, without_integrator
from ..records import consecutive_slices
from ..signals import DENORMAL_GUARD
from .disturbance import Autoregression

# First outputs and earlier inputs are used this far from the start of the record at most, which bounds the work.
_HORIZON = 4096
# Past those that the states need, this many first outputs are used at most, for the work grows as their cube.
_MOST_ROWS = 200
# The prior variances that are tried, over the error's: from none to so much that only rounding limits the fit.
_VARIANCE_RATIOS = np.append(0.0, np.logspace(-2, 30, 65))
# A white part of this share of the error's variance keeps its covariance from being singular.
_NUGGET = 1e-10
# There are more spans than states. The directions that this leaves over hold only the rounding of a recursion.
_RANK_TOLERANCE = 1e-11


class Shift(Enum):
    """Whether a record may lie at another level than the model's. The values are prior variances, over the error's."""

    FIXED = (0.0,)
    DOUBTFUL = (0.0, *np.logspace(0, 16, 17))  # as after a trend: it moves as far as the misfit demands
    FREE = (np.inf,)  # as for an integrator, or noise that wanders


class Excited(NamedTuple):
    """A path, with its inner signal over the first outputs, and the range of that in the training data."""

    path: Filter
    w: Array
    size: float


class _Posterior(NamedTuple):
    minus_log_likelihood: float
    weights: Array
    shift: float = 0.0


def fit_free_response(
    paths: Sequence[Excited], misfit: Array, error: Autoregression, length: int, level: Shift
) -> Array:
    """The likeliest free response, over `length` samples, given the `misfit` at its start. NaN there is missing."""
    rows = rows_to_use(misfit, sum(state_count(own.path) for own in paths))
    if not misfit[rows].any():
        return np.zeros(length)
    paths = [own for own in paths if state_count(without_integrator(own.path))]  # the others have nothing to fit
    pasts = [_past_inputs(own.path) for own in paths]
    responses = [_response_after(own.path, past, rows[-1] + 1)[rows] for own, past in zip(paths, pasts, strict=True)]

    whiten = whitening(error, rows, norm(misfit[rows]))
    target, constant = whiten @ misfit[rows], whiten.sum(axis=1)
    columns = whiten @ np.hstack([np.zeros((len(rows), 0)), *responses])
    posteriors = []
    for prior in _held, _moving:
        means, deviations = np.hstack([np.zeros((2, 0)), *map(prior, paths, pasts)])
        for variance in level.value:
            posterior = _with_level(columns * deviations, target - columns @ means, constant, variance)
            posteriors.append(posterior._replace(weights=means + deviations * posterior.weights))
    _, weights, shift = min(posteriors, key=lambda posterior: posterior.minus_log_likelihood)

    response = np.full(length, shift)
    for own, past, slot in zip(paths, pasts, consecutive_slices(past.shape[1] for past in pasts), strict=True):
        response += _response_after(own.path, past @ weights[slot], length)
    return response


def _held(own: Excited, past: Array) -> Array:
    """The prior mean of each span's input, less the first input; and its prior deviation, up to a common factor."""
    return np.outer([0.0, own.size], np.ones(past.shape[1]))


def _moving(own: Excited, past: Array) -> Array:
    """The same. The oldest span is as uncertain as the mean."""
    lengths = np.append(len(own.w), past.sum(axis=0)[1:])
    return np.array([np.full(len(lengths), own.w.mean() - own.w[0]), own.size / np.sqrt(lengths)])


def _past_inputs(path: Filter) -> Array:
    """Columns that are 1 over one span of the past each, oldest sample first. The oldest span has no beginning."""
    slowest = np.abs(without_integrator(path).poles).max(initial=0)
    lengths = [1] * state_count(path)
    while slowest ** sum(lengths) > 0.1 and sum(lengths) < _HORIZON:
        lengths.append(2 * lengths[-1])
    return np.repeat(np.eye(len(lengths) + 1), [1, *reversed(lengths)], axis=0)


def _response_after(path: Filter, past: Array, length: int) -> Array:
    """To a past input, or to each of its columns, that is followed by zeros. An integrator's level is left out."""
    signal = np.concatenate([past, np.zeros((length, *past.shape[1:]))])
    signal[len(past) :] += DENORMAL_GUARD
    response = steady_response(path, signal)[len(past) :]
    return response - response[0] if integrates(path) else response


def _with_level(columns: Array, target: Array, constant: Array, variance: float) -> _Posterior:
    """Where the target also holds a multiple of `constant`, of this prior variance."""
    unit = constant / norm(constant)
    kept = (1 + variance) ** -0.5  # of whatever lies along it, once the level is taken as a part of the noise
    whiten = np.eye(len(unit)) - (1 - kept) * np.outer(unit, unit)
    cost, weights, _ = _posterior(whiten @ columns, whiten @ target)
    shift = (1 - kept**2) * unit @ (target - columns @ weights) / norm(constant)
    return _Posterior(cost + (np.log1p(variance) if kept else 0.0), weights, float(shift))


def rows_to_use(misfit: Array, states: int) -> Array:
    """All of the first rows that were measured, and an even spread of the later ones."""
    rows = np.flatnonzero(~np.isnan(misfit[:_HORIZON]))
    first = states + _MOST_ROWS // 2
    stride = 1 + max(len(rows) - first, 0) // (_MOST_ROWS // 2 + 1)
    return np.concatenate([rows[:first], rows[first::stride]])


def whitening(error: Autoregression, rows: Array, size: float) -> Array:
    """A matrix that makes the error at `rows` white, of unit variance. No error is under the rounding of `size`."""
    autocovariance = error.autocovariance(rows[-1] + 1)
    variances, directions = np.linalg.eigh(toeplitz(autocovariance)[np.ix_(rows, rows)])
    floor = max(_NUGGET * autocovariance[0], (100 * EPS * size) ** 2)
    return (directions / np.sqrt(np.maximum(variances, 0) + floor)).T


def _posterior(columns: Array, target: Array) -> _Posterior:
    """For target = columns·z + white noise, where z is normal with the variance that makes the target likeliest."""
    if not columns.any():
        return _Posterior(float(target @ target), np.zeros(columns.shape[1]))
    U, s, Vt = thin_svd(columns)
    s = np.where(s > _RANK_TOLERANCE * s[0], s, 0.0)
    projected = target @ U
    signal_to_noise = _VARIANCE_RATIOS[:, None] * (s / s[0]) ** 2
    minus_log_likelihood = np.sum(np.log1p(signal_to_noise) + projected**2 / (1 + signal_to_noise), axis=1)
    best = int(np.argmin(minus_log_likelihood))
    weights = (_VARIANCE_RATIOS[best] * s / s[0] ** 2 / (1 + signal_to_noise[best]) * projected) @ Vt
    return _Posterior(minus_log_likelihood[best] + norm(target - U @ projected) ** 2, weights)
