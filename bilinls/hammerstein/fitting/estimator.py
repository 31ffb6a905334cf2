"""One set of records, and the blocks of any structure placed on them."""

from dataclasses import replace

import numpy as np
from propcache import cached_property

from ..._core import Array, checks, memory
from ..._core.errors import InputError
from ..._core.linalg import safe_divisor
from ..blocks.curves import MAX_FUNCTIONS, Basis, unfitted_curve
from ..blocks.forms import Setting
from ..blocks.input_curve import InputCurve, TabulatedCurve, input_curve
from ..blocks.recursion import StableRecursion
from ..blocks.roles import Placement
from ..blocks.smooth import PiecewiseLinear, Polynomial
from ..blocks.stable import Frame
from ..composition.block import Unfitted
from ..composition.program import ALL, Place, Site, input_site
from ..records import Records
from .problem import Data, Layout, Problem
from .structure import Structure

# Of long records, this many stretches of this length are enough to compare structures and starts.
_STRETCHES = 4
_STRETCH = 5000
# They must hold this many steps of each input, or all that it has. A step crosses one of so many parts of its range.
_ENOUGH_STEPS = 100
_PARTS = 50
# The response to a step is seen if it comes within this share of its record.
_SEEN = 0.9
# The edges of a switched input leave under this share of its samples in the middle half of its range.
_EDGES = 0.07
# The middle half of the samples at each of its levels lie within this share of its range.
_PILE_WIDTH = 0.07
# An input with no more values than this was set to each of them.
_FEW_LEVELS = 8
# Between the levels, a curve's variance may be so many times that of one measured level.
_MOST_LEVERAGE = 4
# The knots of the curve that stands in for one that is not linear in its parameters.
_STAND_IN_KNOTS = 9


