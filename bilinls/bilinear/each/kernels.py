"""One small bilinear problem as a model for the compiled descent, and the loop over problems and their starts."""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...separable.methods.descent import Descent, Ending, Goal, copy, descend, descends, factor, kaufman_entry, solve
from ...tensors.jit import inlined_kernel, lean_kernel, plain_int

# The relative offset at which a descent ends. One more step is taken from there.
_TOLERANCE = 1e-6
# Each b has unit length, so a cost under this is rounding.
_EXACT = 1e-30
_FIRST_DAMPING = 0.05
# A pivot under this share of the Gram matrix's mean diagonal is too near to rounding to prove anything.
_LEAST_PIVOT = 1e-9


class Minima(NamedTuple):
    """Each problem's best minimum so far, in whitened coordinates. A proven one is global."""

    theta: Array
    coef: Array
    cost: Array
    converged: Array
    proven: Array

    @classmethod
    def none_yet(cls, count: int, q: int, p: int) -> "Minima":
        flags = np.zeros((2, count), bool)
        return cls(np.zeros((count, q)), np.zeros((count, p)), np.full(count, np.inf), *flags)


class Work(NamedTuple):
    """Scratch space. The rows of A are the columns of Φ and then those of B, and L is their Cholesky factor."""

    A: Array
    L: Array
    r: Array
    theta: Array
    coef: Array
    correction: Array
    G: Array
    hessian: Array
    descent: Descent

    @classmethod
    def for_tensors(cls, tensors: Array, gram: Array) -> "Work":
        _, q, p, rows = tensors.shape
        return cls(
            A=np.empty((p + q, rows)),
            L=np.zeros((p + q, p + q)),
            r=np.empty(rows),
            theta=np.empty(q),
            coef=np.empty(p),
            correction=np.empty(p),
            G=np.empty((q, p)),
            hessian=np.empty(gram.shape[1:]),
            descent=Descent.within(np.full(q, -np.inf), np.full(q, np.inf)),
        )


class _Bilinear(NamedTuple):
    """min ½‖Σ θ[j] c[k] T[j, k] − b‖²."""

    T: Array
    b: Array
    work: Work


@inlined_kernel
def _factor_rows(A: Array, L: Array, first: int, last: int) -> None:
    for i in range(first, last):
        for j in range(i + 1):
            total = 0.0
            for row in range(A.shape[1]):
                total += A[i, row] * A[j, row]
            L[i, j] = total
    factor(L, first, last)


@inlined_kernel
def _times_residual(A: Array, i: int, r: Array) -> float:
    total = 0.0
    for row in range(len(r)):
        total += A[i, row] * r[row]
    return total


def _evaluate(model: _Bilinear, theta: Array) -> float:
    T, A, r, coef, correction = model.T, model.work.A, model.work.r, model.work.coef, model.work.correction
    q, p, rows = T.shape
    for k in range(p):
        for row in range(rows):
            A[k, row] = theta[0] * T[0, k, row]
        for j in range(1, q):
            weight = theta[j]
            for row in range(rows):
                A[k, row] += weight * T[j, k, row]
    _factor_rows(A, model.work.L, plain_int(0), p)

    for row in range(rows):
        r[row] = -model.b[row]
    for k in range(p):
        coef[k] = 0.0
    for _round in range(2):  # the second wins back the digits that the Gram matrix cost
        for k in range(p):
            correction[k] = _times_residual(A, k, r)
        solve(model.work.L, correction, p)
        for k in range(p):
            weight = correction[k]
            coef[k] -= weight
            for row in range(rows):
                r[row] -= weight * A[k, row]
    cost = 0.0
    for row in range(rows):
        cost += r[row] * r[row] / 2
    return cost


def _linearise(model: _Bilinear, theta: Array, g: Array, V: Array) -> None:
    T, A, L, coef = model.T, model.work.A, model.work.L, model.work.coef
    q, p, rows = T.shape
    for j in range(q):
        for row in range(rows):
            A[p + j, row] = coef[0] * T[j, 0, row]
        for k in range(1, p):
            weight = coef[k]
            for row in range(rows):
                A[p + j, row] += weight * T[j, k, row]
        g[j] = _times_residual(A, p + j, model.work.r)
    _factor_rows(A, L, p, p + q)
    for i in range(q):
        for j in range(i + 1):
            V[i, j] = kaufman_entry(L, p, p + i, p + j)


descends(_Bilinear, _evaluate, _linearise)
_evaluate_at = lean_kernel(_evaluate)


@lean_kernel
def _is_global(T: Array, gram: Array, work: Work) -> bool:
    """The plain test of `certificate`, at the stationary point that was last evaluated."""
    q, p, _ = T.shape
    theta, coef, G, K = work.theta, work.coef, work.G, work.hessian
    squared_size = 0.0
    for j in range(q):
        for k in range(p):
            squared_size += (theta[j] * coef[k]) ** 2
    for j in range(q):
        for k in range(p):
            G[j, k] = _times_residual(T[j], k, work.r) / squared_size

    trace = 0.0
    for i in range(q):
        for j in range(p):
            trace += gram[i * p + j, i * p + j]
            for k in range(i + 1):
                along = G[i, j] * theta[k] - G[k, j] * theta[i]
                for l in range(p):
                    across = G[k, l] * theta[i] - G[i, l] * theta[k]
                    K[i * p + j, k * p + l] = gram[i * p + j, k * p + l] - along * coef[l] - across * coef[j]
    factor(K, plain_int(0), q * p)
    least = np.inf
    for cell in range(q * p):
        least = min(least, K[cell, cell])
    return least**2 > _LEAST_PIVOT * trace / (q * p)


@lean_kernel
def descend_each(
    tensors: Array,
    gram: Array,
    B: Array,
    problems: Array,
    starts: Array,
    max_iter: int,
    work: Work,
    best: Minima,
    costs: Array,
) -> None:
    """Run each of `problems` from its row of `starts` until a minimum is proven. `costs` gets each run's."""
    goal = Goal(_TOLERANCE, max_iter, _EXACT, np.inf, _FIRST_DAMPING)
    theta = work.theta
    for place in range(len(problems)):
        problem = problems[place]
        tensor_index = problem if len(tensors) > 1 else 0
        model = _Bilinear(tensors[tensor_index], B[problem], work)
        for start in range(starts.shape[1]):
            copy(starts[place, start], theta)
            cost, ending, _ = descend(model, work.descent, theta, goal)
            costs[place, start] = cost
            converged = ending == Ending.CONVERGED
            is_tie = abs(cost - best.cost[problem]) <= 1e-9 * cost + 100 * _EXACT
            if not (converged > best.converged[problem] if is_tie else cost < best.cost[problem]):
                continue
            if converged:
                cost = _take_last_step(model, cost)
            copy(theta, best.theta[problem])
            copy(work.coef, best.coef[problem])
            best.cost[problem], best.converged[problem] = cost, converged
            is_obvious = cost <= 1e4 * _EXACT or len(theta) == 1
            if converged and (is_obvious or (gram.size > 0 and _is_global(model.T, gram[tensor_index], work))):
                best.proven[problem] = True
                break


@lean_kernel
def _take_last_step(model: _Bilinear, cost: float) -> float:
    """The step that the descent found too small to try gains digits in θ, though the cost cannot show it."""
    theta, descent = model.work.theta, model.work.descent
    for j in range(len(theta)):
        descent.trial[j] = theta[j] + descent.step[j]
    last_cost = _evaluate_at(model, descent.trial)
    if last_cost <= cost * (1 + 1e-12):
        copy(descent.trial, theta)
        return last_cost
    return _evaluate_at(model, theta)
