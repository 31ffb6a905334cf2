"""PID settings, against Skogestad's own examples and python-control's margins."""

import warnings
from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial
from bilinls.hammerstein.model.model import loop_of
from bilinls.hammerstein.model.tuning import Wishes
from studies.process_study import Plant, trial

LINEAR = {"basis": Polynomial(1), "noise": 0, "trend": False, "initial": "steady"}
PLANTS = {
    "P0D": Plant(2, (), 6),
    "P1D": Plant(-2, (20,), 4.5),
    "P1DZ": Plant(2, (20,), 3, 45),
    "P0ID": Plant(0.1, (), 3.5, integrates=True),
    "P1ID": Plant(-0.1, (15,), 1.5, integrates=True),
    "P2D": Plant(3, (30, 12), 3.5),
    "P2DZ": Plant(2, (20, 6), 1.5, -9),
    "P2DU": Plant(2, (), 3.6, pair=(8, 0.2)),
    "P3DZ": Plant(2, (40, 9, 3), 2.8, 25),
}


def steps(samples=1500):
    rng = np.random.default_rng(0)
    return np.repeat(rng.uniform(30, 70, 80), rng.integers(20, 90, 80))[:samples]


def fitted(plant, curve=lambda u: u, output=lambda x: x, noise=1e-3, **options):
    u = steps()
    y = output(plant.response(curve(u))) + noise * np.random.default_rng(1).standard_normal(len(u))
    return bilinls.identify(u, y, **LINEAR | options)


def series_form(pid):
    root = np.sqrt(1 - 4 * pid.derivative_time / pid.integral_time)
    return pid.gain * (1 + root) / 2, pid.integral_time * (1 + root) / 2, pid.integral_time * (1 - root) / 2


@pytest.mark.parametrize(
    ("name", "time", "expected"),
    [
        ("P1D", 5, (-20 / (2 * 10), 20, 0)),
        ("P1D", 15, (-20 / (2 * 20), 20, 0)),
        ("P0ID", 4, (1 / (0.1 * 8), 32, 0)),
        ("P1ID", 4, (-1 / (0.1 * 6), 24, 15)),
        ("P2D", 6, (30 / (3 * 10), 30, 12)),
    ],
)
def test_the_settings_are_simc_s_with_half_a_sample_for_the_hold(name, time, expected):
    pid = fitted(PLANTS[name], process=name, dt=0.1).tune(0.1 * time)
    assert_allclose(series_form(pid), np.multiply(expected, [1, 0.1, 0.1]), rtol=1e-3, atol=1e-9)
    assert pid.action == ("reverse" if PLANTS[name].gain > 0 else "direct")


def test_the_default_has_the_margins_that_skogestad_tabulates():
    """For a lag that is no more than eight times the dead time."""
    pid = fitted(Plant(2, (60,), 19.5), process="P1D").tune()
    assert pid.closed_loop_time == pytest.approx(20, rel=1e-3)
    assert_allclose([pid.gain_margin, pid.phase_margin, pid.peak_sensitivity], [3.14, 61.4, 1.59], rtol=0.01)


def sampled_controller(pid, dt):
    z = control.tf([1, 0], [1], dt)
    rate = pid.derivative_time * (z - 1) / (dt * z)
    derivative = control.minreal(rate / (1 + rate / 10), verbose=False) if pid.derivative_time else 0
    return pid.gain * (1 + dt / (2 * pid.integral_time) * (z + 1) / (z - 1) + derivative)


