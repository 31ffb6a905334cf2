"""Scores and verdicts."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Envelope, Polynomial
from studies.flaw_study import outcome
from tests.hammerstein.support import KNOWN, lagging, record


@pytest.mark.parametrize(
    ("options", "distort", "verdict"),
    [
        ({}, lambda y: y, "is white and does not depend"),
        ({}, lambda y: y + lfilter([0.1], [1, -0.9], np.random.default_rng(7).standard_normal(len(y))), "coloured but"),
        ({"nf": 1}, lambda y: y, "other orders"),
        ({"basis": Polynomial(1)}, lambda y: y, "richer basis"),
        ({}, lambda y: y + 0.1 * y**2, "not a Hammerstein"),
    ],
)
def test_verdicts(options, distort, verdict):
    (u, y), (v, z) = record(0, 1000, 0.05), record(1, 1000, 0.05)
    model = identify(u, distort(y), **KNOWN | options)
    report = model.validate(v, distort(z))
    assert verdict in report.verdict
    assert report.rmse == pytest.approx(
        np.sqrt(np.mean((model.simulate(v, y_start=distort(z)[:50]) - distort(z))[50:] ** 2))
    )
    assert report.fit_percent == pytest.approx(100 * (1 - report.rmse / distort(z)[50:].std()))
    assert "Simulation error on 950 samples of held-out" in report.summary()
    assert "of the training data" in model.validate(u, distort(y)).summary()


def test_a_useless_model_never_passes():
    u = np.random.default_rng(0).uniform(-1, 1, 2000)
    y, options = lagging(u, 1), {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
    model = identify(u, y, **options)
    assert "off by -5" in model.validate(u, y + 5).verdict
    assert "no better" in model.validate(u, lagging(u, 120)).verdict
    assert "another delay" in model.validate(u, y + 0.1 * lagging(u, 80)).verdict
    y[500] = -9999
    with pytest.warns(bilinls.DataWarning, match="jumps to -9999"):
        assert "Sample 500" in model.validate(u, y, mend=False).verdict
    with pytest.warns(bilinls.DataWarning, match="jumps to -9999"), pytest.warns(bilinls.DataWarning, match="Huber"):
        identify(u, y, **options | {"nf": 0}, mend=False)


def test_only_a_pass_holds_the_word_and_every_output_must_earn_it():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 100), 20)
    y = np.column_stack([lagging(u, 1, seed=2), lagging(u, 1, 0.6, seed=1)])
    model = identify(u, y, basis=Polynomial(1), nb=1, nf=1, nk=1)
    assert model.validate(u, y).passes
    report = model.validate(u, y * [1, 1.5])
    assert not report.passes
    assert not report.passes


def test_a_slow_error_that_swamps_the_response_is_no_pass():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 100), 20)
    model = identify(u, lagging(u, 1), basis=Polynomial(1), nb=1, nf=1, nk=1)
    slow = lfilter([0.12], [1, -0.99], np.random.default_rng(1).standard_normal(len(u)))
    assert "not clearly better than a constant" in model.validate(u, lagging(u, 1) + slow).verdict


def test_a_constant_output_has_no_fit_percentage():
    u, y = record()
    report = identify(u, y, **KNOWN).validate(u, np.full(len(u), 0.1))
    assert np.isnan(report.fit_percent)
    assert "output is constant" in report.verdict
    assert "nan%" not in report.summary()


@pytest.mark.parametrize(("name", "words"), [("backlash", "reversals"), ("faster one way", "rises and falls differ")])
def test_the_verdict_names_an_error_that_follows_the_direction(name, words):
    outcomes = [outcome(name, seed, basis=bilinls.hammerstein.Polynomial(1), nb=1, nf=1) for seed in range(10)]
    assert not any(own.passes for own in outcomes)
    assert sum(words in own.verdict for own in outcomes) >= 6


def test_complex_noise_does_not_pass():
    u, noise = np.random.default_rng(0).standard_normal((2, 2000, 2)) @ [1, 1j]
    options = {"basis": Envelope(3), "nb": 3, "nk": 0}
    report = identify(u[:1000], noise[:1000], **options).validate(u[1000:], noise[1000:])
    assert (report.passes, report.is_hammerstein, "passes" in report.verdict) == (False, False, False)
    assert identify(u, u + 0.1 * noise, **options).validate(u, u + 0.1 * noise).passes


def test_whole_numbers_do_not_excuse_a_wrong_gain():
    u = np.repeat(np.random.default_rng(0).integers(0, 6, 60), 10).astype(float)
    model = identify(u, 1.8 * u, basis=Polynomial(1), nb=1, nf=0, nk=0)
    assert "-11% off" in model.validate(u, 2 * u).verdict


def test_a_curve_that_only_the_training_rows_reject_does_not_pass():
    table = bilinls.read_table("examples/plant.csv")
    u, y = table["valve"], table["temperature"]
    report = bilinls.identify(u[:900], y[:900], basis=Polynomial(1), process="P2D").validate(u[900:], y[900:])
    assert report.curvature_p > 0.001
    assert not report.passes
