"""Refitting the inputs' curves with a roughness penalty, or so that they never turn back.

For a linearised fit, the best step δ in the curves' values a makes

    ‖J δ + r‖² + Σᵢ λᵢ ‖Dᵢ (a + δ)‖²

least, where ‖Dᵢ a‖² is the integral of the square of curve i's second derivative. So a curve stays straight where few
samples ask for a bend. Each weight λᵢ maximises the marginal likelihood, by the fixed point of Wood and Fasiolo, "A
generalized Fellner-Schall method for smoothing parameter optimization".

A curve's rises are linear in its values, so a monotone curve adds linear inequalities to that problem. Lawson and
Hanson ("Solving Least Squares Problems", chapter 23) reduce it to a nonnegative one.

The rest of the plant is then fitted again with the curves held, and the two steps repeat until the curves settle.
"""

from collections.abc import Collection
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..._core import Array
from ..._core.errors import InputError
from ..._core.linalg import column_norms, norm, r_factor, safe_divisor
from ...optimize.loop import Controls
from ...separable.core.projection import Projection
from ..composition.block import Treatment
from ..composition.calls import NO_TANGENTS
from ..composition.program import input_site
from ..model.disturbance import Autoregression
from .adapter import solve
from .estimate import Estimate
from .fits import suited_controls
from .kernels import COEF_END, differentiate
from .problem import EXACT, Layout, Problem

_MOST_ROUNDS = 10
_ROUGH_ITERATIONS = 30
_WEIGHT_ITERATIONS = 50
_WEIGHT_TOLERANCE = 1e-4
# The curves have settled once a round changes the cost by under this many samples' share of it.
_SETTLED = 0.05
# Each rise is at least this share of the mean size of them, so that none is undone between the points that are tested.
_LEAST_RISE = 1e-5
# Beside the columns' own sizes, this keeps the least-squares problem regular. Its inverse bounds a penalty likewise.
_RIDGE = 1e-6


def smoothed(
    estimate: Estimate, penalised: Collection[int], monotone: Collection[int] = (), controls: Controls | None = None
) -> Estimate:
    """With a penalty on the curves of the first inputs, and no turn in those of the second.

    Without `controls` the result is a rough fit.
    """
    problem = estimate.problem
    inputs = problem.structure.inputs
    is_noisy = estimate.mean_squares.max() > EXACT
    acting = {i for (_, i), path in problem.structure.all_paths.items() if not path.is_absent}
    penalised, monotone = acting & {*penalised}, acting & {*monotone}
    bends = [problem.curve(i).roughness()[: None if i in penalised and is_noisy else 0] for i in inputs]
    rises = [_oriented_rises(estimate, i)[: None if i in monotone else 0] for i in inputs]
    turns = any((rise @ estimate.values_at(input_site(i)) < 0).any() for i, rise in enumerate(rises))
    if not turns and not any(map(len, bends)):
        return estimate

    curves = _Curves(problem, bends, rises)
    held = _with_held_values(problem, curves.places)
    fit = estimate
    for _ in range(_MOST_ROUNDS):
        previous = fit
        fit = Estimate.of(held, held.descend(curves.next_values(fit), _ROUGH_ITERATIONS))
        if not np.isfinite(fit.cost):  # the new curves have made an integrating recursion diverge
            return previous
        if controls is not None:
            fit = solve(fit, suited_controls(problem, controls), robust=problem.threshold is not None)
        fit = replace(fit, problem=replace(fit.problem, layout=problem.layout))
        if abs(fit.cost - previous.cost) * sum(problem.row_counts) <= _SETTLED * previous.cost:
            break
    return fit


class _Curves:
    """Those values of the inputs' curves that a penalty or a constraint involves, which lie at `places`.

    `bends` and `rises` have a matrix for each input, with no rows if it has no penalty or no constraint.
    """

    def __init__(self, problem: Problem, bends: list[Array], rises: list[Array]) -> None:
        self._size = problem.layout.slots[input_site(len(bends) - 1)].stop  # the curves' values come first
        self._bends = [part for part in np.split(block_diag(*bends), np.cumsum([*map(len, bends)])) if len(part)]
        self._rises = block_diag(*rises)
        self._rise_counts = list(map(len, rises))
        is_involved = np.vstack([*self._bends, self._rises]).any(axis=0)
        self.places = np.flatnonzero(is_involved & (problem.layout.treatments[: self._size] == Treatment.NONLINEAR))

    def next_values(self, estimate: Estimate) -> Array:
        """Its values, with the curves that are best to first order if the linear coefficients follow them."""
        values = estimate.values.copy()
        a = values[: self._size]
        misfit, variance = self._misfit(estimate, estimate.problem.layout.noise)
        penalties = [np.column_stack([D[:, self.places], -D @ a]) for D in self._bends]
        # The weights are judged by the simulation error, for a noise model hides how little the slow changes say.
        in_simulation = self._misfit(estimate, 0) if estimate.problem.layout.noise and penalties else (misfit, variance)
        weights = _penalty_weights(*in_simulation, penalties) * variance / in_simulation[1]
        R = _penalised(misfit, penalties, weights)

        present = self._rises @ a
        by_curve = np.split(np.abs(present), np.cumsum(self._rise_counts))
        least = np.concatenate(
            [np.full(len(of_curve), of_curve.sum() / max(len(of_curve), 1)) for of_curve in by_curve]
        )
        values[self.places] += _constrained_step(R, self._rises[:, self.places], _LEAST_RISE * least - present)
        return values

    def _misfit(self, estimate: Estimate, noise: int) -> tuple[Array, float]:
        """The R factor of [J, −r] under a noise model of this order, and the variance of the noise along J."""
        J, residual = _reduced_jacobian(estimate, self.places, noise)
        ridge = np.diag(_RIDGE * safe_divisor(column_norms(J)))
        regular = np.vstack([norm(J.ravel()) * self._scale_directions(estimate), ridge])
        R = r_factor(np.vstack([np.column_stack([J, -residual]), np.pad(regular, [(0, 0), (0, 1)])]))
        directions = J @ np.linalg.inv(R[:-1, :-1])
        covariance = Autoregression.fit(residual).covariance(directions)
        return R, float(covariance.trace() / np.sum(directions**2))

    def _scale_directions(self, estimate: Estimate) -> Array:
        """For each curve whose scale its filter could undo, a unit row along it. A step must not shrink the curve."""
        problem = estimate.problem
        inputs = problem.structure.inputs
        rows = block_diag(*(estimate.values_at(input_site(i)) * problem.curve(i).free_scales for i in inputs))
        return rows[:, self.places] / safe_divisor(column_norms(rows.T))[:, None]


