"""How often default 95% intervals hold under white, unequal and serial noise, in simulated fits.

Run as: python -m studies.noise_study
"""

import numpy as np
from scipy.signal import lfilter

import bilinls
from bilinls.models import Exponentials

# A number is the correlation of neighbouring samples.
NOISES = ("white", "unequal", 0.3, 0.8, 0.95)
RATES, AMPLITUDES = np.array([0.3, 2.0]), np.array([1.0, 2.0])
X, Y = np.array([1, 0.5, -1, 2]), np.array([1, -2, 0.5])


def slow(rng, shape, pole):
    """Of variance 1, and correlated along the first axis."""
    settling = 100
    white = rng.standard_normal((shape[0] + settling, *shape[1:]))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)[settling:]


def noise(kind, rng, level):
    """Unequal noise is in proportion to `level`."""
    if kind == "unequal":
        return rng.standard_normal(len(level)) * level / np.sqrt(np.mean(level**2))
    return slow(rng, level.shape, 0.0 if kind == "white" else kind)


def curve(kind, samples, seed, sandwich="auto"):
    """The errors of two decays' parameters over their standard errors, and the sandwich that was used."""
    t = np.linspace(0, 10, samples)
    clean = np.exp(-np.outer(t, RATES)) @ AMPLITUDES
    y = clean + 0.005 * noise(kind, np.random.default_rng(seed), clean)
    fit = bilinls.fit_separable(Exponentials(2), t, y, start=RATES, sandwich=sandwich)
    order = np.argsort(fit.theta)
    errors = np.append(fit.theta[order] - RATES, fit.coef[order] - AMPLITUDES)
    return errors / np.append(fit.theta_stderr[order], fit.coef_stderr[order]), fit.sandwich


def bilinear(kind, samples, seed, sandwich="auto"):
    """The same for a tensor whose cells move slowly, and whose rows differ in size."""
    rng = np.random.default_rng(seed)
    sizes = np.exp(0.4 * slow(rng, (samples,), 0.9))
    A = sizes[:, None, None] * slow(rng, (samples, 4, 3), 0.9)
    fit = bilinls.solve(A, A @ Y @ X + 0.3 * noise(kind, rng, sizes), constraint=("x", 0))
    report = fit.conditioning(sandwich=sandwich)
    return np.append((fit.x - X)[1:] / report.x_stderr[1:], (fit.y - Y) / report.y_stderr), report.sandwich


def coverage(study, kind, samples, fits, sandwich="auto"):
    return np.mean([np.abs(study(kind, samples, seed, sandwich)[0]) < 1.96 for seed in range(fits)])


def main():
    print("| fit | samples |", " | ".join(map(str, NOISES)), "|")
    for name, study in ("solve", bilinear), ("fit_separable", curve):
        for samples, sandwich in (60, "auto"), (200, "auto"), (1000, "auto"), (200, False):
            cells = [f"{coverage(study, kind, samples, 300, sandwich):.0%}" for kind in NOISES]
            print(f"| {name}, sandwich={sandwich!r} | {samples} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
