"""Polynomials and splines. Past the trusted range each follows its tangent, where a polynomial would blow up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy import polynomial

from ..._core import EPS, Array, checks
from ..._core.errors import InputError
from ..._core.fields import Field, JsonObject
from ..._core.linalg import thin_svd
from ..._core.report import format_exact
from ...separable.methods.descent import dot
from ...tensors.jit import inlined_kernel
from ..composition.c_code import Code
from ..composition.calls import SPARE, Call, carry_through, stage, wants_tangents
from .curves import CANDIDATE_BASES, CURVE_READERS, MAX_DEGREE, MAX_FUNCTIONS, Basis, Curve

# Evenly spaced knots are kept only if each piece holds this many distinct values of the input.
_LEAST_VALUES_PER_PIECE = 3
# A polynomial is printed in powers of u unless they would cancel more digits than this.
_MOST_CANCELLED_DIGITS = 6
# The second derivative is sampled at so many points for each way in which a curve can bend.
_POINTS_PER_BEND = 20
# The settings. A spline's knots follow, with each end repeated `degree` more times.
_LOW, _HIGH, _DEGREE, _MIDDLE, _STRETCH, _KNOTS = range(6)


@dataclass(frozen=True)
class Polynomial(Basis):
    """A polynomial of this degree. Degree 1 makes the model linear."""

    degree: int = 3

    _HAS_LINE = True

    def __post_init__(self) -> None:
        checks.integer("degree", self.degree, 1, MAX_DEGREE)

    @property
    def _levels_needed(self) -> int:
        return self.degree + 1

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return ChebyshevCurve(low=low, high=high, parameters=np.zeros(self.degree))


@dataclass(frozen=True)
class _SplineBasis(Basis):
    knots: int | Sequence[float] | Array = 6

    _DEGREE: ClassVar[int]
    _HAS_LINE = True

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
        given = tuple(self.knots) if isinstance(self.knots, Sequence) else None
        knots = _spaced_knots(self._knot_count, u, low, high) if given is None else _knots_within(given, low, high)
        parameters = np.zeros(len(knots) + self._DEGREE - 1)
        return SplineCurve(low=low, high=high, parameters=parameters, knots=knots, degree=self._DEGREE, given=given)


def _knots_within(places: Sequence[float], low: float, high: float) -> Array:
    if places[0] > high or places[-1] < low:
        raise InputError(f"the knots {places} all lie outside the input's range, {low:g} to {high:g}")
    return np.array([low, *(knot for knot in places if low < knot < high), high])


def _spaced_knots(count: int, u: Array, low: float, high: float) -> Array:
    values = np.unique(u)
    values = np.append(values[:-1][np.diff(values) > EPS**0.5 * (high - low)], high)  # or two knots could coincide
    values[0] = low
    even = np.linspace(low, high, count)
    ends = np.append(np.searchsorted(values, even[:-1]), len(values))
    if np.diff(ends).min() >= _LEAST_VALUES_PER_PIECE:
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


@inlined_kernel
def functions_at(settings: Array, u: float, functions: Array, slopes: Array) -> tuple[int, int]:
    """Write the functions that are not zero at `u`, and their slopes. Return the number of the first, and how many."""
    inside = min(max(u, settings[_LOW]), settings[_HIGH])
    degree = int(settings[_DEGREE])
    if len(settings) == _KNOTS:
        first, count = 0, degree
        _chebyshev_at((inside - settings[_MIDDLE]) * settings[_STRETCH], settings[_STRETCH], degree, functions, slopes)
    else:
        first, count = _b_splines_at(inside, settings[_KNOTS:], degree, functions, slopes), degree + 1
    for j in range(count if u != inside else 0):
        functions[j] += slopes[j] * (u - inside)
    return first, count


@inlined_kernel
def value_at(settings: Array, parameters: Array, u: float, functions: Array, slopes: Array) -> float:
    """Of the curve without its constant, within its trusted range. The last two are scratch space."""
    degree = int(settings[_DEGREE])
    if len(settings) > _KNOTS:
        first = _b_splines_at(u, settings[_KNOTS:], degree, functions, slopes)
        return dot(functions[: degree + 1], parameters[first:])
    s = (u - settings[_MIDDLE]) * settings[_STRETCH]
    higher = highest = 0.0
    for j in range(degree - 1, -1, -1):  # Clenshaw's recurrence
        higher, highest = parameters[j] + 2 * s * higher - highest, higher
    return s * higher - highest


@inlined_kernel
def _chebyshev_at(s: float, stretch: float, degree: int, functions: Array, slopes: Array) -> None:
    value, lower, slope, lower_slope = s, 1.0, stretch, 0.0
    for j in range(degree):
        functions[j], slopes[j] = value, slope
        slope, lower_slope = 2 * (stretch * value + s * slope) - lower_slope, slope
        value, lower = 2 * s * value - lower, value


@inlined_kernel
def _b_splines_at(u: float, knots: Array, degree: int, functions: Array, slopes: Array) -> int:
    """By Cox and de Boor's recurrence."""
    piece, last = degree, len(knots) - degree - 2
    while piece < last:
        middle = (piece + last + 1) // 2
        piece, last = (middle, last) if u >= knots[middle] else (piece, middle - 1)
    functions[0] = 1.0
    for order in range(1, degree + 1):
        rising = rising_slope = 0.0
        for j in range(order):
            left, right = knots[piece + j + 1 - order], knots[piece + j + 1]
            share = functions[j] / (right - left)
            functions[j], slopes[j] = rising + (right - u) * share, rising_slope - order * share
            rising, rising_slope = (u - left) * share, order * share
        functions[order], slopes[order] = rising, rising_slope
    return piece - degree


