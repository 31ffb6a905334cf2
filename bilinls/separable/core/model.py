"""A model as a function of θ and t, and the adapter that binds it to samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.linalg import RANK_TOLERANCE, column_norms
from ..._core.pairs import as_pairs
from ...optimize.loop import Controls
from ...tensors.interface import Tensor, as_dense
from ...tensors.results import JacobianProducts
from .adapter import Adapter, Expansion
from .complex import ComplexAdapter
from .differences import symmetric_jacobian
from .limits import NO_LIMITS, Box, Limits
from .objective import Objective, Point

# The step of a difference of gradients, as a share of its parameter's scale. It is near EPS^(1/3), which balances
# the truncation and the rounding of a central difference.
_HESSIAN_STEP = 1e-5
# A parameter that barely changes the basis would have no finite scale, so that is at most this many times its size.
_MAX_RELATIVE_SCALE = 1e3


class Samples(NamedTuple):
    """`targets` has shape (F, l), and `weights`, which multiply residuals, (l,) or (F, l).

    For correlated noise, `whiten` takes the place of the weights in the cost. `start` and `limits` are the caller's,
    for the search to heed.
    """

    t: Array
    targets: Array
    weights: Array | None = None
    whiten: Array | None = None
    start: Array | None = None
    limits: Limits = NO_LIMITS

    def objective(
        self,
        model: "Model",
        *,
        ridge: Array | None = None,
        limits: Limits = NO_LIMITS,
        threshold: float | None = None,
        by_gram: bool | None = None,
    ) -> Objective:
        """The cost of `model` on these samples. The options are those of `Objective`."""
        adapter: Adapter = ModelAdapter(model, self.t)
        targets, weights = self.targets, self.weights
        if self.whiten is not None:
            adapter, targets, weights = WhitenedAdapter(model, self.t, self.whiten), targets @ self.whiten.T, None
        if np.iscomplexobj(targets):
            adapter, targets = ComplexAdapter(adapter), as_pairs(targets)
            weights = None if weights is None else np.repeat(weights, 2, axis=-1)
        return Objective(adapter, targets, weights, ridge, limits=limits, threshold=threshold, by_gram=by_gram)


class Measures(NamedTuple):
    """Named quantities that follow from a fit. Each is its row times the free coefficients followed by a 1."""

    names: list[str]
    rows: Array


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

    def regressors(self, t: ArrayLike, y: ArrayLike) -> tuple[Array, int]:
        """The inputs to fit to, and how many first values of `y` have none."""
        return self.inputs(t), 0

    def forecast(self, theta: Array, coef: Array, history: Array, steps: int) -> Array:
        """For an autoregression, the `steps` values that follow `history`."""
        raise InputError(f"{self!r} is no autoregression, so it cannot forecast: use predict")

    def inputs(self, t: ArrayLike) -> Array:
        """The caller's `t`, checked, as `basis` takes it."""
        return checks.floats("t", t, (1, 2))

    def variants(self, t: Array) -> Sequence["Model"]:
        """The forms among which a fit is to choose, if it has several. The plainest comes first."""
        return ()

    def sized_for(self, samples: Samples) -> "Model":
        """The model with whatever it takes from the data, such as the number of inputs."""
        return self

    @property
    def size(self) -> int | None:
        """The length of θ, if the model fixes it."""
        return None

    @property
    def coefficients(self) -> int | None:
        """The number of free coefficients, if the model knows it."""
        return None

    def natural_bounds(self, samples: Samples) -> Box | None:
        """Bounds on θ that the model needs, whatever the caller's are."""
        return None

    def terms(self, p: int) -> dict[str, Array]:
        """The columns of Φ in each named part of the curve."""
        return {"model": np.arange(p + self.has_offset)}

    def measures(self, theta: Array, p: int) -> Measures:
        return Measures([], np.empty((0, p + 1)))

    def doubts(self, point: Point, samples: Samples, *, thorough: bool) -> list[str]:
        """What looks wrong with a fit, and what may help. Unless `thorough`, only what is quick to see."""
        return []

    def names(self, q: int, p: int) -> tuple[list[str], list[str]]:
        """The names of the q entries of θ and of the p free coefficients."""
        return [f"theta[{j}]" for j in range(q)], [f"coef[{k}]" for k in range(p)]

    def starts(self, samples: Samples, given: Array | None, rng: np.random.Generator) -> Iterator[Array]:
        """Values of θ to start from, besides the `given` one."""
        raise InputError(f"{type(self).__name__} cannot find its own start: pass start=")

    def canonical(self, theta: Array, coef: Array) -> tuple[Array, Array]:
        """The standard one of the equivalent (θ, c), such as that with sorted components."""
        return theta, coef


