"""Parquet and TDMS files, written by the formats' own libraries."""

import io

import nptdms
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from bilinls import InputError, read_table
from bilinls.io.tables import limits
from bilinls.io.tables.formats import channels
from bilinls.io.tables.table import clock_of
from tests.io.tables.logs import ROWS, STAMPS, U, Y, step_of


def parquet(table, **options):
    saved = io.BytesIO()
    pq.write_table(pa.table(table), saved, **options)
    return saved.getvalue()


def tdms(*objects):
    saved = io.BytesIO()
    with nptdms.TdmsWriter(saved) as writer:
        writer.write_segment(objects)
    return saved.getvalue()


def waveform(name, values, step=0.02, group="Rig", **properties):
    return nptdms.ChannelObject(group, name, values, {"wf_increment": step, **properties})


SAMPLES = {"parquet": parquet({"time": STAMPS, "u": U, "y": Y}), "tdms": tdms(waveform("u", U), waveform("y", Y))}


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "log").write_bytes(data)
        return read_table(tmp_path / "log")

    return load


def test_a_frames_index_is_its_clock_and_its_units_are_kept(load):
    index = pd.date_range("2023-10-29", periods=ROWS, freq="5min", tz="Europe/Rome")
    frame = pd.DataFrame({"on": U > 40, "y": pd.Series(Y).mask(Y > 40).to_numpy(), "notes": [[1]] * ROWS}, index)
    frame.attrs["units"] = {"y": "bar"}
    table = load(frame.to_parquet())
    assert step_of(table) == 300
    assert_array_equal(table["on"], U > 40)
    assert_array_equal(table["y"], frame["y"])
    assert table.units[1] == "bar"
    assert "notes is of type list" in table.describe()


@pytest.mark.parametrize(
    "clock",
    [{"Date": STAMPS.date, "Time": STAMPS.time}, {"since": STAMPS - STAMPS[9]}, {"when": STAMPS.astype(str)}],
    ids=["date and time", "durations", "text"],
)
def test_parquet_clocks(load, clock):
    assert step_of(load(parquet({**clock, "y": Y}, row_group_size=50))) == 120


def test_a_long_table_in_parquet(load):
    frame = pd.DataFrame({"time": STAMPS, "u": U, "y": Y}).melt("time", var_name="tag").astype({"tag": "category"})
    table = load(frame.to_parquet())
    assert_array_equal(table["y"], Y)
    assert step_of(table) == 120


def test_waveforms_have_their_step_and_units(load):
    twins = [waveform("y", Y, unit_string="N"), waveform("y", -Y, group="Spare")]
    table = load(tdms(waveform("u", U.astype("f4"), unit_string="V"), *twins, waveform("slow", Y[:12], step=0.2)))
    assert list(table.units) == ["V", "N", ""]
    assert_array_equal(table["Rig/y"], Y)
    assert step_of(table) == pytest.approx(0.02)
    assert "Rig/slow" in table.describe()


def test_waveforms_that_start_apart_are_aligned_in_their_own_unit(load):
    early, late = (
        waveform(name, values, 2.0, wf_start_offset=offset, wf_xunit_string="ms")
        for name, values, offset in (("u", U[:-3], 0.0), ("y", Y[3:], 6.0))
    )
    table = load(tdms(early, late))
    assert_array_equal([table["u"][:-3], table["y"][3:]], [U[:-3], Y[3:]])
    assert (step_of(table), str(clock_of(table))[-5:]) == (2, "in ms")


def test_a_unit_in_latin_1_is_no_damage(load):
    assert_array_equal(load(tdms(waveform("y", Y, unit_string="xC")).replace(b"xC", b"\xb0C"))["y"], Y)


def test_a_named_range_index_is_a_column(load):
    assert step_of(load(pd.DataFrame({"y": Y}, pd.RangeIndex(0, 2 * ROWS, 2, name="time")).to_parquet())) == 2


def test_a_channel_of_stamps_is_a_clock(load):
    stamps = nptdms.ChannelObject("Log", "When", STAMPS.to_numpy().astype("M8[us]"))
    assert step_of(load(tdms(stamps, nptdms.ChannelObject("Log", "y", Y)))) == pytest.approx(120)


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("share", [0.02, 0.99])
def test_a_cut_file_gives_one_line(load, kind, share):
    with pytest.raises(InputError, match=r"damaged|cut short") as error:
        load(SAMPLES[kind][: int(share * len(SAMPLES[kind]))])
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("kind", SAMPLES)
def test_the_limit_on_rows_holds(load, kind, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="too many rows: 120"):
        load(SAMPLES[kind])


def test_a_small_file_that_would_unpack_past_the_limit_is_refused(load):
    repeated = pa.DictionaryArray.from_arrays(np.zeros(20_000, "i4"), ["x" * 100_000])
    with pytest.raises(InputError, match="bytes once unpacked"):
        load(parquet({"note": repeated, "y": np.zeros(20_000)}))


@pytest.mark.parametrize("kind", SAMPLES)
def test_without_the_extra_the_error_gives_the_command(load, kind, monkeypatch):
    monkeypatch.setattr(channels, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=rf"pip install .*bilinls\[{kind}\]"):
        load(SAMPLES[kind])
