"""The panel that shows where each value of an input takes the outputs, in the plant's own units."""

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from ..hammerstein.blocks.filters import without_integrator
from ..hammerstein.model.model import HammersteinModel, plant_of, training_of
from ..hammerstein.model.simulation import integrating_paths
from .bands import CURVE_POINTS, draw_band

# A rate has settled after so many time constants of the lags, and is given no more samples than this to do so.
_SETTLING = 5
_LONGEST_HOLD = 2000


def draw_static_curve(axes: Axes, model: HammersteinModel, i: int) -> None:
    """The other inputs stay in the middle of their ranges. An output that integrates shows its rate of change."""
    plant = plant_of(model)
    own = plant.curves[i].static
    sweep = np.linspace(max(own.low, plant.curves[i].low), min(own.high, plant.curves[i].high), CURVE_POINTS)
    if own.has_loop:  # from the middle, and once round
        sweep = np.concatenate([sweep[CURVE_POINTS // 2 :], sweep[::-1], sweep])
    u = np.tile([(curve.low + curve.high) / 2 for curve in plant.curves], (len(sweep), 1))
    u[:, i] = sweep
    labels = []
    for o, name in enumerate(model.output_names):
        labels.append(f"{name} per unit of time" if integrating_paths(plant, o, training_of(model).samples) else name)
        values = (
            _extended_curve(model, u, o, in_turn=own.has_loop)
            if o in plant.recursions
            else _draw_shape_band(axes, model, u, o, i)
        )
        axes.plot(u[:, i], values, color=f"C{o}", label=f" {labels[-1]}" if len(model.output_names) > 1 else None)
    others = ", other inputs mid-range" if len(plant.curves) > 1 else ""
    axes.set(
        title=f"Static {'loop' if own.has_loop else 'curve'}{others}",
        ylabel=labels[0] if len(labels) == 1 else "output",
    )


def _extended_curve(model: HammersteinModel, u: Array, o: int, *, in_turn: bool) -> Array:
    """Where output o settles under each row of `u`; or, if it integrates, the rate that it comes to.

    Each is applied from the start, unless they are held `in_turn`.
    """
    plant = plant_of(model)
    if not (plant.recursions[o].integrates or in_turn):
        return plant.program.run(u.T, np.arange(len(u) + 1)).y[o]
    slowest = np.abs(without_integrator(plant.filters[o][0]).poles).max(initial=0)
    hold = 2 + int(min(_SETTLING * slowest / max(1 - slowest, 1e-9), _LONGEST_HOLD))
    edges = None if in_turn else hold * np.arange(len(u) + 1)
    y = plant.program.run(np.repeat(u.T, hold, axis=1), edges).y[o].reshape(len(u), hold)
    return (y[:, -1] - y[:, -2]) / plant.dt if plant.recursions[o].integrates else y[:, -1]


def _draw_shape_band(axes: Axes, model: HammersteinModel, u: Array, o: int, i: int) -> Array:
    """Return the curve, and draw the band of the nonlinearity, scaled by the gain."""
    plant = plant_of(model)
    integrated = integrating_paths(plant, o, training_of(model).samples)
    acting = integrated or range(len(plant.curves))
    gains = np.array([model.characteristics(j, o).gain if j in acting else 0.0 for j in range(len(plant.curves))])
    w = plant.inner_signals(u)
    values = w @ gains + (plant.ramp[o] / plant.dt if integrated else plant.offset[o])
    if gains[i]:
        half_width = abs(gains[i]) * (model.band("nonlinearity", u[:, i], input=i)[1] - w[:, i])
        band = values - half_width, values + half_width
        draw_band(axes, u[:, i], band, label="95% band of its shape" if o == 0 else None, color=f"C{o}")
    return values
