"""Plants of known structure are recovered."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter

from bilinls import identify
from tests.hammerstein.support import CURVES, KNOWN, B, F, record, steady


@pytest.mark.parametrize(("basis", "curve"), CURVES, ids=[str(basis) for basis, _ in CURVES])
@pytest.mark.parametrize("f", [F, [1]], ids=["oe", "fir"])
def test_noise_free_plants_are_recovered(basis, curve, f):
    model = identify(*record(curve=curve, f=f), basis=basis, nb=2, nf=len(f) - 1, nk=1)
    u = 0.98 * record(1)[0]
    assert_allclose(model.simulate(u), 3 + steady(B, f, curve(u)), atol=1e-9)
    assert_allclose(model.filter().f, f, atol=1e-9)


def test_an_operating_point_and_any_units():
    u, y = record(noise=0.05)
    plain = identify(u, y, **KNOWN)
    for shift, size in (1e5, 1), (0, 1e-9), (50, 1e9):
        model = identify(size * (u + shift), y / size + shift / size, **KNOWN)
        assert_allclose(model.simulate(size * (u + shift)) * size - shift, plain.simulate(u), atol=1e-7)
        assert_allclose(np.array(model.band("step", 20)) * size**2, plain.band("step", 20), atol=1e-6)


def test_the_minimum_is_scipys():
    u, y = record(noise=0.3)

    def residual(z):
        w = u + z[0] * u**2 + z[1] * u**3
        return z[2] + lfilter([1], [1, *z[3:5]], np.convolve(w, z[5:7], "valid")[:-1], zi=z[7:])[0] - y[2:]

    peer = least_squares(residual, [0.5, -0.3, 3, -1.3, 0.6, 1, 0.5, 0, 0], xtol=1e-14, ftol=1e-14)
    assert identify(u, y, **KNOWN).training_rmse == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-10)


@pytest.mark.parametrize("known", [KNOWN, {}], ids=["given", "selected"])
def test_huber_resists_outliers(known):
    u, y = record(noise=0.02)
    y[20::23] += 25
    assert identify(u, y, loss="huber", **known).validate(*record(1)).rmse < 0.015
