"""`solve` against SciPy's `lm` over a grid of shapes, with its chart: python -m benchmarks.shapes."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bilinls
from studies.problems import random_tensor

from .harness import HEADER, Row, costs, format_shape, race
from .scipy_peer import scipy_fit

PICTURE = Path(__file__).parent.parent / "docs/images/shapes.png"
# By about how many rows each unknown has.
SHAPES = {
    "3 rows for each unknown": [(24, 5, 3), (60, 10, 10), (120, 20, 20), (300, 50, 50), (600, 100, 100)],
    "15 to 30": [(100, 5, 3), (400, 8, 6), (1000, 20, 20), (2000, 40, 40), (3000, 64, 64)],
    "500": [(3000, 4, 3), (10_000, 10, 10), (20_000, 20, 20)],
}


def scipy_from_spectral_start(A, b):
    U, s, Vt = np.linalg.svd(np.tensordot(b, A, 1))
    return scipy_fit(A, b, U[:, 0] * s[0] / len(b), Vt[0], "lm")


def compare(shape):
    A, b, *_ = random_tensor(shape, 0.1, factors="normal")
    times, (ours, theirs) = race(partial(bilinls.solve, A, b), partial(scipy_from_spectral_start, A, b))
    return Row(format_shape(shape), "SciPy `lm`", *times, costs(ours.cost, theirs.cost))


def main():
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    points = []
    print(HEADER)
    for label, shapes in SHAPES.items():
        rows = [compare(shape) for shape in shapes]
        print(*rows, sep="\n", flush=True)
        entries, ratios = np.prod(shapes, axis=1), [row.theirs / row.ours for row in rows]
        axes.loglog(entries, ratios, "o-", label=label)
        points += zip(ratios, entries, shapes, strict=True)
    ratio, entries, shape = min(points)
    axes.annotate(
        f"worst: {ratio:.2g} at {format_shape(shape)}", (entries, ratio), (0, -16), textcoords="offset points"
    )
    axes.axhline(1, color="0.3", linewidth=0.8)
    axes.set(xlabel="entries of the tensor", ylabel="SciPy's time over ours", yticks=[0.25, 0.5, 1, 2, 4, 8])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.minorticks_off()
    axes.legend()
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
