"""A column that a binary file holds as numbers or as dates."""

from dataclasses import dataclass, replace

import numpy as np
from propcache import cached_property

from ...._core.errors import InputError
from .columns import Column
from .numeric import DecimalConvention
from .packed_stamps import are_packed_stamps, digits
from .text_column import JOINER, SAMPLE_CELLS, TextColumn
from .timestamps import Origin, Stamps, in_real_time


@dataclass(frozen=True, eq=False)
class ArrayColumn(Column):
    """A vector from a binary file. `is_utc` says that its dates, if it has such, are not in local time."""

    vector: np.ndarray
    is_utc: bool = False

    @property
    def holds_timestamps(self) -> bool:
        return self.vector.dtype.kind in "Mm" or self._packed is not None

    @cached_property
    def _packed(self) -> TextColumn | None:
        """As text, if its numbers are stamps such as 20240301100000."""
        if self.vector.dtype.kind not in "iuf" or not are_packed_stamps(digits(self.vector[:SAMPLE_CELLS]), self.name):
            return None
        text = JOINER.join(digits(self.vector))
        return TextColumn(self.file, self.name, self.unit, self.row_numbers, text, DecimalConvention("."))

    @cached_property
    def stamps(self) -> Stamps:
        if self._packed is not None:
            return self._packed.stamps
        no_time, second = np.timedelta64(0, "s"), np.timedelta64(1, "s")
        try:
            times = self.vector + no_time  # this turns months and years, which have no fixed length, into dates
        except TypeError:
            raise InputError(f"{self.where()}: durations in months or years have no length in seconds") from None
        first = times[np.isnat(times).argmin()]
        origin = Origin(None, float(first / second) if times.dtype.kind == "m" else 0.0)
        if times.dtype.kind == "M" and not np.isnat(first):
            midnight = first.astype("datetime64[D]")
            origin = Origin(int(midnight.astype(np.int64)), float((first - midnight) / second), self.is_utc)
        return in_real_time(Stamps((times - first) / second, origin), self.where)

    @cached_property
    def values(self) -> np.ndarray:
        if self.holds_timestamps:
            return self.stamps.seconds
        if self.vector.dtype.kind == "c" and self.vector.imag.any():
            index = int(np.flatnonzero(self.vector.imag)[0])
            raise InputError(
                f"{self.where(index)}: {self.vector[index]} is not a real number: add .real or .imag to the name"
            )
        with np.errstate(all="ignore"):
            return self.vector.real.astype(np.float64)

    @property
    def first_number(self) -> float:
        return np.nan if self.holds_timestamps else float(self.vector[0].real)

    def take(self, rows: np.ndarray) -> Column:
        return replace(self, row_numbers=np.asarray(self.row_numbers)[rows], vector=self.vector[rows])
