"""Products on several threads equal NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bilinls._core.products import inner_products, tall_product


@pytest.mark.parametrize("shape", [(7, 3), (900_001, 8), (601, 300)])
@pytest.mark.parametrize("order", "CF")
def test_products_of_tall_matrices(shape, order):
    rng = np.random.default_rng(0)
    A = np.array(rng.standard_normal(shape), order=order)
    B = rng.standard_normal((2, *shape))
    X = rng.standard_normal((shape[1], shape[1]))
    assert_allclose(inner_products(A, A), A.T @ A, atol=1e-8)
    assert_allclose(inner_products(A, B), A.T @ B, atol=1e-8)
    assert_allclose(tall_product(A, X), A @ X, atol=1e-11)
