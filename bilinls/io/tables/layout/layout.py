"""Where the header, the units and the data lie among the first rows of a text file or a sheet.

The later rows show which columns hold values. The first *complete* row, with values in all of them, is certainly
data. The header is the nearest row of names above it, and whatever lies between the two is data as well, so that a
damaged first row is reported and not dropped.

Here a row's `number` is the file's own, counted from 1, and an `index` is a position in a list of rows.
"""

from dataclasses import dataclass, field

from ...._core.errors import InputError, warn
from ...._core.report import format_count
from ....logs.time_names import is_time_name, may_name_time, stands_for_a_time_unit
from ..messages import quoted
from ..values.cells import Kind, classify, is_unit
from .grid import (
    Grid,
    Row,
    filled_cells,
    filled_width,
    has_text_and_no_value,
    has_value,
    is_comment_row,
    without_comment_mark,
)
from .headers import is_header, is_ruled_line, is_units_row, rejoin_names
from .profile import Profile, find_profile

# Those of the names, of the units and of two remarks on each column.
_MOST_HEADER_ROWS = 4
_HEADER_ADVICE = "set the header option to the row of the names, or to 0 if there are none"


@dataclass(frozen=True)
class Layout:
    """The parts of a table, with rows numbered as in the file."""

    profile: Profile
    first_data_row: int
    header_row: int | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)


def find_layout(grid: Grid, head: list[Row], header: int | None) -> Layout:
    """Find the layout of `grid` from `head`, its first rows. `header` is the option of `read_table`."""
    whitespace_separated = grid.separator == " "
    rows: list[Row] = []
    comments: list[Row] = []
    for number, cells in head:
        if not filled_width(cells):
            continue
        if is_comment_row(cells, whitespace_separated):
            comments.append((number, cells))
        else:
            rows.append((number, cells))

    below_header = [cells for number, cells in rows if number > (header or 0)]
    profile = find_profile(below_header, whitespace_separated)
    if header is None:
        return _detect_layout(rows, comments, profile, grid.file)
    if header == 0:
        first_data_row = next(number for number, cells in rows if has_value(cells))
        return Layout(profile, first_data_row)
    return _layout_from_option(rows, comments, profile, header)


def _layout_from_option(rows: list[Row], comments: list[Row], profile: Profile, header: int) -> Layout:
    """Lay out a table whose header row the caller gave. That row may be a comment."""
    comment = dict(comments).get(header)
    cells = dict(rows).get(header) if comment is None else without_comment_mark(comment)
    if cells is None:
        raise InputError(f"the header option names row {header}, which is blank")
    names = rejoin_names(cells, profile)
    if profile.whitespace_separated and len(names) != profile.width:
        raise InputError(f"row {header} has {format_count(len(names), 'name')} for {profile.width} columns")
    below = [(number, cells) for number, cells in rows if number > header]
    return _layout_below_header((header, names), below, profile, header_given=True)


def _detect_layout(rows: list[Row], comments: list[Row], profile: Profile, file: str) -> Layout:
    """Lay out a table with no help from the caller."""
    complete_index = _first_complete_index(rows, profile)
    above = [(number, rejoin_names(_over_the_data(cells, profile), profile)) for number, cells in rows[:complete_index]]
    header_index = _choose_header(above, profile, file)
    if header_index is None:
        # Nothing after the complete row and the one below it bears on the layout.
        return _layout_without_clear_header(rows[: complete_index + 2], complete_index, comments, profile)

    header_number, _ = above[header_index]
    for number, cells in rows[:header_index]:
        only_values = all(classify(cell) in (Kind.VALUE, Kind.EMPTY) for cell in cells)
        if only_values and filled_width(cells) > 1:
            warn(f"{file}: row {number} holds values but is skipped: the header is row {header_number}")
            break
    return _layout_below_header(above[header_index], rows[header_index + 1 :], profile)


def _over_the_data(cells: list[str], profile: Profile) -> list[str]:
    """A row of units without the settings that an instrument writes to the right of the data's columns."""
    filled, beyond = cells[: profile.filled_width], cells[profile.filled_width :]
    return filled if not profile.whitespace_separated and has_value(beyond) and is_units_row(filled) else cells


def _first_complete_index(rows: list[Row], profile: Profile) -> int:
    """Find the first complete row or, if there is none, the first with any value."""
    with_values = [index for index, (_, cells) in enumerate(rows) if has_value(cells)]
    if profile.starts_empty:
        # Labelled rows of numbers above the names, such as LabVIEW's "Samples 100 100", are settings.
        first_unlabelled = next(index for index in with_values if not rows[index][1][0].strip())
        headers = [index for index in range(first_unlabelled) if is_header(rows[index][1], profile)]
        with_values = [index for index in with_values if index > max(headers, default=-1)]
    for index in with_values:
        _, cells = rows[index]
        if all(column < len(cells) and classify(cells[column]) is Kind.VALUE for column in profile.value_columns):
            return index
    return with_values[0]


def _choose_header(rows: list[Row], profile: Profile, file: str) -> int | None:
    """Return the index of the last row of names, or of the one above if the last holds their units."""
    candidates = [index for index, (_, cells) in enumerate(rows) if is_header(cells, profile)]
    if not candidates:
        return None
    for index in candidates[-_MOST_HEADER_ROWS:]:
        if index + 1 < len(rows) and _is_time_above_its_unit(rows[index], rows[index + 1]):
            return index
    last = candidates[-1]
    if last - 1 not in candidates:
        # Above a row of nothing but units, the names after that of time may be numbers.
        return last - 1 if last and _has_names_above_units(rows[last - 1], rows[last]) else last

    upper_number, _ = rows[last - 1]
    lower_number, lower_cells = rows[last]
    words = filled_cells(lower_cells)
    # One word repeated across the row is a unit or a failed measurement, for it cannot name several columns.
    one_word_repeated = len(words) > 1 and len(set(words)) == 1
    if is_units_row(words) or one_word_repeated:
        return last - 1
    # With one column of values, a title above a name looks the same as a name above a bad cell.
    if len(profile.value_columns) == 1 and lower_number == upper_number + 1:
        warn(f"{file}: row {lower_number} is read as the header, not as data; if that is wrong, {_HEADER_ADVICE}")
    return last


