"""An estimator's coefficient matrices, with their factors along the margins; or its factors alone, if it has more."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._core import Array
from .._core.names import as_text
from ..regression.base import BilinearEstimator
from ..regression.fitted import described
from ..regression.labels import Axes as SampleAxes
from ..regression.report import MOST_TERMS, Predictor

if TYPE_CHECKING:
    from tensorly.cp_tensor import CPTensor

    from ..regression.matrix_regressor import MatrixRegressor

_MOST_ACROSS = 3
# The inches of a panel for one mode, and the most entries that it marks with dots.
_PANEL = 3.3
_MOST_DOTS = 40
_MOST_LINES = 10
# An axis bears so many names or numbers at most.
_MOST_NAMES = 25
_MOST_NUMBERS = 8
# The standard errors that a 95% band reaches to each side.
_BAND = 1.96


def draw_coefficients(figure: Figure, estimator: "BilinearEstimator") -> None:
    """With a part for each class or response, if there are several."""
    matrices = estimator.cp_weight_ if isinstance(estimator.cp_weight_, list) else [estimator.cp_weight_]
    count = len(matrices)
    if count > 1 and getattr(estimator, "shared", False):
        _draw_shared(figure, estimator, matrices)
        return
    ranks, alphas, intercepts = (np.resize(v, count) for v in (estimator.rank_, estimator.alpha_, estimator.intercept_))
    if hasattr(estimator, "classes_"):
        titles = [f"Class {label}: rank" for label in estimator.classes_[-count:]]
    else:
        titles = [f"Response {k}: rank" for k in range(count)] if count > 1 else ["Rank"]
    modes = estimator.missing_.ndim
    across = min(count, _MOST_ACROSS) if modes == 2 else 1
    down = -(-count // across)
    if modes == 2:
        figure.set_size_inches((8, 6) if count == 1 else (5 * across, 4.5 * down))
    else:
        figure.set_size_inches(_PANEL * modes, _PANEL * down)
    parts: list[Figure | SubFigure] = (
        [figure] if count == 1 else list(figure.subfigures(down, across, squeeze=False).flat)
    )
    axes_of_samples, predictors, significant = described(estimator)
    marks = np.zeros(estimator.coef_.shape, bool) if significant is None else significant
    for k, matrix in enumerate(matrices):
        if modes == 2:
            predictor_marks = marks.reshape(count, *estimator.missing_.shape)[k]
            _draw_with_factors(parts[k], predictors[k], axes_of_samples, estimator.missing_, predictor_marks)
        else:
            weights, factors = matrix
            labels = {term: f"weight {weights[term]:.3g}" for term in np.flatnonzero(weights)[:_MOST_LINES]}
            _draw_modes(parts[k].subplots(1, modes), factors, labels, axes_of_samples)
        parts[k].suptitle(f"{titles[k]} {ranks[k]}, alpha {alphas[k]:.3g}, intercept {intercepts[k]:.4g}")


def draw_left_and_right(figure: Figure, estimator: "MatrixRegressor") -> None:
    figure.set_size_inches(3.6 * 3, 4.2)
    panels = {
        "left_": ("row of X", "row of Y"),
        "right_": ("column of X", "column of Y"),
        "intercept_": ("column of Y", "row of Y"),
    }
    for axes, (name, (xlabel, ylabel)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        matrix = getattr(estimator, name)
        _draw_matrix(figure, axes, matrix, np.zeros(matrix.shape, bool))
        axes.set(title=name, xlabel=xlabel, ylabel=ylabel)
    figure.suptitle(f"Y ≈ left_ X right_ᵀ + intercept_, alpha {estimator.alpha_:.3g}")


def _draw_shared(figure: Figure, estimator: "BilinearEstimator", models: list["CPTensor"]) -> None:
    weights = np.array([model.weights for model in models])
    factors = models[0].factors
    figure.set_size_inches(_PANEL * (len(factors) + 1), _PANEL)
    *panels, last = figure.subplots(1, len(factors) + 1)
    used = np.flatnonzero(weights.any(axis=0))
    _draw_modes(panels, factors, {term: f"term {term}" for term in used}, described(estimator)[0])
    _draw_columns(last, weights[:, used], "o")
    last.set(xlabel="response", ylabel="weight")
    figure.suptitle(f"Shared factors: rank {estimator.rank_}, alpha {estimator.alpha_:.3g}")


def _draw_modes(panels: Sequence[Axes], factors: list[Array], labels: dict[np.intp, str], names: SampleAxes) -> None:
    """Each mode's factors, for the terms that have a label."""
    for mode, (axes, factor) in enumerate(zip(panels, factors, strict=True)):
        lines = _draw_columns(axes, factor[:, list(labels)], ".-" if len(factor) <= _MOST_DOTS else "-")
        _label(axes.xaxis, names, mode, len(factor))
    panels[0].set_ylabel("factor")
    if labels:
        panels[-1].legend(lines, labels.values())


