"""Guesses at the inner output x, from which `extended_starts` fits a model.

A guess may be the x of a smaller model, whose fit is then reproduced; the measured output; or, behind a curve that
folds, a filtered input whose square resembles the output.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...separable.projection import Projection
from ..blocks.signals import apply_from_steady_state, lags
from .estimator import Estimator
from .extended import Extended
from .problem import Estimate, EstimateOf

# Behind a fold, F is tried with these poles: radians a sample, damping ratios, and time constants in samples.
_ANGLES = np.geomspace(0.03, 2.5, 14)
_DAMPINGS = (0.1, 0.35, 0.9)
_TIME_CONSTANTS = (1, 3, 10, 30)
# So many first samples, and lags of each input, are enough to rank those.
_FOLD_SAMPLES = 3000
_FOLD_LAGS = 3
_ONE = np.ones(1)


class Guess(NamedTuple):
    """x, shape (samples, outputs), in the outputs' own terms and NaN where unknown; and each input's inner signal.

    `nf` is the order of the model that gave x, or None if it was measured.
    """

    x: Array
    w: list[Array]
    nf: int | None


def guess_from_hammerstein(estimator: Estimator, estimate: Estimate) -> Guess:
    plant = estimate.plant
    without_baseline = estimate.simulation_error + estimate.problem.y
    if estimate.structure.trend:
        without_baseline -= np.einsum("olc,oc->ol", plant.baseline, estimate.plant_coef[:, plant.baseline_slot])
    x = np.full(estimator.y.shape, np.nan)
    x[estimator.records.after(plant.skip)] = estimator.centre + estimator.scale * without_baseline.T
    w = [signal.values(estimate.theta[slot]) for signal, slot in zip(plant.signals, plant.curve_slots, strict=True)]
    return Guess(x, w, sum(orders.nf for orders in plant.orders))


def guess_from_extended(estimator: Estimator, estimate: EstimateOf[Extended]) -> Guess:
    plant = estimate.plant
    x = np.full(estimator.y.shape, np.nan)
    x[estimator.records.after(plant.skip)] = estimator.centre + plant.expand(estimate.plant_theta, None).x.T
    return Guess(x, list(plant.inner_signals(estimate.theta).T), plant.nf)


def about_zero(guess: Guess) -> Guess:
    """Standardised, for the caller's functions, which know nothing of the output's units."""
    return guess._replace(x=(guess.x - np.nanmean(guess.x, axis=0)) / np.nanstd(guess.x, axis=0))


def guesses_behind_fold(estimator: Estimator, nf: int, delays: Sequence[int], count: int) -> list[Guess]:
    """The best of many filters. For each F, y is fitted as a quadratic form in lags of u/F, which gives B."""
    records = estimator.records
    u = (records.u - records.u.mean(axis=0)) / records.u.std(axis=0)
    by_output = []
    for y in estimator.y.T:
        rows = np.flatnonzero(~np.isnan(y))[:_FOLD_SAMPLES]
        fits = [_fit_square(_filtered_lags(estimator, u, f, delays), y, rows) for f in _denominators(nf)]
        by_output.append([x for _, x in sorted(fits, key=lambda fit: fit[0])[:count]])
    return [
        Guess(estimator.centre + estimator.scale * np.transpose(x), list(u.T), nf) for x in zip(*by_output, strict=True)
    ]


def _denominators(nf: int) -> list[Array]:
    real = [np.array([1, -np.exp(-1 / constant)]) for constant in _TIME_CONSTANTS]
    if nf < 2:
        return real if nf else [_ONE]
    poles = [
        np.exp(angle * (-damping + 1j * (1 - damping**2) ** 0.5)) for angle, damping in product(_ANGLES, _DAMPINGS)
    ]
    pairs = [np.array([1, -2 * pole.real, abs(pole) ** 2]) for pole in poles]
    return pairs if nf == 2 else [np.convolve(pair, lag) for pair, lag in product(pairs, real[::2])]


def _filtered_lags(estimator: Estimator, u: Array, f: Array, delays: Sequence[int]) -> Array:
    records = []
    for span in estimator.records.spans:
        filtered = apply_from_steady_state(_ONE, f, u[span]).T
        records.append(np.hstack([lags(z, nk, _FOLD_LAGS, z[0]) for z, nk in zip(filtered, delays, strict=True)]))
    return np.concatenate(records)


def _fit_square(signals: Array, y: Array, rows: Array) -> tuple[float, Array]:
    """The standardised combination of the signals that a parabola best turns into y, and the error of that."""
    signals = signals - signals.mean(axis=0)
    white = signals @ Projection(signals[rows]).inverse
    upper = np.triu_indices(white.shape[1])
    products = white[rows][:, upper[0]] * white[rows][:, upper[1]]
    coef, _ = Projection(np.column_stack([products, white[rows], np.ones(len(rows))])).solve(y[None, rows])
    form = np.zeros((white.shape[1],) * 2)
    form[upper] = coef[0, : len(upper[0])]
    values, vectors = np.linalg.eigh(form + form.T)
    x = white @ vectors[:, np.argmax(np.abs(values))]
    x /= x.std() or 1.0
    _, error = Projection(np.vander(x[rows], 3)).solve(y[None, rows])
    return float(np.sum(error**2)), x
