"""`fit_each`, the public edge of this package."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError, silenced
from ..._core.linalg import safe_divisor
from ..._core.progress import progress_bar
from ..._core.threads import parallel_map
from ...optimize.result import solving
from ...separable import arguments
from ...separable.core.limits import BoundsLike, Box
from ...separable.core.model import Model, Samples
from ...separable.fit import best_variant, fit_separable
from ...separable.losses.weights import LARGEST_GAP, without_gaps
from ...tensors.edge import sliceable
from ...tensors.interface import runs_of
from ..curves.components import Components
from ..curves.summand import Summand

if TYPE_CHECKING:
    from .shape_kernels import Plan

# The values that are read at a time (32 MB), and that one call of the kernel takes, after which Ctrl-C is heard.
_BLOCK_VALUES = 2**22
_CALL_VALUES = 2**16
# The loop's progress bar moves after this many curves.
_LOOP_BLOCK = 16
_TYPICAL_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class CurveFits:
    """The result of `fit_each`, with a row or an entry for each curve.

    Attributes
    ----------
    theta, theta_stderr : ndarray, shape (curves, q)
    coef, coef_stderr : ndarray, shape (curves, p)
    cost : ndarray, shape (curves,)
        As in `SeparableFit`.
    converged : ndarray of bool, shape (curves,)
        Check it. A curve that stopped short has its best values, and one that could not be fitted has NaN.
    theta_names, coef_names : tuple of str
    """

    theta: Array = field(repr=False)
    coef: Array = field(repr=False)
    theta_stderr: Array = field(repr=False)
    coef_stderr: Array = field(repr=False)
    cost: Array = field(repr=False)
    converged: Array = field(repr=False)
    theta_names: tuple[str, ...]
    coef_names: tuple[str, ...]

    def __repr__(self) -> str:
        return f"CurveFits({self.converged.sum()} of {len(self.cost)} converged; theta: {', '.join(self.theta_names)})"


def fit_each(
    model: Model,
    t: ArrayLike,
    Y: ArrayLike,
    *,
    start: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: BoundsLike | None = None,
    coef_bounds: BoundsLike | None = None,
    loss: str = "squared",
    max_iter: int = 100,
    progress: bool = False,
) -> CurveFits:
    """Fit the model to each column of `Y` on its own.

    Exponentials, sinusoids, peaks, baselines and their sums run in a compiled loop, on all cores. Any other model, and
    `coef_bounds` or Huber's loss, take a call of `fit_separable` for each curve.

    Parameters
    ----------
    model, t, absolute_sigma, bounds, coef_bounds, loss, max_iter
        As in `fit_separable`.
    Y : array_like, shape (l, curves)
        It may be memory-mapped or a Dask array, and is read in blocks of columns.
    start : array_like, shape (q,) or (curves, q), optional
    sigma : float or array_like, shape (l,) or that of Y, optional
        An infinite one leaves its sample out.
    progress : bool
        Show a progress bar.

    Returns
    -------
    CurveFits
    """
    arguments.check_types(model, None)
    checks.choice("loss", loss, ("squared", "huber", "poisson"))
    times = model.inputs(t)
    curves = _Curves(len(times), Y, sigma, are_counts=loss == "poisson")
    starts = None if start is None else checks.floats("start", start, (0, 1, 2))
    if starts is not None:
        if starts.ndim == 2 and len(starts) != curves.count:
            raise InputError(
                f"start must be one theta, or have a row for each of {curves.count} curves, not {len(starts)}"
            )
        starts = np.broadcast_to(starts, (curves.count, np.atleast_1d(starts).shape[-1]))

    with solving(max_iter=max_iter), progress_bar(bool(progress), total=curves.count, unit=" curves") as bar:
        samples = Samples(times, curves.typical()[None], start=None if starts is None else starts[0])
        with suppress(InputError):  # the curves themselves then show what is wrong
            model = best_variant(model, times, samples.targets[0], start=samples.start, bounds=bounds, loss=loss)
        model = model.sized_for(samples)
        arguments.check_start(model, samples.start)
        theta = samples.start
        if theta is None:
            theta = (
                np.ones(model.size)
                if model.size is not None
                else next(model.starts(samples, None, np.random.default_rng(0)))
            )
        q, p = len(theta), arguments.count_coefficients(model, samples, theta, is_given=False)
        arguments.check_enough_data(samples, q, p)
        limits = arguments.checked_limits(model, samples, bounds, coef_bounds, (q, p))
        for extreme in () if starts is None else (starts.min(axis=0), starts.max(axis=0)):
            arguments.check_start_within(limits.theta, extreme)

        # A row has θ, c, their standard errors, the cost, whether it converged, and the degrees of freedom.
        results = np.full((curves.count, 2 * (q + p) + 3), np.nan)
        results[:, :q] = np.nan if starts is None else starts
        can_compile = coef_bounds is None and loss != "huber" and times.ndim == 1
        order = np.argsort(times, kind="stable") if can_compile else np.empty(0, int)
        plan = _plan(model, samples._replace(limits=limits), order) if can_compile else None
        options = {"absolute_sigma": absolute_sigma, "bounds": bounds, "coef_bounds": coef_bounds, "loss": loss}
        for block, values, weights in curves.blocks(_LOOP_BLOCK if plan is None else None):
            if plan is None:
                _loop(model, times, values, weights, results[block], q, options | {"max_iter": max_iter})
            else:
                _compiled(plan, order, values, weights, results[block], starts is not None, loss, max_iter)
                _finish(model, results[block], (q, p), limits.theta, is_absolute=absolute_sigma or loss == "poisson")
            bar.update(block.stop - block.start)

    natural = model.natural_bounds(samples)
    if natural is not None:  # such an upper bound keeps an amplitude finite, and a rate that rests on it is wrong
        is_on_bound = (results[:, :q] <= natural.lower) | (results[:, :q] >= natural.upper)
        results[(is_on_bound & np.isfinite(natural.upper)).any(axis=1), -2] = 0
    theta, coef, theta_stderr, coef_stderr, rest = np.split(results, np.cumsum([q, p, q, p]), axis=1)
    theta_names, coef_names = map(tuple, model.names(q, p))
    return CurveFits(theta, coef, theta_stderr, coef_stderr, rest[:, 0], rest[:, 1] == 1, theta_names, coef_names)


class _Curves:
    """The caller's Y and sigma, which are never read whole."""

    def __init__(self, length: int, Y: object, sigma: object, *, are_counts: bool) -> None:
        self.Y = sliceable("Y", Y)
        if len(self.Y.shape) != 2 or self.Y.shape[0] != length or not self.Y.shape[1] > 0:
            raise InputError(
                f"Y must have a row for each of {length} samples and a column for each curve, not {self.Y.shape}"
            )
        self.count = int(self.Y.shape[1])
        self.sigma = sliceable("sigma", 1.0 if sigma is None else sigma)
        if self.sigma.shape not in ((), (length,), self.Y.shape):
            raise InputError(
                f"sigma must be a number, or have shape ({length},) or {self.Y.shape}, not {self.sigma.shape}"
            )
        self.are_counts = are_counts
        if self.sigma.ndim < 2 and not np.all(self.sigma > 0):
            raise InputError("sigma must be above 0")

    def typical(self) -> Array:
        """The mean of the first curves that have no gap."""
        first = np.asarray(self.Y[:, : _CALL_VALUES // self.Y.shape[0] + 1], float)
        is_whole = (np.abs(first) < checks.LARGEST).all(axis=0)
        return first[:, is_whole].mean(axis=1) if is_whole.any() else np.nan_to_num(first[:, 0], posinf=0, neginf=0)

    def blocks(self, size: int | None) -> Iterator[tuple[slice, Array, Array]]:
        """The columns, their values and their weights, which are one column if all curves share them."""
        length = self.Y.shape[0]
        for block in runs_of(slice(0, self.count), size or _BLOCK_VALUES // length + 1):
            sigma = np.asarray(self.sigma[:, block] if self.sigma.ndim == 2 else self.sigma, float)
            weights = np.where(sigma > 0, 1 / sigma, np.nan)
            if self.are_counts and not np.isin(weights, (0, 1)).all():
                raise InputError(arguments.COUNTS_TAKE_NO_SIGMA)
            yield block, np.asarray(self.Y[:, block]), weights if sigma.ndim == 2 else np.resize(weights, (length, 1))


def _plan(model: Model, samples: Samples, order: Array) -> "Plan | None":
    from .plan import make_plan

    if np.ptp(samples.t) == 0:
        raise InputError(f"t is constant at {samples.t[0]:g}, so no curve can be fitted")
    if isinstance(model, Summand) and samples.start is None and model.natural_bounds(samples):
        next(model.starts(samples, None, np.random.default_rng(0)))  # this raises if t is too far from 0
    plan = make_plan(model, samples._replace(t=samples.t[order], targets=samples.targets[:, order]))
    if plan is None or plan.always_relocate or samples.start is not None:
        return plan
    q = len(plan.first)
    result = np.empty((1, 2 * (q + len(plan.to_coef)) + 3))
    _compiled(plan, order, samples.targets.T, np.ones((len(order), 1)), result, False, "squared", _TYPICAL_ITERATIONS)
    # Rounded, so that one curve seldom has any bearing on another's last digits.
    mantissas, exponents = np.frexp(result[0, :q])
    return plan._replace(typical=np.ldexp(np.round(8 * mantissas) / 8, exponents)) if result[0, -2] == 1 else plan


def _compiled(
    plan: "Plan", order: Array, values: Array, weights: Array, results: Array, has_start: bool, loss: str, max_iter: int
) -> None:
    from .curve_kernels import Work
    from .kernels import fit_curves

    def run(part: slice) -> None:
        Y = np.ascontiguousarray(values[order, part].T, float)
        w = np.ascontiguousarray(weights[order, part if weights.shape[1] > 1 else slice(None)].T)
        # The kernel squares the weights, so a sample that is pinned may stand out by less than it may elsewhere.
        w = np.array([without_gaps(row, LARGEST_GAP**0.5, len(plan.first) + 1) for row in w]) if _has_gap(w) else w
        fit_curves(plan, Work.for_plan(plan), Y, w, has_start, loss == "poisson", max_iter, results[part])

    parallel_map(run, list(runs_of(slice(0, len(results)), _CALL_VALUES // len(order) + 1)))


def _has_gap(weights: Array) -> bool:
    return bool(np.nanmax(weights) > LARGEST_GAP**0.5 * np.min(weights, where=weights > 0, initial=np.inf))


def _finish(model: Model, results: Array, sizes: tuple[int, int], box: Box | None, *, is_absolute: bool) -> None:
    """Turn variances into standard errors, and put components in their standard form unless bounds tell them apart."""
    assert isinstance(model, Summand), "no other model is compiled"
    q, p = sizes
    errors = results[:, q + p : -3]
    freedom = results[:, -1:]
    noise = 1.0 if is_absolute else np.where(freedom > 0, 2 * results[:, -3:-2] / safe_divisor(freedom), np.inf)
    errors[:] = np.where(np.isinf(errors) | (errors == 0), errors, np.sqrt(errors * noise))

    layout = model.layout()
    for number, part in enumerate(layout.parts):
        slots = [slot for slot in layout.slots if slot.part == number]
        if not isinstance(part, Components):
            continue
        in_theta = np.array([np.arange(q)[slot.theta] for slot in slots])
        in_coef = np.array([q + np.arange(p)[slot.coef] for slot in slots])
        theta_box = (box or Box.open(q)).part(in_theta)
        parameters, coef = part.standard(
            results[:, in_theta.ravel()].reshape(-1, in_theta.shape[1]),
            results[:, in_coef.ravel()].reshape(-1, in_coef.shape[1]),
        )
        parameters, coef = parameters.reshape(-1, *in_theta.shape), coef.reshape(-1, *in_coef.shape)
        allowed = np.flatnonzero(theta_box.contains(parameters).all(axis=(1, 2)))[:, None, None]
        results[allowed, in_theta], results[allowed, in_coef] = parameters[allowed[:, 0, 0]], coef[allowed[:, 0, 0]]
        if np.all(theta_box.lower == theta_box.lower[0]) and np.all(theta_box.upper == theta_box.upper[0]):
            places = np.hstack([in_theta, in_coef, q + p + in_theta, q + p + in_coef])
            order = np.argsort(results[:, in_theta[:, 0]], axis=1, kind="stable")
            results[:, places] = np.take_along_axis(results[:, places], order[:, :, None], axis=1)


def _loop(
    model: Model, t: Array, values: Array, weights: Array, results: Array, q: int, options: dict[str, object]
) -> None:
    for k, result in enumerate(results):
        start = None if np.isnan(result[:q]).any() else result[:q].copy()
        sigma = 1 / weights[:, min(k, weights.shape[1] - 1)]
        result[:] = np.nan
        y = values[:, k][~np.isinf(sigma)]
        if (y == y[:1]).all():
            continue
        try:
            with silenced(), np.errstate(all="ignore"):
                fit = fit_separable(model, t, values[:, k], start=start, sigma=sigma, **options)  # type: ignore[arg-type]
                parts = fit.theta, fit.coef, fit.theta_stderr, fit.coef_stderr, [fit.cost, fit.converged, 0]
        except InputError:
            # A fault of this curve is flagged. One of the model or the options would be met by every curve.
            if (
                checks.LEAST_SQUARES**0.5 < np.abs(y).max() < checks.LARGEST
                and not np.isnan(sigma).any()
                and len(y) >= len(result) // 2
                and (options["loss"] != "poisson" or y.min() >= 0)
            ):
                raise
        else:
            result[:] = np.concatenate(parts)
