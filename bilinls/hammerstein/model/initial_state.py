"""The initial state that first outputs show.

The misfit of a simulation over its first samples is the effect of what came before the record, plus the model's usual
error. That error is coloured, and over a short stretch it looks like a slow mode. A plain fit would set slow modes
against one another to follow it, and they would run wild later. So the state is the likeliest one, as a Kalman smoother
would find it: the misfit is whitened by the covariance that the error had on the training data, and the unknowns have a
normal prior. They are:

- For filters, the earlier inputs, held over spans that double in length into the past. So each mode is expected to be
  as large as an input can make it. Either they were held, somewhere about the first input; or they moved fast about the
  mean of the first inputs. The likelihood says which, and how far they strayed. So the state stays as it is if the
  misfit looks like the usual error, and an exact model gets the exact state. A level that may move is one more unknown.
- For a recursion, the first values of its inner output. Their distance from the run from rest is a random walk, with
  steps the size of their range, so a value that was not measured follows its neighbours.
- For a curve with memory, a few inputs that lead into the record. One puts a linkage anywhere within its slack, and an
  input filter needs as many as its order.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ..._core import EPS, Array
from ..._core.linalg import norm
from ..blocks.curves import Curve
from ..blocks.filters import Filter, integrates, state_count, steady_response, without_integrator
from ..composition.program import ALL, Place, Program, Run, Site
from ..records import consecutive_slices
from ..signals import DENORMAL_GUARD
from .plant import Plant

# First outputs and earlier inputs are used this far from the start of the record at most, which bounds the work.
_HORIZON = 4096
# Past those that the states need, this many first outputs are used at most, for the work grows as their cube.
_MOST_ROWS = 200
# The prior variances that are tried, over the error's: from none to so much that only rounding limits the fit.
_VARIANCE_RATIOS = np.append(0.0, np.logspace(-2, 30, 65))
# The same for the level after a trend, which moves as far as the misfit demands.
_DOUBTFUL_LEVEL = (0.0, *np.logspace(0, 16, 17))
# A white part of this share of the error's variance keeps its covariance from being singular.
_NUGGET = 1e-10
# There are more spans than states. The directions that this leaves over hold only the rounding of a recursion.
_RANK_TOLERANCE = 1e-11
# Through a curve that turns back, first outputs fit several states. So a recursion starts at this many levels.
_LEVELS_TRIED = 5
_MOST_EVALUATIONS = 40
# The search for leading inputs starts from a grid of resting values. It must gain as a real parameter would.
_GRID = 9
_EVIDENCE = 4


def run_from_outputs(plant: Plant, u: Array, y_start: Array, from_rest: Callable[[Array], Run]) -> Run:
    """`from_rest` runs the plant on some inputs from its usual start. NaN in `y_start` is a missing sample."""
    lead = _lead(plant)
    u = np.pad(u, [(lead, 0), (0, 0)], mode="edge")
    y_start = np.pad(y_start, [(lead, 0), (0, 0)], constant_values=np.nan)
    run = from_rest(u)
    states = [
        (_RecursionState if o in plant.recursions else _FilterState)(plant, o, u, y, run)
        for o, y in enumerate(y_start.T)
        if not np.isnan(y[:_HORIZON]).all()
    ]
    if lead and states:
        early = u[: len(y_start) + plant.default_warmup]
        for i, curve in enumerate(plant.curves):
            if curve.reach:
                early = _with_likeliest_lead(early, i, curve.reach * _ways_to_start(curve, lead), states, from_rest)
        u[:lead] = early[:lead]
        run = from_rest(u)
    for state in states:
        state.apply(state.likeliest(u, run).unknowns, u, run)
    return Run(run.y[:, lead:], run.inner[:, lead:])


class _Posterior(NamedTuple):
    """The squares of `residual` sum to minus twice the log-likelihood."""

    residual: Array
    unknowns: Array


class _State(ABC):
    """That of output o, whose first values are `y`. Each `run` is one from rest on the inputs `u`."""

    def __init__(self, plant: Plant, o: int, y: Array, states: int, level: Array) -> None:
        """No error is under the rounding of `y` less this `level`."""
        self.o, self.y = o, y
        measured = np.flatnonzero(~np.isnan(y[:_HORIZON]))
        first = states + _MOST_ROWS // 2
        stride = 1 + max(len(measured) - first, 0) // (_MOST_ROWS // 2 + 1)
        self.rows = rows = np.concatenate([measured[:first], measured[first::stride]])

        autocovariance = plant.disturbances[o].simulation_error.autocovariance(rows[-1] + 1)
        variances, directions = np.linalg.eigh(toeplitz(autocovariance)[np.ix_(rows, rows)])
        floor = max(_NUGGET * autocovariance[0], (100 * EPS * (norm((y - level)[rows]) or 1.0)) ** 2)
        self.whiten = (directions / np.sqrt(np.maximum(variances, 0) + floor)).T

    @abstractmethod
    def likeliest(self, u: Array, run: Run) -> _Posterior: ...

    @abstractmethod
    def apply(self, unknowns: Array, u: Array, run: Run) -> None:
        """Make the run's output o that from this state."""


