"""Arbitrary or damaged content gives a table or a one-line refusal, never a crash."""

import contextlib
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilinls._core.errors import DataWarning, InputError
from bilinls.io.tables import read_table
from tests.io.tables.support import as_bytes
from tests.support import seeded


@contextlib.contextmanager
def only_one_line_refusals():
    message = ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            yield
        except InputError as error:
            message = str(error)
    assert message.isprintable()


def use_fully(path, content, **options):
    path.write_bytes(content)
    with only_one_line_refusals():
        table = read_table(path, **options)
        assert (table.describe() + repr(table)).isprintable()
        assert table.time_column() in (None, *table.names)
        for number in range(1, len(table.names) + 1):
            with only_one_line_refusals():
                assert table[number].shape == (len(table),)
                assert table.sample_time(number) > 0


PIECES = [
    *',,,;;\t  \n\n\n\n\r"#%.-−:/|(0125e',
    *["1.5", "1,234", "1e308", "-1e308", "NaN", "time", "s", "Total", "sep=", "٣", "\x0c", "\u2028", "---"],
    *["2024-03-01", "01/02/03", "31 Feb 24", "10:00", "10:00:01", " PM", "+01:00"],
]


@seeded(100)
@given(st.binary(max_size=200))
def test_arbitrary_bytes(path, content):
    use_fully(path, content)


@seeded(250)
@given(st.lists(st.sampled_from(PIECES), min_size=3, max_size=40), st.sampled_from([None, None, 0, 1, 2]))
def test_arbitrary_text(path, pieces, header):
    use_fully(path, "".join(pieces).encode(), header=header)


@pytest.mark.parametrize(("form", "examples"), [(",", 100), ("npy", 50), ("npz", 50), ("xlsx", 12), ("mat", 3)])
def test_mutated_files(path, form, examples):
    original = as_bytes(form, ["time", "y"], [[0, 1.5], [1, 2.5], [2, -3.5]])
    # The first 128 bytes of a MATLAB file are a greeting, and changing them tests little.
    place = st.integers(128 if form == "mat" else 0, len(original) - 1)

    @seeded(examples)
    @given(st.lists(st.tuples(place, st.binary(max_size=1)), min_size=1, max_size=4))
    def check(changes):
        content = bytearray(original)
        for at, replacement in changes:
            content[at : at + 1] = replacement
        use_fully(path, bytes(content))

    check()
