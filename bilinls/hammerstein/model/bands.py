"""Standard errors of a model's curves and responses, to first order in the errors of its parameters."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..blocks.curves import Curve
from ..blocks.filters import Filter, frequency_response, impulse_jacobian, impulse_response
from ..blocks.shoulder import limited
from .system import System
from .training import Covariances, Spread


class Linearized(NamedTuple):
    """Values, and their derivatives in the parameters of one block."""

    values: Array
    jacobian: Array

    def standard_errors(self, covariance: Array) -> Array:
        variances = np.sum(self.jacobian @ covariance * self.jacobian, axis=1)
        return np.sqrt(np.abs(variances))


def of_curve(system: System, i: int, u: Array) -> Linearized:
    values = system.inner_signal(i, u)
    return Linearized(values, _with_constant(system.curves[i], u))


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


def of_block(
    system: System, covariances: Covariances, block: str, o: int, i: int, x: Array
) -> tuple[Linearized, Spread]:
    """What one of output o's blocks gives while its inner output rests at `x`. The coupling is input i's."""
    if system.extensions:
        extension = system.extensions[o]
        spreads = covariances.blocks[o]
        z = limited(x, *extension.limits)
        d = extension.coupling[i]
        if block == "output" and extension.output is not None and spreads.output is not None:
            values = system.offset[o] + extension.output(x)
            return Linearized(values, _with_constant(extension.output, x)), spreads.output
        if block == "feedback" and spreads.feedback is not None:
            values = np.sum([curve(z) for curve in extension.feedback], axis=0)
            return Linearized(values, _with_constant(extension.feedback[0], z)), spreads.feedback
        if block == "coupling" and len(d):
            factors = np.tile(np.column_stack([np.ones(len(z)), *[z] * (d.shape[1] - 1)]), len(d))
            return Linearized(factors @ d.ravel(), factors), spreads.coupling[i]
    raise InputError(f"the model of {system.output_names[o]} has no {block} block")


def _with_constant(curve: Curve, u: Array) -> Array:
    return np.column_stack([curve.jacobian(u), np.ones(len(u))])
