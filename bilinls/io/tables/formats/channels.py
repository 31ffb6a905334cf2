"""From the bytes of a Parquet or a TDMS file to a table. Both hold named columns of known types."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ...._core.errors import InputError
from ...._core.report import format_list
from ....logs.time_names import unit_of
from ....logs.time_unit import SampleTime
from .. import limits
from ..assembly import assemble
from ..messages import one_line
from ..table import Table
from ..time.stated_step import stated_time
from ..values.array_column import ArrayColumn
from ..values.columns import Column, distinct_names
from ..values.text_column import TextColumn
from ..values.timestamps import Origin
from .isolation import isolated

_MOST_NOTES = 12
# Each format's module, which is named as its extra is, and its library.
_PARSERS = {"Parquet file": ("parquet", "pyarrow"), "TDMS file": ("tdms", "nptdms")}


class Channel(NamedTuple):
    """`path` includes its group. A waveform has a `step`, and begins `offset` steps after any Unix time `start`."""

    name: str
    path: str
    unit: str
    values: np.ndarray | list[str]
    is_utc: bool = False
    step: SampleTime | None = None
    start: float | None = None
    offset: float = 0.0


def check_claims(lengths: Iterable[int]) -> None:
    """Before any value is read. `lengths` has the rows that the file claims for each column."""
    lengths = list(lengths)
    limits.check(max(lengths, default=0), limits.MAX_ROWS, "rows")
    limits.check(len(lengths), limits.MAX_COLUMNS, "columns")
    limits.check(sum(lengths), limits.MAX_CELLS, "cells")


def channel_format(data: bytes) -> str | None:
    """By its signature. A text may begin with the same letters, but has no control character next."""
    if data.startswith(b"PAR1\x15") or (data.startswith((b"PAR1", b"PARE")) and data.endswith(data[:4])):
        return "Parquet file"
    return "TDMS file" if data.startswith(b"TDSm") and b"\0" in data[4:8] + b"\0" * (len(data) < 8) else None


def channel_table(data: bytes, file: str, file_format: str) -> Table:
    """Of the channels that have the commonest length and rate. The others are named in the description."""
    extra, library = _PARSERS[file_format]
    if find_spec(library) is None:
        raise InputError(f'a {file_format} needs {library}: pip install "bilinls[{extra}]"')
    channels: list[Channel]
    channels, left_out = isolated(file_format, f"{extra}:read", data)
    if not channels:
        raise InputError("it holds no rows of numbers")
    check_claims(len(channel.values) for channel in channels)

    samplings = Counter((len(channel.values), channel.step) for channel in channels)
    length, step = max(samplings, key=lambda sampling: samplings[sampling] * sampling[0])
    first = next(
        (
            channel
            for channel in channels
            if len(channel.values) == length and channel.step and step in (None, channel.step)
        ),
        None,
    )
    delays = {k: delay for k, channel in enumerate(channels) if (delay := _delay(channel, first, length)) is not None}
    left_out += [
        f"{channel.path} has another length, rate or start" for k, channel in enumerate(channels) if k not in delays
    ]

    kept, earliest, latest = [channels[k] for k in delays], min(delays.values()), max(delays.values())
    counts = Counter(channel.name for channel in kept)
    names = distinct_names([channel.name if counts[channel.name] == 1 else channel.path for channel in kept])
    columns = [
        _column(file, name, _padded(channel, delay - earliest, latest - delay))
        for name, channel, delay in zip(names, kept, delays.values(), strict=True)
    ]
    hint = f"left out: {format_list(list(map(one_line, left_out)), _MOST_NOTES)}" if left_out else ""
    time = _time(columns, first, earliest)
    return assemble(columns, [f"{file_format} ({hint})" if hint else file_format], hint=hint, stated_time=time)


def _delay(channel: Channel, first: Channel | None, length: int) -> int | None:
    """The samples by which it begins after the first waveform; or None if the two cannot share their rows."""
    if len(channel.values) != length:
        return None
    if first is None or first.step is None or channel.step is None:
        return 0
    delay = channel.offset - first.offset
    if channel.start is not None and first.start is not None:
        delay += (channel.start - first.start) / first.step.in_unit("s")
    is_in_step = np.isclose(channel.step.in_unit(first.step.unit), first.step.dt, rtol=1e-6, atol=0)
    return round(delay) if is_in_step and abs(delay) < length else None


def _padded(channel: Channel, before: int, after: int) -> Channel:
    """With missing values at the times that only other channels cover."""
    values = channel.values
    if isinstance(values, list):
        return channel._replace(values=[""] * before + values + [""] * after)
    if not before + after:
        return channel
    values, missing = (values, "NaT") if values.dtype.kind in "Mm" else (values * 1.0, np.nan)
    return channel._replace(
        values=np.concatenate([np.full(before, missing, values.dtype), values, np.full(after, missing, values.dtype)])
    )


def _column(file: str, name: str, channel: Channel) -> Column:
    unit, rows, aliases = unit_of(name, channel.unit), range(1, len(channel.values) + 1), (channel.path,)
    if isinstance(channel.values, list):
        return replace(TextColumn.of(file, name, channel.values), unit=unit, aliases=aliases)
    return ArrayColumn(file, name, unit, rows, channel.values, is_utc=channel.is_utc, aliases=aliases)


def _time(columns: list[Column], first: Channel | None, earliest: int) -> Column | None:
    if first is None or first.step is None:
        return None
    if first.start is None:
        return stated_time(columns, first.step, first=first.offset + earliest)
    step = SampleTime(first.step.in_unit("s"), "s")
    return stated_time(columns, step, Origin.from_unix_time(first.start + (first.offset + earliest) * step.dt))
