"""The choice of the component that is held at 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import bilinls
from bilinls.bilinear.constraint import block_traces
from studies.problems import hammerstein
from tests.bilinear.support import every_method, same_model


def test_constraints_are_ranked_as_by_one_inverse_for_each_column(problem):
    A, _, _, y = problem

    def by_deletion(J):
        J = J / np.linalg.norm(J, axis=0)
        return np.array([np.sum(np.linalg.svdvals(np.delete(J, i, 1)) ** -2) for i in range(J.shape[1])])

    assert_allclose(block_traces((A @ y).T @ (A @ y), np.ones(5)), by_deletion(A @ y) / 4, rtol=1e-8)


@every_method
def test_zero_components(method, problem):
    x, y = np.array([0, 2.0, 0, -1, 0]), np.array([0, 0, 3.0, 0])
    same_model(bilinls.solve(problem.A, problem.A @ y @ x, method=method), np.outer(x, y))


def test_a_constraint_on_a_zero_component_is_refused(problem):
    with pytest.raises(bilinls.InputError, match=r"x\[0\] = 1 cannot be met"):
        bilinls.solve(problem.A, problem.A[:, 1] @ problem.y, constraint=("x", 0))


def from_a_random_start(method, seed, noise, **options):
    """The paper's ill-conditioned Test 1, after one sweep of ALS."""
    A, b, *_ = hammerstein((2, 4), noise, seed)
    rng = np.random.default_rng(seed)
    start = rng.standard_normal(5), rng.standard_normal(3)
    return bilinls.solve(A, b, method=bilinls.Method(method, warmup=1), start=start, restarts=0, **options)


@pytest.mark.parametrize("method", ["gn", "dgn"])
def test_gauss_newton_holds_a_component_of_the_well_conditioned_vector(method):
    fits = [from_a_random_start(method, seed, 0.1) for seed in range(12)]
    assert {fit.constraint[0] for fit in fits} == {"y"}
    as_in_the_paper = [from_a_random_start(method, seed, 0.1, constraint=("y", 1)) for seed in range(12)]
    assert np.median([fit.n_iter for fit in fits]) <= 1.5 * np.median([fit.n_iter for fit in as_in_the_paper])


@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_a_recheck_repeats_no_step():
    rng = np.random.default_rng(0)
    for _ in range(30):  # on pure noise, full steps often climb
        A, b = rng.standard_normal((30, 4, 4)), rng.standard_normal(30)
        fit = bilinls.solve(A, b, method=bilinls.Method("gn", warmup=0), restarts=0, max_iter=10, tol=1e-3)
        products = np.array([np.outer(*entry.parameters).ravel() for entry in fit.history])
        assert pdist(products).min() > 1e-9
        assert fit.cost == pytest.approx(fit.history[-1].cost)


@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_a_method_that_fails_under_a_sound_constraint_says_so():
    for seed in range(24):
        fit = from_a_random_start("vpx", seed, 0.0, constraint=("x", 4), max_iter=50)
        assert fit.x[4] == 1
        assert not fit.converged or np.abs(fit.x).max() < 1e9


def test_a_saddle_is_left_or_is_not_converged():
    A, b = np.eye(9).reshape(9, 3, 3), np.diag([3, 1, 0.1]).ravel()
    for start in np.eye(3)[1:]:
        fit = bilinls.solve(A, b, start=(start, start), restarts=0)
        assert fit.converged
        assert fit.cost == pytest.approx((1 + 0.1**2) / 2)
        with pytest.warns(bilinls.ConvergenceWarning, match="saddle"):
            assert not bilinls.solve(A, b, start=(start, start), restarts=0, method="vpx").converged
