"""The ready models' columns and derivatives, compiled. `decays`, `peaks`, `voigt` and `response` give the formulas."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...tensors.jit import lean_kernel
from ..curves.response import KEYS
from ..curves.voigt import FAR, LEAST_SIGMA, SERIES

EXPONENTIAL, CONVOLVED, SINUSOID, GAUSSIAN, LORENTZIAN, VOIGT = range(6)


def _weideman(terms: int) -> tuple[float, Array]:
    """The constants of Weideman, "Computation of the complex error function". 40 terms give fourteen digits."""
    L = (terms / 2**0.5) ** 0.5
    t = L * np.tan(np.arange(1 - 2 * terms, 2 * terms) * np.pi / (4 * terms))
    series = np.fft.fft(np.fft.fftshift(np.append(0, np.exp(-(t**2)) * (L**2 + t**2)))).real / (4 * terms)
    return L, series[terms:0:-1].copy()


_L, _WEIDEMAN = _weideman(40)


class Plan(NamedTuple):
    """A model on its samples.

    Attributes
    ----------
    t : ndarray, shape (l,)
    step : float
        That of t if it is even, and otherwise 0.
    slots : ndarray of int, shape (components, 6)
        Each component's kind, its first entry of θ and the end of those, its first column, and its range of `atoms`.
    fixed : ndarray, shape (columns, l)
        The columns that do not depend on θ, made orthonormal. They come first.
    to_coef : ndarray, shape (p, p)
        Takes the coefficients of these columns to the model's own.
    lower, upper, first : ndarray, shape (q,)
        The bounds on θ, and a θ with a start for the shift.
    atoms, atom_parameters : ndarray, shapes (atoms, 2, l) and (atoms, 3)
        The candidates' columns, and their parameters.
    response : ndarray, shape (l,) or (0,)
    period : float
        That with which it repeats, or 0.
    shift : int
        The entry of θ that delays it.
    always_relocate : bool
    typical : ndarray, shape (q,) or (0,)
        A θ to try before any search.
    """

    t: Array
    step: float
    slots: Array
    fixed: Array
    to_coef: Array
    lower: Array
    upper: Array
    first: Array
    atoms: Array
    atom_parameters: Array
    response: Array
    period: float
    shift: int
    always_relocate: bool
    typical: Array


@lean_kernel
def _faddeeva(z: complex) -> tuple[complex, complex, complex]:
    """w, w′ and (zw)′."""
    if abs(z) > FAR:
        inverse = z.conjugate() * (1 / abs(z) ** 2)  # numba's complex division raises, where this gives NaN
        w = slope = product_slope = 0j
        for k in range(len(SERIES) - 1, -1, -1):
            w = w * inverse * inverse + SERIES[k]
            slope = slope * inverse * inverse + (2 * k + 1) * SERIES[k]
            product_slope = product_slope * inverse * inverse + 2 * k * SERIES[k]
        factor = 1j * np.pi**-0.5 * inverse
        return factor * w, -factor * slope * inverse, -factor * product_slope
    inverse = (_L - 1j * z).conjugate() * (1 / abs(_L - 1j * z) ** 2)
    ratio = (_L + 1j * z) * inverse
    series = 0j
    for coefficient in _WEIDEMAN:
        series = series * ratio + coefficient
    w = (2 * series * inverse + np.pi**-0.5) * inverse
    slope = 2j / np.pi**0.5 - 2 * z * w
    return w, slope, w + z * slope


@lean_kernel
def _delayed(response: Array, position: float, k: int, slope: bool) -> float:
    """The response at k + position, or its derivative there."""
    whole = int(np.floor(position))
    s = position - whole
    value = 0.0
    for i in range(4):
        if 0 <= k + whole + i - 1 < len(response):
            a, b, c, d = KEYS[i]
            value += response[k + whole + i - 1] * (
                b + s * (2 * c + 3 * s * d) if slope else a + s * (b + s * (c + s * d))
            )
    return value


@lean_kernel
def _from_earlier_pulses(plan: Plan, ratio: float, position: float) -> tuple[float, float, float]:
    """What they leave one sample ahead of the first, and its derivatives in `ratio` and in `position`."""
    value = in_ratio = in_position = 0.0
    if plan.period == 0 or not 1e-30 < ratio < 1:
        return value, in_ratio, in_position
    for i in range(len(plan.t)):
        in_ratio = in_ratio * ratio + value
        value = value * ratio + _delayed(plan.response, position, i, False)
        in_position = in_position * ratio + _delayed(plan.response, position, i, True)
    samples = plan.period / plan.step
    left, unseen = ratio**samples, samples - len(plan.t)
    share = ratio**unseen / (1 - left)
    growth = (unseen + samples * left / (1 - left)) / ratio
    return share * value, share * (in_ratio + growth * value), share * in_position


@lean_kernel
def fill_columns(plan: Plan, slot: int, theta: Array, w: Array, A: Array) -> None:
    """Write a component's weighted columns into its rows of `A`."""
    t = plan.t
    kind, j, row = plan.slots[slot, 0], plan.slots[slot, 1], plan.slots[slot, 3]
    a = theta[j]
    if kind == EXPONENTIAL and plan.step > 0:
        # The part that is known doubles with each product, in place of an exponential for each sample.
        ratio = np.exp(-a * plan.step)
        A[row, 0] = np.exp(-a * t[0])
        known = 1
        while known < len(t):
            source, target = A[row, :known], A[row, known : 2 * known]
            for i in range(len(target)):
                target[i] = source[i] * ratio
            ratio = ratio * ratio if ratio > 1e-30 else 0.0  # far smaller numbers are slow to square
            known *= 2
    elif kind == EXPONENTIAL:
        for i in range(len(t)):
            A[row, i] = np.exp(-a * t[i])
    elif kind == CONVOLVED:
        ratio = np.exp(-a * plan.step)
        position = min(max(-theta[plan.shift] / plan.step, -len(t)), len(t))
        value = _from_earlier_pulses(plan, ratio, position)[0]
        for i in range(len(t)):
            value = value * ratio + _delayed(plan.response, position, i, False)
            A[row, i] = value
    elif kind == SINUSOID:
        for i in range(len(t)):
            wave = np.exp(t[i] * (2j * np.pi * a - theta[j + 1]))
            A[row, i], A[row + 1, i] = wave.real, wave.imag * w[i]
    elif kind == VOIGT:
        gamma = theta[j + 2]
        scale = 2**0.5 * max(abs(theta[j + 1]), LEAST_SIGMA * gamma)
        top = _faddeeva(1j * (gamma / scale))[0].real
        for i in range(len(t)):
            A[row, i] = _faddeeva((t[i] - a + 1j * gamma) * (1 / scale))[0].real / top
    else:
        for i in range(len(t)):
            s = (t[i] - a) / theta[j + 1]
            A[row, i] = 1 / (1 + s * s) if kind == LORENTZIAN else np.exp(-0.5 * s * s) if s * s < 600 else 0.0
    for i in range(len(t)):
        A[row, i] *= w[i]


