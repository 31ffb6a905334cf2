"""A curve at the output, y = g(x), which makes a Wiener or a Hammerstein-Wiener model.

A curve that turns back, as for a sensor that loses the sign, hides x from any linear model. So x is then guessed as the
filtered input whose square most resembles the output.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..._core import Array
from ..._core.fields import Field, JsonObject
from ..._core.report import format_exact, format_table
from ...separable.core.projection import Projection
from ..composition.block import Block, Choice, Finished, Hints, Linearized, Spread, Treatment, Unfitted, Units
from ..composition.c_code import Code
from ..composition.calls import Routine
from ..composition.program import Place
from ..records import Records
from ..signals import apply_from_steady_state, lags
from .curves import Curve, checked_basis, read_curve, unfitted_curve
from .filters import Filter, Orders
from .functions import Functions
from .limits import Saturation
from .roles import Placement, Role, Surroundings, register
from .smooth import PiecewiseLinear, Polynomial

# F is tried with these poles: radians a sample, damping ratios, and time constants in samples.
_ANGLES = np.geomspace(0.03, 2.5, 14)
_DAMPINGS = (0.1, 0.35, 0.9)
_TIME_CONSTANTS = (1, 3, 10, 30)
# So many first samples, and lags of each input, are enough to rank those; and so many of the best are kept.
_SAMPLES = 3000
_LAGS = 3
_KEPT = 4
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class OutputCurve(Block):
    curve: Curve

    @property
    def routine(self) -> Routine:
        return self.curve.routine

    @property
    def values(self) -> Array:
        return self.curve.values

    @property
    def settings(self) -> Array:
        return self.curve.settings

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return self.curve.state_size

    @property
    def form(self) -> Choice:
        return self.curve.basis

    def at_rest(self, x: Array) -> Linearized:
        return Linearized(self.curve(x), self.curve.jacobian_with_constant(x))

    def describe(self, spread: Spread, input_name: str, output_name: str) -> list[str]:
        rows = self.curve.describe("g", "x")
        if self.curve.follows_tangent:
            rows.append(("straight beyond", format_exact(np.array(self.curve.trusted_range))))
        return [f"Output curve of {output_name}", format_table(rows)]

    def saved(self) -> JsonObject:
        return self.curve.saved()

    def code(self) -> Code:
        return self.curve.code()

    def check(self, x: Array) -> None:
        self.curve(x)


class _UnfittedOutputCurve(Unfitted):
    def __init__(self, curve: Curve) -> None:
        super().__init__(curve.values, Treatment.LINEAR if curve.is_linear else Treatment.NONLINEAR)
        self.treatments[-1] = Treatment.NUISANCE if curve.needs_constant else Treatment.HELD
        self._curve = curve
        self.routine = curve.routine
        self.state_size = curve.state_size
        self.free_moments = curve.free_moments
        self.is_smooth = curve.is_smooth

    @property
    def settings(self) -> Array:  # type: ignore[override]  # those of the caller's functions hold for one process
        return self._curve.settings

    def starts(self, hints: Hints) -> list[Array]:
        if self._curve.is_linear:
            return [self.values]
        return [np.append(guess, 0.0) for guess in self._curve.guesses(hints.examples()[0], same_units=True)]

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        curve = replace(self._curve, parameters=values[:-1].copy(), constant=float(values[-1]))
        curve, involved = curve.as_seen(float(x.min()), float(x.max()))
        return Finished(OutputCurve(curve), np.diag(np.append(involved, 1.0)))


class _OutputRole(Role):
    name = "output"
    argument = "output_basis"
    place = Place.OUTPUT
    usual = Polynomial(3)
    rich = (Polynomial(5),)
    # No spline: its end pieces rest on few samples of an x that is itself fitted, and extrapolate wildly.
    candidates = (Polynomial(2), Polynomial(3), PiecewiseLinear(3), Saturation())
    equation = "  y(k) = offset + g(x(k)), where there is an output curve"
    title = "Output curve"
    label = "{output}"

    def checked(self, value: object) -> Choice:
        return self.checked_curve(value)

    def unfitted(self, form: Choice, placement: Placement) -> Unfitted:
        return _UnfittedOutputCurve(unfitted_curve(checked_basis(self.argument, form), placement.x))

    def read(self, entry: Field, around: Surroundings) -> tuple[Block, Spread] | None:
        curve = read_curve(entry)
        return OutputCurve(curve), Spread.read(entry, len(curve.values))

    def signature(self, x: Array, u: Array, paths: Sequence[Filter]) -> list[Array]:
        return [np.column_stack([x**2, x**3])]

    def guesses(self, form: Choice, x: Array) -> list[Array]:
        """Standardised, for the caller's functions, which know nothing of the output's units."""
        if not isinstance(form, Functions):
            return []
        return [(x - np.nanmean(x, axis=1, keepdims=True)) / np.nanstd(x, axis=1, keepdims=True)]

    def blind_guesses(self, records: Records, orders: Sequence[Orders]) -> list[Array]:
        """The best of many filters. For each F, y is fitted as a quadratic form in lags of u/F, which gives B."""
        u = (records.u - records.u.mean(axis=0)) / records.u.std(axis=0)
        by_output = []
        for y in records.y.T:
            rows = np.flatnonzero(~np.isnan(y))[:_SAMPLES]
            centre, scale = y[rows].mean(), y[rows].std()
            signals = (_filtered_lags(records, u, f, orders) for f in _denominators(orders[0].nf))
            fits = sorted((_fit_square(signal, y - centre, rows) for signal in signals), key=lambda fit: fit[0])
            by_output.append([centre + scale * x for _, x in fits[:_KEPT]])
        return [np.array(x) for x in zip(*by_output, strict=True)]


def _denominators(nf: int) -> list[Array]:
    real = [np.array([1, -np.exp(-1 / constant)]) for constant in _TIME_CONSTANTS]
    if nf < 2:
        return real if nf else [_ONE]
    poles = [
        np.exp(angle * (-damping + 1j * (1 - damping**2) ** 0.5)) for angle, damping in product(_ANGLES, _DAMPINGS)
    ]
    pairs = [np.array([1, -2 * pole.real, abs(pole) ** 2]) for pole in poles]
    return pairs if nf == 2 else [np.convolve(pair, lag) for pair, lag in product(pairs, real[::2])]


def _filtered_lags(records: Records, u: Array, f: Array, orders: Sequence[Orders]) -> Array:
    by_record = []
    for span in records.spans:
        filtered = apply_from_steady_state(_ONE, f, u[span]).T
        by_record.append(np.hstack([lags(z, order.nk, _LAGS, z[0]) for z, order in zip(filtered, orders, strict=True)]))
    return np.concatenate(by_record)


def _fit_square(signals: Array, y: Array, rows: Array) -> tuple[float, Array]:
    """The standardised combination of the signals that a parabola best turns into y, and the error of that."""
    signals = signals - signals.mean(axis=0)
    white = signals @ Projection(signals[rows]).inverse
    upper = np.triu_indices(white.shape[1])
    products = white[rows][:, upper[0]] * white[rows][:, upper[1]]
    coef, _ = Projection(np.column_stack([products, white[rows], np.ones(len(rows))])).solve(y[None, rows])
    form = np.zeros((white.shape[1],) * 2)
    form[upper] = coef[0, : len(upper[0])]
    values, vectors = np.linalg.eigh(form + form.T)
    x = white @ vectors[:, np.argmax(np.abs(values))]
    x /= x.std() or 1.0
    _, error = Projection(np.vander(x[rows], 3)).solve(y[None, rows])
    return float(np.sum(error**2)), x


register(_OutputRole())
