"""A confidence band in a panel."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from .._core import Array

# Enough for a curve to look smooth.
CURVE_POINTS = 300


def draw_band(
    axes: Axes,
    x: Array,
    band: tuple[Array, Array],
    *,
    label: str | None = None,
    step: Literal["post"] | None = None,
    color: str = "C0",
) -> None:
    """An infinite band fills the panel."""
    if np.isfinite(band).all():
        axes.fill_between(x, *band, alpha=0.3, linewidth=0, label=label, color=color, step=step)
    else:
        axes.fill_between(
            x, 0, 1, alpha=0.3, linewidth=0, label=label, color=color, transform=axes.get_xaxis_transform()
        )
