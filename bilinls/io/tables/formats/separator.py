"""Finding the character between the cells of a text table.

CleverCSV finds the dialect. What it does not know of is settled here: runs of white space, and decimal commas.
"""

import re
from itertools import islice

from clevercsv import Detector

from ...._core.errors import InputError
from ..layout.grid import HEAD_ROWS, is_comment
from ..messages import quoted
from ..values.cells import Kind, classify
from .splitting import split_lines, split_rows

SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "whitespace"}

_SAMPLE_LINES = 50
_SAMPLE_LINE_CHARACTERS = 2000
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_IN_A_NUMBER = re.compile(r"(?<=\d),(?=\d)")
_DECIMAL_COMMA_LINE = re.compile(r"\s*[-+−]?(?:\d+|\d{1,3}(?:[.\xa0\u202f]\d{3})+)(?:,\d+(?:[eE][-+]?\d+)?)?\s*")


def find_separator(text: str, decimal: str | None) -> str:
    """For one column, it is one that splits nothing."""
    filled_lines = (line for line in split_lines(text) if line.strip())
    lines = [line for line in islice(filled_lines, HEAD_ROWS) if not is_comment(line)]
    sample = _sample(lines)
    separator = _delimiter(sample)
    if separator == "," and _is_one_column_with_decimal_commas(lines, sample, decimal):
        return ";"
    if separator == "\t" and _is_aligned_by_tabs(lines):
        return " "
    if separator == " " and all(len(cells) == 1 for _, cells in split_rows(sample, " ")):
        return _separator_for_one_column(lines, sample)
    return separator


def _sample(lines: list[str]) -> list[str]:
    """Pick lines that are likely to be data. Titles may hold any punctuation, so the later lines decide."""
    later_half = lines[len(lines) // 2 :]
    with_digits = [line[:_SAMPLE_LINE_CHARACTERS] for line in later_half if re.search(r"\d", line)]
    return with_digits[:_SAMPLE_LINES] or lines[-1:]


def _delimiter(sample: list[str]) -> str:
    """The library is not shown what is in quotes; nor a comma between digits, if every line has a surer separator."""
    lines = [_QUOTED.sub("0", line.rstrip("\n")) for line in sample]
    everywhere = [mark for mark in "\t;|," if all(mark in line for line in lines)]
    text = "\n".join(lines)
    if set(everywhere) - {","}:
        text = _COMMA_IN_A_NUMBER.sub(".", text)
    dialect = Detector().detect(text, delimiters=list(",;\t|")) if text else None
    found = dialect and dialect.delimiter
    if found == "," and all(" " in line.strip() and _are_values(line) for line in sample):
        return " "
    return found or next(iter(everywhere), " ")


def _are_values(line: str) -> bool:
    """Whether it is several values with white space between them, as "1,5  2,25" is."""
    ((_, cells),) = split_rows([line], " ")
    return len(cells) > 1 and all(classify(cell) is Kind.VALUE for cell in cells)


def _is_one_column_with_decimal_commas(lines: list[str], sample: list[str], decimal: str | None) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    if decimal == ".":
        return False
    if any("," in line and not _DECIMAL_COMMA_LINE.fullmatch(line) for line in sample):
        return False
    if decimal == ",":
        return True
    # A header over two columns would have a comma as well.
    other_lines = [line for line in lines if not _DECIMAL_COMMA_LINE.fullmatch(line)]
    if other_lines:
        return not any("," in line for line in other_lines)
    # A whole number has no leading zero, so 1,05 is one number.
    if any(re.search(r",0\d", line) for line in sample):
        return True
    if any("." in line for line in sample):
        return False
    raise InputError(
        f"{quoted(sample[0].strip())} may be two numbers or one with a decimal comma; "
        "set the delimiter option or the decimal option to ','"
    )


def _is_aligned_by_tabs(lines: list[str]) -> bool:
    """Tell tabs that are repeated to line up columns from tabs around empty cells.

    With repeated tabs every row has the same number of filled cells, but their places and the rows' lengths vary.
    """
    rows = [line.rstrip("\n").split("\t") for line in lines if "\t" in line.strip()]
    filled_places = {tuple(place for place, cell in enumerate(row) if cell.strip()) for row in rows}
    filled_counts = {len(places) for places in filled_places}
    lengths = {len(row) for row in rows}
    return len(filled_counts) == 1 and len(filled_places) > 1 and len(lengths) > 1


def _separator_for_one_column(lines: list[str], sample: list[str]) -> str:
    """Choose a separator that keeps whole a name or a bad cell with a space in it.

    One that only the first line has is preferred, since that line may name columns which the data leave off.
    """
    first_line = lines[0] if lines else ""
    for separator in ",;|":
        if separator in first_line and separator not in sample[0]:
            return separator
    return "\t"
