"""The report on a Hammerstein model with one input and one output."""

from itertools import chain, zip_longest
from textwrap import fill
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import Array
from ..hammerstein.blocks.filters import without_integrator
from ..hammerstein.examination.angles import unwrapped
from ..hammerstein.examination.flaws import bridged
from ..hammerstein.model.model import HammersteinModel, plant_of, training_of
from ..hammerstein.model.residual_tests import correlation
from ..hammerstein.model.tuning import Wishes
from ..hammerstein.model.validation import Validation, format_fit
from ..hammerstein.records import Records
from ..logs.time_unit import axis_label
from .bands import draw_band
from .blocks import draw_block, draw_simulated_steps
from .control import draw_bode, draw_loop
from .findings import draw_findings, shade_rows
from .static_curve import draw_static_curve

# Sizes in inches.
_WIDTH = 10
_ROW_HEIGHT = 2.4
_HALF_ROW_HEIGHT = 1.6
_INPUT_HEIGHT = 1.1
_TITLE_HEIGHT = 0.4
_FINDING_HEIGHT = 0.25
# The characters in a line of the title.
_TITLE_LINE = 125
# Marks that show where a curve's input lies.
_INPUT_MARKS = 200
# A step response has settled to 1% after five time constants. A longer one than the limit is slow to draw.
_SETTLING_TIME_CONSTANTS = 5
_LONGEST_STEP = 10**5
_SHORTEST_STEP = 10
# 99% of a normal distribution lies within this many standard deviations.
_NORMAL_99 = 2.58


class HeldOut(NamedTuple):
    """The command line's trial: the `rows` that it held out of a first fit, the `report` on those, and its conclusion.

    `refusal` says why no loop is tuned, if none is.
    """

    rows: list[slice]
    report: Validation
    headline: str
    refusal: str


class Scored(NamedTuple):
    """Records, and the model's validation on them after so many samples of warm-up."""

    records: Records
    report: Validation
    warmup: int
    mend: bool
    held_out: HeldOut | None = None

    @property
    def judged(self) -> Validation:
        """That which gives the verdict."""
        return self.held_out.report if self.held_out else self.report

    @property
    def shown(self) -> Records:
        """As they were scored: with the inputs' spikes bridged, and any angle unwrapped."""
        records = self.records
        for finding in self.report.findings:
            if finding.kind == "spike" and finding.signal in records.input_names:
                records = bridged(records, records.input_names.index(finding.signal), finding.rows)
        return unwrapped(records, mend=self.mend)[0]


def draw_report(figure: Figure, model: HammersteinModel, scored: Scored | None, wishes: Wishes) -> None:
    """The curve and the step response, a panel for each block, the Bode plot and the tuned loop, and any findings.

    With records, their simulation and their input come first, and the residual tests follow the blocks.
    """
    plant = plant_of(model)
    rows = _add_rows(figure, model, scored, 1 + (len(plant.blocks) + 1) // 2 + (scored is not None), wishes)
    if scored is None:
        _draw_parts(rows, model, None)
        return
    (of_output,), (of_input,), *parts, (left, right) = rows
    u, residual, samples = scored.shown.u[:, 0], scored.report.residual, scored.report.samples
    draw_simulation(of_output, model, scored, 0)
    draw_inputs(of_input, model, scored)
    of_input.sharex(of_output)
    of_input.set_xlabel(axis_label(model.time_unit))
    of_output.tick_params(labelbottom=False)
    _draw_parts(parts, model, u)
    _draw_correlation(left, "Residual's autocorrelation", correlation(residual, residual), samples)
    _draw_correlation(
        right, "Residual's correlation with earlier f(u)", correlation(residual, plant.curves[0](u)), samples
    )
    title = scored.held_out.headline if scored.held_out else scored.report.verdict
    figure.suptitle(fill(title, _TITLE_LINE), fontsize="medium")


def _draw_parts(rows: list[list[Axes]], model: HammersteinModel, u: Array | None) -> None:
    plant, (left, right) = plant_of(model), rows[0]
    _draw_curve(left, model, u)
    if plant.recursions or plant.curves[0].state_size:
        draw_simulated_steps(right, model, step_length(model, 0))
    else:
        _draw_step(right, model)
    for axes, block in zip_longest(chain(*rows[1:]), plant.blocks):
        if block is None:
            axes.remove()
        else:
            draw_block(axes, model, block)


def _add_rows(
    figure: Figure, model: HammersteinModel, scored: Scored | None, split: int, wishes: Wishes
) -> list[list[Axes]]:
    """Two rows of one panel if there are records, and below them `split` rows of two.

    Under those are drawn the Bode plot, the loop and the model's findings.
    """
    heights = [_ROW_HEIGHT, _INPUT_HEIGHT] * (scored is not None)
    wide = len(heights)
    heights += [_ROW_HEIGHT] * split + [_HALF_ROW_HEIGHT] * 2
    if model.findings:
        heights.append(_FINDING_HEIGHT * (1 + len(model.findings)))
    figure.set_size_inches(_WIDTH, _TITLE_HEIGHT + sum(heights) + _TITLE_HEIGHT * bool(model.findings))
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    if model.findings:
        draw_findings(
            figure.add_subplot(grid[-1, :]), model.findings, plant_of(model).sample_time, training_of(model).samples
        )
    rows = [[figure.add_subplot(grid[row, :])] for row in range(wide)]
    rows += [[figure.add_subplot(grid[row, column]) for column in (0, 1)] for row in range(wide, wide + split)]
    upper = [figure.add_subplot(grid[wide + split, column]) for column in (0, 1)]
    lower = [figure.add_subplot(grid[wide + split + 1, j], sharex=axes) for j, axes in enumerate(upper)]
    draw_bode(upper[0], lower[0], model)
    draw_loop(upper[1], lower[1], model, wishes, scored.held_out.refusal if scored and scored.held_out else "")
    return rows


def draw_simulation(axes: Axes, model: HammersteinModel, scored: Scored, o: int, *, brief: bool = False) -> None:
    """If `brief`, for a small panel, only the first output has a legend."""
    records, report, warmup = scored.shown, scored.report, scored.warmup
    time = model.dt * np.arange(len(records.u))
    simulated = report.simulated.reshape(len(time), -1)
    measured = records.y[:, o].copy()
    findings = [finding for finding in report.findings if finding.signal in (model.output_names[o], *model.input_names)]
    for finding in findings:
        if finding.kind == "spike" and finding.signal == model.output_names[o]:
            measured[finding.rows] = np.nan  # or a filler value would flatten the rest
    shade_rows(axes, findings, model.dt)
    axes.plot(time, measured, color="0.55", linewidth=1, label="measured")
    axes.plot(time, simulated[:, o], color="C0", linewidth=1, label="simulated")
    for span in records.spans:
        last = min(span.start + warmup, span.stop - 1)
        axes.axvspan(time[span.start], time[last], color="0.92", label="warm-up" if span.start == 0 else None)
    _shade_held_out(axes, scored, model.dt)
    data = "training" if report.on_training_data else "validation"
    rmse, fit = (np.atleast_1d(figure)[o] for figure in (report.rmse, report.fit_percent))
    score = f"RMSE {rmse:.4g}, fit {format_fit(fit)}"
    if scored.held_out and scored.held_out.rows:
        score += f"; held out, {format_fit(np.atleast_1d(scored.judged.fit_percent)[o])}"
    if brief:
        axes.set_title(f"{data} data: {score}", fontsize="small", pad=2)
    else:
        axes.set(title=f"Simulation of the {data} data: {score}", ylabel=model.output_names[o])
    axes.margins(x=0)
    if not (brief and o):
        _legend_above_the_lines(axes, "x-small" if brief else "small")


def _legend_above_the_lines(axes: Axes, fontsize: str) -> None:
    columns = 4
    legend = axes.legend(loc="upper right", ncols=columns, fontsize=fontsize)
    rows = np.ceil(len(legend.get_texts()) / columns)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + (0.1 + 0.15 * rows) * (high - low))


