"""The signals of a log, as they were logged."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..logs.series import Series
from ..logs.time_unit import axis_label

# In inches.
_WIDTH = 11
_ROW_HEIGHT = 1.5
_MARGIN = 0.8


def draw_log(figure: Figure, signals: Sequence[Series], unit: str, title: str) -> None:
    """A panel for each. One that mostly stands still is drawn as steps, and a missing value is marked on the axis."""
    figure.set_size_inches(_WIDTH, _MARGIN + _ROW_HEIGHT * max(len(signals), 2))
    panels = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    for k, (axes, signal) in enumerate(zip(panels, signals, strict=True)):
        order = np.argsort(signal.times, kind="stable")
        times, values = signal.times[order], signal.values[order]
        is_known = ~np.isnan(values)
        is_held = 2 * np.count_nonzero(np.diff(values[is_known])) < is_known.sum()
        axes.plot(
            times[is_known],
            values[is_known],
            color=f"C{k}",
            linewidth=0.9,
            drawstyle="steps-post" if is_held else "default",
        )
        if not is_known.all():
            marks = np.full(np.count_nonzero(~is_known), 0.04)
            axes.plot(times[~is_known], marks, "|", color="0.3", transform=axes.get_xaxis_transform(), label="missing")
            axes.legend(loc="upper right")
        axes.set_title(signal.name, loc="left", fontsize="small", pad=2)
        axes.grid(alpha=0.3)
        axes.margins(x=0.005)
    panels[-1].set_xlabel(axis_label(unit))
    figure.suptitle(title, fontsize="medium")
