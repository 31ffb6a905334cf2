"""Which column is time, in simulated logs of many forms."""

import datetime as dt
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from bilinls import InputError, read_table, resample
from tests.io.tables.logs import ROWS, STAMPS, U, Y, step_of, text_of

STAMP_FORMS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%dT%H:%M:%S+05:30",
    "%Y%m%d%H%M%S",
    "%Y%m%dT%H%M%S",
    "%a %b %d %H:%M:%S %Y",
    "%Y-%m-%d %H:%M:%S PST",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y %H:%M:%S",
    "%d-%b-%y %H:%M:%S",
    "%H:%M:%S",
]


def clock_columns(rng, stamps):
    """Columns by name, and the seconds in one of their units."""
    seconds = np.asarray((stamps - stamps[0]).total_seconds())
    unix_time = (stamps[0] - pd.Timestamp(0)).total_seconds() + seconds
    dates = {"Date": stamps.strftime(rng.choice(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y"]))}
    times = {"Time": stamps.strftime(rng.choice(["%H:%M:%S", "%I:%M:%S %p"]))}
    name = rng.choice(["time", "Timestamp", "DateTime"])
    choices = [
        *[({name: stamps.strftime(rng.choice(STAMP_FORMS))}, 1)] * 6,
        (dates | times, 1),
        (times | dates, 1),
        (dates | times | {"Elapsed time (s)": seconds}, 1),
        ({"Test Time (min)": seconds / 60}, 60),
        ({"millis": (1000 * seconds).astype(int)}, 1e-3),
        ({name: unix_time.astype(int)}, 1),
        ({name: (1000 * unix_time).astype(int)}, 1e-3),
    ]
    return rng.choice(choices)


@pytest.mark.parametrize("seed", range(150))
def test_one_log_in_any_form_gives_the_same_samples(read, seed):
    rng = random.Random(seed)
    step = rng.choice([3, 30, 300])
    start = pd.Timestamp(rng.choice(["2023-12-31 23:58", "2024-07-19 11:57", "2024-02-28 23:59"]))
    clock, unit = clock_columns(rng, pd.date_range(start, periods=ROWS, freq=f"{step}s"))
    frame = pd.DataFrame({**clock, "valve": U, "level": Y})
    layout = rng.choice(["wide", "by tag", "by time"])
    if layout != "wide":
        frame = frame.melt(list(clock), var_name="Tag", value_name="Value", ignore_index=False)
        frame = frame.sort_index(kind="stable") if layout == "by time" else frame
    frame = frame[:: rng.choice([1, -1])]
    table = read(frame.to_csv(index=False, sep=rng.choice([",", ";", "\t"])))

    times = table.column(table.time_column())
    order = np.argsort(times)
    assert_allclose(np.diff(times[order]) * unit, step)
    assert_array_equal(table["valve"][order], U)
    assert_array_equal(table["level"][order], Y)


def test_a_date_beside_the_time_keeps_an_outage_of_a_day(read):
    stamps = pd.date_range("2024-05-20", periods=ROWS + 24, freq="1h").delete(range(50, 74))
    table = read(text_of("Date,Time,y", stamps.strftime("%Y-%m-%d"), stamps.strftime("%H:%M:%S"), Y))
    assert_array_equal(table[table.time_column()], (stamps - stamps[0]).total_seconds())


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S %Z", "%Y-%m-%d %H:%M:%S%z"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Paris", "2023-03-25 18:00"),
        ("Europe/Paris", "2023-10-28 18:00"),
        ("America/Chicago", "2022-03-12 18:00"),
        ("America/Chicago", "2022-11-05 18:00"),
    ],
)
@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.filterwarnings("ignore:.*summer time")
def test_summer_time_neither_drops_nor_invents_an_hour(read, form, zone, start, is_long):
    stamps = pd.date_range(start, periods=ROWS, freq="10min", tz=zone).strftime(form)
    long = text_of("time,tag,value", np.repeat(stamps, 2), ["u", "y"] * ROWS, np.column_stack([U, Y]).ravel())
    table = read(long if is_long else text_of("time,y", stamps, Y))
    assert_array_equal(table["time"], 600 * np.arange(ROWS))
    assert_array_equal(table["y"], Y)


