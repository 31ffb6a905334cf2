"""Columns that bear names, as a DataFrame's do."""

import re
from typing import TypeAlias

from . import Array
from .errors import InputError

Names: TypeAlias = tuple[str, ...]


# A terminal's escape sequences; and the control characters, those that turn the text about, and what XML forbids.
_ESCAPE_SEQUENCE = re.compile(r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)")
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def as_text(name: str) -> str:
    """Without anything that a terminal would obey, or that would spoil an SVG file."""
    return _NOT_TEXT.sub(" ", _ESCAPE_SEQUENCE.sub("", name))


def column_names(value: object) -> Names | None:
    """The names that a DataFrame or a Series gives its columns."""
    if hasattr(value, "columns"):
        return tuple(as_text(str(name)) for name in value.columns)
    name = getattr(value, "name", None)
    return (as_text(name),) if isinstance(name, str) else None


def reorder_columns(array: Array, names: Names | None, wanted: Names | None) -> Array:
    """Columns that bear the wanted names in another order are put in that order."""
    if names is None or wanted is None or names == wanted:
        return array
    if sorted(names) == sorted(set(wanted)):
        return array[:, [names.index(name) for name in wanted]]
    if any(name in wanted and name != expected for name, expected in zip(names, wanted, strict=True)):
        raise InputError(f"the columns {', '.join(names)} are partly {', '.join(wanted)} in another order: rename them")
    return array
