"""What every kind of column offers, and the names of a table's columns."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...._core.errors import InputError
from ...._core.names import as_text
from ..messages import quoted
from .timestamps import Origin, Stamps

_UNNAMED = re.compile(r"column \d+")


@dataclass(frozen=True, eq=False)
class Column(ABC):
    """A named column. `row_numbers` holds the file's own number for each of its rows, and `aliases` its other names."""

    file: str
    name: str
    unit: str
    row_numbers: Sequence[int] | np.ndarray
    aliases: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    @abstractmethod
    def values(self) -> np.ndarray:
        """The cells as floats, with NaN for the missing ones. Timestamps are seconds from the first."""

    @property
    def holds_timestamps(self) -> bool:
        """Whether the cells are dates or clock times."""
        return False

    @property
    def stamps(self) -> Stamps:
        """If it `holds_timestamps`."""
        raise InputError(f"{self.where()} holds no dates or times")

    @property
    def holds_dates_alone(self) -> bool:
        return False

    @property
    def holds_text(self) -> bool:
        """Whether its cells are words that stand for no number."""
        return False

    @property
    def mostly_values(self) -> bool:
        """Whether the column holds measurements, perhaps with a few bad cells."""
        return False

    @property
    def is_mostly_filled(self) -> bool:
        return True

    @property
    def is_unnamed(self) -> bool:
        """Whether the file gives it no name, or only that of the matrix whose first column it is."""
        return bool(_UNNAMED.fullmatch(self.name) or (self.aliases[:1] == (self.name,) and self.name.endswith("_1")))

    @property
    def first_number(self) -> float:
        """NaN if it begins with none."""
        return float(self.values[0].real)

    @property
    def title(self) -> str:
        """What a report calls it."""
        return f"column {quoted(self.name)}"

    def labels(self) -> list[str]:
        """The cells as text."""
        return ["" if np.isnan(value) else f"{value:.15g}" for value in self.values.tolist()]

    def take(self, rows: np.ndarray) -> "Column":
        """With these rows only."""
        return ComputedColumn(self.file, self.name, self.unit, np.asarray(self.row_numbers)[rows], self.values[rows])

    def without_rows(self, is_missing: np.ndarray) -> "Column":
        """With missing values in these rows."""
        return ComputedColumn(
            self.file, self.name, self.unit, self.row_numbers, np.where(is_missing, np.nan, self.values)
        )

    def without_words(self) -> tuple["Column", list[str]]:
        """The column with each status word as a missing value, and those words."""
        return self, []

    def as_logged(self) -> tuple["Column", np.ndarray | slice]:
        """The rows at which this signal was logged, and their places in the table."""
        return self, slice(None)

    def where(self, index: int | None = None) -> str:
        """Name the column, or one of its cells, for a message."""
        row = "" if index is None else f", row {self.row_numbers[index]}"
        return f"{self.file}{row}, column {quoted(self.name)}"


@dataclass(frozen=True, eq=False)
class ComputedColumn(Column):
    """Numbers that the file does not hold as they are. With an `origin`, they are seconds from that."""

    numbers: np.ndarray
    origin: Origin | None = None
    description: str = ""

    @property
    def values(self) -> np.ndarray:
        return self.numbers

    @property
    def holds_timestamps(self) -> bool:
        return self.origin is not None

    @property
    def stamps(self) -> Stamps:
        return super().stamps if self.origin is None else Stamps(self.numbers, self.origin)

    @property
    def title(self) -> str:
        return self.description or super().title


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name the unnamed columns, and mark repeated names so that none of them is picked by chance."""
    filled = [as_text(name).strip() or f"column {number}" for number, name in enumerate(names, 1)]
    count = Counter(filled)
    return [name if count[name] == 1 else f"{name} (column {number})" for number, name in enumerate(filled, 1)]
