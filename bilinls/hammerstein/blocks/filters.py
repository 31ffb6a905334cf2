"""The linear part of one path from an input to an output."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import EPS, Array
from .signals import apply_filter, apply_from_steady_state, delayed, divide, lags, pole_response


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
    return float(poles.real[poles.imag == 0].max(initial=0))


def steady_response(path: Filter, w: Array) -> Array:
    """The response to `w`, or to each of its columns, from the steady state at w[0]. An integrator starts at zero."""
    settling = without_integrator(path)
    response = apply_from_steady_state(settling.numerator, settling.f, w)
    return response if settling is path else np.cumsum(response, axis=0) - response[0]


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
