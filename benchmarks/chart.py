"""Draw the speed ratios in docs/performance.md: python -m benchmarks.chart."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
# A line that `harness.Row` prints. The groups are its work, peer, ratio, unit and target.
ROW = re.compile(r"\| (.+?) \| (.+?) \| .+? \| .+? \| ([\d.]+)× (faster|its time) \| (?:[≤≥] ([\d.]+))?")
NOT_PEERS = ("one read", "ourselves on one core", "a fixed 25 s")


def speedups(page):
    """For each row against a peer: a label, how many times faster we are, and the target in the same terms."""
    for work, peer, ratio, unit, target in ROW.findall(page):
        if peer in NOT_PEERS:
            continue
        label = f"{work}\nagainst {peer.replace('`', '')}"
        ratio = float(ratio)
        target = float(target or "nan")
        if unit == "faster":
            yield label, ratio, target
        else:
            yield label, 1 / ratio, 1 / target


def main():
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    labels, ratios, targets = zip(*speedups(page), strict=True)
    figure = Figure(figsize=(8, 0.45 * len(labels) + 0.8), layout="constrained")
    axes = figure.subplots()
    colors = ["C0" if ratio > 1 else "C1" for ratio in ratios]
    axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colors)
    axes.plot(targets, labels, "k|", markersize=20, markeredgewidth=2, label="target")
    axes.axvline(1, color="0.3", linewidth=0.8)
    axes.set(xscale="log", xlabel="the peer's time over ours: right of 1, we are faster", xlim=(0.1, 2 * max(ratios)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", labelsize=8, length=0)
    axes.invert_yaxis()
    axes.legend(frameon=False, markerscale=0.6)
    figure.savefig(DOCS / "images/performance.png", dpi=110)


if __name__ == "__main__":
    main()
