"""Fixtures for the tests of separable fits."""

import numpy as np
import pytest


@pytest.fixture
def curves():
    """t, and two noisy outputs that share two rates."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 4, 40)
    return t, np.exp(-np.outer(t, [0.6, 4])) @ [[2, 1], [1, -3]] + 0.03 * rng.standard_normal((40, 2))
