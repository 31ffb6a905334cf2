"""The output-error model as a separable one.

Each pair of an input and an output is a path, x = (q^(−nk) B w + s)/F, where w is the input's inner
signal and s is nf free impulses at a record's first fitted row: its initial state. Then

    θ = (each input's a, each path's reflection coefficients)
    c = for each output, (each input's B, each input's s for each record, the offset)

With λ the residual filtered backward by 1/F, every second derivative of rᵀx is a product of λ with a
lagged signal that the Jacobian has already computed, so Newton's curvature costs one more filtering.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import block_diag
from scipy.signal import lfilter

from .._core import Array
from .._core.lazy import cached_property
from .._core.linalg import norm, safe_divisor
from ..separable.adapter import Adapter, Chart, Expansion
from ..separable.limits import Box
from . import stable
from .statics import Static

_ONE = np.ones(1)


class Orders(NamedTuple):
    nb: int
    nf: int
    nk: int

    @property
    def reach(self) -> int:
        """The longest lag."""
        return self.nk + self.nb - 1


def lags(signal: Array, first: int, count: int) -> Array:
    """A view whose column j is `signal` delayed by first + j, with zeros before its start."""
    padded = np.concatenate([np.zeros(first + count), signal])
    step = padded.strides[0]
    return as_strided(padded[count:], (len(signal), count), (step, -step), writeable=False)


def apply(b: Array, f: Array, signal: Array) -> Array:
    """B/F along axis 0, from rest. A denominator of length 1 would send lfilter down a far slower road."""
    return lfilter(b, f if len(f) > 1 else [1.0, 0.0], signal, axis=0)


def divide(f: Array, signal: Array) -> Array:
    """signal / F, from rest."""
    return signal if len(f) == 1 else lfilter(_ONE, f, signal, axis=0)


def impulse_response(f: Array, length: int) -> Array:
    impulse = np.full(length, 1e-100)  # not zeros: a response that decays into denormal numbers is very slow
    impulse[0] = 1
    return divide(f, impulse)


def _slices(sizes: list[int], start: int = 0) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=start))]


@dataclass(frozen=True, eq=False)
class OutputError(Adapter):
    """The first `skip` rows of each record are not fitted. No time constant exceeds `slowest` records."""

    statics: tuple[Static, ...]
    orders: tuple[Orders, ...]
    spans: list[slice]
    outputs: int
    skip: int
    slowest: float

    @cached_property
    def radius(self) -> float:
        return float(np.exp(-1 / (self.slowest * max(span.stop - span.start for span in self.spans))))

    @cached_property
    def rows(self) -> list[slice]:
        return _slices([span.stop - span.start - self.skip for span in self.spans])

    @cached_property
    def shapes(self) -> list[slice]:
        """Where each input's a lies in θ."""
        return _slices([len(static.lower) for static in self.statics])

    @cached_property
    def poles(self) -> list[list[slice]]:
        """Where each path's reflection coefficients lie in θ, by output and input."""
        n = len(self.orders)
        flat = _slices([orders.nf for orders in self.orders] * self.outputs, self.shapes[-1].stop)
        return [flat[o * n : (o + 1) * n] for o in range(self.outputs)]

    @cached_property
    def taps(self) -> list[slice]:
        """Where each input's B lies in an output's c."""
        return _slices([orders.nb for orders in self.orders])

    @cached_property
    def states(self) -> list[list[slice]]:
        """Where the initial states lie in an output's c, by input and record."""
        n = len(self.spans)
        flat = _slices([o.nf for o in self.orders for _ in self.spans], self.taps[-1].stop)
        return [flat[i * n : (i + 1) * n] for i in range(len(self.orders))]

    @property
    def box(self) -> Box | None:
        edge = np.full(self.poles[-1][-1].stop - self.shapes[-1].stop, stable.LIMIT)
        lower = np.concatenate([*(static.lower for static in self.statics), -edge])
        upper = np.concatenate([*(static.upper for static in self.statics), edge])
        return Box(lower, upper) if np.isfinite(upper).any() else None

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return _Expansion(self, theta)

    def chart(self, theta: Array, norms: Array) -> Chart:
        blocks = [
            static.directions(theta[place]) / (norm(norms[place]) or 1.0)
            for static, place in zip(self.statics, self.shapes, strict=True)
        ]
        rest = np.diag(1 / safe_divisor(norms[self.shapes[-1].stop :]))
        return Chart(block_diag(*blocks, rest))

    def normalize(self, theta: Array) -> Array:
        theta = theta.copy()
        for static, place in zip(self.statics, self.shapes, strict=True):
            theta[place] = static.normalize(theta[place])
        return theta