def test_an_hour_lost_on_another_night_is_an_outage(read):
    stamps = pd.date_range("2023-06-13 18:00", periods=ROWS + 6, freq="10min").delete(range(48, 54))
    assert_array_equal(read(text_of("time,y", stamps, Y))["time"], (stamps - stamps[0]).total_seconds())


def test_clocks_that_disagree_ask_for_the_right_one(read):
    table = read(text_of("Time (s),Elapsed time (s),y", np.arange(ROWS), 7 * np.arange(ROWS), Y))
    with pytest.raises(InputError, match=r"disagree.*--time"):
        table.time_column()
    assert table.sample_time("Elapsed time") == 7


def test_a_cyclers_step_time_is_not_the_clock(read):
    rows = np.arange(ROWS)
    table = read(text_of("Data_Point,Test_Time(s),Step_Time(s),Current(A)", rows + 1, 10 * rows, 10 * (rows % 30), U))
    assert table.time_column() == "Test_Time(s)"


def test_a_clock_that_runs_on_is_preferred_to_one_that_starts_again(read):
    timer = (STAMPS[np.arange(ROWS) % 50] - pd.Timedelta("11h")).strftime("%H:%M:%S")
    assert step_of(read(text_of("Time,y,Date", timer, Y, STAMPS))) == 120


def test_a_stamp_may_be_spread_over_columns(read):
    stamps = pd.date_range("2023-12-31 23:58", periods=ROWS, freq="2s").strftime("%Y,%m,%d,%H,%M,%S")
    assert step_of(read(text_of("Year,Month,Day,Hour,Minute,Second,y", stamps, Y))) == 2


@pytest.mark.parametrize("start", ["2024-01-09 09:58:30", "2024-01-09 23:59"])
@pytest.mark.parametrize("step", [1, 60])
def test_a_time_of_day_may_be_digits_alone(read, start, step):
    stamps = pd.date_range(start, periods=ROWS, freq=f"{step}s")
    clock = stamps.strftime("%H%M%S").astype(int)
    assert step_of(read(text_of("Date,Time,y", stamps.strftime("%Y%m%d"), clock, Y))) == step
    assert step_of(read(text_of("Time,y", 120_000 + step * np.arange(40), Y[:40]))) == step


