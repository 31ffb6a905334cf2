"""A structure's blocks bound to data, and its rough fits, which the compiled descent makes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.errors import InputError
from ...separable.methods.descent import Descent, Ending, Goal
from ..blocks.input_curve import InputCurve
from ..blocks.stable_filter import RIDGE
from ..composition.block import Treatment, Unfitted
from ..composition.program import ALL, Place, Program, Site
from .kernels import END, NUISANCE_END, Fit, Rows, Task, arrange, count_rows, fit_plant
from .structure import Structure

# Under this mean square only rounding is left.
EXACT = 1e-20
_ROUNDING = 1e-28
_FIRST_DAMPING = 1e-3
_NO_STEP = Goal(0.0, 0, 0.0, np.inf, _FIRST_DAMPING)
# One call of the kernel takes about so many samples times values times iterations, after which Ctrl-C is heard.
_WORK_PER_CALL = 5e7


class Data(NamedTuple):
    """Records, as the kernels take them.

    Attributes
    ----------
    inputs : ndarray, shape (inputs, samples)
    edges : ndarray of int
    y, known : ndarray, shape (outputs, samples)
        `y` is finite where it is not known too.
    origin : ndarray, shape (outputs,)
        What has been subtracted from `y`.
    scale : ndarray, shape (outputs,)
        Each output's standard deviation, in which its error is measured, so that none outweighs the others.
    """

    inputs: Array
    edges: Array
    y: Array
    known: Array
    origin: Array
    scale: Array

    @property
    def longest_record(self) -> int:
        edges = self.edges.tolist()
        return max(map(int.__sub__, edges[1:], edges))


class Layout:
    """Which of the blocks' values make up θ, and which are coefficients.

    Those of the noise models follow them. Each output has room for the highest of the `noise_orders`, and any
    coefficients past its own order are held at zero.
    """

    def __init__(
        self, blocks: Mapping[Site, Unfitted], noise_orders: Sequence[int], *, is_regression: bool = False
    ) -> None:
        self.program = Program(blocks)
        self.blocks = {site: blocks[site] for site in self.program.blocks}
        self.slots = self.program.slots
        self.noise_orders = noise_orders
        self.noise = noise = max(noise_orders)
        self.ridge = RIDGE if is_regression else 0.0
        outputs, first = len(noise_orders), len(self.program.values)
        self.noise_slots = [slice(first + o * noise, first + o * noise + order) for o, order in enumerate(noise_orders)]
        self.values = np.append(self.program.values, np.zeros(outputs * noise))

        # Behind a block that can undo them, the level and the scale of x are free. Steps keep them, or x would drift
        # off the range on which the blocks were placed. But a curve with a kink needs them to place the kink.
        self.held_moments = np.zeros(outputs, np.int64)
        for site, block in self.blocks.items():
            if block.free_moments and block.is_smooth:
                self.held_moments[site.output] = block.free_moments

        # Nothing but rounding would decide a step in a free scale, so steps keep that too.
        scaled = [self.slots[site] for site, block in self.blocks.items() if block.free_scales]
        self.held_scales = np.array([(slot.start, slot.stop) for slot in scaled], np.int64).reshape(-1, 2)

        # A block's values stay linear only if nothing but the level follows it.
        last = {site.output: site for site in self.blocks if Place.RECURSION <= site.place <= Place.OUTPUT}
        treatments = []
        for site, block in self.blocks.items():
            is_last = site.place is Place.LEVEL or (site.place is Place.OUTPUT and site == last[site.output])
            stays_linear = is_regression or is_last or site.output not in last
            treatments.append(block.treatments if stays_linear else np.maximum(block.treatments, _NONLINEAR))
        self.treatments = np.concatenate([*treatments, np.full(outputs * noise, Treatment.HELD.value)])
        for slot in self.noise_slots:
            self.treatments[slot] = _NONLINEAR

    @cached_property
    def rows(self) -> Rows:
        return Rows(*arrange(self.program.wiring, self.treatments, self.noise))

    @cached_property
    def most_rows(self) -> int:
        return max(self.rows.ends[:, END].tolist())

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Those of θ."""
        unbounded = np.full(len(self.values) - len(self.program.values), np.inf)
        lower = np.concatenate([*(block.lower for block in self.blocks.values()), -unbounded])
        upper = np.concatenate([*(block.upper for block in self.blocks.values()), unbounded])
        return lower[self.rows.theta], upper[self.rows.theta]

    @cached_property
    def freedoms(self) -> dict[int, int]:
        """How many parameters each output has of its own, and ALL of them share."""
        is_free = (self.treatments != Treatment.HELD.value).tolist()
        counts: dict[int, int] = {}
        for site, block in self.blocks.items():
            counts[site.output] = counts.get(site.output, 0) + sum(is_free[self.slots[site]]) - block.free_scales
        return counts


