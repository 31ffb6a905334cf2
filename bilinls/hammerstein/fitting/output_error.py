"""The output-error model as a separable one, with its derivatives.

Each pair of an input and an output is a path. With w the input's inner signal, which depends on parameters a,

    x = (q^(−nk) B w + s) / F

where q⁻¹ delays by one sample, B has nb coefficients bⱼ, F has nf coefficients fⱼ after its leading 1, and s is nf
free impulses at a record's first fitted row, which set its initial state. An output is the sum of its paths and
an offset.

It is linear in B, s and the offset, so those are the coefficients c, and the rest is θ:

    θ = (each input's a, each path's reflection coefficients)       see `stable` for the second
    c = for each output, (each input's B, each input's s for each record, the offset)

The columns of Φ are lags of w/F for B, and lags of 1/F's impulse response for s. The Jacobian in θ is

    ∂x/∂a = q^(−nk) B/F ∂w/∂a          ∂x/∂fⱼ = −q^(−j) x/F

Newton's method also needs second derivatives, each contracted with the residual r. All of them have the form
rᵀ(q^(−j) z/F) for a signal z that is already at hand. Filtering is a linear map whose transpose is the same
filter run backward in time, so that is λᵀ(q^(−j) z), where the adjoint λ is r filtered backward by 1/F:

    pair       z                          goes into
    a, bⱼ      ∂w/∂a, delayed by nk       C, the second derivative in θ and c
    fⱼ, c      −(c's column of Φ)         C
    fⱼ, a      −∂x/∂a                     S, the second derivative in θ
    fⱼ, fᵢ     2 q^(−i) x/F               S

So Newton's curvature costs one more filtering for each path. The chain rule then turns derivatives in f into
those in the reflection coefficients. S leaves out two terms: the curvature of that change of variables, which
multiplies the gradient and so vanishes at a minimum, and ∂²w/∂a², which is zero for every curve so far.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._core import Array
from ..._core.lazy import cached_property
from ..._core.linalg import norm, safe_divisor
from ...separable.adapter import Adapter, Chart, Expansion
from ...separable.limits import Box
from ..blocks.filters import Orders
from ..blocks.signals import apply_filter, delayed, divide, lags, pole_response
from ..records import consecutive_slices
from . import stable
from .inner_signals import InnerSignal


@dataclass(frozen=True, eq=False)
class OutputError(Adapter):
    """The model bound to its inputs, and where each parameter lies in θ and c.

    Attributes
    ----------
    signals, orders
        One for each input.
    spans
        The samples of each record.
    outputs : int
    skip : int
        The first rows of each record that are not fitted.
    slowest : float
        The longest time constant allowed, in lengths of the longest record.
    """

    signals: tuple[InnerSignal, ...]
    orders: tuple[Orders, ...]
    spans: list[slice]
    outputs: int
    skip: int
    slowest: float

    @cached_property
    def longest_record(self) -> int:
        return max(span.stop - span.start for span in self.spans)

    @cached_property
    def radius(self) -> float:
        """No pole lies further than this from zero."""
        return float(np.exp(-1 / (self.slowest * self.longest_record)))

    @cached_property
    def rows(self) -> list[slice]:
        """Where each record lies in the residual."""
        return consecutive_slices(span.stop - span.start - self.skip for span in self.spans)

    @cached_property
    def curve_slots(self) -> list[slice]:
        """Where each input's a lies in θ."""
        return consecutive_slices(signal.size for signal in self.signals)

    @cached_property
    def pole_slots(self) -> list[list[slice]]:
        """Where each path's reflection coefficients lie in θ, by output and input."""
        sizes = [orders.nf for _ in range(self.outputs) for orders in self.orders]
        return _grouped(consecutive_slices(sizes, self.curve_slots[-1].stop), len(self.orders))

    @cached_property
    def numerator_slots(self) -> list[slice]:
        """Where each input's B lies in an output's c."""
        return consecutive_slices(orders.nb for orders in self.orders)

    @cached_property
    def state_slots(self) -> list[list[slice]]:
        """Where the initial states lie in an output's c, by input and record."""
        sizes = [orders.nf for orders in self.orders for _ in self.spans]
        return _grouped(consecutive_slices(sizes, self.numerator_slots[-1].stop), len(self.spans))

    @property
    def theta_size(self) -> int:
        return self.pole_slots[-1][-1].stop

    @property
    def coef_size(self) -> int:
        """For each output. The offset is last."""
        return self.state_slots[-1][-1].stop + 1

    @property
    def bounds(self) -> Box | None:
        pole_limits = np.full(self.theta_size - self.curve_slots[-1].stop, stable.LIMIT)
        lower = np.concatenate([*(signal.lower for signal in self.signals), -pole_limits])
        upper = np.concatenate([*(signal.upper for signal in self.signals), pole_limits])
        return Box(lower, upper) if np.isfinite([lower, upper]).any() else None

    def denominator(self, theta: Array, o: int, i: int) -> stable.Denominator:
        return stable.denominator(theta[self.pole_slots[o][i]], self.radius)

    def expand(self, theta: Array, coef: Array | None) -> "OutputErrorExpansion":
        return OutputErrorExpansion(self, theta)

    def chart(self, theta: Array, norms: Array) -> Chart:
        curves = [
            signal.directions(theta[slot]) / (norm(norms[slot]) or 1.0)
            for signal, slot in zip(self.signals, self.curve_slots, strict=True)
        ]
        poles = np.diag(1 / safe_divisor(norms[self.curve_slots[-1].stop :]))
        return Chart(block_diag(*curves, poles))

    def normalize(self, theta: Array) -> Array:
        theta = theta.copy()
        for signal, slot in zip(self.signals, self.curve_slots, strict=True):
            theta[slot] = signal.normalize(theta[slot])
        return theta


