"""A backlash, a hysteresis, friction and an input filter, on simulated plants that plain loops compute."""

import copy
import json
import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter

import bilinls
from bilinls import InputError, identify
from bilinls.hammerstein import Backlash, Functions, Hysteresis, Polynomial, Saturation
from studies import block_plants, block_study
from studies.block_plants import play
from studies.flawed_tests import Draw, faster_one_way
from tests.hammerstein.support import steady

LAG = {"nb": 1, "nf": 1, "nk": 1}
FIRST = [0.2, 0.1], [1, -0.7]


def lag(w):
    return 5 + steady([0, 0.4], [1, -0.8], w)


def valve(u):
    return lag(play(u, 0.15, u[0]))


def piezo(u):
    middle, slacks = 0.0, np.arange(4) / 4
    return lag(sum(play(u, r, np.clip(middle, u[0] - r, u[0] + r)) / (1 + j) for j, r in enumerate(slacks)))


def filtered(u):
    v = steady(*FIRST, u)
    return lag(v + 0.5 * v**2)


def spring(u):
    x = np.zeros(len(u))
    for k in range(2, len(u)):
        x[k] = 1.7 * x[k - 1] - 0.8 * x[k - 2] + 0.1 * u[k - 1] - 0.008 * np.tanh((x[k - 1] - x[k - 2]) / 0.008)
    return x


PLANTS = {
    "backlash": (valve, LAG | {"basis": Backlash()}),
    "hysteresis": (piezo, LAG | {"basis": Hysteresis(4)}),
    "input filter": (filtered, LAG | {"basis": Polynomial(2), "input_filter": 1}),
    "friction": (spring, {"basis": Polynomial(1), "nb": 1, "nf": 2, "nk": 1, "friction": True}),
}


def steps(seed, count=80):
    """From 0, and over exactly −1 to 1."""
    levels = np.random.default_rng(seed).uniform(-1, 1, count)
    levels[:3] = 0, 1, -1
    return np.repeat(levels, 12)


@pytest.fixture(scope="module", params=PLANTS)
def fitted(request):
    plant, options = PLANTS[request.param]
    return plant, identify(steps(0), plant(steps(0)), **options)


def test_a_noise_free_plant_is_recovered(fitted):
    plant, model = fitted
    assert_allclose(model.simulate(steps(1)), plant(steps(1)), atol=1e-3 if plant is spring else 1e-6)
    again = identify(steps(1), plant(steps(1)), **model.structure)
    assert again.structure == model.structure


def test_first_outputs_set_the_state(fitted):
    plant, model = fitted
    u = steps(1)
    start = 12 * 40 + 1
    error = (model.simulate(u[start:], y_start=plant(u)[start : start + 50]) - plant(u)[start:])[50:]
    assert np.abs(error).max() < (0.1 if plant is piezo else 1e-3)
    assert np.abs(model.predict(u, plant(u), 3) - plant(u)).max() < 1e-3


def test_every_way_to_run_it_agrees(fitted, tmp_path):
    _, model = fitted
    u = steps(1, 10)
    simulated = model.simulate(u)
    stepper = model.stepper(u[0])
    first = [stepper.step(value) for value in u[:30]]
    twin = copy.deepcopy(stepper)
    assert_allclose(first + [twin.step(value) for value in u[30:]], simulated, atol=1e-12)
    response = control.input_output_response(model.to_control(), np.arange(len(u)), u, model.steady_state(u[0]))
    assert_allclose(response.outputs, simulated, atol=1e-12)
    assert model.static_response(0.4) == pytest.approx(model.simulate(np.full(5, 0.4))[-1])
    bilinls.save(model, tmp_path / "model.json")
    for again in bilinls.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(again.simulate(u), simulated)
        assert again.summary() == model.summary()
        assert again.structure == model.structure


