"""Writing columns as CSV."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bilinls._core.errors import InputError
from bilinls.io.tables import read_table, write_csv
from tests.io.tables.support import values


def test_written_files_read_back(tmp_path):
    numbers = [0.1 + 0.2, -1e-300, np.nan]
    columns = dict.fromkeys(["=1+1", "-u", "@y", 'a,"b"', "c;=d", "θ"], numbers)
    write_csv(path := tmp_path / "out.csv", columns)
    header = next(csv.reader(path.read_text("utf-8").splitlines()))
    assert header == ["'=1+1", "'-u", "'@y", 'a,"b"', "c;=d", "θ"]
    table = read_table(path)
    assert table.names == tuple(columns)
    assert_array_equal(values(table), list(columns.values()))


@pytest.mark.parametrize("columns", [{}, {"u": [1], "y": [1, 2]}, {"u": [[1]]}, {"u": ["a"]}, {"u": [1j]}])
def test_bad_columns_are_not_written(tmp_path, columns):
    with pytest.raises(InputError):
        write_csv(tmp_path / "out.csv", columns)
    assert not list(tmp_path.iterdir())
