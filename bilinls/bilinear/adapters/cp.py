"""Sums of rank-one terms with more than two modes, as separable models. See `cp` for the problems.

θ holds the factors of y, term by term and mode by mode. The model is not linear in θ, so it has second derivatives.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._core.linalg import block_diagonal, safe_divisor
from ...separable.core.adapter import Adapter, Chart, Expansion, Kept
from ...separable.core.objective import Objective
from ...tensors.coupled import diagonal_blocks
from ...tensors.interface import as_dense
from ...tensors.results import Matrix
from ..problem import Factors, Problem
from .penalised import SpanExpansion
from .rank_one import derivative, hessian, outer, split_modes


@dataclass(frozen=True, eq=False)
class TermsAdapter(Adapter):
    """`modes` are the lengths of y's factors. The penalty is a decay on θ and a ridge on x."""

    problem: Problem
    modes: tuple[int, ...]
    rank: int
    alpha: float

    @property
    @abstractmethod
    def linear_columns(self) -> int:
        """Those of Φ that are not covariates."""

    @abstractmethod
    def factors(self, theta: Array, coef: Array) -> Factors: ...

    def objective(self) -> Objective:
        problem = self.problem
        targets = np.atleast_2d(problem.b.T)
        if not self.alpha:
            return Objective(self, targets, problem.w)
        root = self.alpha**0.5
        ridge = np.repeat([root, 0.0], [self.linear_columns, problem.n_covariates])
        decay = np.full(self.rank * problem.tensor.models * sum(self.modes), root)
        return Objective(self, targets, problem.w, ridge, decay)

    def by_mode(self, theta: Array) -> list[Array]:
        """For each mode, a row for each term of each model."""
        return split_modes(theta.reshape(-1, sum(self.modes)), self.modes)

    def by_term(self, theta: Array) -> list[tuple[Array, ...]]:
        return list(zip(*self.by_mode(theta), strict=True))

    def chart(self, theta: Array, norms: Array) -> Chart:
        """With no penalty each factor's scale is free, and a step holds its largest component."""
        if self.alpha:
            return Chart.scaling(norms)
        largest = [
            np.arange(sizes.shape[1]) == sizes.argmax(axis=1)[:, None] for sizes in self.by_mode(np.abs(theta) * norms)
        ]
        return Chart.scaling(norms, ~np.hstack(largest).ravel())

    def normalize(self, theta: Array) -> Array:
        """With factors of one length in each term, which has the least penalty."""
        factors = self.by_mode(theta)
        lengths = np.array([np.linalg.norm(factor, axis=1) for factor in factors])
        common = lengths.prod(axis=0) ** (1 / len(factors)) if self.alpha else 1.0
        return np.hstack(
            [factor * by[:, None] for factor, by in zip(factors, common / safe_divisor(lengths), strict=True)]
        ).ravel()


class CPAdapter(TermsAdapter):
    """x is the factor of the tensor's first mode, and is linear."""

    @property
    def linear_columns(self) -> int:
        return self.rank * self.problem.tensor.shape[1]

    def factors(self, theta: Array, coef: Array) -> Factors:
        x, rest = np.split(coef[0], [self.rank * self.problem.tensor.shape[1]])
        return Factors(x.reshape(self.rank, -1), outer(self.by_mode(theta)).reshape(self.rank, -1), rest)

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return _CPExpansion(self, theta)


class SpanCPAdapter(CPAdapter):
    """For fewer samples than linear unknowns, as `SpanAdapter`."""

    @property
    def linear_columns(self) -> int:
        return self.problem.samples

    def expand(self, theta: Array, coef: Array | None) -> SpanExpansion:
        return SpanExpansion(self.problem, self.alpha, _CPExpansion(self, theta))

    def factors(self, theta: Array, coef: Array) -> Factors:
        return super().factors(theta, self.expand(theta, None).in_full(coef))


