"""The result of `fit_separable`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from propcache import cached_property

from .._core import Array, checks, memory
from .._core.errors import InputError
from .._core.linalg import norm
from .._core.names import Names, column_names, reorder_columns
from .._core.pairs import as_complex, real_map
from .._core.report import format_brief, format_count, format_table
from ..optimize.result import Result, describe_stop, solving
from .core.complex import ComplexAdapter
from .core.differences import differentiate
from .core.limits import Box, offset_from_center
from .core.model import Model, ModelAdapter, Samples
from .core.objective import Point
from .inference.sandwich import Sandwich, describe_sandwich
from .inference.statistics import t_quantile
from .inference.uncertainty import ILL_CONDITIONED, Uncertainty

# These keep a summary to about one screen: the rows of its table, and the names in one remark.
_MAX_ROWS = 40
_MAX_NAMES = 8
# A fit ends on its ball only to within the solver's accuracy, so this share of the radius inside counts as on it.
_ON_BALL_TOLERANCE = 1e-8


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
        Half the sum of squares of residual / sigma, Huber's loss or half the Poisson deviance, plus any penalty.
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
    _samples: Samples
    _noise: str  # "estimated", "absolute" or "poisson"
    _sandwich: Sandwich | None = False
    _input_names: Names | None = None

    @property
    def _absolute_sigma(self) -> bool:
        return self._noise != "estimated"

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        memory.require(5 * self.residual.size * len(self.theta), "the Jacobian", "do without standard errors and bands")
        with solving():
            return Uncertainty(self._point, absolute=self._absolute_sigma, sandwich=self._sandwich)

    @property
    def sandwich(self) -> Sandwich:
        """What noise the errors and bands allow for: of one level (False), unequal (True), or "serial" too."""
        return self._uncertainty.sandwich

    @property
    def _is_complex(self) -> bool:
        return np.iscomplexobj(self.coef)

    @property
    def _whole_coef(self) -> Array:
        """Shape (outputs, columns), with the 1 of any term that has no coefficient."""
        return self._point.objective.adapter.model_coef(self._point.coef)

    def _magnitudes(self, by_part: Array) -> Array:
        """Errors along the last axis, with those of a real and an imaginary part combined."""
        return np.hypot(by_part[..., ::2], by_part[..., 1::2]) if self._is_complex else by_part

    def _like_y(self, by_output: Array) -> Array:
        """An array with outputs along its first axis, in the layout of the caller's y."""
        return by_output[0] if self.coef.ndim == 1 else by_output.T

    @property
    def theta_stderr(self) -> Array:
        """Standard errors of θ; infinite for a parameter that the data cannot determine."""
        return self._uncertainty.theta_stderr

    @property
    def coef_stderr(self) -> Array:
        """Standard errors of the coefficients, in the shape of `coef`. A complex one's is its error's RMS magnitude."""
        return self._like_y(self._magnitudes(self._uncertainty.coef_stderr))

    @cached_property
    def covariance(self) -> Array:
        """The joint covariance of `theta` followed by `coef.ravel()`, in which a complex number has two entries."""
        memory.require(3 * (len(self.theta) + self.coef.size) ** 2, "the covariance", "use the standard errors")
        # `matrix` has the coefficients output by output, and `coef.ravel()` has them column by column of Φ.
        q = len(self.theta)
        outputs, columns = self._uncertainty.undetermined_coef.shape
        positions = np.arange(outputs * columns).reshape(outputs, len(self.coef), -1)
        order = np.append(np.arange(q), q + positions.swapaxes(0, 1))
        return self._uncertainty.matrix()[np.ix_(order, order)]

    @property
    def condition(self) -> float:
        """The condition number of the Jacobian in θ and c with unit columns, within a factor of 2."""
        return self._uncertainty.condition

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of the parameters that the data cannot determine."""
        return self._names_where(self._uncertainty.undetermined_theta, self._uncertainty.undetermined_coef)

    @property
    def active(self) -> tuple[str, ...]:
        """The names of the parameters that rest on a bound, and "ball" if the fit touches that."""
        limits = self._point.objective.limits
        coef = self._point.objective.free(self._point.coef)
        names = self._names_where(_on_bound(limits.theta, self.theta), _on_bound(limits.coef, coef))
        if limits.ball is not None:
            distance = norm(offset_from_center(limits.ball, self.theta, coef))
            if distance > limits.ball.radius * (1 - _ON_BALL_TOLERANCE):
                return (*names, "ball")
        return names

    def _names_where(self, theta_mask: Array, coef_mask: Array) -> tuple[str, ...]:
        """The names of the parameters marked in masks of shapes (q,) and (outputs, p)."""
        names = [self.theta_names[j] for j in np.flatnonzero(theta_mask)]
        for output, k in np.argwhere(self._magnitudes(coef_mask)):
            suffix = "" if self.coef.ndim == 1 else f" of output {output}"
            names.append(self.coef_names[k] + suffix)
        return tuple(names)

    def _checked_inputs(self, t: ArrayLike) -> Array:
        inputs = self.model.inputs(t)
        if inputs.shape[1:] != self._samples.t.shape[1:]:
            raise InputError(
                f"t has shape {inputs.shape}, but the model was fitted to one of shape {self._samples.t.shape}"
            )
        return reorder_columns(inputs, column_names(t), self._input_names)

    def predict(self, t: ArrayLike) -> Array:
        """The model at `t`."""
        return self._like_y(self.model.value(self.theta, self._whole_coef, self._checked_inputs(t)))

    def parts(self, t: ArrayLike) -> dict[str, Array]:
        """The curve of each component and baseline at `t`, by name. They add up to `predict(t)`."""
        basis = self.model.basis(self.theta, self._checked_inputs(t))
        coef = self._whole_coef
        terms = self.model.terms(len(self.coef))
        return {name: self._like_y(coef[:, columns] @ basis[:, columns].T) for name, columns in terms.items()}

    @cached_property
    def derived(self) -> dict[str, tuple[Array, Array]]:
        """The value and standard error of each quantity that follows from the fit, as "area_1" and "fwhm_1"."""
        p = len(self.coef)
        names, rows = self.model.measures(self.theta, p)
        if not names:
            return {}
        coef = np.pad(self._point.objective.free(self._whole_coef), ((0, 0), (0, 1)), constant_values=1)
        uncertainty = self._uncertainty
        with solving():
            slopes = differentiate(
                lambda theta: self.model.measures(theta, p).rows.reshape(-1, 1), self.theta, rows.reshape(-1, 1)
            )
            B = np.einsum("dpq,fp->fdq", slopes.reshape(*rows.shape, -1), coef)
            if self._is_complex:
                errors = self._magnitudes(uncertainty.model_stderr(real_map(rows[:, :p]), real_map(B)[..., ::2]))
            else:
                errors = uncertainty.model_stderr(rows[:, :p], B)
        undetermined_coef = self._magnitudes(uncertainty.undetermined_coef) > 0
        is_undetermined = (B != 0) @ uncertainty.undetermined_theta | undetermined_coef @ (rows[:, :p] != 0).T
        pairs = zip(self._like_y(coef @ rows.T), self._like_y(np.where(is_undetermined, np.inf, errors)), strict=True)
        return dict(zip(names, pairs, strict=True))

    def forecast(self, history: ArrayLike, steps: int) -> Array:
        """For an autoregression, the `steps` values after `history`, each from the forecasts before it."""
        past = checks.floats("history", history, 1)
        steps = checks.integer("steps", steps, 1)
        return self.model.forecast(self.theta, self.coef, past, steps)

    def band(self, t: ArrayLike, *, level: float = 0.95, sigma: ArrayLike | None = None) -> tuple[Array, Array]:
        """The lower and upper ends of a pointwise confidence band for the model at `t`.

        With `sigma`, on the scale of the fit's (1 if that had none), the band is for new observations.
        Complex ends bound the real part and the imaginary part, each on its own.
        """
        level = checks.probability("level", level)
        freedom = np.inf if self._absolute_sigma else self._uncertainty.freedom
        quantile = t_quantile(level, freedom)
        with solving():
            plain = ModelAdapter(self.model, self._checked_inputs(t))
            expansion = (ComplexAdapter(plain) if self._is_complex else plain).expand(self.theta, None)
            assert expansion is not None, "a model's expansion always exists"
            B, _ = expansion.contract(self._point.coef, None)
            free_basis = self._point.objective.free(expansion.basis)
            by_part = self._uncertainty.model_stderr(free_basis, B)
        stderr = self._like_y(as_complex(by_part) if self._is_complex else by_part)
        if sigma is not None:
            noise = self._uncertainty.variance**0.5 * checks.sigma(sigma, stderr.shape)
            imaginary = 1j * np.hypot(stderr.imag, noise) if self._is_complex else 0
            stderr = np.hypot(stderr.real, noise) + imaginary
        middle = self.predict(t)
        return middle - quantile * stderr, middle + quantile * stderr

    def summary(self) -> str:
        """A report on the fit, with each parameter and its standard error."""
        title = f"{self.model!r}, method {self.method!r}"
        return "\n".join([title, self._overview_table(), self._parameter_table(), *self._remarks()])

    def _overview_table(self) -> str:
        cost = f"{self.cost:.9g}"
        threshold = self._point.objective.threshold
        if threshold:
            cost += f" (Huber's loss, threshold {threshold:.3g})"
        if self._noise == "poisson":
            cost += " (half the Poisson deviance)"
        freedom = self._uncertainty.freedom
        rms = np.sqrt(np.mean(np.abs(self.residual) ** 2))
        rows = [
            ("status", describe_stop(self)),
            ("cost", cost),
            ("residual RMS", f"{rms:.6g} (training, {freedom:.0f} degrees of freedom)"),
            ("condition", f"{self.condition:.3g}"),
            (
                "standard errors",
                "follow from the noise as stated" if self._absolute_sigma else describe_sandwich(self.sandwich),
            ),
        ]
        return format_table(rows)

    def _parameter_table(self) -> str:
        theta_stderr = self._uncertainty.theta_stderr
        coef_stderr = self._uncertainty.coef_stderr
        names = self._names_where(np.ones_like(theta_stderr, bool), np.ones_like(coef_stderr, bool))
        values = [*self.theta, *self.coef.T.ravel()]
        errors = np.append(theta_stderr, self._magnitudes(coef_stderr))
        rows = zip(names[:_MAX_ROWS], values, errors, strict=False)
        derived = [(name, *pair) for name, pair in self.derived.items()] if self.coef.ndim == 1 else []
        table = format_table([("parameter", "value", "standard error"), *rows, *derived[:_MAX_ROWS]])
        if len(names) > _MAX_ROWS:
            table += f"\n  and {format_count(len(names) - _MAX_ROWS, 'more parameter')}"
        return table

    def _remarks(self) -> list[str]:
        """What a reader should know before trusting the standard errors."""
        with solving():
            doubts = self.model.doubts(self._point, self._samples, thorough=True)
        remarks = [f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts]
        if undetermined := self.undetermined:
            meaning = "Undetermined, for other parameters can make up for a change in them"
            remarks.append(f"{meaning}: {_first_names(undetermined)}.")
        if active := self.active:
            remarks.append(f"Active bounds, which the standard errors leave out of account: {_first_names(active)}.")
        if ILL_CONDITIONED < self.condition < np.inf:
            remarks.append("The parameters are barely determined. Two components may have merged: try fewer.")
        if self._uncertainty.freedom <= 0 and not self._absolute_sigma:
            remarks.append("There are no more samples than parameters, so the noise cannot be estimated.")
        return remarks

    def __repr__(self) -> str:
        return (
            f"SeparableFit(theta={format_brief(self.theta)}, coef={format_brief(self.coef)}, cost={self.cost:.6g}, "
            f"converged={self.converged}, n_iter={self.n_iter})"
        )


def _on_bound(box: Box | None, values: Array) -> Array:
    return np.zeros(values.shape, bool) if box is None else box.touches(values)


def _first_names(names: tuple[str, ...]) -> str:
    shown = ", ".join(names[:_MAX_NAMES])
    return f"{shown} and more" if len(names) > _MAX_NAMES else shown
