"""A path's Bode plot, and the steps of its tuned loop."""

from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from .._core.errors import InputError
from ..hammerstein.blocks.filters import dynamics_of
from ..hammerstein.composition.program import path_site
from ..hammerstein.model import bands
from ..hammerstein.model.linearisation import linearised
from ..hammerstein.model.model import HammersteinModel, evidence_of, loop_of, plant_of, training_of
from ..hammerstein.model.tuning import TunedLoop
from .bands import CURVE_POINTS, draw_band

# The frequencies reach so many times below and above the slowest pole's, and on to a lag of so many degrees.
_BELOW_SLOWEST = 30
_ABOVE_SLOWEST = 3
_MOST_PHASE = 450
# A loop is drawn until it is within this share of its largest error, which is looked for over so many of its times.
_SETTLED = 0.01
_TIMES = 20
_LONGEST_LOOP = 2 * 10**5


def draw_bode(magnitude: Axes, phase: Axes, model: HammersteinModel, i: int) -> None:
    """A model with no linear part is drawn as it is linearised. It has no band, nor has one with two filters."""
    plant, reach = plant_of(model), training_of(model).standard_errors_for()
    is_linear = all(map(plant.has_linear_dynamics, range(len(model.output_names))))
    has_band = is_linear and not plant.curves[i].ahead
    for o, paths in enumerate(model.filters):
        path = (
            paths[i]
            if is_linear or o not in plant.recursions
            else linearised(plant.in_motion, o, i, plant.recursions[o].input_means)
        )
        path = plant.curves[i].in_series(path)
        slowest = np.abs(1 - dynamics_of(path).settling.poles).min(initial=1 / (path.nk + len(path.b)))
        lowest = max(slowest / _BELOW_SLOWEST, 1 / (_BELOW_SLOWEST * training_of(model).samples))
        angles = np.geomspace(lowest, 0.999 * np.pi, CURVE_POINTS)
        turn = bands.of_phase(path, angles).values
        corner = np.abs(1 - dynamics_of(path).settling.poles).min(initial=0.0 if len(path.f) == 1 else 1.0)
        highest = min(max(angles[np.abs(turn - turn[0]) < _MOST_PHASE][-1], _ABOVE_SLOWEST * corner), angles[-1])
        angles = np.geomspace(lowest, highest, CURVE_POINTS)
        frequencies = angles / (2 * np.pi * model.dt)
        covariance, determined = evidence_of(model).covariances.spreads[path_site(o, i)]
        for axes, quantity in (magnitude, bands.of_magnitude(path, angles)), (phase, bands.of_phase(path, angles)):
            axes.plot(frequencies, quantity.values, color=f"C{o}")
            if has_band:
                half_width = reach * quantity.standard_errors(covariance) if determined else np.inf
                lower = np.maximum(quantity.values - half_width, quantity.values / 10 if axes is magnitude else -np.inf)
                draw_band(axes, frequencies, (lower, quantity.values + half_width), color=f"C{o}")
    name = model.input_names[i]
    title = (
        f"Bode plot from f({name})" + ", with 95% band" * has_band
        if is_linear
        else f"Bode plot from {name}, about its mean"
    )
    has_gain = any(line.get_ydata().any() for line in magnitude.lines)  # type: ignore[union-attr]
    magnitude.set(title=title, xscale="log", yscale="log" if has_gain else "linear", ylabel="gain")
    magnitude.tick_params(labelbottom=False)
    phase.set(title="Phase", xscale="log", xlabel="frequency, in cycles per unit of time", ylabel="degrees")


def draw_loop(set_point: Axes, load: Axes, model: HammersteinModel, i: int, closed_loop_time: float | None) -> None:
    """Each output in a loop of its own, with the other inputs held."""
    loops = {}
    for o in range(len(model.output_names)):
        with suppress(InputError):  # its gain is undetermined
            loops[o] = loop_of(model, o, i, closed_loop_time)
    stable = {o: loop for o, loop in loops.items() if np.isfinite(loop.tuning.peak_sensitivity)}
    for o, loop in stable.items():
        responses = _step_responses(loop)
        for axes, response in zip((set_point, load), responses, strict=True):
            axes.plot(model.dt * np.arange(len(response)), response, color=f"C{o}")
    for axes, target in (set_point, 1), (load, 0):
        if stable:
            axes.axhline(target, color="0.7", linewidth=0.8, zorder=0)
        else:
            axes.set_axis_off()
    title = f"Loop on {model.input_names[i]}: " + ("unstable" if loops else "not tuned, for its gain is undetermined")
    if stable:
        peak = max(loop.tuning.peak_sensitivity for loop in stable.values())
        title = f"Set-point step, tuned on {model.input_names[i]}: peak sensitivity {peak:.2f}"
    set_point.set(title=title, ylabel="output")
    set_point.tick_params(labelbottom=False)
    load.set(
        title="Load step, added to the controller's output" if stable else "No load step",
        xlabel="time",
        ylabel="output",
    )


def _step_responses(loop: TunedLoop) -> tuple[Array, Array]:
    time = loop.pid.integral_time + loop.closed_loop_time + sum(path.nk for path in loop.plant.paths)
    of_set_point, of_load = loop.plant.step_responses(loop.pid, int(min(_TIMES * time, _LONGEST_LOOP)), loop.factor)
    errors = np.abs([1 - of_set_point, of_load])
    unsettled = np.flatnonzero((errors > _SETTLED * errors.max(axis=1, keepdims=True)).any(axis=0))
    length = int(1.2 * unsettled[-1]) + 2
    return of_set_point[:length], of_load[:length]
