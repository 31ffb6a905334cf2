"""A PID controller as one C99 file. It is the controller whose margins `sampled_loop` finds."""

from typing import NamedTuple

import numpy as np

from ..._core import Array, checks
from ..._core.errors import InputError
from ...logs.time_unit import SampleTime
from ..composition.c_code import Code, checked_name, checked_type, source_file
from .sampled_loop import DERIVATIVE_FILTER, Pid

_REST = """
    s->y = y;
    s->u = u;
    s->derivative = s->lost = 0;
    s->error = setpoint - y;
    s->integral = {demand} - gain * s->error;"""

_STEP = """
    real error = setpoint - y;
    if (!(error - error == 0))
        return s->u; /* a measurement that is no finite number moves nothing */
    s->derivative = derivative_pole * s->derivative - derivative_gain * (y - s->y);
    real others = gain * error + s->derivative;
    real change = integral_gain * (error + s->error);
    /* Anti-windup: the integral grows no further than to where the output meets a limit. */
    real room_below = lowest - others - s->integral, room_above = highest - others - s->integral;
    accumulate(&s->integral, &s->lost, clip(change, room_below < 0 ? room_below : 0, room_above > 0 ? room_above : 0));
    s->y = y;
    s->error = error;
    s->u = clip({input}, low, high);
    return s->u;"""

_LOOK_UP = """
    int k = 1;
    while (k < $last && from[k] < in)
        k++;
    return to[k - 1] + (in - from[k - 1]) * (to[k] - to[k - 1]) / (from[k] - from[k - 1]);"""


class Wiring(NamedTuple):
    """What a controller must know of its plant.

    Attributes
    ----------
    low, high
        The input's training range.
    is_linearised : bool
    breakpoints
        Of the inverse curve, as `characteriser` gives them; or why there is none.
    needs_double
        The names of the signals that single precision cannot hold.
    """

    input: str
    output: str
    sample_time: SampleTime
    low: float
    high: float
    is_linearised: bool
    breakpoints: Array | str
    needs_double: list[str]

    @property
    def has_inverse(self) -> bool:
        """Whether there is a curve to undo."""
        if isinstance(self.breakpoints, str):
            return False
        w, u = np.diff(self.breakpoints.T)
        return not np.allclose(w, u, rtol=1e-3, atol=0)


def controller_file(pid: Pid, wiring: Wiring, name: str, limits: object, dtype: object) -> str:
    """The times of `pid` are in samples."""
    checked_name(name)
    low, high = (wiring.low, wiring.high) if limits is None else _checked_limits(limits)
    lowest, highest, demand, to_input, parts = low, high, "u", "others + s->integral", {}
    if wiring.is_linearised:
        if isinstance(wiring.breakpoints, str):
            raise InputError(wiring.breakpoints)
        w, u = wiring.breakpoints.T
        parts = {"curve": _table("The input's curve", u, w), "inverse": _table("Its inverse", w, u)}
        lowest, highest = (_extrapolated(limit, u, w) for limit in (low, high))
        demand, to_input = "curve.step(u)", f"inverse.step({to_input})"
    lag = pid.derivative_time / DERIVATIVE_FILTER
    numbers = {
        "gain": pid.gain,
        "integral_gain": pid.gain / pid.integral_time / 2,
        "derivative_gain": pid.gain * pid.derivative_time / (1 + lag),
        "derivative_pole": lag / (1 + lag),
        **{"low": low, "high": high, "lowest": lowest, "highest": highest},
    }
    state = ("real y, u, error, derivative, integral, lost",)
    step, rest = _STEP.replace("{input}", to_input), _REST.replace("{demand}", demand)
    root = Code("The controller", step, rest, {label: float(number) for label, number in numbers.items()}, state, parts)
    arguments = f"{name}_state *s, real setpoint, real y"
    signatures = {"rest": f"void {name}_init({arguments}, real u)", "step": f"real {name}_step({arguments})"}
    heading = _heading(pid, wiring, name, low, high)
    return source_file(root, name, checked_type(dtype, wiring.needs_double), signatures, heading)


def _checked_limits(limits: object) -> tuple[float, float]:
    values = checks.floats("limits", limits, 1).tolist()
    if len(values) != 2 or not values[0] < values[1]:
        raise InputError(f"limits must be the input's lowest value and its highest, not {values}")
    return values[0], values[1]


def _table(title: str, x: Array, y: Array) -> Code:
    return Code(
        f"{title}: straight between these breakpoints, and beyond them",
        _LOOK_UP,
        numbers={"from": x, "to": y, "last": len(x) - 1},
    )


def _extrapolated(value: float, x: Array, y: Array) -> float:
    """As a table in C gives it."""
    k = np.clip(np.searchsorted(x, value), 1, len(x) - 1)
    return float(y[k - 1] + (value - x[k - 1]) * (y[k] - y[k - 1]) / (x[k] - x[k - 1]))


def _heading(pid: Pid, wiring: Wiring, name: str, low: float, high: float) -> list[str]:
    time = wiring.sample_time.text
    return [
        f"A controller from bilinls. y is {wiring.output}. u is {wiring.input}, from {low:g} to {high:g}.",
        f"Ideal form: gain {pid.gain:.4g}, integral time {time(pid.integral_time)}, "
        f"derivative time {time(pid.derivative_time)}.",
        *["Its output passes through the inverse of the input's curve."] * wiring.is_linearised,
        "",
        f"Call {name}_init when the loop goes to automatic, with the present u: it then starts without a bump.",
        f"Call {name}_step once in each sample time of {time(1)}, and apply the u that it returns.",
        "The derivative acts on y alone, so a step of the set point gives no kick.",
        "Do not compile with -ffast-math, which would undo the sum that keeps a slow integral accurate.",
    ]
