"""One path's dynamics in an engineer's terms."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.report import format_table
from ...separable.statistics import t_quantile
from ..blocks.filters import Filter, slowest_real_pole
from ..blocks.shoulder import limited
from ..blocks.signals import divide
from . import continuous
from .bands import Linearized, of_step
from .simulation import integrating_paths
from .system import System
from .training import Covariances

# A pair of poles with this damping overshoots by under 0.01%. Noise makes such a pair of two equal lags.
_NO_OVERSHOOT = 0.95
# An oscillation that keeps less than this share of its size from one sample to the next never shows.
_GONE_IN_A_SAMPLE = 0.05
# The plant has not yet moved while the step response is within this many standard errors of zero, and under this share
# of the largest coefficient. Under the last share a coefficient is rounding, whatever its standard error.
_STANDARD_ERRORS = 3
_SMALL = 0.2
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Characteristics:
    """How one input acts on one output. `print` it for a report. Times are in the unit of the model's `dt`.

    Attributes
    ----------
    gain : float
        The settled change of the output for each unit of f(u). Since f has the spread of u, that is the plant's gain
        on average over the training data. If the plant integrates, it is the change in each unit of time.
    gain_interval : (float, float)
        At 95%. It is infinite if the data do not determine the gain, and NaN for an extended model.
    dead_time : float
        A sampled lag with nk = 1 has none. It may be a fraction of a sample if nb is nf + 1.
    time_constants : tuple of float
        Slowest first, and without the integrator. An FIR model has none.
    resonances : tuple of (float, float)
        The undamped frequency, in cycles per unit of time, and the damping ratio of each oscillation, slowest first.
    integrating : bool
    operating_point : tuple of float or None
        An extended model's dynamics depend on the inputs. It is linearised at these, their means in the training data.
    """

    gain: float
    gain_interval: tuple[float, float]
    dead_time: float
    time_constants: tuple[float, ...]
    resonances: tuple[tuple[float, float], ...]
    integrating: bool
    operating_point: tuple[float, ...] | None = None

    def __str__(self) -> str:
        return describe(self)


def describe(facts: Characteristics, time_unit: str = "") -> str:
    """A table, with this unit after each time."""
    unit = f" {time_unit}" if time_unit else ""
    per_time = f"per {time_unit.replace('samples', 'sample') or 'unit of time'}"
    low, high = facts.gain_interval
    gain = f"{facts.gain:.5g}"
    if np.isfinite(low):
        gain += f" ± {(high - low) / 2:.2g} (95%)"
    if facts.integrating:
        gain += f" {per_time}, for the plant integrates"
    if np.isinf(low):
        gain += "; UNDETERMINED by these data"
    rows = [("gain", gain), ("dead time", f"{round(facts.dead_time, 12):.3g}{unit}")]
    rows.append(("time constants", ", ".join(f"{tau:.3g}{unit}" for tau in facts.time_constants) or "none"))
    for frequency, damping in facts.resonances:
        rows.append(("resonance", f"{frequency:.3g} cycles {per_time}, damping ratio {damping:.2g}"))
    if facts.operating_point is not None:
        rows.append(("linearised at", "u = " + ", ".join(f"{value:.4g}" for value in facts.operating_point)))
    return format_table(rows)


def characterize(system: System, covariances: Covariances, samples: int, o: int, i: int) -> Characteristics:
    """Of the path from input i to output o. The model was fitted to this many `samples`."""
    fitted = system.filters[o][i]
    covariance = covariances.filters[o][i]
    path = _linearized(system, o, i) if system.extensions else fitted
    integrating = i in integrating_paths(system, o, samples)

    gain, settling = _gain(path, system.dt, integrating=integrating)
    half_width = t_quantile(0.95, samples) * gain.standard_errors(covariance)[0] if path is fitted else np.nan
    if not (covariances.determined[o][i] and covariances.gain_determined[o][i]) and system.has_linear_dynamics(o):
        half_width = np.inf
    value = float(gain.values[0])

    idle = _idle_coefficients(fitted, covariance) if covariances.determined[o][i] else 0
    moving = replace(path, b=path.b[idle:], nk=path.nk + idle)
    time_constants, resonances = _modes(np.roots(settling), system.dt)
    return Characteristics(
        gain=value,
        gain_interval=(float(value - half_width), float(value + half_width)),
        dead_time=round(continuous.dead_time(moving), 6) * system.dt,
        time_constants=time_constants,
        resonances=resonances,
        integrating=integrating,
        operating_point=tuple(system.extensions[o].input_means.tolist()) if system.extensions else None,
    )


def _gain(path: Filter, dt: float, *, integrating: bool) -> tuple[Linearized, Array]:
    """The gain, or an integrator's slope; and F without the integrator."""
    to_settling = np.eye(len(path.f))
    if integrating:
        to_settling = divide(np.array([1, -slowest_real_pole(path.poles)]), to_settling)[:-1]
    weights = to_settling.sum(axis=0) * (dt if integrating else 1)
    denominator = weights @ path.f
    gain = path.b.sum() / denominator
    jacobian = np.concatenate([np.ones(len(path.b)), -gain * weights[1:]]) / denominator
    return Linearized(np.array([gain]), jacobian[None]), to_settling @ path.f


def _idle_coefficients(path: Filter, covariance: Array) -> int:
    """How many of the first coefficients of B show no response, and so belong to the dead time."""
    step = of_step(path, path.nk + len(path.b))
    size = np.abs(path.b).max()
    noise = np.clip(_STANDARD_ERRORS * step.standard_errors(covariance), _ROUNDING * size, _SMALL * size)
    return int(np.argmax((np.abs(step.values) > noise)[path.nk :]))


def _modes(poles: Array, dt: float) -> tuple[tuple[float, ...], tuple[tuple[float, float], ...]]:
    """The time constants and the resonances."""
    time_constants = []
    resonances = []
    for pole in poles[(poles.imag >= 0) & (poles != 0)]:
        rate = complex(np.log(complex(pole))) / dt
        damping = -rate.real / abs(rate)
        if rate.imag == 0:
            time_constants.append(-1 / rate.real)
        elif pole.imag and damping >= _NO_OVERSHOOT:
            time_constants += [1 / abs(rate)] * 2
        elif abs(pole) >= _GONE_IN_A_SAMPLE:
            resonances.append((abs(rate) / (2 * np.pi), damping))
    return tuple(sorted(time_constants, reverse=True)), tuple(sorted(resonances))


def _linearized(system: System, o: int, i: int) -> Filter:
    """From small changes of input i to those of output o, about the steady state at the inputs' means."""
    extension = system.extensions[o]
    path = system.filters[o][i]
    u = extension.input_means[None]
    at_rest = extension.recursion(system.filters[o]).run_from_rest(system.inner_signals(u), np.zeros_like(u))
    x = at_rest.x[-1:]
    d = extension.coupling[i]
    b = np.zeros(max(len(path.b), len(d)))
    b[: len(path.b)] += path.b * system.curves[i].slope(u[:, i])
    b[: len(d)] += d[:, 0] + d[:, 1:].sum(axis=1) * limited(x, *extension.limits)
    if extension.output is not None:
        b *= extension.output.slope(x)
    return Filter(b, np.append(1.0, -at_rest.slopes[0]), path.nk)
