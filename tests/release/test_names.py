"""The Python names that each release promised. These tables only grow."""

import dataclasses
import inspect
from operator import attrgetter

import numpy as np
import pytest

import bilinls
from bilinls.models import Exponentials

# Each call as a lambda with the parameters, their order and their defaults.
CALLS_0_1_0 = {
    "solve": lambda A, b, *, method="auto", start=None, constraint="auto", covariates=None, sample_weight=None,
    restarts="auto", tol=1e-10, max_iter=500, seed=0, callback=None, progress=False: ...,
    "ttv": lambda A, v, axis: ...,
    "BilinearFit.certificate": lambda self: ...,
    "BilinearFit.conditioning": lambda self: ...,
    "BilinearFit.summary": lambda self: ...,
    "Conditioning.bounds": lambda self, *, tensor_error=0.0, rhs_error=0.0: ...,
    "Conditioning.perturbation": lambda self, dA=None, db=None: ...,
    "Conditioning.summary": lambda self: ...,
    "Method": lambda name, *, warmup=None, switch=None, step=None, max_radius=None, min_radius=None, forcing=None,
    delay=None: ...,
    "BilinearRegressor": lambda rank=1, *, alpha="auto", fit_intercept=True, cv=5, tol=1e-10, max_iter=500,
    seed=0: ...,
    "BilinearRegressor.fit": lambda self, X, y, sample_weight=None, *, covariates=None: ...,
    "BilinearRegressor.predict": lambda self, X, *, covariates=None: ...,
    "BilinearRegressor.score": lambda self, X, y, sample_weight=None, *, covariates=None: ...,
    "BilinearRegressor.conditioning": lambda self: ...,
    "BilinearRegressor.coef_stderr": lambda self: ...,
    "fit_separable": lambda model, t, y, *, start=None, method="auto", sigma=None, absolute_sigma=False, bounds=None,
    coef_bounds=None, coef_start=None, ball=None, ridge=0.0, loss="squared", huber_threshold=None, restarts="auto",
    tol=None, max_iter=500, seed=0, callback=None, progress=False: ...,
    "Ball": lambda radius, on="all", center=0.0: ...,
    "SeparableFit.band": lambda self, t, *, level=0.95, sigma=None: ...,
    "SeparableFit.forecast": lambda self, history, steps: ...,
    "SeparableFit.predict": lambda self, t: ...,
    "SeparableFit.summary": lambda self: ...,
    "models.Custom": lambda basis, *, derivative=None, offset=None: ...,
    "models.Custom.check_derivative": lambda self, theta, t, *, tol=1e-6: ...,
    "models.DampedSinusoids": lambda n=1, *, offset=False: ...,
    "models.Exponentials": lambda n=1, *, offset=False: ...,
    "models.Peaks": lambda n=1, shape="gaussian", *, offset=False: ...,
    "models.MLP": lambda hidden=(10,), activation="tanh", shared=False, *, decay="auto", standardize=True: ...,
    "models.MLP.layers": lambda self, theta: ...,
    "models.RBF": lambda centers=10, *, decay="auto", standardize=True: ...,
    "models.RBFAR": lambda lags=4, centers=2, *, state=None, decay="auto", standardize=True: ...,
    "factorize": lambda M, rank, *, mask=None, start=None, restarts="auto", tol=1e-8, max_iter=500, seed=0,
    callback=None, progress=False: ...,
    "Factorization.summary": lambda self: ...,
    "identify": lambda u, y, *, basis=None, nb=None, nf=None, nk=None, dt=1.0, loss="squared", max_iter=500,
    progress=False: ...,
    "hammerstein.Polynomial": lambda degree=3: ...,
    "hammerstein.PiecewiseLinear": lambda knots=6: ...,
    "hammerstein.Spline": lambda knots=6: ...,
    "hammerstein.Saturation": lambda: ...,
    "hammerstein.DeadZone": lambda: ...,
    "hammerstein.Functions": lambda *functions: ...,
    "hammerstein.Filter": lambda b, f, nk: ...,
    "hammerstein.HammersteinModel.band": lambda self, of, at, *, level=0.95, input=None, output=None: ...,
    "hammerstein.HammersteinModel.filter": lambda self, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.frequency_response": lambda self, frequencies, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.impulse_response": lambda self, n, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.step_response": lambda self, n, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.nonlinearity": lambda self, u, *, input=None: ...,
    "hammerstein.HammersteinModel.simulate": lambda self, u, *, y_start=None: ...,
    "hammerstein.HammersteinModel.steady_state": lambda self, u: ...,
    "hammerstein.HammersteinModel.summary": lambda self: ...,
    "hammerstein.HammersteinModel.to_control": lambda self: ...,
    "hammerstein.HammersteinModel.to_dlti": lambda self, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.validate": lambda self, u, y, *, warmup=None: ...,
    "hammerstein.Validation.summary": lambda self: ...,
    "save": lambda model, path: ...,
    "load": lambda path: ...,
    "plot": lambda result, u=None, y=None, *, warmup=None, path=None: ...,
    "read_table": lambda path, *, sheet=None, encoding=None, delimiter=None, decimal=None, header=None: ...,
    "Table.column": lambda self, col, *, allow_missing=False: ...,
    "Table.describe": lambda self: ...,
    "Table.name": lambda self, col: ...,
    "Table.sample_time": lambda self, col: ...,
    "Table.time_column": lambda self: ...,
}  # fmt: skip
# What 0.2.0 adds or extends.
CALLS_0_2_0 = {
    # These two defaults were False. The changelog has the upgrade step.
    "BilinearFit.conditioning": lambda self, *, sandwich="auto": ...,
    "BilinearFit.constrained": lambda self, *constraints, sandwich="auto": ...,
    "BilinearRegressor": lambda rank=1, *, alpha="auto", loss="squared", standardize=False, fit_intercept=True, cv=5,
    tol=1e-10, max_iter=500, seed=0: ...,
    "BilinearRegressor.fit": lambda self, X, y, sample_weight=None, *, covariates=None, exposure=None, offset=None,
    groups=None: ...,
    "BilinearRegressor.predict": lambda self, X, *, covariates=None, exposure=None, offset=None: ...,
    "BilinearRegressor.predict_interval": lambda self, X, *, level=0.95, observation=False, sandwich=False,
    covariates=None, exposure=None, offset=None: ...,
    "BilinearRegressor.certificate": lambda self: ...,
    "BilinearRegressor.coef_stderr": lambda self, *, sandwich=False: ...,
    "BilinearRegressor.conditioning": lambda self, *, sandwich=False: ...,
    "BilinearClassifier": lambda rank=1, *, alpha="auto", fit_intercept=True, standardize=False, class_weight=None,
    cv=5, tol=1e-10, max_iter=500, seed=0: ...,
    "BilinearClassifier.fit": lambda self, X, y, sample_weight=None, *, covariates=None, groups=None: ...,
    "BilinearClassifier.decision_function": lambda self, X, *, covariates=None: ...,
    "BilinearClassifier.predict": lambda self, X, *, covariates=None: ...,
    "BilinearClassifier.predict_proba": lambda self, X, *, covariates=None: ...,
    "BilinearClassifier.predict_log_proba": lambda self, X, *, covariates=None: ...,
    "BilinearClassifier.predict_interval": lambda self, X, *, level=0.95, sandwich=False, covariates=None: ...,
    "BilinearClassifier.certificate": lambda self: ...,
    "BilinearClassifier.coef_stderr": lambda self, *, sandwich=False: ...,
    "BilinearClassifier.conditioning": lambda self, *, sandwich=False: ...,
    "SeparableFit.parts": lambda self, t: ...,
    "fit_each": lambda model, t, Y, *, start=None, sigma=None, absolute_sigma=False, bounds=None, coef_bounds=None,
    loss="squared", max_iter=100, progress=False: ...,
    "models.Exponentials.basis": lambda self, theta, t: ...,
    "models.Baseline": lambda degree=0: ...,
    "models.Custom": lambda basis, *, derivative=None, offset=None, start=None: ...,
    "models.Exponentials": lambda n=1, *, offset=False, response=None: ...,
    "identify": lambda u, y, *, basis=None, nb=None, nf=None, nk=None, noise=None, trend=None, initial=None,
    output_basis=None, feedback=None, coupling=None, extend=False, dt=1.0, loss="squared", max_iter=500,
    progress=False: ...,
    "hammerstein.HammersteinModel.block": lambda self, of, x, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.characteristics": lambda self, input=None, output=None: ...,
    "hammerstein.HammersteinModel.inverse": lambda self, w, *, input=None: ...,
    "hammerstein.HammersteinModel.predict": lambda self, u, y, steps=1: ...,
    "hammerstein.HammersteinModel.static_response": lambda self, u: ...,
    "hammerstein.HammersteinModel.stepper": lambda self, u0: ...,
    "hammerstein.HammersteinModel.to_lti": lambda self, *, input=None, output=None: ...,
    "hammerstein.Stepper.step": lambda self, u: ...,
    "hammerstein.Envelope": lambda terms=5: ...,
    "hammerstein.EnvelopeModel.filter": lambda self: ...,
    "hammerstein.EnvelopeModel.inverse": lambda self, w: ...,
    "hammerstein.EnvelopeModel.nonlinearity": lambda self, u: ...,
    "hammerstein.EnvelopeModel.simulate": lambda self, u: ...,
    "hammerstein.EnvelopeModel.summary": lambda self: ...,
    "hammerstein.EnvelopeModel.validate": lambda self, u, y, *, warmup=None: ...,
    "resample": lambda t, u, y, *, dt=None, max_gap=None, input_times=None: ...,
    "Table.column": lambda self, col, *, allow_missing=False, allow_words=False: ...,
}  # fmt: skip
CALLS_0_3_0 = {
    "identify": lambda u, y, *, basis=None, nb=None, nf=None, nk=None, noise=None, trend=None, initial=None,
    integrating=None, output_basis=None, feedback=None, coupling=None, extend=False, dt=1.0, loss="squared",
    max_iter=500, progress=False, period=None, setpoint=None, mend=True, friction=None, input_filter=None,
    process=None, bounds=None, monotone=False: ...,
    "hammerstein.HammersteinModel.tune": lambda self, closed_loop_time=None, *, input=None, output=None: ...,
    "hammerstein.HammersteinModel.to_c": lambda self, name="plant", *, dtype="float32": ...,
    "hammerstein.Hysteresis": lambda operators=8: ...,
    "hammerstein.HammersteinModel.validate": lambda self, u, y, *, warmup=None, setpoint=None, mend=True: ...,
    "plot": lambda result, u=None, y=None, *, warmup=None, setpoint=None, mend=True, closed_loop_time=None,
    path=None: ...,
    "hammerstein.Backlash": lambda: ...,
    "hammerstein.HammersteinModel.input_filter": lambda self, *, input=None: ...,
    "solve": lambda A, b, *, nonnegative=None: ...,
    "solve_each": lambda A, B, *, constraint="auto", covariates=None, sample_weight=None, max_iter=500,
    progress=None: ...,
    "Operator": lambda shape, jacobian_x, jacobian_y: ...,
    "Conditioning.worst_case": lambda self, tensor_error=0.0, rhs_error=0.0, relative=False: ...,
    "BilinearRegressor": lambda rank=1, *, shared=False, smooth=None, missing="raise": ...,
    "BilinearClassifier": lambda rank=1, *, smooth=None, missing="raise": ...,
    "MatrixRegressor": lambda alpha="auto", *, fit_intercept=True, cv=5, tol=1e-10, max_iter=500, seed=0: ...,
    "MatrixRegressor.fit": lambda self, X, y, sample_weight=None, *, groups=None: ...,
    "MatrixRegressor.predict": lambda self, X: ...,
    "MatrixRegressor.score": lambda self, X, y, sample_weight=None: ...,
}  # fmt: skip
CALLS = [*CALLS_0_1_0.items(), *CALLS_0_2_0.items(), *CALLS_0_3_0.items()]

