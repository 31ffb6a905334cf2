"""The files that a command writes. Without --force, it replaces only its own earlier output of the same kind."""

import os
import re
from collections.abc import Callable, Iterable
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.errors import InputError
from .._core.files import is_stream
from ..hammerstein.saved.plant_format import FORMAT
from ..io.tables.write import csv_text

# A file's kind shows within so many bytes.
_HEAD_BYTES = 2**16
# A simulated value has at least so many characters, which no sensor gives.
_SIMULATED_LENGTH = 14


class Kind(NamedTuple):
    """`is_shown_by` takes the first bytes of a file."""

    name: str
    is_shown_by: Callable[[bytes], bool]


MODEL = Kind("saved model", lambda head: bool(re.match(rb'\s*{\s*"format": ?"%s"' % FORMAT.encode(), head)))
PLANT_CODE = Kind("model in C", lambda head: head.startswith(b"/*\n * A model from bilinls"))
CONTROLLER_CODE = Kind("controller in C", lambda head: head.startswith(b"/*\n * A controller from bilinls"))
PICTURE = Kind("picture from bilinls", lambda head: b"Drawn by bilinls" in head)


def table_of(names: Iterable[str], *, is_simulated: bool) -> Kind:
    """A CSV file can bear no mark. An earlier output has these columns, and every digit as we write it."""

    def is_shown_by(head: bytes) -> bool:
        header, *rows = head.decode(errors="replace").split("\n")[:-1] or [""]
        cells = [cell for row in rows for cell in row.split(",")]
        try:
            is_as_written = all(repr(float(cell)) == cell for cell in cells)
        except ValueError:
            return False
        has_all_digits = not is_simulated or 2 * sum(
            len(row.rpartition(",")[2]) >= _SIMULATED_LENGTH for row in rows
        ) > len(rows)
        return f"{header}\n" == next(csv_text(dict.fromkeys(names, np.empty(0)))) and is_as_written and has_all_digits

    return Kind("table of this kind from bilinls", is_shown_by)


def check_targets(targets: Iterable[tuple[str | None, Kind]], inputs: Iterable[str], *, force: bool) -> None:
    """Find out before the work that a file cannot be written, or would replace one that is needed."""
    named = [(path, kind) for path, kind in targets if path is not None]
    for (path, _), (other, _) in combinations(named, 2):
        if os.path.realpath(path) == os.path.realpath(other) and not is_stream(path):
            raise InputError(f"writing {path} would replace {other}; choose another name")
    for path, kind in named:
        if os.path.isdir(path) or not Path(path).absolute().parent.is_dir():
            raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
        if kind is PICTURE:
            from ..plots import picture_format

            picture_format(path)
        if os.path.isfile(path) and not is_stream(path):
            _check_replacement(path, kind, inputs, force=force)


def _check_replacement(path: str, kind: Kind, inputs: Iterable[str], *, force: bool) -> None:
    for other in inputs:
        if os.path.exists(other) and os.path.samefile(path, other):
            raise InputError(f"writing {path} would replace {other}; choose another name")
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"cannot write {path}: it is protected")
    with open(path, "rb") as stream:
        head = stream.read(-1 if kind is PICTURE else _HEAD_BYTES)  # a PDF file has its mark at the end
    if head and not (force or kind.is_shown_by(head)):
        raise InputError(f"{path} exists, and is no {kind.name}: choose another name, or pass --force to replace it")
