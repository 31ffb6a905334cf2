"""Plants with several paths or many modes, identified with no options."""

import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import bilinls
from studies import plants

# Gains, time constants and dead times. The first are from Wood and Berry, "Terminal composition control of a binary
# distillation column". The second are rounded from Ogunnaike et al., "Advanced multivariable control of a pilot-plant
# distillation column", with a single lag for the last path. Its third input and output are in other units.
WOOD_BERRY = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]]), np.array([[1, 3], [7, 3]])
OGUNNAIKE = (
    np.array([[0.66, -0.61, -0.49], [1.11, -2.36, -1.2], [-3.468, 4.62, 8.7]]),
    np.array([[6.7, 8.64, 9.06], [3.25, 5, 7.09], [8.15, 10.9, 7.3]]),
    np.array([[3, 4, 1], [7, 3, 1], [9, 9, 1]]),
)
SEEDS = range(100, 120)


def column(plant, noise, seed=0, n=900):
    """A simulated test of such a plant, from rest."""
    gains, lags, dead_times = plant
    rng = np.random.default_rng(seed)
    u = np.column_stack([np.repeat(rng.choice([-1.0, 1], n), hold)[:n] for hold in (30, 40, 23)[: len(gains)]])
    u[:20] = 0
    y = noise * rng.standard_normal(u.shape)
    for o, i in np.ndindex(gains.shape):
        pole = np.exp(-1 / lags[o, i])
        y[:, o] += lfilter([0] * (dead_times[o, i] + 1) + [gains[o, i] * (1 - pole)], [1, -pole], u[:, i])
    return u, y


def five_modes(seed):
    """A simulated structure, and its frequencies."""
    rng = np.random.default_rng(seed)
    u, frequencies = rng.standard_normal(2000), np.array([0.02, 0.06, 0.11, 0.19, 0.3]) * rng.uniform(0.85, 1.15, 5)
    y = 0.1 * rng.standard_normal(len(u))
    for pole in np.exp(2 * np.pi * frequencies * (-0.03 + 1j)):
        mode = lfilter([0, 1], np.poly([pole, pole.conjugate()]).real, u)
        y += mode / mode.std()
    return u, y, frequencies


def identify(u, y):
    with warnings.catch_warnings(action="ignore", category=bilinls.DataWarning):
        return bilinls.identify(u, y)


def right_paths(plant, noise, seed):
    """For each path, whether its gain is determined and within 5%, and its dead time within a sample."""
    model, (gains, _, dead_times) = identify(*column(plant, noise, seed)), plant
    facts = {(o, i): model.characteristics(i, o) for o, i in np.ndindex(gains.shape)}
    return [
        np.isfinite(found.gain_interval).all()
        and abs(found.gain / gains[path] - 1) < 0.05
        and abs(found.dead_time - dead_times[path]) < 1.01
        for path, found in facts.items()
    ]


def intervals_after_a_first_step(seed):
    """Two slow heaters, whose steps never settle. For each path, whether its interval holds, and is infinite."""
    rng = np.random.default_rng(seed)
    n = rng.choice([200, 300, 500])
    u = np.column_stack([np.repeat(rng.uniform(0, 100, n), rng.integers(15, 50))[:n] for _ in range(2)])
    steps = u - rng.uniform(0, 50, 2)
    gains = np.where(np.eye(2), rng.uniform(0.3, 1, 2), rng.uniform(0.05, 0.2, (2, 2)))
    y = 21 + rng.choice([0.05, 0.1, 0.3]) * rng.standard_normal((n, 2))
    for o, i in np.ndindex(2, 2):
        f = np.poly(np.exp(-1 / rng.uniform([20, 2], [70, 15])))
        y[:, o] += lfilter([0, gains[o, i] * f.sum()], f, steps[:, i])
    low, high = identify(u, y).band("gain")
    return (low <= gains) & (gains <= high), np.isinf(high)


def shows_five_modes(seed):
    u, y, frequencies = five_modes(seed)
    found = sorted(frequency for frequency, _ in identify(u, y).characteristics().resonances)
    return len(found) == 5 and np.allclose(found, frequencies, rtol=0.03)


def seconds_for(inputs, seed):
    rng = np.random.default_rng(seed)
    u = np.column_stack([np.repeat(rng.uniform(-1, 1, 2000), rng.integers(3, 20))[:2000] for _ in range(inputs)])
    y = 0.05 * rng.standard_normal(len(u))
    for i, signal in enumerate(u.T):
        f = np.poly(np.exp(-1 / rng.uniform(2, 20, 1 + i % 2)))
        y += lfilter([0] * rng.integers(1, 8) + [f.sum()], f, signal + (i % 3 == 0) * 0.4 * signal**2)
    start = time.perf_counter()
    identify(u, y)
    return time.perf_counter() - start


def mirror(folder):
    """The model of the first displacement, and its test error."""
    train, test = (
        np.loadtxt(folder / f"plants/mirror_{part}.csv", delimiter=",", skiprows=1) for part in ("train", "test")
    )
    model = identify(train[:, :3], train[:, 3])
    return model, model.validate(test[:, :3], test[:, 3], warmup=50, mend=False).rmse


def main(folder):
    with ProcessPoolExecutor() as pool:
        for name, plant, noise in ("2 × 2", WOOD_BERRY, 0.5), ("3 × 3", OGUNNAIKE, 0.05):
            right = np.array(list(pool.map(partial(right_paths, plant, noise), SEEDS)))
            print(f"{name} column: {right.sum()} of {right.size} paths are right", flush=True)
        holds, is_infinite = np.swapaxes(list(pool.map(intervals_after_a_first_step, SEEDS)), 0, 1)
        print(f"first step: {holds.sum()} of {holds.size} intervals hold, and {is_infinite.sum()} are infinite")
        print(f"five modes: all are found in {sum(pool.map(shows_five_modes, SEEDS))} of {len(SEEDS)}", flush=True)
    seconds = {inputs: np.median([seconds_for(inputs, seed) for seed in range(3)]) for inputs in (1, 3, 10)}
    print(
        "seconds for so many inputs:", {inputs: round(float(time_taken), 2) for inputs, time_taken in seconds.items()}
    )
    print(f"mirror: {mirror(folder)[1]:.3f}")
    training, test = plants.load(folder, "glass_furnace")
    model = identify(*training)
    print(f"furnace: a mean fit of {model.validate(*test, mend=False).fit_percent.mean():.0f}%", end=", ")
    print(f"{np.isinf(model.band('gain')[1]).sum()} undetermined gains, {len(model.to_dlti(order='auto').A)} states")


if __name__ == "__main__":
    main(Path(os.environ["BILINLS_DATA"]))
