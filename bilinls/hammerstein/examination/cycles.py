"""How an input stands to a cycle in an output. If it follows the cycle, its effect and the cycle's are hard to part."""

import numpy as np

from ..records import Records
from ..spectra import harmonics, strongest_line, without_fit
from .excitation import coloured_power

# A signal follows a cycle if so many harmonics hold this share of its variance.
_HARMONICS = 3
_FOLLOWS = 0.3
# It has no movement of its own if it differs from one period to the next by under this share of its variance.
_INDEPENDENT_SHARE = 0.003
# An input's period is looked for in so many samples. If they hold few cycles, its line must stand this far out.
_MOST_SAMPLES = 100_000
_PROMINENCE = 15
# Fewer cycles than this look like any wander.
LEAST_CYCLES = 2.5


def follows(records: Records, i: int, period: float) -> bool:
    """Whether much of input i's movement has this period, which is in samples."""
    signals = [records.u[span, i] for span in records.spans]
    left = sum(np.sum(without_fit(u, harmonics(np.arange(len(u)), 1 / period, _HARMONICS)) ** 2) for u in signals)
    return bool(left < (1 - _FOLLOWS) * sum(u.var() * len(u) for u in signals))


def repeats(records: Records, i: int, period: float) -> bool:
    """Whether all of its movement has, in most of the periods. A rest before a test does not count against that."""
    lag = round(period)
    changes = np.concatenate([records.u[span, i][lag:] - records.u[span, i][:-lag] for span in records.spans])
    if not follows(records, i, period) or not changes.size:
        return follows(records, i, period)
    powers = [coloured_power(part) / len(part) for part in np.array_split(changes, max(len(changes) // lag, 1))]
    return bool(np.median(powers) <= 2 * _INDEPENDENT_SHARE * records.u[:, i].var())


def input_period(records: Records, i: int) -> float | None:
    """That of a cycle which holds much of input i's variance, as a square wave's or a daily schedule's does."""
    longest = max(records.spans, key=lambda span: span.stop - span.start)
    u = records.u[longest, i][:_MOST_SAMPLES]
    line = strongest_line(u, LEAST_CYCLES)
    is_distinct = line.prominence > _PROMINENCE or line.frequency * len(u) > 2 * LEAST_CYCLES
    is_periodic = line.share > _FOLLOWS and is_distinct and follows(records, i, 1 / line.frequency)
    return 1 / line.frequency if is_periodic else None
