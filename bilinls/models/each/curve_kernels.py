"""Variable projection for one small curve from a given θ, compiled.

The rows of A are the weighted columns of Φ, and then the derivatives B in θ. One Cholesky factor of their Gram matrix
gives the coefficients from its first block, and Kaufman's matrix from its second. Steps are Levenberg and Marquardt's,
with a parameter held while it presses on its bound. A row that is idle, or depends on those before it, is passed over.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...tensors.jit import inlined_kernel, lean_kernel
from .shape_kernels import SINUSOID, Plan, fill_columns, fill_slopes

# The relative offset at which a fit ends. The cost is then right to its square.
TIGHT = 1e-5
# A row depends on the others if under this share of its sum of squares is its own.
_DEPENDENT = 1e-13
# A cost under this share of the data's is rounding.
EXACT = 1e-27


class Work(NamedTuple):
    """One curve: its weights and weighted data, which rows of A and which slots are in use, and scratch space."""

    w: Array
    y: Array
    A: Array
    L: Array
    r: Array
    coef: Array
    used: Array
    active: Array
    V: Array
    g: Array
    step: Array
    trial: Array
    thetas: Array

    @classmethod
    def for_plan(cls, plan: Plan) -> "Work":
        l, p, q = len(plan.t), len(plan.to_coef), len(plan.first)
        rows = p + q + 1  # one is spare
        return cls(
            w=np.empty(l),
            y=np.empty((1, l)),
            A=np.zeros((rows, l)),
            L=np.zeros((rows, rows)),
            r=np.empty((1, l)),
            coef=np.empty(p),
            used=np.zeros(p + q, bool),
            active=np.zeros(len(plan.slots), bool),
            V=np.zeros((q, q)),
            g=np.empty(q),
            step=np.empty(q),
            trial=np.empty(q),
            thetas=np.empty((4, q)),
        )


@inlined_kernel
def dot(A: Array, i: int, B: Array, j: int) -> float:
    total = 0.0
    a, b = A[i], B[j]
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inlined_kernel
def copy(source: Array, target: Array) -> None:
    """An assignment to a slice would take seconds to compile."""
    for k in range(len(target)):
        target[k] = source[k]


@lean_kernel
def _factor(A: Array, L: Array, used: Array, first: int, last: int) -> None:
    """Rows first to last of the Cholesky factor of AAᵀ. One that is passed over is zero."""
    for i in range(first, last):
        for j in range(i + 1):
            L[i, j] = 0.0
            if used[i] and (j == i or L[j, j] > 0):
                whole = value = dot(A, i, A, j)
                for k in range(j):
                    value -= L[i, k] * L[j, k]
                L[i, j] = value / L[j, j] if j < i else np.sqrt(value) if value > _DEPENDENT * whole else 0.0


@inlined_kernel
def _solve(L: Array, x: Array, count: int) -> float:
    """Overwrite x with (LLᵀ)⁻¹x, and return xᵀ(LLᵀ)⁻¹x."""
    energy = 0.0
    for i in range(count):
        for k in range(i):
            x[i] -= L[i, k] * x[k]
        x[i] = x[i] / L[i, i] if L[i, i] > 0 else 0.0
        energy += x[i] ** 2
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            x[i] -= L[k, i] * x[k]
        x[i] = x[i] / L[i, i] if L[i, i] > 0 else 0.0
    return energy


@lean_kernel
def weigh(plan: Plan, work: Work, y: Array) -> None:
    """Apply the weights in `work` to the data and the fixed columns."""
    for k in range(len(y)):
        work.y[0, k] = work.w[k] * y[k] if work.w[k] > 0 else 0.0
    for i in range(len(plan.fixed)):
        for k in range(len(y)):
            work.A[i, k] = work.w[k] * plan.fixed[i, k]
    work.used[: len(plan.fixed)] = True
    _factor(work.A, work.L, work.used, 0, len(plan.fixed))


@lean_kernel
def evaluate(plan: Plan, work: Work, theta: Array) -> float:
    """The cost at θ, with the best coefficients and the residual left in `work`."""
    A, r, coef, used = work.A, work.r, work.coef, work.used
    p = len(coef)
    used[len(plan.fixed) :] = False
    for slot in range(len(plan.slots)):
        if work.active[slot]:
            row = plan.slots[slot, 3]
            used[row] = used[row + (plan.slots[slot, 0] == SINUSOID)] = True
            fill_columns(plan, slot, theta, work.w, A)
    _factor(A, work.L, used, len(plan.fixed), p)
    for i in range(p):
        coef[i] = dot(A, i, work.y, 0) if used[i] else 0.0
    _solve(work.L, coef, p)
    for k in range(A.shape[1]):
        r[0, k] = -work.y[0, k]
    for i in range(p):
        if used[i]:
            c = coef[i]
            for k in range(A.shape[1]):
                r[0, k] += c * A[i, k]
    cost = 0.5 * dot(r, 0, r, 0)
    return cost if np.isfinite(cost) else np.inf


@lean_kernel
def _linearise(plan: Plan, work: Work, theta: Array, hold_on_bounds: bool) -> None:
    """The gradient, and the rest of the factor, at the θ that was last evaluated."""
    A, L, g, used = work.A, work.L, work.g, work.used
    p, q = len(work.coef), len(theta)
    used[p:] = False
    if len(plan.response):
        A[p + plan.shift] = 0.0
        used[p + plan.shift] = True
    for slot in range(len(plan.slots)):
        if work.active[slot]:
            fill_slopes(plan, slot, theta, work.coef, work.w, A)
            used[p + plan.slots[slot, 1] : p + plan.slots[slot, 2]] = True
    for j in range(q):
        g[j] = dot(A, p + j, work.r, 0) if used[p + j] else 0.0
        presses = (theta[j] <= plan.lower[j] and g[j] > 0) or (theta[j] >= plan.upper[j] and g[j] < 0)
        if plan.lower[j] == plan.upper[j] or (hold_on_bounds and presses):
            used[p + j] = False
    _factor(A, L, used, p, p + q)


@inlined_kernel
def _find_step(work: Work, damping: float) -> float:
    """Leave the step in `work`, and return twice the fall in the cost that it promises with no damping."""
    L, V = work.L, work.V
    p, q = len(work.coef), len(work.g)
    for i in range(q):
        for j in range(i + 1):
            value = 0.0
            for k in range(j + 1):
                value += L[p + i, p + k] * L[p + j, p + k]
            if i == j:
                value *= (1 + damping) * (L[p + i, p + i] > 0)
            for k in range(j):
                value -= V[i, k] * V[j, k]
            V[i, j] = np.sqrt(max(value, 0.0)) if i == j else value / V[j, j] if V[j, j] > 0 else 0.0
        work.step[i] = -work.g[i]
    return _solve(V, work.step, q)


@lean_kernel
def descend(plan: Plan, work: Work, theta: Array, tol: float, max_iter: int) -> tuple[float, bool]:
    """Move θ to a minimum. Return the cost, and whether it converged. `work` is left evaluated there."""
    for j in range(len(theta)):
        theta[j] = min(max(theta[j], plan.lower[j]), plan.upper[j])
    rounding = EXACT * dot(work.y, 0, work.y, 0)
    cost = evaluate(plan, work, theta)
    damping = 0.0
    for _ in range(max_iter if cost < np.inf else 0):
        _linearise(plan, work, theta, True)
        promise = _find_step(work, 0.0) / 2
        if promise <= tol**2 * cost + rounding:
            return cost, True
        trial_cost = np.inf
        while not trial_cost < cost:
            if damping > 1e10:
                return evaluate(plan, work, theta), promise <= 1e-8 * cost + 1e8 * rounding
            if damping > 0:
                _find_step(work, damping)
            for j in range(len(theta)):
                work.trial[j] = min(max(theta[j] + work.step[j], plan.lower[j]), plan.upper[j])
            trial_cost = evaluate(plan, work, work.trial)
            if not trial_cost < cost:
                damping = max(5 * damping, 0.05)
        damping = damping / 10 if damping > 1e-6 else 0.0
        cost = trial_cost
        copy(work.trial, theta)
    return cost, False


@lean_kernel
def unit_variances(plan: Plan, work: Work, theta: Array, variances: Array) -> int:
    """Those of θ and then of the coefficients, for noise of variance 1. Return how many parameters were fitted."""
    _linearise(plan, work, theta, False)
    L, used = work.L, work.used
    p, q = len(work.coef), len(theta)
    x = L[p + q]  # the spare row
    is_singular = False
    for i in range(p + q):
        is_singular |= used[i] and L[i, i] == 0
    for i in range(p + q):
        x[:] = 0.0
        if i < q:
            x[p + i] = 1.0
        else:
            copy(plan.to_coef[i - q], x[:p])
        variances[i] = np.inf if is_singular and (i >= q or used[p + i]) else _solve(L, x, p + q)
    return int(used.sum())
