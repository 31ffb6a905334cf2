"""The controller's C, in closed loop with the plant's own."""

import subprocess
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Backlash, DeadZone, Polynomial, Saturation
from bilinls.hammerstein.model.model import loop_of
from bilinls.hammerstein.model.tuning import Wishes
from tests.hammerstein.support import C_FLAGS

MAIN = """
#include <stdio.h>
#include "plant.c"
#include "loop.c"

int main(void)
{
    static plant_state plant, ahead;
    static loop_state loop;
    REAL given[2], u = 50, y;
    plant_init(&plant, &u);
    for (long k = 0; fread(given, sizeof given, 1, stdin); k++) {
        ahead = plant; /* the plant has no direct term, so its output is known before its input */
        plant_step(&ahead, &u, &y);
        if (!k) loop_init(&loop, given[0], y, u);
        u = loop_step(&loop, given[0], y + given[1]);
        plant_step(&plant, &u, &y);
        fwrite(&u, sizeof u, 1, stdout);
        fwrite(&y, sizeof y, 1, stdout);
    }
    return 0;
}
"""


def fitted(curve, basis, sign=1):
    u = np.repeat(np.random.default_rng(0).permutation(np.linspace(20, 100, 40)), 50)
    f = np.poly([0.95, 0.88])
    y = sign * lfilter([0, 0, f.sum()], f, curve(u) - curve(u[0]))
    return bilinls.identify(u, y, nb=1, nf=2, nk=2, basis=basis, initial="steady", dt=2)


@cache
def valve(sign=1):
    return fitted(lambda u: 100 * 20 ** (u / 100 - 1), Polynomial(7), sign)


@pytest.fixture
def run(tmp_path, gcc):
    def closed(model, pid, set_points, errors=0.0, dtype="float64", **options):
        """The input and the output, from rest at an input of 50. `errors` are added to the measurement."""
        (tmp_path / "plant.c").write_text(model.to_c("plant", dtype=dtype))
        (tmp_path / "loop.c").write_text(pid.to_c("loop", dtype=dtype, **options))
        (tmp_path / "main.c").write_text(MAIN.replace("REAL", "double" if dtype == "float64" else "float"))
        subprocess.run(["gcc", *C_FLAGS, "main.c", "-o", "main"], cwd=tmp_path, check=True)
        given = np.column_stack(np.broadcast_arrays(set_points, errors)).astype(dtype).tobytes()
        out = subprocess.run([tmp_path / "main"], input=given, capture_output=True, check=True).stdout
        return np.frombuffer(out, dtype).reshape(-1, 2).T

    return closed


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("sign", [1, -1])
def test_behind_the_inverse_curve_it_is_the_loop_that_was_tuned(run, sign, dtype):
    model = valve(sign)
    loop, rest = loop_of(model, 0, 0, Wishes(form="PID", linearised=True)), model.static_response(50)
    u, y = run(model, loop.tuning, rest + np.repeat([0, 2 * sign], [20, 300]), dtype=dtype)
    assert_allclose(u[:20], 50, atol=1e-3)
    assert_allclose(y[20:] - rest, 2 * sign * loop.extremes[0].path.step_responses(loop.pid, 300)[0], atol=0.05)


@pytest.mark.parametrize("linearised", [False, True])
def test_it_keeps_its_limits_and_leaves_them_at_once(run, linearised):
    model = valve()
    pid, set_points = model.tune(linearised=linearised), model.static_response([50, 100, 60])
    u, y = run(model, pid, np.repeat(set_points, [5, 3000, 3000]), limits=(30, 80))
    assert (u.max(), u[3004]) == pytest.approx((80, 80))
    assert u.min() >= 30
    assert u[3006] < 79
    assert y[-1] == pytest.approx(set_points[-1], abs=1e-3)


def test_it_starts_without_a_bump_and_holds_through_a_bad_measurement(run):
    model, errors = valve(), np.where(np.arange(2000) == 100, np.nan, 0.0)
    pid = model.tune()
    u, y = run(model, pid, np.full(2000, model.static_response(70)), errors)
    error = model.static_response(70) - y[0]
    assert u[0] - 50 == pytest.approx(pid.gain * error * model.dt / pid.integral_time)
    assert u[100] == u[99]
    assert u[-1] == pytest.approx(70, abs=0.01)


@pytest.mark.parametrize(
    ("curve", "basis", "ends", "error"),
    [
        (lambda u: 100 * 20 ** (u / 100 - 1), Polynomial(7), (20, 100), 0.01),
        (lambda u: np.clip(u, 30, 80), Saturation(), (30, 80), 0.001),
        (lambda u: u - np.clip(u, 50, 70), DeadZone(), (20, 100), 0.002),
    ],
)
def test_the_breakpoints_undo_the_curve(curve, basis, ends, error):
    model = fitted(curve, basis)
    w, u = model.characteriser().T
    assert len(u) == 11
    assert (np.diff([w, u]) > 0).all()
    assert u[[0, -1]] == pytest.approx(ends, abs=0.1)
    demand = np.linspace(w[0], w[-1], 500)
    assert np.abs(model.nonlinearity(np.interp(demand, w, u)) - demand).max() < error * np.ptp(w)


def test_what_has_no_inverse_or_no_range_is_refused():
    with pytest.raises(bilinls.InputError, match="loop"):
        fitted(lambda u: u, Backlash()).characteriser()
    with pytest.raises(bilinls.InputError, match="limits"):
        valve().tune().to_c(limits=(100, 0))
