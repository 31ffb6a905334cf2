"""A nonlinearity while it is being fitted: from its part `a` of θ to the inner signal w.

The inner signal is centred and of about unit size, whatever the input's units and operating point.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._core import Array, memory
from .._core.errors import InputError
from .._core.linalg import column_norms, norm, orthogonal_complement, orthonormalize, safe_divisor
from .nonlinearity import UNREACHED, Combination, Limiter, Nonlinearity


class Finished(NamedTuple):
    """curve(u) = gain·w + shift. A change da changes its parameters by `tangent` da."""

    curve: Nonlinearity
    gain: float
    shift: float
    tangent: Array


class Static(ABC):
    lower: Array
    upper: Array

    def __init__(self, curve: Nonlinearity, u: Array) -> None:
        self.curve, self.u, self.mean, self.spread = curve, u, float(u.mean()), float(u.std())

    @staticmethod
    def of(curve: Nonlinearity, u: Array) -> "Static":
        return Limited(curve, u) if isinstance(curve, Limiter) else Expanded(curve, u)

    @abstractmethod
    def signal(self, a: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, a: Array) -> Array: ...

    @abstractmethod
    def resembling(self, w: Array) -> Array:
        """The `a` whose signal is most like `w`, up to scale and shift."""

    @abstractmethod
    def finish(self, a: Array) -> Finished: ...

    def directions(self, a: Array) -> Array:
        """The ways in which `a` may move, as columns."""
        return np.eye(len(a))

    def normalize(self, a: Array) -> Array:
        return a


class Expanded(Static):
    """w = S a, where S is orthonormal on the data. The filter carries the gain, so ‖a‖ stays 1."""

    def __init__(self, curve: Nonlinearity, u: Array) -> None:
        super().__init__(curve, u)
        memory.require(3 * len(u) * len(curve.parameters), f"a basis of {len(curve.parameters)} functions", "use fewer")
        columns = curve.columns(u)
        self.centre = columns.mean(axis=0)
        columns -= self.centre
        # What centring leaves of a constant is rounding, which must not pass for a function.
        columns[:, column_norms(columns) <= 1e-13 * len(u) ** 0.5 * np.abs(self.centre)] = 0
        S, mix = orthonormalize(columns)
        kept = mix.any(axis=0)
        if not kept.any():
            raise InputError("every function of the basis is constant on the input")
        self.S, self.mix = S if kept.all() else S[:, kept], mix[:, kept] * len(u) ** 0.5
        self.S *= len(u) ** 0.5
        self.lower, self.upper = np.full((2, kept.sum()), [[-np.inf], [np.inf]])

    def signal(self, a: Array) -> Array:
        return self.S @ a

    def jacobian(self, a: Array) -> Array:
        return self.S

    def resembling(self, w: Array) -> Array:
        a = w @ self.S
        return self.normalize(a if a.any() else np.ones_like(a))

    def directions(self, a: Array) -> Array:
        return orthogonal_complement(a[:, None])

    def normalize(self, a: Array) -> Array:
        return a / norm(a)

    def finish(self, a: Array) -> Finished:
        """Scaled to spread as u does and to rise with it, and shifted to leave one value of u unchanged."""
        slope = (self.u - self.mean) @ self.signal(a) / (len(self.u) * self.spread)
        gain = self.spread / norm(a) * (1.0 if (slope if abs(slope) > 1e-9 else a[-1]) >= 0 else -1.0)
        curve = replace(self.curve, parameters=gain * self.mix @ a)
        if not isinstance(curve, Combination):
            anchor = np.clip([0.0], curve.low, curve.high)
            curve = replace(curve, constant=float((anchor - curve(anchor))[0]))
        return Finished(curve, gain, float(self.centre @ curve.parameters + curve.constant), gain * self.mix)


class Limited(Static):
    """`a` holds the two limits, in standard deviations from the input's mean."""

    def __init__(self, curve: Limiter, u: Array) -> None:
        super().__init__(curve, u)
        self.standard = (u - self.mean) / self.spread
        self.lower, self.upper = np.full((2, 2), [[self.standard.min()], [self.standard.max()]])

    def signal(self, a: Array) -> Array:
        return replace(self.curve, parameters=a)(self.standard)

    def jacobian(self, a: Array) -> Array:
        return replace(self.curve, parameters=a).columns(self.standard)

    def resembling(self, w: Array) -> Array:
        thin = slice(None, None, 1 + len(w) // 1000)
        grid = np.unique(
            np.r_[
                np.quantile(self.standard, np.linspace(0.01, 0.99, 9)),
                np.linspace(self.lower[0], self.upper[0], 12)[1:-1],
            ]
        )
        pairs = np.array(list(combinations(grid, 2)))
        signals = replace(self.curve, parameters=pairs.T)(self.standard[thin, None])
        signals -= signals.mean(axis=0)
        return pairs[np.argmax(np.abs(w[thin] @ signals) / safe_divisor(column_norms(signals)))]

    def finish(self, a: Array) -> Finished:
        limits, dead = self.mean + self.spread * a, isinstance(self.curve, Limiter) and self.curve.dead
        if not dead:  # a limit that the input never passed is no limit
            limits = np.where([a[0] <= self.lower[0], a[1] >= self.upper[1]], [-UNREACHED, UNREACHED], limits)
        curve, shift = replace(self.curve, parameters=limits), 0.0 if dead else self.mean
        return Finished(curve, self.spread, shift, self.spread * np.eye(2))
