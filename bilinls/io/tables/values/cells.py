"""What one cell of text holds, as far as that can be told without its neighbours."""

import enum
import re
from functools import lru_cache

from .zones import ZONE

MISSING = frozenset(
    {"", "nan", "+nan", "-nan", "NaN", "-NaN", "Nan", "NAN", "NA", "na", "N/A", "n/a", "#N/A", "#NA", "<NA>"}
    | {"NaT", "null", "NULL", "None"}
)
BOOLEANS = {"true": 1.0, "false": 0.0}
# These are values only in a column of them. Elsewhere they are names or status words.
SWITCH_WORDS = {"on": "1", "off": "0", "open": "1", "opened": "1", "closed": "0", "close": "0"}

# It stands in a sheet's cell whose formula was never computed.
UNSAVED_FORMULA = "#FORMULA!"

# No number, date or unit is longer, and the bound keeps pattern matching quick.
MAX_VALUE_LENGTH = 400

# Unicode normalisation would do most of this, but it also turns 10² into 102.
_FULL_WIDTH_TO_ASCII = {ord("！") + offset: ord("!") + offset for offset in range(94)}
_TYPOGRAPHIC_TO_ASCII = str.maketrans("−–‐‑’\xa0\u202f\u2009", "----'   ")
_TO_ASCII = _FULL_WIDTH_TO_ASCII | _TYPOGRAPHIC_TO_ASCII


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Match a number. An apostrophe or a space may also group thousands, and Fortran's exponent is a D.

    Accountants write a negative number as (5), and SAP as 5-.
    """
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{thousands}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    fraction = r"(?:\.\d*)?" if decimal == "." else r"(?:,\d+)?"
    bare_fraction = rf"[{decimal}]\d+"
    exponent = r"(?:[eEdD][-+]?\d+)?"
    size = rf"(?:(?:\d+|{grouped}){fraction}|{bare_fraction}){exponent}"
    return re.compile(rf"(?:[-+]?|(?P<bracket>\()|(?=.*(?P<after>-)$)){size}(?(bracket)\))(?(after)-)")


NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}
"""The pattern of a number under each decimal mark."""

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"  # 2024-03-01
    r"|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"  # 01/03/2024
    rf"|\d\d?\.?[- /]?{_MONTH}[- /]?(?:\d{{4}}|\d\d)"  # 1-Mar-24
    rf"|{_MONTH} \d\d?,? \d{{4}}"  # March 1, 2024
)
_CLOCK = (
    r"(?P<hour>\d{1,6}):(?P<minute>[0-5]\d|\d(?=:))(?::(?P<second>[0-5]?\d))?(?:[.,](?P<fraction>\d{1,12}))?"
    r" ?(?P<am_pm>[ap]\.? ?m\.?)?"
    rf" ?(?P<zone>{ZONE})?"
)
TIMESTAMP = re.compile(
    r"(?=.)"  # the date and the clock time are both optional, but an empty cell is not a timestamp
    rf"(?:(?:{_WEEKDAY},? )?(?P<date>{DATE})(?:$|[T_]|,? +))?"
    rf"(?:(?:(?P<days>-?\d{{1,6}}) ?d(?:ays?)?,? \+?|(?P<minus>-))?{_CLOCK})?",  # pandas writes a duration with days
    re.IGNORECASE | re.ASCII,
)
CTIME = rf"(?:{_WEEKDAY} +)?{_MONTH} +\d\d? \d\d?:\d\d:\d\d\S*(?: (?-i:[A-Z]{{3,5}}))? \d{{4}}"
_PACKED_DATE = r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_PACKED_MINUTE = r"([01]\d|2[0-4])([0-5]\d)"
_PACKED_CLOCK = re.compile(rf"{_PACKED_MINUTE}([0-5]\d)")
# Other ways to write a stamp, each with its rewriting as a `TIMESTAMP`.
_OTHER_STAMPS = [
    (re.compile(pattern, re.IGNORECASE | re.ASCII), rewritten)
    for pattern, rewritten in (
        (rf"(?:{_WEEKDAY} +)?({_MONTH}) +(\d\d?) (\d\d?:\d\d:\d\d.*) (\d{{4}})", r"\1 \2 \4 \3"),  # C's ctime
        (rf"{_PACKED_DATE}[T_ -]{_PACKED_MINUTE}([0-5]\d)(\D.*)?", r"\1-\2-\3 \4:\5:\6\7"),  # 20240301T100000
        (rf"{_PACKED_DATE}[T_ -]{_PACKED_MINUTE}(\D.*)?", r"\1-\2-\3 \4:\5\6"),
        (rf"{_PACKED_DATE}[T_ -](\d\d?:.*)", r"\1-\2-\3 \4"),
        (r"(.*\d:\d\d:\d\d):(\d{3}(?:\d{3})?)", r"\1.\2"),  # 10:00:00:250
        (rf"({DATE})[T_ :-](\d\d?)[-.:](\d\d)[-.:](\d\d)(\D.*)?", r"\1 \2:\3:\4\5"),  # 2024-03-01_10.00.00
        (rf"(\d\d?:\d\d[\d:.]*(?: [ap]m)?),? ({DATE})", r"\2 \1"),  # the clock time first
    )
]
# Nothing but digits: 14 or 17 of them are a stamp in any column, and 8 or 12 only under a name that speaks of time.
_PACKED = re.compile(rf"{_PACKED_DATE}(?:{_PACKED_MINUTE}(?:([0-5]\d)(?:\.(\d+)|(\d{{3}}))?)?)?(?:\.0+)?", re.ASCII)
PACKED_TO_THE_SECOND = 14
_SHORTEST_OTHER_STAMP = 11

_MALFORMED_VALUE = re.compile(
    r"[-+<>~(.]*\d"  # begins as a number does: 1.2.3, <5
    r"|#[A-Z/0]+[!?]"  # a spreadsheet's error: #DIV/0!
    r"|(?i:[-#*?]+|err(or)?|bad|ovf|overflow|[-+]?inf(inity)?)$"  # stands in for a failed measurement
)

_NUMBER_START = re.compile(r"[-+]?[.,]?\d")
_WORD_OR_NO_DIGIT = re.compile(r"[^\W\d_]{3}|^\D*$")

_UNIT_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:s|m|g|l|L|V|A|W|J|N|Pa|Hz|K|bar|mol|Ω|[Oo]hm|Wh|Nm|S|rad)|[°º℃]\w?|[CF%‰h-]"
    r"|(?i:deg ?[CFK]?|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|hrs?|hours?|days?|volts?|amps?|watts?|percent"
    r"|celsius|kelvin|rpm|psi[ag]?|pp[mb]|gpm|lpm|dB|ft|lbs?|units?|counts?|a\.u\.|%RH|hh:mm:ss)|TS|RN"
    r")(?:\^?-?[23²³])?"
)
_UNIT = re.compile(
    r"\[.*\]|\(.*\)"  # anything in brackets
    r"|\w{1,4}/\w{1,3}"  # a ratio of short words: gal/min
    rf"|(?:1/)?{_UNIT_SYMBOL}(?:[/*·]{_UNIT_SYMBOL}){{0,3}}"  # known symbols: kg·m/s²
)


class Kind(enum.Enum):
    """The sorts of cell that tell a header from data."""

    EMPTY = enum.auto()
    VALUE = enum.auto()  # a number, a boolean, a timestamp or a mark for a missing value
    MALFORMED = enum.auto()  # more like a damaged value than a name: 1.2.3, #DIV/0!
    TEXT = enum.auto()


class BadCell(Exception):
    """The cell at a position in a column cannot be read. The column adds its name and the file's row."""

    def __init__(self, index: int, reason: str) -> None:
        self.index = index
        self.reason = reason


