"""The extended structures that a search tries."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from ..blocks.bases import PiecewiseLinear, Polynomial, Saturation, Spline
from ..blocks.filters import Orders
from ..blocks.recursion import Blocks
from ..fitting.estimator import Estimator
from ..fitting.structure import Structure
from . import moves
from .request import BlocksRequest, Request

ORDERS = (1, 2, 3, 4)
_USUAL_CURVE = Polynomial(3)
_RICH_CURVE = Polynomial(5)
_FEEDBACK_BASES = (Polynomial(2), Polynomial(3), Polynomial(5), Spline(5))
# A spline is not among these. Its end pieces rest on few samples of an x that is itself fitted, and extrapolate wildly.
_OUTPUT_BASES = (Polynomial(2), Polynomial(3), PiecewiseLinear(3), Saturation())


@dataclass(frozen=True)
class Proposals:
    """`plain` is the Hammerstein model's structure."""

    estimator: Estimator
    request: Request
    wanted: BlocksRequest
    plain: Structure
    least_delays: list[int]

    def standards(self, order: int) -> Iterator[Structure]:
        """Each set of blocks at this order, with the Hammerstein model's delays or none."""
        # Without the blocks an input's curve may have gained nothing, and yet be needed with them.
        bases = tuple(
            _USUAL_CURVE
            if basis == Polynomial(1) and _USUAL_CURVE in moves.admissible_bases(self.estimator, i)
            else basis
            for i, basis in enumerate(self.plain.bases)
        )
        options = [Blocks(*choice) for choice in product((None, _USUAL_CURVE), (None, _USUAL_CURVE), (False, True))]
        # Otherwise more blocks and lags would stand in for what a cubic lacks, and no one change could undo that.
        options += [Blocks(feedback=_RICH_CURVE), Blocks(output=_RICH_CURVE)]
        # A simple model's delay may stand for a lag, and behind a fold it means nothing.
        delays = [orders.nk for orders in self.plain.orders]
        early = [min(nk, max(least, 1)) for nk, least in zip(delays, self.least_delays, strict=True)]
        for option in options:
            for nks in delays, early:
                structure = Structure(bases, tuple(Orders(order, order, nk) for nk in nks))
                structure = self._imposed(structure._replace(blocks=(option,) * len(self.wanted.given)))
                if any(blocks != Blocks() for blocks in structure.blocks):
                    yield structure

    def neighbours(self, structure: Structure) -> Iterator[Structure]:
        changed = []
        for i in range(len(structure.bases)):
            admissible = moves.admissible_bases(self.estimator, i)
            changed += [
                structure.with_basis(i, basis) for basis in (Polynomial(1), _USUAL_CURVE) if basis in admissible
            ]
            for change in (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (1, 1, 0), (0, 1, 0), (0, -1, 0), (-1, -1, 0):
                nb, nf, nk = orders = moves.changed_orders(structure.orders[i], change)
                if 1 <= nb <= moves.MAX_NB and 1 <= nf <= max(ORDERS) and nk >= self.least_delays[i]:
                    changed.append(structure.with_orders(i, orders))
        for o, own in enumerate(structure.blocks):
            options = [own._replace(coupling=not own.coupling)]
            options += [own._replace(output=basis) for basis in (None, *_OUTPUT_BASES)]
            options += [own._replace(feedback=basis) for basis in (None, *_FEEDBACK_BASES)]
            changed += [
                structure._replace(blocks=(*structure.blocks[:o], new, *structure.blocks[o + 1 :])) for new in options
            ]
        if self.plain.trend:
            changed.append(structure._replace(trend=not structure.trend))
        for candidate in map(self._imposed, changed):
            if any(own != Blocks() for own in candidate.blocks):
                yield candidate

    def _imposed(self, structure: Structure) -> Structure:
        """With what the caller fixed, and with one nf for all inputs, for they share F."""
        structure = self.request.imposed_on(structure._replace(blocks=self.wanted.imposed_on(structure.blocks)))
        given = [nf for nf in self.request.nf if nf is not None]
        nf = max(given or [orders.nf for orders in structure.orders])
        return structure._replace(orders=tuple(orders._replace(nf=nf) for orders in structure.orders))


def with_one_block_less(structure: Structure) -> list[Structure]:
    """Those that still have a block. The same block goes from every output."""
    smaller = [
        tuple(own._replace(output=None) for own in structure.blocks),
        tuple(own._replace(feedback=None) for own in structure.blocks),
        tuple(own._replace(coupling=False) for own in structure.blocks),
    ]
    kept = [each for each in smaller if each != structure.blocks and any(own != Blocks() for own in each)]
    return [structure._replace(blocks=each) for each in kept]
