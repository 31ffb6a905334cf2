"""The linear part of one path from an input to an output, as a model keeps it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._core import EPS, Array
from ..._core.fields import Field, JsonObject
from ..._core.report import format_exact
from ...separable.methods.descent import copy
from ...tensors.jit import subroutine
from ..composition.block import Spread
from ..composition.c_code import Code
from ..composition.calls import Call, Routine, stage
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
from .modes import Times
from .realisation import Realisation, lattice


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

    # What these coefficients are the rounding of, if anything. A copy with other coefficients rightly lacks it.
    _exact: ClassVar["Dynamics | None"] = None

    @property
    def numerator(self) -> Array:
        """`b` after `nk` zeros: `scipy.signal.lfilter(numerator, f, w)` applies the filter."""
        return delayed(self.b, self.nk)

    @property
    def gain(self) -> float:
        """The steady-state gain, which is infinite for a filter that integrates."""
        dynamics = dynamics_of(self)
        return float(np.copysign(np.inf, dynamics.gain)) if dynamics.integrates else dynamics.gain

    @property
    def poles(self) -> Array:
        """The roots of F, without the poles at zero that a delay or a long numerator brings."""
        return dynamics_of(self).poles

    @property
    def zeros(self) -> Array:
        """The roots of B."""
        return np.roots(self.b)


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class Dynamics(ABC):
    """A `Filter` as a block, and all that is computed from it. That class is public, so it is spared these attributes.

    Time is in samples. A Jacobian is in the `parameters`, of which a model keeps the covariance.
    """

    routine: ClassVar[Routine]
    parameter_names: ClassVar[str]
    input_lags: ClassVar[int] = 0

    @property
    @abstractmethod
    def values(self) -> Array: ...

    @property
    @abstractmethod
    def settings(self) -> Array: ...

    @property
    @abstractmethod
    def state_size(self) -> int: ...

    @property
    @abstractmethod
    def path(self) -> Filter: ...

    @property
    @abstractmethod
    def parameters(self) -> Array: ...

    @property
    @abstractmethod
    def integrates(self) -> bool: ...

    @property
    @abstractmethod
    def settling(self) -> "Dynamics":
        """Without the integrator."""

    @property
    @abstractmethod
    def gain(self) -> float:
        """That without the integrator."""

    @property
    @abstractmethod
    def gain_direction(self) -> Array:
        """A change of the parameters that raises that by 1, and moves no pole."""

    @property
    @abstractmethod
    def mean_lag(self) -> float:
        """The centre of the impulse response without the integrator, from its first coefficient."""

    @property
    @abstractmethod
    def poles(self) -> Array: ...

    @abstractmethod
    def steady_response(self, w: Array) -> Array:
        """To `w`, or to each of its columns, from the steady state at w[0]. An integrator starts at zero."""

    @abstractmethod
    def through_poles(self, signal: Array) -> Array:
        """A multiple of signal / F, from the steady state and without any integrator."""

    @abstractmethod
    def impulse_response(self, n: int) -> Array: ...

    @abstractmethod
    def impulse_jacobian(self, n: int) -> Array: ...

    @abstractmethod
    def frequency_response(self, angles: Array) -> Array:
        """Complex, at `angles` in radians a sample."""

    @abstractmethod
    def frequency_jacobian(self, angles: Array) -> Array: ...

    @abstractmethod
    def slow_mode(self) -> Array:
        """The change of state that raises the output by 1, and then fades only as its slowest real pole does."""

    @abstractmethod
    def state_space(self) -> StateSpace:
        """Whose state is the block's."""

    @abstractmethod
    def realisation(self) -> Realisation: ...

    def continuous_system(self, dt: float) -> tuple[Array, Array, float] | None:
        """If it is stated in continuous time: two polynomials in s and the dead time, in the unit of `dt`."""
        return None

    def continuous_times(self, spread: Spread, reach: float, *, integrating: bool) -> Times | None:
        """The same for its gain and times. Their intervals reach so many standard errors to each side."""
        return None

    def arguments(self) -> dict[str, object]:
        """Those with which `identify` gives a path of its form."""
        path = self.path
        return {"nb": len(path.b) if path.b.any() else 0, "nf": len(path.f) - 1, "nk": path.nk}

    def describe(self, dt: float) -> list[tuple[str, str]]:
        """Its rows in the summary."""
        return [("nk", str(self.path.nk)), ("b", format_exact(self.path.b)), ("f", format_exact(self.path.f))]

    def saved(self) -> JsonObject:
        return {"nk": self.path.nk, "b": self.path.b.tolist(), "f": self.path.f.tolist()}

    def code(self) -> Code:
        return self.realisation().code("A linear filter")


def dynamics_of(path: Filter) -> Dynamics:
    return path._exact or DifferenceEquation(path)


def rounding_of(dynamics: Dynamics, b: Array, f: Array, nk: int) -> Filter:
    """A filter with these coefficients, for which everything is computed from `dynamics`."""
    path = Filter(b, f, nk)
    object.__setattr__(path, "_exact", dynamics)
    return path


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