def _oriented_rises(estimate: Estimate, i: int) -> Array:
    curve = estimate.problem.curve(i)
    return curve.rises() * np.sign(curve.orientation(estimate.values_at(input_site(i))))


def _with_held_values(problem: Problem, places: Array) -> Problem:
    blocks = dict(problem.layout.blocks)
    for site, slot in problem.layout.slots.items():
        in_slot = places[(slot.start <= places) & (places < slot.stop)] - slot.start
        if in_slot.size:
            blocks[site] = held = copy(blocks[site])
            held.treatments = held.treatments.copy()
            held.treatments[in_slot] = Treatment.HELD
            held.free_scales = 0
    return replace(problem, layout=Layout(blocks, problem.layout.noise_orders))


def _reduced_jacobian(estimate: Estimate, wanted: Array, noise: int) -> tuple[Array, Array]:
    """The residual's derivatives in those values, and the residual, less what the linear coefficients can take up."""
    problem, rows = estimate.problem, estimate.problem.layout.rows
    values = estimate.values if noise else estimate.settled
    by_output = []
    for o, counted in enumerate(problem.counted):
        signals = np.empty((rows.ends[o, -1] - problem.layout.noise_orders[o] + 1, len(counted)))
        weights = np.full(len(counted), 1 / problem.data.scale[o])
        differentiate(problem.task, o, values, 0, noise, weights, signals[:-1], signals[-1], NO_TANGENTS)
        signals = signals[:, counted]
        if problem.threshold is not None:  # Huber's weights
            signals *= np.sqrt(problem.threshold / np.maximum(np.abs(signals[-1]), problem.threshold))
        of_curve = signals[[*rows.of_values[o, wanted], -1]]
        count = rows.ends[o, COEF_END]
        by_output.append(Projection(signals[:count].T).solve(of_curve)[1] if count else of_curve)
    signals = np.hstack(by_output)
    return signals[:-1].T, signals[-1]


def _penalised(misfit: Array, penalties: list[Array], weights: Array) -> Array:
    """The R factor of the whole problem. Each of these matrices has its target as its last column."""
    return r_factor(
        np.vstack([misfit, *(weight**0.5 * penalty for weight, penalty in zip(weights, penalties, strict=True))])
    )


def _penalty_weights(misfit: Array, variance: float, penalties: list[Array]) -> Array:
    ceilings = np.array(
        [(norm(misfit[:, :-1].ravel()) / norm(penalty[:, :-1].ravel()) / _RIDGE) ** 2 for penalty in penalties]
    )
    weights = ceilings * _RIDGE**4
    for _ in range(_WEIGHT_ITERATIONS if penalties else 0):
        previous = weights.copy()
        R = _penalised(misfit, penalties, weights)
        inverse = np.linalg.inv(R[:-1, :-1])
        step = np.append(inverse @ R[:-1, -1], -1.0)
        for j, penalty in enumerate(penalties):
            fitted_bends = len(penalty) - weights[j] * np.sum((penalty[:, :-1] @ inverse) ** 2)
            roughness = np.sum((penalty @ step) ** 2)
            is_straight = fitted_bends <= 0 or fitted_bends * variance >= ceilings[j] * roughness
            weights[j] = ceilings[j] if is_straight else variance * fitted_bends / roughness
        if (np.abs(weights - previous) <= _WEIGHT_TOLERANCE * weights).all():
            break
    return weights


def _constrained_step(R: Array, G: Array, least: Array) -> Array:
    """The x that makes ‖R [x, −1]‖ least, with G x ≥ `least`."""
    inverse = np.linalg.inv(R[:-1, :-1])
    free = inverse @ R[:-1, -1]
    constraints = np.column_stack([G @ inverse, least - G @ free])
    constraints /= safe_divisor(column_norms(constraints[:, :-1].T))[:, None]
    distance = constraints[:, -1].max(initial=0)
    if distance <= 0:
        return free

    from scipy.optimize import nnls

    constraints[:, -1] /= distance
    last = np.eye(constraints.shape[1])[-1]
    weights, _ = nnls(constraints.T, last, maxiter=100 * len(constraints))
    left = weights @ constraints - last
    if left[-1] > -1e-12:
        raise InputError("no monotone curve of this basis fits these data: use another basis, or monotone=False")
    return free - distance * inverse @ left[:-1] / left[-1]
