"""FIR models, which are bilinear problems and so need no starting guess.

A long FIR model approximates any stable one. So it also serves as a pilot fit, from which other models start.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import norm
from ...bilinear.methods import METHODS
from ...bilinear.problem import Problem
from ...bilinear.search import Solution, search
from ...optimize.loop import Controls
from ...tensors.lagged import Lagged
from ..blocks.signals import delayed, fill_gaps
from ..records import Records
from .inner_signals import LinearSignal

# A pilot need only be roughly right.
_PILOT_CONTROLS = Controls(tol=1e-3, max_iter=20)
# With several inputs, each is fitted this many times to what the others leave.
_BACKFITTING_ROUNDS = 3
# A pilot is shortened until each of its taps has this many rows, so that it does not fit the noise.
_ROWS_PER_TAP = 4


def solve_fir(
    records: Records, signal: LinearSignal, y: Array, nb: int, nk: int, controls: Controls, restarts: int | None
) -> Solution:
    """The bilinear problem of one input and one output. Rows whose lags leave their record get no weight."""
    first = nb + nk - 1
    usable = (records.after(first) & ~np.isnan(y))[first:]
    tensor = Lagged(signal.S[: len(y) - nk], nb)
    targets = np.where(usable, y[first:], 0.0)
    weights = None if usable.all() else usable.astype(float)
    problem = Problem(tensor, targets, np.ones((len(targets), 1)), weights, "u")
    return search(problem, METHODS["auto"], controls, restarts=restarts)


class Pilot(NamedTuple):
    """What a long FIR model says of the plant.

    Attributes
    ----------
    inner : list of ndarray
        Each input's inner signal.
    fitted : ndarray, shape (outputs, inputs, samples)
        Each path's share of its output.
    measured : ndarray, the same shape
        The measured output, less the shares of the other paths. The error is interpolated over missing samples.
    """

    inner: list[Array]
    fitted: Array
    measured: Array


def fit_pilot(records: Records, signals: list[LinearSignal], y: Array, delays: list[int], longest_lag: int) -> Pilot:
    """Fit one input after another to what the others leave. `y` is standardised."""
    outputs = y.shape[1]
    inputs = len(signals)
    rounds = 1 if inputs == 1 else _BACKFITTING_ROUNDS
    fitted = np.zeros((outputs, inputs, len(y)))
    curves = [np.empty((outputs, signal.size)) for signal in signals]
    for o, _, i in np.ndindex(outputs, rounds, inputs):
        signal = signals[i]
        nk = delays[i]
        nb = _affordable_taps(records, y[:, o], nk, longest_lag - nk + 1, inputs)
        fitted[o, i] = 0
        if nb + signal.size + 2 > _usable_rows(records, y[:, o], nk + nb - 1):
            curves[i][o] = signal.closest_to(signal.u)
            continue
        remainder = y[:, o] - fitted[o].sum(axis=0)
        a, taps, _ = solve_fir(records, signal, remainder, nb, nk, _PILOT_CONTROLS, restarts=0).point
        w = signal.values(a)
        for span in records.spans:
            fitted[o, i, span] = np.convolve(w[span], delayed(taps, nk))[: span.stop - span.start]
        curves[i][o] = a / (norm(a) or 1.0) * norm(fitted[o, i])
    # The outputs share a curve; those that an input moves most have most say in it.
    inner = [signal.values(np.linalg.svd(found).Vh[0]) for signal, found in zip(signals, curves, strict=True)]
    unexplained = np.array([fill_gaps(error) for error in y.T - fitted.sum(axis=1)])
    return Pilot(inner, fitted, fitted + unexplained[:, None])


def _usable_rows(records: Records, y: Array, skip: int) -> int:
    return int(np.count_nonzero(records.after(skip) & ~np.isnan(y)))


def _affordable_taps(records: Records, y: Array, nk: int, wanted: int, inputs: int) -> int:
    taps = wanted
    while taps > 1 and _usable_rows(records, y, nk + taps - 1) < _ROWS_PER_TAP * taps * inputs:
        taps = taps * 3 // 4
    return max(taps, 1)