def _draw_columns(axes: Axes, columns: Array, style: str) -> list[Line2D]:
    axes.axhline(0, color="0.8", zorder=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return [line for column in columns.T for line in axes.plot(column, style)]


def _label(axis: Axis, names: SampleAxes, mode: int, length: int) -> None:
    """Cells are drawn at their positions, which bear their coordinates."""
    ticks = names.ticks(mode, length)
    is_text = ticks.dtype.kind not in "iuf"
    places = np.arange(0, length, -(-length // (_MOST_NAMES if is_text else _MOST_NUMBERS)))
    labels = [as_text(str(tick)) if is_text else f"{tick:.4g}" for tick in ticks[places]]
    axis.set_ticks(places, labels, rotation=90 if is_text and axis.axis_name == "x" else 0, parse_math=False)  # type: ignore[attr-defined]
    axis.set_label_text(names.name(mode), parse_math=False)


def _draw_with_factors(
    figure: Figure | SubFigure, predictor: Predictor, names: SampleAxes, missing: Array, significant: Array
) -> None:
    panels = figure.subplots(2, 2, sharex="col", sharey="row", width_ratios=(3, 1), height_ratios=(1, 3))
    (top, corner), (main, side) = panels
    weights, (U, V) = predictor.terms
    _draw_matrix(figure, main, U * weights @ V.T, missing)
    _label(main.yaxis, names, 0, len(U))
    _label(main.xaxis, names, 1, len(V))
    rows, columns = np.arange(len(U)), np.arange(len(V))
    for k in np.flatnonzero(weights)[:MOST_TERMS]:
        (line,) = top.plot(V[:, k], ".-" if len(V) <= _MOST_DOTS else "-", label=f"weight {weights[k]:.3g}")
        side.plot(U[:, k], rows, ".-" if len(U) <= _MOST_DOTS else "-")
        if predictor.factor_stderr is not None:
            # An entry of a unit vector lies within 1 of zero, however large its error.
            left, right = (
                np.clip(factor[:, k] + np.outer([-_BAND, _BAND], errors[:, k]), -1, 1)
                for factor, errors in zip((U, V), predictor.factor_stderr, strict=True)
            )
            side.fill_betweenx(rows, *left, color=line.get_color(), alpha=0.2, linewidth=0)
            top.fill_between(columns, *right, color=line.get_color(), alpha=0.2, linewidth=0)
    handles, labels = top.get_legend_handles_labels()
    if significant.any():
        size = min(4.0, 80 / max(significant.shape))
        handles += main.plot(*np.nonzero(significant)[::-1], "o", color="black", markersize=size, markeredgewidth=0)
        labels.append("significant")
    top.axhline(0, color="0.8", zorder=0)
    side.axvline(0, color="0.8", zorder=0)
    top.set_ylabel("second factor")
    side.set_xlabel("first factor")
    corner.axis("off")
    title = None if predictor.factor_stderr is None else "95% bands"
    corner.legend(handles, labels, loc="center", frameon=False, title=title)


def _draw_matrix(figure: Figure | SubFigure, axes: Axes, coef: Array, missing: Array) -> None:
    limit = np.abs(coef).max() or 1.0
    cells = np.ma.masked_array(coef, missing)
    image = axes.imshow(cells, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    axes.set_facecolor("0.6")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True))
    label = "coefficient (grey: missing)" if missing.any() else "coefficient"
    figure.colorbar(image, ax=axes, location="bottom", label=label, ticks=MaxNLocator(4, symmetric=True))