AXIS = (0.004 * np.arange(ROWS) - 0.1).round(3)
BLANKS = [""] * ROWS
SETTINGS = ["Record Length,120,Points", "Sample Interval,4.0E-03,s", "Trigger Point,25,Samples", *[",,"] * (ROWS - 3)]
INSTRUMENTS = {
    "unit alone": (text_of("X,CH1,CH2,\nSecond,Volt,Volt,", AXIS, U, Y, BLANKS), "CH2", 0.004),
    "unnamed": (text_of(",CH1,CH2", AXIS, U, Y), "CH2", 0.004),
    "Rigol": (
        text_of("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.0e-01,4.0e-03", range(ROWS), U, Y, BLANKS),
        "CH2",
        0.004,
    ),
    "Keysight": (text_of("x-axis,1,2\nsecond,Volt,Volt", AXIS, U, Y), 3, 0.004),
    "Siglent": (
        text_of("Record Length,Analog:120\nSample Interval,CH1:0.004\nSource,CH1,CH2\nSecond,Volt,Volt", AXIS, U, Y),
        "CH2",
        0.004,
    ),
    "Tektronix, beside": (text_of("", SETTINGS, AXIS, Y).lstrip(), 5, 0.004),
    "Tektronix, above": (
        text_of("Model,MSO2024\nHorizontal Units,S\nSample Interval,0.004\n,\nLabel,\nTIME,CH1", AXIS, Y),
        "CH1",
        0.004,
    ),
    "TOA5": (
        text_of(
            '"TOA5","Hill","CR300","7","Std.10","CPU:a.CR300","41","Min"\n"TIMESTAMP","RECORD","u","y"\n'
            '"TS","RN","V","m"\n"","","Smp","Avg"',
            *(STAMPS.strftime('"%Y-%m-%d %H:%M:%S"'), range(ROWS), U, Y),
        ),
        "y",
        120,
    ),
    "HOBO": (
        text_of(
            '"Plot Title: 2041"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 2041)","Stopped (LGR S/N: 2041)"',
            *(range(1, ROWS + 1), STAMPS.strftime("%m/%d/%y %I:%M:%S %p"), Y, [*BLANKS[1:], "Logged"]),
        ),
        3,
        120,
    ),
    "PicoLog": (
        text_of('"","Channel 1 Ave. (C)"', (STAMPS - pd.Timedelta("11h")).strftime('"%H:%M:%S"'), Y),
        "Channel 1 Ave.",
        120,
    ),
    "BaSyTec": (
        text_of(
            "~Resultfile from Basytec Battery Test System\n~\n~Testplan: a\n~Start of Test: 21.08.2024 11:00:00\n"
            "~\n~Time[h]\tDataSet\tt-Step[h]\tCommand\tU[V]",
            *(np.arange(ROWS) / 4, range(1, ROWS + 1), np.arange(ROWS) % 20 / 4, ["Charge"] * ROWS, Y),
            separator="\t",
        ),
        "U",
        0.25,
    ),
}


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_instruments_keep_their_clock_and_gain_no_row(read, name):
    text, signal, step = INSTRUMENTS[name]
    table = read(text)
    assert_array_equal(table[signal], Y)
    assert step_of(table) == pytest.approx(step)


@pytest.mark.parametrize("first", [range(ROWS), np.sort(Y)], ids=["counter", "sorted signal"])
def test_a_rising_column_is_not_time_for_that_alone(read, first):
    assert read(text_of("", first, U).lstrip()).time_column() is None


def test_simulinks_matrix_has_a_row_for_each_signal(tmp_path):
    savemat(tmp_path / "run.mat", {"out": np.array([0.25 * np.arange(ROWS), U, Y])})
    table = read_table(tmp_path / "run.mat")
    assert_array_equal(table[3], Y)
    assert step_of(table) == 0.25


def sheet_table(tmp_path, head, *columns):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in head, *zip(*columns, strict=True):
        book.active.append(row)
    book.save(saved)
    (tmp_path / "log.xlsx").write_bytes(saved.getvalue())
    return read_table(tmp_path / "log.xlsx")


@pytest.mark.parametrize(("first", "step"), [(-10, 0.5), (-3 * 86400, 7200), (360 * 86400, 86400)])
def test_a_sheets_durations_may_be_negative_or_long(tmp_path, first, step):
    table = sheet_table(tmp_path, ["elapsed", "y"], [dt.timedelta(seconds=first + step * k) for k in range(ROWS)], Y)
    assert_allclose(np.diff(table["elapsed"]), step)


def test_a_sheets_dates_join_its_times(tmp_path):
    stamps = pd.date_range("2024-05-20 07:00", periods=ROWS + 24, freq="1h").delete(range(50, 74))
    table = sheet_table(tmp_path, ["Date", "Time", "y"], stamps.date, stamps.time, Y)
    assert_array_equal(table[table.time_column()], (stamps - stamps[0]).total_seconds())


@pytest.mark.parametrize("form", STAMP_FORMS)
def test_resample_reads_stamps_as_a_file_does(form):
    log = resample(list(STAMPS.strftime(form)), U, Y)
    assert_array_equal(log.y, [Y])
    assert log.dt == 120
