"""The linear part of one path from an input to an output, as a model keeps it. `stable_filter` fits it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import EPS, Array
from ..._core.fields import Field, JsonObject
from ...separable.descent import copy
from ...tensors.jit import subroutine
from ..composition.calls import Call, stage
from ..signals import (
    add_convolution,
    apply_filter,
    apply_from_steady_state,
    delayed,
    divide,
    divide_in_place,
    lags,
    pole_response,
)


class Orders(NamedTuple):
    """How many coefficients B has, how many F has after its leading 1, and the first lag that acts."""

    nb: int
    nf: int
    nk: int

    @property
    def longest_lag(self) -> int:
        return self.nk + self.nb - 1


# The most that a caller or a file may ask for. These bound the memory and the time that a mistake can cost.
MAX_ORDERS = Orders(nb=1000, nf=20, nk=10_000)
# Rounding can put a repeated pole that is just inside the unit circle just outside it.
_LARGEST_POLE = 1.001


@dataclass(frozen=True, eq=False)
class Filter:
    """q^(−nk) B(q)/F(q), so that x(k) = Σⱼ b[j] w(k − nk − j) − Σⱼ₌₁ f[j] x(k − j).

    Attributes
    ----------
    b : ndarray, shape (nb,)
    f : ndarray, shape (nf + 1,)
        With the leading 1.
    nk : int
    """

    b: Array
    f: Array
    nk: int

    @property
    def numerator(self) -> Array:
        """`b` after `nk` zeros: `scipy.signal.lfilter(numerator, f, w)` applies the filter."""
        return delayed(self.b, self.nk)

    @property
    def gain(self) -> float:
        """The steady-state gain, which is infinite for a filter that integrates."""
        if integrates(self):
            return float(np.copysign(np.inf, self.b.sum()))
        return (self.b.sum() / self.f.sum()).item()

    @property
    def poles(self) -> Array:
        """The roots of F, without the poles at zero that a delay or a long numerator brings."""
        return np.roots(self.f)

    @property
    def zeros(self) -> Array:
        """The roots of B."""
        return np.roots(self.b)


@subroutine
def _settle(b: Array, nk: int, f: Array, w: float, integrates: bool, state: Array) -> None:
    """The state under a constant `w`. An integrator's output passes through zero at the rate that it has settled to."""
    mean_lag = 0.0
    for lag in range(len(f)):
        mean_lag -= lag * f[lag]
    level, rate = (0.0, w * b.sum() / mean_lag) if integrates else (w * b.sum() / f.sum(), 0.0)
    for j in range(len(state)):
        state[j] = w * b[max(j + 1 - nk, 0) :].sum()
        for lag in range(j + 1, len(f)):
            state[j] -= f[lag] * (level + rate * (j - lag))


@stage
def _step(call: Call) -> None:
    """The state is that of the transposed direct form: entry j is what the past adds to the sample j ahead."""
    nb, nk = int(call.settings[0]), int(call.settings[1])
    b, f, state, w, x = call.values[:nb], call.values[nb:], call.state, call.source, call.target
    n = len(w)
    if call.at_rest:
        _settle(b, nk, f, call.before, call.settings[2] > 0, state)
    padded = np.zeros(nb - 1 + n)
    copy(w, padded[nb - 1 :])
    x[:] = 0.0
    copy(state, x[: len(state)])
    add_convolution(b, padded, x[nk:])
    divide_in_place(f, x)
    for j in range(len(state)):
        total = state[j + n] if j + n < len(state) else 0.0
        for lag in range(max(j + 1, nk), min(j + n + 1, nk + nb)):
            total += b[lag - nk] * w[n + j - lag]
        for lag in range(j + 1, min(j + n + 1, len(f))):
            total -= f[lag] * x[n + j - lag]
        state[j] = total


