"""How large an input may be. Each limit is checked before the memory that it guards is taken."""

from ..._core.errors import InputError

# A file is held in memory whole, and so is what it unpacks to.
MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**30
# Text is split in blocks of this size, and a line must fit in one.
MAX_LINE_CHARACTERS = 2**20
# A column that is being converted needs one Python string for each row.
MAX_ROWS = 20_000_000
# The width of an Excel sheet.
MAX_COLUMNS = 16_384
# 800 MB as float64.
MAX_CELLS = 100_000_000
# A sheet is held as a full rectangle of boxed values, which costs far more than text or arrays do.
MAX_SHEET_CELLS = 20_000_000
# These end a compiled parser that a damaged file keeps running, or has made to allocate a false shape.
MAX_PARSER_SECONDS = 300
MAX_PARSER_BYTES = 2**32


def check(count: int, limit: int, what: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"too many {what}: {count:,}, and the limit is {limit:,}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too long, too wide or too large."""
    check(rows, MAX_ROWS, "rows")
    check(columns, MAX_COLUMNS, "columns")
    check(rows * columns, MAX_CELLS, "cells")


def check_unpacked(size: int) -> None:
    check(size, MAX_UNPACKED_BYTES, "bytes once unpacked")
