"""Running a system, from a steady state or from a state fitted to its first outputs."""

import numpy as np
from scipy.signal import lfilter, lfiltic

from ..._core import Array
from ..._core.errors import InputError
from ..blocks.disturbance import Autoregression
from ..blocks.filters import Filter, impulse_response, integrates, slowest_real_pole, state_count, steady_response
from .extended import extended_outputs, inner_outputs, steady_outputs, warn_if_extrapolated
from .initial_state import Level, fit_free_response
from .system import System

# A model from a file of version 1 knows only the size of its error, which is taken to have this correlation
# from one sample to the next. To take a model's error as white would trust the first outputs far too much.
_ASSUMED_CORRELATION = 0.9
# In the second half of a record a ramp makes up half of a step response. Under this share it is a stray mode.
_LEAST_RAMP = 0.2


def simulate(
    system: System, u: Array, w: Array, y_start: Array | None, rmse: tuple[float, ...], *, quiet: bool = False
) -> Array:
    """The outputs, shape (samples, outputs), for inputs `u` with inner signals `w`.

    `rmse` is each output's training error. Unless `quiet`, blocks that are extrapolated give a warning.
    """
    if system.extensions:
        x = inner_outputs(system, u, w, y_start)
        if not quiet:
            for o, column in enumerate(x.T):
                warn_if_extrapolated(system, o, column)
        return extended_outputs(system, x)
    y = np.empty((len(w), len(system.filters)))
    input_sizes = [curve.high - curve.low for curve in system.curves]  # a curve spreads as its input does
    for o, paths in enumerate(system.filters):
        y[:, o] = _from_default_state(system, o, w)
        if y_start is None:
            continue
        level = Level.FREE if any(map(integrates, paths)) else Level.FIXED
        if system.disturbances is None:
            innovation = rmse[o] * (1 - _ASSUMED_CORRELATION**2) ** 0.5
            error = Autoregression(np.array([1, -_ASSUMED_CORRELATION]), innovation)
        else:
            disturbance = system.disturbances[o]
            error = disturbance.simulation_error
            if disturbance.wanders:
                level = Level.FREE
            elif disturbance.trend:
                level = Level.DOUBTFUL
        misfit = y_start[:, o] - y[: len(y_start), o]
        y[:, o] += fit_free_response(paths, input_sizes, misfit, error, len(y), level)
    return y


def static_response(system: System, u: Array, samples: int) -> Array:
    """The outputs, shape (rows, outputs), at which each row of `u` would hold a system fitted to so many samples."""
    for o, name in enumerate(system.output_names):
        if integrating_paths(system, o, samples):
            raise InputError(f"{name} integrates, so it settles at no value: characteristics() gives its rate")
    if system.extensions:
        return steady_outputs(system, u)
    gains = np.array([[path.gain for path in paths] for paths in system.filters])
    return system.offset + system.inner_signals(u) @ gains.T


def integrating_paths(system: System, o: int, samples: int) -> list[int]:
    """The inputs that output o integrates. A very slow pole counts only if its ramp matters within the record."""
    paths = system.filters[o]
    slow = _slow_paths(system, o)
    if not slow or integrates(paths[slow[0]]):
        return slow
    ranges = [curve.high - curve.low for curve in system.curves]
    steps = [size * impulse_response(path, samples).cumsum() for size, path in zip(ranges, paths, strict=True)]
    late_rise = abs(steps[slow[0]][-1] - steps[slow[0]][samples // 2])
    return slow if late_rise > _LEAST_RAMP * np.abs(steps).max() else []


def _slow_paths(system: System, o: int) -> list[int]:
    """Those that integrate; or else the slowest, if the output has a start level."""
    paths = system.filters[o]
    exact = [i for i, path in enumerate(paths) if integrates(path)]
    poles = [slowest_real_pole(path.poles) for path in paths]
    if not exact and system.start_level[o] is not None and max(poles) > 0:
        return [int(np.argmax(poles))]
    return exact


def start_states(system: System, o: int, w: Array) -> list[Array]:
    """The state in which each of output o's paths starts under the constant inner signals `w`, as `lfilter` has it."""
    states = []
    for path, value, state in zip(system.filters[o], w, _moving_states(system, o, w), strict=True):
        if state is None:
            past = np.full(state_count(path), value)
            state = lfiltic(path.numerator, path.f, path.gain * past, past)
        states.append(state)
    return states


def _moving_states(system: System, o: int, w: Array) -> list[Array | None]:
    """Those of `start_states` that are not steady. The first such path is set so as to give the start level."""
    paths = system.filters[o]
    values = [0.0 if integrates(path) else path.gain * value for path, value in zip(paths, w, strict=True)]
    poles = [1.0 if integrates(path) else slowest_real_pole(path.poles) for path in paths]
    slow = _slow_paths(system, o)
    level = system.start_level[o]
    if level is not None and slow:
        first = slow[0]
        values[first] = level - system.offset[o] - sum(values[:first] + values[first + 1 :])
    return [_moving_state(paths[i], poles[i], w[i], values[i]) if i in slow else None for i in range(len(paths))]


def _from_default_state(system: System, o: int, w: Array) -> Array:
    x = np.zeros(len(w))
    for path, signal, state in zip(system.filters[o], w.T, _moving_states(system, o, w[0]), strict=True):
        x += steady_response(path, signal) if state is None else lfilter(path.numerator, path.f, signal, zi=state)[0]
    return system.offset[o] + system.ramp[o] * np.arange(len(w)) + x


def _moving_state(path: Filter, pole: float, w: float, first_value: float) -> Array:
    """The state in which the output is `first_value`, and every mode but that of `pole` has settled under `w`."""
    other_poles, _ = np.polydiv(path.f, [1, -pole])
    drive = w * path.b.sum() / other_poles.sum()  # x(k) = pole·x(k − 1) + drive
    past = [first_value]
    for _ in path.f[1:]:
        past.append((past[-1] - drive) / pole)
    return lfiltic(path.numerator, path.f, past[1:], np.full(len(path.numerator), w))
