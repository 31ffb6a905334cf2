"""The families from which a curve is chosen. A basis is what the caller names; a `Curve` is one member of it.

The classes are public, so their hooks are private. The rest of the package uses the functions at the end.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._core import Array, checks
from ..._core.errors import InputError
from .curves import ChebyshevCurve, Curve, FunctionSum, LimitCurve, SplineCurve, UserFunction, function_names

# The most that a caller or a file may ask for. These bound the memory and the time that a mistake can cost.
MAX_DEGREE = 30
MAX_FUNCTIONS = 200
# Evenly spaced knots are kept only if each piece holds this many distinct values of the input.
_LEAST_VALUES_PER_PIECE = 3


class Basis(ABC):
    @property
    @abstractmethod
    def _levels_needed(self) -> int: ...

    @abstractmethod
    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve: ...

    def _reduced(self, levels: int) -> "Basis":
        return Polynomial(1) if levels == 2 else PiecewiseLinear(levels)


@dataclass(frozen=True)
class Polynomial(Basis):
    """A polynomial of this degree. Degree 1 makes the model linear."""

    degree: int = 3

    def __post_init__(self) -> None:
        checks.integer("degree", self.degree, 1, MAX_DEGREE)

    @property
    def _levels_needed(self) -> int:
        return self.degree + 1

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return ChebyshevCurve(low=low, high=high, parameters=np.zeros(self.degree))

    def _reduced(self, levels: int) -> Basis:
        return Polynomial(levels - 1)


@dataclass(frozen=True)
class _SplineBasis(Basis):
    knots: int | Sequence[float] | Array = 6

    _DEGREE: ClassVar[int]

    def __post_init__(self) -> None:
        if np.isscalar(self.knots):
            checks.integer("knots", self.knots, 2, MAX_FUNCTIONS)
            return
        places = checks.floats("knots", self.knots, 1)
        if len(places) > MAX_FUNCTIONS or (np.diff(places) <= 0).any():
            raise InputError(f"knots must increase, and number at most {MAX_FUNCTIONS}, but they are {places}")
        object.__setattr__(self, "knots", tuple(places.tolist()))

    @property
    def _knot_count(self) -> int:
        return len(self.knots) if isinstance(self.knots, Sequence) else int(self.knots)

    @property
    def _levels_needed(self) -> int:
        return self._knot_count + self._DEGREE - 1

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        if isinstance(self.knots, Sequence):
            knots = _knots_within(self.knots, low, high)
        else:
            knots = _spaced_knots(self._knot_count, u, low, high)
        parameters = np.zeros(len(knots) + self._DEGREE - 1)
        return SplineCurve(low=low, high=high, parameters=parameters, knots=knots, degree=self._DEGREE)


def _knots_within(places: Sequence[float], low: float, high: float) -> Array:
    if places[0] > high or places[-1] < low:
        raise InputError(f"the knots {places} all lie outside the input's range, {low:g} to {high:g}")
    return np.array([low, *(knot for knot in places if low < knot < high), high])


def _spaced_knots(count: int, u: Array, low: float, high: float) -> Array:
    values = np.unique(u)
    even = np.linspace(low, high, count)
    values_per_piece, _ = np.histogram(values, even)
    if values_per_piece.min() >= _LEAST_VALUES_PER_PIECE:
        return even
    return np.quantile(values, np.linspace(0, 1, count))


@dataclass(frozen=True)
class PiecewiseLinear(_SplineBasis):
    """Straight pieces between knots.

    `knots` gives their places, or their number counting both ends of the input's range. A number of them
    is spaced evenly or, if that would leave a piece nearly without data, at quantiles.
    """

    _DEGREE = 1


@dataclass(frozen=True)
class Spline(_SplineBasis):
    """A cubic spline. `knots` is as for `PiecewiseLinear`."""

    _DEGREE = 3


@dataclass(frozen=True)
class _LimitBasis(Basis):
    _IS_DEAD_ZONE: ClassVar[bool]

    @property
    def _levels_needed(self) -> int:
        return 4  # two limits, a gain and an offset

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return LimitCurve(low=low, high=high, parameters=np.zeros(2), is_dead_zone=self._IS_DEAD_ZONE)


@dataclass(frozen=True)
class Saturation(_LimitBasis):
    """The input, clipped to a lower and an upper limit, which are estimated."""

    _IS_DEAD_ZONE = False


@dataclass(frozen=True)
class DeadZone(_LimitBasis):
    """Zero between a lower and an upper limit, which are estimated, and of slope 1 outside them."""

    _IS_DEAD_ZONE = True


@dataclass(frozen=True, init=False, eq=False)
class Functions(Basis):
    """A sum of multiples of your own functions, each from an array to an array of the same shape.

    Pass them as one list or one by one. A constant is not needed, for the model has an offset.
    """

    functions: tuple[UserFunction, ...]

    def __init__(self, *functions: UserFunction | Sequence[UserFunction]) -> None:
        given: tuple[object, ...] = functions
        if len(functions) == 1 and isinstance(functions[0], list | tuple):
            given = tuple(functions[0])
        if not 0 < len(given) <= MAX_FUNCTIONS or not all(map(callable, given)):
            raise InputError(f"Functions takes from 1 to {MAX_FUNCTIONS} functions, not {given!r:.80}")
        object.__setattr__(self, "functions", given)

    def __repr__(self) -> str:
        return f"Functions({function_names(self.functions)})"

    @property
    def _levels_needed(self) -> int:
        return 2  # functions that the input cannot tell apart are found from their values

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return FunctionSum(low=low, high=high, parameters=np.zeros(len(self.functions)), functions=self.functions)


@dataclass(frozen=True)
class Envelope:
    """For complex signals: f(u) = Σ a[k]·u·abs(u)ᵏ, for k from 0 to terms − 1. One term is linear."""

    terms: int = 5

    def __post_init__(self) -> None:
        checks.integer("terms", self.terms, 1, MAX_DEGREE)


def levels_needed(basis: Basis) -> int:
    """How many levels an input must take to determine a curve of this basis."""
    return basis._levels_needed


def reduced_basis(basis: Basis, levels: int) -> Basis:
    """What to use in place of `basis`, for an input that takes too few levels."""
    return basis._reduced(levels)


def unfitted_curve(basis: Basis, u: Array) -> Curve:
    """A curve of this basis on the range of `u`, whose parameters are still to be fitted."""
    return basis._unfitted_curve(u, float(u.min()), float(u.max()))
