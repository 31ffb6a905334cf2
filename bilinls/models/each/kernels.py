"""Variable projection for one small curve after another, with its search for a start, compiled.

The rows of A are the weighted columns of Φ, and then the derivatives B in θ. One Cholesky factor of their Gram matrix
gives the coefficients from its first block, and Kaufman's matrix from its second. Steps are Levenberg and Marquardt's,
with a parameter held while it presses on its bound. A row that is idle, or depends on those before it, is passed over.

A list comprehension must not be used here: numba then drops writes to the arrays of a named tuple, as dead code.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ...tensors.jit import inlined_kernel, lean_kernel
from .shape_kernels import SINUSOID, Plan, fill_columns, fill_slopes, split

# The relative offsets at which a fit ends: during the search, and at last. The cost is then right to their squares.
_LOOSE, _TIGHT = 0.1, 1e-5
_LOOSE_ITERATIONS = 8
# A row depends on the others if under this share of its sum of squares is its own.
_DEPENDENT = 1e-13
# A cost under this share of the data's is rounding.
_EXACT = 1e-27
# Of more than so many candidates, those are scored in full whose quick score is at least this share of the best.
_FEW_ATOMS = 60
_SHORTLIST = 0.1
# A residual is not white if neighbours correlate by this many standard errors.
_CORRELATED = 2.5
# A rate is sure if it is this many standard errors from zero.
_SURE = 3.0
_BETTER = 1 - 1e-7
# A count's variance is at least a floor, which falls from round to round so that no sample is trapped near a mean of 0.
_FIRST_FLOOR, _LAST_FLOOR, _FLOOR_RATIO = 0.5, 1e-6, 0.2
_MOST_ROUNDS = 200
# Where a mean tends to 0 the rounds are slow. This change in half the deviance is far under its sampling error.
_SLOW_TOLERANCE = 1e-4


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
def _dot(A: Array, i: int, B: Array, j: int) -> float:
    total = 0.0
    a, b = A[i], B[j]
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inlined_kernel
def _copy(source: Array, target: Array) -> None:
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
                whole = value = _dot(A, i, A, j)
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
def _evaluate(plan: Plan, work: Work, theta: Array) -> float:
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
        coef[i] = _dot(A, i, work.y, 0) if used[i] else 0.0
    _solve(work.L, coef, p)
    for k in range(A.shape[1]):
        r[0, k] = -work.y[0, k]
    for i in range(p):
        if used[i]:
            c = coef[i]
            for k in range(A.shape[1]):
                r[0, k] += c * A[i, k]
    cost = 0.5 * _dot(r, 0, r, 0)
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
        g[j] = _dot(A, p + j, work.r, 0) if used[p + j] else 0.0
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
def _descend(plan: Plan, work: Work, theta: Array, tol: float, max_iter: int) -> tuple[float, bool]:
    """Move θ to a minimum. Return the cost, and whether it converged. `work` is left evaluated there."""
    for j in range(len(theta)):
        theta[j] = min(max(theta[j], plan.lower[j]), plan.upper[j])
    rounding = _EXACT * _dot(work.y, 0, work.y, 0)
    cost = _evaluate(plan, work, theta)
    damping = 0.0
    for _ in range(max_iter if cost < np.inf else 0):
        _linearise(plan, work, theta, True)
        promise = _find_step(work, 0.0) / 2
        if promise <= tol**2 * cost + rounding:
            return cost, True
        trial_cost = np.inf
        while not trial_cost < cost:
            if damping > 1e10:
                return _evaluate(plan, work, theta), promise <= 1e-8 * cost + 1e8 * rounding
            if damping > 0:
                _find_step(work, damping)
            for j in range(len(theta)):
                work.trial[j] = min(max(theta[j] + work.step[j], plan.lower[j]), plan.upper[j])
            trial_cost = _evaluate(plan, work, work.trial)
            if not trial_cost < cost:
                damping = max(5 * damping, 0.05)
        damping = damping / 10 if damping > 1e-6 else 0.0
        cost = trial_cost
        _copy(work.trial, theta)
    return cost, False


@inlined_kernel
def _score(plan: Plan, work: Work, atom: int, width: int, in_full: bool) -> float:
    """The fall in the sum of squares that a candidate brings. Unless `in_full`, as if it were unlike every column."""
    A, L, w, atoms = work.A, work.L, work.w, plan.atoms
    p = len(work.coef)
    spare = len(A) - 1
    score = 0.0
    for column in range(width):
        whole = gain = 0.0
        for k in range(len(w)):
            value = A[spare, k] = atoms[atom, column, k] * w[k]
            whole += value * value
            gain += value * work.r[0, k]
        own = whole
        for i in range(p if in_full else 0):
            L[spare, i] = 0.0
            if L[i, i] > 0:
                value = _dot(A, spare, A, i)
                for k in range(i):
                    value -= L[spare, k] * L[i, k]
                L[spare, i] = value / L[i, i]
                own -= L[spare, i] ** 2
        score += gain**2 / max(own, 1e-6 * whole) if whole > 0 else 0.0
    return score


@lean_kernel
def _add_component(plan: Plan, work: Work, theta: Array) -> None:
    """Fill the free slot, with the candidate, that explains most of the residual in `work`."""
    best_score, best_slot, best_atom = -1.0, 0, 0
    last_searched = -1
    for slot in range(len(plan.slots)):
        first, last = plan.slots[slot, 4], plan.slots[slot, 5]
        if work.active[slot] or first == last_searched:
            continue
        last_searched = first
        width = 2 if plan.slots[slot, 0] == SINUSOID else 1
        least = 0.0
        for atom in range(first, last if last - first > _FEW_ATOMS else first):
            least = max(least, _SHORTLIST * _score(plan, work, atom, width, False))
        for atom in range(first, last):
            if not least or _score(plan, work, atom, width, False) >= least:
                score = _score(plan, work, atom, width, True)
                if score > best_score or best_score < 0:
                    best_score, best_slot, best_atom = score, slot, atom
    work.active[best_slot] = True
    for j in range(plan.slots[best_slot, 1], plan.slots[best_slot, 2]):
        theta[j] = plan.atom_parameters[best_atom, j - plan.slots[best_slot, 1]]


@lean_kernel
def _relocate(plan: Plan, work: Work, theta: Array, cost: float, converged: bool, max_iter: int) -> tuple[float, bool]:
    """While it helps, take out each component in turn, and split another or add a new one in its place."""
    count = len(plan.slots)
    rest, added, halved = work.thetas[1], work.thetas[2], work.thetas[3]
    for _ in range(count):
        before = cost
        for out in range(count):
            _copy(theta, rest)
            work.active[out] = False
            _descend(plan, work, rest, _LOOSE, _LOOSE_ITERATIONS)
            _copy(rest, added)
            _add_component(plan, work, added)
            for other in range(count):
                if plan.slots[other, 0] == plan.slots[out, 0]:
                    trial = added if other == out else halved
                    if other != out:
                        _copy(rest, trial)
                        split(plan, other, out, trial)
                    trial_cost, trial_converged = _descend(plan, work, trial, _TIGHT, max_iter)
                    if trial_cost < _BETTER * cost:
                        _copy(trial, theta)
                        cost, converged = trial_cost, trial_converged
        if not cost < 0.99 * before:
            break
    return _evaluate(plan, work, theta), converged


@lean_kernel
def _is_doubtful(plan: Plan, work: Work, theta: Array, cost: float) -> bool:
    """Whether the residual is not white, or a rate is so loose that its component may have been spent on noise."""
    r, L = work.r, work.L
    l, p = r.shape[1], len(work.coef)
    product = 0.0
    for k in range(1, l):
        product += r[0, k] * r[0, k - 1]
    if cost <= 1e4 * _EXACT * _dot(work.y, 0, work.y, 0):
        return False
    for j in range(len(work.g)):
        if work.used[p + j] and not (L[p + j, p + j] * theta[j]) ** 2 > _SURE**2 * 2 * cost / l and j != plan.shift:
            return True
    return plan.always_relocate or product > _CORRELATED * 2 * cost / np.sqrt(l)


@lean_kernel
def _find_minimum(plan: Plan, work: Work, theta: Array, start: Array, max_iter: int) -> tuple[float, bool]:
    """From `start` or the typical θ, if there is one. The search is made only if that leaves a doubt."""
    cost, converged = np.inf, False
    work.active[:] = True
    if len(start) or len(plan.typical):
        _copy(start if len(start) else plan.typical, theta)
        cost, converged = _descend(plan, work, theta, _TIGHT, max_iter)
        if converged and (len(start) or not _is_doubtful(plan, work, theta, cost)):
            return cost, True

    found = work.thetas[1]
    _copy(plan.first, found)
    work.active[:] = False
    for added in range(len(plan.slots)):
        _descend(plan, work, found, _LOOSE, _LOOSE_ITERATIONS if added else 0)
        _add_component(plan, work, found)
    found_cost, found_converged = _descend(plan, work, found, _TIGHT, max_iter)
    is_settled = found_converged and found_cost <= cost / _BETTER and not _is_doubtful(plan, work, found, found_cost)
    if is_settled or not cost < found_cost:
        _copy(found, theta)
        cost, converged = found_cost, found_converged
    return (cost, True) if is_settled else _relocate(plan, work, theta, cost, converged, max_iter)


@lean_kernel
def _weigh(plan: Plan, work: Work, y: Array) -> None:
    """Apply the weights in `work` to the data and the fixed columns."""
    for k in range(len(y)):
        work.y[0, k] = work.w[k] * y[k] if work.w[k] > 0 else 0.0
    for i in range(len(plan.fixed)):
        for k in range(len(y)):
            work.A[i, k] = work.w[k] * plan.fixed[i, k]
    work.used[: len(plan.fixed)] = True
    _factor(work.A, work.L, work.used, 0, len(plan.fixed))


@lean_kernel
def _first_poisson_weights(y: Array, is_counted: Array, w: Array) -> None:
    """From the mean of five neighbours, as in `separable.counts`."""
    for k in range(len(y)):
        total = count = 0.0
        for j in range(max(k - 2, 0), min(k + 3, len(y))):
            total += y[j] if is_counted[j] else 0.0
            count += is_counted[j]
        w[k] = 1 / np.sqrt(total / count + _FIRST_FLOOR) if is_counted[k] else 0.0


@lean_kernel
def _maximise_poisson(plan: Plan, work: Work, y: Array, theta: Array, max_iter: int) -> tuple[float, bool]:
    """Reweight a least-squares fit until its variances are its own means. Return half the deviance."""
    w = work.w
    floor = _FIRST_FLOOR
    last = deviance = np.inf
    converged = False
    share = 1.0  # of the way to the new variances
    for done in range(_MOST_ROUNDS):
        deviance = 0.0
        is_floored = False
        for k in range(len(y)):
            if w[k] > 0:
                mean = y[k] + work.r[0, k] / w[k]
                is_floored |= mean < floor
                deviance += mean - y[k] + (y[k] * np.log(y[k] / max(mean, _LAST_FLOOR)) if y[k] > 0 else 0.0)
        tolerance = 1e-9 * (abs(deviance) + 1) if done < _MOST_ROUNDS // 4 else _SLOW_TOLERANCE
        if abs(last - deviance) <= tolerance and (floor <= _LAST_FLOOR or not is_floored):
            return deviance, converged
        share = max(share / 2, 0.2) if deviance > last and floor <= _LAST_FLOOR else share
        last = deviance
        for k in range(len(y)):
            if w[k] > 0:
                w[k] = 1 / np.sqrt(share * max(y[k] + work.r[0, k] / w[k], floor) + (1 - share) / w[k] ** 2)
        floor = max(floor * _FLOOR_RATIO, _LAST_FLOOR)
        _weigh(plan, work, y)
        _, converged = _descend(plan, work, theta, _TIGHT, max_iter)
    return deviance, False


@lean_kernel
def _unit_variances(plan: Plan, work: Work, theta: Array, variances: Array) -> int:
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
            _copy(plan.to_coef[i - q], x[:p])
        variances[i] = np.inf if is_singular and (i >= q or used[p + i]) else _solve(L, x, p + q)
    return int(used.sum())


@lean_kernel
def _is_constant(y: Array, w: Array) -> bool:
    """As a dead pixel is, which shows no θ."""
    low, high = np.inf, -np.inf
    for k in range(len(y)):
        if w[k] > 0:
            low, high = min(low, y[k]), max(high, y[k])
    return low == high


@lean_kernel
def fit_curves(
    plan: Plan, work: Work, Y: Array, weights: Array, has_start: bool, are_counts: bool, max_iter: int, results: Array
) -> None:
    """For each row of `Y`, fill a row of `results` with θ, c, their variances, the cost, convergence and the freedom.

    `weights` has one row, or one for each curve. If `has_start`, θ is there already.
    """
    l, p, q = len(plan.t), len(plan.to_coef), len(plan.first)
    theta = work.thetas[0]
    for curve in range(len(Y)):
        y, result = Y[curve], results[curve]
        own = curve if len(weights) > 1 else 0
        samples = 0
        is_valid = True
        for k in range(l):
            work.w[k] = weights[own, k]
            if work.w[k] != 0:
                samples += 1
                is_valid &= abs(y[k] * work.w[k]) < 1e140 and not (are_counts and y[k] < 0)
        if not is_valid or samples < p + q or _is_constant(y, work.w):
            result[:] = np.nan
            continue
        if are_counts:
            _first_poisson_weights(y, weights[own], work.w)
        _weigh(plan, work, y)

        cost, converged = _find_minimum(plan, work, theta, result[: q * has_start], max_iter)
        if are_counts and cost < np.inf:
            cost, converged = _maximise_poisson(plan, work, y, theta, max_iter)
        if not cost < np.inf:
            result[:] = np.nan
            continue

        _copy(theta, result[:q])
        for i in range(p):
            result[q + i] = 0.0
            for k in range(p):
                result[q + i] += plan.to_coef[i, k] * work.coef[k]
        result[-1] = samples - _unit_variances(plan, work, theta, result[p + q : 2 * (p + q)])
        result[-3], result[-2] = cost, converged
