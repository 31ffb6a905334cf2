"""The step test that would fix a gain which the data left in doubt."""

import numpy as np

from ...logs.time_unit import SampleTime, with_unit
from ..blocks.filters import Filter, dynamics_of, impulse_response
from .plant import Plant
from .training import Training

# A plant settles in about so many time constants.
SETTLING_TIME_CONSTANTS = 4
# A step is held for that long, within these numbers of samples and of records.
_SHORTEST_HOLD = 10
_LONGEST_HOLD = 2
# Its response must be this many times the model's error. Its size lies within these multiples of the input's range.
_SIGNAL_TO_NOISE = 10
_SIZES = 0.25, 4.0


def better_test(name: str, path: Filter, span: float, error: float, samples: int, sample_time: SampleTime) -> str:
    """For an input that moved over `span`, in a test of so many `samples` that left this RMS `error`."""
    poles = np.abs(dynamics_of(path).settling.poles)
    lags = np.sum(1 / np.maximum(1 - poles, 1 / samples))
    settling = path.nk + len(path.b) + SETTLING_TIME_CONSTANTS * lags
    hold = int(np.clip(settling, _SHORTEST_HOLD, _LONGEST_HOLD * samples))
    response = np.abs(impulse_response(path, hold).cumsum()).max()
    size = np.clip(_SIGNAL_TO_NOISE * error / response if response else span, _SIZES[0] * span, _SIZES[1] * span)
    limit = ", or as far as the plant allows," if size > span else " or more,"
    size, time = (float(f"{value:.2g}") for value in (size, hold * sample_time.dt))
    return f"step {name} up and down by {size:g}{limit} and hold each step for {with_unit(time, sample_time.unit)}"


def better_test_of(plant: Plant, training: Training, o: int, i: int) -> str:
    span = plant.curves[i].high - plant.curves[i].low
    name, path = plant.input_names[i], plant.filters[o][i]
    return better_test(name, path, span, training.rmse[o], training.samples, plant.sample_time)