_NONLINEAR = Treatment.NONLINEAR.value


class Descended(NamedTuple):
    """The end of a descent. `settled` has the nuisance coefficients that simulate best.

    `error` is their standardised simulation error. It is void on rows that the fit left out.
    """

    values: Array
    costs: Array
    settled: Array
    error: Array
    ending: Ending
    promise: float


@dataclass(frozen=True, eq=False)
class Problem:
    """A plant with its data.

    Attributes
    ----------
    gap_margin : int
        The rows after a missing sample that are left out at least, so that noise models of several orders can be
        compared on the same rows.
    threshold : float or None
        Huber's, if that is the loss.
    """

    structure: Structure
    layout: Layout
    data: Data
    gap_margin: int = 0
    threshold: float | None = None

    @property
    def outputs(self) -> int:
        return len(self.data.y)

    @cached_property
    def skips(self) -> list[int]:
        """For each output, the first rows of each record that are not fitted."""
        return list(map(self.structure.skipped_rows, range(self.outputs)))

    @cached_property
    def longest_record(self) -> int:
        return self.data.longest_record

    @cached_property
    def records(self) -> int:
        """Those that have rows to fit."""
        return int(np.count_nonzero(self.data.edges[1:] - self.data.edges[:-1] > min(self.skips)))

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        skips, noise_orders = np.array([self.skips, self.layout.noise_orders])
        return count_rows(self.data.known, self.data.edges, skips, noise_orders, self.gap_margin)

    @property
    def measured(self) -> Array:
        """The samples to fit, shape (outputs, samples)."""
        return self._rows[0]

    @property
    def counted(self) -> Array:
        """Those whose residual has weight."""
        return self._rows[1]

    @cached_property
    def row_counts(self) -> list[int]:
        """How many of those each output has."""
        return self._rows[2].tolist()

    @property
    def task(self) -> Task:
        layout, data, program = self.layout, self.data, self.layout.program
        samples = data.inputs, data.edges, data.y, data.scale, self.counted
        return Task(
            program.wiring,
            program.state_size,
            layout.rows,
            *samples,
            layout.held_moments,
            layout.held_scales,
            layout.noise,
            layout.ridge,
        )

    def curve(self, i: int) -> InputCurve:
        block = self.layout.blocks[Site(ALL, Place.INPUT, i)]
        assert isinstance(block, InputCurve), "every input has one"
        return block

    def trend(self, o: int, values: Array) -> float:
        """Output o's drift in each sample. An integrator's ramp is a part of the plant, and no drift."""
        if self.structure.integrates(o) and not self.structure.roles(o):
            return 0.0
        return float(values[self.layout.slots[Site(o, Place.LEVEL)]][-1])

    def parameter_count(self, o: int) -> float:
        """Of output o. Those of the inputs' blocks are shared out among the outputs."""
        return self.layout.freedoms[ALL] / self.outputs + self.layout.freedoms[o] + self.layout.noise_orders[o]

    @property
    def has_enough_rows(self) -> bool:
        return all(rows >= self.parameter_count(o) + 1 for o, rows in enumerate(self.row_counts))

    def require_enough_rows(self) -> None:
        for o, rows in enumerate(self.row_counts):
            if rows < self.parameter_count(o) + 1:
                noise = self.layout.noise_orders[o]
                left_out = f"the first {self.skips[o] + noise} of each record"
                if noise and not self.data.known.all():
                    left_out += f" and the {noise} after each missing one"
                unknowns = int(np.ceil(self.parameter_count(o)))
                raise InputError(
                    f"too few samples for {self.structure}: {rows} are left after {left_out}, for {unknowns} parameters"
                )

    def ranked_starts(
        self, start: Array, candidates: Mapping[Site, list[Array]], varied: Collection[Site] = ()
    ) -> list[Array]:
        """`start` with each block's best candidate. Starts follow with the second best at `varied`, and so on.

        The blocks take turns. Those that differ only in their output share one, for each has its own cost.
        """
        slots = self.layout.slots
        turns: dict[tuple[Place, int, str], list[Site]] = {}
        for site, candidate in candidates.items():
            start[slots[site]] = candidate[0]
            if len(candidate) > 1:
                turns.setdefault(site[1:], []).append(site)
        ranked: dict[Site, list[Array]] = {}
        for sites in turns.values():
            trials = np.tile(start, (max(len(candidates[site]) for site in sites), 1))
            for site in sites:
                trials[: len(candidates[site]), slots[site]] = candidates[site]
            costs = self._costs(trials)
            for site in sites:
                candidate = candidates[site]
                site_costs = costs.sum(axis=1) if site.output == ALL else costs[:, site.output]
                best, *others = np.argsort(site_costs[: len(candidate)], kind="stable").tolist()
                order = dict.fromkeys([best, len(candidate) - 1, *others])  # a thorough fit always tries the last
                ranked[site] = [candidate[j] for j in order]
                start[slots[site]] = ranked[site][0]
        starts = [start]
        ranked = {site: in_order for site, in_order in ranked.items() if site in varied}
        for j in range(1, max(map(len, ranked.values()), default=1)):
            starts.append(start.copy())
            for site, candidate in ranked.items():
                starts[j][slots[site]] = candidate[j % len(candidate)]
        return starts

    def _costs(self, starts: Array) -> Array:
        """Each output's cost at each row of `starts`, with the best coefficients."""
        fit, descent = self._work(starts[0].copy())
        costs = np.empty((len(starts), self.outputs))
        for start, cost in zip(starts, costs, strict=True):
            fit.start[:] = start
            fit_plant(fit, descent, start[self.layout.rows.theta], _NO_STEP)
            cost[:] = fit.costs
        return costs

    def descend(self, start: Array, max_iter: int, accuracy: float = 1.0, useful_cost: float = np.inf) -> Descended:
        """Until the step that is left is `accuracy` standard errors, or the cost has no prospect of being useful."""
        size = sum(self.row_counts)
        fit, descent = self._work(start)
        theta = start[self.layout.rows.theta]
        at_once = max(int(_WORK_PER_CALL / (fit.tangents.size + 1)), 2)
        while True:
            useful = float(useful_cost) if max_iter <= at_once else np.inf
            goal = Goal(accuracy / size**0.5, min(max_iter, at_once), _ROUNDING * size, useful, _FIRST_DAMPING)
            ending, promise = fit_plant(fit, descent, theta, goal)
            max_iter -= at_once
            if ending != Ending.MAX_ITER or max_iter <= 0:
                break
        settled = self._settled(fit, descent) if self.layout.noise else fit
        return Descended(fit.values, fit.costs, settled.values, settled.residuals, Ending(ending), promise)

    def _settled(self, fit: Fit, descent: Descent) -> Fit:
        """Without the noise model, and with the nuisance coefficients that then simulate best.

        A D with a root near 1 all but removes levels, ramps and slow transients, so that a fit leaves their
        coefficients wild. Plain least squares finds them well whatever the noise's colour.
        """
        rows = fit.task.rows
        nuisance_only = rows._replace(ends=rows.ends[:, NUISANCE_END].repeat(3).reshape(-1, 3))
        task = fit.task._replace(rows=nuisance_only, counted=self.measured, noise=0)
        settled = fit._replace(task=task, start=fit.values, values=fit.values.copy(), costs=fit.costs.copy())
        fit_plant(settled, descent, fit.values[rows.theta], _NO_STEP)
        return settled

    def _work(self, start: Array) -> tuple[Fit, Descent]:
        return Fit.of(self.task, start, self.layout.most_rows), Descent.within(*self.layout.bounds)
