"""What the check on held-out rows decides, and the guesses that a selection must not get wrong. All is simulated."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Backlash, Polynomial, Spline
from bilinls.hammerstein.examination.mending import find_flaws
from bilinls.hammerstein.examination.spikes import are_kicks
from bilinls.hammerstein.records import Records
from bilinls.hammerstein.selection.held_out import ends
from studies import block_plants, block_study, flawed_tests, gain_study, plant_tests, plants

pytestmark = pytest.mark.filterwarnings("ignore::bilinls.DataWarning")


def lag(w, time_constant, delay=1):
    """Of gain 1, from rest at the first value."""
    pole = np.exp(-1 / time_constant)
    return w[0] + lfilter([0] * delay + [1 - pole], [1, -pole], w - w[0])


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def test_each_end_is_held_out_from_the_rows_that_select():
    rows = np.arange(100.0)
    (early, last), (late, first) = ends(Records.checked(rows, rows))
    assert [*early.u[:, 0], *last.u[:, 0]] == [*first.u[:, 0], *late.u[:, 0]] == [*rows]
    assert len(first.u) == len(last.u) == 30


@pytest.mark.parametrize("seed", range(3))
def test_units_and_signs_do_not_change_the_model(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 60), 10)
    y = lag(np.exp(u), 6, 3) + lfilter([0.03], [1, -0.8], rng.standard_normal(600))
    plain, other = bilinls.identify(u, y), bilinls.identify(5 - 40 * u, 7 - 0.01 * y)
    assert rms((7 - other.simulate(5 - 40 * u)) / 0.01 - plain.simulate(u)) < 1e-3


def test_a_backlash_is_found_with_no_option():
    rng = np.random.default_rng(1)
    command = np.repeat(rng.uniform(20, 35, 50), 40)
    position = command.copy()
    for k in range(1, len(command)):
        position[k] = np.clip(position[k - 1], command[k] - 1.5, command[k] + 1.5)
    model = bilinls.identify(command, 3 * lag(position, 7, 4) + 0.1 * rng.standard_normal(2000))
    assert isinstance(model.structure["basis"], Backlash)
    assert model.characteristics().backlash == pytest.approx(3, rel=0.03)
    assert model.characteristics().gain == pytest.approx(3, rel=0.03)


def test_a_weak_integrator_is_found_beside_two_lags():
    current = np.tile(np.repeat([0, -2.0, 0, 1.5, 0], [40, 15, 220, 15, 260]), 3)
    charge = lfilter([0, 8e-5], [1, -1], current)
    voltage = 4 + 0.03 * current + charge + 0.012 * lag(current, 4) + 0.02 * lag(current, 50)
    model = bilinls.identify(current, voltage + 2e-4 * np.random.default_rng(1).standard_normal(len(current)))
    assert model.characteristics().integrating
    assert np.std(model.simulate(current) - voltage) < 5e-5


@pytest.mark.parametrize("seed", range(2))
def test_a_controllers_kicks_are_no_spikes(seed):
    rng = np.random.default_rng(seed)
    setpoint = np.repeat([0, *rng.uniform(-2, 2, 11)], 180)
    u, y, error, fast, slow = np.zeros((5, len(setpoint)))
    for k in range(2, len(setpoint)):
        fast[k] = 0.88 * fast[k - 1] + 0.12 * u[k - 2]
        slow[k] = 0.97 * slow[k - 1] + 0.03 * fast[k]
        y[k] = slow[k] + 0.02 * rng.standard_normal()
        error[k] = setpoint[k] - y[k]
        u[k] = 2.5 * (error[k] + error.sum() / 40 + 7 * (error[k] - error[k - 1]))
    model = bilinls.identify(u, y, setpoint=setpoint)
    assert "spike" not in [finding.kind for finding in model.findings]
    assert model.characteristics().gain == pytest.approx(1, abs=0.02)


def test_two_kicks_stand_out_of_the_noise_that_the_derivative_term_amplifies():
    rng = np.random.default_rng(0)
    error = np.repeat([0.0, 0.7, 0.3], 200) + 0.02 * rng.standard_normal(600)
    u = 3 * error + 24 * np.diff(error, prepend=0)
    assert are_kicks(u, np.array([200, 400]))
    u[[100, 300]] = 20
    assert not are_kicks(u, np.array([100, 300]))


def test_showers_of_every_size_are_no_spikes():
    u, y, *_ = flawed_tests.rain(flawed_tests.Draw(1001))
    assert not find_flaws(Records.checked(u[:882], y[:882]))


@pytest.mark.parametrize(("rest", "seed"), [(4, 2), (5, 0), (20, 2)])
def test_no_step_hides_in_the_first_rows_of_a_record(rest, seed):
    rng = np.random.default_rng(seed)
    ramp, step = np.linspace(0, 9, 350), np.repeat([0.0, 6.0], [rest, 120])
    inputs = [ramp, step, -ramp, -step]
    clean = [0.8 * lag(u - np.clip(u, -0.7, 0.7), 12) for u in inputs]
    model = bilinls.identify(inputs, [y + 0.02 * rng.standard_normal(len(y)) for y in clean])
    assert max(rms(model.simulate(u) - y) for u, y in zip(inputs, clean, strict=True)) < 0.04


def test_sweeps_between_few_levels_show_the_curve():
    rng = np.random.default_rng(3)
    u = np.concatenate([np.repeat(rng.choice([-1.0, 0, 1], 50), 30), np.sin(np.arange(450) / 14)])
    model = bilinls.identify(u, lag(u + u**3, 5) + 0.01 * rng.standard_normal(len(u)))
    assert model.static_response(0.5) == pytest.approx(0.625, abs=0.01)


def test_the_response_to_a_sine_is_no_cycle():
    k = np.arange(2000)
    u = np.where(k < 400, 0, 1 - np.cos((k - 400) / 20))
    y = lag(u + 0.2 * u**2, 3) + 0.1 * lag(u, 150) + 0.003 * np.random.default_rng(0).standard_normal(2000)
    model = bilinls.identify(u, y)
    assert "periodic" not in [finding.kind for finding in model.findings]
    assert not model.structure.get("period")


@pytest.mark.parametrize("seed", range(3))
def test_a_spline_does_not_run_away_where_samples_are_few(seed):
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(400)
    y = lag(np.tanh(u), 2) + 0.05 * rng.standard_normal(400)
    model = bilinls.identify(u, y, basis=Spline(12), nb=1, nf=1, nk=1)
    beyond = np.array([u.min() - 1, u.max() + 1])
    assert model.static_response(beyond) == pytest.approx(np.tanh(beyond), abs=0.6)


def test_a_gain_beyond_floating_point_is_a_clear_error():
    u = np.random.default_rng(0).uniform(size=300)
    with pytest.raises(bilinls.InputError, match="scale"):
        bilinls.identify(1e-140 * u, 1e140 * lag(u, 3), basis=Polynomial(1))


def test_a_heater_that_is_off_is_not_clipped(data):
    assert "clipped" not in [finding.kind for finding in plants.run(data, "building")[0].findings]


def test_a_few_rows_fewer_keep_the_exchangers_curve(data):
    (u, y), test = plants.load(data, "exchanger")
    assert max(bilinls.identify(u[k:], y[k:]).validate(*test).rmse for k in (1, 2, 3)) < 0.36


@pytest.mark.parametrize("seed", [1009, 1021, 1024])
def test_a_model_that_fits_a_wander_gives_no_false_gain(seed):
    # On these, a plain linear model simulates the record better than the true structure does.
    trial = gain_study.trial(plant_tests.random_walk, seed)
    assert trial.covered
    assert not trial.undetermined


def test_a_backlash_is_kept_though_a_fine_curve_could_hide_it_in_the_shorter_records():
    record = block_plants.valve(flawed_tests.Draw(1016))
    assert block_study.fit(record).characteristics().backlash == pytest.approx(record.width, rel=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_an_input_with_tied_values_is_tested_alike_with_either_sign(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(np.round(rng.exponential(3, 100)), 6)
    y = lfilter([0, 0.2], [1, -0.8], u) + 0.1 * rng.standard_normal(len(u))
    options = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
    plus, minus = (bilinls.identify(sign * u, y, **options).validate(sign * u, y) for sign in (1, -1))
    assert minus.curvature_p == pytest.approx(plus.curvature_p, rel=1e-3)
