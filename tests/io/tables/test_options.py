"""The options of `read_table` settle what a file leaves open, and are checked."""

import pytest

from bilinls._core.errors import InputError
from tests.io.tables.support import BODY, CLEAN, VALUES, values


def test_options_settle_ambiguity(read):
    assert values(read("1,5\n2,25\n", decimal=",")) == [[1.5, 2.25]]
    assert values(read("1,5\n2,25\n", delimiter=",")) == [[1, 2], [5, 25]]
    assert values(read("y\n1\xa0100,5\n")) == [[1100.5]]
    assert values(read("y\n1,5\n2,25\n")) == [[1.5, 2.25]]
    assert values(read("u;y\n1,234;2\n", decimal=".")) == [[1234], [2]]
    assert read("u,y\nfirkin,furlong\n1,2\n", header=1).units == ("firkin", "furlong")
    assert read("0,oops,1\n" + BODY, header=0).column(3).tolist() == [1, *VALUES[2]]
    assert read("ток\ty\n1\t2\n".encode("cp1251"), encoding="cp1251", delimiter="tab").names[0] == "ток"


@pytest.mark.parametrize(
    "option",
    [{"encoding": "rot13"}, {"delimiter": "ab"}, {"decimal": ";"}, {"header": -1}, {"header": 9}, {"sheet": 1}],
)
def test_bad_options(read, option):
    with pytest.raises(InputError):
        read(CLEAN, **option)