class _Path:
    """One input to one output over one record. Its signals cover the whole record."""

    def __init__(self, model: OutputError, o: int, i: int, record: int, f: Array, chain: Array, w: Array) -> None:
        self.o, self.i, self.f, self.chain, self.skip = o, i, f, chain, model.skip
        self.span, self.rows, self.orders = model.spans[record], model.rows[record], model.orders[i]
        self.shape, self.poles = model.shapes[i], model.poles[o][i]
        self.taps, self.states = model.taps[i], model.states[i][record]
        nb, nf, nk = self.orders
        self.first = w[self.span.start]
        self.forced = lags(divide(f, w[self.span]), nk, nb)
        self.free = lags(impulse_response(f, len(self.forced)), self.skip, nf)

    def transient(self, coef: Array) -> Array:
        """On the fitted rows, how far the path is from one that began in steady state."""
        b = np.concatenate([np.zeros(self.orders.nk), coef[self.taps]])
        unsettled = apply(b, self.f, np.ones(len(self.free))) - b.sum() / self.f.sum()
        return (self.free @ coef[self.states] + self.first * unsettled)[self.skip :]

    def differentiate(self, coef: Array, slopes: Array, B: Array) -> None:
        self.slopes = slopes[self.span]
        self.by_shape = apply(np.concatenate([np.zeros(self.orders.nk), coef[self.taps]]), self.f, self.slopes)
        B[self.rows, self.shape] = self.by_shape[self.skip :]
        if self.orders.nf:
            x = np.convolve(self.forced[:, 0], coef[self.taps])[: len(self.forced)] + self.free @ coef[self.states]
            self.again = divide(self.f, x)
            B[self.rows, self.poles] = lags(self.again, 1, self.orders.nf)[self.skip :] @ -self.chain

    def bend(self, residual: Array, C: Array, S: Array) -> None:
        """The recursion's own curvature is left out: it multiplies the gradient, which tends to zero."""
        nb, nf, nk = self.orders
        backward = divide(self.f, np.concatenate([residual[self.rows][::-1], np.zeros(self.skip)]))
        C[self.shape, self.taps] += self.slopes.T @ np.ascontiguousarray(lags(backward, nk, nb)[::-1])
        if nf:
            ahead = -(np.ascontiguousarray(lags(backward, 1, nf)[::-1]) @ self.chain).T
            C[self.poles, self.taps] += ahead @ np.ascontiguousarray(self.forced)
            C[self.poles, self.states] += ahead @ np.ascontiguousarray(self.free)
            S[self.poles, self.shape] += (cross := ahead @ self.by_shape)
            S[self.shape, self.poles] += cross.T
            S[self.poles, self.poles] -= 2 * ahead @ np.ascontiguousarray(lags(self.again, 1, nf)) @ self.chain


class _Expansion(Expansion):
    def __init__(self, model: OutputError, theta: Array) -> None:
        self.model, self.theta, self.paths = model, theta, []
        basis = np.zeros((model.outputs, model.states[-1][-1].stop + 1, model.rows[-1].stop)).mT
        basis[:, :, -1] = 1
        for i, static in enumerate(model.statics):
            w = static.signal(theta[model.shapes[i]])
            for o in range(model.outputs):
                f, chain = stable.denominator(theta[model.poles[o][i]], model.radius)
                self.paths += [_Path(model, o, i, record, f, chain, w) for record in range(len(model.spans))]
        for path in self.paths:
            basis[path.o, path.rows, path.taps] = path.forced[model.skip :]
            basis[path.o, path.rows, path.states] = path.free[model.skip :]
        self.basis = basis if model.outputs > 1 and any(orders.nf for orders in model.orders) else basis[0]
        self._B: Array | None = None

    @cached_property
    def _slopes(self) -> list[Array]:
        return [s.jacobian(self.theta[place]) for s, place in zip(self.model.statics, self.model.shapes, strict=True)]

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Any]:
        q = len(self.theta)
        if self._B is None or coef is not self._coef:  # type: ignore[has-type]
            self._B, self._coef = np.zeros((len(coef), self.basis.shape[-2], q)), coef
            for path in self.paths:
                path.differentiate(coef[path.o], self._slopes[path.i], self._B[path.o])
        if residual is None:
            return self._B, None
        C, self._S = np.zeros((len(coef), q, coef.shape[1])), np.zeros((q, q))
        for path in self.paths:
            path.bend(residual[path.o], C[path.o], self._S)
        return self._B, C

    def second(self, coef: Array, residual: Array) -> Array:
        """S comes out of the same filterings as C, which Newton's curvature always asks for first."""
        return self._S
