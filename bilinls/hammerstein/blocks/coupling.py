"""Coupling: products of an input and the inner output, such as a flow times a temperature. It adds

    Σⱼ v(k − nk − j) (d[j, 0] + Σₗ d[j, l] z(k − l))

to the recursion. v is the input less its mean, clipped to its trusted range. The first column of d multiplies v alone,
and so lets the products count z from any origin. If F integrates, it cannot take up the product of z and the input's
mean, so the value that v is measured from is fitted too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core import Array, checks
from ..._core.fields import Field, JsonObject
from ..._core.report import format_brief, format_exact, format_table
from ...tensors.jit import inlined_kernel, subroutine
from ..composition.block import Block, Choice, Finished, Linearized, Spread, Treatment, Unfitted, Units
from ..composition.c_code import TERM_ARGUMENTS, Code
from ..composition.calls import Routine, TermCall, term
from ..composition.program import Place
from ..signals import lags
from .curves import has_line, with_margin
from .filters import Filter, Orders, through_poles
from .recursion import Recursion
from .roles import Placement, Role, Surroundings, register
from .smooth import Polynomial
from .soft_limit import limited

# Well above the lags of an input that a fit couples.
_MOST_LAGS = 10

_INPUT, _NK, _U_LOW, _U_HIGH, _CENTRE = range(5)


def _lag_count(nb: int) -> int:
    """How many lags of an input, from its delay on, multiply the inner output. A flow acts over a sample or two."""
    return 2 if nb < 3 else 3


@term
def _step(calls: Sequence[TermCall], start: int, stop: int) -> None:
    """The values are d, row by row, and then the mean. Row l of `work` has what multiplies z(k − l), and the last v."""
    call = calls[0]
    if not stop:
        _prepare(call)
    elif len(call.slopes):
        _differentiate(call, start, stop)
    else:
        total = call.work[0, start]
        for lag in range(1, call.lags + 1):
            total += call.work[lag, start] * (call.z[call.lags + start - lag] - call.settings[_CENTRE])
        call.total[start] += total


@inlined_kernel
def _fill_v(call: TermCall, j: int) -> None:
    """v(k − nk − j)."""
    settings, v = call.settings, call.work[-1, : len(call.total)]
    u, first = call.inputs[int(settings[_INPUT])], call.first - int(settings[_NK]) - j
    low, high, mean = settings[_U_LOW], settings[_U_HIGH], call.values[-1]
    for k in range(len(v)):
        v[k] = min(max(u[max(first + k, call.origin)], low), high) - mean


@subroutine
def _prepare(call: TermCall) -> None:
    width, v = call.lags + 1, call.work[-1, : len(call.total)]
    for lag in range(width):
        call.work[lag, : len(v)] = 0.0
    for j in range(len(call.values[:-1]) // width):
        _fill_v(call, j)
        for lag in range(width):
            gains, d = call.work[lag], call.values[j * width + lag]
            for k in range(len(v)):
                gains[k] += d * v[k]


@subroutine
def _differentiate(call: TermCall, start: int, stop: int) -> None:
    width, v, centre = call.lags + 1, call.work[-1, start:stop], call.settings[_CENTRE]
    for lag in range(1, width):
        slopes, gains, z_slopes = (
            call.slopes[lag - 1, start:],
            call.work[lag, start:],
            call.z_slopes[width - 1 + start - lag :],
        )
        for k in range(len(v)):
            slopes[k] += gains[k] * z_slopes[k]
    for j in range(len(call.values[:-1]) // width):
        _fill_v(call, j)
        for lag in range(width):
            z, entry = call.z[width - 1 + start - lag :], j * width + lag
            if call.tangent_rows[entry] >= 0:
                row = call.tangents[call.tangent_rows[entry], call.first + start :]
                for k in range(len(v)):
                    row[k] = v[k] * (z[k] - centre) if lag else v[k]
            if call.tangent_rows[-1] >= 0:
                row = call.tangents[call.tangent_rows[-1], call.first + start :]
                for k in range(len(v)):
                    row[k] -= call.values[entry] * (z[k] - centre if lag else 1.0)


@dataclass(frozen=True, eq=False)
class Coupling(Block):
    """Of one input, whose delay is `nk`. `d` has shape (lags, nf + 1), and takes z as measured from `centre`."""

    d: Array
    input: int
    nk: int
    input_range: tuple[float, float]
    mean: float
    limits: tuple[float, float]
    centre: float = 0.0

    @property
    def routine(self) -> Routine:
        return _step

    @property
    def values(self) -> Array:
        return np.append(self.d, self.mean)

    @property
    def settings(self) -> Array:
        return np.array([self.input, self.nk, *self.input_range, self.centre])

    @property
    def input_lags(self) -> int:
        return self.nk + len(self.d) - 1

    @property
    def form(self) -> Choice:
        return True

    def with_limits(self, limits: tuple[float, float]) -> Self:
        return replace(self, limits=limits)

    def at_rest(self, x: Array) -> Linearized:
        """For each unit by which the input is above its mean."""
        z = limited(x, *self.limits)
        factors = np.tile(np.column_stack([np.ones(len(z)), *[z] * (self.d.shape[1] - 1)]), len(self.d))
        return Linearized(factors @ self.d.ravel(), factors)

    def describe(self, spread: Spread, input_name: str, output_name: str) -> list[str]:
        rows = [("u is clipped to", format_exact(np.array(self.input_range))), ("mean", repr(self.mean))]
        rows += [(f"d[{j}]", format_exact(row)) for j, row in enumerate(self.d)]
        errors = format_brief(spread.standard_errors, 2) if spread.determined else "inf: these data do not determine d"
        return [f"Coupling of {input_name} with {output_name}", format_table([*rows, ("standard errors", errors)])]

    def saved(self) -> JsonObject:
        return {"mean": self.mean, "d": self.d.tolist()}

    def code(self) -> Code:
        total = """
            real out = 0;
            for (int j = 0; j < $rows; j++) {
                real factor = d[j][0];
                for (int lag = 0; lag < $lags; lag++) factor += d[j][1 + lag] * z[lag];
                out += s->v[$nk + j] * factor;
            }
            return out;"""
        step = """
            for (int j = $length - 1; j > 0; j--) s->v[j] = s->v[j - 1];
            s->v[0] = clip(u[$input], low, high) - mean;"""
        rest = """
            for (int j = 0; j < $length; j++) s->v[j] = clip(u[$input], low, high) - mean;"""
        numbers: dict[str, int | float | Array] = {"input": int(self.input), "nk": int(self.nk), "rows": len(self.d)}
        numbers |= {"lags": self.d.shape[1] - 1, "length": int(self.input_lags) + 1, "d": self.d, "mean": self.mean}
        numbers |= dict(zip(("low", "high"), self.input_range, strict=True))
        return Code("Coupling", step + total, rest + total, numbers, ("real v[$length]",), arguments=TERM_ARGUMENTS)


class _UnfittedCoupling(Unfitted):
    routine = _step

    def __init__(self, placement: Placement) -> None:
        i, recursion = placement.input, placement.recursion
        u, basis, (nb, _, nk) = placement.u[i], placement.bases[i], placement.orders[i]
        d = np.zeros((_lag_count(nb), recursion.nf + 1))
        input_range = with_margin(float(u.min()), float(u.max()))
        self._block = Coupling(d, i, nk, input_range, float(u.mean()), recursion.limits, recursion.centre)
        super().__init__(self._block.values, Treatment.LINEAR)
        self.settings = self._block.settings
        self.treatments[-1] = Treatment.NONLINEAR if recursion.integrates else Treatment.HELD
        # What B and the input's curve can already do is left out of the first column.
        first_column = self.treatments[: -1 : d.shape[1]]
        if basis == Polynomial(1):
            first_column[:nb] = Treatment.HELD
        elif nb <= len(d) and has_line(basis):
            first_column[0] = Treatment.HELD

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        rows, columns = self._block.d.shape
        from_zero = np.eye(columns)
        from_zero[0, 1:] = -self._block.centre
        jacobian = np.pad(np.kron(np.eye(rows), from_zero), [(0, 0), (0, 1)])
        d = (jacobian @ values).reshape(rows, columns)
        return Finished(replace(self._block, d=d, mean=float(values[-1]), centre=0.0), jacobian)


class _CouplingRole(Role):
    name = argument = "coupling"
    place = Place.TERM
    follows_level = True
    least_order = 1
    per_input = True
    usual = True
    candidates = (True,)
    equation = "         + sum v(k - nk - j) (d[j][0] + sum d[j][l] z(k - l)); v = clip(u) - mean"
    title = "Coupling with {input}"
    label = "added for each unit of input"

    def checked(self, value: object) -> Choice:
        return checks.flag(self.argument, value)

    def unfitted(self, form: Choice, placement: Placement) -> Unfitted:
        return _UnfittedCoupling(placement)

    def longest_lag(self, orders: Orders) -> int:
        return orders.nk + _lag_count(orders.nb) - 1

    def read(self, entry: Field, around: Surroundings) -> tuple[Block, Spread] | None:
        recursion, i, path = around.recursion, around.input, around.paths[around.input]
        d = np.array([row.vector(len(path.f), len(path.f)) for row in entry["d"].items(0, _MOST_LAGS)])
        if not len(d):
            return None
        block = Coupling(d, i, path.nk, around.curves[i].trusted_range, entry["mean"].number(), recursion.limits)
        return block, Spread.read(entry, d.size)

    def saved_absence(self, recursion: Recursion, i: int) -> JsonObject:
        return {"mean": float(recursion.input_means[i]), "d": [], **Spread(np.empty(0), True).saved()}

    def signature(self, x: Array, u: Array, paths: Sequence[Filter]) -> list[Array]:
        past_x = lags(x, 1, 2, x[0])
        signals = []
        for path, signal in zip(paths, u.T, strict=True):
            products = lags(signal, path.nk, 2, signal[0])[:, :, None] * past_x[:, None, :]
            signals.append(through_poles(path, products.reshape(len(x), -1)))
        return signals


register(_CouplingRole())