def draw_inputs(axes: Axes, model: HammersteinModel, scored: Scored) -> None:
    """Several are drawn as shares of their training ranges."""
    u, curves = scored.shown.u, plant_of(model).curves
    for name, values, curve in zip(model.input_names, u.T, curves, strict=True):
        shown = values if len(curves) == 1 else (values - curve.low) / (curve.high - curve.low)
        axes.step(
            model.dt * np.arange(len(u)),
            shown,
            where="post",
            linewidth=1,
            label=name,
            color="C1" if len(curves) == 1 else None,
        )
    axes.margins(x=0, y=0.1)
    if len(curves) == 1:
        axes.set_ylabel(model.input_names[0])
    else:
        axes.set_title("Inputs, as shares of their ranges")
        axes.legend(loc="upper right", ncols=len(curves), fontsize="x-small")


def _shade_held_out(axes: Axes, scored: Scored, dt: float) -> None:
    for k, rows in enumerate(scored.held_out.rows if scored.held_out else ()):
        label = None if k else "held out of a trial fit"
        axes.axvspan(dt * rows.start, dt * (rows.stop - 1), color="C2", alpha=0.1, linewidth=0, label=label)


def _draw_curve(axes: Axes, model: HammersteinModel, u: Array | None) -> None:
    curve = plant_of(model).curves[0]
    draw_static_curve(axes, model)
    axes.axvspan(curve.low, curve.high, color="0.95", zorder=0, label="training range")
    if u is not None:
        marks = np.quantile(u, np.linspace(0, 1, _INPUT_MARKS), method="nearest")
        heights = np.full(_INPUT_MARKS, 0.03)  # just above the axis
        axes.plot(marks, heights, "|", color="0.3", alpha=0.4, transform=axes.get_xaxis_transform(), label="input")
    axes.set_xlabel(model.input_names[0])
    axes.legend()


def _draw_step(axes: Axes, model: HammersteinModel) -> None:
    length = step_length(model, 0)
    time = model.dt * np.arange(length)
    draw_band(axes, time, model.band("step", length), step="post")
    axes.step(time, model.step_response(length), where="post")
    axes.set(
        title=f"Step response to f({model.input_names[0]}), with 95% band",
        xlabel=axis_label(model.time_unit),
        ylabel=model.output_names[0],
    )


def step_length(model: HammersteinModel, i: int) -> int:
    """Samples enough for input i's responses to settle, but no more than the model was fitted to."""
    paths = [*(without_integrator(row[i]) for row in model.filters), *plant_of(model).curves[i].ahead]
    slowest_pole = max(np.abs(path.poles).max(initial=0.1) for path in paths)
    decay_rate = max(-np.log(slowest_pole), 1e-9)
    settling = min(_SETTLING_TIME_CONSTANTS / decay_rate, training_of(model).samples, _LONGEST_STEP)
    return max(len(path.numerator) for path in paths) + max(int(settling), _SHORTEST_STEP)


def _draw_correlation(axes: Axes, title: str, values: Array, samples: int) -> None:
    limit = _NORMAL_99 / samples**0.5
    axes.axhspan(-limit, limit, color="0.88", label="99% range for white noise")
    axes.plot(values, ".-", linewidth=0.7)
    axes.set(title=title, xlabel="lag, in samples")
    axes.legend()
