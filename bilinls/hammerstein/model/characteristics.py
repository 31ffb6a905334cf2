"""One path's dynamics in an engineer's terms."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.report import format_table
from ..blocks.filters import Filter, integrates, slowest_real_pole
from ..blocks.input_filter import FilteredCurve
from ..blocks.memory import BacklashCurve
from ..composition.block import Linearized
from ..composition.program import Place, Site, input_site, path_site
from ..signals import divide
from . import continuous
from .bands import of_step
from .plant import Plant
from .simulation import integrating_paths, run_from
from .training import Covariances, Training

# A pair of poles with this damping overshoots by under 0.01%. Noise makes such a pair of two equal lags.
_NO_OVERSHOOT = 0.95
# An oscillation that keeps less than this share of its size from one sample to the next never shows.
_GONE_IN_A_SAMPLE = 0.05
# The plant has not yet moved while the step response is within this many standard errors of zero, and under this share
# of the largest coefficient. Under the last share a coefficient is rounding, whatever its standard error.
_STANDARD_ERRORS = 3
_SMALL = 0.2
_ROUNDING = 1e-6
# The step of a central difference, as a share of a signal's range.
_DIFFERENCE_STEP = 1e-6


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
        Slowest first, and without the integrator. An FIR model has none. Those of an input filter are among them.
    resonances : tuple of (float, float)
        The undamped frequency, in cycles per unit of time, and the damping ratio of each oscillation, slowest first.
    integrating : bool
    operating_point : tuple of float or None
        An extended model's dynamics depend on the inputs. It is linearised at these, their means in the training data.
    backlash : float or None
        The width of a `Backlash`, in the input's units. The gain and the times are then those beyond it.
    backlash_interval : (float, float) or None
        At 95%.
    """

    gain: float
    gain_interval: tuple[float, float]
    dead_time: float
    time_constants: tuple[float, ...]
    resonances: tuple[tuple[float, float], ...]
    integrating: bool
    operating_point: tuple[float, ...] | None = None
    backlash: float | None = None
    backlash_interval: tuple[float, float] | None = None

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
    if facts.backlash_interval is not None:
        rows.append(("backlash", describe_interval(facts.backlash_interval)))
    if facts.operating_point is not None:
        rows.append(("linearised at", "u = " + ", ".join(f"{value:.4g}" for value in facts.operating_point)))
    return format_table(rows)


def describe_interval(interval: tuple[float, float]) -> str:
    low, high = interval
    return (
        f"{(low + high) / 2:.4g} ± {(high - low) / 2:.2g} (95%)" if np.isfinite(low) else "UNDETERMINED by these data"
    )


def backlash_of(
    plant: Plant, covariances: Covariances, training: Training, i: int
) -> tuple[float, tuple[float, float]] | None:
    """Its width and the interval of that, if input i has one."""
    curve, spread = plant.curves[i].static, covariances.spreads[input_site(i)]
    if not isinstance(curve, BacklashCurve):
        return None
    half_width = float(training.standard_errors_for() * spread.standard_errors[-2]) if spread.determined else np.inf
    return curve.width, (curve.width - half_width, curve.width + half_width)


def characterize(plant: Plant, covariances: Covariances, training: Training, o: int, i: int) -> Characteristics:
    """Of the path from input i to output o."""
    fitted = plant.filters[o][i]
    covariance, determined = covariances.spreads[path_site(o, i)]
    path = _linearized(plant.in_motion, o, i) if plant.recursions else fitted
    integrating = i in integrating_paths(plant, o, training.samples)

    gain, settling = _gain(path, plant.dt, integrating=integrating)
    half_width = training.standard_errors_for() * gain.standard_errors(covariance)[0] if path is fitted else np.nan
    if not (determined and covariances.gain_determined[o][i]) and plant.has_linear_dynamics(o):
        half_width = np.inf
    value = float(gain.values[0])

    idle = _idle_coefficients(fitted, covariance) if determined else 0
    moving = replace(path, b=path.b[idle:], nk=path.nk + idle)
    curve = plant.curves[i]
    earlier_poles = curve.path.poles if isinstance(curve, FilteredCurve) else np.empty(0)
    time_constants, resonances = _modes(np.append(earlier_poles, np.roots(settling)), plant.dt)
    backlash, backlash_interval = backlash_of(plant, covariances, training, i) or (None, None)
    return Characteristics(
        gain=value,
        gain_interval=(float(value - half_width), float(value + half_width)),
        dead_time=round(continuous.dead_time(moving), 6) * plant.dt,
        time_constants=time_constants,
        resonances=resonances,
        integrating=integrating,
        operating_point=tuple(plant.recursions[o].input_means.tolist()) if plant.recursions else None,
        backlash=backlash,
        backlash_interval=backlash_interval,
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


def _linearized(plant: Plant, o: int, i: int) -> Filter:
    """From small changes of input i to those of output o, about the rest at the inputs' means. By differences."""
    path, recursion, program = plant.filters[o][i], plant.recursions[o], plant.program
    reach = max([recursion.input_lags, *(block.input_lags for block in plant.blocks_of(o).values())])
    means = np.tile(recursion.input_means, (max(path.nk + len(path.b), reach + 1), 1))
    rest = program.rest(means[0])

    f = path.f.copy()
    if not plant.has_linear_dynamics(o) and not integrates(path):
        step = _DIFFERENCE_STEP * np.ptp(recursion.limits)
        for lag in range(1, len(f)):
            change = step * np.eye(1, len(rest), program.state_slot(Site(o, Place.RECURSION)).stop - lag)[0]
            up, down = (run_from(plant, rest + sign * change, means[0], means[:1]).inner[o, 0] for sign in (1, -1))
            f[lag] = (down - up) / (2 * step)

    pulse = np.zeros_like(means)
    pulse[0, i] = _DIFFERENCE_STEP * (plant.curves[i].high - plant.curves[i].low)
    up, down = (run_from(plant, rest.copy(), means[0], means + sign * pulse).y[o] for sign in (1, -1))
    return Filter(np.convolve(f, (up - down) / (2 * pulse[0, i]))[path.nk : len(means)], f, path.nk)
