"""Running a compiled parser in a child process. On damaged bytes it can abort or fault, which no `except` catches."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

from ...._core.errors import InputError
from ...._core.processes import start_module
from .. import limits
from ..messages import one_line

# Anything may print as Python starts, so the child's reply follows this mark.
_REPLY = b"\0bilinls\0"


def isolated(file_format: str, parser: str, *arguments: object) -> Any:
    """Call `parser`, which is "module:function" in this folder. It runs here only if no child can be started."""
    job = file_format, f"{__package__}.{parser}", arguments
    child = start_module(__name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    if child is None:
        return _parse(*job)
    with child:
        try:
            output, _ = child.communicate(pickle.dumps(job), limits.MAX_PARSER_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"the {file_format} was not read within {limits.MAX_PARSER_SECONDS} s") from None
        finally:
            child.kill()
    _, found, reply = output.partition(_REPLY)
    if child.returncode or not found:
        raise InputError(f"the {file_format} is damaged, or claims far more cells than it holds, as with a stray cell")
    result = pickle.loads(reply)
    if isinstance(result, InputError):
        raise result
    return result


@contextmanager
def report_as_damaged(file_format: str) -> Iterator[None]:
    """Report any failure of a library's parser as a damaged file. They raise a dozen unrelated types."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = one_line(error) or type(error).__name__
        raise InputError(f"the {file_format} is damaged or protected, and cannot be read ({cause})") from None


def _parse(file_format: str, parser: str, arguments: tuple[object, ...]) -> Any:
    with report_as_damaged(file_format):
        return resolve_name(parser)(*arguments)


def _serve() -> None:
    file_format, parser, arguments = pickle.load(sys.stdin.buffer)
    resolve_name(parser)  # its libraries load before the memory is limited
    if sys.platform == "linux":
        import psutil

        process = psutil.Process()
        with suppress(psutil.Error, ValueError):
            process.rlimit(psutil.RLIMIT_CORE, (0, 0))
            process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + limits.MAX_PARSER_BYTES,) * 2)
    try:
        result = _parse(file_format, parser, arguments)
    except InputError as error:
        result = error
    with open(1, "wb") as stream:
        stream.write(_REPLY)
        pickle.dump(result, stream)
    os._exit(0)  # so that nothing prints after the reply


if __name__ == "__main__":
    _serve()
