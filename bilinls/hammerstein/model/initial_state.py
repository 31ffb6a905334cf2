"""The initial state that first outputs show.

The misfit of a simulation over its first samples is the response to inputs before the record, plus the model's usual
error. That error is coloured, and over a short stretch it looks like a slow mode. A plain fit would set slow modes
against one another to follow it, and they would run wild later. So the state is estimated as a Kalman smoother would:

- The error has the covariance that it had on the training data, and is whitened by that.
- The unknowns are the earlier inputs, held over spans that double in length into the past. So each mode is expected to
  be as large as an input can make it, and one that inputs barely reach is left alone.
- How far those inputs were from the first one is found from the misfit itself, by maximum likelihood. So the state
  stays as it is if the misfit looks like the usual error, and an exact model gets the exact state.
- The level of an output that integrates or drifts is estimated too.
"""

from collections.abc import Sequence
from enum import Enum, auto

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
    """Whether a record may lie at another level than the model's."""

    FIXED = auto()
    DOUBTFUL = auto()  # as after a trend: it moves by as much as the misfit shows beyond the usual error
    FREE = auto()  # as for an integrator, or noise that wanders


def fit_free_response(
    paths: Sequence[Filter],
    input_sizes: Sequence[float],
    misfit: Array,
    error: Autoregression,
    length: int,
    level: Shift,
) -> Array:
    """The likeliest free response, over `length` samples, given the `misfit` at its start. NaN there is missing."""
    rows = rows_to_use(misfit, sum(map(state_count, paths)))
    if not misfit[rows].any():
        return np.zeros(length)
    # A path with no state has nothing to fit.
    pairs = [
        (path, size) for path, size in zip(paths, input_sizes, strict=True) if state_count(without_integrator(path))
    ]
    paths = [path for path, _ in pairs]
    pasts = [size * _past_inputs(path) for path, size in pairs]
    responses = [_response_after(path, past, rows[-1] + 1)[rows] for path, past in zip(paths, pasts, strict=True)]

    whiten = whitening(error, rows, norm(misfit[rows]))
    target = whiten @ misfit[rows]
    columns = whiten @ np.hstack([np.zeros((len(rows), 0)), *responses])
    constant = whiten.sum(axis=1)
    if level is Shift.FIXED:
        shift = 0.0
        weights = _posterior_mean(columns, target)
    else:
        shift, weights = _with_level(columns, target, constant, shrink=level is Shift.DOUBTFUL)

    response = np.full(length, shift)
    for path, past, slot in zip(paths, pasts, consecutive_slices(past.shape[1] for past in pasts), strict=True):
        response += _response_after(path, past @ weights[slot], length)
    return response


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


def _with_level(columns: Array, target: Array, constant: Array, *, shrink: bool) -> tuple[float, Array]:
    """The multiple of `constant` in the target, and the weights of the columns beside it."""
    unit = constant / norm(constant)
    weights = _posterior_mean(columns - np.outer(unit, unit @ columns), target - unit * (unit @ target))
    shift = unit @ (target - columns @ weights)  # in its own standard errors
    if shrink:
        shift *= 1 - 1 / max(shift**2, 1)  # the posterior mean under the likeliest prior variance
    return float(shift / norm(constant)), weights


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


def _posterior_mean(columns: Array, target: Array) -> Array:
    """For target = columns·z + white noise, where z is normal with the variance that makes the target likeliest."""
    if not columns.any():
        return np.zeros(columns.shape[1])
    U, s, Vt = thin_svd(columns)
    s = np.where(s > _RANK_TOLERANCE * s[0], s, 0.0)
    projected = target @ U
    signal_to_noise = _VARIANCE_RATIOS[:, None] * (s / s[0]) ** 2
    minus_log_likelihood = np.sum(np.log1p(signal_to_noise) + projected**2 / (1 + signal_to_noise), axis=1)
    best = int(np.argmin(minus_log_likelihood))
    return (_VARIANCE_RATIOS[best] * s / s[0] ** 2 / (1 + signal_to_noise[best]) * projected) @ Vt
