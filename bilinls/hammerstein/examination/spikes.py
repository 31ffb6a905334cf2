"""Filler values and glitches.

A *suspect* leaves the running median by far more than the signal moves, and is entered and left by jumps. A value that
repeats counts as one sample, so that a long outage is found too. But a pulse test and a shower of rain look the same.
So a suspect in an input is a spike only if the outputs ignore it, and one in an output only if no input accounts for
it.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc

from ..._core import Array
from ..._core.linalg import norm
from ..records import Records
from ..signals import cross_correlation, fill_gaps, resolution
from .coarse import CoarseModel
from .findings import rows_of, stretches

# That of the running median, which passes over four bad samples in a row.
_WINDOW = 9
# A suspect departs by this many of the signal's usual changes, which is nine standard deviations of white noise; by
# more than two steps of its resolution; and by this share of its range, for a smaller glitch does no harm.
_USUAL_QUANTILE = 0.8
_CHANGES = 5
_STEPS = 2.5
_RANGE_SHARE = 0.2
# Its jumps are this many times the changes beside them. A response that fades is left by no jump.
_ABRUPT = 4
# A value is far out if it departs by this many ranges. Only such a one counts at a record's end, where one jump is
# unseen.
_FAR_OUT = 2
# At most this share of an input's samples may lie beyond a gap, on each side.
_TAIL = 0.2
# An input's suspects are tested together with those that are within this factor of the largest.
_ALIKE = 3
# Where no output shows the input's effect, no more runs than this are taken for filler values.
_FEW = 5
# The outputs ignore them if they show under this share of the expected response, which is of so many standard errors.
_IGNORED = 0.2
_PLAIN = 6
# A response of so many standard errors is real, however small, unless it is under this share.
_REAL = 4
_TRACE = 0.05
# An output's suspects follow the inputs' jumps if they do so at one lag, up to this, with under this chance of luck.
# Where most jumps have no follower, it takes the square of that.
_LONGEST_LAG = 300
_LUCK = 0.02


def suspects(signal: Array, records: Records) -> Array:
    """The rows of one of the records' signals that look like spikes. NaN is a missing sample."""
    is_measured = ~np.isnan(signal)
    values = signal if is_measured.all() else signal[is_measured]
    is_new = np.append(True, values[1:] != values[:-1])
    if is_new.all() and not _may_jump(values):  # as in most long records, which this spares the rest
        return np.empty(0, int)
    rows = np.flatnonzero(is_measured)
    record = np.searchsorted(records.edges, rows, "right")
    is_suspect = _departs(values, record)
    if not is_new.all():
        is_suspect |= _departs(values[is_new], record[is_new])[np.cumsum(is_new) - 1]
    return rows[is_suspect]


def _may_jump(x: Array) -> bool:
    """False if the usual change is so large that none counts as a jump. Counting is quicker than a quantile."""
    changes = np.diff(x)
    np.abs(changes, out=changes)
    large = int(np.count_nonzero(changes >= changes.max(initial=0) / _CHANGES))
    return large <= (1 - _USUAL_QUANTILE) * len(changes) + 1


def input_suspects(u: Array, records: Records) -> Array:
    """Also the rows beyond a gap in its values that is wider than the rest of them. Among steps, jumps tell little."""
    values = np.sort(u)
    tail = round(_TAIL * (len(u) - 1))
    above, below = values[-1 - tail :], values[tail::-1]
    low, high = below[0], above[0]
    top = above[np.argmax(np.diff(above, append=np.inf) > above - low)]
    bottom = below[np.argmax(-np.diff(below, append=-np.inf) > high - below)]
    return np.union1d(suspects(u, records), np.flatnonzero((u > top) | (u < bottom)))


