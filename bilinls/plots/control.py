"""A path's Bode plot, and the steps of its tuned loop."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from .._core import Array
from .._core.errors import InputError
from ..hammerstein.blocks.filters import Filter, dynamics_of
from ..hammerstein.blocks.modes import modes
from ..hammerstein.composition.program import path_site
from ..hammerstein.model import bands
from ..hammerstein.model.linearisation import linearised
from ..hammerstein.model.model import HammersteinModel, evidence_of, loop_of, plant_of, training_of
from ..hammerstein.model.tuning import OperatingPoint, TunedLoop, Wishes
from ..logs.time_unit import axis_label, per
from .bands import CURVE_POINTS, draw_band

# The frequencies reach so many times below the slowest pole's and above each corner, and to a lag of so many degrees.
_BELOW_SLOWEST = 30
_ABOVE_CORNER = 3
_MOST_PHASE = 450
# A loop is drawn until it is within this share of its largest error, which is looked for over so many of its times.
_SETTLED = 0.01
_TIMES = 20
_LONGEST_LOOP = 2 * 10**5
# The characters in a line of a panel's text.
_LINE = 64


def draw_bode(magnitude: Axes, phase: Axes, model: HammersteinModel) -> None:
    """A model with no linear part is drawn as it is linearised. It has no band, nor has one with two filters."""
    plant, training = plant_of(model), training_of(model)
    (curve,), (name,) = plant.curves, model.input_names
    is_linear = plant.has_linear_dynamics(0)
    has_band = is_linear and not curve.ahead
    path = curve.in_series(
        model.filter() if is_linear else linearised(plant.in_motion, 0, 0, np.array(training.input_means))
    )
    angles = _angles(path, training.samples)
    frequencies = angles / (2 * np.pi * model.dt)
    covariance, determined = evidence_of(model).covariances.spreads[path_site(0, 0)]
    for axes, quantity in (magnitude, bands.of_magnitude(path, angles)), (phase, bands.of_phase(path, angles)):
        axes.plot(frequencies, quantity.values)
        if has_band and determined:
            half_width = training.standard_errors_for() * quantity.standard_errors(covariance)
            lower = np.maximum(quantity.values - half_width, quantity.values / 10 if axes is magnitude else -np.inf)
            draw_band(axes, frequencies, (lower, quantity.values + half_width))
    title = (
        f"Bode plot from f({name})" + ", with 95% band" * (has_band and determined)
        if is_linear
        else f"Bode plot from {name}, about its mean"
    )
    magnitude.set(title=title, xscale="log", yscale="log" if path.b.any() else "linear", ylabel="gain")
    phase.set(title="Phase", xscale="log", xlabel=f"frequency (cycles {per(model.time_unit)})", ylabel="degrees")
    magnitude.tick_params(labelbottom=False, which="both")
    # The usual labels are formulas, which this figure does not parse.
    for axis in [phase.xaxis, magnitude.yaxis] if path.b.any() else [phase.xaxis]:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(axis.get_view_interval())) < 2 else (1,)))


def _angles(path: Filter, samples: int) -> Array:
    """From well under the slowest pole, to past the last resonance and a large lag of phase."""
    poles = dynamics_of(path).settling.poles
    slowest = np.abs(1 - poles).min(initial=1 / (path.nk + len(path.b)))
    lowest = max(slowest / _BELOW_SLOWEST, 1 / (_BELOW_SLOWEST * samples))
    angles = np.geomspace(lowest, 0.999 * np.pi, CURVE_POINTS)
    turn = bands.of_phase(path, angles).values
    corners = [
        np.abs(1 - poles).min(initial=float(len(poles) > 0)),
        *(2 * np.pi * resonance for resonance, _ in modes(poles).resonances),
    ]
    highest = min(max(angles[np.abs(turn - turn[0]) < _MOST_PHASE][-1], _ABOVE_CORNER * max(corners)), angles[-1])
    return np.union1d(np.geomspace(lowest, highest, CURVE_POINTS), np.linspace(lowest, highest, CURVE_POINTS))


def draw_loop(set_point: Axes, load: Axes, model: HammersteinModel, wishes: Wishes, refusal: str = "") -> None:
    """Where the plant's gain is greatest and where it is least. With a `refusal`, only that is shown."""
    try:
        if refusal:
            raise InputError(refusal)
        loop = loop_of(model, 0, 0, wishes)
    except InputError as error:
        _draw_refusal(set_point, load, "not tuned", str(error))
        return
    tuning = loop.tuning
    if not np.isfinite(tuning.peak_sensitivity):
        _draw_refusal(set_point, load, "unstable", "; ".join(tuning.notes))
        return
    for point in loop.extremes:
        for axes, response in zip((set_point, load), _step_responses(loop, point), strict=True):
            axes.plot(model.dt * np.arange(len(response)), response, label=f"at {point.where}")
    for axes, target in (set_point, 1), (load, 0):
        axes.axhline(target, color="0.7", linewidth=0.8, zorder=0)
    if len(loop.extremes) > 1:
        set_point.legend(loc="lower right")
    kind = ("PID" if tuning.derivative_time else "PI") + ", linearised" * tuning.linearised
    title = f"Set-point step under {kind}: peak sensitivity {tuning.peak_sensitivity:.2f}"
    set_point.set(title=title, ylabel=model.output_names[0])
    set_point.tick_params(labelbottom=False)
    title = "Load step, added to the controller's output"
    load.set(title=title, xlabel=axis_label(model.time_unit), ylabel=model.output_names[0])
    if tuning.notes:
        text = fill(f"Warning: {'; '.join(tuning.notes)}", _LINE)
        box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "C3"}
        load.text(
            0.98,
            0.94,
            text,
            color="C3",
            fontsize="x-small",
            ha="right",
            va="top",
            transform=load.transAxes,
            bbox=box,
            in_layout=False,
        )


def _draw_refusal(set_point: Axes, load: Axes, state: str, reason: str) -> None:
    set_point.set_title(f"The loop is {state}", color="C3")
    text = fill(f"{reason[:1].upper()}{reason[1:]}.", _LINE)
    set_point.text(
        0.5, 0.95, text, fontsize="small", ha="center", va="top", transform=set_point.transAxes, in_layout=False
    )
    set_point.set_axis_off()
    load.set_axis_off()


def _step_responses(loop: TunedLoop, point: OperatingPoint) -> tuple[Array, Array]:
    slowest = loop.closed_loop_time * loop.tuning.slowest_closed_loop_time / loop.tuning.closed_loop_time
    time = loop.pid.integral_time + slowest + sum(path.nk for path in point.path.paths)
    of_set_point, of_load = point.path.step_responses(loop.pid, int(min(_TIMES * time, _LONGEST_LOOP)), point.factor)
    errors = np.abs([1 - of_set_point, of_load])
    unsettled = np.flatnonzero((errors > _SETTLED * errors.max(axis=1, keepdims=True)).any(axis=0))
    length = int(1.2 * unsettled[-1]) + 2
    return of_set_point[:length], of_load[:length]
