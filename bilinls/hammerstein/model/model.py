"""An identified model: the public face of a `Plant` and of how it was fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from propcache import cached_property

from ..._core import Array, checks
from ..._core.errors import InputError, warn
from ..._core.names import Names
from ...logs.time_names import seconds_in
from ...logs.time_unit import SampleTime, TimeLike
from ..blocks import filters
from ..blocks.curves import Curve
from ..blocks.filters import Filter
from ..blocks.modes import CONFIDENCE
from ..blocks.roles import ROLES
from ..composition.block import Linearized
from ..composition.program import ALL, Place, Site, input_site, path_site
from ..examination.findings import Finding
from ..records import RecordsLike, several_records
from . import bands, continuous, export
from .c_file import c_file
from .characteristics import Characteristics, characterize
from .gain_matrix import GainMatrix
from .inverse import breakpoints, invert
from .plant import Plant
from .reduction import reduced
from .runs import checked_records, predict_records, simulate_record, warn_of_remote_steady_state
from .settings import Tuning
from .simulation import static_response
from .stepper import Stepper
from .structure import structure_of
from .summary import summarize
from .training import Candidate, Evidence, Training
from .tuning import TunedLoop, Wishes, tuned_loop
from .validation import ByOutput, Validation, by_output, validate

if TYPE_CHECKING:
    from control import NonlinearIOSystem
    from scipy.signal import dlti, lti

# A name, an index from 0, or None for the only one.
Channel: TypeAlias = int | str | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HammersteinModel:
    """y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)), from `identify` or `load`.

    An extended model also has an output curve, feedback, coupling or friction; `summary` gives its equations. With any
    of the last three there is no linear part, and the methods that describe one raise an `InputError`.

    Where a method takes `input` and `output`, each is a name or an index from 0, and may be left out if
    the model has only one.

    Attributes
    ----------
    filters : tuple of tuple of Filter
        By output, then by input.
    offset : ndarray, shape (outputs,)
    dt : float
    time_unit : str
        That of `dt` and of every other time, such as "s". It is "samples" if there was no clock, and "" if unknown.
    input_names, output_names : tuple of str
    """

    filters: tuple[tuple[Filter, ...], ...]
    offset: Array
    dt: float
    time_unit: str
    input_names: Names
    output_names: Names
    _fitted: Plant
    _training: Training
    _evidence: Evidence

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._training.converged

    @property
    def training_rmse(self) -> ByOutput:
        """The simulation error on the rows that were fitted; an array for several outputs."""
        return by_output(self._training.rmse)

    @property
    def ranking(self) -> tuple[Candidate, ...]:
        """(structure, score, rmse) of each candidate, best first; empty if nothing was selected."""
        return self._training.ranking

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the examination of the training records found. Each has a `kind`, `signal`, `rows` and `message`."""
        return self._training.findings

    @property
    def structure(self) -> dict[str, Any]:
        """The arguments with which `identify` fits this same structure to other data, and selects nothing.

        Use it as ``identify(u, y, **model.structure)``. It leaves `dt` and `loss` to you, and a `period` needs its
        `dt`.
        """
        return structure_of(self._plant, self._training)

    def filter(self, *, input: Channel = None, output: Channel = None) -> Filter:
        """One path's coefficients, poles, zeros and gain."""
        o = _index("output", output, self.output_names)
        i = _index("input", input, self.input_names)
        return self.filters[o][i]

    def input_filter(self, *, input: Channel = None) -> Filter:
        """The filter ahead of an input's curve, whose gain is 1. `filter` and the responses are of the one after it."""
        i = _index("input", input, self.input_names)
        ahead = self._plant.curves[i].ahead
        if not ahead:
            raise InputError(
                f"the model has no filter ahead of the curve of {self.input_names[i]}: see input_filter of identify"
            )
        return ahead[0]

    def nonlinearity(self, u: ArrayLike, *, input: Channel = None) -> Array:
        """f(u), in the shape of `u`. With several inputs and no `input`, `u` has a column for each.

        A backlash or a hysteresis takes `u` as a record that starts at rest. An input filter is left out.
        """
        if input is None and len(self.input_names) > 1:
            return self._plant.inner_signals(self._plant.checked_inputs(u))
        i = _index("input", input, self.input_names)
        values = checks.floats("u", u, (0, 1, 2))
        return self._plant.inner_signal(i, values.ravel()).reshape(values.shape)[()]

    def inverse(self, w: ArrayLike, *, input: Channel = None) -> Array:
        """The u for which `nonlinearity(u)` is `w`, in the shape of `w`. Put it before the plant to make that linear.

        With several inputs and no `input`, `w` has a column for each. Where the curve is flat, the answer is the u
        nearest the middle of the training range. A curve that is not monotone there, or that never reaches `w`, raises
        an `InputError`.
        """
        if input is None and len(self.input_names) > 1:
            columns = self._plant.checked_inputs(w).T
            return np.column_stack([self.inverse(column, input=i) for i, column in enumerate(columns)])
        i = _index("input", input, self.input_names)
        values = checks.floats("w", w, (0, 1, 2))
        u = invert(self._invertible_curve(i), values.ravel(), self.input_names[i])
        self._plant.warn_if_outside(i, u)
        return u.reshape(values.shape)[()]

    def characteriser(self, points: int = 11, *, input: Channel = None) -> Array:
        """Breakpoints of the inverse curve, for a control system's function block: shape (points, 2).

        Each row has an output of a linearised controller, f(u), and then the u to send to the plant. Both rise. The
        points lie closest where the curve bends most.
        """
        i = _index("input", input, self.input_names)
        return breakpoints(self._invertible_curve(i), checks.integer("points", points, 2, 500), self.input_names[i])

    def static_response(self, u: ArrayLike) -> Array:
        """The output at which each constant input settles, in the plant's own units.

        `u` is one sample of the inputs, or several in the shape that `simulate` takes. The result has a value, or a row
        of outputs, for each. A plant that integrates raises an `InputError`. A backlash stands in the middle of its
        width, and a hysteresis has come straight from the middle of its range.
        """
        is_sample = np.ndim(u) == (0 if len(self.input_names) == 1 else 1)
        inputs = self._plant.checked_sample("u", u)[None] if is_sample else self._plant.checked_inputs(u)
        warn_of_remote_steady_state(self._plant)
        y = _squeezed(static_response(self._plant, inputs, self._training.samples))
        return y[0] if is_sample else y

    def characteristics(self, input: Channel = None, output: Channel = None) -> Characteristics:
        """One path's gain, dead time, time constants and resonances."""
        i = _index("input", input, self.input_names)
        o = _index("output", output, self.output_names)
        return characterize(self._plant, self._evidence.covariances, self._training, o, i)

    def gain_matrix(self, u: ArrayLike | None = None) -> Array:
        """The steady-state gains about the inputs `u`, shape (outputs, inputs), in the plant's own units.

        Each includes the slope of its input's curve there. `u` is by default the inputs' means in the training data. A
        path that integrates has an infinite gain, and `characteristics` gives its rate. `band` gives their intervals.
        """
        return gains_of(self, u).settled

    def relative_gains(self, u: ArrayLike | None = None) -> Array:
        """Bristol's relative gain array about the inputs `u`. Pair each output with an input whose entry is near 1.

        Unless it is square, it is that of the pseudo-inverse, with each input counted by its training range.
        """
        return gains_of(self, u).relative

    def tune(
        self,
        closed_loop_time: TimeLike | None = None,
        *,
        form: str | None = None,
        linearised: bool = False,
        input: Channel = None,
        output: Channel = None,
    ) -> Tuning:
        """PI or PID settings for one path, by Skogestad's SIMC rules, and the worst margins of that loop.

        It gives a `DataWarning` if the loop is unsafe anywhere in the training range or within the gain's interval. It
        raises an `InputError` if the gain is undetermined, the plant is unstable, or the model fails on its own data.

        Parameters
        ----------
        closed_loop_time : float or Timedelta, optional
            The time constant with which the output is to follow its set point, in the unit of `dt`. A longer one is
            safer. By default it is the effective dead time, or as much more as makes the loop robust.
        form : {"PI", "PID"}, optional
            By default there is a derivative only if a second lag calls for one, and noise would not shake the input.
        linearised : bool
            By default the settings are for a controller that is wired to u, and hold over its whole training range. If
            true, they are for f(u), and the controller's output must pass through `inverse`.
        """
        i, o = _index("input", input, self.input_names), _index("output", output, self.output_names)
        tuning = loop_of(self, o, i, checked_wishes(self, closed_loop_time, form, linearised)).tuning
        for note in tuning.notes:
            warn(note)
        return tuning

    def block(self, of: str, x: ArrayLike, *, input: Channel = None, output: Channel = None) -> Array:
        """One of an extended model's blocks, while the inner output rests at the values `x`.

        Parameters
        ----------
        of : {"output", "feedback", "coupling", "friction"}
            The output; what the feedback adds to the recursion; or what the coupling adds for each unit by which
            `input` is above its mean. For friction, `x` holds changes of the inner output in each sample.
        x : array_like
        """
        values = checks.floats("x", x, (0, 1))
        site = self._site(checks.choice("the block", of, tuple(ROLES)), input, output)
        return bands.of_block(self._plant, site, values.ravel()).values.reshape(values.shape)[()]

    @overload
    def simulate(self, u: Array | Sequence[float], *, y_start: ArrayLike | None = None) -> Array: ...

    @overload
    def simulate(self, u: list[Array], *, y_start: Sequence[ArrayLike | None] | None = None) -> list[Array]: ...

    @overload
    def simulate(self, u: RecordsLike, *, y_start: RecordsLike | None = None) -> Array | list[Array]: ...

    def simulate(self, u: object, *, y_start: object = None) -> Array | list[Array]:
        """The output for the input `u`: shape (len(u),), or (len(u), outputs), or a list for a list of records.

        The plant starts in steady state at u[0] or, given its first outputs `y_start`, in the state that
        fits those best. An output that integrates has no steady state, and starts where the training data did.
        The result is the plant's alone, with no trend and no noise: an output that drifted is simulated about its
        level at the end of the training data, or about that of `y_start`. Inputs well outside the training range
        give a `DataWarning`.

        A Series or a DataFrame gives one back, with its index. A wider frame's columns are found by name, and a time
        index is put on the model's sample time.
        """
        records = several_records(u)
        if records is None:
            return simulate_record(self._plant, u, y_start)
        starts = [None] * len(records) if y_start is None else y_start
        if not isinstance(starts, list | tuple) or len(starts) != len(records):
            raise InputError(f"u is a list of {len(records)} records, so y_start must be a list of as many")
        return [simulate_record(self._plant, record, start) for record, start in zip(records, starts, strict=True)]

    @overload
    def predict(self, u: Array | Sequence[float], y: Array | Sequence[float], steps: int = 1) -> Array: ...

    @overload
    def predict(self, u: RecordsLike, y: RecordsLike, steps: int = 1) -> Array | list[Array]: ...

    def predict(self, u: object, y: object, steps: int = 1) -> Array | list[Array]:
        """The output as it is expected `steps` samples beforehand, in the shape that `simulate` gives.

        Value k uses `u` up to k, and `y` up to k − steps. NaN in `y` is a sample that is missing or still to come. The
        earlier outputs act through the noise model, and set the level of a plant that drifts or integrates. A model
        with neither has only its start to learn from them, and otherwise predicts its simulation.
        """
        return predict_records(self._plant, u, y, checks.integer("steps", steps, 1))

    def stepper(self, u0: ArrayLike) -> Stepper:
        """The model for use in a loop: `step(u)` gives one output for each sample of the inputs.

        It starts in steady state at the inputs `u0`. With u0 = u[0], it repeats `simulate(u)`.
        """
        warn_of_remote_steady_state(self._plant)
        return Stepper(self._plant, self._plant.checked_sample("u0", u0))

    def validate(
        self,
        u: RecordsLike,
        y: RecordsLike,
        *,
        warmup: int | None = None,
        setpoint: RecordsLike | bool | None = None,
        mend: bool = True,
    ) -> Validation:
        """Score the simulation of records, and test its residual.

        The first `warmup` samples of each record set the initial state and are not scored. By
        default that is 50, or 20 more than the model's longest lag if that is greater. `setpoint` and `mend` are as in
        `identify`: these records are examined too, and their flawed rows are not scored.
        """
        records, set_points = checked_records(self._plant, u, y, setpoint)
        warmup = self._plant.default_warmup if warmup is None else checks.integer("warmup", warmup)
        mend = checks.flag("mend", mend)
        return validate(self._plant, self._training, self._evidence, records, warmup, set_points, mend=mend)

    def impulse_response(self, n: int, *, input: Channel = None, output: Channel = None) -> Array:
        """The first `n` values of the linear part's response to a unit pulse, in the shape of `step_response`."""
        n = checks.integer("n", n, 1)
        return self._of_paths(lambda path: filters.impulse_response(path, n), input, output)

    def step_response(self, n: int, *, input: Channel = None, output: Channel = None) -> Array:
        """The first `n` values of the linear part's response to a unit step of f(u).

        If the model has several paths and none is named, the shape is (n, outputs, inputs).
        """
        return np.cumsum(self.impulse_response(n, input=input, output=output), axis=0)

    def frequency_response(self, frequencies: ArrayLike, *, input: Channel = None, output: Channel = None) -> Array:
        """The linear part's complex response, at frequencies in cycles per unit of `dt`, in that shape too."""
        angles = self._angles(frequencies)
        return self._of_paths(lambda path: filters.dynamics_of(path).frequency_response(angles), input, output)

    def band(
        self,
        of: str,
        at: ArrayLike | None = None,
        *,
        level: float = 0.95,
        input: Channel = None,
        output: Channel = None,
    ) -> tuple[Array, Array]:
        """The lower and upper ends of a pointwise confidence band, which allows for coloured noise.

        The ends are infinite where the data do not determine the block's parameters.

        Parameters
        ----------
        of : {"nonlinearity", "impulse", "step", "frequency", "gain", "output", "feedback", "coupling", "friction"}
            "gain" is the whole `gain_matrix`, with the rate of a path that integrates. The last four are as in `block`.
        at : array_like or int
            Values of the input; a number of samples; frequencies, for a band of the magnitude; an operating point,
            which may be left out; or values of x.
        level : float
        """
        of = checks.choice("of", of, ("nonlinearity", "impulse", "step", "frequency", "gain", *ROLES))
        if of == "gain":
            matrix = gains_of(self, at, checks.probability("level", level))
            return matrix.gains - matrix.half_widths, matrix.gains + matrix.half_widths
        if of in ROLES:
            site = self._site(of, input, output)
            quantity = bands.of_block(self._plant, site, checks.floats("at", at, 1))
        elif of == "nonlinearity":
            site = input_site(_index("input", input, self.input_names))
            quantity = bands.of_curve(self._plant, site.input, checks.floats("at", at, 1))
        else:
            i = _index("input", input, self.input_names)
            site = path_site(_index("output", output, self.output_names), i)
            quantity = self._response(of, self._linear_part(i, site.output), at)
        covariance, determined = self._evidence.covariances.spreads[site]
        factor = self._training.standard_errors_for(checks.probability("level", level))
        half_width = factor * quantity.standard_errors(covariance) if determined else np.inf
        return quantity.values - half_width, quantity.values + half_width

    def to_dlti(self, *, input: Channel = None, output: Channel = None, order: int | str | None = None) -> "dlti":
        """The linear part as a `scipy.signal.dlti`, which takes `nonlinearity(u)` and leaves out `offset`.

        One path is a transfer function. All paths of a larger model together are a state-space system. An output
        curve is left out too.

        With an `order`, it is a state-space system of at most so many states, by balanced truncation. "auto" keeps
        those whose Hankel singular values are over 1% of the largest. Integrators are always kept.
        """
        paths = self._linear_parts(input, output)
        if order is None and len(paths) * len(paths[0]) == 1:
            return export.path_to_dlti(paths[0][0], self.dt)
        if order is None:
            return export.system_to_dlti(export.state_space(paths), self.dt)
        ranges = np.array([curve.high - curve.low for curve in self._plant.curves])
        states = None if checks.is_auto(order) else checks.integer("order", order, 1)
        return export.system_to_dlti(reduced(paths, ranges if len(paths[0]) > 1 else np.ones(1), states), self.dt)

    def to_lti(self, *, input: Channel = None, output: Channel = None) -> tuple["lti", float]:
        """One path's linear part in continuous time, as a `scipy.signal.lti` and a dead time, in the unit of `dt`.

        With the input held between samples, the two give the outputs of `to_dlti`. A process model is that system.
        Another filter has none if nb is over nf + 1 or a pole is negative, and then an `InputError` says so.
        """
        return continuous.path_to_lti(self._linear_part(input, output), self.dt)

    def to_control(self) -> "NonlinearIOSystem":
        """The whole model as a python-control system. `steady_state` gives its initial state."""
        return export.to_control(self._plant)

    def to_c(self, name: str = "plant", *, dtype: DTypeLike | None = None) -> str:
        """The whole model as one C99 file, which allocates nothing and needs only the standard library.

        With `real` for "float32" or "float64", it defines the type ``name_state`` and two functions that do as a
        `stepper` does: ``void name_init(name_state *s, const real *u)`` and
        ``void name_step(name_state *s, const real *u, real *y)``. By default `dtype` is "float32", unless that
        cannot hold a signal.
        """
        return c_file(self._plant, name, dtype, self._training.structure)

    def steady_state(self, u: ArrayLike) -> Array:
        """The state in which `to_control()` starts as `simulate` does: at rest under the constant input `u`."""
        return export.steady_state(self._plant, checks.floats("u", u, (0, 1)))

    def summary(self) -> str:
        """A report, with every digit of the coefficients and the ranking of any selection."""
        return summarize(self._plant, self._training, self._evidence)

    def __repr__(self) -> str:
        return f"HammersteinModel({self._plant.label}: {self._training.structure})"

    @cached_property
    def _plant(self) -> Plant:
        """With the public fields, which a copy by `dataclasses.replace` may have changed."""
        return replace(
            self._fitted,
            filters=self.filters,
            offset=self.offset,
            dt=self.dt,
            time_unit=self.time_unit,
            input_names=self.input_names,
            output_names=self.output_names,
        )

    def _invertible_curve(self, i: int) -> Curve:
        curve = self._plant.curves[i].static
        if curve.has_loop:
            raise InputError(
                f"the curve of {self.input_names[i]} is a loop, so the u that gives w depends on the past: it has no "
                "inverse"
            )
        return curve

    def _linear_part(self, input: Channel, output: Channel) -> Filter:
        _require_linear_dynamics(self._plant, _index("output", output, self.output_names))
        return self.filter(input=input, output=output)

    def _linear_parts(self, input: Channel, output: Channel) -> list[list[Filter]]:
        """By output and input: all of them if none is named, or else that one."""
        if input is None and output is None:
            return [[self._linear_part(i, o) for i in range(len(row))] for o, row in enumerate(self.filters)]
        return [[self._linear_part(input, output)]]

    def _of_paths(self, response: Callable[[Filter], Array], input: Channel, output: Channel) -> Array:
        values = np.array([list(map(response, row)) for row in self._linear_parts(input, output)])
        return values[0, 0] if values.shape[:2] == (1, 1) else np.moveaxis(values, 2, 0)

    def _site(self, name: str, input: Channel, output: Channel) -> Site:
        role = ROLES[name]
        i = _index("input", input, self.input_names) if role.per_input else ALL
        site = Site(_index("output", output, self.output_names), role.place, i, name)
        if site not in self._plant.blocks:
            raise InputError(f"the model of {self.output_names[site.output]} has no {name} block")
        return site

    def _response(self, of: str, path: Filter, at: ArrayLike | None) -> Linearized:
        if of == "frequency":
            return bands.of_magnitude(path, self._angles(at))
        n = checks.integer("at", at, 1)
        return bands.of_impulse(path, n) if of == "impulse" else bands.of_step(path, n)

    def _angles(self, frequencies: ArrayLike | None) -> Array:
        return 2 * np.pi * self.dt * checks.floats("frequencies", frequencies, (0, 1)).ravel()


