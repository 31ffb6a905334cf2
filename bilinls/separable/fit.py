"""`fit_separable`, the public edge of this layer."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, checks
from .._core.errors import InputError, silenced, warn
from .._core.names import Names, column_names
from ..optimize.loop import Callback, Controls
from ..optimize.result import ResultFields, result_fields, solving
from ..optimize.stopping import Status
from . import arguments, counts, decay
from .core.limits import Ball, BoundsLike, Box
from .core.model import Model, Samples
from .core.objective import Point
from .inference.sandwich import Sandwich
from .losses import huber
from .methods.method import Method
from .methods.table import look_up
from .result import SeparableFit
from .search import Search

# With more entries of θ than this there tend to be more local minima, so one more run has to agree on the best.
_FEW_PARAMETERS = 4

# A variant of a model must gain this much in twice the log-likelihood.
_PLAINLY_BETTER = 10


def fit_separable(
    model: Model,
    t: ArrayLike,
    y: ArrayLike,
    *,
    start: ArrayLike | None = None,
    method: str | Method = "auto",
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    sandwich: Sandwich | Literal["auto"] = "auto",
    bounds: BoundsLike | None = None,
    coef_bounds: BoundsLike | None = None,
    coef_start: ArrayLike | None = None,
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
        If it is complex, so are the coefficients, and the basis may be. θ is always real.
    start : array_like, shape (q,), optional
        The first θ. Every model but `Custom` can find one from the data.
    method : str or Method
        "auto" is variable projection in a trust region, with Newton's curvature when that pays.
    sigma : float or array_like, shape (l,) or that of y, optional
        Divides the residuals. An infinite one leaves its sample out. A matrix of shape (l, l) is the noise's
        covariance.
    absolute_sigma : bool
        Take `sigma` as the noise's true size in the standard errors, and do not estimate that.
    sandwich : {"auto", False, True, "serial"}
        What noise the standard errors and bands allow for, as in `BilinearFit.conditioning`. "auto" chooses from the
        residual. A fit with `absolute_sigma`, a Poisson loss or a penalty takes only False.
    bounds, coef_bounds : (lower, upper), optional
        On θ and on c; each end is a number or has one for each parameter. Equal ends fix a parameter.
    coef_start : array_like, the shape of the coefficients, optional
        The first c, for a method that does not eliminate it. By default, the best for the first θ.
    ball : Ball, optional
    ridge : float
        Adds ½ ridge ‖c‖² to the cost.
    loss : {"squared", "huber", "poisson"}
        "poisson" is for counts, of which the model is the mean. The standard errors then follow from that mean.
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
    arguments.check_types(model, ball)
    limited = {"bounds": bounds, "coef_bounds": coef_bounds, "ball": ball, "ridge": ridge}
    model = best_variant(model, t, y, start=start, sigma=sigma, loss=loss, seed=seed, **limited)
    is_network = model.decay is not None
    plan = look_up(method, ball=ball is not None, network=is_network)
    are_counts = checks.choice("loss", loss, ("squared", "huber", "poisson")) == "poisson"
    threshold, estimate_threshold = checks.loss("squared" if are_counts else loss, huber_threshold)
    has_limits = bounds is not None or coef_bounds is not None or ball is not None
    if plan.name == "krylov" and (has_limits or loss == "huber"):
        raise InputError("method 'krylov' takes neither bounds, nor a ball, nor Huber's loss")
    chosen_sandwich = arguments.checked_noise_model(
        sandwich, is_fixed=absolute_sigma or are_counts or is_network or bool(np.any(ridge))
    )
    n_restarts = arguments.checked_restarts(restarts, model, plan)
    samples, y_is_vector = arguments.checked_samples(model, t, y, sigma, start)
    is_complex = np.iscomplexobj(samples.targets)
    if is_complex and (loss != "squared" or any(option is not None for option in (coef_bounds, coef_start, ball))):
        raise InputError("complex y takes only the squared loss, and neither coef_bounds, coef_start nor a ball")
    if are_counts:
        arguments.check_counts(samples)
        samples = counts.with_first_weights(samples)

    with solving(model.tol if tol is None else tol, max_iter, callback, progress) as controls:
        # The first θ comes before the other checks, for a `Custom` model has no sizes until it is evaluated.
        model = model.sized_for(samples)
        arguments.check_start(model, samples.start)
        if model.size is not None and model.coefficients is not None:
            sizes = model.size, model.coefficients
            samples = samples._replace(limits=arguments.checked_limits(model, samples, bounds, coef_bounds, sizes))
        theta, other_starts = _starts(model, samples, seed, robust=loss == "huber")
        q = len(theta)
        if plan.name != "krylov":
            arguments.check_jacobian_fits(samples, q)
        p = arguments.count_coefficients(model, samples, theta, is_given=start is not None)

        limits = arguments.checked_limits(model, samples, bounds, coef_bounds, (q, p))._replace(ball=ball)
        root_ridge = arguments.checked_root_ridge(ridge, 2 * p if is_complex else p)
        objective = samples.objective(model, ridge=root_ridge, limits=limits, threshold=threshold, by_gram=plan.by_gram)
        if start is not None:
            arguments.check_start_within(limits.theta, theta)
        if is_network:
            objective, theta = decay.penalised(objective, model, theta, estimate=plan.name == "auto")
        elif root_ridge is None:
            arguments.check_enough_data(samples, q, p)
        first_coef = arguments.checked_coef_start(coef_start, p, len(samples.targets), plan)

        agreeing = _agreeing_runs(q, start_is_given=start is not None)
        search = Search(plan, controls, other_starts, first_coef, n_restarts, agreeing)
        if estimate_threshold:
            outcome, n_starts = search.run_huber(objective, theta)
        else:
            outcome, n_starts = search.run(objective, theta)
        cost = outcome.cost
        if are_counts:
            outcome, cost = counts.maximise_likelihood(outcome, search.refit, controls)
        point = _canonical(model, outcome.point)
        doubts = (
            model.doubts(point, samples, thorough=start is None) if outcome.stop.status is not Status.CALLBACK else []
        )

    if are_counts:
        doubts += counts.doubts(point, samples)
    for doubt in doubts:
        warn(doubt)
    fields = result_fields(outcome, plan.name, n_starts)
    noise = "poisson" if are_counts else "absolute" if absolute_sigma else "estimated"
    cost = cost if are_counts else point.cost
    return _result(
        model, samples, point, fields, cost, noise, chosen_sandwich, column_names(t), y_is_vector=y_is_vector
    )


def best_variant(model: Model, t: ArrayLike, y: ArrayLike, **options: Any) -> Model:
    """The plainest of a model's variants, unless another fits plainly better. `options` are for `fit_separable`."""
    variants = model.variants(model.inputs(t)) if model.decay is None else ()
    if not variants:
        return model
    with silenced():
        costs = [fit_separable(variant, t, y, sandwich=False, **options).cost for variant in variants]
    is_plain = min(costs) < costs[0] * np.exp(-_PLAINLY_BETTER / np.size(y))
    return variants[int(np.argmin(costs)) if is_plain else 0]


