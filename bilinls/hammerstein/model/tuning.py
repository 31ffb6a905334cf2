"""PID settings for one path, and how safe its loop is on the whole model."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.report import format_table
from ..blocks.filters import dynamics_of
from .characteristics import Characteristics, format_time
from .inverse import turn_of
from .linearisation import linearised, slope_of_curve
from .plant import Plant
from .sampled_loop import DERIVATIVE_FILTER, Linear, Pid
from .simc import reduced

# A loop is unsafe over this peak sensitivity. The default keeps under the second, at the worst ends of the intervals.
_UNSAFE = 2.0
_ROBUST = 1.75
# Without the inverse curve it is called unsafe only over this, for any real plant has somewhat more gain in places.
_UNSAFE_AS_WIRED = 3.0
# The default is no faster than this share of the slowest lag, nor than so many samples: a faster loop would rest on
# dynamics that no step test shows. It is slowed by this factor at a time, up to so many times.
_LEAST_SHARE = 0.1
_LEAST_SAMPLES = 2.0
_SLOWER = 1.1
_MOST_TRIES = 150
# The values of each input at which an extended model is linearised, and the points at which a curve's slope is taken.
_LEVELS = 7
_SLOPES = 101
# Where a curve has under this share of its mean slope, it has no inverse to speak of.
_FLAT = 0.05


@dataclass(frozen=True)
class Tuning:
    """Settings for f(u) = gain·(e + ∫e dt / integral_time + derivative_time·de/dt), where e is the set point less y.

    `print` it for a report. Times are in the unit of the model's `dt`. `model.inverse` turns f(u) into u.

    Attributes
    ----------
    gain, integral_time, derivative_time : float
        The gain has the plant's sign. A PI controller has a derivative time of 0.
    closed_loop_time : float
        The one that was given, or the default.
    action : {"reverse", "direct"}
        "reverse" if the controller's output must fall as y rises.
    gain_margin, phase_margin, peak_sensitivity : float
        A factor, degrees, and the most by which the loop amplifies a disturbance. That is infinite if it is unstable.
    notes : tuple of str
        Where the loop is unsafe, if anywhere.
    """

    gain: float
    integral_time: float
    derivative_time: float
    closed_loop_time: float
    action: str
    gain_margin: float
    phase_margin: float
    peak_sensitivity: float
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return describe(self)


def describe(tuning: Tuning, time_unit: str = "", gain_unit: str = "") -> str:
    """A table, with these units."""

    def time(value: float) -> str:
        return f"{format_time(value)} {time_unit}".strip()

    gain, has_derivative = tuning.gain, tuning.derivative_time > 0
    ideal = [f"gain {gain:.4g} {gain_unit}".strip(), f"integral time {time(tuning.integral_time)}"]
    parallel = [f"Kp {gain:.4g}", f"Ki {gain / tuning.integral_time:.4g}"]
    if has_derivative:
        ideal.append(f"derivative time {time(tuning.derivative_time)}")
        parallel.append(f"Kd {gain * tuning.derivative_time:.4g}")
    rows = [
        (f"{'PID' if has_derivative else 'PI'}, ideal form", ", ".join(ideal)),
        ("parallel form", ", ".join(parallel)),
    ]
    if has_derivative:
        rows.append(("derivative filter", time(tuning.derivative_time / DERIVATIVE_FILTER)))
    way = "falls" if tuning.action == "reverse" else "rises"
    rows.append(
        ("action", f"{tuning.action}: f(u) {way} as the output rises; the error is the set point less the output")
    )
    rows.append(("closed-loop time", time(tuning.closed_loop_time)))
    rows.append(("gain margin", f"{tuning.gain_margin:.3g}"))
    rows.append(("phase margin", f"{tuning.phase_margin:.3g}°"))
    is_stable = np.isfinite(tuning.peak_sensitivity)
    rows.append(("peak sensitivity", f"{tuning.peak_sensitivity:.3g}" if is_stable else "inf: the loop is UNSTABLE"))
    return format_table(rows + [("note", note) for note in tuning.notes])


class TunedLoop(NamedTuple):
    """The settings; and the rest in samples. `factor` multiplies the response of `plant`."""

    tuning: Tuning
    closed_loop_time: float
    pid: Pid
    plant: Linear
    factor: float


def tuned_loop(plant: Plant, facts: Characteristics, o: int, i: int, closed_loop_time: float | None) -> TunedLoop:
    """Around the path from input i to output o, of which those are the `facts`."""
    _require_gain(plant, facts, o, i)
    given = None if closed_loop_time is None else closed_loop_time / plant.dt
    point = plant.recursions[o].input_means if o in plant.recursions else np.empty(0)
    linear, factor = _about(plant, o, i, point, given or 1.0)
    nominal = linear.changed(factor)
    worst = [nominal, *_within_intervals(nominal, facts, plant.dt)]
    simple = reduced(linear, factor)

    time = given
    if time is None:
        slowest = max([own for own in (simple.lag, simple.second_lag, *simple.pair[:1]) if np.isfinite(own)])
        first = max(simple.dead_time, _LEAST_SHARE * slowest, _LEAST_SAMPLES)
        tried = (first * _SLOWER ** np.arange(_MOST_TRIES)).tolist()
        time = next((own for own in tried if _peak(worst, simple.pid(own)) <= _ROBUST), first)
    pid = simple.pid(time)
    margins = nominal.margins(pid)
    tuning = Tuning(
        gain=float(pid.gain),
        integral_time=float(pid.integral_time * plant.dt),
        derivative_time=float(pid.derivative_time * plant.dt),
        closed_loop_time=float(time * plant.dt),
        action="reverse" if pid.gain > 0 else "direct",
        gain_margin=margins.gain,
        phase_margin=margins.phase,
        peak_sensitivity=margins.peak,
    )
    return TunedLoop(replace(tuning, notes=tuple(_notes(plant, o, i, pid, worst))), time, pid, linear, factor)


def _require_gain(plant: Plant, facts: Characteristics, o: int, i: int) -> None:
    low, high = facts.gain_interval
    if low <= 0 <= high or not facts.gain:
        name = plant.input_names[i]
        raise InputError(
            f"the gain from {name} to {plant.output_names[o]} is undetermined, so no loop can be tuned. Run a step "
            f"test: with the controller in manual, step {name} alone up and down, by enough to stand out of the noise, "
            "and hold each step until the output settles or rises at a steady rate"
        )


def _about(plant: Plant, o: int, i: int, point: Array, longest_time: float = 1.0) -> tuple[Linear, float]:
    """The path at rest under those inputs, and the factor that makes it one from f(u)."""
    earlier = plant.curves[i].ahead
    if o not in plant.recursions:
        return Linear.of(plant.filters[o][i], *earlier, longest_time=longest_time), 1.0
    path = linearised(plant.in_motion, o, i, point)
    slope = float(slope_of_curve(plant, i, point[i : i + 1]).values[0])
    if abs(slope) < _FLAT or not path.b.any():
        raise InputError(
            f"{plant.input_names[i]} has no effect at its mean, {point[i]:.4g}, so no loop can be tuned there: "
            "run a step test about the operating point"
        )
    return Linear.of(path, *earlier, longest_time=longest_time), 1 / slope


def _within_intervals(nominal: Linear, facts: Characteristics, dt: float) -> list[Linear]:
    """At each end of the gain's, with the longest dead time."""
    later = (facts.dead_time_interval[1] - facts.dead_time) / dt
    ends = [end / facts.gain for end in facts.gain_interval if np.isfinite(end)] or [1.0]
    return [nominal.changed(end, later if np.isfinite(later) else 0.0) for end in ends]


