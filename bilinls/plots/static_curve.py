"""The panel that shows where each value of an input takes the outputs, in the plant's own units."""

import warnings

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from .._core.errors import DataWarning
from ..hammerstein.model.model import HammersteinModel, system_of, training_of
from ..hammerstein.model.simulation import integrating_paths
from .bands import CURVE_POINTS, draw_band


def draw_static_curve(axes: Axes, model: HammersteinModel, i: int) -> None:
    """The other inputs stay in the middle of their ranges. An output that integrates shows its rate of change."""
    system = system_of(model)
    u = np.tile([(curve.low + curve.high) / 2 for curve in system.curves], (CURVE_POINTS, 1))
    u[:, i] = np.linspace(system.curves[i].low, system.curves[i].high, CURVE_POINTS)
    labels = []
    for o, name in enumerate(model.output_names):
        labels.append(f"{name} per unit of time" if integrating_paths(system, o, training_of(model).samples) else name)
        if system.extensions:
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # the picture shows where it goes
                values = model.static_response(u).reshape(len(u), -1)[:, o]
        else:
            values = _draw_shape_band(axes, model, u, o, i)
        axes.plot(u[:, i], values, color=f"C{o}", label=f" {labels[-1]}" if len(model.output_names) > 1 else None)
    others = ", other inputs mid-range" if len(system.curves) > 1 else ""
    axes.set(title=f"Static curve{others}", ylabel=labels[0] if len(labels) == 1 else "output")


def _draw_shape_band(axes: Axes, model: HammersteinModel, u: Array, o: int, i: int) -> Array:
    """Return the curve, and draw the band of the nonlinearity, scaled by the gain."""
    system = system_of(model)
    integrated = integrating_paths(system, o, training_of(model).samples)
    acting = integrated or range(len(system.curves))
    gains = np.array([model.characteristics(j, o).gain if j in acting else 0.0 for j in range(len(system.curves))])
    w = system.inner_signals(u)
    values = w @ gains + (system.ramp[o] / system.dt if integrated else system.offset[o])
    if gains[i]:
        half_width = abs(gains[i]) * (model.band("nonlinearity", u[:, i], input=i)[1] - w[:, i])
        band = values - half_width, values + half_width
        draw_band(axes, u[:, i], band, label="95% band of its shape" if o == 0 else None, color=f"C{o}")
    return values
