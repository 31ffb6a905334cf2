"""The estimators whose pickles each release promised, and what is asked of them.

With a release's package first on the path, `python -P tests/release/pickles.py` writes its fixture.
"""

import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import bilinls

FIXTURES = Path(__file__).parents[1] / "fixtures"


def fitted(X, y):
    Regressor = partial(bilinls.BilinearRegressor, rank=1)
    blanked = X.copy()
    blanked[:, 0, 0] = np.nan
    yield "auto", Regressor().fit(X, y)
    yield "plain", Regressor(alpha=0).fit(X, y, 1 + np.arange(len(y)) % 2)
    yield "rank 2", Regressor(rank=2, alpha=0, fit_intercept=False).fit(X, y)
    yield "a blank cell", Regressor(alpha=0).fit(blanked, y)
    if hasattr(bilinls, "BilinearClassifier"):
        yield "two classes", bilinls.BilinearClassifier(1, alpha=1.0).fit(X, y > 0)
        yield "three classes", bilinls.BilinearClassifier(1, alpha=1.0).fit(X, np.digitize(y, [-1, 1]))
        yield "counts", Regressor(alpha=0, loss="poisson", standardize=True).fit(X, np.round(np.exp(y / 3)))
        yield "two responses", Regressor(alpha=0).fit(X, np.column_stack([y, y + X[:, 1, 0]]))
    if hasattr(bilinls, "MatrixRegressor"):
        yield "smooth, with gaps", Regressor(smooth="rows", missing="impute").fit(np.where(X > 2, np.nan, X), y)
        yield "shared", Regressor(alpha=1.0, shared=True).fit(X, np.column_stack([y, 2 * y]))
        yield "matrices", bilinls.MatrixRegressor(alpha=1.0).fit(X, X[:, ::-1] + y[:, None, None])


QUESTIONS = {
    "predict": lambda model, X: model.predict(X),
    "predict_proba": lambda model, X: model.predict_proba(X),
    "is_global": lambda model, X: np.all([proof.is_global for proof in np.atleast_1d(model.certificate())]),
    "covariance": lambda model, X: model.conditioning().covariance,
    "bound": lambda model, X: model.conditioning().bounds(tensor_error=1e-3, rhs_error=1e-2).solution,
    "coef_stderr": lambda model, X: model.coef_stderr(),
    "sandwich": lambda model, X: model.coef_stderr(sandwich=True),
    "predict_interval": lambda model, X: model.predict_interval(X),
}


def answers(model, X):
    """To those of the questions that this release takes."""
    given = {}
    for name, ask in QUESTIONS.items():
        try:
            given[name] = np.asarray(ask(model, X), float)
        except (AttributeError, TypeError, bilinls.InputError):
            continue
    return given


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 3, 2))
    y = X @ [1, 2] @ [1, -1, 0.5] + 0.3 * rng.standard_normal(60)
    pickles = {name: pickle.dumps(model, 4) for name, model in fitted(X, y)}
    cases = {name: (content, answers(pickle.loads(content), X[:4])) for name, content in pickles.items()}
    (FIXTURES / f"estimators_{bilinls.__version__}.pickle").write_bytes(pickle.dumps((X, y, cases), 4))
