"""Fitting an extended model from guesses at its inner output x.

Given x, the recursion is linear in nearly all of θ, so a regression gives a start (the equation error).
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import TypeAlias

import numpy as np

from ..._core import Array
from ..._core.errors import InputError
from ..._core.linalg import column_norms, safe_divisor
from ...optimize.loop import Controls
from ...separable.objective import Point
from ..blocks.bases import Functions
from ..blocks.curves import LimitCurve
from ..blocks.signals import fill_gaps, lags
from . import stable
from .estimator import Estimator, minimize, rough_controls
from .extended import Extended
from .guesses import Guess, about_zero, guess_from_extended
from .inner_signals import LimitSignal
from .placement import place
from .problem import EXACT, EstimateOf, ProblemOf
from .structure import Structure

ExtendedEstimate: TypeAlias = EstimateOf[Extended]

# Iterations that are enough to compare structures. These fits move further from their starts than a Hammerstein one.
_TRIAL_ITERATIONS = 40
# Mean squares within this ratio are as good as each other.
_AS_GOOD = 1.01
# A curve folds if it rises under this share of the samples and falls under as many. A state is then tried between
# these quantiles of x.
_FOLDED_SHARE = 0.05
_STATE_QUANTILES = (0.15, 0.85)
# Rounds of the regression, each of which also moves the inputs' curves.
_CURVE_ROUNDS = 4


def extended_problem(estimator: Estimator, structure: Structure, guess: Guess) -> ProblemOf[Extended]:
    """With no output curve x is y, so the blocks are placed on the measured output; otherwise on the guess."""
    placements = []
    for o, blocks in enumerate(structure.blocks):
        measured = blocks.output is None and not structure.trend
        x = estimator.records.y[:, o] if measured else guess.x[:, o]
        placements.append(place(structure, blocks, x[~np.isnan(x)], estimator.centre[o], estimator.scale[o]))
    signals = estimator.signals(structure)
    return estimator.bind(Extended(structure, signals, estimator.spans(structure), len(placements), tuple(placements)))


def fit_extended(estimator: Estimator, structure: Structure, guesses: Sequence[Guess]) -> ExtendedEstimate | None:
    """The best rough fit from these guesses. None if none gives the model a value."""
    if any(isinstance(blocks.output, Functions) for blocks in structure.blocks):
        guesses = [*guesses, *map(about_zero, guesses)]
    fits = []
    for guess in guesses:
        fit = _fit_from(estimator, structure, guess, None)
        if fit is not None:
            fits.append(fit)
            if fit.mean_squares.max() <= EXACT:
                break
    return min(fits, key=lambda fit: fit.mean_squares.sum(), default=None)


def polish(estimator: Estimator, estimate: ExtendedEstimate, max_iter: int) -> ExtendedEstimate:
    """The fit to a hundredth of a standard error.

    Behind an output curve x moves from the range on which the blocks were placed. So they are placed again on the x
    that it has come to, and that fit is kept unless it is worse.
    """
    controls = Controls(0.01 / estimate.problem.y.size**0.5, max_iter)
    start = estimate.problem.objective.evaluate(estimate.theta)
    assert start is not None, "the estimate has been evaluated before"
    outcome = minimize(_with_best_states(estimate, start), controls)
    fit = EstimateOf.at(estimate.problem, outcome.point, outcome.stop)
    if any(blocks.output for blocks in fit.structure.blocks):
        with suppress(InputError):
            again = _fit_from(estimator, fit.structure, guess_from_extended(estimator, fit), controls)
            if again is not None and again.mean_squares.sum() <= _AS_GOOD * max(fit.mean_squares.sum(), EXACT):
                return again if again.stop.converged or not fit.stop.converged else fit
    return fit


def _with_best_states(estimate: ExtendedEstimate, point: Point) -> Point:
    """Behind a curve that folds, a record can start on the wrong side. So its state is tried at several levels."""
    plant = estimate.plant
    controls = rough_controls(estimate.problem, _TRIAL_ITERATIONS)
    for o, x in enumerate(plant.expand(estimate.plant_theta, None).x):
        curve = plant.output_curve(estimate.theta, estimate.plant_coef[o], o)
        slopes = np.ones(1) if curve is None else curve.slope(plant.placements[o].centre + x)
        if min(np.mean(slopes > 0), np.mean(slopes < 0)) < _FOLDED_SHARE:
            continue
        levels = np.quantile(x, _STATE_QUANTILES)
        for slot, first, last in product(plant.slots[o].states, levels, levels):
            theta = point.theta.copy()
            theta[slot] = np.linspace(first, last, slot.stop - slot.start)
            start = point.objective.evaluate(theta)
            if start is not None:
                point = min(point, minimize(start, controls).point, key=lambda candidate: candidate.cost)
    return point


def _fit_from(
    estimator: Estimator, structure: Structure, guess: Guess, controls: Controls | None
) -> ExtendedEstimate | None:
    """A rough fit, unless there are `controls`."""
    problem = extended_problem(estimator, structure, guess)
    start = min(_starts(estimator, problem, guess), key=lambda point: point.cost, default=None)
    if start is None:
        return None
    outcome = minimize(start, controls or rough_controls(problem, _TRIAL_ITERATIONS))
    return EstimateOf.at(problem, outcome.point, outcome.stop)


def _starts(estimator: Estimator, problem: ProblemOf[Extended], guess: Guess) -> Iterator[Point]:
    """From the regression with every term; and, for a model's x, from that with no more lags of x than it had."""
    plant = problem.plant
    for lags_of_x in {plant.nf, min(plant.nf, guess.nf or plant.nf)}:
        theta = _regression(estimator, plant, guess, lags_of_x)
        if plant.structure.noise:
            alone = problem.without_noise().objective.evaluate(theta)
            if alone is None:
                continue
            theta = np.append(theta, problem.noise_start(alone.residual, problem.measured))
        point = problem.objective.evaluate(theta)
        if point is not None:
            yield point


