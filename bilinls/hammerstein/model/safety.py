"""Whether an extended model can run away from a step within its inputs' ranges.

Its equations cannot diverge. But a feedback curve that is a little wrong near the end of its range can throw x far
beyond it, or keep it swinging for ever, under an input that the record never held for long.
"""

from itertools import product

import numpy as np

from ..._core import Array
from .extended import extended_outputs, inner_outputs
from .system import System

# Each input is stepped to this many levels of its range, from both ends and the middle.
_LEVELS = 7
# A step is held for this many of the slowest time constant, but for no fewer or more samples than these.
_TIME_CONSTANTS = 20
_HOLD = (400, 4000)
# A swing has not died down if it is over this share of x's range, and over this share of what it was.
_SWING = 0.1
_PERSISTENT = 0.9


def runs_away(system: System, training_outputs: Array, reference: Array) -> bool:
    """Whether a step makes x swing for ever, or takes an output more than its range beyond where it can be expected.

    That is its training range, widened to `reference`: the lowest and the highest outputs that a Hammerstein model
    comes to under the same steps. An output curve must not go so far within x's trusted range either.
    """
    low, high = np.nanmin(training_outputs, axis=0), np.nanmax(training_outputs, axis=0)
    floor = np.minimum(low, reference[0]) - (high - low)
    ceiling = np.maximum(high, reference[1]) + (high - low)

    def goes_too_far(x: Array) -> bool:
        y = extended_outputs(system, x)
        return bool((y < floor).any() or (y > ceiling).any())

    x_low, x_high = np.transpose([extension.trusted_range for extension in system.extensions])
    if goes_too_far(np.linspace(x_low, x_high)):
        return True
    if not any(extension.has_nonlinear_dynamics for extension in system.extensions):
        return False
    slowest = max(np.abs(paths[0].poles).max(initial=0) for paths in system.filters)
    hold = int(np.clip(_TIME_CONSTANTS / max(1 - slowest, 1e-9), *_HOLD))
    runs = (inner_outputs(system, u, system.inner_signals(u), None) for u in steps(system, hold))
    return any(goes_too_far(x) or _keeps_swinging(x, x_high - x_low) for x in runs)


def _keeps_swinging(x: Array, ranges: Array) -> bool:
    before, last = (np.ptp(quarter, axis=0) for quarter in np.array_split(x, 4)[2:])
    return bool(np.any((last > _SWING * ranges) & (last > _PERSISTENT * before)))


def steps(system: System, hold: int) -> list[Array]:
    """Records in which one input steps after one sample, and the others stay in the middle of their ranges."""
    ranges = np.array([(curve.low, curve.high) for curve in system.curves])
    records = []
    for i, (low, high) in enumerate(ranges):
        for start, end in product(np.linspace(low, high, 3), np.linspace(low, high, _LEVELS)):
            u = np.tile(ranges.mean(axis=1), (hold + 1, 1))
            u[0, i] = start
            u[1:, i] = end
            records.append(u)
    return records