def _peak(plants: list[Linear], pid: Pid) -> float:
    return max(plant.margins(pid).peak for plant in plants)


def _notes(plant: Plant, o: int, i: int, pid: Pid, worst: list[Linear]) -> list[str]:
    """`worst` begins with the nominal plant."""
    name, slower = plant.input_names[i], "pass a longer closed_loop_time"
    if _peak(worst[:1], pid) > _UNSAFE:
        return [f"the loop is {_state(_peak(worst[:1], pid))}: {slower}"]
    notes = []
    if _peak(worst, pid) > _UNSAFE:
        notes.append(
            f"within the intervals of gain and dead time, the loop may be {_state(_peak(worst, pid))}: {slower}"
        )
    if o in plant.recursions:
        peak, where = max(_elsewhere(plant, o, i, pid), default=(0.0, ""))
        if peak > _UNSAFE:
            notes.append(
                f"at {where}, within the training range, the loop is {_state(peak)}: {slower}, or schedule the gain"
            )
    curve = plant.curves[i].in_motion
    u = np.linspace(curve.low, curve.high, _SLOPES)
    slopes = slope_of_curve(plant, i, u).values
    turn = turn_of(u, curve(u))
    if turn is not None:
        notes.append(
            f"the curve of {name} turns back from {turn[0]:.4g} to {turn[1]:.4g}, where the loop is unsafe, for its "
            "sign changes: keep the input away from there, or pass monotone=True to identify if the plant's does not"
        )
    peak = _peak([worst[0].changed(slopes.max())], pid)
    if peak > _UNSAFE_AS_WIRED:
        notes.append(
            f"at {name} = {u[slopes.argmax()]:.4g} the plant has {slopes.max():.2g} times its mean gain, and the "
            f"loop is {_state(peak)}, unless the controller acts through the inverse curve: "
            f"use model.inverse, or {slower}"
        )
    return notes


def _elsewhere(plant: Plant, o: int, i: int, pid: Pid) -> list[tuple[float, str]]:
    """The peak sensitivity of an extended model, as each input in turn goes over its range."""
    means, (low, high) = plant.recursions[o].input_means, plant.recursions[o].trusted_range
    found = []
    for j, curve in enumerate(plant.curves):
        for value in np.linspace(curve.low, curve.high, _LEVELS):
            point = np.where(np.arange(len(means)) == j, value, means)
            is_seen = low <= plant.in_motion.program.run(point[:, None]).inner[o, 0] <= high
            with suppress(InputError):  # the input has no effect there
                linear, factor = _about(plant, o, i, point)
                if is_seen or dynamics_of(plant.filters[o][i]).integrates:
                    found.append((linear.changed(factor).margins(pid).peak, f"{plant.input_names[j]} = {value:.4g}"))
    return found


def _state(peak: float) -> str:
    return f"unsafe, with a peak sensitivity of {peak:.2g}" if np.isfinite(peak) else "unsafe, for it is unstable"
