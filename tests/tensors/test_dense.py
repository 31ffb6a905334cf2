"""Contractions of a dense tensor, by BLAS and by the compiled kernels."""

import numpy as np
import pytest
from tensorly.tenalg import mode_dot

from bilinls.tensors.dense import Dense
from tests.tensors.support import SHAPES, check_storage, close


@pytest.mark.parametrize("shape", SHAPES)
def test_dense_contractions(shape, backend, rng):
    A = rng.standard_normal(shape)
    check_storage(Dense(A), A, rng)


@pytest.mark.parametrize("shape", SHAPES)
def test_fused_pass(shape, rng):
    A = rng.standard_normal(shape)
    b, x, y = (rng.standard_normal(size) for size in shape)
    found = Dense(A).fused(x, y, b=b, mixed=True)
    for actual, expected in zip(found, (A @ y, x @ A, mode_dot(A, A @ y @ x - b, 0), A @ y @ x - b), strict=True):
        close(actual, expected)


def test_stacks_of_vectors(backend, rng):
    A, X, Y, r = (rng.standard_normal(shape) for shape in [(3001, 14, 13), (3, 14), (3, 13), 3001])
    found = Dense(A).contract(X, Y, r)
    close(found.jx, np.einsum("ijk,rk->rij", A, Y))
    close(found.jy, np.einsum("ijk,rj->rik", A, X))
    close(found.ar, np.einsum("ijk,i->jk", A, r))
