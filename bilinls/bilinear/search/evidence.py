"""Whether a minimum may have rivals: lower minima, or equal ones with another product.

`python -m studies.restart_study` measures how often a further start wins where these tests say that none is needed.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..._core.linalg import cholesky, norm, orthonormalize
from ..._core.pairs import as_complex
from ...optimize.restarts import SAME_MINIMUM
from ...optimize.stopping import ROUNDING_MARGIN
from ..certificate.proof import vanishing_form
from ..problem import Factors, Problem
from ..whitening import Bases, balance
from .runs import DirectPoint, Run, block_grams

# Up to this many cells, the plain proof of a global minimum costs no more than an iteration or two.
FEW_CELLS = 100
# It holds only if each pivot of its matrix keeps this share of its diagonal entry, which is far above rounding.
_LEAST_PIVOT = 1e-8
# Wrong minima are weak: Gauss-Newton would approach them at a rate over this,
FIRM_RATE = 0.4
# or some change of x can undo all but this share of the effect of some change of y.
_FIRM_SEPARATION = 0.1
# A model that lies in the range of a Jacobian to within this share of its norm adds no equation.
_IN_RANGE = 1e-9
# Products that differ by over this share belong to different minima, whatever the tolerance of the runs.
_ANOTHER_PRODUCT = 1e-2


class End(NamedTuple):
    """Where a run ended."""

    cost: float
    converged: bool
    factors: Factors

    @classmethod
    def of(cls, run: Run) -> "End":
        return cls(run.cost, run.stop.converged, run.point.factors)


class Rivals(NamedTuple):
    """What the other starts of a search found.

    Attributes
    ----------
    has_higher : bool
        Whether any ended at a higher cost.
    distance_of_equal : float
        The largest relative difference in xyᵀ of those that reached the same cost; 0 if they all agree.
    """

    has_higher: bool = False
    distance_of_equal: float = 0.0


def rivals_of(best: Run, ends: list[End], bases: Bases) -> Rivals:
    if len(ends) == 1:
        return Rivals()

    def product(point: Factors) -> Array:
        """In whitened bases, which leave out what the data never see."""
        if best.point.adapter.problem.tensor.is_complex:
            return np.outer(as_complex(point.x), as_complex(point.y))
        return np.outer(bases[0].coordinates(point.x), bases[1].coordinates(point.y))

    highest = best.cost * (1 + SAME_MINIMUM) + ROUNDING_MARGIN * best.cost_rounding
    equals = [end.factors for end in ends if end.converged and end.cost <= highest]
    own = product(best.point.factors)
    difference = max((norm(np.abs(product(point) - own)) for point in equals), default=0.0)
    distance = difference / (norm(np.abs(own)) or np.inf)
    return Rivals(any(end.cost > highest for end in ends), distance if distance > _ANOTHER_PRODUCT else 0.0)


def needs_no_restart(point: DirectPoint, problem: Problem) -> bool:
    """For a minimum of the direct run.

    A few cells may depend on one another in a way that no Jacobian shows, so they need the proof.
    """
    return _is_proven(point, problem) if point.ar.size <= FEW_CELLS else _is_firm(point)


def _is_proven(point: DirectPoint, problem: Problem) -> bool:
    """The plain test of `certificate`, in the metrics of jx and jy."""
    m, n = point.ar.shape
    M = problem.project(problem.tensor.block(slice(None)).reshape(-1, m * n))
    u, v = point.v[:m], -point.v[m : m + n]  # for which uᵀx and vᵀy are both the model's norm
    gram = M.T @ M
    R = cholesky(gram - vanishing_form(point.ar / point.model_norm**2, u, v))
    return R is not None and bool((R.diagonal() ** 2 > _LEAST_PIVOT * gram.diagonal()).all())


def _is_firm(point: DirectPoint) -> bool:
    """Whether the Hessian would still be definite with a larger residual, and with less of jx and jy to themselves."""
    m, n = point.ar.shape
    in_x, in_y = slice(m), slice(m, m + n)
    hessian = point.gram + np.outer(point.v, point.v)
    hessian[in_x, in_y] += point.ar / FIRM_RATE  # only the upper triangle is read
    x_gram, y_gram = block_grams(point.gram, m, n)
    hessian[in_x, in_x] -= _FIRM_SEPARATION * x_gram
    hessian[in_y, in_y] -= _FIRM_SEPARATION * y_gram
    return cholesky(hessian) is not None


def has_spare_equations(problem: Problem, point: Factors) -> bool:
    """Whether the tensor has more independent rows than the problem has unknowns.

    If not, there are as a rule several exact solutions, as in the factoring of a polynomial. Every model then lies in
    the range of the Jacobian, so one at random tells.
    """
    if problem.samples <= problem.unknowns():
        return False
    if problem.tensor.by_blocks:
        return True
    rng = np.random.default_rng(0)
    x, y = (scale * rng.standard_normal(len(scale)) for scale in balance(problem.moments.squares, 1))
    model = problem.weigh(problem.tensor.apply(x, y))
    Q, _ = orthonormalize(problem.whole_jacobian(point))
    return norm(model - Q @ (model @ Q)) > _IN_RANGE * norm(model)
