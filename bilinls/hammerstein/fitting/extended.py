"""The extended model as a separable one. `blocks.recursion` has its equations.

Only an output curve that is linear in its parameters, the levels and the ramp are coefficients. Everything in the
recursion is in θ: each input's a, and then for each output

    the constant, each input's b, F's reflection coefficients, the feedback's, the coupling's,
    the limits of a saturation or a dead zone at the output, and each record's first nf values of x.

A parameter p changes x(k) directly, and through the earlier values of x:

    ∂x(k)/∂p = (direct term)(k) + Σₗ ∂x(k)/∂x(k − l) ∂x(k − l)/∂p

The factors ∂x(k)/∂x(k − l) are the same for every parameter, so one time-varying recursion turns all the direct terms
into the Jacobian. Here x is measured from the output's mean, in the output's units.

Behind an output curve the scale and the level of x are free. Steps keep them, or x would drift out of the range on
which the blocks were placed. But a curve with a kink needs that freedom to put the kink in its place.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..._core import Array
from ..._core.errors import InputError
from ..._core.lazy import cached_property
from ..._core.linalg import column_norms, safe_divisor
from ...separable.adapter import Chart
from ...separable.partial import PartialExpansion
from ..blocks.curves import Curve, LimitCurve
from ..blocks.filters import Filter
from ..blocks.recursion import Recursion, Trajectory
from ..blocks.shoulder import limited
from ..blocks.signals import apply_from_steady_state, delayed, lags
from ..records import consecutive_slices
from .placement import Placement
from .plant import Plant

_ONE = np.ones(1)


class Slots(NamedTuple):
    """Where one output's parameters lie in θ. `whole` covers them all."""

    constant: slice
    numerators: list[slice]
    poles: slice
    feedback: slice
    coupling: list[slice]
    limits: slice
    states: list[slice]
    whole: slice


