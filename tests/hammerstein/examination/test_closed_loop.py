"""The test for feedback finds controllers, and passes plants that merely answer at once."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.examination.loop import examine_loop
from bilinls.hammerstein.records import Records
from studies import flawed_tests, plant_tests, plants
from studies.flaw_study import outcome
from studies.gain_study import trial

SEEDS = range(20)


def closed(u, y):
    return list(examine_loop(Records.checked(u, y), None).closed)


def loop(seed, controller, n=1500):
    """`controller(y, u, rng)` gives the next input from the outputs so far and the earlier inputs."""
    rng = np.random.default_rng(seed)
    load = lfilter([0.1], [1, -0.97], rng.standard_normal(n))
    u, y = np.zeros((2, n))
    x = 0.0
    for k in range(3, n):
        x = 0.95 * x + 0.1 * u[k - 2]
        y[k] = x + load[k] + 0.02 * rng.standard_normal()
        u[k] = controller(y[: k + 1], u[:k], rng)
    return u, y


CONTROLLERS = {
    "a sample late": lambda y, u, rng: u[-1] - 0.8 * (y[-2] - 0.95 * y[-3]),
    "with dither": lambda y, u, rng: -y[-1] + 0.1 * rng.standard_normal(),
    "proportional": lambda y, u, rng: -1.5 * y[-1],
    "on and off": lambda y, u, rng: -0.5 * np.sign(y[-1]) if abs(y[-1]) > 0.1 else u[-1],
    "with a derivative": lambda y, u, rng: u[-1] - (y[-1] - 0.95 * y[-2]) - 2 * (y[-1] - 2 * y[-2] + y[-3]),
    "fast integral": lambda y, u, rng: u[-1] - (y[-1] - 0.8 * y[-2]),
}


@pytest.mark.parametrize("controller", CONTROLLERS.values(), ids=CONTROLLERS)
def test_controllers_of_several_kinds(controller):
    assert all(closed(*loop(seed, controller)) for seed in SEEDS)


@pytest.mark.parametrize("step_size", [0, 0.5, 3, 10])
@pytest.mark.parametrize("samples", [500, 1500])
def test_pi_control_with_any_set_point(step_size, samples):
    assert all(closed(*plant_tests.controlled(seed, step_size, samples)[:2]) for seed in SEEDS)


def test_only_the_controlled_input_is_named_despite_gaps():
    test = plant_tests.set_point_steps(0)
    y = np.where(np.arange(1500) % 17, test.y, np.nan)
    assert closed(np.column_stack([plant_tests.white(0).u, test.u]), y) == [1]


INPUTS = {
    "white": lambda rng: rng.standard_normal(1500),
    "coloured": lambda rng: lfilter([0.3], [1, -0.95], rng.standard_normal(1500)),
    "steps": lambda rng: np.repeat(rng.uniform(-1, 1, 50), 30),
    "measured steps": lambda rng: np.repeat(rng.uniform(-1, 1, 50), 30) + 0.02 * rng.standard_normal(1500),
    "square wave": lambda rng: np.arange(1500) // rng.integers(8, 60) % 2.0,
    "sweep": lambda rng: np.sin(rng.uniform(1, 3) * 1e-4 * np.arange(1500) ** 2),
}
PLANTS = {
    "lag": lambda u: lfilter([0, 0.1], [1, -0.9], u),
    "direct term": lambda u: lfilter([-1, -0.5], [1, -0.8], u),
    "static": lambda u: 2 * u,
    "saturating": lambda u: lfilter([1], [1, -0.7], np.tanh(2 * u)),
    "resonant": lambda u: lfilter([1, -2, 1], [1, -1.8, 0.95], u),
}


@pytest.mark.parametrize("make_input", INPUTS.values(), ids=INPUTS)
@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_open_loop_is_never_called_closed(make_input, plant):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        u = make_input(rng)
        noise = lfilter([1], [1, -0.9 * (seed % 2)], rng.standard_normal(len(u)))
        assert not closed(u, plant(u) + (0, 0.003, 0.1)[seed % 3] * noise)


def test_a_closed_loop_record_never_passes_and_a_direct_term_is_warned_of():
    result = trial(plant_tests.regulated, 0, basis=Polynomial(1), nb=2, nf=1, nk=0)
    assert "controller's inverse" in result.warned
    assert result.undetermined
    with pytest.warns(bilinls.DataWarning, match="closed-loop|undetermined"):
        bilinls.identify(*result.test[:2], basis=Polynomial(1), nb=5, nf=0, nk=1)
    report = result.model.validate(*result.test[:2])
    assert report.fit_percent > 80
    assert report.closed_loop
    assert not report.passes


def test_a_short_log_is_tested_too():
    assert sum(bool(closed(*plant_tests.controlled(seed, 0, 70)[:2])) for seed in SEEDS) >= 18


def test_a_thermostat_is_found_and_a_timer_is_not():
    logs = [flawed_tests.thermostat(flawed_tests.Draw(seed)) for seed in SEEDS]
    assert sum(bool(closed(log.u, log.y)) for log in logs) >= 18
    for name in "an on-off input", "a square wave", "a coarse sensor, on and off":
        assert not any(closed(*flawed_tests.SOUND[name](flawed_tests.Draw(seed))[:2]) for seed in SEEDS)


def test_steps_of_a_given_set_point_identify_the_plant():
    outcomes = [outcome("set-point steps, with the set point", seed) for seed in range(10)]
    assert all(trial.kinds == {"closed_loop"} for trial in outcomes)
    assert np.median([trial.error for trial in outcomes]) < 0.05
    assert sum(trial.passes for trial in outcomes) >= 6


def test_a_set_point_that_never_moves_cannot_give_the_plant():
    u, y, _, setpoint = flawed_tests.regulated(flawed_tests.Draw(1))
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        model = bilinls.identify(u, y, setpoint=setpoint[0], basis=Polynomial(1), nb=1, nf=1, nk=2)
    assert model.findings[0].kind == "closed_loop"
    assert np.isinf(model.characteristics().gain_interval).all()
    assert model.structure["noise"] > 0
    assert np.isinf(model.characteristics().gain_interval).all()
    assert not model.validate(u, y, setpoint=setpoint).passes


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
def test_the_set_point_closes_the_loop_around_the_controllers_output_alone():
    u, y, _, setpoint = flawed_tests.set_point_steps(flawed_tests.Draw(1))
    load = np.random.default_rng(0).standard_normal(len(u))
    model = bilinls.identify(np.column_stack([load, u]), y, setpoint=setpoint)
    assert [(finding.kind, finding.signal) for finding in model.findings] == [("closed_loop", "u2")]
    assert model.filter(input=1).nk > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"setpoint": np.ones(5)}, "setpoint has shape"),
        ({"setpoint": True}, "not True"),
        ({"setpoint": np.full(1500, np.nan)}, "missing in every sample"),
        ({"setpoint": 1.0, "nk": 0}, "would fit the controller"),
    ],
)
def test_a_bad_set_point(options, message):
    with pytest.raises(bilinls.InputError, match=message):
        bilinls.identify(*plant_tests.regulated(0)[:2], **options)


@pytest.mark.parametrize("number", range(1, 24))
def test_no_log_of_a_real_loop_passes_without_its_set_point(number, data):
    table = bilinls.read_table(data / f"loops/loop_{number:02}.csv")
    u, y, r = table["op"], table["pv"], table["sp"]
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        assert not bilinls.identify(u[:500], y[:500]).validate(u[500:], y[500:]).passes
        model = bilinls.identify(u[:500], y[:500], setpoint=r[:500])
        assert model.validate(u[500:], y[500:], setpoint=r[500:]).closed_loop
    assert "closed_loop" in [finding.kind for finding in model.findings]
    assert model.filter().nk > 0


def test_a_battery_under_a_set_power_keeps_its_direct_term(data):
    loop = examine_loop(Records.checked(*plants.load(data, "battery")[0]), None)
    assert (loop.closed, loop.in_doubt) == ((), (0,))
