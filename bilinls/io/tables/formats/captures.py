"""What a serial port and its monitor add to a log, and lines that label each value, such as "u:1.5,y:2.25"."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ...._core.errors import InputError
from ...._core.report import format_count
from .. import limits
from ..layout.grid import HEAD_ROWS
from ..values.cells import DATE, is_unit
from .splitting import split_lines

_STAMP = rf"(?:(?:{DATE})[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
# As the monitors of Arduino, PlatformIO and Tera Term write them.
_MONITOR_STAMP = re.compile(rf"^(?:({_STAMP}) -?> ?|\[({_STAMP})\] ?)?(.*)", re.IGNORECASE | re.MULTILINE)
_LABELLED = re.compile(
    r"(?<!\w)([^\W\d]\w{0,40}(?:[ .-]\w{1,40}){0,3}(?: ?[(\[][^()\[\]]{0,20}[)\]])?)\"? ?[:=]\s{0,8}"
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|ovf|inf)(?![\d:]|[.,]\d)",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")
_LONGEST_LINE = 2000
_SAMPLE_LINES = 40

_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x1a]")
# A port gives noise in so many lines as it opens. Binary content shows within so many characters after them.
_NOISY_LINES = 5
_SAMPLE_CHARACTERS = 4096
# A row of names with a control character in one of them is no noise.
_NAMES = re.compile(r"[A-Za-z][ -~]{0,80}[,;\t][\x01-~]*")
# More NULs than so many and this share of the text are no strays. Digits may be lost where one stands in a number.
_FEW_STRAYS, _MOST_STRAY_SHARE = 4, 0.02
_SPOILT_NUMBER = re.compile(r"(?<![\d.+-])[-+]?[\d.]{1,40}\0+[\d.][\d.\0]*")


class Labelled(NamedTuple):
    """The labels, the file's number for each row, each label's cells, and phrases for `Table.describe`."""

    names: list[str]
    row_numbers: list[int]
    cells: list[list[str]]
    facts: list[str]


def without_noise(text: str) -> tuple[str, list[str]]:
    """And what was taken out. Lines are emptied and not removed, so that rows keep their numbers."""
    text, facts = text.lstrip("\ufeff").rstrip("\0\x1a"), []  # loggers pad their last block, and DOS ends with Ctrl-Z
    if _CONTROL_CHARACTER.search(text[:_SAMPLE_CHARACTERS]):
        *first_lines, rest = text.split("\n", _NOISY_LINES)
        if _CONTROL_CHARACTER.search(rest[:_SAMPLE_CHARACTERS]) or rest.count("\n") < _NOISY_LINES:
            raise InputError("not a text table or a binary file of a known format: it holds binary data")
        kept = ["" if _CONTROL_CHARACTER.search(line) and not _NAMES.fullmatch(line) else line for line in first_lines]
        text, facts = "\n".join([*kept, rest]), ["line noise skipped at the start"]
    if count := text.count("\0"):
        if count > _MOST_STRAY_SHARE * len(text) + _FEW_STRAYS:
            row = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(f"row {row} holds a NUL character: the file is binary, damaged or in another encoding")
        text, spoilt = _SPOILT_NUMBER.subn("NaN", text)
        numbers = f", and {format_count(spoilt, 'number')} with them" * bool(spoilt)
        text, facts = text.replace("\0", ""), [*facts, f"{format_count(count, 'stray NUL')} left out{numbers}"]
    return text, facts


def split_off_stamps(text: str) -> tuple[str, list[str] | None]:
    """The text without a monitor's stamps, and each line's stamp if it has them."""
    sample = [match for line in _sample(text) if (match := _MONITOR_STAMP.match(line))]
    if 2 * sum(bool(match[1] or match[2]) for match in sample) <= len(sample):
        return text, None
    lines = _MONITOR_STAMP.findall(text)
    return "\n".join(rest for _, _, rest in lines), [plain or bracketed for plain, bracketed, _ in lines]


def read_labelled(text: str) -> Labelled | None:
    """None unless most lines are nothing but the same labels with their numbers."""
    sample = _sample(text)
    forms = Counter(tuple(_pairs(line)) for line in sample if not _DIGIT.search(_LABELLED.sub("", line)))
    names, count = forms.most_common(1)[0] if forms else ((), 0)
    if not names or count < 2 or 2 * count <= len(sample):
        return None
    limits.check_shape(text.count("\n"), len(names))
    rows = [(number, pairs) for number, pairs in _numbered_pairs(text) if pairs.keys() & set(names)]
    facts = ["a label with each value"]
    # A capture begins and ends in the middle of a line. In between, a line keeps its place even if it lacks a value.
    is_cut = rows[-1][0] == text.count("\n") + 1
    for end, has_cut_number in (-1, is_cut), (0, False):
        if has_cut_number or not rows[end][1].keys() >= set(names):
            facts.append(f"row {rows.pop(end)[0]} left out, for it may be cut short")
    other_lines = sum(1 for line in split_lines(text) if line.strip()) - len(rows) - (len(facts) - 1)
    facts += [f"{format_count(other_lines, 'other line')} skipped"] * (other_lines > 0)
    cells = [[pairs.get(name, "") for _, pairs in rows] for name in names]
    return Labelled(list(names), [number for number, _ in rows], cells, facts)


def _sample(text: str) -> list[str]:
    """Lines with a digit, from past any greeting."""
    lines = [line[:_LONGEST_LINE] for line in islice(split_lines(text), HEAD_ROWS) if _DIGIT.search(line)]
    return lines[len(lines) // 2 :][:_SAMPLE_LINES]


def _numbered_pairs(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    return enumerate(map(_pairs, split_lines(text)), 1)


def _pairs(line: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for label, number in _LABELLED.findall(line):
        first, _, rest = label.partition(" ")
        pairs[rest if pairs and rest[:1].isalpha() and is_unit(first) else label] = number  # the last value's unit
    return pairs
