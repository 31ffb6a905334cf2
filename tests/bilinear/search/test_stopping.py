"""Stopping short, callbacks and the progress bar."""

import pytest

import bilinls


def test_stopping_short_warns_at_the_callers_line(problem):
    with pytest.warns(bilinls.ConvergenceWarning, match="max_iter 1") as caught:
        fit = bilinls.solve(problem.A, problem.b, method="als", max_iter=1)
    assert (fit.converged, fit.status, fit.n_iter) == (False, bilinls.Status.MAX_ITER, 1)
    assert caught[0].filename == __file__


def test_callback_and_progress(problem, capsys):
    seen = []
    fit = bilinls.solve(problem.A, problem.b, restarts=0, callback=seen.append, progress=True)
    assert seen == list(fit.history[1:])
    assert "iterations" in capsys.readouterr().err
    with pytest.warns(bilinls.ConvergenceWarning, match="callback"):
        fit = bilinls.solve(problem.A, problem.b, method="als", callback=lambda step: step.index == 2)
    assert (fit.n_iter, fit.n_starts) == (2, 1)
