"""A model's equations, without its history: what simulation, reports and exports work on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from ..._core import Array, checks
from ..._core.errors import warn
from ..._core.names import Names, column_names
from ...logs.time_unit import SampleTime
from ..blocks.curves import Curve
from ..blocks.filters import Filter, dynamics_of
from ..blocks.functions import Functions
from ..blocks.level import Level
from ..blocks.recursion import Recursion
from ..composition.block import Block
from ..composition.program import ALL, Place, Program, Runnable, Site, input_site, path_site
from ..frames import named_columns
from ..records import as_channels, match_channels
from .disturbance import Disturbance

# The samples that set the initial state, unless the caller says otherwise; and how far they reach past the
# longest lag, so that the filter's own states show in them too.
_WARMUP = 50
_WARMUP_PAST_LAGS = 20


def warmup_for(longest_lag: int) -> int:
    return max(_WARMUP, longest_lag + _WARMUP_PAST_LAGS)


class Start(NamedTuple):
    """How the simulation of one output begins, if it is given no first outputs.

    Attributes
    ----------
    level : float or None
        Its first value, if it integrates or nearly does. Otherwise it starts in its steady state.
    may_integrate : bool
        False if the caller ruled that out, however slow it is.
    is_remote : bool
        Whether its steady state is a poor start, and yet it has no `level`.
    """

    level: float | None = None
    may_integrate: bool = True
    is_remote: bool = False


@dataclass(frozen=True, eq=False)
class Plant:
    """A composition of blocks, in the caller's units. `composition.program` has its shape.

    The shortest is y = offset + Σᵢ filters[o][i] wᵢ for output o, where wᵢ = curves[i](uᵢ) is input i's inner signal.

    Attributes
    ----------
    ramp : ndarray, shape (outputs,)
        What an integrating output gains in each sample while the inner signals are zero. It is zero unless several
        outputs integrate one input, and do not rest at the same value of it.
    starts, disturbances
        For each output.
    recursions
        By output, for those that have blocks. Such an output's filters share their F.
    blocks
        Those of an extended model that have a role.
    output_limits
        For each output that has any, the values at which it is cut off, as a tank's level is by its brim.
    """

    curves: tuple[Curve, ...]
    filters: tuple[tuple[Filter, ...], ...]
    offset: Array
    dt: float
    input_names: Names
    output_names: Names
    ramp: Array
    starts: tuple[Start, ...]
    disturbances: tuple[Disturbance, ...]
    recursions: Mapping[int, Recursion] = field(default_factory=dict)
    blocks: Mapping[Site, Block] = field(default_factory=dict)
    output_limits: Mapping[int, Curve] = field(default_factory=dict)
    time_unit: str = ""

    @cached_property
    def program(self) -> Program:
        blocks: dict[Site, Runnable] = {input_site(i): curve for i, curve in enumerate(self.curves)}
        for o, paths in enumerate(self.filters):
            for i, path in enumerate(paths):
                blocks[path_site(o, i)] = dynamics_of(replace(path, f=np.ones(1)) if o in self.recursions else path)
            if o in self.recursions:
                blocks[Site(o, Place.RECURSION)] = replace(self.recursions[o], f=paths[0].f)
            blocks[Site(o, Place.LEVEL)] = Level(float(self.offset[o]), float(self.ramp[o]))
        limits = {Site(o, Place.LEVEL, ALL, "limits"): curve for o, curve in self.output_limits.items()}
        return Program({**blocks, **self.blocks, **limits})

    @property
    def sample_time(self) -> SampleTime:
        return SampleTime(self.dt, self.time_unit)

    def blocks_of(self, o: int) -> dict[Site, Block]:
        return {site: block for site, block in self.blocks.items() if site.output == o}

    @property
    def label(self) -> str:
        return f"{', '.join(self.input_names)} -> {', '.join(self.output_names)}"

    @property
    def default_warmup(self) -> int:
        return warmup_for(max(path.nk + len(path.b) - 1 for paths in self.filters for path in paths))

    @property
    def in_motion(self) -> "Plant":
        """Without what swallows a small move, which is slack, friction and a limit; and without the inputs' filters."""
        blocks = {site: block for site, block in self.blocks.items() if not block.acts_on_rate}
        return replace(self, curves=tuple(curve.in_motion for curve in self.curves), blocks=blocks, output_limits={})

    @property
    def has_callers_functions(self) -> bool:
        bases = [curve.basis for curve in self.curves] + [block.form for block in self.blocks.values()]
        return any(isinstance(basis, Functions) for basis in bases)

    def has_linear_dynamics(self, o: int) -> bool:
        """Whether output o's filters are all its dynamics, so that their gains and responses mean something."""
        return not any(site.place is Place.TERM for site in self.blocks_of(o))

    def checked_inputs(self, u: object) -> Array:
        """One record of the caller's, as shape (samples, inputs)."""
        u = named_columns(u, self.input_names)
        return match_channels("u", as_channels("u", u), column_names(u), self.input_names)

    def checked_sample(self, name: str, u: object) -> Array:
        """One value of each input, shape (inputs,)."""
        row = checks.floats(name, u, (0, 1)).reshape(1, -1)
        labels = tuple(map(str, u.index)) if hasattr(u, "iloc") and hasattr(u, "index") else None  # a row of a frame
        return match_channels(name, row, labels, self.input_names)[0]

    def warn_if_outside(self, i: int, u: Array) -> None:
        """If these values of input i go far outside its training range."""
        curve = self.curves[i]
        low, high = curve.trusted_range
        if u.min() < low or u.max() > high:
            warn(
                f"{self.input_names[i]} goes well outside the training range, {curve.low:g} to {curve.high:g}; "
                "the nonlinearity is extrapolated there"
            )

    def warn_if_any_outside(self, u: Array) -> None:
        """The same for one sample of all inputs, or for a column of samples for each."""
        for i, values in enumerate(u.T):
            self.warn_if_outside(i, values)

    def warn_if_extrapolated(self, o: int, x: Array, *, is_run: bool = True) -> None:
        """Likewise for values of output o's inner output, which follow one another in time if `is_run`."""
        if not self.blocks_of(o):
            return
        low, high = self.recursions[o].trusted_range
        if x.min() < low or x.max() > high:
            name = self.output_names[o]
            advice = ". It starts there: y_start sets the start" if is_run and not low <= x[0] <= high else ""
            warn(f"{name} goes well outside the training range; the model's blocks are extrapolated there{advice}")

    def inner_signal(self, i: int, u: Array) -> Array:
        """Input i's curve at `u`, without any filter, and with a warning if that is far outside the training range."""
        self.warn_if_outside(i, u)
        return self.curves[i].static(u)

    def inner_signals(self, u: Array) -> Array:
        """Shape (samples, inputs), like `u`."""
        return np.column_stack([self.inner_signal(i, column) for i, column in enumerate(u.T)])
