"""Reports print on a Windows code page."""

import ast
from pathlib import Path

import pytest

import bilinls
from tests.core.support import ROOT

# These hold the patterns by which files are read, and the labels of figures.
EXEMPT = {"tables", "plots", "time_names.py", "summary.py"}


def test_no_text_in_the_source_needs_more_than_cp1252():
    for path in (ROOT / "bilinls").rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in () if EXEMPT & set(path.parts) else ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                assert node.value.encode("cp1252", "replace").decode("cp1252") == node.value, path


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "fixtures").glob("model_*.json")), ids=lambda path: path.stem
)
def test_nor_does_the_report_on_a_saved_model(path):
    model = bilinls.load(path)
    text = repr(model) + model.summary()
    assert text.encode("cp1252", "replace").decode("cp1252") == text
