"""Text files in many encodings, separators and layouts give the same table."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bilinls._core.errors import InputError
from bilinls.io.tables import limits
from tests.io.tables.support import BODY, CLEAN, VALUES, values

GERMAN = CLEAN.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Meßreihe\n" + CLEAN).encode("cp1252"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "padded with NULs": CLEAN + "\0\0\0",
    "decimal comma": GERMAN,
    "spaces and decimal comma": GERMAN.replace(";", "  "),
    "thousands points": GERMAN.replace("1234", "1.234").replace("1300", "1.300"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "spaces and quotes": '"t" "u" "y"\n"0" "0,5" "1234,25"\n"2" "-1,5" "1300,5"\n"4" "2,25" "999"\n',
    "comma and tab": CLEAN.replace(",", ",\t"),
    "tabs for alignment": "t\t\tu\ty\n" + BODY.replace(",", "\t"),
    "sep line": "sep=!\n" + CLEAN.replace(",", "!"),
    "titles": "Rig 4; run 2\nRate,0.5\nDate,2024-03-01\n3\n\n" + CLEAN,
    "padded title": "Rig 4,,\n,,\n" + CLEAN,
    "group names": "clock,plant,plant\n" + CLEAN,
    "units": "t,u,y\ns,%,°C\n" + BODY,
    "some units": "t,u,y\n,[V],\n" + BODY,
    "no units": "t,u,y\n,-,-\n" + BODY,
    "ruled": "t u y\n--- --- ---\n" + BODY.replace(",", " "),
    "names in a comment": "# made by hand\n# t u y\n" + BODY.replace(",", " "),
    "comments": "% note\n" + CLEAN.replace("\n2,", "\n# 1,9,9\n2,"),
    "fence": f"```csv\n{CLEAN}```\n",
    "remark": CLEAN + "End of data\n",
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "blank rows": CLEAN.replace("\n2,", "\n\n  \n,,\n2,"),
    "Fortran": CLEAN.replace("0.5,", "5.0D-01,"),
    "typography": CLEAN.replace("-", "−").replace("999", "９９９"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    table = read(FORMS[form])
    assert table.names == ("t", "u", "y")
    assert values(table) == VALUES


@pytest.mark.parametrize(
    ("name", "encodings"),
    [
        ("T (°C)", "cp850 cp437 mac_roman"),
        ("time (µs)", "cp850"),
        ("flow (m³/h)", "cp850"),
        ("Füllstand", "cp850 mac_roman"),
        ("Débit", "cp850 mac_roman"),
        ("Pressão", "cp850 mac_roman"),
        ("Strøm", "cp850 mac_roman"),
        ("Время", "cp1251 cp866"),
        ("温度", "cp932 gbk"),
    ],
)
def test_a_name_in_another_code_page_is_not_misread(read, name, encodings):
    for encoding in encodings.split():
        content = f"{name},u,y\n{BODY}".encode(encoding)
        with pytest.raises(InputError, match="encoding"):
            read(content)
        assert read(content, encoding=encoding).names[0] == name


@pytest.mark.parametrize(
    "name", ["T (°C)", "time (µs)", "m³/h", "Größe", "Débit d’eau", "Rør ø (mm)", "Æg", "ESTAÇÃO", "Säätö", "€/kWh"]
)
def test_a_western_name_needs_no_encoding(read, name):
    assert read(f"{name},u,y\n{BODY}".encode("cp1252")).names[0] == name


@pytest.mark.parametrize("above", ["", "Rig 4\n", "Rate,0.5\n", "# a note\n"])
def test_no_header(read, above):
    table = read(above + BODY)
    assert table.names == ("column 1", "column 2", "column 3")
    assert values(table) == VALUES


def test_names_with_spaces_in_a_whitespace_table(read):
    assert read("Time (s)  Heater 1  y\n0 1 2\n1 2 3\n").names == ("Time (s)", "Heater 1", "y")
    assert read("Valve position  Outlet flow\n0 1\n").names == ("Valve position", "Outlet flow")
    table = read("date time y\n2024-03-01 10:00:00 1\n2024-03-01 10:00:05 2\n")
    assert (table.names, table.sample_time("time")) == (("time", "y"), 5)


def test_a_file_longer_than_its_sampled_head(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 1000)
    table = read("t;u;y\n" + "".join(f"{k};1;1\n" for k in range(3000)) + "\n3000;0,5;x\n")
    assert_array_equal(table["t"], np.arange(3001))
    assert table["u"][-1] == 0.5
    with pytest.raises(InputError, match="row 3003"):
        table["y"]


def test_text_needs_no_heavy_import(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    code = (
        "import sys; from bilinls.io.tables import read_table; read_table(sys.argv[1])['y']; "
        "assert not {'pandas', 'scipy.io', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"], check=True)
