"""Compiling a plant's kernels on two cores, the first time that they are needed.

numba compiles one function at a time. So a second process compiles the descent into the cache on disk, while this one
compiles the blocks. If that process fails, the descent is compiled here when it is first called.
"""

import gc
import subprocess
from contextlib import nullcontext
from functools import cache

import numpy as np

from ..._core.processes import start_module
from ..._core.threads import thread_count
from ...separable.methods.descent import Descent, Goal
from ...tensors.kernel_cache import is_yet_to_be_cached
from ..blocks.filters import DifferenceEquation
from ..blocks.input_curve import TabulatedCurve
from ..blocks.level import Baseline
from ..blocks.limits import LimitCurve
from ..blocks.process.fitted import Process
from ..blocks.smooth import SmoothCurve
from ..blocks.stable_filter import StableFilter
from ..composition.runner import Wiring
from .kernels import Fit, Rows, Task, arrange, count_rows, fit_plant

# Those that nearly every selection runs. They take about as long to compile as the descent does.
_USUAL_BLOCKS = TabulatedCurve, StableFilter, Baseline, SmoothCurve, LimitCurve, DifferenceEquation, Process


@cache
def compile_side_by_side() -> None:
    if is_yet_to_be_cached(fit_plant) and thread_count() > 1:
        with start_module(__name__, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) or nullcontext():
            _compile_the_rest()


def _empty_fit() -> Fit:
    """Of a plant with no outputs. A kernel that is given it does nothing but compile."""
    vector, matrix, flags = np.empty(0), np.empty((0, 0)), np.empty((0, 0), bool)
    indices, table = np.empty(0, np.int64), np.empty((0, 0), np.int64)
    wiring, rows = Wiring(table, table, table, vector), Rows(table, table, table, indices, indices)
    task = Task(wiring, 0, rows, matrix, indices, matrix, vector, flags, indices, table, 0, 0.0)
    return Fit.of(task, vector, 0)


def _compile_descent() -> None:
    fit = _empty_fit()
    fit_plant(fit, Descent.within(fit.start, fit.start), fit.start, Goal(0.0, 0, 0.0, 0.0, 0.0))


def _compile_the_rest() -> None:
    for block in _USUAL_BLOCKS:
        block.routine.address  # noqa: B018  (to ask for it compiles the step)
    task = _empty_fit().task
    count_rows(task.counted, task.edges, task.edges, task.edges, 0)
    arrange(task.wiring, task.edges, 0)


if __name__ == "__main__":
    gc.disable()  # the collector would take a tenth of the compiler's time
    _compile_descent()
