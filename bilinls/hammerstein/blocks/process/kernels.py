"""The compiled step of a process model: a continuous system whose input is held between samples.

Its states are a chain. Each is a lag of the one before, and the input is entry 0, which does not move:

    a lag        x′ = (source − x)/T
    a pair       v′ = (source − x − 2ζv)/T,   x′ = v/T
    integrator   x′ = source

With s′ = M s, one sample adds (exp(M) − I) s. That difference is computed as such, so a slow lag loses no digits. A
dead time of d samples and a fraction φ holds w(k − 2 − d) for the first φ of the interval before sample k, and
w(k − 1 − d) for the rest. A signal is a row that weighs the entries of s, and its rate is that row times M.

For the output y, ∂y/∂(dead time) = −y′. For a time p, the states' derivatives follow (∂s/∂p)′ = M ∂s/∂p + (∂M/∂p) s,
which makes a chain of twice the length.
"""

import numpy as np

from ...._core import Array
from ....separable.methods.descent import copy, dot
from ....tensors.jit import kernel, subroutine
from ...composition.calls import Call, stage, tangent, tangent_before

# The values. TIMES are logarithms: of a pair's T and ζ, if there is one, and then of each lag. In a fit with a free
# start, the states of each record at its first fitted row follow them.
GAIN, ZERO, DEAD_TIME, TIMES = range(4)
_ORDER, _HAS_PAIR, _INTEGRATES, _SKIP, _LEVEL = range(5)
# A sample is halved until no rate is over this, and then so many terms of the exponential's series are exact.
_SLOW_RATE = 1 / 8
_TERMS = 12
# A state under this is zero. One that decayed into denormal numbers would be very slow to compute.
_NEGLIGIBLE = 1e-250


def settings_of(order: int, has_pair: bool, integrates: bool, skip: int = 0, level: float = 0.0) -> Array:
    """`order` leaves out the integrator. `level` is taken off the source."""
    return np.array([order, has_pair, integrates, skip, level], float)


@subroutine
def _fill_chain(values: Array, settings: Array, M: Array, output: Array) -> int:
    """Fill M, and the output's signal for a gain of 1. Return the number of entries in use."""
    order, has_pair = int(settings[_ORDER]), settings[_HAS_PAIR] > 0
    for i in range(1, order + 1):
        rate = np.exp(-values[TIMES + (0 if has_pair and i == 2 else i - 1)])
        M[i, i - 1], M[i, i] = rate, -rate
    if has_pair:
        M[1, 1], M[1, 2], M[2, 2] = -2 * np.exp(values[TIMES + 1]) * M[1, 0], -M[1, 0], 0.0
    last = order + int(settings[_INTEGRATES])
    if last > order:
        M[last, order] = 1.0
    for j in range(len(output)):
        output[j] = (j == last) + values[ZERO] * M[last, j]
    return last + 1


@subroutine
def _differentiate_chain(call: Call, by: int, size: int, M: Array, output: Array, signal: Array) -> int:
    """Fill the signal of the output's derivative in that value, and any more of M. Return the entries in use."""
    last = size - 1
    signal[:] = 0.0
    for j in range(size if by < TIMES else 0):
        signal[j] = M[last, j] if by == ZERO else -dot(output[:size], M[:, j])
    if by < TIMES:
        return size
    in_pair = call.settings[_HAS_PAIR] > 0 and by < TIMES + 2
    for i in range(1, size):
        is_row_of_lag = i <= 2 if in_pair else i == by - TIMES + 1
        for j in range(size):
            M[last + i, j] = -M[i, j] * is_row_of_lag
            if in_pair and by == TIMES + 1:
                M[last + i, j] = M[i, j] * (i == j == 1)
        copy(M[i, 1:], M[last + i, size : size + last])
        signal[last + i] = output[i]
    for j in range(size):
        signal[j] = call.values[ZERO] * M[2 * last, j]
    return size + last


@subroutine
def _multiply(A: Array, B: Array, size: int, product: Array) -> None:
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += A[i, k] * B[k, j]
            product[i, j] = total


@subroutine
def _increment(M: Array, size: int, time: float, E: Array, spare: Array) -> None:
    """E = exp(M·time) − I, by scaling and squaring."""
    fastest, halvings = 1.0, 0
    for i in range(size):
        for j in range(size):
            fastest = max(fastest, abs(M[i, j]))
            E[i, j] = 0.0
    while fastest * time > _SLOW_RATE and halvings < 100:
        time, halvings = time / 2, halvings + 1
    for term in range(_TERMS, 0, -1):
        _multiply(M, E, size, spare)
        for i in range(size):
            for j in range(size):
                E[i, j] = (M[i, j] + spare[i, j]) * time / term
    for _ in range(halvings):
        _multiply(E, E, size, spare)
        for i in range(size):
            for j in range(size):
                E[i, j] = 2 * E[i, j] + spare[i, j]


@subroutine
def _sample(M: Array, size: int, fraction: float, work: Array) -> None:
    """work[0] becomes a sample's increment. Column 0 of work[1] is the part of that due to the newer input."""
    _increment(M, size, np.float64(1), work[0], work[2])
    _increment(M, size, 1 - fraction, work[1], work[2])


