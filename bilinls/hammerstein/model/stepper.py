"""Running a model one sample at a time."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..blocks.filters import Filter
from ..blocks.scalar_curves import scalar_curve
from .extended import warn_if_extrapolated
from .simulation import start_states
from .system import System


class Stepper:
    """A model with a state, from `HammersteinModel.stepper`. `copy.deepcopy` gives one that runs on independently."""

    def __init__(self, system: System, u: Array) -> None:
        w = system.inner_signals(u[None])[0]
        output = _ExtendedOutput if system.extensions else _LinearOutput
        self._system = system
        self._curves = [scalar_curve(curve) for curve in system.curves]
        self._quiet_ranges = [curve.trusted_range for curve in system.curves]
        self._outputs = [output(system, o, u, w) for o in range(len(system.filters))]

    def step(self, u: ArrayLike) -> float | Array:
        """Apply one sample of the inputs, and return the output at that sample; an array for several outputs.

        Bad input raises an `InputError`, and leaves the state as it was. An input that leaves its training range
        gives one `DataWarning`, the first time.
        """
        if isinstance(u, float) and len(self._curves) == 1 and abs(u) <= checks.LARGEST:
            inputs = [float(u)]
        else:
            inputs = self._system.checked_sample("u", u).tolist()
        w = [curve(value) for curve, value in zip(self._curves, inputs, strict=True)]
        for i, (low, high) in enumerate(self._quiet_ranges):
            if not low <= inputs[i] <= high:
                self._quiet_ranges[i] = (-np.inf, np.inf)
                self._system.inner_signal(i, np.array([inputs[i]]))  # for its warning
        y = [output.step(inputs, w) for output in self._outputs]
        return y[0] if len(y) == 1 else np.array(y)


class _RunningFilter:
    """In the transposed direct form, whose state is that of `lfilter`."""

    def __init__(self, path: Filter, state: Array) -> None:
        length = len(state) + 1
        self.b = np.pad(path.numerator, (0, length - len(path.numerator)))
        self.f = np.pad(path.f, (0, length - len(path.f)))
        self.state = np.append(state, 0.0)

    def step(self, w: float) -> float:
        driven = self.state + w * self.b
        x = driven.item(0)
        self.state[:-1] = (driven - x * self.f)[1:]
        return x


class _LinearOutput:
    def __init__(self, system: System, o: int, u: Array, w: Array) -> None:
        self.paths = list(map(_RunningFilter, system.filters[o], start_states(system, o, w)))
        self.offset = float(system.offset[o])
        self.ramp = float(system.ramp[o])
        self.samples = 0

    def step(self, u: list[float], w: list[float]) -> float:
        y = self.offset + self.ramp * self.samples
        self.samples += 1
        for path, value in zip(self.paths, w, strict=True):
            y += path.step(value)
        return y


class _ExtendedOutput:
    """`history` has a row for each lag, with w and then v of every input. `x` has its last nf + 1 values."""

    def __init__(self, system: System, o: int, u: Array, w: Array) -> None:
        from ..blocks import recursion_kernels

        extension = system.extensions[o]
        recursion = extension.recursion(system.filters[o])
        v = extension.centred_inputs(system.curves, u[None])
        self.system = system
        self.o = o
        self.recursion = recursion
        self.f = recursion.f.copy()
        self.run = recursion_kernels.run
        self.weights = recursion.forcing_weights()
        self.history = np.tile(np.append(w, v), (recursion.longest_input_lag + 1, 1))
        self.x, self.slopes = recursion.run_from_rest(w[None], v)
        self.x[-1:] = self.x[:1]
        self.ranges = [curve.trusted_range for curve in system.curves]
        self.means = extension.input_means.tolist()
        self.quiet_range = extension.trusted_range
        self.output = None if extension.output is None else scalar_curve(extension.output)
        self.offset = float(system.offset[o])

    def step(self, u: list[float], w: list[float]) -> float:
        v = [min(max(a, low), high) - mean for a, (low, high), mean in zip(u, self.ranges, self.means, strict=True)]
        self.history[1:] = self.history[:-1]
        self.history[0] = w + v
        forcing = self.weights.dot(self.history.ravel())
        forcing[0] += self.recursion.constant
        self.x[:-1] = self.x[1:]
        self.run(
            self.x, forcing[:1], forcing[None, 1:], self.f, self.recursion.breaks, self.recursion.pieces, self.slopes
        )
        x = self.x.item(-1)
        if not self.quiet_range[0] <= x <= self.quiet_range[1]:
            self.quiet_range = (-np.inf, np.inf)
            warn_if_extrapolated(self.system, self.o, self.x[-1:], is_run=False)
        return self.offset + (x if self.output is None else self.output(x))
