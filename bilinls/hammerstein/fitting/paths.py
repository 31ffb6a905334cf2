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
from ..blocks.signals import apply_filter, apply_from_steady_state, delayed, divide, lags, pole_response
from .stable import Denominator

_ONE = np.ones(1)


class Place(NamedTuple):
    """Which path this is, from input i to output o, and where it lies in the model's arrays.

    `orders.nf` leaves out an integrator. `samples` is its record in the signals, and `rows` in the residual, which
    lacks the first `skip`. `curve` and `poles` are slices of θ, and `numerator` and `state` of the output's c.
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
    """What a path's Jacobian and its second derivatives share: ∂w/∂a, ∂x/∂a, and the lags of x/F."""

    w_in_a: Array
    x_in_a: Array
    lagged_x_over_f: Array


class Path:
    """Its signals cover the whole record, the skipped rows too, and are not yet integrated."""

    def __init__(self, place: Place, F: Denominator, w: Array) -> None:
        self.place = place
        self.F = F
        nb, nf, nk = place.orders
        # Φ's columns for B, and for the initial state.
        self.forced = self._lags(self._divide(w[place.samples]), nk, nb)
        if place.steady:
            self.free = np.empty((len(self.forced), 0))
        else:
            self.free = lags(pole_response(F.f, len(self.forced)), place.skip, nf)

    def write_basis(self, basis: Array) -> None:
        basis[self.place.rows, self.place.numerator] = self._on_fitted_rows(self.forced)
        basis[self.place.rows, self.place.state] = self._on_fitted_rows(self.free)

    def sensitivities(self, coef: Array, w_in_a: Array) -> Sensitivities:
        place = self.place
        b = coef[place.numerator]
        w_in_a = w_in_a[place.samples]
        apply = apply_from_steady_state if place.steady else apply_filter
        x_in_a = apply(delayed(b, place.orders.nk), self.F.f, w_in_a)
        if not place.orders.nf:
            return Sensitivities(w_in_a, x_in_a, np.empty((len(x_in_a), 0)))
        x = np.ascontiguousarray(self.forced) @ b + np.ascontiguousarray(self.free) @ coef[place.state]
        lagged = self._lags(self._divide(x), 1, place.orders.nf)
        return Sensitivities(w_in_a, x_in_a, np.ascontiguousarray(lagged))

    def write_jacobian(self, known: Sensitivities, jacobian: Array) -> None:
        place = self.place
        jacobian[place.rows, place.curve] = self._on_fitted_rows(known.x_in_a)
        jacobian[place.rows, place.poles] = self._on_fitted_rows(known.lagged_x_over_f) @ -self.F.jacobian

    def add_second_derivatives(self, known: Sensitivities, residual: Array, C: Array, S: Array) -> None:
        place = self.place
        nb, nf, nk = place.orders
        reversed_residual = residual[place.rows][::-1]
        if place.integrates:
            reversed_residual = np.cumsum(reversed_residual)
        reversed_adjoint = divide(self.F.f, np.concatenate([reversed_residual, np.zeros(place.skip)]))

        def adjoint_leads(first: int, count: int) -> Array:
            """Row j, times a signal z, is λᵀ(q^(−first−j) z)."""
            leads = np.array(lags(reversed_adjoint, first, count)[::-1].T)
            if place.steady:
                leads[:, 0] += reversed_residual.sum() / self.F.f.sum() - leads.sum(axis=1)
            return leads

        C[place.curve, place.numerator] += (adjoint_leads(nk, nb) @ known.w_in_a).T
        if not nf:
            return
        # Row j, times z, is the derivative in reflection coefficient j of rᵀz, where z has passed through 1/F.
        in_poles = -self.F.jacobian.T @ adjoint_leads(1, nf)
        C[place.poles, place.numerator] += in_poles @ np.ascontiguousarray(self.forced)
        C[place.poles, place.state] += in_poles @ np.ascontiguousarray(self.free)
        poles_and_curve = in_poles @ known.x_in_a
        S[place.poles, place.curve] += poles_and_curve
        S[place.curve, place.poles] += poles_and_curve.T
        S[place.poles, place.poles] -= 2 * in_poles @ known.lagged_x_over_f @ self.F.jacobian

    def _divide(self, signal: Array) -> Array:
        return apply_from_steady_state(_ONE, self.F.f, signal) if self.place.steady else divide(self.F.f, signal)

    def _lags(self, signal: Array, first: int, count: int) -> Array:
        return lags(signal, first, count, before=signal[0] if self.place.steady else 0.0)

    def _on_fitted_rows(self, signals: Array) -> Array:
        fitted = signals[self.place.skip :]
        return np.cumsum(fitted, axis=0) if self.place.integrates else fitted
