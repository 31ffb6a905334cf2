"""Flawed records are mended and named, and sound ones are left alone. All are simulated."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import bilinls
from bilinls import DataWarning, identify
from bilinls.hammerstein import Polynomial, Saturation
from bilinls.hammerstein.examination.mending import mended
from bilinls.hammerstein.records import Records
from studies import plant_tests
from studies.flaw_study import RIGHT, outcome
from studies.flawed_tests import FLAWED, SOUND, Draw
from tests.hammerstein.support import fault_kinds

LAG = {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 3}
MENDED = [name for name, (_, kind) in FLAWED.items() if kind in ("spike", "frozen", "clipped") or name == "a cycle"]


def steps(seed=0, noise=0.3):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(30, 70, 30), 50)
    return u, 20 + plant_tests.lag(u, 2, 0.93, 3) + noise * rng.standard_normal(len(u))


def flaws(u, y):
    return mended(Records.checked(u, y), (), mend=True)[1]


def spoiled():
    u, y = steps()
    u[[110, 711, 712]] = 999
    y[300] = -9999
    y[900:1100] = y[900]
    return u, y


def test_findings_name_the_rows_and_the_gain_is_right():
    u, y = spoiled()
    before = u.copy(), y.copy()
    with pytest.warns(DataWarning) as caught:
        model = identify(u, y)
    found = [(finding.kind, finding.signal, finding.rows.tolist()) for finding in model.findings]
    assert found == [("spike", "u", [110, 711, 712]), ("spike", "y", [300]), ("frozen", "y", list(range(900, 1100)))]
    assert [str(warning.message) for warning in caught] == [finding.message for finding in model.findings]
    assert all(finding.message in model.summary() for finding in model.findings)
    assert model.characteristics().gain == pytest.approx(2, rel=0.005)
    assert_array_equal((u, y), before)


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
def test_mending_can_be_switched_off_and_validate_mends_too():
    u, y = spoiled()
    kept = identify(u, y, **LAG, mend=False)
    assert all("mend=False" in finding.message for finding in kept.findings)
    assert abs(kept.characteristics().gain - 2) > 0.5
    model = identify(u, y, **LAG)
    report = model.validate(u, y)
    assert report.passes
    assert report.on_training_data
    assert report.findings == model.findings
    assert report.samples == 1500 - 50 - 201
    assert not model.validate(u, y, mend=False).passes


@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
def test_findings_and_reservations_are_saved(tmp_path):
    u, y, *_ = FLAWED["backlash"][0](Draw(1))
    y[200] = 1e6
    model = identify(u, y, basis=bilinls.hammerstein.Polynomial(1))
    bilinls.save(model, tmp_path / "model.json")
    for again in bilinls.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert again.findings == model.findings != ()
        assert "training_data" in fault_kinds(again.validate(u[:90], y[:90]))


def test_rows_count_through_several_records():
    u, y = steps()
    u[1010], y[20] = -500, 0
    found = flaws([u[:800], u[800:]], [y[:800], y[800:]])
    assert [finding.rows.tolist() for finding in found] == [[1010], [20]]


def test_an_outage_that_fills_both_signals():
    u, y = steps()
    u[420:440] = y[420:440] = -9999
    assert [finding.rows.tolist() for finding in flaws(u, y)] == [list(range(420, 440))] * 2


def test_a_filler_value_is_found_among_rain():
    u, y, *_ = SOUND["rain"](Draw(1))
    u[500] = 1e3 * u.max()
    assert [finding.rows.tolist() for finding in flaws(u, y)] == [[500]]


@pytest.mark.parametrize("pole", [0, 0.3, 0.6])
def test_a_fast_plants_answer_to_pulses_is_no_spike(pole):
    rng = np.random.default_rng(0)
    u = np.isin(np.arange(1000), rng.choice(980, 8)) * rng.uniform(1, 3, 1000)
    assert not flaws(u, lfilter([0, 0, 1], [1, -pole], u) + 0.01 * rng.standard_normal(1000))


def test_ringing_and_a_start_from_zero_are_no_spikes():
    assert not any(flaws(*plant_tests.beam(seed)[:2]) for seed in range(10))
    u, _ = steps()
    assert not any(flaws(u, lfilter([0, 0, 2 - 2 * pole], [1, -pole], u)) for pole in (0, 0.5, 0.9))


def test_a_slow_plant_that_only_touches_its_limit():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 200), 8)
    y = lfilter([0, 0.01], [1, -1.8, 0.81], u) + 0.01 * rng.standard_normal(1600)
    top = np.quantile(y, 0.96)
    assert [finding.rows.tolist() for finding in flaws(u, np.minimum(y, top))] == [np.flatnonzero(y >= top).tolist()]


def test_a_limit_is_no_flaw_where_the_model_has_an_output_curve():
    u, y = steps()
    y = np.minimum(y, 135)
    assert not identify(u, y, **LAG, output_basis=Saturation()).findings
    with pytest.warns(DataWarning, match="cut off at 135"):
        assert identify(u, y, **LAG).characteristics().gain == pytest.approx(2, rel=0.01)
    with pytest.warns(DataWarning, match="a part of the plant"):
        assert identify(u, y, extend=True).static_response(70) == pytest.approx(135, abs=1)


@pytest.mark.parametrize("name", SOUND)
def test_sound_records_have_no_flaws(name):
    assert sum(bool(flaws(*SOUND[name](Draw(seed))[:2])) for seed in range(20)) <= 1


@pytest.mark.parametrize("name", ["inputs in a fixed ratio", "one or two sines"])
def test_what_an_input_cannot_show_is_undetermined(name):
    for trial in (outcome(name, seed) for seed in range(4)):
        assert FLAWED[name][1] in trial.kinds
        assert not trial.determined
        assert not trial.passes


def test_one_sine_does_fix_a_first_order_lag_of_known_delay():
    u = np.sin(0.1 * np.arange(1500))
    model = identify(u[500:], plant_tests.lag(u, 2, 0.9, 3)[500:], **LAG)
    assert not model.findings
    assert model.characteristics().gain == pytest.approx(2)


@pytest.mark.study
@pytest.mark.parametrize("name", [*FLAWED, *SOUND])
def test_the_study(name):
    outcomes = [outcome(name, seed) for seed in range(1000, 1020)]
    assert not any(trial.passes and trial.error > RIGHT for trial in outcomes)
    if name in MENDED:
        assert sum(trial.error <= RIGHT for trial in outcomes) >= 18
    if name in SOUND:
        assert sum(trial.passes for trial in outcomes) >= 18
        assert sum(bool(trial.kinds) for trial in outcomes) <= 1
