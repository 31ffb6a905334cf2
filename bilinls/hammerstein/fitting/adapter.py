"""Any plant as a model for the general solver, which finishes a fit and gives its diagnostics.

The blocks give first derivatives alone. Newton's method takes its second ones from differences of those.
"""

from dataclasses import replace

import numpy as np
from propcache import cached_property
from scipy.linalg import qr

from ..._core import Array
from ..._core.linalg import column_norms, norm, safe_divisor
from ...optimize.loop import Controls, Outcome
from ...optimize.steps import TrustRegion
from ...optimize.stopping import Status
from ...separable.core.adapter import Adapter, Chart
from ...separable.core.limits import Box, Limits
from ...separable.core.objective import Objective, Point
from ...separable.core.partial import PartialExpansion, PartialLinearization
from ...separable.core.projection import Projection
from ...separable.methods.curvatures import Fixed, HybridNewton, quickest_kaufman
from ...separable.methods.solver import Solver
from ...separable.search import rescale_huber
from ..composition.calls import NO_TANGENTS
from ..composition.program import Place
from .estimate import Estimate, within_noise
from .kernels import COEF_END, END, NUISANCE_END, differentiate
from .problem import Problem

_NEWTON = Solver(HybridNewton(), TrustRegion())
_GAUSS_NEWTON = Solver(Fixed("kaufman", quickest_kaufman), TrustRegion())
# The derivatives of a recursion have a rounding that is well above that of one operation.
RECURSION_TOLERANCE = 1e-9
# The step of a difference moves the standardised output by about this.
_DIFFERENCE_STEP = 1e-7
# A fit that has not converged after so many iterations is ill-conditioned, and ends if it is within the noise.
_PATIENCE = 30
# About what the BIC charges for a parameter, in samples' worth of noise.
_PRICE_OF_A_PARAMETER = 10


