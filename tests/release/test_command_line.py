"""The flags and JSON keys that each release promised. These tables only grow."""

import json
from pathlib import Path

import numpy as np
import pytest

from bilinls.cli import main

PLANT = str(Path(__file__).parents[2] / "examples/plant.csv")
CHANNELS = ["--input", "valve", "--output", "temperature"]
ORDERS = ["--nb", "2", "--nf", "2", "--nk", "2"]
READING = ["--time", "time", "--encoding", "utf-8", "--delimiter", ",", "--decimal", ".", "--header", "1"]

FLAGS_0_1_0 = {
    "identify": "--input --output --nb --nf --nk --basis --size --loss --dt --holdout --save --plot --json "
    "--time --sheet --encoding --delimiter --decimal --header",
    "simulate": "--input --to --time --sheet --encoding --delimiter --decimal --header",
    "solve": "--method --json",
}
FLAGS_0_2_0 = {
    "identify": "--noise --trend --no-trend --initial --extend --resample --max-gap --join",
    "simulate": "--output --warmup --resample --max-gap --join",
    "solve": "--tensor-error --rhs-error --sandwich --plot",
}
FLAGS_0_3_0 = {
    "identify": "--integrating --no-integrating --period --setpoint --no-mend --friction --input-filter "
    "--process --bound --monotone --tune --closed-loop-time --to-c --c-type",
    "simulate": "--no-mend",
    "solve": "--relative --serial",
}
BASES_0_1_0 = "polynomial piecewise-linear spline saturation dead-zone linear"
IDENTIFY_KEYS_0_1_0 = (
    "read inputs outputs dt structure converged nonlinearities filters offset training_rmse validation diagnostics "
    "notes ranking"
)
VALIDATION_KEYS_0_1_0 = (
    "data kind rmse fit_percent samples whiteness_p input_correlation_p curvature_p interaction_p is_hammerstein "
    "verdict"
)
SOLVE_KEYS_0_1_0 = "x y coef constraint cost converged status message n_iter method conditioning certificate"
CONDITIONING_KEYS_0_1_0 = (
    "kappa_x kappa_y eta rate hessian_condition positive_definite x_stderr y_stderr coef_stderr notes"
)


def has_keys(report, keys):
    return set(keys.split()) <= report.keys()


@pytest.mark.parametrize(("command", "flags"), [*FLAGS_0_1_0.items(), *FLAGS_0_2_0.items(), *FLAGS_0_3_0.items()])
def test_a_command_keeps_its_flags(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags.split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_the_version_flag(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.startswith("bilinls 0.")


@pytest.mark.parametrize("basis", BASES_0_1_0.split())
def test_a_basis_keeps_its_name(basis):
    assert main(["identify", PLANT, *CHANNELS, *ORDERS, "--basis", basis]) == 0


def test_identify_keeps_its_json_and_its_defaults(capsys):
    assert main(["identify", PLANT, *CHANNELS, *ORDERS, *READING, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert has_keys(report, IDENTIFY_KEYS_0_1_0)
    assert has_keys(report["validation"], VALIDATION_KEYS_0_1_0)
    assert has_keys(report["filters"][0][0], "nk b f")
    assert has_keys(report["ranking"][0], "structure score rmse")
    assert all(isinstance(report["nonlinearities"][0][key], str) for key in ("f(u)", "a"))
    # The last quarter of the 1,200 rows is held out, and its first 50 set the state.
    assert (report["dt"], report["validation"]["data"], report["validation"]["samples"]) == (2, "held-out", 250)


def test_simulate_keeps_its_columns(tmp_path, capsys):
    model = str(tmp_path / "model.json")
    flags = ["--size", "3", "--loss", "huber", "--dt", "2", "--holdout", "0", "--save", model]
    assert main(["identify", PLANT, *CHANNELS, *ORDERS, *flags]) == 0
    capsys.readouterr()
    assert main(["simulate", model, PLANT, *READING]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], len(lines)) == ("time (s),temperature", 1201)


def test_solve_keeps_its_json(tmp_path, capsys):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 2, 2))
    b = A @ [1, 2] @ [3, 4] + rng.standard_normal(30)
    np.savez(tmp_path / "problem.npz", A=A, b=b, covariates=np.ones(30), sample_weight=np.ones(30))
    assert main(["solve", str(tmp_path / "problem.npz"), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert has_keys(report, SOLVE_KEYS_0_1_0)
    assert has_keys(report["conditioning"], CONDITIONING_KEYS_0_1_0)
    assert has_keys(report["certificate"], "is_global lower_bound reason")
    assert (report["method"], len(report["coef"])) == ("auto", 1)
