"""Numerical derivatives that are accurate at any scale.

No rule from the size of θ alone will do: θ may be zero, or be a position far larger than the width over
which the basis changes. So each step h is adapted until truncation and rounding are both small. Central
differences at h and 2h give a fourth-order estimate, and their disagreement measures the truncation. That is
the error at second order, which grows as h²; the estimate's own is about its square. Rounding falls as 1/h.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core import EPS, Array
from ..._core.linalg import column_norms, safe_divisor
from ..._core.pairs import as_complex, as_pairs

# The relative error that these derivatives reach on smooth bases.
TOLERANCE = 1e-10

# The first step, as a share of |θ|. It is near EPS^(1/5), the best for a fourth-order formula at unit scale.
_FIRST_STEP = 1e-3
# These end the search for a parameter that has no effect. The longest step is a multiple of max(|θ|, 1).
_LONGEST_STEP = 1e9
_MAX_TRIALS = 14
# A step under this share of |θ| is lost in the rounding of θ.
_SHORTEST_STEP = 4 * EPS
# Errors far from their targets predict the right step poorly, so one trial changes it by no more than this factor.
_MAX_STEP_FACTOR = 1e3
# A step is shortened over the first truncation error, whose square is `TOLERANCE`, and then aims at the second.
_MAX_TRUNCATION, _TARGET_TRUNCATION = 1e-5, 1e-6
# A step is lengthened over the first rounding error, and then aims at the second. Both are far under `TOLERANCE`.
_MAX_ROUNDING, _TARGET_ROUNDING = 1e-12, 2e-13
# Only under this truncation error is there room to lengthen a step.
_SMALL_TRUNCATION = 1e-7
# Rounding makes the two differences disagree too. Up to this many times its estimate, it may be the only cause.
_ROUNDING_MARGIN = 10
# Where the differences are zero though f has changed by over this share, the step has jumped over a feature.
_JUMP = 1e-2

Function = Callable[[Array], Array]


class _Estimate(NamedTuple):
    """A slope, and its relative errors from truncation (at second order) and from rounding."""

    slope: Array
    truncation: float
    rounding: float


def differentiate(f: Function, theta: Array, value: Array) -> Array:
    """The derivative of the matrix f(θ) = `value`, shape (l, q, p). It may be complex."""
    if np.iscomplexobj(value):
        by_part = differentiate(lambda moved: as_pairs(f(moved).T).T, theta, as_pairs(value.T).T)
        return as_complex(by_part.T).T
    return np.stack([_partial_derivative(f, theta, value, j) for j in range(len(theta))], axis=1)


def _partial_derivative(f: Function, theta: Array, value: Array, j: int) -> Array:
    """∂f/∂θⱼ, from the best of the steps tried. NaN if f has no finite value nearby."""
    size = abs(theta[j])
    step = _FIRST_STEP * size or _FIRST_STEP
    longest_step = _LONGEST_STEP * max(size, 1.0)
    best_slope = np.full_like(value, np.nan)
    least_error = np.inf
    for _ in range(_MAX_TRIALS):
        step = (theta[j] + step) - theta[j]  # so that θ + step is exact
        slope, truncation, rounding = _estimate(f, theta, value, j, step)
        error = min(truncation, 1) ** 2 + min(rounding, 1)
        if error < least_error and np.isfinite(truncation):
            best_slope = slope
            least_error = error

        noise = _ROUNDING_MARGIN * rounding
        too_long = truncation > max(_MAX_TRUNCATION, noise)
        too_short = rounding > _MAX_ROUNDING and truncation < max(_SMALL_TRUNCATION, noise)
        if too_long:
            longest_step = step / 2
            step *= max((_TARGET_TRUNCATION / truncation) ** 0.5, 1 / _MAX_STEP_FACTOR)
        elif too_short and 2 * step < longest_step:
            step *= min(rounding / _TARGET_ROUNDING, _MAX_STEP_FACTOR)
            step = min(step, longest_step)
        else:
            break
        if step < _SHORTEST_STEP * size:
            break
    return best_slope


def _estimate(f: Function, theta: Array, value: Array, j: int, step: float) -> _Estimate:
    """∂f/∂θⱼ from differences at `step` and twice that; from one side only at the edge of f's domain."""
    h = np.zeros(len(theta))
    h[j] = step
    ahead, behind = f(theta + h), f(theta - h)
    far_ahead, far_behind = f(theta + 2 * h), f(theta - 2 * h)
    defined_ahead = np.isfinite(ahead + far_ahead).all()
    defined_behind = np.isfinite(behind + far_behind).all()

    # `fine` and `coarse` estimate the change in f over one step, and Richardson's extrapolation combines them.
    if defined_ahead and defined_behind:
        fine = (ahead - behind) / 2
        coarse = (far_ahead - far_behind) / 4
        change = fine + (fine - coarse) / 3
    elif defined_ahead:
        fine = ahead - value
        coarse = (far_ahead - value) / 2
        change = 2 * fine - coarse
    elif defined_behind:
        fine = -(behind - value)
        coarse = -(far_behind - value) / 2
        change = 2 * fine - coarse
    else:
        return _Estimate(value, truncation=np.inf, rounding=0.0)

    sizes = safe_divisor(np.maximum(column_norms(value), column_norms(fine)))
    relative_change = float(np.max(column_norms(change) / sizes))
    if not np.isfinite(relative_change):
        return _Estimate(value, truncation=np.inf, rounding=0.0)
    if relative_change == 0:
        # No slope: either the step is so long that both ends are flat, or it is lost in rounding.
        neighbour = ahead if defined_ahead else behind
        if np.max(column_norms(neighbour - value) / sizes) > _JUMP:
            return _Estimate(change, truncation=1.0, rounding=0.0)
        return _Estimate(change, truncation=0.0, rounding=np.inf)
    disagreement = float(np.max(column_norms(fine - coarse) / sizes))
    return _Estimate(change / step, truncation=disagreement / relative_change, rounding=EPS / relative_change)


def symmetric_jacobian(gradient: Function, theta: Array, steps: Array) -> Array:
    """A Hessian, by central differences of the gradient. What cannot be evaluated counts as zero."""
    changes = np.array([gradient(theta + h) - gradient(theta - h) for h in np.diag(steps)])
    H = np.nan_to_num(changes / (2 * steps[:, None]), nan=0.0, posinf=0.0, neginf=0.0)
    return (H + H.T) / 2
