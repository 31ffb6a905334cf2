"""Standard errors of a fit's matrices and predictions, by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import helmert
from scipy.special import stdtr

from .._core import Array
from .._core.errors import InputError
from .._core.linalg import norm, product_svd
from .._core.report import format_table
from ..bilinear.diagnostics.conditioning import Conditioning
from ..bilinear.problem import Factors, Problem
from ..separable.inference.sandwich import Sandwich, describe_sandwich
from ..separable.inference.statistics import t_quantile
from ..tensors.interface import Storage
from .coordinates import flattened, mapped, maps_of
from .fitting import Fit
from .likelihood_paths import ReweightedPath
from .local_model import LocalModel

# A local model of up to this many flops, and entries in a matrix, is made with the fit. A larger one waits to be asked
# for.
_QUICK_FLOPS = 2e10
_QUICK_ENTRIES = 4e6
# A quantity is undetermined if more than this share of its gradient lies in the null space.
_NULL_SHARE = 1e-4
# Predictions are differentiated this many at a time.
_CHUNK = 4096
_UNCHANGED = 1e-7
# Intervals hold where the data decide at least this share of the parameters.
_ENOUGH_FROM_DATA = 0.9

# Takes each model's changes, whose last axis runs over directions, to those of some quantities.
Derivative = Callable[[list[Factors]], Array]


@dataclass(frozen=True, eq=False)
class MatrixConditioning:
    """How well the data determine a coefficient matrix, at any rank and penalty. `print` it for a report.

    Attributes
    ----------
    kappa : float
        The condition number of the matrix, among those of its rank: the root of that of the cost's Hessian.
    effective_parameters : float
        How many parameters the fit has used, once the penalty is allowed for.
    coef_stderr, intercept_stderr, covariate_stderr : ndarray
        In the shapes of `coef_`, `intercept_` and `covariate_coef_`. Infinite for what the data cannot determine.
    notes : tuple of str
        What the errors mean for this fit.
    factors : Conditioning or None
        For one response at rank 1 with alpha 0, under squared loss: that of the two factors, as `solve` gives it.
        Its other attributes, such as `x_stderr`, can then be read here too.
    """

    kappa: float
    effective_parameters: float
    coef_stderr: Array = field(repr=False)
    intercept_stderr: Array = field(repr=False)
    covariate_stderr: Array = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    factors: Conditioning | None = field(default=None, repr=False)

    def __getattr__(self, name: str) -> Any:
        if self.factors is None or name.startswith("_"):
            raise AttributeError(f"MatrixConditioning has no attribute {name!r}")
        return getattr(self.factors, name)

    def __str__(self) -> str:
        rows = [
            ("kappa", f"{self.kappa:.3g}"),
            ("effective parameters", f"{self.effective_parameters:.4g}"),
            ("standard errors", f"{self.coef_stderr.min():.3g} to {self.coef_stderr.max():.3g}"),
        ]
        lines = ["Conditioning of the matrix", format_table(rows), *(f"  {note}" for note in self.notes)]
        return "\n".join(lines if self.factors is None else [*lines, str(self.factors)])


def working_problem(fit: Fit) -> Problem:
    """The least-squares problem that matches the fit's loss at its minimum."""
    path = fit.path
    return path.working_problem(path.predictor(fit.minimum.point)) if isinstance(path, ReweightedPath) else path.problem