class DifferenceEquation(Dynamics):
    """A filter that is its coefficients. Its parameters are b and f[1:]. `stable_filter` fits it."""

    routine = _step
    parameter_names = "b, then f[1:]"

    def __init__(self, path: Filter) -> None:
        self._path = path
        self._b, self._f, self._nk = path.b, path.f, path.nk

    @property
    def values(self) -> Array:
        return np.concatenate([self._b, self._f], dtype=float)

    @property
    def settings(self) -> Array:
        return np.array([len(self._b), self._nk, self.integrates], float)

    @property
    def state_size(self) -> int:
        return max(state_count(self._path), 1)

    @property
    def path(self) -> Filter:
        return self._path

    @property
    def parameters(self) -> Array:
        return np.append(self._b, self._f[1:])

    @property
    def integrates(self) -> bool:
        """Whether F has a root at 1, but for the rounding of its coefficients."""
        return bool(abs(self._f.sum()) <= len(self._f) * EPS * np.abs(self._f).max())

    @property
    def settling(self) -> "DifferenceEquation":
        return DifferenceEquation(Filter(self._b, np.cumsum(self._f)[:-1], self._nk)) if self.integrates else self

    @property
    def gain(self) -> float:
        return (self._b.sum() / self.settling._f.sum()).item()

    @property
    def gain_direction(self) -> Array:
        return np.pad(np.full(len(self._b), self.settling._f.sum() / len(self._b)), (0, len(self._f) - 1))

    @property
    def mean_lag(self) -> float:
        b, f = self._b, self.settling._f
        return float(np.arange(len(b)) @ b / b.sum() - np.arange(len(f)) @ f / f.sum())

    @property
    def poles(self) -> Array:
        return np.roots(self._f)

    def steady_response(self, w: Array) -> Array:
        response = apply_from_steady_state(self._path.numerator, self.settling._f, w)
        return np.cumsum(response, axis=0) - response[0] if self.integrates else response

    def through_poles(self, signal: Array) -> Array:
        return apply_from_steady_state(np.ones(1), self.settling._f, signal)

    def impulse_response(self, n: int) -> Array:
        return apply_filter(self._path.numerator, self._f, np.eye(1, n)[0])

    def impulse_jacobian(self, n: int) -> Array:
        in_b = lags(pole_response(self._f, n), self._nk, len(self._b))
        in_f = -lags(divide(self._f, self.impulse_response(n)), 1, len(self._f) - 1)
        return np.hstack([in_b, in_f])

    def frequency_response(self, angles: Array) -> Array:
        delay = np.exp(-1j * angles)
        return np.exp(-1j * self._nk * angles) * np.polyval(self._b[::-1], delay) / np.polyval(self._f[::-1], delay)

    def frequency_jacobian(self, angles: Array) -> Array:
        of_b = np.exp(-1j * np.outer(angles, self._nk + np.arange(len(self._b))))
        of_f = np.exp(-1j * np.outer(angles, np.arange(len(self._f))))
        return np.hstack([of_b, -of_f[:, 1:] * self.frequency_response(angles)[:, None]]) / (of_f @ self._f)[:, None]

    def slow_mode(self) -> Array:
        pole = 1.0 if self.integrates else slowest_real_pole(self.poles)
        others = divide(np.array([1, -pole]), self._f)[:-1]
        return np.pad(others, (0, self.state_size - len(others)))

    def state_space(self) -> StateSpace:
        """In observer form."""
        b, f = powers_of_z(self._path, self.state_size)
        first_state = np.eye(1, self.state_size)
        A = np.eye(self.state_size, k=1) - np.outer(f[1:], first_state)
        return StateSpace(A, (b[1:] - b[0] * f[1:])[:, None], first_state, b[:1, None])

    def realisation(self) -> Realisation:
        settling = lattice(self._b, self.settling._f, self._nk)
        return settling.integrated() if self.integrates else settling


def read_coefficients(entry: Field) -> Filter:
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


def powers_of_z(path: Filter, order: int) -> tuple[Array, Array]:
    """Numerator and denominator in falling powers of z, each of length order + 1."""
    return np.pad(path.numerator, (0, order + 1 - len(path.numerator))), np.pad(path.f, (0, order + 1 - len(path.f)))


def slowest_real_pole(poles: Array) -> float:
    """The largest real one, or 0 if none is positive."""
    return max([0.0, *(pole.real for pole in poles.tolist() if not pole.imag)])


def integrates(path: Filter) -> bool:
    return dynamics_of(path).integrates


def without_integrator(path: Filter) -> Filter:
    return dynamics_of(path).settling.path


def steady_response(path: Filter, w: Array) -> Array:
    return dynamics_of(path).steady_response(w)


def through_poles(path: Filter, signal: Array) -> Array:
    return dynamics_of(path).through_poles(signal)


def impulse_response(path: Filter, n: int) -> Array:
    return dynamics_of(path).impulse_response(n)
