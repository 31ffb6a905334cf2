"""The report on a model of complex signals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import freqz, welch

from .._core import Array
from ..hammerstein.model.envelope import EnvelopeModel, complex_gain
from ..hammerstein.model.validation import Validation
from .bands import CURVE_POINTS

_SEGMENT = 512


def draw_envelope(figure: Figure, model: EnvelopeModel, report: Validation | None) -> None:
    """Gain and phase against amplitude, the filter and, with a `report`, the spectra of the output and the error."""
    figure.set_size_inches(10, 6)
    (gain, phase), (response, last) = figure.subplots(2, 2)
    amplitudes = np.linspace(0, model.peak, CURVE_POINTS)
    values = complex_gain(model, amplitudes)
    gain.plot(amplitudes, _decibels(np.abs(values) ** 2))
    gain.set(title="Gain of the nonlinearity (AM/AM)", xlabel="|u|", ylabel="dB")
    phase.plot(amplitudes, np.degrees(np.unwrap(np.angle(values))))
    phase.set(title="Phase of the nonlinearity (AM/PM)", xlabel="|u|", ylabel="degrees")

    path = model.filter()
    frequencies = np.linspace(-0.5, 0.5, CURVE_POINTS) / model.dt
    response.plot(frequencies, _decibels(np.abs(freqz(path.b, worN=frequencies, fs=1 / model.dt)[1]) ** 2))
    response.set(title="Gain of the filter", xlabel="frequency", ylabel="dB")
    if report is None:
        last.stem(path.nk + np.arange(len(path.b)), np.abs(path.b), basefmt=" ")
        last.set(title="Taps", xlabel="lag", ylabel="|b|")
    else:
        _draw_spectra(last, report, model.dt)


def _draw_spectra(axes: Axes, report: Validation, dt: float) -> None:
    scored = ~np.isnan(report.residual)
    error, simulated = report.residual[scored], report.simulated[scored]
    for label, signal, color in (
        ("measured", simulated - error, "0.55"),
        ("simulated", simulated, "C0"),
        ("error", error, "C3"),
    ):
        frequencies, power = welch(
            signal, 1 / dt, nperseg=min(_SEGMENT, len(signal)), detrend=False, return_onesided=False
        )
        axes.plot(
            np.fft.fftshift(frequencies), _decibels(np.fft.fftshift(power)), color=color, linewidth=1, label=label
        )
    axes.set(title=f"Spectra of the output: NMSE {report.nmse_db:.2f} dB", xlabel="frequency", ylabel="dB")
    axes.legend()


def _decibels(power: Array) -> Array:
    return 10 * np.log10(np.where(power > 0, power, np.nan))
