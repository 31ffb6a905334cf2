"""Denominators that cannot be unstable.

A polynomial 1 + f₁q⁻¹ + … has its roots inside the unit circle exactly when its reflection coefficients
lie in (−1, 1). So stability is a pair of bounds on each of those. The roots are then shrunk to within
`radius`, because a time constant far longer than the record is beyond what the record can tell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import Array

# The bound on a reflection coefficient. At exactly 1 the recursion could not be inverted.
LIMIT = 1 - 1e-9
# A root that is mirrored into the circle is put no nearer its edge than this, so that the fit can move it.
_MIRRORED_AT_MOST = 0.999


class Denominator(NamedTuple):
    """`f` is [1, f₁, …], and `jacobian` holds the derivatives of f₁, … in the reflection coefficients."""

    f: Array
    jacobian: Array


def denominators(reflections: Sequence[Array], radius: float) -> list[Denominator]:
    """By Levinson's recursion, for all at once. A last reflection coefficient of zero changes nothing."""
    orders = [len(own) for own in reflections]
    n = max(orders)
    k = np.zeros((n, len(orders)))
    for path, own in enumerate(reflections):
        k[: len(own), path] = own
    table = np.zeros((n + 1, n + 1, len(orders)))  # column 0 holds the coefficients, the others their derivatives
    table[0, 0] = 1
    for order in range(1, n + 1):
        reversed_rows = table[order - 1 :: -1]
        change = k[order - 1] * reversed_rows
        change[:, order] = reversed_rows[:, 0]
        table[1 : order + 1] += change
    tables = np.multiply(table.transpose(2, 0, 1), radius ** np.arange(n + 1)[:, None], order="C")
    return [Denominator(own[: nf + 1, 0], own[1 : nf + 1, 1 : nf + 1]) for own, nf in zip(tables, orders, strict=True)]


def reflections(f: Array, radius: float) -> Array:
    """The inverse of `denominators`, for one. Roots beyond `radius` are first mirrored to within it."""
    scaled = (f / radius ** np.arange(len(f))).tolist()
    found = _step_down(scaled)
    if np.abs(found).max(initial=0) < LIMIT:
        return found
    roots = np.roots(scaled)
    sizes = np.abs(roots)
    outside = np.maximum(sizes, 1)
    roots = roots * np.where(sizes < 1, 1.0, np.minimum(1 / outside, _MIRRORED_AT_MOST) / outside)
    return _step_down(np.atleast_1d(np.poly(roots).real).tolist())


def _step_down(f: list[float]) -> Array:
    """Levinson's recursion backward, with each reflection coefficient clipped to its bounds."""
    found = []
    while len(f) > 1:
        k = min(max(f[-1], -LIMIT), LIMIT)
        found.append(k)
        f = [(f[j] - k * f[-1 - j]) / (1 - k * k) for j in range(len(f) - 1)]
    return np.array(found[::-1])
