"""Complex signals on the command line: a pair of columns, written I,Q, or one complex array."""

import pandas as pd

from .._core.errors import InputError
from ..io.tables import Table


def split_complex(tables: list[Table], columns: list[str]) -> list[str] | None:
    """The two real columns, if `columns` names one complex signal. None if it names real ones."""
    pairs = [_parts(tables, column) for column in columns]
    if not any(pairs):
        return None
    if len(columns) > 1:
        raise InputError("a model of complex signals has one input and one output")
    return pairs[0]


def _parts(tables: list[Table], column: str) -> list[str] | None:
    names = [table.name(column) for table in tables if column in table]
    if names:
        parts = [f"{names[0]}.real", f"{names[0]}.imag"]
        is_complex = any(parts[1] in table and parts[1] not in table.names for table in tables)
        return parts if is_complex else None
    return [part.strip() for part in column.split(",")] if column.count(",") == 1 else None


def joined(frames: list[pd.DataFrame], name: str) -> list[pd.DataFrame]:
    """Each frame's two columns as one complex one."""
    return [pd.DataFrame({name: frame.iloc[:, 0] + 1j * frame.iloc[:, 1]}) for frame in frames]
