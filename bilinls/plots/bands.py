"""A confidence band in a panel."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from .._core import Array

# Enough for a curve to look smooth.
CURVE_POINTS = 300
# A band is wide if it spans so many times the size of what it surrounds.
_WIDE = 3


def draw_band(
    axes: Axes,
    x: Array,
    band: tuple[Array, Array],
    *,
    label: str | None = None,
    step: Literal["post"] | None = None,
    color: str = "C0",
) -> None:
    """An unbounded band is named, and not drawn. Nor does a wide one set the panel's limits."""
    lower, upper = band
    if not np.isfinite(band).all():
        axes.text(
            0.98, 0.04, "undetermined: no band", color="C3", fontsize="small", ha="right", transform=axes.transAxes
        )
        return
    limits = axes.dataLim.frozen(), axes.ignore_existing_data_limits
    axes.fill_between(x, lower, upper, alpha=0.3, linewidth=0, label=label, color=color, step=step)
    middle = (lower + upper) / 2
    if np.max(upper - lower) > _WIDE * np.abs(middle).max():
        axes.dataLim.set(limits[0])
        axes.ignore_existing_data_limits = limits[1]
