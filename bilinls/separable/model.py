"""A model as a function of θ and t, and the adapter that binds it to samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import Array, checks
from .._core.errors import InputError
from .._core.lazy import cached_property
from .._core.linalg import RANK_TOLERANCE, column_norms
from ..optimize.loop import Controls
from ..tensors.interface import JacobianProducts, Tensor
from .adapter import Adapter, Expansion
from .differences import symmetric_jacobian
from .objective import Objective


class Samples(NamedTuple):
    """`targets` has shape (F, l), and `weights`, which multiply residuals, (l,) or (F, l)."""

    t: Array
    targets: Array
    weights: Array | None = None

    def objective(self, model: "Model", **terms: Any) -> Objective:
        return Objective(ModelAdapter(model, self.t), self.targets, self.weights, **terms)


class Model(ABC):
    """y ≈ Φ(θ, t) c + g(θ, t).

    Attributes
    ----------
    has_offset : bool
        Whether the last column of `basis` is g, which has no coefficient.
    tolerance : float
        The relative error of the derivatives.
    tol : float
        The default of `fit_separable`.
    decay : float, "auto" or None
        The strength of a network's weight decay; None for a model that is no network.
    """

    has_offset = False
    tolerance = RANK_TOLERANCE
    tol = Controls.tol
    decay: float | str | None = None

    @abstractmethod
    def basis(self, theta: Array, t: Array) -> Array:
        """Φ, shape (l, p)."""

    @abstractmethod
    def expand(self, theta: Array, t: Array) -> Expansion:
        """Φ, with the means to differentiate it."""

    def value(self, theta: Array, coef: Array, t: Array) -> Array:
        """The model, shape (F, l)."""
        return coef @ self.basis(theta, t).T

    def products(self, theta: Array, coef: Array, t: Array) -> JacobianProducts | None:
        """Products with the Jacobian, if the model can give them without forming it."""
        return None

    def decaying(self) -> tuple[Array, Array]:
        """For a network, 1 for each entry of θ and of c that decays, and 0 for the others."""
        return np.empty(0), np.empty(0)

    def regressors(self, t: Any, y: Any) -> tuple[Array, int]:
        """The inputs to fit to, and how many first values of `y` have none."""
        return self.inputs(t), 0

    def forecast(self, theta: Array, coef: Array, history: Array, steps: int) -> Array:
        raise InputError(f"{self!r} is no autoregression, so it cannot forecast: use predict")

    def inputs(self, t: Any) -> Array:
        """The caller's `t`, checked, as `basis` takes it."""
        return checks.floats("t", t, (1, 2))

    def sized_for(self, samples: Samples) -> "Model":
        """The model with whatever it takes from the data, such as the number of inputs."""
        return self

    @property
    def size(self) -> int | None:
        """The length of θ, if the model fixes it."""
        return None

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        return [f"theta[{j}]" for j in range(q)], [f"coef[{k}]" for k in range(p)]

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """Values of θ to start from, besides the `given` one."""
        raise InputError(f"{type(self).__name__} cannot find its own start: pass start=")

    def canonical(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        """The standard one of the equivalent (θ, c), such as that with sorted components."""
        return theta, coef


class Differentiable(Model):
    """A model that gives its derivative as a tensor."""

    @abstractmethod
    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        """∂Φ/∂θ, shape (l, q, p), given Φ at the same θ."""

    def expand(self, theta: Array, t: Array) -> "TensorExpansion":
        return TensorExpansion(self, theta, t)

    def second(self, at: "TensorExpansion", coef: Array, residual: Array) -> Array:
        """S = Σ rᵢ ∂²rᵢ/∂θ². By default, from differences of the gradient."""

        def gradient(theta: Array) -> Array:
            return np.einsum("fqp,fp->q", self.expand(theta, at.t).tensor.contract(r=residual).ar, coef)

        # A step that changes by a small share the columns on which the parameter acts.
        steps, sizes = np.empty(len(at.theta)), column_norms(at.basis)
        for j, axis in enumerate(np.eye(len(steps))):
            rate = np.max(column_norms(at.tensor.contract(x=axis).jy) / np.where(sizes > 0, sizes, np.inf))
            steps[j] = min(1 / rate if rate else np.inf, 1e3 * abs(at.theta[j]) or 1.0)
        return symmetric_jacobian(gradient, at.theta, 1e-5 * steps)


class TensorExpansion(Expansion):
    def __init__(self, model: Differentiable, theta: Array, t: Array) -> None:
        self.model, self.theta, self.t = model, theta, t
        self.basis = model.basis(theta, t)

    @cached_property
    def tensor(self) -> Tensor:
        return self.model.derivative(self.theta, self.t, self.basis)

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Any]:
        found = self.tensor.contract(y=coef, r=residual)
        return found.jx, found.ar

    def second(self, coef: Array, residual: Array) -> Array:
        return self.model.second(self, coef, residual)


@dataclass(frozen=True, eq=False)
class ModelAdapter(Adapter):
    model: Model
    t: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "pinned", -1 if self.model.has_offset else None)
        object.__setattr__(self, "tolerance", self.model.tolerance)

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return self.model.expand(theta, self.t)

    def value(self, theta: Array, coef: Array) -> Array:
        return self.model.value(theta, coef, self.t)

    def products(self, theta: Array, coef: Array, weights: Array | None) -> JacobianProducts:
        return self.model.products(theta, coef, self.t) or super().products(theta, coef, weights)

    def parameters(self, theta: Array, coef: Array) -> tuple[Array, ...]:
        return super().parameters(theta, coef[:, : self.pinned])
