"""The output-error model as a separable one.

Each pair of an input and an output is a path. With w the input's inner signal, which depends on parameters a,

    x = (q^(−nk) B w + s) / F

where q⁻¹ delays by one sample, B has nb coefficients bⱼ, F has nf coefficients fⱼ after its leading 1, and s is nf
free impulses at a record's first fitted row, which set its initial state. An output is the sum of its paths, a
level and perhaps a ramp. With a steady start there is no s: w is taken to have had its first value for ever. A path
that integrates is the running sum of such an x; each record then has its own level, and the ramp is the sum of the
constant that w is measured from.

The model is linear in B, s, the levels and the ramp, so those are the coefficients c, and the rest is θ:

    θ = (each input's a, each path's reflection coefficients)       see `stable` for the second
    c = for each output, (each input's B, each input's s for each record, the levels, the ramp)

`paths` has the columns of Φ and their derivatives.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.lazy import cached_property
from ...separable.adapter import Expansion
from ..records import consecutive_slices
from .paths import Path, Place, Sensitivities
from .plant import Plant


@dataclass(frozen=True, eq=False)
class OutputError(Plant):
    """The model bound to its inputs, and where each parameter lies in θ and c."""

    @cached_property
    def pole_slots(self) -> list[list[slice]]:
        sizes = [self.structure.free_poles(o, i) for o, i in np.ndindex(self.outputs, len(self.orders))]
        return _grouped(consecutive_slices(sizes, self.curve_slots[-1].stop), len(self.orders))

    @cached_property
    def numerator_slots(self) -> list[slice]:
        """Where each input's B lies in an output's c."""
        return consecutive_slices(orders.nb for orders in self.orders)

    @cached_property
    def state_slots(self) -> list[list[slice]]:
        """Where the initial states lie in an output's c, by input and record."""
        sizes = []
        for i in range(len(self.orders)):
            poles = max(self.structure.free_poles(o, i) for o in range(self.outputs))
            sizes += [0 if self.structure.steady else poles] * len(self.spans)
        return _grouped(consecutive_slices(sizes, self.numerator_slots[-1].stop), len(self.spans))

    @property
    def theta_size(self) -> int:
        return self.pole_slots[-1][-1].stop

    @property
    def coef_size(self) -> int:
        return self.state_slots[-1][-1].stop + self.baseline.shape[2]

    @property
    def nuisance_slot(self) -> slice:
        return slice(self.numerator_slots[-1].stop, self.coef_size)

    def dynamic_parameters(self, o: int) -> int:
        poles = sum(self.structure.free_poles(o, i) for i in range(len(self.orders)))
        states = 0 if self.structure.steady else poles * len(self.spans)
        return self.numerator_slots[-1].stop + poles + states

    def place(self, o: int, i: int, record: int) -> Place:
        poles = self.structure.free_poles(o, i)
        first_state = self.state_slots[i][record].start
        return Place(
            o=o,
            i=i,
            orders=self.orders[i]._replace(nf=poles),
            steady=self.structure.steady,
            integrates=(o, i) in self.structure.integrators,
            samples=self.spans[record],
            skip=self.skip,
            rows=self.rows[record],
            curve=self.curve_slots[i],
            poles=self.pole_slots[o][i],
            numerator=self.numerator_slots[i],
            state=slice(first_state, first_state + (0 if self.structure.steady else poles)),
        )

    def expand(self, theta: Array, coef: Array | None) -> "OutputErrorExpansion":
        return OutputErrorExpansion(self, theta)


def _grouped(slots: list[slice], size: int) -> list[list[slice]]:
    return [slots[start : start + size] for start in range(0, len(slots), size)]


class _FirstOrder(NamedTuple):
    coef: Array
    jacobian: Array
    sensitivities: list[Sensitivities]


class _SecondOrder(NamedTuple):
    coef: Array
    residual: Array
    C: Array
    S: Array


class OutputErrorExpansion(Expansion):
    """Φ at one θ. The solver asks for derivatives piece by piece, so the last ones computed are kept."""

    def __init__(self, model: OutputError, theta: Array) -> None:
        self.model = model
        self.theta = theta
        self.paths: list[Path] = []
        for i, signal in enumerate(model.signals):
            w = signal.values(theta[model.curve_slots[i]])
            for o in range(model.outputs):
                F = model.denominator(theta, o, i)
                self.paths += [Path(model.place(o, i, record), F, w) for record in range(len(model.spans))]

        basis = np.zeros((model.outputs, model.coef_size, model.rows[-1].stop)).mT  # contiguous columns
        basis[:, :, model.baseline_slot] = model.baseline
        for path in self.paths:
            path.write_basis(basis[path.place.o])
        outputs_differ = model.outputs > 1 and any(orders.nf for orders in model.orders)
        self.basis = basis if outputs_differ else basis[0]
        self._first: _FirstOrder | None = None
        self._second: _SecondOrder | None = None

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        jacobian = self._first_order(coef).jacobian
        return jacobian, None if residual is None else self._second_order(coef, residual).C

    def second(self, coef: Array, residual: Array) -> Array:
        return self._second_order(coef, residual).S

    def _first_order(self, coef: Array) -> _FirstOrder:
        if self._first is None or not np.array_equal(coef, self._first.coef):
            model = self.model
            w_in_a = [s.jacobian(self.theta[slot]) for s, slot in zip(model.signals, model.curve_slots, strict=True)]
            sensitivities = [path.sensitivities(coef[path.place.o], w_in_a[path.place.i]) for path in self.paths]
            jacobian = np.zeros((len(coef), self.basis.shape[-2], model.theta_size))
            for path, known in zip(self.paths, sensitivities, strict=True):
                path.write_jacobian(known, jacobian[path.place.o])
            self._first = _FirstOrder(coef, jacobian, sensitivities)
        return self._first

    def _second_order(self, coef: Array, residual: Array) -> _SecondOrder:
        last = self._second
        if last is not None and np.array_equal(coef, last.coef) and np.array_equal(residual, last.residual):
            return last
        size = self.model.theta_size
        C = np.zeros((len(coef), size, coef.shape[1]))
        S = np.zeros((size, size))
        for path, known in zip(self.paths, self._first_order(coef).sensitivities, strict=True):
            path.add_second_derivatives(known, residual[path.place.o], C[path.place.o], S)
        self._second = _SecondOrder(coef, residual, C, S)
        return self._second
