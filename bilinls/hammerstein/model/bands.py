"""Standard errors of a model's curves and responses, to first order in the errors of its parameters."""

import numpy as np

from ..._core import Array
from ..blocks.filters import Filter, frequency_response, impulse_jacobian, impulse_response
from ..composition.block import Linearized
from ..composition.program import Place, Site
from .plant import Plant


def of_curve(plant: Plant, i: int, u: Array) -> Linearized:
    curve = plant.curves[i]
    jacobian = curve.static.jacobian_with_constant(u)
    return Linearized(plant.inner_signal(i, u), np.pad(jacobian, [(0, 0), (len(curve.values) - jacobian.shape[1], 0)]))


def of_impulse(path: Filter, n: int) -> Linearized:
    return Linearized(impulse_response(path, n), impulse_jacobian(path, n))


def of_step(path: Filter, n: int) -> Linearized:
    impulse = of_impulse(path, n)
    return Linearized(impulse.values.cumsum(), impulse.jacobian.cumsum(axis=0))


def gain_standard_error(path: Filter, covariance: Array) -> float:
    """For a filter that does not integrate."""
    return float(of_magnitude(path, np.zeros(1)).standard_errors(covariance)[0])


def of_magnitude(path: Filter, angles: Array) -> Linearized:
    response, jacobian = frequency_response(path, angles)
    # Only the part of a change that is in phase with the response changes its magnitude.
    in_phase = jacobian * np.exp(-1j * np.angle(response))[:, None]
    return Linearized(np.abs(response), in_phase.real)


def of_block(plant: Plant, site: Site, x: Array) -> Linearized:
    """What a block gives while the inner output rests at `x`. One at the output gives that, with its offset."""
    values, jacobian = plant.blocks[site].at_rest(x)
    return Linearized(values + plant.offset[site.output] if site.place is Place.OUTPUT else values, jacobian)
