"""From the named arrays of a MATLAB or NumPy file to a table."""

from collections import Counter

import numpy as np

from ..._core.errors import InputError
from ..._core.report import format_list
from . import limits
from .archives import Archive
from .columns import ArrayColumn, distinct_names
from .messages import one_line
from .table import Table

# A file may hold any number of other variables, and the notes on them must fit in a message.
_MAX_NOTES = 12
_MAX_NOTE_CHARACTERS = 80


def array_table(file: str, archive: Archive) -> Table:
    """Make columns of the vectors and matrices that have the dominant length.

    Vectors of another length can still be had by name. All that is not a column is noted in the description.
    """
    arrays = {name: array.squeeze() for name, array in archive.arrays.items()}
    candidates = _vectors_and_matrices(arrays)
    length = _dominant_length(candidates)
    in_table = {name: array for name, array in candidates.items() if len(array) == length}
    left_out = {name: array for name, array in arrays.items() if name not in in_table}
    notes = _describe_left_out(left_out, archive.non_numeric)
    if not in_table:
        detail = f": {notes}" if notes else ""
        raise InputError(f"it holds no vector or matrix of numbers{detail}")
    limits.check_shape(length, sum(array.size // length for array in in_table.values()))

    table_vectors = _split_into_vectors(in_table)
    other_vectors = [(name, array) for name, array in candidates.items() if array.ndim == 1 and name in left_out]
    all_columns = _make_columns(file, table_vectors + other_vectors)
    columns = all_columns[: len(table_vectors)]
    extras = all_columns[len(table_vectors) :]

    hint = f"beside the columns: {notes}" if notes else ""
    description = f"{archive.format} ({hint})" if hint else archive.format
    return Table(file, columns, (description,), extras, hint)


def _vectors_and_matrices(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays that could be columns, with one row for each sample."""
    candidates = {name: array for name, array in arrays.items() if array.size > 1 and array.ndim <= 2}
    vector_lengths = {len(array) for array in candidates.values() if array.ndim == 1}
    oriented = {}
    for name, array in candidates.items():
        # A wide matrix with as many columns as a vector has entries is stored with one signal in each row.
        is_transposed = len(array) < array.shape[-1] and array.shape[-1] in vector_lengths
        oriented[name] = array.T if is_transposed else array
    return oriented


def _dominant_length(arrays: dict[str, np.ndarray]) -> int:
    """Return the length that the record most likely has, or 0 if there are no arrays."""
    counts = Counter(len(array) for array in arrays.values())
    # Short vectors of settings must not outnumber the record, so each length is weighted by its samples.
    return max(counts, key=lambda length: (counts[length] * length, length), default=0)


def _describe_left_out(arrays: dict[str, np.ndarray], non_numeric: list[str]) -> str:
    """List the scalars' values, the other arrays' shapes, and the names of what is not numeric."""
    notes = [f"{name} = {array.item():.6g}" for name, array in arrays.items() if array.size == 1]
    notes += [f"{name} is {' x '.join(map(str, array.shape))}" for name, array in arrays.items() if array.size != 1]
    notes += [f"{name} is not numeric" for name in non_numeric]
    return format_list([one_line(note, _MAX_NOTE_CHARACTERS) for note in notes], _MAX_NOTES)


def _split_into_vectors(arrays: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    """Return named vectors. The columns of a matrix X become X_1, X_2 and so on."""
    vectors = []
    for name, array in arrays.items():
        if array.ndim == 1:
            vectors.append((name, array))
        else:
            vectors += [(f"{name}_{number}", vector) for number, vector in enumerate(array.T, 1)]
    return vectors


def _make_columns(file: str, vectors: list[tuple[str, np.ndarray]]) -> tuple[ArrayColumn, ...]:
    names = distinct_names([name for name, _ in vectors])
    return tuple(
        ArrayColumn(file, name, unit="", row_numbers=range(1, len(vector) + 1), vector=vector)
        for name, (_, vector) in zip(names, vectors, strict=True)
    )
