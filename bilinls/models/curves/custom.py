"""A model from the caller's own functions."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.linalg import safe_divisor
from ...separable.core import differences
from ...separable.core.differences import differentiate
from ...separable.core.model import Samples
from ...tensors.interface import Tensor, contract_array
from ...tensors.results import Contractions
from .contractions import Contracted, Contraction, GivenContractions, checked_contractions
from .summand import Summand

Function = Callable[[Array, Array], ArrayLike]


class _Perturbation(NamedTuple):
    """How a batch of random starts differs from the given one."""

    log_spread: float  # the standard deviation of the logarithm of the factor on each parameter
    redrawn_share: float  # the share of parameters that lose their given size, and take one from the scale of t


# Restarts cycle through these, so that the given start is trusted first and doubted later.
_PERTURBATIONS = (_Perturbation(0.1, 0.0), _Perturbation(1.0, 0.0), _Perturbation(1.0, 1.0), _Perturbation(2.0, 0.3))
# One evaluation costs far less than a fit, so each start is the best of this many.
_BATCH_SIZE = 16


class Custom(Summand):
    """y ≈ basis(θ, t) c + offset(θ, t).

    Parameters
    ----------
    basis : callable
        basis(theta, t) returns shape (l, p): one column for each linear coefficient.
    derivative : callable, optional
        derivative(theta, t) returns shape (l, q, p), with ∂basis/∂θⱼ in [:, j, :]. Without it, the
        derivative is taken numerically.
    contractions : (with_coef, with_residual), optional
        In place of `derivative`, for a model whose derivative D is too large to form.
        with_coef(theta, t, c) returns Σₖ D[:, :, k] c[k], of shape (l, q).
        with_residual(theta, t, r) returns Σᵢ D[i] r[i], of shape (q, p).
    offset : callable, optional
        offset(theta, t) returns shape (l,): a term with no coefficient. Its derivative is numerical.
    start : array_like, shape (q,), optional
        Its first θ, for when the fit is given none. In a sum, the other parts then find their own.
    """

    is_smooth = False
    _contractions: GivenContractions | None = None  # for a model that release 0.3.0 pickled

    def __init__(
        self,
        basis: Function,
        *,
        derivative: Function | None = None,
        contractions: tuple[Contraction, Contraction] | None = None,
        offset: Function | None = None,
        start: ArrayLike | None = None,
    ):
        _require_function("basis", basis)
        if derivative is not None:
            _require_function("derivative", derivative)
        if offset is not None:
            _require_function("offset", offset)
        self._basis = basis
        self._derivative = derivative
        self._contractions = checked_contractions(contractions)
        if derivative is not None and contractions is not None:
            raise InputError("give either derivative or contractions, not both")
        self._offset = offset
        self._start = (
            None if start is None else np.ravel(checks.floats("start", start, (0, 1)) if np.size(start) else [])
        )
        self._coefficients: int | None = None
        self.has_offset = offset is not None
        if (derivative is None and contractions is None) or offset is not None:
            self.tolerance = differences.TOLERANCE

    def __repr__(self) -> str:
        return f"Custom({getattr(self._basis, '__name__', '…')})"

    @property
    def size(self) -> int | None:
        return None if self._start is None else len(self._start)

    @property
    def coefficients(self) -> int | None:
        return self._coefficients

    def inputs(self, t: ArrayLike) -> Array:
        return checks.floats("t", t, (1, 2))

    def as_part(self, samples: Samples) -> Self:
        """A copy that knows its sizes, which it can learn only from a first θ."""
        sized = copy(self)
        sized._start = self._start if samples.start is None else samples.start
        if sized._start is None:
            raise InputError("a Custom part cannot know how many parameters it has: give it Custom(..., start=...)")
        sized._coefficients = _call_for_columns("basis", self._basis, sized._start, samples.t).shape[1]
        return sized

    def with_components(self, count: int) -> Self:
        return self

    def first_shared(self, samples: Samples) -> Array:
        assert self._start is not None, "a part has been sized"
        return self._start

    def terms(self, p: int) -> dict[str, Array]:
        return {"custom": np.arange(p + self.has_offset)}

    def basis(self, theta: Array, t: Array) -> Array:
        columns = _call_for_columns("basis", self._basis, theta, t)
        if self._offset is None:
            return columns
        return np.hstack([columns, _call_offset(self._offset, theta, t)])

    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        if self._contractions is None:
            return _Derivative(self._derivative_entries(theta, t, basis))
        return self._contracted(self._contractions, theta, t, basis)

    def _contracted(self, given: GivenContractions, theta: Array, t: Array, basis: Array) -> Contracted:
        of_offset = self._offset_derivative(theta, t, basis)
        return Contracted(given, partial(self.basis, t=t), theta, t, basis, of_offset)

    def _offset_derivative(self, theta: Array, t: Array, basis: Array) -> Array:
        """Shape (l, q, 1), or (l, q, 0) if there is no offset."""
        if self._offset is None:
            return np.empty((len(t), len(theta), 0))
        return differentiate(partial(_call_offset, self._offset, t=t), theta, basis[:, -1:])

    def _derivative_entries(self, theta: Array, t: Array, basis: Array) -> Array:
        if self._derivative is None:
            return self._numerical_derivative(theta, t, basis)
        D = 1.0 * checks.real_array(
            "the derivative", self._derivative(theta.copy(), t), or_complex=np.iscomplexobj(basis)
        )
        n_coefficients = basis.shape[1] - 1 if self.has_offset else basis.shape[1]
        wanted = (len(t), len(theta), n_coefficients)
        if D.shape != wanted:
            raise InputError(f"derivative must return shape (l, q, p) = {wanted}, but it returned {D.shape}")
        if self.has_offset:
            D = np.concatenate([D, self._offset_derivative(theta, t, basis)], axis=2)
        return D

    def _numerical_derivative(self, theta: Array, t: Array, basis: Array) -> Array:
        return differentiate(lambda moved: self.basis(moved, t), theta, basis)

    def check_derivative(self, theta: ArrayLike, t: ArrayLike, *, tol: float = 1e-6) -> float:
        """Compare `derivative` or `contractions` with numerical ones, best at a θ that is nothing special.

        Returns the largest relative error, or raises InputError and names the entry if that exceeds `tol`.
        """
        if self._derivative is None and self._contractions is None:
            raise InputError("this model was given no derivative to check")
        theta = checks.floats("theta", theta, 1)
        t = self.inputs(t)
        with np.errstate(all="ignore"):
            basis = self.basis(theta, t)
            if self._contractions is not None:
                return self._contracted(self._contractions, theta, t, basis).check(tol)
            given = self._derivative_entries(theta, t, basis)
            errors = _relative_errors(given, self._numerical_derivative(theta, t, basis), basis)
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
            if self._start is None:
                raise InputError("a Custom model cannot know how many parameters it has: pass start=")
            given = self._start
            yield given
        objective = samples.objective(self)
        span = float(np.ptp(samples.t)) or 1.0
        natural_sizes = np.array([1 / span, 1.0, span])  # of a rate, a pure number and a time
        signs = np.where(given < 0, -1, 1)
        shape = (_BATCH_SIZE, len(given))

        def cost(theta: Array) -> float:
            point = objective.evaluate(theta)
            return np.inf if point is None else point.cost

        while True:
            for log_spread, redrawn_share in _PERTURBATIONS:
                # No factor can move a parameter that is zero, so that one is always redrawn.
                redrawn = (given == 0) | (rng.random(shape) < redrawn_share)
                around = np.where(redrawn, rng.choice(natural_sizes, shape) * signs, given)
                batch = around * np.exp(log_spread * rng.standard_normal(shape))
                yield min(batch, key=cost)


class _Derivative(Tensor):
    """A small array, real or complex."""

    def __init__(self, D: Array) -> None:
        self.D = np.ascontiguousarray(D, np.result_type(D, float))
        self.shape = (D.shape[0], D.shape[1], D.shape[2])

    def contract(self, x: Array | None = None, y: Array | None = None, r: Array | None = None) -> Contractions:
        return contract_array(self.D, x, y, r)


def _require_function(name: str, function: object) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function of (theta, t), not {function!r:.60}")


def _call_for_columns(name: str, function: Function, theta: Array, t: Array) -> Array:
    """The function's value as columns. The arguments are copies, which it may change."""
    value = checks.real_array(f"the {name}", function(theta.copy(), t.copy()), or_complex=True)
    if value.ndim not in (1, 2) or len(value) != len(t):
        hint = "; it looks transposed, and np.column_stack would mend that" if len(t) in value.shape else ""
        raise InputError(f"{name} must return one row for each of {len(t)} samples, not shape {value.shape}{hint}")
    return np.array(value, complex if np.iscomplexobj(value) else float).reshape(len(t), value.size // len(t))


def _call_offset(offset: Function, theta: Array, t: Array) -> Array:
    """The offset as one column."""
    column = _call_for_columns("offset", offset, theta, t)
    if column.shape[1] != 1:
        raise InputError(f"offset must return shape ({len(t)},), but it returned shape {column.shape}")
    return column


def _relative_errors(given: Array, numerical: Array, basis: Array) -> Array:
    """How far two derivatives of shape (l, q, p) differ, for each parameter and column: shape (q, p).

    Each column is measured in units of its own length, and each error against the parameter's largest effect on
    any column. So neither the units of θ nor those of the basis matter.
    """
    lengths = safe_divisor(np.linalg.norm(basis, axis=0))
    effects = np.maximum(np.linalg.norm(given, axis=0), np.linalg.norm(numerical, axis=0)) / lengths
    errors = np.linalg.norm(given - numerical, axis=0) / lengths
    return errors / safe_divisor(effects.max(axis=1))[:, None]
