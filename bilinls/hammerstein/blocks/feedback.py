"""Feedback: a curve of each earlier value of the inner output, as for a stiff spring. It adds Σₗ hₗ(z(k − l)).

The curves have no straight part on the training data, for that is F's and the constant's. So in a fit each function of
the basis has its own straight part taken off, and those that then add nothing to the others are held at zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.fields import Field, JsonObject
from ..._core.report import format_table
from ...separable.methods.descent import dot
from ...tensors.jit import subroutine
from ..composition.block import Block, Choice, Finished, Linearized, Spread, Treatment, Unfitted, Units
from ..composition.c_code import TERM_ARGUMENTS, Code
from ..composition.calls import Routine, TermCall, term
from ..composition.program import Place
from ..signals import lags
from .curves import Basis, Curve, checked_basis, read_curve, unfitted_curve
from .filters import Filter, through_poles
from .roles import Placement, Role, Surroundings, register
from .smooth import PiecewiseLinear, Polynomial, SmoothCurve, Spline, functions_at, value_at
from .soft_limit import limited

_MAX_DEGREE = 12
# The straight parts are found from about this many samples of x.
_SAMPLES = 2000

# The settings. The value of each function's straight part at the centre follows, then its slope, then the curve's own.
_CENTRE, _SIZE, _LINES = range(3)


@term
def _step(calls: Sequence[TermCall], start: int, stop: int) -> None:
    """The values are those of each lag's curve. Row l + 1 of `work` begins with the straight part of that."""
    call = calls[0]
    settings, size = call.settings, int(call.settings[_SIZE])
    if not stop:
        for lag in range(1, call.lags + 1):
            values = call.values[(lag - 1) * size : lag * size]
            call.work[lag + 1, 0] = dot(values[:-1], settings[_LINES:]) - values[-1]
            call.work[lag + 1, 1] = dot(values[:-1], settings[_LINES + size :])
    elif len(call.slopes):
        _differentiate(call, start, stop)
    else:
        total = 0.0
        for lag in range(1, call.lags + 1):
            z = call.z[call.lags + start - lag]
            total += value_at(
                settings[_LINES + 2 * size :], call.values[(lag - 1) * size :], z, call.work[0], call.work[1]
            )
            total -= call.work[lag + 1, 0] + call.work[lag + 1, 1] * (z - settings[_CENTRE])
        call.total[start] += total


