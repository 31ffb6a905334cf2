"""Writing files so that a failure or an interrupt leaves the old content in place."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from .errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only once it is complete."""
    try:
        # A pipe or a device cannot be replaced, so it is written directly.
        is_special = os.path.exists(path) and not os.path.isfile(path)
        with open(path, "wb") if is_special else _replacement_for(Path(path).resolve()) as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


@contextmanager
def _replacement_for(target: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file, and rename it to `target` unless an exception ends the block."""
    # Beside the target, because a rename is atomic only within one file system.
    temporary = target.with_name(f".bilinls-{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
