"""The table that `read_table` returns."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from propcache import cached_property

from ..._core.errors import InputError, warn
from ..._core.report import format_count, format_list
from .long_table import require_one_series
from .messages import quoted, quoted_list
from .time.clock import Clock, find_clock
from .time.steps import sample_step
from .values.columns import Column

# The repr of a wide table stays short.
_MAX_NAMES_IN_REPR = 8


def _folded(name: str) -> str:
    """Remove differences of letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    """Remove a last pair of brackets and what they hold."""
    return re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name).strip()


def _before_brackets(name: str) -> str:
    return re.split(r"[(\[]", name)[0].strip()


def _bare(name: str) -> str:
    """Without a unit after a comma, or the mark that begins an instrument's header line."""
    return _before_brackets(name).partition(",")[0].lstrip("~#")


# Ways in which a column's name may fit the one asked for, from strict to lenient: the keys of a name, and the key of
# what is asked. The first that fits any column decides, so "T (K)" and "t (s)" are told apart before case is ignored.
_NAME_MATCHERS: tuple[tuple[Callable[[str], set[str]], Callable[[str], str]], ...] = (
    (lambda name: {name}, str),
    (lambda name: {_folded(name)} if _without_unit(name) != name else set(), _folded),
    (lambda name: {name, _without_unit(name)}, str.strip),
    (lambda name: {_folded(name)}, _folded),
    (lambda name: {_folded(_without_unit(name)), _folded(_before_brackets(name))}, _folded),
    (lambda name: {_folded(_bare(name))} - {""}, _folded),
)


