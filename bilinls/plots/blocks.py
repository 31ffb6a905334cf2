"""The panels of an extended model."""

import numpy as np
from matplotlib.axes import Axes

from ..hammerstein.blocks.roles import ROLES
from ..hammerstein.composition.program import Site
from ..hammerstein.model.model import HammersteinModel, plant_of
from ..hammerstein.model.simulation import simulate
from ..logs.time_unit import axis_label
from .bands import CURVE_POINTS, draw_band

# Steps go from the middle of an input's range to these shares of it.
_STEP_ENDS = (1.0, 0.75, 0.25, 0.0)


def draw_block(axes: Axes, model: HammersteinModel, site: Site) -> None:
    plant, role = plant_of(model), ROLES[site.role]
    x = np.linspace(*plant.blocks[site].domain(plant.recursions[site.output].trusted_range), CURVE_POINTS)
    i = max(site.input, 0)
    draw_band(axes, x, model.band(site.role, x, input=i, output=site.output))
    axes.plot(x, model.block(site.role, x, input=i, output=site.output))
    names = {"input": model.input_names[i], "output": model.output_names[site.output]}
    title, across, up = (text.format(**names) for text in (role.title, role.axis, role.label))
    axes.set(title=f"{title}, with 95% band", xlabel=across, ylabel=up)


def draw_simulated_steps(axes: Axes, model: HammersteinModel, length: int) -> None:
    """The response depends on the step's size and direction, so there are several."""
    plant = plant_of(model)
    low, high = plant.curves[0].low, plant.curves[0].high
    time = model.dt * np.arange(-1, length)
    for share in _STEP_ENDS:
        u = np.where(time < 0, (low + high) / 2, low + share * (high - low))
        y = simulate(plant, u[:, None], None, quiet=True)
        axes.step(time, y, where="post", linewidth=1, label=f"to {u[-1]:.3g}")
    title = f"Steps of {model.input_names[0]} from {(low + high) / 2:.3g}"
    axes.set(title=title, xlabel=axis_label(model.time_unit), ylabel=model.output_names[0])
    axes.legend(ncols=2)
