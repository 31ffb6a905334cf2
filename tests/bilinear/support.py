"""What the tests of bilinear solutions share."""

import numpy as np
from numpy.testing import assert_allclose

METHODS = ["auto", "gn", "dgn", "vpx", "vpy", "vpxn", "krylov", "als"]


def matrix(fit):
    return np.outer(fit.x, fit.y)


def same_model(fit, expected, tol=1e-8):
    assert fit.converged
    assert_allclose(matrix(fit), expected, rtol=0, atol=tol * np.abs(expected).max())