@lean_kernel
def fill_slopes(plan: Plan, slot: int, theta: Array, coef: Array, w: Array, A: Array) -> None:
    """Write the weighted model's derivatives in a component's θ below the columns. That in a shift is added."""
    t = plan.t
    kind, j, row = plan.slots[slot, 0], plan.slots[slot, 1], plan.slots[slot, 3]
    out = len(coef) + j
    a, c = theta[j], coef[row]
    if kind == EXPONENTIAL:
        for i in range(len(t)):
            A[out, i] = -c * t[i] * A[row, i]
    elif kind == CONVOLVED:
        ratio = np.exp(-a * plan.step)
        position = min(max(-theta[plan.shift] / plan.step, -len(t)), len(t))
        value, in_ratio, in_position = _from_earlier_pulses(plan, ratio, position)
        for i in range(len(t)):
            in_ratio = in_ratio * ratio + value
            value = value * ratio + _delayed(plan.response, position, i, False)
            in_position = in_position * ratio + _delayed(plan.response, position, i, True)
            A[out, i] = -c * w[i] * plan.step * ratio * in_ratio
            A[len(coef) + plan.shift, i] -= c * w[i] * in_position / plan.step
    elif kind == SINUSOID:
        for i in range(len(t)):
            A[out, i] = 2 * np.pi * t[i] * (coef[row + 1] * A[row, i] - c * A[row + 1, i])
            A[out + 1, i] = -t[i] * (c * A[row, i] + coef[row + 1] * A[row + 1, i])
    elif kind == VOIGT:
        gamma = theta[j + 2]
        scale = 2**0.5 * max(abs(theta[j + 1]), LEAST_SIGMA * gamma)
        top, top_slope, top_product = _faddeeva(1j * (gamma / scale))
        for i in range(len(t)):
            value_at, slope, product = _faddeeva((t[i] - a + 1j * gamma) * (1 / scale))
            f = value_at.real / top.real
            factor = c * w[i] / (scale * top.real)
            A[out, i] = -factor * slope.real
            A[out + 1, i] = factor * (f * top_product.real - product.real) * np.copysign(2**0.5, theta[j + 1])
            A[out + 2, i] = factor * (f * top_slope.imag - slope.imag)
    else:
        for i in range(len(t)):
            s = (t[i] - a) / theta[j + 1]
            A[out, i] = c * A[row, i] * s / theta[j + 1] * (2 / (1 + s * s) if kind == LORENTZIAN else 1.0)
            A[out + 1, i] = s * A[out, i]


@lean_kernel
def split(plan: Plan, slot: int, other: int, theta: Array) -> None:
    """Put two components in place of that in `slot`, the second of them in `other`."""
    kind, j, end, k = plan.slots[slot, 0], plan.slots[slot, 1], plan.slots[slot, 2], plan.slots[other, 1]
    a = theta[j]
    if kind <= CONVOLVED:
        theta[j], theta[k] = a / 2, 2 * a
        return
    distance = 0.03 * a if kind == SINUSOID else 0.6 * max(abs(theta[j + 1]), abs(theta[end - 1]))
    theta[j], theta[k] = a - distance, a + distance
    for i in range(1, end - j):
        theta[j + i] = theta[k + i] = 0.7 * theta[j + i]
