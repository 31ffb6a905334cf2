"""A solution of a problem."""

from dataclasses import dataclass, replace
from math import isqrt
from operator import mul

import numpy as np
from propcache import cached_property

from ..._core import Array
from ...bilinear.search.search import Solution
from ...optimize.stopping import Status, Stop
from ...separable.methods.descent import Ending
from ..blocks.filters import Filter, slowest_real_pole
from ..blocks.recursion import StableRecursion
from ..blocks.stable import UnfittedDynamics, UnfittedPoles
from ..composition.block import Finished, Units
from ..composition.program import ALL, Place, Site, input_site, path_site
from ..model.disturbance import has_unit_root
from .problem import Descended, Problem
from .structure import Structure

# Samples enough to show a plant's response, and few beside a wander.
_SHORT_RUN = 10
# At a lag of a tenth of the record, 85% of random walks are correlated by more than this.
_WANDER_LAG = 0.1
_WANDER_CORRELATION = 0.2

# However smooth a residual is, it counts as this many independent samples.
_LEAST_INDEPENDENT = 200

_STOPS = {
    Ending.CONVERGED: Stop(Status.TOLERANCE, "the step that is left is a small share of a standard error"),
    Ending.MAX_ITER: Stop(Status.MAX_ITER, "the limit of iterations was reached"),
    Ending.STALLED: Stop(Status.STALLED, "no step lowers the cost"),
    Ending.HOPELESS: Stop(Status.CALLBACK, "it had no prospect of leading"),
}


def within_noise(stop: Stop, problem: Problem, squared_offset: float, *, may_creep: bool = False) -> Stop:
    """`stop`, as converged if the step that is left is under two standard errors and the fit could not take it.

    Real plants leave directions in which the cost is nearly flat, and a limit puts a kink wherever it passes a sample.
    An extended model has more of both, and may creep along them without ever stalling. So may one of a high order.
    """
    creeps = stop.status is Status.MAX_ITER and (may_creep or problem.structure.is_extended)
    if (stop.status is Status.STALLED or creeps) and squared_offset * sum(problem.row_counts) < 4:
        return Stop(Status.ROUNDING, f"{stop.message}, but far within the noise")
    return stop


