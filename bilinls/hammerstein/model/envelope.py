"""A Hammerstein model of complex signals, such as an amplifier's input and output at baseband."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError, warn
from ..._core.names import Names
from ..._core.report import format_count, format_table
from ..blocks.curves import MAX_DEGREE, with_margin
from ..blocks.filters import Filter
from ..examination.findings import Finding
from ..records import Records, RecordsLike, several_records
from .inverse import invert
from .plant import warmup_for
from .summary import fit_line
from .training import Candidate, Training
from .validation import Validation
from .verdict import CLEARLY_BETTER, Fault


@dataclass(frozen=True)
class Envelope:
    """For complex signals: f(u) = Σ a[k]·u·abs(u)ᵏ, for k from 0 to terms − 1. One term is linear."""

    terms: int = 5

    def __post_init__(self) -> None:
        checks.integer("terms", self.terms, 1, MAX_DEGREE)


class _Amplitudes(NamedTuple):
    """|f(u)| against |u|, continued to negative values as an odd function."""

    model: "EnvelopeModel"
    low: float
    high: float

    def __call__(self, r: Array) -> Array:
        return r * np.abs(complex_gain(self.model, np.abs(r)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EnvelopeModel:
    """y(k) = Σⱼ b[j] f(u(k − nk − j)), with f(u) = Σ a[i]·u·abs(u)ⁱ: the model of complex signals.

    Attributes
    ----------
    a : ndarray of complex
        Scaled so that f(u) has the power of u on the training data, and no turn of phase on average.
    peak : float
        The largest amplitude in the training data. From a tenth above it, f(u)/u stays as it is.
    dt : float
    input_names, output_names : tuple of str
    """

    a: Array
    peak: float
    dt: float
    input_names: Names
    output_names: Names
    _path: Filter
    _training: Training
    _fingerprints: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._training.converged

    @property
    def training_rmse(self) -> float:
        """The root of the mean of abs(error)² on the rows that were fitted."""
        return self._training.rmse[0]

    @property
    def ranking(self) -> tuple[Candidate, ...]:
        """(structure, score, rmse) of each candidate, best first; empty if nothing was selected."""
        return self._training.ranking

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Always empty: complex records are not examined."""
        return self._training.findings

    def filter(self) -> Filter:
        """The taps `b` and the delay `nk`."""
        return self._path

    def nonlinearity(self, u: ArrayLike) -> Array:
        """f(u), in the shape of `u`."""
        values = checks.complexes("u", u, (0, 1, 2))
        amplitudes = np.abs(values)
        if amplitudes.max() > with_margin(0, self.peak)[1]:
            warn(
                f"|u| goes well outside the training range, up to {self.peak:g}; the nonlinearity is extrapolated there"
            )
        return (values * complex_gain(self, amplitudes))[()]

    def inverse(self, w: ArrayLike) -> Array:
        """The predistorter: the u for which `nonlinearity(u)` is `w`.

        It raises an `InputError` if the amplitude of f(u) does not rise with that of u, or falls short of `w`.
        """
        values = checks.complexes("w", w, (0, 1, 2))
        curve = _Amplitudes(self, 0.0, self.peak)
        reach = np.max(curve(np.linspace(0, with_margin(0, self.peak)[1], 2001)))
        if np.abs(values).max() > reach:
            raise InputError(f"no u gives |w| = {np.abs(values).max():g}: |f(u)| reaches {reach:g}, so lower the level")
        amplitudes = np.abs(invert(curve, np.abs(values).ravel(), "|u|")).reshape(values.shape)
        return (amplitudes * np.exp(1j * (np.angle(values) - np.angle(complex_gain(self, amplitudes)))))[()]

    def simulate(self, u: RecordsLike) -> Array | list[Array]:
        """The output for the input `u`, which had its first value before it began. A list of records gives a list."""
        records = several_records(u)
        return self._simulate_record(u) if records is None else [self._simulate_record(record) for record in records]

    def validate(self, u: RecordsLike, y: RecordsLike, *, warmup: int | None = None) -> Validation:
        """Score the simulation after the first `warmup` samples of each record, as `HammersteinModel.validate` does.

        The residual is not tested, so the p-values are NaN.
        """
        records = Records.checked(u, y, are_complex=True)
        warmup = default_warmup(self) if warmup is None else checks.integer("warmup", warmup)
        simulated = np.concatenate([self._simulate_record(records.u[span]) for span in records.spans])
        residual = np.where(records.after(warmup), simulated - records.y[:, 0], np.nan)
        scored = ~np.isnan(residual)
        if not scored.any():
            raise InputError(f"no sample of y is left to score after a warmup of {warmup}: pass a smaller one")
        measured = records.y[scored, 0]
        rmse, size = (float(np.mean(np.abs(values) ** 2) ** 0.5) for values in (residual[scored], measured))
        with np.errstate(divide="ignore", invalid="ignore"):
            nmse_db = float(20 * np.log10(np.divide(rmse, size)))
            fit_percent = (
                float(100 * (1 - np.divide(rmse, measured.std()))) if (measured != measured[0]).any() else np.nan
            )
        passes = fit_percent > 100 * (1 - CLEARLY_BETTER**0.5)
        outcome = "the model passes on that alone" if passes else "the model is not clearly better than a constant"
        verdict = f"The NMSE is {nmse_db:.2f} dB: {outcome}. The residual of complex signals is not tested."
        return Validation(
            rmse=rmse,
            fit_percent=fit_percent,
            whiteness_p=np.nan,
            input_correlation_p=np.nan,
            curvature_p=np.nan,
            interaction_p=np.nan,
            is_hammerstein=passes,
            verdict=verdict,
            on_training_data=not set(records.fingerprints()).isdisjoint(self._fingerprints),
            samples=int(scored.sum()),
            simulated=simulated,
            residual=residual,
            _names=self.output_names,
            nmse_db=nmse_db,
            passes=passes,
            faults=() if passes else (Fault("weak", self.output_names[0], verdict),),
        )

    def summary(self) -> str:
        """A report, with every digit of the coefficients."""
        training = self._training
        rows = [
            ("a", repr(self.a.tolist())),
            ("b", repr(self._path.b.tolist())),
            ("nk", str(self._path.nk)),
            ("largest |u|", f"{self.peak:g}"),
            ("training RMS", f"{self.training_rmse:.8g} (simulation)"),
        ]
        lines = [
            f"Complex Hammerstein model, {self.input_names[0]} -> {self.output_names[0]}, sample time {self.dt:g}",
            "  y(k) = sum b[j] f(u(k - nk - j)); f(u) = sum a[i] u |u|^i",
            f"  {training.structure}",
            format_table(rows),
            fit_line(training),
            *(f"Note: {note}" for note in training.notes),
        ]
        if training.ranking:
            lines.append(f"Selected from {format_count(len(training.ranking), 'candidate')}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"EnvelopeModel({self.input_names[0]} -> {self.output_names[0]}: {self._training.structure})"

    def _simulate_record(self, u: object) -> Array:
        inputs = checks.complexes("u", u, (1, 2))
        if inputs.size != len(inputs):
            raise InputError(f"u must be one complex signal, but its shape is {inputs.shape}")
        w, taps = self.nonlinearity(inputs.ravel()), self._path.numerator
        return np.convolve(np.pad(w, (len(taps) - 1, 0), "edge"), taps, "valid")


def complex_gain(model: EnvelopeModel, amplitudes: Array) -> Array:
    """f(u)/u."""
    return polyval(np.minimum(amplitudes, with_margin(0, model.peak)[1]), model.a)


def default_warmup(model: EnvelopeModel) -> int:
    return warmup_for(len(model.filter().numerator) - 1)


def history_of(model: EnvelopeModel) -> tuple[Training, list[str]]:
    """How it was fitted, and the fingerprints of its records. This keeps them off its public surface."""
    return model._training, model._fingerprints
