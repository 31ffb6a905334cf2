"""PID settings for one path, and how safe its loop is on the whole model.

A controller that is wired to u meets another gain at each operating point. Its settings are for the greatest, and its
margins are the worst at any. Behind the inverse curve, a Hammerstein model is the same linear plant everywhere.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from .advice import better_test_of
from .c_file import needs_double
from .characteristics import Characteristics
from .controller_code import Wiring
from .inverse import breakpoints, turn_of
from .linearisation import linearised, operating_points, slope_of_curve, slopes_over_range
from .plant import Plant
from .sampled_loop import Linear, Margins, Pid
from .settings import Tuning
from .simc import Reduced, reduced
from .training import Training
from .verdict import CLEARLY_BETTER

# A loop is unsafe over this peak sensitivity. The default keeps under the second, at the worst ends of the intervals.
_UNSAFE = 2.0
_ROBUST = 1.75
# The default is no faster than this share of the slowest lag, nor than so many samples: a faster loop would rest on
# dynamics that no step test shows. It is slowed by this factor at a time, up to so many times.
_LEAST_SHARE = 0.1
_LEAST_SAMPLES = 2.0
_SLOWER = 1.1
_MOST_TRIES = 150
# Where a curve has under this share of its mean slope, the loop is as good as open.
_FLAT = 0.05
# So many slopes stand for the whole range of a curve's.
_SLOPES = 4
# A derivative shakes the input if the noise then moves that by over this share of its range, in RMS.
_SHAKING = 0.01
# The inverse curve in a controller's C has so many breakpoints.
_BREAKPOINTS = 65


class Wishes(NamedTuple):
    """The arguments of `tune`."""

    closed_loop_time: float | None = None
    form: str | None = None
    linearised: bool = False


class OperatingPoint(NamedTuple):
    """The plant that a controller meets there. `factor` multiplies the response of `path`."""

    where: str
    path: Linear
    factor: float

    @property
    def plant(self) -> Linear:
        return self.path.changed(self.factor)


class TunedLoop(NamedTuple):
    """The settings; and the rest in samples. `extremes` has the points of greatest and least gain, if they differ."""

    tuning: Tuning
    closed_loop_time: float
    pid: Pid
    extremes: list[OperatingPoint]


def tuned_loop(plant: Plant, training: Training, facts: Characteristics, o: int, i: int, wishes: Wishes) -> TunedLoop:
    """Around the path from input i to output o, of which those are the `facts`."""
    _require_sound_model(plant, training, facts, o, i)
    given = None if wishes.closed_loop_time is None else wishes.closed_loop_time / plant.dt
    nominal, everywhere = _operating_points(plant, o, i, given or 1.0, is_linearised=wishes.linearised)
    points = [nominal] if wishes.linearised else everywhere
    simple = reduced(nominal.path, nominal.factor)

    crossover = 1 / (simple.dead_time + (given or _fastest(simple)))
    gains = np.array([point.plant.size_at(crossover) for point in points]) / nominal.plant.size_at(crossover)
    steepest, flattest, ratio = points[gains.argmax()], points[gains.argmin()], gains.max() / gains.min()
    simple = simple._replace(gain=simple.gain * gains.max())
    plants = [point.plant for point in points]
    doubtful = _within_intervals(steepest.plant, facts, plant.dt)

    def designed(form: str | None) -> tuple[Reduced, float, Pid, float]:
        rules = simple.for_form(form)
        time = given or _robust_time(rules, ratio, doubtful + plants)
        pid = rules.pid(time, ratio)
        return rules, time, pid, plant.disturbances[o].simulation_error.deviation * steepest.plant.noise_gain(pid)

    rules, time, pid, noise = designed(wishes.form)
    wiring = _wiring(plant, o, i, is_linearised=wishes.linearised)
    if wishes.form is None and pid.derivative_time and noise > _SHAKING * (wiring.high - wiring.low):
        rules, time, pid, noise = designed("PI")
    margins = _worst([plant.margins(pid) for plant in plants])
    tuning = Tuning(
        gain=float(pid.gain),
        integral_time=float(pid.integral_time * plant.dt),
        derivative_time=float(pid.derivative_time * plant.dt),
        closed_loop_time=float(time * plant.dt),
        action="reverse" if pid.gain > 0 else "direct",
        gain_margin=margins.gain,
        phase_margin=margins.phase,
        peak_sensitivity=margins.peak,
        notes=(*_safety_notes(pid, margins.peak, doubtful, everywhere), *_turn_notes(plant, i)),
        linearised=wishes.linearised,
        slowest_closed_loop_time=float((time + (ratio - 1) * (time + rules.dead_time)) * plant.dt),
        input_noise=float(noise),
        time_unit=plant.time_unit,
        _wiring=wiring,
    )
    return TunedLoop(tuning, time, pid, [steepest] if np.isclose(ratio, 1) else [steepest, flattest])


def _require_sound_model(plant: Plant, training: Training, facts: Characteristics, o: int, i: int) -> None:
    name, output = plant.input_names[i], plant.output_names[o]
    for finding in training.findings:
        if finding.kind == "unstable" and finding.signal == output:
            raise InputError(finding.message)
    test = f"Run a step test: with the controller in manual, {better_test_of(plant, training, o, i)}"
    low, high = facts.gain_interval
    if low <= 0 <= high or not facts.gain:
        raise InputError(f"the gain from {name} to {output} is undetermined, so no loop can be tuned. {test}")
    # Under feedback, and behind an integrator, a sound model's simulation drifts away with a load that wanders.
    may_drift = facts.integrating or any(finding.kind == "closed_loop" for finding in training.findings)
    missed = training.unexplained[o] if training.unexplained else 0.0
    if missed > CLEARLY_BETTER and not (may_drift and plant.disturbances[o].wanders):
        raise InputError(
            f"the model fails to simulate its own data, for it misses {missed:.0%} of the movement of {output}, so no "
            f"loop is tuned on it. {test}"
        )


def _operating_points(
    plant: Plant, o: int, i: int, longest_time: float, *, is_linearised: bool
) -> tuple[OperatingPoint, list[OperatingPoint]]:
    """The plant on average, and at points across the training range."""
    if o not in plant.recursions:
        path = Linear.of(plant.filters[o][i], *plant.curves[i].ahead, longest_time=longest_time)
        nominal, (u, slopes) = OperatingPoint("", path, 1.0), slopes_over_range(plant, i)
        u, slopes = u[slopes > _FLAT], slopes[slopes > _FLAT]
        if is_linearised or not len(slopes):
            return nominal, [nominal]
        rows = {int(np.abs(slopes - slope).argmin()) for slope in np.geomspace(slopes.min(), slopes.max(), _SLOPES)}
        return nominal, [OperatingPoint(f"{plant.input_names[i]} = {u[k]:.4g}", path, slopes[k]) for k in sorted(rows)]

    def about(point: Array) -> OperatingPoint:
        path = linearised(plant.in_motion, o, i, point)
        slope = float(slope_of_curve(plant, i, point[i : i + 1]).values[0])
        if abs(slope) < _FLAT or not path.b.any():
            raise InputError(
                f"{plant.input_names[i]} has no effect at its mean, {point[i]:.4g}, so no loop can be tuned there: "
                "run a step test about the operating point"
            )
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(plant.input_names, point, strict=True))
        linear = Linear.of(path, *plant.curves[i].ahead, longest_time=longest_time)
        return OperatingPoint(where, linear, 1 / slope if is_linearised else 1.0)

    points = [about(plant.recursions[o].input_means)]
    for point in operating_points(plant, o, range(len(plant.curves))):
        with suppress(InputError):  # the input has no effect there
            points.append(about(point))
    return points[0], points


def _fastest(rules: Reduced) -> float:
    return max(rules.dead_time, _LEAST_SHARE * rules.slowest_lag, _LEAST_SAMPLES)


def _robust_time(rules: Reduced, gain_ratio: float, plants: list[Linear]) -> float:
    """The shortest closed-loop time that is robust on all of these. One on which no time is robust has no say."""
    times = (_fastest(rules) * _SLOWER ** np.arange(_MOST_TRIES)).tolist()

    def is_robust(plant: Linear, time: float) -> bool:
        return plant.margins(rules.pid(time, gain_ratio)).peak <= _ROBUST

    plants = [plant for plant in plants if any(is_robust(plant, time) for time in times[::10])]
    return next((time for time in times if all(is_robust(plant, time) for plant in plants)), times[0])


def _within_intervals(nominal: Linear, facts: Characteristics, dt: float) -> list[Linear]:
    """At each end of the gain's, with the longest dead time."""
    later = (facts.dead_time_interval[1] - facts.dead_time) / dt
    ends = [end / facts.gain for end in facts.gain_interval if np.isfinite(end)] or [1.0]
    return [nominal.changed(end, later if np.isfinite(later) else 0.0) for end in ends]


