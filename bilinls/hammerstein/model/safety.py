"""Whether an extended model can run away from a step within its inputs' ranges.

Its equations cannot diverge. But a curve in the recursion that is a little wrong near the end of its range can throw x
far beyond it, or keep it swinging for ever, under an input that the record never held for long. Terms that cancel
while x is at rest can do the same under a step that comes while x still moves.
"""

from itertools import product

import numpy as np

from ..._core import Array
from ..composition.program import Place, Run
from .plant import Plant

# Each input is stepped to this many levels of its range, from both ends and the middle.
_LEVELS = 7
# A step is held for this many of the slowest time constant, but for no fewer or more samples than these.
_TIME_CONSTANTS = 20
_HOLD = (400, 4000)
# A swing has not died down if it is over this share of x's range, and over this share of what it was.
_SWING = 0.1
_PERSISTENT = 0.9


def runs_away(plant: Plant, training_outputs: Array, reference: Array) -> bool:
    """Whether a step makes x swing for ever, or takes an output more than its range beyond where it can be expected.

    That is its training range, widened to `reference`: the lowest and the highest outputs that a Hammerstein model
    comes to under the same steps. A block at the output must not go so far within x's trusted range either. An output
    that integrates is meant to run on.
    """
    low, high = np.nanmin(training_outputs, axis=0), np.nanmax(training_outputs, axis=0)
    floor = np.minimum(low, reference[0]) - (high - low)
    ceiling = np.maximum(high, reference[1]) + (high - low)

    def goes_too_far(o: int, y: Array) -> bool:
        return not floor[o] <= y.min() <= y.max() <= ceiling[o]

    for site, block in plant.blocks.items():
        x = np.linspace(*plant.recursions[site.output].trusted_range)
        if site.place is Place.OUTPUT and goes_too_far(
            site.output, plant.offset[site.output] + block.at_rest(x).values
        ):
            return True
    tested = [
        o for o, recursion in plant.recursions.items() if not (plant.has_linear_dynamics(o) or recursion.integrates)
    ]
    if not tested:
        return False
    y, x = step_responses(plant, max(_hold(plant, o) for o in tested))
    return any(
        goes_too_far(o, y[o]) or _keeps_swinging(x[o], np.ptp(plant.recursions[o].trusted_range)) for o in tested
    )


def swings_under_steps(plant: Plant, o: int, reach: float) -> bool:
    """Whether output o's x swings for ever after a step that goes this share beyond either end of an input's range."""
    x = step_responses(plant, _hold(plant, o), reach).inner[o]
    return _keeps_swinging(x, np.ptp(plant.recursions[o].trusted_range))


def _hold(plant: Plant, o: int) -> int:
    slowest = np.abs(plant.filters[o][0].poles).max(initial=0)
    return int(np.clip(_TIME_CONSTANTS / max(1 - slowest, 1e-9), *_HOLD))


def _keeps_swinging(x: Array, size: float) -> bool:
    before, last = (np.ptp(quarter, axis=1) for quarter in np.array_split(x, 4, axis=1)[2:])
    return bool(np.any((last > _SWING * size) & (last > _PERSISTENT * before)))


def step_responses(plant: Plant, hold: int, reach: float = 0.0) -> Run:
    """Shape (outputs, runs, samples). One input moves in each run, and the others stay in their middles.

    An input steps once from rest, after one sample. In its last run it steps to and fro between its ends instead.
    """
    ranges = np.array([(curve.low, curve.high) for curve in plant.curves])
    ranges += reach * np.ptp(ranges, axis=1, keepdims=True) * [-1, 1]
    u = np.empty((len(ranges), len(ranges), 3 * _LEVELS + 1, hold + 1))
    u.T[:] = ranges.mean(axis=1)
    for i, (low, high) in enumerate(ranges):
        starts, ends = np.transpose(list(product(np.linspace(low, high, 3), np.linspace(low, high, _LEVELS))))
        u[i, i, :-1] = ends[:, None]
        u[i, i, :-1, 0] = starts
        u[i, i, -1] = np.where(_slowing_square_wave(hold + 1), high, low)
    run = plant.program.run(u.reshape(len(ranges), -1), np.arange(0, u[0].size + 1, hold + 1))
    return Run(*(signal.reshape(len(signal), -1, hold + 1) for signal in run))


def _slowing_square_wave(samples: int) -> Array:
    """Each cycle is twice as long as the last. It stops after a quarter of the samples, so that x can settle."""
    time = np.minimum(np.arange(1, samples + 1), samples / 4)
    return np.log2(time) % 1 >= 0.5
