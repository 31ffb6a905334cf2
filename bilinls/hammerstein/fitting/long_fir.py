"""A long FIR model. It approximates any stable model and has no poles to guess, so other fits start from it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._core import Array
from ..._core.errors import InputError
from ..blocks.curves import Basis
from ..blocks.forms import Form
from ..blocks.stable_filter import Equation
from ..composition.block import Example
from ..composition.program import Site, input_site, path_site
from ..signals import apply_filter, delayed, fill_gaps
from .estimator import Estimator
from .problem import Problem
from .structure import Structure

# It reaches at least this far past the delay, which shows the shape of most responses.
_TAPS = 40
# It is shortened until each of its taps has this many rows, so that it does not fit the noise.
_ROWS_PER_TAP = 4
# It need only be roughly right: to so many standard errors.
_ACCURACY = 2.0
_ITERATIONS = 10
# Each curve starts as the best of the Chebyshev polynomials up to its size, or up to this degree.
_HIGHEST_DEGREE = 8


class LongFir(NamedTuple):
    """What it says of the plant.

    Attributes
    ----------
    inner : list of ndarray
        Each input's inner signal.
    fitted : ndarray, shape (outputs, inputs, samples)
        Each path's share of its output.
    measured : ndarray, the same shape
        The measured output, less the shares of the other paths. The error is interpolated over missing samples.
    """

    inner: list[Array]
    fitted: Array
    measured: Array


def fit_long_fir(
    estimator: Estimator,
    bases: Sequence[Basis],
    delays: Sequence[int],
    longest_lag: int = 0,
    earlier: LongFir | None = None,
    disturbances: Mapping[Site, Form] | None = None,
) -> LongFir:
    """Its curves start as those of an `earlier` one, if there is one."""
    records, data = estimator.records, estimator.data
    bases = tuple(estimator.linear_basis(i, basis) for i, basis in enumerate(bases))
    last_lag = max(longest_lag, _TAPS + max(delays))
    paths = tuple(Equation(_affordable_taps(estimator, nk, last_lag - nk + 1), 0, nk) for nk in delays)
    structure = Structure.side_by_side([Structure.of(bases, paths)] * len(data.y)).with_forms(disturbances or {})
    fitted = np.zeros((len(data.y), *data.inputs.shape))
    try:
        problem = estimator.problem(structure)
    except InputError:
        inner = [u - u.mean() for u in data.inputs]
    else:
        values = problem.descend(_start(problem, earlier), _ITERATIONS, _ACCURACY).values
        slots = problem.layout.slots
        inner = [problem.curve(i).signal(values[slots[input_site(i)]]) for i in range(len(bases))]
        for o, i in np.ndindex(fitted.shape[:2]):
            taps = delayed(values[slots[path_site(o, i)]] / data.scale[o], delays[i])
            for span in records.spans:
                fitted[o, i, span] = apply_filter(taps, np.ones(1), inner[i][span])
    unexplained = np.array([fill_gaps(error) for error in estimator.standardised - fitted.sum(axis=1)])
    return LongFir(inner, fitted, fitted + unexplained[:, None])


def _start(problem: Problem, earlier: LongFir | None) -> Array:
    start = problem.layout.values.copy()
    candidates = {}
    for i, u in enumerate(problem.data.inputs):
        curve = problem.curve(i)
        degree = min(len(curve.values), _HIGHEST_DEGREE)
        shapes = [earlier.inner[i]] if earlier else chebvander(2 * (u - u.min()) / np.ptp(u) - 1, degree).T[1:]
        candidates[input_site(i)] = [values for shape in shapes for values in curve.guesses(Example(u, shape))]
    return problem.ranked_starts(start, candidates)[0]


def _affordable_taps(estimator: Estimator, nk: int, wanted: int) -> int:
    known = estimator.data.known
    taps = wanted
    while taps > 1:
        rows = np.count_nonzero(known & estimator.records.after(nk + taps - 1), axis=1).min()
        if rows >= _ROWS_PER_TAP * taps * len(estimator.levels):
            break
        taps = taps * 3 // 4
    return max(taps, 1)
