"""Fitting models of given structure to one set of records."""

from dataclasses import replace
from itertools import islice
from typing import TypeVar

import numpy as np

from ..._core import checks, memory
from ..._core.errors import InputError
from ..._core.lazy import cached_property
from ..._core.linalg import norm
from ...optimize.loop import Controls, Iteration, Outcome
from ...optimize.steps import TrustRegion
from ...optimize.stopping import Status, Stop
from ...separable.curvatures import Fixed, HybridNewton, quickest_kaufman
from ...separable.objective import Objective, Point
from ...separable.partial import PartialLinearization
from ...separable.search import rescale_huber
from ...separable.solver import Solver
from ..blocks.bases import Basis, PiecewiseLinear, Polynomial, unfitted_curve
from ..records import Records
from . import fir
from .inner_signals import InnerSignal, LimitSignal, LinearSignal, inner_signal
from .levels import count_levels
from .output_error import OutputError
from .plant import Plant
from .prediction_error import PredictionError
from .problem import Estimate, EstimateOf, P, Problem, ProblemOf
from .starts import Starts
from .structure import Structure

AnyPlant = TypeVar("AnyPlant", bound=Plant)

_NEWTON = Solver(HybridNewton(), TrustRegion())
_GAUSS_NEWTON = Solver(Fixed("kaufman", quickest_kaufman), TrustRegion())
# The pilot reaches at least this far past the delay, which shows the shape of most responses.
_PILOT_TAPS = 40
# The knots of the curve that stands in the pilot for a saturation or a dead zone.
_PILOT_KNOTS = 9
# Starts are tried until two of at least three agree in cost to this share, or until there have been seven.
_AGREEMENT = 1e-3
_MOST_STARTS = 7
# Iterations that are enough to tell starts apart, and to compare structures from a warm start.
_START_ITERATIONS = 30
_TRIAL_ITERATIONS = 15


