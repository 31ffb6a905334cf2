"""The recursion in C.

Its states are x(k − 1) and the backward differences of that. F is written in those, so that a slow pole is a small
coefficient and not the last digits of one near 1. A sample changes the highest difference, and the change passes down.
"""

import numpy as np

from ..._core import Array
from ..composition.c_code import Code
from .realisation import exactly
from .recursion_kernels import BISECTIONS, GRID, TANH_SETTLED
from .soft_limit import limit_code, rounding_width

_ARGUMENTS = "real in, const real *u"
_STEP = """
    real change = in + constant + terms.step(s->z, s->x[$rate] * $has_rate, u);
    for (int j = 0; j < $n; j++) change -= a[j] * s->x[j];
    for (int j = $n - 1; j >= 0; j--) {
        accumulate(&s->x[j], &s->lost[j], change);
        change = s->x[j];
        s->z[j] = j ? s->z[j - 1] : limit.step(change);
    }
    return s->x[0];"""
_AT_LEVEL = """
    for (int j = 0; j < $n; j++) {
        s->x[j] = j ? 0 : level;
        s->lost[j] = 0;
        s->z[j] = limit.step(level);
    }
    return level + (in + constant + terms.rest(s->z, 0, u) - a[0] * level);"""
# As `recursion_kernels._equilibrium` finds it.
_EQUILIBRIUM = """
    real level, first = 0, previous = 0, low = 0, high = 0;
    int best = -1;
    for (int k = 0; k < $grid + $bisections; k++) {
        level = k < $grid ? origin + (real)k * spacing : (low + high) / 2;
        for (int j = 0; j < $n; j++) s->z[j] = limit.step(level);
        real imbalance = in + constant + terms.rest(s->z, 0, u) - a[0] * level;
        if (k >= $grid) {
            if (imbalance > 0) low = level; else high = level;
            continue;
        }
        int nearness = k - 1 < $grid / 2 ? k - 1 : $grid - (k - 1);
        if (k && previous > 0 && imbalance <= 0 && nearness > best)
            best = nearness, low = level - spacing, high = level;
        if (!k) first = imbalance;
        previous = imbalance;
    }
    level = best >= 0 ? low : first <= 0 ? origin + first / a[0] : origin + ($grid - 1) * spacing + previous / a[0];"""


def recursion_code(constant: float, f: Array, limits: tuple[float, float], start: float | None) -> Code:
    """`start` is where x stands at rest, if F integrates."""
    if len(f) == 1:
        return Code("A constant", "return in + constant;", numbers={"constant": constant}, arguments=_ARGUMENTS)
    n = len(f) - 1
    reach = TANH_SETTLED * rounding_width(*limits)
    numbers: dict[str, int | float | Array] = {"n": n, "rate": min(n - 1, 1), "has_rate": int(n > 1)}
    numbers |= {"constant": constant, "a": _in_differences(f), "start": start or 0.0}
    numbers |= {"grid": GRID, "bisections": BISECTIONS, "origin": limits[0] - reach}
    numbers["spacing"] = (limits[1] - limits[0] + 2 * reach) / (GRID - 1)
    rest = (_EQUILIBRIUM if start is None else "\n    real level = start;") + _AT_LEVEL
    state = ("real x[$n], lost[$n], z[$n]",)
    return Code("The recursion", _STEP, rest, numbers, state, {"limit": limit_code(*limits)}, _ARGUMENTS)


def _in_differences(f: Array) -> Array:
    """The a for which F x(k) = ∇ⁿx(k) + Σⱼ a[j] ∇ʲx(k − 1)."""
    difference = exactly(np.array([1.0, -1.0]))
    highest = exactly(np.ones(1))
    for _ in f[1:]:
        highest = np.convolve(highest, difference)
    left = (exactly(f) - highest)[1:]
    a = []
    while len(left):  # divide by 1 − q⁻¹, and keep the remainder
        a.append(left.sum())
        left = (np.cumsum(left) - left.sum())[:-1]
    return np.array(a, float)
