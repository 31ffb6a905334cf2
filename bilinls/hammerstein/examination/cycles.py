"""How an input stands to a cycle in an output. If it follows the cycle, its effect and the cycle's are hard to part."""

from enum import IntEnum

import numpy as np

from ..._core import Array
from ..records import Records
from ..spectra import harmonics, strongest_line, without_fit
from .excitation import coloured_power

# A signal follows a cycle if so many harmonics hold this share of its variance.
_HARMONICS = 3
_FOLLOWS = 0.3
# It has no movement of its own if it differs from one period to the next by under this share of its variance.
_OWN_MOVEMENT = 0.003
# Its moves keep time with the cycle if, weighted by their size, their phases agree this well.
_IN_TIME = 0.5
# An input's period is looked for in so many samples. If they hold few cycles, its line must stand this far out.
_MOST_SAMPLES = 100_000
_PROMINENCE = 15
# Fewer cycles than this look like any wander.
LEAST_CYCLES = 2.5


class Following(IntEnum):
    NOT = 0
    IN_TIME = 1  # it moves at the same phases, as steps of one length do, but to any level
    PARTLY = 2
    WHOLLY = 3


def following(records: Records, i: int, period: float) -> Following:
    """The period is in samples."""
    signals = [records.u[span, i] for span in records.spans]
    variance = sum(u.var() * len(u) for u in signals)
    left = sum(np.sum(without_fit(u, harmonics(np.arange(len(u)), 1 / period, _HARMONICS)) ** 2) for u in signals)
    if left >= (1 - _FOLLOWS) * variance:
        return Following.IN_TIME if any(_keeps_time(u, period) for u in signals) else Following.NOT
    lag = round(period)
    changes = np.concatenate([u[lag:] - u[:-lag] for u in signals])
    has_own_movement = changes.size and coloured_power(changes) / len(changes) > 2 * _OWN_MOVEMENT * variance / len(
        records.u
    )
    return Following.PARTLY if has_own_movement else Following.WHOLLY


def own_period(records: Records, i: int) -> float | None:
    """That of a cycle which holds much of input i's variance, as a square wave's or a daily schedule's does."""
    longest = max(records.spans, key=lambda span: span.stop - span.start)
    u = records.u[longest, i][:_MOST_SAMPLES]
    line = strongest_line(u, LEAST_CYCLES)
    is_periodic = line.share > _FOLLOWS and (
        line.prominence > _PROMINENCE or line.frequency * len(u) > 2 * LEAST_CYCLES
    )
    return 1 / line.frequency if is_periodic and following(records, i, 1 / line.frequency) >= Following.PARTLY else None


def _keeps_time(u: Array, period: float) -> bool:
    moves = np.diff(u) ** 2
    return bool(abs(moves @ np.exp(2j * np.pi * np.arange(len(moves)) / period)) > _IN_TIME * moves.sum())