class _CPExpansion(Expansion):
    has_quick_second = True

    def __init__(self, adapter: CPAdapter, theta: Array) -> None:
        problem = adapter.problem
        self._adapter = adapter
        self._factors = adapter.by_mode(theta)
        self._terms = list(zip(*self._factors, strict=True))
        self._gradients: Kept[list[Array]] = Kept()
        y = outer(self._factors).reshape(adapter.rank, -1)
        self.basis = np.hstack([*problem.tensor.contract(y=y).jx, problem.Z])

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        adapter, tensor = self._adapter, self._adapter.problem.tensor
        x = self._linear_factors(coef)
        _, jy, ar, _ = tensor.contract(x, None, None if residual is None else residual[0])
        assert jy is not None, "x was given"
        pieces = [piece for term in jy for piece in np.split(term, tensor.models, axis=1)]
        slopes = derivative(self._factors)
        B = np.hstack([piece @ slope for piece, slope in zip(pieces, slopes, strict=True)])
        if residual is None or ar is None:
            return B[None], None
        gradients = self._gradients.keep(self._by_term(ar), residual)
        C = block_diagonal(*((G @ slope).T for G, slope in zip(gradients, slopes, strict=True)))
        return B[None], np.hstack([C, np.zeros((len(C), adapter.problem.n_covariates))])[None]

    def _by_term(self, ar: Matrix) -> list[Array]:
        return diagonal_blocks_of(ar, self._adapter.problem.tensor.models) * self._adapter.rank

    def _linear_factors(self, coef: Array) -> Array:
        rank = self._adapter.rank
        return coef[0, : rank * self._adapter.problem.tensor.shape[1]].reshape(rank, -1)

    def second(self, coef: Array, residual: Array) -> Array:
        gradients = self._gradients.find(residual)
        if gradients is None:
            gradients = self._by_term(self._adapter.problem.tensor.contract(r=residual[0]).ar)
        xs = self._linear_factors(coef).reshape(len(self._terms), -1)
        return block_diagonal(*(hessian(x @ G, term) for x, G, term in zip(xs, gradients, self._terms, strict=True)))


def diagonal_blocks_of(ar: Matrix, models: int) -> list[Array]:
    return [as_dense(block) for block in diagonal_blocks(ar, models)]


class SharedAdapter(TermsAdapter):
    """x has each response's weight on a term. A column of Φ is a term's value, and serves every response."""

    @property
    def linear_columns(self) -> int:
        return self.rank

    def factors(self, theta: Array, coef: Array) -> Factors:
        return Factors(coef.T[: self.rank], outer(self.by_mode(theta)), coef.T[self.rank :])

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return _SharedExpansion(self, theta)


class _SharedExpansion(Expansion):
    def __init__(self, adapter: SharedAdapter, theta: Array) -> None:
        self._adapter = adapter
        self._terms = adapter.by_term(theta)
        self._rows, *others = adapter.by_mode(theta)
        self._in_rows = adapter.problem.tensor.contract(y=outer(others)).jx
        self.basis = np.hstack([np.vecdot(self._in_rows, self._rows[:, None]).T, adapter.problem.Z])

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        in_columns = self._adapter.problem.tensor.contract(self._rows).jy
        slopes = [
            np.hstack([in_rows, jy @ derivative(term[1:])])
            for in_rows, jy, term in zip(self._in_rows, in_columns, self._terms, strict=True)
        ]
        B = np.concatenate(
            [weights[:, None, None] * slope for weights, slope in zip(coef.T, slopes, strict=False)], axis=2
        )
        if residual is None:
            return B, None
        C = np.zeros((len(residual), len(slopes), slopes[0].shape[1], self.basis.shape[1]))
        for term, slope in enumerate(slopes):
            C[:, term, :, term] = residual @ slope
        return B, C.reshape(len(residual), -1, self.basis.shape[1])

    def second(self, coef: Array, residual: Array) -> Array:
        tensor = self._adapter.problem.tensor
        forms = (as_dense(tensor.contract(r=weights @ residual).ar) for weights in coef.T)
        return block_diagonal(*(hessian(form, term) for term, form in zip(self._terms, forms, strict=False)))
