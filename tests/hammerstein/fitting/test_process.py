"""Process models, against plants that SciPy's partial fractions simulate."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import bilinls
from bilinls.hammerstein import Backlash, DeadZone, Filter, Hysteresis, PiecewiseLinear, Polynomial, Saturation, Spline
from bilinls.hammerstein.blocks.input_curve import input_curve
from bilinls.hammerstein.blocks.process.form import Bounds, parsed
from bilinls.hammerstein.blocks.process.unfitted import UnfittedProcess
from bilinls.hammerstein.blocks.stable import Frame
from bilinls.hammerstein.composition.program import Program, input_site, path_site
from bilinls.hammerstein.signals import play
from studies import process_study
from studies.process_study import Plant

LINEAR = {"basis": Polynomial(1)}
PLAIN = {"noise": 0, "trend": False, "initial": "steady"}
PLANTS = {
    "P0": Plant(2, (), 0),
    "P0D": Plant(2, (), 4),
    "P0I": Plant(0.1, (), 0, integrates=True),
    "P0ID": Plant(-0.1, (), 3.3, integrates=True),
    "P0IZ": Plant(0.1, (), 0, 5, integrates=True),
    "P1": Plant(2, (12,), 0),
    "P1D": Plant(-2, (12,), 7.4),
    "P1Z": Plant(2, (12,), 0, 4),
    "P1DZ": Plant(2, (12,), 3, 20),
    "P1ID": Plant(0.1, (8,), 2.7, integrates=True),
    "P2D": Plant(2, (20, 6), 4.2),
    "P2DZ": Plant(2, (20, 6), 1.5, -9),
    "P2DU": Plant(2, (), 3.6, pair=(5, 0.2)),
    "P2IDZU": Plant(0.1, (), 3.6, 12, True, (5, 0.3)),
    "P3D": Plant(2, (25, 9, 3), 5.8),
    "P3DZ": Plant(2, (40, 9, 3), 5.8, 70),
    "P3DU": Plant(2, (20,), 1.1, pair=(4, 0.15)),
}


def steps(seed=0, samples=900):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.uniform(30, 70, 60), rng.integers(20, 90, 60))[:samples]


def noise(samples=900, size=0.3, seed=99):
    return size * np.random.default_rng(seed).standard_normal(samples)


def record(name="P1D", size=0.3, seed=0):
    u = steps(seed)
    return u, 20 + PLANTS[name].response(u) + noise(size=size, seed=99 + seed)


def assert_times(facts, plant, rtol, dt=1.0):
    assert facts.gain == pytest.approx(plant.gain / dt**plant.integrates, rel=rtol)
    assert facts.dead_time == pytest.approx(plant.dead_time * dt, abs=20 * rtol * dt)
    assert_allclose(facts.time_constants, np.multiply(plant.lags, dt), rtol=3 * rtol)


@pytest.mark.parametrize("name", PLANTS)
def test_every_form_is_recovered_and_exported_exactly(name):
    plant, (u, y) = PLANTS[name], record(name, size=0)
    model = bilinls.identify(u, y, process=name, dt=0.5, **LINEAR, **PLAIN)
    facts = model.characteristics()
    assert_times(facts, plant, 1e-6, dt=0.5)
    assert facts.integrating == plant.integrates
    assert (facts.zero or 0) == pytest.approx(0.5 * plant.zero, abs=1e-5)
    assert_allclose(facts.resonances, [(1 / (np.pi * plant.pair[0]), plant.pair[1])] if plant.pair else [], rtol=1e-5)
    assert model.structure["process"] == name
    assert_allclose(model.simulate(u), y, atol=1e-6 * np.ptp(y))

    system, dead_time = model.to_lti()
    frequencies = np.array([0.01, 0.3])
    assert dead_time == facts.dead_time
    assert_allclose(system.freqresp(frequencies / 0.5)[1], signal.freqs(*plant.transfer_function, frequencies)[1], 1e-5)

    path, w = model.filter(), u - u[0]
    assert_allclose(signal.lfilter(path.numerator, path.f, w), y - y[0], atol=1e-6 * np.ptp(y))
    expected = signal.freqz(path.numerator, path.f, frequencies)[1]
    assert_allclose(model.frequency_response(frequencies / np.pi), expected, rtol=1e-6)
    stepper = model.stepper(u[0])
    assert_allclose([stepper.step(value) for value in u[:200]], model.simulate(u[:200]), atol=1e-9 * np.ptp(y))


@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize("name", ["P0IDZ", "P1DZ", "P2D", "P3DZU", "P3IDZ"])
def test_the_tangents_agree_with_differences(name, steady):
    rng = np.random.default_rng(0)
    u, edges = rng.uniform(0, 2, 70), np.array([0, 40, 70])
    curve = input_curve(Polynomial(3), u, edges, normalised=True)
    form = parsed(name)
    block = UnfittedProcess(form, Bounds(), Frame((40, 30), steady, 0 if steady else 4), curve, 1.0)
    program = Program({input_site(0): curve, path_site(0, 0): block})
    values = rng.uniform(0.2, 1.5, len(program.values)) * np.sign(rng.standard_normal(len(program.values)))
    values[3:6] = 1.7, 0.8 * form.has_zero, 2.3
    _, tangents = program.differentiate(0, u[None], edges, values, np.arange(len(values)))
    for tangent, change in zip(tangents, 1e-6 * np.eye(len(values)), strict=True):
        up, down = (program.run(u[None], edges, values + sign * change).y[0] for sign in (1, -1))
        assert_allclose(tangent, (up - down) / 2e-6, atol=1e-6 * (1 + np.abs(tangent).max()))


@pytest.mark.parametrize("name", ["P0ID", "P1D", "P1ID", "P2D", "P2DZ", "P2DU", "P3D", "P3DU"])
def test_auto_selects_the_form(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the plant integrates")
        model = bilinls.identify(*record(name, size=0.03, seed=1), process="auto")
    assert model.structure["process"] == name
    assert_times(model.characteristics(), PLANTS[name], 0.03)


@pytest.mark.parametrize(
    ("basis", "curve"),
    [
        (None, lambda u: (u - 50) ** 2 / 10),
        (Spline(5), lambda u: 10 * np.tanh((u - 45) / 15)),
        (Saturation(), lambda u: np.clip(u, 38, 60)),
        (DeadZone(), lambda u: u - np.clip(u, 45, 55)),
        (Backlash(), lambda u: play(u, 3.0)),
        (Hysteresis(4), lambda u: u + play(u, np.ptp(u) / 4)),
    ],
)
def test_any_basis_goes_ahead_of_it(basis, curve):
    u = steps(samples=1500)
    y = PLANTS["P2D"].response(curve(u)) + noise(1500, 0.05)
    model = bilinls.identify(u, y, process="P2D", basis=basis)
    facts = model.characteristics()
    assert_allclose([facts.dead_time, *facts.time_constants], [4.2, 20, 6], rtol=0.03)
    assert model.training_rmse < 0.08


def test_each_path_has_its_own_times_and_each_input_its_own_form():
    u = np.column_stack([steps(0), steps(1)])
    plants = [[PLANTS["P1D"], PLANTS["P2D"]], [Plant(1, (30,), 21.5), Plant(-3, (9, 4), 0.4)]]
    y = np.transpose([sum(plant.response(column) for plant, column in zip(row, u.T, strict=True)) for row in plants])
    y += noise((900, 2), 0.05)
    for process in ["P1D", "P2D"], "auto":
        model = bilinls.identify(u, y, process=process)
        assert model.structure["process"] == ["P1D", "P2D"]
        for o, i in np.ndindex(2, 2):
            assert_times(model.characteristics(i, o), plants[o][i], 0.01)
    _, simulated, _ = signal.dlsim(model.to_dlti(), model.nonlinearity(u), x0=model.steady_state(u[0]))
    assert_allclose(simulated + model.offset, model.simulate(u), atol=1e-9)


def test_records_that_begin_in_motion_and_have_gaps():
    u = np.random.default_rng(0).uniform(30, 70, 1000).repeat(3)
    plant = Plant(2, (20, 6), 14.2)
    y = plant.response(u) + noise(3000, 0.02)
    y[500:530] = np.nan
    cuts = [slice(300, 900), slice(1300, 1800), slice(2500, 3000)]
    model = bilinls.identify([u[cut] for cut in cuts], [y[cut] for cut in cuts], process="P2D")
    assert_times(model.characteristics(), plant, 0.003)
    assert model.training_rmse < 0.022


def test_a_trend_a_cycle_and_a_spike_are_kept_out_of_the_plant():
    u = steps(samples=2000)
    y = PLANTS["P1D"].response(u) + 0.02 * np.arange(2000) + 8 * np.sin(2 * np.pi * np.arange(2000) / 96) + noise(2000)
    y[700] = -999
    with pytest.warns(bilinls.DataWarning):
        model = bilinls.identify(u, y, process="P1D")
    assert {finding.kind for finding in model.findings} == {"spike", "periodic"}
    assert model.structure["trend"]
    assert_times(model.characteristics(), PLANTS["P1D"], 0.01)


def test_a_closed_loop_with_its_set_point():
    set_point, load = steps(samples=2000) - 50, signal.lfilter([1], [1, -0.97], noise(2000, 0.1))
    pole = np.exp(-1 / 15)
    plant, lag = [0, 0, 0, 0, 2 * (1 - pole)], [1, -pole]
    loop = np.polyadd(np.convolve(lag, [1, -1])[::-1], np.convolve(plant, [0.8, -0.75])[::-1])[::-1]
    u = signal.lfilter(np.convolve(lag, [0.8, -0.75]), loop, set_point - load)
    y = signal.lfilter(plant, lag, u) + load
    with pytest.warns(bilinls.DataWarning, match="loop"):
        model = bilinls.identify(u, y, process="auto", setpoint=set_point)
    assert_times(model.characteristics(), Plant(2, (15,), 3), 0.01)
    with pytest.raises(bilinls.InputError, match="would fit the controller"):
        bilinls.identify(u, y, process="P0", setpoint=set_point)


def test_huber_s_loss_resists_outliers():
    u, y = record("P2D")
    y[::37] += 15 * np.cos(np.arange(25))
    assert_times(bilinls.identify(u, y, process="P2D", loss="huber").characteristics(), PLANTS["P2D"], 0.02)


@pytest.mark.parametrize("options", [{}, {"process": "auto"}])
def test_a_finely_sampled_record_gives_its_lags_and_its_dead_time(options):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(30, 70, 7), 4000)
    plant = Plant(2, (1200, 300), 400.5)
    y = plant.response(u) + noise(len(u))
    model = bilinls.identify(u[:20_000], y[:20_000], **options)
    facts = model.characteristics()
    assert_allclose([facts.gain, facts.dead_time, *facts.time_constants], [2, 400.5, 1200, 300], rtol=0.01)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the training range")
        assert model.validate(u[18_000:], y[18_000:]).passes


def test_a_fast_plant_under_slow_steps_is_not_lost_in_the_means_of_blocks():
    u = np.repeat(np.random.default_rng(0).uniform(30, 70, 8), 3001)
    plant = Plant(2, (6, 2), 3.5)
    assert_times(
        bilinls.identify(u, plant.response(u) + noise(len(u), 0.05), process="auto").characteristics(), plant, 0.02
    )


def test_three_slow_lags_keep_a_gain_that_their_coefficients_have_lost():
    u = np.repeat([30.0, 60, 40, 70], 10**5)[90_000:]
    plant = Plant(2, (30_000, 20_000, 9000), 0)
    model = bilinls.identify(u, plant.response(u), process="P3", **LINEAR, **PLAIN)
    assert_times(model.characteristics(), plant, 1e-5)
    assert model.filter().gain == pytest.approx(2, rel=1e-6)
    assert model.static_response(60) - model.static_response(40) == pytest.approx(40, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_default_selection_reports_a_resonance_only_if_there_is_one(seed):
    u = np.repeat(np.random.default_rng(seed).uniform(30, 70, 15), 80)
    lags = bilinls.identify(u, Plant(2, (10.1, 10, 9.9), 2).response(u) + noise(1200, 1, seed)).characteristics()
    assert not lags.resonances
    assert sum(lags.time_constants) + lags.dead_time == pytest.approx(32, rel=0.03)
    swings = bilinls.identify(u, Plant(2, (), 2, pair=(10, 0.7)).response(u) + noise(1200, 1, seed)).characteristics()
    assert_allclose(swings.resonances, [(1 / (20 * np.pi), 0.7)], rtol=0.1)


@pytest.mark.study
@pytest.mark.parametrize("colour", ["white", "coloured"])
@pytest.mark.parametrize("name", ["P1D", "P2D"])
def test_intervals_hold_and_tuned_loops_are_safe(name, colour):
    *held, _, peaks = np.transpose([process_study.trial(seed, name, colour, name) for seed in range(200)])
    assert np.mean(held, axis=1).min() >= 0.9
    assert peaks.max() < 2


@pytest.mark.parametrize("options", [{"process": "P2D"}, {"nb": 3, "nf": 2, "nk": 5}, {"nb": 1, "nf": 2, "nk": 6}])
def test_the_width_of_an_interval_is_that_of_the_estimates(options):
    fits = [
        bilinls.identify(steps(), record("P2D", 0)[1] + noise(size=1, seed=s), **options, **LINEAR, **PLAIN)
        for s in range(30)
    ]
    facts = [model.characteristics() for model in fits]
    intervals = np.array([[*found.time_constant_intervals, found.dead_time_interval] for found in facts])
    truth = np.array([20, 6, 4.2])
    assert ((intervals[..., 0] <= truth) & (truth <= intervals[..., 1])).mean(axis=0).min() >= 0.8
    assert (np.median(np.diff(intervals)[..., 0], axis=0) < 2.5).all()


@pytest.mark.parametrize("name", ["P2D", "P3D"])
@pytest.mark.parametrize("seed", range(4))
def test_a_lag_too_many_leaves_the_gain_determined_and_the_loop_safe(name, seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too short to show")
        model = bilinls.identify(*record("P1D", seed=seed), process=name, **LINEAR)
    facts = model.characteristics()
    assert -2.02 < facts.gain_interval[0] < facts.gain_interval[1] < -1.98
    assert facts.dead_time_interval[0] < 7.4 < facts.dead_time_interval[1] + 0.2 < 10
    assert PLANTS["P1D"].peak_sensitivity(model.tune()) < 2


@pytest.mark.parametrize("process", ["P1D", "auto"])
def test_a_bound_of_the_wrong_sign_is_named(process):
    with pytest.warns(bilinls.DataWarning) as said:
        bilinls.identify(*record("P1D"), process=process, bounds={"gain": (0, None)}, **LINEAR)
    assert any("bound" in str(warning.message) and "gain" in str(warning.message) for warning in said)


def test_bands_agree_with_those_of_the_same_model_as_coefficients():
    u, y = record("P1D")
    process = bilinls.identify(u, y, process="P1D", **LINEAR, **PLAIN)
    coefficients = bilinls.identify(u, y, nb=2, nf=1, nk=8, **LINEAR, **PLAIN)
    for of, at in ("impulse", 14), ("frequency", [0.02, 0.05]):
        assert_allclose(np.diff(process.band(of, at), axis=0), np.diff(coefficients.band(of, at), axis=0), 0.05, 1e-9)
    assert_allclose(*(model.characteristics().dead_time_interval for model in (process, coefficients)), rtol=5e-3)


def test_it_is_saved_pickled_and_refitted(tmp_path):
    u, y = record("P3DU")
    model = bilinls.identify(u, y, process="P3DU", dt=2)
    bilinls.save(model, tmp_path / "model.json")
    for copy in bilinls.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(copy.simulate(u), model.simulate(u))
        assert (copy.summary(), copy.characteristics()) == (model.summary(), model.characteristics())
    assert_allclose(bilinls.identify(u, y, dt=2, **model.structure).simulate(u), model.simulate(u), rtol=1e-6)


def test_a_filter_with_other_coefficients_is_no_longer_the_process():
    u, y = record()
    model = bilinls.identify(u, y, process="P1D")
    doubled = replace(model.filter(), b=2 * model.filter().b)
    assert doubled.gain == pytest.approx(2 * model.filter().gain)
    changed = replace(model, filters=((Filter(np.array([1.0]), np.array([1, -0.5]), 1),),))
    assert np.ptp(changed.static_response([40, 50])) == pytest.approx(20)


BOUNDS = [
    ("gain", (None, 1.8), lambda facts: facts.gain, 1.8),
    ("dead_time", (3, 30), lambda facts: facts.dead_time, 3),
    ("dead_time", (0, 1), lambda facts: facts.dead_time, 1),
    ("time_constants", (4, None), lambda facts: facts.time_constants[1], 4),
    ("time_constants", [(None, 8), (None, None)], lambda facts: facts.time_constants[0], 8),
]


@pytest.mark.parametrize("basis", [Polynomial(1), Polynomial(3), Hysteresis(3)])
@pytest.mark.parametrize(("key", "bounds", "value_of", "expected"), BOUNDS)
def test_a_value_that_ends_on_its_bound_is_named(key, bounds, value_of, expected, basis):
    with pytest.warns(bilinls.DataWarning, match=f"the {key.replace('_', ' ').rstrip('s')} from u to y ends on its"):
        model = bilinls.identify(*record("P2D"), process="P2D", dt=0.5, bounds={key: bounds}, basis=basis, **PLAIN)
    assert value_of(model.characteristics()) == pytest.approx(expected, rel=1e-9)


def test_the_fit_on_a_bound_is_scipy_s():
    from scipy.optimize import least_squares

    u, y = record("P2D")

    def residual(values):
        gain, slow, fast, offset = values
        return Plant(gain, (slow, fast), 3.0).response(u) + offset - y

    # The two lags merge, where partial fractions lose digits. So SciPy needs central differences and a tight tolerance.
    limits = [0, 1, 1, -np.inf], [1.9, 100, 100, np.inf]
    peer = least_squares(residual, [1.5, 20, 5, 0], "3-point", bounds=limits, ftol=1e-13, xtol=1e-13, gtol=1e-13)
    with pytest.warns(bilinls.DataWarning, match="gain .* upper bound, 1.9"):
        model = bilinls.identify(u, y, process="P2D", bounds={"gain": (0, 1.9), "dead_time": (3, 3)}, **LINEAR, **PLAIN)
    assert_allclose(model.characteristics().time_constants, peer.x[1:3], rtol=1e-3)


def test_bounds_that_hold_anyway_change_nothing():
    u, y = record("P1ID")
    options = {"process": "P1ID", "dt": 4, "basis": Polynomial(2)}
    bounded = bilinls.identify(u, y, bounds={"gain": (0.02, 0.03), "dead_time": (0, 30)}, **options).characteristics()
    free = bilinls.identify(u, y, **options).characteristics()
    assert_allclose([*bounded.gain_interval, bounded.dead_time], [*free.gain_interval, free.dead_time], rtol=1e-4)


def test_the_gain_s_sign_decides_between_two_delays_of_a_square_wave():
    u = np.tile(np.repeat([40.0, 60], 30), 20)
    y = (Plant(2, (5,), 34).response(u) + noise(1200))[200:]
    with pytest.warns(bilinls.DataWarning, match="levels|frequenc"):
        facts = bilinls.identify(
            u[200:], y, process="P1D", bounds={"gain": (0, None), "dead_time": (0, 50)}
        ).characteristics()
    assert_allclose([facts.gain, facts.dead_time], [2, 34], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "P4D"}, "such as"),
        ({"process": "P1DD"}, "such as"),
        ({"process": 1}, "such as"),
        ({"process": "P1U"}, "U needs two lags"),
        ({"process": "P0Z"}, "a zero needs"),
        ({"process": ["P1", "P2"]}, "one for each"),
        ({"process": "P1D", "nf": 2}, "has no nf"),
        ({"process": "P1D", "feedback": Polynomial(3)}, "does not go with process"),
        ({"process": "P1D", "input_filter": 2}, "does not go with process"),
        ({"process": "P1D", "integrating": True}, "contradicts"),
        ({"process": "P1ID", "integrating": False}, "contradicts"),
        ({"bounds": {"gain": (0, 1)}}, "name one as process"),
        ({"process": "P1D", "bounds": (0, 1)}, "one for each|dict"),
        ({"process": "P1D", "bounds": {"gian": (0, 1)}}, "gain"),
        ({"process": "P1D", "bounds": {"gain": 3}}, "pair"),
        ({"process": "P1D", "bounds": {"gain": (np.nan, 1)}}, "pair"),
        ({"process": "P1D", "bounds": {"gain": (2, 1)}}, "contradict"),
        ({"process": "P1D", "bounds": {"dead_time": (-2, -1)}}, "leave no time"),
        ({"process": "P1", "bounds": {"dead_time": (1, 2)}}, "contradicts"),
        ({"process": "P2D", "bounds": {"damping": (0, 0.5)}}, "contradicts"),
        ({"process": "P2D", "bounds": {"time_constants": [(1, 2), (5, 9)]}}, "contradict"),
        ({"process": "P1D", "bounds": {"time_constants": [(5, 9), (1, 2)]}}, "contradicts"),
        ({"process": "P1D", "bounds": {"gain": (0, 0)}}, "leave that input out"),
        ({"process": "P1D", "bounds": {"dead_time": (1000, None)}}, "that the record can show"),
        ({"process": "P1D", "bounds": {"zero": (-5, 5)}}, "no meaning"),
        ({"monotone": "yes"}, "monotone"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(bilinls.InputError, match=message):
        bilinls.identify(*record(), **options)


def saturating():
    u = steps(samples=1500)
    return u, PLANTS["P1D"].response(np.clip(u, 40, 58)) + noise(1500, 2)


@pytest.mark.parametrize("basis", [Polynomial(3), Polynomial(7), Spline(8), PiecewiseLinear(9)])
@pytest.mark.parametrize(
    "options",
    [
        {"process": "P1D"},
        {"process": "P1D", "bounds": {"gain": (None, 0)}},
        {"nb": 2, "nf": 1, "nk": 8, "loss": "huber"},
    ],
)
def test_a_monotone_curve_never_turns_back_and_costs_little(basis, options):
    u, y = saturating()
    free, model = (bilinls.identify(u, y, basis=basis, monotone=flag, **options, **PLAIN) for flag in (False, True))
    grid = np.linspace(u.min() - 3, u.max() + 3, 7777)
    assert np.diff(free.nonlinearity(grid)).min() < 0 <= np.diff(model.nonlinearity(grid)).min()
    assert model.training_rmse < (1.25 if basis == Polynomial(3) else 1.03) * free.training_rmse
    assert model.converged


def test_the_monotone_fit_is_scipy_s():
    from scipy.optimize import least_squares

    u, y = saturating()
    knots = np.linspace(u.min(), u.max(), 9)

    def residual(values):
        lag, offset, *rises = values
        return Plant(-1, (lag,), 7.4).response(np.interp(u, knots, np.cumsum([0, *rises]))) + offset - y

    peer = least_squares(residual, [10, 0, *[1] * 8], bounds=([1, -np.inf, *[0] * 8], np.inf))
    options = {"process": "P1D", "bounds": {"dead_time": (7.4, 7.4)}, "basis": PiecewiseLinear(knots)}
    model = bilinls.identify(u, y, monotone=True, **options, **PLAIN)
    assert peer.active_mask.any()
    assert model.training_rmse == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-4)


def test_monotone_leaves_alone_a_curve_that_is():
    u = steps()
    y = PLANTS["P1D"].response((u - 50) ** 3 / 400 + u / 10) + noise()
    free, model = (bilinls.identify(u, y, process="P1D", monotone=flag) for flag in (False, True))
    assert np.array_equal(free.simulate(u), model.simulate(u))


@pytest.mark.parametrize("options", [{"output_basis": Polynomial(2)}, {"input_filter": 1}, {"basis": Hysteresis(4)}])
def test_monotone_goes_with_other_blocks(options):
    u = np.random.default_rng(0).uniform(-1, 1, 1500)
    v = signal.lfilter([0.7], [1, -0.3], u) if "input_filter" in options else u
    w = play(u, 0.0) - 1.3 * play(u, 0.25) + 2 * play(u, 0.5) if "basis" in options else np.sin(3 * v) + v
    y = signal.lfilter([0, 0.3], [1, -0.7], w) + noise(1500, 0.01)
    arguments = {"basis": Polynomial(5), "nb": 1, "nf": 1, "nk": 1} | options
    free, model = (bilinls.identify(u, y, monotone=flag, **arguments) for flag in (False, True))
    ramp = np.linspace(-0.9, 0.9, 500)
    assert np.diff(free.nonlinearity(ramp)).min() < 0 <= np.diff(model.nonlinearity(ramp)).min()
