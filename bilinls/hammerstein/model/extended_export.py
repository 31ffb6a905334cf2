"""An extended system in state-space form, for python-control.

The state is the last few values of each input, oldest first, followed by each output's last nf values of x.
"""

import numpy as np

from ..._core import Array
from .extended import extended_outputs, inner_outputs
from .system import System


class ExtendedStateSpace:
    def __init__(self, system: System) -> None:
        self.system = system
        self.recursions = [e.recursion(paths) for e, paths in zip(system.extensions, system.filters, strict=True)]
        self.input_lags = max(max(recursion.longest_input_lag for recursion in self.recursions), 1)
        self.orders = [len(recursion.f) - 1 for recursion in self.recursions]
        self.size = self.input_lags * len(system.curves) + sum(self.orders)

    def steady_state(self, u: Array) -> Array:
        sample = self.system.checked_sample("u", u)[None]
        (x,) = inner_outputs(self.system, sample, self.system.inner_signals(sample), None)
        return np.concatenate([np.tile(sample[0], self.input_lags), np.repeat(x, self.orders)])

    def next_state(self, state: Array, u: Array) -> Array:
        inputs, inner = self._advance(state, u)
        return np.concatenate([inputs[1:].ravel(), *(x[1:] for x in inner)])

    def outputs(self, state: Array, u: Array) -> Array:
        _, inner = self._advance(state, u)
        return extended_outputs(self.system, np.array([[x[-1] for x in inner]]))[0]

    def _advance(self, state: Array, u: Array) -> tuple[Array, list[Array]]:
        """The inputs and each output's x, as the state holds them and with the present sample added."""
        system = self.system
        past_inputs, *past_x = np.split(state, np.cumsum([self.size - sum(self.orders), *self.orders[:-1]]))
        inputs = np.vstack([past_inputs.reshape(self.input_lags, -1), u])
        w = system.inner_signals(inputs)
        inner = [
            recursion.run(w, extension.centred_inputs(system.curves, inputs), past, self.input_lags).x
            for recursion, extension, past in zip(self.recursions, system.extensions, past_x, strict=True)
        ]
        return inputs, inner
