"""A path's Bode plot, and the steps of its tuned loop."""

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from .._core.errors import InputError
from ..hammerstein.blocks.filters import Filter, dynamics_of
from ..hammerstein.blocks.modes import modes
from ..hammerstein.composition.program import path_site
from ..hammerstein.model import bands
from ..hammerstein.model.linearisation import linearised
from ..hammerstein.model.model import HammersteinModel, evidence_of, loop_of, plant_of, training_of
from ..hammerstein.model.tuning import TunedLoop
from .bands import CURVE_POINTS, draw_band

# The frequencies reach so many times below the slowest pole's and above each corner, and to a lag of so many degrees.
_BELOW_SLOWEST = 30
_ABOVE_CORNER = 3
_MOST_PHASE = 450
# A loop is drawn until it is within this share of its largest error, which is looked for over so many of its times.
_SETTLED = 0.01
_TIMES = 20
_LONGEST_LOOP = 2 * 10**5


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
        if has_band:
            half_width = training.standard_errors_for() * quantity.standard_errors(covariance) if determined else np.inf
            lower = np.maximum(quantity.values - half_width, quantity.values / 10 if axes is magnitude else -np.inf)
            draw_band(axes, frequencies, (lower, quantity.values + half_width))
    title = (
        f"Bode plot from f({name})" + ", with 95% band" * has_band
        if is_linear
        else f"Bode plot from {name}, about its mean"
    )
    magnitude.set(title=title, xscale="log", yscale="log" if path.b.any() else "linear", ylabel="gain")
    magnitude.tick_params(labelbottom=False)
    phase.set(title="Phase", xscale="log", xlabel="frequency, in cycles per unit of time", ylabel="degrees")


def _angles(path: Filter, samples: int) -> Array:
    """From well under the slowest pole, to past the last resonance and a large lag of phase."""
    poles = dynamics_of(path).settling.poles
    slowest = np.abs(1 - poles).min(initial=1 / (path.nk + len(path.b)))
    lowest = max(slowest / _BELOW_SLOWEST, 1 / (_BELOW_SLOWEST * samples))
    angles = np.geomspace(lowest, 0.999 * np.pi, CURVE_POINTS)
    turn = bands.of_phase(path, angles).values
    corners = [
        np.abs(1 - poles).min(initial=float(len(poles) > 0)),
        *(2 * np.pi * own for own, _ in modes(poles).resonances),
    ]
    highest = min(max(angles[np.abs(turn - turn[0]) < _MOST_PHASE][-1], _ABOVE_CORNER * max(corners)), angles[-1])
    return np.union1d(np.geomspace(lowest, highest, CURVE_POINTS), np.linspace(lowest, highest, CURVE_POINTS))


def draw_loop(set_point: Axes, load: Axes, model: HammersteinModel, closed_loop_time: float | None) -> None:
    try:
        loop = loop_of(model, 0, 0, closed_loop_time)
    except InputError:
        loop = None
    if loop is None or not np.isfinite(loop.tuning.peak_sensitivity):
        set_point.set_title(
            f"Loop on {model.input_names[0]}: " + ("unstable" if loop else "not tuned, for its gain is undetermined")
        )
        set_point.set_axis_off()
        load.set_axis_off()
        return
    for axes, response, target in zip((set_point, load), _step_responses(loop), (1, 0), strict=True):
        axes.plot(model.dt * np.arange(len(response)), response)
        axes.axhline(target, color="0.7", linewidth=0.8, zorder=0)
    title = f"Set-point step, tuned on {model.input_names[0]}: peak sensitivity {loop.tuning.peak_sensitivity:.2f}"
    set_point.set(title=title, ylabel="output")
    set_point.tick_params(labelbottom=False)
    load.set(title="Load step, added to the controller's output", xlabel="time", ylabel="output")


def _step_responses(loop: TunedLoop) -> tuple[Array, Array]:
    time = loop.pid.integral_time + loop.closed_loop_time + sum(path.nk for path in loop.plant.paths)
    of_set_point, of_load = loop.plant.step_responses(loop.pid, int(min(_TIMES * time, _LONGEST_LOOP)), loop.factor)
    errors = np.abs([1 - of_set_point, of_load])
    unsettled = np.flatnonzero((errors > _SETTLED * errors.max(axis=1, keepdims=True)).any(axis=0))
    length = int(1.2 * unsettled[-1]) + 2
    return of_set_point[:length], of_load[:length]
