"""The settings of a PID controller, as `tune` returns them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._core.report import format_table
from ...logs.time_unit import with_unit
from .controller_code import Wiring, controller_file
from .sampled_loop import DERIVATIVE_FILTER, Pid

# The report says what the inverse curve would gain, if the plant's gain varies by this factor.
_WORTH_LINEARISING = 1.3


@dataclass(frozen=True)
class Tuning:
    """Settings for u = gain·(e + ∫e dt / integral_time + derivative_time·de/dt), where e is the set point less y.

    `print` it for a report. Times are in the unit of the model's `dt`.

    Attributes
    ----------
    gain, integral_time, derivative_time : float
        The gain has the plant's sign. A PI controller has a derivative time of 0.
    closed_loop_time : float
        The one that was given, or the default. It holds where the plant's gain is greatest.
    action : {"reverse", "direct"}
        "reverse" if the controller's output must fall as y rises.
    gain_margin, phase_margin, peak_sensitivity : float
        A factor, degrees, and the most by which the loop amplifies a disturbance. That is infinite if it is unstable.
        Each is the worst in the training range.
    notes : tuple of str
        Where the loop is unsafe, if anywhere.
    linearised : bool
        If true, the controller's output is f(u), which must pass through the inverse curve on its way to the plant.
    slowest_closed_loop_time : float
        That where the plant's gain is least.
    input_noise : float
        The RMS by which the noise that was measured in y will move u.
    time_unit : str
    """

    gain: float
    integral_time: float
    derivative_time: float
    closed_loop_time: float
    action: str
    gain_margin: float
    phase_margin: float
    peak_sensitivity: float
    notes: tuple[str, ...]
    linearised: bool
    slowest_closed_loop_time: float
    input_noise: float
    time_unit: str
    _wiring: Wiring = field(repr=False, compare=False)

    def to_c(self, name: str = "loop", *, limits: ArrayLike | None = None, dtype: DTypeLike | None = None) -> str:
        """The controller as one C99 file, with a filtered derivative, limits, anti-windup and any inverse curve.

        It defines the type ``name_state``, ``void name_init(name_state *s, real setpoint, real y, real u)`` for a
        bumpless start from the input `u`, and ``real name_step(name_state *s, real setpoint, real y)``, which returns
        the next input. `limits` are those of the input, by default its training range. `dtype` is as for a model.
        """
        dt = self._wiring.sample_time.dt
        pid = Pid(self.gain, self.integral_time / dt, self.derivative_time / dt)
        return controller_file(pid, self._wiring, name, limits, dtype)

    def __str__(self) -> str:
        return describe(self)


def describe(tuning: Tuning, gain_unit: str = "") -> str:
    """A table."""

    def time(value: float) -> str:
        return with_unit(value, tuning.time_unit)

    gain, has_derivative, wiring = tuning.gain, tuning.derivative_time > 0, tuning._wiring
    ideal = [f"gain {gain:.4g} {gain_unit}".strip(), f"integral time {time(tuning.integral_time)}"]
    parallel = [f"Kp {gain:.4g}", f"Ki {gain / tuning.integral_time:.4g}"]
    if has_derivative:
        lag = tuning.derivative_time / DERIVATIVE_FILTER
        ideal.append(f"derivative time {time(tuning.derivative_time)}, filtered by {time(lag)}")
        parallel.append(f"Kd {gain * tuning.derivative_time:.4g}")
    driven = f"f({wiring.input}), ahead of the inverse curve," if tuning.linearised else wiring.input
    way = "falls" if tuning.action == "reverse" else "rises"
    peak = f"{tuning.peak_sensitivity:.3g}" if np.isfinite(tuning.peak_sensitivity) else "inf: the loop is UNSTABLE"
    share = tuning.input_noise / (wiring.high - wiring.low)
    rows = [
        (f"{'PID' if has_derivative else 'PI'}, ideal form", ", ".join(ideal)),
        ("parallel form", ", ".join(parallel)),
        ("action", f"{tuning.action}: {driven} {way} as {wiring.output} rises"),
        ("closed-loop time", time(tuning.closed_loop_time)),
        ("worst margins", f"gain {tuning.gain_margin:.3g}, phase {tuning.phase_margin:.3g}°, peak sensitivity {peak}"),
        ("noise", f"moves {wiring.input} by {tuning.input_noise:.2g} RMS, or {100 * share:.2g}% of its range"),
    ]
    if tuning.slowest_closed_loop_time > _WORTH_LINEARISING * tuning.closed_loop_time:
        rows[3] = (
            rows[3][0],
            f"{rows[3][1]} where the plant's gain is greatest, {time(tuning.slowest_closed_loop_time)} where least",
        )
        if wiring.has_inverse:
            rows.append(("inverse curve", f"with linearised=True, {time(tuning.closed_loop_time)} at every level"))
    return format_table(rows + [("note", note) for note in tuning.notes])
