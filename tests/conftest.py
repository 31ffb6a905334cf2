import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which the repository does not hold."""
    folder = os.environ.get("BILINLS_DATA")
    if not folder:
        pytest.skip("needs the public data: set BILINLS_DATA to its folder")
    return Path(folder)


@pytest.fixture
def beside_examples(tmp_path, monkeypatch):
    """An empty working folder but for the example record, as in a clone."""
    import matplotlib.pyplot as plt

    (tmp_path / "examples").mkdir()
    shutil.copy(Path(__file__).parents[1] / "examples/plant.csv", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


@pytest.fixture
def gcc():
    if shutil.which("gcc") is None:
        assert not os.environ.get("BILINLS_NEEDS_GCC"), "gcc is required here, and was not found"
        pytest.skip("there is no gcc to compile the C file")
