"""A file that is too large, or claims to be, is refused."""

import io
import struct
import zipfile

import numpy as np
import openpyxl
import pytest

from bilinls._core.errors import InputError
from bilinls.io.tables import limits
from tests.io.tables.support import CLEAN, mat


def test_claimed_sizes_are_refused(read):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**7,)})
    with pytest.raises(InputError, match="claims the shape"):
        read(header.getvalue())
    with pytest.raises(InputError, match="too many cells"):
        read(mat(u=np.ones((3, 5))).replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 10**6, 10**6)))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(out := io.BytesIO())
    with pytest.raises(InputError, match=r"limit exceeded|stray cell"):
        read(out.getvalue())


def test_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("u.npy", bytes(20_000))
    with pytest.raises(InputError, match="once unpacked"):
        read(out.getvalue())


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_LINE_CHARACTERS", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_text_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=r"limit is 2|longer than 2"):
        read(CLEAN)
