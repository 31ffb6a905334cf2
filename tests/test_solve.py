import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize_scalar

import bilinls
from bilinls.bilinear import compress
from bilinls.bilinear.constraint import block_traces, joint_traces
from examples.problems import hammerstein, random_tensor, with_noise
from tests.bilinear.support import METHODS, matrix, same_model

every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def problem():
    return random_tensor((60, 5, 4), 0.1, seed=1, factors="normal")


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("seed", range(5))
def test_noise_free_hammerstein_is_recovered(method, seed):
    A, b, x, y = hammerstein(seed=seed)
    fit = bilinls.solve(A, b, method=method)
    assert fit.converged
    assert_allclose(matrix(fit), np.outer(x, y), rtol=1e-9)
    assert getattr(fit, fit.constraint[0])[fit.constraint[1]] == 1


@pytest.mark.parametrize("method", ["auto", "vpx"])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("seed", range(5))
def test_ill_conditioned_hammerstein_converges(method, noise, seed):
    A, b, x, y = hammerstein((2, 4), noise, seed)
    fit = bilinls.solve(A, b, method=method)
    assert fit.converged
    assert fit.cost <= 0.5 * np.sum((A @ y @ x - b) ** 2) + 1e-28 * (b @ b)


@pytest.mark.parametrize("noise", [0.001, 0.1])
@pytest.mark.parametrize("seed", range(5))
def test_random_tensor_needs_no_start(noise, seed):
    A, b, x, y = random_tensor((150, 50, 50), noise, seed)
    reference = bilinls.solve(A, b, start=(x, y), restarts=0)
    assert bilinls.solve(A, b).cost == pytest.approx(reference.cost, rel=1e-9)


def test_newton_steps_halve_the_iterations():
    A, b, *_ = random_tensor((250, 100, 100), 0.1)
    plain, newton = (bilinls.solve(A, b, method=name, restarts=0) for name in ("vpx", "vpxn"))
    assert newton.cost == pytest.approx(plain.cost)
    assert newton.n_iter < plain.n_iter / 2
    assert [newton.history[k].curvature for k in (0, -1)] == ["kaufman", "newton"]


@every_method
@pytest.mark.parametrize("rows", [25, 90])
def test_weights_and_covariates_agree_with_scipy(method, rows):
    A, b, x, y = random_tensor((rows, 4, 3), 0.1, seed=2)
    rng = np.random.default_rng(0)
    Z, w = np.column_stack([np.ones(rows), rng.standard_normal(rows)]), rng.uniform(0.2, 3, rows)
    b = b + Z @ [5, -2]

    def residual(z):
        return A @ z[3:6] @ np.r_[1, z[:3]] + Z @ z[6:] - b

    start = np.r_[x[1:] / x[0], y * x[0], 5, -2]
    peer = least_squares(lambda z: np.sqrt(w) * residual(z), start, xtol=1e-15, ftol=1e-15, gtol=1e-15)
    fit = bilinls.solve(A, b, method=method, covariates=Z, sample_weight=w, constraint=("x", 0))
    assert_allclose(np.r_[fit.x[1:], fit.y, fit.coef], peer.x, rtol=1e-5)
    assert_allclose(fit.residual, residual(peer.x), atol=1e-6)
    assert fit.cost == pytest.approx(peer.cost, rel=1e-12)


@pytest.mark.parametrize("method", ["gn", "dgn", "vpx", "vpy", "als"])
def test_one_iteration_is_the_papers_formula(method, problem):
    A = problem.A
    options = {"method": bilinls.Method(method, warmup=0), "constraint": ("x", 2), "restarts": 0}
    problem = with_noise(A, np.array([1, -0.5, 2, 0.3, 1]), problem.y, 0.1, np.random.default_rng(0))
    b = problem.b
    fit = bilinls.solve(A, b, start=(problem.x + 0.3, problem.y + 0.3), **options)
    (x, y), free = fit.history[0].parameters, [0, 1, 3, 4]
    jx, jy, r = A @ y, x @ A, A @ y @ x - b

    def lstsq(M, v):
        return np.linalg.lstsq(M, v)[0]

    if method in ("gn", "dgn"):
        p = lstsq(np.hstack([jx[:, free], jy]), -r)
        px, py = np.insert(p[:4], 2, 0), p[4:]
        line = minimize_scalar(lambda a: np.sum((A @ (y + a * py) @ (x + a * px) - b) ** 2), (0.5, 1), tol=1e-12)
        x, y = (v + (line.x if method == "dgn" else 1) * d for v, d in ((x, px), (y, py)))
    elif method == "vpy":
        y = y + lstsq(jy - jx[:, free] @ lstsq(jx[:, free], jy), -r)
        x = np.insert(lstsq((A @ y)[:, free], b - A[:, 2] @ y), 2, 1)
    elif method == "vpx":
        x = x + np.insert(lstsq(jx[:, free] - jy @ lstsq(jy, jx[:, free]), -r), 2, 0)
        y = lstsq(x @ A, b)
    else:
        y = lstsq(jy, b)
        x = lstsq(A @ y, b)
    assert_allclose(np.outer(*fit.history[1].parameters), np.outer(x, y), rtol=1e-6)