def normalize(cell: str) -> str:
    """Trim a cell and replace typographic and full-width characters with their ASCII equivalents."""
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip()


# Cached because the searches for the separator and the header classify the same cells many times.
@lru_cache(maxsize=4096)
def classify(cell: str) -> Kind:
    """Return the kind of a cell."""
    cell = normalize(cell)
    if not cell:
        return Kind.EMPTY
    if len(cell) > MAX_VALUE_LENGTH:
        return Kind.TEXT
    if cell in MISSING or cell.lower() in BOOLEANS or possible_decimal_marks(cell) or match_timestamp(cell):
        return Kind.VALUE
    return Kind.MALFORMED if _MALFORMED_VALUE.match(cell) else Kind.TEXT


def match_timestamp(cell: str) -> re.Match[str] | None:
    """Split a normalized cell into the fields of a timestamp."""
    if len(cell) > MAX_VALUE_LENGTH:
        return None
    match = TIMESTAMP.fullmatch(cell)
    for pattern, rewritten in () if match or len(cell) < _SHORTEST_OTHER_STAMP else _OTHER_STAMPS:
        if other := pattern.fullmatch(cell):
            return TIMESTAMP.fullmatch(other.expand(rewritten))
    return match


def unpacked_stamp(cell: str) -> str | None:
    """In ISO form, a stamp such as 20240301100000."""
    match = _PACKED.fullmatch(cell)
    if match is None:
        return None
    year, month, day, hour, minute, second, fraction, milliseconds = match.groups()
    clock = f" {hour}:{minute}:{second or '00'}.{fraction or milliseconds or 0}" if hour else ""
    return f"{year}-{month}-{day}{clock}"


def unpacked_clock(cell: str) -> str | None:
    """With colons, a time of day such as 134500. It may have lost its leading zeros."""
    whole, point, fraction = cell.partition(".")
    match = _PACKED_CLOCK.fullmatch(whole.zfill(6)) if whole else None
    return match and f"{':'.join(match.groups())}{point}{fraction}"


def possible_decimal_marks(cell: str) -> str:
    """Return the decimal marks under which a normalized cell is a number: '', '.', ',' or '.,'."""
    return "".join(mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell))


def is_unit(cell: str) -> bool:
    """Tell whether a cell is in brackets or spells a common physical unit."""
    return len(cell) <= MAX_VALUE_LENGTH and _UNIT.fullmatch(cell.strip()) is not None


def is_status_word(cell: str) -> bool:
    """Tell a logger's word for a failed measurement, such as "I/O Timeout", from a value or a damaged number."""
    cell = normalize(cell)
    if cell in ("", UNSAVED_FORMULA) or _NUMBER_START.match(cell) or classify(cell) is Kind.VALUE:
        return False
    return _WORD_OR_NO_DIGIT.search(cell) is not None
