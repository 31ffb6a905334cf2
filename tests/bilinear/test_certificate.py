"""The proof that a minimum is global, and the lower bound where there is none."""

import numpy as np
import pytest

import bilinls
from examples.problems import hammerstein, random_tensor
from tests.bilinear.support import least_cost_on_a_grid


@pytest.mark.parametrize("noise", [0, 1e-9, 0.01, 0.1, 1.0])
def test_well_conditioned_hammerstein_is_proven_and_needs_one_start(noise):
    for seed in range(40):
        fit = bilinls.solve(*hammerstein(noise=noise, seed=seed)[:2])
        assert fit.certificate().is_global
        assert fit.certificate().lower_bound <= fit.cost
        assert fit.n_starts == 1


def test_no_wrong_minimum_is_proven():
    proven = wrong = 0
    for seed in range(150):
        rng = np.random.default_rng([seed, 1])
        A, b, *_ = random_tensor((rng.integers(6, 16), 2, 3), rng.choice([1.0, 3.0]), seed)
        least = least_cost_on_a_grid(A, b, 2000)
        for _ in range(4):
            fit = bilinls.solve(A, b, start=(rng.standard_normal(2), rng.standard_normal(3)), restarts=0)
            certificate = fit.certificate()
            is_wrong = fit.cost > least * (1 + 1e-9)
            assert certificate.lower_bound <= least
            assert not (is_wrong and certificate.is_global)
            proven += certificate.is_global
            wrong += is_wrong
    assert proven > 50
    assert wrong > 30


def test_an_unfinished_fit_is_not_proven_but_is_bounded():
    A, b, *_ = random_tensor((200, 4, 3), 0.3)
    with pytest.warns(bilinls.ConvergenceWarning):
        certificate = bilinls.solve(A, b, method="als", max_iter=1, restarts=0).certificate()
    assert not certificate.is_global
    assert "not stationary enough" in certificate.reason
    assert 0.99 < certificate.lower_bound / bilinls.solve(A, b).cost <= 1


def test_no_proof_earns_more_starts_and_leaves_the_bound_of_any_rank():
    A, b, *_ = hammerstein((2, 4), 0.1)
    fit = bilinls.solve(A, b)
    M = A.reshape(100, -1) / A.reshape(100, -1).max(axis=0)
    assert not fit.certificate().is_global
    assert fit.n_starts >= 8
    assert fit.certificate().lower_bound == pytest.approx(np.linalg.lstsq(M, b)[1][0] / 2, rel=1e-3)


@pytest.mark.parametrize(("shape", "reason"), [((30, 8, 6), "at least m·n = 48"), ((200, 60, 50), "limit")])
def test_where_the_test_cannot_apply(shape, reason):
    certificate = bilinls.solve(*random_tensor(shape, 0.01)[:2]).certificate()
    assert not certificate.is_global
    assert reason in certificate.reason


@pytest.mark.parametrize("shape", [(300, 4, 3), (40_000, 8, 6), (2500, 30, 30)])
def test_with_covariates_and_weights(shape):
    A, b, *_ = random_tensor(shape, 0.05)
    weights = np.random.default_rng(0).random(len(b))
    fit = bilinls.solve(A + 5, b + 100, covariates=np.ones(len(b)), sample_weight=weights)
    assert fit.certificate().is_global
    assert fit.certificate().lower_bound == pytest.approx(fit.cost, rel=1e-8)
