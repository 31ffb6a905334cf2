"""One path's dynamics in an engineer's terms."""

from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from ..._core import Array
from ..._core.linalg import covariance_root
from ..._core.report import format_list, format_table
from ...logs.time_unit import format_time, per, with_unit
from ..blocks import modes
from ..blocks.filters import Filter, dynamics_of, slowest_real_pole
from ..blocks.memory import BacklashCurve
from ..blocks.modes import Times
from ..composition.block import Linearized
from ..composition.program import ALL, Place, input_site, path_site
from ..signals import divide
from . import continuous
from .bands import of_step
from .linearisation import DIFFERENCE_STEP, linearised, operating_points, slopes_over_range
from .plant import Plant
from .simulation import integrating_paths
from .training import Covariances, Training, delay_site

# The plant has not yet moved while the step response is within this many standard errors of zero, and under this share
# of the largest coefficient. Under the last share a coefficient is rounding, whatever its standard error.
_STANDARD_ERRORS = 3
_SMALL = 0.2
_ROUNDING = 1e-6
# A delay that a search found among whole samples may be off by one, for a lag or a coefficient can make up for that.
_WHOLE_SAMPLE = 1.0
# A response is quick if its time constants are under this share of the record.
_QUICK = 0.1
# A pair of poles with this damping has no peak in its frequency response, and overshoots by under 5%.
_NO_PEAK = 0.7
# The gain's range is shown if it is over this share of the gain.
_VARIES = 1e-3
# A row of a table shows so many lags.
_BRIEF_LAGS = 3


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
        A sampled lag with nk = 1 has none. It may be a fraction of a sample in a process model, or if nb is nf + 1.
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
    time_constant_intervals : tuple of (float, float)
        At 95%, one for each time constant. They need not be symmetric, and are from 0 to infinity if the data do not
        determine the filter.
    dead_time_interval : (float, float)
        Likewise.
    zero : float or None
        The time constant of the slowest zero, if it has one. It is negative if the output first moves the wrong way.
    gain_range : (float, float)
        The least and the greatest gain for a small move of u itself, within its training range.
    time_unit : str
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
    time_constant_intervals: tuple[tuple[float, float], ...] = ()
    dead_time_interval: tuple[float, float] = (np.nan, np.nan)
    zero: float | None = None
    gain_range: tuple[float, float] = (np.nan, np.nan)
    time_unit: str = ""

    def __str__(self) -> str:
        return describe(self)


def describe(facts: Characteristics, gain_unit: str = "") -> str:
    """A table."""
    unit = facts.time_unit
    rows = [("gain", _describe_gain(facts, gain_unit))]
    low, high = facts.gain_range
    if high - low > _VARIES * abs(facts.gain):
        rows.append(("gain's range", f"{low + 0.0:.3g} to {high + 0.0:.3g}, over the input's travel"))
    rows.append(("dead time", _describe_time(facts.dead_time, facts.dead_time_interval, unit)))
    pairs = zip(facts.time_constants, chain(facts.time_constant_intervals, repeat((np.nan, np.nan))), strict=False)
    if facts.time_constants:
        rows.append(("time constants", ", ".join(_describe_time(*pair, unit) for pair in pairs)))
    if facts.zero is not None:
        rows.append(("zero", with_unit(facts.zero, unit) + ", an inverse response" * (facts.zero < 0)))
    for frequency, damping in facts.resonances:
        if damping < _NO_PEAK:
            rows.append(("resonance", f"{frequency:.3g} cycles {per(unit)}, damping ratio {damping:.2g}"))
        else:
            time = with_unit(_response_time(frequency, damping), unit)
            rows.append(("response time", f"{time} to 63%, from a pair of lags with damping ratio {damping:.2g}"))
    if facts.backlash_interval is not None:
        rows.append(("backlash", describe_interval(facts.backlash_interval)))
    if facts.operating_point is not None:
        rows.append(("linearised at", "u = " + ", ".join(f"{value:.4g}" for value in facts.operating_point)))
    return format_table(rows)


def brief_cells(facts: Characteristics) -> list[str]:
    """The dead time, the slowest lags and the gain's range, for a row in a table of many paths."""
    unit = facts.time_unit
    lags = ["an integrator"] * facts.integrating + [with_unit(time, unit) for time in facts.time_constants]
    for frequency, damping in facts.resonances:
        is_resonance = damping < _NO_PEAK
        time = with_unit(1 / frequency if is_resonance else _response_time(frequency, damping), unit)
        lags.append(f"a resonance of period {time}" if is_resonance else f"a pair of {time}")
    low, high = facts.gain_range
    gains = f"{low + 0.0:.3g} to {high + 0.0:.3g}" if high - low > _VARIES * abs(facts.gain) else "constant"
    return [with_unit(facts.dead_time, unit), format_list(lags, _BRIEF_LAGS) or "none", gains]


