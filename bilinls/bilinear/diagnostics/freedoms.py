"""Directions in which a solution can move without changing the fit, and linear constraints that settle them.

The scale of x against y is always free. Besides that, x may be free to shift while y stays, or y while x stays, if its
slices are dependent or the covariates absorb the shift; and coef is, if the covariates are dependent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.linalg import column_norms, norm, r_factor, safe_divisor
from ..._core.report import format_brief, format_table
from ...separable.inference.sandwich import Sandwich, Spread
from ...separable.inference.statistics import InverseGram, covariance
from ..problem import Factors
from ..search.solution import SolvedProblem

# Differences under this share of what they are formed from are taken for rounding.
_TOLERANCE = 1e-8
# A component that should be zero may keep this share of the largest one.
_ROUNDING = 1e-13

LinearConstraint = tuple[str, ArrayLike, float]


@dataclass(frozen=True, eq=False)
class ConstrainedFit:
    """The solution that meets some linear constraints, among those that fit equally well.

    Attributes
    ----------
    x, y, coef : ndarray
    covariance, x_stderr, y_stderr, coef_stderr : ndarray
        As in `Conditioning`, under these constraints.
    """

    x: Array
    y: Array
    coef: Array
    covariance: Array = field(repr=False)
    x_stderr: Array = field(repr=False)
    y_stderr: Array = field(repr=False)
    coef_stderr: Array = field(repr=False)

    def __str__(self) -> str:
        names = [name + suffix for name in Factors._fields for suffix in ("", "_stderr") if len(getattr(self, name))]
        return format_table([(name, format_brief(getattr(self, name))) for name in names])


class _Equations(NamedTuple):
    """rows · vector = values."""

    rows: Array
    values: Array


def free_shifts(ZJ: Array, sizes: tuple[int, int, int]) -> Factors:
    """The directions in which each vector alone is free, as rows. `ZJ` has the Gram matrix of [Z, jx, jy]."""
    m, _, k = sizes
    Z, jx, jy = np.split(ZJ, [k, k + m], axis=1)
    Q = Z @ InverseGram.of(Z).root
    x, y = (InverseGram.of(J - Q @ (Q.T @ J), norms=column_norms(J)).null_space(column_norms(J)).T for J in (jx, jy))
    return Factors(x, y, InverseGram.of(Z).null_space(column_norms(Z)).T if k else np.empty((0, 0)))


def describe_shifts(shifts: Factors) -> list[str]:
    """A sentence for x and for y, if it is free to shift."""
    sentences = []
    for name, directions in zip("xy", shifts, strict=False):
        if len(directions) > 1:
            sentences.append(f"{name} can shift in {len(directions)} directions without changing the fit.")
        elif len(directions) == 1:
            direction = directions[0] / directions[0, np.abs(directions[0]).argmax()]
            if np.allclose(direction, 1):
                sentences.append(f"A constant can be added to all of {name} without changing the fit.")
            else:
                listed = format_brief(direction.round(9) + 0.0)
                sentences.append(f"Any multiple of {listed} can be added to {name} without changing the fit.")
    return sentences


def constrained_fit(
    solved: SolvedProblem, constraints: Sequence[LinearConstraint], sandwich: Sandwich | None
) -> ConstrainedFit:
    problem = solved.problem
    if problem.tensor.is_complex:
        raise InputError("linear constraints are for real data")
    _, m, n = problem.tensor.shape
    k = problem.n_covariates
    equations = _checked_equations(constraints, (m, n, k))
    point = _meeting(equations, solved)

    # Constraints that only settle freedoms can be appended to the Jacobian with any weight.
    R = r_factor(solved.working_problem.jacobian(point))
    C = np.zeros((0, k + m + n))
    for (rows, _), first in zip(equations, (k, k + m, 0), strict=True):
        C = np.vstack([C, np.pad(rows, ((0, 0), (first, k + m + n - first - rows.shape[1])))])
    C /= np.linalg.norm(C / safe_divisor(column_norms(R)), axis=1, keepdims=True)
    inverse = InverseGram.of(np.vstack([R, C]))

    rank = InverseGram.of(R).rank
    if len(C) and InverseGram.of(C, norms=column_norms(R)).rank > inverse.rank - rank:
        raise InputError("there are more constraints than freedoms, and they may only choose among equal fits")

    if sandwich is None:
        sandwich = solved.suited_sandwich(point, inverse.root)
    spread = solved.noise(point, problem.samples - rank).spread(sandwich, inverse.root, R)
    matrix = covariance_of_factors(spread, inverse.undetermined, k)
    stderr = np.split(np.sqrt(matrix.diagonal()), [m, m + n])
    return ConstrainedFit(point.x, point.y, point.coef + problem.shift, matrix, *stderr)


def covariance_of_factors(spread: Spread, undetermined: Array, k: int) -> Array:
    """In the order x, y, c. The arguments are in that of a Jacobian's columns, with the k covariates first."""
    S = np.roll(spread.S, -k, axis=0)
    return covariance(S @ S.T, np.roll(undetermined, -k), spread.variance)