def test_constraints_are_ranked_as_by_one_inverse_for_each_column(problem):
    A, _, x, y = problem

    def by_deletion(J):
        J = J / np.linalg.norm(J, axis=0)
        return np.array([np.sum(np.linalg.svdvals(np.delete(J, i, 1)) ** -2) for i in range(J.shape[1])])

    J = np.hstack([A @ y, x @ A])
    assert_allclose(joint_traces(J, np.r_[x, -y]), by_deletion(J), rtol=1e-8)
    assert_allclose(block_traces(A @ y, np.ones(5)), by_deletion(A @ y) / 4, rtol=1e-8)


@every_method
def test_zero_components(method, problem):
    x, y = np.array([0, 2.0, 0, -1, 0]), np.array([0, 0, 3.0, 0])
    same_model(bilinls.solve(problem.A, problem.A @ y @ x, method=method), np.outer(x, y))


def test_a_constraint_on_a_zero_component_is_refused(problem):
    with pytest.raises(bilinls.InputError, match=r"x\[0\] = 1 cannot be met"):
        bilinls.solve(problem.A, problem.A[:, 1] @ problem.y, constraint=("x", 0))


@every_method
@pytest.mark.parametrize(("a", "c"), [(1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9), (1e-9, 1e9)])
def test_units(method, a, c, problem):
    A, b, *_ = problem
    sx, sy = np.logspace(-9, 9, 5), np.logspace(6, -9, 4)
    plain = bilinls.solve(A, b, method=method)
    same_model(bilinls.solve(a * A, c * b, method=method), matrix(plain) * c / a)
    fit = bilinls.solve(a * A * np.outer(sx, sy), c * b, method=method)
    assert_allclose(matrix(fit) * np.outer(sx, sy) * a / c, matrix(plain), rtol=1e-7)
    assert fit.constraint == plain.constraint


@every_method
@pytest.mark.parametrize("size", [0, 1e-9])
def test_a_start_at_or_near_zero(method, size, problem):
    A, b, *_ = problem
    for start in (np.full(5, size), np.full(4, size)), (np.full(5, size), problem.y):
        same_model(bilinls.solve(A, b, method=method, start=start), matrix(bilinls.solve(A, b)))


@every_method
def test_zero_right_hand_side(method, problem):
    fit = bilinls.solve(problem.A, np.zeros(60), method=method)
    assert fit.converged
    assert fit.cost == 0
    assert not matrix(fit).any()


@every_method
@pytest.mark.parametrize("rows", [30, 60])
def test_a_zero_slice_and_a_repeated_one_change_nothing(method, rows, problem):
    A, b = problem.A[:rows], problem.b[:rows]
    padded = np.concatenate([A, 0 * A[:, :1], A[:, 1:2]], axis=1)
    fit = bilinls.solve(np.concatenate([padded, padded[:, :, :1]], axis=2), b, method=method)
    assert fit.converged
    assert_allclose(fit.residual, bilinls.solve(A, b).residual, atol=1e-7)


@every_method
@pytest.mark.parametrize("shape", [(20, 1, 4), (20, 4, 1), (20, 1, 1)])
def test_a_mode_of_length_one_is_linear_least_squares(method, shape):
    A, b, *_ = random_tensor(shape, 0.3)
    same_model(bilinls.solve(A, b, method=method), np.linalg.lstsq(A.reshape(20, -1), b)[0].reshape(shape[1:]))


@every_method
@pytest.mark.filterwarnings("ignore::bilinls.ConvergenceWarning")
def test_costs_never_rise_and_belong_to_the_point_returned(method):
    for seed in range(4):
        A, b, *_ = random_tensor((14, 5, 4), 3.0, seed)
        fit = bilinls.solve(A, b, method=method, restarts=0, max_iter=60)
        assert np.all(np.diff([entry.cost for entry in fit.history]) <= 0)
        assert_allclose(fit.residual, A @ fit.y @ fit.x - b, atol=1e-10)
        assert fit.cost == pytest.approx(fit.history[-1].cost, rel=1e-10)
        assert fit.converged or method != "auto"


def test_restarts_find_what_a_dense_search_finds():
    angles = np.linspace(0, np.pi, 720)
    for seed in range(40):
        A, b, *_ = random_tensor((7, 2, 4), 2.0, seed)
        Q = np.linalg.qr(np.einsum("ijk,ja->aik", A, [np.cos(angles), np.sin(angles)]))[0]
        assert bilinls.solve(A, b).cost <= 0.5 * (b @ b - np.sum((b @ Q) ** 2, axis=1).max()) + 1e-12


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("collinearity", [1, 1e-3, 1e-7])
def test_compression_costs_no_accuracy(noise, collinearity, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30_000, 8, 6))
    A[:, 1] = A[:, 0] + collinearity * A[:, 1]
    A, b, *_ = with_noise(A, rng.random(8), rng.random(6), noise, rng)
    options = {"covariates": np.ones(len(b)), "sample_weight": rng.random(len(b)), "restarts": 0}
    fit = bilinls.solve(A, b + 3, **options)
    monkeypatch.setattr(compress, "pays", lambda problem: False)
    same_model(fit, matrix(bilinls.solve(A, b + 3, **options)), 1e-13 / collinearity if noise == 0 else 1e-6)


