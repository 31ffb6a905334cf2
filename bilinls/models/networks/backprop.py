"""A multilayer perceptron's hidden layers, and their exact derivatives.

Layer L maps its input a (with a 1 appended) to z = a Wᵀ and then to h = σ(z). θ holds each W row by row, and the
basis is the last layer's h with a column of ones. Backpropagation starts from a seed, which is a gradient with
respect to that last h, and gives δ, the gradient with respect to each z.

B, C and S are those of `separable.core.linearization`, for F outputs, l rows, q weights and p coefficients.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._core import Array


class Activation(NamedTuple):
    """σ as a function of z, and its derivatives as functions of h = σ(z)."""

    value: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    second_derivative: Callable[[Array], Array]

    def __reduce__(self) -> tuple[Callable[[str], "Activation"], tuple[str]]:
        """A pickle holds its name, for it cannot hold a lambda."""
        return _named, (next(name for name, activation in ACTIVATIONS.items() if activation is self),)


ACTIVATIONS = {
    "tanh": Activation(np.tanh, lambda h: 1 - h * h, lambda h: -2 * h * (1 - h * h)),
    "logistic": Activation(expit, lambda h: h * (1 - h), lambda h: h * (1 - h) * (1 - 2 * h)),
    "exponential": Activation(np.exp, lambda h: h, lambda h: h),
}


def _named(name: str) -> Activation:
    return ACTIVATIONS[name]


class _LayerGradients(NamedTuple):
    """The gradients with respect to one layer's h and to its z."""

    by_h: Array
    delta: Array


def _with_ones(a: Array) -> Array:
    return np.concatenate([a, np.ones((len(a), 1))], axis=1)


class ForwardPass:
    """The layers evaluated on some rows. `a[L]` enters layer L."""

    def __init__(self, weights: list[Array], activation: Activation, inputs: Array) -> None:
        self.weights = weights
        self.activation = activation
        self.a = [_with_ones(inputs)]
        for W in weights:
            self.a.append(_with_ones(activation.value(self.a[-1] @ W.T)))
        self.basis = self.a[-1]

    def _slope(self, layer: int) -> Array:
        """σ′ at the layer's z. It is not cached: it is cheap, and on many rows memory is the limit."""
        h = self.a[layer + 1][:, :-1]
        return self.activation.derivative(h)

    def _backpropagate(self, seed: Array) -> list[_LayerGradients]:
        """The gradients of each layer, first layer first, for a seed of shape (…, l, units)."""
        gradients = []
        by_h = seed
        for layer in reversed(range(len(self.weights))):
            delta = by_h * self._slope(layer)
            gradients.append(_LayerGradients(by_h, delta))
            if layer > 0:
                by_h = delta @ self.weights[layer][:, :-1]
        return gradients[::-1]

    def jacobian(self, coef: Array) -> Array:
        """B, shape (F, l, q)."""
        blocks = []
        for layer, gradients in enumerate(self._backpropagate(coef[:, None, :-1])):
            a = self.a[layer]
            by_weights = gradients.delta[..., None] * a[:, None, :]
            blocks.append(by_weights.reshape(len(coef), len(a), -1))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=2)

    def gradient(self, seed: Array) -> Array:
        """The gradient in θ of Σ seed·h, shape (…, q), for a seed of shape (…, l, units)."""
        blocks = []
        for layer, gradients in enumerate(self._backpropagate(seed)):
            by_weights = gradients.delta.mT @ self.a[layer]
            blocks.append(by_weights.reshape(*seed.shape[:-2], -1))
        return np.concatenate(blocks, axis=-1)

    def mixed_derivative(self, residual: Array) -> Array:
        """C, shape (F, q, p)."""
        unit_vectors = np.eye(len(self.weights[-1]))
        columns = [self.gradient(residual[:, :, None] * unit) for unit in unit_vectors]
        columns.append(np.zeros_like(columns[0]))  # the column of ones depends on no weight
        return np.stack(columns, axis=2)

    def directional_derivative(self, dweights: list[Array]) -> Array:
        """The first-order change of the last layer's h, shape (l, units), for a change of each W."""
        dz = self.a[0] @ dweights[0].T
        dh = self._slope(0) * dz
        for layer in range(1, len(self.weights)):
            dz = self.a[layer] @ dweights[layer].T + dh @ self.weights[layer][:, :-1].T
            dh = self._slope(layer) * dz
        return dh

    def hessian(self, seed: Array) -> Array:
        """The Hessian in θ of Σ seed·h, shape (q, q), built up layer by layer.

        Each unit's z adds its curvature, σ″ times the gradient in h, times the outer product of its gradient in θ.
        Also, z is bilinear in its weights and in the layer's input, which couples the two through δ.
        """
        q = sum(W.size for W in self.weights)
        S = np.zeros((q, q))
        rows = len(seed)
        # ∂a/∂θ for the weights of the earlier layers, shape (l, inputs, weights). The first layer has none.
        input_jacobian = np.zeros((rows, self.a[0].shape[1] - 1, 0))
        for layer, (by_h, delta) in enumerate(self._backpropagate(seed)):
            W = self.weights[layer]
            a = self.a[layer]
            h = self.a[layer + 1][:, :-1]
            units, width = W.shape
            earlier = input_jacobian.shape[2]
            curvature = by_h * self.activation.second_derivative(h)
            z_by_earlier = W[:, :-1] @ input_jacobian
            for unit in range(units):
                of_unit = slice(earlier + unit * width, earlier + (unit + 1) * width)
                weighted_inputs = a.T * curvature[:, unit]
                S[of_unit, of_unit] += weighted_inputs @ a
                if earlier:
                    dz = z_by_earlier[:, unit]
                    cross = weighted_inputs @ dz
                    cross[:-1] += np.tensordot(delta[:, unit], input_jacobian, 1)
                    S[of_unit, :earlier] += cross
                    S[:earlier, of_unit] += cross.T
                    S[:earlier, :earlier] += (dz.T * curvature[:, unit]) @ dz
            if layer + 1 < len(self.weights):
                z_by_layer = (np.eye(units)[:, :, None] * a[:, None, None, :]).reshape(rows, units, -1)
                input_jacobian = self._slope(layer)[:, :, None] * np.concatenate([z_by_earlier, z_by_layer], axis=2)
        return S
