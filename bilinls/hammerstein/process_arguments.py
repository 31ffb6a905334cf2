"""Checks of `process` and `bounds`."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core import checks
from .._core.errors import InputError
from .blocks.process_form import ANY, MAX_DEAD_TIME, MAX_LAGS, Bounds, Interval, ProcessForm, parsed
from .records import for_each, is_one_value
from .selection.request import Arguments, Request

_KEYS = ("gain", "dead_time", "time_constants", "zero", "damping")


def with_processes(request: Request, given: Arguments, dt: float, samples: int) -> Request:
    """The longest record has so many `samples`."""
    inputs = len(request.bases)
    bounds = tuple(_checked_bounds(own, dt, samples) for own in for_each("bounds", given.bounds, inputs))
    if given.process is None:
        if any(own != Bounds(dt=dt) for own in bounds):
            raise InputError(
                "bounds are those of a process model: name one as process (--process), such as P1D or auto"
            )
        return request._replace(bounds=bounds)
    _require_no_other_dynamics(given)
    forms: list[ProcessForm | None] = []
    integrating = dict(request.integrating)
    for i, name in enumerate(for_each("process", given.process, inputs)):
        form, integrates = (None, False) if checks.is_auto(name) else parsed(name)
        _require_agreement(form, name, bounds[i])
        forms.append(form)
        for o in range(request.outputs if form else 0):
            stated = integrating.setdefault((o, i), integrates)
            if stated != integrates and (integrates or is_one_value(given.integrating)):
                raise InputError(f"integrating={stated} contradicts process={name!r}, in which I is the integrator")
    for key, has_it in ("zero", lambda form: form.has_zero), ("damping", lambda form: form.is_underdamped):
        bounded = [form for form, own in zip(forms, bounds, strict=True) if getattr(own, key) != ANY]
        if bounded and not any(form is None or has_it(form) for form in bounded):
            raise InputError(f"the bounds of {key} have no meaning for process={given.process!r}, which has none")
    return request._replace(
        processes=tuple(forms), bounds=bounds, integrating=integrating, open_blocks=(), input_filters=[0] * inputs
    )


def _require_no_other_dynamics(given: Arguments) -> None:
    for name, orders in ("nb", given.nb), ("nf", given.nf), ("nk", given.nk):
        if any(order is not None for order in np.ravel(np.array(orders, object))):
            raise InputError(f"a process model has no {name}: pass process or the orders, not both")
    for name, value in {"input_filter": given.input_filter, **given.blocks}.items():
        if np.any(np.array(value, object).astype(bool)):
            raise InputError(f"{name} needs a difference equation, so it does not go with process")


def _require_agreement(form: ProcessForm | None, name: object, bounds: Bounds) -> None:
    if form is not None and form.conflict(bounds):
        raise InputError(f"the bounds ask for {form.conflict(bounds)}, which contradicts process={name!r}")


def _checked_bounds(value: object, dt: float, samples: int) -> Bounds:
    if value is None:
        return Bounds(dt=dt)
    if not isinstance(value, Mapping):
        raise InputError(f'bounds must be a dict such as {{"gain": (0, None)}}, not {value!r}')
    given = {"time_constants" if key == "time_constant" else key: own for key, own in value.items()}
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
    is_list = isinstance(value, Sequence) and any(isinstance(own, Sequence) and not is_one_value(own) for own in value)
    intervals = [
        _interval("time_constants", own) for own in (value if is_list and isinstance(value, Sequence) else [value])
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
