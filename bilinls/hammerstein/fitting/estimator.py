"""Fitting models of given structure to one set of records."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._core import memory
from ..._core.errors import InputError
from ..._core.lazy import cached_property
from ..._core.linalg import norm
from ...optimize.loop import Controls, Iteration, Outcome
from ...optimize.steps import TrustRegion
from ...optimize.stopping import Status, Stop
from ...separable.curvatures import HybridNewton
from ...separable.limits import Limits
from ...separable.objective import Objective, Point
from ...separable.search import rescale_huber
from ...separable.solver import Solver
from ..blocks.bases import Basis, PiecewiseLinear, Polynomial, unfitted_curve
from ..records import Records
from . import fir
from .inner_signals import InnerSignal, LimitSignal, LinearSignal, inner_signal
from .levels import count_levels
from .output_error import OutputError
from .slow_modes import EXACT, SUSPECT, log_error, slow_mode_charge
from .starts import Starts
from .structure import Estimate, Problem, Structure

_SOLVER = Solver(HybridNewton(), TrustRegion())
# The pilot reaches at least this far past the delay, which shows the shape of most responses.
_PILOT_TAPS = 40
# The knots of the curve that stands in the pilot for a saturation or a dead zone.
_PILOT_KNOTS = 9
# Starts are tried until two of at least three agree in log(mean square error), or until there have been seven.
_AGREEMENT = 1e-3
_MOST_STARTS = 7
# Iterations that are enough to tell starts apart, and to compare structures from a warm start.
_START_ITERATIONS = 30
_TRIAL_ITERATIONS = 15


class _Run(NamedTuple):
    outcome: Outcome[Point]
    charge: float

    @property
    def score(self) -> float:
        return log_error(self.outcome.point) + self.charge


class Estimator:
    """Outputs are standardised, so that none outweighs the others through its units."""

    def __init__(self, records: Records, delays: list[int]) -> None:
        _require_movement(records)
        self.records = records
        self.delays = delays
        self.centre = np.nanmean(records.y, axis=0)
        self.scale = np.nanstd(records.y, axis=0)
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

    def problem(self, structure: Structure, skip: int) -> Problem:
        """The first `skip` rows of each record are not fitted."""
        signals = tuple(self.signal(i, basis) for i, basis in enumerate(structure.bases))
        spans = [span for span in self.records.spans if span.stop - span.start > skip]
        if not spans:
            raise InputError(f"too few samples for {structure}: 0 are left after the first {skip} of each record")
        y = self.y[self.records.after(skip)].T
        seen = ~np.isnan(y)
        model = OutputError(signals, structure.orders, spans, len(y), skip, structure.slowest)
        rows = seen.sum(axis=1).min()
        unknowns = sum(s.freedom for s in signals) + sum(orders.nf for orders in structure.orders) + model.coef_size
        if rows <= unknowns:
            raise InputError(
                f"too few samples for {structure}: {rows} are left after the first {skip} of each record, "
                f"for {unknowns} parameters"
            )
        weights = None
        if not seen.all():
            same_gaps = (seen == seen[0]).all()
            weights = (seen[0] if same_gaps else seen).astype(float)
        targets = np.ascontiguousarray(np.where(seen, y, 0.0))
        return Problem(structure, model, Objective(model, targets, weights, limits=Limits(model.bounds)))

    def fit(self, structure: Structure, controls: Controls, neighbour: Estimate | None = None) -> Estimate:
        """The best fit found, on every row that the orders can use.

        If its slowest mode may be fitting drift, it has to beat a fit in which no mode can.
        """
        problem = self.problem(structure, structure.longest_lag)
        signal = problem.model.signals[0]
        one_path = problem.model.outputs == len(structure.bases) == 1
        if one_path and structure.orders[0].nf == 0 and isinstance(signal, LinearSignal):
            return self._fit_fir(problem, signal, controls)
        best = self._multistart(problem, controls, neighbour)
        if not structure.fast_poles and best.charge >= SUSPECT:
            limited = self.problem(structure._replace(fast_poles=True), structure.longest_lag)
            rival = self._multistart(limited, controls, neighbour)
            if rival.score < best.score:
                return Estimate.at(limited, rival.outcome.point, rival.outcome.stop)
        return Estimate.at(problem, best.outcome.point, best.outcome.stop)

    def trial(self, problem: Problem, neighbour: Estimate | None) -> Outcome[Point]:
        """A fit that is just good enough to compare structures."""
        start = next(self._starts(problem, self.pilot(self.default_bases, 0), neighbour, quick=True))
        return _minimize(start, _rough_controls(problem.objective, _TRIAL_ITERATIONS))

    def withheld(self, estimate: Estimate) -> float:
        """N log(mean square error) on the last quarter of each record, after a fit without it."""
        objective = estimate.problem.objective
        lengths = [rows.stop - rows.start for rows in estimate.model.rows]
        early = np.concatenate([np.arange(n) < 0.75 * n for n in lengths])
        seen = np.ones(len(early)) if objective.weights is None else objective.weights
        start = replace(objective, weights=seen * early).evaluate(estimate.theta)
        if start is None:
            return np.inf
        point = _minimize(start, _rough_controls(objective, _TRIAL_ITERATIONS)).point
        error = objective.data_residual(point)[:, ~early]
        mean_squares = np.sum(error**2, axis=1) / (error.shape[1] or 1)
        return float(error.shape[1] * np.log(np.maximum(mean_squares, EXACT)).sum())

    def _fit_fir(self, problem: Problem, signal: LinearSignal, controls: Controls) -> Estimate:
        nb, _, nk = problem.structure.orders[0]
        solution = fir.solve_fir(self.records, signal, self.y[:, 0], nb, nk, controls, restarts=None)
        a, taps, offset = solution.point
        coef = np.append(taps * norm(a), offset)
        residual = solution.residual
        if solution.problem.w is not None:
            # The bilinear problem keeps, with no weight, the rows whose lags span two records.
            within_record = self.records.after(problem.model.skip)[problem.model.skip :]
            residual = (residual * solution.problem.w)[within_record]
        return Estimate(problem, a / norm(a), coef[None], residual[None], solution.outcome.stop, solution)

    def _multistart(self, problem: Problem, controls: Controls, neighbour: Estimate | None) -> _Run:
        """Starts are run only as far as it takes to tell them apart, and the best is then finished."""
        structure, model, objective = problem
        numbers = 8 * objective.targets.size * (model.theta_size + model.coef_size)
        memory.require(numbers, f"a fit of {structure}", "use lower orders or fewer samples")
        pilot = self.pilot(structure.bases, structure.longest_lag)
        rough = _rough_controls(objective, min(controls.max_iter, _START_ITERATIONS))
        runs: list[_Run] = []
        for start in islice(self._starts(problem, pilot, neighbour, quick=False), _MOST_STARTS):
            outcome = _minimize(start, rough)
            runs.append(_Run(outcome, slow_mode_charge(model, outcome.point)))
            best = min(runs, key=lambda run: run.score)
            agreeing = sum(run.score < best.score + _AGREEMENT for run in runs)
            if best.outcome.exact or (agreeing >= 2 and len(runs) >= 3 and best.charge < SUSPECT):
                break
        finished = _minimize(best.outcome.point, controls, best.outcome.history)
        finished = _open_unreached_limits(model, finished)
        return _Run(finished, slow_mode_charge(model, finished.point))

    def _starts(
        self, problem: Problem, pilot: fir.Pilot, neighbour: Estimate | None, *, quick: bool
    ) -> Iterator[Point]:
        thetas = Starts(self.records, problem.model, pilot, neighbour, quick)
        return filter(None, map(problem.objective.evaluate, thetas))


def refit_with_huber(estimate: Estimate, controls: Controls) -> Estimate:
    """The same structure under Huber's loss."""

    def refit(objective: Objective, old: Point) -> Outcome[Point]:
        return _minimize(objective.evaluate(old.theta) or old, controls)

    point = estimate.problem.objective.evaluate(estimate.theta)
    if point is None:
        return estimate
    outcome = rescale_huber(Outcome(point, estimate.stop, (), 0.0), refit)
    return Estimate.at(estimate.problem, outcome.point, outcome.stop)


