"""The checks on the arguments of `fit_separable`. Each raises `InputError` or returns what the solver works with."""

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks, memory
from .._core.errors import InputError
from .._core.report import format_brief
from .limits import Ball, Box
from .methods import Plan
from .model import Model, Samples


def check_types(model: object, ball: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model must come from bilinls.models, such as Custom(basis), not {model!r:.60}")
    if ball is not None and not isinstance(ball, Ball):
        raise InputError(f"ball must be a bilinls.Ball, not {ball!r:.60}")


def checked_restarts(restarts: str | int, model: Model, plan: Plan) -> int | None:
    """The number of starts after the first, or None if the search is to decide."""
    count = checks.auto_or_integer("restarts", restarts)
    is_network = model.decay is not None
    if count is None and (is_network or plan.name != "auto"):
        return 0
    return count


def checked_samples(model: Model, t: ArrayLike, y: ArrayLike, sigma: ArrayLike | None) -> tuple[Samples, bool]:
    """The samples, and whether `y` is a vector, so that results are to have no axis of outputs."""
    inputs, skipped = model.regressors(t, y)
    values = checks.per_sample("y", y, len(inputs) + skipped, (1, 2))
    weights = None
    if sigma is not None:
        weights = _by_output(1 / checks.sigma(sigma, values.shape)[skipped:])
    values = values[skipped:]
    targets = np.ascontiguousarray(values.reshape(len(values), -1).T)
    return Samples(inputs, targets, weights), values.ndim == 1


def _by_output(weights: Array) -> Array:
    """Weights of shape (F, l), or (l,) if all outputs have the same, for then they share one factorisation of Φ."""
    if weights.ndim == 1:
        return weights
    if (weights == weights[:, :1]).all():
        return weights[:, 0]
    return np.ascontiguousarray(weights.T)


def checked_start(model: Model, start: ArrayLike | None) -> Array | None:
    if start is None:
        return None
    theta = checks.floats("start", start, (0, 1)).ravel()
    if model.size is not None and len(theta) != model.size:
        raise InputError(f"start must hold the {model.size} nonlinear parameters of {model!r}, not {len(theta)}")
    return theta


def check_jacobian_fits(samples: Samples, q: int) -> None:
    """A solver holds several arrays the size of the Jacobian, and several of shape (q, q)."""
    rows = samples.targets.size
    memory.require(q * (5 * rows + 6 * q), f"a Jacobian of {rows} × {q}", "use method='krylov'")


def count_coefficients(model: Model, samples: Samples, theta: Array, *, is_given: bool) -> int:
    """The number of free coefficients, from a first evaluation. That must be finite if the caller gave `theta`."""
    basis = model.basis(theta, samples.t)
    if is_given:
        checks.require_finite(f"at start = {format_brief(theta)}, the basis", basis)
    columns = basis.shape[1]
    return columns - 1 if model.has_offset else columns


def checked_root_ridge(ridge: float, p: int) -> Array | None:
    """The square root of the penalty on each coefficient, if there is one."""
    if checks.number("ridge", ridge) == 0:
        return None
    return np.full(p, ridge**0.5)


def check_start_within(box: Box | None, theta: Array) -> None:
    if box is None:
        return
    outside = np.flatnonzero(~box.contains(theta))
    if outside.size:
        j = outside[0]
        raise InputError(f"start[{j}] is {theta[j]:g}, outside its bounds {box.lower[j]:g} to {box.upper[j]:g}")


def check_enough_data(samples: Samples, q: int, p: int) -> None:
    parameters = q + p * len(samples.targets)
    if samples.targets.size < parameters:
        raise InputError(f"there are fewer data ({samples.targets.size}) than parameters ({parameters})")


def checked_coef_start(coef_start: ArrayLike | None, p: int, outputs: int, plan: Plan) -> Array | None:
    """The first free coefficients, shape (outputs, p)."""
    if coef_start is None:
        return None
    if not plan.starts_from_coef:
        raise InputError(f"method {plan.name!r} solves for the coefficients, so it has no use for coef_start")
    coef = checks.floats("coef_start", coef_start, (1, 2))
    if coef.reshape(len(coef), -1).shape != (p, outputs):
        raise InputError(f"coef_start must have shape {(p, outputs)}, but its shape is {coef.shape}")
    return coef.reshape(p, outputs).T
