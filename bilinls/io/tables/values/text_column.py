"""A column of cells from a text file or a sheet, converted only when it is asked for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from ...._core.errors import InputError
from ....logs.time_names import mentions_time
from ..messages import quoted
from . import cells as cell_kinds
from .cells import (
    MISSING,
    SWITCH_WORDS,
    UNSAVED_FORMULA,
    BadCell,
    Kind,
    classify,
    is_status_word,
    match_timestamp,
    normalize,
)
from .columns import Column
from .numeric import DecimalConvention, parse_numbers
from .packed_stamps import are_packed_stamps, count_in_sixties
from .timestamps import Stamps, parse_timestamps

# Text has no NUL once it is decoded, so NUL can join cells: a tenth of the memory of a list of strings.
JOINER = "\0"
# The first cells tell what a column holds, without the cost of splitting all of it.
SAMPLE_CELLS = 50
_PACKED_CLOCK_DIGITS = 5
_SAMPLE_CHARACTERS = 5000


@dataclass(frozen=True, eq=False)
class TextColumn(Column):
    """Cells from a text file or a sheet, joined by `JOINER`. If they are times of day, `dates` may have their days."""

    text: str
    convention: DecimalConvention
    dates: "TextColumn | None" = None
    description: str = ""

    @classmethod
    def of(cls, file: str, name: str, cells: Sequence[str]) -> "TextColumn":
        """With rows that count from 1, and a decimal point."""
        text = JOINER.join(cell.replace(JOINER, " ") for cell in cells)
        return cls(file, name, "", range(1, len(cells) + 1), text, DecimalConvention("."))

    @cached_property
    def values(self) -> np.ndarray:
        if self.holds_timestamps:
            return self.stamps.seconds
        cells = self.text.split(JOINER)
        if self._is_switch:
            cells = [SWITCH_WORDS.get(cell.strip().lower(), cell) for cell in cells]
        try:
            return parse_numbers(cells, self.convention)
        except BadCell as bad:
            raise self._refusal(cells, bad) from None

    @cached_property
    def stamps(self) -> Stamps:
        cells = self._stamp_cells()
        dates = [] if self.dates is None else self.dates._days()
        is_dated = len(set(dates)) > 1
        if is_dated:
            cells = [
                cell if cell.strip() in MISSING else f"{date} {cell.strip()}"
                for date, cell in zip(dates, cells, strict=True)
            ]
        try:
            stamps = parse_timestamps(cells, self.where, "hh:mm" if dates else f"{self.name} {self.unit}")
            if is_dated or not dates:
                return stamps
            # One date throughout may be that of the start, and so the times may still pass midnight.
            return stamps._replace(
                origin=stamps.origin._replace(day=parse_timestamps(dates[:1], self.where).origin.day)
            )
        except BadCell as bad:
            raise self._refusal(cells, bad) from None

    def _stamp_cells(self) -> list[str]:
        return self._unpacked(self.text.split(JOINER))

    def _unpacked(self, cells: list[str]) -> list[str]:
        unpack = self._unpack
        return cells if unpack is None else [unpack(cell.strip()) or cell for cell in cells]

    def _days(self) -> list[str]:
        """Its dates with no time. A cell that is left empty has the one above it."""
        cells = self._stamp_cells()
        days = {
            cell: match["date"] if (match := match_timestamp(normalize(cell))) else cell.strip() for cell in set(cells)
        }
        last = next(filter(None, map(days.get, cells)))
        return [last := days[cell] or last for cell in cells]

    def _refusal(self, cells: list[str], bad: BadCell) -> InputError:
        if cells[bad.index] == UNSAVED_FORMULA:
            return InputError(f"{self.where(bad.index)}: a formula has no saved result; save the file in a spreadsheet")
        return InputError(f"{self.where(bad.index)}: {quoted(cells[bad.index].strip())} {bad.reason}")

    def labels(self) -> list[str]:
        return [cell.strip() for cell in self._cells]

    @cached_property
    def _cells(self) -> np.ndarray:
        """Kept for a long table, each of whose tags takes some."""
        return np.array(self.text.split(JOINER), object)

    def take(self, rows: np.ndarray) -> "TextColumn":
        dates = self.dates and replace(self.dates, text=JOINER.join(self.dates._days())).take(rows)
        return replace(
            self, row_numbers=np.asarray(self.row_numbers)[rows], text=JOINER.join(self._cells[rows]), dates=dates
        )

    def without_rows(self, is_missing: np.ndarray) -> Column:
        return replace(self, text=JOINER.join(np.where(is_missing, "", self._cells)))

    def without_words(self) -> tuple[Column, list[str]]:
        """A column that has more words than values is one of text, and stays as it is."""
        cells = self.text.split(JOINER)
        known = {cell for cell in set(cells) if is_status_word(cell)}
        known -= {cell for cell in known if self._is_switch and cell.strip().lower() in SWITCH_WORDS}
        words = [cell.strip() for cell in cells if cell in known]
        if not words or 2 * len(words) > len(cells) - cells.count(""):
            return self, []
        return replace(self, text=JOINER.join("" if cell in known else cell for cell in cells)), words

    @cached_property
    def _sample(self) -> list[str]:
        """The first cells after any empty ones, normalized and without the missing ones."""
        text = self.text.lstrip(JOINER)
        first_cells = text[:_SAMPLE_CHARACTERS].split(JOINER)[: -1 if len(text) > _SAMPLE_CHARACTERS else None]
        return [cell for cell in map(normalize, first_cells[:SAMPLE_CELLS]) if cell not in MISSING]

    @cached_property
    def _unpack(self) -> Callable[[str], str | None] | None:
        """What spells out its stamps, if they are digits alone."""
        if are_packed_stamps(self._sample, self.name):
            return cell_kinds.unpacked_stamp
        may_be_clock = self._sample and len(self._sample[0].partition(".")[0]) >= _PACKED_CLOCK_DIGITS
        if may_be_clock and mentions_time(self.name) and all(map(cell_kinds.unpacked_clock, self._sample)):
            return cell_kinds.unpacked_clock if count_in_sixties(self.text.split(JOINER)) else None
        return None

    @cached_property
    def _sample_stamps(self) -> list[re.Match[str]]:
        """Empty unless most of the sample are such."""
        cells = self._unpacked(self._sample)
        if sum(map(bool, map(match_timestamp, cells[:: len(cells) // 4 + 1]))) == 0:  # spares a wide table the rest
            return []
        matches = [match for cell in cells if (match := match_timestamp(cell))]
        return matches if 2 * len(matches) > len(cells) else []

    @property
    def holds_timestamps(self) -> bool:
        return bool(self._sample_stamps)

    @property
    def holds_dates_alone(self) -> bool:
        """A spreadsheet gives them a time of zero."""
        clocks = (match.string[match.end("date") :] if match["date"] else "?" for match in self._sample_stamps)
        return self.holds_timestamps and not any(clock.strip("T0:. ") for clock in clocks)

    @property
    def holds_times_of_day(self) -> bool:
        matches = self._sample_stamps
        is_duration = any(m["date"] or m["days"] or m["minus"] or (m["fraction"] and not m["second"]) for m in matches)
        return bool(matches) and not is_duration and all(int(match["hour"]) <= 24 for match in matches)

    @cached_property
    def _is_switch(self) -> bool:
        """Whether it holds on and off, or open and closed. Among measurements, such a word is a status."""
        if not any(cell.lower() in SWITCH_WORDS for cell in self._sample):
            return False
        words = {cell.strip().lower() for cell in set(self.text.split(JOINER))}
        return all(
            word in (*SWITCH_WORDS, "0", "1", *cell_kinds.BOOLEANS, *MISSING) or is_status_word(word) for word in words
        )

    @property
    def holds_text(self) -> bool:
        return bool(self._sample) and not self.mostly_values and not self._is_switch

    @property
    def mostly_values(self) -> bool:
        values = [cell for cell in self._sample if classify(cell) is not Kind.TEXT]
        return 2 * len(values) > len(self._sample)

    @property
    def is_mostly_filled(self) -> bool:
        return 2 * self.text.count(2 * JOINER) < len(self.row_numbers) / 2 and self.mostly_values

    @property
    def first_number(self) -> float:
        try:
            return float(self._sample[0].replace(",", "."))
        except (ValueError, IndexError):
            return np.nan

    @property
    def title(self) -> str:
        dated = "" if self.dates is None else f" with the dates in {quoted(self.dates.name)}"
        return self.description or super().title + dated