def test_its_figure_and_bands(fitted, tmp_path):
    plant, _ = fitted
    options = next(options for known, options in PLANTS.values() if known is plant)
    u = steps(0)
    y = plant(u) + 0.02 * np.random.default_rng(0).standard_normal(len(u))
    model = identify(u, y, **options)
    assert model.validate(u, y).passes
    low, high = model.band("nonlinearity", np.linspace(-0.5, 0.5, 9))
    assert (low <= high).all()
    assert (high - low).max() < 0.05
    titles = [axes.get_title() for axes in bilinls.plot(model, u, y, path=tmp_path / "model.png").axes]
    assert ("Static loop" in titles) == (plant in (valve, piezo))


def test_no_input_makes_it_diverge(fitted):
    with pytest.warns(bilinls.DataWarning, match="outside"):
        y = fitted[1].simulate(1e3 * np.random.default_rng(0).standard_normal(5000))
    assert np.abs(y).max() < 1e5


def test_the_width_of_a_backlash_has_an_honest_interval():
    covered = 0
    for seed in range(20):
        draw = Draw(seed)
        u, y, _, width = block_plants.valve(draw)
        model = identify(u, y, basis=Backlash(), nb=1, nf=1, nk=draw.nk)
        facts = model.characteristics()
        assert facts.backlash == pytest.approx(width, rel=0.05)
        covered += facts.backlash_interval[0] <= width <= facts.backlash_interval[1]
    assert covered >= 17
    assert "backlash" in str(facts)
    assert "± " in model.summary().split("backlash  ")[1].splitlines()[0]


def test_a_backlash_goes_with_other_blocks():
    u = steps(0)
    x = lag(play(steady(*FIRST, u), 0.1, 0.0))
    model = identify(u, x, **LAG, basis=Backlash(), input_filter=1)
    assert model.characteristics().backlash == pytest.approx(0.2, rel=0.01)
    model = identify(u, valve(u) ** 2, **LAG, basis=Backlash(), output_basis=Polynomial(2))
    assert model.characteristics().backlash == pytest.approx(0.3, rel=1e-4)
    assert model.characteristics().gain == pytest.approx(2 * 2 * (5 + 2 * u.mean()), rel=1e-3)


def test_the_parts_of_a_wiener_hammerstein_model():
    u = steps(0)
    model = identify(u, filtered(u), **PLANTS["input filter"][1])
    assert_allclose(model.input_filter().b, FIRST[0], atol=1e-6)
    assert_allclose(model.input_filter().f, FIRST[1], atol=1e-6)
    assert_allclose(model.characteristics().time_constants, -1 / np.log([0.8, 0.7]), rtol=1e-5)
    w = model.nonlinearity(steady(*FIRST, u))
    assert_allclose(model.offset + steady(model.filter().numerator, model.filter().f, w), filtered(u), atol=1e-6)
    assert model.inverse(model.nonlinearity(0.3)) == pytest.approx(0.3)


