"""A fitted curve with its data, band and parts, above its residual."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError
from .._core.names import column_names
from .._core.pairs import as_pairs
from ..separable.result import SeparableFit
from .bands import draw_band

# A legend of more parts, or a panel of more outputs, could not be read.
_MOST_NAMED = 10
_MOST_OUTPUTS = 6
_GRID = 1000


def draw_curve_fit(figure: Figure, fit: SeparableFit, t: ArrayLike, y: ArrayLike) -> None:
    times = checks.floats("t", t, (1, 2)).squeeze()
    if times.ndim != 1:
        raise InputError(f"only a function of one variable can be drawn, but t has shape {times.shape}")
    is_complex = np.iscomplexobj(fit.coef)
    given = (checks.complexes if is_complex else checks.floats)("y", y, (1, 2), missing=True)
    if len(given) != len(times) or given[0].size != fit.coef[0].size:
        raise InputError(
            f"y has shape {given.shape}, but needs {len(times)} rows and the fit's {fit.coef[0].size} column(s)"
        )

    def columns(values: Array) -> Array:
        """The real and the imaginary part are drawn as two outputs."""
        by_output = values.reshape(len(values), -1)
        return as_pairs(by_output) if is_complex else by_output

    data = columns(given)
    outputs = data.shape[1]
    grid = np.union1d(times, np.linspace(times.min(), times.max(), _GRID))
    curve, low, high = map(columns, (fit.predict(grid), *fit.band(grid)))
    residual = columns(fit.predict(times)) - data

    figure.set_size_inches(9, 5.5)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    shown = np.unique(np.linspace(0, outputs - 1, _MOST_OUTPUTS).astype(int))
    for colour, o in enumerate(shown):
        first = colour == 0
        dots = "0.6" if outputs == 1 else f"C{colour}"
        top.plot(times, data[:, o], ".", color=dots, markersize=3, label="data" if first else None, zorder=1)
        draw_band(top, grid, (low[:, o], high[:, o]), label="95% band" if first else None, color=f"C{colour}")
        top.plot(grid, curve[:, o], color=f"C{colour}", label="fit" if first else None)
        bottom.plot(times, residual[:, o], ".", color=dots, markersize=3)
    parts = fit.parts(grid) if outputs == 1 else {}
    if len(parts) > 1:
        _draw_parts(top, grid, parts)
    top.legend()
    t_name, y_name = _name_of(t, "t"), _name_of(y, "y")
    some = f" ({len(shown)} of {outputs} outputs)" if len(shown) < outputs else ""
    top.set_title(f"{fit.model!r}{some}")
    top.set_ylabel(f"real and imaginary parts of {y_name}" if is_complex else y_name, parse_math=False)
    bottom.axhline(0, color="0.3", linewidth=0.8)
    bottom.set_xlabel(t_name, parse_math=False)
    bottom.set_ylabel("fit − data")


def _draw_parts(axes: Axes, grid: Array, parts: dict[str, Array]) -> None:
    """Each component stands on the background, so that a high one does not push them out of sight."""
    backgrounds = [name for name in parts if name.startswith(("baseline", "offset"))]
    background = sum(parts[name] for name in backgrounds)
    for number, (name, values) in enumerate(parts.items()):
        heights = values if name in backgrounds else values + background
        label = name if len(parts) <= _MOST_NAMED else None
        axes.plot(grid, heights, "--", color=f"C{1 + number % 9}", linewidth=1, label=label)


def _name_of(values: ArrayLike, default: str) -> str:
    names = column_names(values) or ()
    return names[0] if len(names) == 1 else default
