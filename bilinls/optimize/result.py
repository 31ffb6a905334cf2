"""What every solver's caller passes in, and what every result reports."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from .._core import checks
from .._core.errors import ConvergenceWarning, InputError, warn
from .._core.report import format_count
from .._core.threads import serial_blas
from .local import P
from .loop import Callback, Controls, Iteration, Outcome
from .stopping import Status


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The fields that all fits share."""

    cost: float
    converged: bool
    status: Status
    message: str
    n_iter: int
    n_starts: int
    history: tuple[Iteration, ...]
    method: str


class ResultFields(TypedDict):
    """The fields of `Result` that the solver knows. The cost is left to each fit, which may define its own."""

    converged: bool
    status: Status
    message: str
    n_iter: int
    n_starts: int
    history: tuple[Iteration, ...]
    method: str


def describe_stop(result: Result) -> str:
    """One line on how the solver ended."""
    verdict = "converged" if result.converged else "NOT converged"
    starts = f" (best of {result.n_starts} starts)" if result.n_starts > 1 else ""
    return f"{verdict} after {format_count(result.n_iter, 'iteration')}{starts}: {result.message}"


def result_fields(outcome: Outcome[P], method: str, n_starts: int, *, quiet: bool = False) -> ResultFields:
    """What a result reports of `outcome`. Unless `quiet`, warns if the solver did not converge."""
    stop = outcome.stop
    if not stop.converged and not quiet:
        warn(f"method {method!r} did not converge: {stop.message}", ConvergenceWarning)
    return {
        "converged": stop.converged,
        "status": stop.status,
        "message": stop.message,
        "n_iter": len(outcome.history) - 1,
        "n_starts": n_starts,
        "history": outcome.history,
        "method": method,
    }


@contextmanager
def solving(
    tol: float = Controls.tol,
    max_iter: int = Controls.max_iter,
    callback: Callback | None = None,
    progress: bool = False,
) -> Iterator[Controls]:
    """Check the controls. Within the block BLAS has one thread, overflow does not warn, and any progress bar runs."""
    tol = checks.number("tol", tol)
    max_iter = checks.integer("max_iter", max_iter)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Iteration, not {callback!r}")
    # A trial point may overflow; that is found from its values and makes a rejected step.
    with serial_blas(), np.errstate(all="ignore"):
        if not progress:
            yield Controls(tol, max_iter, callback)
            return
        from tqdm import tqdm

        with tqdm(unit=" iterations") as bar:

            def report(iteration: Iteration) -> object:
                bar.set_postfix(cost=iteration.cost, offset=iteration.offset, refresh=False)
                bar.update()
                return callback is not None and callback(iteration)

            yield Controls(tol, max_iter, report)