def test_an_input_filter_on_one_of_two_inputs_and_two_records():
    us = [np.column_stack([steps(seed), np.roll(steps(seed + 2), 5)]) for seed in range(2)]
    ys = [filtered(u[:, 0]) + lfilter([0, 1], [1, -0.5], u[:, 1] - u[0, 1]) + 2 * u[0, 1] for u in us]
    model = identify(us, ys, **LAG, basis=[Polynomial(2), Polynomial(1)], input_filter=[1, 0])
    assert_allclose(model.simulate(us[1]), ys[1], atol=1e-6)
    assert model.structure["input_filter"] == [1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output_basis": Backlash()}, "has a memory"),
        ({"friction": True, "nf": 1}, "nf must be at least 2"),
        ({"friction": 1}, "friction must be True or False"),
        ({"input_filter": 2, "basis": Polynomial(1)}, "cannot be told from"),
        ({"input_filter": 2, "basis": Functions(np.sin)}, "does not go with Functions"),
        ({"input_filter": 11}, "input_filter must be an integer from 0 to 10"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        identify(steps(0), valve(steps(0)), **options)


def test_a_loop_has_no_inverse_and_a_hammerstein_model_no_input_filter():
    model = identify(steps(0), valve(steps(0)), **PLANTS["backlash"][1])
    with pytest.raises(InputError, match="depends on the past"):
        model.inverse(0.1)
    with pytest.raises(InputError, match="no filter ahead"):
        model.input_filter()


def test_a_file_with_an_unstable_input_filter_is_refused(tmp_path):
    bilinls.save(identify(steps(0), filtered(steps(0)), **LAG, basis=Saturation(), input_filter=1), tmp_path / "a.json")
    document = json.loads((tmp_path / "a.json").read_text())
    document["inputs"][0]["parameters"][1] = -1.5
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="stable filter"):
        bilinls.load(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("study", "most"),
    [
        (block_study.valve, 0.05),
        (block_study.piezo, 1 / 3),
        (block_study.drive, 1 / 3),
        (block_study.faster_one_way, 0.5),
        (block_study.filter_curve_filter, 0.2),
    ],
    ids=lambda value: getattr(value, "__name__", None),
)
@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_extend_selects_the_block(study, most):
    assert study(0) < most


@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_no_model_is_selected_that_runs_away_under_a_step_while_it_moves():
    """The best BIC goes to a coupling whose terms cancel only at rest. Its error is 36 times the default's."""
    assert block_study.faster_one_way(1004) < 1


def test_a_spline_behind_a_filter_stays_bounded_where_the_filtered_input_leaves_it():
    draw = Draw(95)
    record = block_plants.filter_curve_filter(draw)
    model = block_study.fit(record, extend=True)
    assert block_study.error(model, record, record.clean) < draw.noise_size
    assert np.abs(model.nonlinearity(np.linspace(-2, 2))).max() < 100


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize(
    ("plant", "advice"),
    [
        (block_plants.valve, "Backlash"),
        (block_plants.piezo, "Hysteresis"),
        (faster_one_way, "friction"),
        pytest.param(block_plants.filter_curve_filter, "input_filter", marks=pytest.mark.study),
    ],
)
def test_a_failed_verdict_names_the_block(plant, advice):
    records = [plant(Draw(seed)) for seed in (1, 6, 7, 8, 9)]
    options = {"basis": Polynomial(1)} if advice == "Backlash" else {}  # or it would be selected
    verdicts = [block_study.fit(record, **options).validate(record.u, record.y).verdict for record in records]
    assert sum(advice in verdict for verdict in verdicts) >= 3


@pytest.mark.parametrize("blocks", [{}, {"output_basis": Polynomial(2)}])
def test_first_outputs_set_every_mode_of_an_input_filter(blocks):
    """What is left of the filter's transient would be put down to the slow lag after it, and so last long."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal(3000)
    v = lfilter(*butter(3, 0.15), u)
    y = lfilter([0, 0.2], [1, -0.98], v + 0.5 * v**2)
    measured = y + 1e-3 * rng.standard_normal(len(y))
    model = identify(u[:2000], measured[:2000], basis=Polynomial(2), input_filter=3, noise=0, **LAG, **blocks)
    for start in range(2000, 2800, 100):
        simulated = model.simulate(u[start:], y_start=measured[start : start + 30])
        assert_allclose(simulated, y[start:], atol=3e-3)


@pytest.mark.parametrize("seed", [3, 9])
def test_a_hysteresis_on_an_input_that_does_nothing(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, (100, 2)), 6, axis=0)
    u[:, 1] = np.sign(u[:, 1])
    y = lfilter([0, 0.3], [1, -0.7], play(u[:, 0], 0.25, u[0, 0]))
    with pytest.warns(bilinls.DataWarning):
        model = identify(u, y + 0.02 * rng.standard_normal(len(y)), basis=Hysteresis())
    assert np.std((model.simulate(u) - y)[50:]) < 0.02
