"""The Python blocks of each earlier release's manual still run."""

import subprocess

import pytest

from tests.core.support import ROOT
from tests.support import run_blocks

COMMITS = {"0.1.0": "2b2f7fd", "0.2.0": "06452ea", "0.3.0": "4927f87"}


def git(*arguments):
    """What it prints, which is nothing without git or the history."""
    try:
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, encoding="utf-8").stdout
    except FileNotFoundError:
        return ""


PAGES = [page for commit in COMMITS.values() for page in git("grep", "-l", "```python", commit, "--", "*.md").split()]


# A later release may have more to say of the same data.
@pytest.mark.filterwarnings("ignore::bilinls.DataWarning")
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_run(page, beside_examples):
    assert run_blocks(git("show", page))
