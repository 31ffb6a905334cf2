"""The compiled kernels at any shape."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bilinls.tensors.dense import Dense
from tests.support import seeded, seeds


@seeded(100)
@given(st.tuples(*[st.integers(1, 19)] * 3), seeds)
def test_kernels_equal_einsum(shape, seed):
    rng = np.random.default_rng(seed)
    A, (b, x, y) = rng.standard_normal(shape), map(rng.standard_normal, shape)
    r = np.einsum("ijk,j,k->i", A, x, y) - b
    expected = np.einsum("ijk,k->ij", A, y), np.einsum("ijk,j->ik", A, x), np.einsum("ijk,i->jk", A, r), r
    for found, wanted in zip(Dense(A).fused(x, y, b=b, mixed=True), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-11)