RESULT = "cost converged status message n_iter n_starts history method"
ATTRIBUTES_0_1_0 = {
    "Ball": "radius on center",
    "BilinearFit": f"{RESULT} x y coef constraint residual",
    "Bounds": "solution residual solution_small residual_small x y approximate notes",
    "Certificate": "is_global lower_bound reason",
    "Conditioning": "kappa_x kappa_y eta rate hessian_condition positive_definite covariance x_stderr y_stderr "
    "coef_stderr notes",
    "Factorization": f"{RESULT} left right rms",
    "Iteration": "index cost gradient offset curvature step_size rejected cg_steps parameters",
    "Method": "name warmup switch step max_radius min_radius forcing delay",
    "SeparableFit": f"{RESULT} theta coef theta_names coef_names residual model active coef_stderr condition "
    "covariance theta_stderr undetermined",
    "Status": "TOLERANCE ROUNDING MAX_ITER STALLED CALLBACK",
    "Table": "names units __contains__ __getitem__ __len__",
    "hammerstein.Filter": "b f nk gain numerator poles zeros",
    "hammerstein.Functions": "functions",
    "hammerstein.HammersteinModel": "filters offset dt input_names output_names converged ranking training_rmse",
    "hammerstein.PiecewiseLinear": "knots",
    "hammerstein.Polynomial": "degree",
    "hammerstein.Spline": "knots",
    "hammerstein.Validation": "rmse fit_percent whiteness_p input_correlation_p curvature_p interaction_p "
    "is_hammerstein verdict on_training_data samples simulated residual",
}
ATTRIBUTES_0_2_0 = {
    "Conditioning": "singular_values",
    "ConstrainedFit": "x y coef covariance x_stderr y_stderr coef_stderr",
    "CurveFits": "theta coef theta_stderr coef_stderr cost converged theta_names coef_names",
    "MatrixConditioning": "kappa effective_parameters coef_stderr intercept_stderr covariate_stderr notes",
    "Resampled": "t u y dt notes",
    "SeparableFit": "derived",
    "hammerstein.Characteristics": "gain gain_interval dead_time time_constants resonances integrating operating_point",
    "hammerstein.Envelope": "terms",
    "hammerstein.EnvelopeModel": "a peak dt input_names output_names converged ranking training_rmse",
    "hammerstein.Validation": "closed_loop nmse_db",
}
ATTRIBUTES_0_3_0 = {
    "hammerstein.Finding": "kind signal rows message",
    "hammerstein.HammersteinModel": "structure findings input_filter",
    "hammerstein.Characteristics": "backlash backlash_interval time_constant_intervals dead_time_interval zero",
    "hammerstein.Tuning": "gain integral_time derivative_time closed_loop_time action gain_margin phase_margin "
    "peak_sensitivity notes",
    "hammerstein.Backlash": "",
    "hammerstein.Hysteresis": "operators",
    "hammerstein.EnvelopeModel": "findings",
    "hammerstein.Validation": "passes findings",
}
ATTRIBUTES = [*ATTRIBUTES_0_1_0.items(), *ATTRIBUTES_0_2_0.items(), *ATTRIBUTES_0_3_0.items()]