@pytest.mark.parametrize("as_coefficients", [False, True])
@pytest.mark.parametrize("name", PLANTS)
def test_the_margins_are_python_control_s_and_the_true_loop_is_safe(name, as_coefficients):
    plant = PLANTS[name]
    order = len(plant.lags + plant.pair) + plant.integrates
    orders = {"nb": order + 1, "nf": order, "nk": int(np.ceil(plant.dead_time)), "integrating": plant.integrates}
    model = fitted(plant, dt=0.5, **orders if as_coefficients else {"process": name})
    pid = model.tune()
    assert plant.peak_sensitivity(replace_times(pid, 2)) < 1.9

    system = model.to_dlti()
    loop = sampled_controller(pid, 0.5) * control.tf(system.num, system.den, 0.5)
    sampled = control.frd(loop, np.geomspace(1e-3, 2 * np.pi, 3000), smooth=True)
    gain_margin, phase_margin, distance, *_ = control.stability_margins(sampled)
    assert_allclose(
        [pid.gain_margin, pid.phase_margin, pid.peak_sensitivity], [gain_margin, phase_margin, 1 / distance], 2e-3
    )

    drawn = loop_of(model, 0, 0, Wishes())
    on_set_point = sampled_controller(replace(pid, derivative_time=0.0), 0.5)
    closed = control.feedback(control.ss(control.tf(system.num, system.den, 0.5)), sampled_controller(pid, 0.5))
    expected = control.step_response(closed * on_set_point, 0.5 * np.arange(1000)).outputs
    assert_allclose(drawn.extremes[0].path.step_responses(drawn.pid, 1000)[0], expected, atol=1e-3)


def replace_times(pid, factor):
    return type(pid)(
        **vars(pid) | {"integral_time": factor * pid.integral_time, "derivative_time": factor * pid.derivative_time}
    )


@pytest.mark.parametrize("name", ["P1D", "P2D", "P1ID"])
def test_loops_tuned_from_noisy_tests_are_safe_on_the_true_plant(name):
    assert max(trial(seed, name, "coloured", name)[-1] for seed in range(4)) < 2


def test_an_fir_model_gets_the_settings_of_its_process():
    plant = Plant(2, (8,), 4.5)
    assert_allclose(series_form(fitted(plant, nb=70, nf=0, nk=1).tune(5)), (0.4, 8, 0), rtol=0.06)


def test_the_report_has_both_forms_the_action_and_the_margins():
    pid = fitted(PLANTS["P2D"], process="P2D").tune()
    text = str(pid)
    for part in "ideal", "parallel", "reverse", "margins", "noise", "peak sensitivity":
        assert part in text
    assert f"Ki {pid.gain / pid.integral_time:.4g}, Kd {pid.gain * pid.derivative_time:.4g}" in text


def test_too_fast_a_loop_is_unsafe_and_stability_is_judged_as_its_poles_are():
    model = fitted(PLANTS["P2DU"]._replace(pair=(8, 0.03), lags=(9,)), process="P3DU")
    verdicts = set()
    for time in 0.1, 3, 30, 300:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            pid = model.tune(time)
        system = model.to_dlti()
        poles = control.feedback(sampled_controller(pid, 1) * control.tf(system.num, system.den, 1)).poles()
        assert np.isfinite(pid.peak_sensitivity) == (np.abs(poles).max() < 1)
        assert bool(said) == bool(pid.notes) == (pid.peak_sensitivity > 2)
        verdicts.add(np.isfinite(pid.peak_sensitivity))
    assert verdicts == {True, False}


def valve(ratio):
    """An equal-percentage valve, whose gain varies by this ratio from 30 to 70."""
    return lambda u: 40 * ratio ** ((u - 70) / 40)


def peak_at(slope, pid, model):
    """Of the loop around the model's linear part times `slope`."""
    system, z = model.to_dlti(), np.exp(1j * np.geomspace(1e-5, np.pi, 5000))
    loop = slope * sampled_controller(pid, model.dt)(z) * np.polyval(system.num, z) / np.polyval(system.den, z)
    return np.abs(1 / (1 + loop)).max()


