"""The arrays of MATLAB and NumPy files, and the table that they form."""

import io
import json
import math
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..._core.errors import InputError
from ..._core.report import format_list
from . import limits
from .columns import ArrayColumn, distinct_names
from .messages import one_line
from .table import Table
from .unpacking import damaged, matlab_size, run_worker

_NUMERIC = "biufc"


@dataclass(frozen=True)
class Archive:
    """A file's numeric arrays, and the names of its other contents."""

    format: str
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)


def read_matlab(data: bytes) -> Archive:
    """Read a MATLAB file of version 4 to 7."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB v7.3 files are not read; save it again with save(..., '-v7')")
    size = matlab_size(data) if data[126:128] in (b"IM", b"MI") else len(data)
    answer = io.BytesIO(run_worker("MATLAB file", data, size, cells=limits.MAX_CELLS))
    index = json.loads(answer.readline())
    return Archive("MATLAB file", {name: npy.read_array(answer) for name in index["names"]}, index["others"])


def read_npz(source: zipfile.ZipFile) -> Archive:
    """Read the members of a NumPy archive."""
    archive, cells = Archive("NumPy archive"), 0
    with damaged(archive.format):
        for member in source.infolist():
            if member.filename.endswith(".npy"):
                with source.open(member) as stream:
                    cells = _add_npy(archive, member.filename[:-4], stream, member.file_size, cells)
    return archive


def read_npy(data: bytes) -> Archive:
    """Read a file with one NumPy array."""
    archive = Archive("NumPy array")
    with damaged(archive.format):
        _add_npy(archive, "array", io.BytesIO(data), len(data), 0)
    return archive


def _add_npy(archive: Archive, name: str, stream: IO[bytes], size: int, cells: int) -> int:
    """Add an array once its header proves honest, and return the running count of cells."""
    with warnings.catch_warnings():
        # NumPy remarks on headers from Python 2, and the compiler on odd escapes in damaged ones.
        warnings.simplefilter("ignore")
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject or not (dtype.names or dtype.kind in _NUMERIC):
            archive.others.append(name)
            return cells
        cells += math.prod(shape) * len(dtype.names or "1")
        limits.check(cells, limits.MAX_CELLS, "cells")
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size:
            raise InputError(f"the array {one_line(name)} claims the shape {shape} but is cut short")
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
    parts = {f"{name}.{key}": array[key] for key in dtype.names} if dtype.names else {name: array}
    for key, part in parts.items():
        if part.dtype.kind in _NUMERIC:
            archive.arrays[key] = part
        else:
            archive.others.append(key)
    return cells


def array_table(file: str, archive: Archive) -> Table:
    """Make columns of the vectors and matrices that have the commonest length."""
    arrays = {name: array.squeeze() for name, array in archive.arrays.items()}
    usable = {name: array for name, array in arrays.items() if array.size > 1 and array.ndim <= 2}
    notes = [f"{name} = {array.item():.6g}" for name, array in arrays.items() if array.size == 1]
    rest = {name: array for name, array in arrays.items() if array.size != 1}
    # A matrix with as many columns as a vector has entries is stored with time along its rows.
    lengths = {len(array) for array in usable.values() if array.ndim == 1}
    usable = {n: a.T if len(a) < a.shape[-1] and a.shape[-1] in lengths else a for n, a in usable.items()}
    votes = Counter(len(array) for array in usable.values())
    # Short vectors of settings must not outvote the record, so each length is weighed by its samples.
    length = max(votes, key=lambda n: (votes[n] * n, n), default=0)
    main = {name: array for name, array in usable.items() if len(array) == length}
    notes += [f"{name} is {' x '.join(map(str, a.shape))}" for name, a in rest.items() if name not in main]
    notes += [f"{name} is not numeric" for name in archive.others]
    aside = f"beside the columns: {format_list([one_line(note, 80) for note in notes], 12)}" if notes else ""
    if not main:
        raise InputError(f"it holds no vector or matrix of numbers{aside.removeprefix('beside the columns')}")
    limits.check_shape(length, sum(array.size // length for array in main.values()))
    vectors: list[tuple[str, np.ndarray]] = []
    for name, array in main.items():
        vectors += [(name, array)] if array.ndim == 1 else [(f"{name}_{j}", v) for j, v in enumerate(array.T, 1)]
    count = len(vectors)
    vectors += [(name, array) for name, array in usable.items() if array.ndim == 1 and name not in main]
    columns = tuple(
        ArrayColumn(file, name, "", range(1, len(vector) + 1), vector)
        for name, (_, vector) in zip(distinct_names([name for name, _ in vectors]), vectors, strict=True)
    )
    facts = (f"{archive.format} ({aside})" if aside else archive.format,)
    return Table(file, columns[:count], facts, columns[count:], aside)
