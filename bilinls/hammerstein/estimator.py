"""Fitting models of given structure to one set of records."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from .._core import memory
from .._core.errors import InputError
from .._core.lazy import cached_property
from .._core.linalg import norm
from ..optimize.loop import Controls, Iteration, Outcome
from ..optimize.steps import TrustRegion
from ..optimize.stopping import Status, Stop
from ..separable.curvatures import NewtonWhenItPays
from ..separable.limits import Limits
from ..separable.objective import Objective, Point
from ..separable.search import rescale_huber
from ..separable.solver import Solver
from . import fir
from .bases import Basis, PiecewiseLinear, Polynomial, count_levels
from .criterion import EXACT, SUSPECT, merit, slowness
from .output_error import OutputError
from .records import Records
from .starts import Starts
from .statics import Expanded, Limited, Static
from .structure import Estimate, Structure

_SOLVER = Solver(NewtonWhenItPays(), TrustRegion())
_SKETCH_REACH = 40


class Estimator:
    """Outputs are standardised, so that none outweighs the others through its units."""

    def __init__(self, records: Records, delays: list[int]) -> None:
        self.records, self.delays = records, delays
        for names, signals in (records.input_names, records.u), (records.output_names, records.y):
            for name, signal in zip(names, signals.T, strict=True):
                seen = signal[~np.isnan(signal)]
                if not seen.size or seen.min() == seen.max():
                    state = f"constant at {seen[0]:g}" if seen.size else "missing in every sample"
                    raise InputError(f"{name} is {state}, so nothing can be identified from it")
        self.centre, self.scale = np.nanmean(records.y, axis=0), np.nanstd(records.y, axis=0)
        self.y = (records.y - self.centre) / self.scale
        self.levels = [count_levels(u) for u in records.u.T]
        self._statics: dict[tuple[int, Basis], Static] = {}
        self._sketches: dict[tuple[object, ...], fir.Sketch] = {}

    def static(self, i: int, basis: Basis) -> Static:
        if (i, basis) not in self._statics:
            u = np.ascontiguousarray(self.records.u[:, i])
            self._statics[i, basis] = Static.of(basis._place(u), u)
        return self._statics[i, basis]

    def sketch(self, bases: tuple[Basis, ...], reach: int) -> fir.Sketch:
        """The FIR start. A basis that is not linear in its parameters is stood in for by one that is."""
        reach = max(reach, _SKETCH_REACH + max(self.delays))
        if (key := (bases, reach, *self.delays)) not in self._sketches:
            statics = []
            for i, basis in enumerate(bases):
                static = self.static(i, basis)
                if not isinstance(static, Expanded):
                    static = self.static(i, PiecewiseLinear(min(9, self.levels[i])))
                assert isinstance(static, Expanded)
                statics.append(static)
            self._sketches[key] = fir.sketch(self.records, statics, self.y, self.delays, reach)
        return self._sketches[key]

    @cached_property
    def rough_bases(self) -> tuple[Basis, ...]:
        return tuple(Polynomial(max(1, min(3, levels - 2))) for levels in self.levels)

    def objective(self, structure: Structure, skip: int) -> Objective:
        statics = tuple(self.static(i, basis) for i, basis in enumerate(structure.bases))
        spans = [span for span in self.records.spans if span.stop - span.start > skip]
        y = self.y[self.records.after(skip)].T
        seen = ~np.isnan(y)
        if not spans or seen.sum(axis=1).min() <= (unknowns := _unknowns(statics, structure, len(spans))):
            rows = seen.sum(axis=1).min() if spans else 0
            raise InputError(
                f"too few samples for {structure}: {rows} are left after the first {skip} of each record"
                + (f", for {unknowns} parameters" if spans else "")
            )
        model = OutputError(statics, structure.orders, spans, len(y), skip, structure.slowest)
        weights = None if seen.all() else 1.0 * (seen[0] if (seen == seen[0]).all() else seen)
        return Objective(model, np.ascontiguousarray(np.where(seen, y, 0.0)), weights, limits=Limits(model.box))

    def fit(self, structure: Structure, controls: Controls, hint: Estimate | None = None) -> Estimate:
        """The best fit found, on every row that the orders can use.

        If its slowest mode may be fitting drift, it has to beat a fit in which no mode can.
        """
        objective, (nb, nf, nk) = self.objective(structure, structure.reach), structure.orders[0]
        static = self.static(0, structure.bases[0])
        if self.y.shape[1] == len(structure.bases) == 1 and nf == 0 and isinstance(static, Expanded):
            found = fir.solve_fir(self.records, static, self.y[:, 0], nb, nk, controls, None)
            (a, taps, offset), size = found.point, norm(found.point.x)
            return Estimate(structure, objective, a / size, np.append(taps * size, offset)[None], found.outcome, found)
        model = objective.adapter
        assert isinstance(model, OutputError)
        columns = model.poles[-1][-1].stop + model.states[-1][-1].stop
        memory.require(
            8 * objective.targets.size * columns, f"a fit of {structure}", "use lower orders or fewer samples"
        )
        best = self._best(structure, objective, controls, hint)
        if structure.tame or slowness(best.outcome.point) < SUSPECT:
            return best
        tame = self.fit(structure._replace(tame=True), controls, hint)
        return min(best, tame, key=lambda estimate: merit(estimate.outcome.point))

    def _best(self, structure: Structure, objective: Objective, controls: Controls, hint: Estimate | None) -> Estimate:
        """Starts are run only as far as it takes to tell them apart, and the best is then finished."""
        sketch = self.sketch(structure.bases, structure.reach)
        scouts: list[tuple[float, Outcome]] = []
        for point in islice(self._points(objective, sketch, hint, quick=False), 7):
            scout = _run(point, _rough(objective, min(controls.max_iter, 30)))
            scouts.append((merit(scout.point), scout))
            least, best = min(scouts, key=lambda pair: pair[0])
            agreed = sum(value < least + 1e-3 for value, _ in scouts) >= 2 and len(scouts) >= 3
            if best.exact or (agreed and slowness(best.point) < SUSPECT):
                break
        return Estimate.of(structure, _without_unreached_limits(_run(best.point, controls, best.history)))

    def trial(self, structure: Structure, skip: int, hint: Estimate | None) -> Estimate:
        """A fit that is just good enough to compare structures."""
        objective = self.objective(structure, skip)
        start = next(self._points(objective, self.sketch(self.rough_bases, 0), hint, quick=True))
        return Estimate.of(structure, _run(start, _rough(objective, 15)))

    def withheld(self, estimate: Estimate) -> float:
        """N log(mean square error) on the last quarter of each record, after a fit without it."""
        objective = estimate.objective
        early = np.concatenate([np.arange(n := rows.stop - rows.start) < 0.75 * n for rows in estimate.model.rows])
        seen = np.ones(len(early)) if objective.weights is None else objective.weights
        start = replace(objective, weights=seen * early).evaluate(estimate.theta)
        if start is None:
            return np.inf
        error = objective.data_residual(_run(start, _rough(objective, 15)).point)[:, ~early]
        return float(error.shape[1] * np.log(np.maximum(np.sum(error**2, axis=1) / (error.shape[1] or 1), EXACT)).sum())

    def robust(self, estimate: Estimate, controls: Controls) -> Estimate:
        """The same structure under Huber's loss."""

        def run(objective: Objective, old: Point) -> Outcome:
            return _run(objective.evaluate(old.theta) or old, controls)

        start = estimate.outcome._replace(point=estimate.objective.evaluate(estimate.theta))
        return Estimate.of(estimate.structure, rescale_huber(start, run))

    def _points(
        self, objective: Objective, sketch: fir.Sketch, hint: Estimate | None, *, quick: bool
    ) -> Iterator[Point]:
        assert isinstance(objective.adapter, OutputError)
        return filter(None, map(objective.evaluate, Starts(self.records, objective.adapter, sketch, hint, quick)))


