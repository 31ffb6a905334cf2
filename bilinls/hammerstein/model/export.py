"""A system as SciPy's and python-control's objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._core import Array
from ..blocks.filters import Filter, state_count
from ..records import Names
from .plant import Plant
from .simulation import start_state

if TYPE_CHECKING:
    from control import NonlinearIOSystem
    from scipy.signal import dlti

# SciPy drops a leading coefficient of a numerator that is about this small, whatever its units.
DROPPED_BY_SCIPY = 1e-13


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def path_to_dlti(path: Filter, dt: float) -> "dlti":
    """A transfer function, unless SciPy would spoil it."""
    from scipy.signal import dlti

    numerator, denominator = _powers_of_z(path, state_count(path))
    numerator = np.trim_zeros(numerator, "f")
    if not numerator.size or abs(numerator[0]) < DROPPED_BY_SCIPY:
        return dlti(*state_space([[path]]), dt=dt)
    return dlti(numerator, denominator, dt=dt)


def plant_to_dlti(plant: Plant) -> "dlti":
    from scipy.signal import dlti

    return dlti(*state_space(plant.filters), dt=plant.dt)


def state_space(filters: Sequence[Sequence[Filter]]) -> StateSpace:
    """With a block in observer form for each path."""
    outputs = len(filters)
    inputs = len(filters[0])
    A_blocks, B_blocks, C_blocks = [], [], []
    D = np.zeros((outputs, inputs))
    for o, i in np.ndindex(outputs, inputs):
        order = max(state_count(filters[o][i]), 1)
        b, f = _powers_of_z(filters[o][i], order)
        first_state = np.eye(1, order)
        A_blocks.append(np.eye(order, k=1) - np.outer(f[1:], first_state))
        B_blocks.append(np.outer(b[1:] - b[0] * f[1:], np.eye(1, inputs, i)))
        C_blocks.append(np.outer(np.eye(1, outputs, o), first_state))
        D[o, i] = b[0]
    return StateSpace(block_diag(*A_blocks), np.vstack(B_blocks), np.hstack(C_blocks), D)


def steady_state(plant: Plant, u: Array) -> Array:
    """The state of `to_control`: that of the blocks, and then the earlier inputs that they read, input by input.

    A Hammerstein model's is also that of `state_space`.
    """
    sample = plant.checked_sample("u", u)
    plant.inner_signals(sample[None])  # for its warning
    return np.concatenate([start_state(plant, sample), np.repeat(sample, plant.program.input_lags)])


def _step(plant: Plant, state: Array, u: Array) -> tuple[Array, Array]:
    """The next state, and the outputs."""
    sample = plant.checked_sample("u", u)
    for i, value in enumerate(sample):
        plant.warn_if_outside(i, value)
    own, earlier = np.split(np.array(state, float), [plant.program.state_size])
    inputs = np.column_stack([earlier.reshape(len(sample), -1), sample])
    y = plant.program.advance(own, inputs).y[:, 0]
    return np.concatenate([own, inputs[:, 1:].ravel()]), y


def to_control(plant: Plant) -> "NonlinearIOSystem":
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: install it, or bilinls's extra 'control'") from error
    return control.nlsys(
        lambda t, x, u, params: _step(plant, x, u)[0],
        lambda t, x, u, params: _step(plant, x, u)[1],
        states=plant.program.state_size + len(plant.curves) * plant.program.input_lags,
        dt=plant.dt,
        inputs=_control_labels(plant.input_names),
        outputs=_control_labels(plant.output_names),
    )


def _powers_of_z(path: Filter, order: int) -> tuple[Array, Array]:
    """Numerator and denominator in falling powers of z, each of length order + 1."""
    numerator = np.pad(path.numerator, (0, order + 1 - len(path.numerator)))
    denominator = np.pad(path.f, (0, order + 1 - len(path.f)))
    return numerator, denominator


def _control_labels(names: Names) -> list[str] | int:
    """python-control reads a dot as the end of a subsystem's name. Labels that clash are left to it to number."""
    labels = [name.replace(".", "_") for name in names]
    return labels if len(set(labels)) == len(labels) else len(labels)