def _describe_gain(facts: Characteristics, unit: str) -> str:
    low, high = facts.gain_interval
    gain = f"{facts.gain:.5g} {unit}".strip()
    if np.isfinite(low):
        gain = " ".join(filter(None, [f"{facts.gain:.5g} ± {(high - low) / 2:.2g}", unit, "(95%)"]))
    if facts.integrating:
        gain += f" {per(facts.time_unit)}, for the plant integrates"
    return f"{gain}; UNDETERMINED by these data" if np.isinf(low) else gain


def _response_time(frequency: float, damping: float) -> float:
    """That in which a well-damped pair of poles makes 1 − 1/e of its step, as one lag does in its time constant."""
    t, turning = np.linspace(0, 2.5, 251), (1 - damping**2) ** 0.5
    step = 1 - np.exp(-damping * t) * np.sin(turning * t + np.arccos(damping)) / turning
    return float(np.interp(-np.expm1(-1), step, t) / (2 * np.pi * frequency))


def _describe_time(time: float, interval: tuple[float, float], unit: str) -> str:
    """With digits enough to tell the ends of its interval from it."""
    low, high = interval
    if (low, high) == (0, np.inf):
        return f"{with_unit(time, unit)} (undetermined)"
    if not high - low > _ROUNDING * abs(time):
        return with_unit(time, unit)
    digits = 2 + int(np.log10(max(abs(time) / (high - low), 1)) + 0.7)
    return f"{with_unit(time, unit, digits)} ({format_time(low, digits)} to {format_time(high, digits)})"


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


def characterize(
    plant: Plant, covariances: Covariances, training: Training, o: int, i: int, u: Array | None = None
) -> Characteristics:
    """Of the path from input i to output o. A recursion is linearised at the inputs `u`, or else at their means."""
    point = np.array(training.input_means) if u is None else u
    dynamics, spread = dynamics_of(plant.filters[o][i]), covariances.spreads[path_site(o, i)]
    integrating = i in integrating_paths(plant, o, training.samples)
    reach = training.standard_errors_for()
    times = dynamics.continuous_times(spread, reach, integrating=integrating)
    if times is None:
        times = _of_coefficients(plant, covariances, reach, o, i, point, integrating=integrating)
    curve = plant.curves[i]
    for first, jacobian in zip(curve.ahead, curve.denominator_jacobians(), strict=True):
        times = _behind(times, first, jacobian @ covariances.spreads[input_site(i)].covariance @ jacobian.T, reach)

    gain = float(times.gain.values[0])
    half_width = np.nan if o in plant.recursions else reach * times.gain.standard_errors(spread.covariance)[0]
    if not (spread.determined and covariances.gain_determined[o][i]) and plant.has_linear_dynamics(o):
        half_width = np.inf
    gain, half_width = np.array([gain, half_width]) / (plant.dt if integrating else 1)

    found = modes.modes_of_rates(times.rates)
    # A quick response whose gain cannot be told from zero may be no response at all.
    is_quick = not integrating and max(found.time_constants, default=0) < _QUICK * training.samples
    is_shown = spread.determined and not (times.scales_with_gain and is_quick and np.isinf(half_width))
    intervals = modes.middle(times.drawn_times, found) if is_shown else [(0.0, np.inf)] * len(found.places)
    errors = times.dead_time_errors if is_shown else (-np.inf, np.inf)
    earliest, latest = (float(max(times.dead_time + error, 0) * plant.dt) for error in errors)
    backlash, backlash_interval = backlash_of(plant, covariances, training, i) or (None, None)
    return Characteristics(
        gain=float(gain),
        gain_interval=(float(gain - half_width), float(gain + half_width)),
        dead_time=times.dead_time * plant.dt,
        time_constants=tuple(plant.dt * time for time in found.time_constants),
        resonances=tuple((frequency / plant.dt, damping) for frequency, damping in found.resonances),
        integrating=integrating,
        operating_point=tuple(point.tolist()) if o in plant.recursions else None,
        backlash=backlash,
        backlash_interval=backlash_interval,
        time_constant_intervals=tuple((plant.dt * low, plant.dt * high) for low, high in intervals),
        dead_time_interval=(earliest, latest),
        zero=None if times.zero is None else times.zero * plant.dt,
        gain_range=_gain_range(plant, o, i, float(gain), integrating=integrating),
        time_unit=plant.time_unit,
    )


def _gain_range(plant: Plant, o: int, i: int, gain: float, *, integrating: bool) -> tuple[float, float]:
    if o in plant.recursions:
        paths = [linearised(plant.in_motion, o, i, point) for point in operating_points(plant, o, [i])]
        gains = np.array([_gain(path, integrating=integrating)[0].values[0] for path in paths] or [np.nan])
        gains /= plant.dt if integrating else 1
    else:
        gains = gain * slopes_over_range(plant, i)[1]
    return float(gains.min()), float(gains.max())


