"""Bands and standard errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bilinls import identify
from bilinls.hammerstein import Polynomial
from studies import plant_tests
from studies.gain_study import trial
from tests.hammerstein.support import KNOWN, record


@pytest.mark.parametrize("colour", [0, 0.8])
def test_bands_cover_the_truth(colour):
    grid, hits = np.linspace(-0.9, 0.9, 7), []
    for seed in range(120):
        u, y = record(seed)
        exact = identify(u, y, **KNOWN)
        model = identify(
            u, y + lfilter([0.1], [1, -colour], np.random.default_rng(seed + 500).standard_normal(500)), **KNOWN
        )
        level = np.mean(model.nonlinearity(u) - exact.nonlinearity(u))
        truths = [
            exact.nonlinearity(grid) + level,
            exact.step_response(12)[1:],
            abs(exact.frequency_response([0.02, 0.1])),
        ]
        bands = [
            model.band("nonlinearity", grid),
            np.array(model.band("step", 12))[:, 1:],
            model.band("frequency", [0.02, 0.1]),
        ]
        hits.append(
            [np.mean((low <= truth) & (truth <= high)) for truth, (low, high) in zip(truths, bands, strict=True)]
        )
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.035)


def test_orders_that_the_data_cannot_determine_are_reported():
    assert np.isinf(identify(*record(), **KNOWN | {"nb": 3, "nf": 3}).band("impulse", 5)).all()


def test_a_band_is_infinite_where_a_standard_error_is():
    model = identify(*record(), **KNOWN | {"nb": 3, "nf": 3})
    for of, at in ("step", 5), ("impulse", 5), ("frequency", [0.1]):
        low, high = model.band(of, at)
        assert (low == -np.inf).all()
        assert (high == np.inf).all()


@pytest.mark.filterwarnings("ignore:u takes only 2 levels")
@pytest.mark.parametrize("seed", range(20))
def test_an_early_step_with_a_free_start_never_gives_a_wrong_gain_silently(seed):
    """The initial state can stand in for the whole response."""
    test = plant_tests.early_step(seed)
    result = trial(plant_tests.early_step, seed, basis=Polynomial(1), nb=1, nf=1, nk=test.nk + 3)
    assert result.undetermined or result.gain == pytest.approx(test.gain, rel=0.1)
    if result.undetermined:
        assert not result.model.validate(test.u, test.y).passes
        assert np.isinf(result.model.characteristics().gain_interval).all()
