"""`fit_each`, against `fit_separable`."""

import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import fit_each, fit_separable
from bilinls.models import Baseline, Custom, DampedSinusoids, Exponentials, Peaks

T = np.linspace(0, 10, 150)
DECAYS = Exponentials(2, offset=True)
CASES = [
    (DECAYS, [0.4, 2.5]),
    (Exponentials(2, response=np.exp(-0.5 * ((T - 1) / 0.15) ** 2), offset=True), [0.3, 2, 0.11]),
    (DampedSinusoids(2), [0.8, 0.2, 2.1, 0.4]),
    (Peaks(3, offset=True), [3, 0.4, 4.2, 0.4, 7, 0.6]),
    (Peaks(1, "lorentzian") + Exponentials(1), [5, 0.3, 0.5]),
    (Baseline(1) + Peaks(2, "voigt"), [3, 0.3, 0.2, 6, 0.2, 0.3]),
]


def curves(model, theta, count=6, t=T):
    rng = np.random.default_rng(0)
    bases = [model.basis(theta * rng.uniform(0.95, 1.05, len(theta)), t) for _ in range(count)]
    return np.transpose([basis @ (rng.uniform(0.5, 1, basis.shape[1]) / np.abs(basis).max(axis=0)) for basis in bases])


def noisy(Y):
    return Y + 0.005 * np.random.default_rng(1).standard_normal(Y.shape)


def assert_each_is_a_separable_fit(model, t, Y, sigma=None, **options):
    fits = fit_each(model, t, Y, sigma=sigma, **options)
    assert fits.converged.all()
    for k, y in enumerate(Y.T):
        with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
            each_sigma = sigma[:, k] if np.ndim(sigma) == 2 else sigma
            one = fit_separable(model, t, y, sigma=each_sigma, sandwich=False, **options)
        errors = np.r_[one.theta_stderr, one.coef_stderr]
        assert fits.cost[k] == pytest.approx(one.cost, rel=1e-6)
        assert np.all(np.abs(np.r_[fits.theta[k] - one.theta, fits.coef[k] - one.coef]) <= 0.01 * errors)
        assert_allclose(np.r_[fits.theta_stderr[k], fits.coef_stderr[k]], errors, rtol=0.01)
    assert fits.theta_names == one.theta_names


@pytest.mark.parametrize(("model", "theta"), CASES, ids=str)
def test_every_ready_model(model, theta):
    assert_each_is_a_separable_fit(model, T, noisy(curves(model, theta)))
    assert np.all(fit_each(model, T, curves(model, theta)).cost < 1e-18)


@pytest.mark.parametrize("scale", [100, 3000])
@pytest.mark.parametrize(("model", "theta"), [CASES[1], CASES[3]], ids=str)
def test_counts(model, theta, scale):
    counts = np.random.default_rng(2).poisson(scale * curves(model, theta))
    assert_each_is_a_separable_fit(model, T, counts, loss="poisson")


def test_sigma_bounds_starts_and_times_in_any_order():
    t = np.random.default_rng(3).uniform(0, 10, 150)
    Y = noisy(curves(*CASES[0], t=t))
    sigma = np.random.default_rng(4).uniform(0.5, 2, Y.shape)
    sigma[5], Y[5] = np.inf, np.nan
    assert_each_is_a_separable_fit(DECAYS, t, Y, sigma, absolute_sigma=True)
    assert_each_is_a_separable_fit(DECAYS, t, Y, sigma[:, 0], bounds=([0.5, 2], [1, 2]))
    assert_each_is_a_separable_fit(DECAYS, t, Y, sigma, start=[5, 0.1])


@pytest.mark.parametrize("options", [{}, {"coef_bounds": (0, np.inf)}])
def test_a_bad_curve_spoils_no_other(options):
    Y = noisy(curves(*CASES[0]))
    whole = fit_each(DECAYS, T, Y, **options)
    Y[3, 1], Y[4, 2] = np.nan, np.inf
    fits = fit_each(DECAYS, T, Y, **options)
    assert fits.converged.tolist() == [True, False, False, True, True, True]
    assert np.isnan(fits.theta[1:3]).all()
    assert_allclose(fits.theta[3:], whole.theta[3:], rtol=1e-4)


def test_blocks_from_a_file_and_from_dask(tmp_path, monkeypatch):
    Y = noisy(curves(*CASES[0], count=50))
    whole = fit_each(DECAYS, T, Y)
    monkeypatch.setattr("bilinls.models.each.fit._BLOCK_VALUES", 3000)
    np.save(tmp_path / "Y.npy", Y)
    for stored in np.load(tmp_path / "Y.npy", mmap_mode="r"), da.from_array(Y, (100, 13)):
        assert_allclose(fit_each(DECAYS, T, stored).theta, whole.theta, rtol=1e-4)


def test_a_model_of_the_callers_own():
    model = Custom(lambda theta, t: np.exp(-np.outer(t, theta)))
    assert_each_is_a_separable_fit(model, T, noisy(curves(Exponentials(2), [0.4, 2.5])), start=[0.3, 3])
    with pytest.raises(bilinls.InputError, match="column for each curve"):
        fit_each(DECAYS, T, np.ones((6, 150)))


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"coef_bounds": (0, np.inf)}], ids=str)
def test_a_constant_curve_is_marked_whichever_loop_fits_it(options):
    Y = np.column_stack([np.ones(len(T)), 1 + np.exp(-T)])
    fits = fit_each(Exponentials(1, offset=True), T, Y, **options)
    assert fits.converged.tolist() == [False, True]
    assert np.isnan(fits.theta[0]).all()
