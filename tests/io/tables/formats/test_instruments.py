"""Files in the forms that instruments and MATLAB's toolboxes write. All are simulated."""

import io
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.styles import PatternFill
from scipy.io.matlab import MatlabObject

from bilinls import DataWarning, InputError
from tests.io.tables.support import mat, npz, workbook

U, Y = np.random.default_rng(0).standard_normal((2, 60)).round(3)
T = 0.01 * np.arange(60)
ROWS = [["u", "y"], *np.column_stack([U, Y]).tolist()]


def lines(form):
    return "".join(form.format(k=k, t=t, u=u, y=y) + "\n" for k, (t, u, y) in enumerate(zip(T, U, Y, strict=True)))


def structs(*rows, fields):
    return np.array(list(rows), dtype=[(field, "O") for field in fields.split()])


def cell(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def labview(x_column):
    head = "LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t60\t60\t\n"
    head += "X0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.010000\t0.010000\t\n***End_of_Header***\t\t\t\nX_Value\tu\ty\tComment\n"
    return head + lines(x_column + "\t{u}\t{y}")


def iddata():
    fields = "InputData OutputData InputName OutputName Ts"
    values = cell(U[:, None]), cell(np.column_stack([-Y, Y])), cell("u"), cell("other", "y"), cell(0.01)
    return mat(z=MatlabObject(structs(values, fields=fields), "iddata"))


def version_73(build):
    with h5py.File(out := io.BytesIO(), "w", userblock_size=512) as file:
        build(file)
    return b"MATLAB 7.3 MAT-file".ljust(512) + out.getvalue()[512:]


def put(group, name, value):
    is_text = isinstance(value, str)
    dataset = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2") if is_text else value.T)
    dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    return dataset.ref


def logged_73(file):
    put(file.create_group("out"), "time", T[:, None])
    references, signals = file.create_group("#refs#"), file["out"].create_group("signals")
    values = [[put(references, "a", U[:, None])], [put(references, "b", Y[:, None])]]
    labels = [[put(references, "c", "u")], [put(references, "d", "y")]]
    signals["values"] = np.array(values, h5py.ref_dtype)
    signals["label"] = np.array(labels, h5py.ref_dtype)


FILES = {
    "LabVIEW without X": lambda: labview(""),
    "LabVIEW with X": lambda: labview("{t:f}"),
    "LabVIEW with a decimal comma": lambda: labview("").replace(".", ","),
    "settings in the units row": lambda: (
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,1.0e-02,\n" + lines("{k},{u},{y},")
    ),
    "dSPACE": lambda: mat(run={"X": {"Data": T}, "Y": structs(("u", U), ("y", Y), fields="Name Data")}),
    "Simulink": lambda: mat(
        out={"time": T, "signals": structs((U, 1, "u"), (Y, 1, "y"), fields="values dimensions label")}
    ),
    "iddata": iddata,
    "MATLAB 7.3": lambda: version_73(logged_73),
    "a large sparse matrix": lambda: mat(t=T, u=U, y=Y, K=scipy.sparse.eye(20_000, format="csc")),
    "dates": lambda: npz(when=np.datetime64("2024-01-01") + np.arange(60) * np.timedelta64(10, "ms"), u=U, y=Y),
    "durations": lambda: npz(since=np.arange(60) * np.timedelta64(10, "ms"), u=U, y=Y),
}


@pytest.mark.parametrize("kind", FILES)
def test_signals_under_their_names_and_the_sample_time(kind, read):
    table = read(FILES[kind]())
    assert {"u", "y"} <= set(table.names)
    assert_array_equal([table["u"], table["y"]], [U, Y])
    assert table.sample_time(table.time_column()) == pytest.approx(0.01)


def test_channels_that_are_named_by_number(read):
    table = read("x-axis,2,4\nsecond,Volt,Volt\n" + lines("{t:+.6E},{u},{y}"))
    assert (table.names, table.units, table.time_column()) == (
        ("x-axis", "2", "4"),
        ("second", "Volt", "Volt"),
        "x-axis",
    )
    assert_array_equal(table["4"], Y)
    assert read("Channels,2\nseconds,volts\n" + lines("{t},{u}")).names == ("seconds", "volts")


def test_a_version_73_file_reads_no_other_file_and_asks_for_its_library(read, tmp_path, monkeypatch):
    def build(file):
        put(file, "X", np.column_stack([U, Y]))
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "/u")
        file.create_dataset("outside", (60,), "f8", external=[(str(tmp_path / "raw"), 0, 480)])

    U.tofile(tmp_path / "raw")
    assert read(version_73(build)).names == ("X_1", "X_2")
    monkeypatch.setattr("bilinls.io.tables.formats.archives.find_spec", lambda name: None)
    with pytest.raises(InputError, match="needs h5py"):
        read(version_73(build))