def test_any_layout_gives_the_same_fit_and_is_left_untouched(tmp_path):
    import pandas as pd

    rng = np.random.default_rng(0)
    A, b = rng.integers(-5, 6, (40, 4, 3)).astype(float), rng.integers(-9, 9, 40).astype(float)
    A.flags.writeable = b.flags.writeable = False
    np.save(tmp_path / "A.npy", A)
    expected = matrix(bilinls.solve(A, b))
    for other in [
        *((A.astype(t), b.astype(t)) for t in ("f4", ">f8", int)),
        (A.tolist(), b.tolist()),
        (np.asfortranarray(A), pd.Series(b, dtype="Float64")),
        (np.repeat(A, 2, 0)[::2], np.repeat(b, 2)[::2]),
        (np.load(tmp_path / "A.npy", mmap_mode="r"), b),
    ]:
        assert np.array_equal(matrix(bilinls.solve(*other)), expected)


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda A, b: {"A": spoiled(A, (7, 2, 1), np.nan)}, r"A\[7, 2, 1\] is NaN"),
        (lambda A, b: {"A": spoiled(A, (7, 2, 1), 1e200)}, r"A\[7, 2, 1\] is 1e\+200, too large"),
        (lambda A, b: {"b": spoiled(b, 3, np.inf)}, r"b\[3\] is inf"),
        (lambda A, b: {"A": A + 1j}, "A is complex"),
        (lambda A, b: {"b": np.ma.masked_array(b)}, "b is a masked array"),
        (lambda A, b: {"b": ["a"] * 60}, "not text"),
        (lambda A, b: {"A": A.T}, r"\(4, 5, 60\).*transposed"),
        (lambda A, b: {"A": A[:, 0]}, r"shape is \(60, 4\)"),
        (lambda A, b: {"A": 0 * A}, "A is zero"),
        (lambda A, b: {"A": A[:7], "b": b[:7]}, r"fewer samples \(7\) than unknowns \(8"),
        (lambda A, b: {"sample_weight": -np.ones(60)}, "must not be negative"),
        (lambda A, b: {"covariates": np.ones((2, 60))}, "transposed"),
        (lambda A, b: {"method": "lm"}, "method must be one of 'auto'"),
        (lambda A, b: {"method": bilinls.Method("gn", switch=0.1)}, "no setting 'switch'"),
        (lambda A, b: {"constraint": ("y", 4)}, "from 0 to 3, not 4"),
        (lambda A, b: {"start": (np.ones(4), np.ones(5))}, "x0 must have length 5"),
        (lambda A, b: {"restarts": -1}, "restarts"),
        (lambda A, b: {"tol": np.nan}, "tol"),
    ],
)
def test_bad_input_is_named(change, message, problem):
    with pytest.raises(bilinls.InputError, match=message):
        bilinls.solve(**{"A": problem.A, "b": problem.b} | change(problem.A, problem.b))


def test_stopping_short_warns_at_the_callers_line(problem):
    with pytest.warns(bilinls.ConvergenceWarning, match="max_iter 1") as caught:
        fit = bilinls.solve(problem.A, problem.b, method="als", max_iter=1)
    assert (fit.converged, fit.status, fit.n_iter) == (False, bilinls.Status.MAX_ITER, 1)
    assert caught[0].filename == __file__
    assert "NOT converged" in fit.summary()


def test_callback_and_progress(problem, capsys):
    seen = []
    fit = bilinls.solve(problem.A, problem.b, restarts=0, callback=seen.append, progress=True)
    assert seen == list(fit.history[1:])
    assert "iterations" in capsys.readouterr().err
    with pytest.warns(bilinls.ConvergenceWarning, match="callback"):
        fit = bilinls.solve(problem.A, problem.b, method="als", callback=lambda step: step.index == 2)
    assert (fit.n_iter, fit.n_starts) == (2, 1)


@pytest.mark.parametrize("offset", [1e11, 1e13])
def test_a_huge_offset_does_not_pass_for_rounding(offset):
    rng = np.random.default_rng(15)
    A, b = rng.standard_normal((20, 3, 3)), rng.standard_normal(20) + offset
    fit, plain = (bilinls.solve(A, v, covariates=np.ones(20)) for v in (b, b - offset))
    same_model(fit, matrix(plain))
    assert fit.coef - offset == pytest.approx(plain.coef, abs=0.01)
    assert fit.certificate().lower_bound == pytest.approx(plain.certificate().lower_bound)
