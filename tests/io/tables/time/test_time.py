"""Timestamps, the column of time and its step."""

import numpy as np
import pandas as pd
import pytest

from bilinls._core.errors import DataWarning, InputError


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-03-01T23:59:58", "2024-03-02 00:00:00"),
        ("2024-03-31T01:59:58+01:00", "2024-03-31T03:00:00+02:00"),
        ("2024/03/31 01:59:58 +0100", "2024/03/31 03:00:00 +0200"),
        ("01/03/2024 23:59:58", "02/03/2024 00:00:00"),
        ("3/1/24 11:59:58 PM", "3/2/24 12:00:00 AM"),
        ("01.03.2024 10:00:00,5", "01.03.2024 10:00:02,5"),
        ("29-Feb-2024 23:59:59", "1 March 2024 00:00:01"),
        ("23:59:59", "00:00:01"),
        ("0 days 23:59:59", "1 days 00:00:01"),
        ("00:59.5", "01:01.5"),
    ],
)
def test_stamps_become_seconds(read, stamps):
    table = read("y;when\n" + "".join(f"1;{stamp}\n" for stamp in stamps))
    assert table.time_column() == "when"
    assert table.column("when").tolist() == [0, 2]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (("01/03/2024", "02/03/2024"), "row 3.*day or the month"),
        (("2024-02-28", "2024-02-30"), "row 3.*calendar"),
        (("2024-03-01 10:00:00Z", "2024-03-01 10:00:01"), "row 3.*no zone"),
        (("2024-03-02", "2024-03-01"), "row 3.*earlier"),
        ((0, 1, 2, 2, 3), "row 5.*repeats that of row 4"),
        ((0, 1, "x", 3), "row 4.*'x'"),
    ],
)
def test_faulty_time_is_found_and_named(read, stamps, message):
    table = read("time,y\n" + "".join(f"{stamp},1\n" for stamp in stamps))
    with pytest.raises(InputError, match=message):
        table.sample_time(table.time_column())


def test_sample_time(read):
    def step(*times):
        return read("t\n" + "\n".join(map(str, times))).sample_time("t")

    assert step(0, 0.1, 0.2, 0.3) == 0.1
    assert step(0, 1.02, 1.99, 3) == 1
    with pytest.warns(DataWarning, match="row 5.*1 of 4 steps"):
        assert step(0, 1, 2, 5, 6) == 1


@pytest.mark.parametrize(("seconds", "digits"), [(60, 5), (60, 10), (1, 8), (0.1, 10), (3600, 6)])
def test_a_spreadsheets_serial_dates_are_seconds(read, seconds, digits):
    table = read("time,y\n" + "".join(f"{45352.25 + k * seconds / 86400:.{digits}f},1\n" for k in range(200)))
    assert table.sample_time("time") == pytest.approx(seconds)


@pytest.mark.parametrize("step", [0.001, 0.04, 0.1, 0.25, 1])
def test_seconds_since_midnight_are_no_serial_dates(read, step):
    assert read("time,y\n" + "".join(f"{45352 + k * step:.3f},1\n" for k in range(200))).sample_time(
        "time"
    ) == pytest.approx(step)


@pytest.mark.parametrize(
    ("name", "first", "modulus", "step"),
    [
        ("time", 1400, 24, 60),
        ("time", 3550, 60, 1),
        ("time (hh:mm)", 600, 24, 60),
        ("time (mm:ss)", 600, 60, 1),
        ("time", 600, 24, None),
    ],
)
def test_two_fields_are_hours_or_minutes_as_the_column_shows(read, name, first, modulus, step):
    table = read(f"{name},y\n" + "".join(f"{k // 60 % modulus:02}:{k % 60:02},1\n" for k in range(first, first + 100)))
    if step is None:
        with pytest.raises(InputError, match=r"row 2.*\(hh:mm\) or \(mm:ss\)"):
            table.sample_time(table.time_column())
    else:
        assert table.sample_time(table.time_column()) == step


def test_the_times_of_a_loggers_extremes_are_no_clock(read):
    days = pd.date_range("2019-03-01", periods=300)
    peaks = days - pd.to_timedelta(15 * np.random.default_rng(0).integers(1, 90, 300), "min")
    table = read(pd.DataFrame({"T_TMx": peaks, "TIMESTAMP": days, "T_Max": 20}).to_csv(index=False))
    assert table.sample_time(table.time_column()) == 86400
    assert table["T_TMx"].tolist() == (peaks - peaks[0]).total_seconds().tolist()


def test_a_clock_is_preferred_to_ambiguous_dates(read):
    assert read("Date,Time\n01/03/2024,23:59:59\n02/03/2024,00:00:00\n").time_column() == "Time"


def test_a_rising_temperature_is_not_time(read):
    assert read("T (K),u\n300,1\n301,2\n302,3\n").time_column() is None
