"""Curves where the data are few or absent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import PiecewiseLinear, Polynomial, Saturation, Spline
from studies import plant_tests
from tests.hammerstein.support import KNOWN, B, F, lagging, record


@pytest.mark.parametrize(("basis", "jitter"), [(Spline(6), 0), (None, 0), (None, 1e-3)], ids=str)
def test_two_levels_show_no_curvature(basis, jitter):
    rng = np.random.default_rng(0)
    u = rng.choice([2.0, 5.0], 400)
    y = lfilter(B, F, u**2) + 0.01 * rng.standard_normal(400)
    with pytest.warns(bilinls.DataWarning, match="only 2 levels"):
        model = identify(u + jitter * rng.standard_normal(400), y, **KNOWN | {"basis": basis})
    low, third, high = model.nonlinearity([2, 3, 5])
    assert (third - low) / (high - low) == pytest.approx(1 / 3, abs=0.02)
    assert "only 2 levels" in model.summary()


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize("basis", [Polynomial(3), Spline(6), PiecewiseLinear(7)], ids=str)
def test_a_given_basis_is_kept_however_few_the_levels(basis):
    u = np.repeat(np.random.default_rng(0).integers(-1, 2, 200), 5)
    model = identify(u, lagging(u**2 + 0.2 * u, 1), basis=basis, nb=1, nf=1, nk=1)
    assert str(basis) in repr(model)
    assert model.training_rmse < 0.011


@pytest.mark.parametrize("basis", [Polynomial(7), Spline(6)], ids=str)
def test_outside_the_training_range_there_is_a_warning_and_no_blow_up(basis):
    model = identify(*record(noise=0.1), **KNOWN | {"basis": basis})
    with pytest.warns(bilinls.DataWarning, match="outside the training range"):
        y = model.simulate(np.repeat([10.0, 20, 30], 200))[199::200]
    assert y[2] - y[1] == pytest.approx(y[1] - y[0])


def test_a_limit_that_was_never_reached_is_left_open():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 200), 5)
    model = identify(u, lagging(np.minimum(u, 0.4), 1), basis=Saturation(), nb=1, nf=1, nk=1)
    assert_allclose(model.nonlinearity([-1.15, 1]), [-1.15, 0.4], atol=0.01)
    assert "none within the data" in model.summary()


def test_three_levels_show_a_plain_curve():
    u = np.repeat(np.random.default_rng(0).integers(-1, 2, 200), 5)
    with pytest.warns(bilinls.DataWarning, match="only 3 levels"):
        assert identify(u, lagging(u**2 + 0.2 * u, 1)).training_rmse < 0.011


def test_the_noise_and_the_edges_of_a_switched_input_are_no_levels():
    test = plant_tests.noisy_levels(0)
    with pytest.warns(bilinls.DataWarning, match="only 2 levels"):
        assert identify(test.u, test.y).structure["basis"] == Polynomial(1)


@pytest.mark.parametrize("seed", range(5))
def test_a_spline_stays_straight_across_a_gap_between_the_samples(seed):
    rng = np.random.default_rng(seed)
    u = rng.choice([-1, 1], 600) * rng.uniform(0.6, 1, 600)
    u[::200] = rng.uniform(-0.6, 0.6, 3)
    model = identify(u, lfilter(B, F, u) + 0.2 * rng.standard_normal(600), **KNOWN | {"basis": Spline(12)})
    grid = np.linspace(-0.9, 0.9, 19)
    assert_allclose(model.nonlinearity(grid), grid, atol=0.05)


def test_an_explicit_polynomial_has_no_penalty():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, 60)
    y = u + 0.3 * rng.standard_normal(60)
    model = identify(u, y, **KNOWN | {"basis": Polynomial(5), "nb": 1, "nf": 0, "nk": 0})
    assert_allclose(model.simulate(u), np.polynomial.Polynomial.fit(u, y, 5)(u), atol=1e-6)


@pytest.mark.parametrize("basis", [Polynomial(4), Spline(6)], ids=str)
def test_a_long_signal_has_the_values_of_its_parts(basis):
    model = identify(*record(noise=0.1), **KNOWN | {"basis": basis})
    u = np.random.default_rng(0).uniform(-0.9, 0.9, 100_003)
    assert_allclose(model.nonlinearity(u), np.concatenate([model.nonlinearity(part) for part in np.array_split(u, 7)]))
