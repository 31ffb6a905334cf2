"""Logs as they come, the report, and simulation against measurements."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bilinls
from tests.cli.support import ORDERS, PLANT
from tests.io.support import historian

CHANNELS = ["--input", "valve", "--output", "temperature"]
FRAME = pd.read_csv(PLANT).rename(columns={"time (s)": "time"})


@pytest.fixture
def report(run):
    def report(*arguments):
        status, out, err = run("identify", *arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return report


@pytest.fixture
def model(run, tmp_path):
    run("identify", PLANT, *CHANNELS, *ORDERS, "--save", tmp_path / "model.json")
    return tmp_path / "model.json"


def written(frame, path, **options):
    frame.to_csv(path, index=False, **options)
    return path


def test_the_report_opens_with_the_answer(run, report):
    lines = run("identify", PLANT, *CHANNELS, "--tune")[1].splitlines()
    assert lines[0].startswith("Use this model:")
    assert [line.split("  ")[1] for line in lines[2:6]] == ["gain", "gain's range", "dead time", "time constants"]
    assert len(lines) <= 24
    (curve,) = report(PLANT, *CHANNELS, *ORDERS)["nonlinearities"]
    assert curve["parameters"]["a"] == json.loads(curve["a"])


def test_a_historian_is_resampled(run, report, tmp_path):
    path = written(pd.DataFrame(dict(zip(["time", "op", "pv"], historian(), strict=True))), tmp_path / "h.csv")
    arguments = path, "--input", "op", "--output", "pv", "--basis", "linear", "--nb", 2, "--nf", 1
    found = report(*arguments)
    ((facts,),) = found["characteristics"]
    assert (facts["gain"], facts["time_constants"][0]) == pytest.approx((2, 60), rel=0.03)
    assert facts["dead_time"] == pytest.approx(10, abs=1.5)
    assert "resampled" in found["repairs"][0]
    assert report(*arguments, "--resample", 5)["dt"] == 5
    assert "steps are off" in run("identify", *arguments, "--nk", 1, "--resample", "off")[2]


@pytest.mark.parametrize(("rows", "note"), [(np.arange(1200)[::-1], "newest first"), (np.r_[:11, 10:1200], "row 13")])
def test_rows_out_of_order_give_the_same_model(rows, note, report, run, tmp_path):
    path = written(FRAME.iloc[rows], tmp_path / "log.csv")
    found = report(path, *CHANNELS, *ORDERS)
    assert found["filters"] == report(PLANT, *CHANNELS, *ORDERS)["filters"]
    assert note in found["repairs"][0]
    assert "without --resample off" in run("identify", path, *CHANNELS, "--resample", "off")[2]


def test_status_words_and_gaps(report, tmp_path):
    frame = FRAME.astype(object).drop(range(500, 600))
    frame.loc[[0, 40], "valve"] = "I/O Timeout"
    frame.loc[70:75, "temperature"] = "Bad Input"
    found = report(written(frame, tmp_path / "log.csv"), *CHANNELS, *ORDERS)
    assert all(words in str(found["repairs"]) for words in ("I/O Timeout", "Bad Input", "held", "2 records"))
    gains = [each["characteristics"][0][0]["gain"] for each in (found, report(PLANT, *CHANNELS, *ORDERS))]
    assert gains[0] == pytest.approx(gains[1], rel=0.03)


def test_input_and_output_in_two_files(report, run, tmp_path):
    whole = report(PLANT, *CHANNELS, *ORDERS)["filters"]
    u, y = (written(FRAME[name], tmp_path / f"{name}.csv", header=False) for name in ("valve", "temperature"))
    found = report(u, y, "--input", 1, "--output", 1, *ORDERS)
    assert (found["filters"], found["inputs"]) == (whole, ["valve"])
    written(FRAME["valve"][1:], u, header=False)
    assert "1199 in" in run("identify", u, y, "--input", 1, "--output", 1)[2]

    dated = FRAME.assign(time=pd.Timestamp("2024-05-01 23:59") + pd.to_timedelta(FRAME["time"], "s"))
    written(dated[["time", "valve"]], u)
    written(dated[["time", "temperature"]][100:], y)
    late = report(written(FRAME[100:], tmp_path / "late.csv"), *CHANNELS, *ORDERS)["filters"]
    assert report(u, y, *CHANNELS, *ORDERS)["filters"] == late


def test_simulate_starts_from_measured_outputs_and_scores(model, run, tmp_path):
    path = written(FRAME[905:], tmp_path / "test.csv")
    status, out, _ = run("simulate", model, path, "--output", "temperature", "--warmup", 20, "--to", tmp_path / "o.csv")
    u, y = FRAME["valve"][905:], FRAME["temperature"][905:]
    expected = bilinls.load(model).simulate(u, y_start=y[:20])
    np.testing.assert_allclose(bilinls.read_table(tmp_path / "o.csv")["temperature"], expected)
    assert status == 0
    assert f"{np.sqrt(np.mean((expected - y)[20:] ** 2)):.5g}" in out


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="needs /dev/stdout")
def test_standard_output_is_appended_to_and_is_utf_8(model, tmp_path):
    model.write_text(model.read_text().replace('"temperature"', r'"\u0394p"'))
    log = tmp_path / "log"
    log.write_text("earlier\n")
    for flags in [], ["--to", "/dev/stdout"]:
        with open(log, "a") as stream:
            command = [sys.executable, "-m", "bilinls", "simulate", model, PLANT, *flags]
            subprocess.run(command, stdout=stream, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    lines = log.read_text("utf-8").splitlines()
    assert (lines[0], lines[1], lines[1202], len(lines)) == ("earlier", "time (s),Δp", "time (s),Δp", 2403)


def test_coarse_stamps_and_columns_that_are_named_by_number(report, tmp_path):
    path = written(FRAME.assign(time=FRAME["time"] // 8 * 8), tmp_path / "log.csv")
    assert report(path, *CHANNELS, *ORDERS)["dt"] == pytest.approx(2, rel=1e-3)
    path.write_text(PLANT.read_text().replace("time (s),valve,temperature", "x-axis,1,2\nsecond,Volt,Volt"))
    for first in 1, 2:
        assert report(path, "--input", first, "--output", first + 1, *ORDERS)["inputs"] == ["1"]


def test_simulate_runs_on_through_a_gap(model, run, tmp_path):
    assert (
        len(run("simulate", model, written(FRAME.drop(range(1150, 1180)), tmp_path / "gap.csv"))[1].splitlines())
        == 1201
    )
