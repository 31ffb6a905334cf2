"""Draw the speed ratios in docs/performance.md: python -m benchmarks.chart."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
# A line that `harness.Row` prints. The groups are its work, peer, ratio and unit.
ROW = re.compile(r"\| (.+?) \| (.+?) \| .+? \| .+? \| ([\d.]+)× (faster|its time) \|")


def speedups(page):
    """For each row against a peer: a label, and how many times faster we are."""
    for work, peer, ratio, unit in ROW.findall(page):
        yield (
            f"{work.replace('`', '')}\nagainst {peer.replace('`', '')}",
            float(ratio) if unit == "faster" else 1 / float(ratio),
        )


def main():
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    labels, ratios = zip(*speedups(page), strict=True)
    figure = Figure(figsize=(8, 0.45 * len(labels) + 0.8), layout="constrained")
    axes = figure.subplots()
    colors = ["C0" if ratio > 1 else "C1" for ratio in ratios]
    axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colors)
    axes.axvline(1, color="0.3", linewidth=0.8)
    axes.set(xscale="log", xlabel="the peer's time over ours: right of 1, we are faster", xlim=(0.1, 2 * max(ratios)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.invert_yaxis()
    figure.savefig(DOCS / "images/performance.png", dpi=110)


if __name__ == "__main__":
    main()