class Differentiable(Model):
    """A model that gives its derivative as a tensor."""

    @property
    def has_quick_second(self) -> bool:
        """Whether `second` has a formula, and needs no differences."""
        return False

    @abstractmethod
    def derivative(self, theta: Array, t: Array, basis: Array) -> Tensor:
        """∂Φ/∂θ, shape (l, q, p), given Φ at the same θ."""

    def expand(self, theta: Array, t: Array) -> "TensorExpansion":
        return TensorExpansion(self, theta, t)

    def second(self, at: "TensorExpansion", coef: Array, residual: Array) -> Array:
        """S = Σ rᵢ ∂²rᵢ/∂θ². By default, from differences of the gradient."""

        def gradient(theta: Array) -> Array:
            C = as_dense(self.expand(theta, at.t).tensor.contract(r=residual).ar)
            return np.einsum("fqp,fp->q", C, coef)

        return symmetric_jacobian(gradient, at.theta, _HESSIAN_STEP * _parameter_scales(at))


def _parameter_scales(at: "TensorExpansion") -> Array:
    """For each entry of θ, the change that would alter some column of Φ by its own norm, to first order."""
    column_sizes = column_norms(at.basis)
    column_sizes = np.where(column_sizes > 0, column_sizes, np.inf)
    scales = np.empty(len(at.theta))
    for j, axis in enumerate(np.eye(len(scales))):
        slopes = at.tensor.contract(x=axis).jy
        rate = np.max(column_norms(slopes) / column_sizes)
        scale = 1 / rate if rate else np.inf
        max_scale = _MAX_RELATIVE_SCALE * abs(at.theta[j]) or 1.0
        scales[j] = min(scale, max_scale)
    return scales


class TensorExpansion(Expansion):
    """A `Differentiable` model at one θ. The derivative is computed only if it is asked for."""

    def __init__(self, model: Differentiable, theta: Array, t: Array) -> None:
        self.model = model
        self.theta = theta
        self.t = t
        self.basis = model.basis(theta, t)
        self.has_quick_second = model.has_quick_second

    @cached_property
    def tensor(self) -> Tensor:
        return self.model.derivative(self.theta, self.t, self.basis)

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        contractions = self.tensor.contract(y=coef, r=residual)
        C = None if contractions.ar is None else as_dense(contractions.ar)
        return contractions.jx, C

    def second(self, coef: Array, residual: Array) -> Array:
        return self.model.second(self, coef, residual)


class ModelAdapter(Adapter):
    """A `Model` bound to the inputs `t`."""

    def __init__(self, model: Model, t: Array) -> None:
        self.model = model
        self.t = t
        self.pinned = -1 if model.has_offset else None
        self.tolerance = model.tolerance

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return self.model.expand(theta, self.t)

    def value(self, theta: Array, coef: Array) -> Array:
        return self.model.value(theta, coef, self.t)

    def products(self, theta: Array, coef: Array, weights: Array | None) -> JacobianProducts:
        return self.model.products(theta, coef, self.t) or super().products(theta, coef, weights)

    def parameters(self, theta: Array, coef: Array) -> tuple[Array, ...]:
        free_coef = coef[:, :-1] if self.model.has_offset else coef
        return super().parameters(theta, free_coef)


class WhitenedAdapter(ModelAdapter):
    """The model times a matrix that makes its noise white."""

    def __init__(self, model: Model, t: Array, whiten: Array) -> None:
        super().__init__(model, t)
        self.whiten = whiten

    def expand(self, theta: Array, coef: Array | None) -> Expansion:
        return _WhitenedExpansion(super().expand(theta, coef), self.whiten)

    def value(self, theta: Array, coef: Array) -> Array:
        return super().value(theta, coef) @ self.whiten.T

    def products(self, theta: Array, coef: Array, weights: Array | None) -> JacobianProducts:
        return Adapter.products(self, theta, coef, weights)


class _WhitenedExpansion(Expansion):
    def __init__(self, plain: Expansion, whiten: Array) -> None:
        self.plain = plain
        self.whiten = whiten
        self.basis = whiten @ plain.basis

    def contract(self, coef: Array, residual: Array | None) -> tuple[Array, Array | None]:
        B, C = self.plain.contract(coef, None if residual is None else residual @ self.whiten)
        return self.whiten @ B, C

    def second(self, coef: Array, residual: Array) -> Array | None:
        return self.plain.second(coef, residual @ self.whiten)
