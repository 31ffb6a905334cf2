"""Where the flaws of a record lie."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..hammerstein.examination.findings import Finding, stretches
from ..logs.time_unit import SampleTime, axis_label

_COLOURS = {"spike": "tab:red", "frozen": "tab:cyan", "clipped": "tab:orange", "wrapped": "tab:purple"}


def shade_rows(axes: Axes, findings: Sequence[Finding], dt: float) -> None:
    """Over the whole height of a plot against time."""
    for finding in findings:
        if finding.rows.size:
            _shade(axes, finding, dt, 0, 1).set(transform=axes.get_xaxis_transform(), label=_label(finding))


def draw_findings(axes: Axes, findings: Sequence[Finding], sample_time: SampleTime, samples: int) -> None:
    """A line for each, along training data of which so many `samples` were fitted.

    One that has no rows covers them all.
    """
    dt = sample_time.dt
    left_out = np.unique(np.concatenate([finding.rows for finding in findings]))
    end = dt * max(samples + len(left_out), *(finding.rows.max(initial=0) + 1 for finding in findings))
    for line, finding in enumerate(findings):
        if finding.rows.size:
            _shade(axes, finding, dt, line - 0.4, line + 0.4)
        else:
            axes.broken_barh([(0, end)], (line - 0.4, 0.8), color="0.85")
    axes.set_yticks(range(len(findings)), list(map(_label, findings)))
    axes.set(
        title="Found in the training data",
        xlabel=axis_label(sample_time.unit),
        xlim=(0, end),
        ylim=(len(findings) - 0.5, -0.5),
    )


def _shade(axes: Axes, finding: Finding, dt: float, low: float, high: float) -> PolyCollection:
    """The edge keeps a single sample in sight."""
    spans = dt * (stretches(finding.rows) - 0.5)
    shading = PolyCollection([[(a, low), (b, low), (b, high), (a, high)] for a, b in spans], alpha=0.35, linewidth=1.5)
    shading.set_color(_COLOURS[finding.kind])
    axes.add_collection(shading, autolim=False)
    return shading


def _label(finding: Finding) -> str:
    return f"{finding.kind.replace('_', ' ')}: {finding.signal}"