def _rough(objective: Objective, max_iter: int) -> Controls:
    """Stop where what is left to gain is statistically nothing."""
    return Controls(0.2 / objective.targets.size**0.5, max_iter)


def _run(point: Point, controls: Controls, past: tuple[Iteration, ...] = ()) -> Outcome:
    outcome = _SOLVER.run(point, controls, past)
    # Real plants leave flat valleys, and a saturation puts a kink wherever a limit passes a sample. Neither
    # matters once the gain that is still promised is less than the noise of one sample.
    if outcome.stop.status is Status.STALLED and outcome.history[-1].offset ** 2 * point.residual.size < 4:
        return outcome._replace(stop=Stop(Status.ROUNDING, f"{outcome.stop.message}, but far within the noise"))
    return outcome


def _without_unreached_limits(outcome: Outcome) -> Outcome:
    """A saturation's limit that only trims the noise off a few extreme samples goes to the end of the range."""
    model = outcome.point.objective.adapter
    for static, place in zip(model.statics, model.shapes, strict=True):
        for side, edge in enumerate((static.lower[0], static.upper[0]) if isinstance(static, Limited) else ()):
            theta = outcome.point.theta.copy()
            theta[place.start + side] = edge
            point = outcome.point.objective.evaluate(theta)
            if (
                point is not None
                and point.cost <= outcome.cost * (1 + 10 / point.residual.size) + outcome.cost_rounding
            ):
                outcome = outcome._replace(point=point)
    return outcome


def _unknowns(statics: tuple[Static, ...], structure: Structure, records: int) -> int:
    """For one output."""
    shapes = sum(len(static.lower) - isinstance(static, Expanded) for static in statics)
    return shapes + sum(o.nb + o.nf * (1 + records) for o in structure.orders) + 1
