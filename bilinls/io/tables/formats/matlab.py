"""From a MATLAB file's variables to named arrays.

A variable is a tree. A struct or an object is a dict, a cell array or an array of structs is a list, and text is a str.
An array's name is its path: `log.u` for a field, `log(2).u` for an element. A list of one stands for its element.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from .. import limits
from .archives import Archive

# These bound the recursion into structs within structs, and the elements of a list that are read.
MAX_DEPTH = 8
MAX_ELEMENTS = 1000
# A sparse matrix with more rows and more columns than this holds no signals; and one of more cells is not made dense.
_MOST_SPARSE_SIGNALS = 100
_MOST_SPARSE_CELLS = 2**24
# The fields that hold signals, and beside each the fields that may name them: of dSPACE, Simulink and iddata.
_LABEL_FIELDS = {
    "Data": ("Name",),
    "values": ("label", "blockName"),
    "InputData": ("InputName",),
    "OutputData": ("OutputName",),
}


class Unread(NamedTuple):
    """Something that gives no numbers. `what` follows its name in a message."""

    what: str = "is not numeric"


OPAQUE = Unread("is a MATLAB object, which only MATLAB can open: save its arrays, or struct() of it")

Node: TypeAlias = "dict[str, Node] | list[Node] | str | np.ndarray | scipy.sparse.csc_array | Unread"


def named_arrays(variables: dict[str, Node], for_table: bool) -> Archive:
    archive, cells = Archive("MATLAB file"), 0
    leaves = [leaf for name, node in variables.items() for leaf in _leaves(name, node, [])]
    for name, leaf, labels in leaves:
        if isinstance(leaf, str | Unread):
            archive.left_out[name] = (Unread() if isinstance(leaf, str) else leaf).what
        elif scipy.sparse.issparse(leaf) and _is_too_large(leaf.shape, for_table):
            archive.left_out[name] = "is a large sparse matrix"
        else:
            cells += count_cells(leaf.shape)
            limits.check(cells, limits.MAX_CELLS, "cells")
            archive.arrays[name], archive.labels[name] = _dense(leaf), labels
    return archive


def _leaves(name: str, node: Node, labels: list[str]) -> Iterator[tuple[str, "str | Unread | np.ndarray", list[str]]]:
    """Yield each leaf with its name, and the names of the signals in it."""
    if isinstance(node, dict):
        label_fields = {field for data in node for field in _LABEL_FIELDS.get(data, ())}
        for field, child in node.items():
            if field not in label_fields or not _texts(child):
                candidates = (_texts(node[other]) for other in _LABEL_FIELDS.get(field, ()) if other in node)
                yield from _leaves(f"{name}.{field}", child, next(filter(None, candidates), []))
    elif not isinstance(node, list):
        yield name, node, labels
    elif len(node) == 1:
        yield from _leaves(name, node[0], labels)
    elif all(isinstance(child, str | Unread) for child in node):
        yield name, Unread(), []
    else:
        for number, child in enumerate(node, 1):
            yield from _leaves(f"{name}({number})", child, labels)


def _texts(node: Node) -> list[str]:
    """The text of a node, or those of its elements. Nothing, if any is empty or is not text."""
    items = node if isinstance(node, list) else [node]
    texts = [item.strip() for item in items if isinstance(item, str) and item.strip()]
    return texts if len(texts) == len(items) else []


def _is_too_large(shape: Sequence[int], for_table: bool) -> bool:
    return count_cells(shape) > _MOST_SPARSE_CELLS or (for_table and min(shape) > _MOST_SPARSE_SIGNALS)


def _dense(value: "np.ndarray | scipy.sparse.csc_array") -> np.ndarray:
    if not isinstance(value, np.ndarray):
        value.check_format()
        value = value.toarray()
    # MATLAB stores whole doubles as small integers, in which arithmetic would wrap around.
    # loadmat's mat_dtype undoes that, but it also drops imaginary parts.
    return value.astype(np.float64) if value.dtype.kind in "iu" and value.dtype.itemsize < 8 else value


def count_cells(shape: Sequence[int]) -> int:
    # Python's integers cannot overflow, as NumPy's would on a falsely claimed shape.
    return math.prod(map(int, shape))
