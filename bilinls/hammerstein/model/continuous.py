"""The continuous-time system that a filter samples, if its input is held between samples.

With the delay left out, a filter is x(k + 1) = A x(k) + B w(k), with output C x(k) + D w(k). Let M be the logarithm of
[[A, B], [0, 1]], and e the last unit vector. Then s(t) = [C D] exp(M t) e passes through the step response at whole t,
and is that of a continuous system. The true response may have begun at any t from −1 to 0. It is taken to begin where
|s| is least, for few plants jump, and that gives the dead time to a fraction of a sample. Times here are in samples.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import expm, logm

from ..._core import Array
from ..._core.errors import InputError
from ..blocks.filters import Filter, dynamics_of, integrates
from .export import DROPPED_BY_SCIPY, state_space

if TYPE_CHECKING:
    from scipy.signal import lti

# A coefficient under this share of its neighbours is the rounding of a logarithm.
_ROUNDING = 1e-9
# If s cannot be traced back to under this share of its first sample, the plant does jump at that sample.
_JUMP = 0.5


class _StepResponse(NamedTuple):
    """`M`, and [C D] as `readout`."""

    M: Array
    readout: Array

    @classmethod
    def of(cls, path: Filter) -> "_StepResponse":
        A, B, C, D = state_space([[Filter(path.b / np.abs(path.b).max(), path.f, 0)]])
        held = np.block([[A, B], [np.zeros((1, len(A))), np.ones((1, 1))]])
        return cls(logm(held).real, np.append(C, D))

    def __call__(self, t: float) -> float:
        return float(self.readout @ expm(self.M * t)[:, -1])

    def onset(self) -> float:
        before, first = self(-1), self(0)
        if abs(before) <= _ROUNDING * abs(first):
            return -1.0
        from scipy.optimize import brentq, minimize_scalar

        if before * first <= 0:
            return float(brentq(self, -1, 0))
        least = minimize_scalar(lambda t: abs(self(t)), bounds=(-1, 0), method="bounded", options={"xatol": 1e-9})
        return float(least.x) if least.fun < _JUMP * abs(first) else 0.0


def why_not_sampled(path: Filter) -> str | None:
    """Why no continuous system with a dead time has this filter as its samples, if none has."""
    if not path.b.any():
        return "its numerator is zero"
    if len(path.b) > len(path.f):
        return f"nb is {len(path.b)}, and sampling gives at most nf + 1, which is {len(path.f)}"
    poles = path.poles
    if np.any((poles.imag == 0) & (poles.real <= 0)):
        return "it has a pole on the negative real axis, or at zero, which no sampled mode has"
    return None


def dead_time(path: Filter) -> float:
    """In samples. A held input shows in the output one sample after it acts, so nk = 1 is no dead time."""
    if path.nk == 0 or why_not_sampled(path):
        return float(max(path.nk - 1, 0))
    is_pure_delay = len(path.f) == 1
    return float(path.nk) if is_pure_delay else path.nk + _StepResponse.of(path).onset()


def path_to_lti(path: Filter, dt: float) -> tuple["lti", float]:
    """The system and its dead time, in the units of `dt`."""
    from scipy.signal import lti, ss2tf

    stated = dynamics_of(path).continuous_system(dt)
    if stated is not None:
        numerator, denominator, delay = stated
        system = lti([1.0], denominator)
        system.num = numerator / denominator[0]  # its constructor would drop a small leading coefficient
        return system, delay
    reason = why_not_sampled(path)
    if reason:
        raise InputError(f"the filter has no continuous-time equivalent, for {reason}: use to_dlti, or lower orders")
    delay = dead_time(path)
    if len(path.f) == 1:
        return lti(path.b, [1.0]), delay * dt
    response = _StepResponse.of(path)
    readout = response.readout @ expm(response.M * (delay - path.nk))
    A, B = response.M[:-1, :-1], response.M[:-1, -1:]
    (numerator,), denominator = ss2tf(A, B, readout[None, :-1], readout[None, -1:])
    if integrates(path):
        denominator[-1] = 0.0
    leading_zeros = np.argmax(np.abs(numerator) > _ROUNDING * np.abs(numerator).max())
    size = np.abs(path.b).max()
    per_unit_time = dt ** -np.arange(len(denominator))
    numerator = (size * numerator * per_unit_time)[leading_zeros:]
    if abs(numerator[0]) < DROPPED_BY_SCIPY:
        return lti(A / dt, B / dt, size * readout[None, :-1], size * readout[None, -1:]), delay * dt
    return lti(numerator, denominator * per_unit_time), delay * dt
