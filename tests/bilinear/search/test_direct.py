"""The direct run, against the general solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from bilinls.bilinear.search import compress, direct, search
from bilinls.tensors import dense
from tests.bilinear.support import matrix, same_model

L, M, N = 1500, 9, 8


@pytest.fixture(autouse=True, params=["BLAS", "compiled"])
def small_counts_as_tall(monkeypatch, request):
    monkeypatch.setattr(compress, "_MOST_CELLS", 0)
    monkeypatch.setattr(direct, "_SAMPLED_FROM", 0)
    if request.param == "compiled":
        monkeypatch.setattr(dense, "COMPILED_FROM", 0)


def simulate(kind, seed, noise=0.1):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((L, M, N))
    if kind == "one row informs a slice":
        A[1:, 0] = 0
    elif kind == "few rows link two blocks":
        A[:, :4, 4:] = A[:, 4:, :4] = 0
        A[:3] = rng.standard_normal((3, M, N))
    elif kind == "few rows tell two slices apart":
        A[2:, 1] = A[2:, 0] + 1e-3 * A[2:, 1]
    elif kind == "sorted by slice":
        A *= (np.arange(L)[:, None] * M // L == np.arange(M))[:, :, None]
    elif kind == "periodic":
        A *= (np.arange(L)[:, None] % N == np.arange(N))[:, None, :]
    elif kind == "redundant slice":
        A[:, 1] = A[:, 0]
    b = A @ rng.standard_normal(N) @ rng.standard_normal(M)
    b += noise * b.std() * rng.standard_normal(L)
    order = np.argsort(b) if kind == "sorted by b" else np.arange(L)
    return A[order], b[order]


def ran_directly(fit):
    return fit.history[0].curvature != "kaufman"


def general(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(search, "run_directly", lambda *_: None)
        return bilinls.solve(*arguments, **options)


@pytest.mark.parametrize("noise", [0, 1e-8, 0.1])
@pytest.mark.parametrize("has_extras", [False, True])
def test_it_reaches_the_general_solvers_fit(monkeypatch, noise, has_extras):
    A, b = simulate("plain", 0, noise)
    A *= np.outer(np.geomspace(1e-8, 1e8, M), np.ones(N))
    options = {"restarts": 0}
    if has_extras:
        rng = np.random.default_rng(1)
        options |= {"covariates": rng.random((L, 2)), "sample_weight": rng.integers(0, 4, L)}
        b = b + options["covariates"] @ [5, -2]
    fit, expected = bilinls.solve(A, b, **options), general(monkeypatch, A, b, **options)
    assert ran_directly(fit)
    assert fit.converged
    assert fit.constraint == expected.constraint
    assert_allclose(matrix(fit), matrix(expected), rtol=1e-7)
    assert_allclose(fit.coef, expected.coef, rtol=1e-7)
    assert_allclose(fit.residual, expected.residual, atol=1e-8)


@pytest.mark.parametrize(
    "kind",
    [
        "one row informs a slice",
        "few rows link two blocks",
        "few rows tell two slices apart",
        "sorted by slice",
        "sorted by b",
        "periodic",
        "redundant slice",
    ],
)
def test_a_sample_does_not_mislead(monkeypatch, kind):
    for seed in range(5):
        A, b = simulate(kind, seed)
        fit = bilinls.solve(A, b)
        assert fit.converged
        assert fit.cost <= general(monkeypatch, A, b, restarts=0).cost * (1 + 1e-9)
        assert ran_directly(fit) or kind != "sorted by b"


def test_the_callback_and_the_limit_on_iterations_are_heeded():
    A, b = simulate("plain", 0)
    with pytest.warns(bilinls.ConvergenceWarning, match="callback"):
        assert bilinls.solve(A, b, callback=lambda iteration: True).n_iter == 1
    with pytest.warns(bilinls.ConvergenceWarning, match="max_iter 1 "):
        bilinls.solve(A, b, max_iter=1, restarts=0)
    same_model(bilinls.solve(A, b, constraint=("y", 2)), matrix(bilinls.solve(A, b, method="vpx")))
