"""Fitting an `EnvelopeModel`, which is a complex bilinear problem.

One pass over the records gives a short matrix that stands for them, for any number of terms and any taps within the
lags that it covers. So the candidates of a selection cost nothing that grows with the records.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.linalg import solve_triangular

from ..._core import Array
from ..._core.errors import InputError
from ..._core.linalg import column_norms, r_factor
from ..._core.pairs import as_complex, as_pairs
from ...bilinear.complex import complex_point, complex_r_factor, dense_problem, real_factor
from ...bilinear.search.methods import METHODS
from ...bilinear.search.search import search
from ...optimize.loop import Controls
from ...optimize.stopping import Stop
from ...tensors.lagged import Lagged
from ..records import Records

# A power of |u| is told from the lower ones if this share of it is its own.
_LEAST_INDEPENDENT_SHARE = 1e-10


class EnvelopeOrders(NamedTuple):
    terms: int
    nb: int
    nk: int

    def __str__(self) -> str:
        return f"Envelope(terms={self.terms}), nb {self.nb}, nf 0, nk {self.nk}"


class EnvelopeFit(NamedTuple):
    a: Array
    b: Array
    mean_square: float
    stop: Stop


class EnvelopeData:
    """Records, reduced for models within `largest`. Its terms are cut to as many as the amplitudes of u can show."""

    def __init__(self, records: Records, largest: EnvelopeOrders) -> None:
        u, y = records.u[:, 0], records.y[:, 0]
        amplitudes = np.abs(u)
        peak = amplitudes.max()
        if not peak:
            raise InputError("u is zero throughout")
        powers = polyvander(amplitudes / peak, largest.terms - 1)
        R = r_factor(amplitudes[:, None] * powers)
        terms = int(np.cumprod(np.abs(R.diagonal()) > _LEAST_INDEPENDENT_SHARE * column_norms(R)[: len(R)]).sum())
        # Orthonormal terms, of which the first few span the first few powers.
        to_powers = solve_triangular(R[:terms, :terms], np.eye(terms))
        signals = u[:, None] * (powers[:, :terms] @ to_powers)
        self.to_a = to_powers / peak ** np.arange(terms)[:, None]
        self.first_norm = R[0, 0]
        self.largest = largest._replace(terms=terms)

        first = largest.nb + largest.nk - 1
        usable = (records.after(first) & ~np.isnan(y))[first:]
        self.samples = int(usable.sum())
        if self.samples < terms + largest.nb:
            raise InputError(
                f"too few samples for {largest}: {self.samples} are left after the first {first} of each record"
            )
        tensor = Lagged(as_pairs(signals[: len(y) - largest.nk]), largest.nb)
        targets = as_pairs(np.where(usable, y[first:], 0)[:, None])
        rows = real_factor(tensor, targets, None if usable.all() else usable.astype(float))
        self._A = as_complex(rows[:, :-2].reshape(len(rows), 2 * terms, largest.nb).mT).mT
        self._b = as_complex(rows[:, -2:])[:, 0]

    def fit(self, orders: EnvelopeOrders, controls: Controls, restarts: int) -> EnvelopeFit:
        A = self._A[:, : orders.terms, orders.nk - self.largest.nk :][:, :, : orders.nb]
        rows = complex_r_factor(np.column_stack([A.reshape(len(A), -1), self._b]))
        problem = dense_problem(rows[:, :-1].reshape(len(rows), *A.shape[1:]), rows[:, -1], rows[:, :0])
        solution = search(problem, METHODS["auto"], controls, restarts=restarts)
        x, b, _ = complex_point(solution.point)
        # The terms are orthonormal and the first is u, so this gives f(u) the power of u and no mean phase.
        scale = np.linalg.norm(x) / self.first_norm * np.exp(1j * np.angle(x[0]))
        a = self.to_a[: orders.terms, : orders.terms] @ x / scale
        return EnvelopeFit(a, b * scale, 2 * solution.outcome.cost / self.samples, solution.outcome.stop)