def _departs(x: Array, record: Array) -> Array:
    result = np.zeros(len(x), bool)
    if len(x) < 3:
        return result
    changes = np.abs(np.diff(x))
    least = max(_CHANGES * np.quantile(changes, _USUAL_QUANTILE), _STEPS * resolution(x))
    jumps = np.flatnonzero(changes > least)
    if not jumps.size:
        return result
    width = min(_WINDOW, len(x))
    near = np.unique(np.clip(jumps[:, None] + np.arange(-1, width // 2) + 1, 0, len(x) - 1))
    windows = sliding_window_view(x, width)[np.clip(near - width // 2, 0, len(x) - width)]
    departures = np.zeros(len(x))
    departures[near] = np.abs(x[near] - np.sort(windows)[:, width // 2])
    size = np.ptp(x[departures <= least]) if (departures <= least).any() else np.inf
    least = max(least, _RANGE_SHARE * size)
    is_out = departures > least

    runs = stretches(np.flatnonzero(is_out))
    entering = np.pad(np.where(np.diff(record) == 0, changes, np.nan), 1, constant_values=np.nan)  # by the later sample
    into, out_of = entering[runs.T]
    least_jump = np.where(np.isnan(into + out_of), max(least, _FAR_OUT * size), least)
    is_abrupt = np.fmin(into, out_of) > np.maximum(least_jump, _ABRUPT * _changes_beside(entering, is_out, runs))
    result[rows_of(runs[is_abrupt])] = True
    return result


def _changes_beside(entering: Array, is_out: Array, runs: Array) -> Array:
    """For each run, the largest change next to it that is no suspect's; or in a burst, the usual one nearby."""
    steps = 1 + np.arange(_WINDOW)
    places = np.clip(np.hstack([runs[:, :1] - steps, runs[:, 1:] + steps]), 0, len(is_out))
    nearby = np.nan_to_num(entering)[places]
    is_own = ~(np.append(is_out, False) | np.append(False, is_out))[places] & (np.tile(steps, 2) <= 2)
    return np.maximum((nearby * is_own).max(axis=1), np.quantile(nearby, 2 / 3, axis=1))


def bridged(records: Records, i: int, rows: Array) -> Records:
    """With straight lines in place of those rows of input i."""
    u = records.u.copy()
    u[rows, i] = np.nan
    for span in records.spans:
        if not np.isnan(u[span, i]).all():
            u[span, i] = fill_gaps(u[span, i])
    u[:, i] = fill_gaps(u[:, i])
    return replace(records, u=u)


def input_spikes(records: Records, candidates: list[Array]) -> list[Array]:
    """For each input, those of its suspects that the outputs ignore. The outputs must lack their own suspects.

    The largest go first, so that a filler value is found among real pulses.
    """
    found = [np.empty(0, int) for _ in candidates]
    is_open = [bool(rows.size) for rows in candidates]
    while any(is_open):
        inputs = [i for i, own in enumerate(is_open) if own]
        tested = {i: _largest(records, i, np.setdiff1d(candidates[i], found[i])) for i in inputs}
        without = records
        for i, rows in tested.items():
            without = bridged(without, i, rows)
        models = [CoarseModel(without, o) for o in range(records.y.shape[1])]
        for i, rows in tested.items():
            ignored = _are_ignored(models, i, rows, records, without.u[:, i])
            if ignored:
                found[i] = np.union1d(found[i], rows)
                records = bridged(records, i, rows)
            is_open[i] = ignored and len(found[i]) < len(candidates[i])
    return found


def _largest(records: Records, i: int, rows: Array) -> Array:
    departures = np.abs(records.u[rows, i] - bridged(records, i, rows).u[rows, i])
    return rows[departures >= departures.max() / _ALIKE]


def _are_ignored(models: list[CoarseModel], i: int, rows: Array, logged: Records, without: Array) -> bool:
    """By every output that the rest of the input moves. If that shows none, a few far out must show none either."""
    excess = logged.u[:, i] - without
    is_far_out = np.abs(excess[rows]).min() > _FAR_OUT * np.ptp(without)
    verdicts = []
    for o, model in enumerate(models):
        if not (model.is_fitted and model.depends_on(i)):
            continue
        expected = np.zeros(len(excess) + model.reach)
        effect = model.pulse_effect(i)
        for first, stop in stretches(rows):
            expected[first : stop + model.reach - 1] += np.convolve(excess[first:stop], effect)
        affected = np.flatnonzero(expected[: len(excess)] * model.measured)
        size = norm(expected[affected])
        seen = model.residual(affected) @ expected[affected] / (size or 1.0)
        is_unreal = is_far_out or seen < max(_REAL * model.deviation, _TRACE * size)
        is_ignored = size > _PLAIN * model.deviation and seen < _IGNORED * size and is_unreal
        # A slow output's own past predicts its response, which then looks like none. But the logged input does better.
        verdicts.append(is_ignored and (is_far_out or CoarseModel(logged, o).deviation > model.deviation))
    if verdicts:
        return all(verdicts)
    is_within = rows.min() > 0 and rows.max() + models[0].reach < len(excess)  # or it may be a step
    if not (is_far_out and is_within and np.ptp(without)) or len(stretches(rows)) > _FEW:
        return False
    as_logged = [CoarseModel(logged, o) for o in range(len(models))]
    return all(model.is_fitted and not model.depends_on(i) for model in as_logged)


def output_spikes(records: Records, o: int, rows: Array) -> Array:
    """Those of its suspects, at `rows`, that do not follow the jumps of an input as a fast plant's response would."""
    runs = stretches(rows)
    for u in records.u.T:
        if not runs.size:
            break
        changes = np.abs(np.diff(u, prepend=u[0]))
        is_jump = changes > max(_CHANGES * np.quantile(changes, _USUAL_QUANTILE), changes.max() / 100)
        begins = np.bincount(runs[:, 0], minlength=len(u))
        followers = cross_correlation(begins, is_jump, min(_LONGEST_LAG, len(u))).round().astype(int)
        lag = int(np.argmax(followers))
        luck = (1 + lag) * bdtrc(followers[lag] - 1, len(runs), is_jump.mean())
        is_the_rule = 4 * followers[lag] >= is_jump.sum()
        if 2 * followers[lag] >= len(runs) and luck < (_LUCK if is_the_rule else _LUCK**2):
            runs = runs[~is_jump[np.maximum(runs[:, 0] - lag, 0)]]
    return rows_of(runs)
