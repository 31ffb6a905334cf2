"""Running a model one sample at a time."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..composition.program import Run
from .plant import Plant
from .simulation import check_run, start_state

_ANY = (-np.inf, np.inf)


class Stepper:
    """A model with a state, from `HammersteinModel.stepper`. `copy.deepcopy` gives one that runs on independently."""

    def __init__(self, plant: Plant, u: Array) -> None:
        plant.warn_if_any_outside(u)
        self._plant = plant
        self._state = start_state(plant, u)
        # The last column of each of these is the present sample.
        self._inputs = np.tile(u[:, None], plant.program.input_lags + 1)
        self._run = Run(*np.zeros((2, len(plant.filters), self._inputs.shape[1])))
        self._edges = self._inputs.shape[1] - np.array([1, 0])
        self._quiet_inputs = [curve.trusted_range for curve in plant.curves]
        self._quiet_inner = {o: recursion.trusted_range for o, recursion in plant.recursions.items()}

    def step(self, u: ArrayLike) -> float | Array:
        """Apply one sample of the inputs, and return the output at that sample; an array for several outputs.

        Bad input raises an `InputError`, and leaves the state as it was. An input that leaves its training range
        gives one `DataWarning`, the first time.
        """
        inputs, state = self._inputs, self._state.copy()
        if isinstance(u, float) and len(inputs) == 1 and abs(u) <= checks.LARGEST:
            inputs[0, -1] = u
        else:
            inputs[:, -1] = self._plant.checked_sample("u", u)
        y, inner = self._run
        self._plant.program.step(state, inputs, self._edges, y, inner)
        outputs = y.item(-1) if len(y) == 1 else y[:, -1].copy()
        total = outputs if isinstance(outputs, float) else outputs.sum()
        if total - total != 0:  # it is not finite
            check_run(self._plant, inputs[:, -1:].T, Run(y[:, -1:], inner[:, -1:]), quiet=True)
        self._warn_once()
        self._state = state
        if inputs.shape[1] > 1:
            inputs[:, :-1] = inputs[:, 1:]
        return outputs

    def _warn_once(self) -> None:
        for i, (low, high) in enumerate(self._quiet_inputs):
            if not low <= self._inputs.item(i, -1) <= high:
                self._quiet_inputs[i] = _ANY
                self._plant.warn_if_outside(i, self._inputs[i, -1:])
        for o, (low, high) in self._quiet_inner.items():
            if not low <= self._run.inner.item(o, -1) <= high:
                self._quiet_inner[o] = _ANY
                self._plant.warn_if_extrapolated(o, self._run.inner[o, -1:], is_run=False)
