"""The initial state of a simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bilinls import identify
from bilinls.hammerstein import Polynomial
from tests.hammerstein.support import KNOWN, record, steady


def test_first_outputs_set_the_state():
    model, (u, y) = identify(*record(), **KNOWN), record(1)
    assert_allclose(model.simulate(u, y_start=y[:10]), y, atol=1e-9)
    assert np.abs(model.simulate(u) - y).max() > 0.1


@pytest.mark.parametrize("seed", range(20))
def test_first_outputs_do_no_harm_to_a_slow_model_with_a_smooth_error(seed):
    """Over 50 samples such an error looks like a slow mode."""

    def run(seed):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.permutation(np.linspace(-1, 1, 30)), 100)
        error = lfilter([2e-4], np.poly([0.98, 0.95]), rng.standard_normal(4000))[1000:]
        return u, steady([0, 2e-5], np.poly([0.998, 0.99]), u) + error

    model = identify(*run(seed), basis=Polynomial(1), nb=1, nf=2, nk=1, noise=2, initial="steady")
    u, y = run(seed + 100)
    from_rest, from_outputs = (np.std(model.simulate(u, y_start=start) - y) for start in (None, y[:50]))
    assert from_outputs < 1.2 * from_rest


def test_a_state_far_from_rest_is_found_through_noise_and_gaps():
    plant = {"noise": 0.02, "b": [0, 0.02], "f": [1, -0.99], "curve": lambda u: u}
    model = identify(*record(n=3000, **plant), basis=Polynomial(1), nb=1, nf=1, nk=1)
    u, y = record(1, **plant)
    y += 20 * 0.99 ** np.arange(len(y))
    start = np.where(np.arange(50) % 3, y[:50], np.nan)
    assert np.std(model.simulate(u, y_start=start) - y) < 0.03