@pytest.mark.parametrize("name", ["P1D", "P2D", "P0ID"])
@pytest.mark.parametrize("ratio", [5, 30])
def test_the_default_settings_hold_over_a_valves_whole_travel(name, ratio):
    model = fitted(PLANTS[name], valve(ratio), process=name, basis=Polynomial(7))
    u = np.linspace(steps().min(), steps().max(), 200)
    slopes = np.gradient(model.nonlinearity(u), u, edge_order=2)
    pid, behind_inverse = model.tune(), model.tune(linearised=True)
    assert max(peak_at(slope, pid, model) for slope in slopes[::199]) == pytest.approx(pid.peak_sensitivity, rel=0.01)
    assert pid.peak_sensitivity < 1.8
    assert peak_at(1, behind_inverse, model) == pytest.approx(behind_inverse.peak_sensitivity, rel=0.01)
    assert peak_at(slopes.max(), behind_inverse, model) > 2
    assert pid.slowest_closed_loop_time > ratio / 2 * pid.closed_loop_time
    assert sorted(np.abs(model.characteristics().gain_range) / abs(model.characteristics().gain)) == pytest.approx(
        slopes[::199], rel=0.01
    )


def test_it_warns_of_a_curve_that_turns_back():
    with pytest.warns(bilinls.DataWarning, match="turns back"):
        fitted(PLANTS["P1D"], lambda u: (u - 38) ** 2, process="P1D", basis=Polynomial(2)).tune(40)


def test_an_output_curve_raises_the_gain_too():
    model = fitted(Plant(1, (8,), 5), output=lambda x: np.exp(x / 15), nb=1, nf=1, nk=6, output_basis=Polynomial(5))
    assert model.tune(5.5).gain == pytest.approx(8 / (np.exp(steps().max() / 15) / 15 * 11), rel=0.1)
    with pytest.warns(bilinls.DataWarning, match="within the training range, the loop is unsafe"):
        pid = model.tune(5.5, linearised=True)
    assert pid.gain == pytest.approx(8 / (np.exp(steps().mean() / 15) / 15 * 11), rel=0.03)


def test_noise_takes_the_derivative_away_and_its_effect_is_stated():
    quiet, noisy = (fitted(PLANTS["P2D"], noise=noise, process="P2D") for noise in (0.005, 0.5))
    assert quiet.tune().derivative_time > 0 == noisy.tune().derivative_time
    assert (
        quiet.tune(form="PI").derivative_time
        == 0
        < fitted(PLANTS["P1D"], process="P1D").tune(form="PID").derivative_time
    )
    pid, system = noisy.tune(form="PID"), noisy.to_dlti()
    to_input = control.feedback(sampled_controller(pid, 1), control.tf(system.num, system.den, 1))
    moves = lfilter(to_input.num[0][0], to_input.den[0][0], 0.5 * np.random.default_rng(0).standard_normal(20000))
    assert pid.input_noise == pytest.approx(moves.std(), rel=0.1)


def test_a_model_that_fails_to_simulate_its_data_is_not_tuned():
    """A straight line cannot follow this curve, though its gain is well determined."""
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 600), 10)
    y = lfilter([0, 0.3], [1, -0.7], 0.4 * u + np.cos(9 * u))
    with pytest.raises(bilinls.InputError, match=r"fails to simulate.*step u up and down by .* for \d+ samples"):
        bilinls.identify(u, y, nb=1, nf=1, nk=1, **LINEAR).tune()


def test_it_warns_within_the_gain_s_interval_and_the_default_allows_for_that():
    model = fitted(Plant(1, (20,), 9.5), noise=40, process="P1D")
    with pytest.warns(bilinls.DataWarning, match="within the intervals"):
        assert model.tune(8).peak_sensitivity < 2
    assert model.tune().peak_sensitivity < 1.55


def test_an_undetermined_gain_asks_for_a_step_test():
    u = steps()
    with pytest.warns(bilinls.DataWarning, match="undetermined"):
        model = bilinls.identify(
            u,
            lfilter([1], [1, -0.9], np.random.default_rng(3).standard_normal(len(u))),
            nb=1,
            nf=1,
            nk=1,
            **LINEAR,
            integrating=False,
        )
    with pytest.raises(bilinls.InputError, match=r"undetermined.*step test"):
        model.tune()


@pytest.mark.parametrize("time", [0, -1, np.nan, "fast"])
def test_a_bad_time_is_refused(time):
    with pytest.raises(bilinls.InputError, match="closed_loop_time"):
        fitted(PLANTS["P1D"], process="P1D").tune(time)