def _grouped(slots: list[slice], size: int) -> list[list[slice]]:
    return [slots[start : start + size] for start in range(0, len(slots), size)]


class _Sensitivities(NamedTuple):
    """What a path's Jacobian and its second derivatives share."""

    w_in_a: Array
    x_in_a: Array
    x_over_f: Array


class Path:
    """From input i to output o, over one record. Its signals cover the whole record, the skipped rows too."""

    def __init__(self, model: OutputError, o: int, i: int, record: int, F: stable.Denominator, w: Array) -> None:
        self.o = o
        self.i = i
        self.F = F
        self.orders = model.orders[i]
        self.skip = model.skip
        self.span = model.spans[record]
        self.rows = model.rows[record]
        self.curve_slot = model.curve_slots[i]
        self.pole_slot = model.pole_slots[o][i]
        self.numerator_slot = model.numerator_slots[i]
        self.state_slot = model.state_slots[i][record]
        self.first_input = w[self.span.start]
        # Φ's columns for B, and for the initial state.
        self.forced = lags(divide(F.f, w[self.span]), self.orders.nk, self.orders.nb)
        self.free = lags(pole_response(F.f, len(self.forced)), self.skip, self.orders.nf)

    def transient(self, coef: Array) -> Array:
        """On the fitted rows, how far the path is from one that began in steady state."""
        b = delayed(coef[self.numerator_slot], self.orders.nk)
        step_error = apply_filter(b, self.F.f, np.ones(len(self.free))) - b.sum() / self.F.f.sum()
        return (self.free @ coef[self.state_slot] + self.first_input * step_error)[self.skip :]

    def sensitivities(self, coef: Array, w_in_a: Array) -> _Sensitivities:
        b = coef[self.numerator_slot]
        w_in_a = w_in_a[self.span]
        x_in_a = apply_filter(delayed(b, self.orders.nk), self.F.f, w_in_a)
        if not self.orders.nf:
            return _Sensitivities(w_in_a, x_in_a, np.empty(0))
        x = np.convolve(self.forced[:, 0], b)[: len(self.forced)] + self.free @ coef[self.state_slot]
        return _Sensitivities(w_in_a, x_in_a, divide(self.F.f, x))

    def write_jacobian(self, known: _Sensitivities, jacobian: Array) -> None:
        jacobian[self.rows, self.curve_slot] = known.x_in_a[self.skip :]
        if self.orders.nf:
            lagged = lags(known.x_over_f, 1, self.orders.nf)
            jacobian[self.rows, self.pole_slot] = lagged[self.skip :] @ -self.F.jacobian

    def add_second_derivatives(self, known: _Sensitivities, residual: Array, C: Array, S: Array) -> None:
        nb, nf, nk = self.orders
        reversed_residual = np.concatenate([residual[self.rows][::-1], np.zeros(self.skip)])
        reversed_adjoint = divide(self.F.f, reversed_residual)

        def adjoint_leads(first: int, count: int) -> Array:
            """Column j is λ advanced by first + j, so that its product with z is λᵀ(q^(−first−j) z)."""
            return np.ascontiguousarray(lags(reversed_adjoint, first, count)[::-1])

        C[self.curve_slot, self.numerator_slot] += known.w_in_a.T @ adjoint_leads(nk, nb)
        if not nf:
            return
        # Row j, times a signal, is the derivative in reflection coefficient j of rᵀ(that signal).
        in_poles = -(adjoint_leads(1, nf) @ self.F.jacobian).T
        C[self.pole_slot, self.numerator_slot] += in_poles @ np.ascontiguousarray(self.forced)
        C[self.pole_slot, self.state_slot] += in_poles @ np.ascontiguousarray(self.free)
        poles_and_curve = in_poles @ known.x_in_a
        S[self.pole_slot, self.curve_slot] += poles_and_curve
        S[self.curve_slot, self.pole_slot] += poles_and_curve.T
        lagged = np.ascontiguousarray(lags(known.x_over_f, 1, nf))
        S[self.pole_slot, self.pole_slot] -= 2 * in_poles @ lagged @ self.F.jacobian


