"""`fit_separable`, the public edge of this layer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import Array, checks, memory
from .._core.errors import InputError
from .._core.report import format_brief
from ..optimize.loop import Callback, Controls, Outcome
from ..optimize.result import result_fields, solving
from . import decay, huber
from .limits import Ball, Box, Limits
from .method import Method
from .methods import Plan, look_up
from .model import Model, Samples
from .objective import Point
from .result import SeparableFit
from .search import Search


def fit_separable(
    model: Model,
    t: Any,
    y: Any,
    *,
    start: Any = None,
    method: str | Method = "auto",
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    coef_bounds: Any = None,
    coef_start: Any = None,
    ball: Ball | None = None,
    ridge: float = 0.0,
    loss: str = "squared",
    huber_threshold: float | None = None,
    restarts: str | int = "auto",
    tol: float | None = None,
    max_iter: int = Controls.max_iter,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
) -> SeparableFit:
    """Fit y ≈ Φ(θ, t) c + g(θ, t), for one output or for many that share θ.

    Parameters
    ----------
    model : a model from `bilinls.models`
    t : array_like, shape (l,) or (l, inputs)
    y : array_like, shape (l,) or (l, outputs)
    start : array_like, shape (q,), optional
        The first θ. Every model but `Custom` can find one from the data.
    method : str or Method
        "auto" is variable projection in a trust region, with Newton's curvature when that pays.
    sigma : float or array_like, shape (l,) or that of y, optional
        Divides the residuals.
    absolute_sigma : bool
        Take `sigma` as the noise's true size in the standard errors, and do not estimate that.
    bounds, coef_bounds : (lower, upper), optional
        On θ and on c; each end is a number or has one for each parameter. Equal ends fix a parameter.
    coef_start : array_like, the shape of the coefficients, optional
        The first c, for a method that does not eliminate it. By default, the best for the first θ.
    ball : Ball, optional
    ridge : float
        Adds ½ ridge ‖c‖² to the cost.
    loss : {"squared", "huber"}
    huber_threshold : float, optional
        The size of residual / sigma from which the loss is linear. By default, 1.345 times a robust
        estimate of its standard deviation.
    restarts : "auto" or int
        Starts to try after the first. With the default method, "auto" tries more if a run from `start`
        fails or degenerates, or, without `start`, until two or three runs agree. A network gets none.
    tol, max_iter, seed, callback, progress
        As in `solve`. `tol` is 1e-10 by default, and 1e-6 for a network.

    Returns
    -------
    SeparableFit
    """
    if not isinstance(model, Model):
        raise InputError(f"model must come from bilinls.models, such as Custom(basis), not {model!r:.60}")
    if ball is not None and not isinstance(ball, Ball):
        raise InputError(f"ball must be a bilinls.Ball, not {ball!r:.60}")
    network = model.decay is not None
    plan = look_up(method, ball=ball is not None, network=network)
    threshold, rescale = checks.loss(loss, huber_threshold)
    if plan.name == "krylov" and (loss == "huber" or any(limit is not None for limit in (bounds, coef_bounds, ball))):
        raise InputError("method 'krylov' takes neither bounds, nor a ball, nor Huber's loss")
    extra = checks.auto_or_integer("restarts", restarts)
    extra = 0 if extra is None and (network or plan.name != "auto") else extra
    samples, single = _samples(model, t, y, sigma)

    with solving(model.tol if tol is None else tol, max_iter, callback, progress) as controls:
        model = model.sized_for(samples)
        robust = loss == "huber" and samples.t.ndim == 1
        calm = samples._replace(targets=huber.without_spikes(samples.t, samples.targets)) if robust else samples
        theta, others = _starts(model, calm, start, checks.integer("seed", seed))
        q, p = len(theta), _columns(model, samples, theta, plan, given=start is not None)
        limits = Limits(Box.checked("bounds", bounds, q), Box.checked("coef_bounds", coef_bounds, p), ball)
        root = np.full(p, ridge**0.5) if checks.number("ridge", ridge) else None
        objective = samples.objective(model, ridge=root, limits=limits, threshold=threshold, by_gram=plan.by_gram)
        if start is not None:
            _check_within(limits.theta, theta)
        if network:
            objective, theta = decay.penalised(objective, model, theta, learning=plan.name == "auto")
        if samples.targets.size < (unknowns := q + p * len(samples.targets)) and not network and root is None:
            raise InputError(f"there are fewer data ({samples.targets.size}) than parameters ({unknowns})")
        coef = None if coef_start is None else _coef_start(coef_start, p, len(samples.targets), plan)

        search = Search(plan, controls, others, coef, extra, agreeing=1 if start is not None else 2 + (q > 4))
        outcome, n_starts = (search.run_huber if rescale else search.run)(objective, theta)
        point = _canonical(model, outcome)
    return _result(model, point, single, absolute_sigma, result_fields(outcome, plan.name, n_starts))


def _samples(model: Model, t: Any, y: Any, sigma: Any) -> tuple[Samples, bool]:
    t, skipped = model.regressors(t, y)
    y = checks.per_sample("y", y, len(t) + skipped, (1, 2))
    y, weights = y[skipped:], None if sigma is None else 1 / checks.sigma(sigma, y.shape)[skipped:]
    if weights is not None and weights.ndim == 2:
        weights = weights[:, 0] if (weights == weights[:, :1]).all() else np.ascontiguousarray(weights.T)
    return Samples(t, np.ascontiguousarray(y.reshape(len(y), -1).T), weights), y.ndim == 1


def _starts(model: Model, samples: Samples, start: Any, seed: int) -> tuple[Array, Iterator[Array]]:
    given = None if start is None else checks.floats("start", start, (0, 1)).ravel()
    if given is not None and model.size not in (None, len(given)):
        raise InputError(f"start must hold the {model.size} nonlinear parameters of {model!r}, not {len(given)}")
    others = model.starts(samples, given, np.random.default_rng(seed))
    return next(others) if given is None else given, others


def _columns(model: Model, samples: Samples, theta: Array, plan: Plan, *, given: bool) -> int:
    """The number of coefficients, from a first evaluation that also checks the start and the size."""
    if plan.name != "krylov":
        numbers = len(theta) * (5 * samples.targets.size + 6 * len(theta))
        memory.require(numbers, f"a Jacobian of {samples.targets.size} × {len(theta)}", "use method='krylov'")
    basis = model.basis(theta, samples.t)
    if given:
        checks.require_finite(f"at start = {format_brief(theta)}, the basis", basis)
    return basis.shape[1] - model.has_offset


def _check_within(box: Box | None, theta: Array) -> None:
    if box is not None and (outside := np.flatnonzero(~box.holds(theta))).size:
        j = outside[0]
        raise InputError(f"start[{j}] is {theta[j]:g}, outside its bounds {box.lower[j]:g} to {box.upper[j]:g}")


def _coef_start(value: Any, p: int, outputs: int, plan: Plan) -> Array:
    if not (plan.solver.joint or plan.delay):
        raise InputError(f"method {plan.name!r} solves for the coefficients, so it has no use for coef_start")
    coef = checks.floats("coef_start", value, (1, 2))
    if coef.reshape(len(coef), -1).shape != (p, outputs):
        raise InputError(f"coef_start must have shape {(p, outputs)}, but its shape is {coef.shape}")
    return coef.reshape(p, outputs).T


def _canonical(model: Model, outcome: Outcome) -> Point:
    """The point in the model's standard form, unless limits tell the components apart."""
    point, objective = outcome.point, outcome.point.objective
    theta, coef = model.canonical(point.theta, point.coef)
    theta_box, coef_box, ball = objective.limits
    within = theta_box is None or (theta_box.holds(theta).all() and (theta_box.lower < theta_box.upper).all())
    within &= coef_box is None or (
        coef_box.holds(objective.free(coef)).all() and (coef_box.lower < coef_box.upper).all()
    )
    if np.array_equal(theta, point.theta) or not within or (ball is not None and np.any(ball.center)):
        return point
    return objective.evaluate(theta, coef) or point


def _result(model: Model, point: Point, single: bool, absolute: bool, fields: dict[str, Any]) -> SeparableFit:
    objective = point.objective
    coef, residual = objective.free(point.coef), point.coef @ point.expansion.basis.T - objective.targets
    theta_names, coef_names = model.names(len(point.theta), coef.shape[1])
    return SeparableFit(
        theta=point.theta.copy(),
        coef=(coef[0] if single else coef.T).copy(),
        theta_names=tuple(theta_names),
        coef_names=tuple(coef_names),
        residual=residual[0] if single else residual.T,
        cost=point.cost,
        model=model,
        _point=point,
        _absolute=bool(absolute),
        **fields,
    )
