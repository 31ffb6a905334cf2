"""Writing loses nothing: not the old content, the links, the owner or a file that is protected."""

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


def test_links_are_kept(file):
    os.link(file, hard := file.with_name("hard"))
    (soft := file.with_name("soft")).symlink_to(file)
    write(soft)
    assert (hard.read_text(), hard.samefile(file), soft.is_symlink()) == ("new", True, True)


def test_the_owner_and_the_mode_are_kept(file):
    owner = (os.geteuid() or NOBODY, os.getegid() or NOBODY)
    os.chown(file, *owner)
    file.chmod(0o640)
    write(file)
    assert (file.stat().st_uid, file.stat().st_gid, file.stat().st_mode & 0o777) == (*owner, 0o640)


def test_a_read_only_file_is_refused(file):
    file.chmod(0o444)
    with ordinary_user(), pytest.raises(InputError, match="cannot write"):
        write(file)
    assert file.read_text() == "the old content"


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_a_writable_file_is_written_whoever_owns_it_or_its_folder(file, folder_mode):
    file.chmod(0o666)
    file.parent.chmod(folder_mode)
    with ordinary_user():
        write(file)
    assert (file.read_text(), file.stat().st_uid, os.listdir(file.parent)) == ("new", os.geteuid(), [file.name])


@pytest.mark.parametrize("linked", [False, True])
def test_a_failure_leaves_the_old_content(file, linked, monkeypatch):
    def fail(_):
        raise OSError("the disk is full")

    if linked:
        os.link(file, file.with_name("hard"))
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(InputError, match="disk is full"):
        write(file)
    assert file.read_text() == "the old content"
