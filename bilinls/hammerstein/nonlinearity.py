"""Fitted static nonlinearities."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from .._core import Array, checks
from .._core.errors import InputError
from .._core.report import format_exact

# A curve is trusted this share of the training range beyond each end of it.
MARGIN = 0.1
# Stands for an infinite limit, which JSON cannot hold.
UNREACHED = 1e200


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonlinearity(ABC):
    """A function of one input, fitted on the range from `low` to `high`."""

    low: float
    high: float
    parameters: Array
    constant: float = 0.0

    @abstractmethod
    def columns(self, u: Array) -> Array:
        """The derivatives in the parameters at `u`, shape (len(u), len(parameters))."""

    @abstractmethod
    def describe(self) -> list[tuple[str, str]]:
        """Labelled lines from which the function can be rebuilt."""

    @property
    def trusted(self) -> tuple[float, float]:
        margin = MARGIN * (self.high - self.low)
        return self.low - margin, self.high + margin

    def __call__(self, u: Array) -> Array:
        return self.columns(u) @ self.parameters + self.constant


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tamed(Nonlinearity):
    """Past the trusted range the curve follows its tangent, where a polynomial would blow up."""

    @abstractmethod
    def _raw(self, u: Array, derivative: bool = False) -> Array: ...

    def columns(self, u: Array) -> Array:
        inside = np.clip(u, *self.trusted)
        columns = self._raw(inside)
        if (beyond := np.flatnonzero(u != inside)).size:
            columns[beyond] += self._raw(inside[beyond], derivative=True) * (u - inside)[beyond, None]
        return columns


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(_Tamed):
    """A polynomial, held as the coefficients of the Chebyshev polynomials T₁, T₂, … on the range."""

    def _raw(self, u: Array, derivative: bool = False) -> Array:
        degree, stretch = len(self.parameters), 2 / (self.high - self.low)
        s = (u - (self.low + self.high) / 2) * stretch
        if derivative:
            return stretch * chebyshev.chebval(s, chebyshev.chebder(np.eye(degree + 1)))[1:].T
        return chebyshev.chebvander(s, degree)[:, 1:]

    def describe(self) -> list[tuple[str, str]]:
        middle, half, degree = (self.low + self.high) / 2, (self.high - self.low) / 2, len(self.parameters)
        # Far from zero, powers of u cancel so badly that no number of printed digits would do.
        centre = middle if degree * np.log10(1 + abs(middle) / half) > 6 else 0.0
        series = Chebyshev([self.constant, *self.parameters], [self.low - centre, self.high - centre])
        variable = f"(u − {centre!r})" if centre else "u"
        powers = series.convert(kind=Polynomial).coef
        return [("f(u)", f"Σ a[j] {variable}^j, of degree {degree}"), ("a", format_exact(powers))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Piecewise(_Tamed):
    """A spline of degree 1 or 3, held as the coefficients of its B-splines. `knots` include both ends."""

    knots: Array
    degree: int

    def _raw(self, u: Array, derivative: bool = False) -> Array:
        from scipy.interpolate import BSpline

        padded = np.pad(self.knots, self.degree, mode="edge")
        return BSpline(padded, np.eye(len(self.parameters)), self.degree)(u, nu=int(derivative))

    def describe(self) -> list[tuple[str, str]]:
        values = self.parameters + self.constant
        if self.degree == 1:
            return [
                ("f(u)", "straight between knots"),
                ("knots", format_exact(self.knots)),
                ("values", format_exact(values)),
            ]
        padded = np.pad(self.knots, self.degree, mode="edge")
        return [
            ("f(u)", "scipy.interpolate.BSpline(t, c, 3)"),
            ("t", format_exact(padded)),
            ("c", format_exact(values)),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Combination(Nonlinearity):
    """A sum of multiples of the caller's functions."""

    functions: tuple[Callable[[Array], Any], ...]

    def columns(self, u: Array) -> Array:
        columns = np.empty((len(u), len(self.functions)))
        for k, function in enumerate(self.functions):
            try:
                with np.errstate(all="ignore"):
                    value = checks.real_array(f"the value of function {k}", function(u.copy()))
            except TypeError as error:
                raise InputError(f"function {k} must take one array, as NumPy's functions do: {error}") from error
            if value.shape not in ((), u.shape):
                raise InputError(f"function {k} must return the shape of its input, {u.shape}, not {value.shape}")
            columns[:, k] = value
            if (bad := np.flatnonzero(~np.isfinite(columns[:, k]))).size:
                raise InputError(f"function {k} is not finite at u = {u[bad[0]]:g}")
        return columns

    def describe(self) -> list[tuple[str, str]]:
        names = ", ".join(getattr(function, "__name__", "…") for function in self.functions)
        return [("f(u)", f"Σ a[j] g[j](u), for g = {names}"), ("a", format_exact(self.parameters))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Limiter(Nonlinearity):
    """A saturation, or if `dead` a dead zone, of slope 1. The parameters are the lower and upper limits."""

    dead: bool

    def __call__(self, u: Array) -> Array:
        beyond = np.minimum(u - self.parameters[0], 0) + np.maximum(u - self.parameters[1], 0)
        return beyond if self.dead else u - beyond

    def columns(self, u: Array) -> Array:
        return np.column_stack([u <= self.parameters[0], u >= self.parameters[1]]) * (-1.0 if self.dead else 1.0)

    def describe(self) -> list[tuple[str, str]]:
        beyond = "min(u − lower, 0) + max(u − upper, 0)"
        formula = f"a dead zone, {beyond}" if self.dead else f"a saturation, u − ({beyond})"
        limits = ("none within the data" if abs(v) == UNREACHED else repr(v) for v in self.parameters.tolist())
        return [("f(u)", formula), *zip(("lower", "upper"), limits, strict=True)]
