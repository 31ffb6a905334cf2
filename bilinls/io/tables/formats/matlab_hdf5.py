"""The variables of a MATLAB file of version 7.3, which is HDF5. Its arrays are stored with their axes reversed."""

import io

import h5py
import numpy as np
import scipy.sparse

from .. import limits
from .archives import NUMERIC_KINDS, Archive
from .matlab import MAX_DEPTH, MAX_ELEMENTS, OPAQUE, Node, Unread, count_cells, named_arrays

# The value of the attribute MATLAB_object_decode for an object whose properties are stored elsewhere.
_OPAQUE_OBJECT = 3


def read(data: bytes, for_table: bool) -> Archive:
    with h5py.File(io.BytesIO(data)) as file:
        return named_arrays(_Reader(file).members(file, 0), for_table)


class _Reader:
    """It counts what it reads, for many references may lead to one array."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.cells = 0

    def members(self, group: h5py.Group, depth: int) -> dict[str, Node]:
        # MATLAB's own groups begin with #. A link could lead to another file.
        names = [n for n in group if not n.startswith("#") and isinstance(group.get(n, getlink=True), h5py.HardLink)]
        return {name: self.node(group[name], depth) for name in names}

    def node(self, item: h5py.HLObject, depth: int) -> Node:
        if item.attrs.get("MATLAB_object_decode") == _OPAQUE_OBJECT:
            return OPAQUE
        if depth > MAX_DEPTH or item.attrs.get("MATLAB_empty"):
            return Unread()
        if isinstance(item, h5py.Group):
            return self._sparse(item) if "MATLAB_sparse" in item.attrs else self._struct(item, depth)
        if h5py.check_ref_dtype(item.dtype):
            references = self._values(item).ravel(order="F")
            return [self.node(self.file[r], depth + 1) for r in references] if item.size <= MAX_ELEMENTS else Unread()
        values = self._values(item)
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, values.ravel()))
        return values if values.dtype.kind in NUMERIC_KINDS else Unread()

    def _struct(self, group: h5py.Group, depth: int) -> Node:
        """In an array of structs, each field is a list of references that has no class of its own."""
        fields = self.members(group, depth + 1)
        lists = [
            field
            for name, field in fields.items()
            if isinstance(field, list) and "MATLAB_class" not in group[name].attrs
        ]
        if not lists or len(lists) < len(fields):
            return fields
        return [dict(zip(fields, values, strict=True)) for values in zip(*lists, strict=True)]

    def _sparse(self, group: h5py.Group) -> Node:
        parts = self.members(group, MAX_DEPTH)
        data, rows, starts = (parts.get(name, np.zeros(0, int)) for name in ("data", "ir", "jc"))
        if not (isinstance(data, np.ndarray) and isinstance(rows, np.ndarray) and isinstance(starts, np.ndarray)):
            return Unread()
        shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)

    def _values(self, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.external or dataset.is_virtual:  # its values lie in other files
            return np.array([None])
        self.cells += count_cells(dataset.shape)
        limits.check(self.cells, limits.MAX_CELLS, "cells")
        values = np.asarray(dataset[()]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values
