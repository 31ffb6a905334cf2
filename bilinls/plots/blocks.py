"""The panels of an extended model."""

import warnings
from itertools import cycle
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from .._core.errors import DataWarning
from ..hammerstein.blocks.roles import ROLES
from ..hammerstein.composition.program import Site
from ..hammerstein.model.model import HammersteinModel, plant_of
from .bands import CURVE_POINTS, draw_band

# Steps go from the middle of an input's range to these shares of it.
_STEP_ENDS = (1.0, 0.75, 0.25, 0.0)
# These tell outputs apart.
_STYLES: tuple[Literal["solid", "dashed", "dotted", "dashdot"], ...] = ("solid", "dashed", "dotted", "dashdot")


def draw_block(axes: Axes, model: HammersteinModel, site: Site) -> None:
    plant, role = plant_of(model), ROLES[site.role]
    x = np.linspace(*plant.blocks[site].domain(plant.recursions[site.output].trusted_range), CURVE_POINTS)
    i = max(site.input, 0)
    draw_band(axes, x, model.band(site.role, x, input=i, output=site.output))
    axes.plot(x, model.block(site.role, x, input=i, output=site.output))
    names = {"input": model.input_names[i], "output": model.output_names[site.output]}
    title, across, up = (text.format(**names) for text in (role.title, role.axis, role.label))
    axes.set(title=f"{title}, with 95% band", xlabel=across, ylabel=up)


def draw_simulated_steps(axes: Axes, model: HammersteinModel, i: int, length: int) -> None:
    """The response depends on the step's size and direction, so there are several. Other inputs stay in the middle."""
    ranges = np.array([(curve.low, curve.high) for curve in plant_of(model).curves])
    low, high = ranges[i]
    time = model.dt * np.arange(-1, length)
    for colour, share in enumerate(_STEP_ENDS):
        u = np.tile(ranges.mean(axis=1), (len(time), 1))
        u[1:, i] = low + share * (high - low)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the picture shows where the output goes
            lines = axes.step(time, model.simulate(u), where="post", color=f"C{colour}", linewidth=1)
        for line, style in zip(lines, cycle(_STYLES)):
            line.set_linestyle(style)
        lines[0].set_label(f"to {u[-1, i]:.3g}")
    axes.set(title=f"Steps of {model.input_names[i]} from {(low + high) / 2:.3g}", xlabel="time")
    styled = (f"{name} {style}" for name, style in zip(model.output_names, cycle(_STYLES)))
    axes.set_ylabel(", ".join(styled if len(model.output_names) > 1 else model.output_names))
    axes.legend(ncols=2)
