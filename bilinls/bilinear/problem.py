"""The data of a bilinear problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property
from scipy import sparse

from .._core import EPS, Array, checks, memory
from .._core.errors import InputError
from .._core.linalg import norm, orthonormalize, r_factor
from ..separable.inference.sandwich import variance_sums
from ..separable.inference.serial import serial_scores
from ..tensors.edge import raise_for_bad_entry
from ..tensors.interface import Storage, as_dense, merge_r_factors
from ..tensors.results import Matrix, Residual

T = TypeVar("T")


class Factors(NamedTuple):
    """Values of the unknowns. x and y are vectors or, for a higher rank, stacks with one factor to a row."""

    x: Array
    y: Array
    coef: Array

    @classmethod
    def from_side(cls, side: int, vector: Array, other: Array, coef: Array) -> "Factors":
        """The factors with `vector` on `side`, and `other` on the other side."""
        return cls(vector, other, coef) if side == 0 else cls(other, vector, coef)

    def vector(self, side: int) -> Array:
        return self.x if side == 0 else self.y

    @property
    def matrix(self) -> Array:
        """xyᵀ, summed over the factors: shape (m, n)."""
        return np.atleast_2d(self.x).T @ np.atleast_2d(self.y)


class Moments(NamedTuple):
    """A·(b)₁, and the sum of squares of each cell of A. Both are weighted, and have shape (m, n)."""

    correlation: Matrix
    squares: Matrix


@dataclass(frozen=True, eq=False)
class Problem:
    """min ½‖w(A·(x, y) + Zc − b)‖². Z may have no columns, and w may be None.

    `name` is what messages call the tensor. `shift` is the part of the covariates' coefficients that
    `centred` has already taken out of b. `modes` has the lengths of the axes for which the tensor's last one stands, if
    there are several. Where responses share one model, b has a column for each; see `cp`.
    """

    tensor: Storage
    b: Array
    Z: Array
    w: Array | None = None
    name: str = "A"
    shift: Array | float = 0.0
    modes: tuple[int, ...] = ()

    @classmethod
    def checked(
        cls,
        tensor: Storage,
        b: ArrayLike,
        covariates: ArrayLike | None,
        sample_weight: ArrayLike | None,
        names: tuple[str, str] = ("A", "b"),
    ) -> "Problem":
        """The problem for a caller's arguments. `names` are the caller's for the tensor and for `b`."""
        tensor_name, rhs_name = names
        l = tensor.shape[0]
        rhs = checks.floats(rhs_name, b, 1)
        checks.require_not_tiny(rhs_name, rhs)
        require_matching_rows(tensor.shape, rhs, names)
        return cls(tensor, rhs, checked_covariates(covariates, l), checks.root_weights(sample_weight, l), tensor_name)

    def centred(self) -> "Problem":
        """Without what the covariates explain of b, so that a large offset cannot pass for rounding in the cost."""
        if not self.n_covariates:
            return self
        shift = self.regress(self.b)
        shift = shift + self.regress(self.b - self.Z @ shift)  # one step of iterative refinement
        b = self.b - self.Z @ shift
        if norm(self.weigh(b)) <= 2 * EPS * norm(self.weigh(self.b)):  # nothing but rounding is left
            b = 0.0 * b
        return replace(self, b=b, shift=shift)

    @property
    def uncentred_b(self) -> Array:
        """The caller's b."""
        return self.b + np.sum(self.Z * self.shift, axis=1)

    @property
    def is_in_terms(self) -> bool:
        """Whether its model has more than two modes, and so is one for `cp`."""
        return bool(self.modes) or self.b.ndim == 2

    @property
    def full_rank(self) -> int:
        """One at which any coefficients can be written."""
        _, m, n = self.tensor.shape
        lengths = [m, *(self.modes or (n,)), *self.b.shape[1:]]
        return math.prod(lengths) // max(lengths)

    @property
    def largest_weight(self) -> float:
        return 1.0 if self.w is None else float(self.w.max())

    @property
    def samples(self) -> int:
        """The number of rows whose weight is not zero."""
        return len(self.b) if self.w is None else int(np.count_nonzero(self.w))

    @property
    def counted_rows(self) -> Array:
        """Those whose weight is not zero."""
        return np.arange(len(self.b)) if self.w is None else np.flatnonzero(self.w)

    @property
    def reals(self) -> int:
        """How many real numbers stand for one of the caller's."""
        return 2 if self.tensor.is_complex else 1

    @property
    def n_covariates(self) -> int:
        return self.Z.shape[1]

    @property
    def shorter_side(self) -> int:
        """The side to iterate on, which leaves the longer vector to the projection."""
        _, m, n = self.tensor.shape
        return 1 if n < m else 0

    @property
    def rows_in_memory(self) -> int:
        """The rows of a Jacobian that are held at once; 0 where blocks of rows are reduced as they come."""
        return 0 if self.tensor.by_blocks else self.tensor.shape[0]

    def unknowns(self, rank: int = 1) -> int:
        """The degrees of freedom of an m × n matrix of this rank, and of the covariates."""
        _, m, n = self.tensor.shape
        return rank * (m + n - rank * self.reals) + self.n_covariates

    def weigh(self, M: Array) -> Array:
        """`M` with its rows multiplied by w."""
        return M if self.w is None else (M.T * self.w).T

    @cached_property
    def _covariate_qr(self) -> tuple[Array, Array]:
        """Q and R⁺, for wZ = QR."""
        return orthonormalize(self.weigh(self.Z))

    def project(self, M: Array) -> Array:
        """`M` weighted, less what the covariates explain of it."""
        M = self.weigh(M)
        if self.n_covariates:
            Q, _ = self._covariate_qr
            for _round in range(2):  # the second round removes what cancellation left of the first
                M = M - Q @ (Q.T @ M)
        return M

    def regress(self, v: Array) -> Array:
        """The covariates' coefficients that best explain `v`, or each of its columns."""
        Q, inverse = self._covariate_qr
        return inverse @ (Q.T @ self.weigh(v))

    @cached_property
    def projected_b(self) -> Array:
        """What is left of b for the tensor to explain, weighted."""
        return self.project(self.b)

    @cached_property
    def moments(self) -> Moments:
        """The moments for the first column of `projected_b`. This is the first pass over A, so it checks A's values."""
        first = self.projected_b.reshape(len(self.b), -1)[:, 0]
        correlation, squares = self.tensor.moments(self.weigh(first), self.w)
        self.require_finite(squares.sum(axis=0))
        if squares.sum() < checks.LEAST_SQUARES:
            raise InputError(f"{self.name} is zero, or too small to square, in every sample that counts")
        return Moments(correlation, squares)

    def projected_squares(self) -> Array:
        """The sum of squares of each cell once the covariates are projected out, rounded up."""
        squares = as_dense(self.moments.squares)
        if not self.n_covariates:
            return squares
        Q, _ = self._covariate_qr
        explained = sum(as_dense(self.tensor.contract(r=self.weigh(q)).ar) ** 2 for q in Q.T)
        rounding = 100 * EPS * squares
        return np.maximum(squares - explained, 0) + rounding

    def reduce(self, function: Callable[[Storage, Array, Array, Array | None], T], combine: Callable[[T, T], T]) -> T:
        """function(tensor, b, Z, w), combined over blocks of rows."""
        return self.tensor.reduce(function, combine, self.b, self.Z, self.w)

    def jacobian(self, point: Factors) -> Array:
        """w [Z, jx, jy] or, for a tensor that is handled in blocks, a shorter matrix with its Gram matrix."""
        if self.tensor.by_blocks:
            return self.reduce(lambda *block: r_factor(Problem(*block).whole_jacobian(point)), merge_r_factors)
        return self.whole_jacobian(point)

    def whole_jacobian(self, point: Factors) -> Array:
        """w [Z, jx, jy]. With several factors, the columns of each follow one another. There may be none."""
        columns = [self.Z]
        if point.x.size:
            jx, jy, _, _ = self.tensor.contract(point.x, point.y)
            columns += [jx, jy] if point.x.ndim == 1 else [*jx, *jy]
        return self.weigh(np.hstack(columns))

    def scores(self, point: Factors, residual: Array, *, serial: bool = False) -> Array:
        """The R factor of the samples' gradients of the cost, which is the middle of a sandwich covariance."""
        if serial:
            parameters = point.x.size + point.y.size + point.coef.size
            memory.require(3 * len(residual) * parameters, "a serial sandwich", "assess a smaller fit")
            residuals = self.by_sample(self.weigh(residual))
            return serial_scores(self.by_sample(self.whole_jacobian(point)), residuals)

        def of_block(tensor: Storage, r: Array, Z: Array, w: Array | None) -> Array:
            gradients = Problem(tensor, r, Z, r if w is None else r * w**2).whole_jacobian(point)
            rows_of_a_sample = 2 if tensor.is_complex else tensor.models
            return r_factor(gradients.reshape(-1, rows_of_a_sample, gradients.shape[1]).sum(axis=1))

        return self.tensor.reduce(of_block, merge_r_factors, residual, self.Z, self.w)

    def variance_sums(self, point: Factors, residual: Array, inverse: Array) -> Array:
        """As `sandwich.variance_sums`. `inverse` is that of the Gram matrix of `whole_jacobian`."""

        def of_block(tensor: Storage, r: Array, Z: Array, w: Array | None) -> Array:
            block = Problem(tensor, r, Z, w)
            influence = block.whole_jacobian(point) @ inverse
            return variance_sums(block.by_sample(influence), block.by_sample(block.weigh(r)))

        return self.tensor.reduce(of_block, np.add, residual, self.Z, self.w)

    def by_sample(self, rows: Array) -> Array:
        """With a second axis for the rows of one sample, and without the samples that have no weight."""
        count = 2 if self.tensor.is_complex else self.tensor.models
        samples = rows.reshape(len(rows) // count, count, *rows.shape[1:])
        return samples if self.w is None else samples[self.w[::count] > 0]

    def predict(self, point: Factors) -> Array:
        """A·(x, y) + Zc. `point` may have no factors."""
        bilinear_term = self.tensor.apply(point.x, point.y) if point.x.size else 0.0
        return np.dot(self.Z, point.coef) + bilinear_term  # for one column, dot is far quicker than @

    def gradient(self, residual: Array) -> Matrix:
        """The cost's, in the matrix xyᵀ, with the covariates' coefficients at their best for this residual."""
        return self.tensor.contract(r=self.weigh(self.project(residual))).ar

    def residual(self, point: Factors) -> Residual:
        return self.tensor.sweep(point.x, point.y, self.b - self.Z @ point.coef, self.w)

    def require_finite(self, sums: Array) -> None:
        """Raise if these sums over the tensor show that it holds something other than usable numbers."""
        if not np.abs(sums).max() < checks.LARGEST**2:
            raise_for_bad_entry(self.name, self.tensor)


def require_matching_rows(shape: tuple[int, ...], rhs: Array, names: tuple[str, str]) -> None:
    tensor_name, rhs_name = names
    if len(rhs) != shape[0]:
        hint = f"; {tensor_name} looks transposed" if len(rhs) in shape else ""
        raise InputError(
            f"{tensor_name} has shape {shape} and {rhs_name} has shape {rhs.shape}, but both need one "
            f"row for each sample along axis 0{hint}"
        )


def checked_covariates(covariates: ArrayLike | None, rows: int) -> Array:
    """Z, of shape (rows, k), from a caller's matrix, vector or None."""
    if covariates is None:
        return np.empty((rows, 0))
    return checks.per_sample("covariates", dense_covariates(covariates), rows, (1, 2)).reshape(rows, -1)


def dense_covariates(covariates: ArrayLike) -> ArrayLike:
    if not isinstance(covariates, sparse.sparray | sparse.spmatrix):
        return covariates
    memory.require(math.prod(covariates.shape), "the dense form of the covariates", "use fewer of them")
    return covariates.toarray()