def _starts(model: Model, samples: Samples, seed: int, *, robust: bool) -> tuple[Array, Iterator[Array]]:
    """The first θ, and others to try after it. If `robust`, they are sought on curves without their spikes."""
    if robust and samples.t.ndim == 1:
        samples = samples._replace(targets=huber.without_spikes(samples.t, samples.targets))
    rng = np.random.default_rng(checks.integer("seed", seed))
    given = samples.start
    others = model.starts(samples, given, rng)
    first = next(others) if given is None else given
    return first, others


def _agreeing_runs(q: int, *, start_is_given: bool) -> int:
    """How many runs must reach the best minimum before restarts="auto" ends."""
    if start_is_given or not q:
        return 1
    return 2 if q <= _FEW_PARAMETERS else 3


def _canonical(model: Model, point: Point) -> Point:
    """The point in the model's standard form, unless limits tell the components apart."""
    objective = point.objective
    limits = objective.limits
    theta, model_coef = model.canonical(point.theta, objective.adapter.model_coef(point.coef))
    coef = objective.adapter.solver_coef(model_coef)
    if np.array_equal(theta, point.theta):
        return point
    if not _box_allows(limits.theta, theta) or not _box_allows(limits.coef, objective.free(coef)):
        return point
    if limits.ball is not None and np.any(limits.ball.center):
        return point
    return objective.evaluate(theta, coef) or point


def _box_allows(box: Box | None, reordered: Array) -> bool:
    """Whether reordered parameters are within the bounds, and those fix no parameter in its place."""
    return box is None or bool(box.contains(reordered).all() and box.varies.all())


def _result(
    model: Model,
    samples: Samples,
    point: Point,
    fields: ResultFields,
    cost: float,
    noise: str,
    sandwich: Sandwich | None,
    input_names: Names | None,
    *,
    y_is_vector: bool,
) -> SeparableFit:
    whole_coef = point.objective.adapter.model_coef(point.coef)
    coef = point.objective.free(whole_coef)
    is_plain = samples.whiten is None and whole_coef is point.coef
    basis = point.expansion.basis if is_plain else model.basis(point.theta, samples.t)
    residual = whole_coef @ basis.T - samples.targets
    theta_names, coef_names = model.names(len(point.theta), coef.shape[1])
    return SeparableFit(
        theta=point.theta.copy(),
        coef=(coef[0] if y_is_vector else coef.T).copy(),
        theta_names=tuple(theta_names),
        coef_names=tuple(coef_names),
        residual=residual[0] if y_is_vector else residual.T,
        cost=cost,
        model=model,
        _point=point,
        _samples=samples,
        _noise=noise,
        _sandwich=sandwich,
        _input_names=input_names,
        **fields,
    )
