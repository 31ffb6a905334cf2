"""Plants that integrate."""

import pytest

import bilinls
from bilinls import identify
from bilinls.hammerstein import Polynomial
from tests.hammerstein.support import record


def test_an_integrator_is_kept_stable_and_reported():
    with pytest.warns(bilinls.DataWarning, match="limit of stability"):
        model = identify(*record(b=[1], f=[1, -1.002], curve=lambda u: u), basis=Polynomial(1), nb=1, nf=1, nk=0)
    assert 0.999 < model.filter().poles[0] < 1
