"""Fixtures that put a table's content in a file."""

import pytest

from bilinls.io.tables import read_table


@pytest.fixture
def read(tmp_path):
    """`read_table` for text or bytes in place of a path."""

    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """One file for all the examples of a property test, which cannot use a fixture of function scope."""
    return tmp_path_factory.mktemp("fuzz") / "table"
