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
from ...separable.partial import PartialExpansion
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

    @cached_property
    def theta_size(self) -> int:
        return self.pole_slots[-1][-1].stop

    @cached_property
    def coef_size(self) -> int:
        return self.state_slots[-1][-1].stop + self.baseline.shape[2]

    @property
    def nuisance_slot(self) -> slice:
        return slice(self.numerator_slots[-1].stop, self.coef_size)

    def dynamic_parameters(self, o: int) -> int:
        poles = sum(self.structure.free_poles(o, i) for i in range(len(self.orders)))
        states = 0 if self.structure.steady else poles * len(self.spans)
        return self.numerator_slots[-1].stop + poles + states

    def own_slot(self, o: int) -> slice:
        return slice(self.pole_slots[o][0].start, self.pole_slots[o][-1].stop)

    @cached_property
    def places(self) -> list[list[list[Place]]]:
        """By output, input and record."""
        inputs, records = range(len(self.orders)), range(len(self.spans))
        return [[[self._place(o, i, record) for record in records] for i in inputs] for o in range(self.outputs)]

    def _place(self, o: int, i: int, record: int) -> Place:
        poles = self.structure.free_poles(o, i)
        first_pole = self.curve_slots[-1].stop + self.pole_slots[o][i].start - self.own_slot(o).start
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
            poles=slice(first_pole, first_pole + poles),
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


class OutputErrorExpansion(PartialExpansion):
    """Φ at one θ. Second derivatives need the first ones, so those are kept."""

    def __init__(self, model: OutputError, theta: Array) -> None:
        self.model = model
        self.theta = theta
        self.own = model.own
        self.size = model.theta_size
        self.paths: list[Path] = []
        denominators = model.denominators(theta)
        for i, signal in enumerate(model.signals):
            w = signal.values(theta[model.curve_slots[i]])
            for o in range(model.outputs):
                self.paths += [Path(place, denominators[o][i], w) for place in model.places[o][i]]

        basis = np.zeros((model.outputs, model.coef_size, model.rows[-1].stop)).mT  # contiguous columns
        basis[:, :, model.baseline_slot] = model.baseline
        for path in self.paths:
            path.write_basis(basis[path.place.o])
        outputs_differ = model.outputs > 1 and any(orders.nf for orders in model.orders)
        self.basis = basis if outputs_differ else basis[0]
        self._first: _FirstOrder | None = None

    def own_jacobian(self, coef: Array) -> Array:
        return self._first_order(coef).jacobian

    def own_second(self, coef: Array, residual: Array) -> tuple[Array, Array]:
        k = self.own.shape[1]
        C = np.zeros((len(coef), k, coef.shape[1]))
        S = np.zeros((len(coef), k, k))
        for path, known in zip(self.paths, self._first_order(coef).sensitivities, strict=True):
            o = path.place.o
            path.add_second_derivatives(known, residual[o], C[o], S[o])
        return C, S

    def _first_order(self, coef: Array) -> _FirstOrder:
        if self._first is None or coef.tobytes() != self._first.coef.tobytes():
            model = self.model
            w_in_a = [s.jacobian(self.theta[slot]) for s, slot in zip(model.signals, model.curve_slots, strict=True)]
            sensitivities = [path.sensitivities(coef[path.place.o], w_in_a[path.place.i]) for path in self.paths]
            jacobian = np.zeros((len(coef), self.own.shape[1], self.basis.shape[-2])).mT
            for path, known in zip(self.paths, sensitivities, strict=True):
                path.write_jacobian(known, jacobian[path.place.o])
            self._first = _FirstOrder(coef, jacobian, sensitivities)
        return self._first
