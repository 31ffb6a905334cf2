"""Standard errors of a model's curves and responses, to first order in the errors of its parameters."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks.filters import Filter, frequency_response, impulse_jacobian, impulse_response
from .system import System


class Linearized(NamedTuple):
    """Values, and their derivatives in the parameters of one block."""

    values: Array
    jacobian: Array

    def standard_errors(self, covariance: Array) -> Array:
        variances = np.sum(self.jacobian @ covariance * self.jacobian, axis=1)
        return np.sqrt(np.abs(variances))


def of_curve(system: System, i: int, u: Array) -> Linearized:
    values = system.inner_signal(i, u)
    return Linearized(values, np.column_stack([system.curves[i].jacobian(u), np.ones(len(u))]))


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
