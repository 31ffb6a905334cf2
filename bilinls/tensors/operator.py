"""`Operator`: a caller's two contractions, their checks, and their storage."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError
from .._core.linalg import norm, safe_divisor
from .._core.pairs import as_complex, as_pairs
from .implicit import Implicit, Squares
from .results import LinearMap

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_NAMES = ("jacobian_x", "jacobian_y")
# A tensor with up to this many entries (134 MB) is formed, and so gets every method and diagnostic.
_FORMED_UP_TO = 2**24
# Two ways to compute one value may differ by this share, which allows for single precision.
_AGREEMENT = 1e-5
# The slices' sizes are estimated from so many random products, in each of so many rounds.
_PROBES = 24
_ROUNDS = 2
# A product is taken to cost as much as reading this many numbers for each entry of its vectors.
_WORK_PER_ENTRY = 200


@dataclass(frozen=True)
class Operator:
    """A tensor A that is given by its two contractions, for `solve`.

    Parameters
    ----------
    shape : (l, m, n)
    jacobian_x : callable
        Takes y to A·(y)₃, of shape (l, m): the matrix that takes x to the model's values.
    jacobian_y : callable
        Takes x to A·(x)₂, of shape (l, n). Each may return an array, a sparse matrix or a SciPy `LinearOperator` that
        has `rmatvec`, real or complex.
    """

    shape: tuple[int, int, int]
    jacobian_x: Callable[[Array], "ArrayLike | LinearOperator"]
    jacobian_y: Callable[[Array], "ArrayLike | LinearOperator"]

    def __post_init__(self) -> None:
        if not isinstance(self.shape, tuple | list) or len(self.shape) != 3:
            raise InputError(f"an Operator's shape must be (samples, m, n), not {self.shape!r:.60}")
        lengths = tuple(checks.integer("each length in an Operator's shape", length, 1) for length in self.shape)
        object.__setattr__(self, "shape", lengths)
        for name in _NAMES:
            if not callable(getattr(self, name)) or hasattr(getattr(self, name), "shape"):
                raise InputError(f"{name} must be a function that takes a vector and returns a matrix")


def checked_operator(operator: Operator, *, is_complex: bool) -> "Array | Products":
    """The tensor as an array if that is small, and otherwise as a storage. `is_complex` says that other data are."""
    l, m, n = operator.shape
    has_complex_entries = any(_matrix(operator, side, np.ones((n, m)[side])).dtype.kind == "c" for side in (0, 1))
    is_small = l * m * n <= _FORMED_UP_TO
    products = Products(operator, is_complex=has_complex_entries or (is_complex and not is_small))
    products.require_agreement()
    return _entries(operator) if is_small else products


def _matrix(operator: Operator, side: int, other: Array) -> "LinearOperator":
    """What the caller's function returns for a copy of this vector. An array is copied, for it may be reused."""
    from scipy.sparse.linalg import aslinearoperator

    name, expected = _NAMES[side], (operator.shape[0], operator.shape[1 + side])
    try:
        matrix = getattr(operator, name)(other.copy())
    except (ValueError, IndexError) as error:
        raise InputError(f"{name} fails on a vector of length {len(other)}, as the shape asks: {error}") from error
    if not hasattr(matrix, "matvec") and not hasattr(matrix, "tocoo"):
        matrix = checks.real_array(f"what {name} returns", matrix, or_complex=True)
    if tuple(matrix.shape) != expected:
        raise InputError(f"{name} must return a matrix of shape {expected}, but its shape is {matrix.shape}")
    return aslinearoperator(matrix if hasattr(matrix, "matvec") else matrix.copy())


def _entries(operator: Operator) -> Array:
    """From one Jacobian for each component of the shorter vector."""
    _, m, n = operator.shape
    side = 0 if n <= m else 1
    identity = np.eye(max(m, n))
    slices = [_as_array(_matrix(operator, side, unit), identity) for unit in np.eye(min(m, n))]
    return np.stack(slices, axis=2 - side)


