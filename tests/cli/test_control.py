"""From a plant's export to PID settings and C, in one command."""

import json
import re

import numpy as np
import pytest

import bilinls
from studies.process_study import Plant

COLUMNS = ["--input", "valve", "--output", "temperature"]


@pytest.fixture
def export(tmp_path):
    """A simulated test, with a sample every 2 s."""

    def write(gain=-1.5):
        rng = np.random.default_rng(0)
        u = np.repeat(rng.uniform(30, 70, 16), 60)
        y = 150 + Plant(gain or 1, (20,), 3.5).response(u) * bool(gain) + 0.2 * rng.standard_normal(len(u))
        header = "time [s],valve [%],temperature [°C]"
        rows = np.column_stack([2 * np.arange(len(u)), u, y])
        np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8")
        return tmp_path / "log.csv"

    return write


def test_one_command_gives_the_report_the_settings_the_code_and_the_figure(run, export, tmp_path):
    files = ["--to-c", tmp_path / "cooler.c", "--save", tmp_path / "m.json", "--plot", tmp_path / "report.svg"]
    status, out, _ = run("identify", export(), *COLUMNS, "--process", "auto", "--monotone", "--tune", *files)
    model = bilinls.load(tmp_path / "m.json")
    assert status == 0
    assert f"{model.characteristics().gain:.5g} ± " in out
    assert "°C per % (95%)" in out
    assert re.search(r"time constants  (39|40)[.\d]* s \([.\d]+ to 40", out)
    assert f"gain {model.tune().gain:.4g} % per °C, integral time " in out
    assert "direct" in out
    assert (tmp_path / "cooler.c").read_text() == model.to_c("cooler", dtype="float32")
    assert (tmp_path / "report.svg").stat().st_size


def test_the_json_has_the_settings_and_the_bounds_hold(run, export):
    flags = ["--process", "p1d", "--bound", "dead-time=:5", "--bound", "gain=:0", "--closed-loop-time", 60, "--json"]
    status, out, err = run("identify", export(), *COLUMNS, *flags)
    report = json.loads(out)
    assert (status, report["tunings"][0]["closed_loop_time"]) == (0, 60)
    assert report["characteristics"][0][0]["dead_time"] == 5
    assert "ends on its upper bound, 5" in err


def test_a_plant_that_cannot_be_tuned_still_gets_its_report(run, export):
    status, out, err = run("identify", export(gain=0), *COLUMNS, "--process", "P1D", "--tune")
    assert status == 2
    assert out.startswith("Do not use this model")
    assert "step test" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--to-c", "2nd.c"], "C identifier"),
        (["--c-type", "float64"], "--to-c"),
        (["--process", "P1D", "--bound", "gain"], "gain=0:"),
        (["--process", "P1D", "--bound", "gain=0:", "--bound", "gain=:3"], "twice"),
        (["--bound", "gain=0:"], "process"),
        (["--closed-loop-time", "0"], "above 0"),
    ],
)
def test_bad_flags_are_named(run, export, flags, message):
    status, _, err = run("identify", export(), *COLUMNS, *flags)
    assert status == 2
    assert message in err