class Estimator:
    """Outputs are standardised, so that none outweighs the others through its units."""

    def __init__(self, records: Records, delays: list[int]) -> None:
        _require_movement(records)
        self.records = records
        self.delays = delays
        measured = [y[~np.isnan(y)] if np.isnan(y).any() else y for y in records.y.T]
        self.centre = np.array([y.mean() for y in measured])
        self.scale = np.array([y.std() for y in measured])
        self.y = (records.y - self.centre) / self.scale
        self.levels = [count_levels(u) for u in records.u.T]
        self._signals: dict[tuple[int, Basis], InnerSignal] = {}
        self._pilots: dict[tuple[object, ...], fir.Pilot] = {}

    def signal(self, i: int, basis: Basis) -> InnerSignal:
        if (i, basis) not in self._signals:
            u = np.ascontiguousarray(self.records.u[:, i])
            self._signals[i, basis] = inner_signal(unfitted_curve(basis, u), u)
        return self._signals[i, basis]

    def linear_signal(self, i: int, basis: Basis) -> LinearSignal:
        """A basis that is not linear in its parameters is stood in for by one that is."""
        signal = self.signal(i, basis)
        if isinstance(signal, LinearSignal):
            return signal
        return self.linear_signal(i, PiecewiseLinear(min(_PILOT_KNOTS, self.levels[i])))

    def pilot(self, bases: tuple[Basis, ...], longest_lag: int) -> fir.Pilot:
        longest_lag = max(longest_lag, _PILOT_TAPS + max(self.delays))
        key = (bases, longest_lag, *self.delays)
        if key not in self._pilots:
            signals = [self.linear_signal(i, basis) for i, basis in enumerate(bases)]
            self._pilots[key] = fir.fit_pilot(self.records, signals, self.y, self.delays, longest_lag)
        return self._pilots[key]

    @cached_property
    def default_bases(self) -> tuple[Basis, ...]:
        """Cubics, or the most that leaves a level of the input to spare."""
        return tuple(Polynomial(max(1, min(3, levels - 2))) for levels in self.levels)

    def problem(self, structure: Structure, gap_margin: int = 0) -> Problem:
        plant = OutputError(structure, self.signals(structure), self.spans(structure), self.y.shape[1])
        return self.bind(plant, gap_margin)

    def signals(self, structure: Structure) -> tuple[InnerSignal, ...]:
        return tuple(self.signal(i, basis) for i, basis in enumerate(structure.bases))

    def spans(self, structure: Structure) -> list[slice]:
        """The records that have rows to fit."""
        skip = structure.skipped_rows
        spans = [span for span in self.records.spans if span.stop - span.start > skip]
        if not spans:
            raise InputError(f"too few samples for {structure}: 0 are left after the first {skip} of each record")
        return spans

    def bind(self, plant: AnyPlant, gap_margin: int = 0) -> ProblemOf[AnyPlant]:
        y = np.ascontiguousarray(np.concatenate([self.y[span][plant.skip :] for span in self.records.spans]).T)
        measured = ~np.isnan(y)
        problem = ProblemOf(plant, np.where(measured, y, 0.0), measured, gap_margin)
        problem.require_enough_rows()
        return problem

    def fit(
        self,
        structure: Structure,
        controls: Controls,
        neighbour: Estimate | None = None,
        *,
        only_from_neighbour: bool = False,
    ) -> Estimate:
        """The best fit found from several starts, of which `neighbour` gives one."""
        problem = self.problem(structure)
        signal = problem.plant.signals[0]
        if _is_bilinear(problem) and isinstance(signal, LinearSignal):
            return self._fit_fir(problem, signal, controls)
        numbers = 8 * problem.y.size * (problem.plant.theta_size + problem.plant.coef_size + structure.noise)
        memory.require(numbers, f"a fit of {structure}", "use lower orders or fewer samples")
        starts = Starts(
            self.records, problem, self.pilot(structure.bases, structure.longest_lag), neighbour, only_from_neighbour
        )
        best = _best_start(starts, rough_controls(problem, min(controls.max_iter, _START_ITERATIONS)))
        outcome = _open_unreached_limits(problem.plant, minimize(best.point, controls, best.history))
        return EstimateOf.at(problem, outcome.point, outcome.stop)

    def trial(self, problem: Problem, neighbour: Estimate | None, useful_cost: float = np.inf) -> Estimate:
        """A fit from one start, which is just good enough to compare structures.

        It is given up, with the status CALLBACK, once it has no prospect of falling to `useful_cost`.
        """
        starts = Starts(self.records, problem, self.pilot(self.default_bases, 0), neighbour, quick=True)
        start = next(iter(starts), None)
        if start is None:
            raise InputError(f"{problem.structure} has no finite value on these data")
        costs = [start.cost]

        def is_hopeless(iteration: Iteration) -> bool:
            """Whether it would fall short even if every step left gained as much as the last, or the next."""
            costs.append(iteration.cost)
            pace = max(costs[-2] - costs[-1], iteration.offset**2 * iteration.cost)
            return iteration.cost - (_TRIAL_ITERATIONS - iteration.index) * pace > useful_cost

        outcome = minimize(start, replace(rough_controls(problem, _TRIAL_ITERATIONS), callback=is_hopeless))
        return EstimateOf.at(problem, outcome.point, outcome.stop)

    def _fit_fir(self, problem: Problem, signal: LinearSignal, controls: Controls) -> Estimate:
        nb, _, nk = problem.structure.orders[0]
        solution = fir.solve_fir(self.records, signal, self.y[:, 0], nb, nk, controls, restarts=None)
        a, taps, offset = solution.point
        coef = np.append(taps * norm(a), offset)
        mean_square = np.array([2 * solution.outcome.cost / solution.problem.samples])
        return Estimate(problem, a / norm(a), coef[None], mean_square, solution.outcome.stop, solution)


def refit(estimate: EstimateOf[P], problem: ProblemOf[P]) -> EstimateOf[P] | None:
    """`problem`, which has the estimate's structure, solved roughly from the estimate."""
    start = problem.objective.evaluate(estimate.theta)
    if start is None:
        return None
    outcome = minimize(start, rough_controls(problem, _TRIAL_ITERATIONS))
    return EstimateOf.at(problem, outcome.point, outcome.stop)


