"""The panel that shows where each value of the input takes the output, in the plant's own units."""

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from ..hammerstein.blocks.curves import Curve
from ..hammerstein.blocks.filters import without_integrator
from ..hammerstein.model.model import HammersteinModel, plant_of, training_of
from ..hammerstein.model.simulation import integrating_paths
from ..logs.time_unit import per
from .bands import CURVE_POINTS, draw_band

# A rate has settled after so many time constants of the lags, and is given no more samples than this to do so.
_SETTLING = 5
_LONGEST_HOLD = 2000


def draw_static_curve(axes: Axes, model: HammersteinModel) -> None:
    """An output that integrates shows its rate of change."""
    plant = plant_of(model)
    (whole,), (name,) = plant.curves, model.output_names
    u = sweep(whole)
    integrates = bool(integrating_paths(plant, 0, training_of(model).samples))
    if plant.recursions:
        values = _extended_curve(model, u, in_turn=whole.static.has_loop)
    else:
        gain, w = model.characteristics().gain, plant.inner_signal(0, u)
        values = gain * w + (plant.ramp[0] / plant.dt if integrates else plant.offset[0])
        half_width = abs(gain) * (model.band("nonlinearity", u)[1] - w)
        draw_band(axes, u, (values - half_width, values + half_width), label="95% band of its shape")
    axes.plot(u, values)
    title = f"Static {'loop' if whole.static.has_loop else 'curve'}"
    axes.set(title=title, ylabel=f"{name} {per(plant.time_unit)}" if integrates else name)


def sweep(curve: Curve) -> Array:
    """Values over its range. For a loop they go from the middle, and once round."""
    static = curve.static
    u = np.linspace(max(static.low, curve.low), min(static.high, curve.high), CURVE_POINTS)
    return np.concatenate([u[CURVE_POINTS // 2 :], u[::-1], u]) if static.has_loop else u


def _extended_curve(model: HammersteinModel, u: Array, *, in_turn: bool) -> Array:
    """Where the output settles under each of `u`; or, if it integrates, the rate that it comes to.

    Each is applied from the start, unless they are held `in_turn`.
    """
    plant = plant_of(model)
    integrates = plant.recursions[0].integrates
    if not (integrates or in_turn):
        return plant.program.run(u[None], np.arange(len(u) + 1)).y[0]
    slowest = np.abs(without_integrator(model.filter()).poles).max(initial=0)
    hold = 2 + int(min(_SETTLING * slowest / max(1 - slowest, 1e-9), _LONGEST_HOLD))
    edges = None if in_turn else hold * np.arange(len(u) + 1)
    y = plant.program.run(np.repeat(u, hold)[None], edges).y.reshape(len(u), hold)
    return (y[:, -1] - y[:, -2]) / plant.dt if integrates else y[:, -1]
