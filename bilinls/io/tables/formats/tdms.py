"""The channels of one of NI's TDMS files, through npTDMS."""

import io
import logging
import struct

import numpy as np
from nptdms import TdmsChannel, TdmsFile

from ...._core.errors import InputError
from ....logs.time_names import seconds_in, unit_of
from ....logs.time_unit import SampleTime
from .archives import NUMERIC_KINDS
from .channels import Channel, check_claims

# A segment begins with a tag, flags, a version, the length of the rest and that of its metadata.
_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
# LabVIEW writes a waveform with no date as one that starts in 1904.
_LEAST_START = np.datetime64("1971-01-01")


class _Refuse(logging.Handler):
    """npTDMS logs damage, and an unknown scaling, and then goes on with what it has."""

    def emit(self, record: logging.LogRecord) -> None:
        if not record.getMessage().startswith("Error decoding string"):  # such as a unit in Latin-1
            raise InputError(f"the TDMS file is damaged, or cannot be read whole ({record.getMessage()})")


def read(data: bytes) -> tuple[list[Channel], list[str]]:
    _require_whole_segments(data)
    log, refuse = logging.getLogger("nptdms"), _Refuse(logging.WARNING)
    log.addHandler(refuse)
    try:
        check_claims(map(len, _channels(TdmsFile.read_metadata(io.BytesIO(data)))))
        channels = [_channel(channel) for channel in _channels(TdmsFile.read(io.BytesIO(data))) if len(channel)]
    finally:
        log.removeHandler(refuse)
    return channels, []


def _require_whole_segments(data: bytes) -> None:
    position = 0
    while position + _LEAD_IN_BYTES <= len(data):
        (flags,) = struct.unpack_from("<I", data, position + 4)
        (length,) = struct.unpack_from(">Q" if flags & _BIG_ENDIAN else "<Q", data, position + 12)
        position += _LEAD_IN_BYTES + length
    if position != len(data):
        raise InputError("the TDMS file is damaged or cut short, or was not closed by the program that wrote it")


def _channels(file: TdmsFile) -> list[TdmsChannel]:
    return [channel for group in file.groups() for channel in group.channels()]


def _channel(channel: TdmsChannel) -> Channel:
    values, properties = channel[:], channel.properties
    unit = str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")
    values = values if values.dtype.kind in NUMERIC_KINDS + "M" else list(map(str, values))
    plain = Channel(channel.name, f"{channel.group_name}/{channel.name}", unit, values, is_utc=True)
    step = float(properties.get("wf_increment", 0))
    time_unit = unit_of("", str(properties.get("wf_xunit_string") or "s"))
    if not (0 < step < np.inf and seconds_in(time_unit)):
        return plain
    start, began = None, properties.get("wf_start_time")
    if isinstance(began, np.datetime64) and began > _LEAST_START:
        start = float((began - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return plain._replace(
        step=SampleTime(step, time_unit), start=start, offset=properties.get("wf_start_offset", 0) / step
    )
