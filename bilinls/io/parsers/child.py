"""The child process. It takes a `Request` as its argument, and the file on standard input."""

import contextlib
import json
import sys
import warnings
from collections.abc import Callable
from importlib import import_module

from .protocol import REFUSAL, REPLY, STARTED, Refusal, Request, missing_library


def load_parser(data: bytes, request: Request) -> Callable[[], bytes]:
    """Import the libraries that the file needs, and return the call that parses it."""
    if request["format"] == "workbook":
        from .sheets import read_workbook

        return lambda: read_workbook(data, request)
    if request["format"] != "MATLAB file":
        try:
            parser = import_module(".parquet" if request["format"] == "Parquet file" else ".tdms", __package__)
        except ImportError:
            raise Refusal(missing_library(request["format"])) from None
        return lambda: parser.read_channels(data, request)
    from .matlab import HDF5_SIGNATURE, write_reply

    if not data.startswith(HDF5_SIGNATURE):
        from .matlab_5 import load_variables
    else:
        try:
            from .matlab_hdf5 import load_variables
        except ImportError:
            raise Refusal("a MATLAB v7.3 file needs h5py: install it, or save the file again with -v7") from None
    return lambda: write_reply(load_variables(data, request), request)


def _limit_memory(extra: int) -> None:
    """Let the process grow by `extra` bytes at most, on systems that say how large it is."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError), open("/proc/self/statm") as status:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            pages_in_use = int(status.read().split()[0])
            limit = pages_in_use * resource.getpagesize() + extra
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _send(*parts: bytes) -> None:
    sys.stdout.flush()
    with open(1, "wb", closefd=False) as stream:  # sys.stdout may have been replaced
        stream.writelines(parts)


def main() -> None:
    """Serve one request."""
    request: Request = json.loads(sys.argv[1])
    warnings.simplefilter("ignore")
    data = sys.stdin.buffer.read()
    try:
        parse = load_parser(data, request)
        _send(STARTED)
        _limit_memory(request["max_memory"])
        kind, message = REPLY, parse()
    except Refusal as refusal:
        kind, message = REFUSAL, str(refusal).encode(errors="replace")
    _send(kind, b"%d\n" % len(message), message)