class RunningFilter:
    """A `Filter` as a block. That class is public, so it is spared these attributes."""

    routine = _step
    input_lags = 0

    def __init__(self, path: Filter) -> None:
        self.path = path
        self.values = np.concatenate([path.b, path.f], dtype=float)
        self.settings = np.array([len(path.b), path.nk, integrates(path)], float)
        self.state_size = max(state_count(path), 1)  # as in the exported state space

    def slow_mode(self) -> Array:
        """The change of state that raises the output by 1, and then fades only as its slowest real pole does."""
        pole = 1.0 if integrates(self.path) else slowest_real_pole(self.path.poles)
        others = divide(np.array([1, -pole]), self.path.f)[:-1]
        return np.pad(others, (0, self.state_size - len(others)))


def saved_filter(path: Filter) -> JsonObject:
    return {"nk": path.nk, "b": path.b.tolist(), "f": path.f.tolist()}


def read_filter(entry: Field) -> Filter:
    f = entry["f"].vector(1, MAX_ORDERS.nf + 1)
    if f[0] != 1 or not _is_stable(f) or _integrates_twice(f):
        raise entry["f"].fault("a stable polynomial that begins with 1")
    return Filter(entry["b"].vector(1, MAX_ORDERS.nb), f, entry["nk"].integer(0, MAX_ORDERS.nk))


def _integrates_twice(f: Array) -> bool:
    return without_integrator(Filter(np.ones(1), f, 0)).f.sum() == 0


def _is_stable(f: Array) -> bool:
    # No stable polynomial has a larger coefficient, and one that is far larger would overflow in `roots`.
    if np.abs(f).max() > 2.0 ** len(f):
        return False
    return bool(np.abs(np.roots(f)).max(initial=0) <= _LARGEST_POLE)


def state_count(path: Filter) -> int:
    """The order of the filter, with its delay."""
    return max(path.nk + len(path.b), len(path.f)) - 1


def integrates(path: Filter) -> bool:
    """Whether F has a root at 1, but for the rounding of its coefficients."""
    return bool(abs(path.f.sum()) <= len(path.f) * EPS * np.abs(path.f).max())


def without_integrator(path: Filter) -> Filter:
    """The filter that gives the output's change in each sample, if `path` integrates; otherwise `path`."""
    return Filter(path.b, np.cumsum(path.f)[:-1], path.nk) if integrates(path) else path


def slowest_real_pole(poles: Array) -> float:
    """The largest real one, or 0 if none is positive."""
    return max([0.0, *(pole.real for pole in poles.tolist() if not pole.imag)])


def steady_response(path: Filter, w: Array) -> Array:
    """The response to `w`, or to each of its columns, from the steady state at w[0]. An integrator starts at zero."""
    settling = without_integrator(path)
    response = apply_from_steady_state(settling.numerator, settling.f, w)
    return response if settling is path else np.cumsum(response, axis=0) - response[0]


def through_poles(path: Filter, signal: Array) -> Array:
    """signal / F, from the steady state and without any integrator."""
    return apply_from_steady_state(np.ones(1), without_integrator(path).f, signal)


def impulse_response(path: Filter, n: int) -> Array:
    impulse = np.eye(1, n)[0]
    return apply_filter(path.numerator, path.f, impulse)


def impulse_jacobian(path: Filter, n: int) -> Array:
    """The derivatives of the impulse response in b and in f[1:], shape (n, nb + nf)."""
    in_b = lags(pole_response(path.f, n), path.nk, len(path.b))
    in_f = -lags(divide(path.f, impulse_response(path, n)), 1, len(path.f) - 1)
    return np.hstack([in_b, in_f])


def frequency_response(path: Filter, angles: Array) -> tuple[Array, Array]:
    """The complex response at `angles`, in radians a sample, and its derivatives in b and in f[1:]."""
    delays = np.exp(-1j * np.outer(angles, np.arange(state_count(path) + 1)))
    denominator = delays[:, : len(path.f)] @ path.f
    in_b = delays[:, path.nk : path.nk + len(path.b)] / denominator[:, None]
    response = in_b @ path.b
    in_f = -delays[:, 1 : len(path.f)] * (response / denominator)[:, None]
    return response, np.hstack([in_b, in_f])
