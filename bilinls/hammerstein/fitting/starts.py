"""Where a fit starts: from the FIR pilot, from peaks of a spectrum, or from a fit of a neighbouring structure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ...separable.objective import Point
from ...separable.projection import Projection
from ..blocks.filters import Orders, slowest_real_pole
from ..blocks.signals import lags
from ..records import Records
from . import stable
from .fir import Pilot
from .output_error import OutputError
from .problem import Estimate, Problem
from .structure import Structure

# Starts with real poles have these slowest time constants, in samples, which span the usual sampling rates.
_TIME_CONSTANTS = (2, 8, 32, 128)
# Where a neighbouring fit has too few poles, the new ones are tried fast, slow and very slow.
_ADDED_POLES = (0.1, 0.9, 0.99)
# A resonance is tried with decay times of these shares of the record.
_DECAY_TIMES = (1 / 4, 1 / 32)
# A spectrum is sampled this many times more finely than the record resolves, so that a sharp peak is hit.
_ZERO_PADDING = 4
# Slower oscillations than this many cycles in a record are drift.
_LEAST_CYCLES = 3


def equation_error(records: Records, w: Array, z: Array, orders: Orders) -> Array:
    """F that minimises ‖F z − q^(−nk) B w − constant‖, which is a linear problem."""
    nb, nf, nk = orders
    rows = records.after(max(nf, orders.longest_lag))
    if not rows.any():
        return np.eye(1, nf + 1)[0]
    regressors = np.column_stack([-lags(z, 1, nf), lags(w, nk, nb), np.ones(len(z))])
    coef, _ = Projection(regressors[rows]).solve(z[None, rows])
    return np.append(1, coef[0, :nf])


def resonances(signal: Array) -> list[Array]:
    """Denominators of second order that ring at the highest peak in the spectrum of `signal`, and of its changes."""
    size = 2 ** int(np.ceil(np.log2(_ZERO_PADDING * len(signal))))
    angles = 2 * np.pi * np.fft.rfftfreq(size)
    amplitude = np.abs(np.fft.rfft(signal - signal.mean(), size))
    amplitude[angles < 2 * np.pi * _LEAST_CYCLES / len(signal)] = 0
    peaks = {angles[np.argmax(amplitude)], angles[np.argmax(amplitude * np.sin(angles / 2))]}
    radii = np.exp(-1 / (len(signal) * np.array(_DECAY_TIMES)))
    return [np.array([1, -2 * radius * np.cos(angle), radius**2]) for angle in sorted(peaks) for radius in radii]


@dataclass(frozen=True, eq=False)
class Starts:
    """Points of `problem`, the most promising first. If `quick`, only the first is worth much."""

    records: Records
    problem: Problem
    pilot: Pilot
    neighbour: Estimate | None
    quick: bool = False

    @property
    def plant(self) -> OutputError:
        return self.problem.plant

    def __iter__(self) -> Iterator[Point]:
        curves = [self._curve(i) for i in range(len(self.plant.signals))]
        paths = [self._poles(o, i, curves[i]) for o, i in np.ndindex(self.plant.outputs, len(curves))]
        for j in range(max(map(len, paths))):
            poles = [candidates[j % len(candidates)] for candidates in paths]
            point = self._with_noise(np.concatenate([*curves, *poles]))
            if point is not None:
                yield point

    def _with_noise(self, theta: Array) -> Point | None:
        """The point with this θ for the plant, and the neighbour's noise model or one of the plant's own error."""
        problem = self.problem
        neighbour = self.neighbour
        if not problem.structure.noise:
            return problem.objective.evaluate(theta)
        if neighbour is not None and neighbour.structure.noise == problem.structure.noise:
            noise = neighbour.theta[neighbour.plant.theta_size :]
        elif neighbour is not None:
            noise = problem.noise_start(neighbour.simulation_error, neighbour.problem.measured)
        else:
            alone = problem.without_noise().objective.evaluate(theta)
            if alone is None:
                return None
            noise = problem.noise_start(alone.residual, problem.measured)
        return problem.objective.evaluate(np.append(theta, noise))

    def _curve(self, i: int) -> Array:
        signal = self.plant.signals[i]
        if self.neighbour is None:
            return signal.closest_to(self.pilot.inner[i])
        old_signal = self.neighbour.plant.signals[i]
        a = self.neighbour.theta[self.neighbour.plant.curve_slots[i]]
        if old_signal is signal:
            return a
        return signal.closest_to(old_signal.fitted_curve(a).curve(signal.u))

    def _poles(self, o: int, i: int, a: Array) -> list[Array]:
        """One path's candidates, as reflection coefficients."""
        count = self.problem.structure.free_poles(o, i)
        if count == 0:
            return [np.empty(0)]
        inherited = self._inherited_denominators(o, i)
        if self.quick and len(inherited) == 1:
            return [stable.reflections(inherited[0], self.plant.radius)]

        orders = self.plant.orders[i]
        w = self.plant.signals[i].values(a)
        denominators = [
            equation_error(self.records, w, z[o, i], orders) for z in (self.pilot.fitted, self.pilot.measured)
        ]
        if count < orders.nf:
            denominators = [_without_slowest_pole(f) for f in denominators]
        alone = _PathAlone(self, o, i, a)
        if not (self.quick and inherited):
            rates = 1 + 2 * np.arange(count)
            denominators += [np.poly(np.exp(-rates / constant)) for constant in _TIME_CONSTANTS]
            if count > 1:
                denominators.append(alone.resonant_denominator(count))
        ranked = sorted(inherited + denominators, key=alone.cost)
        if len(inherited) == 1:  # a fit with these very orders is the best start that there is
            ranked.sort(key=lambda f: f is not inherited[0])
        if count > 1 and not self.quick:
            # A weak, slow mode leaves no trace in an FIR or an equation-error model, so one is put in on trial.
            others = equation_error(self.records, w, self.pilot.fitted[o, i], orders._replace(nf=count - 1))
            ranked.insert(1, np.convolve(others, [1, -np.exp(-10 / self.plant.longest_record)]))
        return [stable.reflections(f, self.plant.radius) for f in ranked]

    def _inherited_denominators(self, o: int, i: int) -> list[Array]:
        """The neighbour's F, with poles dropped or added to make the number that this path has."""
        if self.neighbour is None:
            return []
        count = self.problem.structure.free_poles(o, i)
        f = self.neighbour.denominator(o, i)
        if (o, i) in self.problem.structure.integrators and len(f) > 1:
            f = _without_slowest_pole(f)
        lacking = count - (len(f) - 1)
        if lacking == 0:
            return [f]
        if lacking < 0:
            return _with_fewer_poles(f, count)
        denominators = [np.convolve(f, np.poly([pole] * lacking)) for pole in _ADDED_POLES]
        if lacking == 2:
            error = self.neighbour.simulation_error[o] * self.neighbour.problem.measured[o]
            denominators += [np.convolve(f, pair) for pair in resonances(error)]
        return denominators


