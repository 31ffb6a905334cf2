"""An estimator's coefficient matrices, with their factors along the margins."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from .._core import Array

if TYPE_CHECKING:
    from tensorly.cp_tensor import CPTensor

    from ..regression.base import BilinearEstimator

_MOST_ACROSS = 3


def draw_coefficients(figure: Figure, estimator: "BilinearEstimator") -> None:
    """With a part for each class or response, if there are several."""
    matrices = estimator.cp_weight_ if isinstance(estimator.cp_weight_, list) else [estimator.cp_weight_]
    count = len(matrices)
    ranks, alphas, intercepts = (np.resize(v, count) for v in (estimator.rank_, estimator.alpha_, estimator.intercept_))
    if hasattr(estimator, "classes_"):
        titles = [f"Class {label}: rank" for label in estimator.classes_[-count:]]
    else:
        titles = [f"Response {k}: rank" for k in range(count)] if count > 1 else ["Rank"]
    across = min(count, _MOST_ACROSS)
    down = -(-count // across)
    figure.set_size_inches((8, 6) if count == 1 else (5 * across, 4.5 * down))
    parts: list[Figure | SubFigure] = (
        [figure] if count == 1 else list(figure.subfigures(down, across, squeeze=False).flat)
    )
    for k, matrix in enumerate(matrices):
        _draw_with_factors(parts[k], matrix, estimator.missing_)
        parts[k].suptitle(f"{titles[k]} {ranks[k]}, alpha {alphas[k]:.3g}, intercept {intercepts[k]:.4g}")


def _draw_with_factors(figure: Figure | SubFigure, matrix: "CPTensor", missing: Array) -> None:
    panels = figure.subplots(2, 2, sharex="col", sharey="row", width_ratios=(3, 1), height_ratios=(1, 3))
    (top, corner), (main, side) = panels
    weights, (U, V) = matrix
    _draw_matrix(figure, main, U * weights @ V.T, missing)
    for k in np.flatnonzero(weights):
        top.plot(V[:, k], ".-", label=f"weight {weights[k]:.3g}")
        side.plot(U[:, k], np.arange(len(U)), ".-")
    top.axhline(0, color="0.8", zorder=0)
    side.axvline(0, color="0.8", zorder=0)
    top.set_ylabel("second factor")
    side.set_xlabel("first factor")
    corner.axis("off")
    corner.legend(*top.get_legend_handles_labels(), loc="center", frameon=False)


def _draw_matrix(figure: Figure | SubFigure, axes: Axes, coef: Array, missing: Array) -> None:
    limit = np.abs(coef).max() or 1.0
    cells = np.ma.masked_array(coef, missing)
    image = axes.imshow(cells, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    axes.set(xlabel="axis 2 of X", ylabel="axis 1 of X", facecolor="0.6")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True))
    label = "coefficient (grey: missing)" if missing.any() else "coefficient"
    figure.colorbar(image, ax=axes, location="bottom", label=label)
