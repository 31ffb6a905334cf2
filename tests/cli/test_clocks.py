"""The clock that the command line takes, for a simulated plant of gain 3."""

import json
from xml.dom import minidom

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

ROWS = 300
U = np.repeat(np.random.default_rng(3).uniform(0, 2, ROWS // 6), 6).round(3)
Y = (lfilter([0, 0.9], [1, -0.7], U - U[0]) + 3 * U[0] + np.random.default_rng(4).normal(0, 0.004, ROWS)).round(4)
FLAGS = ["--basis", "linear", "--nb", 1, "--nf", 1, "--nk", 1]
NAMED = ["--input", "u", "--output", "y", *FLAGS]
STAMPS = pd.date_range("2023-08-17 23:50", periods=ROWS, freq="20s")


@pytest.fixture
def write(tmp_path):
    def write(columns, rows=slice(None)):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        pd.DataFrame(columns).iloc[rows].to_csv(path, index=False)
        return path

    return write


@pytest.fixture
def step_and_gain(run):
    def step_and_gain(*files, flags=NAMED):
        status, out, err = run("identify", *files, *flags, "--json")
        assert status == 0, err
        report = json.loads(out)
        return pytest.approx((report["dt"], report["characteristics"][0][0]["gain"]), rel=0.01)

    return step_and_gain


def test_date_and_time_with_the_newest_row_first(step_and_gain, write):
    log = write({"Date": STAMPS.date, "Time": STAMPS.time, "u": U, "y": Y}, slice(None, None, -1))
    assert step_and_gain(log) == (20, 3)


def test_a_date_beside_the_elapsed_time(step_and_gain, write):
    assert step_and_gain(write({"Date": STAMPS.date, "Test Time (s)": 20 * np.arange(ROWS), "u": U, "y": Y})) == (20, 3)


def test_a_pause_of_a_day_splits_the_record(step_and_gain, write):
    rows = np.r_[0:140, 164:ROWS]
    stamps = pd.date_range("2023-08-17", periods=ROWS, freq="1h")
    assert step_and_gain(write({"Date": stamps.date, "Time": stamps.time, "u": U, "y": Y}, rows)) == (3600, 3)


def test_clock_times_on_either_side_of_midnight_are_joined(step_and_gain, write):
    files = write({"time": STAMPS.time, "u": U}), write({"time": STAMPS.time, "y": Y}, slice(45, None))
    assert step_and_gain(*files) == (20, 3)


def test_units_are_converted_before_files_are_joined(step_and_gain, write):
    files = write({"Time (ms)": 500 * np.arange(ROWS), "u": U}), write({"Time (s)": np.arange(ROWS) / 2, "y": Y})
    assert step_and_gain(*files) == (0.5, 3)


def test_units_are_converted_before_records_are_compared(run, write):
    files = (write({name: range(ROWS), "u": U, "y": Y}) for name in ("Time (s)", "Time (h)"))
    status, _, err = run("identify", *files, *NAMED)
    assert status
    assert "sample times differ" in err


def test_a_loggers_events_do_not_make_it_uneven(run, write):
    events = pd.DataFrame({"time": STAMPS[[40, -1]] + pd.Timedelta("3s"), "host": "Logged"})
    log = write(pd.concat([pd.DataFrame({"time": STAMPS, "u": U, "y": Y}), events]).sort_values("time"))
    status, out, err = run("identify", log, *NAMED)
    assert (status, err) == (0, "")
    assert "2 rows with no value of y left out" in out


def test_a_long_table(step_and_gain, write):
    long = pd.DataFrame({"time": STAMPS, "u": U, "y": Y}).melt("time", var_name="tag")
    assert step_and_gain(write(long)) == (20, 3)


def test_simulinks_matrix(step_and_gain, tmp_path):
    savemat(tmp_path / "run.mat", {"out": np.array([np.arange(ROWS) / 8, U, Y])})
    assert step_and_gain(tmp_path / "run.mat", flags=["--input", 2, "--output", 3, *FLAGS]) == (0.125, 3)


@pytest.mark.parametrize("step", [1e-10, 1e4])
def test_dt_is_checked_against_the_stamps_at_any_scale(run, write, step):
    log = write({"Time (s)": step * np.arange(ROWS), "u": U, "y": Y})
    assert "--dt" in run("identify", log, *NAMED, "--dt", 3 * step)[2]
    assert "--dt" not in run("identify", log, *NAMED, "--dt", step)[2]


def test_the_report_names_the_clock_or_says_that_there_is_none(run, write):
    assert "'millis', in ms" in run("identify", write({"millis": 5 * np.arange(ROWS), "u": U, "y": Y}), *NAMED)[1]
    assert "in samples" in run("identify", write({"u": U, "y": Y}), *NAMED)[1]


def test_two_machines_are_refused(run, write):
    log = write({"time": STAMPS[np.arange(ROWS) // 2], "oven": ["left", "right"] * (ROWS // 2), "u": U, "y": Y})
    status, _, err = run("identify", log, *NAMED)
    assert status
    assert "column 'oven'" in err


def test_control_characters_reach_neither_the_terminal_nor_a_drawing(run, write, tmp_path):
    log = write({"\x1b[2Ju": U, "y\x07\x9b": Y})
    _, out, err = run("identify", log, "--input", 1, "--output", 2, *FLAGS, "--plot", tmp_path / "fit.svg")
    assert not set(out + err) & set("\x1b\x07\x9b")
    assert minidom.parse(str(tmp_path / "fit.svg")).documentElement.tagName == "svg"
