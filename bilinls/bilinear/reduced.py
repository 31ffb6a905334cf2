"""Iterating on a tensor whose Jacobians are too long to hold, or live on other machines.

At one point, every method depends on the rows only through the R factor of w [Φ, B, b] and through
A·(w²r)₁. Both combine over blocks of rows. So each point gets a small problem of its own, on which the
projection and the curvatures run unchanged, and nothing that grows with the rows is kept or sent.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core import Array
from .._core.linalg import r_factor
from ..separable.adapter import Expansion
from ..separable.objective import Objective, Point
from ..tensors.interface import Storage, merge_r_factors
from .problem import Problem


def _summarize(adapter: Any, theta: Array, coef: Array | None, tensor: Storage, b: Array, Z: Array, w: Any) -> Any:
    block = Problem(tensor, b, Z, w)
    adapter = replace(adapter, problem=block)
    expansion = adapter.expand(theta, coef)
    if coef is None:
        return r_factor(block.weigh(np.column_stack([expansion.basis, b]))), 0.0
    B, C = expansion.contract(coef, block.weigh(block.weigh(expansion.basis @ coef[0] - b))[None])
    return r_factor(block.weigh(np.column_stack([expansion.basis, B[0], b]))), C


def _merge(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return merge_r_factors(a[0], b[0]), a[1] + b[1]


@dataclass(frozen=True, eq=False)
class _Summary(Expansion):
    basis: Array
    B: Array
    C: Array

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Any]:
        return self.B[None], self.C


class RowReduced(Objective):
    def evaluate(self, theta: Array, coef: Array | None = None) -> Point | None:
        """One pass finds c, unless it is given, and another the derivatives there."""
        found = coef
        if found is None:
            first = self._pass(theta, None, None)
            found = None if first is None else first.coef
        return None if found is None else self._pass(theta, found, coef)

    def _pass(self, theta: Array, at: Array | None, coef: Array | None) -> Point | None:
        problem: Problem = self.adapter.problem  # type: ignore[attr-defined]
        bare = replace(self.adapter, problem=None)  # type: ignore[type-var]  # the blocks bring their own data
        R, C = problem.reduce(partial(_summarize, bare, theta, at), _merge)
        if not np.isfinite(R).all():
            return None
        p = R.shape[1] - 1 if at is None else at.shape[1]
        small = replace(self, targets=R[None, :, -1], weights=None)
        return small.weighted(theta, coef, _Summary(R[:, :p], R[:, p:-1], C), None)
