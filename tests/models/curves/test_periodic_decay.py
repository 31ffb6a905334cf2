"""A simulated decay that has not ended at the next pulse."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls.models import Exponentials

T = np.linspace(0, 12.5, 256, endpoint=False)
RESPONSE = np.exp(-0.5 * ((T - 1.5) / 0.08) ** 2)


def expected(lifetime, samples_in_a_period=256):
    """From a train of 40 pulses."""
    train = np.tile(np.pad(RESPONSE / RESPONSE.sum(), (0, samples_in_a_period - 256)), 40)
    decay = np.exp(-T[1] * np.arange(len(train)) / lifetime)
    return 2 + 2000 * np.convolve(train, decay)[len(train) - samples_in_a_period :][:256]


def test_the_default_finds_the_lifetime_with_or_without_earlier_pulses():
    model, rng = Exponentials(1, response=RESPONSE, offset=True), np.random.default_rng(0)
    for samples, is_periodic in (256, True), (1024, False):
        fit = bilinls.fit_separable(model, T, rng.poisson(expected(4, samples)), loss="poisson")
        assert 1 / fit.theta[0] == pytest.approx(4, abs=0.1)
        assert ("period=12.5" in fit.summary()) is is_periodic


@pytest.mark.parametrize(("period", "samples"), [("auto", 256), (15.625, 320)])
def test_one_curve_and_many_agree_in_their_values_and_errors(period, samples):
    model = Exponentials(1, response=RESPONSE, offset=True, period=period)
    counts = np.random.default_rng(0).poisson(np.column_stack([expected(lifetime, samples) for lifetime in (3, 4, 5)]))
    each, one = (
        bilinls.fit_each(model, T, counts, loss="poisson"),
        bilinls.fit_separable(model, T, counts[:, 1], loss="poisson"),
    )
    assert_allclose(1 / each.theta[:, 0], [3, 4, 5], rtol=0.05)
    assert_allclose(each.theta[1], one.theta, atol=1e-5)
    assert_allclose(each.theta_stderr[1], one.theta_stderr, rtol=1e-3)


def test_a_period_must_hold_the_window():
    with pytest.raises(bilinls.InputError, match="unit of t"):
        bilinls.fit_separable(Exponentials(1, response=RESPONSE, period=12.5e-9), T, expected(4))


def test_fits_in_threads_leave_the_warning_filters_alone():
    def fit(_):
        return bilinls.fit_each(Exponentials(1), T, np.exp(-np.outer(T, [1, 2, 3])), coef_bounds=(0, np.inf))

    fit(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fit, range(16)))
    assert warnings.filters == before
