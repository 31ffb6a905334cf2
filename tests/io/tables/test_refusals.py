"""A faulty or ambiguous file is refused or warned of, with the cause named."""

import pytest

from bilinls._core.errors import DataWarning, InputError
from bilinls.io.tables import read_arrays, read_table
from tests.io.tables.support import BODY, CLEAN, VALUES, values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "blank"),
        ("t,u\n", "no rows of numbers"),
        ("0,oops,1\n" + BODY, "row 1 may be names, or data with the bad cell 'oops'"),
        ("0,1,2\n0.5,1.5,2.5\n", "pandas"),
        ("1,5\n2,25\n", "two numbers or one"),
        ("u;y\n1,234;2\n", "row 2.*decimal mark or a thousands"),
        ("u\ty\n1\t987\n2\t1.002\n", "row 3.*decimal mark or a thousands"),
        ("t\ty\n01.03.2026 10:00:00\t1.002\n01.03.2026 10:00:01\t1.015\n", "row 2.*decimal mark or a thousands"),
        (("Время,u,y\n" + BODY).encode("cp1251"), "not UTF-8.*cp1251"),
        (("t (µs),u,y\n" + BODY).encode() + b"# \xff", "not UTF-8.*utf-8"),
        ("u;y\n1,5;2\n2.5;1\n3,5;1\n", "row 3.*decimal mark is a comma"),
        ("u,y\n1,5,2,5\n2,5,3,5\n", "2 names for 4 columns"),
        ("t,u,y\n1,-,-\n" + BODY, "row 2, column 'u'"),
        ("u,y\nERR,ERR\n1,2\n", "row 2, column 'u'"),
        ("1.2.3\n1\n2\n", "row 1 may be names"),
        ("t,u,y\n0,1\n" + BODY, "row 2 has 2 cells"),
        (CLEAN + "6,1,5,2\n", "row 5 has 4 cells"),
        (CLEAN.replace("\n", ",\n") + "6,1,5,2,\n", "row 5 has 5 cells"),
        (CLEAN.replace(",", " ") + "6 1\n", "row 5 has 2 cells"),
        (CLEAN + CLEAN, "row 5, column 't'"),
        ('u,y,note\n1,2,"a\n3,4,b\n5,6,c\n', "row 2 opens a quotation"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "damaged"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\0\1\2\3\4\5\6\7\x08", "binary"),
        (b"PK\3\4 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        ("<html><table>", "HTML"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        values(read(content))


@pytest.mark.parametrize(
    ("content", "message", "last"),
    [
        (CLEAN + "Total,1.25,3533.75\n", "row 5 begins with 'Total'", VALUES[2]),
        ("y\noops\n1\n2\n", "row 2 is read as the header", [1, 2]),
    ],
)
def test_judgements_are_announced(read, content, message, last):
    with pytest.warns(DataWarning, match=message):
        assert values(read(content))[-1] == last


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_arrays(tmp_path)
