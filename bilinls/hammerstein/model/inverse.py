"""The inverse of a monotone curve."""

from typing import Protocol

import numpy as np

from ..._core import EPS, Array
from ..._core.errors import InputError

# The points of the training range at which the curve is tested and roots are bracketed. The number is odd.
_GRID = 2001
# A fitted curve ripples where the true one is flat. A turn back by less than this share of its span is such a ripple.
_RIPPLE = 0.02
# Where a curve has under this share of its mean slope, it is flat.
_FLAT = 1e-3
# Beyond the training range, roots are bracketed at these multiples of it.
_BEYOND = np.geomspace(1e-3, 1e6, 200)


class Invertible(Protocol):
    """A curve that was fitted from `low` to `high`."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    def __call__(self, u: Array, /) -> Array: ...


def invert(curve: Invertible, w: Array, name: str) -> Array:
    """The u at which the curve of the signal `name` is `w`. Of several, it is the one nearest the range's middle."""
    from scipy.optimize.elementwise import find_root

    grid = np.linspace(curve.low, curve.high, _GRID)
    values = curve(grid)
    sign = 1.0 if values[-1] >= values[0] else -1.0
    _require_monotone(grid, values, name)
    slack = 4 * EPS * np.abs(values).max()
    if w.min() < values.min() - slack or w.max() > values.max() + slack:
        beyond = (curve.high - curve.low) * _BEYOND
        grid = np.concatenate([curve.low - beyond[::-1], grid, curve.high + beyond])
        values = curve(grid)
    out_of_reach = (w < values.min() - slack) | (w > values.max() + slack)
    if out_of_reach.any():
        lowest, highest = curve(np.array([curve.low, curve.high]))
        raise InputError(
            f"no {name} gives {w[out_of_reach][0]:g}: over the training range the nonlinearity goes from "
            f"{lowest:g} to {highest:g}"
        )
    w = np.clip(w, values.min() + slack, values.max() - slack)  # so that a flat end is met where it begins
    after = _first_crossings(sign * values, sign * w)
    found = find_root(lambda u, w: curve(u.ravel()).reshape(u.shape) - w, (grid[after - 1], grid[after]), args=(w,))
    nearer_end = np.where(np.abs(values[after - 1] - w) < np.abs(values[after] - w), after - 1, after)
    return np.where(found.success, found.x, grid[nearer_end])  # a root on the grid may round out of its bracket


def breakpoints(curve: Invertible, points: int, name: str) -> Array:
    """Rows of f(u) and u, both rising, between which straight lines come close to the inverse. A flat end is left out.

    Each further point goes where the lines so far are furthest from the curve, as in Douglas and Peucker's method.
    """
    u = np.linspace(curve.low, curve.high, _GRID)
    _require_monotone(u, curve(u), name)
    w = np.maximum.accumulate(curve(u))
    (moving,) = np.nonzero(np.diff(w) > _FLAT * np.ptp(w) / _GRID)
    if len(moving) < points:
        raise InputError(f"the nonlinearity of {name} does not rise gradually, so it has no inverse")
    u, w = (table[moving[0] : moving[-1] + 2] for table in (u, w))
    rise = np.maximum(np.diff(w), _FLAT * np.ptp(w) / _GRID)  # a table's entries must differ, across a dead zone too
    w = w[0] + np.ptp(w) * np.cumsum(np.append(0, rise)) / rise.sum()
    chosen = np.array([0, len(u) - 1])
    while len(chosen) < points:
        distance = np.abs(w[:, None] - w[chosen]).min(axis=1)  # which spreads the points along a straight line
        error = np.abs(w - np.interp(u, u[chosen], w[chosen])) + _FLAT * distance
        chosen = np.union1d(chosen, error.argmax())
    return np.column_stack([w[chosen], u[chosen]])


def _require_monotone(grid: Array, values: Array, name: str) -> None:
    turn = turn_of(grid, values)
    if turn is not None:
        raise InputError(
            f"the nonlinearity of {name} is not monotone, so it has no inverse: it runs the other way from "
            f"{turn[0]:.4g} to {turn[1]:.4g}. If the plant's does not, pass monotone=True to identify"
        )


def turn_of(grid: Array, values: Array) -> tuple[float, float] | None:
    """From where to where a curve runs the other way, if it does by more than a ripple."""
    rising = values if values[-1] >= values[0] else -values
    fall = np.maximum.accumulate(rising) - rising
    if fall.max() < _RIPPLE * np.ptp(rising):
        return None
    bottom = int(fall.argmax())
    return float(grid[rising[: bottom + 1].argmax()]), float(grid[bottom])


def _first_crossings(values: Array, targets: Array) -> Array:
    """For each target, the index that ends the first interval to hold it, going outwards from the middle."""
    middle = len(values) // 2
    upwards = np.searchsorted(np.maximum.accumulate(values[middle:]), targets)
    downwards = np.searchsorted(np.maximum.accumulate(-values[middle::-1]), -targets)
    return np.clip(np.where(targets > values[middle], middle + upwards, middle + 1 - downwards), 1, len(values) - 1)
