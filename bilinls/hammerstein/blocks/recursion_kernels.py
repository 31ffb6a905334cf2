"""The compiled loops of `recursion`. This module imports numba, so it is itself imported only when they are needed.

A piecewise polynomial is held as `breaks`, and as `pieces[lag, piece]`: rising powers of the position within the piece,
which runs from −1 to 1. The first and last break are also the limits within which z stays.
"""

import numpy as np

from ..._core import Array
from ...tensors.jit import kernel
from .shoulder import SHOULDER

# The points at which a steady state is looked for, and halvings enough to take one interval down to rounding.
_GRID = 128
_BISECTIONS = 60
# From here on, tanh is 1 to rounding.
_TANH_SETTLED = 20


@kernel
def _past_term(past: float, lag: int, f: Array, gain: float, breaks: Array, pieces: Array) -> tuple[float, float]:
    """What x(k − 1 − lag) = `past` adds to x(k), and the derivative of that."""
    shoulder = SHOULDER * (breaks[-1] - breaks[0])
    z = min(max(past, breaks[0] + shoulder), breaks[-1] - shoulder)
    bend = 0.0 if z == past else np.tanh((past - z) / shoulder)
    z += shoulder * bend
    piece = 0
    while piece < len(breaks) - 2 and z > breaks[piece + 1]:
        piece += 1
    half_width = (breaks[piece + 1] - breaks[piece]) / 2
    position = (z - breaks[piece]) / half_width - 1
    value = 0.0
    slope = 0.0
    for power in range(pieces.shape[2] - 1, -1, -1):
        slope = slope * position + value
        value = value * position + pieces[lag, piece, power]
    nonlinear_slope = (gain + slope / half_width) * (1 - bend**2)
    return value + gain * z - f[lag + 1] * past, nonlinear_slope - f[lag + 1]


@kernel
def run(x: Array, drive: Array, gains: Array, f: Array, breaks: Array, pieces: Array, slopes: Array) -> None:
    """Fill the last len(drive) entries of `x`, and `slopes[row, lag]` with the derivative in x(k − 1 − lag)."""
    first = len(x) - len(drive)
    for row in range(len(drive)):
        total = drive[row]
        for lag in range(len(f) - 1):
            term, slopes[row, lag] = _past_term(x[first + row - 1 - lag], lag, f, gains[row, lag], breaks, pieces)
            total += term
        x[first + row] = total


@kernel
def propagate(terms: Array, slopes: Array) -> None:
    """Turn the direct terms in the last len(slopes) rows of `terms` into total derivatives, column by column."""
    first = len(terms) - len(slopes)
    for row in range(len(slopes)):
        current = terms[first + row]
        for lag in range(slopes.shape[1]):
            earlier = terms[first + row - 1 - lag]
            slope = slopes[row, lag]
            for column in range(len(current)):
                current[column] += slope * earlier[column]


@kernel
def _imbalance(x: float, drive: float, gains: Array, f: Array, breaks: Array, pieces: Array) -> float:
    """How far the next value lies above x, if all earlier ones were x."""
    total = drive - x
    for lag in range(len(f) - 1):
        total += _past_term(x, lag, f, gains[lag], breaks, pieces)[0]
    return total


@kernel
def steady_state(drive: float, gains: Array, f: Array, breaks: Array, pieces: Array) -> float:
    """The equilibrium with a falling imbalance that is nearest the middle of the range; or else one beyond the grid."""
    reach = _TANH_SETTLED * SHOULDER * (breaks[-1] - breaks[0])
    grid = np.linspace(breaks[0] - reach, breaks[-1] + reach, _GRID)
    imbalances = np.array([_imbalance(x, drive, gains, f, breaks, pieces) for x in grid])
    best = -1
    for j in range(_GRID - 1):
        if imbalances[j] > 0 >= imbalances[j + 1] and (best < 0 or abs(j - _GRID / 2) < abs(best - _GRID / 2)):
            best = j
    if best < 0:  # beyond the grid the recursion is linear
        edge = 0 if imbalances[0] <= 0 else _GRID - 1
        return grid[edge] + imbalances[edge] / f.sum()
    low = grid[best]
    high = grid[best + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _imbalance(middle, drive, gains, f, breaks, pieces) > 0:
            low = middle
        else:
            high = middle
    return low
