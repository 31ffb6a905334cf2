"""Reading a workbook and choosing its sheet."""

import datetime

import pytest

from bilinls._core.errors import DataWarning, InputError
from tests.io.tables.support import values, workbook


def test_workbook(read):
    start = datetime.datetime(2024, 3, 1, 23, 59, 58)
    rows = [[], [None, "Rig 4"], [None, "time", "u", "y"]]
    for k, (u, y) in enumerate([(1.234, 1e-7), ("2,5", "oops"), (-3, 0.1)]):
        rows.append([None, start + datetime.timedelta(seconds=2 * k), u, y])
    content = workbook(notes=[["Read me"]], log=rows)
    table = read(content)
    assert (table.sample_time(1), table.column("u").tolist()) == (2, [1.234, 2.5, -3])
    with pytest.raises(InputError, match="row 5, column 'y'"):
        table.column("y")
    with pytest.raises(InputError, match="the sheets are 'notes', 'log'"):
        read(content, sheet="data")


def test_choosing_a_sheet(read):
    content = workbook(a=[["y"], [1], [2]], b=[["y"], [3], [4]])
    with pytest.raises(InputError, match="'a' may go on in 'b'"):
        read(content)
    with pytest.warns(DataWarning, match="'b' has other numbers"):
        assert values(read(workbook(a=[["y"], [1], [2]], b=[["limit", 3], ["gain", 4]]))) == [[1, 2]]
    assert values(read(content, sheet="B")) == values(read(content, sheet="2")) == [[3, 4]]


def test_a_formula_with_no_saved_result_is_named(read):
    table = read(workbook(notes=[["a"]], log=[["u", "y", "z"], *([k, f"=2*A{k + 2}", k] for k in range(5))]))
    assert table["z"].tolist() == list(range(5))
    with pytest.raises(InputError, match="row 2, column 'y': a formula has no saved result"):
        table["y"]
