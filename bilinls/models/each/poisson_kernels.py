"""The Poisson likelihood of one small curve of counts, maximised by reweighting, compiled."""

import numpy as np

from ..._core import Array
from ...tensors.jit import lean_kernel
from .curve_kernels import TIGHT, Work, fit_from, weigh
from .shape_kernels import Plan

# A count's variance is at least a floor, which falls from round to round so that no sample is trapped near a mean of 0.
_FIRST_FLOOR, _LAST_FLOOR, _FLOOR_RATIO = 0.5, 1e-6, 0.2
_MOST_ROUNDS = 200
# Where a mean tends to 0 the rounds are slow. This change in half the deviance is far under its sampling error.
_SLOW_TOLERANCE = 1e-4


@lean_kernel
def first_poisson_weights(y: Array, is_counted: Array, w: Array) -> None:
    """From the mean of five neighbours, as in `separable.counts`."""
    for k in range(len(y)):
        total = count = 0.0
        for j in range(max(k - 2, 0), min(k + 3, len(y))):
            total += y[j] if is_counted[j] else 0.0
            count += is_counted[j]
        w[k] = 1 / np.sqrt(total / count + _FIRST_FLOOR) if is_counted[k] else 0.0


@lean_kernel
def maximise_poisson(plan: Plan, work: Work, y: Array, theta: Array, max_iter: int) -> tuple[float, bool]:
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
                mean = y[k] + work.r[k] / w[k]
                is_floored |= mean < floor
                deviance += mean - y[k] + (y[k] * np.log(y[k] / max(mean, _LAST_FLOOR)) if y[k] > 0 else 0.0)
        tolerance = 1e-9 * (abs(deviance) + 1) if done < _MOST_ROUNDS // 4 else _SLOW_TOLERANCE
        if abs(last - deviance) <= tolerance and (floor <= _LAST_FLOOR or not is_floored):
            return deviance, converged
        share = max(share / 2, 0.2) if deviance > last and floor <= _LAST_FLOOR else share
        last = deviance
        for k in range(len(y)):
            if w[k] > 0:
                w[k] = 1 / np.sqrt(share * max(y[k] + work.r[k] / w[k], floor) + (1 - share) / w[k] ** 2)
        floor = max(floor * _FLOOR_RATIO, _LAST_FLOOR)
        weigh(plan, work, y)
        _, converged = fit_from(plan, work, theta, TIGHT, max_iter)
    return deviance, False
