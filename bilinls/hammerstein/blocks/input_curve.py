"""An input's curve while it is being fitted. Its target is the input's inner signal w."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from propcache import cached_property
from scipy.linalg import pinv

from ..._core import Array, memory
from ..._core.errors import InputError
from ..._core.linalg import column_norms, norm, orthogonal_complement, orthonormalize, thin_svd
from ...separable.methods.descent import copy, dot
from ..composition.block import Example, Finished, Hints, Treatment, Unfitted, Units
from ..composition.calls import Call, stage, tangent
from .curves import Basis, Curve, unfitted_curve

# A centred column that is this small beside its mean is the rounding of a constant.
_CONSTANT = 1e-13
# Under this correlation with u, a curve neither rises nor falls, and its last coefficient sets its sign.
_NO_SLOPE = 1e-9
# A bend under this share of the largest is the rounding of a straight line.
_ROUNDING = 1e-9


class InputCurve(Unfitted):
    """For a curve that is not linear in its parameters. It has slope 1, so it is fitted in the caller's units."""

    def __init__(self, curve: Curve, u: Array) -> None:
        super().__init__(curve.values)
        self.curve = curve
        self.u = u
        self.routine = curve.routine
        self.state_size = curve.state_size
        self.lower[:-1], self.upper[:-1] = curve.bounds()
        self.treatments[-1] = Treatment.HELD
        self.level = float(u.mean()) * (not curve.needs_constant)

    @property
    def settings(self) -> Array:  # type: ignore[override]  # they may hold an address, which is for one process
        return self.curve.settings

    def starts(self, hints: Hints) -> list[Array]:
        if hints.earlier is not None and hints.earlier[0] is self:
            return [hints.earlier[1]]
        return self.guesses(hints.examples()[0])

    def guesses(self, example: Example) -> list[Array]:
        """Values whose signal is like the example's, up to scale and shift."""
        return [np.append(guess, 0.0) for guess in self.curve.guesses(example, same_units=False)]

    def neutral_values(self) -> dict[int, float]:
        return self.curve.neutral_values()

    def signal(self, values: Array) -> Array:
        """w, in the units of the fit."""
        return self.fitted_curve(values)(self.u)

    @property
    def span(self) -> float:
        """About the range of w, in the units of the fit."""
        return self.curve.high - self.curve.low

    def units(self, values: Array) -> Units:
        return Units()

    def rises(self) -> Array:
        """Rows that weigh its values. The curve is monotone if all their sums have the sign of `orientation`."""
        return np.empty((0, len(self.values)))

    def roughness(self) -> Array:
        """Independent rows that weigh its values. The sum of the squares of their sums is what a penalty charges."""
        return np.empty((0, len(self.values)))

    def orientation(self, values: Array) -> float:
        """Negative if w falls as u rises."""
        return self.units(values).scale

    def fitted_curve(self, values: Array) -> Curve:
        curve, _ = replace(self.curve, parameters=values[:-1].copy()).as_seen(self.curve.low, self.curve.high)
        return curve

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        return Finished(self.fitted_curve(values), np.diag(np.append(np.ones(len(values) - 1), 0.0)))


@stage
def _tabulated_step(call: Call) -> None:
    target, samples = call.target, call.inputs.shape[1]
    target[:] = 0.0
    for j in range(len(call.values)):
        value, column = call.values[j], call.settings[j * samples + call.first :]
        for k in range(len(target)):
            target[k] += value * column[k]
        if call.tangent_rows[j] >= 0:
            copy(column, tangent(call, call.tangent_rows[j]))


