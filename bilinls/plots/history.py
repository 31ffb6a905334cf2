"""The convergence of any fit."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._core import Array
from ..optimize.result import Result

# Each panel's title, and the field of `Iteration` that it shows.
_PANELS = {"least cost so far": "cost", "‖Jᵀr‖ / ‖b‖": "gradient", "relative offset": "offset"}


def draw_history(figure: Figure, fit: Result) -> None:
    """With each point marked by its curvature."""
    figure.suptitle(f"Method {fit.method!r}: {'converged' if fit.converged else 'not converged'}")
    curvatures = np.array([step.curvature for step in fit.history])
    for axes, (values,) in _panels(figure, [fit]):
        axes.plot(values, color="0.7")
        for curvature in dict.fromkeys(curvatures):
            iterations = np.flatnonzero(curvatures == curvature)
            axes.plot(iterations, values[iterations], "o", markersize=4, label=curvature)
    figure.axes[0].legend(title="curvature")


def draw_histories(figure: Figure, fits: Sequence[tuple[str, Result]]) -> None:
    """A line for each fit, with its label."""
    for axes, series in _panels(figure, [fit for _, fit in fits]):
        for (label, fit), values in zip(fits, series, strict=True):
            axes.plot(values, ".-", linewidth=1, label=label if fit.converged else f"{label} (not converged)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")


def _panels(figure: Figure, fits: Sequence[Result]) -> Iterator[tuple[Axes, list[Array]]]:
    """Each panel's labelled axes, and its series for each fit."""
    figure.set_size_inches(10, 3.2)
    for axes, (title, field) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        series = [np.array([getattr(step, field) for step in fit.history]) for fit in fits]
        series = [np.where(np.isinf(values), np.nan, values) for values in series]
        positive = np.concatenate([values[values > 0] for values in series])
        spans_decades = positive.size > 0 and positive.max() > 10 * positive.min()
        axes.set(title=title, xlabel="iteration", yscale="log" if spans_decades else "linear")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        yield axes, series
