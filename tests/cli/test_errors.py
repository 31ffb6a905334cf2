"""An error is one line, with its own exit status."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.support import ORDERS, PLANT


def test_the_module_is_the_same_command():
    done = subprocess.run([sys.executable, "-m", "bilinls", "solve"], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("damage", "flags", "message"),
    [
        (None, ["--input", "flow"], "1 'time (s)', 2 'valve', 3 'temperature'"),
        (None, ["--input", "valve"], "given twice"),
        (None, ["--holdout", 1], "--holdout"),
        (None, ["--basis", "tanh"], "invalid choice"),
        (None, ["--nk", 0], "given 2 times"),
        (None, ["--plot", "p.gif"], "must end in"),
        (None, ["--save", "nowhere/m.json"], "does not exist"),
        (None, ["--save", "in.csv"], "would replace"),
        (("\n20,", "\n18,"), ["--resample", "off"], "row 12"),
        (("\n200,", "\n2,"), [], "--time none"),
        (("\n20,", "\n20,x"), [], "row 12"),
    ],
)
def test_an_error_is_one_line(damage, flags, message, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(PLANT.read_text().replace(*damage or ("", "")))
    status, out, err = run("identify", "in.csv", "--input", 2, "--output", 3, *ORDERS, *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_ctrl_c_is_one_line_and_leaves_no_file(run, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    status, _, err = run("identify", PLANT, "--input", 2, "--output", 3, *ORDERS, "--save", tmp_path / "m.json")
    assert (status, err, list(tmp_path.iterdir())) == (130, "bilinls: error: interrupted\n", [])


@pytest.mark.study
def test_one_line_says_that_it_is_compiling_and_the_next_run_has_none(tmp_path):
    command = [sys.executable, "-m", "bilinls", "identify", PLANT, "--input", 2, "--output", 3, *ORDERS]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for lines in 1, 0:
        done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True, check=True)
        assert done.stderr.count("compiling") == lines
    # Had the kernels been compiled ahead for other types than a fit gives them, there would be two versions.
    assert [len(list(tmp_path.rglob(f"*.{name}-*.nbc"))) for name in ("fit_plant", "count_rows")] == [1, 1]
