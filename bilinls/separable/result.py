"""The result of `fit_separable`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Array, checks, memory
from .._core.errors import InputError
from .._core.lazy import cached_property
from .._core.linalg import norm
from .._core.report import format_brief, format_count, format_table
from ..optimize.result import Result, describe_stop, solving
from .model import Model
from .objective import Point
from .statistics import t_quantile
from .uncertainty import Uncertainty

_MOST_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeparableFit(Result):
    """A fit of y ≈ Φ(θ)c + g(θ). With several outputs, whatever has one for each gains a last axis.

    Attributes
    ----------
    theta : ndarray, shape (q,)
    coef : ndarray, shape (p,) or (p, outputs)
    theta_names, coef_names : tuple of str
    model
        The model, with what it took from the data.
    residual : ndarray, the shape of y
        The model minus y, unweighted.
    cost : float
        Half the sum of squares of residual / sigma, or Huber's loss, plus any penalty.
    converged, status, message, n_iter, n_starts, history, method
        As in `BilinearFit`.
    """

    theta: Array
    coef: Array
    theta_names: tuple[str, ...]
    coef_names: tuple[str, ...]
    residual: Array
    model: Model
    _point: Point
    _absolute: bool

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        memory.require(5 * self.residual.size * len(self.theta), "the Jacobian", "do without standard errors and bands")
        with solving():
            return Uncertainty(self._point, absolute=self._absolute)

    def _as_given(self, by_output: Array) -> Array:
        return by_output[0] if self.coef.ndim == 1 else by_output.T

    @property
    def theta_stderr(self) -> Array:
        """Standard errors of θ; infinite for a parameter that the data cannot determine."""
        return self._uncertainty.theta_stderr

    @property
    def coef_stderr(self) -> Array:
        """Standard errors of the coefficients, in the shape of `coef`."""
        return self._as_given(self._uncertainty.coef_stderr)

    @cached_property
    def covariance(self) -> Array:
        """The joint covariance of `theta` followed by `coef.ravel()`."""
        memory.require(3 * (len(self.theta) + self.coef.size) ** 2, "the covariance", "use the standard errors")
        q, places = len(self.theta), np.arange(self.coef.size).reshape(self._uncertainty.lost_coef.shape)
        order = np.append(np.arange(q), q + places.T)
        return self._uncertainty.matrix()[np.ix_(order, order)]

    @property
    def condition(self) -> float:
        """The condition number of the Jacobian in θ and c with unit columns, within a factor of 2."""
        return self._uncertainty.condition

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of the parameters that the data cannot determine."""
        return self._named(self._uncertainty.lost_theta, self._uncertainty.lost_coef)

    @property
    def active(self) -> tuple[str, ...]:
        """The names of the parameters that rest on a bound, and "ball" if the fit touches that."""
        theta_box, coef_box, ball = self._point.objective.limits
        coef = self._point.objective.free(self._point.coef)
        on_theta = np.zeros(self.theta.shape, bool) if theta_box is None else theta_box.touches(self.theta)
        names = self._named(on_theta, np.zeros(coef.shape, bool) if coef_box is None else coef_box.touches(coef))
        on_ball = ball is not None and norm(ball._offset(self.theta, coef)[0]) > ball.radius * (1 - 1e-8)
        return (*names, "ball") if on_ball else names

    def _named(self, theta: Array, coef: Array) -> tuple[str, ...]:
        tag = "" if self.coef.ndim == 1 else " of output {}"
        shared = [self.theta_names[j] for j in np.flatnonzero(theta)]
        return (*shared, *(self.coef_names[k] + tag.format(f) for f, k in np.argwhere(coef)))

    def _inputs(self, t: Any) -> Array:
        t, fitted = self.model.inputs(t), self._point.objective.adapter.t.shape  # type: ignore[attr-defined]
        if t.shape[1:] != fitted[1:]:
            raise InputError(f"t has shape {t.shape}, but the model was fitted to one of shape {fitted}")
        return t

    def predict(self, t: Any) -> Array:
        """The model at `t`."""
        return self._as_given(self.model.value(self.theta, self._point.coef, self._inputs(t)))

    def forecast(self, history: Any, steps: int) -> Array:
        """For an autoregression, the `steps` values after `history`, each from the forecasts before it."""
        history, steps = checks.floats("history", history, 1), checks.integer("steps", steps, 1)
        return self.model.forecast(self.theta, self.coef, history, steps)

    def band(self, t: Any, *, level: float = 0.95, sigma: Any = None) -> tuple[Array, Array]:
        """The lower and upper ends of a pointwise confidence band for the model at `t`.

        With `sigma`, on the scale of the fit's (1 if that had none), the band is for new observations.
        """
        factor = t_quantile(checks.probability("level", level), np.inf if self._absolute else self._uncertainty.freedom)
        with solving():
            at = self.model.expand(self.theta, self._inputs(t))
            B = at.contract(self._point.coef, None)[0]
            error = self._as_given(self._uncertainty.of_model(self._point.objective.free(at.basis), B))
        if sigma is not None:
            noise = checks.sigma(sigma, error.shape)
            error = np.hypot(error, self._uncertainty.variance**0.5 * noise)
        middle = self._as_given(self._point.coef @ at.basis.T)
        return middle - factor * error, middle + factor * error

    def summary(self) -> str:
        """A report on the fit, with each parameter and its standard error."""
        u, threshold = self._uncertainty, self._point.objective.threshold
        head = [
            ("status", describe_stop(self)),
            ("cost", f"{self.cost:.9g}" + (f" (Huber's loss, threshold {threshold:.3g})" if threshold else "")),
            (
                "residual RMS",
                f"{np.sqrt(np.mean(self.residual**2)):.6g} (training, {u.freedom:.0f} degrees of freedom)",
            ),
            ("condition", f"{self.condition:.3g}"),
        ]
        names = self._named(np.ones_like(u.lost_theta), np.ones_like(u.lost_coef))
        values, errors = np.append(self.theta, self.coef.T), np.append(u.theta_stderr, u.coef_stderr)
        rows = [("parameter", "value", "standard error"), *zip(names[:_MOST_ROWS], values, errors, strict=False)]
        lines = [f"{self.model!r}, method {self.method!r}", format_table(head), format_table(rows)]
        if len(names) > _MOST_ROWS:
            lines.append(f"  and {format_count(len(names) - _MOST_ROWS, 'more parameter')}")
        for found, meaning in (
            (self.undetermined, "Undetermined, for other parameters can make up for a change in them"),
            (self.active, "Active bounds, which the standard errors leave out of account"),
        ):
            if found:
                lines.append(f"{meaning}: {', '.join(found[:8])}{' and more' * (len(found) > 8)}.")
        if 1e8 < self.condition < np.inf:
            lines.append("The parameters are barely determined. Two components may have merged: try fewer.")
        if u.freedom <= 0 and not self._absolute:
            lines.append("There are no more samples than parameters, so the noise cannot be estimated.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"SeparableFit(theta={format_brief(self.theta)}, coef={format_brief(self.coef)}, cost={self.cost:.6g}, "
            f"converged={self.converged}, n_iter={self.n_iter})"
        )
