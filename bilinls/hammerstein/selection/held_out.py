"""The error with which a structure simulates data that it was not fitted to.

The samples are cut into folds. For each in turn the model is refitted with that fold's outputs masked, and simulates on
through it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core import Array, checks
from ..fitting.estimate import Estimate
from ..fitting.fits import TRIAL_ITERATIONS, rough_accuracy
from ..fitting.problem import EXACT, Problem
from ..model.plant import warmup_for
from ..records import Records, consecutive_slices

# Each refit keeps three quarters of the data, and each fold is long enough to show a slow error.
_FOLDS = 4
# Past the longest lag, at most this share of a record is kept out of every fold, so that it can set the state.
_WARMUP_SHARE = 1 / 8


class HeldOut(NamedTuple):
    """Infinite where no refit is possible.

    Attributes
    ----------
    error : float
        The logarithm of the standardised RMS, averaged over folds and outputs. So one fold that no refit can foresee
        does not decide alone.
    about_level : ndarray
        Each fold's RMS about its own mean. Where the level wanders, a slow pole that happens to follow it gains on the
        first measure, and less on this one.
    """

    error: float
    about_level: Array


def folds(records: Records, longest_lag: int) -> list[list[slice]]:
    """Each as its stretches within records. They cover the samples that have a warm-up before them."""
    usual = warmup_for(longest_lag)
    warmups = [min(usual, longest_lag + 1 + int(_WARMUP_SHARE * length)) for length in records.lengths]
    places = consecutive_slices(max(length - n, 0) for length, n in zip(records.lengths, warmups, strict=True))
    result = []
    for low, high in pairwise(np.linspace(0, places[-1].stop, _FOLDS + 1).astype(int).tolist()):
        stretches = []
        for span, place in zip(records.spans, places, strict=True):
            shift = span.stop - place.stop
            stretches.append(slice(max(low, place.start) + shift, min(high, place.stop) + shift))
        result.append([stretch for stretch in stretches if stretch.stop > stretch.start])
    return result


def held_out(estimate: Estimate, all_folds: list[list[slice]], to_beat: float = np.inf) -> HeldOut:
    """A fit does no better on a fold that it has not seen than on one that it has. So the refits end once that shows
    that the error will be over `to_beat`, and the result is then too low.
    """
    problem = estimate.problem
    errors = np.full((len(all_folds), 2), -np.inf)
    if to_beat < np.inf:
        seen = problem.descend(estimate.values, 0).error
        errors[:] = [_log_errors(problem, seen, fold) for fold in all_folds]
    for k, fold in enumerate(all_folds):
        if errors[:, 0].mean() > to_beat:
            break
        refit = problem.without(fold)
        errors[k] = np.inf
        if fold and refit.has_enough_rows:
            error = refit.descend(estimate.values, TRIAL_ITERATIONS, rough_accuracy(estimate.structure)).error
            errors[k] = _log_errors(problem, error, fold)
    problem.layout.program.unwire()
    return HeldOut(float(errors[:, 0].mean()), np.exp(errors[:, 1]))


def _log_errors(problem: Problem, errors: Array, fold: list[slice]) -> Array:
    """The logarithm of the RMS, and of that about the mean, averaged over the outputs."""
    mean_squares = np.ones((len(errors), 2))  # an output that is missing throughout counts alike for every fit
    for o, error in enumerate(errors):
        scored = np.concatenate([np.empty(0), *(error[stretch][problem.data.known[o, stretch]] for stretch in fold)])
        if scored.size:
            mean_square = scored @ scored / len(scored)
            mean_squares[o] = mean_square, mean_square - (scored.sum() / len(scored)) ** 2
    return np.log(np.fmin(np.maximum(mean_squares, EXACT), checks.LARGEST)).sum(axis=0) / (2 * len(errors))
