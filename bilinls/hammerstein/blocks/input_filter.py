"""A filter ahead of an input's curve, which makes a Wiener-Hammerstein model. Together they are a curve with a state.

The curve could undo any gain of the filter, so that is fixed at 1, and its output v is in the input's units:

    v = (F(1) + (1 − q⁻¹) C(q)) s          s = u/F(q)

Its parameters are C's coefficients and as many reflection coefficients of F (see `stable`). Then

    ∂v/∂cⱼ = q^(−j) (1 − q⁻¹) s          ∂v/∂fₗ = s − q^(−l) v/F
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.fields import Field, JsonObject
from ..._core.report import format_exact
from ...separable.methods.descent import copy
from ...tensors.jit import plain_int
from ..composition.block import Example, Finished, Hints, Treatment, Units
from ..composition.c_code import Code
from ..composition.calls import Call, invoke, stage, tangent
from ..signals import DIFFERENCE, add_convolution, apply_from_steady_state, filter_in_place, lags
from . import stable
from .curves import CURVE_READERS, Basis, Curve, read_curve, unfitted_curve
from .filters import Filter, dynamics_of, steady_response, without_integrator
from .input_curve import INPUT_BLOCKS, InputCurve, in_units, keeping_mean_and_spread, like_the_source
from .stable import step_up

MAX_ORDER = 10
# No pole lies further than this from zero, so that F(1) cannot vanish.
_RADIUS = 1 - 1e-6
# Ahead of a curve that saturates, a fit can gain for ever by amplifying fast changes, until the gain of 1 is lost in
# rounding. No real filter has a coefficient near this.
_LARGEST_NUMERATOR = 1e4
# A curve is placed, and its scale found, on about this many samples.
_SAMPLES = 5000
# A coefficient is held only if its function has this share of the weight that the best supported one has.
_SUPPORTED = 0.3
# A residual is tested for it with so many sets of poles, and so many lags after the curve.
_POLES_SHARED = 3
_LAGS = 8

# The settings. Those of the curve follow.
_ORDER, _MIDDLE, _ADDRESS, _CURVE = range(4)
# As the filter changes, its output can all but leave a piece of a spline, whose coefficient would then grow without
# end. So none may pass this multiple of the largest at the start.
_COEFFICIENT_REACH = 10


@dataclass(frozen=True)
class Filtered(Basis):
    """`basis` behind a filter. It is no public basis, for it holds where a fit starts, which a search must find.

    Attributes
    ----------
    start : Curve
        A static curve like the one that is expected.
    path : Filter
        Likewise the filter, of gain 1.
    settling : int
        The first rows of a record that the filter's unknown state spoils.
    """

    basis: Basis
    path: Filter = field(repr=False)
    start: Curve = field(repr=False)
    settling: int = 0

    _HAS_MEMORY = _IS_SLOW_TO_FIT = True

    @property
    def order(self) -> int:
        return len(self.path.f) - 1

    @property
    def _levels_needed(self) -> int:
        return 2  # the filter fills in between them

    @property
    def _unknown_rows(self) -> int:
        return self.settling

    @property
    def _identity(self) -> Hashable:
        return self.order, self.basis

    def _around(self, basis: Basis) -> Basis:
        return self if basis == self.basis else replace(self, basis=basis)

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        v = apply_from_steady_state(self.path.b, self.path.f, u)
        if not 0 < np.ptp(v) < np.inf:
            raise InputError(f"the filtered input is constant or infinite, so {self.basis} cannot be placed on it")
        inner = unfitted_curve(self.basis, v)
        return FilteredCurve(
            low=low, high=high, parameters=np.append(_parameters_of(self.path), inner.parameters), inner=inner
        )

    def __str__(self) -> str:
        return f"input filter {self.order}, {self.basis}"


def _parameters_of(path: Filter) -> Array:
    order = len(path.f) - 1
    b = np.pad(path.b, (0, order + 1 - len(path.b)))
    reflections = stable.reflections(path.f, _RADIUS)
    b = b * stable.denominator(reflections, _RADIUS).sum() / (b.sum() or 1.0)
    return np.concatenate([(np.cumsum(b) - b.sum())[:order], reflections])


@stage
def _step(call: Call) -> None:
    """The state is the last values of s, oldest first, and then the curve's own. Both s and v are less the middle."""
    order, middle, n = int(call.settings[_ORDER]), call.settings[_MIDDLE], len(call.source)
    c, reflections = call.values[:order], call.values[order : 2 * order]
    f, s, changes, v = np.empty(order + 1), np.empty(order + n), np.empty(order + n), np.empty(n)
    step_up(reflections, _RADIUS, plain_int(-1), f)
    gain = f.sum()
    if call.at_rest:
        call.state[:order] = (call.before - middle) / gain
    copy(call.state, s[:order])
    for k in range(n):
        value = call.source[k] - middle
        for lag in range(1, order + 1):
            value -= f[lag] * s[order + k - lag]
        s[order + k], v[k] = value, gain * value
    copy(s[n:], call.state[:order])
    for k in range(order + n - 1):
        changes[k] = s[k + 1] - s[k]
    add_convolution(c, changes, v)

    rows, count = np.empty(2 * order, np.int64), 0
    for j in range(2 * order):
        rows[count] = call.tangent_rows[j]
        count += call.tangent_rows[j] >= 0
    if count:
        for j in range(order):
            if call.tangent_rows[j] >= 0:
                copy(changes[order - 1 - j :], tangent(call, call.tangent_rows[j]))
        through, f_slope = np.empty(order + n), np.empty(order + 1)
        through[:order] = call.before - middle
        copy(v, through[order:])
        f_slope[0] = 1.0
        filter_in_place(f_slope[:1], plain_int(0), f, through, through[0], np.empty(1 + order + n))
        for j in range(order):
            if call.tangent_rows[order + j] >= 0:
                step_up(reflections, _RADIUS, j, f_slope)
                row, total = tangent(call, call.tangent_rows[order + j]), f_slope[1:].sum()
                add_convolution(f_slope[1:], through, row)
                for k in range(n):
                    row[k] = total * s[order + k] - row[k]

    for k in range(n):
        v[k] += middle
    values, settings, state, tangent_rows = (
        call.values[2 * order :],
        call.settings[_CURVE:],
        call.state[order:],
        call.tangent_rows[2 * order :],
    )
    place = call.record, call.inputs, call.origin, call.first, call.terms
    signals = v, call.target, call.tangents, rows[:count], tangent_rows
    inner = Call(values, settings, state, call.at_rest, call.before, call.earlier, *(signals + place))
    invoke(int(call.settings[_ADDRESS]), (inner,))


