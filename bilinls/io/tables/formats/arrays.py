"""From the named arrays of a MATLAB or NumPy file to a table."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core.errors import InputError
from ...._core.report import format_list
from ....logs.time_unit import SampleTime
from .. import limits
from ..assembly import assemble
from ..messages import one_line
from ..table import Table
from ..time.stated_step import stated_time
from ..values.array_column import ArrayColumn
from ..values.columns import distinct_names
from .archives import NUMERIC_KINDS, Archive

# A file may hold any number of other variables, and the notes on them must fit in a message.
_MAX_NOTES = 12
_MAX_NOTE_CHARACTERS = 80
# A matrix with no vector beside it has a signal in each row if it is this many times as wide as tall, within these.
_FAR_WIDER = 10
_MOST_SIGNALS, _LEAST_SAMPLES = 32, 10
# The path of a signal in an array of structs, or in iddata, does not tell which signal it is. dSPACE's X is time.
_UNTELLING_PATH = re.compile(r"(?<!\bX)\(\d+\)\.|\.(?:Input|Output)Data")


def array_table(file: str, archive: Archive) -> Table:
    """Make columns of the vectors and matrices that have the dominant length.

    Vectors of another length can still be had by name. All that is not a column is noted in the description.
    """
    arrays = {name: array.squeeze() for name, array in (archive.arrays | archive.times).items()}
    candidates = _vectors_and_matrices(arrays)
    length = _dominant_length(candidates)
    in_table = {name: array for name, array in candidates.items() if len(array) == length}
    left_out = {name: array for name, array in arrays.items() if name not in in_table}
    notes = _describe_left_out(left_out, archive.left_out)
    if not in_table:
        detail = f": {notes}" if notes else ""
        raise InputError(f"it holds no vector or matrix of numbers{detail}")
    limits.check_shape(length, sum(array.size // length for array in in_table.values()))

    table_vectors = _split_into_vectors(in_table, archive.labels)
    if (
        len(in_table) == 1
        and len(arrays[next(iter(in_table))]) != length
        and _begins_with_times(next(iter(in_table.values())).T)
    ):
        table_vectors[0] = table_vectors[0]._replace(label=table_vectors[0].label or "time")
    others = {name: array for name, array in candidates.items() if array.ndim == 1 and name in left_out}
    all_columns = _make_columns(file, table_vectors + _split_into_vectors(others, archive.labels))
    columns = all_columns[: len(table_vectors)]
    extras = all_columns[len(table_vectors) :]
    for column in all_columns:
        if column.vector.dtype.kind == "c" and column.vector.imag.any():
            parts = {"real": column.vector.real, "imag": column.vector.imag}
            extras += tuple(replace(column, name=f"{column.name}.{k}", vector=v, aliases=()) for k, v in parts.items())

    hint = f"beside the columns: {notes}" if notes else ""
    description = f"{archive.format} ({hint})" if hint else archive.format
    step = _stated_step(arrays)
    time = stated_time(columns, None if step is None else SampleTime(step, ""))
    return assemble(columns, [description], extras=extras, hint=hint, stated_time=time)


def _stated_step(arrays: dict[str, np.ndarray]) -> float | None:
    """The sample time of an iddata object."""
    steps = {
        array.item().real
        for name, array in arrays.items()
        if array.size == 1 and re.fullmatch(r".*\.Ts(\(\d+\))?", name) and name.replace(".Ts", ".OutputData") in arrays
    }
    return steps.pop() if len(steps) == 1 else None


def _vectors_and_matrices(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays that could be columns, with one row for each sample."""
    candidates = {name: array for name, array in arrays.items() if array.size > 1 and array.ndim <= 2}
    vector_lengths = {len(array) for array in candidates.values() if array.ndim == 1}
    oriented = {}
    for name, array in candidates.items():
        # A wide matrix with as many columns as a vector has entries is stored with one signal in each row.
        is_transposed = len(array) < array.shape[-1] and array.shape[-1] in vector_lengths
        oriented[name] = array.T if is_transposed or _is_far_wider(array, vector_lengths) else array
    return oriented


def _is_far_wider(array: np.ndarray, vector_lengths: set[int]) -> bool:
    """Than any table of samples would be. So it has a signal in each row too, as Simulink's To File writes it."""
    if array.ndim < 2 or len(array) in vector_lengths or array.shape[1] < _LEAST_SAMPLES:
        return False
    rows, columns = array.shape
    return (rows <= _MOST_SIGNALS and columns >= _FAR_WIDER * rows) or (columns > rows and _begins_with_times(array))


def _begins_with_times(matrix: np.ndarray) -> bool:
    """Whether its first row rises throughout, and the last does not."""
    first, last = (matrix[row].real.astype(float) for row in (0, -1))
    return bool((first[1:] > first[:-1]).all() and not (last[1:] > last[:-1]).all())


def _dominant_length(arrays: dict[str, np.ndarray]) -> int:
    """Return the length that the record most likely has, or 0 if there are no arrays."""
    counts = Counter(len(array) for array in arrays.values())
    # Short vectors of settings must not outnumber the record, so each length is weighted by its samples.
    return max(counts, key=lambda length: (counts[length] * length, length), default=0)


def _describe_left_out(arrays: dict[str, np.ndarray], others: dict[str, str]) -> str:
    """List the scalars' values, the other arrays' shapes, and what is not numeric."""
    scalars = {name: array for name, array in arrays.items() if array.size == 1 and array.dtype.kind in NUMERIC_KINDS}
    notes = [f"{name} = {array.item():.6g}" for name, array in scalars.items()]
    notes += [f"{name} is {' x '.join(map(str, a.shape)) or a}" for name, a in arrays.items() if name not in scalars]
    notes = [one_line(note, _MAX_NOTE_CHARACTERS) for note in notes]
    notes += [f"{one_line(name, _MAX_NOTE_CHARACTERS)} {what}" for name, what in others.items()]
    return format_list(notes, _MAX_NOTES)


class _Vector(NamedTuple):
    """`path` is its place in the file, and `label` any name that the file gives its signal."""

    path: str
    label: str | None
    values: np.ndarray


def _split_into_vectors(arrays: dict[str, np.ndarray], labels: dict[str, list[str]]) -> list[_Vector]:
    """The columns of a matrix X become X_1, X_2 and so on."""
    vectors = []
    for name, array in arrays.items():
        columns = array.reshape(len(array), -1).T
        paths = [name] if array.ndim == 1 else [f"{name}_{number}" for number in range(1, len(columns) + 1)]
        array_labels = labels.get(name, [])
        for place, (path, values) in enumerate(zip(paths, columns, strict=True)):
            vectors.append(_Vector(path, array_labels[place] if len(array_labels) == len(paths) else None, values))
    return vectors


def _make_columns(file: str, vectors: list[_Vector]) -> tuple[ArrayColumn, ...]:
    """A column answers to its path and to its label. It goes by the label unless its path is a plain one."""
    names = distinct_names([v.label if v.label and _UNTELLING_PATH.search(v.path) else v.path for v in vectors])
    return tuple(
        ArrayColumn(file, name, "", range(1, len(v.values) + 1), v.values, aliases=(v.path, v.label or v.path))
        for name, v in zip(names, vectors, strict=True)
    )