@stage
def _step(call: Call) -> None:
    values, source, tangent_rows, tangents = call.values, call.source, call.tangent_rows, call.tangents
    functions, function_slopes, slopes = np.empty(SPARE), np.empty(SPARE), np.empty(len(source))
    differentiates = wants_tangents(call)
    for k in range(len(source)):
        first, count = functions_at(call.settings, source[k], functions, function_slopes)
        value, slope = values[-1], 0.0
        for j in range(count):
            value += values[first + j] * functions[j]
            slope += values[first + j] * function_slopes[j]
            if differentiates and tangent_rows[first + j] >= 0:
                tangents[tangent_rows[first + j], call.first + k] = functions[j]
        call.target[k], slopes[k] = value, slope
    if tangent_rows[-1] >= 0:
        tangents[tangent_rows[-1], call.first : call.first + len(source)] = 1.0
    carry_through(call, slopes)


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothCurve(Curve):
    """One whose functions `functions_at` gives."""

    formula_range: tuple[float, float] | None = None

    routine = _step

    def within(self, limits: tuple[float, float]) -> Self:
        """One that follows its formula up to these, and its tangent only from there."""
        return replace(self, formula_range=limits)

    def straightened(self, u: Array | None = None) -> Self:
        ends = [self.low, self.high] if u is None else [u.min(), u.max()]
        low, high = np.clip(ends, *self.trusted_range).tolist()
        return self.within((low, high)) if len(self.roughness()) else self

    def roughness(self) -> Array:
        """The sum of the squares of their sums is the integral of the square of the second derivative."""
        bends = len(self.parameters) - (1 if self.needs_constant else 2)
        if not bends:
            return super().roughness()
        points = self.kinks if self.kinks.size else np.linspace(self.low, self.high, _POINTS_PER_BEND * (bends + 2))
        widths = np.diff(points)[:, None] / (self.high - self.low)
        slopes = np.diff(self.jacobian(points), axis=0) / widths
        _, sizes, directions = thin_svd(np.diff(slopes, axis=0) / np.sqrt(widths[1:] + widths[:-1]))
        return sizes[:bends, None] * directions[:bends]

    def saved(self) -> JsonObject:
        return super().saved() | ({} if self.formula_range is None else {"straight_beyond": list(self.formula_range)})

    def _describe_ends(self) -> list[tuple[str, str]]:
        return [] if self.formula_range is None else [("straight beyond", format_exact(np.array(self.formula_range)))]

    @property
    def follows_tangent(self) -> bool:
        return True

    def _code(self, title: str, formula: str, numbers: dict[str, int | float | Array]) -> Code:
        """`formula` declares `value`, from `inside`. The tangents are found from the very step that Python runs."""
        low, high = self.settings[[_LOW, _HIGH]].tolist()
        beyond = self(np.array([2 * low - high, low, high, 2 * high - low]))
        slopes = np.diff(beyond)[::2] / (high - low)
        step = f"""
            real inside = clip(in, low, high);{formula}
            return value + slopes[in > inside] * (in - inside);"""
        return Code(title, step, numbers=numbers | {"low": low, "high": high, "slopes": slopes})

    def _settings(self, degree: int, knots: Sequence[float] | Array) -> Array:
        low, high = self.formula_range or self.trusted_range
        return np.array([low, high, degree, (self.low + self.high) / 2, 2 / (self.high - self.low), *knots])


