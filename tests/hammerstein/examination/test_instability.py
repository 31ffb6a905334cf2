"""Plants that are unstable or integrate twice, simulated under PID control."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.examination.instability import instability_of
from bilinls.hammerstein.records import Records

pytestmark = pytest.mark.filterwarnings("ignore::bilinls.DataWarning")

# The poles, delay and gain of a plant, and its controller's gain, integral time and derivative time.
UNSTABLE = [1.05], 6, 0.05, (2.6, 60, 0)
PENDULUM = [1.05, 0.95], 1, 0.0025, (6, 80, 10)
MASS = [1, 1], 1, 0.002, (3, 200, 20)
SOUND = ([1], 4, 0.02, (4, 60, 0)), ([1, 0.9], 2, 0.002, (3, 100, 8)), ([0.95], 3, 0.05, (2, 20, 0))


def logged(poles, delay, gain, settings, seed=0, wander=0.0):
    """The input, the output and the set point. A load may wander at the input."""
    rng, f, (proportional, integral_time, derivative_time) = np.random.default_rng(seed), np.poly(poles), settings
    setpoint = np.repeat([0, *rng.uniform(-1, 1, 14)], 100)
    load = wander * np.cumsum(rng.standard_normal(1500))
    (u, x, y), integral = np.zeros((3, 1500)), 0.0
    for k in range(10, 1500):
        x[k] = gain * (u[k - delay] + load[k]) - f[1:] @ x[k - 1 : k - len(f) : -1]
        y[k] = x[k] + 0.01 * rng.standard_normal()
        integral += (setpoint[k] - y[k]) / integral_time
        u[k] = proportional * (setpoint[k] - y[k] + integral - derivative_time * (y[k] - y[k - 2]) / 2)
    return u, y, setpoint


def behaviour(u, y):
    records = Records.checked(u, y)
    return instability_of(records, records.u, 0, [1], 1.0)


@pytest.mark.parametrize(("plant", "name"), [(UNSTABLE, "is unstable"), (MASS, "integrates twice")])
def test_it_is_named_and_no_loop_is_tuned_even_after_saving(plant, name, tmp_path):
    u, y, setpoint = logged(*plant)
    model = bilinls.identify(u, y, setpoint=setpoint)
    bilinls.save(model, tmp_path / "model.json")
    for version in model, bilinls.load(tmp_path / "model.json"):
        assert "unstable" in [finding.kind for finding in version.findings]
        with pytest.raises(bilinls.InputError, match=name):
            version.tune(closed_loop_time=20)


@pytest.mark.parametrize("wander", [0, 0.01])
@pytest.mark.parametrize("plant", [UNSTABLE, PENDULUM])
def test_the_doubling_time_is_that_of_the_pole(plant, wander):
    u, y, _ = logged(*plant, wander=wander)
    assert float(behaviour(u, y).split()[-1]) == pytest.approx(np.log(2) / np.log(1.05), rel=0.2)


@pytest.mark.parametrize("wander", [0, 0.01])
@pytest.mark.parametrize("plant", SOUND)
def test_a_plant_that_settles_or_integrates_once_is_not_named(plant, wander):
    assert not any(behaviour(*logged(*plant, seed=seed, wander=wander)[:2]) for seed in range(5))


def test_no_measured_loop_is_named(data):
    for path in sorted((data / "loops").glob("loop_*.csv")):
        table = bilinls.read_table(path)
        assert behaviour(table["op"], table["pv"]) is None, path.name


def test_a_negative_pole_is_no_resonance():
    u = np.random.default_rng(0).standard_normal(300)
    y = lfilter([0, 1], np.poly([0.92, -0.33]), u)
    facts = bilinls.identify(u, y, basis=Polynomial(1), nb=1, nf=2, nk=1).characteristics()
    assert facts.resonances == ()
    assert facts.time_constants == pytest.approx([-1 / np.log(0.92)])
