"""A model from the caller's own functions."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import column_norms, safe_divisor
from ..separable import differences
from ..separable.model import Differentiable, Samples
from ..tensors.dense import Dense
from ..tensors.interface import Tensor

Function = Callable[[Array, Array], Any]


class Custom(Differentiable):
    """y ≈ basis(θ, t) c + offset(θ, t).

    Parameters
    ----------
    basis : callable
        basis(theta, t) returns shape (l, p): one column for each linear coefficient.
    derivative : callable, optional
        derivative(theta, t) returns shape (l, q, p), with ∂basis/∂θⱼ in [:, j, :]. Without it, the
        derivative is taken numerically.
    offset : callable, optional
        offset(theta, t) returns shape (l,): a term with no coefficient. Its derivative is numerical.
    """

    def __init__(self, basis: Function, *, derivative: Function | None = None, offset: Function | None = None):
        for name, function in ("basis", basis), ("derivative", derivative), ("offset", offset):
            if not callable(function) and (function is not None or name == "basis"):
                raise InputError(f"{name} must be a function of (theta, t), not {function!r:.60}")
        self._basis, self._derivative, self._offset = basis, derivative, offset
        self.has_offset = offset is not None
        if derivative is None or offset is not None:
            self.tolerance = differences.TOLERANCE

    def __repr__(self) -> str:
        return f"Custom({getattr(self._basis, '__name__', '…')})"

    def basis(self, theta: Array, t: Array) -> Array:
        columns = _call("basis", self._basis, theta, t)
        return columns if self._offset is None else np.hstack([columns, self._offset_column(theta, t)])

    def _offset_column(self, theta: Array, t: Array) -> Array:
        assert self._offset is not None
        column = _call("offset", self._offset, theta, t)
        if column.shape[1] != 1:
            raise InputError(f"offset must return shape ({len(t)},), but it returned shape {column.shape}")
        return column

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        if self._derivative is None:
            return Dense(differences.differentiate(lambda moved: self.basis(moved, t), theta, basis))
        D = checks.real_array("the derivative", self._derivative(theta.copy(), t)).astype(float)
        wanted = (len(t), len(theta), basis.shape[1] - self.has_offset)
        if D.shape != wanted:
            raise InputError(f"derivative must return shape (l, q, p) = {wanted}, but it returned {D.shape}")
        if self.has_offset:
            last = differences.differentiate(lambda moved: self._offset_column(moved, t), theta, basis[:, -1:])
            D = np.concatenate([D, last], axis=2)
        return Dense(D)

    def check_derivative(self, theta: Any, t: Any, *, tol: float = 1e-6) -> float:
        """Compare `derivative` with a numerical one, best at a θ that is nothing special.

        Returns the largest relative error, or raises InputError and names the entry if that exceeds `tol`.
        """
        if self._derivative is None:
            raise InputError("this model was given no derivative to check")
        theta, t = checks.floats("theta", theta, 1), self.inputs(t)
        with np.errstate(all="ignore"):
            basis = self.basis(theta, t)
            given = self.derivative(theta, t, basis).block(slice(None))  # type: ignore[attr-defined]
            numerical = differences.differentiate(lambda moved: self.basis(moved, t), theta, basis)
            sizes = safe_divisor(column_norms(basis))
            scale = np.maximum(np.linalg.norm(given, axis=0), np.linalg.norm(numerical, axis=0)) / sizes
            errors = np.linalg.norm(given - numerical, axis=0) / sizes / safe_divisor(scale.max(axis=1))[:, None]
        j, k = np.unravel_index(np.argmax(errors), errors.shape)
        if not errors[j, k] <= tol:
            raise InputError(
                f"derivative[:, {j}, {k}], of column {k} by theta[{j}], differs from the numerical one by a "
                f"relative {errors[j, k]:.1e}"
            )
        return float(errors[j, k])

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """The best of random batches around the given start, on ever wider scales."""
        if given is None:
            raise InputError("a Custom model cannot know how many parameters it has: pass start=")
        objective, span = samples.objective(self), float(np.ptp(samples.t)) or 1.0
        natural = np.array([1 / span, 1.0, span])  # a rate, a pure number, a time

        def cost(theta: Array) -> float:
            point = objective.evaluate(theta)
            return np.inf if point is None else point.cost

        while True:
            for width, share in (0.1, 0.0), (1.0, 0.0), (1.0, 1.0), (2.0, 0.3):
                shape = (16, len(given))
                afresh = (given == 0) | (rng.random(shape) < share)
                around = np.where(afresh, rng.choice(natural, shape) * np.where(given < 0, -1, 1), given)
                yield min(around * np.exp(width * rng.standard_normal(shape)), key=cost)


def _call(name: str, function: Function, theta: Array, t: Array) -> Array:
    """The function's value as columns. The arguments are copies, which it may change."""
    value = checks.real_array(f"the {name}", function(theta.copy(), t.copy()))
    if value.ndim not in (1, 2) or len(value) != len(t):
        hint = "; it looks transposed, and np.column_stack would mend that" if len(t) in value.shape else ""
        raise InputError(f"{name} must return one row for each of {len(t)} samples, not shape {value.shape}{hint}")
    return np.array(value, float).reshape(len(t), value.size // len(t))
