"""The parts of a structure that the caller fixed."""

from typing import NamedTuple

from ..blocks.bases import Basis
from ..blocks.filters import Orders
from ..fitting.structure import Structure


class Request(NamedTuple):
    """Each list has an entry for each input. None is to be selected."""

    bases: list[Basis | None]
    nb: list[int | None]
    nf: list[int | None]
    nk: list[int | None]

    def orders(self, i: int, wanted: Orders) -> Orders:
        """`wanted`, but for what is fixed for input i."""
        fixed = self.nb[i], self.nf[i], self.nk[i]
        return Orders(*(free if value is None else value for value, free in zip(fixed, wanted, strict=True)))

    def structure(self) -> Structure | None:
        """The structure, if nothing is left to select."""
        bases, orders = [], []
        for basis, nb, nf, nk in zip(self.bases, self.nb, self.nf, self.nk, strict=True):
            if basis is None or nb is None or nf is None or nk is None:
                return None
            bases.append(basis)
            orders.append(Orders(nb, nf, nk))
        return Structure(tuple(bases), tuple(orders))