class _FirstOrder(NamedTuple):
    coef: Array
    jacobian: Array
    sensitivities: list[_Sensitivities]


class _SecondOrder(NamedTuple):
    coef: Array
    residual: Array
    C: Array
    S: Array


class OutputErrorExpansion(Expansion):
    """Φ at one θ. The solver asks for derivatives piece by piece, so the last ones computed are kept."""

    def __init__(self, model: OutputError, theta: Array) -> None:
        self.model = model
        self.theta = theta
        self.paths: list[Path] = []
        for i, signal in enumerate(model.signals):
            w = signal.values(theta[model.curve_slots[i]])
            for o in range(model.outputs):
                F = model.denominator(theta, o, i)
                self.paths += [Path(model, o, i, record, F, w) for record in range(len(model.spans))]

        basis = np.zeros((model.outputs, model.coef_size, model.rows[-1].stop)).mT  # contiguous columns
        basis[:, :, -1] = 1
        for path in self.paths:
            basis[path.o, path.rows, path.numerator_slot] = path.forced[model.skip :]
            basis[path.o, path.rows, path.state_slot] = path.free[model.skip :]
        outputs_differ = model.outputs > 1 and any(orders.nf for orders in model.orders)
        self.basis = basis if outputs_differ else basis[0]
        self._first: _FirstOrder | None = None
        self._second: _SecondOrder | None = None

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        jacobian = self._first_order(coef).jacobian
        return jacobian, None if residual is None else self._second_order(coef, residual).C

    def second(self, coef: Array, residual: Array) -> Array:
        return self._second_order(coef, residual).S

    def _first_order(self, coef: Array) -> _FirstOrder:
        if self._first is None or coef is not self._first.coef:
            model = self.model
            w_in_a = [s.jacobian(self.theta[slot]) for s, slot in zip(model.signals, model.curve_slots, strict=True)]
            sensitivities = [path.sensitivities(coef[path.o], w_in_a[path.i]) for path in self.paths]
            jacobian = np.zeros((len(coef), self.basis.shape[-2], model.theta_size))
            for path, known in zip(self.paths, sensitivities, strict=True):
                path.write_jacobian(known, jacobian[path.o])
            self._first = _FirstOrder(coef, jacobian, sensitivities)
        return self._first

    def _second_order(self, coef: Array, residual: Array) -> _SecondOrder:
        last = self._second
        if last is not None and coef is last.coef and np.array_equal(residual, last.residual):
            return last
        size = self.model.theta_size
        C = np.zeros((len(coef), size, coef.shape[1]))
        S = np.zeros((size, size))
        for path, known in zip(self.paths, self._first_order(coef).sensitivities, strict=True):
            path.add_second_derivatives(known, residual[path.o], C[path.o], S)
        self._second = _SecondOrder(coef, residual, C, S)
        return self._second
