"""The norm of the first-order map from errors in the data to changes in the solution. The map is never formed.

K = [Z, jx, jy] is the unweighted Jacobian, and s = w²r. The columns of B are directions in (c, x, y) that make
E = KB orthonormal under the weights, and the Hessian diagonal. With D for the inverse of that diagonal, the solution
moves by Bt and the residual by Et − e, where

    t = D (Eᵀw²e − Bᵀg),    e = δb − δA·(x, y),    g = (0; δA·(s, y); δA·(s, x)).

Let u and v be x and y at unit length, and write row i of δA as αᵢuvᵀ + aᵢvᵀ + ucᵢᵀ + a rest, all orthogonal. The rest
changes nothing, and the aᵢ and cᵢ act only through their sums η with the weights s/‖s‖:

    e = −‖x‖‖y‖α,    g = N sᵀα + ‖s‖Pη,    N = (0; ‖y‖u; ‖x‖v),    P = diag(0, ‖y‖(I − uuᵀ), ‖x‖(I − vvᵀ)).

Last, δb and α matter only within the span of E, w²E and s, so an R factor of those stands for the rows. For complex
data, u, v and s each have a second column, which is the first turned by a right angle.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import block_diagonal, column_norms, norm, quick_r_factor, spectral_norm
from ..._core.pairs import as_complex, as_pairs
from ...tensors.interface import Storage, as_dense, merge_r_factors
from ..problem import Factors, Problem
from .entrywise import entrywise_sums, magnitudes_of
from .sensitivity import Sensitivity


class Changes(NamedTuple):
    """The worst changes for each unit of one error. `components` has those of x and then those of y.

    `nonlinearity` is roughly the share of them that first order leaves out.
    """

    x: float
    y: float
    product: float
    residual: float
    components: Array
    nonlinearity: float


class Gains(NamedTuple):
    """For an error in A, and for one in b."""

    tensor: Changes
    rhs: Changes

    def at(self, tensor_error: float, rhs_error: float) -> Changes:
        """The sum of the two errors' worst changes."""
        tensor, rhs = self
        return Changes(
            x=tensor_error * tensor.x + rhs_error * rhs.x,
            y=tensor_error * tensor.y + rhs_error * rhs.y,
            product=tensor_error * tensor.product + rhs_error * rhs.product,
            residual=tensor_error * tensor.residual + rhs_error * rhs.residual,
            components=tensor_error * tensor.components + rhs_error * rhs.components,
            nonlinearity=tensor_error * tensor.nonlinearity + rhs_error * rhs.nonlinearity,
        )


class _Rows(NamedTuple):
    """E, w²E and s, in an orthonormal basis of a space that holds them."""

    E: Array
    weighted_E: Array
    s: Array