def _answers_to(column: Column, asked: str) -> bool:
    """Whether that is another of its names, or the last part of one, as "u" is of "log.u"."""
    names = [*column.aliases, *(re.split(r"[./]", alias)[-1] for alias in column.aliases)]
    return _folded(asked) in map(_folded, names)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named columns of a file, made by `read_table`.

    Wherever a method takes `col`, that is a name or a column number counted from 1. A name may differ in
    letter case and spacing, and may leave out a bracketed unit, as long as it fits one column only. A string
    of digits is a number unless a column has that name.
    """

    _file: str
    _columns: tuple[Column, ...]
    # Phrases for `describe`, which say how the file was read.
    _facts: tuple[str, ...]
    # Vectors of another length than the table's, which can be had by name.
    _extras: tuple[Column, ...] = ()
    # Added to the message for a wrong name, where the file suggests a cause.
    _hint: str = ""
    # The times that follow from a sample time in the header, or a serial monitor's. They can be had by name too.
    _stated_time: Column | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The column names. A file with no header has "column 1", "column 2" and so on."""
        return tuple(column.name for column in self._columns)

    @property
    def units(self) -> tuple[str, ...]:
        """Each column's unit, from a row of units or from brackets after its name, or ""."""
        return tuple(column.unit for column in self._columns)

    def __len__(self) -> int:
        return len(self._columns[0].row_numbers)

    def __getitem__(self, col: str | int) -> np.ndarray:
        return self.column(col, allow_missing=True)

    def __contains__(self, col: str | int) -> bool:
        return len(self._candidates(col)) == 1

    def __repr__(self) -> str:
        names = format_list([quoted(name) for name in self.names], _MAX_NAMES_IN_REPR)
        return f"<Table {self._file}: {format_count(len(self), 'row')} of {names}>"

    def describe(self) -> str:
        """Say in one line what was read and how."""
        shape = f"{format_count(len(self), 'row')} x {format_count(len(self._columns), 'column')}"
        return f"{self._file}: {', '.join((*self._facts, shape))}"

    def name(self, col: str | int) -> str:
        """Return the name of a column as `names` has it."""
        return self._find(col).name

    def column(self, col: str | int, *, allow_missing: bool = False, allow_words: bool = False) -> np.ndarray:
        """Return a column as numbers. Dates and clock times become seconds from the first.

        Parameters
        ----------
        col : str or int
            The column's name, or its number counted from 1.
        allow_missing : bool
            Give NaN for an empty cell or a mark such as NA, instead of an error.
        allow_words : bool
            Take a status word such as "I/O Timeout" as a missing value, with a `DataWarning`.

        Returns
        -------
        ndarray of float64, shape (rows,)
            A new array.

        Raises
        ------
        InputError
            If there is no such column or a cell is not a finite number. The message names the file's row.
        """
        column = self._find(col)
        if allow_words:
            column, note = without_words(column)
            if note:
                warn(note)
        return checked_values(column, allow_missing=allow_missing)

    def time_column(self) -> str | None:
        """Return the name of the column that evidently holds time, or None.

        The names, the units, the values and the header all count. If the file only states its sample time, the name
        is "time", which `column` accepts.

        Raises
        ------
        InputError
            If two columns are plainly time, and disagree.
        """
        clock = clock_of(self)
        return None if clock is None else clock.column.name

    def sample_time(self, col: str | int) -> float:
        """Return the step of a time column, in its own units or in seconds for dates.

        Parameters
        ----------
        col : str or int
            The column's name, or its number counted from 1.

        Returns
        -------
        float
            The mean of the steps that lie within 10% of the median step.

        Raises
        ------
        InputError
            If a time is missing, repeats or goes backwards.

        Warns
        -----
        DataWarning
            If any step differs from the median by over 10%.
        """
        column, times = self._find(col), self.column(col)
        require_one_series(self._columns, times, ignored=[column])
        return sample_step(column, times)

    @property
    def _named(self) -> list[Column]:
        return [*self._columns, *self._extras, *filter(None, [self._stated_time])]

    @cached_property
    def _indexes(self) -> list[dict[str, list[Column]]]:
        """For each way to match a name, the columns by their keys."""
        indexes: list[dict[str, list[Column]]] = [{} for _ in _NAME_MATCHERS]
        for column, ((keys_of, _), by_key) in product(self._named, zip(_NAME_MATCHERS, indexes, strict=True)):
            for key in keys_of(column.name):
                by_key.setdefault(key, []).append(column)
        return indexes

    def _candidates(self, col: str | int) -> list[Column]:
        """Return the columns that a name or a number fits."""
        if isinstance(col, str):
            for (_, key_of), by_key in zip(_NAME_MATCHERS, self._indexes, strict=True):
                if key_of(col) in by_key:
                    return by_key[key_of(col)]
            if not re.fullmatch(r"\s*[0-9]{1,9}\s*", col):
                return [column for column in self._named if _answers_to(column, col)]
            col = int(col)
        if isinstance(col, bool) or not isinstance(col, int | np.integer):
            return []
        return [self._columns[col - 1]] if 1 <= col <= len(self._columns) else []

    def _find(self, col: str | int) -> Column:
        """Return the one column that a name or a number fits."""
        found = self._candidates(col)
        if len(found) == 1:
            return found[0]
        if found:
            names = quoted_list(column.name for column in found)
            raise InputError(f"{self._file}: {quoted(col)} fits {names}; give the full name or the number")
        known = format_list([f"{number} {quoted(name)}" for number, name in enumerate(self.names, 1)])
        hint = f"; {self._hint}" if self._hint else ""
        raise InputError(f"{self._file} has no column {quoted(col)}; its columns are {known}{hint}")


def column_of(table: Table, col: str | int) -> Column:
    """For the rest of the package, which keeps columns off the public surface."""
    return table._find(col)


def clock_of(table: Table, col: str | int | None = None, signals: Sequence[Column] = ()) -> Clock | None:
    """That in the given column, or else the one that the evidence shows. None of the `signals` is taken for time."""
    if col is not None:
        return Clock.of(table._find(col))
    return find_clock([column for column in table._columns if column not in signals], table._stated_time)


def require_one_machine(table: Table, clock: Clock, signals: Sequence[Column]) -> None:
    require_one_series(table._columns, clock.column.values, ignored=[clock.column, *signals])


def checked_values(column: Column, *, allow_missing: bool) -> np.ndarray:
    values = column.values
    infinite = np.flatnonzero(np.isinf(values))
    if infinite.size:
        raise InputError(f"{column.where(int(infinite[0]))}: the value is infinite")
    missing = np.flatnonzero(np.isnan(values))
    if missing.size and not allow_missing:
        share = f"{missing.size} of {format_count(values.size, 'row')}"
        raise InputError(f"{column.where(int(missing[0]))}: the value is missing (in {share})")
    return values.copy()


def without_words(column: Column) -> tuple[Column, str | None]:
    """The column with its status words as missing values, and a note of that if it had any."""
    column, words = column.without_words()
    if not words:
        return column, None
    cells = format_count(len(words), "cell")
    return column, f"{column.where()}: taken as missing in {cells}: {quoted_list(dict.fromkeys(words))}"
