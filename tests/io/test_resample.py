"""Logs as they come, made into even records."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import bilinls
from tests.hammerstein.support import KNOWN, record
from tests.io.support import historian

U, Y = record(noise=0.01)
T = 0.1 * np.arange(500)


def without(rows):
    return [np.delete(signal, rows) for signal in (T, U, Y)]


def assert_unchanged(log):
    assert_array_equal(log.u, [U])
    assert_array_equal(log.y, [Y])
    assert log.dt == pytest.approx(0.1, rel=2e-3)


@pytest.mark.parametrize("jitter", [0, 0.005, 0.04])
def test_even_rows_are_left_alone(jitter):
    log = bilinls.resample(T + np.random.default_rng(0).uniform(-jitter, jitter, 500), U, Y)
    assert_unchanged(log)
    assert not log.notes


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        (np.arange(500)[::-1], "newest first"),
        (np.r_[:100, 101, 100, 102:500], "row 101 is earlier"),
        (np.r_[:251, 250:500], "repeating a time, first row 251"),
    ],
)
def test_rows_are_put_in_order(rows, note):
    log = bilinls.resample(T[rows], U[rows], Y[rows])
    assert_unchanged(log)
    assert note in str(log)


@pytest.mark.parametrize("resolution", [0.04, 0.15, 1])
def test_stamps_that_were_rounded(resolution):
    assert_unchanged(bilinls.resample(np.floor(T / resolution + 1e-9) * resolution, U, Y))


def test_a_clock_that_was_set_back_is_refused():
    with pytest.raises(bilinls.InputError, match=r"row 300 .* set back"):
        bilinls.resample(np.r_[T[:300], T[200:400]], U, Y)


@pytest.mark.parametrize("rows", [[250], [100, 101, 102, 400]])
def test_dropped_rows_leave_the_later_ones_in_their_places(rows):
    log = bilinls.resample(*without(rows))
    assert_array_equal(log.y[0], np.where(np.isin(np.arange(500), rows), np.nan, Y))
    assert_array_equal(np.delete(log.u[0], rows), np.delete(U, rows))
    assert log.u[0][rows[0]] == U[rows[0] - 1]


def test_an_input_is_held_through_a_short_gap_and_a_long_one_splits():
    u = U.copy()
    u[[0, 50, 51]] = u[200:230] = np.nan
    log = bilinls.resample(T, u, Y)
    assert_array_equal(log.u[0], np.r_[U[1:50], U[49], U[49], U[52:200]])
    assert_array_equal(log.y[1], Y[230:])
    assert len(bilinls.resample(T, u, Y, max_gap=4).u) == 1
    split = bilinls.resample(*without(np.arange(200, 260)))
    assert [len(y) for y in split.y] == [200, 240]
    assert bilinls.identify(split.u, split.y, dt=split.dt, **KNOWN).training_rmse < 0.011


def test_an_input_that_is_written_only_when_it_changes():
    steps = np.repeat(U[:10], 50)
    assert_array_equal(bilinls.resample(T, np.where(np.arange(500) % 50, np.nan, steps), Y).u, [steps])


@pytest.mark.parametrize("heartbeat", [60, 10**6])
def test_a_historian_that_stores_on_change(heartbeat):
    log = bilinls.resample(*historian(heartbeat))
    facts = bilinls.identify(log.u, log.y, dt=log.dt).characteristics()
    assert len(log.u) == 1
    assert facts.gain == pytest.approx(2, rel=0.03)
    assert facts.time_constants[0] == pytest.approx(60, rel=0.1)


def test_an_outage_of_a_historian_splits_the_record():
    t, u, y = historian()
    kept = (t < 4100) | (t > 6100)
    assert len(bilinls.resample(t[kept], u[kept], y[kept]).u) == 2


def test_dates_names_and_separate_clocks():
    start = pd.Timestamp("2024-03-31 01:59", tz="Europe/Berlin")
    t = start + pd.to_timedelta(np.arange(3, 400, 2), "s")
    fast = start + pd.to_timedelta(np.arange(500) + 0.25, "s")
    log = bilinls.resample(t, pd.Series(U, name="valve"), Y[: len(t)], input_times=fast)
    assert log.dt == 2
    assert_allclose(log.u[0]["valve"], (0.25 * U[2:399:2] + U[3:400:2] + 0.75 * U[4:401:2]) / 2)
    assert_array_equal(log.y[0], Y[: len(t)])


def test_a_longer_step_takes_means_that_keep_the_timing():
    t = np.arange(200.0)
    log = bilinls.resample(t, 1.0 * (t % 10 < 3), t + (-1) ** t, dt=10)
    assert_allclose(log.u[0], 0.3)
    assert_allclose(log.y[0][1:], t[10::10])


@pytest.mark.parametrize("dead_time", [10, 30])
def test_a_log_that_is_stored_on_change_keeps_its_dead_time(dead_time):
    rng, pole = np.random.default_rng(0), np.exp(-1 / 50)
    u = np.repeat(rng.uniform(30, 70, 20), 200)
    y = lfilter([0] * (dead_time + 1) + [2 * (1 - pole)], [1, -pole], u - u[0]) + 0.05 * rng.standard_normal(len(u))
    t = [0]
    for k in range(1, len(u)):
        t += [k] * bool(abs(y[k] - y[t[-1]]) > 0.5 or u[k] != u[t[-1]])
    log = bilinls.resample(t, u[t], y[t])
    facts = bilinls.identify(log.u, log.y, dt=log.dt, process="P1D").characteristics()
    assert facts.dead_time == pytest.approx(dead_time, abs=1.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"t": 0 * T}, "two different"), ({"u": U[1:]}, "shape"), ({"dt": 1e-9}, "rows"), ({"u": U * np.nan}, "no value")],
)
def test_bad_logs(change, message):
    with pytest.raises(bilinls.InputError, match=message):
        bilinls.resample(**{"t": T, "u": U, "y": Y} | change)


def test_an_input_with_its_own_clock_is_held_only_if_it_is_stored_on_change():
    log = bilinls.resample(T, [0, 10], Y, input_times=[0, 10])
    assert_array_equal(log.u, [np.repeat([0, 10], [100, 400])])
    assert "taken to stay" in str(log)
    t, u, y = historian()
    assert bilinls.resample(t, u[t < 4000], y, input_times=t[t < 4000]).t[-1][-1] < 4100


def test_rows_that_are_all_written_twice():
    assert_unchanged(bilinls.resample(*np.repeat([T, U, Y], 2, axis=1)))


def test_the_step_resolves_the_transients_between_heartbeats():
    t = np.union1d(np.arange(0, 9000, 60), np.arange(3000, 3020))
    assert bilinls.resample(t, t >= 3000, 1 - np.exp(-np.maximum(t - 3000, 0) / 5)).dt == 1


def test_interpolated_outputs_are_no_evidence_against_a_hammerstein_model():
    log = bilinls.resample(*historian(10**6))
    report = bilinls.identify(log.u, log.y, dt=log.dt, process="P1D").validate(log.u, log.y)
    assert report.is_hammerstein
