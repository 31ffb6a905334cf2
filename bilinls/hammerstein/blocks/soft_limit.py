"""z, which stands for the inner output x in the terms of the recursion.

It is x, held to a little beyond its training range, so that the terms are bounded. It levels off smoothly, for a fit
would stall on a kink.
"""

import numpy as np

from ..._core import Array
from ...tensors.jit import inlined_kernel, kernel
from ..composition.c_code import Code

# z levels off within this share of the distance between its limits, which is half the margin of a trusted range.
ROUNDING_SHARE = 1 / 24


def rounding_width(low: float, high: float) -> float:
    return ROUNDING_SHARE * (high - low)


@inlined_kernel
def limit(x: float, low: float, high: float) -> tuple[float, float]:
    """z, and its derivative in x."""
    width = ROUNDING_SHARE * (high - low)
    if low + width <= x <= high - width:
        return x, 1.0
    clipped = min(max(x, low + width), high - width)
    bend = np.tanh((x - clipped) / width)
    return clipped + width * bend, 1 - bend**2


@kernel
def limited(x: Array, low: float, high: float) -> Array:
    z = np.empty(len(x))
    for k in range(len(x)):
        z[k] = limit(x[k], low, high)[0]
    return z


def limit_code(low: float, high: float) -> Code:
    width = rounding_width(low, high)
    step = """
        real clipped = clip(in, low, high);
        return clipped + width * tanh((in - clipped) / width);"""
    return Code("A smooth limit", step, numbers={"low": low + width, "high": high - width, "width": width})
