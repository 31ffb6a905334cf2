"""The part of a log that --from and --until choose."""

from argparse import Namespace

import numpy as np

from .._core.errors import InputError
from ..io.tables.time.clock import Clock
from ..logs.series import Series


def within_window(
    series: list[Series], inputs: int, clock: Clock | None, scale: Clock | None, args: Namespace
) -> list[Series]:
    """The first so many are inputs. Their times are those of `clock`, in the unit of `scale`. Both ends are kept."""
    if args.start is None and args.end is None:
        return series
    start, end = _time("--from", args.start, clock, scale, -np.inf), _time("--until", args.end, clock, scale, np.inf)
    times = series[-1].times
    rounding = 1e-9 * np.nanmax(np.abs(times - np.nanmin(times)))
    parts = [
        signal.take(np.flatnonzero((signal.times >= start - rounding) & (signal.times <= end + rounding)))
        for signal in series
    ]
    if len(parts[-1].times) < 2:
        span = f"{np.nanmin(times):.12g} to {np.nanmax(times):.12g}"
        since = f", with 0 at {clock.start}" if clock and clock.start else ""
        raise InputError(
            f"{series[-1].source}: --from and --until leave under two rows; its times run from {span}{since}"
        )
    first = parts[-1].times.min()
    return [
        _with_earlier_value(signal, part, first) for signal, part in zip(series[:inputs], parts, strict=False)
    ] + parts[inputs:]


def _time(flag: str, text: str | None, clock: Clock | None, scale: Clock | None, default: float) -> float:
    if text is None:
        return default
    try:
        return float(text)
    except ValueError:
        if clock is None:
            raise InputError(f"{flag} must be a number of rows, for the log has no clock; not {text!r}") from None
    try:
        return clock.time_of(text) * clock.in_units_of(scale)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _with_earlier_value(whole: Series, part: Series, first: float) -> Series:
    """An input that is stored on change still has, at the `first` time, the last value that was logged before it."""
    is_logged = ~np.isnan(whole.values) & (whole.times < first)
    if not is_logged.any() or not np.isnan(part.values[part.times <= first]).all():
        return part
    row = np.flatnonzero(is_logged)[whole.times[is_logged].argmax()]
    rest = part.take(np.flatnonzero(part.times > first))
    place = len(rest.times) * bool(np.median(np.diff(whole.times)) < 0)  # the newest row may be first
    times, values = np.insert(rest.times, place, first), np.insert(rest.values, place, whole.values[row])
    return part._replace(times=times, values=values, rows=np.insert(rest.rows, place, whole.rows[row]))