def _checked_equations(constraints: Sequence[LinearConstraint], sizes: tuple[int, int, int]) -> list[_Equations]:
    """Those on x, on y and on coef."""
    equations = {
        name: _Equations(np.empty((0, size)), np.empty(0)) for name, size in zip(Factors._fields, sizes, strict=True)
    }
    for constraint in constraints:
        if not isinstance(constraint, tuple | list) or len(constraint) != 3:
            raise InputError(
                f"a constraint must be (vector, weights, value), as in ('y', 1, 0), not {constraint!r:.60}"
            )
        name = checks.choice("a constraint's vector", constraint[0], Factors._fields)
        rows, values = equations[name]
        weights = checks.floats("a constraint's weights", constraint[1], (0, 1))
        if weights.ndim:
            weights = checks.vector(f"the weights of a constraint on {name}", weights, rows.shape[1])
        weights = np.broadcast_to(weights, rows.shape[1])
        if not weights.any():
            raise InputError(f"a constraint on {name} has no weight that is not zero")
        value = checks.floats("a constraint's value", constraint[2], 0)
        equations[name] = _Equations(np.vstack([rows, weights]), np.append(values, value))
    return list(equations.values())


def _meeting(equations: list[_Equations], solved: SolvedProblem) -> Factors:
    """The solution that meets the equations. Its coef, like that of `solved`, leaves out the problem's shift."""
    problem = solved.problem
    point = solved.point
    sizes = len(point.x), len(point.y), len(point.coef)

    def shifts_at(x: Array, y: Array) -> Factors:
        return free_shifts(r_factor(solved.working_problem.jacobian(Factors(x, y, point.coef))), sizes)

    shifts = shifts_at(point.x, point.y)
    settles = [_settles_scale(equations[side].rows, point.vector(side), shifts.vector(side)) for side in (0, 1)]
    first = int(settles[1] and not settles[0])
    vector, other = point.vector(first), point.vector(1 - first)
    directions = np.vstack([shifts.vector(first), vector]) if settles[first] else shifts.vector(first)
    # From zero, the last amount is the scale itself.
    origin = 0 * vector if settles[first] else vector
    amounts = _amounts("xy"[first], equations[first], origin, directions)
    scale = amounts[-1] if settles[first] else 1.0
    if not scale:
        raise InputError(f"the constraints on {'xy'[first]} would make it zero, and so change the fit")
    moved = Factors.from_side(first, origin + amounts @ directions, other / scale, point.coef)

    # A shift of the other vector moves coef with it, so their equations are met together.
    fitted = solved.residual + problem.b

    def effect_of(other: Array) -> Array:
        x, y, _ = Factors.from_side(first, moved.vector(first), other, point.coef)
        return problem.tensor.apply(x, y)

    other = moved.vector(1 - first)
    moved_shifts = shifts_at(moved.x, moved.y).vector(1 - first)
    joint = np.append(other, problem.regress(fitted - effect_of(other)) + problem.shift)
    with_coef = [np.append(shift, -problem.regress(effect_of(shift))) for shift in moved_shifts]
    directions = np.vstack([*with_coef, np.pad(shifts.coef, ((0, 0), (len(other), 0)))])
    on_other, on_coef = equations[1 - first], equations[2]
    both = _Equations(block_diag(on_other.rows, on_coef.rows), np.append(on_other.values, on_coef.values))
    name = "yx"[first] + (" and coef" if len(on_coef.rows) else "")
    other, coef = np.split(joint + _amounts(name, both, joint, directions) @ directions, [len(other)])

    result = Factors.from_side(first, moved.vector(first), other, coef - problem.shift)
    size = norm(problem.weigh(fitted)) + norm(problem.weigh(problem.Z @ result.coef))
    if not norm(problem.weigh(problem.predict(result) - fitted)) <= _TOLERANCE * size:
        raise InputError("these constraints would change the fit, and they may only choose among equal ones")
    return result


def _effects(rows: Array, directions: Array) -> Array:
    """What a step in each direction does to each equation. What is only rounding becomes zero."""
    effects = rows @ directions.T
    return np.where(np.abs(effects) < _TOLERANCE * (np.abs(rows) @ np.abs(directions).T), 0.0, effects)


def _settles_scale(rows: Array, vector: Array, shifts: Array) -> bool:
    """Whether scaling `vector` does something to its equations that no shift can."""
    effects = _effects(rows, np.vstack([shifts, vector]))
    effects /= safe_divisor(np.linalg.norm(effects, axis=0))
    residual = effects[:, -1] - effects[:, :-1] @ np.linalg.lstsq(effects[:, :-1], effects[:, -1])[0]
    return norm(residual) > _TOLERANCE


def _amounts(name: str, equations: _Equations, vector: Array, directions: Array) -> Array:
    """How far to move `vector` in each direction so that it meets the equations."""
    rows, values = equations
    effects = _effects(rows, directions)
    sizes = safe_divisor(np.linalg.norm(effects, axis=0))
    amounts = np.linalg.lstsq(effects / sizes, values - rows @ vector)[0] / sizes
    moved = vector + amounts @ directions
    terms = np.abs(vector) + np.abs(amounts) @ np.abs(directions)
    allowed = np.abs(rows) @ (_TOLERANCE * terms + _ROUNDING * terms.max())
    if (np.abs(rows @ moved - values) > allowed).any():
        raise InputError(
            f"the constraints on {name} would change the fit. They may only choose among equal fits: one for the "
            "scale of x against y, and one for each free direction that the conditioning's notes name"
        )
    return amounts
