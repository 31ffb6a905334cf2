"""The jobs that `benchmarks.release` times. Each runs in its own process, on whichever bilinls is first on the path.

It prints the job's median seconds, the process's peak memory in MB, and the test error if the job has one.
"""

import resource
import sys
import time
import warnings
from functools import partial
from statistics import median

import numpy as np
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein import Polynomial
from studies import plants
from studies.problems import random_tensor

from . import each, stepper
from .harness import data_folder
from .plants import fir, long_record

# A job is repeated until it has taken this long in all.
SECONDS = 1.5


def selection(name, mode="plain"):
    extend = mode == "extend"
    (u, y), test = plants.load(data_folder(), name)
    bilinls.identify(u[:300], y[:300], basis=Polynomial(2), nb=1, nf=1, nk=1, extend=extend)  # loads the kernels
    return partial(bilinls.identify, u, y, extend=extend), test


def given_orders():
    (u, y), test = plants.load(data_folder(), "exchanger")
    work = partial(bilinls.identify, u, y, basis=Polynomial(3), nb=2, nf=2, nk=0)
    work()
    return work, test


def long_fir():
    fir(*long_record(10**5))
    return partial(fir, *long_record(10**6)), None


def simulated(samples):
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, samples)
    return u, lfilter([0, 1, 0.5], [1, -1.3, 0.6], np.tanh(2 * u)) + 0.01 * rng.standard_normal(samples)


def rows(samples):
    bilinls.identify(*simulated(300))
    return partial(bilinls.identify, *simulated(int(samples))), None


def steps():
    u, y = simulated(stepper.STEPS)
    work = partial(stepper.run, bilinls.identify(u[:2000], y[:2000], **stepper.ORDERS).stepper(0.0), u)
    work()
    return work, None


def curves():
    work = partial(bilinls.fit_each, each.MODEL, each.T, each.curves(50_000))
    work()
    return work, None


def solve(*shape):
    A, b, *_ = random_tensor(tuple(map(int, shape)), 0.1, factors="normal")
    bilinls.solve(A, b)
    return partial(bilinls.solve, A, b), None


def main(job, *arguments):
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (selection, given_orders, long_fir, rows, steps, curves, solve)}
    work, test = jobs[job](*arguments)
    times = []
    while sum(times) < SECONDS:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    error = np.nan if test is None else np.exp(np.mean(np.log(result.validate(*test, warmup=50).rmse)))
    print(median(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, error)


if __name__ == "__main__":
    main(*sys.argv[1:])