@dataclass(frozen=True, eq=False)
class Extended(Plant):
    """`placements` has one for each output. With `fixed_gauge`, even a kink does not free x's mean and spread."""

    placements: tuple[Placement, ...] = ()
    fixed_gauge: bool = False

    pinned = -1
    tolerance = 1e-9  # the derivatives come from recursions, whose rounding is well above that of one operation

    @property
    def nf(self) -> int:
        return max(orders.nf for orders in self.orders)

    @cached_property
    def slots(self) -> list[Slots]:
        result = []
        start = self.curve_slots[-1].stop
        for placement in self.placements:
            groups = [
                [1],
                [orders.nb for orders in self.orders],
                [self.nf],
                [self.nf * placement.feedback_size],
                [int(mask.sum()) for mask in placement.coupling_masks],
                [2 if isinstance(placement.output, LimitCurve) else 0],
                [0 if self.structure.steady else min(self.nf, rows.stop - rows.start) for rows in self.rows],
            ]
            flat = iter(consecutive_slices([size for group in groups for size in group], start))
            (constant,), numerators, (poles,), (feedback,), coupling, (limits,), states = (
                [next(flat) for _ in group] for group in groups
            )
            whole = slice(start, states[-1].stop)
            result.append(Slots(constant, numerators, poles, feedback, coupling, limits, states, whole))
            start = whole.stop
        return result

    @property
    def theta_size(self) -> int:
        return self.slots[-1].whole.stop

    @property
    def coef_size(self) -> int:
        return max(placement.output_size for placement in self.placements) + self.baseline.shape[2]

    @property
    def pole_slots(self) -> list[list[slice]]:
        return [[slots.poles] * len(self.orders) for slots in self.slots]

    @property
    def nuisance_slot(self) -> slice:
        return self.baseline_slot

    def own_slot(self, o: int) -> slice:
        return self.slots[o].whole

    def dynamic_parameters(self, o: int) -> int:
        whole = self.own_slot(o)
        return whole.stop - whole.start + self.placements[o].output_size

    def inner_signals(self, theta: Array) -> Array:
        """w, shape (samples, inputs)."""
        return np.column_stack([s.values(theta[slot]) for s, slot in zip(self.signals, self.curve_slots, strict=True)])

    @cached_property
    def centred_inputs(self) -> Array:
        """v, shape (samples, inputs)."""
        return np.column_stack([signal.u - signal.mean for signal in self.signals])

    def recursion(self, theta: Array, o: int) -> Recursion:
        slots = self.slots[o]
        placement = self.placements[o]
        f = self.denominator(theta, o, 0).f
        paths = [Filter(theta[slot], f, orders.nk) for slot, orders in zip(slots.numerators, self.orders, strict=True)]
        coupling = [np.zeros(mask.shape) for mask in placement.coupling_masks]
        for d, mask, slot in zip(coupling, placement.coupling_masks, slots.coupling, strict=True):
            d[mask] = theta[slot]
        feedback = theta[slots.feedback].reshape(self.nf, placement.feedback_size)
        pieces = np.tensordot(feedback, placement.feedback_pieces, 1)
        return Recursion(float(theta[slots.constant][0]), paths, coupling, placement.breaks, pieces)

    def output_curve(self, theta: Array, coef: Array | None, o: int) -> Curve | None:
        """g, with its limits from θ or its coefficients from the output's `coef`. It lacks its constant."""
        placement = self.placements[o]
        if isinstance(placement.output, LimitCurve):
            return replace(placement.output, parameters=placement.centre + theta[self.slots[o].limits])
        if placement.output is None or coef is None:
            return placement.output
        return replace(placement.output, parameters=placement.scale * coef[: placement.output_size])

    def first_computed(self, record: int) -> int:
        """The first sample of a record whose x comes from the recursion."""
        span = self.spans[record]
        return 0 if self.structure.steady else min(self.skip + self.nf, span.stop - span.start)

    def direct_terms(self, theta: Array, o: int, record: int, x: Array, w: Array) -> Array:
        """∂x(k)/∂θ with the earlier values of x held, for the rows of `x` after its first nf. F's are in f itself."""
        slots = self.slots[o]
        placement = self.placements[o]
        span = self.spans[record]
        start = self.first_computed(record)
        terms = np.zeros((span.stop - span.start - start, self.theta_size))
        z = limited(x, placement.breaks[0], placement.breaks[-1])
        past_z = lags(z, 1, self.nf)[self.nf :]
        terms[:, slots.constant] = 1
        terms[:, slots.poles] = -lags(x, 1, self.nf)[self.nf :]
        if placement.feedback_size:
            functions = placement.feedback_functions(z)
            terms[:, slots.feedback] = np.hstack([functions[self.nf - lag : -lag] for lag in range(1, self.nf + 1)])
        for i, (signal, (nb, _, nk)) in enumerate(zip(self.signals, self.orders, strict=True)):
            inner = w[span, i]
            terms[:, slots.numerators[i]] = lags(inner, nk, nb, inner[0])[start:]
            in_a = signal.jacobian(theta[self.curve_slots[i]])[span]
            b = delayed(theta[slots.numerators[i]], nk)
            terms[:, self.curve_slots[i]] = apply_from_steady_state(b, _ONE, in_a)[start:]
            mask = placement.coupling_masks[i]
            if mask.any():
                v = self.centred_inputs[span, i]
                lag_of_v, lag_of_z = np.nonzero(mask)
                factors = np.column_stack([np.ones(len(terms)), past_z])
                terms[:, slots.coupling[i]] = lags(v, nk, len(mask), v[0])[start:, lag_of_v] * factors[:, lag_of_z]
        return terms

    def expand(self, theta: Array, coef: Array | None) -> "ExtendedExpansion":
        if not (self._latest and np.array_equal(self._latest[0].theta, theta)):
            self._latest[:] = [ExtendedExpansion(self, theta.copy())]
        return self._latest[0]

    @cached_property
    def _latest(self) -> list["ExtendedExpansion"]:
        """The last expansion, if there is one. `chart` needs the derivatives that the solver has just taken from it."""
        return []

    def chart(self, theta: Array, norms: Array) -> Chart:
        chart = super().chart(theta, norms)
        for o, placement in enumerate(self.placements):
            moments = placement.free_moments if self.fixed_gauge or placement.has_smooth_output else 0
            if moments:
                expansion = self.expand(theta, None)
                x = expansion.x[o]
                gradients = np.array([np.ones(len(x)), x - x.mean()][:moments]) @ expansion.sensitivities(o)
                chart = _holding(chart, gradients, slice(self.slots[o].constant.start, self.slots[o].poles.start))
        return chart


def _holding(chart: Chart, gradients: Array, unbounded: slice) -> Chart:
    """The chart of the steps that are orthogonal to `gradients`. Some of the `unbounded` parameters follow the rest."""
    pulled = chart.pull(gradients)
    if not np.isfinite(pulled).all():
        return chart
    pulled /= safe_divisor(column_norms(pulled.T))[:, None]
    candidates = np.flatnonzero(chart.N[unbounded].any(axis=0))
    _, order = qr(pulled[:, candidates], mode="r", pivoting=True)
    followers = candidates[order[: len(gradients)]]
    N = chart.N - chart.N[:, followers] @ np.linalg.lstsq(pulled[:, followers], pulled)[0]
    return Chart(np.delete(N, followers, axis=1))


