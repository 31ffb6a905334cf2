"""A model's response to small changes about a state of rest."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._core import Array
from ..blocks.filters import Filter, integrates
from ..composition.block import Linearized
from ..composition.program import Place, Site
from .plant import Plant
from .simulation import run_from

# The step of a central difference, as a share of a signal's range.
DIFFERENCE_STEP = 1e-6
# The points at which a curve's slope is taken, and the values of an input at which an extended model is linearised.
_SLOPES = 101
_LEVELS = 7


def slope_of_curve(plant: Plant, i: int, u: Array) -> Linearized:
    """Of input i's curve once it is in motion, at each value. Outside its range it is that at the nearer end."""
    whole = plant.curves[i]
    curve = whole.in_motion
    step = DIFFERENCE_STEP * (curve.high - curve.low)
    u = np.clip(u, curve.low + step, curve.high - step)
    jacobian = np.zeros((len(u), len(whole.values)))
    if not whole.static.has_loop:  # whose slope in motion is not fitted apart
        changes = curve.jacobian_with_constant(u + step) - curve.jacobian_with_constant(u - step)
        jacobian[:, -changes.shape[1] :] = changes / (2 * step)
    return Linearized((curve(u + step) - curve(u - step)) / (2 * step), jacobian)


def slopes_over_range(plant: Plant, i: int) -> tuple[Array, Array]:
    """Values that span the training range of input i, and the slope of its curve at each."""
    curve = plant.curves[i].in_motion
    u = np.linspace(curve.low, curve.high, _SLOPES)
    return u, slope_of_curve(plant, i, u).values


def operating_points(plant: Plant, o: int, inputs: Iterable[int]) -> Iterator[Array]:
    """For an output with a recursion: each of these inputs in turn goes over its range, with the rest at their means.

    A point is left out if the output would settle beyond its own training range.
    """
    means, (low, high) = plant.recursions[o].input_means, plant.recursions[o].trusted_range
    for j in inputs:
        u, slopes = slopes_over_range(plant, j)
        for value in np.union1d(np.linspace(u[0], u[-1], _LEVELS), u[slopes.argmax()]):
            point = np.where(np.arange(len(means)) == j, value, means)
            if plant.recursions[o].integrates or low <= plant.in_motion.program.run(point[:, None]).inner[o, 0] <= high:
                yield point


def linearised(plant: Plant, o: int, i: int, u: Array) -> Filter:
    """From small changes of input i to those of an output with a recursion, about the rest at the inputs `u`."""
    path, recursion, program = plant.filters[o][i], plant.recursions[o], plant.program
    reach = max([recursion.input_lags, *(block.input_lags for block in plant.blocks_of(o).values())])
    held = np.tile(u, (max(path.nk + len(path.b), reach + 1), 1))
    rest = program.rest(u)

    f = path.f.copy()
    if not plant.has_linear_dynamics(o) and not integrates(path):
        step = DIFFERENCE_STEP * np.ptp(recursion.limits)
        for lag in range(1, len(f)):
            change = step * np.eye(1, len(rest), program.state_slot(Site(o, Place.RECURSION)).stop - lag)[0]
            up, down = (run_from(plant, rest + sign * change, u, held[:1]).inner[o, 0] for sign in (1, -1))
            f[lag] = (down - up) / (2 * step)

    pulse = np.zeros_like(held)
    pulse[0, i] = DIFFERENCE_STEP * (plant.curves[i].high - plant.curves[i].low)
    up, down = (run_from(plant, rest.copy(), u, held + sign * pulse).y[o] for sign in (1, -1))
    return Filter(np.convolve(f, (up - down) / (2 * pulse[0, i]))[path.nk : len(held)], f, path.nk)
