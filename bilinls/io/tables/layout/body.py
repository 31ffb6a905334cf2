"""The data rows of a table, brought to one width, without blank rows, comments or a footer."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...._core.errors import InputError, warn
from ...._core.report import format_count
from ..messages import quoted
from ..values.cells import Kind, classify
from .grid import HEAD_ROWS, Grid, Row, filled_cells, filled_width, has_value, is_comment_row, resized
from .layout import Layout
from .profile import Profile

_SUMMARY_LABEL = re.compile(r"(?:grand )?(?:totals?|sum|summe|mean|average|avg|min|max|std|count):?", re.IGNORECASE)
_NUMBER_STARTS = frozenset("0123456789-+.")
# A footer is held in memory until the file ends, so it gets no more room than a preamble.
_MAX_FOOTER_ROWS = HEAD_ROWS


@dataclass(frozen=True)
class _WidthRule:
    """How many cells a data row may have. Any other row could put a value in the wrong column."""

    width: int  # of the table, and so of every row that is passed on
    min_cells: int
    max_cells: int  # more are allowed only if they add nothing but separators to the usual row
    usual_filled_width: int
    max_filled_width: int

    def apply(self, number: int, cells: list[str]) -> Row:
        """Return a row at the table's width, or refuse it."""
        filled = filled_width(cells)
        too_short = len(cells) < self.min_cells
        too_long = len(cells) > self.max_cells and filled > self.usual_filled_width
        if too_short or too_long or filled > self.max_filled_width:
            raise InputError(
                f"row {number} has {format_count(len(cells), 'cell')} where the table has {self.max_filled_width}, "
                "so its values cannot be matched to columns"
            )
        return number, resized(cells, self.width)


def _width_rule(layout: Layout) -> _WidthRule:
    profile = layout.profile
    named_width = filled_width(layout.names)
    width = max(profile.width, named_width)
    # A row may leave off its last cells only if they are usually empty, and unnamed or usually left off.
    min_cells = max(profile.filled_width, min(profile.width, named_width))
    if profile.whitespace_separated:
        # Nothing would show which cell a short row lacks.
        min_cells = width
    header_is_short = named_width > 0 and len(layout.names) < profile.width
    return _WidthRule(
        width=width,
        min_cells=min_cells,
        max_cells=max(profile.width, len(layout.names)),
        usual_filled_width=profile.filled_width,
        max_filled_width=named_width if header_is_short else width,
    )


def data_rows(
    rows: Iterator[Row], layout: Layout, grid: Grid, skipped: Counter[str], *, is_double_spaced: bool
) -> Iterator[Row]:
    """Yield the rows of data at one width, and count the others in `skipped` by what they are."""
    profile = layout.profile
    rule = _width_rule(layout)
    width = rule.width
    widths_agree = profile.width == width == rule.max_filled_width
    first_column_is_text = 0 not in profile.value_columns
    # A label such as "#3" in a column of text does not begin a comment.
    labels_may_look_like_comments = first_column_is_text and width > 1
    data_starts = frozenset() if first_column_is_text else _NUMBER_STARTS

    keeps_blanks = width == 1 and not is_double_spaced  # there a blank row is a missing value
    # Blank rows and a possible footer are held back until it is known whether more data follow.
    footer: list[Row] = []
    blank_count = 0
    # So is a short row, which is cut off if it is the last. Between spaces that shows only in a line with no end.
    may_be_cut = grid.separator is not None and (grid.is_unfinished or not profile.whitespace_separated)
    short: list[Row] = []
    first_unnamed_row = None if layout.header_row else layout.first_data_row
    for row in rows:
        number, cells = row
        usual_width = widths_agree and len(cells) == width
        # Nearly every row has the usual width and begins with a number, and needs no closer look.
        if usual_width and not (blank_count or footer or short) and cells[0].lstrip()[:1] in data_starts:
            yield row
            continue
        is_labelled_data = usual_width and labels_may_look_like_comments
        if not filled_width(cells):
            blank_count += 1
        elif not is_labelled_data and is_comment_row(cells, profile.whitespace_separated):
            skipped["comment row"] += 1
        elif _may_be_footer(cells, profile) and len(footer) < _MAX_FOOTER_ROWS:
            footer.append(row)
        elif number == first_unnamed_row and grid.separator is not None and len(cells) < rule.min_cells:
            leave_out_as_cut(grid.file, number, skipped)  # a capture that began in the middle of a line
        elif may_be_cut and not (short or footer) and len(cells) < rule.min_cells and number > layout.first_data_row:
            short = [row]
        else:
            blanks = [(blank_line, [""]) for blank_line in range(number - blank_count, number) if keeps_blanks]
            for held_row in (*short, *footer, *blanks, row):
                yield rule.apply(*held_row)
            skipped["blank row"] += blank_count - len(blanks)
            footer, short = [], []
            blank_count = 0

    for number, _ in short:
        leave_out_as_cut(grid.file, number, skipped)
    skipped["closing row"] += len(footer)
    for number, cells in footer:
        if has_value(cells):
            label = quoted(next(cell for cell in cells if cell.strip()))
            warn(f"{grid.file}: row {number} begins with {label} and is left out as a summary, not data")


def leave_out_as_cut(file: str, number: int, skipped: Counter[str]) -> None:
    warn(f"{file}: row {number} is cut short, and is left out")
    skipped["cut row"] += 1


def _may_be_footer(cells: list[str], profile: Profile) -> bool:
    """Tell whether a row would be a total or a remark if no data followed it."""
    filled = filled_cells(cells)
    if classify(filled[0]) is not Kind.TEXT:
        return False
    if _SUMMARY_LABEL.fullmatch(filled[0]):
        return True
    if profile.whitespace_separated:
        shaped_like_remark = len(cells) != profile.width
    else:
        shaped_like_remark = filled_width(cells) == 1 and profile.filled_width > 1
    return shaped_like_remark and not has_value(filled)
