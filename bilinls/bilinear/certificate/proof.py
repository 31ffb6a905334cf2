"""A proof that a minimum is global.

Write f(W) = ½‖M vec W − b‖², to be minimised over matrices W of rank one. At a point W₀ = s uvᵀ with unit
u and v, let G = A·(r)₁ and

    q(W) = ⟨G, W⟩ uᵀWv − (Wv)ᵀG(Wᵀu) = vec(W)ᵀ S vec(W).

q vanishes on every matrix of rank one, so the Lagrangian L = f − q/s equals f on them. If its Hessian,
K = MᵀM − (S + Sᵀ)/s, has least eigenvalue μ > 0, then no W at all has L(W) < f(W₀) − ‖∇L(W₀)‖²/2μ; and
∇L(W₀) is zero where W₀ is stationary. The test is sufficient, not necessary, and depends on the bases of
x and y; whitened ones serve best. If it fails, `minors.py` looks for other forms to add to q.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache import cached_property

from ..._core import EPS, Array
from ..._core.linalg import column_norms, norm
from ...separable.core.projection import Projection
from ..problem import Factors, Problem
from ..whitening import Bases, Basis, whitened_unfolding
from .minors import convexifying_minors

# The test takes the eigenvalues of a matrix of order mn, after l(mn)² flops to form it.
_MOST_CELLS = 2500
_MOST_FLOPS = 2e11
# The search for minors may take this many flops when a certificate is asked for.
SEARCH_BUDGET = 3e10
# A gap under this share of the cost counts as closed. `Certificate.is_global` documents the figure.
_GAP = 1e-9
# A residual under this share of ‖b‖ is rounding, with a margin for what long sums and the solver add to it.
_EXACT_RESIDUAL = 1000 * EPS


@dataclass(frozen=True)
class Certificate:
    """Whether a fit is proven to be a global minimum.

    Attributes
    ----------
    is_global : bool
        True if no x and y have a cost lower by more than rounding and a billionth part; for a penalised
        fit, a part in 10⁵. False means "not proven"; the fit may be global all the same.
    lower_bound : float
        No x and y have a lower cost than this.
    reason : str
    """

    is_global: bool
    lower_bound: float
    reason: str

    def __str__(self) -> str:
        return self.reason if self.is_global else f"{self.reason}; no cost is below {self.lower_bound:.9g}"


def vanishing_form(G: Array, u: Array, v: Array) -> Array:
    """S + Sᵀ, the Hessian of q. It vanishes at rank one for any u and v, and s is uᵀW₀v."""
    Gu, size = G[:, :, None] * u, G.size  # indexed by G's row and column, and then by u
    S = (Gu[..., None] * v - Gu.transpose(0, 2, 1)[:, None] * v[:, None, None]).reshape(size, size)
    return S + S.T


def is_exact_fit(cost: float, problem: Problem) -> bool:
    return (2 * cost) ** 0.5 <= _EXACT_RESIDUAL * norm(problem.weigh(problem.b))


def size_obstacle(problem: Problem) -> str | None:
    """Why the problem is too large for the test, if it is."""
    l, m, n = problem.tensor.shape
    if problem.tensor.is_implicit:
        return "the test needs the tensor's entries, and an operator this large is used only through its products"
    if problem.tensor.is_complex:
        return "the test does not cover complex data"
    if m * n > _MOST_CELLS:
        return f"m·n = {m * n} is above the test's limit of {_MOST_CELLS}"
    if l * (m * n) ** 2 > _MOST_FLOPS:
        return f"{l} rows of {m * n} cells are too many for the test"
    return None


class _Convexity(NamedTuple):
    """What the Lagrangian shows at one point.

    Attributes
    ----------
    margin : float
        μ less its rounding, relative to ‖MᵀM‖.
    gap : float
        ‖∇L‖²/2μ, which is how much lower the global minimum may be. Infinite unless the margin is positive.
    cost_rounding : float
    hessian : ndarray or None
        K, unless the point is zero.
    """

    margin: float
    gap: float
    cost_rounding: float
    hessian: Array | None = None


class Certifier:
    """The test for the points of one problem. `gram_error` is the relative error that compression left in MᵀM."""

    def __init__(self, problem: Problem, bases: Bases, gram_error: float = 0.0) -> None:
        self.problem = problem
        self.x_basis, self.y_basis = bases
        self.gram_error = gram_error
        self.M = whitened_unfolding(problem, bases)
        self.gram = self.M.T @ self.M
        # Whitening magnifies the rounding in A by the condition numbers of the bases.
        magnification = _condition_number(self.x_basis) * _condition_number(self.y_basis)
        self.relative_rounding = EPS * (10 * len(self.gram) + magnification)

    def certify(self, point: Factors, cost: float, budget: float = SEARCH_BUDGET) -> Certificate:
        """`budget` is the flops that a search for minors may take."""
        x = self.x_basis.coordinates(point.x)
        y = self.y_basis.coordinates(point.y)
        margin, gap, cost_rounding, hessian = self._convexity(x, y)
        if margin <= 0 and hessian is not None:
            minors = convexifying_minors(hessian, x, y, budget)
            if minors is not None:
                margin, gap, cost_rounding, _ = self._convexity(x, y, minors)
        bound = max(cost - gap - cost_rounding, 0.0)
        if gap <= _GAP * cost + cost_rounding:
            return Certificate(True, bound, f"proven global: the Lagrangian is convex, with margin {margin:.2g}")
        bound = max(min(self._least_cost_at_any_rank, cost) - cost_rounding, bound)
        if cost - self._least_cost_at_any_rank <= _GAP * cost:
            return Certificate(True, bound, "proven global: no matrix of any rank does better")
        return Certificate(False, bound, f"not proven: {self._why_unproven(margin, gap)}")

    def _why_unproven(self, margin: float, gap: float) -> str:
        if margin > 0:
            return f"the point is not stationary enough, and may be {gap:.2g} above the minimum"
        return f"no convex Lagrangian was found within the budget (margin {margin:.2g})"

    def _convexity(self, x: Array, y: Array, minors: Array | float = 0.0) -> _Convexity:
        """At whitened x and y, with the Hessian `minors` of a form that vanishes at rank one."""
        problem = self.problem
        vec_W = np.outer(x, y).ravel()
        s = norm(x) * norm(y)
        r = self.M @ vec_W - problem.projected_b

        gram_norm = norm(self.gram) or 1.0
        residual_rounding = 10 * EPS * (norm(problem.weigh(problem.b)) + gram_norm**0.5 * s)
        cost_rounding = residual_rounding * (norm(r) + residual_rounding)
        if s == 0:  # the zero matrix has no u and v
            return _Convexity(0.0, np.inf, cost_rounding)

        u = x / norm(x)
        v = y / norm(y)
        vec_G = r @ self.M
        G = vec_G.reshape(len(u), len(v))
        q_hessian = vanishing_form(G / s, u, v) - minors  # of all that is taken from f

        eigenvalue_rounding = (self.relative_rounding + self.gram_error) * (gram_norm + norm(q_hessian))
        hessian = self.gram - q_hessian
        mu = np.linalg.eigvalsh(hessian)[0] - eigenvalue_rounding
        gradient_rounding = gram_norm**0.5 * (residual_rounding + self.relative_rounding * norm(r))
        gradient_rounding += 10 * EPS * norm(q_hessian) * s
        gradient_norm = norm(vec_G - q_hessian @ vec_W) + gradient_rounding
        gap = float(gradient_norm**2 / (2 * mu)) if mu > 0 else np.inf
        return _Convexity(float(mu / gram_norm), gap, cost_rounding, hessian)

    @cached_property
    def _least_cost_at_any_rank(self) -> float:
        """The least cost over matrices of any rank, less what rounding could have added to it."""
        vec_W, r = Projection(self.M).solve(self.problem.projected_b[None])
        residual_rounding = self.relative_rounding * norm(self.M) * norm(vec_W)
        return 0.5 * max(norm(r) - residual_rounding, 0.0) ** 2 * (1 - self.gram_error)


def _condition_number(basis: Basis) -> float:
    if basis.mix is None:
        return 1.0
    singular_values = column_norms(basis.mix)  # its columns are orthogonal
    return float(singular_values.max() / singular_values.min())
