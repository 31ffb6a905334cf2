"""A noise model, a trend and a steady start, with given orders."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.model.model import plant_of, training_of
from tests.hammerstein.support import KNOWN, B, F, cubic, parts_of, record, steady, two_by_two

LAG = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}


def disturbance(model, output=0):
    return plant_of(model).disturbances[output]


def coloured(seed, n, d, size=0.05):
    return lfilter([size], d, np.random.default_rng(seed + 300).standard_normal(n))


def test_given_orders_mean_no_disturbance_model_unless_it_is_asked_for():
    u, y = record()
    y = y + 0.002 * np.arange(len(y)) + coloured(0, len(y), [1, -0.8])
    names = "noise", "trend", "initial", "integrating", "period"
    assert parts_of(identify(u, y, **KNOWN), *names) == (0, False, "free", False, False)
    assert parts_of(identify(u, y, **KNOWN, noise="auto", trend="auto"), *names) == (1, True, "free", False, False)
    ruled_out = identify(u, y, nb=2, nf=2, nk=1, noise=0, trend=False, initial="free")
    assert parts_of(ruled_out, *names) == (0, False, "free", False, False)


def test_the_minimum_of_the_prediction_error_is_scipys():
    u = record()[0]
    time = np.arange(len(u))
    y = 3 + steady(B, F, cubic(u)) + 0.01 * time + coloured(0, len(u), [1, -1.2, 0.4], 0.2)

    def innovations(z):
        error = steady([0, *z[2:4]], [1, *z[4:6]], u + z[0] * u**2 + z[1] * u**3) + z[6] + z[7] * time - y
        return np.convolve(error, [1, *z[8:]], "valid")

    peer = least_squares(innovations, [0.5, -0.3, 1, 0.5, -1.3, 0.6, 3, 0.01, -1.2, 0.4], xtol=1e-14, ftol=1e-14)
    model = identify(u, y, **KNOWN, noise=2, trend=True, initial="steady")
    assert_allclose(model.filter().f[1:], peer.x[4:6], rtol=1e-6)
    assert_allclose(disturbance(model).noise.d[1:], peer.x[8:], rtol=1e-6)


@pytest.mark.parametrize("f", [F, [1]], ids=["oe", "fir"])
def test_a_steady_start_fits_every_row_of_every_record(f):
    us = [record(seed, n)[0] for seed, n in enumerate([200, 30, 80])]
    ys = [3 + steady([0, 0, 0, *B], f, cubic(u)) for u in us]
    model = identify(us, ys, **KNOWN | {"nf": len(f) - 1, "nk": 4}, initial="steady")
    assert_allclose(np.concatenate(model.simulate(us)), np.concatenate(ys), atol=1e-9)
    assert training_of(model).samples == 310


def test_simulate_gives_the_plant_at_the_level_where_the_trend_ended():
    u = record()[0]
    plant = 3 + steady(B, F, cubic(u))
    model = identify(u, plant + 0.01 * np.arange(500), **KNOWN, trend=True)
    assert_allclose(model.simulate(u), plant + 4.99, atol=1e-9)
    assert disturbance(model).trend == pytest.approx(0.01)
    assert_allclose(model.simulate(u, y_start=plant[:20] - 7), plant - 7, atol=1e-6)


def test_records_share_the_slope_of_a_trend_but_not_its_level():
    us, ys = map(list, zip(*(record(seed, n) for seed, n in enumerate([300, 150])), strict=True))
    ys = [y + level + 0.01 * np.arange(len(y)) for y, level in zip(ys, (0, 20), strict=True)]
    for order in slice(None), slice(None, None, -1):
        model = identify(us[order], ys[order], **KNOWN, trend=True)
        assert model.training_rmse < 1e-10
        assert disturbance(model).trend == pytest.approx(0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_walk_gets_a_root_near_one_and_its_last_level(seed):
    u, y = record(seed, 2000)
    walk = coloured(seed, 2000, [1, -1])
    model = identify(u, y + walk, **KNOWN, noise=1)
    assert_allclose(disturbance(model).noise.d, [1, -1], atol=0.015)
    assert np.mean((model.simulate(u) - y)[100:]) == pytest.approx(walk[-20:].mean(), abs=0.05)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_all_three_with_several_channels_records_and_missing_samples(loss):
    u, clean = (frame.to_numpy(copy=True) for frame in two_by_two(n=1600))
    clean /= [1, 1e6]
    y = clean + np.column_stack([coloured(o, 1600, [1, -pole]) for o, pole in enumerate((0.9, -0.5))])
    y += np.outer(np.arange(1600), [0.01, -0.02])
    rng = np.random.default_rng(5)
    if loss == "huber":
        y[rng.random(y.shape) < 0.02] += 30
    y[rng.random(y.shape) < 0.05] = np.nan
    model = identify([u[:900], u[900:]], [y[:900], y[900:]], **KNOWN, noise=1, trend=True, loss=loss)
    assert_allclose([disturbance(model, o).noise.d[1] for o in range(2)], [-0.9, 0.5], atol=0.06)
    assert_allclose([disturbance(model, o).trend for o in range(2)], [0.01, -0.02], rtol=0.03)
    assert np.std((model.simulate(u) - clean)[100:], axis=0).max() < 0.03


def test_a_steady_start_with_several_channels_gaps_and_outliers():
    u = np.column_stack([record(seed)[0] for seed in range(2)])
    clean = np.column_stack(
        [steady(B, F, cubic(u[:, 0])) + gain * steady(B, [1, -0.5, 0.3], u[:, 1]) for gain in (1, -2)]
    )
    y = clean + 0.01 * np.random.default_rng(9).standard_normal(clean.shape)
    y[::37, 0] = np.nan
    y[5::41, 1] += 10
    assert_allclose(identify(u, y, **KNOWN, initial="steady", loss="huber").simulate(u), clean, atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": -1}, "noise must be an integer from 0 to 20"),
        ({"noise": True}, "noise must be an integer"),
        ({"trend": 1}, "trend must be True or False"),
        ({"initial": "zero"}, "initial must be one of 'steady', 'step', 'free'"),
        ({"u": np.full(500, 50), "initial": "steady"}, "keep at least one row from before the step"),
        ({"y": np.resize([1, np.nan, 2, np.nan], 500), "noise": 1}, "the 1 after each missing one"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bilinls.InputError, match=message):
        identify(**dict(zip("uy", record(), strict=True)) | LAG | options)
