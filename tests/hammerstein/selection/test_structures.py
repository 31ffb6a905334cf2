"""Selection on simulated plants."""

import numpy as np
import pytest

from bilinls import identify
from bilinls.hammerstein import Polynomial
from tests.hammerstein.support import CURVES, B, F, cubic, lagging, record


@pytest.mark.parametrize(
    ("basis", "curve", "b", "f"),
    [(*CURVES[0], B, F), (*CURVES[4], [0] * 12 + [1], [1, -0.9]), (Polynomial(1), lambda u: 2 * u, [1, 2, -1], [1])],
    ids=["cubic", "delay", "linear"],
)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_selection_finds_the_structure(basis, curve, b, f, noise, capsys):
    model = identify(*record(3, 1000, noise, curve, b, f), progress=True)
    nk = np.flatnonzero(b)[0]
    assert model.ranking[0].structure == f"{basis}, nb {len(b) - nk}, nf {len(f) - 1}, nk {nk}"
    assert model.ranking[0].score == 0 < model.ranking[-1].score
    assert "selecting" in capsys.readouterr().err


def test_selection_keeps_what_is_given_and_works_on_long_and_short_records():
    assert all("nf 1, nk 0" in c.structure for c in identify(*record(noise=0.1), nf=1, nk=0).ranking)
    assert identify(*record(n=40_000, noise=0.1), basis=Polynomial(3)).validate(*record(1)).rmse < 0.01
    assert identify(*record(n=30, b=[1], f=[1])).training_rmse < 1e-9


@pytest.mark.filterwarnings("ignore:u takes only 2 levels")
@pytest.mark.parametrize(("before", "delay", "after"), [(20, 3, 600), (5, 2, 300), (3, 0, 150), (50, 30, 150)])
@pytest.mark.parametrize("seed", range(2))
def test_a_step_test(before, delay, after, seed):
    u = np.repeat([0.0, 1], [before, after])
    model = identify(u, y := lagging(2 * u, delay, 0.9, seed))
    assert model.filter().gain == pytest.approx(2, rel=0.03)
    assert model.filter().nk == delay
    assert "cannot be tested" in model.validate(u[-100:], y[-100:]).verdict


@pytest.mark.parametrize(("samples", "delay", "hold"), [(2000, 120, 1), (500, 60, 5)])
def test_a_long_delay_is_found_and_scored_fairly(samples, delay, hold):
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, samples + 500), hold)[: samples + 500]
    y = lagging(cubic(u), delay)
    model = identify(u[:samples], y[:samples])
    assert model.filter().nk == delay
    assert model.validate(u[samples:], y[samples:]).rmse < 0.012