class PlantAdapter(Adapter):
    """The coefficients are changes from those in `base`. The pinned column is what `base` leaves of the targets.

    Steps keep the moments of x that the layout holds; or, with `fixed_gauge`, all that a block could undo.
    """

    pinned = -1

    def __init__(self, problem: Problem, base: Array, *, fixed_gauge: bool = False) -> None:
        self.problem = problem
        self.base = base
        self.fixed_gauge = fixed_gauge
        self.task = problem.task
        self.rows = rows = problem.layout.rows
        if problem.structure.is_extended:
            self.tolerance = RECURSION_TOLERANCE
        y = problem.data.y
        self.targets = (y - y.mean(axis=1, keepdims=True)) / problem.data.scale[:, None]
        self.coef_size = int(rows.ends[:, COEF_END].max())
        row_places = [rows.places[values[p:end]] for values, (_, p, end) in zip(rows.values, rows.ends, strict=True)]
        self.places = np.array(
            [[*places, *[-1] * (max(map(len, row_places)) - len(places))] for places in row_places], int
        )

    @cached_property
    def objective(self) -> Objective:
        counted = self.problem.counted
        weights = None
        if not counted.all():
            weights = (counted[0] if (counted == counted[0]).all() else counted).astype(float)
        lower, upper = self.problem.layout.bounds
        bounds = Box(lower, upper) if np.isfinite([lower, upper]).any() else None
        return Objective(self, self.targets, weights, limits=Limits(bounds), threshold=self.problem.threshold)

    @property
    def theta(self) -> Array:
        return self.base[self.rows.theta]

    def values(self, theta: Array, coef: Array | None) -> Array:
        values = self.base.copy()
        values[self.rows.theta] = theta
        for o, of_output in enumerate(() if coef is None else coef):
            count = self.rows.ends[o, COEF_END]
            values[self.rows.values[o, :count]] += of_output[:count]
        return values

    def fill(self, o: int, values: Array, first_row: int, tangents: Array, residual: Array) -> None:
        weights = np.full(len(residual), 1 / self.problem.data.scale[o])
        differentiate(self.task, o, values, int(first_row), self.task.noise, weights, tangents, residual, NO_TANGENTS)

    def expand(self, theta: Array, coef: Array | None) -> "_Expansion":
        return _Expansion(self, theta)

    def chart(self, theta: Array, norms: Array) -> Chart:
        layout = self.problem.layout
        values = self.values(theta, None)
        N = np.diag(1 / safe_divisor(norms))
        kept = np.ones(len(theta), bool)
        for site, block in layout.blocks.items():
            directions = block.directions(values[layout.slots[site]])
            if directions is not None:
                places = self.rows.places[layout.slots[site]]
                N[np.ix_(places, places[: directions.shape[1]])] = directions / (norm(norms[places]) or 1.0)
                kept[places[directions.shape[1] :]] = False
        chart = Chart(N[:, kept])
        for site, block in layout.blocks.items():
            if block.free_moments and (self.fixed_gauge or block.is_smooth):
                chart = self._holding(chart, values, site.output, block.free_moments)
        return chart

    def _holding(self, chart: Chart, values: Array, o: int, moments: int) -> Chart:
        """The steps that keep the mean of x, and perhaps its spread. Some unbounded parameters follow the rest."""
        layout, theta = self.problem.layout, self.rows.theta
        _, p, end = self.rows.ends[o]
        moment_slopes, signals = np.empty((2, end - p)), np.ones((end - p + 2, self.targets.shape[1]))
        differentiate(self.task, o, values, int(p), 0, signals[-1], signals[:-2], signals[-2], moment_slopes)
        gradients = np.zeros((moments, len(theta)))
        gradients[:, self.places[o, : end - p]] = moment_slopes[:moments]
        followers = np.zeros(len(values), bool)
        for site, slot in layout.slots.items():
            followers[slot] = site.output == o and site.place is Place.PATH
            followers[slot.start] |= site.output == o and site.place is Place.RECURSION  # its constant
        pulled = chart.pull(gradients)
        if not np.isfinite(pulled).all():
            return chart
        pulled /= safe_divisor(column_norms(pulled.T))[:, None]
        candidates = np.flatnonzero(chart.N[followers[theta]].any(axis=0))
        _, order = qr(pulled[:, candidates], mode="r", pivoting=True)
        chosen = candidates[order[:moments]]
        N = chart.N - chart.N[:, chosen] @ np.linalg.lstsq(pulled[:, chosen], pulled)[0]
        return Chart(np.delete(N, chosen, axis=1))


class _Expansion(PartialExpansion):
    def __init__(self, adapter: PlantAdapter, theta: Array) -> None:
        self.adapter = adapter
        self.theta = theta
        self.places = adapter.places
        self.size = len(theta)
        outputs, samples = adapter.targets.shape
        columns = np.zeros((outputs, adapter.coef_size + 1, samples))
        values = adapter.values(theta, None)
        for o, column in enumerate(columns):
            adapter.fill(o, values, 0, column[: adapter.rows.ends[o, COEF_END]], column[-1])
            column[-1] += adapter.targets[o]
        self.basis = columns.mT if outputs > 1 else columns[0].T

    def compact_jacobian(self, coef: Array) -> Array:
        adapter = self.adapter
        jacobian = np.zeros((*self.places.shape, adapter.targets.shape[1]))
        values = adapter.values(self.theta, coef)
        for o, (_, p, end) in enumerate(adapter.rows.ends):
            adapter.fill(o, values, p, jacobian[o, : end - p], np.empty(jacobian.shape[2]))
        return jacobian.mT

    def compact_second(self, coef: Array, residual: Array) -> tuple[Array, Array]:
        adapter = self.adapter
        outputs, k = self.places.shape
        C, S = np.zeros((outputs, k, coef.shape[1])), np.zeros((outputs, k, k))
        if adapter.problem.structure.is_extended:  # so many differences would cost more than they save
            return C, S
        values = adapter.values(self.theta, coef)
        for o, r in enumerate(residual):
            p, end = adapter.rows.ends[o, [COEF_END, END]]
            tangents, spare = np.empty((end, len(r))), np.empty(len(r))
            adapter.fill(o, values, 0, tangents, spare)
            gradient = tangents @ r
            steps = _DIFFERENCE_STEP * len(r) ** 0.5 / safe_divisor(column_norms(tangents[p:].T))
            for j, step in enumerate(steps):
                moved = values.copy()
                moved[adapter.rows.values[o, p + j]] += step
                adapter.fill(o, moved, 0, tangents, spare)
                C[o, j, :p], S[o, j, : end - p] = np.split((tangents @ r - gradient) / step, [p])
        return C, (S + S.mT) / 2


