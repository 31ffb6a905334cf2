"""A bilinear solution with its error bars, and its Jacobian's singular values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._core import Array
from ..bilinear.conditioning import Conditioning, estimates_of


def draw_conditioning(figure: Figure, conditioning: Conditioning) -> None:
    vectors = {name: values for name, values in estimates_of(conditioning)._asdict().items() if len(values)}
    figure.set_size_inches(3.2 * (len(vectors) + 1), 3.2)
    *panels, last = figure.subplots(1, len(vectors) + 1)
    for axes, (name, values) in zip(panels, vectors.items(), strict=True):
        _draw_vector(axes, name, values, getattr(conditioning, f"{name}_stderr"))

    values = conditioning.singular_values
    positive = values[values > 0]
    last.semilogy(positive, "o", markersize=4)
    zeros = len(values) - len(positive)
    last.set_title("Singular values of J" + (f" ({zeros} zero)" if zeros else ""))
    for axes in figure.axes:
        axes.set_xlabel("index")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_vector(axes: Axes, name: str, values: Array, stderr: Array) -> None:
    if np.iscomplexobj(values):
        name, values = f"|{name}|", np.abs(values)
    index = np.arange(len(values))
    known = np.isfinite(stderr)
    axes.axhline(0, color="0.8", linewidth=0.8)
    axes.errorbar(index[known], values[known], 2 * stderr[known], fmt="o", markersize=3, capsize=2)
    if not known.all():
        axes.plot(index[~known], values[~known], "x", color="C3", label="undetermined")
        axes.legend()
    axes.set_title(f"{name} ± 2 standard errors")