def assemble(plant: Plant, training: Training, evidence: Evidence) -> HammersteinModel:
    """The model with these parts."""
    return HammersteinModel(
        filters=plant.filters,
        offset=plant.offset,
        dt=plant.dt,
        time_unit=plant.time_unit,
        input_names=plant.input_names,
        output_names=plant.output_names,
        _fitted=plant,
        _training=training,
        _evidence=evidence,
    )


# The rest of the package reads a model's parts through these, which keeps the parts off its public surface.


def plant_of(model: HammersteinModel) -> Plant:
    return model._plant


def training_of(model: HammersteinModel) -> Training:
    return model._training


def evidence_of(model: HammersteinModel) -> Evidence:
    return model._evidence


def gains_of(model: HammersteinModel, u: ArrayLike | None = None, level: float = CONFIDENCE) -> GainMatrix:
    plant, training = model._plant, model._training
    point = np.array(training.input_means) if u is None else plant.checked_sample("u", u)
    plant.warn_if_any_outside(point)
    return GainMatrix.at(plant, model._evidence.covariances, training, point, level)


def checked_wishes(model: HammersteinModel, closed_loop_time: object, form: object, linearised: object) -> Wishes:
    time = None if closed_loop_time is None else SampleTime.checked("closed_loop_time", closed_loop_time)
    if time is not None and time.unit and not seconds_in(model.time_unit):
        raise InputError("closed_loop_time is a Timedelta, but the model's dt has no unit: pass a number in that unit")
    form = None if form is None or checks.is_auto(form) else checks.choice("form", form, ("PI", "PID"))
    return Wishes(time and time.in_unit(model.time_unit), form, checks.flag("linearised", linearised))


def loop_of(model: HammersteinModel, o: int, i: int, wishes: Wishes) -> TunedLoop:
    return tuned_loop(model._plant, model._training, model.characteristics(i, o), o, i, wishes)


def _squeezed(y: Array) -> Array:
    return y[:, 0] if y.shape[1] == 1 else y


def _require_linear_dynamics(plant: Plant, o: int) -> None:
    if not plant.has_linear_dynamics(o):
        terms = " and ".join(dict.fromkeys(site.role for site in plant.blocks_of(o) if site.place is Place.TERM))
        raise InputError(
            f"the model of {plant.output_names[o]} has {terms}, so it has no linear part: "
            "see characteristics(), simulate a step, or linearise to_control() about an operating point"
        )


def _index(side: str, channel: Channel, names: Names) -> int:
    if channel is None and len(names) == 1:
        return 0
    if channel is None:
        raise InputError(f"{side} must be one of {', '.join(map(repr, names))}: pass it as {side}=")
    if isinstance(channel, str):
        return names.index(checks.choice(side, channel, names))
    return checks.integer(side, channel, 0, len(names) - 1)