class _PathAlone:
    """One path fitted to its share of the output, by which its denominators are ranked."""

    def __init__(self, starts: Starts, o: int, i: int, a: Array) -> None:
        structure = starts.problem.structure
        self.a = a
        self.starts = starts
        self.share = starts.pilot.measured[o, i]
        self.signal = starts.plant.signals[i]
        self.measured = ~np.isnan(starts.records.y[:, o])
        self.integrates = (o, i) in structure.integrators
        # Under a noise model the slow part of the error counts for little, as it will in the fit.
        self.noise = np.full(min(structure.noise, 1), -1.0)
        self.structure = Structure(
            bases=(structure.bases[i],),
            orders=(structure.orders[i],),
            noise=len(self.noise),
            trend=structure.trend,
            steady=structure.steady,
            integrators=frozenset({(0, 0)} if self.integrates else ()),
        )
        self._problems: dict[int, Problem] = {}

    def cost(self, f: Array) -> float:
        point = self._evaluate(f)
        return np.inf if point is None else point.cost

    def resonant_denominator(self, count: int) -> Array:
        """Pairs of poles, each put at a peak of what the pairs before it leave."""
        f = np.poly([_ADDED_POLES[1]] * (count % 2)) * np.ones(1)
        while len(f) <= count:
            point = self._evaluate(f)
            error = self.share if point is None else point.residual[0]
            f = min((np.convolve(f, pair) for pair in resonances(error)), key=self.cost)
        return f

    def _evaluate(self, f: Array) -> Point | None:
        problem = self._problem(len(f) - 1)
        poles = stable.reflections(f, problem.plant.radius)
        return problem.objective.evaluate(np.concatenate([self.a, poles, self.noise]))

    def _problem(self, poles: int) -> Problem:
        if poles not in self._problems:
            orders = self.structure.orders[0]._replace(nf=poles + 1 if self.integrates else poles)
            structure = self.structure.with_orders(0, orders)
            plant = OutputError(structure, (self.signal,), self.starts.plant.spans, outputs=1)
            rows = np.concatenate([np.arange(span.start + plant.skip, span.stop) for span in plant.spans])
            self._problems[poles] = Problem(plant, self.share[None, rows], self.measured[None, rows])
        return self._problems[poles]


def _without_slowest_pole(f: Array) -> Array:
    roots = np.roots(f)
    nearest = np.argmin(np.abs(roots - (slowest_real_pole(roots) or 1.0)))
    return np.atleast_1d(np.poly(np.delete(roots, nearest)).real)


def _with_fewer_poles(f: Array, count: int) -> list[Array]:
    """Without the fastest poles, and without the slowest, which may have been fitting a disturbance."""
    roots = sorted(np.roots(f), key=abs)
    return [np.poly(roots[-count:]).real, np.poly(roots[:count]).real]
