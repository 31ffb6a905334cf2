"""The commands before and after a fit: design, plot, a range of a log, and a log on another step."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bilinls
from tests.cli.support import ORDERS, PLANT

CHANNELS = ["--input", "valve", "--output", "temperature"]
FRAME = pd.read_csv(PLANT, index_col=0)


def test_a_design_is_a_table_of_the_same_inputs(run, tmp_path):
    limits = "--low", 10, "--high", 95, "--low", 0, "--high", 1, "--input", "steam", "--input", "feed"
    assert (
        run("design", *limits, "--settling-time", 200, "--duration", 6000, "--dt", 3, "--to", tmp_path / "t.csv")[0]
        == 0
    )
    table = pd.read_csv(tmp_path / "t.csv", index_col="time")
    assert (list(table), table.index[-1]) == (["steam", "feed"], 5997)
    np.testing.assert_allclose(table, bilinls.design_test([10, 0], [95, 1], 200, 6000, 3), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("zone", "start", "end"),
    [
        (None, "2024-05-01 23:55", "2024-05-02T00:15:00"),
        (None, "23:55:00", "00:15"),
        (None, 300, 1500),
        ("Asia/Tokyo", "2024-05-01 23:55", "2024-05-01 15:15Z"),
    ],
)
def test_a_range_is_chosen_by_stamp_or_by_number(run, tmp_path, zone, start, end):
    stamps = pd.Timestamp("2024-05-01 23:50", tz=zone) + pd.to_timedelta(FRAME.index, "s")
    FRAME.set_axis(stamps.rename("time")).to_csv(tmp_path / "log.csv")
    FRAME.loc[300:1500].to_csv(tmp_path / "part.csv")
    window = "--from", start, "--until", end
    commands = [tmp_path / "log.csv", *window], [tmp_path / "part.csv"]
    chosen, part = (json.loads(run("identify", *command, *CHANNELS, *ORDERS, "--json")[1]) for command in commands)
    assert chosen["filters"] == part["filters"]
    assert run("plot", tmp_path / "log.csv", *window, "--to", tmp_path / "log.png")[0] == 0
    assert (tmp_path / "log.png").read_bytes().startswith(b"\x89PNG")


def test_an_input_that_is_stored_on_change_has_its_value_from_before_the_range(run, tmp_path):
    FRAME.assign(valve=FRAME["valve"].where(FRAME["valve"].diff() != 0)).to_csv(tmp_path / "log.csv")
    files = tmp_path / "log.csv", PLANT
    sparse, full = (json.loads(run("identify", file, "--from", 302, *CHANNELS, *ORDERS, "--json")[1]) for file in files)
    assert sparse["filters"] == full["filters"]


def test_an_empty_range_says_which_times_there_are(run):
    status, _, err = run("identify", PLANT, *CHANNELS, "--from", 5000)
    assert status == 2
    assert "0 to 2398" in err


@pytest.mark.parametrize(("name", "unit"), [("time", 1), ("time (min)", 60)])
def test_a_plan_on_another_step_is_simulated_in_real_time(run, tmp_path, name, unit):
    run("identify", PLANT, *CHANNELS, *ORDERS, "--save", tmp_path / "m.json")
    t = np.arange(0, 400, 10)
    pd.DataFrame({name: t / unit, "valve": np.where(t < 100, 30, 70)}).to_csv(tmp_path / "plan.csv", index=False)
    assert run("simulate", tmp_path / "m.json", tmp_path / "plan.csv", "--to", tmp_path / "out.csv")[0] == 0
    expected = bilinls.load(tmp_path / "m.json").simulate(np.where(np.arange(0, 391, 2) < 100, 30, 70))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["temperature"], expected)


def test_the_controller_is_written_as_c(run, tmp_path):
    assert run("identify", PLANT, *CHANNELS, *ORDERS, "--linearised", "--pid-to-c", tmp_path / "loop.c")[0] == 0
    assert "loop_inverse_step" in (tmp_path / "loop.c").read_text()


def test_advice_names_no_option_that_is_on_and_prints_no_nan(run, tmp_path):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 60), 10)
    y = lfilter([0, 0.3], [1, -0.7], u + np.roll(u, 7) * np.roll(u, 20)) + 0.01 * rng.standard_normal(len(u))
    pd.DataFrame({"valve": u, "temperature": y}).to_csv(tmp_path / "log.csv", index=False)
    plain, extended = (run("identify", tmp_path / "log.csv", *CHANNELS, *flags)[1] for flags in ([], ["--extend"]))
    assert "extend" in plain.splitlines()[0]
    assert "extend" not in extended
    assert "nan" not in run("identify", tmp_path / "log.csv", *CHANNELS, "--until", 150, "--verbose")[1].split()
