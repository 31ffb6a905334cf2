"""Complex problems, as real ones in pairs. Only three things differ: their compression, and the two freedoms of scale.

The chart that leaves out the phase is in `adapter.py`. The constraint, which holds both parts of a component, is here.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.linalg import gram_factor
from .._core.pairs import as_complex, as_pairs, real_map
from ..tensors.complex import Complex
from ..tensors.dense import Dense
from ..tensors.interface import Storage
from .problem import Factors, Problem, dense_covariates, require_matching_rows

# The square of this condition number leaves about eight digits.
_GRAM_CONDITION = 1e4


def checked_problem(
    tensor: Storage, b: ArrayLike, covariates: ArrayLike | None, sample_weight: ArrayLike | None
) -> Problem:
    l, m, n = (length // 2 for length in tensor.shape)
    rhs = checks.complexes("b", b, 1)
    checks.require_not_tiny("b", rhs)
    require_matching_rows((l, m, n), rhs, ("A", "b"))
    Z = np.empty((l, 0), complex)
    if covariates is not None:
        Z = checks.complexes("covariates", dense_covariates(covariates), (1, 2))
        Z = Z.reshape(len(Z), -1)
        checks.per_sample("covariates", Z.real, l, 2)
    return paired_problem(tensor, rhs, Z, checks.root_weights(sample_weight, l))


def paired_problem(tensor: Storage, b: Array, Z: Array, w: Array | None) -> Problem:
    return Problem(tensor, as_pairs(b), real_map(Z), None if w is None else np.repeat(w, 2))


def dense_problem(A: Array, b: Array, Z: Array) -> Problem:
    return paired_problem(Complex(Dense(as_pairs(A), is_private=True), is_paired=True), b, Z, None)


def real_factor(tensor: Storage, extra: Array, w: Array | None) -> Array:
    """A short matrix with the Gram matrix of w [M, extra], and so with the same complex one once it is paired up."""
    G = tensor.gram(extra, w)
    factor = gram_factor(G, _GRAM_CONDITION) if np.isfinite(G).all() else None
    return tensor.r_factor(extra, w) if factor is None else factor[0]


def complex_r_factor(M: Array) -> Array:
    return np.asarray(np.linalg.qr(M, mode="r"))


def compressed_problem(whole: Problem) -> Problem:
    """The equivalent with mn + k + 1 complex rows."""
    tensor = whole.tensor
    assert isinstance(tensor, Complex), "a real problem has its own compression"
    _, m, n = tensor.base.shape
    _ = whole.moments  # this checks the tensor's values, before LAPACK sees them
    Z = as_complex(whole.Z[::2]).conj()
    extra = as_pairs(np.column_stack([Z, as_complex(whole.b)]))
    R = real_factor(tensor.base, extra, None if whole.w is None else whole.w[::2])
    rows = complex_r_factor(np.hstack([tensor.entries(R[:, : m * n]), as_complex(R[:, m * n :])]))
    cells = rows.shape[1] - Z.shape[1] - 1
    return dense_problem(rows[:, :cells].reshape(len(rows), m, -1), rows[:, -1], rows[:, cells:-1])


def complex_point(point: Factors) -> Factors:
    return Factors(*map(as_complex, point))


def paired_point(point: Factors) -> Factors:
    return Factors(*map(as_pairs, point))


def magnitudes(point: Factors) -> Factors:
    """With each number's magnitude in place of both of its parts."""
    return Factors(*(np.repeat(np.abs(v), 2) for v in complex_point(point)))
