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


def runs_away(system: System, reference: Array | None = None) -> bool:
    """Whether a step makes x swing for ever, or takes an output more than its range beyond where it can be expected.

    That is its training range, widened to `reference`: for each output, the lowest
    and the highest value that a Hammerstein model comes to under the same steps.
    """
    if not any(extension.has_nonlinear_dynamics for extension in system.extensions):
        return False
    slowest = max(np.abs(paths[0].poles).max(initial=0) for paths in system.filters)
    hold = int(np.clip(_TIME_CONSTANTS / max(1 - slowest, 1e-9), *_HOLD))
    ranges = np.array([extension.trusted_range for extension in system.extensions])
    sizes = ranges[:, 1] - ranges[:, 0]
    seen = extended_outputs(system, np.linspace(ranges[:, 0], ranges[:, 1]))
    low, high = seen.min(axis=0), seen.max(axis=0)
    margin = high - low
    if reference is not None:
        low, high = np.minimum(low, reference[0]), np.maximum(high, reference[1])
    for u in steps(system, hold):
        x = inner_outputs(system, u, system.inner_signals(u), None)
        y = extended_outputs(system, x)
        before, last = (np.ptp(quarter, axis=0) for quarter in np.array_split(x, 4)[2:])
        if ((y < low - margin) | (y > high + margin)).any() or (
            (last > _SWING * sizes) & (last > _PERSISTENT * before)
        ).any():
            return True
    return False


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
