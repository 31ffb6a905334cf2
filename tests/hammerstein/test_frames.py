"""Pandas in, pandas out. The plant has a gain of 2, a lag of 100 s and a dead time of 20 s."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial

FORM = {"process": "P1D", "basis": Polynomial(1), "noise": 0, "trend": False, "initial": "steady"}


def log(step=5, seconds=7500):
    """A frame with a spare column. The valve moves every 250 s."""
    rng, pole = np.random.default_rng(0), np.exp(-step / 100)
    u = np.repeat(rng.uniform(30, 70, seconds // 250), 250 // step)
    y = 2 * u[0] + lfilter([0] * (20 // step + 1) + [2 * (1 - pole)], [1, -pole], u - u[0])
    index = pd.date_range("2026-03-29", periods=len(u), freq=f"{step}s", tz="Europe/Berlin")  # across summer time
    return pd.DataFrame({"note": "a", "level": y + 0.01 * rng.standard_normal(len(u)), "valve": u}, index)


LOG = log()


@pytest.fixture(scope="module")
def model():
    return bilinls.identify(LOG["valve"], LOG["level"], **FORM)


def numbered(name, unit):
    return LOG.set_axis(pd.Index(5 * np.arange(len(LOG)) / unit, name=name))


@pytest.mark.parametrize(
    ("u", "y", "dt", "unit", "seconds"),
    [
        (LOG, LOG, None, "s", 1),
        (LOG[:-3], LOG[3:], None, "s", 1),
        (LOG[::-1], LOG[::-1], 5, "s", 1),
        (LOG[LOG["valve"].diff() != 0].combine_first(LOG[-1:]), LOG.tz_convert("UTC"), None, "s", 1),
        (LOG.drop(LOG.index[[40, 41, 710]]),) * 2 + (None, "s", 1),
        (LOG, LOG, 5 / 60, "min", 60),
        (log(1), log(1), pd.Timedelta("10s"), "s", 1),
        (LOG.set_axis(LOG.index - LOG.index[0]),) * 2 + (None, "s", 1),
        (numbered("Time (min)", 60),) * 2 + (None, "min", 60),
        (numbered("t", 1),) * 2 + (None, "", 1),
        (LOG, LOG.reset_index(), None, "s", 1),
        (LOG.reset_index(), LOG.reset_index(), np.timedelta64(5, "s"), "s", 1),
        (LOG.reset_index(), LOG.reset_index(), None, "samples", 5),
    ],
)
def test_a_time_index_gives_the_times(u, y, dt, unit, seconds):
    facts = bilinls.identify(u["valve"], y["level"], dt=dt, **FORM).characteristics()
    assert facts.time_unit == unit
    assert (facts.gain, seconds * facts.dead_time, seconds * facts.time_constants[0]) == pytest.approx(
        (2, 20, 100), rel=0.02
    )


def test_a_long_gap_splits_the_record_and_its_set_point():
    parts = LOG.drop(LOG.index[700:800])
    with pytest.warns(bilinls.DataWarning) as said:
        model = bilinls.identify(
            parts["valve"], parts["level"], setpoint=2 * parts["valve"], **FORM | {"initial": "free"}
        )
    assert "long gap" in str(said[0].message)
    assert model.characteristics().gain == pytest.approx(2, rel=0.01)


def test_indexes_that_cannot_be_aligned_are_refused():
    with pytest.raises(bilinls.InputError, match="time zone"):
        bilinls.identify(LOG["valve"].tz_localize(None), LOG["level"])
    with pytest.raises(bilinls.InputError, match="no time index"):
        bilinls.identify(LOG["valve"], LOG["level"].to_numpy()[1:])


@pytest.mark.parametrize("frame", [LOG, LOG[::-1], log(1), log(10), LOG.reset_index(), numbered("time_min", 60)])
def test_results_have_the_callers_index_and_names(model, frame):
    for result in model.simulate(frame), model.predict(frame, frame):
        assert result.name == "level"
        assert result.index.equals(frame.index)
        assert_allclose(result, frame["level"], atol=0.6)
    assert model.validate(frame, frame).rmse < 0.1


def test_a_simulation_starts_from_outputs_at_their_own_times(model):
    fine = log(1)[1010:]
    assert_allclose(model.simulate(fine, y_start=fine["level"][:200])[20:], fine["level"][20:], atol=0.6)


def test_a_prediction_goes_on_after_the_measurements(model):
    assert_allclose(model.predict(LOG, LOG["level"][:1000]), LOG["level"], atol=0.1)


def test_several_outputs_are_a_frame_and_a_missing_column_is_named(model):
    both = bilinls.identify(LOG["valve"], LOG[["level"]].assign(other=-LOG["level"]), **FORM)
    assert list(both.simulate(LOG)) == ["level", "other"]
    with pytest.raises(bilinls.InputError, match="no column 'valve'"):
        model.simulate(LOG.drop(columns="valve"))


def test_times_carry_their_unit(model, tmp_path):
    bilinls.save(model, tmp_path / "model.json")
    pid = bilinls.load(tmp_path / "model.json").tune(pd.Timedelta("1min"))
    assert (pid.closed_loop_time, pid.time_unit) == (60, "s")
    assert pid.integral_time == pytest.approx(100, rel=5e-3)


def test_an_index_of_times_as_text_is_refused():
    signal = pd.Series(np.arange(60.0), pd.date_range("2024-03-01", periods=60, freq="s").astype(str))
    with pytest.raises(bilinls.InputError, match="to_datetime"):
        bilinls.identify(signal, signal)


def test_resample_takes_a_timedelta():
    times = pd.date_range("2024-03-01", periods=600, freq="s")
    assert bilinls.resample(times, np.arange(600), np.arange(600), dt=pd.Timedelta("6s")).dt == 6


def test_resample_takes_a_timedelta_only_where_the_times_have_a_unit():
    rows = np.arange(600)
    assert bilinls.resample(pd.to_timedelta(rows, "min"), rows, rows, dt=pd.Timedelta("2min")).dt == 120
    with pytest.raises(bilinls.InputError, match="no stated unit"):
        bilinls.resample(rows, rows, rows, dt=pd.Timedelta("2min"))
