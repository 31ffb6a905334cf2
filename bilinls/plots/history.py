"""The convergence of any fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._core import Array
from ..optimize.result import Result


def draw_history(figure: Figure, fit: Result) -> None:
    figure.set_size_inches(10, 3.2)
    figure.suptitle(f"Method {fit.method!r}: {'converged' if fit.converged else 'not converged'}")
    panels = {
        "least cost so far": [step.cost for step in fit.history],
        "‖Jᵀr‖ / ‖b‖": [step.gradient for step in fit.history],
        "relative offset": [step.offset for step in fit.history],
    }
    curvatures = np.array([step.curvature for step in fit.history])
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        _draw_series(axes, title, np.array(values), curvatures)
    figure.axes[0].legend(title="curvature")


def _draw_series(axes: Axes, title: str, values: Array, curvatures: Array) -> None:
    values[np.isinf(values)] = np.nan
    axes.plot(values, color="0.7")
    for curvature in dict.fromkeys(curvatures):
        iterations = np.flatnonzero(curvatures == curvature)
        axes.plot(iterations, values[iterations], "o", markersize=4, label=curvature)
    positive = values[values > 0]
    spans_decades = positive.size > 0 and positive.max() > 10 * positive.min()
    axes.set(title=title, xlabel="iteration", yscale="log" if spans_decades else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
