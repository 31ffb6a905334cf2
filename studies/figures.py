"""Redraw the figures of the manual's pages and of the gallery: python -m studies.figures."""

import runpy
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from bilinls.cli import main
from tests.support import run_blocks

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        for script in sorted(Path("examples").glob("*.py")):
            runpy.run_path(str(script))
        for page in sorted(ROOT.glob("docs/*.md")):
            run_blocks(page.read_text("utf-8"))
        main(["plot", "examples/plant.csv", "--to", "plant.png"])
        main(["identify", "examples/plant.csv", "--input", "valve", "--output", "temperature", "--plot", "report.png"])
        manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
        for figure in Path().glob("*.png"):
            if f"(images/{figure})" in manual:
                shutil.copy(figure, ROOT / "docs/images")
