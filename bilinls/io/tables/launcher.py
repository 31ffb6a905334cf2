"""Running `worker` in a child process, with bounded time and memory, and explaining its failures."""

import json
import os
import subprocess
import sys

from ..._core.errors import InputError
from . import limits, worker
from .messages import one_line

# Real content needs memory in proportion to its size, while a falsely claimed shape does not come with the bytes.
# So the parser gets a fixed allowance, and a multiple of the size that leaves room for values as Python objects.
_BASE_MEMORY_BYTES = 2**28
_MEMORY_PER_UNPACKED_BYTE = 64
# Longer than most quoted text, since a refusal may list every sheet.
_MAX_REFUSAL_CHARACTERS = 600


def run_worker(
    file_format: worker.Format, data: bytes, unpacked_size: int, *, max_cells: int, sheet: str | int | None = None
) -> bytes:
    """Parse a file in a child process, and return what that writes to its standard output."""
    max_memory = _BASE_MEMORY_BYTES + _MEMORY_PER_UNPACKED_BYTE * unpacked_size
    request = worker.Request(format=file_format, max_memory=max_memory, max_cells=max_cells, sheet=sheet)
    # -P and the filter keep the working folder, where the data may lie beside anything, off the import path.
    import_path = os.pathsep.join(entry for entry in sys.path if entry and entry != os.getcwd())
    try:
        process = subprocess.run(
            [sys.executable, "-P", worker.__file__, json.dumps(request)],
            input=data,
            capture_output=True,
            timeout=limits.MAX_PARSER_SECONDS,
            env=os.environ | {"PYTHONPATH": import_path, "OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the {file_format} was not read within {limits.MAX_PARSER_SECONDS} s") from None
    except OSError as error:
        raise InputError(f"the reader for a {file_format} did not start ({one_line(error)})") from None
    if process.returncode != 0:
        raise InputError(_explain_failure(process, file_format))
    return process.stdout


def _explain_failure(process: subprocess.CompletedProcess[bytes], file_format: worker.Format) -> str:
    if process.returncode == worker.EXIT_REFUSED and process.stdout:
        return one_line(process.stdout.decode(errors="replace"), _MAX_REFUSAL_CHARACTERS)
    stderr = process.stderr.decode(errors="replace").strip()
    # Rust's words for running out of memory, and Python's.
    if "memory allocation" in stderr or "MemoryError" in stderr:
        return f"the {file_format} is damaged, or claims far more cells than it holds"
    _, _, last_line = stderr.rpartition("\n")
    cause = one_line(last_line) or "the parser crashed"
    return f"the {file_format} is damaged or protected, and cannot be read ({cause})"