def _with_likeliest_lead(
    u: Array, i: int, directions: Array, states: Sequence[_State], from_rest: Callable[[Array], Run]
) -> Array:
    """`u` with the first rows of input i moved along these directions, each by a standard normal unknown."""
    from scipy.optimize import least_squares

    def moved(z: Array) -> Array:
        inputs = u.copy()
        inputs[: len(directions), i] += directions @ z
        return inputs

    def residual(z: Array) -> Array:
        inputs = moved(z)
        run = from_rest(inputs)
        return np.concatenate([z, *(state.likeliest(inputs, run).residual for state in states)])

    at_rest = np.outer(np.linspace(-1, 1, _GRID), np.ones(directions.shape[1]))
    costs = [norm(residual(z)) ** 2 for z in at_rest]
    unmoved = _GRID // 2
    starts = at_rest[np.unique([unmoved, np.argmin(costs)])]
    lowest = min((least_squares(residual, z, max_nfev=_MOST_EVALUATIONS) for z in starts), key=lambda fit: fit.cost)
    return moved(lowest.x) if 2 * lowest.cost + _EVIDENCE < costs[unmoved] else u


def _lead(plant: Plant) -> int:
    """How many leading inputs it takes to put each curve in any state."""
    orders = [len(path.f) - 1 for curve in plant.curves for path in curve.ahead]
    return max(orders, default=int(any(curve.reach for curve in plant.curves)))


def _ways_to_start(curve: Curve, lead: int) -> Array:
    """Columns of so many leading inputs. Each leaves the curve's filter as one span of a longer past would."""
    if not curve.ahead:
        return np.ones((lead, 1))
    (path,) = curve.ahead
    past = np.pad(_past_inputs(path), [(lead, 0), (0, 0)], mode="edge")
    last_states = steady_response(Filter(np.ones(1), path.f, 0), past)[-lead:]
    return steady_response(Filter(path.f, np.ones(1), 0), last_states)