class Inference:
    """Of one response's fit. It keeps the training data only if the fit is too large to assess at once."""

    # The defaults serve an estimator that release 0.2.0 pickled.
    _may_be_series = True
    _has_filled_gaps = False
    # Weights that reshape the loss, as a class's do, say nothing of the noise. The sandwich then gives the errors.
    _has_class_weights = False
    _flat_shape: tuple[int, ...] | None = None

    def __init__(
        self, fit: Fit, problem: Problem, shape: tuple[int, ...], *, has_intercept: bool, has_filled_gaps: bool
    ) -> None:
        self._flat_shape = shape if fit.form.is_flat else None
        self._has_filled_gaps, self._has_class_weights = has_filled_gaps, fit.has_class_weights
        self._point = point = fit.minimum.point
        self._alpha = fit.choice.alpha
        self._classes = problem.tensor.models
        self._scales = maps_of(fit.path.problem.tensor)
        self._has_intercept = has_intercept
        self._is_likelihood = isinstance(fit.path, ReweightedPath)
        weights = fit.path.problem.w
        self._mean_weight = 1.0 if weights is None else float(np.mean(weights[weights > 0] ** 2))
        self._is_unbounded = fit.minimum.is_unbounded and self._alpha == 0
        self._converged = fit.minimum.converged
        self._may_be_series = fit.may_be_series
        self._problem: Problem | None = None
        self._local: LocalModel | None = None
        l, m, n = problem.tensor.shape
        parameters = point.x.size + point.y.size + point.coef.size
        entries = max(m * n, parameters * min(l, parameters))
        if entries <= _QUICK_ENTRIES and l * parameters * min(l, parameters) <= _QUICK_FLOPS:
            self._local = self._local_model(problem)
        else:
            self._problem = problem
            self._size_of_values = norm(problem.predict(point))

    def _local_model(self, problem: Problem) -> LocalModel:
        mean_weight = self._mean_weight if self._is_likelihood else None
        return LocalModel(problem, self._point, self._alpha, mean_weight=mean_weight, may_be_series=self._may_be_series)

    @property
    def local(self) -> LocalModel:
        if self._local is None:
            if self._problem is None:
                raise InputError("a fit this large needs its training data for standard errors, and a pickle has none")
            if abs(norm(self._problem.predict(self._point)) - self._size_of_values) > _UNCHANGED * self._size_of_values:
                raise InputError("X has been changed since the fit, which refers to it: fit again")
            self._local = self._local_model(self._problem)
            self._problem = None
        return self._local

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_problem": None}

    def _used(self, sandwich: Sandwich | None) -> Sandwich:
        return (self.local.sandwich or self._has_class_weights) if sandwich is None else sandwich

    def p_values(self, ratios: Array) -> Array:
        """Two-sided, of estimates that are so many standard errors from zero."""
        return np.asarray(2 * stdtr(np.inf if self._is_likelihood else max(self.local.freedom, 1), -np.abs(ratios)))

    def quantile(self, level: float) -> float:
        return t_quantile(level, np.inf if self._is_likelihood else self.local.freedom)

    def doubts(self, sandwich: Sandwich | None) -> list[str]:
        """Why intervals from these errors would miss too often, if they would."""
        doubts = []
        if self.local.serial_correlation and sandwich not in (None, "serial"):
            doubts.append(
                f"the residual is serially correlated, by {self.local.serial_correlation:.2f} from one sample to the "
                "next, so these errors may be far too small: leave sandwich out"
            )
        if self.local.share_from_data < _ENOUGH_FROM_DATA:
            doubts.append(
                f"the penalty, and not the data, decides {1 - self.local.share_from_data:.0%} of the matrix's "
                "parameters, so its bias may be more than these errors allow for: use more samples, or a smaller alpha"
            )
        return doubts

    def conditioning(self, sandwich: Sandwich | None, *, stacked: bool) -> MatrixConditioning:
        stderr = self._stderr_function(sandwich)
        models = self._models
        rows = range(models[0].x.shape[1])

        def of_row(i: int) -> Derivative:
            return lambda changes: np.array(
                [
                    model.y.T @ d.x[:, i] + np.tensordot(model.x[:, i], d.y, 1)
                    for model, d in zip(models, changes, strict=True)
                ]
            )

        coef = np.stack([stderr(of_row(i)) for i in rows], axis=1)
        coef = coef.reshape(len(coef), *(self._flat_shape or coef.shape[1:]))
        linear = stderr(lambda changes: np.array([d.coef for d in changes]))
        if not self._has_intercept:
            linear = np.column_stack([linear, np.zeros(len(linear))])
        which = slice(None) if stacked else 0
        kappa = np.inf if np.isinf(coef).any() else self._kappa()
        notes = self._notes(coef, self._used(sandwich))
        if self.local.variance > 0:  # a matrix that the penalty holds at zero does not follow the data at all
            coef[[not model.x.any() for model in models]] = np.inf
        notes += [f"{doubt[0].upper()}{doubt[1:]}." for doubt in self.doubts(sandwich)]
        return MatrixConditioning(
            kappa, self.local.effective_parameters, coef[which], linear[which, -1], linear[which, :-1], tuple(notes)
        )

    def factor_stderr(self, model: int, weights: Array, U: Array, V: Array) -> tuple[Array, Array] | None:
        """Of the singular vectors of one model's matrix U·weights·Vᵀ. A flattened fit has none."""
        if self._flat_shape or not weights.any():
            return None
        stderr, (X, Y, _), used = self._stderr_function(None), self._models[model], weights > 0

        def of_side(side: int) -> Derivative:
            def derivative(changes: list[Factors]) -> Array:
                dX, dY, _ = changes[model]
                along = _change_along(X, Y, dX, dY, V[:, used]), _change_along(Y, X, dY, dX, U[:, used])
                return _change_of_singular_vectors((U, V)[side][:, used], weights[used], along[side])

            return derivative

        left, right = (np.pad(stderr(of_side(side)), [(0, 0), (0, int(np.sum(~used)))]) for side in (0, 1))
        return left, right

    def predictor_stderr(
        self, tensor: Storage, Z: Array, sandwich: Sandwich | None, contrasts: Array | None = None
    ) -> Array:
        """Of each sample's linear predictors or, given `contrasts` (samples, outputs, models), of those mixtures."""
        stderr = self._stderr_function(sandwich)
        if self._has_intercept:
            Z = np.column_stack([Z, np.ones(len(Z))])
        problem = Problem(tensor, np.zeros(len(Z)), Z)
        problem = flattened(problem) if self._flat_shape else problem
        jacobians = [problem.whole_jacobian(model) for model in self._models]

        def of_samples(rows: slice) -> Derivative:
            def derivative(changes: list[Factors]) -> Array:
                effects = np.stack([J[rows] @ _stacked(d) for J, d in zip(jacobians, changes, strict=True)], axis=1)
                return effects if contrasts is None else contrasts[rows] @ effects

            return derivative

        return np.concatenate([stderr(of_samples(slice(i, i + _CHUNK))) for i in range(0, len(Z), _CHUNK)])

    def _stderr_function(self, sandwich: Sandwich | None) -> Callable[[Derivative], Array]:
        spread, variance = self.local.spread(self._used(sandwich))
        _, null, norms = self.local.directions
        noise, free, axes = map(self._by_model, (spread, null, np.diag(1 / norms)))

        def stderr(derivative: Derivative) -> Array:
            from_noise, from_free, size = (np.linalg.norm(derivative(d), axis=-1) for d in (noise, free, axes))
            if np.isinf(variance) or self._is_unbounded:
                return np.full(size.shape, np.inf)
            return np.where(from_free > _NULL_SHARE * size, np.inf, from_noise * variance**0.5)

        return stderr

    @property
    def _models(self) -> list[Factors]:
        x, y, coef = self._point
        columns = np.concatenate([coef, x.ravel(), y.ravel()])[:, None]
        return [Factors(*(part[..., 0] for part in model)) for model in self._by_model(columns)]

    def _by_model(self, columns: Array) -> list[Factors]:
        """Columns of parameters, as each model's factors in the caller's units, with a last axis for the columns."""
        x, y, coef = self._point
        count = columns.shape[1]
        dc, dx, dy = np.split(columns, [coef.size, coef.size + x.size])
        K = self._classes
        if K > 1:
            dc = np.tensordot(helmert(K).T, dc.reshape(K - 1, coef.size // (K - 1), count), 1)
        left, right = self._scales
        xs = np.split(dx.reshape(*x.shape, count), K, axis=1)
        ys = np.split(dy.reshape(*y.shape, count), K, axis=1)
        return [
            Factors(mapped(left, X), mapped(right, Y), c) for X, Y, c in zip(xs, ys, dc if K > 1 else [dc], strict=True)
        ]

    def _kappa(self) -> float:
        """From the changes of each matrix in an orthonormal basis of the tangent space at it."""
        blocks = []
        dimension = 0
        for (X, Y, _), (dX, dY, _) in zip(self._models, self._by_model(self.local.directions.root), strict=True):
            used = X.any(axis=1)
            if used.any():
                U, _, V = product_svd(X[used], Y[used])
                along = np.einsum("sa,raq,rb->sbq", U, dX, Y, optimize=True) + np.tensordot(U @ X.T, dY, 1)
                across = np.tensordot(V @ Y.T, dX - U.T @ (U @ dX), 1)
                blocks += [*along, *across]
                dimension += len(U) * (U.shape[1] + V.shape[1] - len(U))
        if not blocks:
            return 1.0
        values = np.linalg.svd(np.vstack(blocks), compute_uv=False)
        return float(values[0] / values[dimension - 1]) if len(values) >= dimension else np.inf

    def _notes(self, coef_stderr: Array, sandwich: Sandwich) -> list[str]:
        notes = [f"The errors {describe_sandwich(sandwich)}."]
        if not self._converged or self._is_unbounded:
            notes.append("The fit did not converge, so these figures describe no minimum.")
        if not self._point.x.any():
            notes.append("The matrix is held at zero, which does not show the true one to be. Its errors are infinite.")
        elif self._alpha > 0:
            notes.append(
                "The errors allow for the penalty's bias towards zero, if the true factors are about as large as the "
                "penalty expects."
            )
        if lost := np.isinf(coef_stderr).sum():
            notes.append(f"The data do not determine {lost} of the {coef_stderr.size} coefficients.")
        if self._has_filled_gaps:
            notes.append("The values that fill the gaps are taken as if they had been measured.")
        return [*notes, "The rank and the penalty are taken as given, even if the data chose them."]


Uncertainty = Inference  # its name in a pickle of release 0.2.0


def _change_along(X: Array, Y: Array, dX: Array, dY: Array, V: Array) -> Array:
    """dW V for W = XᵀY, with a last axis for the changes."""
    return np.einsum("rmq,rk->mkq", dX, Y @ V) + np.tensordot(X.T, V.T @ dY, 1)


def _change_of_singular_vectors(U: Array, values: Array, along: Array) -> Array:
    """dU to first order, from dW V. Vectors turn into one another the more, the closer their singular values are."""
    within = np.tensordot(U.T, along, 1)
    gaps = values**2 - values[:, None] ** 2
    turns = (values[:, None] * within + values[:, None, None] * within.swapaxes(0, 1)) / np.where(gaps, gaps, np.inf)[
        ..., None
    ]
    return (along - np.tensordot(U, within, 1)) / values[:, None] + np.tensordot(U, turns, 1)


def _stacked(changes: Factors) -> Array:
    """In the order of a Jacobian's columns."""
    return np.vstack([changes.coef, *changes.x, *changes.y])
