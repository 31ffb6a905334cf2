"""Write examples/plant.csv: a simulated water heater, whose steam valve has an S-shaped characteristic."""

from pathlib import Path

import numpy as np
from scipy.signal import cont2discrete, lfilter

DT = 2.0
# In seconds: the lags of the heater and of its sensor, and the time that the water takes from one to the other.
LAGS = 16.0, 4.0
DEAD_TIME = 6.0


def record(samples=1200, seed=0):
    """Time, valve and temperature. The valve holds each random level for 10 to 80 s."""
    rng = np.random.default_rng(seed)
    valve = np.repeat(rng.uniform(10, 90, samples), rng.integers(5, 41, samples))[:samples].round(1)
    heat = 30 / (1 + np.exp((50 - valve) / 14))
    (b,), f, _ = cont2discrete(([1], np.convolve([LAGS[0], 1], [LAGS[1], 1])), DT)
    change = lfilter(np.append(np.zeros(round(DEAD_TIME / DT)), b), f, heat - heat[0])
    return DT * np.arange(samples), valve, 21 + heat[0] + change + 0.1 * rng.standard_normal(samples)


if __name__ == "__main__":
    table = np.column_stack(record())
    path = Path(__file__).parents[1] / "examples/plant.csv"
    np.savetxt(path, table, ["%.0f", "%.1f", "%.2f"], ",", header="time (s),valve,temperature", comments="")
