import logging

import pytest

from bilinls.cli import main


@pytest.fixture
def run(capsys, monkeypatch):
    # Whether a kernel is compiled, and so whether a note says so, depends on the tests that ran before.
    monkeypatch.setattr(logging.getLogger("bilinls.compiler"), "disabled", True)

    def run(*args):
        status = main([str(arg) for arg in args])
        return status, *capsys.readouterr()

    return run
