"""The coordinates in which the factors are penalised: standardised, smoothed, or both.

A penalty ‖u‖² + λ‖Du‖² on a factor, where D takes second differences, is the plain penalty on (I + λDᵀD)^½ u. So
smoothing is a change of basis, under which the search, the standard errors and the certificate hold as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core import EPS, Array, memory
from ..bilinear.adapters.rank_one import contract_others, outer
from ..bilinear.problem import Factors, Problem
from ..bilinear.whitening import balance
from ..tensors.dense import Dense
from ..tensors.interface import Storage, as_dense
from ..tensors.mixed import Mixed
from ..tensors.scaled import Scaled

# Enough for the scales to be the same in any units, to many digits.
_BALANCING_SWEEPS = 50
_SWEEPS_OF_MODES = 8
# A cell whose variance is under this share of its mean square is constant but for rounding.
_CONSTANT = 1000 * EPS

# What takes a factor to the caller's units: a number or a vector that multiplies it, or a matrix.
Map = Array | float


class Coordinates(NamedTuple):
    """`scales` standardise x and y, if they are given. `smoothing` has λ for the rows and for the columns."""

    scales: tuple[Array, Array] | None = None
    smoothing: tuple[float, float] = (0.0, 0.0)

    def view(self, problem: Problem) -> Problem:
        tensor: Storage = problem.tensor if self.scales is None else Scaled(problem.tensor, *self.scales)
        if any(self.smoothing):
            _, m, n = tensor.shape
            columns = problem.modes[0] if problem.modes else n
            rows_strength, columns_strength = self.smoothing
            tensor = Mixed(tensor, _smoother(m, rows_strength, 1), _smoother(columns, columns_strength, n // columns))
        return problem if tensor is problem.tensor else replace(problem, tensor=tensor)


def flattened(problem: Problem) -> Problem:
    """With a matrix of one row for each sample."""
    cells = problem.tensor.block(slice(None))
    return replace(problem, tensor=Dense(cells.reshape(len(cells), 1, -1)), modes=())


def maps_of(tensor: Storage) -> tuple[Map, Map]:
    """What takes x and y of a view to the caller's units."""
    if isinstance(tensor, Scaled):
        return tensor.left, tensor.right
    if not isinstance(tensor, Mixed):
        return 1.0, 1.0
    left, right = maps_of(tensor.base)
    return (
        left if tensor.left is None else mapped(left, tensor.left),
        right if tensor.right is None else mapped(right, tensor.right),
    )


def mapped(to_callers: Map, columns: Array) -> Array:
    """For vectors that are the columns of a matrix, or of each in a stack."""
    return np.matmul(to_callers, columns) if np.ndim(to_callers) == 2 else np.reshape(to_callers, (-1, 1)) * columns


def in_callers_units(tensor: Storage, point: Factors) -> Factors:
    left, right = maps_of(tensor)
    return Factors(mapped(left, point.x.T).T, mapped(right, point.y.T).T, point.coef)


def _smoother(length: int, strength: float, repeats: int) -> Array | None:
    """(I + λDᵀD)^−½, for an axis ahead of others with so many cells. An axis of two has only a first difference."""
    if not strength:
        return None
    memory.require(4 * (length * repeats) ** 2, "the smoothing", "smooth the rows only")
    _, singular_values, Vt = np.linalg.svd(np.diff(np.eye(length), min(2, length - 1), axis=0))
    shrinkage = np.pad(
        (1 + strength * singular_values**2) ** -0.5, (0, length - len(singular_values)), constant_values=1
    )
    return np.kron(Vt.T * shrinkage @ Vt, np.eye(repeats))


def standard_scales(problem: Problem) -> tuple[Array, Array]:
    """For each slice along each axis of the samples, so that their cells have a variance of 1 on average."""
    variances = problem.moments.squares
    if isinstance(variances, np.ndarray):
        projected = problem.projected_squares()
        variances = np.where(projected > _CONSTANT * variances, projected, 0.0)
    left, *others = (
        _balance_modes(as_dense(variances), problem.modes) if problem.modes else balance(variances, _BALANCING_SWEEPS)
    )
    right = outer(others)
    weight = len(problem.b) if problem.w is None else problem.w @ problem.w
    total = left**2 @ (variances @ right**2)
    if total > 0:
        left = left * (weight * np.count_nonzero(left) * np.count_nonzero(right) / total) ** 0.5
    return _with_least_for_constant(left), outer(list(map(_with_least_for_constant, others)))


def _balance_modes(variances: Array, modes: tuple[int, ...]) -> list[Array]:
    """As `balance`, with a scale for each axis, so that a term stays one of rank one."""
    T = variances.reshape(-1, *modes)
    squares = [np.ones(length) for length in T.shape]
    for axis in [*range(T.ndim)] * _SWEEPS_OF_MODES:
        sums = contract_others(T, squares, (axis,))
        squares[axis] = 1 / np.where(sums > 0, sums, np.inf)
    return [np.sqrt(square) for square in squares]


def _with_least_for_constant(scales: Array) -> Array:
    """A constant slice has no scale of its own."""
    return np.where(scales > 0, scales, scales[scales > 0].min(initial=1.0))