@dataclass(frozen=True, eq=False, kw_only=True)
class FilteredCurve(Curve):
    """The parameters are the filter's and then the curve's. `inner` gives that curve's kind and range alone."""

    inner: Curve

    routine = _step
    is_linear = False

    @property
    def order(self) -> int:
        return (len(self.parameters) - len(self.inner.parameters)) // 2

    @property
    def static(self) -> Curve:
        return replace(self.inner, parameters=self.parameters[2 * self.order :], constant=self.constant)

    @property
    def path(self) -> Filter:
        f = stable.denominator(self.parameters[self.order : 2 * self.order], _RADIUS)
        b = np.convolve(self.parameters[: self.order], DIFFERENCE)
        b[0] += f.sum()
        return Filter(b, f, 0)

    @property
    def basis(self) -> Basis:
        return self.inner.basis

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return self.order + self.inner.state_size

    @property
    def settings(self) -> Array:
        return np.append([self.order, (self.low + self.high) / 2, self.inner.routine.address], self.inner.settings)

    @property
    def in_motion(self) -> Curve:
        return self.static.in_motion

    @property
    def ahead(self) -> tuple[Filter, ...]:
        return (self.path,)

    def denominator_jacobians(self) -> list[Array]:
        by_reflections = stable.denominator_jacobian(self.parameters[self.order : 2 * self.order], _RADIUS)
        return [np.pad(by_reflections, [(0, 0), (self.order, len(self.values) - 2 * self.order)])]

    def straightened(self, u: Array | None = None) -> "FilteredCurve":
        v = None if u is None else apply_from_steady_state(self.path.b, self.path.f, u)
        return self.with_static(self.static.straightened(v))

    def with_static(self, curve: Curve) -> "FilteredCurve":
        parameters = np.append(self.parameters[: 2 * self.order], curve.parameters)
        return replace(self, inner=curve, parameters=parameters, constant=curve.constant)

    def bounds(self) -> tuple[Array, Array]:
        largest = np.repeat([_LARGEST_NUMERATOR, stable.LIMIT], self.order)
        lower, upper = self.inner.bounds()
        return np.append(-largest, lower), np.append(largest, upper)

    def coefficients(self) -> dict[str, float | Array]:
        return {"filter_b": self.path.b, "filter_f": self.path.f, **self.static.coefficients()}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        equation = (
            f"v(k) = sum b[j] {u}(k - j) - sum f[j] v(k - j) for j >= 1, from {self.inner.low:g} to {self.inner.high:g}"
        )
        numbers = [("its b", format_exact(self.path.b)), ("its f", format_exact(self.path.f))]
        return [*self.static.describe(name, "v"), ("input filter", equation), *numbers]

    def saved_kind(self) -> JsonObject:
        return {"kind": "filtered", "curve": self.static.saved()}

    def code(self) -> Code:
        step, rest = (f"return curve.{kind}(filter.{kind}(in));" for kind in ("step", "rest"))
        parts = {"filter": dynamics_of(self.path).code(), "curve": self.static.code()}
        return Code("A filter, and then a curve", step, rest, parts=parts)


