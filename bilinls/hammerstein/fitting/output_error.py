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
from ..._core.linalg import block_diagonal, norm, safe_divisor
from ...separable.adapter import Adapter, Chart, Expansion
from ...separable.limits import Box
from ..blocks.filters import Orders
from ..records import consecutive_slices
from . import stable
from .inner_signals import InnerSignal
from .paths import Path, Place, Sensitivities
from .structure import Structure

# In lengths of the longest record. A record cannot tell a slower pole from an integrator.
_LONGEST_TIME_CONSTANT = 100.0


@dataclass(frozen=True, eq=False)
class OutputError(Adapter):
    """The model bound to its inputs, and where each parameter lies in θ and c.

    Attributes
    ----------
    structure : Structure
    signals
        One for each input.
    spans
        The samples of each record.
    outputs : int
    """

    structure: Structure
    signals: tuple[InnerSignal, ...]
    spans: list[slice]
    outputs: int

    @property
    def orders(self) -> tuple[Orders, ...]:
        return self.structure.orders

    @cached_property
    def skip(self) -> int:
        return self.structure.skipped_rows

    @cached_property
    def longest_record(self) -> int:
        return max(span.stop - span.start for span in self.spans)

    @cached_property
    def radius(self) -> float:
        """No pole lies further than this from zero."""
        return float(np.exp(-1 / (_LONGEST_TIME_CONSTANT * self.longest_record)))

    @cached_property
    def rows(self) -> list[slice]:
        """Where each record lies in the residual."""
        return consecutive_slices(span.stop - span.start - self.skip for span in self.spans)

    @cached_property
    def curve_slots(self) -> list[slice]:
        """Where each input's a lies in θ."""
        return consecutive_slices(signal.size for signal in self.signals)

    @cached_property
    def pole_slots(self) -> list[list[slice]]:
        """Where each path's reflection coefficients lie in θ, by output and input."""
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
        """For each output."""
        return self.baseline_slot.stop

    @cached_property
    def baseline(self) -> Array:
        """Φ's columns for the levels and the ramp, shape (outputs, rows, columns).

        The first is a constant. With a ramp, a step for each later record follows, and the ramp is last.
        """
        count = self.rows[-1].stop
        with_ramp = [o for o in range(self.outputs) if self.structure.has_ramp(o)]
        columns = np.zeros((self.outputs, count, len(self.rows) + 1 if with_ramp else 1))
        columns[:, :, 0] = 1
        for o in with_ramp:
            for record, rows in enumerate(self.rows):
                columns[o, rows, record] = 1
                columns[o, rows, -1] = np.arange(rows.stop - rows.start)
        return columns

    @cached_property
    def baseline_slot(self) -> slice:
        start = self.state_slots[-1][-1].stop
        return slice(start, start + self.baseline.shape[2])

    @property
    def bounds(self) -> Box | None:
        pole_limits = np.full(self.theta_size - self.curve_slots[-1].stop, stable.LIMIT)
        lower = np.concatenate([*(signal.lower for signal in self.signals), -pole_limits])
        upper = np.concatenate([*(signal.upper for signal in self.signals), pole_limits])
        return Box(lower, upper) if np.isfinite([lower, upper]).any() else None

    def denominator(self, theta: Array, o: int, i: int) -> stable.Denominator:
        """F without its integrator, if it has one."""
        return stable.denominator(theta[self.pole_slots[o][i]], self.radius)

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

    def chart(self, theta: Array, norms: Array) -> Chart:
        curves = [
            signal.directions(theta[slot]) / (norm(norms[slot]) or 1.0)
            for signal, slot in zip(self.signals, self.curve_slots, strict=True)
        ]
        poles = np.diag(1 / safe_divisor(norms[self.curve_slots[-1].stop :]))
        return Chart(block_diagonal(*curves, poles))

    def normalize(self, theta: Array) -> Array:
        theta = theta.copy()
        for signal, slot in zip(self.signals, self.curve_slots, strict=True):
            theta[slot] = signal.normalize(theta[slot])
        return theta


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
