"""The columns of a Parquet file, through pyarrow."""

import json
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .. import limits
from .channels import Channel, check_claims

_UNIT_KEYS = (b"unit", b"units", b"Unit", b"Units")


def read(data: bytes) -> tuple[list[Channel], list[str]]:
    """And a note of each column that is left out.

    Text is read as a dictionary, whose size once it is spelt out can be checked first.
    """
    pa.set_memory_pool(pa.system_memory_pool())  # the others reserve more address space than the child may have
    metadata = pq.read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    check_claims([rows] * metadata.num_columns)
    chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
    limits.check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks))

    schema = metadata.schema.to_arrow_schema()
    fields = [field for field in schema if _is_readable(field.type)]
    source = pq.ParquetFile(
        pa.BufferReader(data),
        read_dictionary=[field.name for field in fields if _is_text(field.type)],
        pre_buffer=False,
        page_checksum_verification=True,
    )
    table = source.read(list(dict.fromkeys(field.name for field in fields)), use_threads=False)
    limits.check_unpacked(table.nbytes + sum(map(_spelt_out_bytes, table.columns)))
    units = _units_by_name(schema)
    channels = [_channel(*pair, units) for pair in zip(table.schema, table.columns, strict=True) if len(table)]
    left_out = [f"{field.name} is of type {field.type}" for field in schema if field not in fields]
    return channels + _range_indexes(schema, len(table)), left_out


def _range_indexes(schema: pa.Schema, rows: int) -> list[Channel]:
    """pandas stores an even index of whole numbers by its ends and its step. Only one that has a name is data."""
    channels = []
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] is not None:
            name, start, step = str(index["name"]), index["start"], index["step"]
            if 0 < rows == len(range(start, index["stop"], step)):
                channels.append(Channel(name, name, "", start + step * np.arange(rows)))
    return channels


def _is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_text(kind.value_type)
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def _is_readable(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean, pa.types.is_temporal
    return _is_text(kind) or any(test(kind.value_type if pa.types.is_dictionary(kind) else kind) for test in tests)


def _spelt_out_bytes(column: pa.ChunkedArray) -> int:
    coded = [chunk for chunk in column.chunks if pa.types.is_dictionary(chunk.type) and _is_text(chunk.type)]
    return sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in coded)


def _units_by_name(schema: pa.Schema) -> dict[str, object]:
    """Those in a DataFrame's `attrs`, or in the file's own metadata."""
    metadata = schema.metadata or {}
    with suppress(ValueError, AttributeError, TypeError):
        attributes = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
        return dict(attributes.get("units") or json.loads(metadata.get(b"units", "{}")))
    return {}


def _channel(field: pa.Field, column: pa.ChunkedArray, units: dict[str, object]) -> Channel:
    """Dates and times of day become text, for they are joined as a text file's are."""
    kind, metadata = field.type, field.metadata or {}
    if _is_text(kind) or pa.types.is_date(kind) or pa.types.is_time(kind):
        values = column.cast(pa.large_string()).fill_null("").to_pylist()
    elif pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        counts = column.cast(pa.int64()).fill_null(np.iinfo(np.int64).min).to_numpy()  # which is NumPy's NaT
        values = counts.view(f"{'M' if pa.types.is_timestamp(kind) else 'm'}8[{kind.unit}]")
    else:
        values = column.cast(pa.float64(), safe=False).fill_null(np.nan).to_numpy()
    unit = next(
        (metadata[key].decode(errors="replace") for key in _UNIT_KEYS if key in metadata), units.get(field.name, "")
    )
    name = "" if field.name.startswith("__index_level_") else field.name
    return Channel(name, field.name, str(unit), values, is_utc=getattr(kind, "tz", None) is not None)
