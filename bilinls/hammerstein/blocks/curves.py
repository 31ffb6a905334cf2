"""Static curves with their parameters, as a finished model holds them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.report import format_exact
from ..._core.threads import parallel_map, split_rows

# A curve is trusted this share of the training range beyond each end, for new data overshoot a little.
_TRUSTED_MARGIN = 0.1
# A polynomial is printed in powers of u unless they would cancel more digits than this.
_MOST_CANCELLED_DIGITS = 6
# The step of a central difference, as a share of the range: it balances truncation against rounding.
_DIFFERENCE_STEP = 1e-5
# A long signal is taken in runs of this length, so that the work on each stays in cache.
_RUN_LENGTH = 2**15
# Stands for an infinite limit, which JSON cannot hold.
NO_LIMIT = 1e200

UserFunction: TypeAlias = Callable[[Array], ArrayLike]


def with_margin(low: float, high: float) -> tuple[float, float]:
    """The trusted range of a signal that went from `low` to `high`."""
    margin = _TRUSTED_MARGIN * (high - low)
    return low - margin, high + margin


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(ABC):
    """A function of one signal, fitted on the range from `low` to `high`."""

    low: float
    high: float
    parameters: Array
    constant: float = 0.0

    @abstractmethod
    def jacobian(self, u: Array) -> Array:
        """The derivatives in the parameters at `u`, shape (len(u), len(parameters))."""

    @abstractmethod
    def slope(self, u: Array) -> Array:
        """The derivative in `u`."""

    @abstractmethod
    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        """Labelled lines from which the function can be rebuilt. The first is its formula, as `name` of `u`."""

    @abstractmethod
    def coefficients(self) -> dict[str, float | Array]:
        """The numbers of `describe`, under the names that its formula gives them."""

    @property
    def trusted_range(self) -> tuple[float, float]:
        return with_margin(self.low, self.high)

    def __call__(self, u: Array) -> Array:
        """The values at `u`. A curve that is not linear in its parameters overrides this."""
        return self.jacobian(u) @ self.parameters + self.constant


@dataclass(frozen=True, eq=False, kw_only=True)
class _LinearlyExtrapolated(Curve):
    """Past the trusted range the curve follows its tangent, where a polynomial would blow up."""

    @abstractmethod
    def _functions(self, u: Array, *, derivative: bool = False) -> Array:
        """The basis functions, or their derivatives in u, as columns."""

    def jacobian(self, u: Array) -> Array:
        if len(u) <= _RUN_LENGTH:
            return self._extrapolated_functions(u)
        columns = np.empty((len(u), len(self.parameters)), order="F")

        def fill(rows: slice) -> None:
            columns[rows] = self._extrapolated_functions(u[rows])

        parallel_map(fill, split_rows(len(u), 1 + len(u) // _RUN_LENGTH))
        return columns

    def _extrapolated_functions(self, u: Array) -> Array:
        inside = np.clip(u, *self.trusted_range)
        columns = self._functions(inside)
        beyond = np.flatnonzero(u != inside)
        if beyond.size:
            slopes = self._functions(inside[beyond], derivative=True)
            columns[beyond] += slopes * (u - inside)[beyond, None]
        return columns

    def slope(self, u: Array) -> Array:
        return self._functions(np.clip(u, *self.trusted_range), derivative=True) @ self.parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class ChebyshevCurve(_LinearlyExtrapolated):
    """A polynomial, held as the coefficients of the Chebyshev polynomials T₁, T₂, … on the range."""

    def _functions(self, u: Array, *, derivative: bool = False) -> Array:
        degree = len(self.parameters)
        stretch = 2 / (self.high - self.low)
        s = (u - (self.low + self.high) / 2) * stretch
        if derivative:
            return stretch * chebyshev.chebval(s, chebyshev.chebder(np.eye(degree + 1)))[1:].T
        return chebyshev.chebvander(s, degree)[:, 1:]

    def coefficients(self) -> dict[str, float | Array]:
        centre, powers = self._powers()
        return {"centre": centre, "a": powers}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        centre, powers = self._powers()
        variable = f"({u} − {centre!r})" if centre else u
        formula = f"Σ a[j] {variable}^j, of degree {len(self.parameters)}"
        return [(f"{name}({u})", formula), ("a", format_exact(powers))]

    def _powers(self) -> tuple[float, Array]:
        """A centre, and the coefficients of the rising powers of u less that."""
        degree = len(self.parameters)
        middle = (self.low + self.high) / 2
        half_range = (self.high - self.low) / 2
        cancelled_digits = degree * np.log10(1 + abs(middle) / half_range)
        centre = middle if cancelled_digits > _MOST_CANCELLED_DIGITS else 0.0
        series = Chebyshev([self.constant, *self.parameters], [self.low - centre, self.high - centre])
        return centre, series.convert(kind=Polynomial).coef


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineCurve(_LinearlyExtrapolated):
    """A spline of degree 1 or 3, held as the coefficients of its B-splines. `knots` include both ends."""

    knots: Array
    degree: int

    @property
    def _knot_vector(self) -> Array:
        return np.pad(self.knots, self.degree, mode="edge")

    def _functions(self, u: Array, *, derivative: bool = False) -> Array:
        from scipy.interpolate import BSpline

        return BSpline(self._knot_vector, np.eye(len(self.parameters)), self.degree)(u, nu=int(derivative))

    def coefficients(self) -> dict[str, float | Array]:
        values = self.parameters + self.constant
        return {"knots": self.knots, "values": values} if self.degree == 1 else {"t": self._knot_vector, "c": values}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        formula = "straight between knots" if self.degree == 1 else "scipy.interpolate.BSpline(t, c, 3)"
        numbers = [(label, format_exact(np.asarray(values))) for label, values in self.coefficients().items()]
        return [(f"{name}({u})", formula), *numbers]


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionSum(Curve):
    """A sum of multiples of the caller's functions."""

    functions: tuple[UserFunction, ...]

    def jacobian(self, u: Array) -> Array:
        columns = np.empty((len(u), len(self.functions)))
        for k, function in enumerate(self.functions):
            columns[:, k] = _checked_values(f"function {k}", function, u)
        return columns

    def slope(self, u: Array) -> Array:
        step = _DIFFERENCE_STEP * (self.high - self.low)
        return (self(u + step) - self(u - step)) / (2 * step)

    def coefficients(self) -> dict[str, float | Array]:
        return {"a": self.parameters, "plus": self.constant}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        formula = f"Σ a[j] g[j]({u}), for g = {function_names(self.functions)}"
        return [(f"{name}({u})", formula), ("a", format_exact(self.parameters)), *_describe_constant(self)]


