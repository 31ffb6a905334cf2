"""An input's inner signal w = f(u) while it is being fitted, as a function of its part `a` of θ.

The signal is centred and of about unit size, whatever the input's units and operating point.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._core import Array, memory
from ..._core.errors import InputError
from ..._core.linalg import column_norms, norm, orthogonal_complement, orthonormalize, safe_divisor
from ..blocks.curves import NO_LIMIT, Curve, FunctionSum, LimitCurve

# A centred column that is this small beside its mean is the rounding of a constant.
_CONSTANT = 1e-13
# Under this correlation with u, a curve neither rises nor falls, and its last coefficient sets its sign.
_NO_SLOPE = 1e-9
# The search for a pair of limits reads about this many samples, which is enough for a start.
_SEARCH_SAMPLES = 1000


class FittedCurve(NamedTuple):
    """The curve in the caller's units: curve(u) = gain·w + shift.

    `jacobian` holds the derivatives in `a` of the curve's parameters, followed by its constant. The level of a
    curve is a convention, so the constant moves so as to keep the curve's mean.
    """

    curve: Curve
    gain: float
    shift: float
    jacobian: Array


class InnerSignal(ABC):
    """`lower` and `upper` bound `a`."""

    lower: Array
    upper: Array

    def __init__(self, curve: Curve, u: Array) -> None:
        self.curve = curve
        self.u = u
        self.mean = float(u.mean())
        self.deviation = float(u.std())

    @property
    def size(self) -> int:
        """The length of `a`."""
        return len(self.lower)

    @property
    def freedom(self) -> int:
        """How many of its entries the data must determine."""
        return self.size

    @abstractmethod
    def values(self, a: Array) -> Array:
        """w at every sample."""

    @abstractmethod
    def jacobian(self, a: Array) -> Array:
        """∂w/∂a, shape (samples, size)."""

    @abstractmethod
    def closest_to(self, w: Array) -> Array:
        """The `a` whose signal is most like `w`, up to scale and shift."""

    @abstractmethod
    def fitted_curve(self, a: Array) -> FittedCurve: ...

    def directions(self, a: Array) -> Array:
        """The ways in which `a` may move, as columns."""
        return np.eye(len(a))

    def normalize(self, a: Array) -> Array:
        """An equivalent `a` of standard size."""
        return a


def inner_signal(curve: Curve, u: Array) -> InnerSignal:
    return LimitSignal(curve, u) if isinstance(curve, LimitCurve) else LinearSignal(curve, u)


class LinearSignal(InnerSignal):
    """For a curve that is linear in its parameters: w = S a, where the columns of S are orthogonal on the data.

    The filter carries the gain, so ‖a‖ stays 1.
    """

    def __init__(self, curve: Curve, u: Array) -> None:
        super().__init__(curve, u)
        functions = len(curve.parameters)
        memory.require(3 * len(u) * functions, f"a basis of {functions} functions", "use fewer")
        root_n = len(u) ** 0.5
        columns = curve.jacobian(u)
        self._column_means = columns.mean(axis=0)
        columns -= self._column_means
        columns[:, column_norms(columns) <= _CONSTANT * root_n * np.abs(self._column_means)] = 0
        S, to_parameters = orthonormalize(columns)
        independent = to_parameters.any(axis=0)
        if not independent.any():
            raise InputError("every function of the basis is constant on the input")
        self.S = S if independent.all() else S[:, independent]
        self.S *= root_n
        self._to_parameters = to_parameters[:, independent] * root_n
        self.upper = np.full(independent.sum(), np.inf)
        self.lower = -self.upper

    @property
    def freedom(self) -> int:
        return self.size - 1

    def functions_at(self, u: Array) -> Array:
        """The columns of S at other values of the input."""
        return (self.curve.jacobian(u) - self._column_means) @ self._to_parameters

    def values(self, a: Array) -> Array:
        return self.S @ a

    def jacobian(self, a: Array) -> Array:
        return self.S

    def closest_to(self, w: Array) -> Array:
        a = w @ self.S
        return self.normalize(a if a.any() else np.ones_like(a))

    def directions(self, a: Array) -> Array:
        return orthogonal_complement(a[:, None])

    def normalize(self, a: Array) -> Array:
        return a / norm(a)

    def fitted_curve(self, a: Array) -> FittedCurve:
        """Scaled to spread as u does and to rise with it, and shifted to leave one value of u unchanged."""
        slope = (self.u - self.mean) @ self.values(a) / (len(self.u) * self.deviation)
        orientation = slope if abs(slope) > _NO_SLOPE else a[-1]
        gain = self.deviation / norm(a) * (1.0 if orientation >= 0 else -1.0)
        jacobian = gain * self._to_parameters
        curve = replace(self.curve, parameters=jacobian @ a)
        if not isinstance(curve, FunctionSum):
            anchor = np.clip([0.0], curve.low, curve.high)
            curve = replace(curve, constant=float((anchor - curve(anchor))[0]))
        shift = float(self._column_means @ curve.parameters + curve.constant)
        return FittedCurve(curve, gain, shift, np.vstack([jacobian, -self._column_means @ jacobian]))


class LimitSignal(InnerSignal):
    """For a saturation or a dead zone: `a` holds the two limits, in standard deviations from the input's mean."""

    curve: LimitCurve

    def __init__(self, curve: LimitCurve, u: Array) -> None:
        super().__init__(curve, u)
        self._standardised = (u - self.mean) / self.deviation
        self.lower = np.full(2, self._standardised.min())
        self.upper = np.full(2, self._standardised.max())

    def values(self, a: Array) -> Array:
        return replace(self.curve, parameters=a)(self._standardised)

    def jacobian(self, a: Array) -> Array:
        return replace(self.curve, parameters=a).jacobian(self._standardised)

    def closest_to(self, w: Array) -> Array:
        """The best pair of limits on a grid that covers both the range and where the samples are."""
        rows = slice(None, None, 1 + len(w) // _SEARCH_SAMPLES)
        by_samples = np.quantile(self._standardised, np.linspace(0.01, 0.99, 9))
        by_range = np.linspace(self.lower[0], self.upper[0], 12)[1:-1]
        pairs = np.array(list(combinations(np.union1d(by_samples, by_range), 2)))
        signals = replace(self.curve, parameters=pairs.T)(self._standardised[rows, None])
        signals -= signals.mean(axis=0)
        correlations = np.abs(w[rows] @ signals) / safe_divisor(column_norms(signals))
        return pairs[np.argmax(correlations)]

    def fitted_curve(self, a: Array) -> FittedCurve:
        limits = self.mean + self.deviation * a
        shift = 0.0
        if not self.curve.is_dead_zone:
            never_passed = [a[0] <= self.lower[0], a[1] >= self.upper[1]]
            limits = np.where(never_passed, [-NO_LIMIT, NO_LIMIT], limits)
            shift = self.mean
        return FittedCurve(replace(self.curve, parameters=limits), self.deviation, shift, self.deviation * np.eye(3, 2))
