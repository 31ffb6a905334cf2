"""A periodic disturbance on simulated plants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from studies.flaw_study import RIGHT, outcome
from studies.plant_tests import lag

pytestmark = pytest.mark.filterwarnings("ignore:y.? has a cycle")
LAG = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 2}


def daily(seed=0, samples=1500, period=96.3, phase=0.0):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(0, 4, samples // 55 + 1), 55)[:samples]
    angle = 2 * np.pi * np.arange(samples) / period + phase
    cycle = np.sin(angle) + 0.4 * np.cos(2 * angle)
    return u, lag(u, 2, 0.95, 2) + cycle + 0.05 * rng.standard_normal(samples)


def test_it_is_selected_and_is_no_resonance():
    u, y = daily()
    with pytest.warns(bilinls.DataWarning, match="cycle of period 48.1"):
        model = identify(u, y, dt=0.5)
    facts = model.characteristics()
    assert not facts.resonances
    assert facts.gain == pytest.approx(2, rel=0.005)
    assert model.structure["period"] == pytest.approx(48.15, rel=1e-3)
    assert_allclose(model.simulate(u), lag(u, 2, 0.95, 2), atol=0.03)
    assert model.validate(*daily(1, phase=2)).passes
    assert_allclose(identify(u, y, dt=0.5, **model.structure).simulate(u), model.simulate(u), atol=1e-3)


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize(
    ("options", "has_cycle"),
    [
        (LAG, False),
        (LAG | {"trend": "auto"}, True),
        (LAG | {"period": "auto"}, True),
        ({"period": False}, False),
        ({"trend": False}, False),
    ],
)
def test_it_is_selected_when_the_trend_is(options, has_cycle):
    assert ("period" in identify(*daily(), **options).structure) == has_cycle


def test_each_record_has_its_own_phase_and_outputs_share_the_period():
    (u, y), (v, z) = daily(0, 700), daily(1, 900, phase=2)
    both = [np.column_stack([y, lag(u, -1, 0.8, 2)]), np.column_stack([z, lag(v, -1, 0.8, 2)])]
    model = identify([u, v], both, **LAG, period=96.3)
    assert [finding.signal for finding in model.findings] == ["y1"]
    assert_allclose([row[0].gain for row in model.filters], [2, -1], rtol=0.005)


def test_prediction_learns_the_cycle_from_the_past_alone(tmp_path):
    bilinls.save(identify(*daily(), **LAG, period=96.3), tmp_path / "model.json")
    model = bilinls.load(tmp_path / "model.json")
    u, y = daily(1, phase=1)
    predicted = model.predict(u, y, 30)
    assert np.std((predicted - y)[300:]) < 0.07
    assert_allclose(model.predict(u, np.where(np.arange(1500) < 700, y, 0), 30)[:730], predicted[:730])


def test_a_long_record():
    model = identify(*daily(samples=60_000))
    assert model.structure["period"] == pytest.approx(96.3, rel=1e-5)
    assert model.training_rmse < 0.051


def test_it_goes_with_blocks():
    u, y = daily()
    x = lag(u, 2, 0.95, 2)
    model = identify(u, y + 0.1 * x**2, **LAG, output_basis=Polynomial(2), period=96.3)
    assert_allclose(model.simulate(u)[100:], (x + 0.1 * x**2)[100:], atol=0.05)


@pytest.mark.study
def test_an_input_that_follows_the_cycle_gets_a_right_gain_or_an_undetermined_one():
    for trial in (outcome("an input that follows a cycle", seed) for seed in range(12)):
        assert trial.error <= RIGHT or not trial.determined


@pytest.mark.parametrize("period", [2, 5000, -1, "daily", True])
def test_a_bad_period(period):
    with pytest.raises(bilinls.InputError, match="period"):
        identify(*daily(), period=period)