# The estimators' arguments whose defaults have changed. The changelog has the upgrade steps.
NEW_DEFAULTS = ("rank", "standardize", "cv", "sandwich")


def parameters(function):
    return inspect.signature(function).parameters


# These defaults are None, which gives the earlier one unless the data say otherwise.
READ_FROM_THE_DATA = {("identify", "dt"), ("to_c", "dtype")}


def positional(function):
    return [p.name for p in parameters(function).values() if p.kind is not p.KEYWORD_ONLY]


@pytest.mark.parametrize(("name", "promised"), CALLS, ids=[name for name, _ in CALLS])
def test_a_call_keeps_its_parameters_and_defaults(name, promised):
    function = attrgetter(name)(bilinls)
    now, then = parameters(function), parameters(promised)
    assert positional(function)[: len(positional(promised))] == positional(promised)
    for old in then.values():
        assert now[old.name].kind == old.kind
        is_changed = name.startswith(("Bilinear", "MatrixRegressor")) and old.name in NEW_DEFAULTS
        if not is_changed and (name.rpartition(".")[2], old.name) not in READ_FROM_THE_DATA:
            assert old.default in (now[old.name].default, old.empty)  # what was required may become optional
    assert all(now[added].default is not inspect.Parameter.empty for added in now.keys() - then.keys())


