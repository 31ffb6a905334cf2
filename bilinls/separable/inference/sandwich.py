"""The covariance of an estimate, H⁺ Cov(Jᵀe) H⁺, for the cost's Hessian H, the Jacobian J and the noise e.

If the noise has one variance σ², the middle is σ²JᵀJ. Otherwise it is the Gram matrix of the samples' scores, which
are their gradients of the cost (White's estimator), raised by samples over degrees of freedom (HC1). `serial` has
the scores for noise that is correlated too. By default, `suited_sandwich` chooses among the three from the residual.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..._core import Array, checks
from ..._core.linalg import safe_divisor
from .serial import neighbours_are_alike

# The noise has one level; or each sample has its own; or that, and it is correlated from sample to sample.
Sandwich: TypeAlias = bool | Literal["serial"]


# The chance that equal noise is taken for unequal.
FALSE_ALARMS = 0.005
# A variance that is understated by a few per cent is not worth a noisier estimator, however sure that is.
_LEAST_VARIANCE = 1e-4
_ALLOWS_FOR = {
    False: "assume independent noise of one level",
    True: "allow for noise of unequal levels",
    "serial": "allow for noise that is correlated from row to row, and of unequal levels",
}


def checked_sandwich(value: object) -> Sandwich:
    if isinstance(value, str):
        checks.choice("sandwich, unless True or False,", value, ("serial",))
        return "serial"
    return checks.flag("sandwich", value)


def checked_sandwich_or_auto(value: object) -> Sandwich | None:
    """None for "auto"."""
    if isinstance(value, str) and checks.choice("sandwich, unless True or False,", value, ("auto", "serial")) == "auto":
        return None
    return checked_sandwich(value)


def describe_sandwich(sandwich: Sandwich) -> str:
    """What standard errors do that were found with it."""
    return f"{_ALLOWS_FOR[sandwich]} (sandwich={sandwich!r})"


def variance_sums(influence: Array, residual: Array) -> Array:
    """Σw, Σw² and Σwe over the samples, for each estimate. Those of two sets of samples add up.

    `influence` has the estimates' derivatives in the data, with shape (samples, rows of a sample, estimates). An
    estimate's variance is Σwe, where w is a sample's squared influence and e the variance of its noise.
    """
    w = np.sum(influence**2, axis=1)
    return np.array([w.sum(axis=0), np.sum(w**2, axis=0), np.sum(residual**2, axis=1) @ w])


def suited_sandwich(residual: Array, sums: Callable[[], Array], *, may_be_series: bool) -> Sandwich:
    """The plainest that the residual allows, which has shape (samples, rows of a sample). `sums` gives `variance_sums`.

    The noise counts as unequal if one level would understate the variance of some estimate by more than chance.
    """
    from scipy.special import chdtrc

    if may_be_series and neighbours_are_alike(residual):
        return "serial"
    squares = np.sum(residual**2, axis=1)
    level = squares.mean()
    if not level > 0:
        return False
    total, of_squares, with_noise = sums()
    ratios = with_noise / safe_divisor(level * total)
    # Under equal noise a ratio has mean 1 and this variance, and is nearly a chi-squared over its degrees of freedom.
    variances = np.var(squares / level) * (of_squares / safe_divisor(total) ** 2 - 1 / len(squares))
    freedom = 2 / np.maximum(variances, _LEAST_VARIANCE)
    return bool((chdtrc(freedom, freedom * ratios) < FALSE_ALARMS / len(ratios)).any()) if len(ratios) else False


class Spread(NamedTuple):
    """The covariance variance · S Sᵀ."""

    S: Array
    variance: float


class Noise(NamedTuple):
    """What a fit's residual says of the noise.

    Attributes
    ----------
    variance : float
        σ², if there is only one.
    samples, freedom
        The equations, and those that the fit has not used up.
    scores : callable
        Takes whether the noise is serial to the R factor of the scores.
    """

    variance: float
    samples: int
    freedom: float
    scores: Callable[[bool], Array]

    def spread(self, sandwich: Sandwich, root: Array, R: Array | None = None) -> Spread:
        """For H⁺ = root rootᵀ. `R` has the Gram matrix of J, and may be left out where that is H."""
        if sandwich:
            correction = self.samples / self.freedom if self.freedom > 0 else np.inf
            return Spread(root @ (self.scores(sandwich == "serial") @ root).T, correction)
        return Spread(root if R is None else root @ (R @ root).T, self.variance)
