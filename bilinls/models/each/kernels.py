"""The compiled loop that fits one small curve after another."""

import numpy as np

from ..._core import Array
from ...separable.methods.descent import copy
from ...tensors.jit import lean_kernel
from .curve_kernels import Work, unit_variances, weigh
from .poisson_kernels import first_poisson_weights, maximise_poisson
from .search_kernels import find_minimum
from .shape_kernels import Plan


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
        weight_index = curve if len(weights) > 1 else 0
        samples = 0
        is_valid = True
        for k in range(l):
            work.w[k] = weights[weight_index, k]
            if work.w[k] != 0:
                samples += 1
                is_valid &= abs(y[k] * work.w[k]) < 1e140 and not (are_counts and y[k] < 0)
        if not is_valid or samples < p + q or _is_constant(y, work.w):
            result[:] = np.nan
            continue
        if are_counts:
            first_poisson_weights(y, weights[weight_index], work.w)
        weigh(plan, work, y)

        cost, converged = find_minimum(plan, work, theta, result[: q * has_start], max_iter)
        if are_counts and cost < np.inf:
            cost, converged = maximise_poisson(plan, work, y, theta, max_iter)
        if not cost < np.inf:
            result[:] = np.nan
            continue

        copy(theta, result[:q])
        for i in range(p):
            result[q + i] = 0.0
            for k in range(p):
                result[q + i] += plan.to_coef[i, k] * work.coef[k]
        result[-1] = samples - unit_variances(plan, work, theta, result[p + q : 2 * (p + q)])
        result[-3], result[-2] = cost, converged
