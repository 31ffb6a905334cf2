"""Whether there may be other minima: lower ones, or equal ones with another product.

`python -m studies.restart_study` measures how often a further start wins where these tests say that none is needed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._core import Array
from ..._core.linalg import cholesky, cholesky_solve, norm, orthonormalize
from ..._core.pairs import as_complex
from ...optimize.restarts import highest_equal_cost
from ..certificate.proof import vanishing_form
from ..problem import Factors, Problem
from ..whitening import Bases, balance
from .runs import DirectPoint, Run, block_grams

# Up to this many cells, only the proof is trusted.
FEW_CELLS = 36
# Up to this many, the plain proof costs about an iteration. It needs more rows than cells.
_CHEAP_PROOF = 128
# It holds only if each pivot of its matrix keeps this share of its diagonal entry, which is far above rounding.
_LEAST_PIVOT = 1e-8
# Wrong minima are weak: Gauss-Newton would approach them at a rate over this,
FIRM_RATE = 0.4
# or some change of x can undo all but this share of the effect of some change of y.
_FIRM_SEPARATION = 0.1
# With fewer spare rows than this, a wrong minimum can have a small residual by chance.
LEAST_SPARE_ROWS = 20
# A wrong minimum leaves a residual that the cells could explain. That of noise is under this, even in uneven rows.
_MOST_MISFIT = 12
# Cells count as independent if a random model has this share of what they would leave outside the Jacobian's range.
_LEAST_OUTSIDE = 0.35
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


class OtherMinima(NamedTuple):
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


def other_minima_of(best: Run, ends: list[End], bases: Bases) -> OtherMinima:
    if len(ends) == 1:
        return OtherMinima()

    def product(point: Factors) -> Array:
        """In whitened bases, which leave out what the data never see."""
        if best.point.adapter.problem.tensor.is_complex:
            return np.outer(as_complex(point.x), as_complex(point.y))
        return np.outer(bases[0].coordinates(point.x), bases[1].coordinates(point.y))

    highest = highest_equal_cost(best)
    equals = [end.factors for end in ends if end.converged and end.cost <= highest]
    best_product = product(best.point.factors)
    difference = max((norm(np.abs(product(point) - best_product)) for point in equals), default=0.0)
    distance = difference / (norm(np.abs(best_product)) or np.inf)
    return OtherMinima(any(end.cost > highest for end in ends), distance if distance > _ANOTHER_PRODUCT else 0.0)


def needs_no_restart(point: DirectPoint, problem: Problem) -> bool:
    """Whether the minimum of a direct run is the global one, by a proof or by four signs together."""
    cells = point.ar.size
    if cells <= FEW_CELLS or (cells < problem.samples and cells <= _CHEAP_PROOF):
        return _is_proven(point, problem)
    if problem.samples - problem.unknowns() < LEAST_SPARE_ROWS:
        return False
    grams = block_grams(point.gram, *point.ar.shape)
    if not _is_firm(point, grams):
        return False
    x_whitening, y_whitening = (_whitening(gram) for gram in grams)
    if _misfit_over_noise(point, problem, x_whitening.T @ point.ar @ y_whitening) > _MOST_MISFIT:
        return False
    return _has_independent_cells(point, problem, x_whitening, y_whitening)


def _is_proven(point: DirectPoint, problem: Problem) -> bool:
    """The plain test of `certificate`, in the metrics of jx and jy."""
    m, n = point.ar.shape
    M = problem.project(problem.tensor.block(slice(None)).reshape(-1, m * n))
    u, v = point.v[:m], -point.v[m : m + n]  # for which uᵀx and vᵀy are both the model's norm
    gram = M.T @ M
    R = cholesky(gram - vanishing_form(point.ar / point.model_norm**2, u, v))
    return R is not None and bool((R.diagonal() ** 2 > _LEAST_PIVOT * gram.diagonal()).all())


def _is_firm(point: DirectPoint, grams: tuple[Array, Array]) -> bool:
    """Whether the Hessian would be definite with less of jx and jy, and with a larger residual of either sign."""
    m, n = point.ar.shape
    in_x, in_y = slice(m), slice(m, m + n)
    weakened = point.gram + np.outer(point.v, point.v)
    x_gram, y_gram = grams
    weakened[in_x, in_x] -= _FIRM_SEPARATION * x_gram
    weakened[in_y, in_y] -= _FIRM_SEPARATION * y_gram
    mixed = np.zeros(weakened.shape)
    mixed[in_x, in_y] = point.ar / FIRM_RATE  # only the upper triangle is read
    return all(cholesky(hessian) is not None for hessian in (weakened + mixed, weakened - mixed))


def _whitening(gram: Array) -> Array:
    """W with Wᵀ gram W = I."""
    R = cholesky(gram)
    assert R is not None, "the minimum is firm"
    return np.asarray(lapack.dtrtri(R)[0])


def _misfit_over_noise(point: DirectPoint, problem: Problem, whitened_gradient: Array) -> float:
    """How far the residual follows the cells, in squares, over how far white noise of its size would."""
    m, n = point.ar.shape
    variance = 2 * point.cost / problem.samples
    return (norm(whitened_gradient) * point.model_norm) ** 2 / (variance * m * n or np.inf)


def _has_independent_cells(point: DirectPoint, problem: Problem, x_whitening: Array, y_whitening: Array) -> bool:
    """Whether enough of a random model lies outside the range of the Jacobian.

    If the cells depend on one another, as products of smooth functions do, little does, and many models fit alike.
    """
    m, n = point.ar.shape
    point_x, point_y = point.z[:m], point.z[m : m + n]
    white = np.cos(np.arange(m + n) ** 2)  # irregular, and cheaper than a random generator
    x, y = (
        _across(x_whitening @ white[:m], point_x, point.v[:m]),
        _across(y_whitening @ white[m:], point_y, point.v[m : m + n]),
    )
    model, ar = problem.tensor.sweep(x, y, np.zeros(len(problem.b)), problem.w)
    weighted = problem.weigh(model)
    slopes = np.concatenate([ar @ point_y, point_x @ ar, problem.weigh(weighted) @ problem.Z])
    outside = (weighted @ weighted - slopes @ cholesky_solve(point.model.R, slopes)) / norm(problem.project(model)) ** 2
    expected = 1 - problem.unknowns() / problem.samples
    return bool(outside > _LEAST_OUTSIDE * expected)


def _across(vector: Array, direction: Array, slopes: Array) -> Array:
    """`vector`, less the multiple of `direction` that has its effect on the model's norm."""
    return vector - direction * (vector @ slopes) / (direction @ slopes)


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
