"""Covariance from a Jacobian, with an honest answer for what the data cannot determine."""

from typing import NamedTuple

import numpy as np

from .._core import Array
from .._core.linalg import column_norms, numerical_range, r_factor, safe_divisor


class InverseGram(NamedTuple):
    """(JᵀJ)⁺ = root rootᵀ, for J = QR. A parameter is `undetermined` if a null vector of J involves it."""

    R: Array
    root: Array
    undetermined: Array

    @classmethod
    def of(cls, J: Array, tolerance: float = 0.0, norms: Array | None = None) -> "InverseGram":
        """Rank is judged against `norms`, by default those of the columns, so units play no part."""
        R = r_factor(J)
        norms = column_norms(R) if norms is None else norms
        U, root = numerical_range(R, norms, max(tolerance, 1e-12))
        kept = U.any(axis=0)
        R, root = U[:, kept].T @ R, root[:, kept]
        if root.shape[0] == root.shape[1]:
            return cls(R, root, np.zeros(len(root), bool))
        directions = root * safe_divisor(norms)[:, None]  # the kept singular vectors, but for their lengths
        seen = np.sum((directions / column_norms(directions)) ** 2, axis=1)
        return cls(R, root, seen < 1 - 1e-9)

    @property
    def rank(self) -> int:
        return self.root.shape[1]


def noise_variance(cost: float, freedom: float) -> float:
    """The residual's variance; infinite if the fit has used up every degree of freedom."""
    return 2 * cost / freedom if freedom > 0 else np.inf


def t_quantile(level: float, freedom: float) -> float:
    """How many standard errors to each side give this confidence."""
    from scipy.special import stdtrit

    return float(stdtrit(min(max(freedom, 1), 1e12), (1 + level) / 2))


def covariance(unit: Array, undetermined: Array, variance: float) -> Array:
    """variance · unit, where an undetermined parameter has infinite variance and NaN covariances."""
    lost = undetermined | (np.isinf(variance) & (unit.diagonal() > 0))
    result = unit * (variance if np.isfinite(variance) else 0.0)
    result[lost, :] = result[:, lost] = np.nan
    result[lost, lost] = np.inf
    return result
