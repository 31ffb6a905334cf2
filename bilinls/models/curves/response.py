"""An instrument's measured response, and exponentials convolved with it.

On the even grid of the response h, the column for a rate is x(k) = Σⱼ h(j − shift) exp(−rate·step·(k − j)) over j ≤ k,
which is a filter of first order. Between its samples h is interpolated by Keys's cubic, so that the shift has a
derivative.

If the pulse repeats with a period P, what is left of all earlier pulses is added. That is x at the last sample, which
decays on to the same time in the next period, times 1/(1 − exp(−rate·P)).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ...separable.core.model import Samples

# Row i has the weight of sample i − 1, as rising powers of the position between samples 0 and 1.
KEYS = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
# Times may be rounded, by up to this share of a step.
_ROUNDING = 0.05


@dataclass(frozen=True, eq=False)
class Response:
    """`values` sum to 1. `grid` holds their times, once the model has met its samples. A `period` of 0 is none."""

    values: Array
    grid: Array | None = None
    period: float = 0.0

    @classmethod
    def checked(cls, values: ArrayLike) -> "Response":
        response = checks.floats("response", values, 1)
        if not response.sum() > 0:
            raise InputError("response must have a sum above 0")
        return cls(response / response.sum())

    def at(self, t: Array) -> "Response":
        if len(t) != len(self.values) or len(t) < 2:
            raise InputError(f"response has {len(self.values)} values, but needs one for each of the {len(t)} times")
        step = (t[-1] - t[0]) / (len(t) - 1)
        if not step > 0 or np.abs(t - np.linspace(t[0], t[-1], len(t))).max() > _ROUNDING * step:
            raise InputError("with a response, t must rise in even steps; leave samples out by an infinite sigma")
        if 0 < self.period < (len(t) - 1 - _ROUNDING) * step:
            raise InputError(f"period is {self.period:g}, but t spans {t[-1] - t[0]:g}: give it in the unit of t")
        return replace(self, grid=t)

    @property
    def window(self) -> float:
        """The time that its samples cover."""
        assert self.grid is not None, "the model has met its samples"
        return len(self.grid) * _step(self.grid)

    def first_shift(self, samples: Samples) -> float:
        """A slow decay has risen half way where half of the response has passed."""
        grid = self._grid(samples.t)
        curve = np.abs(samples.targets - np.median(samples.targets, axis=1, keepdims=True)).sum(axis=0)
        return float(samples.t[np.argmax(curve > curve.max() / 2)] - grid[self.values.argmax()])

    def convolved(self, rates: Array, shift: float, t: Array) -> Array:
        """Shape (len(t), rates)."""
        grid = self._grid(t)
        h, _ = self._shifted(shift, grid)
        once = [_decaying_sum(h, ratio) for ratio in np.exp(-rates * _step(grid))]
        return _on_times([x + x[-1] * self._tail(rate, grid)[0] for x, rate in zip(once, rates, strict=True)], grid, t)

    def slopes(self, rates: Array, shift: float, t: Array) -> tuple[Array, Array]:
        """The derivatives of `convolved`, each column in its own rate and in the shift."""
        grid = self._grid(t)
        h, by_shift = self._shifted(shift, grid)
        in_rate, in_shift = [], []
        for rate in rates:
            ratio, (tail, tail_slope) = np.exp(-rate * _step(grid)), self._tail(rate, grid)
            once, shifting = _decaying_sum(h, ratio), _decaying_sum(by_shift, ratio)
            slope = -_step(grid) * np.append(0.0, ratio * _decaying_sum(once, ratio)[:-1])
            in_rate.append(slope + slope[-1] * tail + once[-1] * tail_slope)
            in_shift.append(shifting + shifting[-1] * tail)
        return _on_times(in_rate, grid, t), _on_times(in_shift, grid, t)

    def _tail(self, rate: float, grid: Array) -> tuple[Array | float, Array | float]:
        """Of the earlier pulses, as a multiple of one pulse's last value; and its derivative in the rate."""
        if not (self.period and rate > 0):
            return 0.0, 0.0
        waits, gone = self.period - _step(grid) * np.arange(len(grid))[::-1], -np.expm1(-rate * self.period)
        tail = np.exp(-rate * waits) / gone
        return tail, -tail * (waits + self.period * (1 - gone) / gone)

    def _grid(self, t: Array) -> Array:
        if self.grid is None:
            self.at(t)  # which checks it
        return t if self.grid is None else self.grid

    def _shifted(self, shift: float, grid: Array) -> tuple[Array, Array]:
        """The delayed response, and its derivative in the shift."""
        count = len(self.values)
        whole, s = divmod(np.clip(-shift / _step(grid), -count, count), 1)
        padded = np.pad(self.values, count + 2)
        neighbours = np.array([padded[count + 1 + int(whole) + i :][:count] for i in range(4)])
        return KEYS @ [1, s, s**2, s**3] @ neighbours, KEYS @ [0, 1, 2 * s, 3 * s**2] @ neighbours / -_step(grid)


def _step(grid: Array) -> float:
    return float(grid[-1] - grid[0]) / (len(grid) - 1)


def _decaying_sum(values: Array, ratio: float) -> Array:
    from scipy.signal import lfilter

    return lfilter([1.0], [1.0, -ratio], values)


def _on_times(columns: list[Array], grid: Array, t: Array) -> Array:
    """Straight between the grid's times, and with no value after them."""
    if np.array_equal(t, grid):
        return np.column_stack(columns)
    return np.column_stack([np.interp(t, grid, column, left=0.0, right=np.nan) for column in columns])
