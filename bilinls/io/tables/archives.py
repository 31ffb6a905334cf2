"""From the bytes of a MATLAB or NumPy file to its named arrays."""

import io
import json
import math
import warnings
import zipfile
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..._core.errors import InputError
from . import limits
from .launcher import run_worker
from .messages import one_line
from .unpacking import ZIP_SIGNATURE, open_zip, report_as_damaged, unpacked_matlab_size
from .worker import NUMERIC_KINDS, MatlabIndex

_NPY_SIGNATURE = b"\x93NUMPY"


@dataclass(frozen=True)
class Archive:
    """A file's numeric arrays, and the names of its other contents."""

    format: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    non_numeric: list[str] = field(default_factory=list)


def read_archive(data: bytes, file: str) -> Archive | None:
    """Read a MATLAB or NumPy file, or return None for another format."""
    if data.startswith(_NPY_SIGNATURE):
        return _read_npy(data)
    if data.startswith(ZIP_SIGNATURE):
        source = open_zip(data)
        holds_arrays = any(name.endswith(".npy") for name in source.namelist())
        return _read_npz(source) if holds_arrays else None
    if _is_matlab(data, file):
        return _read_matlab(data)
    return None


def _is_matlab(data: bytes, file: str) -> bool:
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    version_4 = file.lower().endswith(".mat") and b"\0\0" in data[:4]
    # These headers end in a version number and a mark of the byte order.
    version_5_to_7 = data[124:128] in (b"\0\1IM", b"\1\0MI")
    return version_4 or version_5_to_7 or data.startswith(b"MATLAB 7.3 MAT")


def _read_matlab(data: bytes) -> Archive:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB v7.3 files are not read; save it again with save(..., '-v7')")
    unpacked_size = unpacked_matlab_size(data)
    reply = io.BytesIO(run_worker("MATLAB file", data, unpacked_size, max_cells=limits.MAX_CELLS))
    index: MatlabIndex = json.loads(reply.readline())
    arrays = {name: npy.read_array(reply) for name in index["numeric"]}
    return Archive("MATLAB file", arrays, index["non_numeric"])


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
    with warnings.catch_warnings():
        # NumPy warns of headers from Python 2, and the compiler of odd escapes in damaged ones.
        warnings.simplefilter("ignore")
        version = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject or not (dtype.names or dtype.kind in NUMERIC_KINDS):
            archive.non_numeric.append(name)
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
    parts = {f"{name}.{key}": array[key] for key in dtype.names} if dtype.names else {name: array}
    for part_name, part in parts.items():
        if part.dtype.kind in NUMERIC_KINDS:
            archive.arrays[part_name] = part
        else:
            archive.non_numeric.append(part_name)
    return cell_count
