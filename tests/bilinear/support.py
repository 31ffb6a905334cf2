"""What the tests of bilinear solutions share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

METHODS = ["auto", "gn", "dgn", "vpx", "vpy", "vpxn", "krylov", "als"]
every_method = pytest.mark.parametrize("method", METHODS)


def matrix(fit):
    return np.outer(fit.x, fit.y)


def same_model(fit, expected, tol=1e-8):
    assert fit.converged
    assert_allclose(matrix(fit), expected, rtol=0, atol=tol * np.abs(expected).max())


def least_cost_on_a_grid(A, b, n_angles):
    """For m = 2: the least cost over directions of x, each with its best y. The global minimum is no higher."""
    angles = np.linspace(0, np.pi, n_angles)
    Q = np.linalg.qr(np.einsum("ijk,ja->aik", A, [np.cos(angles), np.sin(angles)])).Q
    return 0.5 * (b @ b - np.sum((b @ Q) ** 2, axis=1).max())
