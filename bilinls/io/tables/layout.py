"""Where the header, the units and the data lie among the first rows of a text file or a sheet.

The later rows show which columns hold values. The first row with values in all of them is certainly data.
The header is the nearest row of names above it, and whatever lies between the two is data as well, so that a
damaged first row is reported and not dropped.
"""

import re
from dataclasses import dataclass, field
from statistics import multimode

from ..._core.errors import InputError, warn
from ..._core.report import format_count
from .cells import Kind, is_unit, kind
from .messages import quoted

Row = tuple[int, list[str]]
"""A row's number in the file, counted from 1, and its cells."""

HEAD_ROWS = 1000
_COMMENT = re.compile(r"\s*(?!#N/?A\b|#[A-Z/0]+[!?]|[#%]+[,;|\t])(?:[#%]+|//|```)")
_RULE = re.compile(r"[-=_:+ ]{3,}|")
_CHOOSE = "set the header option to the row of the names, or to 0 if there are none"


class Words(list[str]):
    """The words of a line of text, with the phrases that wider gaps mark in it."""

    phrases: list[str]


@dataclass(frozen=True)
class Profile:
    """What the data rows look like."""

    fields: int  # the usual number of cells, empty ones included
    filled: int  # the number of cells up to the last that is usually not empty
    numeric: list[int]  # the columns that usually hold values


@dataclass(frozen=True)
class Layout:
    """The parts of a table, with rows numbered as in the file."""

    profile: Profile
    first_row: int
    header_row: int | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)


def is_comment(start: str) -> bool:
    """Tell whether a line is a comment. #N/A and a column named # or % do not begin one."""
    return _COMMENT.match(start) is not None


def is_comment_row(cells: list[str], spaced: bool) -> bool:
    """Tell whether a row that has been split into cells is a comment."""
    more = not spaced and any(cells[1:])
    return bool(cells) and is_comment(cells[0] + ("," if more else ""))


