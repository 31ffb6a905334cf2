"""Which component is held at 1 (section 4.3 of the paper).

The model does not change if x is multiplied and y divided by one number, and a constraint removes that
freedom. Holding a component deletes its column from the Jacobian, and the best one leaves the best-conditioned
matrix. One inverse of a Gram matrix ranks all of them, by the trace of the inverse that would remain.
Columns are scaled to unit length first, so the choice does not depend on units.
"""

from typing import NamedTuple

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import cholesky, cholesky_solve, safe_divisor
from .problem import Factors
from .whitening import Bases

_VECTORS = ("x", "y")
# A component that contributes under this share of the largest contribution is not held: the ranking
# within a block is blind to a component near zero, and a step that changes it much is badly rescaled.
_LEAST_SHARE = 0.5
# A component that contributes under this share is zero but for rounding.
NEGLIGIBLE_SHARE = 1e-11
# This times its order is added to the diagonal of a Gram matrix, so that a singular one has an inverse.
_SHIFT = 1e-14
# The shift gives a null direction a variance of 1/shift. One above this share of that comes from the shift.
_NULL_VARIANCE_SHARE = 1e-3
# The trace for a component that is held only if no other can be: above any real trace, but finite.
_LAST_RESORT = 1e250
# Traces that differ by less than this tie, so that the choice does not turn on the order of the rows.
_TIE_RELATIVE = 1e-6
_TIE_ABSOLUTE = 1e-12


class Constraint(NamedTuple):
    """("x", i) or ("y", j), counted from 0."""

    vector: str
    component: int

    @classmethod
    def on_side(cls, side: int, component: int) -> "Constraint":
        return cls(_VECTORS[side], component)

    @property
    def side(self) -> int:
        return _VECTORS.index(self.vector)

    def __str__(self) -> str:
        return f"{self.vector}[{self.component}] = 1"

    def impose(self, point: Factors) -> Factors:
        """The same model, scaled so that the constrained component is 1."""
        vector = point.vector(self.side)
        other = point.vector(1 - self.side)
        if not (vector.any() and other.any()):  # the zero model
            vector = np.zeros(len(vector))
            vector[self.component] = 1.0
            other = np.zeros_like(other)
        value = vector[self.component]
        scaled = vector / value
        scaled[self.component] = 1  # a complex quotient may be off by a rounding
        return Factors.from_side(self.side, scaled, other * value, point.coef)

    def vanishes_at(self, point: Factors, bases: Bases) -> bool:
        """Whether the constrained component is zero but for rounding, in a model that is not."""
        contributions = bases[self.side].contributions(point.vector(self.side))
        negligible = contributions[self.component] <= NEGLIGIBLE_SHARE * contributions.max()
        return bool(negligible and point.x.any() and point.y.any())


def checked_constraint(value: object, shape: tuple[int, int, int]) -> Constraint | None:
    """A caller's constraint, or None for "auto"."""
    if checks.is_auto(value):
        return None
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"constraint must be 'auto', ('x', i) or ('y', j), not {value!r}")
    vector, index = value
    vector = checks.choice("the constraint's vector", vector, _VECTORS)
    _, m, n = shape
    length = m if vector == "x" else n
    return Constraint(vector, checks.integer(f"the constraint's index into {vector}", index, 0, length - 1))


def best_constraint(x_gram: Array, y_gram: Array, point: Factors) -> Constraint:
    """A component of the better-conditioned vector, from the Gram matrices of jx and jy.

    That serves Gauss-Newton too. A step that holds a component of the ill-conditioned vector must rescale both, and its
    second-order error is then large.
    """
    first = int(first_least(np.concatenate([block_traces(x_gram, point.x), block_traces(y_gram, point.y)])))
    m = len(point.x)
    return Constraint("x", first) if first < m else Constraint("y", first - m)


def first_least(traces: Array) -> Array:
    """Along the last axis, the place of the first that ties for the least."""
    least = traces.min(axis=-1, keepdims=True)
    return np.asarray((traces <= least + _TIE_RELATIVE * abs(least) + _TIE_ABSOLUTE).argmax(axis=-1))


def block_traces(gram: Array, vector: Array) -> Array:
    """For each column of a Jacobian, the trace of the inverse Gram matrix of the others, per column left.

    It is infinite where the component of `vector` is near zero. For C = G⁻¹, deleting column i leaves the trace
    tr C − ‖Cᵢ‖²/Cᵢᵢ. `gram` and `vector` may be stacks.
    """
    norms = np.sqrt(gram.diagonal(0, -2, -1))
    divisors = safe_divisor(norms)
    C = _shifted_inverse(gram / (divisors[..., :, None] * divisors[..., None, :]))
    variances = C.diagonal(0, -2, -1)
    columns_left = max(C.shape[-1] - 1, 1)
    traces = (variances.sum(axis=-1, keepdims=True) - np.vecdot(C, C) / variances) / columns_left
    sizes = np.abs(vector)
    contributions = sizes * norms * _is_determined(variances)
    largest = contributions.max(axis=-1, keepdims=True)
    traces[contributions < _LEAST_SHARE * largest] = np.inf
    if largest.all():
        return traces
    # Where no component contributes, the largest ranks first.
    return np.where(largest > 0, traces, _LAST_RESORT * (2 - sizes / safe_divisor(sizes.max(axis=-1, keepdims=True))))


def _shifted_inverse(G: Array) -> Array:
    identity = np.eye(G.shape[-1])
    shift = _SHIFT * len(identity)
    if G.ndim == 3:  # NumPy's Cholesky would fail the whole stack for one matrix
        return np.linalg.inv(G + shift * identity)
    while (R := cholesky(G + shift * identity)) is None:
        shift *= 100
    return cholesky_solve(R, identity)


def _is_determined(variances: Array) -> Array:
    """Which components the data determine. To hold any other would leave the scale free."""
    return np.abs(variances) < _NULL_VARIANCE_SHARE / (_SHIFT * variances.shape[-1])
