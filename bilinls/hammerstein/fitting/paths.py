"""One path of the output-error model over one record, with its derivatives. `output_error` has the symbols.

    x = (q^(−nk) B w + s) / F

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

With a steady start every signal is constant before the record, so λ's tail there adds z(0) Σr/F(1) to each product.
The transpose of a running sum is the running sum backward, so for a path that integrates r is summed first.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..blocks.filters import Orders
from ..blocks.signals import apply_filter, apply_from_steady_state, delayed, divide, lags, leads, pole_response
from .stable import Denominator

_ONE = np.ones(1)


class Place(NamedTuple):
    """Which path this is, from input i to output o, and where it lies in the model's arrays.

    `orders.nf` leaves out an integrator. `samples` is its record in the signals, and `rows` in the residual, which
    lacks the first `skip`. `curve` and `poles` are slices of the output's own part of θ, and `numerator` and `state`
    of its c.
    """

    o: int
    i: int
    orders: Orders
    steady: bool
    integrates: bool
    samples: slice
    skip: int
    rows: slice
    curve: slice
    poles: slice
    numerator: slice
    state: slice


class Sensitivities(NamedTuple):
    """What a path's Jacobian and its second derivatives share: ∂w/∂a, ∂x/∂a, and ∂x/∂k for the reflections k."""

    w_in_a: Array
    x_in_a: Array
    x_in_poles: Array


class Path:
    """Its signals cover the whole record, the skipped rows too, and are not yet integrated."""

    def __init__(self, place: Place, F: Denominator, w: Array) -> None:
        self.place = place
        self.F = F
        nb, nf, nk = place.orders
        # Φ's columns for B, and for the initial state.
        self.forced = self._lags(self._divide(w[place.samples]), nk, nb)
        self.free = None
        if nf and not place.steady:
            self.free = np.asfortranarray(lags(pole_response(F.f, len(self.forced)), place.skip, nf))

    def write_basis(self, basis: Array) -> None:
        basis[self.place.rows, self.place.numerator] = self._on_fitted_rows(self.forced)
        if self.free is not None:
            basis[self.place.rows, self.place.state] = self._on_fitted_rows(self.free)

    def sensitivities(self, coef: Array, w_in_a: Array) -> Sensitivities:
        place = self.place
        b = coef[place.numerator]
        w_in_a = w_in_a[place.samples]
        apply = apply_from_steady_state if place.steady else apply_filter
        x_in_a = apply(delayed(b, place.orders.nk), self.F.f, w_in_a)
        if not place.orders.nf:
            return Sensitivities(w_in_a, x_in_a, np.empty((len(x_in_a), 0)))
        x = np.dot(self.forced, b)
        if self.free is not None:
            x += np.dot(self.free, coef[place.state])
        lagged = self._lags(self._divide(x), 1, place.orders.nf)
        return Sensitivities(w_in_a, x_in_a, np.dot(-self.F.jacobian.T, lagged.T).T)

    def write_jacobian(self, known: Sensitivities, jacobian: Array) -> None:
        place = self.place
        jacobian[place.rows, place.curve] = self._on_fitted_rows(known.x_in_a)
        jacobian[place.rows, place.poles] = self._on_fitted_rows(known.x_in_poles)

    def add_second_derivatives(self, known: Sensitivities, residual: Array, C: Array, S: Array) -> None:
        place = self.place
        nb, nf, nk = place.orders
        reversed_residual = np.zeros(len(self.forced))
        fitted = residual[place.rows][::-1]
        reversed_residual[: len(fitted)] = np.cumsum(fitted) if place.integrates else fitted
        reversed_adjoint = divide(self.F.f, reversed_residual)
        adjoint_sum = reversed_residual.sum() / self.F.f.sum()  # with its tail before the record

        def adjoint_leads(first: int, count: int) -> Array:
            """Row j, times a signal z, is λᵀ(q^(−first−j) z)."""
            rows = leads(reversed_adjoint[::-1], first, count)
            if place.steady:
                rows[:, 0] += adjoint_sum - rows.sum(axis=1)
            return rows

        C[place.curve, place.numerator] += (adjoint_leads(nk, nb) @ known.w_in_a).T
        if not nf:
            return
        # Row j, times z, is the derivative in reflection coefficient j of rᵀz, where z has passed through 1/F.
        in_poles = np.dot(-self.F.jacobian.T, adjoint_leads(1, nf))
        C[place.poles, place.numerator] += in_poles @ self.forced
        if self.free is not None:
            C[place.poles, place.state] += in_poles @ self.free
        poles_and_curve = in_poles @ known.x_in_a
        S[place.poles, place.curve] += poles_and_curve
        S[place.curve, place.poles] += poles_and_curve.T
        S[place.poles, place.poles] += 2 * (in_poles @ known.x_in_poles)

    def _divide(self, signal: Array) -> Array:
        return apply_from_steady_state(_ONE, self.F.f, signal) if self.place.steady else divide(self.F.f, signal)

    def _lags(self, signal: Array, first: int, count: int) -> Array:
        """With contiguous columns, as BLAS needs them."""
        return np.asfortranarray(lags(signal, first, count, before=signal[0] if self.place.steady else 0.0))

    def _on_fitted_rows(self, signals: Array) -> Array:
        fitted = signals[self.place.skip :]
        return np.cumsum(fitted, axis=0) if self.place.integrates else fitted