def extent(cells: list[str]) -> int:
    """Count the cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def find_layout(head: list[Row], header: int | None, spaced: bool, file: str) -> Layout:
    """Lay out the rows in `head`, none of them blank. `spaced` says that white space separates cells."""
    rows = [row for row in head if not is_comment_row(row[1], spaced)]
    profile = _profile([cells for number, cells in rows if number > (header or 0)])
    if header is not None:
        return _stated(head, rows, header, profile, spaced)
    valued = [i for i, (_, cells) in enumerate(rows) if _has_value(cells)]
    full = next((i for i in valued if _is_full(rows[i][1], profile)), valued[0])
    above = [(n, _as_names(cells, profile, spaced)) for n, cells in rows[:full]]
    named = [i for i, (_, cells) in enumerate(above) if _is_header(cells, profile, spaced)]
    if not named:
        return _unnamed(head, rows[: full + 2], full, profile, spaced)
    at = named[-1]
    if at - 1 in named:
        lower = [cell.strip() for cell in above[at][1] if cell.strip()]
        if _is_units(lower) or (len(lower) > 1 and len(set(lower)) == 1):
            at -= 1
        elif len(profile.numeric) == 1 and above[at][0] == above[at - 1][0] + 1:
            warn(f"{file}: row {above[at][0]} is read as the header, not as data; if that is wrong, {_CHOOSE}")
    for number, cells in rows[:at]:
        if extent(cells) > 1 and all(kind(cell) in (Kind.VALUE, Kind.EMPTY) for cell in cells):
            warn(f"{file}: row {number} holds values but is skipped: the header is row {rows[at][0]}")
            break
    return _below(above[at], rows[at + 1 :], profile)


def _profile(rows: list[list[str]]) -> Profile:
    body = [cells for cells in rows if _has_value(cells)]
    if not body:
        raise InputError(f"no rows of numbers were found in the first {format_count(len(rows), 'row')}")
    # The earlier half may be details of the export. A very short table has no rows to spare.
    body = body[-max(3, len(body) // 2) :][:40]
    fields = max(multimode(len(cells) for cells in body))
    kinds = [[kind(cells[j]) for cells in body if j < len(cells)] for j in range(fields)]
    filled = [j for j, seen in enumerate(kinds) if 2 * (len(seen) - seen.count(Kind.EMPTY)) >= len(body)]
    numeric = [j for j in filled if kinds[j].count(Kind.VALUE) >= max(1, kinds[j].count(Kind.TEXT))]
    return Profile(fields, max(filled, default=0) + 1, numeric)


def _has_value(cells: list[str]) -> bool:
    return Kind.VALUE in map(kind, cells)


def _is_full(cells: list[str], profile: Profile) -> bool:
    return all(j < len(cells) and kind(cells[j]) is Kind.VALUE for j in profile.numeric)


def _is_header(cells: list[str], profile: Profile, spaced: bool) -> bool:
    kinds = [kind(cell) for cell in cells]
    if Kind.VALUE in kinds or Kind.TEXT not in kinds:
        return False
    if spaced:
        return len(cells) == profile.fields
    # pandas and R leave the name of the first column empty.
    return all(j < len(kinds) and kinds[j] is not Kind.EMPTY for j in profile.numeric if j)


def _is_units(cells: list[str]) -> bool:
    alone = len(cells) == 1
    cells = [cell.strip() for cell in cells if cell.strip()]
    # A dash means "no unit" or "no value", so it is weak evidence.
    units = [cell for cell in cells if is_unit(cell) and not (alone and cell == "-")]
    spelt = len(units) - units.count("-")
    # 1 is the unit of a ratio, but beside a single unit it is more likely a measurement.
    values = [cell for cell in cells if kind(cell) is Kind.VALUE and not (cell == "1" and spelt > 1)]
    return not values and bool(units) and 2 * len(units) >= len(cells)


def _as_names(cells: list[str], profile: Profile, spaced: bool) -> list[str]:
    """Rejoin names that white space has cut apart: 'Time (s)', 'Heater 1', and 'date time' over a stamp."""
    if not spaced or not cells or kind(cells[0]) is not Kind.TEXT:
        return cells
    if isinstance(cells, Words) and len(cells.phrases) == profile.fields > 1:
        return cells.phrases
    names = cells
    for tail in (r"[(\[].*|[^(\[]*[)\]]", r"\d\d?", r"(?i)time"):
        if len(names) <= profile.fields:
            break
        words, names = names, names[:1]
        for word in words[1:]:
            if not re.fullmatch(tail, word):
                names.append(word)
            else:
                names[-1] = word if names[-1].lower() == "date" else f"{names[-1]} {word}"
    return names if len(names) == profile.fields else cells


def _uncommented(cells: list[str]) -> list[str]:
    first = _COMMENT.sub("", cells[0], count=1) if is_comment(cells[0]) else cells[0]
    return [first, *cells[1:]] if first.strip() else cells[1:]


def _below(header: Row, rest: list[Row], profile: Profile, stated: bool = False) -> Layout:
    """Pass over a row of units and ruled lines under the header."""
    units: list[str] = []
    for number, cells in rest:
        # Under a header that the caller chose, a row of different words is units however odd they look.
        words = stated and len(set(cells)) > 1 and not _has_value(cells) and Kind.TEXT in map(kind, cells)
        if not units and (words or _is_units(cells)):
            units = cells
        elif not all(_RULE.fullmatch(cell) for cell in cells):
            return Layout(profile, number, header[0], header[1], units)
    raise InputError(f"there are no rows of numbers below the header in row {header[0]}")


def _stated(head: list[Row], rows: list[Row], header: int, profile: Profile, spaced: bool) -> Layout:
    if header == 0:
        return Layout(profile, next(number for number, cells in rows if _has_value(cells)))
    cells = dict(head).get(header)
    if cells is None:
        raise InputError(f"the header option names row {header}, which is blank")
    names = _as_names(_uncommented(cells) if is_comment_row(cells, spaced) else cells, profile, spaced)
    if spaced and len(names) != profile.fields:
        raise InputError(f"row {header} has {format_count(len(names), 'name')} for {profile.fields} columns")
    return _below((header, names), [row for row in rows if row[0] > header], profile, stated=True)


def _unnamed(head: list[Row], rows: list[Row], full: int, profile: Profile, spaced: bool) -> Layout:
    """Lay out a table with no plain header, where the rows before `rows[full]` are titles or data."""
    start = full
    for i, (number, cells) in enumerate(rows[:full]):
        kinds = [found for found in map(kind, cells) if found is not Kind.EMPTY]
        if all(_RULE.fullmatch(cell) for cell in cells):
            continue
        if Kind.TEXT not in kinds and (Kind.VALUE in kinds or profile.filled > 1):
            start = i
            break
        wide = len(cells) == profile.fields if spaced else extent(cells) >= profile.filled
        if wide and len(kinds) > 1 and Kind.VALUE not in kinds and Kind.TEXT in kinds:
            return _below(rows[i], rows[i + 1 :], profile)
        if wide or (kinds[0] is Kind.VALUE and not spaced):
            cell = next(cell for cell in cells if kind(cell) in (Kind.TEXT, Kind.SPOILT))
            raise InputError(f"row {number} may be names, or data with the bad cell {quoted(cell)}; {_CHOOSE}")
        if not spaced and i == full - 1 and len(kinds) > 1 and Kind.VALUE not in kinds:
            raise InputError(f"row {number} has {len(kinds)} names for {profile.filled} columns; {_CHOOSE}")
    number = rows[start][0]
    # numpy.savetxt and gnuplot put the names in a comment, perhaps with the units in the next.
    comments = [(n, cells) for n, cells in head if n < number and is_comment_row(cells, spaced)][-2:]
    names = [(n, _as_names(_uncommented(cells), profile, spaced)) for n, cells in comments]
    names = [row for row in names if _is_header(row[1], profile, spaced) and extent(row[1]) <= profile.fields]
    if len(names) == 2 and _is_units(names[1][1]):
        return Layout(profile, number, names[0][0], names[0][1], names[1][1])
    if names and names[-1][0] == comments[-1][0]:
        return Layout(profile, number, *names[-1])
    if _counts_columns([cells for _, cells in rows[start : start + 2]]):
        raise InputError(f"row {number} may be data, or the columns' numbers as pandas writes them; {_CHOOSE}")
    return Layout(profile, number)


def _counts_columns(rows: list[list[str]]) -> bool:
    """Tell whether the first row is 0, 1, 2, ... above a row of fractions."""
    skip = int(rows[0][0] == "")
    labels = rows[0][skip:]
    counts = len(rows[0]) > 2 and labels == [str(j) for j in range(len(labels))]
    return counts and len(rows) > 1 and all("." in cell for cell in rows[1][skip:])