@subroutine
def _run(work: Array, size: int, signal: Array, is_sharp: bool, w: Array, x: Array, target: Array) -> None:
    """From the state `x`, which it updates. Sample k feels w[k] and w[k + 1]; and w[k + 2] too, if it `is_sharp`."""
    E, newer, change = work[0], work[1], work[2, 0]
    for k in range(len(target)):
        for i in range(1, size):
            total = E[i, 0] * w[k] + newer[i, 0] * (w[k + 1] - w[k])
            for j in range(1, min(i + 2, size)):  # only a pair looks ahead in the chain
                total += E[i, j] * x[j]
            change[i] = total
        total = signal[0] * w[k + 1 + is_sharp]
        for i in range(1, size):
            moved = x[i] + change[i]
            x[i] = 0.0 if abs(moved) < _NEGLIGIBLE else moved
            total += signal[i] * x[i]
        target[k] = total


@subroutine
def _settle(values: Array, settings: Array, w: float, x: Array) -> None:
    """The state under a constant `w`. An integrator's output passes through zero at the next sample."""
    order = int(settings[_ORDER])
    x[:] = w
    if settings[_HAS_PAIR]:
        x[1] = 0.0
    if settings[_INTEGRATES]:
        x[order + 1] = -(1 + values[ZERO]) * w


@subroutine
def _pad(signal: Array, before: float, level: float, factor: float, padded: Array) -> None:
    """A multiple of the signal less `level`, behind copies of the value that it had `before`."""
    lead = len(padded) - len(signal)
    for k in range(len(padded)):
        padded[k] = factor * ((signal[k - lead] if k >= lead else before) - level)


@stage
def step(call: Call) -> None:
    """A finished block's state is the chain's, and then the last d + 2 values of its source, oldest first."""
    values, settings, tangent_rows, y, n = call.values, call.settings, call.tangent_rows, call.target, len(call.source)
    order, gain, skip = int(settings[_ORDER]), values[GAIN], min(int(settings[_SKIP]), n)
    dead_time = min(values[DEAD_TIME], n + len(call.state)) if values[DEAD_TIME] > 0 else 0.0  # no more can show
    width, whole = 2 * order + 3, int(dead_time)
    fraction = dead_time - whole
    is_sharp = fraction == 0  # a direct term then acts at the very sample
    M, work, signals = np.zeros((width, width)), np.empty((3, width, width)), np.empty((3, width))
    output, signal, x = signals[0], signals[1], signals[2]
    size = _fill_chain(values, settings, M, output)
    _sample(M, size, fraction, work)

    w = np.empty(whole + 2 + n)
    if call.at_rest:
        w[: whole + 2] = call.before - settings[_LEVEL]
        _settle(values, settings, w[0], x)
    else:
        copy(call.state, x[1:size])
        copy(call.state[size - 1 :], w[: whole + 2])
    _pad(call.source, call.before, settings[_LEVEL], np.float64(1), w[whole + 2 :])
    _run(work, size, output, is_sharp, w, x, y)
    if len(call.state):
        copy(x[1:], call.state[: size - 1])
        copy(w[n:], call.state[size - 1 :])
    if tangent_rows[GAIN] >= 0:
        copy(y, tangent(call, tangent_rows[GAIN]))
    for k in range(n):
        y[k] *= gain

    first = TIMES + order * (1 + call.record)
    start = values[first : first + order]  # which is empty unless it is free
    free = np.empty(n - skip)
    for j in range(len(start)):
        if start[j] or tangent_rows[first + j] >= 0:
            w[:], x[:] = 0.0, 0.0
            x[1 + j] = 1.0
            _run(work, size, output, is_sharp, w, x, free)
            for k in range(n - skip):
                y[skip + k] += start[j] * free[k]
            if tangent_rows[first + j] >= 0:
                copy(free, tangent(call, tangent_rows[first + j])[skip:])

    for row in call.carried:
        _pad(tangent(call, row), tangent_before(call, row), np.float64(0), gain, w)
        _settle(values, settings, w[0], x)
        _run(work, size, output, is_sharp, w, x, tangent(call, row))

    # The dynamics have no effect at rest, so their tangents are responses to the changes since then.
    for by in range(ZERO, TIMES + order):
        if tangent_rows[by] >= 0:
            _pad(call.source, call.before, call.before, gain, w)
            entries = _differentiate_chain(call, by, size, M, output, signal)
            if entries > size:
                _sample(M, entries, fraction, work)
            x[:] = 0.0
            is_direct = is_sharp and by != DEAD_TIME  # which can only grow from there
            _run(work, entries, signal, is_direct, w, x, tangent(call, tangent_rows[by])[:skip])
            for j in range(len(start) if by != DEAD_TIME else 0):
                x[1 + j] += start[j]
            _run(work, entries, signal, is_direct, w[skip:], x, tangent(call, tangent_rows[by])[skip:])


@kernel
def sampled(values: Array, settings: Array) -> tuple[Array, Array]:
    """`work`, as `_sample` leaves it; and the output's signal."""
    size = 1 + int(settings[_ORDER] + settings[_INTEGRATES])
    M, work, output = np.zeros((size, size)), np.empty((3, size, size)), np.empty(size)
    _sample(M, _fill_chain(values, settings, M, output), values[DEAD_TIME] % 1, work)
    return work, output