@dataclass(frozen=True, eq=False, kw_only=True)
class ChebyshevCurve(SmoothCurve):
    """A polynomial, held as the coefficients of the Chebyshev polynomials T₁, T₂, … on the range."""

    @property
    def basis(self) -> Basis:
        return Polynomial(len(self.parameters))

    @property
    def settings(self) -> Array:
        return self._settings(len(self.parameters), ())

    @property
    def is_smooth(self) -> bool:
        return True

    def coefficients(self) -> dict[str, float | Array]:
        centre, powers = self._powers()
        return {"centre": centre, "a": powers}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        centre, powers = self._powers()
        variable = f"({u} - {centre!r})" if centre else u
        formula = f"sum a[j] {variable}^j, of degree {len(self.parameters)}"
        return [(f"{name}({u})", formula), ("a", format_exact(powers)), *self._describe_ends()]

    def saved_kind(self) -> JsonObject:
        return {"kind": "chebyshev"}

    def code(self) -> Code:
        formula = """
            real t = (inside - middle) * stretch, higher = 0, highest = 0;
            for (int j = $degree; j > 0; j--) {
                real next = a[j] + 2 * t * higher - highest;
                highest = higher;
                higher = next;
            }
            real value = a[0] + t * higher - highest;"""
        middle, stretch = self.settings[[_MIDDLE, _STRETCH]].tolist()
        numbers = {"degree": len(self.parameters), "middle": middle, "stretch": stretch}
        return self._code("A sum of Chebyshev polynomials", formula, numbers | {"a": np.roll(self.values, 1)})

    def _powers(self) -> tuple[float, Array]:
        """A centre, and the coefficients of the rising powers of u less that."""
        degree = len(self.parameters)
        middle = (self.low + self.high) / 2
        half_range = (self.high - self.low) / 2
        cancelled_digits = degree * np.log10(1 + abs(middle) / half_range)
        centre = middle if cancelled_digits > _MOST_CANCELLED_DIGITS else 0.0
        series = polynomial.Chebyshev([self.constant, *self.parameters], [self.low - centre, self.high - centre])
        return centre, series.convert(kind=polynomial.Polynomial).coef


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineCurve(SmoothCurve):
    """A spline of degree 1 or 3, held as the coefficients of its B-splines.

    `knots` include both ends. `given` are the places that the caller asked for, if that was not just a number.
    """

    knots: Array
    degree: int
    given: tuple[float, ...] | None

    @property
    def basis(self) -> Basis:
        return (PiecewiseLinear if self.degree == 1 else Spline)(self.given or len(self.knots))

    @property
    def settings(self) -> Array:
        return self._settings(self.degree, self._knot_vector)

    @property
    def is_smooth(self) -> bool:
        return self.degree > 1

    @property
    def needs_constant(self) -> bool:
        return False  # B-splines sum to one

    @property
    def kinks(self) -> Array:
        return self.knots if self.degree == 1 else np.empty(0)

    @property
    def _knot_vector(self) -> Array:
        return np.concatenate([self.knots[:1].repeat(self.degree), self.knots, self.knots[-1:].repeat(self.degree)])

    def coefficients(self) -> dict[str, float | Array]:
        values = self.parameters + self.constant
        return {"knots": self.knots, "values": values} if self.degree == 1 else {"t": self._knot_vector, "c": values}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        formula = "straight between knots" if self.degree == 1 else "scipy.interpolate.BSpline(t, c, 3)"
        numbers = [(label, format_exact(np.asarray(values))) for label, values in self.coefficients().items()]
        return [(f"{name}({u})", formula), *numbers, *self._describe_ends()]

    def saved_kind(self) -> JsonObject:
        entry: JsonObject = {"kind": "spline", "degree": self.degree, "knots": self.knots.tolist()}
        return entry if self.given is None else entry | {"given_knots": list(self.given)}

    def code(self) -> Code:
        """Each piece is a polynomial in the share of the way along it, through a few of its points."""
        formula = """
            int piece = 0;
            while (piece < $last && inside >= knots[piece + 1]) piece++;
            real t = (inside - knots[piece]) / (knots[piece + 1] - knots[piece]), value = 0;
            for (int j = $degree; j >= 0; j--) value = value * t + a[piece][j];"""
        shares = np.linspace(0, 1, self.degree + 1)
        points = self.knots[:-1] + np.outer(shares, np.diff(self.knots))
        values = self.within((self.knots[0], self.knots[-1]))(points.ravel()).reshape(points.shape)
        a = np.linalg.solve(np.vander(shares, increasing=True), values).T
        return self._code("A spline", formula, {"last": len(a) - 1, "degree": self.degree, "knots": self.knots, "a": a})


def _read_chebyshev(entry: Field, low: float, high: float, constant: float) -> Curve:
    parameters = entry["parameters"].vector(1, MAX_DEGREE)
    return _with_ends(ChebyshevCurve(low=low, high=high, constant=constant, parameters=parameters), entry)


def _read_spline(entry: Field, low: float, high: float, constant: float) -> Curve:
    knots = entry["knots"].increasing(2, MAX_FUNCTIONS + 2)
    degree = entry["degree"].integer(1, 3)
    if degree == 2:
        raise entry["degree"].fault("1 or 3")
    size = len(knots) + degree - 1
    parameters = entry["parameters"].vector(size, size)
    given = tuple(entry["given_knots"].increasing(1, MAX_FUNCTIONS + 2).tolist()) if "given_knots" in entry else None
    curve = SplineCurve(
        low=low, high=high, constant=constant, parameters=parameters, knots=knots, degree=degree, given=given
    )
    return _with_ends(curve, entry)


def _with_ends(curve: SmoothCurve, entry: Field) -> Curve:
    return curve.within(entry["straight_beyond"].interval()) if "straight_beyond" in entry else curve


CURVE_READERS.update(chebyshev=_read_chebyshev, spline=_read_spline)
CANDIDATE_BASES.extend([*map(Polynomial, (1, 2, 3, 4, 5, 7)), PiecewiseLinear(7), Spline(8), PiecewiseLinear(13)])