class ExtendedExpansion(PartialExpansion):
    """`x` has shape (outputs, fitted rows). Φ holds the output curve's functions, the baseline, and the rest of y."""

    def __init__(self, model: Extended, theta: Array) -> None:
        self.model = model
        self.theta = theta
        self.own = model.own
        self.size = model.theta_size
        self._sensitivities: dict[int, Array] = {}
        self._w = model.inner_signals(theta)
        self._trajectories = [self._simulate(o) for o in range(model.outputs)]
        hidden = model.nf if model.structure.steady else 0
        self.x = np.array([np.concatenate([run.x[hidden:] for run in runs]) for runs in self._trajectories])
        basis = np.zeros((model.outputs, model.coef_size + 1, self.x.shape[1])).mT
        for o in range(model.outputs):
            try:
                self._write_basis(o, basis[o])
            except InputError:  # x has left the domain of the caller's function
                basis[o] = np.nan
        self.basis = basis if model.outputs > 1 else basis[0]

    def sensitivities(self, o: int) -> Array:
        """∂x/∂θ, shape (fitted rows, len(θ))."""
        if o not in self._sensitivities:
            self._sensitivities[o] = self._differentiate(o)
        return self._sensitivities[o]

    def _differentiate(self, o: int) -> Array:
        model = self.model
        poles = model.slots[o].poles
        to_reflections = model.denominator(self.theta, o, 0).jacobian
        by_record = []
        for record, trajectory in enumerate(self._trajectories[o]):
            direct = model.direct_terms(self.theta, o, record, trajectory.x, self._w)
            direct[:, poles] = direct[:, poles] @ to_reflections
            given = np.zeros((len(trajectory.x) - len(direct), model.theta_size))
            if model.structure.steady:  # the equilibrium moves so as to stay one
                given[:] = direct[0] / (1 - trajectory.slopes[0].sum())
            else:
                given[:, model.slots[o].states[record]] = np.eye(len(given))
            terms = np.concatenate([given, direct])
            trajectory.propagate(terms)
            by_record.append(terms[len(given) :] if model.structure.steady else terms)
        return by_record[0] if len(by_record) == 1 else np.concatenate(by_record)

    def own_jacobian(self, coef: Array) -> Array:
        model = self.model
        jacobian = np.empty((model.outputs, self.x.shape[1], model.theta_size))
        for o, placement in enumerate(model.placements):
            x = placement.centre + self.x[o]
            curve = model.output_curve(self.theta, coef[o], o)
            slopes = np.ones(len(x)) if curve is None else curve.slope(x)
            np.multiply(self.sensitivities(o), slopes[:, None] / placement.scale, out=jacobian[o])
            if isinstance(curve, LimitCurve):
                jacobian[o][:, model.slots[o].limits] = curve.jacobian(x) / placement.scale
        if model.outputs == 1:
            return jacobian
        own = self.own[:, None]
        is_spare = own < 0
        return np.where(is_spare, 0.0, np.take_along_axis(jacobian, own, axis=2))

    def own_second(self, coef: Array, residual: Array) -> tuple[Array, Array]:
        """They are left out, which makes Newton's curvature Kaufman's."""
        outputs, k = self.own.shape
        return np.zeros((outputs, k, coef.shape[1])), np.zeros((outputs, k, k))

    def _simulate(self, o: int) -> list[Trajectory]:
        model = self.model
        recursion = model.recursion(self.theta, o)
        runs = []
        for record, span in enumerate(model.spans):
            w = self._w[span]
            v = model.centred_inputs[span]
            if model.structure.steady:
                runs.append(recursion.run_from_rest(w, v))
            else:
                first = self.theta[model.slots[o].states[record]]
                runs.append(recursion.run(w, v, first, model.first_computed(record)))
        return runs

    def _write_basis(self, o: int, basis: Array) -> None:
        model = self.model
        placement = model.placements[o]
        basis[:, model.baseline_slot] = model.baseline[o]
        if not placement.needs_constant:
            basis[:, model.baseline_slot.start] = 0
        curve = model.output_curve(self.theta, None, o)
        if curve is None:
            basis[:, -1] = self.x[o] / placement.scale
        elif isinstance(curve, LimitCurve):
            level = 0.0 if curve.is_dead_zone else placement.centre
            basis[:, -1] = (curve(placement.centre + self.x[o]) - level) / placement.scale
        else:
            basis[:, : placement.output_size] = curve.jacobian(placement.centre + self.x[o])
