"""A model's equations, without its history: what simulation, reports and exports work on."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array, checks
from ..._core.errors import warn
from ..blocks.curves import Curve
from ..blocks.disturbance import Disturbance
from ..blocks.filters import Filter
from ..blocks.recursion import Extension
from ..records import Names, Records, as_channels, column_names, match_channels

# The samples that set the initial state, unless the caller says otherwise; and how far they reach past the
# longest lag, so that the filter's own states show in them too.
_WARMUP = 50
_WARMUP_PAST_LAGS = 20


def warmup_for(longest_lag: int) -> int:
    return max(_WARMUP, longest_lag + _WARMUP_PAST_LAGS)


@dataclass(frozen=True, eq=False)
class System:
    """y = offset + Σᵢ filters[o][i] wᵢ for output o, where wᵢ = curves[i](uᵢ) is input i's inner signal.

    Attributes
    ----------
    start_level
        For an output that integrates, or nearly, the value at which a simulation starts. Otherwise None.
    ramp : ndarray, shape (outputs,)
        What an integrating output gains in each sample while the inner signals are zero. It is zero unless several
        outputs integrate one input, and do not rest at the same value of it.
    disturbances
        For each output. None for a model from a file of version 1.
    extensions
        For each output of an extended model, whose equations `blocks.recursion` gives. A Hammerstein model has none.
    """

    curves: tuple[Curve, ...]
    filters: tuple[tuple[Filter, ...], ...]
    offset: Array
    dt: float
    input_names: Names
    output_names: Names
    start_level: tuple[float | None, ...]
    ramp: Array
    disturbances: tuple[Disturbance, ...] | None
    extensions: tuple[Extension, ...] = ()

    @property
    def label(self) -> str:
        return f"{', '.join(self.input_names)} → {', '.join(self.output_names)}"

    @property
    def default_warmup(self) -> int:
        return warmup_for(max(path.nk + len(path.b) - 1 for path in self.filters[0]))

    def has_linear_dynamics(self, o: int) -> bool:
        """Whether output o's filters are all its dynamics, so that their gains and responses mean something."""
        return not (self.extensions and self.extensions[o].has_nonlinear_dynamics)

    def checked_inputs(self, u: object) -> Array:
        """One record of the caller's, as shape (samples, inputs)."""
        return match_channels("u", as_channels("u", u), column_names(u), self.input_names)

    def checked_sample(self, name: str, u: object) -> Array:
        """One value of each input, shape (inputs,)."""
        row = checks.floats(name, u, (0, 1)).reshape(1, -1)
        labels = tuple(map(str, u.index)) if hasattr(u, "iloc") and hasattr(u, "index") else None  # a row of a frame
        return match_channels(name, row, labels, self.input_names)[0]

    def checked_records(self, u: object, y: object) -> Records:
        records = Records.checked(u, y)
        inputs = match_channels("u", records.u, records.input_names, self.input_names)
        outputs = match_channels("y", records.y, records.output_names, self.output_names)
        return replace(records, u=inputs, y=outputs)

    def inner_signal(self, i: int, u: Array) -> Array:
        """Input i's curve at `u`, with a warning if that is far outside the training range."""
        curve = self.curves[i]
        low, high = curve.trusted_range
        if u.min() < low or u.max() > high:
            warn(
                f"{self.input_names[i]} goes well outside the training range, {curve.low:g} to {curve.high:g}; "
                "the nonlinearity is extrapolated there"
            )
        return curve(u)

    def inner_signals(self, u: Array) -> Array:
        """Shape (samples, inputs), like `u`."""
        return np.column_stack([self.inner_signal(i, column) for i, column in enumerate(u.T)])
