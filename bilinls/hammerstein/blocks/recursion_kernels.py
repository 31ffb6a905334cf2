"""The compiled step of `recursion`. x is held with its nf earlier values in front, which are the block's state."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...separable.methods.descent import copy
from ...tensors.jit import inlined_kernel, plain_int, subroutine
from ..composition.calls import (
    PARKING_SIZE,
    SPARE,
    TERM_ADDRESS,
    TERM_SETTINGS,
    TERM_SETTINGS_END,
    TERM_VALUES,
    TERM_VALUES_END,
    Call,
    TermCall,
    invoke,
    park,
    stage,
    tangent,
    wants_tangents,
)
from .soft_limit import ROUNDING_SHARE, limit
from .stable import step_up

# The points at which an equilibrium is looked for, and halvings enough to take one interval down to rounding.
GRID = 128
BISECTIONS = 60
# From here on, tanh is 1 to rounding.
TANH_SETTLED = 20

_NF, _INTEGRATES, _RADIUS, _CENTRE, _LOW, _HIGH, _SKIP, _GIVEN, _IS_KNOWN, _KNOWN = range(10)


def settings_of(
    nf: int,
    integrates: bool,
    radius: float,
    centre: float,
    limits: tuple[float, float],
    skip: int,
    given: int,
    known: Array,
) -> Array:
    """With a `radius` of 0 the values hold F's own coefficients. x is measured from `centre` in the linear part.

    After `skip` samples, so many values of x are `given` as parameters. If x is `known`, the past is read from that.
    """
    return np.concatenate([[nf, integrates, radius, centre, *limits, skip, given, len(known)], known])


class _Work(NamedTuple):
    """As in `TermCall`. `total` has the source and the constant too, and `f` is F with its integrator."""

    f: Array
    x: Array
    z: Array
    z_slopes: Array
    total: Array
    of_terms: Array
    parking: Array


@subroutine
def _park_terms(call: Call, work: _Work, slopes: Array) -> None:
    for index in range(len(call.terms)):
        term = call.terms[index]
        term_call = TermCall(
            call.values[term[TERM_VALUES] : term[TERM_VALUES_END]],
            call.settings[term[TERM_SETTINGS] : term[TERM_SETTINGS_END]],
            work.x,
            work.z,
            work.z_slopes,
            len(work.f) - 1,
            work.total,
            slopes,
            work.of_terms[index],
            call.tangents,
            call.tangent_rows[term[TERM_VALUES] : term[TERM_VALUES_END]],
            call.inputs,
            call.origin,
            call.first,
        )
        park(term_call, work.parking[index])


@inlined_kernel
def _run_terms(terms: Array, parking: Array, start: int, stop: int) -> None:
    for index in range(len(terms)):
        invoke(terms[index, TERM_ADDRESS], (parking[index].ctypes.data, start, stop))


@subroutine
def _fill_z(call: Call, work: _Work, count: int) -> None:
    for k in range(count):
        work.z[k], work.z_slopes[k] = limit(work.x[k], call.settings[_LOW], call.settings[_HIGH])


@subroutine
def _fill_denominator(call: Call, by: int, f: Array) -> None:
    """F, or with `by` not −1 its derivative in that one of its values."""
    order = len(f) - 1 - int(call.settings[_INTEGRATES])
    poles = call.values[1 : 1 + order]
    if call.settings[_RADIUS]:
        step_up(poles, call.settings[_RADIUS], by, f[: order + 1])
    else:
        f[0] = by < 0
        for j in range(order):
            f[1 + j] = poles[j] if by < 0 else j == by
    if order + 1 < len(f):
        f[-1] = 0.0
        for lag in range(order + 1, 0, -1):
            f[lag] -= f[lag - 1]


@subroutine
def _imbalance(call: Call, work: _Work, level: float) -> float:
    """How far the next value of x lies above `level`, if all earlier ones were that."""
    work.x[: len(work.f) - 1] = level
    _fill_z(call, work, len(work.f) - 1)
    work.total[0] = call.before + call.values[0]
    _run_terms(call.terms, work.parking, plain_int(0), plain_int(1))
    return work.total[0] - work.f.sum() * (level - call.settings[_CENTRE])


@subroutine
def _equilibrium(call: Call, work: _Work) -> float:
    """The one with a falling imbalance that is nearest the middle of the range; or else one beyond the grid."""
    low, high = call.settings[_LOW], call.settings[_HIGH]
    reach = TANH_SETTLED * ROUNDING_SHARE * (high - low)
    origin, spacing = low - reach, (high - low + 2 * reach) / (GRID - 1)
    best = -1
    first = last = _imbalance(call, work, origin)
    for j in range(GRID - 1):
        previous, last = last, _imbalance(call, work, origin + (j + 1) * spacing)
        if previous > 0 >= last and (best < 0 or abs(j - GRID / 2) < abs(best - GRID / 2)):
            best = j
    if best < 0:  # beyond the grid the recursion is linear
        return origin + first / work.f.sum() if first <= 0 else high + reach + last / work.f.sum()
    low, high = origin + best * spacing, origin + (best + 1) * spacing
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _imbalance(call, work, middle) > 0 else (low, middle)
    return low


@subroutine
def _advance(call: Call, work: _Work, start: int) -> None:
    f, x, total, centre = work.f, work.x, work.total, call.settings[_CENTRE]
    nf = len(f) - 1
    is_known, low, high = call.settings[_IS_KNOWN] > 0, call.settings[_LOW], call.settings[_HIGH]
    _fill_z(call, work, len(x) if is_known else min(nf + start, len(x)))
    for k in range(start, len(call.source)):
        total[k] = call.source[k] + call.values[0]
        _run_terms(call.terms, work.parking, k, k + 1)
        value = total[k]
        for lag in range(nf, 0, -1):
            value -= f[lag] * (x[nf + k - lag] - centre)
        call.target[k] = centre + value
        if not is_known:
            x[nf + k] = centre + value
            work.z[nf + k], work.z_slopes[nf + k] = limit(centre + value, low, high)


@subroutine
def _write_direct_terms(call: Call, work: _Work, start: int, slopes: Array) -> None:
    """Those of the constant, of F and of the terms; and `slopes[l − 1, k]`, which is ∂x(k)/∂x(k − l)."""
    nf, n = len(work.f) - 1, len(call.source)
    for lag in range(nf):
        slopes[lag, :] = -work.f[1 + lag]
    if start < n:
        _park_terms(call, work, slopes)
        _run_terms(call.terms, work.parking, start, n)
    if call.tangent_rows[0] >= 0:
        tangent(call, call.tangent_rows[0])[start:] = 1.0
    f_slope, centre = work.of_terms[-1, 0, : nf + 1], call.settings[_CENTRE]
    for j in range(nf - int(call.settings[_INTEGRATES])):
        if call.tangent_rows[1 + j] >= 0:
            _fill_denominator(call, j, f_slope)
            row = tangent(call, call.tangent_rows[1 + j])[start:]
            for lag in range(1, nf + 1):
                factor, past = f_slope[lag], work.x[nf + start - lag :]
                for k in range(len(row)):
                    row[k] -= factor * (past[k] - centre)


@subroutine
def _propagate(call: Call, rows: Array, slopes: Array, start: int) -> None:
    """Turn direct terms into tangents from sample `start` on. Rows go four at a time, for each waits on its past."""
    last = len(rows) - 1
    for j in range(0, len(rows), 4):
        a, b = tangent(call, rows[j]), tangent(call, rows[min(j + 1, last)])  # the last may be taken more than once
        c, d = tangent(call, rows[min(j + 2, last)]), tangent(call, rows[min(j + 3, last)])
        for k in range(start, len(a)):
            new_a, new_b, new_c, new_d = a[k], b[k], c[k], d[k]
            for lag in range(min(len(slopes), k), 0, -1):
                slope, past = slopes[lag - 1, k], np.uint64(k - lag)
                new_a += slope * a[past]
                new_b += slope * b[past]
                new_c += slope * c[past]
                new_d += slope * d[past]
            a[k], b[k], c[k], d[k] = new_a, new_b, new_c, new_d


@subroutine
def _begin_tangents(call: Call, rows: Array, slopes: Array, first_value: int, start: int) -> None:
    """Add what the way in which the record begins contributes. `first_value` is the first of its own values."""
    skip, given, n = int(call.settings[_SKIP]), int(call.settings[_GIVEN]), len(call.source)
    for row in rows:
        values = tangent(call, row)
        if given:
            values[:start] = 0.0
            for j in range(min(given, n - skip)):
                values[skip + j] = row == call.tangent_rows[first_value + j]
            continue
        if call.settings[_INTEGRATES]:
            before = 1.0 if row == call.tangent_rows[first_value] else 0.0
        else:  # the equilibrium moves so as to stay one
            before = values[0] / (1 - slopes[:, 0].sum())
        for k in range(min(len(slopes), n)):
            values[k] += before * slopes[k:, k].sum()


@stage
def step(call: Call) -> None:
    settings, n = call.settings, len(call.source)
    nf, skip, given = int(settings[_NF]), int(settings[_SKIP]), int(settings[_GIVEN])
    x, z, z_slopes, slopes = np.empty(nf + n), np.empty(nf + n), np.empty(nf + n), np.empty((nf, n))
    of_terms = np.empty((max(len(call.terms), 1), nf + 2, max(n, SPARE)))
    parking = np.empty((len(call.terms), PARKING_SIZE), np.int64)
    work = _Work(np.empty(nf + 1), x, z, z_slopes, np.empty(max(n, 1)), of_terms, parking)
    _fill_denominator(call, plain_int(-1), work.f)
    _park_terms(call, work, slopes[:0])
    _run_terms(call.terms, parking, plain_int(0), plain_int(0))
    record = call.record if settings[_RADIUS] else 0  # only a fit has a start for each record
    first_value = 1 + nf - int(settings[_INTEGRATES]) + record * max(given, 1)
    start = skip + given if given else 0
    if settings[_IS_KNOWN]:
        x[:nf] = settings[_KNOWN + call.first]
        copy(settings[_KNOWN + call.first :], x[nf:])
    elif given:
        x[:] = call.values[first_value]
        copy(call.values[first_value:], x[nf + skip : nf + start])
        copy(x[nf:], call.target)
    elif not call.at_rest:
        copy(call.state, x[:nf])
    elif settings[_INTEGRATES]:
        x[:nf] = call.values[first_value]
    elif nf:
        x[:nf] = _equilibrium(call, work)
    _advance(call, work, start)
    copy(x[n:], call.state)
    if not wants_tangents(call):
        return

    _write_direct_terms(call, work, start, slopes)
    if not settings[_IS_KNOWN]:
        rows = np.empty(len(call.carried) + len(call.tangent_rows), np.int64)
        copy(call.carried, rows[: len(call.carried)])
        count = len(call.carried)
        for row in call.tangent_rows:
            rows[count] = row
            count += row >= 0
        _begin_tangents(call, rows[:count], slopes, first_value, start)
        _propagate(call, rows[:count], slopes, start)
