"""A table's description, finding its columns, and bad or missing cells in them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bilinls._core.errors import InputError
from tests.io.tables.support import CLEAN, VALUES


def test_description(read):
    table = read("Rig\nt;u\ns;V\n0;0,5\n\n1;1,5\n")
    assert table.describe().endswith(
        "table: text, ascii, semicolon separated, decimal comma, header in row 2, a row of units, "
        "1 row skipped above the data, 1 blank row skipped, 2 rows x 2 columns"
    )
    assert table.units == ("s", "V")
    assert "2 rows of 't', 'u'" in repr(table)


def test_negative_numbers_as_accountants_write_them(read):
    assert read('u,y\n1,(9.32)\n2,9.32-\n3,"(1,009.5)"\n4,2\n')["y"].tolist() == [-9.32, -9.32, -1009.5, 2]


def test_a_blank_row_in_a_single_column_is_a_missing_value(read):
    assert_array_equal(read("y\n1\n2\n\n4\n\n")["y"], [1, 2, np.nan, 4])
    assert_array_equal(read("y\n\n1\n\n2\n\n4\n\n")["y"], [1, 2, 4])


def test_finding_columns(read):
    table = read("t (s),T (K),Flow [l/s],y,y\n0,1,2,3,4\n")
    assert [table.name(col) for col in ("t", "T", " FLOW ", 2, "3")] == [table.names[j] for j in (0, 1, 2, 1, 2)]
    assert table.units == ("s", "K", "l/s", "", "")
    assert "flow" in table
    with pytest.raises(InputError, match=r"fits 'y \(column 4\)', 'y \(column 5\)'"):
        table.column("y")
    for wrong in ("z", 0, 6, True):
        with pytest.raises(InputError, match=r"its columns are 1 't \(s\)', 2"):
            table.column(wrong)
    assert read("t,1\n5,6\n", header=1).column("1") == [6]


@pytest.mark.parametrize("cell", ["oops", "1.2.3", "#DIV/0!", "1_0", "10²", "inf", "(-5)", "5 V"])
@pytest.mark.parametrize("row", [2, 3, 4])
@pytest.mark.parametrize("column", [0, 1])
def test_a_bad_cell_spoils_only_its_column(read, cell, row, column):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    rows[row - 1][column] = cell
    table = read("\n".join(map(",".join, rows)))
    assert table.column("y").tolist() == VALUES[2]
    with pytest.raises(InputError, match=f"row {row}, column '{'tu'[column]}'"):
        table[column + 1]


@pytest.mark.parametrize("cell", ["", " ", "NaN", "NA", "#N/A"])
def test_missing_values_keep_their_rows(read, cell):
    table = read(f"u,y\n{cell},1\n\n2,2\n{cell},3\n")
    assert_array_equal(table["u"], [np.nan, 2, np.nan])
    with pytest.raises(InputError, match=r"row 2, column 'u': the value is missing \(in 2 of 3 rows"):
        table.column("u")