class TabulatedCurve(InputCurve):
    """For one that is linear in them: w = S a, where the columns of S are centred and orthogonal on the data.

    So w is of about unit size, whatever the input's units and operating point. The filter carries the gain.
    """

    routine = _tabulated_step
    free_scales = 1

    def __init__(self, curve: Curve, u: Array, edges: Array) -> None:
        functions = len(curve.parameters)
        memory.require(3 * len(u) * functions, f"a basis of {functions} functions", "use fewer")
        root_n = len(u) ** 0.5
        columns = curve.jacobian(u, edges)
        self._column_means = np.einsum("ij->j", columns) / len(u)  # quicker than `mean` down a tall matrix
        columns -= self._column_means
        # The caller's functions may have any sizes. Ours have one, so a tiny column holds nothing but rounding.
        sizes = np.abs(self._column_means) if curve.is_callers else np.abs(self._column_means).max()
        columns[:, column_norms(columns) <= _CONSTANT * root_n * sizes] = 0
        S, to_parameters = orthonormalize(columns, overwrite=True)
        independent = to_parameters.any(axis=0)
        if not independent.any():
            raise InputError("every function of the basis is constant on the input")
        self.S = S if independent.all() else S[:, independent]
        self.S *= root_n
        self._to_parameters = to_parameters[:, independent] * root_n
        self._deviation = float(u.std())
        self._correlations = (u - u.mean()) @ self.S / (len(u) * self._deviation)

        Unfitted.__init__(self, np.eye(1, self.S.shape[1])[0])
        if len(self.values) == 1:  # it is nothing but a scale
            self.treatments[:] = Treatment.HELD
            self.free_scales = 0
        self.curve = curve
        self.u = u
        if len(self.values) <= len(curve.roughness()):
            self._to_parameters = self._straightest(u, edges)

    @cached_property
    def settings(self) -> Array:  # type: ignore[override]
        """S by columns. A bilinear fit, whose record may be very long, never asks for this copy."""
        return self.S.ravel("F")

    def _straightest(self, u: Array, edges: Array) -> Array:
        """Of all the parameters that give the columns of S, those that bend least between the input's few levels."""
        on_data = self.S.T @ (self.curve.jacobian(u, edges) - self._column_means)
        unseen = orthogonal_complement(on_data.T)
        bends = self.curve.roughness()
        return self._to_parameters - unseen @ pinv(bends @ unseen, rtol=_ROUNDING) @ bends @ self._to_parameters

    def guesses(self, example: Example) -> list[Array]:
        a = example.target @ self.S
        return [a / norm(a) if a.any() else self.values]

    def signal(self, values: Array) -> Array:
        return self.S @ values

    @property
    def span(self) -> float:
        return super().span / self._deviation

    def directions(self, values: Array) -> Array | None:
        return orthogonal_complement(values[:, None]) if self.free_scales else None

    def rises(self) -> Array:
        return self.curve.rises() @ self._to_parameters

    def roughness(self) -> Array:
        bends = self.curve.roughness()
        if not len(bends):
            return super().roughness()
        _, sizes, directions = thin_svd(bends @ self._to_parameters)
        return (sizes[:, None] * directions)[: len(self.values) - 1]  # all but the straight line

    def orientation(self, values: Array) -> float:
        """The scale at which the curve spreads as u does and rises with it."""
        slope = self._correlations @ values / norm(values)
        direction = slope if abs(slope) > _NO_SLOPE else values[-1]
        return self._deviation / norm(values) * (1.0 if direction >= 0 else -1.0)

    def units(self, values: Array) -> Units:
        """The shift is left to `finished`."""
        return Units(self.orientation(values))

    def fitted_curve(self, values: Array) -> Curve:
        """Shifted to leave one value of u unchanged."""
        curve = replace(self.curve, parameters=self.orientation(values) * self._to_parameters @ values)
        if curve.is_callers:
            return curve
        anchor = np.array([min(max(0.0, curve.low), curve.high)])
        return replace(curve, constant=float((anchor - curve(anchor))[0]))

    def finished(self, values: Array, source: Units, x: Array) -> Finished:
        """The level of a curve is a convention, so in the Jacobian the constant moves so as to keep its mean."""
        curve = self.fitted_curve(values)
        jacobian = self.orientation(values) * self._to_parameters
        shift = float(self._column_means @ curve.parameters + curve.constant)
        return Finished(
            curve, np.vstack([jacobian, -self._column_means @ jacobian]), self.units(values)._replace(shift=shift)
        )


@stage
def _normalised_step(call: Call) -> None:
    """The settings are S, each column's correlation with u, and the deviation of u."""
    a, w, samples = call.values, call.target, call.inputs.shape[1]
    square = dot(a, a)
    scale = np.copysign(call.settings[-1], dot(a, call.settings[len(a) * samples :])) / np.sqrt(square)
    w[:] = 0.0
    for j in range(len(a)):
        column = call.settings[j * samples + call.first :]
        for k in range(len(w)):
            w[k] += scale * a[j] * column[k]
    for j in range(len(a)):
        if call.tangent_rows[j] >= 0:
            row, column = tangent(call, call.tangent_rows[j]), call.settings[j * samples + call.first :]
            for k in range(len(w)):
                row[k] = scale * column[k] - a[j] / square * w[k]


class NormalisedCurve(TabulatedCurve):
    """One whose w has the caller's scale at any values, so that bounds on the gain that follows are plain bounds."""

    def __init__(self, curve: Curve, u: Array, edges: Array) -> None:
        super().__init__(curve, u, edges)
        self.routine = _normalised_step

    @cached_property
    def settings(self) -> Array:  # type: ignore[override]
        return np.concatenate([self.S.ravel("F"), self._correlations, [self._deviation]])

    @property
    def span(self) -> float:
        return super().span * self._deviation

    def units(self, values: Array) -> Units:
        return Units()


def like_the_source(curve: Curve, u: Array) -> Units:
    """Those in which a linear curve spreads as the signal `u` does, rises with it, and leaves one value unchanged."""
    w = curve(u)
    scale = float(np.copysign(u.std() / (w.std() or 1.0), w @ (u - u.mean())))
    anchor = np.array([min(max(0.0, curve.low), curve.high)])
    return Units(scale, float((anchor - scale * curve(anchor))[0]))


def in_units(curve: Curve, units: Units) -> Curve:
    """For one with no constant."""
    return replace(curve, parameters=units.scale * curve.parameters, constant=units.shift)


def keeping_mean_and_spread(curve: Curve, u: Array, scale: float) -> Array:
    """The derivatives of such a curve's values in its parameters before `scale`, along the ways that keep those two."""
    columns = curve.jacobian(u)
    w = (columns - columns.mean(axis=0)) @ curve.parameters
    projection = scale * (np.eye(columns.shape[1]) - np.outer(curve.parameters, w @ columns / (w @ w or 1.0)))
    return np.vstack([projection, -columns.mean(axis=0) @ projection])


# For each kind of curve that has a block of its own in a fit: that, from the curve, `u`, `edges` and the basis.
INPUT_BLOCKS: dict[type[Curve], Callable[..., InputCurve]] = {}


def input_curve(basis: Basis, u: Array, edges: Array, *, normalised: bool = False) -> InputCurve:
    """For the records of `u` that lie between `edges`. If `normalised`, its target has the caller's scale."""
    curve = unfitted_curve(basis, u)
    if normalised and curve.is_linear:
        return NormalisedCurve(curve, u, edges)
    if type(curve) in INPUT_BLOCKS:
        return INPUT_BLOCKS[type(curve)](curve, u, edges, basis)
    return TabulatedCurve(curve, u, edges) if curve.is_linear else InputCurve(curve, u)
