"""The report on a Hammerstein model."""

from itertools import chain, zip_longest

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import Array
from ..hammerstein.blocks.filters import without_integrator
from ..hammerstein.examination.flaws import bridged
from ..hammerstein.model.model import HammersteinModel, plant_of, training_of
from ..hammerstein.model.residual_tests import correlation
from ..hammerstein.model.validation import Validation, format_fit
from ..hammerstein.records import Records
from .bands import draw_band
from .blocks import draw_block, draw_simulated_steps
from .control import draw_bode, draw_loop
from .findings import draw_findings, shade_rows
from .static_curve import draw_static_curve

# Sizes in inches.
_WIDTH = 10
_ROW_HEIGHT = 2.4
_HALF_ROW_HEIGHT = 1.6
_TITLE_HEIGHT = 0.4
_FINDING_HEIGHT = 0.25
# Marks that show where a curve's input lies.
_INPUT_MARKS = 200
# A step response has settled to 1% after five time constants. A longer one than the limit is slow to draw.
_SETTLING_TIME_CONSTANTS = 5
_LONGEST_STEP = 10**5
_SHORTEST_STEP = 10
# 99% of a normal distribution lies within this many standard deviations.
_NORMAL_99 = 2.58


def draw_model(figure: Figure, model: HammersteinModel, closed_loop_time: float | None) -> None:
    """For each input its curve, step responses, Bode plot and tuned loop; a panel for each block; and any findings."""
    _draw_parts(_add_rows(figure, model, 0, _rows_of_parts(model), closed_loop_time), model, None)


def draw_validation(
    figure: Figure,
    model: HammersteinModel,
    records: Records,
    report: Validation,
    warmup: int,
    closed_loop_time: float | None,
) -> None:
    """As `draw_model`, with a row for each output's simulation and a row of residual tests."""
    plant = plant_of(model)
    for finding in report.findings:
        if finding.kind == "spike" and finding.signal in model.input_names:
            records = bridged(records, model.input_names.index(finding.signal), finding.rows)
    outputs = len(model.output_names)
    rows = _add_rows(figure, model, outputs, _rows_of_parts(model) + 1, closed_loop_time)
    for o, (axes,) in enumerate(rows[:outputs]):
        _draw_simulation(axes, model, records, report, warmup, o)
    _draw_parts(rows[outputs:-1], model, records.u)

    residuals = report.residual.reshape(len(records.u), -1).T
    inner = [curve(u) for curve, u in zip(plant.curves, records.u.T, strict=True)]
    left, right = rows[-1]
    _draw_correlations(left, "Residual's autocorrelation", [[correlation(r, r)] for r in residuals], report.samples)
    with_inputs = [[correlation(r, w) for w in inner] for r in residuals]
    _draw_correlations(right, "Residual's correlation with earlier f(u)", with_inputs, report.samples)
    figure.suptitle(report.verdict, fontsize="medium", wrap=True)


def _rows_of_parts(model: HammersteinModel) -> int:
    return len(model.input_names) + (len(plant_of(model).blocks) + 1) // 2


def _draw_parts(rows: list[list[Axes]], model: HammersteinModel, u: Array | None) -> None:
    inputs = len(model.input_names)
    for i, (left, right) in enumerate(rows[:inputs]):
        _draw_curve(left, model, i, None if u is None else u[:, i])
        if plant_of(model).recursions or plant_of(model).curves[i].state_size:
            draw_simulated_steps(right, model, i, _step_length(model, i))
        else:
            _draw_steps(right, model, i)
    for axes, block in zip_longest(chain(*rows[inputs:]), plant_of(model).blocks):
        if block is None:
            axes.remove()
        else:
            draw_block(axes, model, block)


def _add_rows(
    figure: Figure, model: HammersteinModel, wide: int, split: int, closed_loop_time: float | None
) -> list[list[Axes]]:
    """`wide` rows of one panel, and below them `split` rows of two.

    Under those are drawn each input's Bode plot and loop, and the model's findings.
    """
    heights = [_ROW_HEIGHT] * (wide + split) + [_HALF_ROW_HEIGHT] * 2 * len(model.input_names)
    if model.findings:
        heights.append(_FINDING_HEIGHT * (1 + len(model.findings)))
    figure.set_size_inches(_WIDTH, _TITLE_HEIGHT + sum(heights) + _TITLE_HEIGHT * bool(model.findings))
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    if model.findings:
        draw_findings(figure.add_subplot(grid[-1, :]), model.findings, model.dt, training_of(model).samples)
    rows = [[figure.add_subplot(grid[row, :])] for row in range(wide)]
    rows += [[figure.add_subplot(grid[row, column]) for column in (0, 1)] for row in range(wide, wide + split)]
    for i in range(len(model.input_names)):
        upper = [figure.add_subplot(grid[wide + split + 2 * i, column]) for column in (0, 1)]
        lower = [figure.add_subplot(grid[wide + split + 2 * i + 1, j], sharex=axes) for j, axes in enumerate(upper)]
        draw_bode(upper[0], lower[0], model, i)
        draw_loop(upper[1], lower[1], model, i, closed_loop_time)
    return rows


