"""Published data files are read with no options."""

import numpy as np
import pytest

from bilinls.io.tables import read_table


@pytest.mark.parametrize(
    ("file", "shape", "time"),
    [
        ("plants/dryer.dat", (1000, 2), None),
        ("plants/exchanger.csv", (4000, 3), "ts"),
        ("plants/exchanger.dat", (4000, 3), None),
        ("plants/glassfurnace.dat", (1247, 10), None),
        ("plants/heating_system.dat", (801, 3), "column 1"),
        ("plants/tanks.csv", (1024, 5), None),
        ("plants/tanks.mat", (1024, 4), None),
        ("plants/tclab.txt", (201, 5), "Time (sec)"),
        ("curves/Concrete_Data.xls", (1030, 9), None),
        ("curves/osborne2.csv", (65, 2), "t"),
    ],
)
def test_public_data(data, file, shape, time):
    table = read_table(data / file)
    assert np.shape([table.column(name, allow_missing=name == "Ts") for name in table.names]) == shape[::-1]
    assert table.time_column() == time
    assert time is None or table.sample_time(time) > 0
