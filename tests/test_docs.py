"""The manual's examples run, and the public names are those that it lists."""

import re
import runpy
from pathlib import Path

import pytest

import bilinls
from tests.support import run_blocks

ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text("utf-8")
]
SCRIPTS = [
    pytest.param(script, id=script.name, marks=[pytest.mark.study] * (script.stem == "paper_tests"))
    for script in sorted(ROOT.glob("examples/*.py"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, beside_examples):
    assert run_blocks(page.read_text("utf-8"))


@pytest.mark.parametrize("script", SCRIPTS)
def test_an_example_draws_its_figure_and_is_in_the_gallery(script, beside_examples):
    runpy.run_path(str(script))
    assert (beside_examples / f"{script.stem}.png").stat().st_size > 10_000
    assert f"(images/{script.stem}.png)" in (ROOT / "docs/gallery.md").read_text("utf-8")


def test_the_reference_lists_every_public_name_and_no_other():
    listed = set(re.findall(r":: bilinls\.([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8")))
    public = {*bilinls.__all__, *(f"models.{name}" for name in bilinls.models.__all__)} - {"models"}
    assert listed == public
    assert all(getattr(bilinls, name).__doc__ for name in bilinls.__all__)
