"""A regressor's coefficient matrix, with its factors along the margins."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

if TYPE_CHECKING:
    from ..regression.estimator import BilinearRegressor


def draw_coefficients(figure: Figure, regressor: "BilinearRegressor") -> None:
    figure.set_size_inches(8, 6)
    panels = figure.subplots(2, 2, sharex="col", sharey="row", width_ratios=(3, 1), height_ratios=(1, 3))
    (top, corner), (main, side) = panels
    _draw_matrix(figure, main, regressor)
    weights, (U, V) = regressor.cp_weight_
    for k in np.flatnonzero(weights):
        top.plot(V[:, k], ".-", label=f"weight {weights[k]:.3g}")
        side.plot(U[:, k], np.arange(len(U)), ".-")
    top.axhline(0, color="0.8", zorder=0)
    side.axvline(0, color="0.8", zorder=0)
    top.set_ylabel("second factor")
    side.set_xlabel("first factor")
    corner.axis("off")
    corner.legend(*top.get_legend_handles_labels(), loc="center", frameon=False)
    figure.suptitle(f"Rank {regressor.rank_}, alpha {regressor.alpha_:.3g}, intercept {regressor.intercept_:.4g}")


def _draw_matrix(figure: Figure, axes: Axes, regressor: "BilinearRegressor") -> None:
    limit = np.abs(regressor.coef_).max() or 1.0
    cells = np.ma.masked_array(regressor.coef_, regressor.missing_)
    image = axes.imshow(cells, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    axes.set(xlabel="axis 2 of X", ylabel="axis 1 of X", facecolor="0.6")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True))
    label = "coefficient (grey: missing)" if regressor.missing_.any() else "coefficient"
    figure.colorbar(image, ax=axes, location="bottom", label=label)
