"""The greedy search for one small curve's lowest minimum, compiled."""

import numpy as np

from ..._core import Array
from ...separable.methods.descent import copy, dot
from ...tensors.jit import inlined_kernel, lean_kernel
from .curve_kernels import EXACT, TIGHT, Work, evaluate, fit_from
from .shape_kernels import SINUSOID, Plan, split

# The relative offset at which a fit ends during the search.
_LOOSE = 0.1
_LOOSE_ITERATIONS = 8
# Of more than so many candidates, those are scored in full whose quick score is at least this share of the best.
_FEW_ATOMS = 60
_SHORTLIST = 0.1
# A residual is not white if neighbours correlate by this many standard errors.
_CORRELATED = 2.5
# A rate is sure if it is this many standard errors from zero.
_SURE = 3.0
_BETTER = 1 - 1e-7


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
            gain += value * work.r[k]
        of_start = whole
        for i in range(p if in_full else 0):
            L[spare, i] = 0.0
            if L[i, i] > 0:
                value = dot(A[spare], A[i])
                for k in range(i):
                    value -= L[spare, k] * L[i, k]
                L[spare, i] = value / L[i, i]
                of_start -= L[spare, i] ** 2
        score += gain**2 / max(of_start, 1e-6 * whole) if whole > 0 else 0.0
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
            copy(theta, rest)
            work.active[out] = False
            fit_from(plan, work, rest, _LOOSE, _LOOSE_ITERATIONS)
            copy(rest, added)
            _add_component(plan, work, added)
            for other in range(count):
                if plan.slots[other, 0] == plan.slots[out, 0]:
                    trial = added if other == out else halved
                    if other != out:
                        copy(rest, trial)
                        split(plan, other, out, trial)
                    trial_cost, trial_converged = fit_from(plan, work, trial, TIGHT, max_iter)
                    if trial_cost < _BETTER * cost:
                        copy(trial, theta)
                        cost, converged = trial_cost, trial_converged
        if not cost < 0.99 * before:
            break
    return evaluate(plan, work, theta), converged


@lean_kernel
def _is_doubtful(plan: Plan, work: Work, theta: Array, cost: float) -> bool:
    """Whether the residual is not white, or a rate is so loose that its component may have been spent on noise."""
    r, L = work.r, work.L
    l, p = len(r), len(work.coef)
    product = 0.0
    for k in range(1, l):
        product += r[k] * r[k - 1]
    if cost <= 1e4 * EXACT * dot(work.y, work.y):
        return False
    for j in range(len(theta)):
        is_fitted = work.used[p + j] and work.descent.moving[j] and j != plan.shift
        if is_fitted and not (L[p + j, p + j] * theta[j]) ** 2 > _SURE**2 * 2 * cost / l:
            return True
    return plan.always_relocate or product > _CORRELATED * 2 * cost / np.sqrt(l)


@lean_kernel
def find_minimum(plan: Plan, work: Work, theta: Array, start: Array, max_iter: int) -> tuple[float, bool]:
    """From `start` or the typical θ, if there is one. The search is made only if that leaves a doubt."""
    cost, converged = np.inf, False
    work.active[:] = True
    if len(start) or len(plan.typical):
        copy(start if len(start) else plan.typical, theta)
        cost, converged = fit_from(plan, work, theta, TIGHT, max_iter)
        if converged and (len(start) or not _is_doubtful(plan, work, theta, cost)):
            return cost, True

    found = work.thetas[1]
    copy(plan.first, found)
    work.active[:] = False
    for added in range(len(plan.slots)):
        fit_from(plan, work, found, _LOOSE, _LOOSE_ITERATIONS if added else 0)
        _add_component(plan, work, found)
    found_cost, found_converged = fit_from(plan, work, found, TIGHT, max_iter)
    is_settled = found_converged and found_cost <= cost / _BETTER and not _is_doubtful(plan, work, found, found_cost)
    if is_settled or not cost < found_cost:
        copy(found, theta)
        cost, converged = found_cost, found_converged
    return (cost, True) if is_settled else _relocate(plan, work, theta, cost, converged, max_iter)
