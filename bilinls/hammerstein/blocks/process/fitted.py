"""A process model, as a model keeps it. `kernels` runs it, and `unfitted` fits it.

    gain (1 + zero·s) exp(−dead_time·s) / (1 + 2ζTs + T²s²) Π (1 + lag·s) [s]

Its input is held between samples, and its times are in samples. A slow plant's coefficients differ from those of an
integrator only in their last digits, so nothing is computed from them.

Its parameters are the gain, the zero, the dead time and the coefficients of s, s² and s³ in the denominator. A response
is a smooth function of those, even where two lags are equal and it is no smooth function of the lags.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial
from propcache import cached_property

from ...._core import Array
from ...._core.fields import Field, JsonObject
from ...composition.block import Linearized, Spread
from ...composition.program import Program, input_site
from .. import modes
from ..filters import Dynamics, Filter, StateSpace, read_coefficients, rounding_of
from ..realisation import Realisation
from .form import MAX_DEAD_TIME, MAX_LAGS, ProcessForm
from .kernels import DEAD_TIME, TIMES, sampled, settings_of, step

# The step of a difference, as a share of the parameter or of the model's time scale.
_DIFFERENCE_STEP = 1e-7
# A file's times lie between this and its reciprocal.
_LONGEST_TIME = 1e12


@dataclass(frozen=True, eq=False)
class Process(Dynamics):
    """`pair` is T and ζ, or empty. `lags` go from the fastest to the slowest. None is a part that the form lacks."""

    static_gain: float
    lags: tuple[float, ...] = ()
    pair: tuple[float, ...] = ()
    zero: float | None = None
    dead_time: float | None = None
    has_integrator: bool = False

    routine = step
    parameter_names = "in samples: gain, zero, dead time, then the denominator's coefficients of s, s², …"

    @property
    def order(self) -> int:
        return len(self.lags) + len(self.pair)

    @property
    def form(self) -> ProcessForm:
        return ProcessForm(
            self.order, self.dead_time is not None, self.zero is not None, bool(self.pair), self.integrates
        )

    @property
    def delay(self) -> float:
        return self.dead_time or 0.0

    @property
    def values(self) -> Array:
        return np.array([self.gain, self.zero or 0.0, self.delay, *np.log([*self.pair, *self.lags])])

    @property
    def settings(self) -> Array:
        return settings_of(self.order, bool(self.pair), self.integrates)

    @property
    def state_size(self) -> int:
        return self.order + self.integrates + int(self.delay) + 2

    @property
    def denominator(self) -> Array:
        """In rising powers of s, without the integrator."""
        result = np.array([1.0, 2 * self.pair[0] * self.pair[1], self.pair[0] ** 2] if self.pair else [1.0])
        for lag in self.lags:
            result = np.convolve(result, [1.0, lag])
        return result

    @property
    def parameters(self) -> Array:
        return np.array([self.gain, self.zero or 0.0, self.delay, *self.denominator[1:]])

    def with_parameters(self, parameters: Array) -> "Process":
        gain, zero, dead_time, *coefficients = parameters.tolist()
        times = -np.roots([1.0, *coefficients])  # the roots in 1/s
        lags = tuple(sorted(times[times.imag == 0].real.tolist()))
        pair = [value for time in times[times.imag > 0].tolist() for value in (abs(time), time.real / abs(time))]
        return Process(gain, lags, tuple(pair), zero, dead_time, self.integrates)

    def with_longer_samples(self, factor: float) -> "Process":
        zero, dead_time = (None if time is None else time / factor for time in (self.zero, self.dead_time))
        pair = (self.pair[0] / factor, self.pair[1]) if self.pair else ()
        lags = tuple(lag / factor for lag in self.lags)
        return Process(self.gain * factor**self.integrates, lags, pair, zero, dead_time, self.integrates)

    @property
    def integrates(self) -> bool:
        return self.has_integrator

    @property
    def settling(self) -> "Process":
        return replace(self, has_integrator=False) if self.integrates else self

    @property
    def gain(self) -> float:
        return self.static_gain

    @property
    def gain_direction(self) -> Array:
        return np.eye(1, len(self.parameters))[0]

    @property
    def mean_lag(self) -> float:
        return float(self.denominator[1:2].sum() - (self.zero or 0.0))

    @property
    def rates(self) -> Array:
        """The poles in s, without the integrator."""
        of_pair = np.roots([1.0, 2 * self.pair[1], 1.0]) / self.pair[0] if self.pair else np.empty(0)
        return np.concatenate([of_pair, -1 / np.array(self.lags)])

    @property
    def poles(self) -> Array:
        return np.append(np.exp(self.rates), [1.0] * self.integrates)

    @cached_property
    def path(self) -> Filter:
        f = np.atleast_1d(np.poly(self.poles).real)
        whole = int(self.delay)
        impulse = replace(self, dead_time=self.delay - whole).impulse_response(len(f) + 1)
        is_direct = len(f) == 1 + bool(self.zero)
        first = int(self.delay > whole or not is_direct)
        b = np.convolve(f, impulse)[first : len(f) + (self.delay > whole)]
        return rounding_of(self, b, f, whole + first)

    def steady_response(self, w: Array) -> Array:
        records = np.reshape(w.T, (1, -1))
        edges = np.arange(0, records.size + 1, len(w))
        return Program({input_site(0): self}).run(records, edges).y.reshape(w.T.shape).T

    def through_poles(self, signal: Array) -> Array:
        return Process(1.0, self.lags, self.pair).steady_response(signal)

    def impulse_response(self, n: int) -> Array:
        return self.steady_response(np.eye(1, n + 1, 1)[0])[1:]

    def impulse_jacobian(self, n: int) -> Array:
        return self._differences(lambda process: process.impulse_response(n))

    def frequency_response(self, angles: Array) -> Array:
        return self.realisation().frequency_response(angles)

    def frequency_jacobian(self, angles: Array) -> Array:
        return self._differences(lambda process: process.frequency_response(angles))

    def _differences(self, function: Callable[["Process"], Array]) -> Array:
        """Forward ones, for a dead time cannot fall below zero."""
        values, parameters = function(self), self.parameters
        time_scale = max([1.0, *self.lags[:1], *self.pair[:1]])
        steps = _DIFFERENCE_STEP * np.array([abs(self.gain) or 1.0, time_scale, time_scale, *parameters[3:]])
        is_present = [True, self.zero is not None, self.dead_time is not None, *[True] * self.order]
        jacobian = np.zeros((len(values), len(parameters)), values.dtype)
        for j in np.flatnonzero(is_present):
            moved = self.with_parameters(parameters + steps[j] * np.eye(len(steps))[j])
            jacobian[:, j] = (function(moved) - values) / steps[j]
        return jacobian

    def slow_mode(self) -> Array:
        """The slowest real pole is the last in the chain."""
        form = self.realisation()
        carried_over = form.C[-1] * (1 + form.E[-1, -1])
        return np.eye(1, self.state_size, len(form.E) - 1)[0] / carried_over

    def state_space(self) -> StateSpace:
        form = self.realisation()
        n, size = len(form.E), self.state_size
        # The columns are for the state and then for the present input, which follows the earlier ones.
        advance = np.eye(size, size + 1, k=1)
        advance[:n] = np.pad(np.hstack([np.eye(n) + form.E, form.B[:, ::-1]]), [(0, 0), (0, form.lag)])
        readout = form.C @ advance[:n]
        readout[n : n + len(form.D)] += form.D[::-1]
        return StateSpace(advance[:, :-1], advance[:, -1:], readout[None, :-1], readout[None, -1:])

    def realisation(self) -> Realisation:
        (whole_sample, newer_part, _), output = sampled(self.values, self.settings)
        newer, older = newer_part[1:, 0], whole_sample[1:, 0] - newer_part[1:, 0]
        B = np.column_stack([np.zeros(len(newer)), newer, older])
        D = self.gain * output[0] * np.eye(3)[int(self.delay % 1 > 0)]
        drift = float(self.integrates) * (np.arange(len(B)) == len(B) - 1)
        gain = 0.0 if self.integrates else self.gain
        return Realisation(int(self.delay), whole_sample[1:, 1:], B, self.gain * output[1:], D, gain, drift)

    def continuous_system(self, dt: float) -> tuple[Array, Array, float]:
        numerator = self.gain * np.array([1.0, self.zero] if self.zero else [1.0])
        denominator = polynomial.polymulx(self.denominator) if self.integrates else self.denominator
        above, below = (
            (polynomial * dt ** np.arange(len(polynomial)))[::-1] for polynomial in (numerator, denominator)
        )
        return above, below, self.delay * dt

    def continuous_times(self, spread: Spread, reach: float, *, integrating: bool) -> modes.Times:
        """If it is `integrating` and has no integrator, its slowest lag stands in for one."""
        drawn = modes.drawn(self.parameters, spread.covariance, reach)
        roots = -modes.roots_of_each(drawn[:, TIMES:])
        times = np.sort(np.where(roots.real > 0, np.abs(roots), 0.0))
        gain = Linearized(np.array([self.gain]), self.gain_direction[None])
        rates = self.rates
        if integrating and not self.integrates:
            jacobian = gain.jacobian - self.gain / self.lags[-1] * np.eye(1, len(self.parameters), TIMES)
            gain = Linearized(gain.values / self.lags[-1], jacobian / self.lags[-1])
            rates, times = rates[:-1], times[:, :-1]
        errors = 0.0, 0.0
        if self.dead_time is not None and self.form.is_direct:
            errors = -1.0, 0.0  # a jump shows at the next sample
        elif spread.standard_errors[DEAD_TIME]:  # a draw with a negative lag stands for one with less dead time
            low, high = modes.quantiles(drawn[:, DEAD_TIME] + np.minimum(roots.real, 0).sum(axis=1)) - self.delay
            errors = min(low, 0.0), max(high, 0.0)
        return modes.Times(gain, rates, times, self.delay, errors, self.zero, scales_with_gain=True)

    def arguments(self) -> dict[str, object]:
        return {"process": str(self.form)}

    def describe(self, dt: float) -> list[tuple[str, str]]:
        above = [repr(self.gain / dt**self.integrates)]
        above += [f"(1 + {self.zero * dt!r} s)"] if self.zero is not None else []
        above += [f"exp(-{self.dead_time * dt!r} s)"] if self.dead_time is not None else []
        below = ["s"] * self.integrates + [f"(1 + {lag * dt!r} s)" for lag in reversed(self.lags)]
        below += [f"(1 + 2·{self.pair[1]!r} T s + T² s²)"] if self.pair else []
        rows = [(str(self.form), " ".join(above)), ("over", " ".join(below) or "1")]
        return rows + [("T", repr(time * dt)) for time in self.pair[:1]] + super().describe(dt)

    def saved(self) -> JsonObject:
        times = {"lags": list(self.lags), "pair": list(self.pair), "zero": self.zero, "dead_time": self.dead_time}
        return super().saved() | {"process": {"gain": self.gain, **times, "integrates": self.integrates}}


def read_filter(entry: Field) -> Filter:
    """A process model's coefficients are there for other readers."""
    if "process" not in entry:
        return read_coefficients(entry)
    saved = entry["process"]
    lags, pair = saved["lags"].vector(0, MAX_LAGS), saved["pair"].vector(0, 2)
    zero, dead_time = (None if saved[key].value is None else saved[key].number() for key in ("zero", "dead_time"))
    process = Process(
        saved["gain"].number(), tuple(lags.tolist()), tuple(pair.tolist()), zero, dead_time, saved["integrates"].flag()
    )
    times = np.append(lags, pair)
    if len(pair) == 1 or len(times) > MAX_LAGS or not ((times > 1 / _LONGEST_TIME) & (times < _LONGEST_TIME)).all():
        raise saved.fault(f"a model of at most {MAX_LAGS} lags, whose times are above 0")
    if (np.diff(lags) < 0).any():
        raise saved["lags"].fault("in increasing order")
    if not 0 <= process.delay <= MAX_DEAD_TIME:
        raise saved["dead_time"].fault(f"from 0 to {MAX_DEAD_TIME}")
    if zero is not None and not ((process.order or process.integrates) and abs(zero) < _LONGEST_TIME):
        raise saved["zero"].fault("a time, in a model that has a lag or an integrator")
    return process.path
