"""bilinls solve."""

import json

import numpy as np

import bilinls
from studies.problems import hammerstein


def test_solve(run, tmp_path):
    A, b, x, y = hammerstein()
    np.savez(tmp_path / "problem.npz", A=A, b=b)
    status, out, _ = run("solve", tmp_path / "problem.npz", "--method", "vpx", "--json")
    report = json.loads(out)
    assert (status, report["method"], report["converged"]) == (0, "vpx", True)
    np.testing.assert_allclose(np.outer(report["x"], report["y"]), np.outer(x, y), rtol=1e-9)
    assert report["certificate"]["is_global"]
    assert report["conditioning"]["kappa_x"] > report["conditioning"]["kappa_y"] > 1
    text = run("solve", tmp_path / "problem.npz")[1]
    assert all(words in text for words in ("converged after", "proven global", "kappa_x"))


def test_solve_names_the_arrays_it_found(run, tmp_path):
    np.savez(tmp_path / "problem.npz", tensor=np.ones(3))
    status, _, err = run("solve", tmp_path / "problem.npz")
    assert status == 2
    assert err.endswith("must hold arrays A and b, but it holds: tensor\n")


def test_bounds_the_sandwich_and_the_plot(run, tmp_path):
    A, b, *_ = hammerstein(noise=0.01)
    np.savez(tmp_path / "problem.npz", A=A, b=b)
    flags = ["--tensor-error", "1e-3", "--rhs-error", "0.1", "--sandwich"]
    report = json.loads(run("solve", tmp_path / "problem.npz", *flags, "--json")[1])
    conditioning = bilinls.solve(A, b).conditioning(sandwich=True)
    expected = conditioning.bounds(tensor_error=1e-3, rhs_error=0.1).solution
    np.testing.assert_allclose(report["bounds"]["solution"], expected)
    np.testing.assert_allclose(report["conditioning"]["x_stderr"], conditioning.x_stderr)
    status, text, _ = run("solve", tmp_path / "problem.npz", *flags, "--plot", tmp_path / "errors.png")
    assert status == 0
    assert "Theorem 4.1" in text
    assert (tmp_path / "errors.png").stat().st_size > 5000
    assert run("solve", tmp_path / "problem.npz", "--rhs-error", "-1")[0] == 2


def test_the_report_leads_with_the_worst_case_of_a_stated_error(run, tmp_path):
    A, b, *_ = hammerstein(noise=0.01)
    np.savez(tmp_path / "problem.npz", A=A, b=b)
    command = ["solve", tmp_path / "problem.npz", "--rhs-error", "1e-4", "--relative"]
    worst = bilinls.solve(A, b).conditioning().worst_case(rhs_error=1e-4, relative=True)
    assert run(*command)[1].startswith(str(worst))
    report = json.loads(run(*command, "--json")[1])
    np.testing.assert_allclose(report["worst_case"]["x_components"], worst.x_components)
    assert run("solve", tmp_path / "problem.npz", "--relative")[0] == 2
