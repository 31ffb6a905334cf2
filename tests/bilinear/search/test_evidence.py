"""When a further start is run, and what a report says of other minima. All is simulated."""

import numpy as np
import pytest

import bilinls
from studies import hard_problems
from studies.problems import hammerstein, random_tensor


@pytest.mark.parametrize("shape", [(100, 5, 3), (400, 8, 6), (1000, 20, 20), (300, 50, 50), (4000, 10, 10)])
def test_a_well_posed_problem_takes_one_start_and_gets_no_caveat(shape):
    A, b, x, y = random_tensor(shape, 0.1, factors="normal")
    fit = bilinls.solve(A, b)
    assert fit.n_starts == 1
    assert fit.cost == pytest.approx(bilinls.solve(A, b, method="vpxn", start=(x, y), restarts=0).cost, rel=1e-10)
    assert not any("minimum" in note or "unique" in note for note in fit.conditioning().notes)


def test_the_papers_first_test_is_proven_at_once():
    fit = bilinls.solve(*hammerstein(noise=0.1)[:2])
    assert fit.n_starts == 1
    assert fit.certificate().is_global


@pytest.mark.parametrize("family", hard_problems.FAMILIES)
def test_the_default_ends_no_higher_than_a_start_at_the_truth(family):
    for seed in range(300, 306):
        A, b, x, y = family(seed)
        assert bilinls.solve(A, b).cost <= 1.001 * bilinls.solve(A, b, start=(x, y), restarts=0).cost


def test_a_minimum_that_only_its_large_residual_holds_is_not_taken_for_firm():
    A, b, x, y = hard_problems.hammerstein(206)
    planted = bilinls.solve(A, b, start=(x, y), restarts=0)
    assert bilinls.solve(A, b, restarts=0).cost > 100 * planted.cost
    assert bilinls.solve(A, b).cost == pytest.approx(planted.cost, rel=1e-6)


@pytest.mark.parametrize("family", [hard_problems.mixed_cells, hard_problems.polynomials_times_exponentials])
@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_a_wrong_minimum_is_never_called_well_determined(family):
    wrong = 0
    for seed in range(15):
        A, b, x, y = family(seed)
        fit = bilinls.solve(A, b, restarts=0)
        if fit.converged and fit.cost > 2 * bilinls.solve(A, b, start=(x, y), restarts=0).cost:
            wrong += 1
            report = fit.conditioning()
            assert "well determined" not in report.summary()
            assert "digits to trust" not in report.summary()
            assert any("not proven global" in note for note in report.worst_case(rhs_error=1e-9).notes)
    assert wrong >= 2


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("rows", [6, 20])
def test_factoring_a_convolution_names_the_other_solutions(rows, noise):
    """A polynomial with five real roots splits into a quadratic and a cubic in ten ways, whatever its samples."""
    rng = np.random.default_rng(0)
    t = np.linspace(-1, 1, rows)
    A = t[:, None, None] ** np.add.outer(np.arange(3), np.arange(4))
    b = np.polyval(np.poly([-0.9, -0.4, 0.1, 0.5, 0.8]), t) * (1 + noise * rng.standard_normal(rows))
    report = bilinls.solve(A, b).conditioning()
    assert any("another start reached the same cost" in note for note in report.notes)
    assert "digits to trust" not in report.summary()
    assert any("need not be unique" in note for note in bilinls.solve(A, b, restarts=0).conditioning().notes)