def _require_movement(records: Records) -> None:
    names = records.input_names + records.output_names
    for name, signal in zip(names, [*records.u.T, *records.y.T], strict=True):
        seen = signal[~np.isnan(signal)]
        if not seen.size:
            raise InputError(f"{name} is missing in every sample, so nothing can be identified from it")
        if seen.min() == seen.max():
            raise InputError(f"{name} is constant at {seen[0]:g}, so nothing can be identified from it")


def _rough_controls(objective: Objective, max_iter: int) -> Controls:
    """Stop where the step that is left is a fifth of a standard error."""
    return Controls(0.2 / objective.targets.size**0.5, max_iter)


def _minimize(start: Point, controls: Controls, past: tuple[Iteration, ...] = ()) -> Outcome[Point]:
    outcome = _SOLVER.run(start, controls, past)
    # Real plants leave flat valleys, and a saturation puts a kink wherever a limit passes a sample. Neither
    # matters once the step that is left is under two standard errors.
    within_noise = outcome.history[-1].offset ** 2 * start.residual.size < 4
    if outcome.stop.status is Status.STALLED and within_noise:
        return outcome._replace(stop=Stop(Status.ROUNDING, f"{outcome.stop.message}, but far within the noise"))
    return outcome


def _open_unreached_limits(model: OutputError, outcome: Outcome[Point]) -> Outcome[Point]:
    """A limit that only trims the noise off a few extreme samples goes to the end of the input's range."""
    for signal, slot in zip(model.signals, model.curve_slots, strict=True):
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
