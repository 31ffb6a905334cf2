"""The worst case, against the first-order map built entry by entry and against new solves."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array

import bilinls
from bilinls.bilinear.diagnostics import entrywise

KINDS = ["plain", "large residual", "badly scaled", "nearly deficient"]
NORMS = ["x", "y", "product", "residual"]


def make(kind, seed=0, *, weights=False, covariates=False, is_complex=False, shape=(16, 3, 2)):
    rng = np.random.default_rng(seed)
    l, m, n = shape

    def draw(*size):
        return rng.standard_normal(size) + (1j * rng.standard_normal(size) if is_complex else 0)

    A = draw(*shape)
    if kind == "nearly deficient":
        A[:, 1] = A[:, 0] + 1e-4 * A[:, 1]
    b = A @ draw(n) @ draw(m) + {"large residual": 1.0, "nearly deficient": 1e-5}.get(kind, 0.01) * draw(l)
    if kind == "badly scaled":
        A = A * np.outer(np.geomspace(1e-3, 1e3, m), np.geomspace(1e2, 1e-2, n))
    options = {}
    if weights:
        options["sample_weight"] = np.append(0, rng.lognormal(0, 1.5, l - 1))
    if covariates:
        options["covariates"] = draw(l, 2)
        b = b + options["covariates"] @ [3, -1]
    return A, b, options


def flat(fit, dx, dy, dr):
    return {"x": dx, "y": dy, "product": (np.outer(dx, fit.y) + np.outer(fit.x, dy)).ravel(), "residual": dr}


def maps(fit, A, source):
    """For each output, a column for each real number in the error; and those errors."""
    shape = A.shape if source == "tensor_error" else A.shape[:1]
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    if np.iscomplexobj(fit.x):
        units = np.concatenate([units, 1j * units])
    report = fit.conditioning()
    columns = [flat(fit, *report.perturbation(*((e, None) if e.ndim == 3 else (None, e)))) for e in units]
    return {name: np.array([column[name] for column in columns]).T for name in NORMS}, units


def real(M):
    return np.vstack([M.real, M.imag])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"weights": True, "covariates": True},
        {"is_complex": True},
        dict.fromkeys(["weights", "covariates", "is_complex"], True),
    ],
    ids=["bare", "weights and covariates", "complex", "all"],
)
def test_each_figure_is_the_norm_of_the_map(kind, variant):
    A, b, options = make(kind, **variant)
    fit = bilinls.solve(A, b, constraint=("y", 1) if variant else "auto", **options)
    for source, data in ("tensor_error", A), ("rhs_error", b):
        by_entry, _ = maps(fit, A, source)
        worst = fit.conditioning().worst_case(**{source: 1e-9})
        assert worst.upper_bounds == ()
        for name in NORMS:
            assert getattr(worst, name) == pytest.approx(
                1e-9 * np.linalg.norm(real(by_entry[name]), 2), rel=1e-4, abs=0
            )
        relative = fit.conditioning().worst_case(**{source: 1e-9}, relative=True)
        sizes = 1e-9 * np.abs(data).ravel()
        for name in "xy":
            exact = [1e-9 * np.linalg.norm(real(row), 2) for row in by_entry[name]]
            assert_allclose(getattr(worst, f"{name}_components"), exact, rtol=1e-4)
            # In complex data, each entry's error may have any phase.
            blocks = np.stack([by_entry[name].real, by_entry[name].imag]).reshape(2, len(exact), -1, len(sizes))
            skeel = np.linalg.norm(blocks, 2, axis=(0, 2)) @ sizes
            assert_allclose(getattr(relative, f"{name}_components"), skeel, rtol=1e-4)
        assert ("x_components" in relative.upper_bounds) == np.iscomplexobj(A)
        for name in NORMS:
            M = real(by_entry[name]) * np.resize(sizes, by_entry[name].shape[1]) / (2**0.5 if np.iscomplexobj(A) else 1)
            reached = np.linalg.norm(M @ np.sign(np.linalg.svd(M, full_matrices=False).Vh[0]))
            assert reached * (1 - 1e-4) <= getattr(relative, name) <= 8 * reached


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_solve_with_the_worst_error_moves_that_far_and_no_other_further(kind):
    A, b, options = make(kind, 1, weights=True)
    fit = bilinls.solve(A, b, **options)
    size = 1e-10 if kind in ("badly scaled", "nearly deficient") else 1e-6
    worst = fit.conditioning().worst_case(size)

    def moves(dA):
        other = bilinls.solve(A + dA, b, constraint=fit.constraint, tol=0, restarts=0, start=(fit.x, fit.y), **options)
        return flat(fit, other.x - fit.x, other.y - fit.y, other.residual - fit.residual)

    by_entry, units = maps(fit, A, "tensor_error")
    for name in NORMS:
        dA = np.tensordot(size * np.linalg.svd(by_entry[name]).Vh[0], units, 1)
        assert np.linalg.norm(moves(dA)[name]) == pytest.approx(getattr(worst, name), rel=1e-3, abs=0)
    for dA in np.random.default_rng(0).standard_normal((5, *A.shape)):
        moved = moves(size * dA / np.linalg.norm(dA))
        assert all(np.linalg.norm(moved[name]) < getattr(worst, name) for name in NORMS)
        assert (np.abs(moved["x"]) <= worst.x_components).all()


def figures(worst):
    return np.r_[[getattr(worst, name) for name in NORMS], worst.x_components, worst.y_components]


def split_entries(A):
    """As a sparse array that lists each place twice."""
    listed = coo_array(A)
    return coo_array((np.r_[3 * listed.data, -2 * listed.data], [np.tile(i, 2) for i in listed.coords]), A.shape)


@pytest.mark.parametrize("store", [split_entries, lambda A: da.from_array(A, (25, -1, -1))], ids=["sparse", "dask"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_storage_gives_the_same(store, is_complex):
    A, b, options = make("large residual", weights=True, covariates=True, is_complex=is_complex, shape=(60, 3, 2))
    A[::3, 1] = 0
    A[1::3, 0] = A[1::3, 0].real
    dense, other = (bilinls.solve(tensor, b, constraint=("x", 0), **options).conditioning() for tensor in (A, store(A)))
    for relative in False, True:
        assert_allclose(*(figures(c.worst_case(1e-6, 1e-7, relative)) for c in (dense, other)), rtol=1e-6)


def test_the_compiled_sum_equals_numpys(monkeypatch):
    A, b, _ = make("large residual")
    plain = bilinls.solve(A, b).conditioning().worst_case(1e-6, relative=True)
    monkeypatch.setattr(entrywise, "_COMPILED_FROM", 0)
    assert_allclose(figures(bilinls.solve(A, b).conditioning().worst_case(1e-6, relative=True)), figures(plain))


def test_both_errors_add_up_and_the_norms_are_called_upper_bounds():
    report = bilinls.solve(*make("large residual")[:2]).conditioning()
    both = report.worst_case(1e-6, 1e-5)
    assert_allclose(figures(both), figures(report.worst_case(1e-6)) + figures(report.worst_case(rhs_error=1e-5)))
    assert both.upper_bounds == tuple(NORMS)


def test_with_as_many_samples_as_unknowns_the_residual_cannot_move():
    report = bilinls.solve(*make("plain", shape=(4, 3, 2))[:2]).conditioning()
    worst = report.worst_case(1e-6, 1e-6)
    assert worst.residual < 1e-15 < worst.product < np.inf


def test_a_free_direction_is_infinite_and_named():
    A, b, _ = make("plain", shape=(30, 3, 3))
    without = bilinls.solve(A, b, constraint=("y", 0)).conditioning().worst_case(rhs_error=1e-6)
    worst = bilinls.solve(A[:, [0, 1, 2, 0]], b, constraint=("y", 0)).conditioning().worst_case(rhs_error=1e-6)
    assert worst.x == worst.product == np.inf
    assert_allclose(worst.x_components, [np.inf, *without.x_components[1:], np.inf])
    assert_allclose([worst.y, worst.residual], [without.y, without.residual])
    assert "do not determine x[0], x[3]" in str(worst)


def test_the_zero_model_and_an_unfinished_fit_have_no_limit():
    A, b, _ = make("large residual")
    assert bilinls.solve(A, 0 * b).conditioning().worst_case(1e-6, 1e-6, relative=True).product == np.inf
    with pytest.warns(bilinls.ConvergenceWarning):
        worst = bilinls.solve(A, b, max_iter=0, restarts=0).conditioning().worst_case(1e-6)
    assert worst.product == np.inf


@pytest.mark.parametrize("source", ["tensor_error", "rhs_error"])
def test_an_error_too_large_for_first_order_gets_a_note(source):
    A, b, _ = make("plain", shape=(25, 3, 3))
    report = bilinls.solve(A, b).conditioning()
    size = np.linalg.norm(A if source == "tensor_error" else b)
    for share, expected in (0.3, True), (1e-3, False):
        results = [report.worst_case(**{source: share * size}), report.bounds(**{source: share * size})]
        for result in *results, report.worst_case(**{source: share}, relative=True):
            assert any("first order" in note for note in result.notes) == expected


def test_nearly_equal_slices_bring_neither_a_loose_figure_nor_a_false_note():
    worst = bilinls.solve(*make("nearly deficient")[:2]).conditioning().worst_case(rhs_error=1e-4)
    assert worst.residual == pytest.approx(1e-4, rel=1e-3)
    assert worst.notes == ()


def test_the_reports_give_the_digits():
    A = np.eye(4).reshape(4, 2, 2)[[0, 2, 1]]  # b is x[0] y[0], x[1] y[0] and x[0] y[1]
    report = bilinls.solve(A, [2.0, 6.0, 5e-3], constraint=("x", 0)).conditioning()
    lines = [line.split() for line in str(report.worst_case(rhs_error=1e-5)).splitlines()]
    assert [line[2] for line in lines[2:6]] == ["held", "5", "5", "2"]
    assert "x [held, 5], y [5, 5]" in str(report).splitlines()[1]


def test_a_pickled_regressor_keeps_the_absolute_worst_case():
    A, b, options = make("plain", weights=True, shape=(40, 3, 2))
    model = bilinls.BilinearRegressor(rank=1, alpha=0).fit(A, b, **options)
    direct = bilinls.solve(A, b, covariates=np.ones(40), **options).conditioning()
    for relative in False, True:
        assert_allclose(
            *(figures(c.worst_case(1e-6, 1e-6, relative)) for c in (model.conditioning(), direct)), rtol=1e-6
        )
    kept = pickle.loads(pickle.dumps(model)).conditioning()
    assert_allclose(figures(kept.worst_case(1e-6)), figures(direct.worst_case(1e-6)), rtol=1e-6)
    with pytest.raises(bilinls.InputError, match="training data"):
        kept.worst_case(1e-6, relative=True)


@pytest.mark.parametrize("options", [{"tensor_error": -1}, {"rhs_error": np.nan}, {"relative": "yes"}])
def test_bad_arguments_are_named(problem, options):
    with pytest.raises(bilinls.InputError, match=next(iter(options))):
        bilinls.solve(problem.A, problem.b).conditioning().worst_case(**options)


def test_a_worst_case_needs_the_size_of_an_error(problem):
    with pytest.raises(bilinls.InputError, match="tensor_error or rhs_error"):
        bilinls.solve(problem.A, problem.b).conditioning().worst_case()


def test_a_factored_convolution_is_not_called_unique():
    # A cubic with three real roots has three linear factors, and each gives an exact solution.
    A = np.array([[[i + j == k for j in range(3)] for i in range(2)] for k in range(4)], float)
    conditioning = bilinls.solve(A, np.poly([1, 2, -3])).conditioning()
    assert "is not unique" in str(conditioning.worst_case(rhs_error=1e-10))
    assert "is not unique" in conditioning.summary()
