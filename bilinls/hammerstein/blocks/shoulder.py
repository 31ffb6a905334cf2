"""How z, which stands for x in feedback and coupling, is kept within its limits."""

import numpy as np

from ..._core import Array

# z levels off within this share of the distance between its limits, which is half the margin of a trusted range.
SHOULDER = 1 / 24


def shoulder_width(low: float, high: float) -> float:
    return SHOULDER * (high - low)


def limited(x: Array, low: float, high: float) -> Array:
    """z, which is x until it comes near a limit."""
    width = shoulder_width(low, high)
    clipped = np.clip(x, low + width, high - width)
    return clipped + width * np.tanh((x - clipped) / width)
