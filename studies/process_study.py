"""Process models on simulated step tests: how often their intervals hold, and how safe their tuned loops are.

Run as: python -m studies.process_study [seeds]
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import signal

import bilinls

# The true plant is simulated on a grid that is this much finer than the samples, so its dead time has a fraction.
FINE = 10
SAMPLES = 1200


class Plant(NamedTuple):
    gain: float
    lags: tuple
    dead_time: float
    zero: float = 0.0
    integrates: bool = False
    pair: tuple = ()

    @property
    def transfer_function(self):
        denominator = [self.pair[0] ** 2, 2 * self.pair[0] * self.pair[1], 1.0] if self.pair else [1.0]
        for lag in self.lags:
            denominator = np.convolve(denominator, [lag, 1.0])
        numerator = np.trim_zeros(self.gain * np.array([self.zero, 1.0]), "f")
        return numerator, np.append(denominator, [0.0] * self.integrates)

    def response(self, w):
        """From rest at w[0], which is held between samples. By SciPy's own discretisation, one mode at a time."""
        held = np.repeat(w - w[0], FINE)
        held = np.append(np.zeros(round(FINE * self.dead_time)), held)[: len(held)]
        residues, poles, direct = signal.residue(*self.transfer_function, tol=1e-12)
        y = sum(direct) * held
        for residue, pole in zip(residues, poles, strict=True):
            step = np.expm1(pole / FINE) / pole if pole else 1 / FINE
            y = y + signal.lfilter([0, residue * step], [1, -np.exp(pole / FINE)], held).real
        return y[::FINE] + (0 if self.integrates else self.gain * w[0])

    def peak_sensitivity(self, pid):
        """Under a continuous PID with a filtered derivative, and half a sample for the hold. Infinite if unstable."""
        s = 1j * np.geomspace(1e-7, np.pi, 20_000)
        derivative = pid.derivative_time * s / (1 + pid.derivative_time * s / 10)
        numerator, denominator = (np.polyval(polynomial, s) for polynomial in self.transfer_function)
        loop = pid.gain * (1 + 1 / (pid.integral_time * s) + derivative) * numerator / denominator
        distance = 1 + loop * np.exp(-(self.dead_time + 0.5) * s)
        turned = np.ptp(np.unwrap(np.angle(distance))[[0, -1]]) / (np.pi / 2)
        return 1 / np.abs(distance).min() if abs(turned - 1 - self.integrates) < 1 else np.inf


def draw_plant(rng, name):
    slowest = rng.uniform(10, 40)
    gain, dead_time = rng.choice([-1, 1]) * rng.uniform(0.5, 3), round(rng.uniform(0, 12), 1)
    lags = slowest * np.cumprod([1, *rng.uniform(0.25, 0.95, 2)])[: int(name[1])]
    pair = (slowest / 3, rng.uniform(0.15, 0.7)) if "U" in name else ()
    zero = rng.choice([-0.4, 1.8]) * slowest if "Z" in name else 0.0
    return Plant(gain, tuple(lags[len(pair) :]), dead_time, zero, "I" in name, pair)


def step_test(seed, name, noise):
    """The noise has 5% of the spread of the output, or for an integrator, of its rise during one step."""
    rng = np.random.default_rng(seed)
    plant = draw_plant(rng, name)
    u = np.repeat(rng.uniform(30, 70, 30), rng.integers(40, 160, 30))[:SAMPLES]
    y = plant.response(u)
    e = rng.standard_normal(SAMPLES + 200)
    v = signal.lfilter([1], [1, -0.9], e) if noise == "coloured" else e
    size = 0.05 * abs(plant.gain) * u.std() * (50 if plant.integrates else 1)
    return plant, u, 20 + y + size * v[200:] / v.std()


def trial(seed, name, noise, process):
    """Whether the intervals of the gain, the lags and the dead time hold; the form; and the true peak sensitivity."""
    plant, u, y = step_test(seed, name, noise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = bilinls.identify(u, y, process=process)
        facts = model.characteristics()
        try:
            peak = plant.peak_sensitivity(model.tune())
        except bilinls.InputError:
            peak = np.nan

    def holds(value, interval):
        return interval[0] <= value <= interval[1]

    lags = [holds(*pair) for pair in zip(plant.lags, facts.time_constant_intervals, strict=False)]
    lags += [False] * (len(plant.lags) - len(lags))
    gain, dead_time = holds(plant.gain, facts.gain_interval), holds(plant.dead_time, facts.dead_time_interval)
    return gain, np.mean(lags or [np.nan]), dead_time, model.structure.get("process") == name, peak


def main(seeds):
    print("| plant | `process` | noise | gain | lags | dead time | right form | worst peak sensitivity | not tuned |")
    print("|---" * 9 + "|")
    cases = [(name, name) for name in ("P1D", "P2D", "P3D", "P2DZ", "P1ID")]
    for name, process in [*cases, ("P2D", "auto"), ("P1D", None), ("P2D", None)]:
        for noise in "white", "coloured":
            *held, peaks = np.transpose([trial(seed, name, noise, process) for seed in range(seeds)])
            shares = " | ".join("" if np.isnan(hits[0]) else f"{hits.mean():.0%}" for hits in held)
            print(
                f"| {name} | {process} | {noise} | {shares} | {np.nanmax(peaks):.2f} | {np.isnan(peaks).sum()} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
