"""Scores and verdicts."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Envelope, Polynomial
from bilinls.hammerstein.model.direction_tests import Direction
from studies.flaw_study import outcome
from tests.hammerstein.support import KNOWN, fault_kinds, lagging, record


@pytest.mark.parametrize(
    ("options", "distort", "kinds", "is_white"),
    [
        ({}, lambda y: y, [], True),
        ({}, lambda y: y + lfilter([0.1], [1, -0.9], np.random.default_rng(7).standard_normal(len(y))), [], False),
        ({"nf": 1}, lambda y: y, ["dynamics"], False),
        ({"basis": Polynomial(1)}, lambda y: y, ["curve"], False),
        ({}, lambda y: y + 0.1 * y**2, ["other_structure"], False),
    ],
)
def test_verdicts(options, distort, kinds, is_white):
    (u, y), (v, z) = record(0, 1000, 0.05), record(1, 1000, 0.05)
    model = identify(u, distort(y), **KNOWN | options)
    report = model.validate(v, distort(z))
    assert fault_kinds(report)[:1] == kinds
    assert (report.passes, report.whiteness_p > 1e-3) == (not kinds, is_white)
    assert all(fault.message in report.verdict for fault in report.faults)
    assert report.rmse == pytest.approx(
        np.sqrt(np.mean((model.simulate(v, y_start=distort(z)[:50]) - distort(z))[50:] ** 2))
    )
    assert report.fit_percent == pytest.approx(100 * (1 - report.rmse / distort(z)[50:].std()))
    assert (report.samples, report.on_training_data) == (950, False)
    assert model.validate(u, distort(y)).on_training_data


def test_a_useless_model_never_passes():
    u = np.random.default_rng(0).uniform(-1, 1, 2000)
    y, options = lagging(u, 1), {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
    model = identify(u, y, **options)
    assert fault_kinds(model.validate(u, y + 5))[0] == "offset"
    assert fault_kinds(model.validate(u, lagging(u, 120)))[0] == "no_better"
    assert fault_kinds(model.validate(u, y + 0.1 * lagging(u, 80)))[0] == "dynamics"
    y[500] = -9999
    with pytest.warns(bilinls.DataWarning, match="jumps to -9999"):
        assert fault_kinds(model.validate(u, y, mend=False))[0] == "outlier"
    with pytest.warns(bilinls.DataWarning, match="jumps to -9999"), pytest.warns(bilinls.DataWarning, match="Huber"):
        identify(u, y, **options | {"nf": 0}, mend=False)


def test_only_a_pass_holds_the_word_and_every_output_must_earn_it():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 100), 20)
    y = np.column_stack([lagging(u, 1, seed=2), lagging(u, 1, 0.6, seed=1)])
    model = identify(u, y, basis=Polynomial(1), nb=1, nf=1, nk=1)
    assert model.validate(u, y).passes
    report = model.validate(u, y * [1, 1.5])
    assert (report.passes, {fault.output for fault in report.faults}) == (False, {"y2"})
    assert "passes" not in report.verdict


def test_a_slow_error_that_swamps_the_response_is_no_pass():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 100), 20)
    model = identify(u, lagging(u, 1), basis=Polynomial(1), nb=1, nf=1, nk=1)
    slow = lfilter([0.12], [1, -0.99], np.random.default_rng(1).standard_normal(len(u)))
    assert fault_kinds(model.validate(u, lagging(u, 1) + slow))[0] == "weak"


def test_a_constant_output_has_no_fit_percentage():
    u, y = record()
    report = identify(u, y, **KNOWN).validate(u, np.full(len(u), 0.1))
    assert np.isnan(report.fit_percent)
    assert fault_kinds(report) == ["untestable"]
    assert "nan%" not in report.summary()


@pytest.mark.parametrize(
    ("name", "direction"), [("backlash", Direction.REVERSALS), ("faster one way", Direction.RISE_AND_FALL)]
)
def test_the_verdict_names_an_error_that_follows_the_direction(name, direction):
    """Whether it shows in the held-out rows or in the training rows."""
    seen, _ = direction.value
    outcomes = [outcome(name, seed, basis=bilinls.hammerstein.Polynomial(1), nb=1, nf=1) for seed in range(10)]
    assert not any(trial.passes for trial in outcomes)
    assert sum(seen in trial.verdict for trial in outcomes) >= 6


def test_complex_noise_does_not_pass():
    u, noise = np.random.default_rng(0).standard_normal((2, 2000, 2)) @ [1, 1j]
    options = {"basis": Envelope(3), "nb": 3, "nk": 0}
    report = identify(u[:1000], noise[:1000], **options).validate(u[1000:], noise[1000:])
    assert (report.passes, report.is_hammerstein, "passes" in report.verdict) == (False, False, False)
    assert identify(u, u + 0.1 * noise, **options).validate(u, u + 0.1 * noise).passes


def test_whole_numbers_do_not_excuse_a_wrong_gain():
    u = np.repeat(np.random.default_rng(0).integers(0, 6, 60), 10).astype(float)
    model = identify(u, 1.8 * u, basis=Polynomial(1), nb=1, nf=0, nk=0)
    assert fault_kinds(model.validate(u, 2 * u))[0] == "gain"


def test_a_curve_that_only_the_training_rows_reject_does_not_pass():
    table = bilinls.read_table("examples/plant.csv")
    u, y = table["valve"], table["temperature"]
    report = bilinls.identify(u[:900], y[:900], basis=Polynomial(1), process="P2D").validate(u[900:], y[900:])
    assert report.curvature_p > 0.001
    assert fault_kinds(report) == ["training_data"]
