"""What the parsers of Parquet and TDMS files share: the limits, and the reply."""

import io
import json
from collections.abc import Iterable

import numpy as np
from numpy.lib import format as npy

from .protocol import Channel, ChannelIndex, Refusal, Request


def check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Refusal(f"too many {what}: {count:,}, and the limit is {limit:,}")


def check_claims(request: Request, lengths: list[int]) -> None:
    """Before any value is read. `lengths` has the rows that the file claims for each column."""
    check(max(lengths, default=0), request["max_rows"], "rows")
    check(len(lengths), request["max_columns"], "columns")
    check(sum(lengths), request["max_cells"], "cells")
    check(8 * sum(lengths), request["max_bytes"], "bytes once unpacked")


def joined_text(cells: Iterable[str | None]) -> np.ndarray:
    """The bytes of a column of text, with a NUL between its cells."""
    return np.frombuffer(
        "\0".join((cell or "").replace("\0", " ") for cell in cells).encode(errors="replace"), np.uint8
    )


def write_reply(channels: list[tuple[Channel, np.ndarray]], left_out: list[str]) -> bytes:
    """A `ChannelIndex` in one line, and then each channel's values in the .npy format."""
    reply = io.BytesIO()
    reply.write(json.dumps(ChannelIndex(channels=[own for own, _ in channels], left_out=left_out)).encode() + b"\n")
    for _, values in channels:
        npy.write_array(reply, np.ascontiguousarray(values), allow_pickle=False)
    return reply.getvalue()
