"""From the bytes of a MATLAB or NumPy file to its named arrays."""

import io
import math
import zipfile
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...._core.errors import InputError
from .. import limits
from ..messages import one_line
from .isolation import isolated, report_as_damaged

NUMERIC_KINDS = "biufc"  # of NumPy dtypes: boolean, signed, unsigned, real and complex
ZIP_SIGNATURE = b"PK\x03\x04"
_HDF5_SIGNATURE = b"MATLAB 7.3 MAT"
_NPY_SIGNATURE = b"\x93NUMPY"
_TIME_KINDS = "Mm"  # of NumPy dtypes: dates and durations
_NOT_NUMERIC = "is not numeric"


@dataclass(frozen=True)
class Archive:
    """A file's numeric arrays, its dates and durations, and what its other contents are.

    `labels` has the names that the file itself gives to the signals in some arrays.
    """

    format: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    times: dict[str, np.ndarray] = field(default_factory=dict)


def read_archive(data: bytes, file: str, *, for_table: bool) -> Archive | None:
    """Read a MATLAB or NumPy file, or return None for another format."""
    if data.startswith(_NPY_SIGNATURE):
        return _read_npy(data)
    if data.startswith(ZIP_SIGNATURE):
        source = open_zip(data)
        holds_arrays = any(name.endswith(".npy") for name in source.namelist())
        return _read_npz(source) if holds_arrays else None
    if _is_matlab(data, file):
        return _read_matlab(data, for_table=for_table)
    return None


def _is_matlab(data: bytes, file: str) -> bool:
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    version_4 = file.lower().endswith(".mat") and b"\0\0" in data[:4]
    # These headers end in a version number and a mark of the byte order.
    version_5_to_7 = data[124:128] in (b"\0\1IM", b"\1\0MI")
    return version_4 or version_5_to_7 or data.startswith(_HDF5_SIGNATURE)


def _read_matlab(data: bytes, *, for_table: bool) -> Archive:
    is_hdf5 = data.startswith(_HDF5_SIGNATURE)
    if is_hdf5 and find_spec("h5py") is None:
        raise InputError("a MATLAB v7.3 file needs h5py: install it, or save the file again with -v7")
    archive: Archive = isolated("MATLAB file", "matlab_hdf5:read" if is_hdf5 else "matlab_5:read", data, for_table)
    return archive


def open_zip(data: bytes) -> zipfile.ZipFile:
    """Open a zip archive whose members unpack to no more than the limit."""
    with report_as_damaged("zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
    # Only these two methods unpack in bounded steps, and neither NumPy nor Excel writes another.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise InputError("the zip archive is damaged or uses an unusual compression method")
    return archive


def _read_npz(source: zipfile.ZipFile) -> Archive:
    archive = Archive("NumPy archive")
    cell_count = 0
    with report_as_damaged(archive.format):
        for member in source.infolist():
            if member.filename.endswith(".npy"):
                name = member.filename.removesuffix(".npy")
                with source.open(member) as stream:
                    cell_count = _add_npy(archive, name, stream, member.file_size, cell_count)
    return archive


def _read_npy(data: bytes) -> Archive:
    archive = Archive("NumPy array")
    with report_as_damaged(archive.format):
        _add_npy(archive, "array", io.BytesIO(data), len(data), cell_count=0)
    return archive


def _add_npy(archive: Archive, name: str, stream: IO[bytes], stream_size: int, cell_count: int) -> int:
    """Add an array to `archive` if its header fits the limits and its size. Return the running count of cells."""
    version = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject or not (dtype.names or dtype.kind in NUMERIC_KINDS + _TIME_KINDS):
        archive.left_out[name] = _NOT_NUMERIC
        return cell_count
    element_count = math.prod(shape)
    field_count = len(dtype.names) if dtype.names else 1
    cell_count += element_count * field_count
    limits.check(cell_count, limits.MAX_CELLS, "cells")
    if min(shape, default=0) < 0 or element_count * dtype.itemsize > stream_size:
        raise InputError(f"the array {one_line(name)} claims the shape {shape} but is cut short")
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)

    # Each field of a structured array becomes an array of its own.
    parts = {f"{name}.{key}": array[key] for key in array.dtype.names or ()} or {name: array}
    for part_name, part in parts.items():
        if part.dtype.kind in NUMERIC_KINDS:
            archive.arrays[part_name] = part
        elif part.dtype.kind in _TIME_KINDS:
            archive.times[part_name] = part
        else:
            archive.left_out[part_name] = _NOT_NUMERIC
    return cell_count
