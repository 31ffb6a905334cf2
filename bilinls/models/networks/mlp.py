"""The multilayer perceptron as a separable model: the output layer is the linear part."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.threads import parallel_map, split_rows
from ...separable.core.adapter import Expansion
from ...separable.core.model import Samples
from ...tensors.results import JacobianProducts
from .backprop import ACTIVATIONS, ForwardPass
from .network import MAX_UNITS, Network, center_and_scale, standardized

T = TypeVar("T")

# Rows that are taken through the layers at a time, few enough to stay in cache.
_BLOCK_ROWS = 2048


class _Block(NamedTuple):
    """Some rows of the data, and the layers evaluated on them."""

    rows: slice
    layers: ForwardPass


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

    hidden: Sequence[int] = (10,)
    activation: str = "tanh"
    shared: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        sizes = self.hidden if isinstance(self.hidden, tuple | list) else (self.hidden,)
        if not sizes:
            raise InputError("hidden must name at least one layer")
        hidden = tuple(checks.integer("a hidden layer's size", units, 1, MAX_UNITS) for units in sizes)
        object.__setattr__(self, "hidden", hidden)
        checks.choice("activation", self.activation, ACTIVATIONS)
        checks.flag("shared", self.shared)

    def layers(self, theta: ArrayLike) -> list[tuple[Array, Array]]:
        """(weights, biases) of each hidden layer, for raw inputs: a layer is σ(a @ weights.T + biases)."""
        matrices = self._weights(checks.vector("theta", theta, self.size))
        layers = [(W[:, :-1], W[:, -1]) for W in matrices]
        # The first layer absorbs the standardisation.
        center, scale = center_and_scale(self)
        weights, biases = layers[0]
        layers[0] = (weights / scale, biases - weights @ (center / scale))
        return layers

    def _first_layer_inputs(self, t: Array) -> Array:
        return t.sum(axis=1, keepdims=True) if self.shared else t

    def sized_for(self, samples: Samples) -> Self:
        return super().sized_for(samples._replace(t=self._first_layer_inputs(samples.t)))

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        """The shape of each layer's matrix, whose last column is the biases."""
        center, _ = center_and_scale(self)
        return [(units, inputs + 1) for inputs, units in pairwise((len(center), *self.hidden))]

    @property
    def size(self) -> int:
        return sum(units * width for units, width in self._shapes)

    def _weights(self, theta: Array) -> list[Array]:
        """Each layer's matrix, as a view of θ."""
        shapes = self._shapes
        ends = np.cumsum([units * width for units, width in shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(theta, ends[:-1]), shapes, strict=True)]

    def _forward_pass(self, weights: list[Array], t: Array) -> ForwardPass:
        return ForwardPass(weights, ACTIVATIONS[self.activation], standardized(self, self._first_layer_inputs(t)))

    def _map_blocks(self, theta: Array, t: Array, work: Callable[[_Block], T]) -> list[T]:
        """`work` on each block of rows, in parallel. A block's activations are freed unless `work` keeps them."""
        weights = self._weights(theta)

        def on_rows(rows: slice) -> T:
            return work(_Block(rows, self._forward_pass(weights, t[rows])))

        return parallel_map(on_rows, split_rows(len(t), 1 + len(t) // _BLOCK_ROWS))

    def basis(self, theta: Array, t: Array) -> Array:
        basis = np.empty((len(t), self.hidden[-1] + 1))
        self._map_blocks(theta, t, lambda block: np.copyto(basis[block.rows], block.layers.basis))
        return basis

    def expand(self, theta: Array, t: Array) -> Expansion:
        return _MLPExpansion(self, theta, t)

    def value(self, theta: Array, coef: Array, t: Array) -> Array:
        return np.hstack(self._map_blocks(theta, t, lambda block: coef @ block.layers.basis.T))

    def products(self, theta: Array, coef: Array, t: Array) -> JacobianProducts:
        """Only the activations are kept, so memory is that of the data and not of a Jacobian."""
        blocks = self._map_blocks(theta, t, lambda block: block)
        output_weights = coef[:, :-1]

        def forward(dtheta: Array, dcoef: Array) -> Array:
            dweights = self._weights(dtheta)

            def on_block(block: _Block) -> Array:
                dh = block.layers.directional_derivative(dweights)
                return output_weights @ dh.T + dcoef @ block.layers.basis.T

            return np.hstack(parallel_map(on_block, blocks))

        def adjoint(u: Array) -> tuple[Array, Array]:
            def on_block(block: _Block) -> tuple[Array, Array]:
                part = u[:, block.rows]
                return block.layers.gradient(part.T @ output_weights), part @ block.layers.basis

            by_theta, by_coef = zip(*parallel_map(on_block, blocks), strict=True)
            return np.sum(by_theta, axis=0), np.sum(by_coef, axis=0)

        return JacobianProducts(forward, adjoint, None)

    def decaying(self) -> tuple[Array, Array]:
        """Everything decays but the output's bias."""
        return np.ones(self.size), np.append(np.ones(self.hidden[-1]), 0.0)

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """Random weights that give each unit an input of about unit size."""
        while True:
            yield np.concatenate([rng.standard_normal(units * width) / width**0.5 for units, width in self._shapes])


class _MLPExpansion(Expansion):
    """The network at one θ. Its derivatives come from backpropagation, so the tensor D is never formed."""

    def __init__(self, model: MLP, theta: Array, t: Array) -> None:
        self.model = model
        self.theta = theta
        self.t = t
        self.basis = model.basis(theta, t)

    @cached_property
    def _layers(self) -> ForwardPass:
        return self.model._forward_pass(self.model._weights(self.theta), self.t)

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        B = self._layers.jacobian(coef)
        C = None if residual is None else self._layers.mixed_derivative(residual)
        return B, C

    def second(self, coef: Array, residual: Array) -> Array:
        seed = residual.T @ coef[:, :-1]
        hessians = self.model._map_blocks(self.theta, self.t, lambda block: block.layers.hessian(seed[block.rows]))
        return np.sum(hessians, axis=0)
