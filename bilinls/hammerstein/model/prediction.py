"""Predicting outputs from the inputs and from earlier outputs.

A prediction is the simulation, with its trend, plus a forecast of the simulation's error v by the noise model. Where
the output integrates or drifts, v has a level of its own, which is estimated by its mean so far. So is any part of
v that repeats.
"""

import numpy as np
from scipy.linalg import companion

from ..._core import Array
from ..signals import lags
from .plant import Plant
from .simulation import simulate


def predict(plant: Plant, u: Array, y: Array, steps: int) -> Array:
    """Shape (samples, outputs), like `y`. Row k reads y up to row k − steps.

    So the plant is at first taken to start at rest. Once the warm-up's outputs may be read, they set its start.
    """
    slopes = [disturbance.trend for disturbance in plant.disturbances]
    trend = np.outer(np.arange(len(u)), slopes)
    y = y - trend
    warmup = plant.default_warmup
    switch = warmup - 1 + steps
    from_rest = simulate(plant, u[:switch], None, quiet=switch < len(u))
    predicted = _with_forecast(plant, from_rest, y[:switch], steps)
    if switch < len(u):
        from_outputs = simulate(plant, u, y[:warmup])
        predicted = np.concatenate([predicted, _with_forecast(plant, from_outputs, y, steps)[switch:]])
    return predicted + trend


def _with_forecast(plant: Plant, simulated: Array, y: Array, steps: int) -> Array:
    predicted = simulated.copy()
    for o, error in enumerate((y - simulated).T):
        expected = plant.disturbances[o].repeating_part(error, steps)
        predicted[:, o] += expected
        error -= expected
        has_level = plant.starts[o].level is not None or plant.disturbances[o].moves_level
        level = _running_mean(error) if has_level else np.zeros(len(error))
        predicted[steps:, o] += _forecast(error, level, plant.disturbances[o].noise.d, steps)[:-steps]
    return predicted


def _running_mean(v: Array) -> Array:
    return np.nancumsum(v) / np.maximum(np.cumsum(~np.isnan(v)), 1)


def _forecast(v: Array, level: Array, d: Array, steps: int) -> Array:
    """Entry k is the expected v(k + steps), given v up to k, if D(q)(v − level) is white."""
    order = len(d) - 1
    if not order:
        return level
    padded = np.concatenate([np.full(order, level[0]), v])
    for k in np.flatnonzero(np.isnan(v)):  # a missing value is replaced by its own forecast
        padded[order + k] = level[k] - d[:0:-1] @ (padded[k : order + k] - level[k])
    weights = np.linalg.matrix_power(companion(d), steps)[0]
    return level + (lags(padded[order:], 0, order, level[0]) - level[:, None]) @ weights