class _UnfittedFilteredCurve(InputCurve):
    """The filter after it carries the gain and the level, so one coefficient of the curve is held for each."""

    curve: FilteredCurve

    def __init__(self, curve: FilteredCurve, u: Array, edges: Array, basis: Filtered) -> None:
        super().__init__(curve, u)
        self._start = basis.start
        self.values = self._like(curve.parameters[: 2 * curve.order], basis.start)[0]
        start = replace(curve, parameters=self.values[:-1]).static
        self.level = float(start(self._v(self.values)).mean())
        if start.is_linear:
            self.treatments[2 * curve.order + self._held(start)] = Treatment.HELD
            reach = _COEFFICIENT_REACH * np.abs(start.parameters).max()
            self.lower[2 * curve.order : -1], self.upper[2 * curve.order : -1] = -reach, reach

    def starts(self, hints: Hints) -> list[Array]:
        earlier, values = hints.earlier or (None, self.values)
        if earlier is self:
            return [values]
        if isinstance(earlier, _UnfittedFilteredCurve) and earlier._start is self._start:  # on other records
            return self._like(values[: 2 * self.curve.order], earlier.fitted_curve(values).static)
        return self._like(self.values[: 2 * self.curve.order], self._start)

    def neutral_values(self) -> dict[int, float]:
        return {2 * self.curve.order + j: value for j, value in self.curve.inner.neutral_values().items()}

    def rises(self) -> Array:
        inner = self.curve.inner
        return np.pad(inner.rises(), [(0, 0), (2 * self.curve.order, 1)]) if inner.is_linear else super().rises()

    def roughness(self) -> Array:
        return np.pad(self.curve.inner.roughness(), [(0, 0), (2 * self.curve.order, 1)])

    def units(self, values: Array) -> Units:
        curve = replace(self.curve, parameters=values[:-1]).static
        return like_the_source(curve, self._v(values)) if curve.is_linear else Units()

    def fitted_curve(self, values: Array) -> FilteredCurve:
        whole = replace(self.curve, parameters=values[:-1].copy())
        curve, _ = whole.static.as_seen(whole.inner.low, whole.inner.high)
        return whole.with_static(in_units(curve, self.units(values)))

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        fitted, units = self.fitted_curve(values), self.units(values)
        jacobian = np.diag(np.append(np.ones(len(values) - 1), 0.0))
        if fitted.inner.is_linear:
            first = 2 * fitted.order
            jacobian[first:, first:-1] = keeping_mean_and_spread(fitted.static, self._v(values), units.scale)
        return Finished(fitted, jacobian, units)

    def _v(self, values: Array) -> Array:
        path = replace(self.curve, parameters=values[:-1]).path
        v = apply_from_steady_state(path.b, path.f, self.u)
        return v if self.curve.inner.state_size else v[:: 1 + len(v) // _SAMPLES]

    def _like(self, filter_values: Array, wanted: Curve) -> list[Array]:
        """Values with this filter, and a curve like the wanted one."""
        inner = self.curve.inner
        v = self._v(np.concatenate([filter_values, inner.values]))
        if not inner.state_size:  # so that no piece is without samples
            v = np.append(v, np.linspace(inner.low, inner.high, 4 * len(inner.values)))
        if inner.is_linear:
            columns = inner.jacobian_with_constant(v) if inner.needs_constant else inner.jacobian(v)
            guesses = [np.linalg.lstsq(columns, wanted(v))[0][: len(inner.parameters)]]
        elif wanted.basis == inner.basis:
            guesses = [np.clip(wanted.parameters, *inner.bounds())]
        else:
            guesses = inner.guesses(Example(v, wanted(v) - wanted(v).mean()), same_units=False)
        return [np.concatenate([filter_values, guess, [0.0]]) for guess in guesses]

    def _held(self, curve: Curve) -> Array:
        columns = curve.jacobian(self._v(self.values))
        if curve.needs_constant:
            return np.argmax(np.abs(curve.parameters) * columns.std(axis=0), keepdims=True)
        weights = columns.sum(axis=0)
        supported = np.flatnonzero(weights >= min(_SUPPORTED * weights.max(), np.sort(weights)[-2]))
        return supported[np.argsort(curve.parameters[supported])[[0, -1]]]


def signatures(u: Array, paths: Sequence[Filter]) -> Iterator[list[Array]]:
    """What the lack of such a filter leaves in a residual, for each way to give it some of a path's poles.

    The inputs `u` are standardised. The numerator after the curve is left free.
    """
    for path, signal in zip(paths, u.T, strict=True):
        for f in stable.factors(without_integrator(path).poles, _POLES_SHARED)[1:]:
            for b in np.ones(1), path.b:
                v = apply_from_steady_state(b, f, signal)
                v /= v.std() or 1.0
                rest = Filter(np.ones(1), np.polydiv(path.f, f)[0], path.nk)
                curves = steady_response(rest, np.column_stack([v**2, v**3]))
                yield [np.hstack([lags(curve, 0, _LAGS, curve[0]) for curve in curves.T])]


def _read(entry: Field, low: float, high: float, constant: float) -> Curve:
    if entry["curve"]["kind"].text() == "filtered":
        raise entry["curve"].fault("a curve without a filter of its own")
    inner = read_curve(entry["curve"])
    parameters = entry["parameters"].vector(len(inner.parameters) + 2, len(inner.parameters) + 2 * MAX_ORDER)
    of_filter = parameters[: len(parameters) - len(inner.parameters)]
    agrees = np.array_equal(np.append(parameters[len(of_filter) :], constant), inner.values)
    if len(of_filter) % 2 or np.abs(of_filter[len(of_filter) // 2 :]).max() > stable.LIMIT or not agrees:
        raise entry["parameters"].fault("those of a stable filter, followed by those of its curve")
    return FilteredCurve(low=low, high=high, constant=constant, parameters=parameters, inner=inner)


CURVE_READERS["filtered"] = _read
INPUT_BLOCKS[FilteredCurve] = _UnfittedFilteredCurve
