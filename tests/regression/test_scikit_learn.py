"""The regressor keeps scikit-learn's conventions."""

import pickle

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from bilinls import BilinearClassifier, BilinearRegressor, InputError, MatrixRegressor
from tests.regression.support import simulated


@pytest.mark.filterwarnings("ignore:a rank above")
def test_pipeline_search_and_pickle():
    X, y, _ = simulated(2)
    pipeline = make_pipeline(FunctionTransformer(np.negative), BilinearRegressor(cv=TimeSeriesSplit(3)))
    assert GridSearchCV(pipeline, {"bilinearregressor__rank": [1, 2]}, cv=2).fit(X, y).best_score_ > 0.99
    fitted = BilinearRegressor(1, alpha=0).fit(X, y)
    again = pickle.loads(pickled := pickle.dumps(fitted))
    assert len(pickled) < X.nbytes / 10
    assert np.array_equal(again.predict(X), fitted.predict(X))
    assert np.array_equal(again.coef_stderr(), fitted.coef_stderr())
    assert again.conditioning().bounds(rhs_error=1) == fitted.conditioning().bounds(rhs_error=1)


def test_a_search_with_covariates():
    X, y, _ = simulated()
    batch = np.arange(300) % 2
    with sklearn.config_context(enable_metadata_routing=True):
        for estimator, target in (BilinearRegressor(), y + 30 * batch), (BilinearClassifier(), y + 3 * batch > 3):
            search = GridSearchCV(estimator, {"alpha": [1e6, 1.0]}, cv=2).fit(X, target, covariates=batch)
            assert search.best_params_ == {"alpha": 1.0}
    with pytest.raises(InputError, match="enable_metadata_routing"):
        search.best_estimator_.score(X, target)


def as_matrices(X):
    """scikit-learn's checks make only 2-D data, so each row is passed on as a matrix of one column."""
    return sparse.coo_array(X).reshape(*X.shape, 1) if sparse.issparse(X) else np.asarray(X)[..., None]


class OnVectors:
    def _checked_problem(self, X, *rest):
        return super()._checked_problem(as_matrices(X), *rest)

    def _checked_samples(self, X, *rest):
        return super()._checked_samples(as_matrices(X), *rest)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


class Regressor(OnVectors, BilinearRegressor):
    pass


class Classifier(OnVectors, BilinearClassifier):
    pass


class OfMatrices(MatrixRegressor):
    def _checked_matrices(self, X):
        return super()._checked_matrices(as_matrices(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


# The check wants a TypeError for a dict among the numbers. It is refused here with an InputError, as all bad input is.
EXPECTED_FAILURES = {"check_dtype_object": "another type of error"}


def expected_failures(estimator):
    """scikit-learn 1.6.0 gives sparse data even to an estimator whose tags say that it takes none."""
    if sklearn.__version__ == "1.6.0" and not estimator.__sklearn_tags__().input_tags.sparse:
        return EXPECTED_FAILURES | {"check_sample_weight_equivalence_on_sparse_data": "the tag is not heeded"}
    return EXPECTED_FAILURES


@parametrize_with_checks(
    [
        Regressor(alpha=0.01),
        Classifier(alpha=0.1),
        Regressor(alpha=0.01, shared=True, missing="impute"),
        OfMatrices(0.01),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
