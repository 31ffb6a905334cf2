"""Any table reads back exactly from any form of file."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilinls.io.tables import read_table, write_csv
from tests.io.tables.support import as_bytes
from tests.support import seeded


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(["t", "u", "y", "Flow", "débit", "T_2"]), min_size=2, unique=True))
    number = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-2000, 2000)
    rows = draw(st.lists(st.lists(number, min_size=len(names), max_size=len(names)), max_size=6))
    # Without one telling number, 1,234 would be ambiguous and rightly refused.
    rows.insert(draw(st.integers(0, len(rows))), [0.5] * len(names))
    return names, rows


def columns_of(table):
    return np.transpose([table.column(name) for name in table.names]).tolist()


@seeded(120)
@given(
    table=tables(),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "comment", "units", "trailing", "blank", "quotes", "nameless"])),
)
def test_any_text_form_reads_back(path, table, marks, encoding, newline, extras):
    names, rows = table
    separator, decimal = marks
    lines = [[repr(value).replace(".", decimal) for value in row] for row in rows]
    if "blank" in extras:
        lines.insert(1, [])
    if "nameless" not in extras:
        if "units" in extras:
            lines.insert(0, ["[V]"] * len(names))
        lines.insert(0, names)
    if "trailing" in extras and separator != " ":
        lines = [[*line, ""] for line in lines]
    out = io.StringIO()
    if "title" in extras:
        out.write("Export" + newline)
    if "comment" in extras:
        out.write("# 2 runs; a, b" + newline)
    quoting = csv.QUOTE_ALL if "quotes" in extras else csv.QUOTE_MINIMAL
    csv.writer(out, delimiter=separator, lineterminator=newline, quoting=quoting).writerows(lines)
    path.write_bytes(out.getvalue().encode(encoding))
    found = read_table(path)
    assert columns_of(found) == rows
    assert "nameless" in extras or list(found.names) == names


@pytest.mark.parametrize(("form", "examples"), [("npz", 20), ("xlsx", 6), ("mat", 2), ("written", 20)])
def test_any_other_form_reads_back(path, form, examples):
    @seeded(examples)
    @given(tables())
    def check(table):
        names, rows = table
        rows = rows * 2  # an array of one entry would be a scalar, not a column
        if form == "written":
            write_csv(path, dict(zip(names, np.transpose(rows), strict=True)))
        else:
            # openpyxl keeps fewer digits than a float has.
            rows = [[float(f"{value / 2:.15g}") for value in row] for row in rows]
            path.write_bytes(as_bytes(form, names, rows))
        found = read_table(path)
        assert (list(found.names), columns_of(found)) == (names, rows)

    check()