def function_names(functions: Sequence[UserFunction]) -> str:
    return ", ".join(getattr(function, "__name__", "…") for function in functions)


def _checked_values(name: str, function: UserFunction, u: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            values = checks.real_array(f"the value of {name}", function(u.copy()))
    except TypeError as error:
        raise InputError(f"{name} must take one array, as NumPy's functions do: {error}") from error
    if values.shape not in ((), u.shape):
        raise InputError(f"{name} must return the shape of its input, {u.shape}, not {values.shape}")
    not_finite = np.flatnonzero(~np.isfinite(values))
    if not_finite.size:
        raise InputError(f"{name} is not finite at u = {u[not_finite[0]]:g}")
    return values


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitCurve(Curve):
    """A saturation or a dead zone, of slope 1. The parameters are the lower and the upper limit."""

    is_dead_zone: bool

    def __call__(self, u: Array) -> Array:
        lower, upper = self.parameters
        excess = np.minimum(u - lower, 0) + np.maximum(u - upper, 0)
        return (excess if self.is_dead_zone else u - excess) + self.constant

    def jacobian(self, u: Array) -> Array:
        lower, upper = self.parameters
        slope = -1.0 if self.is_dead_zone else 1.0
        return slope * np.column_stack([u <= lower, u >= upper])

    def slope(self, u: Array) -> Array:
        lower, upper = self.parameters
        within = (lower < u) & (u < upper)
        return (~within if self.is_dead_zone else within).astype(float)

    def coefficients(self) -> dict[str, float | Array]:
        lower, upper = np.where(np.abs(self.parameters) == NO_LIMIT, [-np.inf, np.inf], self.parameters)
        return {"lower": lower, "upper": upper, "plus": self.constant}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        excess = f"min({u} − lower, 0) + max({u} − upper, 0)"
        formula = f"a dead zone, {excess}" if self.is_dead_zone else f"a saturation, {u} − ({excess})"
        lower, upper = map(_describe_limit, self.parameters.tolist())
        return [(f"{name}({u})", formula), ("lower", lower), ("upper", upper), *_describe_constant(self)]


def _describe_constant(curve: Curve) -> list[tuple[str, str]]:
    return [("plus", repr(curve.constant))] if curve.constant else []


def _describe_limit(limit: float) -> str:
    return "none within the data" if abs(limit) == NO_LIMIT else repr(limit)
