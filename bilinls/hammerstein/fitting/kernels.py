"""Any plant as a model for the compiled descent.

With v the plant's simulation error and D the noise model, the residual is r = w·D v, where w is 1 over the output's
standard deviation on the rows that count and 0 on the others. D filters every column of Φ alike, so the problem stays
separable. Its coefficients follow the blocks' values, output by output, and

    ∂r/∂p = w·D ∂v/∂p          ∂r/∂dⱼ = w·q^(−j) v

D is only multiplied by, so it needs no bounds, and may have a root at 1. A row whose lags reach before its record, or
to a missing sample, has no weight. So the filter can run on over the ends of records.

Each output has its own tangents, in rows: for its nuisance coefficients, its other coefficients, and its part of θ.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...separable.methods.descent import Descent, Goal, copy, descend, descends, dot, factor, kaufman_entry, solve
from ...tensors.jit import brief_kernel, kernel, lean_kernel, macro, plain_int, subroutine
from ..composition.block import Treatment
from ..composition.runner import VALUES, VALUES_END, Begin, Wiring, run_output
from ..signals import add_convolution

# The columns of `Rows.ends`.
NUISANCE_END, COEF_END, END = range(3)
# The Gram matrix is summed over runs of this many samples, which stay in cache.
_RUN = 512
# Under this share of the data's cost, the rounding of the normal equations shows, and they are solved once more.
_NEARLY_EXACT = 1e-10


class Rows(NamedTuple):
    """Where each value has its tangent.

    Attributes
    ----------
    of_values : ndarray of int, shape (outputs, values)
        Its row, or −1.
    values : ndarray of int, shape (outputs, rows)
        The inverse of that.
    ends : ndarray of int, shape (outputs, 3)
    theta : ndarray of int
        The values that make up θ.
    places : ndarray of int
        Each value's place in θ, or −1.
    """

    of_values: Array
    values: Array
    ends: Array
    theta: Array
    places: Array


class Task(NamedTuple):
    """A plant and its records. `y` and `counted` have shape (outputs, samples), and `y` has no NaN.

    `held_moments` says for each output how many of the mean and the spread of its inner output a step is to keep.
    Each row of `held_scales` bounds some values whose norm it is to keep.
    """

    wiring: Wiring
    state_size: int
    rows: Rows
    inputs: Array
    edges: Array
    y: Array
    scale: Array
    counted: Array
    held_moments: Array
    held_scales: Array
    noise: int
    ridge: float


class Fit(NamedTuple):
    """The coefficients in `values` are always solved for from those in `start`, so that no trial leaves a trace."""

    task: Task
    start: Array
    values: Array
    weights: Array
    tangents: Array
    residuals: Array
    L: Array
    step: Array
    moments: Array
    costs: Array

    @classmethod
    def of(cls, task: Task, start: Array, rows: int) -> "Fit":
        """With room for so many tangents."""
        outputs, samples = task.y.shape
        weights, residuals = np.empty((2, outputs, samples))
        matrices = np.empty((outputs, rows, samples)), residuals, np.empty((outputs, rows, rows))
        return cls(
            task, start, start.copy(), weights, *matrices, np.empty(rows), np.empty((2, rows)), np.empty(outputs)
        )


@brief_kernel
def arrange(wiring: Wiring, treatments: Array, noise: int) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of `Rows`. `treatments` ends with those of the noise models."""
    outputs, size = len(wiring.outputs), len(treatments)
    of_values, values = np.empty((outputs, size), np.int64), np.empty((outputs, size), np.int64)
    ends, theta, places = np.empty((outputs, 3), np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    involved = np.empty(size, np.int64)
    for o in range(outputs):
        involved[:] = 0
        for node in range(wiring.outputs[o, 0], wiring.outputs[o, 2]):
            involved[wiring.nodes[node, VALUES] : wiring.nodes[node, VALUES_END]] = 1
        involved[size - (outputs - o) * noise : size - (outputs - o - 1) * noise] = 1
        of_values[o, :] = -1
        count = 0
        for treatment in range(3):
            for j in range(size):
                if involved[j] and treatments[j] == treatment:
                    of_values[o, j], values[o, count] = count, j
                    count += 1
            ends[o, treatment] = count
    count = 0
    for j in range(size):
        is_in_theta = treatments[j] == Treatment.NONLINEAR
        theta[count], places[j] = j, count if is_in_theta else -1
        count += is_in_theta
    return of_values, values, ends, theta[:count], places


@brief_kernel
def count_rows(known: Array, edges: Array, skips: Array, orders: Array, margin: int) -> tuple[Array, Array, Array]:
    """Which `known` rows are fitted; which of those have such rows for all their noise model's lags; and how many.

    `skips` and `orders` have an entry for each output. The `margin` rows after a missing sample do not count either.
    """
    measured, counted = np.empty(known.shape, np.bool_), np.empty(known.shape, np.bool_)
    counts = np.empty(len(known), np.int64)
    for o in range(len(known)):
        counts[o], noise = 0, orders[o]
        for record in range(len(edges) - 1):
            first = edges[record] + skips[o]
            ready = first + noise
            for k in range(edges[record], edges[record + 1]):
                measured[o, k] = known[o, k] and k >= first
                if k >= first and not known[o, k]:
                    ready = max(ready, k + 1 + max(noise, margin))
                counted[o, k] = k >= ready
                counts[o] += k >= ready
    return measured, counted, counts


@subroutine
def _standardise(moments: Array, x: Array) -> None:
    mean = x.sum() / len(x)
    variance = 0.0
    for value in x:
        variance += (value - mean) ** 2 / len(x)
    for row in range(moments.shape[1]):
        moments[1, row] = (moments[1, row] - mean * moments[0, row]) / (len(x) * variance)
        moments[0, row] /= len(x) * np.sqrt(variance)


@kernel
def differentiate(
    task: Task,
    o: int,
    values: Array,
    first_row: int,
    noise: int,
    weights: Array,
    tangents: Array,
    residual: Array,
    moments: Array,
) -> None:
    """Fill output o's residual, and its tangents from `first_row` on, under a noise model of this order or none.

    If `moments` has two rows, they get the derivatives of the inner output's mean and spread, in units of that spread.
    """
    n, size = len(residual), len(values)
    rows = np.empty(size, np.int64)
    for j in range(size):
        row = task.rows.of_values[o, j] - first_row
        rows[j] = row if 0 <= row < len(tangents) else -1
    state, padded = np.empty(task.state_size), np.empty(noise + n)
    unfiltered = padded[noise:]
    moments[:] = 0.0
    begin = plain_int(Begin.AT_REST.value)
    run_output(
        task.wiring, o, values, state, begin, task.inputs, task.edges, tangents, rows, residual, unfiltered, moments
    )
    if len(moments):
        _standardise(moments, unfiltered)
    y = task.y[o]
    for k in range(n):
        residual[k] -= y[k]

    first_d = size - (len(task.y) - o) * task.noise
    d = values[first_d : first_d + noise]
    filtered = len(tangents)
    for row in rows[first_d : first_d + noise]:
        filtered -= row >= 0
    padded[:noise] = 0.0
    for row in range(filtered + 1):
        signal = tangents[row] if row < filtered else residual
        if noise:
            copy(signal, unfiltered)
            add_convolution(d, padded, signal)
        for k in range(n):
            signal[k] *= weights[k]
    for row in range(filtered, len(tangents)):  # the error, which is last in `padded`, gives those of D
        signal, lagged = tangents[row], padded[noise - 1 - (row - filtered) :]
        for k in range(n):
            signal[k] = weights[k] * lagged[k]


@subroutine
def _gram(T: Array, first: int, last: int, G: Array) -> None:
    """These rows of the lower triangle of TTᵀ, in tiles of three by three, which read each row a third as often."""
    for i in range(first, last):
        G[i, : i + 1] = 0.0
    for start in range(0, T.shape[1], _RUN):
        stop = start + _RUN
        for i in range(first, last, 3):
            a0, a1, a2 = T[i, start:stop], T[min(i + 1, last - 1), start:stop], T[min(i + 2, last - 1), start:stop]
            for j in range(0, min(i + 3, last), 3):
                b0, b1, b2 = T[j, start:stop], T[min(j + 1, last - 1), start:stop], T[min(j + 2, last - 1), start:stop]
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
                for k in range(len(a0)):
                    s00, s01, s02 = s00 + a0[k] * b0[k], s01 + a0[k] * b1[k], s02 + a0[k] * b2[k]
                    s10, s11, s12 = s10 + a1[k] * b0[k], s11 + a1[k] * b1[k], s12 + a1[k] * b2[k]
                    s20, s21, s22 = s20 + a2[k] * b0[k], s21 + a2[k] * b1[k], s22 + a2[k] * b2[k]
                sums = s00, s01, s02, s10, s11, s12, s20, s21, s22
                for row in range(i, min(i + 3, last)):
                    for column in range(j, min(j + 3, row + 1)):
                        G[row, column] += sums[3 * (row - i) + column - j]


@macro
def _project(fit: Fit, o: int, count: int, noise: int) -> float:
    """Solve for output o's first `count` coefficients, and return its cost."""
    task, T, r, L, step = fit.task, fit.tangents[o], fit.residuals[o], fit.L[o], fit.step
    differentiate(task, o, fit.values, plain_int(0), noise, fit.weights[o], T[:count], r, fit.moments[:0])
    _gram(T, plain_int(0), count, L)
    for i in range(count):
        L[i, i] *= 1 + task.ridge
    factor(L, 0, count)
    cost = 0.0
    for _ in range(2):
        for i in range(count):
            step[i] = -dot(T[i], r)
        solve(L, step, count)
        for i in range(count):
            fit.values[task.rows.values[o, i]] += step[i]
            column, change = T[i], step[i]
            for k in range(len(r)):
                r[k] += change * column[k]
        cost = dot(r, r) / 2
        if cost > _NEARLY_EXACT * len(r):
            break
    return cost if np.isfinite(cost) else np.inf


def _evaluate(fit: Fit, theta: Array) -> float:
    rows = fit.task.rows
    copy(fit.start, fit.values)
    for j in range(len(theta)):
        fit.values[rows.theta[j]] = theta[j]
    for o in range(len(fit.costs)):
        fit.costs[o] = _project(fit, o, rows.ends[o, COEF_END], fit.task.noise)
    return fit.costs.sum()


def _linearise(fit: Fit, theta: Array, g: Array, V: Array) -> None:
    rows = fit.task.rows
    for o in range(len(fit.costs)):
        T, r, L = fit.tangents[o], fit.residuals[o], fit.L[o]
        p, end, held = rows.ends[o, COEF_END], rows.ends[o, END], fit.task.held_moments[o]
        differentiate(
            fit.task, o, fit.values, p, fit.task.noise, fit.weights[o], T[p:end], r, fit.moments[: 2 if held else 0]
        )
        _gram(T, p, end, L)
        factor(L, p, end)
        for i in range(p, end):
            place = rows.places[rows.values[o, i]]
            g[place] += dot(T[i], r)
            for j in range(p, i + 1):
                entry = kaufman_entry(L, p, i, j)
                for moment in range(held):  # a step that moved it would count as if y moved as far
                    entry += len(r) * fit.moments[moment, i - p] * fit.moments[moment, j - p]
                V[place, rows.places[rows.values[o, j]]] += entry
    for k in range(len(fit.task.held_scales)):
        first, last = fit.task.held_scales[k, 0], fit.task.held_scales[k, 1]
        curve_values, place = fit.values[first:last], rows.places[first]
        weight = fit.residuals.size / dot(curve_values, curve_values) ** 2
        for i in range(len(curve_values)):
            for j in range(i + 1):
                V[place + i, place + j] += weight * curve_values[i] * curve_values[j]


descends(Fit, _evaluate, _linearise)


@lean_kernel
def fit_plant(fit: Fit, descent: Descent, theta: Array, goal: Goal) -> tuple[int, float]:
    """Descend from `fit.start`. Return the ending, and the fall in the cost that is still in prospect."""
    for o in range(len(fit.weights)):
        weight = 1 / fit.task.scale[o]
        for k in range(fit.weights.shape[1]):
            fit.weights[o, k] = weight if fit.task.counted[o, k] else 0.0
    _, ending, promise = descend(fit, descent, theta, goal)
    return ending.value, promise