def variance_inflation(residual: Array) -> float:
    """How many samples of a residual say as much as one independent sample does.

    It is the lesser of two estimates. That from the first autocorrelation is too high for a residual that is finely
    sampled, and that from the means of batches is noisy.
    """
    squares = float(residual @ residual) or 1.0
    correlation = float(residual[1:] @ residual[:-1]) / squares
    by_correlation = (1 + correlation) / max(1 - correlation, 1e-12)
    sums = np.add.reduceat(residual, np.arange(0, len(residual), isqrt(len(residual))))
    by_batches = float(sums @ sums) / squares
    return max(min(by_correlation, by_batches, len(residual) / _LEAST_INDEPENDENT), 1.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A search keeps hundreds, so it holds no signal until one is asked for.

    Attributes
    ----------
    values : ndarray
        Those at the minimum.
    settled : ndarray
        The same, with the nuisance coefficients that simulate best.
    mean_squares : ndarray
        Of each output's standardised residual.
    simulation_mean_square : float
        Of the standardised simulation error, over the same rows of all outputs.
    bilinear : Solution or None
        If it was solved as a bilinear problem.
    ending : Ending or None
        If it was the compiled descent that solved it.
    inflation : float
        The `variance_inflation` of such a fit's simulation error.
    """

    problem: Problem
    values: Array
    settled: Array
    mean_squares: Array
    simulation_mean_square: float
    stop: Stop
    bilinear: Solution | None = None
    ending: Ending | None = None
    inflation: float = 1.0

    @classmethod
    def of(cls, problem: Problem, end: Descended) -> "Estimate":
        cost = end.costs.sum()
        stop = within_noise(_STOPS[end.ending], problem, end.promise / cost if cost else 0.0)
        error = end.error.ravel().compress(problem.counted.ravel())
        problem.layout.program.unwire()
        mean_squares = 2 * end.costs / problem.row_counts
        in_simulation = float(error @ error) / len(error)
        figures = mean_squares, in_simulation, stop, None, end.ending, variance_inflation(error)
        return cls(problem, end.values, end.settled, *figures)

    @property
    def structure(self) -> Structure:
        return self.problem.structure

    @property
    def cost(self) -> float:
        return sum(map(mul, self.mean_squares.tolist(), self.problem.row_counts)) / 2

    def values_at(self, site: Site) -> Array:
        return self.settled[self.problem.layout.slots[site]]

    def poles_at(self, o: int, i: int) -> tuple[UnfittedPoles, Array]:
        """The block that holds a path's poles, and its values."""
        site = Site(o, Place.RECURSION) if self.structure.roles(o) else path_site(o, i)
        block = self.problem.layout.blocks[site]
        assert isinstance(block, UnfittedPoles), "no other block stands there"
        return block, self.values_at(site)

    def dynamics_at(self, o: int, i: int) -> tuple[UnfittedDynamics, Array]:
        block = self.problem.layout.blocks[path_site(o, i)]
        assert isinstance(block, UnfittedDynamics), "no other block stands there"
        return block, self.values_at(path_site(o, i))

    def settling_filter(self, o: int, i: int) -> Filter:
        """A path without its integrator, in the caller's units."""
        block, values = self.dynamics_at(o, i)
        path = block.settling_filter(values, self.curve_scale(i))
        holder, values = self.poles_at(o, i)
        return replace(path, f=holder.denominator(values)) if isinstance(holder, StableRecursion) else path

    def curve_scale(self, i: int) -> float:
        return self.problem.curve(i).units(self.values_at(input_site(i))).scale

    @cached_property
    def poles(self) -> list[list[Array]]:
        """By output and input, without the integrator."""
        holders = [[self.poles_at(o, i) for i in self.structure.inputs] for o in range(self.problem.outputs)]
        return [[block.roots(values) for block, values in row] for row in holders]

    def time_constant(self, o: int, i: int) -> float:
        """Of a path's slowest real pole but for its integrator, in lengths of the longest record."""
        return 1 / (max(1 - slowest_real_pole(self.poles[o][i]), 1e-300) * self.problem.longest_record)

    def noise_polynomial(self, o: int) -> Array:
        return np.append(1.0, self.values[self.problem.layout.noise_slots[o]])

    def wanders(self, o: int) -> bool:
        """Whether output o's noise has no mean to return to.

        A slow swing, such as a nonlinear plant leaves after each step, also gives D a root near 1. But it returns.
        """
        if not has_unit_root(self.noise_polynomial(o), self.problem.longest_record):
            return False
        error = self.measured_error(o)
        lag = max(int(_WANDER_LAG * self.problem.longest_record * self.problem.data.known[o].mean()), 1)
        return bool(error[lag:] @ error[:-lag] > _WANDER_CORRELATION * (error @ error))

    @cached_property
    def _signals(self) -> tuple[Array, Array]:
        data = self.problem.data
        if self.bilinear is not None:  # whose rows begin after the first record's skipped ones
            return np.pad(self.bilinear.residual, (self.problem.skips[0], 0))[None], np.empty((1, 0))
        run = self.problem.layout.program.run(data.inputs, data.edges, self.settled)
        self.problem.layout.program.unwire()
        return (run.y - data.y) / data.scale[:, None], run.inner

    @property
    def simulation_error(self) -> Array:
        """The plant with its levels and ramp, less y, standardised: shape (outputs, samples). Void unless measured."""
        return self._signals[0]

    @property
    def inner(self) -> Array:
        """The inner outputs, in that shape."""
        return self._signals[1]

    @cached_property
    def unsimulated(self) -> Array:
        """What the blocks that a model leaves out add to each standardised output, in that shape."""
        problem = self.problem
        slots = [problem.layout.slots[site] for site, block in problem.layout.blocks.items() if not block.is_simulated]
        if not slots:
            return np.zeros(problem.data.y.shape)
        without = self.settled.copy()
        for slot in slots:
            without[slot] = 0.0
        y = problem.layout.program.run(problem.data.inputs, problem.data.edges, without).y
        return self.simulation_error - (y - problem.data.y) / problem.data.scale[:, None]

    @property
    def model_error(self) -> Array:
        """The simulation error of the finished model, which leaves those unexplained."""
        return self.simulation_error - self.unsimulated

    def contribution(self, i: int) -> Array:
        """What the path from input i adds to the standardised output of a fit to one, with its start."""
        problem, silenced = self.problem, self.settled.copy()
        silenced[problem.layout.slots[path_site(0, i)]] = 0.0
        y = problem.layout.program.run(problem.data.inputs, problem.data.edges, silenced).y
        return np.asarray(self.simulation_error - (y - problem.data.y) / problem.data.scale)[0]

    def measured_error(self, o: int) -> Array:
        """Output o's simulation error, on the samples that were fitted."""
        return self.simulation_error[o][self.problem.measured[o]]

    @cached_property
    def short_run_mean_square(self) -> float:
        """Of the simulation error's change over a few samples, in which a slow wander has little part."""
        error = np.where(self.problem.counted, self.simulation_error, np.nan)
        changes = (error[:, _SHORT_RUN:] - error[:, :-_SHORT_RUN]).ravel()
        changes = changes[~np.isnan(changes)]
        return float(np.mean(changes**2)) if changes.size else 2 * self.simulation_mean_square

    @cached_property
    def finished(self) -> dict[Site, Finished]:
        """Every block in the caller's units. Each hands the units of its target on to the next."""
        problem = self.problem
        x = {o: self.inner[o, problem.measured[o]] for o in range(problem.outputs) if self.structure.roles(o)}
        after_input: dict[int, Units] = {}
        shifts = dict.fromkeys(range(problem.outputs), 0.0)
        result = {}
        for site, block in problem.layout.blocks.items():
            o, i = site.output, site.input
            source = after_input.get(i, Units()) if site.place <= Place.PATH else Units(1.0, shifts[o])
            result[site] = finished = block.finished(self.values_at(site), source, x.get(o, np.empty(0)))
            if o == ALL:
                after_input[i] = finished.units
            elif site.place is not Place.PATH:
                shifts[o] = finished.units.shift
            elif o in x or not self.structure.path(i, o).integrates:  # or it is a ramp
                shifts[o] += finished.units.shift
        return result

    @cached_property
    def inner_signals(self) -> Array:
        """w in the caller's units, shape (samples, inputs)."""
        curves = [self.problem.curve(i) for i in self.structure.inputs]
        return np.column_stack([c.fitted_curve(self.values_at(input_site(i)))(c.u) for i, c in enumerate(curves)])
