"""The checks on the arguments of `fit_separable`. Each raises `InputError` or returns what the solver works with."""

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks, memory
from .._core.errors import InputError
from .._core.report import format_brief
from .core.limits import Ball, BoundsLike, Box, Limits
from .core.model import Model, Samples
from .core.objective import has_weight
from .inference.sandwich import Sandwich, checked_sandwich_or_auto
from .losses.weights import LARGEST_GAP, checked_noise, without_gaps
from .methods.table import Plan

COUNTS_TAKE_NO_SIGMA = "counts have a variance of their own, so sigma may only be 1, or infinite to leave one out"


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


def checked_noise_model(sandwich: object, *, is_fixed: bool) -> Sandwich | None:
    """None if it is to be chosen. It `is_fixed` by a known noise, or by a penalty, whose errors take it as a prior."""
    chosen = checked_sandwich_or_auto(sandwich)
    if chosen and is_fixed:
        raise InputError("sandwich is not offered with absolute_sigma, the Poisson loss, a ridge or a network")
    return False if is_fixed else chosen


def checked_samples(
    model: Model, t: ArrayLike, y: ArrayLike, sigma: ArrayLike | None, start: ArrayLike | None
) -> tuple[Samples, bool]:
    """The samples, and whether `y` is a vector, so that results are to have no axis of outputs."""
    inputs, skipped = model.regressors(t, y)
    numbers = checks.complexes if checks.is_complex(y) and model.decay is None else checks.floats
    values = numbers("y", y, (1, 2), missing=sigma is not None)
    checks.per_sample("y", values.real, len(inputs) + skipped, (1, 2), missing=True)
    theta = None if start is None else np.ravel(checks.floats("start", start, (0, 1)) if np.size(start) else [])
    weights = whiten = None
    if sigma is not None:
        weights, whiten = checked_noise(sigma, values.shape)
        if whiten is not None and skipped:
            raise InputError("sigma cannot be a covariance matrix for an autoregression")
        values[(weights == 0) & np.isnan(values)] = 0
        checks.require_finite("y", np.abs(values) if np.iscomplexobj(values) else values)
        if not weights.any():
            raise InputError("sigma is infinite for every sample, which leaves nothing to fit")
        # So few samples can all be met exactly, and then it makes no difference how far they outweigh the rest.
        pinnable = 2 * (model.size or (0 if theta is None else len(theta))) + 1
        weights = without_gaps(_by_output(weights[skipped:]), LARGEST_GAP, pinnable * (values.size // len(values)))
    values = values[skipped:]
    checks.require_not_tiny("y", values)
    targets = np.ascontiguousarray(values.reshape(len(values), -1).T)
    return Samples(inputs, targets, weights, whiten, theta), values.ndim == 1


def check_counts(samples: Samples) -> None:
    if samples.targets.min() < 0:
        raise InputError(
            f"y holds {samples.targets.min():g}, but the Poisson loss is for counts, which are not negative"
        )
    if samples.whiten is not None or (samples.weights is not None and not np.isin(samples.weights, (0, 1)).all()):
        raise InputError(COUNTS_TAKE_NO_SIGMA)


def _by_output(weights: Array) -> Array:
    """Weights of shape (F, l), or (l,) if all outputs have the same, for then they share one factorisation of Φ."""
    if weights.ndim == 1:
        return weights
    if (weights == weights[:, :1]).all():
        return weights[:, 0]
    return np.ascontiguousarray(weights.T)


def check_start(model: Model, theta: Array | None) -> None:
    if theta is not None and model.size is not None and len(theta) != model.size:
        raise InputError(f"start must hold the {model.size} nonlinear parameters of {model!r}, not {len(theta)}")


def checked_limits(
    model: Model, samples: Samples, bounds: BoundsLike | None, coef_bounds: BoundsLike | None, sizes: tuple[int, int]
) -> Limits:
    """For so many entries of θ and of c. The model's own bounds narrow the caller's."""
    q, p = sizes
    given = Box.checked("bounds", bounds, q)
    natural = model.natural_bounds(samples)
    return Limits(
        natural if given is None else given.narrowed(natural), Box.checked("coef_bounds", coef_bounds, p), None
    )


def check_jacobian_fits(samples: Samples, q: int) -> None:
    """A solver holds several arrays the size of the Jacobian, and several of shape (q, q)."""
    rows = samples.targets.size
    memory.require(q * (5 * rows + 6 * q), f"a Jacobian of {rows} × {q}", "use method='krylov'")


def count_coefficients(model: Model, samples: Samples, theta: Array, *, is_given: bool) -> int:
    """The number of free coefficients, from a first evaluation. That must be finite if the caller gave `theta`."""
    basis = model.basis(theta, samples.t)
    if is_given and not np.abs(basis.real).max(initial=0) <= checks.LARGEST:
        checks.require_finite(f"at start = {format_brief(theta)}, the basis", basis.real)
    if np.iscomplexobj(basis) and not np.iscomplexobj(samples.targets):
        raise InputError("the basis is complex but y is real: pass y + 0j, for complex coefficients")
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
    parameters = (-(-q // 2) if np.iscomplexobj(samples.targets) else q) + p * len(samples.targets)
    data = np.count_nonzero(has_weight(samples.weights, samples.targets.shape))
    if data < parameters:
        raise InputError(f"there are fewer data ({data}) than parameters ({parameters})")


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
