"""What passes between the reader and its child process."""

from typing import Literal, TypedDict

NUMERIC_KINDS = "biufc"  # of NumPy dtypes: boolean, signed, unsigned, real and complex

# Anything else may print in the child, at its start or at its exit. So the child writes STARTED before it touches the
# file, and later one of the other two, the length of its message in a line, and the message.
STARTED = b"\0bilinls started\0"
REPLY = b"\0bilinls reply\0"
REFUSAL = b"\0bilinls refusal\0"

Format = Literal["workbook", "MATLAB file", "Parquet file", "TDMS file"]


class Request(TypedDict, total=False):
    """What to parse, and within what limits."""

    format: Format
    max_memory: int  # in bytes, beyond what the process has once its libraries are loaded
    max_cells: int
    max_rows: int
    max_columns: int
    max_bytes: int  # once unpacked
    sheet: str | int | None
    oversized_sheets: dict[str, str]  # for each sheet that must not be loaded, the reason
    for_table: bool


class SheetReply(TypedDict):
    """The reply for a workbook, sent as JSON."""

    name: str
    first_row: int  # the sheet's own number for the first of `rows`
    rows: list[list[str]]
    other_data_sheets: list[str]
    passed_over: list[str]  # the reason for each sheet before this one that could not be loaded


class MatlabIndex(TypedDict):
    """The first line of the reply for a MATLAB file, sent as JSON. Each numeric array follows in the .npy format."""

    numeric: list[str]
    left_out: dict[str, str]  # each other variable, and what it is
    labels: dict[str, list[str]]  # the names that the file gives the signals in an array


class Channel(TypedDict):
    """A column of a Parquet file, or a channel of a TDMS file."""

    name: str
    path: str  # with its group
    unit: str
    rows: int
    is_text: bool  # if so, its values are the bytes of its cells with a NUL between them
    is_utc: bool
    step: float | None  # a waveform's, in seconds
    start: float | None  # and the Unix time of its first sample


class ChannelIndex(TypedDict):
    """The first line of the reply for either, sent as JSON. Each channel's values follow in the .npy format."""

    channels: list[Channel]
    left_out: list[str]


def missing_library(file_format: Format) -> str:
    library, extra = ("pyarrow", "parquet") if file_format == "Parquet file" else ("npTDMS", "tdms")
    return f'a {file_format} needs {library}: pip install "bilinls[{extra}]"'


class Refusal(Exception):
    """A reason, fit for the user, why the file is not read."""
