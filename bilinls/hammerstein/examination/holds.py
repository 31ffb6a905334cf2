"""Signals that stay at one value while the truth moves on: a frozen tag, and a sensor at the end of its range.

A plant at rest, a coarse sensor and an input that is stepped all hold their values too. So a hold must be unlike the
rest of its signal, and the other signals must show that it should have moved.
"""

import numpy as np

from ..._core import Array
from ..records import Records
from ..signals import fill_gaps, grid_step, resolution
from .coarse import CoarseModel
from .findings import rows_of, stretches

# A hold is long if it has so many samples, and is this many times as long as every ordinary one.
_LEAST_HOLD = 12
_LONGER = 3
# A signal is noisy beside a hold if it turns this often within so many samples to each side.
_TURNS = 6
_BESIDE = 15
# A signal has moved if it did so by this share of its range.
_MOVED = 0.1
# A tag catches up by a jump of this many of its largest changes elsewhere; a noisy one, of as many of its usual ones.
_CATCH_UP = 2
_CATCH_UP_IN_NOISE = 10
# Samples pile up at a limit if there are so many, and this many times as many as at any value within.
_LEAST_PILE = 8
_PILED = 3
# The output must push beyond the limit by so many standard errors, steps of its resolution, and this share of its
# range.
_PLAIN = 5
_STEPS = 2
_OVERSHOOT = 0.02
# A signal that settles on a value comes to it by steps of under this share of its range.
_SPEED = 1e-4
# Under this share of the range an error is rounding.
_EXACT = 1e-9
# A signal is free of noise if it lies on no grid and yet repeats itself in this share of its samples.
_REPEATS = 0.2
# An input moved unseen if the output, in means of so many samples, is this many times less predictable than elsewhere.
_AVERAGED = 12
_UNEXPLAINED = 2
_MOST_ROWS = 20_000