class FirstOrder:
    """The map at a minimum. Directions that the data leave free are left out of it."""

    def __init__(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        self._problem = problem = sensitivity.solved.problem
        self._point = x, y, coef = sensitivity.solved.point
        self._s = problem.weigh(problem.weigh(sensitivity.solved.residual))
        self._B, self._D = sensitivity.principal_directions()
        self._in_factors = self._B[len(coef) :]
        u, v = (_with_turn(vector / (norm(vector) or 1.0), problem.reals) for vector in (x, y))
        N = np.vstack([norm(y) * u, norm(x) * v])
        P = block_diagonal(norm(y) * (np.eye(len(x)) - u @ u.T), norm(x) * (np.eye(len(y)) - v @ v.T))
        self._along, self._across = N.T @ self._in_factors, P @ self._in_factors

    @cached_property
    def absolute(self) -> Gains:
        """For ‖δA‖ = 1 and for ‖δb‖ = 1. Each figure is attained."""
        _, weighted_E, s = self._rows
        size = norm(self._point.x) * norm(self._point.y)
        from_rhs = self._D[:, None] * weighted_E.T
        from_alpha = size * from_rhs + self._D[:, None] * (s @ self._along).T
        from_eta = norm(self._s) * self._D[:, None] * self._across.T

        nonlinearity = self._sensitivity.nonlinearity
        largest_weight = self._problem.largest_weight
        of_tensor = nonlinearity.of_norms(largest_weight, 0.0)
        of_rhs = nonlinearity.of_norms(0.0, largest_weight)
        return Gains(
            tensor=self._norms_of(np.hstack([from_alpha, from_eta]), size, of_tensor),
            rhs=self._norms_of(from_rhs, 1.0, of_rhs),
        )

    @cached_property
    def relative(self) -> Gains:
        """For errors as large as the entries themselves. Only a real component's figure is attained."""
        self._sensitivity.solved.require_unchanged()
        problem = self._problem
        reals = problem.reals
        sums = entrywise_sums(problem, self._point, self._s, self._B * self._D @ self._in_factors.T)
        e, g = np.repeat(sums.rows, reals), np.repeat(sums.forces, reals)
        b = np.repeat(magnitudes_of(problem.uncentred_b, reals), reals)
        # Both parts of a complex row share its one error.
        return Gains(
            tensor=self._bounds_of(sums.from_tensor, e / reals**0.5, g, self._relative_change_of_jacobian()),
            rhs=self._bounds_of(sums.from_rhs, b / reals**0.5, 0 * g, 0.0),
        )

    @cached_property
    def _rows(self) -> _Rows:
        problem = self._problem
        rank = len(self._D)
        if problem.w is None:  # E is orthonormal, and s is orthogonal to it
            E = np.eye(min(rank + problem.reals, len(problem.b)), rank)
            return _Rows(E, E, norm(self._s) * np.eye(len(E), problem.reals, -rank))
        self._sensitivity.solved.require_unchanged()
        of_block = partial(_factor_rows, self._point, self._B)
        R = problem.tensor.reduce(
            of_block, merge_r_factors, _with_turn(self._s, problem.reals, -1j), problem.Z, problem.w
        )
        return _Rows(*np.split(R, [rank, 2 * rank], axis=1))

    @property
    def _outputs(self) -> tuple[Array, Array, Array]:
        """What takes t to δx, to δy, and to a vector as long as the change in xyᵀ."""
        in_x, in_y = np.split(self._in_factors, [len(self._point.x)])
        return in_x, in_y, np.vstack([self._along, self._across])

    def _norms_of(self, to_t: Array, to_e: float, nonlinearity: float) -> Changes:
        """For an error that gives t through `to_t`, and whose first coordinates, times `to_e`, are e."""
        E = self._rows.E
        residual = spectral_norm(E @ to_t - to_e * np.eye(len(E), to_t.shape[1]))
        if len(E) < len(self._problem.b):  # an error outside that span goes to the residual whole
            residual = max(residual, to_e)
        x, y, product = (spectral_norm(output @ to_t) for output in self._outputs)
        to_components = (self._in_factors @ to_t).reshape(-1, self._problem.reals, to_t.shape[1])
        components = np.linalg.norm(to_components, 2, axis=(1, 2))
        return Changes(x, y, product, residual, components, nonlinearity)

    def _bounds_of(self, components: Array, e: Array, g: Array, jacobian_error: float) -> Changes:
        """Bounds on the norms, from the components' worst changes and from the largest entries of e and g."""
        weighted_e = norm(self._problem.weigh(e))

        def through_g(output: Array) -> float:
            return float(column_norms(output * self._D @ self._in_factors.T) @ g)

        by_norms = [spectral_norm(output * self._D) * weighted_e + through_g(output) for output in self._outputs]
        x_sizes, y_sizes = (magnitudes_of(vector, self._problem.reals) for vector in self._point[:2])
        dx, dy = np.split(components, [len(x_sizes)])
        by_components = norm(dx), norm(dy), norm(np.outer(dx, y_sizes) + np.outer(x_sizes, dy))
        x, y, product = map(min, by_norms, by_components)
        residual = self.absolute.rhs.residual * norm(e) + through_g(self._rows.E)
        nonlinearity = self._sensitivity.nonlinearity.of(weighted_e, jacobian_error)
        return Changes(x, y, product, residual, components, nonlinearity)

    def _relative_change_of_jacobian(self) -> float:
        """About how far the orthonormal wE moves if each entry of A changes by its own size."""
        cells = np.sqrt(as_dense(self._sensitivity.solved.working_problem.moments.squares))
        columns = np.concatenate([cells @ np.abs(self._point.y), np.abs(self._point.x) @ cells])
        return spectral_norm(columns[:, None] * self._in_factors)


def _with_turn(vector: Array, reals: int, turn: complex = 1j) -> Array:
    """`vector` as a column and, if it holds pairs, a second column that is `turn` times it."""
    if reals == 1:
        return vector[:, None]
    return np.column_stack([vector, as_pairs(turn * as_complex(vector))])


def _factor_rows(point: Factors, B: Array, tensor: Storage, s: Array, Z: Array, w: Array) -> Array:
    """The R factor of [E, w²E, s] in one block of rows."""
    E = Problem(tensor, s, Z).whole_jacobian(point) @ B
    return quick_r_factor(np.hstack([E, w[:, None] ** 2 * E, s]))
