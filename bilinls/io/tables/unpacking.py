"""Guards for binary files: sizes once unpacked, and a child process for the compiled parsers."""

import io
import json
import os
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from ..._core.errors import InputError
from . import limits, worker
from .messages import one_line

_BLOCK = 2**20
_CELL_PLACE = re.compile(rb"""\sr=["']([A-Z]{1,7})([0-9]{1,12})["']""")


@contextmanager
def damaged(what: str) -> Iterator[None]:
    """Report any failure of a library's parser as a damaged file. They raise a dozen unrelated types."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the {what} is damaged ({one_line(error) or type(error).__name__})") from None


def open_zip(data: bytes) -> zipfile.ZipFile:
    """Open a zip archive whose members unpack to no more than the limit."""
    with damaged("zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check(unpacked_size(archive), limits.MAX_UNPACKED_BYTES, "bytes once unpacked")
    # Only these two methods unpack in bounded steps, and neither NumPy nor Excel writes another.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in archive.infolist()):
        raise InputError("the zip archive is damaged or uses an unusual compression method")
    return archive


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """Add up the sizes of an archive's members."""
    return sum(member.file_size for member in archive.infolist())


def check_sheets(archive: zipfile.ZipFile) -> None:
    """Refuse an xlsx sheet whose cells span too large a rectangle, since the parser allocates all of it."""
    for member in archive.infolist():
        if not re.search(r"worksheets/[^/]*\.xml$", member.filename):
            continue
        rows, letters, tail = 0, set(), b""
        with damaged("workbook"), archive.open(member) as stream:
            while block := stream.read(_BLOCK):
                places = _CELL_PLACE.findall(tail + block)
                rows = max(rows, max((int(row) for _, row in places), default=0))
                letters.add(max((column for column, _ in places), key=lambda c: (len(c), c), default=b"A"))
                tail = block[-32:]
        last = max(letters, key=lambda c: (len(c), c), default=b"A")
        columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
        if rows * columns > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet reaches to cell {last.decode()}{rows}, which is over {limits.MAX_SHEET_CELLS:,} "
                "cells; look for a stray cell far from the rest"
            )


def matlab_size(data: bytes) -> int:
    """Measure a MATLAB 5 file once unpacked, without keeping what is unpacked."""
    order, at, size = "<" if data[126:128] == b"IM" else ">", 128, len(data)
    with damaged("MATLAB file"):
        while at + 8 <= len(data):
            code, length = struct.unpack_from(order + "II", data, at)
            end = at + 8 + length
            if not length or end > len(data):
                raise InputError("the MATLAB file is damaged or cut short")
            if code == 15:  # miCOMPRESSED
                stream = zlib.decompressobj()
                # Deflate expands about a thousandfold at most, so small bites bound the memory.
                for start in range(at + 8, end, 4096):
                    size += len(stream.decompress(data[start : min(start + 4096, end)]))
                    limits.check(size, limits.MAX_UNPACKED_BYTES, "bytes once unpacked")
                    if stream.eof:
                        break
            at = end
    return size


def run_worker(what: str, data: bytes, size: int, **request: object) -> bytes:
    """Parse a "workbook" or a "MATLAB file" that unpacks to `size` bytes in a child process."""
    # Honest content needs memory in proportion to its size; a claimed shape does not come with the bytes.
    request |= {"format": what, "memory": 2**28 + 64 * size}
    # -P and the filter keep the working folder, where the data may lie beside anything, off the import path.
    path = os.pathsep.join(entry for entry in sys.path if entry and entry != os.getcwd())
    try:
        done = subprocess.run(
            [sys.executable, "-P", worker.__file__, json.dumps(request)],
            input=data,
            capture_output=True,
            timeout=limits.MAX_PARSER_SECONDS,
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the {what} was not read within {limits.MAX_PARSER_SECONDS} s") from None
    except OSError as error:
        raise InputError(f"the reader for a {what} did not start ({one_line(error)})") from None
    if done.returncode == 0:
        return done.stdout
    if done.returncode == worker.REFUSED and done.stdout:
        raise InputError(one_line(done.stdout.decode(errors="replace"), 600))
    said = done.stderr.decode(errors="replace").strip()
    if "memory allocation" in said or "MemoryError" in said:
        raise InputError(f"the {what} is damaged, or claims far more cells than it holds")
    cause = one_line(said.rpartition("\n")[2]) or "the parser crashed"
    raise InputError(f"the {what} is damaged or protected, and cannot be read ({cause})")
