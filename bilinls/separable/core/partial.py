"""Models whose outputs each depend on only a part of θ, as those of a plant with several do.

The Jacobian B is then mostly zeros. Here each output keeps just its own columns, and its rows are reduced to an
R factor before the outputs are put together. So the work grows as the number of outputs, and not as its cube.
Symbols are those of `linearization`.
"""

import math
from abc import abstractmethod

import numpy as np
from propcache import cached_property

from ..._core import Array
from ..._core.linalg import column_norms, quick_r_factor
from .adapter import Expansion, Kept
from .linearization import Linearization


class PartialExpansion(Expansion):
    """A model at one θ, whose derivatives are computed in each output's own parameters.

    Attributes
    ----------
    places : ndarray of int, shape (F, k)
        The entries of θ on which each output depends. With one output it is all of them, in order. An output that
        has fewer than k has −1 in the spare places, and zeros there in its derivatives.
    size : int
        The length of θ.
    """

    places: Array
    size: int

    @cached_property
    def _second(self) -> Kept[tuple[Array, Array]]:
        return Kept()

    @abstractmethod
    def compact_jacobian(self, coef: Array) -> Array:
        """B, shape (F, l, k)."""

    @abstractmethod
    def compact_second(self, coef: Array, residual: Array) -> tuple[Array, Array]:
        """C of shape (F, k, p), and each output's part of S, of shape (F, k, k)."""

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        B = self.spread(self.compact_jacobian(coef))
        if residual is None:
            return B, None
        return B, self.mixed(coef, residual)

    def mixed(self, coef: Array, residual: Array) -> Array:
        """C, shape (F, q, p)."""
        C, _ = self._kept_second(coef, residual)
        return self.spread(C.mT).mT

    def second(self, coef: Array, residual: Array) -> Array:
        _, S = self._kept_second(coef, residual)
        return S[0] if len(S) == 1 else self.spread(self.spread(S).mT).sum(axis=0)

    def _kept_second(self, coef: Array, residual: Array) -> tuple[Array, Array]:
        """A solver asks for C and S one after the other, with the very same arrays."""
        known = self._second.find(coef, residual)
        return known or self._second.keep(self.compact_second(coef, residual), coef, residual)

    def spread(self, M: Array) -> Array:
        """A stack of shape (F, rows, k), with a column for every entry of θ."""
        if len(M) == 1:
            return M
        whole = np.zeros((len(M), self.size + 1, M.shape[1]))  # the extra, last place is that of index −1
        whole[np.arange(len(M))[:, None], self.places] = M.mT
        return whole[:, :-1].mT


class PartialLinearization(Linearization):
    """For a `PartialExpansion` with several outputs and no ridge. It forms the whole of B only if that is asked for."""

    def differentiate(self, mixed: bool) -> tuple[Array, Array]:
        point = self.point
        assert isinstance(point.expansion, PartialExpansion)
        self._expansion = expansion = point.expansion
        B = expansion.compact_jacobian(point.coef)
        if point.weights is not None:
            B = B * point.weights[..., None]
        compact_norms = column_norms(B)
        self.finite = math.isfinite(compact_norms.sum())
        if not self.finite:
            B = np.zeros_like(B)
            compact_norms = np.zeros_like(compact_norms)
        self._compact_jacobian = B
        norms = column_norms(expansion.spread(compact_norms[:, None])[:, 0])
        gradient = expansion.spread(self.weighted_residual[:, None] @ B).sum(axis=(0, 1))
        return norms, gradient

    @cached_property
    def jacobian(self) -> Array:
        return self._expansion.spread(self._compact_jacobian)

    @cached_property
    def C(self) -> Array:
        return self._expansion.mixed(self.point.coef, self.twice_weighted_residual)

    @cached_property
    def Z(self) -> Array:
        return self.chart.pull(self._expansion.spread(self._compact_Z))

    @cached_property
    def _compact_Z(self) -> Array:
        return self.point.projection.coordinates(self._compact_jacobian)

    @property
    def reduces_rows(self) -> bool:
        return True

    @property
    def kaufman_system(self) -> tuple[Array, Array]:
        outputs, rows, k = self._compact_jacobian.shape
        augmented = np.empty((outputs, k + 1, rows))
        np.subtract(self._compact_jacobian.mT, self._compact_Z.mT @ self.point.projection.Q.mT, out=augmented[:, :-1])
        augmented[:, -1] = self.weighted_residual
        factors = np.array([quick_r_factor(matrix.T) for matrix in augmented])
        return self.chart.pull(self._expansion.spread(factors[:, :, :-1])), factors[:, :, -1]
