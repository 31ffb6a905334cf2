"""A disturbance as an autoregression: v = e/D(q), where e is white.

On a real plant the residual is rarely white. To take it as white would make every band too narrow, and every
extra parameter look worthwhile.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from ..._core import Array
from .signals import divide

# The orders tried. Doubling covers short and long memories with few solves.
_ORDERS = (1, 2, 4, 8, 16)
# A rule of thumb for estimating correlations: this many samples for each coefficient.
_SAMPLES_PER_COEFFICIENT = 10
# The least share of the power that is left unexplained, so that rounding cannot make it negative.
_LEAST_UNEXPLAINED = 1e-12


class Autoregression(NamedTuple):
    """D(q) v is white, with standard deviation `deviation`. `d` holds D's coefficients, with the leading 1."""

    d: Array
    deviation: float

    @classmethod
    def fit(cls, residual: Array, freedom: int) -> "Autoregression":
        """By Yule and Walker's equations, at the order that Schwarz's criterion prefers.

        `freedom` is the residual's number of degrees of freedom. A missing sample is a zero in `residual`.
        """
        highest = max(min(_ORDERS[-1], freedom // _SAMPLES_PER_COEFFICIENT), 0)
        products = np.array([residual[lag:] @ residual[: len(residual) - lag] for lag in range(highest + 1)])
        energy = products[0]
        candidates = [(np.ones(1), energy)]
        for order in _ORDERS:
            if order <= highest and energy > 0:
                predictor = solve_toeplitz(products[:order] / energy, products[1 : order + 1] / energy)
                unexplained = max(energy - predictor @ products[1 : order + 1], _LEAST_UNEXPLAINED * energy)
                candidates.append((np.append(1, -predictor), unexplained))
        n = max(freedom, 1)
        d, unexplained = min(candidates, key=lambda candidate: candidate[1] * n ** (len(candidate[0]) / n))
        return cls(d, float(unexplained / n) ** 0.5)

    def covariance(self, M: Array) -> Array:
        """The covariance of Mᵀv."""
        coloured = divide(self.d, M[::-1])
        return self.deviation**2 * (coloured.T @ coloured)
