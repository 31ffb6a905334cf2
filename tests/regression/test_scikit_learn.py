"""The regressor keeps scikit-learn's conventions."""

import pickle

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from bilinls import BilinearRegressor
from tests.regression.support import simulated


def test_pipeline_search_and_pickle():
    X, y, _ = simulated(2)
    pipeline = make_pipeline(FunctionTransformer(np.negative), BilinearRegressor(cv=TimeSeriesSplit(3)))
    assert GridSearchCV(pipeline, {"bilinearregressor__rank": [1, 2]}, cv=2).fit(X, y).best_score_ > 0.99
    fitted = BilinearRegressor(alpha=0).fit(X, y)
    again = pickle.loads(pickled := pickle.dumps(fitted))
    assert len(pickled) < X.nbytes / 10
    assert np.array_equal(again.predict(X), fitted.predict(X))
    assert np.array_equal(again.coef_stderr(), fitted.coef_stderr())
    assert again.conditioning().bounds(rhs_error=1) == fitted.conditioning().bounds(rhs_error=1)


class OnVectors(BilinearRegressor):
    """scikit-learn's checks make only 2-D data, so each row is passed on as a matrix of one column."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(np.asarray(X)[..., None], y, sample_weight)

    def predict(self, X, covariates=None):
        return super().predict(np.asarray(X)[..., None])

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


# These want scikit-learn's own wording for a 2-D X, or a 2-D sparse one. Each case is refused here too.
WORDING = [
    "complex_data",
    "dtype_object",
    "estimators_empty_data_messages",
    "fit2d_predict1d",
    "n_features_in_after_fitting",
    "estimator_sparse_tag",
    "estimator_sparse_array",
    "estimator_sparse_matrix",
    "sample_weight_equivalence_on_sparse_data",
]


@parametrize_with_checks(
    [OnVectors(alpha=0.01)], expected_failed_checks=lambda _: {f"check_{n}": "wording" for n in WORDING}
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
