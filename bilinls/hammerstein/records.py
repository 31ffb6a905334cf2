"""Input and output records: checking what the caller passes, and laying it end to end."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property

from .._core import Array, checks
from .._core.errors import InputError, warn
from .._core.names import Names, column_names, reorder_columns

# An array with more columns than this is far more likely to be transposed than meant.
MAX_CHANNELS = 100

# One record, or a list of records.
RecordsLike: TypeAlias = ArrayLike | Sequence[ArrayLike]


def consecutive_slices(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """Slices of these sizes, each beginning where the last ends."""
    return [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=start))]


def several_records(value: object) -> list[ArrayLike] | None:
    """The records in a list of arrays. None for anything else: nested plain lists are one array."""
    if isinstance(value, list | tuple) and any(getattr(item, "ndim", 0) > 0 for item in value):
        return list(value)
    return None


def is_one_value(value: object) -> bool:
    return isinstance(value, str | set | Mapping) or not isinstance(value, Collection) or getattr(value, "ndim", 1) == 0


def for_each(name: str, value: object, count: int, channels: str = "inputs") -> list[object]:
    """An argument that is one value for all channels, or has one for each."""
    if is_one_value(value) or not isinstance(value, Collection):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{name} must be one value, or one for each of {count} {channels}, not {len(value)}")
    return list(value)


def as_channels(name: str, value: object, *, missing: bool = False, is_complex: bool = False) -> Array:
    """One record, as shape (samples, channels)."""
    array = (checks.complexes if is_complex else checks.floats)(name, value, (1, 2), missing=missing)
    return array.reshape(len(array), -1)


def match_channels(name: str, array: Array, names: Names | None, wanted: Names) -> Array:
    """`array`, whose columns have these `names`, checked against a model's channels and put in their order."""
    if array.shape[1] != len(wanted):
        raise InputError(
            f"{name} has shape {array.shape}, but the model needs (samples, {len(wanted)}): {', '.join(wanted)}"
        )
    return reorder_columns(array, names, wanted)


@dataclass(frozen=True, eq=False)
class Records:
    """`u` has shape (N, inputs) and `y` (N, outputs), with NaN for a missing sample."""

    u: Array
    y: Array
    lengths: tuple[int, ...]
    input_names: Names
    output_names: Names

    @classmethod
    def checked(cls, u: object, y: object, *, are_complex: bool = False) -> "Records":
        given_inputs: Sequence[object] = several_records(u) or [u]
        given_outputs: Sequence[object] = several_records(y) or [y]
        inputs, input_names = _checked_side("u", given_inputs, missing=False, is_complex=are_complex)
        outputs, output_names = _checked_side("y", given_outputs, missing=True, is_complex=are_complex)
        if are_complex and len(input_names + output_names) > 2:
            raise InputError("a model of complex signals has one input and one output")
        _require_matching_rows(inputs, outputs)
        for a, b in zip(given_inputs, given_outputs, strict=True):
            if _indexes_differ(a, b):
                warn("u and y have different indexes; their rows are paired by position")
        lengths = tuple(map(len, inputs))
        return cls(_end_to_end(inputs), _end_to_end(outputs), lengths, input_names, output_names)

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each record."""
        return consecutive_slices(self.lengths)

    @cached_property
    def edges(self) -> Array:
        """Where each record begins, and where the last ends."""
        return np.cumsum([0, *self.lengths])

    @property
    def typical_length(self) -> int:
        """That of the record in which an average sample lies."""
        return int(np.dot(self.lengths, self.lengths) / len(self.u))

    def for_output(self, o: int) -> "Records":
        return replace(self, y=self.y[:, [o]], output_names=(self.output_names[o],))

    def without_outputs(self, o: int, rows: Array) -> "Records":
        """With those rows of output o taken as missing."""
        if not rows.size:
            return self
        y = self.y.copy()
        y[rows, o] = np.nan
        return replace(self, y=y)

    def after(self, skip: int) -> Array:
        """Which samples have `skip` earlier ones in their own record."""
        kept = np.ones(len(self.u), bool)
        for span in self.spans:
            kept[span][:skip] = False
        return kept

    def only(self, spans: list[slice]) -> "Records":
        """These rows, each span as a record of its own."""
        u = np.concatenate([self.u[span] for span in spans])
        y = np.concatenate([self.y[span] for span in spans])
        return replace(self, u=u, y=y, lengths=tuple(span.stop - span.start for span in spans))

    def between(self, first: int, stop: int) -> "Records":
        """The parts of the records that lie in these rows."""
        spans = [slice(max(span.start, first), min(span.stop, stop)) for span in self.spans]
        return self.only([span for span in spans if span.start < span.stop])

    def fingerprints(self) -> list[str]:
        """A hash of each record, by which a model knows its training data again."""
        contents = (self.u[span].tobytes() + np.nan_to_num(self.y[span]).tobytes() for span in self.spans)
        return sorted(hashlib.sha256(content).hexdigest()[:16] for content in contents)


def _checked_side(
    name: str, records: Sequence[object], *, missing: bool, is_complex: bool
) -> tuple[list[Array], Names]:
    """The inputs or the outputs of every record, with columns in the first record's order, and their names."""
    labels = [name] if len(records) == 1 else [f"{name}[{k}]" for k in range(len(records))]
    arrays = [
        as_channels(label, record, missing=missing, is_complex=is_complex)
        for label, record in zip(labels, records, strict=True)
    ]
    width = arrays[0].shape[1]
    names = column_names(records[0])
    for k, array in enumerate(arrays):
        if array.shape[1] > min(len(array), MAX_CHANNELS):
            raise InputError(
                f"{name} has shape {array.shape} and looks transposed: samples run along axis 0, and there "
                f"may be at most {MAX_CHANNELS} channels"
            )
        if array.shape[1] != width:
            raise InputError(f"record {k} of {name} has {array.shape[1]} channels, but record 0 has {width}")
        arrays[k] = reorder_columns(array, column_names(records[k]), names)
    default_names = (name,) if width == 1 else tuple(f"{name}{i + 1}" for i in range(width))
    return arrays, names or default_names


def _end_to_end(records: list[Array]) -> Array:
    return np.ascontiguousarray(records[0]) if len(records) == 1 else np.concatenate(records)


def _require_matching_rows(inputs: list[Array], outputs: list[Array]) -> None:
    if len(inputs) != len(outputs):
        raise InputError(
            f"u holds {len(inputs)} record(s) and y {len(outputs)}; a list of arrays is several records, and "
            "several channels are the columns of one array"
        )
    for k, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
        if len(u) != len(y):
            where = f" in record {k}" if len(inputs) > 1 else ""
            raise InputError(f"u has shape {u.shape} and y has shape {y.shape}{where}; their rows must match")


def _indexes_differ(u: object, y: object) -> bool:
    """Whether both come from pandas, and label their rows differently."""
    if hasattr(u, "iloc") and hasattr(u, "index") and hasattr(y, "iloc") and hasattr(y, "index"):
        return not u.index.equals(y.index)
    return False
