"""An output never destroys a file, and the command line works as on Windows."""

import os
import shutil
import subprocess
import sys

import pytest

from bilinls.cli import main
from tests.cli.support import ORDERS, PLANT

FIT = ["--input", "valve", "--output", "temperature", *ORDERS, "--holdout", 0]
DESIGN = ["design", "--low", 0, "--high", 1, "--settling-time", 10, "--duration", 100]
COMMANDS = {
    "again.json": ["identify", "log.csv", *FIT, "--save"],
    "plant.c": ["identify", "log.csv", *FIT, "--to-c"],
    "loop.c": ["identify", "log.csv", *FIT, "--pid-to-c"],
    **{f"log.{ending}": ["plot", "log.csv", "--to"] for ending in ("png", "pdf", "svg", "jpg", "eps", "tif")},
    "out.csv": ["simulate", "model.json", "log.csv", "--to"],
    "test.csv": [*DESIGN, "--to"],
}


@pytest.fixture(autouse=True)
def folder(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PLANT, "log.csv")
    run("identify", "log.csv", *FIT, "--save", "model.json")


@pytest.mark.parametrize("name", COMMANDS)
def test_only_an_earlier_output_is_replaced_without_force(run, tmp_path, name):
    mine = "time (s),temperature\n0.0,21.5\n2.0,21.7\n"
    (tmp_path / name).write_text(mine)
    status, _, err = run(*COMMANDS[name], name)
    assert (status, "--force" in err, (tmp_path / name).read_text()) == (2, True, mine)
    assert run(*COMMANDS[name], name, "--force")[0] == run(*COMMANDS[name], name)[0] == 0


def test_not_even_force_replaces_an_input(run):
    os.link("log.csv", "alias.csv")
    assert run("simulate", "model.json", "log.csv", "--to", "alias.csv", "--force")[0] == 2


def test_a_pattern_is_expanded(run):
    shutil.copy("log.csv", "log2.csv")
    assert run("identify", "log*.csv", *FIT)[1].count("Read log") == 2


def test_a_program_may_have_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["identify", "log.csv", *map(str, FIT[:4])]) == main(["simulate", "model.json", "log.csv"]) == 0
    assert main(["identify", "absent.csv", *map(str, FIT)]) == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("is_pipe", [False, True])
def test_a_full_disk_or_a_closed_pipe_is_one_line(is_pipe):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "bilinls", *map(str, DESIGN)]
        done = subprocess.run(command, stdout=pipe if is_pipe else full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
