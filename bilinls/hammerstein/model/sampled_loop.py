"""A PID controller around a linear plant, in the frequency domain. Times are in samples.

The controller is sampled as most are. Its integral follows the trapezoidal rule, and its derivative is a backward
difference of the measurement, behind a lag of a tenth of the derivative time. Angles are in radians a sample.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ..._core import Array
from ..blocks.filters import Filter, dynamics_of

DERIVATIVE_FILTER = 10
# The angles begin this far below the plant's slowest rate. There are so many for each factor of 10, and evenly spread.
_BELOW_SLOWEST = 1e-4
_PER_DECADE = 500
_EVEN = 2000


class Pid(NamedTuple):
    """In the ideal form, gain·(1 + 1/(integral_time·s) + derivative_time·s)."""

    gain: float
    integral_time: float
    derivative_time: float

    def response(self, angles: Array) -> Array:
        difference = -np.expm1(-1j * angles)
        derivative = self.derivative_time * difference
        integral = (1 / difference - 0.5) / self.integral_time
        return self.gain * (1 + integral + derivative / (1 + derivative / DERIVATIVE_FILTER))


class Margins(NamedTuple):
    """`phase` is in degrees. A margin with no crossing is infinite, and so is the `peak` of an unstable loop."""

    gain: float
    phase: float
    peak: float


class Linear(NamedTuple):
    """Filters in series, and their `response` at some `angles`, which rise from near zero to π."""

    paths: tuple[Filter, ...]
    angles: Array
    response: Array

    @classmethod
    def of(cls, *paths: Filter, longest_time: float = 1.0) -> "Linear":
        """`longest_time` is any of the loop's that may be longer than the plant's own."""
        poles = np.concatenate([dynamics_of(path).settling.poles for path in paths])
        delay = sum(path.nk + len(path.b) for path in paths)
        lowest = _BELOW_SLOWEST * max(min([1 / delay, 1 / longest_time, *np.abs(1 - poles)]), 1e-12)
        spread = np.geomspace(lowest, np.pi, int(_PER_DECADE * np.log10(np.pi / lowest)))
        peaks = np.angle(poles[poles.imag > 0]) + np.outer(np.linspace(-5, 5, 101), 1 - np.abs(poles[poles.imag > 0]))
        angles = np.unique(np.clip([*spread, *np.linspace(0, np.pi, _EVEN), *peaks.ravel()], lowest, np.pi))
        return cls(paths, angles, _response(paths, angles))

    def changed(self, factor: float, delay: float = 0.0) -> "Linear":
        """With its gain times `factor`, and this much more dead time."""
        return self._replace(response=factor * self.response * np.exp(-1j * delay * self.angles))

    def margins(self, pid: Pid) -> Margins:
        loop = pid.response(self.angles) * self.response
        at_unit_gain = _at_crossings(np.abs(loop) - 1, loop)
        opposed = np.append(_at_crossings(loop.imag, loop), loop[-1]).real
        gains = -1 / opposed[opposed < -1e-12]
        phases = np.degrees(np.angle(-at_unit_gain))
        return Margins(
            gain=float(min(gains, key=lambda gain: abs(np.log(gain)), default=np.inf)),
            phase=float(min(phases, key=abs, default=np.inf)),
            peak=float(1 / np.abs(1 + loop).min()) if self._is_stable(loop) else np.inf,
        )

    def noise_gain(self, pid: Pid) -> float:
        """The RMS of the controller's output, for white noise of RMS 1 in the measurement."""
        controller = pid.response(self.angles)
        return float(
            (np.trapezoid(np.abs(controller / (1 + controller * self.response)) ** 2, self.angles) / np.pi) ** 0.5
        )

    def size_at(self, angle: float) -> float:
        return float(np.interp(angle, self.angles, np.abs(self.response)))

    def _is_stable(self, loop: Array) -> bool:
        """Nyquist's criterion: 1 + L turns a quarter for each integrator, and a half for each unstable pole."""
        dynamics = list(map(dynamics_of, self.paths))
        unstable = sum(np.count_nonzero(np.abs(part.settling.poles) > 1) for part in dynamics)
        quarters = 1 + sum(part.integrates for part in dynamics) + 2 * unstable
        turned = np.angle((1 + loop[1:]) / (1 + loop[:-1])).sum()
        return bool(abs(turned / (np.pi / 2) - quarters) < 1)

    def step_responses(self, pid: Pid, samples: int, factor: float = 1.0) -> tuple[Array, Array]:
        """The output after a unit step of the set point, and after one that is added to the controller's output.

        The loop must settle within a few times so many samples. `factor` is that of `changed`.
        """
        size = 2 * next_fast_len(4 * samples)
        angles = 2 * np.pi / size * np.arange(1, size // 2 + 1)
        plant, controller = factor * _response(self.paths, angles), pid.response(angles)
        of_load = plant / (1 + plant * controller)
        on_set_point = pid._replace(derivative_time=0.0).response(angles)
        spectra = np.append(1.0, of_load * on_set_point), np.append(0.0, of_load)
        of_set_point, of_load = (np.fft.irfft(spectrum, size)[:samples].cumsum() for spectrum in spectra)
        return of_set_point, of_load


def _response(paths: tuple[Filter, ...], angles: Array) -> Array:
    return np.prod([dynamics_of(path).frequency_response(angles) for path in paths], axis=0)


def _at_crossings(signal: Array, values: Array) -> Array:
    """`values` where `signal` changes its sign, interpolated along a spiral."""
    k = np.flatnonzero((signal[:-1] * signal[1:] < 0) | (signal[:-1] == 0))
    k = k[values[k] != 0]
    share = signal[k] / np.where(signal[k] == signal[k + 1], 1.0, signal[k] - signal[k + 1])
    return values[k] * (values[k + 1] / values[k]) ** share