def _regression(estimator: Estimator, plant: Extended, guess: Guess, lags_of_x: int) -> Array:
    theta = np.zeros(plant.theta_size)
    for signal, slot, w in zip(plant.signals, plant.curve_slots, guess.w, strict=True):
        theta[slot] = signal.closest_to(w)
    # A model's x comes with the curves that made it. Outputs share the curves, so only a single one may move them.
    moves_curves = guess.nf is None and plant.outputs == 1 and plant.curve_slots[-1].stop > len(plant.signals)
    for o, slots in enumerate(plant.slots):
        x = guess.x[:, o] - plant.placements[o].centre
        fitted = _fitted_parameters(plant, o, lags_of_x)
        for _ in range(_CURVE_ROUNDS if moves_curves else 0):
            theta[fitted] = _solve_equations(plant, theta, o, x, fitted)
            with_curves = fitted.copy()
            with_curves[: plant.curve_slots[-1].stop] = True
            step = np.zeros(len(theta))
            step[with_curves] = _solve_equations(plant, theta, o, x, with_curves)
            for signal, slot in zip(plant.signals, plant.curve_slots, strict=True):
                moved = theta[slot] + signal.directions(theta[slot]) @ (step[slot] @ signal.directions(theta[slot]))
                theta[slot] = signal.normalize(np.clip(moved, signal.lower, signal.upper))
        theta[fitted] = _solve_equations(plant, theta, o, x, fitted)
        theta[slots.poles] = stable.reflections(np.append(1, theta[slots.poles]), plant.radius)
        filled = fill_gaps(x)
        for span, slot in zip(plant.spans, slots.states, strict=True):
            theta[slot] = filled[span][plant.skip :][: slot.stop - slot.start]
        theta[slots.limits] = _start_limits(estimator, plant, o, filled)
    return theta


def _fitted_parameters(plant: Extended, o: int, lags_of_x: int) -> Array:
    """Which entries of θ the regression sets."""
    slots = plant.slots[o]
    placement = plant.placements[o]
    fitted = np.zeros(plant.theta_size, bool)
    fitted[slots.constant.start : slots.poles.start + lags_of_x] = True
    fitted[slots.feedback][: lags_of_x * placement.feedback_size] = True
    for mask, slot in zip(placement.coupling_masks, slots.coupling, strict=True):
        fitted[slot] = np.nonzero(mask)[1] <= lags_of_x
    return fitted


def _solve_equations(plant: Extended, theta: Array, o: int, x: Array, fitted: Array) -> Array:
    """The least-squares values of the `fitted` parameters, on the rows where x and its lags are known."""
    w = plant.inner_signals(theta)
    terms, targets = [], []
    for record, span in enumerate(plant.spans):
        known = x[span][plant.skip :]
        if plant.structure.steady:
            known = np.concatenate([np.full(plant.nf, np.nan), known])
        gaps = np.isnan(known)
        complete = ~lags(gaps.astype(float), 0, plant.nf + 1)[plant.nf :].any(axis=1)
        terms.append(plant.direct_terms(theta, o, record, np.nan_to_num(known), w)[complete][:, fitted])
        targets.append(known[plant.nf :][complete])
    matrix = np.concatenate(terms)
    sizes = safe_divisor(column_norms(matrix))
    return np.linalg.lstsq(matrix / sizes, np.concatenate(targets), rcond=1e-10)[0] / sizes


def _start_limits(estimator: Estimator, plant: Extended, o: int, x: Array) -> Array:
    """Of a saturation, at the output's own extremes; of a dead zone, where it best turns x into the output."""
    placement = plant.placements[o]
    if not isinstance(placement.output, LimitCurve):
        return np.empty(0)
    y = fill_gaps(estimator.records.y[:, o]) - placement.centre
    if not placement.output.is_dead_zone:
        return np.quantile(y, [0.01, 0.99])
    signal = LimitSignal(placement.output, x)
    return signal.mean + signal.deviation * signal.closest_to(y)
