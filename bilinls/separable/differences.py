"""Numerical derivatives that are accurate at any scale.

No rule from the size of θ alone will do: θ may be zero, or be a position far larger than the width over
which the basis changes. So each step is adapted until truncation and rounding are both small. Central
differences at h and 2h give a fourth-order estimate, and their disagreement measures the truncation.
"""

from collections.abc import Callable

import numpy as np

from .._core import EPS, Array
from .._core.linalg import column_norms, safe_divisor

# The relative error that these derivatives reach on smooth bases.
TOLERANCE = 1e-10

Function = Callable[[Array], Array]


def differentiate(f: Function, theta: Array, value: Array) -> Array:
    """The derivative of the matrix f(θ) = `value`, shape (l, q, p)."""
    return np.stack([_adapt(f, theta, value, j) for j in range(len(theta))], axis=1)


def _adapt(f: Function, theta: Array, value: Array, j: int) -> Array:
    step, ceiling = 1e-3 * abs(theta[j]) or 1e-3, 1e9 * max(abs(theta[j]), 1.0)
    best, least = np.full_like(value, np.nan), np.inf
    for _ in range(14):
        step = (theta[j] + step) - theta[j]  # so that θ + step is exact
        slope, truncation, rounding = _estimate(f, theta, value, j, step)
        if (error := min(truncation, 1) ** 2 + min(rounding, 1)) < least and np.isfinite(truncation):
            best, least = slope, error
        if truncation > max(1e-5, 10 * rounding):
            ceiling, step = step / 2, step * max((1e-6 / truncation) ** 0.5, 1e-3)
        elif rounding > 1e-12 and truncation < max(1e-7, 10 * rounding) and 2 * step < ceiling:
            step = min(step * min(rounding / 2e-13, 1e3), ceiling)
        else:
            break
        if step < 4 * EPS * abs(theta[j]):
            break
    return best


def _estimate(f: Function, theta: Array, value: Array, j: int, step: float) -> tuple[Array, float, float]:
    """A slope, and its relative errors from truncation (at second order) and from rounding."""
    axis = np.eye(1, len(theta), j)[0] * step
    near, far = [f(theta + axis), f(theta - axis)], [f(theta + 2 * axis), f(theta - 2 * axis)]
    usable = [np.isfinite(a + b).all() for a, b in zip(near, far, strict=True)]
    if all(usable):
        fine, coarse = (near[0] - near[1]) / 2, (far[0] - far[1]) / 4
        change = fine + (fine - coarse) / 3
    elif any(usable):  # at the edge of the domain, from one side
        side = usable.index(True)
        fine, coarse = (1 - 2 * side) * (near[side] - value), (1 - 2 * side) * (far[side] - value) / 2
        change = 2 * fine - coarse
    else:
        return value, np.inf, 0.0
    sizes = safe_divisor(np.maximum(column_norms(value), column_norms(fine)))
    moved = float(np.max(column_norms(change) / sizes))
    if not np.isfinite(moved):
        return value, np.inf, 0.0
    if moved == 0:
        # No slope: either the step is lost in rounding, or it is so long that both ends are flat.
        jumped = np.max(column_norms(near[usable.index(True)] - value) / sizes) > 1e-2
        return change, float(jumped), 0.0 if jumped else np.inf
    return change / step, float(np.max(column_norms(fine - coarse) / sizes)) / moved, EPS / moved


def symmetric_jacobian(gradient: Function, theta: Array, steps: Array) -> Array:
    """A Hessian, by central differences of the gradient. What cannot be evaluated counts as zero."""
    H = np.array([gradient(theta + move) - gradient(theta - move) for move in np.diag(steps)])
    H = np.nan_to_num(H / (2 * steps[:, None]), nan=0.0, posinf=0.0, neginf=0.0)
    return (H + H.T) / 2
