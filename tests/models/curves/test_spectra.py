"""Real spectra and decays: bounds, uneven times, sums, Voigt peaks, a response, counts and correlated noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit, minimize
from scipy.special import voigt_profile

import bilinls
from bilinls import fit_separable
from bilinls.models import Baseline, Custom, DampedSinusoids, Exponentials, Peaks
from studies import curve_starts

T = np.linspace(0, 10, 300)
SEEDS = range(10)


def noise(seed, size, count=300):
    return size * np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_choose_the_weaker_feature(seed):
    y = Peaks(2).basis(np.array([2.5, 0.3, 7.2, 0.1]), T) @ [1, 0.4] + noise(seed, 0.01)
    assert fit_separable(Peaks(1), T, y, bounds=([5, 0.02], [10, 0.5])).theta[0] == pytest.approx(7.2, abs=0.01)
    y = 3 * np.cos(4 * np.pi * T) + 0.5 * np.exp(-0.2 * T) * np.sin(21 * np.pi * T) + noise(seed, 0.05)
    assert fit_separable(DampedSinusoids(1), T, y, bounds=([7, 0], [13, 2])).theta[0] == pytest.approx(10.5, abs=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sinusoid_above_the_mean_nyquist_rate(seed):
    t = np.random.default_rng(seed).uniform(0, 10, 60)
    y = np.exp(-0.1 * t) * np.cos(10 * np.pi * t + 1) + noise(seed, 0.05, 60)
    assert fit_separable(DampedSinusoids(1), t, y).theta[0] == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_pinned_point(seed):
    y = 2 * np.exp(-0.7 * T) + 3 * np.exp(-4 * T) + 0.5 + noise(seed, 0.02)
    firm, rigid = (
        fit_separable(Exponentials(2, offset=True), T, y, sigma=np.r_[s, [0.02] * 299]) for s in (1e-6, 1e-16)
    )
    assert_allclose(rigid.theta, firm.theta, rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_peak_on_a_slope(seed):
    y = 0.5 * np.exp(-0.5 * ((T - 4) / 0.2) ** 2) + 1 + 0.4 * T + noise(seed, 0.02)
    with pytest.warns(UserWarning, match="Baseline|converge") as caught:
        fit_separable(Peaks(1, offset=True), T, y)
    assert any("Baseline" in str(warning.message) for warning in caught)
    assert_allclose(fit_separable(Peaks(1) + Baseline(1), T, y).coef, [0.5, 1, 0.4], atol=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_surplus_exponential_is_named(seed):
    t = np.linspace(60, 3060, 300)
    with pytest.warns(UserWarning, match="surplus|converge"):
        fit = fit_separable(Exponentials(2, offset=True), t, 80 * np.exp(-t / 400) + 20 + noise(seed, 0.2))
    assert "is surplus" in fit.summary()


def test_times_too_far_from_zero_are_refused():
    with pytest.raises(bilinls.InputError, match="t - min"):
        fit_separable(Exponentials(1), T + 1e4, np.exp(-T))


@pytest.mark.parametrize("seed", range(4))
def test_narrow_lines_in_a_long_spectrum(seed):
    t = np.linspace(0, 10, 32768)
    theta = np.column_stack([np.sort(np.random.default_rng(seed).uniform(0.5, 9.5, 4)), np.full(4, 5e-4)]).ravel()
    model = Peaks(4, "lorentzian")
    y = model.basis(theta, t) @ [0.3, 1, 0.5, 0.7] + noise(seed, 0.01, len(t))
    assert_allclose(fit_separable(model, t, y).theta, theta, atol=1e-4)


@pytest.mark.parametrize("name", curve_starts.CASES)
def test_no_start_is_needed(name):
    assert all(curve_starts.reaches_the_truths_cost(name, seed) for seed in range(2))


@pytest.mark.parametrize(
    ("model", "theta"),
    [
        (Peaks(2, "voigt") + Baseline(2) + DampedSinusoids(1), [3, 0.3, 0.2, 6, 0.004, 0.3, 1, 0.1]),
        (Exponentials(2, response=np.exp(-((T - 1) ** 2) * 9), offset=True), [0.3, 2, 0.11]),
    ],
    ids=str,
)
def test_derivatives(model, theta):
    def derivative(theta, t):
        basis = model.basis(theta, t)
        return model.derivative(theta, t, basis).contract(y=np.eye(basis.shape[1])).jx.transpose(1, 2, 0)

    assert Custom(model.basis, derivative=derivative).check_derivative(theta, T) < 1e-6


@pytest.mark.parametrize(("shape", "widths"), [("voigt", (0.3, 0.2)), ("gaussian", (0.3, 0)), ("lorentzian", (0, 0.2))])
def test_areas_and_widths_with_their_errors(shape, widths):
    def line(t, area, center, *free):
        return area * voigt_profile(t - center, *(free if shape == "voigt" else np.sign(widths) * free[0]))

    y = 2 * voigt_profile(T - 4, *widths) + noise(0, 0.02)
    z, covariance = curve_fit(line, T, y, [2, 4, *filter(None, widths)])
    fit = fit_separable(Peaks(1, shape), T, y)
    assert fit.derived["area_1"] == pytest.approx((z[0], covariance[0, 0] ** 0.5), rel=1e-4)
    assert fit.predict(fit.theta[0] + fit.derived["fwhm_1"][0] / 2) == pytest.approx(fit.coef[0] / 2)


def test_a_voigt_fit_of_a_gaussian():
    fits = [fit_separable(Peaks(1, "voigt"), T, np.exp(-((T - 4) ** 2)) + noise(seed, 0.01)) for seed in range(4)]
    assert all(0 <= fit.theta[2] < 0.02 for fit in fits)


def test_a_sum_with_a_part_of_the_callers_own(tmp_path):
    def step(theta, t):
        return np.tanh(t - theta[0])

    y = np.tanh(T - 6) + 2 * np.exp(-2 * (T - 3) ** 2) + 0.5
    found = fit_separable(Peaks(1) + Custom(step, start=[5]) + Baseline(0), T, y)
    given = fit_separable(Peaks(1) + Custom(step) + Baseline(0), T, y, start=[3.2, 1, 5])
    for fit in found, given:
        assert_allclose(np.r_[fit.theta, fit.coef], [3, 0.5, 6, 2, 1, 0.5], atol=1e-8)
    assert list(found.parts(T)) == ["peak_1", "custom", "baseline"]
    assert_allclose(sum(found.parts(T).values()), y, atol=1e-8)
    assert len(bilinls.plot(found, T, y, path=tmp_path / "fit.png").axes[0].lines) == 5
    assert_allclose(fit_separable(Baseline(1), T, 1 + 2 * T).coef, [1, 2])


def test_the_lifetime_record(data):
    counts, response = (
        np.loadtxt(data / f"curves/lifetime_{name}.txt", skiprows=10)[:, 1] for name in ("decay", "irf")
    )
    t = 0.02743484 * np.arange(len(counts))
    model = Exponentials(2, response=response, offset=True)
    slow, fast, shift = fit_separable(model, t, counts).theta
    assert (1 / fast, 1 / slow, shift) == pytest.approx((1.006, 3.887, 0.113), abs=0.004)
    assert fit_separable(model, t, counts, loss="poisson").predict(t).sum() == pytest.approx(counts.sum(), rel=1e-7)


@pytest.mark.parametrize("scale", [3, 300])
@pytest.mark.parametrize("seed", range(5))
def test_the_poisson_likelihood_is_scipys(seed, scale):
    def half_deviance(z):
        mean = z[1] * np.exp(-z[0] * T) + z[2]
        return np.sum(mean - y + y * np.log(np.maximum(y, 1e-300) / mean))

    y = np.random.default_rng(seed).poisson(scale * (3 * np.exp(-0.8 * T) + 0.05))
    peer = minimize(half_deviance, [0.8, 3 * scale, 0.05 * scale], bounds=[(1e-9, None)] * 3, tol=1e-14)
    fit = fit_separable(Exponentials(1, offset=True), T, y, loss="poisson")
    assert half_deviance(np.r_[fit.theta, fit.coef]) <= peer.fun + 1e-7
    assert fit.cost == pytest.approx(peer.fun, abs=1e-3)


def test_a_covariance_and_samples_left_out():
    def decay(t, rate, amplitude):
        return amplitude * np.exp(-rate * t)

    covariance = 1e-3 * 0.8 ** np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    y = decay(T, 0.5, 2) + np.linalg.cholesky(covariance) @ noise(0, 1)
    z, spread = curve_fit(decay, T, y, sigma=covariance, xtol=1e-13, ftol=1e-13)
    fit = fit_separable(Exponentials(1), T, y, sigma=covariance)
    assert_allclose(np.r_[fit.theta, fit.coef], z, rtol=1e-6)
    assert_allclose(fit.covariance, spread, rtol=1e-4)
    assert_allclose(fit.residual, fit.predict(T) - y, atol=1e-12)
    kept = np.arange(300) % 3 > 0
    masked = fit_separable(Exponentials(1), T, np.where(kept, y, np.nan), sigma=np.where(kept, 1, np.inf))
    assert_allclose(masked.covariance, fit_separable(Exponentials(1), T[kept], y[kept]).covariance, rtol=1e-6)


def test_what_a_far_origin_would_spoil_is_refused_or_flagged():
    with pytest.raises(bilinls.InputError, match="t - min"):
        fit_separable(Exponentials(2), T + 100, np.exp(-0.3 * T) + 0.3 * np.exp(-6 * T) + noise(0, 0.005))
    with pytest.raises(bilinls.InputError, match="told apart"):
        fit_separable(Peaks(1) + Baseline(4), T + 2e4, noise(0, 1))
    Y = np.exp(-np.outer(T, [0.5] * 20 + [8])) + noise(0, 0.01)[:, None]
    assert bilinls.fit_each(Exponentials(1), T + 100, Y).converged.tolist() == [True] * 20 + [False]


@pytest.mark.parametrize("seed", range(6))
def test_a_voigt_fit_of_a_lorentzian(seed):
    assert fit_separable(Peaks(1, "voigt"), T, 1 / (1 + ((T - 5) / 0.4) ** 2) + noise(seed, 0.02)).converged