@subroutine
def _differentiate(call: TermCall, start: int, stop: int) -> None:
    """The functions are evaluated once at each value of z, for all the samples that it is a lag of."""
    settings, size, lags, tangent_rows = call.settings, int(call.settings[_SIZE]), call.lags, call.tangent_rows
    functions, function_slopes = call.work[0], call.work[1]
    for place in range(start, lags + stop - 1):
        first, count = functions_at(settings[_LINES + 2 * size :], call.z[place], functions, function_slopes)
        for k in range(max(place - lags + 1, start), min(place + 1, stop)):
            lag = lags + k - place
            entry = (lag - 1) * size + first
            slope = -call.work[lag + 1, 1]
            for j in range(count):
                slope += call.values[entry + j] * function_slopes[j]
                if tangent_rows[entry + j] >= 0:
                    call.tangents[tangent_rows[entry + j], call.first + k] = functions[j]
            call.slopes[lag - 1, k] += slope * call.z_slopes[place]
    for entry in range(len(tangent_rows)):
        if tangent_rows[entry] >= 0:
            row, z = (
                call.tangents[tangent_rows[entry], call.first + start :],
                call.z[lags + start - 1 - entry // size :],
            )
            height, tilt = settings[_LINES + entry % size], settings[_LINES + size + entry % size]
            for k in range(stop - start):
                row[k] -= height + tilt * (z[k] - settings[_CENTRE])


def _settings(curve: Curve, centre: float, lines: Array) -> Array:
    return np.concatenate([[centre, lines.shape[1]], lines.ravel(), curve.settings])


@dataclass(frozen=True, eq=False)
class Feedback(Block):
    """h₁, h₂, …, on one range and one basis. The model keeps the covariance of their sum. `limits` are z's."""

    curves: tuple[SmoothCurve, ...]
    limits: tuple[float, float]

    @property
    def routine(self) -> Routine:
        return _step

    @property
    def values(self) -> Array:
        return np.concatenate([curve.values for curve in self.curves])

    @property
    def settings(self) -> Array:
        return _settings(self.curves[0].within(self.limits), 0.0, np.zeros((2, len(self.curves[0].values))))

    @property
    def form(self) -> Choice:
        return self.curves[0].basis

    def with_limits(self, limits: tuple[float, float]) -> Self:
        return replace(self, limits=limits)

    def at_rest(self, x: Array) -> Linearized:
        jacobian = self.curves[0].within(self.limits).jacobian_with_constant(limited(x, *self.limits))
        return Linearized(jacobian @ np.sum([curve.values for curve in self.curves], axis=0), jacobian)

    def describe(self, spread: Spread, input_name: str, output_name: str) -> list[str]:
        lines = []
        for lag, curve in enumerate(self.curves, 1):
            lines += [f"Feedback h[{lag}] of {output_name}", format_table(curve.describe("h", "z"))]
        return lines

    def saved(self) -> JsonObject:
        return {"curves": [curve.saved() for curve in self.curves]}

    def code(self) -> Code:
        parts = {f"h{lag}": curve.within(self.limits).code() for lag, curve in enumerate(self.curves, 1)}
        step = "return " + " + ".join(f"{name}.step(z[{j}])" for j, name in enumerate(parts)) + ";"
        return Code("Feedback", step, parts=parts, arguments=TERM_ARGUMENTS)


class _UnfittedFeedback(Unfitted):
    routine = _step

    def __init__(self, basis: Basis, placement: Placement) -> None:
        curve = unfitted_curve(basis, placement.x)
        assert isinstance(curve, SmoothCurve), "the role admits no other"
        self._curve = curve
        self._limits = placement.recursion.limits
        self._lags = placement.recursion.nf
        size = len(curve.values)
        super().__init__(np.zeros(self._lags * size), Treatment.LINEAR)
        self.treatments.reshape(-1, size)[:, [0, -1] if curve.needs_constant else [0, -2, -1]] = Treatment.HELD

        x = placement.x[:: 1 + len(placement.x) // _SAMPLES]
        self._centre = float(x.mean())
        columns = curve.jacobian_with_constant(x)
        centred = x - self._centre
        self._lines = np.array([columns.mean(axis=0), centred @ columns / (centred @ centred)])
        self.settings = _settings(curve, self._centre, self._lines)

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        curve = self._curve
        grid = np.union1d(np.linspace(curve.low, curve.high, 4 * len(curve.values)), np.clip(x, curve.low, curve.high))
        line = np.column_stack([np.ones(len(grid)), grid - self._centre])
        line_in_values = np.linalg.lstsq(curve.jacobian_with_constant(grid), line)[0]
        to_curve = np.eye(len(curve.values)) - line_in_values @ self._lines
        by_lag = values.reshape(self._lags, -1) @ to_curve.T
        curves = tuple(replace(curve, parameters=row[:-1], constant=float(row[-1])) for row in by_lag)
        return Finished(Feedback(curves, self._limits), np.tile(to_curve, self._lags))


class _FeedbackRole(Role):
    name = argument = "feedback"
    place = Place.TERM
    follows_level = True
    least_order = 1
    usual = Polynomial(3)
    rich = (Polynomial(5),)
    candidates = (Polynomial(2), Polynomial(3), Polynomial(5), Spline(5))
    equation = "         + sum h[l](z(k - l))"
    title = "Feedback"
    label = "sum h(x)"

    def checked(self, value: object) -> Choice:
        basis = self.checked_curve(value)
        if not isinstance(basis, Polynomial | PiecewiseLinear | Spline):
            raise InputError(f"feedback must be a Polynomial, a PiecewiseLinear or a Spline, not {basis!r}")
        if isinstance(basis, Polynomial) and not 2 <= basis.degree <= _MAX_DEGREE:
            raise InputError(f"feedback must have a degree from 2 to {_MAX_DEGREE}, for F holds its straight part")
        return basis

    def unfitted(self, form: Choice, placement: Placement) -> Unfitted:
        return _UnfittedFeedback(checked_basis(self.argument, form), placement)

    def read(self, entry: Field, around: Surroundings) -> tuple[Block, Spread] | None:
        nf = around.recursion.state_size
        saved_curves = tuple(map(read_curve, entry["curves"].items(max(nf, 1), nf)))
        alike = tuple(
            curve
            for curve in saved_curves
            if isinstance(curve, SmoothCurve) and np.array_equal(curve.settings, saved_curves[0].settings)
        )
        if len(alike) < len(saved_curves):
            raise entry["curves"].fault("polynomials or splines that differ only in their coefficients")
        return Feedback(alike, around.recursion.limits), Spread.read(entry, len(saved_curves[0].values))

    def signature(self, x: Array, u: Array, paths: Sequence[Filter]) -> list[Array]:
        past_x = lags(x, 1, 2, x[0])
        return [through_poles(path, np.hstack([past_x**2, past_x**3])) for path in paths]


register(_FeedbackRole())
