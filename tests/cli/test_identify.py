"""bilinls identify, and bilinls simulate on what it saves."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from studies import block_plants, plant_tests
from studies.flawed_tests import Draw, set_point_steps
from studies.paths_study import WOOD_BERRY, column
from tests.cli.support import ORDERS, PLANT
from tests.hammerstein.support import lagging


def test_exchanger_fir(run, data):
    flags = "--input q --output th --nb 30 --nf 0 --nk 0 --size 4 --holdout 0.25 --verbose"
    status, out, _ = run("identify", data / "plants/exchanger.csv", *flags.split())
    assert status == 0
    assert all(words in out for words in ("0.34305", "proven global", "kappa_x", "not a Hammerstein"))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("glassfurnace.dat", "--input 2 --input 3 --input 4 --output 5 --output 8 --output 10 --nb 4 --nf 1 --nk 0"),
        ("tclab.txt", "--input 2 --input 3 --output 4 --output 5"),
    ],
)
def test_plants_with_several_channels(name, flags, run, data):
    status, out, _ = run("identify", data / "plants" / name, *flags.split(), "--holdout", 0, "--json")
    assert status == 0
    assert min(json.loads(out)["validation"]["fit_percent"]) > 20


def test_two_heaters_whose_log_begins_at_a_step(run, data):
    """Each heater warms its own sensor by some tenths of a degree for each percent, and the other far less."""
    columns = "--input", 2, "--input", 3, "--output", 4, "--output", 5
    _, out, _ = run("identify", data / "plants/tclab.txt", *columns, "--json")
    gains = np.array(json.loads(out)["gain_matrix"]["gains"])
    assert ((gains.diagonal() > 0.25) & (gains.diagonal() < 0.8)).all()
    assert (np.abs(gains[::-1].diagonal()) < 0.15).all()


def test_the_saved_model_has_seen_the_top_of_a_staircase(run, tmp_path):
    u = np.repeat(np.linspace(0, 1, 12), 40)
    y = lagging(np.minimum(u, 0.8), 1, 0.7)
    np.savetxt(tmp_path / "log.csv", np.column_stack([u, y]), delimiter=",")
    _, out, _ = run(
        "identify", tmp_path / "log.csv", "--input", 1, "--output", 2, "--save", tmp_path / "m.json", "--json"
    )
    assert json.loads(out)["validation"]["data"] == "held-out"
    assert bilinls.load(tmp_path / "m.json").static_response(1.0) == pytest.approx(0.8, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*takes only 3 levels")
def test_a_column_is_tuned_for_the_pairing_of_its_relative_gains(run, tmp_path):
    u, y = column(WOOD_BERRY, 0.1)
    np.savetxt(
        tmp_path / "log.csv", np.column_stack([u, y]), delimiter=",", header="reflux,steam,top,foot", comments=""
    )
    flags = "--input steam --input reflux --output top --output foot --process P1D --holdout 0 --tune --json"
    report = json.loads(run("identify", tmp_path / "log.csv", *flags.split())[1])
    assert [(tuning["output"], tuning["input"]) for tuning in report["tunings"]] == [
        ("top", "reflux"),
        ("foot", "steam"),
    ]


def test_the_report_on_several_paths_has_a_row_for_each_and_the_fault_of_the_worst(run, tmp_path):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, (60, 2)), 30, axis=0)
    ringing = lfilter([0, 0, 0.1], [1, -1.8, 0.9], u[:, 1])
    y = np.column_stack([lagging(u[:, 0], 4, 0.9), ringing + 0.01 * rng.standard_normal(len(u))])
    y[1350:, 1] += 2
    np.savetxt(tmp_path / "log.csv", np.column_stack([u, y]), delimiter=",", header="a,b,top,foot", comments="")
    flags = "--input a --input b --output top --output foot --basis linear --nb 1 --nf 2 --nk 4 --nk 2"
    out = run("identify", tmp_path / "log.csv", *flags.split(), "--save", tmp_path / "m.json")[1]
    model, lines = bilinls.load(tmp_path / "m.json"), out.splitlines()
    rows = {tuple(row.split()[:2]): row for row in lines[lines.index("Paths") + 2 :][:4]}
    assert set(rows) == {(name, output) for name in "ab" for output in ("top", "foot")}
    assert f"{model.characteristics('a', 'top').time_constants[0]:.3g}" in rows["a", "top"]
    assert f"{1 / model.characteristics('b', 'foot').resonances[0][0]:.3g}" in rows["b", "foot"]
    assert "foot: " in lines[0]


def test_from_file_to_report_to_simulation(run, tmp_path):
    model, picture, result = (tmp_path / name for name in ("model.json", "report.png", "out.csv"))
    status, out, err = run("identify", PLANT, "--input", "VALVE", "--output", 3, "--save", model, "--plot", picture)
    assert (status, err) == (0, "")
    assert out.startswith("Use this model:")
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert run("simulate", model, PLANT, "--input", "valve", "--to", result)[0] == 0
    table = bilinls.read_table(result)
    assert table.names == ("time (s)", "temperature")
    assert np.array_equal(table["temperature"], bilinls.load(model).simulate(bilinls.read_table(PLANT)["valve"]))
    assert run("simulate", model, PLANT)[1] == result.read_text()


def test_names_stay_plain_text(run, tmp_path):
    (source := tmp_path / "in.csv").write_text(
        PLANT.read_text().replace("time (s),valve,temperature", r"time,$\bad{$,=1+1")
    )
    flags = [*ORDERS, "--save", tmp_path / "m.json", "--plot", tmp_path / "p.png"]
    assert run("identify", source, "--input", 2, "--output", 3, *flags)[0] == 0
    assert run("simulate", tmp_path / "m.json", source)[1].startswith("time,'=1+1\n")


def test_several_files_are_several_records_and_no_holdout_is_said_so(run):
    report = json.loads(
        run("identify", PLANT, PLANT, "--input", 2, "--output", 3, *ORDERS, "--holdout", 0, "--json")[1]
    )
    assert (len(report["read"]), report["validation"]["data"], report["validation"]["samples"]) == (2, "training", 2300)


def write_record(path, test):
    np.savetxt(path, np.column_stack(test[:2]), delimiter=",", header="u,y", comments="")
    return path, "--input", "u", "--output", "y"


def test_a_single_step_is_not_scored_on_its_flat_end(run, tmp_path):
    arguments = write_record(tmp_path / "step.csv", plant_tests.early_step(0))
    status, out, _ = run("identify", *arguments, "--json")
    assert status == 0
    assert json.loads(out)["validation"]["data"] == "training"
    forced = json.loads(run("identify", *arguments, "--holdout", 0.25, "--json")[1])["validation"]
    assert (forced["data"], [fault["kind"] for fault in forced["faults"]]) == ("held-out", ["untestable"])


def test_the_flags_for_the_disturbance_and_its_json(run, tmp_path):
    arguments = write_record(tmp_path / "drift.csv", plant_tests.drift(0))
    flags = "--nb 1 --nf 1 --nk 3 --basis linear --noise 1 --trend --initial steady --json"
    report = json.loads(run("identify", *arguments, *flags.split())[1])
    assert report["structure"].endswith("noise 1, trend, steady start")
    assert report["disturbances"][0]["trend"] != 0
    assert (report["gain_determined"], report["validation"]["closed_loop"]) == ([[True]], False)
    assert "trend" not in json.loads(run("identify", *arguments, "--no-trend", "--json")[1])["structure"]


@pytest.mark.parametrize(("flag", "integrates"), [("--integrating", True), ("--no-integrating", False)])
def test_an_integrator_is_asked_for_or_ruled_out(flag, integrates, run, tmp_path):
    test = plant_tests.tank(0)
    np.savetxt(tmp_path / "tank.csv", np.column_stack([test.u, test.y]), delimiter=",")
    _, out, _ = run("identify", tmp_path / "tank.csv", "--input", 1, "--output", 2, flag, "--json")
    assert ("integrating" in json.loads(out)["structure"]) is integrates


def test_findings_reach_the_report_its_json_and_the_figure(run, tmp_path):
    u, y, gain, _ = Draw(4).record()
    u[100], y[900:1200], y[2600] = 999, y[900], -9999
    np.savetxt(tmp_path / "log.csv", np.column_stack([u, y]), delimiter=",", header="valve,flow", comments="")
    command = "identify", tmp_path / "log.csv", "--input", "valve", "--output", "flow"
    _, out, err = run(*command, "--plot", tmp_path / "report.png")
    assert out.count("Found: ") == 3
    assert err.count("flow jumps to -9999") == 1
    report = json.loads(run(*command, "--json")[1])
    assert [(finding["kind"], finding["signal"], finding["rows"][0]) for finding in report["findings"]] == [
        ("spike", "valve", 100),
        ("spike", "flow", 2600),
        ("frozen", "flow", 900),
    ]
    assert report["validation"]["passes"]
    assert report["characteristics"][0][0]["gain"] == pytest.approx(gain, rel=0.02)
    assert not json.loads(run(*command, "--json", "--no-mend")[1])["validation"]["passes"]


def test_a_set_point_and_a_period(run, tmp_path):
    u, y, gain, setpoint = set_point_steps(Draw(2))
    np.savetxt(tmp_path / "log.csv", np.column_stack([u, y, setpoint]), delimiter=",", header="op,pv,sp", comments="")
    command = "identify", tmp_path / "log.csv", "--input", "op", "--output", "pv", "--json"
    report = json.loads(run(*command, "--setpoint", "sp", "--period", 50)[1])
    assert report["inputs"] == ["op"]
    assert [finding["kind"] for finding in report["findings"]] == ["closed_loop", "periodic"]
    assert report["characteristics"][0][0]["gain"] == pytest.approx(gain, rel=0.1)
    assert not json.loads(run(*command, "--setpoint", "none", "--period", "off")[1])["findings"]
    assert "once for each" in run(*command, "--setpoint", "sp", "--setpoint", "sp")[2]


@pytest.mark.parametrize(
    ("plant", "flags", "words"),
    [
        (block_plants.valve, "--basis backlash", "Backlash()"),
        (block_plants.piezo, "--basis hysteresis --size 5", "Hysteresis(operators=5)"),
        (block_plants.drive, "--friction --basis linear --nb 1 --nf 2 --nk 1 --integrating", "friction"),
        (block_plants.filter_curve_filter, "--input-filter 2", "input filter 2"),
    ],
)
def test_the_further_blocks(plant, flags, words, run, tmp_path):
    np.savetxt(tmp_path / "log.csv", np.transpose(plant(Draw(7))[:2]), delimiter=",", header="u,y", comments="")
    report = json.loads(
        run("identify", tmp_path / "log.csv", "--input", "u", "--output", "y", "--json", *flags.split())[1]
    )
    assert words in report["structure"]
    assert report["validation"]["fit_percent"] > 90
