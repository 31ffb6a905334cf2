"""The report on a model with several paths: a grid of step responses, which fits a screen."""

from itertools import zip_longest

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..hammerstein.blocks.filters import impulse_response
from ..hammerstein.model.gain_matrix import GainMatrix
from ..hammerstein.model.linearisation import linearised, slope_of_curve
from ..hammerstein.model.model import HammersteinModel, gains_of, plant_of, training_of
from ..logs.time_unit import axis_label
from .bands import draw_band
from .blocks import draw_block
from .findings import draw_findings
from .hammerstein import Scored, draw_inputs, draw_simulation, step_length
from .static_curve import sweep

# In inches: of a panel, and the most for the whole figure.
_PANEL = 3.2, 2.1
_SCREEN = 16, 9
_TITLE_HEIGHT = 0.5
# A simulation is so many panels wide, and a finding this share of a panel high.
_SIMULATION_WIDTH = 2
_FINDING_HEIGHT = 0.15


def draw_grid(figure: Figure, model: HammersteinModel, scored: Scored | None) -> None:
    """A column for each input, headed by its curve; and a row for each output, which ends with any simulation."""
    plant, gains = plant_of(model), gains_of(model)
    outputs, inputs = gains.gains.shape
    widths = [1] * inputs + [_SIMULATION_WIDTH] * (scored is not None)
    block_rows = -(-len(plant.blocks) // len(widths))
    heights = [1.0] * (1 + outputs + block_rows) + [_FINDING_HEIGHT * (2 + len(model.findings))] * bool(model.findings)
    size = _PANEL[0] * max(sum(widths), 2), _TITLE_HEIGHT + _PANEL[1] * sum(heights)
    figure.set_size_inches(*np.minimum(size, _SCREEN))
    grid = figure.add_gridspec(len(heights), len(widths), width_ratios=widths, height_ratios=heights)

    for i in range(inputs):
        _draw_curve(figure.add_subplot(grid[0, i]), model, gains, i)
        column = [figure.add_subplot(grid[1 + o, i]) for o in range(outputs)]
        for o, axes in enumerate(column):
            _draw_step(axes, model, gains, o, i)
        column[-1].set_xlabel(axis_label(model.time_unit))
    if scored is not None:
        draw_inputs(figure.add_subplot(grid[0, inputs]), model, scored)
        column = [figure.add_subplot(grid[1 + o, inputs]) for o in range(outputs)]
        for o, axes in enumerate(column):
            draw_simulation(axes, model, scored, o, brief=True)
        column[-1].set_xlabel(axis_label(model.time_unit))
    places = [grid[1 + outputs + row, column] for row in range(block_rows) for column in range(len(widths))]
    for place, site in zip_longest(places, plant.blocks):
        if site is not None:
            draw_block(figure.add_subplot(place), model, site)
    if model.findings:
        draw_findings(figure.add_subplot(grid[-1, :]), model.findings, plant.sample_time, training_of(model).samples)
    verdict = "" if scored is None else "; the model " + ("passes" if scored.judged.passes else "does not pass")
    figure.suptitle(f"Responses to a unit step about the inputs' means, with 95% bands{verdict}", fontsize="medium")


def _draw_curve(axes: Axes, model: HammersteinModel, gains: GainMatrix, i: int) -> None:
    curve = plant_of(model).curves[i]
    u = sweep(curve)
    band = model.band("nonlinearity", u, input=i)
    if np.isfinite(band).all():
        draw_band(axes, u, band, color="0.4")
    axes.plot(u, curve.static(u), color="0.2")
    axes.axvline(gains.point[i], color="0.7", linewidth=0.8, linestyle="dotted")
    axes.set_title(f"Curve of {model.input_names[i]}")


def _draw_step(axes: Axes, model: HammersteinModel, gains: GainMatrix, o: int, i: int) -> None:
    """An undetermined gain gets no band, which would fill the panel."""
    plant, length = plant_of(model), step_length(model, i)
    time, gain, half_width = model.dt * np.arange(length), gains.gains[o, i], gains.half_widths[o, i]
    is_determined = not np.isinf(half_width)
    if o in plant.recursions:
        path, slope = linearised(plant.in_motion, o, i, gains.point), 1.0
    else:
        path, slope = plant.filters[o][i], slope_of_curve(plant, i, gains.point[i : i + 1]).values[0]
    if is_determined and o not in plant.recursions and not plant.curves[i].ahead:
        lower, upper = slope * np.array(model.band("step", length, input=i, output=o))
        draw_band(axes, time, (lower, upper), step="post")
    response = slope * impulse_response(plant.curves[i].in_series(path), length).cumsum()
    axes.step(time, response, where="post", color="C0" if is_determined else "C3", linewidth=1.2)
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    kind = "slope" if gains.integrates[o, i] else "gain"
    text = f"{kind} {gain:.3g}" if path.b.any() else "no path"
    axes.set_title(text + ", undetermined" * (not is_determined), fontsize="small", pad=2)
    axes.set_ylabel(model.output_names[o] if i == 0 else "")