class _Regression:
    """target = columns·z + constant·level + white noise, where z is normal about `means`, and so is the level.

    The `deviations` of z have the common factor that makes the target likeliest.
    """

    def __init__(self, columns: Array, constant: Array, means: Array, deviations: Array, level_variance: float) -> None:
        self._columns, self._means, self._deviations = columns, means, deviations
        unit = constant / norm(constant)
        kept = (1 + level_variance) ** -0.5  # of whatever lies along it, once the level is taken as a part of the noise
        self._to_level = (1 - kept**2) * unit / norm(constant)
        self._level_cost = np.log1p(level_variance) if kept else 0.0
        self._whiten = np.eye(len(unit)) - (1 - kept) * np.outer(unit, unit)
        self._U, s, self._Vt = np.linalg.svd(self._whiten @ (columns * deviations), full_matrices=False)
        self._largest = s.max(initial=0) or 1.0
        self._sizes = np.where(s > _RANK_TOLERANCE * self._largest, s / self._largest, 0.0)

    def posterior(self, target: Array) -> _Posterior:
        """The unknowns are z and then the level."""
        white = self._whiten @ (target - self._columns @ self._means)
        projected = white @ self._U
        signal_to_noise = _VARIANCE_RATIOS[:, None] * self._sizes**2
        costs = np.sum(np.log1p(signal_to_noise) + projected**2 / (1 + signal_to_noise), axis=1)
        best = int(np.argmin(costs))
        gains = _VARIANCE_RATIOS[best] * self._sizes / self._largest / (1 + signal_to_noise[best])
        z = self._means + self._deviations * ((gains * projected) @ self._Vt)
        explained = self._U @ (projected * (1 - (1 + signal_to_noise[best]) ** -0.5))
        log_determinant = np.log1p(signal_to_noise[best]).sum() + self._level_cost
        residual = np.append(white - explained, np.sqrt(log_determinant))
        return _Posterior(residual, np.append(z, self._to_level @ (target - self._columns @ z)))


class _FilterState(_State):
    def __init__(self, plant: Plant, o: int, u: Array, y: Array, run: Run) -> None:
        paths, disturbance = plant.filters[o], plant.disturbances[o]
        super().__init__(plant, o, y, sum(map(state_count, paths)), run.y[o, : len(y)])
        inputs = [i for i, path in enumerate(paths) if state_count(without_integrator(path))]  # the rest have no state
        self._pasts = [(paths[i], _past_inputs(paths[i])) for i in inputs]
        responses = [_response_after(path, past, self.rows[-1] + 1)[self.rows] for path, past in self._pasts]
        columns = self.whiten @ np.hstack([np.zeros((len(self.rows), 0)), *responses])

        held, moving = [np.zeros((2, 0))], [np.zeros((2, 0))]  # each span's prior mean and deviation
        for i, (_, past) in zip(inputs, self._pasts, strict=True):
            curve = plant.curves[i]
            w, size = curve(u[: len(y), i]), curve.high - curve.low  # a curve spreads as its input does
            lengths = np.append(len(w), past.sum(axis=0)[1:])  # the oldest span is as uncertain as the mean
            held.append(np.outer([0.0, size], np.ones(len(lengths))))
            moving.append(np.array([np.full(len(lengths), w.mean() - w[0]), size / np.sqrt(lengths)]))
        level_variances = (np.inf,) if disturbance.wanders or any(map(integrates, paths)) else (0.0,)
        if disturbance.trend and not disturbance.wanders:
            level_variances = _DOUBTFUL_LEVEL  # type: ignore[assignment]
        self._regressions = [
            _Regression(columns, self.whiten.sum(axis=1), means, deviations, variance)
            for (means, deviations), variance in product(map(np.hstack, (held, moving)), level_variances)
        ]

    def likeliest(self, u: Array, run: Run) -> _Posterior:
        target = self.whiten @ (self.y[self.rows] - run.y[self.o, self.rows])
        posteriors = [regression.posterior(target) for regression in self._regressions]
        return min(posteriors, key=lambda posterior: norm(posterior.residual))

    def apply(self, unknowns: Array, u: Array, run: Run) -> None:
        slots = consecutive_slices(past.shape[1] for _, past in self._pasts)
        run.y[self.o] += unknowns[-1]
        for (path, past), slot in zip(self._pasts, slots, strict=True):
            run.y[self.o] += _response_after(path, past @ unknowns[slot], len(u))


