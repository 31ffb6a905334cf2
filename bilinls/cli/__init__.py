"""The command line: arguments in, report out."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from glob import glob
from importlib import import_module
from typing import NoReturn

from .. import __version__
from .._core.errors import InputError
from .arguments import add_commands


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _print_to_stderr(kind: str, message: object) -> None:
    if sys.stderr is not None:  # a program without a console has none
        print(f"bilinls: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _show_warning(message: object, *args: object, **kwargs: object) -> None:
    _print_to_stderr("warning", message)


class _CompilerNotice(logging.Handler):
    """Says once that the wait is the compiler's."""

    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        _print_to_stderr("note", "compiling for this machine, which takes some seconds; later runs use the result")


@contextmanager
def _compiler_notice() -> Iterator[None]:
    log, notice = logging.getLogger("bilinls.compiler"), _CompilerNotice()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(notice)
    try:
        yield
    finally:
        log.removeHandler(notice)
        log.setLevel(level)


def _expanded(pattern: str) -> list[str]:
    """The shells of Windows leave *.csv to the program."""
    return [pattern] if os.path.exists(pattern) else sorted(glob(pattern)) or [pattern]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, or 1 if a solver stopped short, or 2 for bad input or output."""
    if hasattr(sys.stdout, "reconfigure"):
        # A report has symbols that some consoles lack. What goes to a file or a pipe is UTF-8 on every system.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    if "matplotlib" not in sys.modules:
        os.environ["MPLBACKEND"] = "agg"  # figures go to files, so no window system is needed
    parser = _Parser(prog="bilinls", description="Bilinear least squares and Hammerstein identification.")
    parser.add_argument("--version", action="version", version=f"bilinls {__version__}")
    add_commands(parser)
    try:
        with warnings.catch_warnings(), _compiler_notice():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are a UserWarning too
            warnings.showwarning = _show_warning
            args = parser.parse_args(argv)
            if "files" in args:
                args.files = [path for pattern in args.files for path in _expanded(pattern)]
            status = import_module(f".{args.command}", __name__).run(args)
            print(end="", flush=True)  # so that a failure to write shows here
            return status
    except (InputError, MemoryError) as error:
        _print_to_stderr("error", str(error) or "out of memory")
        return 2
    except KeyboardInterrupt:
        _print_to_stderr("error", "interrupted")
        return 130
    except OSError as error:  # a full disk, or a reader such as head that has seen enough
        with suppress(OSError):  # or Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _print_to_stderr("error", f"cannot write {error.filename or 'the output'}: {error.strerror or error}")
        return 2