def _of_coefficients(
    plant: Plant, covariances: Covariances, reach: float, o: int, i: int, point: Array, *, integrating: bool
) -> Times:
    fitted = plant.filters[o][i]
    covariance, determined = covariances.spreads[path_site(o, i)]
    path = linearised(plant.in_motion, o, i, point) if o in plant.recursions else fitted
    gain, to_settling = _gain(path, integrating=integrating)
    poles = np.roots(to_settling @ path.f)

    of_f = covariance[len(fitted.b) :, len(fitted.b) :].copy()
    of_f[:1, :1] += _variance_of_terms(plant, covariances, o)
    of_delay = covariances.spreads.get(delay_site(o, i))
    if of_delay is not None:
        of_f += of_delay.covariance[1:, 1:]
    denominators = np.insert(modes.drawn(path.f[1:], of_f, reach), 0, 1.0, axis=1) @ to_settling.T
    times = modes.times_of_poles(modes.roots_of_each(denominators[:, 1:]))

    idle = _idle_coefficients(fitted, covariance) if determined else 0
    moving = plant.curves[i].in_series(replace(path, b=path.b[idle:], nk=path.nk + idle))
    dead_time = round(continuous.dead_time(moving), 6)
    error = _dead_time_reach(fitted, covariance * reach**2, idle) if determined else np.inf
    if of_delay is not None and of_delay.determined:
        error = reach * of_delay.standard_errors[0]
    # Sampling gives B a coefficient for each lag. Each that it lacks leaves half a sample of delay to the dead time.
    lead = max(len(path.f) - 1 - len(path.b), 0) / 2
    return Times(gain, modes.rates_of(poles[poles != 0]), times, dead_time, (-error - lead, error), _zero(moving))


def _zero(path: Filter) -> float | None:
    """The time constant of the zero that makes an inverse response; or else of the slowest, if there is one.

    Sampling puts zeros on the negative real axis, and those of a long numerator only shape its response. A zero that
    is faster than one sample cannot be told from a change of the dead time.
    """
    zeros = path.zeros
    real = zeros.real[(zeros.imag == 0) & (zeros.real > 0) & (zeros.real != 1)]
    times = -1 / np.log(real)
    times = times[np.abs(times) > 1]
    if np.count_nonzero(times < 0) % 2:
        return float(times.min())
    is_lead = len(path.b) <= len(path.f) and times.max(initial=0) > 0
    return float(times.max()) if is_lead else None


def _variance_of_terms(plant: Plant, covariances: Covariances, o: int) -> float:
    """That of the slope which the terms add to F at the operating point. An input's own term is zero there."""
    sites = [site for site in plant.in_motion.blocks_of(o) if site.place is Place.TERM and site.input == ALL]
    if not sites:
        return 0.0
    recursion = plant.recursions[o]
    step = DIFFERENCE_STEP * np.ptp(recursion.limits)
    x = plant.in_motion.program.run(recursion.input_means[:, None]).inner[o] + np.array([-step, step])
    slopes = {site: np.diff(plant.blocks[site].at_rest(x).jacobian, axis=0)[0] / (2 * step) for site in sites}
    return float(sum(abs(slope @ covariances.spreads[site].covariance @ slope) for site, slope in slopes.items()))


def _behind(times: Times, first: Filter, covariance: Array, reach: float) -> Times:
    """With the poles of an earlier filter, whose f[1:] has this covariance."""
    poles = first.poles
    denominators = modes.drawn(first.f[1:], covariance, reach)
    drawn = modes.times_of_poles(modes.roots_of_each(denominators))
    return times._replace(
        rates=np.append(times.rates, modes.rates_of(poles[poles != 0])),
        drawn_times=np.hstack([times.drawn_times, np.roll(drawn, 1, axis=0)]),
    )


def _dead_time_reach(path: Filter, covariance: Array, idle: int) -> float:
    """How far one standard error in each principal direction moves it, in all.

    That holds only for one lag, with a coefficient for the fraction. More lags begin too gently to show when they do.
    """
    nb = len(path.b)

    def dead_time(change: Array) -> float:
        return continuous.dead_time(
            Filter((path.b + change[:nb])[idle:], path.f + np.append(0, change[nb:]), path.nk + idle)
        )

    if (nb - idle, len(path.f)) != (2, 2):
        return _WHOLE_SAMPLE
    moves = [dead_time(change) - dead_time(-change) for change in covariance_root(covariance).T]
    return float(np.linalg.norm(moves) / 2) or _WHOLE_SAMPLE


def _gain(path: Filter, *, integrating: bool) -> tuple[Linearized, Array]:
    """The gain, or an integrator's slope; and the matrix that takes the integrator out of F."""
    to_settling = np.eye(len(path.f))
    if integrating:
        to_settling = divide(np.array([1, -slowest_real_pole(path.poles)]), to_settling)[:-1]
    weights = to_settling.sum(axis=0)
    denominator = weights @ path.f
    gain = path.b.sum() / denominator
    jacobian = np.concatenate([np.ones(len(path.b)), -gain * weights[1:]]) / denominator
    return Linearized(np.array([gain]), jacobian[None]), to_settling


def _idle_coefficients(path: Filter, covariance: Array) -> int:
    """How many of the first coefficients of B show no response, and so belong to the dead time."""
    step = of_step(path, path.nk + len(path.b))
    size = np.abs(path.b).max()
    noise = np.clip(_STANDARD_ERRORS * step.standard_errors(covariance), _ROUNDING * size, _SMALL * size)
    return int(np.argmax((np.abs(step.values) > noise)[path.nk :]))
