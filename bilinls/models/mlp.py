"""The multilayer perceptron as a separable model: the output layer is the linear part."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from .._core.lazy import cached_property
from .._core.threads import parallel_map, split_rows
from ..separable.adapter import Expansion
from ..separable.model import Samples
from ..tensors.interface import JacobianProducts
from .backprop import ACTIVATIONS, Pass
from .network import MAX_UNITS, Network

# Rows that are taken through the layers at a time, few enough to stay in cache.
_ROWS = 2048


@dataclass(frozen=True, eq=False, repr=False)
class MLP(Network):
    """A network with hidden layers and a linear output layer, whose weights are the coefficients.

    θ holds each hidden layer's matrix row by row: a unit's weights, and then its bias. The coefficients are
    the output weights, and then the output's bias.

    Parameters
    ----------
    hidden : tuple of int
        The units in each hidden layer.
    activation : {"tanh", "logistic", "exponential"}
    shared : bool
        Each unit of the first layer has one weight for all inputs, and so sees only their sum.
    decay : float or "auto"
        λ in the penalty ½λ(‖c‖² + var(y)‖θ‖²), which spares the output's bias. "auto" takes it from the data
        under the default method, and is 0 under a named one.
    standardize : bool
        θ acts on inputs of mean 0 and variance 1. `fit.model.layers(fit.theta)` is in the inputs' own units.
    """

    hidden: Any = (10,)
    activation: str = "tanh"
    shared: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        sizes = self.hidden if isinstance(self.hidden, tuple | list) else (self.hidden,)
        if not sizes:
            raise InputError("hidden must name at least one layer")
        object.__setattr__(
            self, "hidden", tuple(checks.integer("a hidden layer's size", n, 1, MAX_UNITS) for n in sizes)
        )
        checks.choice("activation", self.activation, ACTIVATIONS)
        checks.flag("shared", self.shared)

    def layers(self, theta: Any) -> list[tuple[Array, Array]]:
        """(weights, biases) of each hidden layer, for raw inputs: a layer is σ(a @ weights.T + biases)."""
        (first, bias), *rest = ((W[:, :-1], W[:, -1]) for W in self._weights(checks.vector("theta", theta, self.size)))
        return [(first / self.scale, bias - first @ (self.center / self.scale)), *rest]

    def _raw(self, t: Array) -> Array:
        return t.sum(axis=1, keepdims=True) if self.shared else t

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        return [(units, inputs + 1) for inputs, units in pairwise((len(self.center), *self.hidden))]

    @property
    def size(self) -> int:
        return sum(units * inputs for units, inputs in self._shapes)

    def _weights(self, theta: Array) -> list[Array]:
        parts = np.split(theta, np.cumsum([units * inputs for units, inputs in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def _over(self, theta: Array, t: Array, work: Callable[[Pass, slice], Any]) -> list[Any]:
        """`work` on the pass over each block of rows. No block's activations outlive it."""
        weights, activation = self._weights(theta), ACTIVATIONS[self.activation]
        blocks = split_rows(len(t), 1 + len(t) // _ROWS)
        return parallel_map(lambda rows: work(Pass(weights, activation, self._standard(t[rows])), rows), blocks)

    def basis(self, theta: Array, t: Array) -> Array:
        basis = np.empty((len(t), self.hidden[-1] + 1))
        self._over(theta, t, lambda found, rows: np.copyto(basis[rows], found.a[-1]))
        return basis

    def expand(self, theta: Array, t: Array) -> Expansion:
        return _Expansion(self, theta, t)

    def value(self, theta: Array, coef: Array, t: Array) -> Array:
        return np.hstack(self._over(theta, t, lambda found, rows: coef @ found.a[-1].T))

    def products(self, theta: Array, coef: Array, t: Array) -> JacobianProducts:
        """Only the activations are kept, so memory is that of the data and not of a Jacobian."""
        passes = self._over(theta, t, lambda found, rows: (found, rows))

        def forward(dtheta: Array, dcoef: Array) -> Array:
            changes = self._weights(dtheta)
            return np.hstack(
                parallel_map(lambda at: coef[:, :-1] @ at[0].push(changes).T + dcoef @ at[0].a[-1].T, passes)
            )

        def adjoint(u: Array) -> tuple[Array, Array]:
            parts = parallel_map(
                lambda at: (at[0].pull(u[:, at[1]].T @ coef[:, :-1]), u[:, at[1]] @ at[0].a[-1]), passes
            )
            return np.sum([part[0] for part in parts], axis=0), np.sum([part[1] for part in parts], axis=0)

        return JacobianProducts(forward, adjoint, None)

    def decaying(self) -> tuple[Array, Array]:
        return np.ones(self.size), np.append(np.ones(self.hidden[-1]), 0.0)

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """Random weights that give each unit an input of about unit size."""
        while True:
            yield np.concatenate([rng.standard_normal(units * n) / n**0.5 for units, n in self._shapes])


class _Expansion(Expansion):
    def __init__(self, model: MLP, theta: Array, t: Array) -> None:
        self.model, self.theta, self.t, self.basis = model, theta, t, model.basis(theta, t)

    @cached_property
    def _pass(self) -> Pass:
        model = self.model
        return Pass(model._weights(self.theta), ACTIVATIONS[model.activation], model._standard(self.t))

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Any]:
        return self._pass.jacobian(coef), None if residual is None else self._pass.mixed(residual)

    def second(self, coef: Array, residual: Array) -> Array:
        seeds = residual.T @ coef[:, :-1]
        return np.sum(self.model._over(self.theta, self.t, lambda found, rows: found.second(seeds[rows])), axis=0)
