"""What an examination reports."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..._core import Array
from ..._core.report import format_count, format_list

Kind: TypeAlias = Literal[
    "spike", "frozen", "clipped", "wrapped", "periodic", "collinear", "narrow_input", "closed_loop", "unstable"
]
KINDS: tuple[Kind, ...] = get_args(Kind)

# A message names this many stretches.
_STRETCHES_NAMED = 3


@dataclass(frozen=True, eq=False)
class Finding:
    """Something in a record that bears on how far a model of it can be trusted.

    Attributes
    ----------
    kind : {"spike", "frozen", "clipped", "wrapped", "periodic", "collinear", "narrow_input", "closed_loop", "unstable"}
    signal : str
        The name of an input or an output.
    rows : ndarray of int
        Where it is, from 0 and with the records end to end. It is empty for the last five kinds, which have no place.
    message : str
        What was seen, what was done, and what test would do better.
    """

    kind: Kind
    signal: str
    rows: Array = field(repr=False)
    message: str

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Finding):
            return NotImplemented
        is_alike = (self.kind, self.signal, self.message) == (other.kind, other.signal, other.message)
        return is_alike and np.array_equal(self.rows, other.rows)

    def __hash__(self) -> int:
        return hash(self.message)

    def __str__(self) -> str:
        return f"[{self.kind}] {self.message}"


def throughout(kind: Kind, signal: str, message: str) -> Finding:
    """One that holds for the whole record."""
    return Finding(kind, signal, np.empty(0, int), message)


def stretches(rows: Array) -> Array:
    """Sorted rows as runs, each with its first row and the one after its last: shape (runs, 2)."""
    firsts = rows[np.diff(rows, prepend=-2) > 1]
    lasts = rows[np.diff(rows, append=rows[-1:] + 2) > 1]
    return np.column_stack([firsts, lasts + 1])


def rows_of(runs: Array) -> Array:
    """The inverse of `stretches`."""
    return np.concatenate([np.empty(0, int), *(np.arange(first, stop) for first, stop in runs)])


def describe_rows(rows: Array) -> str:
    places = [str(first) if stop == first + 1 else f"{first} to {stop - 1}" for first, stop in stretches(rows).tolist()]
    return f"{format_count(len(rows), 'sample')} ({format_list(places, _STRETCHES_NAMED)})"