def test_field_names_beyond_latin_1(read):
    with pytest.warns(UserWarning, match="format 3.0"):
        np.save(out := io.BytesIO(), np.array(list(zip(U, Y, strict=True)), [("温度", "f8"), ("y", "f8")]))
    assert_array_equal(read(out.getvalue())["温度"], U)


def edited(change):
    book = openpyxl.load_workbook(io.BytesIO(workbook(data=ROWS)))
    change(book)
    book.save(out := io.BytesIO())
    return out.getvalue()


def test_cells_far_from_the_data(read):
    def colour(book):
        book["data"]["Z1048576"].fill = PatternFill("solid", fgColor="FFFF00")

    def stray(place):
        return edited(lambda book: book.create_sheet("notes", place).cell(1_048_576, 26, "x"))

    for content in edited(colour), stray(1), stray(0):
        assert_array_equal(read(content)["y"], Y)


@pytest.mark.parametrize(
    ("first_day", "step", "form"),
    [
        (0, 3600, "hh:mm:ss"),
        (0, 36 * 3600, "hh:mm:ss"),
        (0, 3600, "[h]:mm:ss"),
        (0.5, 0.00025, "hh:mm:ss.000"),
        (45292.5, 0.0005, "yyyy-mm-dd hh:mm:ss.000"),
        (45292.9999999, 0.0015, "yyyy-mm-dd hh:mm:ss.000"),
        (45292.5, 0.1, "yyyy-mm-dd hh:mm:ss.000"),
    ],
)
def test_excels_times(first_day, step, form, read):
    def add_times(book):
        book["data"]["C1"] = "time"
        for k in range(60):
            book["data"].cell(k + 2, 3, first_day + k * step / 86_400).number_format = form

    assert_allclose(read(edited(add_times))[3], step * np.arange(60), atol=3e-6)


@pytest.mark.parametrize("setting", ["a Path", "a sitecustomize that prints", "frozen", "embedded", "no interpreter"])
def test_the_child_process_wherever_python_runs(setting, read, tmp_path, monkeypatch):
    if setting == "a Path":
        monkeypatch.setattr(sys, "path", [*sys.path, Path("plugins")])
    elif setting == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
        monkeypatch.setattr("subprocess.Popen", pytest.fail)
    elif setting == "embedded":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "LabVIEW.exe"))
        monkeypatch.setattr("subprocess.Popen", pytest.fail)
    elif setting == "no interpreter":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    else:
        (tmp_path / "sitecustomize.py").write_text("import atexit; print('hello'); atexit.register(print, 'bye')")
        monkeypatch.syspath_prepend(tmp_path)
    for content in workbook(data=ROWS), mat(u=U, y=Y):
        assert_array_equal(read(content)["y"], Y)


def test_status_words_are_missing_values_on_request(read):
    table = read("u,y,state\n1,I/O Timeout,fill\n2,5,heat\n3,6,heat\n4,[-11059] No Good Data,idle\n1.2.3,7,idle\n")
    with pytest.warns(DataWarning, match="2 cells: 'I/O Timeout'"):
        assert_array_equal(table.column("y", allow_missing=True, allow_words=True), [np.nan, 5, 6, np.nan, 7])
    for name in "u", "state":
        with pytest.raises(InputError, match="not a finite number"):
            table.column(name, allow_missing=True, allow_words=True)
