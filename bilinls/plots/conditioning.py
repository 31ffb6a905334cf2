"""A bilinear solution with its worst case and its error bars, and its Jacobian's singular values."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._core import Array
from ..bilinear.diagnostics.conditioning import Conditioning, digits_title, estimates_of, typical_worst_case
from ..bilinear.diagnostics.worst_case import Component, WorstCase, components_of, title_of

# A panel has room for the digits of this many components.
_MOST_LABELS = 12
_CAPTION_WIDTH = 110


def draw_worst_case(figure: Figure, worst: WorstCase) -> None:
    figure.set_size_inches(7.5, 3.4 + 0.2 * len(worst.notes))
    panels = figure.subplots(1, 2, sharey=True)
    sides = [components_of(worst, side) for side in (0, 1)]
    for axes, name, components in zip(panels, "xy", sides, strict=True):
        bars = axes.bar(range(len(components)), [0 if c.is_held else c.digits for c in components])
        labels = [c.describe_digits() if len(components) <= _MOST_LABELS or c.is_held else "" for c in components]
        axes.bar_label(bars, labels, rotation=0 if len(components) <= _MOST_LABELS else 90)
        axes.set_title(name)
        _label_indices(axes)
    panels[0].set_ylim(0, 1 + 1.05 * max(_free_digits(sides[0] + sides[1])))
    panels[0].set_ylabel("digits to trust")
    panels[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(title_of(worst), fontsize="medium")
    if worst.notes:
        figure.supxlabel("\n".join(textwrap.fill(note, _CAPTION_WIDTH) for note in worst.notes), fontsize="small")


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
        _label_indices(axes)

    if worst := typical_worst_case(conditioning):
        x, y = (_describe_digits(components_of(worst, side)) for side in (0, 1))
        title = digits_title(conditioning).capitalize()
        figure.suptitle(f"{title}, in the worst case, if A and b are right to 6:   x {x}   y {y}")


def _free_digits(components: list[Component]) -> list[int]:
    return [component.digits for component in components if not component.is_held]


def _describe_digits(components: list[Component]) -> str:
    """Those of each component or, for many, their range."""
    if len(components) <= _MOST_LABELS // 2:
        return f"[{', '.join(component.describe_digits() for component in components)}]"
    fewest, most = min(_free_digits(components)), max(_free_digits(components))
    return str(most) if fewest == most else f"{fewest} to {most}"


def _label_indices(axes: Axes) -> None:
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
