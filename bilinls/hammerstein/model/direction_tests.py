"""Tests for an error that follows the direction or the size of the input's moves.

The general tests spread their power over dozens of regressors, and a step test has few steps. Each of these asks one
question with a few. It finds a fault only if the answer is beyond doubt, and the effect is large enough to
matter.
"""

from collections.abc import Collection, Iterable
from enum import Enum
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._core import Array
from ...separable.core.projection import Projection
from ..blocks.curves import Basis
from ..blocks.filters import steady_response, through_poles
from ..blocks.friction import response_to_direction
from ..signals import apply_from_steady_state, play
from .residual_tests import SIGNIFICANCE, OutputSignals, regressor_groups, standardised, whitening

# The slack that is tried to each side, as shares of an input's range.
_SLACKS = (0.01, 0.025, 0.06, 0.15)
# The lags of each input that take up an error in the delay.
_LAGS = 12
# An effect matters if it is this share of the output's spread; and an error in size, if it is this share of the
# response.
_MATERIAL = 0.02
_WRONG_SIZE = 0.1


class Direction(Enum):
    """Each with what a verdict says of it, and the arguments of `identify` that may help."""

    RISE_AND_FALL = "rises and falls differ: the plant is faster one way than the other", ("friction=True",)
    REVERSALS = "the error follows the input's reversals", ("basis=Backlash()", "basis=Hysteresis()", "friction=True")
    LEVEL_OR_DIRECTION = (
        "the error follows the input: the plant's dynamics change with its level or direction",
        ("extend=True",),
    )

    def advice(self, in_use: Collection[str]) -> str:
        seen, remedies = self.value
        untried = [] if "extend=True" in in_use else [remedy for remedy in remedies if remedy not in in_use]
        return f"{seen}; try {' or '.join(untried) or 'a test over a narrower range'}"


def remedies_in_use(options: Collection[str], bases: Iterable[Basis], roles: Iterable[Iterable[str]]) -> set[str]:
    """As `Direction` spells them, for a model with these bases, and these roles at each output."""
    flags = [*options, *chain(*roles)]
    return {f"{flag}=True" for flag in flags} | {f"basis={type(basis).__name__}()" for basis in bases}


class _Effect(NamedTuple):
    """What some regressors add: the logarithm of its p-value, and the RMS of their part of the raw residual."""

    log_p: float
    size: float


class _Regression:
    """Of a residual on some regressors, by least squares after both are whitened."""

    def __init__(self, signals: OutputSignals, base: list[Array]) -> None:
        self._seen = ~np.isnan(signals.residual)
        residual = np.nan_to_num(signals.residual - np.nanmean(signals.residual))
        self._d, self._rows = whitening(residual, self._seen)
        columns = np.column_stack([np.ones(len(residual)), *base])
        self._base_size = columns.shape[1]
        self._base = Projection(columns[self._seen])
        self._white_base = Projection(np.column_stack([np.ones(self._rows.sum()), self._white(columns[:, 1:])]))
        self._left = self._white_base.remainder(self._white(residual[:, None]))[:, 0]

    def _white(self, signals: Array) -> Array:
        return apply_from_steady_state(self._d, np.ones(1), signals)[self._rows]

    def effect(self, regressors: list[Array]) -> _Effect:
        columns = np.column_stack(regressors)
        new_part = self._white_base.remainder(self._white(columns))
        coef = np.linalg.lstsq(new_part, self._left, 1e-9)[0]
        explained = np.sum((new_part @ coef) ** 2)
        freedom = max(len(new_part) - new_part.shape[1] - self._base_size, 0)
        statistic = freedom * explained / (np.sum((self._left - new_part @ coef) ** 2) or 1.0)
        size = self._base.remainder((columns @ coef)[self._seen]).std()
        return _Effect(_log_p(statistic, new_part.shape[1]), float(size))


def _log_p(statistic: float, freedom: int) -> float:
    """Of a chi-squared statistic. Where that underflows, its leading term keeps the order."""
    p = chdtrc(freedom, statistic)
    return float(np.log(p) if p > 1e-300 else -statistic / 2)


def direction_fault(signals: OutputSignals, first_lag: int = 0) -> Direction | None:
    """It is named only if it explains more than a curve of the output, or its product with an input, would."""
    if signals.is_exact:
        return None
    signals = signals.tested_rows()
    dynamics, _, products = regressor_groups(signals, first_lag, min(_LAGS, max(len(signals.u) // 40, 1)))
    curves = []
    suspects = []
    for path, u, w in zip(signals.filters, standardised(signals.u).T, signals.w.T, strict=True):
        curves.append(steady_response(path, np.column_stack([u, u**2, u**3])))
        speed = np.abs(np.diff(steady_response(path, w), prepend=steady_response(path, w[:1])))
        lagging = through_poles(path, speed)
        suspects.append((Direction.RISE_AND_FALL, np.column_stack([speed, lagging, through_poles(path, lagging)])))
        suspects.append((Direction.REVERSALS, response_to_direction(path, signals.simulated)[:, 0]))
        suspects += [(Direction.REVERSALS, steady_response(path, u - play(u, share * np.ptp(u)))) for share in _SLACKS]
    regression = _Regression(signals, dynamics + curves)
    effects = [regression.effect([regressor]) for _, regressor in suspects]
    best = min(range(len(effects)), key=lambda j: effects[j].log_p)
    log_p, size = effects[best]
    if log_p > np.log(SIGNIFICANCE / len(effects)) or size < _MATERIAL * signals.spread:
        return None
    return suspects[best][0] if log_p < regression.effect(products).log_p else Direction.LEVEL_OR_DIRECTION


def size_error(signals: OutputSignals) -> float:
    """The share by which the model's response is plainly too large; or 0. No rounding excuses that."""
    signals = signals.tested_rows()._replace(step=0.0)
    simulated = signals.simulated[~np.isnan(signals.residual)]
    if signals.is_exact or not np.ptp(simulated):
        return 0.0
    log_p, size = _Regression(signals, []).effect([signals.simulated])
    if log_p > np.log(SIGNIFICANCE) or size < _WRONG_SIZE * simulated.std():
        return 0.0
    residual = signals.residual[~np.isnan(signals.residual)]
    return float(np.copysign(size / simulated.std(), residual @ (simulated - simulated.mean())))
