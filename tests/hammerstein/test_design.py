"""A planned test, and the comparison of the models that it gives."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial


def response(u, seed=0):
    pole = np.exp(-3 / 45)
    w = u**2 / 100
    return lfilter([0, 0, 1 - pole], [1, -pole], w - w[0]) + 0.2 * np.random.default_rng(seed).standard_normal(len(u))


def test_a_test_covers_its_range_with_short_and_long_holds():
    u = bilinls.design_test(low=10, high=95, settling_time=200, duration=6000, dt=3)
    holds = 3 * np.diff(np.flatnonzero(np.diff(u)))
    assert (u.shape, u.min(), u.max(), u[0]) == ((2000,), 10, 95, 52.5)
    assert np.diff(np.unique(u)).max() < 85 / 20
    assert holds.min() < 70 < 200 < holds.max()


@pytest.mark.parametrize("seed", range(3))
def test_inputs_are_uncorrelated(seed):
    u = bilinls.design_test([0, 10, -1, 5], [1, 90, 1, 6], 200, 6000, 3, seed=seed)
    assert np.abs(np.corrcoef(u.T, np.arange(2000)) - np.eye(5)).max() < 0.1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"low": 95}, "below"),
        ({"duration": 500}, "at least 1000"),
        ({"dt": 150}, "too long"),
        ({"low": [1, 2], "high": [3, 4, 5]}, "each input"),
    ],
)
def test_a_test_that_cannot_work_is_refused(change, cause):
    with pytest.raises(bilinls.InputError, match=cause):
        bilinls.design_test(**{"low": 10, "high": 95, "settling_time": 200, "duration": 6000} | change)


def test_models_are_compared_on_the_same_rows():
    u, other = (bilinls.design_test(10, 95, 200, 6000, 3, seed=seed) for seed in (0, 1))
    models = {degree: bilinls.identify(u, response(u), nb=1, nf=1, nk=2, basis=Polynomial(degree)) for degree in (1, 2)}
    y = response(other, 1)
    table = bilinls.compare(models, other, y)
    assert list(table) == ["rmse", "fit_percent", "parameters", "passes"]
    assert table["parameters"].to_dict() == {1: 3, 2: 4}
    assert table["passes"].to_dict() == {1: False, 2: True}
    assert table.loc[2, "rmse"] == pytest.approx(0.2, rel=0.1)
    figure = bilinls.plot(models, other, y)
    assert np.array_equal(figure.axes[0].lines[2].get_ydata(), models[2].validate(other, y).simulated)
    plt.close(figure)
    with pytest.raises(bilinls.InputError, match="dict of models"):
        bilinls.compare(models[1], other, y)