class Estimator:
    """`data` has the outputs about their means. `levels` says how many distinct values each input takes."""

    def __init__(self, records: Records) -> None:
        require_movement(records)
        self.records = records
        known = np.ascontiguousarray(~np.isnan(records.y.T))
        measured = [y if rows.all() else y[rows] for y, rows in zip(records.y.T, known, strict=True)]
        centre = np.array([y.mean() for y in measured])
        y = np.subtract(records.y.T, centre[:, None], order="C")
        y[~known] = 0.0
        inputs = np.require(records.u.T, float, ["C", "W"])
        self.data = Data(inputs, records.edges, y, known, centre, np.array([y.std() for y in measured]))
        self.levels = [_count_levels(u) for u in inputs]
        self._curves: dict[tuple[int, Basis, bool], InputCurve] = {}
        self._curves_by_input: dict[int, dict[tuple[int, Basis, bool], InputCurve]] = {}

    def with_records(self, records: Records) -> "Estimator":
        """For other outputs of the same inputs, whose curves it shares."""
        other = Estimator(records)
        other._curves = self._curves
        return other

    def for_input(self, i: int, y: Array) -> "Estimator":
        """For that input alone, with the output `y`."""
        records = self.records
        alone = Estimator(replace(records, u=records.u[:, [i]], y=y[:, None], input_names=(records.input_names[i],)))
        alone._curves = self._curves_by_input.setdefault(i, {})
        return alone

    def for_output(self, o: int) -> "Estimator":
        return self if len(self.data.y) == 1 else self.with_records(self.records.for_output(o))

    @property
    def standardised(self) -> Array:
        """The outputs, shape (outputs, samples), with NaN where they are missing."""
        return np.where(self.data.known, self.data.y / self.data.scale[:, None], np.nan)

    @cached_property
    def tested_levels(self) -> list[int]:
        """For each input, through how many points a curve can go and leave one of the input's steps over to test it."""
        visits = _count_steps(self.records) + len(self.records.spans)
        return np.clip(visits - 1, 2, self.levels).tolist()

    @cached_property
    def default_bases(self) -> tuple[Basis, ...]:
        """Cubics, or the highest degree that an input's levels determine."""
        return tuple(Polynomial(min(3, levels - 1)) for levels in self.tested_levels)

    @cached_property
    def shortened(self) -> "Estimator":
        """That of some stretches of long records, or else this one."""
        records = self.records
        if len(records.u) <= 1.5 * _STRETCHES * _STRETCH:
            return self
        spans = [slice(a, min(a + _STRETCH, s.stop)) for s in records.spans for a in range(s.start, s.stop, _STRETCH)]
        count = max(_STRETCHES * _STRETCH * len(spans) // len(records.u), 1)
        stretches = records.only([spans[k] for k in np.linspace(0, len(spans) - 1, count).astype(int)])
        # In a long step test the stretches may miss the steps, or hold a constant output.
        if (_count_steps(stretches) < np.minimum(_count_steps(records), _ENOUGH_STEPS)).any():
            return self
        try:
            return Estimator(stretches)
        except InputError:
            return self

    def curve(self, i: int, basis: Basis, normalised: bool = False) -> InputCurve:
        key = i, basis, normalised
        if key not in self._curves:  # if two threads make it, both get the first
            self._curves.setdefault(
                key, input_curve(basis, self.data.inputs[i], self.data.edges, normalised=normalised)
            )
        return self._curves[key]

    def fixes_curve(self, i: int, basis: Basis) -> bool:
        """Whether the levels of input i hold such a curve in the gaps between them, where it could otherwise swing."""
        if self.levels[i] > 2 * MAX_FUNCTIONS or not isinstance(self.curve(i, basis), TabulatedCurve):
            return True
        u = self.data.inputs[i]
        columns = unfitted_curve(basis, u).jacobian_with_constant
        weights = columns(np.linspace(u.min(), u.max(), _PARTS)) @ np.linalg.pinv(columns(np.unique(u)))
        return bool(np.sum(weights**2, axis=1).max() <= _MOST_LEVERAGE)

    def linear_basis(self, i: int, basis: Basis) -> Basis:
        """A basis that is not linear in its parameters is stood in for by one that is."""
        is_linear = isinstance(self.curve(i, basis), TabulatedCurve)
        return basis if is_linear else PiecewiseLinear(min(_STAND_IN_KNOTS, self.levels[i]))

    def problem(self, structure: Structure, x: Array | None = None, gap_margin: int = 0) -> Problem:
        """An output with a recursion needs its row of `x`, a guess at its inner output, to place its blocks on."""
        bounded = {i for (_, i), path in structure.all_paths.items() if path.has_bounded_gain}
        curves = [self.curve(i, basis, i in bounded) for i, basis in enumerate(structure.bases)]
        settings = [self._setting(structure, curves, o, x) for o in structure.outputs]
        blocks: dict[Site, Unfitted] = {input_site(i): curve for i, curve in enumerate(curves)}
        for site, form in structure.behind_curves.items():
            blocks[site] = form.placed(settings[max(site.output, 0)], site.input)
        recursions = {o: setting.inner.recursion for o, setting in enumerate(settings) if setting.inner is not None}
        blocks |= {Site(o, Place.RECURSION): recursion for o, recursion in recursions.items()}

        layout = Layout(blocks, [structure.output(o).noise for o in structure.outputs])
        problem = Problem(structure, layout, self._uncentred(list(recursions)) if recursions else self.data, gap_margin)
        problem.require_enough_rows()
        numbers = 4 * self.data.y.size * max(map(problem.parameter_count, structure.outputs))
        memory.require(int(numbers), "a fit of these orders", "use lower orders or fewer samples")
        return problem

    def _setting(self, structure: Structure, curves: list[InputCurve], o: int, x: Array | None) -> Setting:
        frame = Frame(self.records.lengths, structure.output(o).steady, structure.skipped_rows(o))
        if frame.longest_record <= frame.skip:
            raise InputError(f"too few samples for {structure}: 0 are left after the first {frame.skip} of each record")
        inner = self._inner(structure, frame, o, x[o]) if x is not None and structure.roles(o) else None
        return Setting(frame, curves, self.data.scale[o], structure.integrates(o), inner)

    def _inner(self, structure: Structure, frame: Frame, o: int, guess: Array) -> Placement:
        """Where x is the output itself, the blocks are placed on the measured one."""
        is_disturbed = structure.output(o).trend or any(site.output == o for site in structure.at(Place.LEVEL))
        x = guess if structure.hides_inner_output(o) or is_disturbed else self.records.y[:, o]
        x = x[~np.isnan(x)]
        if not np.ptp(x) or not np.isfinite(np.ptp(x)):
            raise InputError("the inner output is constant, so no curve can be placed on it")
        inputs, orders = self.data.inputs, [path.orders for path in structure.paths(o)]
        nf = max(order.nf for order in orders)
        recursion = StableRecursion(nf, frame, x, inputs.mean(axis=1), integrates=structure.integrates(o))
        return Placement(x, recursion, ALL, inputs, structure.bases, orders)

    def _uncentred(self, outputs: list[int]) -> Data:
        """The curves around a recursion take x in the caller's own terms."""
        data = self.data
        y, origin = data.y.copy(), data.origin.copy()
        y[outputs] = np.where(data.known, self.records.y.T, origin[:, None])[outputs]
        origin[outputs] = 0.0
        return data._replace(y=y, origin=origin)


def _count_levels(u: Array) -> int:
    """Its distinct values; or 2 if it is only switched, and the rest are the noise and the edges of a measurement.

    The output does not follow that noise, so a curve would be fitted flat at each level. No penalty can tell that.
    """
    sample = u[:: 1 + len(u) // _STRETCH]
    in_sample = len(np.unique(sample))
    distinct = in_sample if in_sample > 2 * MAX_FUNCTIONS else len(np.unique(u))  # which spares most long inputs a sort
    shares = (sample - u.min()) / np.ptp(u)
    low, high = shares[shares < 1 / 4], shares[shares > 3 / 4]
    has_two_piles = len(sample) - len(low) - len(high) < _EDGES * len(sample) < min(len(low), len(high))
    if distinct <= _FEW_LEVELS or not has_two_piles:
        return distinct
    widths = [np.ptp(np.quantile(side, [1 / 4, 3 / 4])) for side in (low, high)]
    return 2 if max(widths) < _PILE_WIDTH else distinct


def _count_steps(records: Records) -> Array:
    """Of each input. One at the very end of a record shows too little of its response to count."""
    parts = np.round(_PARTS * (records.u - records.u.min(axis=0)) / safe_divisor(np.ptp(records.u, axis=0)))
    early = [parts[span][: round(_SEEN * (span.stop - span.start))] for span in records.spans]
    return np.sum([np.count_nonzero(np.diff(part, axis=0), axis=0) for part in early], axis=0)


def require_movement(records: Records) -> None:
    names = records.input_names + records.output_names
    for name, signal in zip(names, [*records.u.T, *records.y.T], strict=True):
        least, greatest = np.fmin.reduce(signal), np.fmax.reduce(signal)  # these pass over NaN
        if np.isnan(least):
            raise InputError(f"{name} is missing in every sample, so nothing can be identified from it")
        if least == greatest:
            advice = ""
            if name in records.input_names:
                advice = ": for a step test, keep at least one row from before the step"
            raise InputError(f"{name} is constant at {least:g}, so nothing can be identified from it{advice}")
        checks.require_not_tiny(name, np.array([least, greatest]))
    sizes = np.ptp(records.u, axis=0)[:, None], np.nanmax(records.y, axis=0) - np.nanmin(records.y, axis=0)
    if np.abs(np.log10(sizes[1]) - np.log10(sizes[0])).max() > np.log10(checks.LARGEST):
        raise InputError(
            f"the sizes of u and y differ by over {checks.LARGEST:g}, so the gain is out of range: rescale one"
        )
