"""What the adapters of the plant share: the rows that are fitted, the inputs' curves, and the levels and the ramp."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..._core import Array
from ..._core.lazy import cached_property
from ..._core.linalg import block_diagonal, norm, safe_divisor
from ...separable.adapter import Adapter, Chart
from ...separable.limits import Box
from ...separable.partial import PartialExpansion
from ..blocks.filters import Orders
from ..records import consecutive_slices
from . import stable
from .inner_signals import InnerSignal
from .structure import Structure

# In lengths of the longest record. A record cannot tell a slower pole from an integrator.
_LONGEST_TIME_CONSTANT = 100.0


@dataclass(frozen=True, eq=False)
class Plant(Adapter):
    """A model bound to its inputs. θ begins with each input's curve parameters a.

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
    @abstractmethod
    def theta_size(self) -> int: ...

    @property
    @abstractmethod
    def coef_size(self) -> int:
        """For each output, without a pinned one. The coefficients of `baseline` are last."""

    @property
    @abstractmethod
    def pole_slots(self) -> list[list[slice]]:
        """Where each path's reflection coefficients lie in θ, by output and input."""

    @property
    @abstractmethod
    def nuisance_slot(self) -> slice:
        """Where the coefficients that say nothing of the plant lie in c: levels, the ramp and any initial states."""

    @abstractmethod
    def expand(self, theta: Array, coef: Array | None) -> PartialExpansion:
        """Where the model has no value, its basis is not finite."""

    @abstractmethod
    def own_slot(self, o: int) -> slice:
        """Where the parameters that only output o depends on lie in θ."""

    @abstractmethod
    def dynamic_parameters(self, o: int) -> int:
        """How many output o has, besides those of the inputs' curves and of the baseline."""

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
    def own(self) -> Array:
        """The entries of θ for each output, as in `PartialExpansion`: the curves', and then those of `own_slot`."""
        curves = range(self.curve_slots[-1].stop)
        by_output = [[*curves, *range(self.theta_size)[self.own_slot(o)]] for o in range(self.outputs)]
        most = max(map(len, by_output))
        return np.array([entries + [-1] * (most - len(entries)) for entries in by_output])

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
        return slice(self.coef_size - self.baseline.shape[2], self.coef_size)

    @cached_property
    def bounds(self) -> Box | None:
        upper = np.full(self.theta_size, np.inf)
        lower = -upper
        for signal, slot in zip(self.signals, self.curve_slots, strict=True):
            lower[slot] = signal.lower
            upper[slot] = signal.upper
        for slot in chain.from_iterable(self.pole_slots):
            lower[slot] = -stable.LIMIT
            upper[slot] = stable.LIMIT
        return Box(lower, upper) if np.isfinite([lower, upper]).any() else None

    def denominator(self, theta: Array, o: int, i: int) -> stable.Denominator:
        """F without its integrator, if it has one."""
        return stable.denominators([theta[self.pole_slots[o][i]]], self.radius)[0]

    def denominators(self, theta: Array) -> list[list[stable.Denominator]]:
        """The same for every output and input, which is quicker than one by one."""
        found = iter(stable.denominators([theta[slot] for slot in chain.from_iterable(self.pole_slots)], self.radius))
        return [[next(found) for _ in slots] for slots in self.pole_slots]

    def chart(self, theta: Array, norms: Array) -> Chart:
        curves = [
            signal.directions(theta[slot]) / (norm(norms[slot]) or 1.0)
            for signal, slot in zip(self.signals, self.curve_slots, strict=True)
        ]
        others = np.diag(1 / safe_divisor(norms[self.curve_slots[-1].stop :]))
        return Chart(block_diagonal(*curves, others))

    def normalize(self, theta: Array) -> Array:
        theta = theta.copy()
        for signal, slot in zip(self.signals, self.curve_slots, strict=True):
            theta[slot] = signal.normalize(theta[slot])
        return theta
