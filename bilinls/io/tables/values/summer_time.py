"""Stamps in local time, across a change to or from summer time.

Such stamps skip an hour in spring and repeat one in autumn. That is taken for a change of the clocks only if it comes
at the very hour at which some country changed them, and if undoing it gives the usual step. The rules of that zone are
then applied to all the stamps.
"""

from collections import Counter
from datetime import datetime, timedelta, tzinfo

import numpy as np

_HOUR = 3600
_EPOCH = datetime(1970, 1, 1)
# One for each rule that is, or lately was, in wide use.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Mexico_City"),
    *(
        "America/Sao_Paulo",
        "America/Santiago",
        "Australia/Sydney",
        "Pacific/Auckland",
        "Asia/Jerusalem",
        "Africa/Cairo",
    ),
)
# A step is the usual one within so many of them, and within so many seconds.
_STEPS, _SECONDS = 10, 600
# A log with more such steps is so uneven that one of them proves nothing.
_MOST_SUSPECTS = 2000
# pandas has no dates outside these seconds from 1970.
_EARLIEST, _LATEST = -2e9, 9e9


def lost_hours(wall: np.ndarray) -> tuple[np.ndarray, int] | None:
    """What to add to local seconds from 1970 so that they run evenly, and the place of the first change; or None."""
    steps = np.diff(wall)
    if np.sum(steps < 0) > np.sum(steps > 0):
        found = lost_hours(wall[::-1])
        return found and (found[0][::-1], len(wall) - found[1])
    if not (steps > 0).any() or not _EARLIEST < wall.min() <= wall.max() < _LATEST:
        return None
    usual = float(np.median(steps[steps > 0]))
    tolerance = min(_STEPS * usual, _SECONDS)
    off = np.abs(steps - usual)
    suspects = np.flatnonzero((np.abs(off - _HOUR) <= tolerance) & (off > _HOUR / 2))
    if not 0 < len(suspects) <= _MOST_SUSPECTS or np.median(off) > tolerance:
        return None

    from dateutil.tz import gettz

    changes = [
        (name, int(place))
        for name in _ZONES
        if (zone := gettz(name)) is not None
        for place in suspects
        if _set_forward(zone, wall[place], wall[place + 1]) == np.copysign(_HOUR, steps[place] - usual)
    ]
    if not changes:
        return None
    ((name, _),) = Counter(name for name, _ in changes).most_common(1)
    places = [place for change, place in changes if change == name]
    shifts = _shifts_in(name, wall, places)
    return None if shifts is None else (shifts, places[0] + 1)


def _set_forward(zone: tzinfo, earlier: float, later: float) -> float:
    """By how many seconds the clocks were, between two local times. One that came twice is taken at its widest."""
    before, after = ((_EPOCH + timedelta(seconds=t)).replace(fold=fold) for fold, t in enumerate((earlier, later)))
    return ((zone.utcoffset(after) or timedelta()) - (zone.utcoffset(before) or timedelta())).total_seconds()


def _shifts_in(zone: str, wall: np.ndarray, changes: list[int]) -> np.ndarray | None:
    """None if a stamp lies in an hour that this zone skipped, for then the log does not keep its time."""
    import pandas as pd

    is_second_pass = np.zeros(len(wall), bool)
    for place in changes:
        within_the_hour = np.abs(wall[place + 1 :] - wall[place + 1]) < _HOUR
        is_second_pass[place + 1 :] |= np.logical_and.accumulate(within_the_hour)
    local = pd.DatetimeIndex(np.floor(wall).astype("datetime64[s]"))
    placed = local.tz_localize(f"dateutil/{zone}", ambiguous=~is_second_pass, nonexistent="NaT")
    if placed.hasnans:
        return None
    shifts = (placed.tz_convert(None) - local).total_seconds().to_numpy()
    return np.asarray(shifts - shifts[0])
