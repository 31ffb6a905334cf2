"""Which component is held at 1 (section 4.3 of the paper).

Holding a component deletes its column from the Jacobian, and the best one leaves the best-conditioned
matrix. One inverse of a Gram matrix ranks all of them, by the trace of the inverse that would remain.
Columns are scaled to unit length first, so the choice does not depend on units.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import cholesky, cholesky_solve, safe_divisor
from .problem import Factors
from .whitening import Bases

# A component that contributes under this share of the largest contribution is not held: the ranking
# within a block is blind to a component near zero, and a step that changes it much is badly rescaled.
_LEAST_SHARE = 0.5
_SHIFT = 1e-14


class Constraint(NamedTuple):
    """("x", i) or ("y", j), counted from 0."""

    vector: str
    component: int

    @property
    def side(self) -> int:
        return "xy".index(self.vector)

    def __str__(self) -> str:
        return f"{self.vector}[{self.component}] = 1"


def parse(value: Any, shape: tuple[int, int, int]) -> Constraint | None:
    if checks.is_auto(value):
        return None
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"constraint must be 'auto', ('x', i) or ('y', j), not {value!r}")
    vector = checks.choice("the constraint's vector", value[0], ("x", "y"))
    last = shape[1 + "xy".index(vector)] - 1
    return Constraint(vector, checks.integer(f"the constraint's index into {vector}", value[1], 0, last))


def _scaled_gram(J: Array, v: Array) -> tuple[Array, Array]:
    """The Gram matrix of J with unit columns, and `v` in the matching units."""
    G = J.T @ J
    norms = np.sqrt(G.diagonal())
    return G / np.outer(safe_divisor(norms), safe_divisor(norms)), v * norms


def _inverse(G: Array) -> Array:
    identity, shift = np.eye(len(G)), _SHIFT * len(G)
    while (R := cholesky(G + shift * identity)) is None:
        shift *= 100
    return cholesky_solve(R, identity)


def _determined(variances: Array) -> Array:
    """Holding a component that the data cannot determine would leave the scale free."""
    return variances * _SHIFT * len(variances) < 1e-3


def joint_traces(J: Array, null: Array) -> Array:
    """For each column of J = [jx, jy], the trace of the inverse Gram matrix of the others."""
    G, z = _scaled_gram(J, null)
    z = z / (np.linalg.norm(z) or 1.0)
    diagonal = _inverse(G + np.outer(z, z)).diagonal() - z**2
    traces = diagonal.sum() + np.abs(diagonal) / np.maximum(z**2, 1e-200)
    return np.where(_determined(diagonal), traces, 1e250)


def block_traces(J: Array, v: Array) -> Array:
    """The same within one block, per column left; infinite where the component is near zero."""
    G, share = _scaled_gram(J, np.abs(v))
    C = _inverse(G)
    traces = (C.trace() - np.einsum("ij,ij->j", C, C) / C.diagonal()) / max(len(C) - 1, 1)
    share = share * _determined(C.diagonal())
    if not share.any():
        return 1e250 * (2 - np.abs(v) / (np.abs(v).max() or 1.0))
    return np.where(share >= _LEAST_SHARE * share.max(), traces, np.inf)


def select(jx: Array, jy: Array, point: Factors, *, joint: bool) -> Constraint:
    """The best constraint for Gauss-Newton if `joint`, and otherwise for variable projection."""
    if joint:
        traces = joint_traces(np.hstack([jx, jy]), np.concatenate([point.x, -point.y]))
    else:
        traces = np.concatenate([block_traces(jx, point.x), block_traces(jy, point.y)])
    # Of those that tie but for rounding, the first: the choice must not turn on the order of the rows.
    best, m = int(np.argmax(traces <= traces.min() + 1e-6 * abs(traces.min()) + 1e-12)), len(point.x)
    return Constraint("x", best) if best < m else Constraint("y", best - m)


def impose(constraint: Constraint, point: Factors) -> Factors:
    """The same model, scaled so that the constrained component is 1."""
    side, i = constraint.side, constraint.component
    held, other = point[side], point[1 - side]
    if not (held.any() and other.any()):
        held, other = np.eye(1, len(held), i)[0], np.zeros_like(other)
    pair = held / held[i], other * held[i]
    return Factors(pair[side], pair[1 - side], point.coef)


def vanishes(constraint: Constraint, point: Factors, bases: Bases) -> bool:
    """Whether the constrained component is zero but for rounding, in a model that is not."""
    scale = bases[constraint.side].scale
    share = np.abs(point[constraint.side]) * (scale > 0) / safe_divisor(scale)
    return bool(share[constraint.component] <= 1e-11 * share.max() and point.x.any() and point.y.any())
