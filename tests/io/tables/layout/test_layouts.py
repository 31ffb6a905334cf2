"""Long tables, shared stamps and serial captures, all simulated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bilinls import InputError
from tests.io.tables.logs import ROWS, STAMPS, U, Y, step_of, text_of


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), ("192", "0"), ("0", "64"), ("Good", "Uncertain")])
def test_a_bad_quality_is_a_missing_sample(read, good, bad):
    quality = np.where(np.arange(2 * ROWS) == ROWS + 7, bad, good)
    tags = ["FIC-101.OP"] * ROWS + ["TI 7"] * ROWS
    table = read(text_of("TagName,DateTime,Value,Quality", tags, [*STAMPS] * 2, [*U, *Y], quality))
    assert_array_equal(table["FIC-101.OP"], U)
    assert_array_equal(table["TI 7"], np.where(np.arange(ROWS) == 7, np.nan, Y))
    assert "1 value of bad quality" in table.describe()


def test_tags_keep_their_own_times_and_one_of_text_spoils_no_other(read):
    rows = [(STAMPS[0], "mode", "auto"), *((STAMPS[k], "pump", ["Off", "On"][k // 40 % 2]) for k in (0, 40, 80))]
    rows += [(stamp + pd.Timedelta("1s"), "level", value) for stamp, value in zip(STAMPS, Y, strict=True)]
    table = read(text_of("time,tag,value", *zip(*rows, strict=True)))
    logged = ~np.isnan(table["pump"])
    assert_array_equal(table["pump"][logged], [0, 1, 0])
    assert_array_equal(table["time"][logged], [0, 4800, 9600])
    assert_array_equal(table["level"][~logged], Y)


def test_a_tag_is_one_however_unicode_spells_it(read):
    tags = ["d\u00e9bit", "de\u0301bit"] * (ROWS // 2) + ["y"] * ROWS
    assert_array_equal(read(text_of("tag,time,value", tags, [*STAMPS] * 2, [*U, *Y]))["d\u00e9bit"], U)


@pytest.mark.parametrize("words", [("off", "on"), ("Closed", "Open")])
def test_a_switch_is_zero_or_one(read, words):
    assert_array_equal(read(text_of("time,u", STAMPS, np.take(words, U > 40)))["u"], U > 40)


def test_many_tags_at_their_own_times_take_memory_in_proportion(read):
    def peak(rows):
        text = text_of("time,tag,value", range(rows), [f"tag{k % (rows // 10)}" for k in range(rows)], range(rows))
        tracemalloc.start()
        assert np.count_nonzero(~np.isnan(read(text)["tag3"])) == 10
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(16_000) < 6 * peak(4_000)


@pytest.mark.parametrize(("name", "labels"), [("press", ["north", "south"]), ("Unit ID", [3, 4]), ("k", [1, 2])])
def test_two_machines_are_refused_by_the_column_that_tells_them_apart(read, name, labels):
    u, y = (np.column_stack([signal, signal[::-1] + 30]).ravel() for signal in (U, Y))
    with pytest.raises(InputError, match=f"column '{name}' tells them apart"):
        step_of(read(text_of(f"time,{name},u,y", np.repeat(STAMPS, 2), labels * ROWS, u, y)))


MONITOR = [f"14:{k // 60:02}:{k % 60:02}.250 -> {u}" for k, u in enumerate(U)]
CAPTURES = {
    "cut line": (text_of("t,u,y", range(ROWS), U, Y) + "120,4", "y", "left out"),
    "labels": (text_of("ready", [f"u:{u}" for u in U], [f"y:{y}" for y in Y]), "y", "1 other line skipped"),
    "labels, cut": (text_of("", [f"u={u}" for u in U], [f"y={y}" for y in Y], separator=" ") + "u=3", "y", "left out"),
    "stamps": (text_of("13:59:59.000 -> u,y", MONITOR, Y), "y", "stamp"),
    "NUL": (text_of("boot\n\0\0t,u,y", range(ROWS), U, Y), "y", "NUL"),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_a_serial_capture_reports_what_was_left_out(read, name, recwarn):
    text, signal, phrase = CAPTURES[name]
    table = read(text)
    assert_array_equal(table[signal], Y)
    assert phrase in table.describe() + " ".join(str(warning.message) for warning in recwarn)


def test_a_monitors_stamps_are_the_clock(read):
    assert step_of(read(CAPTURES["stamps"][0])) == 1
