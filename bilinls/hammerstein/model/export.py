"""A system as SciPy's and python-control's objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from ..._core import Array
from ..._core.names import Names
from ..blocks.filters import Filter, StateSpace, dynamics_of, powers_of_z, state_count
from .plant import Plant
from .simulation import start_state

if TYPE_CHECKING:
    from control import NonlinearIOSystem
    from scipy.signal import dlti

# SciPy drops a leading coefficient of a numerator that is about this small, whatever its units.
DROPPED_BY_SCIPY = 1e-13


def path_to_dlti(path: Filter, dt: float) -> "dlti":
    """A transfer function, unless SciPy would spoil it."""
    from scipy.signal import dlti

    numerator, denominator = powers_of_z(path, state_count(path))
    numerator = np.trim_zeros(numerator, "f")
    if not numerator.size or abs(numerator[0]) < DROPPED_BY_SCIPY:
        return system_to_dlti(state_space([[path]]), dt)
    return dlti(numerator, denominator, dt=dt)


def system_to_dlti(system: StateSpace, dt: float) -> "dlti":
    from scipy.signal import dlti

    return dlti(*system, dt=dt)


def state_space(filters: Sequence[Sequence[Filter]]) -> StateSpace:
    return side_by_side([[dynamics_of(path).state_space() for path in row] for row in filters])


def side_by_side(systems: Sequence[Sequence[StateSpace]]) -> StateSpace:
    """One system from one for each output and input, with each path's own states."""
    outputs, inputs = len(systems), len(systems[0])
    paths = {(o, i): systems[o][i] for o, i in np.ndindex(outputs, inputs)}
    return StateSpace(
        block_diag(*(path.A for path in paths.values())),
        np.vstack([path.B * np.eye(1, inputs, i) for (_, i), path in paths.items()]),
        np.hstack([np.eye(outputs, 1, -o) * path.C for (o, _), path in paths.items()]),
        np.reshape([path.D for path in paths.values()], (outputs, inputs)),
    )


def steady_state(plant: Plant, u: Array) -> Array:
    """The state of `to_control`: that of the blocks, and then the earlier inputs that they read, input by input.

    A Hammerstein model's is also that of `state_space`.
    """
    sample = plant.checked_sample("u", u)
    plant.warn_if_any_outside(sample)
    return np.concatenate([start_state(plant, sample), np.repeat(sample, plant.program.input_lags)])


def _step(plant: Plant, state: Array, u: Array) -> tuple[Array, Array]:
    """The next state, and the outputs."""
    sample = plant.checked_sample("u", u)
    of_program, earlier = np.split(np.array(state, float), [plant.program.state_size])
    inputs = np.column_stack([earlier.reshape(len(sample), -1), sample])
    y = plant.program.advance(of_program, inputs).y[:, 0]
    return np.concatenate([of_program, inputs[:, 1:].ravel()]), y


def _next_state(plant: Plant, state: Array, u: Array) -> Array:
    """Only this warns. An interconnection asks for the outputs under trial inputs, which the plant never gets."""
    plant.warn_if_any_outside(plant.checked_sample("u", u))
    return _step(plant, state, u)[0]


def to_control(plant: Plant) -> "NonlinearIOSystem":
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: install it, or bilinls's extra 'control'") from error
    return control.nlsys(
        lambda t, x, u, params: _next_state(plant, x, u),
        lambda t, x, u, params: _step(plant, x, u)[1],
        states=plant.program.state_size + len(plant.curves) * plant.program.input_lags,
        dt=plant.dt,
        inputs=_control_labels(plant.input_names),
        outputs=_control_labels(plant.output_names),
    )


def _control_labels(names: Names) -> list[str] | int:
    """python-control reads a dot as the end of a subsystem's name. Labels that clash are left to it to number."""
    labels = [name.replace(".", "_") for name in names]
    return labels if len(set(labels)) == len(labels) else len(labels)