def frozen_output(records: Records, o: int) -> Array:
    """Its rows in long holds that have two of three signs: noise beside them, an input that moved, and a catch-up."""
    rows = np.flatnonzero(~np.isnan(records.y[:, o]))
    y = records.y[rows, o]
    holds = _long_holds(y)
    if not holds.size:
        return np.empty(0, int)
    changes = np.abs(np.diff(y))
    usual_change = np.median(changes[changes > 0])
    second_largest = np.partition(changes, -2)[-2]
    least_moves = _MOVED * np.ptp(records.u, axis=0)
    found = []
    for first, stop in holds:
        jump = changes[stop - 1] if stop < len(y) and rows[stop] not in records.edges else 0.0
        # In its second half an input may have moved less than a dead time ago.
        has_moved = (np.ptp(records.u[rows[first] : rows[(first + stop) // 2]], axis=0) > least_moves).any()
        if _is_noisy_beside(y, first, stop):
            is_frozen = has_moved or jump > _CATCH_UP_IN_NOISE * usual_change
        else:
            is_frozen = has_moved and jump > _CATCH_UP * second_largest
        if is_frozen:
            found.append((first, stop))
    return rows[rows_of(np.array(found))]


def clipped_output(records: Records, o: int) -> list[Array]:
    """Its rows at each limit beyond which it would have gone."""
    y = records.y[:, o]
    piles = _piles(y)
    if not piles:
        return []
    is_within = ~np.isnan(y)
    is_within[np.concatenate(list(piles.values()))] = False
    model = CoarseModel(records, o, is_within)
    size = np.nanmax(y) - np.nanmin(y)
    # Without noise, it is the plant itself that has a limit.
    if not model.is_fitted or model.deviation < _EXACT * size or _is_free_of_noise(y[is_within]):
        return []
    least_overshoot = max(_STEPS * resolution(y[is_within]), _OVERSHOOT * size)
    least_push = least_overshoot * (1 - model.persistence)
    return [
        rows
        for side, rows in piles.items()
        if -side * model.residual(rows).mean() > max(least_push, _PLAIN * model.deviation / len(rows) ** 0.5)
        or _silences_noise(y, rows, is_within)
    ]


def _silences_noise(y: Array, rows: Array, is_within: Array) -> bool:
    """Whether a noisy signal that hardly ever repeats a value runs into this pile again and again.

    That needs no model, which on a slow plant shows little push. But at zero, a flow that has stopped has no noise
    either.
    """
    runs = stretches(rows)
    entered = runs[runs[:, 0] > 0, 0]
    entered = entered[is_within[entered - 1]]
    if not y[rows[0]] or len(entered) < 2 or 2 * len(np.unique(y[is_within])) < is_within.sum():
        return False
    is_at_speed = np.median(np.abs(y[entered] - y[entered - 1])) > _SPEED * np.ptp(y[is_within])
    first, stop = runs[np.argmax(runs[:, 1] - runs[:, 0])]
    return bool(is_at_speed) and _is_noisy_beside(fill_gaps(y), first, stop)


def frozen_input(records: Records, i: int) -> Array:
    """Its rows in long holds during which an output moved as if the input had."""
    holds = [rows_of(hold[None]) for hold in _long_holds(records.u[:, i])]
    return np.concatenate([np.empty(0, int), *_moved_unseen(records, i, holds)])


def clipped_input(records: Records, i: int) -> list[Array]:
    """Its rows at each limit at which an output did so.

    At an actuator's own limit the output is as predictable as ever.
    """
    u = records.u[:, i]
    piles = list(_piles(u).values())
    return _moved_unseen(records, i, piles) if piles and _is_measured(u[(u > u.min()) & (u < u.max())]) else []


def _is_measured(u: Array) -> bool:
    """A command that is stepped has no sensor, and so no noise."""
    return bool(np.count_nonzero(np.diff(u)) > _REPEATS * len(u))


def _moved_unseen(records: Records, i: int, candidates: list[Array]) -> list[Array]:
    if not candidates:
        return []
    is_trusted = np.ones(len(records.u), bool)
    is_trusted[np.concatenate(candidates)] = False
    if is_trusted.mean() < 1 / 3:
        return []
    found = np.zeros(len(candidates), bool)
    for o, y in enumerate(records.y.T):
        # A long step is common and a model of the other rows may extrapolate badly, so there all rows must fail it.
        model = CoarseModel(records, o, is_trusted if _is_measured(records.u[is_trusted, i]) else None)
        if not (model.is_fitted and model.depends_on(i)):
            continue
        size = np.nanmax(y) - np.nanmin(y)
        usual = max(_slow_spread(model, np.flatnonzero(is_trusted & model.measured)), _EXACT * size)
        for k, rows in enumerate(candidates):
            late = rows_of(stretches(rows) + np.diff(stretches(rows)) // 4 * [1, 0])  # past the response to its start
            late = late[model.measured[late]]
            if len(late) >= 3 * _AVERAGED and np.ptp(y[late]) > _MOVED * size:
                found[k] |= _slow_spread(model, late) > _UNEXPLAINED * usual
    return [rows for rows, is_found in zip(candidates, found, strict=True) if is_found]


def _slow_spread(model: CoarseModel, rows: Array) -> float:
    return float(np.convolve(model.residual(rows[:_MOST_ROWS]), np.ones(_AVERAGED) / _AVERAGED, "valid").std())


def _holds(x: Array) -> Array:
    """Each run of one value, with its first sample and the one after its last."""
    edges = np.flatnonzero(np.concatenate([[True], x[1:] != x[:-1], [True]]))
    return np.column_stack([edges[:-1], edges[1:]])


def _long_holds(x: Array) -> Array:
    if np.count_nonzero(x[1:] == x[:-1]) < _LEAST_HOLD - 1:
        return np.empty((0, 2), int)
    holds = _holds(x)
    lengths = holds[:, 1] - holds[:, 0]
    distinct = np.flatnonzero(np.bincount(lengths))
    after_gap = distinct[1:][(distinct[1:] >= _LONGER * distinct[:-1]) & (distinct[1:] >= _LEAST_HOLD)]
    return holds[lengths >= after_gap.min(initial=len(x) + 1)]


def _is_noisy_beside(x: Array, first: int, stop: int) -> bool:
    sides = np.diff(x[max(first - _BESIDE, 0) : first]), np.diff(x[stop : stop + _BESIDE])
    # On a steep slope it is only the changes that turn. Those of a coarse sensor would do so without any noise.
    wiggles = [np.diff(changes) if changes.all() else changes[changes != 0] for changes in sides]
    turns = [np.count_nonzero(np.diff(np.sign(own))) for own in wiggles]
    return bool(sum(turns) >= _TURNS * sum(changes.size > 0 for changes in sides) / 2 > 0)


def _piles(x: Array) -> dict[int, Array]:
    """The rows at the lower limit, under −1, and at the upper, under 1, where samples pile up."""
    at_ends = {-1: np.flatnonzero(x == np.nanmin(x)), 1: np.flatnonzero(x == np.nanmax(x))}
    if max(map(len, at_ends.values())) < _LEAST_PILE:
        return {}
    within = x[(x > np.nanmin(x)) & (x < np.nanmax(x))]
    if len(within) < _LEAST_PILE:
        return {}
    # A frozen value within the range is left out of the count.
    ordinary = np.delete(within, rows_of(_long_holds(within)[:1]))
    most = np.unique(ordinary, return_counts=True)[1].max(initial=0)
    return {side: rows for side, rows in at_ends.items() if len(rows) >= max(_LEAST_PILE, _PILED * most)}


def _is_free_of_noise(x: Array) -> bool:
    return bool(np.mean(x[1:] == x[:-1]) > _REPEATS and not grid_step(x))