def _worst(margins: list[Margins]) -> Margins:
    gains, phases, peaks = zip(*margins, strict=True)
    return Margins(min(gains, key=lambda gain: abs(np.log(gain))), min(phases), max(peaks))


def _wiring(plant: Plant, o: int, i: int, *, is_linearised: bool) -> Wiring:
    name, output, curve = plant.input_names[i], plant.output_names[o], plant.curves[i]
    table: Array | str
    try:
        table = breakpoints(curve.in_motion, _BREAKPOINTS, name)
    except InputError as error:
        table = str(error)
    double = [signal for signal in needs_double(plant) if signal in (name, output)]
    return Wiring(name, output, plant.sample_time, curve.low, curve.high, is_linearised, table, double)


def _safety_notes(pid: Pid, peak: float, doubtful: list[Linear], points: list[OperatingPoint]) -> list[str]:
    """`peak` is the sensitivity that the settings state."""
    slower, notes = "pass a longer closed_loop_time", []
    worst, where = max((point.plant.margins(pid).peak, point.where) for point in points)
    if worst > _UNSAFE:
        place = f"at {where}, within the training range, " if len(points) > 1 else ""
        notes.append(f"{place}the loop is {_state(worst)}: {slower}" + ", or schedule the gain" * bool(place))
    worst = max(plant.margins(pid).peak for plant in doubtful)
    if worst > _UNSAFE >= peak:
        notes.append(f"within the intervals of gain and dead time, the loop may be {_state(worst)}: {slower}")
    return notes


def _turn_notes(plant: Plant, i: int) -> list[str]:
    u, _ = slopes_over_range(plant, i)
    turn = turn_of(u, plant.curves[i].in_motion(u))
    if turn is None:
        return []
    return [
        f"the curve of {plant.input_names[i]} turns back from {turn[0]:.4g} to {turn[1]:.4g}, where the loop is "
        "unsafe, for its sign changes: keep the input away from there, or pass monotone=True to identify if the "
        "plant's does not"
    ]


def _state(peak: float) -> str:
    return f"unsafe, with a peak sensitivity of {peak:.2g}" if np.isfinite(peak) else "unsafe, for it is unstable"
