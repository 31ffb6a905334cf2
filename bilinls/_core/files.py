"""Writing a file whole or not at all."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from .errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a binary stream, whose content goes to `path` only once it is complete."""
    content = io.BytesIO()
    yield content
    try:
        if is_stream(path):
            with open(path, "ab") as stream:
                stream.write(content.getbuffer())
        else:
            _replace(Path(path).resolve(), content.getbuffer())
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def is_stream(path: PathLike) -> bool:
    """Whether it is a pipe or a device. /dev/stdout is one, even where the shell has pointed it at a file."""
    is_descriptor = os.fspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return is_descriptor or (os.path.exists(path) and not os.path.isfile(path))


def _replace(target: Path, content: memoryview) -> None:
    # Beside the target, because a rename is atomic only within one file system.
    temporary = target.with_name(f".bilinls-{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if target.exists():
                os.close(os.open(target, os.O_WRONLY))  # a rename would replace a read-only file too
                shutil.copymode(target, temporary)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