def _past_inputs(path: Filter) -> Array:
    """Columns that are 1 over one span of the past each, oldest sample first. The oldest span has no beginning."""
    slowest = np.abs(without_integrator(path).poles).max(initial=0)
    lengths = [1] * state_count(path)
    while slowest ** sum(lengths) > 0.1 and sum(lengths) < _HORIZON:
        lengths.append(2 * lengths[-1])
    return np.repeat(np.eye(len(lengths) + 1), [1, *reversed(lengths)], axis=0)


def _response_after(path: Filter, past: Array, length: int) -> Array:
    """To a past input, or to each of its columns, that is followed by zeros. An integrator's level is left out."""
    signal = np.concatenate([past, np.zeros((length, *past.shape[1:]))])
    signal[len(past) :] += DENORMAL_GUARD
    response = steady_response(path, signal)[len(past) :]
    return response - response[0] if integrates(path) else response


class _RecursionState(_State):
    """The unknowns are in units of the inner output's range, so that the solver's tolerances suit any scale.

    Where the first outputs end within the delay, the recursion takes over there.
    """

    def __init__(self, plant: Plant, o: int, u: Array, y: Array, run: Run) -> None:
        recursion, blocks = plant.recursions[o], plant.blocks_of(o)
        lags = [path.nk + len(path.b) - 1 for path in plant.filters[o]] + [
            block.input_lags for block in blocks.values()
        ]
        count = min(max(recursion.state_size, *lags), len(u))
        super().__init__(plant, o, y, count, plant.offset[o])
        self._count = count = min(count, max(recursion.state_size, self.rows[-1] + 1))
        self._low, self._size = recursion.trusted_range[0], float(np.ptp(recursion.trusted_range))
        self._is_hidden = any(site.place is Place.OUTPUT for site in blocks)
        self._measured = np.interp(np.arange(count), self.rows, y[self.rows] - plant.offset[o])

        site = Site(o, Place.RECURSION)
        output_blocks = {where: block for where, block in plant.program.blocks.items() if where.output in (ALL, o)}
        if count:
            output_blocks[site] = replace(recursion, f=plant.filters[o][0].f, first_values=np.zeros(count))
        self._program = Program(output_blocks)
        self._places = np.arange(count) + self._program.slots[site].stop - count

    def likeliest(self, u: Array, run: Run) -> _Posterior:
        from scipy.optimize import least_squares

        program, rows = self._program, self.rows
        early = u[: max(rows[-1] + 1, self._count)].T
        at_rest = (run.inner[self.o, : self._count] - self._low) / self._size
        prior = np.eye(self._count) - np.eye(self._count, k=-1)

        def residual(s: Array) -> Array:
            misfit = program.run(early, values=self._values(s)).y[0, rows] - self.y[rows]
            return np.concatenate([self.whiten @ np.nan_to_num(misfit, nan=self._size), prior @ (s - at_rest)])

        def jacobian(s: Array) -> Array:
            _, tangents = program.differentiate(0, early, np.array([0, early.shape[1]]), self._values(s), self._places)
            return np.vstack([self._size * self.whiten @ np.nan_to_num(tangents.T[rows]), prior])

        if not self._count:
            return _Posterior(residual(at_rest), at_rest)
        starts = [(self._measured - self._low) / self._size]
        if self._is_hidden:
            starts = [at_rest, *(np.full(self._count, s) for s in np.linspace(0, 1, _LEVELS_TRIED + 2)[1:-1])]
        fits = [
            least_squares(residual, s, jacobian, method="lm", xtol=1e-12, max_nfev=_MOST_EVALUATIONS) for s in starts
        ]
        lowest = min(fits, key=lambda fit: fit.cost)
        return _Posterior(lowest.fun, lowest.x)

    def apply(self, unknowns: Array, u: Array, run: Run) -> None:
        (run.y[self.o],), (run.inner[self.o],) = self._program.run(u.T, values=self._values(unknowns))

    def _values(self, unknowns: Array) -> Array:
        values = self._program.values.copy()
        values[self._places] = self._low + self._size * unknowns
        return values
