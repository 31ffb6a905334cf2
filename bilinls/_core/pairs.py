"""Complex numbers as pairs of real ones, each real part followed by its imaginary part. The solvers see only those."""

import numpy as np

from . import Array


def as_pairs(z: Array) -> Array:
    """With a last axis of twice the length."""
    return np.ascontiguousarray(z, complex).view(float)


def as_complex(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs, float).view(complex)


def real_map(M: Array) -> Array:
    """The matrix, or each in a stack, that takes the pairs of z to those of Mz."""
    rows = np.stack([as_pairs(M.conj()), as_pairs(1j * M.conj())], axis=-2)
    return rows.reshape(*M.shape[:-2], 2 * M.shape[-2], 2 * M.shape[-1])


def real_form(G: Array) -> Array:
    """The matrix, or each in a stack, of the form Re xᵀGy in the pairs of x and y."""
    form = real_map(G)
    form[..., 1::2, :] *= -1
    return form


def complex_covariance(covariance: Array) -> Array:
    """E[zzᴴ], from the covariance of the pairs of z."""
    real = covariance[::2, ::2] + covariance[1::2, 1::2]
    imaginary = covariance[1::2, ::2] - covariance[::2, 1::2]
    np.fill_diagonal(imaginary, 0)
    return real + 1j * imaginary
