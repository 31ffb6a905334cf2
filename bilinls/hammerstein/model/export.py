"""A system as SciPy's and python-control's objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import dlti

from ..._core import Array
from ..blocks.filters import Filter, state_count
from ..records import Names
from .extended_export import ExtendedStateSpace
from .simulation import start_states
from .system import System

if TYPE_CHECKING:
    from control import NonlinearIOSystem

# SciPy drops a leading coefficient of a numerator that is about this small, whatever its units.
DROPPED_BY_SCIPY = 1e-13


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def path_to_dlti(path: Filter, dt: float) -> dlti:
    """A transfer function, unless SciPy would spoil it."""
    numerator, denominator = _powers_of_z(path, state_count(path))
    numerator = np.trim_zeros(numerator, "f")
    if not numerator.size or abs(numerator[0]) < DROPPED_BY_SCIPY:
        return dlti(*state_space([[path]]), dt=dt)
    return dlti(numerator, denominator, dt=dt)


def system_to_dlti(system: System) -> dlti:
    return dlti(*state_space(system.filters), dt=system.dt)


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


def steady_state(system: System, u: Array) -> Array:
    """The state of `to_control`. A block in observer form has the state that `lfilter` has."""
    if system.extensions:
        return ExtendedStateSpace(system).steady_state(u)
    w = _inner_sample(system, u)
    states = (state for o in range(len(system.filters)) for state in start_states(system, o, w))
    blocks = [state if len(state) else np.zeros(1) for state in states]  # a path with no state is given an idle one
    if system.ramp.any():
        blocks.append(np.zeros(1))
    return np.concatenate(blocks)


def to_control(system: System) -> "NonlinearIOSystem":
    try:
        import control
    except ImportError as error:
        raise ImportError("to_control needs python-control: install it, or bilinls's extra 'control'") from error
    labels = {"inputs": _control_labels(system.input_names), "outputs": _control_labels(system.output_names)}
    if system.extensions:
        form = ExtendedStateSpace(system)
        return control.nlsys(
            lambda t, x, u, params: form.next_state(x, u),
            lambda t, x, u, params: form.outputs(x, u),
            states=form.size,
            dt=system.dt,
            **labels,
        )
    A, B, C, D = state_space(system.filters)
    increment = np.zeros(len(A))
    if system.ramp.any():  # one more state counts the samples
        A = block_diag(A, 1.0)
        B = np.pad(B, ((0, 1), (0, 0)))
        C = np.column_stack([C, system.ramp])
        increment = np.append(increment, 1.0)
    return control.nlsys(
        lambda t, x, u, params: A @ x + B @ _inner_sample(system, u) + increment,
        lambda t, x, u, params: C @ x + D @ _inner_sample(system, u) + system.offset,
        states=len(A),
        dt=system.dt,
        **labels,
    )


def _powers_of_z(path: Filter, order: int) -> tuple[Array, Array]:
    """Numerator and denominator in falling powers of z, each of length order + 1."""
    numerator = np.pad(path.numerator, (0, order + 1 - len(path.numerator)))
    denominator = np.pad(path.f, (0, order + 1 - len(path.f)))
    return numerator, denominator


def _inner_sample(system: System, u: Array) -> Array:
    """The inner signals for one sample of the inputs."""
    return system.inner_signals(system.checked_sample("u", u)[None])[0]


def _control_labels(names: Names) -> list[str] | int:
    """python-control reads a dot as the end of a subsystem's name. Labels that clash are left to it to number."""
    labels = [name.replace(".", "_") for name in names]
    return labels if len(set(labels)) == len(labels) else len(labels)
