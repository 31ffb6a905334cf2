"""Writing loses nothing: not the old content, a symbolic link, the mode or a file that is protected."""

import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from bilinls._core.errors import InputError
from bilinls._core.files import atomic_write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses owners and modes")
NOBODY = 65534


def write(path, content=b"new"):
    with atomic_write(path) as stream:
        stream.write(content)


@pytest.fixture
def file():
    """In a folder that any user can reach."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        path = Path(folder, "model.json")
        path.write_text("the old content")
        yield path


@contextmanager
def ordinary_user():
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


def test_a_symbolic_link_and_the_mode_are_kept(file):
    (link := file.with_name("link")).symlink_to(file)
    file.chmod(0o640)
    write(link)
    assert (file.read_text(), link.is_symlink(), file.stat().st_mode & 0o777) == ("new", True, 0o640)


def test_a_read_only_file_is_refused(file):
    file.chmod(0o444)
    with ordinary_user(), pytest.raises(InputError, match="cannot write"):
        write(file)
    assert (file.read_text(), os.listdir(file.parent)) == ("the old content", [file.name])


def test_a_failure_leaves_the_old_content(file, monkeypatch):
    def fail(_):
        raise OSError("the disk is full")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(InputError, match="disk is full"):
        write(file)
    assert (file.read_text(), os.listdir(file.parent)) == ("the old content", [file.name])
