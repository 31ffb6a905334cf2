"""Condition numbers, the convergence factor and the report."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bilinls
from studies.problems import hammerstein, random_tensor


@pytest.mark.parametrize(
    ("interval", "kappa_x", "kappa_y"), [((-3, 3), (236, 559), (1.16, 1.66)), ((2, 4), (3.1e5, 2e6), (3.4, 4.3))]
)
def test_condition_numbers_lie_in_the_papers_ranges(interval, kappa_x, kappa_y):
    found = [bilinls.solve(*hammerstein(interval, 0, s)[:2], constraint=("y", 1)).conditioning() for s in range(21)]
    assert kappa_x[0] < np.median([c.kappa_x for c in found]) < kappa_x[1]
    assert kappa_y[0] < np.median([c.kappa_y for c in found]) < kappa_y[1]
    assert ("nearly dependent" in found[0].summary()) == (interval == (2, 4))


@pytest.mark.parametrize("rows", [20, 70])
def test_figures_equal_their_definitions(rows):
    A, b, *_ = random_tensor((rows, 4, 3), 1e-3)
    fit = bilinls.solve(A, b, constraint=("x", 0))
    c, r, norm = fit.conditioning(), fit.residual, np.linalg.norm
    jx, jy, ar = (A @ fit.y)[:, 1:], fit.x @ A, np.tensordot(r, A, 1)[1:]
    J, T = np.hstack([jx, jy]), np.block([[np.zeros((3, 3)), ar], [ar.T, np.zeros((3, 3))]])
    H, inverse, (top, *_, least) = J.T @ J + T, np.linalg.pinv(J), np.linalg.svdvals(J)
    eta, value = norm(A[:, 1:]) * norm(r) / least**2, np.linalg.eigvalsh(H)[0]
    rate = np.abs(np.linalg.eigvals(np.linalg.solve(J.T @ J, T))).max()
    kappas = norm(jx, 2) * norm(inverse[:3], 2), norm(jy, 2) * norm(inverse[3:], 2)
    assert_allclose([c.kappa_x, c.kappa_y, c.eta, c.rate], [*kappas, eta, rate], rtol=1e-8)
    assert c.hessian_condition == pytest.approx(np.linalg.cond(H))
    assert_allclose(c.covariance[1:, 1:], r @ r / (rows - 6) * inverse @ inverse.T, rtol=1e-7)

    e, d = 2e-6 + 1e-6 * norm(fit.x) * norm(fit.y), 1e-6 * norm(r) * norm(np.r_[fit.x, fit.y])
    Rx = np.linalg.qr(jx).R
    bounds = c.bounds(tensor_error=1e-6, rhs_error=2e-6)
    assert bounds.solution == pytest.approx((top * e + d) / value)
    assert bounds.residual_small == pytest.approx(((2 - eta) * e + d / least) / (1 - eta))
    assert bounds.x == pytest.approx(e * norm(Rx @ inverse[:3], 2) / np.linalg.svdvals(Rx)[-1])
    assert bounds.approximate


def test_the_convergence_factor_is_the_slope_of_gauss_newton():
    A, b, x, y = random_tensor((250, 100, 100), 0.1)
    fit = bilinls.solve(A, b, method="gn", start=(x, y), restarts=0)
    last = [step.gradient for step in fit.history[-11:]]
    assert fit.conditioning().rate == pytest.approx((last[-1] / last[0]) ** 0.1, abs=0.02)


@pytest.mark.parametrize("shape", [(9, 1, 1), (9, 1, 3), (4, 2, 3), (30, 3, 2)])
@pytest.mark.parametrize("size", [0, 1])
def test_degenerate_problems_have_a_summary(shape, size):
    A, b, *_ = random_tensor(shape, 0.1)
    fit = bilinls.solve(A, size * b)
    assert fit.certificate().is_global
    assert fit.certificate().reason in fit.summary()
