"""What passes between the reader and its child process."""

from typing import Literal, TypedDict

NUMERIC_KINDS = "biufc"  # of NumPy dtypes: boolean, signed, unsigned, real and complex

# Anything else may print in the child, at its start or at its exit. So the child writes STARTED before it touches the
# file, and later one of the other two, the length of its message in a line, and the message.
STARTED = b"\0bilinls started\0"
REPLY = b"\0bilinls reply\0"
REFUSAL = b"\0bilinls refusal\0"

Format = Literal["workbook", "MATLAB file"]


class Request(TypedDict, total=False):
    """What to parse, and within what limits."""

    format: Format
    max_memory: int  # in bytes, beyond what the process has once its libraries are loaded
    max_cells: int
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


class Refusal(Exception):
    """A reason, fit for the user, why the file is not read."""
