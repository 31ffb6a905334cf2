"""The data of a bilinear problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core import EPS, Array, checks
from .._core.errors import InputError
from .._core.lazy import cached_property
from .._core.linalg import norm, orthonormalize, r_factor
from ..tensors.edge import name_bad_entry
from ..tensors.interface import Storage, as_dense, merge_r_factors


class Factors(NamedTuple):
    """A point. x and y are vectors or, for a higher rank, stacks with one factor to a row."""

    x: Array
    y: Array
    coef: Array

    @property
    def matrix(self) -> Array:
        return np.atleast_2d(self.x).T @ np.atleast_2d(self.y)


@dataclass(frozen=True, eq=False)
class Problem:
    """min ½‖w(A·(x, y) + Zc − b)‖². Z may have no columns, and w may be None.

    `shift` is the part of the covariates' coefficients that `centred` has already taken out of b.
    """

    tensor: Storage
    b: Array
    Z: Array
    w: Array | None = None
    name: str = "A"
    shift: Array | float = 0.0

    @classmethod
    def checked(
        cls, tensor: Storage, b: Any, covariates: Any, sample_weight: Any, names: tuple[str, str] = ("A", "b")
    ) -> "Problem":
        (A, rhs), l = names, tensor.shape[0]
        b = checks.floats(rhs, b, 1)
        if len(b) != l:
            hint = f"; {A} looks transposed" if len(b) in tensor.shape else ""
            raise InputError(
                f"{A} has shape {tensor.shape} and {rhs} has shape {b.shape}, but both need one row for each "
                f"sample along axis 0{hint}"
            )
        Z = np.empty(0) if covariates is None else checks.per_sample("covariates", covariates, l, (1, 2))
        return cls(tensor, b, Z.reshape(l, -1), checks.root_weights(sample_weight, l), A)

    def centred(self) -> "Problem":
        """Without what the covariates explain of b, so that a large offset cannot pass for rounding in the cost."""
        if not self.Z.shape[1]:
            return self
        shift = self.regress(self.b)
        shift = shift + self.regress(self.b - self.Z @ shift)
        b = self.b - self.Z @ shift
        return replace(self, b=b * (norm(self.weigh(b)) > 2 * EPS * norm(self.weigh(self.b))), shift=shift)

    @property
    def samples(self) -> int:
        """The rows that count."""
        return len(self.b) if self.w is None else int(np.count_nonzero(self.w))

    def unknowns(self, rank: int = 1) -> int:
        _, m, n = self.tensor.shape
        return rank * (m + n - rank) + self.Z.shape[1]

    def weigh(self, M: Array) -> Array:
        return M if self.w is None else (M.T * self.w).T

    @cached_property
    def _covariates(self) -> tuple[Array, Array]:
        return orthonormalize(self.weigh(self.Z))

    def project(self, M: Array) -> Array:
        """`M` weighted, less what the covariates explain of it."""
        M = self.weigh(M)
        if self.Z.shape[1]:
            Q = self._covariates[0]
            for _ in range(2):  # the second round removes what cancellation left of the first
                M = M - Q @ (Q.T @ M)
        return M

    def regress(self, v: Array) -> Array:
        """The covariates' coefficients that best explain `v`."""
        Q, inverse = self._covariates
        return inverse @ (self.weigh(v) @ Q)

    @cached_property
    def signal(self) -> Array:
        """What is left of b for the tensor to explain."""
        return self.project(self.b)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """A·(b)₁ and the sum of squares of each cell of A. Being the first pass, this checks A."""
        correlation, squares = self.tensor.moments(self.weigh(self.signal), self.w)
        self.require_finite(squares.sum(axis=0))
        if not squares.sum():
            raise InputError(f"{self.name} is zero, or too small to square, in every sample that counts")
        return correlation, squares

    def projected_squares(self) -> Array:
        """The sum of squares of each cell once the covariates are projected out, rounded up."""
        squares = as_dense(self.moments[1])
        explained = sum(as_dense(self.tensor.contract(r=self.weigh(q)).ar) ** 2 for q in self._covariates[0].T)
        return np.maximum(squares - explained, 0) + 100 * EPS * squares * bool(self.Z.shape[1])

    def reduce(self, function: Callable[..., Any], combine: Callable[[Any, Any], Any]) -> Any:
        """function(tensor, b, Z, w), combined over blocks of rows."""
        return self.tensor.reduce(function, combine, self.b, self.Z, self.w)

    def jacobian(self, point: Factors) -> Array:
        """w [Z, jx, jy] or, for a tensor that is handled in blocks, a shorter matrix with its Gram matrix."""

        def of(tensor: Storage, b: Array, Z: Array, w: Array | None) -> Array:
            return Problem(tensor, b, Z, w).weigh(np.hstack([Z, *tensor.contract(point.x, point.y)[:2]]))

        if self.tensor.by_blocks:
            return self.reduce(lambda *block: r_factor(of(*block)), merge_r_factors)
        return of(self.tensor, self.b, self.Z, self.w)

    def predict(self, point: Factors) -> Array:
        return self.Z @ point.coef + (self.tensor.apply(point.x, point.y) if point.x.size else 0.0)

    def require_finite(self, sums: Array) -> None:
        """Raise if these sums over the tensor show that it holds something other than usable numbers."""
        if not np.abs(sums).max() < checks.LARGEST**2:
            name_bad_entry(self.name, self.tensor)

    def residual(self, point: Factors) -> tuple[Array, Array]:
        """r, unweighted, and A·(w²r)₁."""
        found = self.tensor.sweep(point.x, point.y, self.b - self.Z @ point.coef, self.w)
        return found.r, found.ar
