"""A table's columns, held as they were read and converted only when asked for."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._core.errors import InputError
from ..._core.lazy import cached_property
from .cells import MISSING, BadCell, Kind, classify, is_status_word, normalize
from .messages import quoted
from .numeric import DecimalConvention, parse_numbers
from .timestamps import match_timestamp, parse_timestamps

# Text with a NUL is refused on reading, so NUL can join cells: a tenth of the memory of a list of strings.
JOINER = "\0"
# The first cells tell what a column holds, without the cost of splitting all of it.
_SAMPLE_CELLS = 50


@dataclass(frozen=True, eq=False)
class Column(ABC):
    """A named column. `row_numbers` holds the file's own number for each of its rows, and `aliases` its other names."""

    file: str
    name: str
    unit: str
    row_numbers: Sequence[int]
    aliases: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    @abstractmethod
    def values(self) -> np.ndarray:
        """The cells as floats, with NaN for the missing ones."""

    def without_words(self) -> tuple["Column", list[str]]:
        """The column with each status word as a missing value, and those words."""
        return self, []

    @property
    def first_timestamp(self) -> str | None:
        """The date or clock time from which the values count, if they are such."""
        return None

    @property
    def holds_timestamps(self) -> bool:
        """Whether the cells are dates or clock times."""
        return False

    @property
    def mostly_values(self) -> bool:
        """Whether the column holds measurements, perhaps with a few bad cells."""
        return False

    def where(self, index: int | None = None) -> str:
        """Name the column, or one of its cells, for a message."""
        row = "" if index is None else f", row {self.row_numbers[index]}"
        return f"{self.file}{row}, column {quoted(self.name)}"


@dataclass(frozen=True, eq=False)
class ArrayColumn(Column):
    """A vector from a MATLAB or NumPy file."""

    vector: np.ndarray

    @property
    def holds_timestamps(self) -> bool:
        return self.vector.dtype.kind in "Mm"

    @property
    def first_timestamp(self) -> str | None:
        return str(self._first_time.astype("datetime64[us]")) if self.vector.dtype.kind == "M" else None

    @property
    def _first_time(self) -> np.ndarray:
        return self.vector[np.isnat(self.vector).argmin()]

    @cached_property
    def values(self) -> np.ndarray:
        if self.holds_timestamps:
            # Adding no seconds turns months and years, which have no fixed length, into dates.
            no_time = np.timedelta64(0, "s")
            try:
                return ((self.vector + no_time) - self._first_time) / np.timedelta64(1, "s")
            except TypeError:
                raise InputError(f"{self.where()}: durations in months or years have no length in seconds") from None
        if self.vector.dtype.kind == "c" and self.vector.imag.any():
            index = int(np.flatnonzero(self.vector.imag)[0])
            raise InputError(
                f"{self.where(index)}: {self.vector[index]} is not a real number: add .real or .imag to the name"
            )
        with np.errstate(all="ignore"):
            return self.vector.real.astype(np.float64)


@dataclass(frozen=True, eq=False)
class TextColumn(Column):
    """Cells from a text file or a sheet, joined by `JOINER`."""

    text: str
    convention: DecimalConvention

    @cached_property
    def values(self) -> np.ndarray:
        cells = self.text.split(JOINER)
        try:
            if self.holds_timestamps:
                return parse_timestamps(cells, self.where())
            return parse_numbers(cells, self.convention, self.where())
        except BadCell as bad:
            cell = quoted(cells[bad.index].strip())
            raise InputError(f"{self.where(bad.index)}: {cell} {bad.reason}") from None

    def without_words(self) -> tuple[Column, list[str]]:
        """A column that has more words than values is one of text, and stays as it is."""
        cells = self.text.split(JOINER)
        known = {cell for cell in set(cells) if is_status_word(cell)}
        words = [cell.strip() for cell in cells if cell in known]
        if not words or 2 * len(words) > len(cells) - cells.count(""):
            return self, []
        return replace(self, text=JOINER.join("" if cell in known else cell for cell in cells)), words

    @property
    def first_timestamp(self) -> str | None:
        return self._sample[0] if self.holds_timestamps else None

    @cached_property
    def _sample(self) -> list[str]:
        """The first cells after any empty ones, normalized and without the missing ones."""
        first_cells = self.text.lstrip(JOINER).split(JOINER, _SAMPLE_CELLS)[:_SAMPLE_CELLS]
        return [cell for cell in map(normalize, first_cells) if cell not in MISSING]

    @cached_property
    def holds_timestamps(self) -> bool:
        timestamps = [cell for cell in self._sample if match_timestamp(cell)]
        return 2 * len(timestamps) > len(self._sample)

    @property
    def mostly_values(self) -> bool:
        values = [cell for cell in self._sample if classify(cell) is not Kind.TEXT]
        return 2 * len(values) > len(self._sample)


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name the unnamed columns, and mark repeated names so that none of them is picked by chance."""
    filled = [name or f"column {number}" for number, name in enumerate(names, 1)]
    count = Counter(filled)
    return [name if count[name] == 1 else f"{name} (column {number})" for number, name in enumerate(filled, 1)]
