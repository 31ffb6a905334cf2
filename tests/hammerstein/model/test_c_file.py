"""The C file is compiled and run, and compared with the stepper."""

import re
import subprocess
import warnings
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Backlash, Filter, Functions, Hysteresis, Polynomial, Saturation, Spline
from tests.hammerstein.support import (
    ALL_BLOCKS,
    ALL_OPTIONS,
    C_FLAGS,
    CURVES,
    KNOWN,
    cubic,
    extended_record,
    record,
    steady,
    two_by_two,
)

MAIN = """
#include <stdio.h>
#include <string.h>
#include "plant.c"

int main(void)
{
    static plant_state state;
    REAL u[INPUTS], y[OUTPUTS];
    memset(&state, 0x7f, sizeof state);
    for (long k = 0; fread(u, sizeof u, 1, stdin); k++) {
        if (!k) plant_init(&state, u);
        plant_step(&state, u, y);
        fwrite(y, sizeof y, 1, stdout);
    }
    return 0;
}
"""
LINEAR = {"basis": Polynomial(1)}
PLAIN = {"noise": 0, "trend": False, "initial": "steady"}


@pytest.fixture
def run(tmp_path, gcc):
    def compiled(model, u, dtype):
        (tmp_path / "plant.c").write_text(model.to_c("plant", dtype=dtype))
        (tmp_path / "main.c").write_text(MAIN)
        sizes = [f"-DINPUTS={len(model.input_names)}", f"-DOUTPUTS={len(model.output_names)}"]
        real = f"-DREAL={'float' if dtype == 'float32' else 'double'}"
        built = subprocess.run(["gcc", *C_FLAGS, *sizes, real, "main.c", "-lm"], cwd=tmp_path, capture_output=True)
        assert not built.returncode, built.stderr.decode()
        ran = subprocess.run(
            [tmp_path / "a.out"], input=np.asarray(u, dtype).tobytes(), capture_output=True, check=True
        )
        return np.frombuffer(ran.stdout, dtype).reshape(len(u), -1)

    return compiled


def fitted(u, y, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bilinls.identify(u, y, **options), np.asarray(u)


def lags(w, *times, delay=0):
    for time in times:
        pole = np.exp(-1 / time)
        w = steady([0, 1 - pole], [1, -pole], w)
    return np.append(np.full(delay, w[0]), w)[: len(w)]


def steps(seed=0, count=20, hold=30, low=-1, high=1):
    return np.repeat(np.random.default_rng(seed).uniform(low, high, count), hold)


def with_basis(basis, curve):
    return fitted(*record(curve=curve), **KNOWN | {"basis": basis})


def with_process(name):
    u = steps()
    x = lags(cubic(u), 6, 2, delay=3) + 0.5 * lags(cubic(u), 1, delay=2)
    noise = 0.01 * np.random.default_rng(1).standard_normal(len(u))
    return fitted(u, (np.cumsum(x) if "I" in name else x) + noise, process=name, basis=Polynomial(3), **PLAIN)


def integrating(**options):
    u, x = record(noise=0.01)
    return fitted(u, np.cumsum(x - 3.2), **KNOWN | {"nf": 3}, integrating=True, **options)


def two_integrators():
    u, x = record(noise=0.01)
    return fitted(u, np.cumsum(np.column_stack([x - 3, x - 4]), axis=0), **KNOWN | {"nf": 3}, integrating=True)


def nearly_integrating():
    u = steps()
    return fitted(u, lfilter([0, 1], [1, -0.99995], u - 0.2), **LINEAR, nb=1, nf=1, nk=1)


def with_input_filter():
    u = np.random.default_rng(0).uniform(-1, 1, 1500)
    y = lags(np.tanh(2 * lfilter([0.4, 0.2], [1, -0.4], u)), 3)
    return fitted(u, y, basis=Spline(6), nb=1, nf=1, nk=1, input_filter=1)


def cut_off():
    u, y = extended_record(noise=0.001, feedback=True)
    return fitted(u, np.minimum(y, 0.8), **KNOWN, feedback=Polynomial(3), output_basis="auto")


MODELS = {
    **{str(basis): partial(with_basis, basis, curve) for basis, curve in CURVES[:-1]},
    **{str(basis): partial(with_basis, basis, cubic) for basis in (Backlash(), Hysteresis(4))},
    **{name: partial(with_process, name) for name in ("P0", "P0D", "P1Z", "P1DZ", "P2D", "P3DZU", "P0IZ", "P2IDZ")},
    "one limit": lambda: fitted(*record(curve=lambda u: np.minimum(u, 0.5)), **KNOWN | {"basis": Saturation()}),
    "FIR": lambda: fitted(*record(), basis=Polynomial(3), nb=30, nf=0, nk=0),
    "long numerator": lambda: fitted(*record(noise=0.1), basis=Polynomial(3), nb=8, nf=2, nk=2),
    "high order": lambda: fitted(*record(noise=0.1), basis=Polynomial(3), nb=3, nf=10, nk=0),
    "two by two": lambda: fitted(*two_by_two(), **KNOWN),
    "integrator": integrating,
    "two integrators": two_integrators,
    "nearly an integrator": nearly_integrating,
    "integrator with friction": lambda: integrating(friction=True),
    "input filter": with_input_filter,
    "all blocks": lambda: fitted(*extended_record(inputs=2, **ALL_BLOCKS), **KNOWN, **ALL_OPTIONS),
    "spline feedback": lambda: fitted(*extended_record(feedback=True), **KNOWN, feedback=Spline(5)),
    "first-order coupling": lambda: fitted(*extended_record(coupling=True), **KNOWN | {"nf": 1}, coupling=True),
    "friction": lambda: fitted(*extended_record(feedback=True), **KNOWN, friction=True),
    "output curve alone": lambda: fitted(*extended_record(), **KNOWN | {"nb": 8, "nf": 0}, output_basis=Saturation()),
    "cut off": cut_off,
}


@cache
def model_named(name):
    return MODELS[name]()


def stepped(model, u):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the extrapolation
        stepper = model.stepper(u[0])
        return np.reshape([stepper.step(sample) for sample in u], (len(u), -1))


@pytest.mark.parametrize("name", MODELS)
def test_every_block_equals_the_stepper(name, run):
    model, u = model_named(name)
    u = np.concatenate([u[:300], 1.6 * u[300:400]])  # which goes beyond the curves' formulas
    expected = stepped(model, u)
    size = np.ptp(expected, axis=0)
    assert (np.abs(run(model, u, "float64") - expected) / size).max() < 1e-11
    assert (np.abs(run(model, u, "float32") - expected) / size).max() < 1e-4


SLOW = {
    "process": {"process": "P2D"},
    "three lags": {"process": "P3DZ"},
    "coefficients": {"nb": 2, "nf": 2, "nk": 51},
    "recursion": {"nb": 1, "nf": 2, "nk": 52, "output_basis": Polynomial(2)},
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.study] * (name == "three lags")) for name in SLOW]
)
def test_single_precision_follows_a_lag_of_3000_samples_far_from_zero(name, run):
    u = steps(count=5, hold=9000, low=1000, high=1020)
    y = 2 * lags(u, 3000, 600, delay=50) + 0.01 * np.random.default_rng(1).standard_normal(len(u))
    model, _ = fitted(u, y, **LINEAR, **PLAIN, **SLOW[name])
    expected = model.simulate(u)
    assert np.abs(expected - y).max() < 0.1
    assert np.abs(run(model, u, "float32")[:, 0] - expected).max() < 2e-4 * np.ptp(y)
    assert np.abs(run(model, u, "float64")[:, 0] - expected).max() < 1e-6 * np.ptp(y)


