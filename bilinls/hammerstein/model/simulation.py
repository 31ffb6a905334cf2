"""Running a plant, from its usual start or from a state fitted to its first outputs."""

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..blocks.filters import dynamics_of, impulse_response, integrates, slowest_real_pole
from ..composition.program import Run, path_site
from .initial_state import run_from_outputs
from .plant import Plant

# In the second half of a record a ramp makes up half of a step response. Under this share it is a stray mode.
_LEAST_RAMP = 0.2


def simulate(plant: Plant, u: Array, y_start: Array | None, *, quiet: bool = False) -> Array:
    """The outputs, shape (samples, outputs). Unless `quiet`, whatever is extrapolated gives a warning."""

    def from_rest(inputs: Array) -> Run:
        return run_from(plant, start_state(plant, inputs[0]), inputs[0], inputs)

    run = from_rest(u) if y_start is None else run_from_outputs(plant, u, y_start, from_rest)
    check_run(plant, u, run, quiet=quiet)
    return np.ascontiguousarray(run.y.T)


def run_from(plant: Plant, state: Array, earlier: Array, u: Array) -> Run:
    """From `state`, which it updates, with the inputs at `earlier` until they are `u`."""
    return plant.program.advance(state, np.concatenate([np.tile(earlier, (plant.program.input_lags, 1)), u]).T)


def check_run(plant: Plant, u: Array, run: Run, *, quiet: bool = False, is_run: bool = True) -> None:
    """Let a block that had no value say why, and warn of those that were extrapolated."""
    if not np.isfinite(run.y).all():
        for curve, values in zip(plant.curves, u.T, strict=True):
            curve(values)
        for site, block in plant.blocks.items():
            block.check(run.inner[site.output])
    if not quiet:
        plant.warn_if_any_outside(u)
        for o, x in enumerate(run.inner):
            plant.warn_if_extrapolated(o, x, is_run=is_run)


def start_state(plant: Plant, u: Array) -> Array:
    """At rest under one sample of the inputs. An output with a start level has its slowest mode moved to that."""
    state = plant.program.rest(u)
    for o, start in enumerate(plant.starts):
        slow = [] if start.level is None else slow_paths(plant, o)
        if start.level is not None and slow:
            at_rest = run_from(plant, state.copy(), u, u[None]).y[o, 0]
            mode = dynamics_of(plant.filters[o][slow[0]]).slow_mode()
            state[plant.program.state_slot(path_site(o, slow[0]))] += (start.level - at_rest) * mode
    return state


def static_response(plant: Plant, u: Array, samples: int) -> Array:
    """The outputs, shape (rows, outputs), at which each row of `u` would hold a plant fitted to so many samples."""
    for o, name in enumerate(plant.output_names):
        if integrating_paths(plant, o, samples):
            raise InputError(f"{name} integrates, so it settles at no value: characteristics() gives its rate")
    run = plant.program.run(u.T, np.arange(len(u) + 1))
    check_run(plant, u, run, is_run=False)
    return run.y.T


def integrating_paths(plant: Plant, o: int, samples: int) -> list[int]:
    """The inputs that output o integrates. A very slow pole counts only if its ramp matters within the record."""
    paths = plant.filters[o]
    slow = slow_paths(plant, o)
    if not slow or integrates(paths[slow[0]]):
        return slow
    if not plant.starts[o].may_integrate:
        return []
    ranges = [curve.high - curve.low for curve in plant.curves]
    steps = [size * impulse_response(path, samples).cumsum() for size, path in zip(ranges, paths, strict=True)]
    late_rise = abs(steps[slow[0]][-1] - steps[slow[0]][samples // 2])
    return slow if late_rise > _LEAST_RAMP * np.abs(steps).max() else []


def slow_paths(plant: Plant, o: int) -> list[int]:
    """Those that integrate; or else the slowest, if the output has a start level."""
    paths = plant.filters[o]
    exact = [i for i, path in enumerate(paths) if integrates(path)]
    if exact or plant.starts[o].level is None:
        return exact
    poles = [slowest_real_pole(path.poles) for path in paths]
    return [int(np.argmax(poles))] if max(poles) > 0 else []
