"""Where an output-error fit starts: from the FIR pilot, or from a fit of a neighbouring structure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ...separable.objective import Objective
from ...separable.projection import Projection
from ..blocks.filters import Orders
from ..blocks.signals import lags
from ..records import Records
from . import stable
from .fir import Pilot
from .output_error import OutputError
from .structure import Estimate

# Starts with real poles have these slowest time constants, in samples, which span the usual sampling rates.
_TIME_CONSTANTS = (2, 8, 32, 128)
# Where a neighbouring fit has too few poles, the new ones are tried fast, slow and very slow.
_ADDED_POLES = (0.1, 0.9, 0.99)


def equation_error(records: Records, w: Array, z: Array, orders: Orders) -> Array:
    """F that minimises ‖F z − q^(−nk) B w − constant‖, which is a linear problem."""
    nb, nf, nk = orders
    rows = records.after(max(nf, orders.longest_lag))
    if not rows.any():
        return np.eye(1, nf + 1)[0]
    regressors = np.column_stack([-lags(z, 1, nf), lags(w, nk, nb), np.ones(len(z))])
    coef, _ = Projection(regressors[rows]).solve(z[None, rows])
    return np.append(1, coef[0, :nf])


@dataclass(frozen=True, eq=False)
class Starts:
    """Values of θ for `model`, the most promising first. If `quick`, only the first is worth much."""

    records: Records
    model: OutputError
    pilot: Pilot
    neighbour: Estimate | None
    quick: bool = False

    def __iter__(self) -> Iterator[Array]:
        curves = [self._curve(i) for i in range(len(self.model.signals))]
        paths = [self._poles(o, i, curves[i]) for o, i in np.ndindex(self.model.outputs, len(curves))]
        for j in range(max(map(len, paths))):
            poles = [candidates[j % len(candidates)] for candidates in paths]
            yield np.concatenate([*curves, *poles])

    def _curve(self, i: int) -> Array:
        signal = self.model.signals[i]
        if self.neighbour is None:
            return signal.closest_to(self.pilot.inner[i])
        old_signal = self.neighbour.model.signals[i]
        a = self.neighbour.theta[self.neighbour.model.curve_slots[i]]
        if old_signal is signal:
            return a
        return signal.closest_to(old_signal.fitted_curve(a).curve(signal.u))

    def _poles(self, o: int, i: int, a: Array) -> list[Array]:
        """One path's candidates, as reflection coefficients."""
        orders = self.model.orders[i]
        if orders.nf == 0:
            return [np.empty(0)]
        denominators = []
        if self.neighbour is not None:
            denominators = _resized(self.neighbour.denominator(o, i), orders.nf)
            if self.quick and self.neighbour.model.orders[i].nf == orders.nf:
                return [stable.reflections(denominators[0], self.model.radius)]
        w = self.model.signals[i].values(a)
        for z in self.pilot.fitted[o, i], self.pilot.measured[o, i]:
            denominators.append(equation_error(self.records, w, z, orders))
        if self.neighbour is None or not self.quick:
            rates = 1 + 2 * np.arange(orders.nf)
            denominators += [np.poly(np.exp(-rates / constant)) for constant in _TIME_CONSTANTS]

        ranked = self._ranked(o, i, a, denominators)
        if orders.nf > 1 and not self.quick:
            # A weak, slow mode leaves no trace in an FIR or an equation-error model, so one is put in on trial.
            others = equation_error(self.records, w, self.pilot.fitted[o, i], orders._replace(nf=orders.nf - 1))
            slow = [1, -np.exp(-10 / max(self.records.lengths))]
            ranked.insert(1, stable.reflections(np.convolve(others, slow), self.model.radius))
        return ranked

    def _ranked(self, o: int, i: int, a: Array, denominators: list[Array]) -> list[Array]:
        """By how well the path alone fits its share of the output."""
        alone = replace(self.model, signals=(self.model.signals[i],), orders=(self.model.orders[i],), outputs=1)
        objective = Objective(alone, self.pilot.measured[o, i][None, self.records.after(alone.skip)])

        def cost(poles: Array) -> float:
            point = objective.evaluate(np.append(a, poles))
            return np.inf if point is None else point.cost

        return sorted((stable.reflections(f, alone.radius) for f in denominators), key=cost)


def _resized(f: Array, nf: int) -> list[Array]:
    """F with its fastest poles dropped, or with new ones added."""
    roots = sorted(np.roots(f), key=abs, reverse=True)[:nf]
    if len(roots) == nf:
        return [np.poly(roots).real]
    return [np.poly(roots + [pole] * (nf - len(roots))).real for pole in _ADDED_POLES]
