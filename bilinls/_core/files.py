"""Writing files as `open` would, except that a failure or an interrupt leaves the old content in place."""

import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from .errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_DESCRIPTOR_PATH = re.compile(r"/(?:dev|proc/\w+)/fd/(\d+)")
# Content up to this size waits in memory, and more in the system's temporary folder.
_IN_MEMORY_BYTES = 2**26


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a binary file, whose content goes to `path` only once it is complete."""
    try:
        with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as content:
            yield content
            _deliver(content, path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def open_descriptor(path: PathLike) -> int | None:
    """The descriptor of this process that `path` stands for, as /dev/stdout stands for 1."""
    named = _DESCRIPTOR_PATH.fullmatch(os.path.abspath(path))
    for descriptor in [int(named[1])] if named else [1, 2]:
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def _deliver(content: IO[bytes], path: PathLike) -> None:
    descriptor = open_descriptor(path)
    if descriptor is not None:  # opening it anew would erase a file that the shell appends to
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        with open(descriptor, "wb", closefd=False) as target:
            _copy(content, target)
    elif not os.path.exists(path):
        _replace(content, Path(path).resolve())
    elif not os.path.isfile(path):  # a pipe or a device
        with open(path, "wb") as target:
            _copy(content, target)
    else:
        os.close(os.open(path, os.O_WRONLY))  # a rename would replace a read-only file too
        if os.stat(path).st_nlink > 1 or not _try_to_replace(content, Path(path).resolve()):
            _overwrite(content, path)


def _try_to_replace(content: IO[bytes], target: Path) -> bool:
    """False if the folder is closed, the owner cannot be kept, or the file is mounted on its own."""
    try:
        _replace(content, target)
    except OSError:
        return False
    return True


def _replace(content: IO[bytes], target: Path) -> None:
    """Rename a complete copy to `target`, with the owner, the permissions and the attributes of any file there."""
    # Beside the target, because a rename is atomic only within one file system.
    temporary = target.with_name(f".bilinls-{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if target.exists():
                if hasattr(os, "chown"):
                    os.chown(temporary, target.stat().st_uid, target.stat().st_gid)
                shutil.copystat(target, temporary)
            _copy(content, stream)
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _overwrite(content: IO[bytes], path: PathLike) -> None:
    """Write over the old bytes, and put them back if that fails. They keep their room on the disk until the end."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as old:
        with open(path, "rb") as stream:
            shutil.copyfileobj(stream, old)
        try:
            _write_over(content, path)
        except BaseException:
            _write_over(old, path)
            raise


def _write_over(content: IO[bytes], path: PathLike) -> None:
    with open(path, "r+b") as stream:
        _copy(content, stream)
        stream.truncate()
        os.fsync(stream.fileno())


def _copy(content: IO[bytes], target: IO[bytes]) -> None:
    content.seek(0)
    shutil.copyfileobj(content, target)
    target.flush()
