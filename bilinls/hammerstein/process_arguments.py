"""Checks of `process` and `bounds`."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core import checks
from .._core.errors import InputError
from .blocks.process.form import ANY, MAX_DEAD_TIME, MAX_LAGS, Bounds, Interval, parsed
from .records import is_one_value
from .selection.process_request import ProcessRequest
from .selection.request import PathRequest

_KEYS = ("gain", "dead_time", "time_constants", "zero", "damping")


def checked_process(name: object, bounds: Bounds, integrates: bool | None) -> ProcessRequest:
    """For one path. `integrates` is what the caller said of it apart from its name."""
    if checks.is_auto(name):
        return ProcessRequest(None, bounds, integrates=integrates)
    form = parsed(name)
    if form.conflict(bounds):
        raise InputError(f"the bounds ask for {form.conflict(bounds)}, which contradicts process={name!r}")
    if integrates is False and form.integrates:
        raise InputError(f"integrating=False contradicts process={name!r}, in which I is the integrator")
    form = form._replace(integrates=bool(integrates) or form.integrates)
    return ProcessRequest(form, bounds, integrates=form.integrates)


def require_agreement(process: object, integrating: object) -> None:
    """Only a list of `integrating`, which tells paths apart, may add an integrator to a name."""
    if integrating is True and isinstance(process, str) and not (checks.is_auto(process) or parsed(process).integrates):
        raise InputError(f"integrating=True contradicts process={process!r}, in which I is the integrator")


def require_used(paths: Sequence[PathRequest], bounds: Sequence[object]) -> None:
    """Raise for a bound that no path has a value for."""
    processes = [path for path in paths if isinstance(path, ProcessRequest)]
    if any(bounds) and not processes:
        raise InputError("bounds are those of a process model: name one as process (--process), such as P1D or auto")
    for key, flag in ("zero", "has_zero"), ("damping", "is_underdamped"):
        forms = [process.form for process in processes if getattr(process.bounds, key) != ANY]
        if forms and not any(form is None or getattr(form, flag) for form in forms):
            raise InputError(f"the bounds of {key} have no meaning for process={str(forms[0])!r}, which has none")


def checked_bounds(value: object, dt: float, samples: int) -> Bounds:
    """The longest record has so many `samples`."""
    if value is None:
        return Bounds(dt=dt)
    if not isinstance(value, Mapping):
        raise InputError(f'bounds must be a dict such as {{"gain": (0, None)}}, not {value!r}')
    given = {"time_constants" if key == "time_constant" else key: setting for key, setting in value.items()}
    for key in given:
        checks.choice("each key of bounds", key, _KEYS)
    gain, dead_time, zero, damping = (_interval(key, given.get(key)) for key in _KEYS if key != "time_constants")
    longest = min(samples - 2, MAX_DEAD_TIME) * dt
    if dead_time[1] < 0 or dead_time[0] > max(longest, 0):
        raise InputError(
            f"the bounds of dead_time, {dead_time}, leave no time that the record can show: 0 to {longest:g}"
        )
    if gain == (0, 0):
        raise InputError("the bounds of gain leave only 0: leave that input out")
    if damping[1] <= 0 or damping[0] > 1:
        raise InputError(f"the bounds of damping, {damping}, leave no value above 0 and up to 1")
    times = _time_constants(given.get("time_constants"))
    return Bounds(gain, dead_time, zero, damping, times).with_longer_samples(dt)


def _time_constants(value: object) -> tuple[Interval, ...]:
    """Each is narrowed by its neighbours', so that the lags keep to them in whatever order a fit finds them."""
    is_list = isinstance(value, Sequence) and any(
        isinstance(entry, Sequence) and not is_one_value(entry) for entry in value
    )
    intervals = [
        _interval("time_constants", entry) for entry in (value if is_list and isinstance(value, Sequence) else [value])
    ]
    lower, upper = np.transpose(intervals)
    lower, upper = np.maximum.accumulate(lower[::-1])[::-1], np.minimum.accumulate(upper)
    if len(intervals) > MAX_LAGS or (lower > upper).any() or (upper <= 0).any():
        raise InputError(
            f"the bounds of time_constants, {value}, contradict each other: they are for up to {MAX_LAGS} lags, "
            "slowest first, and each above 0"
        )
    return tuple(zip(lower.tolist(), upper.tolist(), strict=True))


def _interval(name: str, value: object) -> Interval:
    if value is None:
        return ANY
    try:
        low, high = (default if end is None else float(end) for end, default in zip(value, ANY, strict=True))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        low = high = np.nan
    if np.isnan([low, high]).any() or isinstance(value, str):
        raise InputError(f"the bounds of {name} must be a pair (lower, upper) of numbers or None, not {value!r}")
    if low > high or low == np.inf or high == -np.inf:
        raise InputError(
            f"the bounds of {name} contradict each other: the lower, {low:g}, is not below the upper, {high:g}"
        )
    return low, high
