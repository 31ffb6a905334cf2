"""What is fitted, and what comes of it."""

from typing import NamedTuple

from .._core import Array
from ..bilinear.search import Solution
from ..optimize.loop import Outcome
from ..separable.objective import Objective, has_weight
from . import stable
from .bases import Basis
from .output_error import Orders, OutputError


class Structure(NamedTuple):
    """A basis and orders for each input. If `tame`, no time constant exceeds a tenth of the record."""

    bases: tuple[Basis, ...]
    orders: tuple[Orders, ...]
    tame: bool = False

    @property
    def reach(self) -> int:
        return max(orders.reach for orders in self.orders)

    @property
    def slowest(self) -> float:
        """The longest time constant allowed, in lengths of the longest record."""
        return 0.1 if self.tame else 100.0

    def changed(self, i: int, part: Basis | Orders) -> "Structure":
        """With another basis, or other orders, for input i."""
        if isinstance(part, Basis):
            return self._replace(bases=(*self.bases[:i], part, *self.bases[i + 1 :]))
        return self._replace(orders=(*self.orders[:i], part, *self.orders[i + 1 :]))

    def __str__(self) -> str:
        pairs = zip(self.bases, self.orders, strict=True)
        parts = "; ".join(f"{basis}, nb {nb}, nf {nf}, nk {nk}" for basis, (nb, nf, nk) in pairs)
        return parts + ", slow modes barred" * self.tame


class Estimate(NamedTuple):
    """A fit to the standardised outputs. `bilinear` is there if it was solved as a bilinear problem."""

    structure: Structure
    objective: Objective
    theta: Array
    coef: Array
    outcome: Outcome
    bilinear: Solution | None = None

    @classmethod
    def of(cls, structure: Structure, outcome: Outcome) -> "Estimate":
        return cls(structure, outcome.point.objective, outcome.point.theta, outcome.point.coef, outcome)

    @property
    def model(self) -> OutputError:
        assert isinstance(self.objective.adapter, OutputError)
        return self.objective.adapter

    def misfits(self) -> list[Array]:
        """Each output's residual, on the rows that count."""
        residual = (
            self.objective.data_residual(self.outcome.point) if self.bilinear is None else self.bilinear.residual[None]
        )
        weights = self.objective.weights if self.bilinear is None else self.bilinear.problem.w
        counted = has_weight(weights, residual.shape)
        return [row[kept] for row, kept in zip(residual, counted, strict=True)]

    def denominator(self, o: int, i: int) -> Array:
        return stable.denominator(self.theta[self.model.poles[o][i]], self.model.radius)[0]
