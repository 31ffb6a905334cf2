"""Scores and verdicts."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from tests.hammerstein.support import KNOWN, lagging, record


@pytest.mark.parametrize(
    ("options", "distort", "verdict"),
    [
        ({}, lambda y: y, "is white and does not depend"),
        ({}, lambda y: y + lfilter([0.1], [1, -0.9], np.random.default_rng(7).standard_normal(len(y))), "coloured but"),
        ({"nf": 1}, lambda y: y, "other orders"),
        ({"basis": Polynomial(1)}, lambda y: y, "richer basis"),
        ({}, lambda y: y + 0.1 * y**2, "not a Hammerstein"),
    ],
)
def test_verdicts(options, distort, verdict):
    (u, y), (v, z) = record(0, 1000, 0.05), record(1, 1000, 0.05)
    model = identify(u, distort(y), **KNOWN | options)
    report = model.validate(v, distort(z))
    assert verdict in report.verdict
    assert report.rmse == pytest.approx(
        np.sqrt(np.mean((model.simulate(v, y_start=distort(z)[:50]) - distort(z))[50:] ** 2))
    )
    assert report.fit_percent == pytest.approx(100 * (1 - report.rmse / distort(z)[50:].std()))
    assert "Simulation error on 950 samples of held-out" in report.summary()
    assert "of the training data" in model.validate(u, distort(y)).summary()


def test_a_useless_model_never_passes():
    u = np.random.default_rng(0).uniform(-1, 1, 2000)
    y, options = lagging(u, 1), {"basis": Polynomial(1), "nb": 1, "nf": 1, "nk": 1}
    model = identify(u, y, **options)
    assert "off by -5" in model.validate(u, y + 5).verdict
    assert "no better" in model.validate(u, lagging(u, 120)).verdict
    assert "another delay" in model.validate(u, y + 0.1 * lagging(u, 80)).verdict
    y[500] = -9999
    assert "Sample 500" in model.validate(u, y).verdict
    with pytest.warns(bilinls.DataWarning, match="Huber"):
        identify(u, y, **options | {"nf": 0})