def refit_with_huber(estimate: EstimateOf[P], controls: Controls) -> EstimateOf[P]:
    """The same structure under Huber's loss."""

    def run(objective: Objective, old: Point) -> Outcome[Point]:
        return minimize(objective.evaluate(old.theta) or old, controls)

    point = estimate.problem.objective.evaluate(estimate.theta)
    if point is None:
        return estimate
    outcome = rescale_huber(Outcome(point, estimate.stop, (), 0.0), run)
    return EstimateOf.at(estimate.problem, outcome.point, outcome.stop)


def _is_bilinear(problem: Problem) -> bool:
    """Whether this is a plain FIR model with one input and one output."""
    structure = problem.structure
    one_path = problem.plant.outputs == len(structure.orders) == 1
    return one_path and structure.orders[0].nf == 0 and structure == Structure(structure.bases, structure.orders)


def _best_start(starts: Starts, controls: Controls) -> Outcome[Point]:
    """Starts are run only as far as it takes to tell them apart."""
    runs: list[Outcome[Point]] = []
    for start in islice(starts, 1 if starts.quick else _MOST_STARTS):
        runs.append(minimize(start, controls))
        best = min(runs, key=lambda run: run.cost)
        agreeing = sum(run.cost <= best.cost * (1 + _AGREEMENT) for run in runs)
        if best.exact or (agreeing >= 2 and len(runs) >= 3):
            break
    if not runs:
        raise InputError(f"{starts.problem.structure} has no finite value on these data")
    return best


def _require_movement(records: Records) -> None:
    names = records.input_names + records.output_names
    for name, signal in zip(names, [*records.u.T, *records.y.T], strict=True):
        least, greatest = np.fmin.reduce(signal), np.fmax.reduce(signal)  # these pass over NaN
        if np.isnan(least):
            raise InputError(f"{name} is missing in every sample, so nothing can be identified from it")
        if least == greatest:
            advice = ""
            if name in records.input_names:
                advice = ": for a step test, keep at least one row from before the step"
            raise InputError(f"{name} is constant at {least:g}, so nothing can be identified from it{advice}")
        checks.require_not_tiny(name, np.array([least, greatest]))


def rough_controls(problem: ProblemOf[Plant], max_iter: int) -> Controls:
    """Stop where the step that is left is a fifth of a standard error."""
    return Controls(0.2 / problem.y.size**0.5, max_iter)


def minimize(start: Point, controls: Controls, past: tuple[Iteration, ...] = ()) -> Outcome[Point]:
    adapter = start.objective.adapter
    plant = adapter.plant if isinstance(adapter, PredictionError) else adapter
    # Only the Hammerstein model has second derivatives.
    is_extended = not isinstance(plant, OutputError)
    solver = _GAUSS_NEWTON if is_extended else _NEWTON
    if len(start.coef) > 1:
        solver = replace(solver, linearize=PartialLinearization)
    outcome = solver.run(start, controls, past)
    # Real plants leave flat valleys, and a saturation puts a kink wherever a limit passes a sample. Neither
    # matters once the step that is left is under two standard errors.
    within_noise = outcome.history[-1].offset ** 2 * start.residual.size < 4
    # An extended model has more of both, and may creep along them without ever stalling.
    creeps = outcome.stop.status is Status.MAX_ITER and is_extended
    if (outcome.stop.status is Status.STALLED or creeps) and within_noise:
        return outcome._replace(stop=Stop(Status.ROUNDING, f"{outcome.stop.message}, but far within the noise"))
    return outcome


def _open_unreached_limits(plant: OutputError, outcome: Outcome[Point]) -> Outcome[Point]:
    """A limit that only trims the noise off a few extreme samples goes to the end of the input's range."""
    for signal, slot in zip(plant.signals, plant.curve_slots, strict=True):
        if not isinstance(signal, LimitSignal):
            continue
        for side, end in enumerate((signal.lower[0], signal.upper[0])):
            theta = outcome.point.theta.copy()
            theta[slot.start + side] = end
            point = outcome.point.objective.evaluate(theta)
            # Ten samples' worth of noise is about what Schwarz's criterion charges for a parameter.
            acceptable = outcome.cost * (1 + 10 / outcome.point.residual.size) + outcome.cost_rounding
            if point is not None and point.cost <= acceptable:
                outcome = outcome._replace(point=point)
    return outcome