def _as_array(matrix: "LinearOperator", identity: Array) -> Array:
    if hasattr(matrix, "A"):  # SciPy's wrapper of an array
        return np.array(matrix.A.toarray() if hasattr(matrix.A, "toarray") else matrix.A)
    # A caller's operator may take only vectors.
    return np.column_stack([matrix.matvec(unit.copy()).copy() for unit in identity])


class Products(Implicit):
    """A complex tensor is presented as a real one, in pairs."""

    def __init__(self, operator: Operator, *, is_complex: bool) -> None:
        self._operator = operator
        self.is_complex = is_complex
        l, m, n = (length * (2 if is_complex else 1) for length in operator.shape)
        self.shape = (l, m, n)

    @property
    def size(self) -> int:
        return _WORK_PER_ENTRY * sum(self.shape)

    def jacobian(self, side: int, other: Array) -> LinearMap:
        if not self.is_complex:
            matrix = _matrix(self._operator, side, other)
            return LinearMap(lambda v: _real(matrix.matvec(v.copy())), lambda u: _real(matrix.rmatvec(u.copy())))
        matrix = _matrix(self._operator, side, as_complex(other))
        return LinearMap(
            lambda v: as_pairs(matrix.matvec(as_complex(v).copy())).copy(),
            lambda u: as_pairs(matrix.rmatvec(as_complex(u).copy())).copy(),
        )

    def squares(self, w: Array | None) -> Squares:
        """Of rank one. For random signs g and h, the mean of (jx(g)ᵀh)² is the sum of squares of each slice."""
        l, m, n = self.shape
        rng = np.random.default_rng(0)
        sizes = [np.ones(m), np.ones(n)]
        for side in (0, 1) * _ROUNDS:
            other = sizes[1 - side]
            total = np.zeros(len(sizes[side]))
            for _ in range(_PROBES):
                g = rng.choice([-1.0, 1.0], len(other)) / np.sqrt(safe_divisor(other))
                h = rng.choice([-1.0, 1.0], l) * (1.0 if w is None else w)
                total += self.jacobian(side, g).adjoint(h) ** 2
            sizes[side] = total / (_PROBES * len(other))
        return Squares(sizes[0][:, None], sizes[1][None])

    def require_agreement(self) -> None:
        """At a random point, both Jacobians must give the same values, and each `rmatvec` must be its adjoint."""
        rng = np.random.default_rng(0)
        u, *point = (rng.standard_normal(length) for length in self.shape)
        values = [self._checked_values(side, point[side], point[1 - side], u) for side in (0, 1)]
        difference = norm(values[0] - values[1]) / (max(map(norm, values)) or 1.0)
        if difference > _AGREEMENT:
            raise InputError(
                f"the contractions disagree: jacobian_x(y) @ x and jacobian_y(x) @ y differ by {difference:.2g} of "
                "their size, and both must be A·(x, y), with no conjugate"
            )

    def _checked_values(self, side: int, vector: Array, other: Array, u: Array) -> Array:
        name = _NAMES[side]
        jacobian = self.jacobian(side, other)
        try:
            values = jacobian.forward(vector)
            checks.require_finite(f"the product with {name}", values)
            u = u + values * (norm(u) / (norm(values) or 1.0))  # so that a wrong factor shows as plainly as a wrong map
            back = jacobian.adjoint(u)
        except NotImplementedError as error:
            raise InputError(f"the LinearOperator from {name} needs an rmatvec") from error
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"a product with the matrix from {name} fails: {error}") from error
        if not abs(u @ values - back @ vector) <= _AGREEMENT * norm(u) * norm(values):
            raise InputError(f"in the LinearOperator from {name}, rmatvec is not the adjoint of matvec")
        return values


def _real(values: Array) -> Array:
    """A copy, for a caller may reuse its own array."""
    if np.iscomplexobj(values):
        raise InputError("a LinearOperator of a real dtype returned complex values: take the real part, or declare it")
    return np.array(values, float)