def _is_time_above_its_unit(upper: Row, lower: Row) -> bool:
    """Then the lower row is one of units, however odd the others in it are."""
    (upper_number, names), (lower_number, units) = upper, lower
    is_adjacent = lower_number == upper_number + 1 and has_text_and_no_value(units)
    return is_adjacent and is_time_name(names[0]) and stands_for_a_time_unit(units[0])


def _has_names_above_units(upper: Row, lower: Row) -> bool:
    (upper_number, names), (lower_number, units) = upper, lower
    is_adjacent = lower_number == upper_number + 1 and filled_width(names) == filled_width(units)
    return is_adjacent and may_name_time(names[0]) and all(map(is_unit, filled_cells(units)))


def _layout_below_header(header: Row, below: list[Row], profile: Profile, header_given: bool = False) -> Layout:
    """Pass over a row of units and ruled lines, to the first row of data."""
    header_number, names = header
    units: list[str] = []
    for number, whole_row in below:
        cells = _over_the_data(whole_row, profile)
        # Under a header that the caller gave, a row of different words is units however odd they look.
        presumed_units = header_given and len(set(cells)) > 1 and has_text_and_no_value(cells)
        # Under the units, a logger may say how each channel was averaged. It says nothing of the time.
        is_remark = bool(units) and 0 in profile.value_columns and not cells[0].strip() and has_text_and_no_value(cells)
        if not units and (presumed_units or is_units_row(cells) or _is_time_above_its_unit(header, (number, cells))):
            units = cells
        elif not (is_ruled_line(cells) or is_remark):
            return Layout(profile, number, header_number, names, units)
    raise InputError(f"there are no rows of numbers below the header in row {header_number}")


def _layout_without_clear_header(rows: list[Row], complete_index: int, comments: list[Row], profile: Profile) -> Layout:
    """Lay out a table in which each row above the complete one is a title, a header with gaps, or damaged data."""
    start = complete_index
    for index, (number, cells) in enumerate(rows[:complete_index]):
        if is_ruled_line(cells):
            continue
        kinds = [kind for kind in map(classify, cells) if kind is not Kind.EMPTY]
        is_data = Kind.TEXT not in kinds and (Kind.VALUE in kinds or profile.filled_width > 1)
        if is_data:
            start = index
            break
        spans_table = _spans_table(cells, profile)
        several_names = len(kinds) > 1 and has_text_and_no_value(cells)
        if spans_table and several_names:
            return _layout_below_header(rows[index], rows[index + 1 :], profile)
        if spans_table or (kinds[0] is Kind.VALUE and not profile.whitespace_separated):
            bad_cell = quoted(next(cell for cell in cells if classify(cell) in (Kind.TEXT, Kind.MALFORMED)))
            raise InputError(f"row {number} may be names, or data with the bad cell {bad_cell}; {_HEADER_ADVICE}")
        just_above_data = index == complete_index - 1
        if several_names and just_above_data and not profile.whitespace_separated:
            raise InputError(
                f"row {number} has {len(kinds)} names for {profile.filled_width} columns; {_HEADER_ADVICE}"
            )

    first_data_row, _ = rows[start]
    layout = _layout_from_comments(comments, first_data_row, profile)
    if layout is not None:
        return layout
    if _begins_with_column_numbers([cells for _, cells in rows[start:]]):
        raise InputError(
            f"row {first_data_row} may be data, or the columns' numbers as pandas writes them; {_HEADER_ADVICE}"
        )
    return Layout(profile, first_data_row)


def _spans_table(cells: list[str], profile: Profile) -> bool:
    """Tell whether a row is as wide as the data, which a title seldom is."""
    if profile.whitespace_separated:
        return len(cells) == profile.width
    return filled_width(cells) >= profile.filled_width


def _layout_from_comments(comments: list[Row], first_data_row: int, profile: Profile) -> Layout | None:
    """Find names in a comment, where numpy.savetxt and gnuplot put them, perhaps with the units in the next."""
    above = [(number, cells) for number, cells in comments if number < first_data_row]
    if not above:
        return None
    last_number, last_cells = above[-1]
    last_names = _names_in_comment(last_cells, profile)
    if last_names is None:
        return None
    if len(above) > 1 and is_units_row(last_names):
        previous_number, previous_cells = above[-2]
        names = _names_in_comment(previous_cells, profile)
        if names is not None:
            return Layout(profile, first_data_row, previous_number, names, units=last_names)
    return Layout(profile, first_data_row, last_number, last_names)


def _names_in_comment(cells: list[str], profile: Profile) -> list[str] | None:
    names = rejoin_names(without_comment_mark(cells), profile)
    fits = is_header(names, profile) and filled_width(names) <= profile.width
    return names if fits else None


def _begins_with_column_numbers(rows: list[list[str]]) -> bool:
    """Tell whether the first row is 0, 1, 2, ... above a row of fractions."""
    # A row of only 0, 1 is too common in real data to be doubted.
    if len(rows) < 2 or len(rows[0]) <= 2:
        return False
    labels, values = rows[:2]
    if labels[0] == "":  # the column of pandas' index
        labels = labels[1:]
        values = values[1:]
    counts_from_zero = labels == [str(column) for column in range(len(labels))]
    return counts_from_zero and all("." in cell for cell in values)
