"""The derivative of a caller's basis, known only by its contractions with the coefficients and with the residual."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.linalg import safe_divisor
from ...separable.core.differences import differentiate
from ...tensors.interface import Tensor, contract_array
from ...tensors.results import Contractions

Contraction: TypeAlias = Callable[[Array, Array, Array], ArrayLike]


class GivenContractions(NamedTuple):
    with_coef: Contraction
    with_residual: Contraction


def checked_contractions(value: object) -> GivenContractions | None:
    if value is None:
        return None
    if not (isinstance(value, tuple | list) and len(value) == 2 and all(map(callable, value))):
        raise InputError(
            f"contractions must be two functions, of (theta, t, c) and of (theta, t, r), not {value!r:.60}"
        )
    return GivenContractions(*value)


class Contracted(Tensor):
    """∂Φ/∂θ at `theta`, where `basis_at` gives `basis`. `of_offset` is that of Φ's last column, or has no columns."""

    def __init__(
        self,
        given: GivenContractions,
        basis_at: Callable[[Array], Array],
        theta: Array,
        t: Array,
        basis: Array,
        of_offset: Array,
    ) -> None:
        self.shape = (len(t), len(theta), basis.shape[1])
        self._given, self._basis_at, self._theta, self._t = given, basis_at, theta, t
        self._basis, self._of_offset = basis, of_offset
        self._coefficients = basis.shape[1] - of_offset.shape[2]

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        return Contractions(
            jx=None if y is None else _for_each(self._with_coef, y),
            jy=None if x is None else _for_each(self._along, x),
            ar=None if r is None else _for_each(self._with_residual, r),
        )

    def check(self, tol: float) -> float:
        """The largest relative error of both contractions, against differences in one entry of θ at a time."""
        l, q, _ = self.shape
        rng = np.random.default_rng(0)
        lengths = safe_divisor(np.linalg.norm(self._basis, axis=0))
        coef, residual = rng.standard_normal(len(lengths)) / lengths, rng.standard_normal(l)
        B, C = self._with_coef(coef), self._with_residual(residual)
        worst = 0.0
        for j, axis in enumerate(np.eye(q)):
            slopes = self._along(axis)
            pairs = {
                f"with_coef's column {j}": (B[:, j], slopes @ coef),
                f"with_residual's row {j}": (C[j] / lengths, residual @ slopes / lengths),
            }
            for name, (given, numerical) in pairs.items():
                size = max(np.linalg.norm(given), np.linalg.norm(slopes / lengths))
                error = float(np.linalg.norm(given - numerical) / (size or 1.0))
                if not error <= tol:
                    raise InputError(f"{name}, by theta[{j}], differs from the numerical one by a relative {error:.1e}")
                worst = max(worst, error)
        return worst

    def _with_coef(self, coef: Array) -> Array:
        l, q, _ = self.shape
        free, pinned = np.split(coef, [self._coefficients])
        return self._call("with_coef", free, "(l, q)", (l, q)) + self._of_offset @ pinned

    def _with_residual(self, residual: Array) -> Array:
        C = self._call("with_residual", residual, "(q, p)", (self.shape[1], self._coefficients))
        return np.hstack([C, contract_array(self._of_offset, None, None, residual).ar])

    def _along(self, direction: Array) -> Array:
        """Φ's derivative in that direction of θ, by differences. The step begins at the scale of θ there."""
        origin = np.array([self._theta @ direction])

        def moved(position: Array) -> Array:
            return self._basis_at(self._theta + (position - origin) * direction)

        return differentiate(moved, origin, self._basis)[:, 0]

    def _call(self, name: str, vector: Array, letters: str, shape: tuple[int, int]) -> Array:
        """The arguments are copies, which the function may change."""
        value = getattr(self._given, name)(self._theta.copy(), self._t.copy(), vector.copy())
        array = checks.real_array(name, value, or_complex=np.iscomplexobj(self._basis) or np.iscomplexobj(vector))
        if array.shape != shape:
            raise InputError(f"{name} must return shape {letters} = {shape}, but it returned {array.shape}")
        return array


def _for_each(function: Callable[[Array], Array], vectors: Array) -> Array:
    return function(vectors) if vectors.ndim == 1 else np.array([function(vector) for vector in vectors])
