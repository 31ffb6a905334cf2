"""Simulated: the two tests of Eldén and Ahmadi-Asl, with their convergence figures and condition numbers."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

import bilinls

METHODS = ("gn", "dgn", "vpx", "vpy", "vpxn", "als", "auto")
warnings.simplefilter("ignore", bilinls.ConvergenceWarning)  # the table marks those runs


def with_noise(A, x, y, tau, rng):
    exact, noise = A @ y @ x, rng.standard_normal(len(A))
    return A, exact + tau * np.linalg.norm(exact) / np.linalg.norm(noise) * noise


def first_test(interval, tau, seed=0):
    """A Hammerstein system: five powers of the input, at three lags."""
    rng = np.random.default_rng(seed)
    u = lfilter([1], [1, -0.5], rng.uniform(*interval, 103))
    lagged = np.column_stack([u[3 - lag : 103 - lag] for lag in (1, 2, 3)])
    return with_noise(lagged[:, None, :] ** np.arange(1, 6)[:, None], [1, 2, 5, 7, 1], [0.4472, -0.8944, 0.6], tau, rng)


def second_test(tau):
    rng = np.random.default_rng(0)
    return with_noise(rng.standard_normal((500, 200, 200)), rng.random(200), rng.random(200), tau, rng)


def cases():
    """Each one's title and problem, and the constraint under which its condition numbers are taken."""
    for interval in [-3, 3], [2, 4]:
        for tau in 0, 0.1:
            yield f"Test 1, {interval}, τ = {tau}", first_test(interval, tau), ("y", 1)
    for tau in 0.001, 0.1:
        yield f"Test 2, τ = {tau}", second_test(tau), "auto"


figure, panels = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
print("| problem |", " | ".join(METHODS), "| κ_x | κ_y | convergence factor | cond H |")
for axes, (title, (A, b), constraint) in zip(panels.T.flat, cases(), strict=True):
    fits = {method: bilinls.solve(A, b, method=method, restarts=0, max_iter=80) for method in METHODS}
    for method, fit in fits.items():
        axes.semilogy([step.gradient for step in fit.history], ".-", label=method, linewidth=1, markersize=3)
    axes.set(title=title, xlabel="iteration", ylabel="‖Jᵀr‖ / ‖b‖")
    axes.xaxis.get_major_locator().set_params(integer=True)

    report = bilinls.solve(A, b, constraint=constraint).conditioning()
    iterations = [str(fit.n_iter) if fit.converged else f">{fit.n_iter}" for fit in fits.values()]
    numbers = report.kappa_x, report.kappa_y, report.rate, report.hessian_condition
    print("|", " | ".join([title, *iterations, *(f"{number:.2g}" for number in numbers)]), "|")
figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
figure.savefig("paper_tests.png", dpi=90)

earlier, last = fits["gn"].history[-11], fits["gn"].history[-1]
print(f"In the last case gn converges by {(last.gradient / earlier.gradient) ** 0.1:.3f} an iteration.")
print(f"The prediction is {report.rate:.3f}.")

for interval in [-3, 3], [2, 4]:
    reports = [bilinls.solve(*first_test(interval, 0, seed), constraint=("y", 1)).conditioning() for seed in range(200)]
    x_range, y_range = np.percentile([(report.kappa_x, report.kappa_y) for report in reports], [5, 95], axis=0).T
    print(f"On {interval}, 90% of 200 draws have κ_x within {x_range} and κ_y within {y_range}.")
