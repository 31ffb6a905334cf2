"""The variables of a MATLAB file up to version 7, which SciPy reads."""

import contextlib
import io

import numpy as np
import scipy.io
import scipy.sparse

from .. import limits
from .archives import NUMERIC_KINDS, Archive
from .matlab import MAX_DEPTH, MAX_ELEMENTS, OPAQUE, Node, Unread, count_cells, named_arrays


def read(data: bytes, for_table: bool) -> Archive:
    # whosmat fails on MATLAB objects, which loadmat passes over.
    with contextlib.suppress(TypeError):
        claims = scipy.io.whosmat(io.BytesIO(data))
        cells = sum(count_cells(shape) for _, shape, kind in claims if kind != "sparse")
        limits.check(cells, limits.MAX_CELLS, "cells")
    loaded = scipy.io.loadmat(io.BytesIO(data))
    # loadmat adds entries of its own, such as __header__.
    return named_arrays(
        {name: _node(variable, 0) for name, variable in loaded.items() if not name.startswith("__")}, for_table
    )


def _node(value: object, depth: int) -> Node:
    if scipy.sparse.issparse(value):
        return scipy.sparse.csc_array(value)
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return OPAQUE
    if not isinstance(value, np.ndarray):
        return Unread()
    if value.dtype.kind in NUMERIC_KINDS:
        return value
    if depth >= MAX_DEPTH or value.size > MAX_ELEMENTS:
        return Unread()
    elements = np.asarray(value).ravel(order="F")
    if value.dtype.kind == "U":
        return [str(text) for text in elements] if value.size > 1 else "".join(elements)
    if value.dtype.names:
        return [{field: _node(struct[field], depth + 1) for field in value.dtype.names} for struct in elements]
    return [_node(cell, depth + 1) for cell in elements]
