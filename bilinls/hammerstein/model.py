"""An identified model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError, warn
from ..optimize.result import solving
from ..separable.statistics import t_quantile
from . import export, validation
from .filters import Filter
from .nonlinearity import Nonlinearity
from .provenance import Evidence, Training
from .records import Records, channels, in_order, is_several, labels
from .selection import Candidate
from .simulation import transient
from .summary import summarize
from .validation import Signals, Validation

Channel = int | str | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HammersteinModel:
    """y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)), from `identify` or `load`.

    Where a method takes `input` and `output`, each is a name or an index from 0, and may be left out if
    the model has only one.

    Attributes
    ----------
    filters : tuple of tuple of Filter
        By output, then by input.
    offset : ndarray, shape (outputs,)
    dt : float
    input_names, output_names : tuple of str
    """

    filters: tuple[tuple[Filter, ...], ...]
    offset: Array
    dt: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _curves: tuple[Nonlinearity, ...]
    _training: Training
    _evidence: Evidence

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._training.converged

    @property
    def training_rmse(self) -> Any:
        """The simulation error on the rows that were fitted; an array for several outputs."""
        return validation.by_output(self._training.rmse)

    @property
    def ranking(self) -> tuple[Candidate, ...]:
        """(structure, score, rmse) of each candidate, best first; empty if nothing was selected."""
        return self._training.ranking

    def filter(self, *, input: Channel = None, output: Channel = None) -> Filter:
        """One path's coefficients, poles, zeros and gain."""
        return self.filters[_index("output", output, self.output_names)][_index("input", input, self.input_names)]

    def nonlinearity(self, u: Any, *, input: Channel = None) -> Array:
        """f(u), in the shape of `u`. With several inputs and no `input`, `u` has a column for each."""
        if input is None and len(self._curves) > 1:
            return self._inner(self._inputs(u))
        i, values = _index("input", input, self.input_names), checks.floats("u", u, (0, 1, 2))
        return self._curve_at(i, values.ravel()).reshape(values.shape)[()]

    def simulate(self, u: Any, *, y_start: Any = None) -> Any:
        """The output for the input `u`: shape (len(u),), or (len(u), outputs), or a list for a list of records.

        The plant starts in steady state at u[0] or, given its first outputs `y_start`, in the state that
        fits those best. Inputs well outside the training range give a `DataWarning`.
        """
        if is_several(u):
            starts = [None] * len(u) if y_start is None else y_start
            if not isinstance(starts, list | tuple) or len(starts) != len(u):
                raise InputError(f"u is a list of {len(u)} records, so y_start must be a list of as many")
            return [self.simulate(record, y_start=start) for record, start in zip(u, starts, strict=True)]
        w = self._inner(self._inputs(u))
        if y_start is not None:
            y_start = self._matching(
                "y_start", channels("y_start", y_start, missing=True), labels(y_start), self.output_names
            )
            if len(y_start) > len(w):
                raise InputError(f"y_start has {len(y_start)} samples, more than the {len(w)} of u")
        y = self._run(w, y_start)
        return y[:, 0] if y.shape[1] == 1 else y

    def validate(self, u: Any, y: Any, *, warmup: int | None = None) -> Validation:
        """Score the simulation of records, and test its residual.

        The first `warmup` samples of each record set the initial state and are not scored. By
        default that is 50, or 20 more than the model's longest lag if that is greater.
        """
        records, warmup = self._records(u, y), self._warmup if warmup is None else checks.integer("warmup", warmup)
        inputs, measured, w = records.u, records.y, self._inner(records.u)
        simulated = np.concatenate([self._run(w[span], measured[span][:warmup]) for span in records.spans])
        residual = np.where(records.after(warmup)[:, None], simulated - measured, np.nan)
        if np.isnan(residual).all(axis=0).any():
            raise InputError(f"no sample of y is left to score after a warmup of {warmup}: pass a smaller one")
        known = bool(set(records.fingerprints()) & set(self._evidence.fingerprints))
        samples = int(np.sum(~np.isnan(residual).all(axis=1)))
        inflation = 1 if known else 1 + samples / self._training.samples
        signals = [Signals(inputs, w, *parts) for parts in zip(self.filters, simulated.T, residual.T, strict=True)]
        with solving():
            return validation.assess(signals, self.output_names, inflation, known, samples)

    def impulse_response(self, n: int, *, input: Channel = None, output: Channel = None) -> Array:
        """The first `n` values of the linear part's response to a unit pulse."""
        return self.filter(input=input, output=output)._impulse(checks.integer("n", n, 1))

    def step_response(self, n: int, *, input: Channel = None, output: Channel = None) -> Array:
        """The first `n` values of the linear part's response to a unit step."""
        return np.cumsum(self.impulse_response(n, input=input, output=output))

    def frequency_response(self, frequencies: Any, *, input: Channel = None, output: Channel = None) -> Array:
        """The linear part's complex response, at frequencies in cycles per unit of `dt`."""
        return self.filter(input=input, output=output)._frequency(self._angles(frequencies))[0]

    def band(
        self, of: str, at: Any, *, level: float = 0.95, input: Channel = None, output: Channel = None
    ) -> tuple[Array, Array]:
        """The lower and upper ends of a pointwise confidence band, which allows for coloured noise.

        Parameters
        ----------
        of : {"nonlinearity", "impulse", "step", "frequency"}
        at : array_like or int
            Values of the input; a number of samples; or frequencies, where the band is for the magnitude.
        level : float
        """
        of, i = (
            checks.choice("of", of, ("nonlinearity", "impulse", "step", "frequency")),
            _index("input", input, self.input_names),
        )
        if of == "nonlinearity":
            u, covariance = checks.floats("at", at, 1), self._evidence.spread.curves[i]
            middle, slopes = (self._curve_at(i, u), np.column_stack([self._curves[i].columns(u), np.ones(len(u))]))
        else:
            o = _index("output", output, self.output_names)
            path, covariance = self.filters[o][i], self._evidence.spread.filters[o][i]
            if of == "frequency":
                response, slopes = path._frequency(self._angles(at))
                middle, slopes = np.abs(response), (slopes * np.exp(-1j * np.angle(response))[:, None]).real
            else:
                middle, slopes = path._impulse(n := checks.integer("at", at, 1)), path._impulse_slopes(n)
                middle, slopes = (middle, slopes) if of == "impulse" else (middle.cumsum(), slopes.cumsum(axis=0))
        error = np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=1)))
        half = t_quantile(checks.probability("level", level), self._training.samples) * error
        return middle - half, middle + half

    def to_dlti(self, *, input: Channel = None, output: Channel = None) -> Any:
        """The linear part as a `scipy.signal.dlti`, which takes `nonlinearity(u)` and leaves out `offset`.

        One path is a transfer function. All paths of a larger model together are a state-space system.
        """
        if input is None and output is None and len(self.input_names) + len(self.output_names) > 2:
            return export.signal.dlti(*export.state_space(self.filters), dt=self.dt)
        return export.transfer_function(self.filter(input=input, output=output), self.dt)

    def to_control(self) -> Any:
        """The whole model as a python-control system. `steady_state` gives its initial state."""
        names = {"inputs": self.input_names, "outputs": self.output_names}
        return export.nonlinear_system(self.filters, self._inner_at, self.offset, self.dt, dict(names))

    def steady_state(self, u: Any) -> Array:
        """The state in which `to_control()` rests under the constant input `u`."""
        return export.steady_state(self.filters, self._inner_at(checks.floats("u", u, (0, 1))))

    def summary(self) -> str:
        """A report, with every digit of the coefficients and the ranking of any selection."""
        return summarize(self)

    def __repr__(self) -> str:
        ends = f"{', '.join(self.input_names)} → {', '.join(self.output_names)}"
        return f"HammersteinModel({ends}: {self._training.structure})"

    @property
    def _warmup(self) -> int:
        return max(50, *(path.nk + len(path.b) + 19 for path in self.filters[0]))

    def _angles(self, frequencies: Any) -> Array:
        return 2 * np.pi * self.dt * checks.floats("frequencies", frequencies, (0, 1))

    def _matching(self, name: str, array: Array, given: tuple[str, ...] | None, wanted: tuple[str, ...]) -> Array:
        if array.shape[1] != len(wanted):
            raise InputError(
                f"{name} has shape {array.shape}, but the model needs (samples, {len(wanted)}): {', '.join(wanted)}"
            )
        return in_order(array, given, wanted)

    def _records(self, u: Any, y: Any) -> Records:
        records = Records.checked(u, y)
        u = self._matching("u", records.u, records.input_names, self.input_names)
        return replace(records, u=u, y=self._matching("y", records.y, records.output_names, self.output_names))

    def _inputs(self, u: Any) -> Array:
        return self._matching("u", channels("u", u), labels(u), self.input_names)

    def _curve_at(self, i: int, u: Array) -> Array:
        curve = self._curves[i]
        if u.min() < curve.trusted[0] or u.max() > curve.trusted[1]:
            warn(
                f"{self.input_names[i]} goes well outside the training range, {curve.low:g} to {curve.high:g}; "
                "the nonlinearity is extrapolated there"
            )
        return curve(u)

    def _inner(self, u: Array) -> Array:
        return np.column_stack([self._curve_at(i, column) for i, column in enumerate(u.T)])

    def _inner_at(self, u: Array) -> Array:
        return self._inner(self._inputs(np.reshape(u, (1, -1))))[0]

    def _run(self, w: Array, y_start: Array | None) -> Array:
        y = np.empty((len(w), len(self.filters)))
        for o, paths in enumerate(self.filters):
            y[:, o] = self.offset[o] + sum(path._from_steady(signal) for path, signal in zip(paths, w.T, strict=True))
            if y_start is not None:
                y[:, o] += transient(paths, y_start[:, o] - y[: len(y_start), o], len(y), self._training.rmse[o])
        return y


def _index(what: str, channel: Channel, names: tuple[str, ...]) -> int:
    if channel is None and len(names) == 1:
        return 0
    if channel is None or isinstance(channel, str):
        return names.index(checks.choice(what, channel, names))
    return checks.integer(what, channel, 0, len(names) - 1)