def _draw_simulation(
    axes: Axes, model: HammersteinModel, records: Records, report: Validation, warmup: int, o: int
) -> None:
    time = model.dt * np.arange(len(records.u))
    simulated = report.simulated.reshape(len(time), -1)
    measured = records.y[:, o].copy()
    findings = [own for own in report.findings if own.signal in (model.output_names[o], *model.input_names)]
    for own in findings:
        if own.kind == "spike" and own.signal == model.output_names[o]:
            measured[own.rows] = np.nan  # or a filler value would flatten the rest
    shade_rows(axes, findings, model.dt)
    axes.plot(time, measured, color="0.55", linewidth=1, label="measured")
    axes.plot(time, simulated[:, o], color=f"C{o}", linewidth=1, label="simulated")
    for span in records.spans:
        last = min(span.start + warmup, span.stop - 1)
        axes.axvspan(time[span.start], time[last], color="0.92", label="warm-up" if span.start == 0 else None)
    data = "training" if report.on_training_data else "validation"
    rmse = np.atleast_1d(report.rmse)[o]
    fit = np.atleast_1d(report.fit_percent)[o]
    axes.set_title(f"Simulation of the {data} data: RMSE {rmse:.4g}, fit {format_fit(fit)}")
    axes.set(xlabel="time", ylabel=model.output_names[o])
    axes.margins(x=0, y=0.15)
    axes.legend(loc="upper right", ncols=3 + len(findings))


def _draw_curve(axes: Axes, model: HammersteinModel, i: int, u: Array | None) -> None:
    curve = plant_of(model).curves[i]
    draw_static_curve(axes, model, i)
    axes.axvspan(curve.low, curve.high, color="0.95", zorder=0, label="training range")
    if u is not None:
        marks = np.quantile(u, np.linspace(0, 1, _INPUT_MARKS), method="nearest")
        heights = np.full(_INPUT_MARKS, 0.03)  # just above the axis
        axes.plot(marks, heights, "|", color="0.3", alpha=0.4, transform=axes.get_xaxis_transform(), label="input")
    axes.set_xlabel(model.input_names[i])
    axes.legend()


def _draw_steps(axes: Axes, model: HammersteinModel, i: int) -> None:
    length = _step_length(model, i)
    time = model.dt * np.arange(length)
    lines = []
    for o in range(len(model.output_names)):
        draw_band(axes, time, model.band("step", length, input=i, output=o), step="post", color=f"C{o}")
        lines += axes.step(time, model.step_response(length, input=i, output=o), where="post")
    axes.set(title=f"Step response to f({model.input_names[i]}), with 95% band", xlabel="time")
    if len(lines) > 1:
        axes.legend(lines, [f" {name}" for name in model.output_names], ncols=2)  # a leading _ would hide one


def _step_length(model: HammersteinModel, i: int) -> int:
    """Samples enough for input i's responses to settle, but no more than the model was fitted to."""
    paths = [without_integrator(row[i]) for row in model.filters]
    paths += plant_of(model).curves[i].ahead
    slowest_pole = max(np.abs(path.poles).max(initial=0.1) for path in paths)
    decay_rate = max(-np.log(slowest_pole), 1e-9)
    settling = min(_SETTLING_TIME_CONSTANTS / decay_rate, training_of(model).samples, _LONGEST_STEP)
    return max(len(path.numerator) for path in paths) + max(int(settling), _SHORTEST_STEP)


def _draw_correlations(axes: Axes, title: str, by_output: list[list[Array]], samples: int) -> None:
    limit = _NORMAL_99 / samples**0.5
    axes.axhspan(-limit, limit, color="0.88", label="99% range for white noise")
    for o, series in enumerate(by_output):
        for values in series:
            axes.plot(values, ".-", color=f"C{o}", linewidth=0.7)
    axes.set(title=title, xlabel="lag, in samples")
    axes.legend()
