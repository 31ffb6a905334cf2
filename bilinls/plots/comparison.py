"""Several models of one plant, overlaid."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core.errors import InputError
from ..hammerstein.model.model import HammersteinModel, plant_of, training_of
from ..hammerstein.model.simulation import integrating_paths, simulate
from ..hammerstein.model.validation import format_fit
from ..logs.time_unit import axis_label
from .bands import CURVE_POINTS
from .hammerstein import Scored, step_length

# In inches.
_WIDTH = 10
_ROW_HEIGHT = 2.6
_TALLEST = 14
# The step is this share of the input's range.
_STEP = 0.1


def draw_comparison(figure: Figure, models: Mapping[str, HammersteinModel], scored: list[Scored]) -> None:
    """A row for each output's simulation, if there are records; then one for each path's static curve and step."""
    first, *others = models.values()
    shape = len(first.output_names), len(first.input_names)
    if any((len(model.output_names), len(model.input_names)) != shape for model in others):
        raise InputError("models that are drawn together must have the same inputs and outputs")
    wide = shape[0] * bool(scored)
    rows = wide + shape[0] * shape[1]
    figure.set_size_inches(_WIDTH, min(_ROW_HEIGHT * rows + 0.4, _TALLEST))
    grid = figure.add_gridspec(rows, 2)
    for o in range(wide):
        _draw_simulations(figure.add_subplot(grid[o, :]), models, scored, o)
    for row, (o, i) in enumerate(np.ndindex(shape), wide):
        curves, steps = (figure.add_subplot(grid[row, column]) for column in (0, 1))
        for k, (name, model) in enumerate(models.items()):
            _draw_path(curves, steps, model, o, i, str(name), f"C{k}")
        name, output = first.input_names[i], first.output_names[o]
        curves.set(title="Static curve", xlabel=name, ylabel=output)
        title = f"Step of {name} by {_STEP:.0%} of its range, from its mean"
        steps.set(title=title, xlabel=axis_label(first.time_unit), ylabel=f"change of {output}")
        steps.legend()


def _draw_simulations(axes: Axes, models: Mapping[str, HammersteinModel], scored: list[Scored], o: int) -> None:
    first = next(iter(models.values()))
    measured = scored[0].shown.y[:, o]
    axes.plot(first.dt * np.arange(len(measured)), measured, color="0.6", linewidth=1, label="measured")
    for k, ((name, model), scores) in enumerate(zip(models.items(), scored, strict=True)):
        simulated = scores.report.simulated.reshape(len(scores.records.u), -1)[:, o]
        label = f"{name}: fit {format_fit(np.atleast_1d(scores.report.fit_percent)[o])}"
        axes.plot(model.dt * np.arange(len(simulated)), simulated, color=f"C{k}", linewidth=1, label=label)
    axes.set(title="Simulation", xlabel=axis_label(first.time_unit), ylabel=first.output_names[o])
    axes.margins(x=0, y=0.2)
    axes.legend(loc="upper right", ncols=min(1 + len(models), 4))


def _draw_path(curves: Axes, steps: Axes, model: HammersteinModel, o: int, i: int, label: str, color: str) -> None:
    """The other inputs rest at their means. An output that integrates has no static curve."""
    plant, training = plant_of(model), training_of(model)
    curve, means = plant.curves[i], np.array(training.input_means)
    if not integrating_paths(plant, o, training.samples):
        u = np.tile(means, (CURVE_POINTS, 1))
        u[:, i] = np.linspace(curve.low, curve.high, CURVE_POINTS)
        curves.plot(u[:, i], plant.program.run(u.T, np.arange(len(u) + 1)).y[o], color=color)
    resting = np.tile(means, (1 + step_length(model, i), 1))
    stepped = resting.copy()
    stepped[1:, i] += _STEP * (curve.high - curve.low)
    change = simulate(plant, stepped, None, quiet=True) - simulate(plant, resting, None, quiet=True)
    steps.step(model.dt * np.arange(-1, len(change) - 1), change[:, o], where="post", color=color, label=label)