def test_single_precision_follows_slow_zeros_beside_slow_and_fast_poles(run):
    b = np.poly(np.exp(-1 / np.array([2000, 100])))
    f = np.poly([*np.exp(-1 / np.array([3000, 300])), 0.9j, -0.9j, -0.5]).real
    model = replace(model_named("FIR")[0], filters=((Filter(b, f, 2),),))
    u = steps(count=5, hold=9000, low=-0.9, high=0.9)
    expected = model.simulate(u)
    assert np.abs(run(model, u, "float32")[:, 0] - expected).max() < 1e-4 * np.ptp(expected)


def test_a_column_s_name_cannot_leave_its_comment(run):
    u, y = record()
    names = ["*/ oops /* real", "a\\\n#error x ??/\n°\u202e"]
    model, _ = fitted(pd.Series(u, name=names[0]), pd.Series(y, name=names[1]), **KNOWN)
    assert np.allclose(run(model, u, "float64"), stepped(model, u))
    source = model.to_c()
    assert source.isascii()
    assert "oops" not in re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)


def test_the_file_allocates_nothing_and_keeps_to_its_own_names(run, tmp_path):
    source = model_named("all blocks")[0].to_c("tank_2", dtype=np.float64)
    (tmp_path / "tank.c").write_text(source)
    subprocess.run(["gcc", *C_FLAGS, "-c", "tank.c"], cwd=tmp_path, check=True)
    symbols = subprocess.run(["nm", "-g", "tank.o"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert {line.split()[-1].lstrip("_") for line in symbols.splitlines()} - {"stack_chk_fail"} == {
        "tank_2_init",
        "tank_2_step",
        "tanh",
    }


@pytest.mark.parametrize("name", ["", "2a", "a b", "a-b", "int", "é", "a\n", "a;", None, 3])
def test_a_name_that_is_no_identifier_is_refused(name):
    with pytest.raises(bilinls.InputError, match="C identifier"):
        model_named("FIR")[0].to_c(name)


def test_what_c_cannot_hold_is_refused():
    u, y = record()
    with pytest.raises(bilinls.InputError, match="dtype"):
        model_named("FIR")[0].to_c(dtype="float16")
    with pytest.raises(bilinls.InputError, match="no C code"):
        fitted(u, y, **KNOWN | {"basis": Functions(np.sin, np.cos)})[0].to_c()
    with pytest.warns(bilinls.DataWarning, match="y moves too little"):
        fitted(u, 1e6 + y, **KNOWN)[0].to_c(dtype="float32")


@pytest.mark.parametrize(("level", "size", "real"), [(20, 1, "float"), (1e6, 1, "double"), (0, 1e60, "double")])
def test_double_precision_is_chosen_where_single_cannot_hold_the_output(level, size, real):
    u, y = record()
    assert f"const {real} *u" in fitted(u, level + size * y, **KNOWN)[0].to_c()
