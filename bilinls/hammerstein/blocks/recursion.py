"""The blocks that extend a Hammerstein model, and the recursion in which they meet.

An output has an inner output x, which all inputs drive through one denominator F:

    x(k) = constant + Σᵢ Σⱼ bᵢ[j] wᵢ(k − nkᵢ − j) − Σₗ f[l] x(k − l)
           + Σₗ hₗ(z(k − l))                                               feedback
           + Σᵢ Σⱼ vᵢ(k − nkᵢ − j) (dᵢ[j, 0] + Σₗ dᵢ[j, l] z(k − l))       coupling
    y(k) = offset + g(x(k))                                                output curve

l runs from 1 to nf. z is x, and v is u less its mean, each held to a little beyond its training range. So the added
terms are bounded, and since F is stable no input can make x diverge. v is clipped. z levels off smoothly, for a fit
would stall on a kink.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import Array
from .bases import Basis
from .curves import ChebyshevCurve, Curve, SplineCurve
from .filters import Filter
from .signals import lags

# Powers of a higher degree lose too many digits within one piece.
MAX_FEEDBACK_DEGREE = 12


class Blocks(NamedTuple):
    """Which blocks one output has."""

    output: Basis | None = None
    feedback: Basis | None = None
    coupling: bool = False

    @property
    def count_used(self) -> int:
        return (self.output is not None) + (self.feedback is not None) + self.coupling

    def __str__(self) -> str:
        parts = [f"{name} {basis}" for name, basis in (("feedback", self.feedback), ("output", self.output)) if basis]
        if self.coupling:
            parts.insert(0, "coupling")
        return ", ".join(parts) or "no blocks"


class Trajectory(NamedTuple):
    """`slopes[row, l − 1]` is ∂x(k)/∂x(k − l), for each of the rows of `x` that were computed and not given."""

    x: Array
    slopes: Array

    def propagate(self, terms: Array) -> None:
        """Turn direct terms, with a row for each of `x`, into derivatives of x. The given rows stay as they are."""
        from . import recursion_kernels

        recursion_kernels.propagate(terms, self.slopes)


class Recursion(NamedTuple):
    """The equation for x. `breaks` and `pieces` hold the feedback curves; see `recursion_kernels`."""

    constant: float
    paths: Sequence[Filter]
    coupling: Sequence[Array]
    breaks: Array
    pieces: Array

    @property
    def f(self) -> Array:
        return self.paths[0].f

    @property
    def longest_input_lag(self) -> int:
        return max(path.nk + max(len(path.b), len(d)) - 1 for path, d in zip(self.paths, self.coupling, strict=True))

    def run(self, w: Array, v: Array, first: Array, start: int) -> Trajectory:
        """x as `first`, followed by its values from sample `start` on. Inputs were constant before the record."""
        from . import recursion_kernels

        drive, gains = self._forcing(w, v)
        x = np.concatenate([first, np.empty(len(w) - start)])
        slopes = np.empty((len(w) - start, len(self.f) - 1))
        recursion_kernels.run(x, drive[start:], gains[start:], self.f.copy(), self.breaks, self.pieces, slopes)
        return Trajectory(x, slopes)

    def steady_state(self, w: Array, v: Array) -> float:
        """The x at which the first row of `w` and `v` would hold it."""
        from . import recursion_kernels

        drive, gains = self._forcing(w[:1], v[:1])
        return recursion_kernels.steady_state(drive[0], gains[0], self.f.copy(), self.breaks, self.pieces)

    def run_from_rest(self, w: Array, v: Array) -> Trajectory:
        """With nf values of the steady state before the first sample."""
        return self.run(w, v, np.full(len(self.f) - 1, self.steady_state(w, v)), 0)

    def forcing_weights(self) -> Array:
        """The forcing of one sample, less the constant, as a matrix: a row for the drive, and one for each gain.

        Its columns run over the lags from 0, and for each over w and then v of every input.
        """
        weights = np.zeros((len(self.f), self.longest_input_lag + 1, 2, len(self.paths)))
        for i, (path, d) in enumerate(zip(self.paths, self.coupling, strict=True)):
            weights[0, path.nk : path.nk + len(path.b), 0, i] = path.b
            weights[:, path.nk : path.nk + len(d), 1, i] = d.T
        return weights.reshape(len(self.f), -1)

    def _forcing(self, w: Array, v: Array) -> tuple[Array, Array]:
        """What the inputs add to x(k), and what they multiply each z(k − l) by."""
        drive = np.full(len(w), self.constant)
        gains = np.zeros((len(w), len(self.f) - 1))
        for path, d, inner, centred in zip(self.paths, self.coupling, w.T, v.T, strict=True):
            drive += np.ascontiguousarray(lags(inner, path.nk, len(path.b), inner[0])) @ path.b
            if len(d):
                products = np.ascontiguousarray(lags(centred, path.nk, len(d), centred[0])) @ d
                drive += products[:, 0]
                gains += products[:, 1:]
        return drive, gains


def piecewise_form(curve: Curve) -> tuple[Array, Array]:
    """The breaks of a polynomial or a spline on its trusted range, and the pieces of each of its functions.

    The pieces have shape (parameters + 1, pieces, powers); the last function is the constant.
    """
    low, high = curve.trusted_range
    if isinstance(curve, SplineCurve):
        breaks = np.array([low, *curve.knots[1:-1], high])
        degree = curve.degree
    elif isinstance(curve, ChebyshevCurve):
        breaks = np.array([low, high])
        degree = len(curve.parameters)
    else:
        raise TypeError(f"{type(curve).__name__} is no piecewise polynomial")
    nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
    points = breaks[:-1, None] + np.diff(breaks)[:, None] * (nodes + 1) / 2
    values = np.column_stack([curve.jacobian(points.ravel()), np.ones(points.size)]).reshape(*points.shape, -1)
    powers = np.linalg.solve(np.vander(nodes, increasing=True), values)
    return breaks, powers.transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class Extension:
    """One output's blocks, in the caller's units.

    Attributes
    ----------
    constant : float
    limits : (float, float)
        Those of z.
    trusted_range : (float, float)
        That of x in the training data, and a little more.
    feedback
        h₁, h₂, …, on one range and one basis; or none.
    coupling
        For each input, d of shape (lags, nf + 1), which may have no rows.
    input_means : ndarray
    output : Curve or None
    """

    constant: float
    limits: tuple[float, float]
    trusted_range: tuple[float, float]
    feedback: tuple[Curve, ...]
    coupling: tuple[Array, ...]
    input_means: Array
    output: Curve | None

    @property
    def has_nonlinear_dynamics(self) -> bool:
        return bool(self.feedback) or any(len(d) for d in self.coupling)

    def recursion(self, paths: Sequence[Filter]) -> Recursion:
        breaks = np.array(self.limits)
        pieces = np.zeros((len(paths[0].f) - 1, 1, 1))
        if self.feedback:
            breaks, functions = piecewise_form(self.feedback[0])
            pieces = np.tensordot([[*curve.parameters, curve.constant] for curve in self.feedback], functions, 1)
        return Recursion(self.constant, paths, self.coupling, breaks, pieces)

    def centred_inputs(self, curves: Sequence[Curve], u: Array) -> Array:
        """v, from the inputs and their curves."""
        low, high = np.transpose([curve.trusted_range for curve in curves])
        return np.clip(u, low, high) - self.input_means

    def observe(self, x: Array) -> Array:
        """g(x)."""
        return x if self.output is None else self.output(x)
