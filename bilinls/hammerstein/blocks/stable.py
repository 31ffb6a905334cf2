"""Denominators that cannot be unstable.

A polynomial 1 + f₁q⁻¹ + … has its roots inside the unit circle exactly when its reflection coefficients
lie in (−1, 1). So stability is a pair of bounds on each of those. The roots are then shrunk to within
`radius`, because a time constant far longer than the record is beyond what the record can tell.
"""

from abc import abstractmethod
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import convolution_matrix, lapack

from ..._core import Array
from ...tensors.jit import brief_kernel
from ..composition.block import Unfitted
from ..signals import DIFFERENCE
from .filters import Filter

# The bound on a reflection coefficient. At exactly 1 the recursion could not be inverted.
LIMIT = 1 - 1e-9
# A root that is mirrored into the circle is put no nearer its edge than this, so that the fit can move it.
_MIRRORED_AT_MOST = 0.999
# In lengths of the longest record. A record cannot tell a slower pole from an integrator.
LONGEST_TIME_CONSTANT = 100.0


class Frame(NamedTuple):
    """How the records of a fit begin.

    Attributes
    ----------
    lengths : tuple of int
    steady : bool
        Whether each starts at rest, and not in a state that is fitted.
    skip : int
        The first rows of each that are not fitted, because their lags reach before it.
    """

    lengths: tuple[int, ...]
    steady: bool
    skip: int

    @property
    def records(self) -> int:
        return len(self.lengths)

    @property
    def longest_record(self) -> int:
        return max(self.lengths)

    @property
    def radius(self) -> float:
        """No pole lies further than this from zero."""
        return float(np.exp(-1 / (LONGEST_TIME_CONSTANT * self.longest_record)))


class UnfittedPoles(Unfitted):
    """A block that holds the poles of a path."""

    frame: Frame
    integrates: bool

    @abstractmethod
    def roots(self, values: Array) -> Array:
        """The poles, without the integrator."""

    @abstractmethod
    def is_on_limit(self, values: Array) -> bool:
        """Whether one is as near to instability as a fit may go."""


class StablePoles(UnfittedPoles):
    """One whose values hold the reflection coefficients of F, at `poles`."""

    poles: slice

    def denominator(self, values: Array) -> Array:
        """F without its integrator."""
        return denominator(values[self.poles], self.frame.radius)

    def roots(self, values: Array) -> Array:
        return roots(self.denominator(values))

    def is_on_limit(self, values: Array) -> bool:
        return bool((np.abs(values[self.poles]) >= LIMIT).any())


class UnfittedDynamics(UnfittedPoles):
    """One that is the whole linear part of a path. `scale` turns the source of the fit into the caller's."""

    @abstractmethod
    def settling_filter(self, values: Array, scale: float) -> Filter:
        """Without the integrator."""

    @abstractmethod
    def gain_jacobian(self, values: Array, scale: float) -> Array:
        """Two rows: of that filter's gain, and of the logarithm of a rate that is zero if it never settles."""


@brief_kernel
def step_up(reflections: Array, radius: float, by: int, f: Array) -> None:
    """Levinson's recursion. It fills `f` with [1, f₁, …] if `by` is −1, or else with its derivative in that one."""
    f[0] = 1.0
    for order in range(1, len(reflections) + 1):
        f[order] = 0.0
        kept, added = (0.0, 1.0) if order - 1 == by else (1.0, reflections[order - 1])
        for j in range(order // 2 + 1):
            low, high = f[j], f[order - j]
            f[j], f[order - j] = kept * low + added * high, kept * high + added * low
    power = 1.0
    for j in range(len(f)):
        f[j] *= power
        power *= radius


def denominator(reflections: Array, radius: float, by: int = -1) -> Array:
    """As `step_up` gives it."""
    f = np.empty(len(reflections) + 1)
    step_up(reflections, radius, by, f)
    return f


def denominator_jacobian(reflections: Array, radius: float) -> Array:
    """The derivatives of f₁, … in the reflection coefficients."""
    order = len(reflections)
    return np.reshape([denominator(reflections, radius, by)[1:] for by in range(order)], (order, order)).T


def whole_denominator(reflections: Array, frame: Frame, *, integrates: bool) -> tuple[Array, Array]:
    """F with its integrator, and the derivatives of f[1:] in the reflection coefficients."""
    f = denominator(reflections, frame.radius)
    jacobian = denominator_jacobian(reflections, frame.radius)
    if not integrates:
        return f, jacobian
    return np.convolve(f, DIFFERENCE), convolution_matrix(DIFFERENCE, len(f))[1:, 1:] @ jacobian


def roots(f: Array) -> Array:
    """As `np.roots` for a polynomial that begins with 1, at a fifth of its cost."""
    if len(f) <= 2:
        return -f[1:].astype(complex)
    companion = np.eye(len(f) - 1, k=-1)
    companion[0] = -f[1:]
    real, imaginary, *_ = lapack.dgeev(companion, compute_vl=False, compute_vr=False)
    return real + 1j * imaginary


def with_roots(poles: Array | list[complex] | list[float]) -> Array:
    """The real part of the polynomial that has these roots."""
    f = [1.0 + 0j]
    for pole in poles:
        f = [high - pole * low for high, low in zip([*f, 0], [0, *f], strict=True)]
    return np.array([value.real for value in f])


def factors(roots: Array, most: int) -> list[Array]:
    """The polynomial of each set of real roots and pairs, among so many nearest the unit circle. The first is 1."""
    groups = [[root, root.conjugate()] if root.imag else [root] for root in roots.tolist() if root.imag >= 0 and root]
    groups = sorted(groups, key=lambda group: abs(np.log(abs(group[0]))))[:most]
    return [
        with_roots([root for group in choice for root in group])
        for choice in product(*(([], group) for group in groups))
    ]


def reflections(f: Array, radius: float) -> Array:
    """The inverse of `denominator`. Roots beyond `radius` are first mirrored to within it."""
    scaled = [value / radius**j for j, value in enumerate(f.tolist())]
    found = _step_down(scaled)
    if max(map(abs, found), default=0) < LIMIT:
        return np.array(found)
    poles = roots(np.array(scaled))
    sizes = np.abs(poles)
    outside = np.maximum(sizes, 1)
    poles = poles * np.where(sizes < 1, 1.0, np.minimum(1 / outside, _MIRRORED_AT_MOST) / outside)
    return np.array(_step_down(with_roots(poles).tolist()))


def _step_down(f: list[float]) -> list[float]:
    """Levinson's recursion backward, with each reflection coefficient clipped to its bounds."""
    found = []
    while len(f) > 1:
        k = min(max(f[-1], -LIMIT), LIMIT)
        found.append(k)
        f = [(f[j] - k * f[-1 - j]) / (1 - k * k) for j in range(len(f) - 1)]
    return found[::-1]
