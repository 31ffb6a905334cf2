"""An estimator that a release pickled gives the answers that it gave. The fixtures never change."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import bilinls
from tests.core.support import python
from tests.release.pickles import FIXTURES, QUESTIONS, fitted

RELEASES = {
    path.stem.removeprefix("estimators_"): pickle.loads(path.read_bytes()) for path in sorted(FIXTURES.glob("*.pickle"))
}
CASES = [(release, name) for release, (_, _, cases) in RELEASES.items() for name in cases]
ERRORS = ("coef_stderr", "sandwich", "predict_interval")

pytestmark = pytest.mark.filterwarnings("ignore::bilinls.DataWarning")


def unpickled(release, name):
    return pickle.loads(RELEASES[release][2][name][0])


@pytest.mark.parametrize(("release", "name"), CASES)
def test_it_answers_as_it_did_and_pickles_again(release, name):
    X, y, cases = RELEASES[release]
    expected = dict(cases[name][1])
    first = unpickled(release, name)
    assert "predict" in expected
    if release == "0.2.0" and np.any(first.alpha_):
        # Later errors allow for the penalty's bias too, so they are those of a new fit.
        new = clone(first).set_params(alpha=first.alpha_).fit(X, y) if name == "auto" else dict(fitted(X, y))[name]
        expected |= {question: QUESTIONS[question](new, X[:4]) for question in ERRORS}
    for model in first, pickle.loads(pickle.dumps(first)):
        for question, answer in expected.items():
            assert_allclose(np.asarray(QUESTIONS[question](model, X[:4]), float), answer, rtol=1e-5, err_msg=question)


@pytest.mark.parametrize("release", RELEASES)
def test_it_prints_plots_and_fits_again(release):
    X, y, _ = RELEASES[release]
    model = unpickled(release, "plain")
    earlier_defaults = {"cv": 5, "standardize": False} if release < "0.4.0" else {}
    assert repr(model) == repr(bilinls.BilinearRegressor(alpha=0, rank=1, **earlier_defaults))
    assert "kappa_x" in str(model.conditioning())
    assert bilinls.plot(model).axes
    assert bilinls.plot(model.conditioning()).axes
    assert "intercept" in model.summary()
    assert_allclose(clone(model).fit(X, y).coef_, model.fit(X, y).coef_)


def test_what_a_release_did_not_keep_is_an_error():
    X, _, _ = RELEASES["0.1.0"]
    with pytest.raises(bilinls.InputError, match="fit it again"):
        unpickled("0.1.0", "auto").predict_interval(X)
    with pytest.raises(bilinls.InputError, match="fit again"):
        unpickled("0.2.0", "auto").coef_stderr(sandwich="serial")


def test_a_pickle_opens_before_anything_is_imported():
    python("""
import pickle
for release in "0.1.0", "0.2.0":
    X, _, cases = pickle.load(open(f"tests/fixtures/estimators_{release}.pickle", "rb"))
    assert pickle.loads(cases["plain"][0]).predict(X).shape == (60,)
""")
