"""From the bytes of a Parquet or a TDMS file to a table. Both hold named columns of known types."""

import io
import json
from collections import Counter
from importlib.util import find_spec

import numpy as np
from numpy.lib import format as npy

from ...._core.errors import InputError
from ...._core.report import format_list
from ....logs.time_names import unit_of
from ...parsers.protocol import Channel, ChannelIndex, Format, Request, missing_library
from .. import limits
from ..assembly import assemble
from ..messages import one_line
from ..table import Table
from ..time.stated_step import StatedStep, stated_time
from ..values.column_names import distinct_names
from ..values.columns import ArrayColumn, Column, TextColumn
from ..values.numeric import DecimalConvention
from ..values.timestamps import Origin
from .launcher import run_parser

# The parser checks what the file claims against the limits. For its memory, the file counts as this share of them.
_MEMORY_SHARE = 16
_MOST_NOTES = 12


def channel_format(data: bytes) -> Format | None:
    """By its signature. A text may begin with the same letters, but has no control character next."""
    if data.startswith(b"PAR1\x15") or (data.startswith((b"PAR1", b"PARE")) and data.endswith(data[:4])):
        return "Parquet file"
    return "TDMS file" if data.startswith(b"TDSm") and b"\0" in data[4:8] + b"\0" * (len(data) < 8) else None


def channel_table(data: bytes, file: str, file_format: Format) -> Table:
    """Of the channels that have the commonest length and rate. The others are named in the description."""
    library = "pyarrow" if file_format == "Parquet file" else "nptdms"
    if find_spec(library) is None:
        raise InputError(missing_library(file_format))
    request = Request(
        format=file_format,
        max_cells=limits.MAX_CELLS,
        max_rows=limits.MAX_ROWS,
        max_columns=limits.MAX_COLUMNS,
        max_bytes=limits.MAX_UNPACKED_BYTES,
    )
    reply = io.BytesIO(run_parser(request, data, limits.MAX_UNPACKED_BYTES // _MEMORY_SHARE))
    index: ChannelIndex = json.loads(reply.readline())
    read = [(channel, npy.read_array(reply)) for channel in index["channels"]]
    if not read:
        raise InputError("it holds no rows of numbers")

    samplings = Counter(_sampling(channel) for channel, _ in read)
    length, step = max(samplings, key=lambda own: samplings[own] * own[0])
    same_length = [pair for pair in read if pair[0]["rows"] == length]
    step = step or next((channel["step"] for channel, _ in same_length if channel["step"]), None)
    start = next((channel["start"] for channel, _ in same_length if channel["step"] == step), None)
    kept = [(channel, values) for channel, values in same_length if _is_in_step(channel, step, start)]
    left_out = index["left_out"] + [
        f"{channel['path']} has another length, rate or start"
        for channel, _ in read
        if all(channel is not own for own, _ in kept)
    ]
    counts = Counter(channel["name"] for channel, _ in kept)
    names = distinct_names([channel["name" if counts[channel["name"]] == 1 else "path"] for channel, _ in kept])
    columns = [_column(file, name, *pair) for name, pair in zip(names, kept, strict=True)]

    hint = f"left out: {format_list(list(map(one_line, left_out)), _MOST_NOTES)}" if left_out else ""
    origin = None if start is None else Origin.from_unix_time(start)
    time = stated_time(columns, StatedStep(step, "s") if step else None, origin)
    return assemble(columns, [f"{file_format} ({hint})" if hint else file_format], hint=hint, stated_time=time)


def _sampling(channel: Channel) -> tuple[int, float | None]:
    return channel["rows"], channel["step"]


def _is_in_step(channel: Channel, step: float | None, start: float | None) -> bool:
    if channel["step"] is None or step is None:
        return True
    is_late = channel["start"] is not None and start is not None and abs(channel["start"] - start) > step
    return bool(np.isclose(channel["step"], step, rtol=1e-6, atol=0)) and not is_late


def _column(file: str, name: str, channel: Channel, values: np.ndarray) -> Column:
    unit, rows, aliases = unit_of(name, channel["unit"]), range(1, channel["rows"] + 1), (channel["path"],)
    if channel["is_text"]:
        text = values.tobytes().decode(errors="replace")
        return TextColumn(file, name, unit, rows, text, DecimalConvention("."), aliases=aliases)
    return ArrayColumn(file, name, unit, rows, values, is_utc=channel["is_utc"], aliases=aliases)
