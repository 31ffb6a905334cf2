"""The channels of one of NI's TDMS files, through npTDMS."""

import io
import logging
import struct

import numpy as np
from nptdms import TdmsChannel, TdmsFile

from .channels import check_claims, joined_text, write_reply
from .protocol import NUMERIC_KINDS, Channel, Refusal, Request

# A segment begins with a tag, flags, a version, the length of the rest and that of its metadata.
_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
# LabVIEW writes a waveform with no date as one that starts in 1904.
_LEAST_START = np.datetime64("1971-01-01")


class _Refuse(logging.Handler):
    """npTDMS logs damage, and an unknown scaling, and then goes on with what it has."""

    def emit(self, record: logging.LogRecord) -> None:
        raise Refusal(f"the TDMS file is damaged, or cannot be read whole ({record.getMessage()})")


def read_channels(data: bytes, request: Request) -> bytes:
    _require_whole_segments(data)
    log, refuse = logging.getLogger("nptdms"), _Refuse(logging.WARNING)
    log.addHandler(refuse)
    try:
        check_claims(request, [len(channel) for channel in _channels(TdmsFile.read_metadata(io.BytesIO(data)))])
        channels = [_channel(channel) for channel in _channels(TdmsFile.read(io.BytesIO(data))) if len(channel)]
    finally:
        log.removeHandler(refuse)
    return write_reply(channels, [])


def _require_whole_segments(data: bytes) -> None:
    position = 0
    while position + _LEAD_IN_BYTES <= len(data):
        (flags,) = struct.unpack_from("<I", data, position + 4)
        (length,) = struct.unpack_from(">Q" if flags & _BIG_ENDIAN else "<Q", data, position + 12)
        position += _LEAD_IN_BYTES + length
    if position != len(data):
        raise Refusal("the TDMS file is damaged or cut short, or was not closed by the program that wrote it")


def _channels(file: TdmsFile) -> list[TdmsChannel]:
    return [channel for group in file.groups() for channel in group.channels()]


def _channel(channel: TdmsChannel) -> tuple[Channel, np.ndarray]:
    values, properties = channel[:], channel.properties
    is_text = values.dtype.kind not in NUMERIC_KINDS + "M"
    is_in_time = str(properties.get("wf_xunit_string") or "s").lower() in ("s", "sec", "seconds")
    step = float(properties["wf_increment"]) if "wf_increment" in properties and is_in_time else None
    start, began = None, properties.get("wf_start_time")
    if isinstance(began, np.datetime64) and began > _LEAST_START:
        start = float((began - np.datetime64(0, "s")) / np.timedelta64(1, "s")) + properties.get("wf_start_offset", 0)
    described = Channel(
        name=channel.name,
        path=f"{channel.group_name}/{channel.name}",
        unit=str(properties.get("unit_string") or properties.get("NI_UnitDescription") or ""),
        rows=len(values),
        is_text=is_text,
        is_utc=True,
        step=step if step and 0 < step < np.inf else None,
        start=start,
    )
    return described, joined_text(map(str, values)) if is_text else values