def _minimize(start: Point, controls: Controls, problem: Problem) -> Outcome[Point]:
    solver = _GAUSS_NEWTON if problem.structure.is_extended else _NEWTON
    if problem.outputs > 1:
        solver = replace(solver, linearize=PartialLinearization)
    outcome = solver.run(start, replace(controls, max_iter=min(controls.max_iter, _PATIENCE)))
    if outcome.stop.status is Status.MAX_ITER and controls.max_iter > _PATIENCE:
        stop = within_noise(outcome.stop, problem, outcome.history[-1].offset ** 2, may_creep=True)
        if stop.converged:
            return outcome._replace(stop=stop)
        outcome = solver.run(outcome.point, controls, outcome.history)
    return outcome._replace(stop=within_noise(outcome.stop, problem, outcome.history[-1].offset ** 2))


def solve(rough: Estimate, controls: Controls, *, robust: bool = False) -> Estimate:
    """The fit to the accuracy of `controls`, from a rough one. If `robust`, it is under Huber's loss."""
    problem = rough.problem
    adapter = PlantAdapter(problem, rough.values)
    point = adapter.objective.evaluate(adapter.theta)
    if point is None:
        return rough

    def run(objective: Objective, old: Point) -> Outcome[Point]:
        return _minimize(objective.evaluate(old.theta) or old, controls, problem)

    if robust:
        outcome = rescale_huber(Outcome(point, rough.stop, (), 0.0), run)
    else:
        outcome = _with_neutral_values(adapter, _minimize(point, controls, problem))
    point = outcome.point
    problem = replace(problem, threshold=point.objective.threshold)
    values = adapter.values(point.theta, point.coef)
    settled = _settled(adapter, values) if problem.layout.noise else values
    mean_squares = np.vecdot(point.residual, point.residual) / problem.row_counts
    estimate = Estimate(problem, values, settled, mean_squares, np.nan, outcome.stop)
    return replace(estimate, simulation_mean_square=float(np.mean(estimate.simulation_error[problem.counted] ** 2)))


def _settled(adapter: PlantAdapter, values: Array) -> Array:
    """As in `Problem.descend`, but by QR."""
    settled = values.copy()
    for o, measured in enumerate(adapter.problem.measured):
        columns, error = np.empty((adapter.rows.ends[o, NUISANCE_END], len(measured))), np.empty(len(measured))
        differentiate(
            adapter.task, o, values, 0, 0, measured / adapter.problem.data.scale[o], columns, error, NO_TANGENTS
        )
        settled[adapter.rows.values[o, : len(columns)]] -= Projection(columns.T).solve(error[None])[0][0]
    return settled


def _with_neutral_values(adapter: PlantAdapter, outcome: Outcome[Point]) -> Outcome[Point]:
    """Each parameter that does no more than follow a little noise is put where it has no effect."""
    layout = adapter.problem.layout
    for site, block in layout.blocks.items():
        for j, value in block.neutral_values().items():
            theta = outcome.point.theta.copy()
            theta[adapter.rows.places[layout.slots[site].start + j]] = value
            point = adapter.objective.evaluate(theta)
            share = _PRICE_OF_A_PARAMETER / sum(adapter.problem.row_counts)
            if point is not None and point.cost <= outcome.cost * (1 + share) + outcome.cost_rounding:
                outcome = outcome._replace(point=point)
    return outcome
