"""A tensor that is given by its contractions, against the dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import bilinls
from bilinls.tensors import operator
from studies.problems import blind_deconvolution, random_tensor
from tests.bilinear.support import matrix, same_model


@pytest.fixture(params=["formed", "implicit"])
def is_formed(request, monkeypatch):
    if request.param == "implicit":
        monkeypatch.setattr(operator, "_FORMED_UP_TO", 0)
    return request.param == "formed"


def by_products(M):
    return LinearOperator(M.shape, lambda v: M @ v, lambda u: M.conj().T @ u, dtype=M.dtype)


def of(A, wrap=np.asarray):
    return bilinls.Operator(A.shape, lambda y: wrap(A @ y), lambda x: wrap(x @ A))


@pytest.mark.parametrize("wrap", [np.asarray, csr_array, by_products])
def test_it_reaches_the_dense_fit_in_any_units(is_formed, wrap):
    A, b, *_ = random_tensor((80, 4, 6), 0.1, factors="normal")
    A = A * np.outer(np.geomspace(1e-4, 1e4, 4), np.geomspace(1e3, 1e-3, 6))
    options = {"covariates": np.ones(80), "sample_weight": np.arange(80) % 3, "restarts": 0}
    fit, dense = bilinls.solve(of(A, wrap), b, **options), bilinls.solve(A, b, **options)
    assert fit.converged
    assert_allclose(matrix(fit), matrix(dense), rtol=1e-6)
    assert_allclose(fit.residual, dense.residual, atol=1e-7)
    assert fit.certificate().is_global == is_formed
    assert ("kappa_x" in fit.summary()) == is_formed


@pytest.mark.parametrize("has_complex_entries", [False, True])
def test_complex_data(is_formed, has_complex_entries):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 4, 3)) + (1j * rng.standard_normal((60, 4, 3)) if has_complex_entries else 0)
    b = A @ [1, 1j, 2 - 1j] @ [1j, 2, -1, 0.5] + 0.1 * rng.standard_normal(60)
    same_model(bilinls.solve(of(A, by_products), b, restarts=0), matrix(bilinls.solve(A, b)), 1e-6)


def test_a_blind_deconvolution_is_never_formed():
    tensor, b, x, y = blind_deconvolution(4096, 300, 400)
    fit = bilinls.solve(tensor, b)
    same_model(fit, np.outer(x, y), 1e-7)
    for refused in fit.conditioning, lambda: fit.constrained(("x", 1, 1)):
        with pytest.raises(bilinls.InputError, match="not offered for an operator"):
            refused()
    with pytest.raises(bilinls.InputError, match="'auto' or 'krylov'"):
        bilinls.solve(tensor, b, method="vpx")
    with pytest.raises(bilinls.InputError, match="nonnegative is not offered"):
        bilinls.solve(tensor, b, nonnegative="x")


A = np.random.default_rng(0).standard_normal((30, 4, 3))


@pytest.mark.parametrize(
    ("jacobian_x", "message"),
    [
        (lambda y: (A @ y).T, r"jacobian_x must return a matrix of shape \(30, 4\)"),
        (lambda x: x @ A, "jacobian_x fails on a vector of length 3"),
        (lambda y: A @ y[::-1], "disagree"),
        (lambda y: A @ y * 1.001, "disagree"),
        (lambda y: A @ y + 1, "disagree"),
        (lambda y: A @ y * np.nan, "NaN"),
        (lambda y: None, "must hold real numbers"),
        (lambda y: LinearOperator((30, 4), lambda x: A @ y @ x), "needs an rmatvec"),
        (lambda y: LinearOperator((30, 4), lambda x: A @ y @ x, lambda u: u[::-1] @ (A @ y)), "not the adjoint"),
        (lambda y: LinearOperator((30, 4), lambda x: A @ y @ x, lambda u: u, dtype=float), "a product .* fails"),
    ],
)
def test_contractions_that_disagree_are_refused(is_formed, jacobian_x, message):
    with pytest.raises(bilinls.InputError, match=message):
        bilinls.solve(bilinls.Operator(A.shape, jacobian_x, lambda x: x @ A), np.ones(30))


def test_other_misuses_are_named():
    with pytest.raises(bilinls.InputError, match="shape must be"):
        bilinls.Operator((30, 12), np.ones, np.ones)
    with pytest.raises(bilinls.InputError, match="jacobian_y must be a function"):
        bilinls.Operator(A.shape, np.ones, aslinearoperator(A[:, 0]))
    with pytest.raises(bilinls.InputError, match=r"bilinls\.Operator"):
        bilinls.solve(aslinearoperator(A.reshape(30, 12)), np.ones(30))
    with pytest.raises(bilinls.InputError, match="one row for each sample"):
        bilinls.solve(of(A), np.ones(29))


def test_a_function_may_reuse_the_array_that_it_returns(is_formed):
    rng = np.random.default_rng(0)
    A, reused = rng.standard_normal((40, 4, 3)), np.empty((40, 4))
    b = A @ rng.standard_normal(3) @ rng.standard_normal(4)
    fit = bilinls.solve(bilinls.Operator(A.shape, lambda y: np.matmul(A, y, out=reused), lambda x: x @ A), b)
    assert_allclose(A @ fit.y @ fit.x, b, atol=1e-8)
