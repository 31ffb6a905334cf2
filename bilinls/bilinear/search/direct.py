"""The direct run: the short way to a minimum of a dense problem, with no whitening and no QR of the Jacobian.

Alternating least squares improves the spectral start, on a sample of the rows if there are many. Newton's method then
moves z = (x, y, c) as a whole. With J = w [jx, jy, Z], its matrix is

    H = JᵀJ + T + vvᵀ

where T has A·(w²r)₁ as its two mixed blocks. Scaling x against y changes nothing, so JᵀJ is singular along (x, −y, 0).
The last term keeps a step out of that direction: v has the derivatives of half the model's squared norm, with those in
y negated. So no step depends on the bases of x and y. Where H is not positive definite, T is left out.

JᵀJ squares the condition number. So a run that does not end at a plain minimum is left to the general solver.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import EPS, Array, checks
from ..._core.linalg import cholesky, cholesky_solve, norm
from ...optimize.local import LocalProblem
from ...optimize.loop import Controls, minimize
from ...optimize.quadratic import Definite
from ...optimize.steps import LineSearch
from ...optimize.stopping import Status
from ...tensors.dense import Dense
from ...tensors.interface import as_dense
from ..adapters.plain import BilinearAdapter
from ..problem import Factors, Problem
from ..whitening import Bases, Basis, balance
from .runs import DirectPoint, Run, with_adapter
from .starts import Start, leading_vector

# The sample has one row in so many,
_STRIDE = 16
# but at least so many for each unknown. It is not worth taking if that is over a quarter of the rows,
_ROWS_PER_UNKNOWN = 6
_LEAST_STRIDE = 4
# or if the tensor has fewer entries than this.
_SAMPLED_FROM = 2**17
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# JᵀJ is kept while the steps since it was formed add up to under this share of the model. Each step then leaves about
# that share of the error.
_SMALL_STEPS = 1e-4
# A column of J that has under this share of its sum of squares to itself leaves too few digits in a step.
_LEAST_PIVOT = 1e-9
# Newton's method takes about five steps from a sound start.
_MOST_ITERATIONS = 30
_LINE_SEARCH = LineSearch()


class Direct(NamedTuple):
    """A run, its problem and its last point, and bases that only scale."""

    run: Run
    problem: Problem
    point: DirectPoint
    bases: Bases


def run_directly(problem: Problem, controls: Controls, start: Start | None, sweeps: int) -> Direct | None:
    """The run after so many `sweeps` of alternating least squares, or None if it fails."""
    tensor = problem.tensor
    assert isinstance(tensor, Dense), "no other storage gives the Gram matrix with its sweep"
    sample = _sample_of(problem, tensor)
    correlation, squares = sample.tensor.moments(sample.weigh(sample.projected_b), sample.w)
    if not checks.LEAST_SQUARES < squares.sum() < checks.LARGEST**2:  # the general path says what is wrong
        return None
    x_scale, y_scale = balance(squares, 1)
    side = problem.shorter_side
    if start is None:
        scaled = x_scale[:, None] * as_dense(correlation) * y_scale
        vector = x_scale * leading_vector(scaled) if side == 0 else y_scale * leading_vector(scaled.T)
    else:
        vector = start.vector(side)
    z = _alternate(sample, side, vector, sweeps)
    newton = _Newton(problem, tensor)
    first = None if z is None else newton.evaluate(z, None, 0.0)
    if first is None:
        return None

    brief = replace(controls, max_iter=_MOST_ITERATIONS) if controls.max_iter > _MOST_ITERATIONS else controls
    outcome = minimize(newton.approximate, _LINE_SEARCH, first, brief)
    was_cut_short = outcome.stop.status is Status.CALLBACK or len(outcome.history) > controls.max_iter
    if not (was_cut_short or (outcome.stop.converged and _is_plain_minimum(outcome.point))):
        return None
    run = with_adapter(BilinearAdapter(problem, side=0), outcome)
    return Direct(run, problem, outcome.point, (Basis(x_scale), Basis(y_scale)))


def _sample_of(problem: Problem, tensor: Dense) -> Problem:
    """One row from each run of rows that count, at irregular places, so that no order or period can mislead."""
    stride = min(_STRIDE, problem.samples // (_ROWS_PER_UNKNOWN * problem.unknowns()))
    if stride < _LEAST_STRIDE or tensor.size < _SAMPLED_FROM:
        return problem
    counted = np.arange(len(problem.b)) if problem.w is None else np.flatnonzero(problem.w)
    runs = np.arange(len(counted) // stride)
    rows = counted[(stride * (runs + runs * _GOLDEN_RATIO % 1)).astype(int)]
    w = None if problem.w is None else problem.w[rows]
    return Problem(Dense(tensor.array[rows], tensor.blank), problem.b[rows], problem.Z[rows], w)


def _alternate(problem: Problem, side: int, vector: Array, sweeps: int) -> Array | None:
    """z after the best other vector for this one, and then so many sweeps."""
    b = problem.weigh(problem.b)
    for _ in range(1 + 2 * sweeps):
        held, held_side = vector / norm(vector), side
        basis = problem.tensor.contract(x=held).jy if side == 0 else problem.tensor.contract(y=held).jx
        basis = problem.weigh(np.hstack([basis, problem.Z]) if problem.n_covariates else basis)
        R = cholesky(basis.T.dot(basis))
        if R is None:
            return None
        solution = cholesky_solve(R, b.dot(basis))
        length = len(solution) - problem.n_covariates
        vector, side = solution[:length], 1 - side
    return np.concatenate(Factors.from_side(held_side, held, vector, solution[length:]))


def _is_plain_minimum(point: DirectPoint) -> bool:
    """Whether the Hessian is positive definite, and far enough from singular."""
    pivots = point.model.R.diagonal() ** 2 / point.gram.diagonal()
    return point.curvature == "newton" and bool(pivots.min() > _LEAST_PIVOT)


class _Newton:
    """The problem as the loop sees it."""

    def __init__(self, problem: Problem, tensor: Dense) -> None:
        self._problem, self._tensor = problem, tensor
        _, self._m, n = tensor.shape
        self._in_x, self._in_y, self._in_coef = slice(self._m), slice(self._m, self._m + n), slice(self._m + n, None)
        self._signs = np.repeat([1.0, -1.0, 0.0], [self._m, n, problem.n_covariates])
        self._data_norm = norm(problem.weigh(problem.b))

    def evaluate(self, z: Array, last: DirectPoint | None, step: float) -> DirectPoint | None:
        """The point that is `step` from `last`, as a share of the model. None if it overflows or J is singular."""
        problem, in_x, in_y = self._problem, self._in_x, self._in_y
        x, y = z[in_x], z[in_y]
        b = problem.b - problem.Z @ z[self._in_coef] if problem.n_covariates else problem.b
        if last is not None and last.drift + step < _SMALL_STEPS:
            r, gradient_in_cells = self._tensor.sweep(x, y, b, problem.w)
            gram, drift = last.gram, last.drift + step
        else:
            (r, gradient_in_cells), gram = self._tensor.sweep_with_gram(x, y, b, problem.Z, problem.w)
            drift = 0.0
        ar, weighted = as_dense(gradient_in_cells), problem.weigh(r)
        cost = float(weighted.dot(weighted)) / 2
        gradient = np.concatenate([ar.dot(y), x.dot(ar), problem.weigh(weighted).dot(problem.Z)])

        model_slopes = x.dot(gram[in_x])
        squared_norm = float(model_slopes[in_x].dot(x))
        if not (cost < np.inf and 0 < squared_norm < np.inf):
            return None
        model_norm = squared_norm**0.5
        v = self._signs * model_slopes / model_norm
        H = gram + v[:, None] * v
        H[in_x, in_y] += ar  # only the upper triangle is read
        R, curvature = cholesky(H), "newton"
        if R is None:
            R, curvature = cholesky(gram + v[:, None] * v), "gauss-newton"
        if R is None:
            return None
        return DirectPoint(z, self._m, cost, r, ar, v, Definite(R, gradient), curvature, gram, model_norm, drift)

    def approximate(self, point: DirectPoint, state: None) -> tuple[LocalProblem[DirectPoint], None]:
        z, column_norms = point.z, np.sqrt(point.gram.diagonal())

        def move(p: Array) -> DirectPoint | None:
            return self.evaluate(z + p, point, norm(p * column_norms) / point.model_norm)

        local = LocalProblem(
            point=point,
            model=point.model,
            move=move,
            residual_rounding=EPS * (self._data_norm + norm(z * column_norms)),
            initial_radius=point.model_norm,
            gradient=norm(point.model.gradient) / self._data_norm,
            curvature=point.curvature,
            parameters=(z[self._in_x], z[self._in_y]),
        )
        return local, None
