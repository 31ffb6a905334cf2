"""The initial state of a simulation."""

import numpy as np
from numpy.testing import assert_allclose

from bilinls import identify
from tests.hammerstein.support import KNOWN, record


def test_first_outputs_set_the_state():
    model, (u, y) = identify(*record(), **KNOWN), record(1)
    assert_allclose(model.simulate(u, y_start=y[:10]), y, atol=1e-9)
    assert np.abs(model.simulate(u) - y).max() > 0.1
