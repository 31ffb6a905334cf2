"""First-order changes of a solution, and the bounds on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from studies.problems import hammerstein, random_tensor
from studies.trust import bound_over_change


@pytest.mark.parametrize("constraint", [("x", 1), ("y", 2)])
@pytest.mark.parametrize("rows", [22, 80])
@pytest.mark.parametrize("extras", [False, True])
def test_perturbation_errs_to_second_order(constraint, rows, extras):
    rng = np.random.default_rng(5)
    A, b, *_ = random_tensor((rows, 4, 3), 0.3, seed=3)
    options = {"constraint": constraint, "tol": 1e-14}
    if extras:
        options |= {"covariates": rng.standard_normal((rows, 2)), "sample_weight": rng.random(rows) * (b != b[0])}
    fit, dA, db = bilinls.solve(A, b, **options), rng.standard_normal(A.shape), rng.standard_normal(rows)

    def errors(size):
        again = bilinls.solve(A + size * dA, b + size * db, **options)
        real = again.x - fit.x, again.y - fit.y, again.residual - fit.residual
        first_order = fit.conditioning().perturbation(size * dA, size * db)
        return np.array([np.linalg.norm(a - b) for a, b in zip(real, first_order, strict=True)])

    assert_allclose(errors(1e-4) / errors(1e-5), 100, rtol=0.05)


def test_perturbation_of_an_ill_conditioned_problem():
    A, b, *_ = hammerstein((2, 4))
    db = 1e-5 * np.random.default_rng(0).standard_normal(100)
    fit, again = (bilinls.solve(A, v, constraint=("y", 1), tol=0) for v in (b, b + db))
    assert_allclose(fit.conditioning().perturbation(db=db)[0], again.x - fit.x, rtol=1e-3)


def test_no_bound_is_exceeded():
    for ratios in bound_over_change(1000).values():
        assert len(ratios) >= 250
        assert min(ratios) >= 1


def test_a_bound_whose_assumption_fails_is_none_and_says_so():
    bounds = bilinls.solve(*hammerstein(noise=0.5)[:2]).conditioning().bounds(rhs_error=1e-6)
    assert bounds.solution > 0
    assert (bounds.solution_small, bounds.residual_small, bounds.x, bounds.y) == (None,) * 4