@pytest.mark.parametrize(("name", "promised"), ATTRIBUTES, ids=[name for name, _ in ATTRIBUTES])
def test_a_class_keeps_its_attributes(name, promised):
    cls = attrgetter(name)(bilinls)
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    assert set(promised.split()) <= {*dir(cls), *fields}


def test_errors_warnings_and_stop_reasons_keep_their_meaning():
    assert issubclass(bilinls.InputError, ValueError)
    assert issubclass(bilinls.ConvergenceWarning, UserWarning)
    assert issubclass(bilinls.DataWarning, UserWarning)
    assert {"tolerance", "rounding", "max_iter", "stalled", "callback"} <= set(bilinls.Status)


def test_a_fitted_regressor_keeps_its_attributes():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 3, 2))
    fitted = bilinls.BilinearRegressor().fit(X, X[:, 0, 0] + 0.1 * rng.standard_normal(40))
    promised = "coef_ intercept_ covariate_coef_ cp_weight_ rank_ alpha_ cv_results_ missing_ n_iter_ converged_"
    assert set(promised.split()) <= set(dir(fitted))


def test_a_fitted_matrix_regressor_keeps_its_attributes():
    X = np.random.default_rng(0).standard_normal((40, 3, 2))
    promised = "left_ right_ intercept_ alpha_ cv_results_ n_iter_ converged_"
    assert set(promised.split()) <= set(dir(bilinls.MatrixRegressor(1.0).fit(X, X)))


def test_a_ranking_keeps_its_three_fields():
    u = np.random.default_rng(0).uniform(-1, 1, 100)
    best = bilinls.identify(u, 2 * u, nb=1, nf=0, nk=0).ranking[0]
    assert tuple(best) == (best.structure, best.score, best.rmse)


@pytest.mark.parametrize("method", ["auto", "gn", "dgn", "vpx", "vpy", "vpxn", "als", "krylov"])
def test_solve_keeps_its_methods(method):
    A = np.random.default_rng(0).standard_normal((30, 2, 2))
    assert bilinls.solve(A, A @ [1, 2] @ [3, 4], method=method).method == method


SEPARABLE_METHODS_0_1_0 = (
    "auto kaufman golub-pereyra ruano newton vplr tr-gpk ba-vp ba h1-ls h1-lm h1-tr h2-ls h2-lm h2-tr gn lm krylov "
    "alternating bcd"
)


@pytest.mark.parametrize("method", SEPARABLE_METHODS_0_1_0.split())
def test_fit_separable_keeps_its_methods(method):
    t = np.linspace(0, 3, 20)
    assert bilinls.fit_separable(Exponentials(1), t, np.exp(-t), start=[1.0], method=method).method == method
