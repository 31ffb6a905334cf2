"""A sum of multiples of the caller's functions. They are not compiled, so the block's step calls back into Python."""

import _thread
import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array, checks
from ..._core.errors import InputError
from ..._core.fields import JsonObject
from ..._core.report import format_exact
from ..composition.calls import Call, Callback, carry_through, invoke, stage, tangent
from .curves import MAX_FUNCTIONS, Basis, Curve

# The step of a central difference, as a share of the range: it balances truncation against rounding.
_DIFFERENCE_STEP = 1e-5

UserFunction: TypeAlias = Callable[[Array], ArrayLike]


@dataclass(frozen=True, init=False, eq=False)
class Functions(Basis):
    """A sum of multiples of your own functions, each from an array to an array of the same shape.

    Pass them as one list or one by one. A constant is not needed, for the model has an offset.
    """

    functions: tuple[UserFunction, ...]

    def __init__(self, *functions: UserFunction | Sequence[UserFunction]) -> None:
        given: tuple[object, ...] = functions
        if len(functions) == 1 and isinstance(functions[0], list | tuple):
            given = tuple(functions[0])
        if not 0 < len(given) <= MAX_FUNCTIONS or not all(map(callable, given)):
            raise InputError(f"Functions takes from 1 to {MAX_FUNCTIONS} functions, not {given!r:.80}")
        object.__setattr__(self, "functions", given)

    def __repr__(self) -> str:
        return f"Functions({_names(self)})"

    @property
    def _levels_needed(self) -> int:
        return 2  # functions that the input cannot tell apart are found from their values

    def _unfitted_curve(self, u: Array, low: float, high: float) -> Curve:
        return FunctionSum(low=low, high=high, parameters=np.zeros(len(self.functions)), given=self)


def _names(basis: Functions) -> str:
    return ", ".join(getattr(function, "__name__", "…") for function in basis.functions)


# The bases that a step may ask for, by their `id`.
_RUNNING: WeakValueDictionary[int, Functions] = WeakValueDictionary()


def _fill_table(key: int, address: int, samples: int) -> None:
    """The table's first row is the source. No error can pass through compiled code, so a failure leaves NaN."""
    functions = _RUNNING[key].functions
    memory = (ctypes.c_double * ((1 + len(functions)) * samples)).from_address(address)
    table = np.ctypeslib.as_array(memory).reshape(-1, samples)
    try:
        with np.errstate(all="ignore"):
            for row, function in enumerate(functions, 1):
                table[row] = function(table[0].copy())
    except BaseException as error:
        table[1:] = np.nan
        if isinstance(error, KeyboardInterrupt):
            _thread.interrupt_main()


_FILL_TABLE = Callback(_fill_table, arguments=3)


@stage
def _step(call: Call) -> None:
    values, source, n = call.values, call.source, len(call.source)
    if not n:
        return
    step = call.settings[2]
    shifts = 3 if len(call.carried) else 1  # the source, and for its slope a step above and below
    table = np.empty((len(values), shifts * n))
    for shift in range(shifts):
        for k in range(n):
            table[0, shift * n + k] = source[k] + (0.0, step, -step)[shift]
    invoke(int(call.settings[0]), (int(call.settings[1]), table.ctypes.data, shifts * n))

    sums = table[0]
    sums[:] = values[-1]
    for j in range(len(values) - 1):
        for k in range(len(sums)):
            sums[k] += values[j] * table[1 + j, k]
    for k in range(n):
        call.target[k] = sums[k]
        if shifts > 1:
            sums[k] = (sums[n + k] - sums[2 * n + k]) / (2 * step)
    carry_through(call, sums)
    for j in range(len(values)):
        if call.tangent_rows[j] >= 0:
            row = tangent(call, call.tangent_rows[j])
            for k in range(n):
                row[k] = table[1 + j, k] if 1 + j < len(values) else 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionSum(Curve):
    given: Functions

    routine = _step
    is_callers = True

    @property
    def basis(self) -> Basis:
        return self.given

    @property
    def settings(self) -> Array:
        _RUNNING[id(self.given)] = self.given
        return np.array([_FILL_TABLE.address, id(self.given), _DIFFERENCE_STEP * (self.high - self.low)])

    def __call__(self, u: Array) -> Array:
        """Unlike the step, this names a function that fails."""
        return self.jacobian(u) @ self.parameters + self.constant

    def jacobian(self, u: Array, edges: Array | None = None) -> Array:
        columns = np.empty((len(u), len(self.parameters)))
        for k, function in enumerate(self.given.functions):
            columns[:, k] = _checked_values(f"function {k}", function, u)
        return columns

    def coefficients(self) -> dict[str, float | Array]:
        return {"a": self.parameters, "plus": self.constant}

    def describe(self, name: str = "f", u: str = "u") -> list[tuple[str, str]]:
        formula = f"sum a[j] g[j]({u}), for g = {_names(self.given)}"
        return [(f"{name}({u})", formula), ("a", format_exact(self.parameters)), *self.describe_constant()]

    def saved_kind(self) -> JsonObject:
        raise InputError(
            "a model with a Functions basis cannot be saved, for a model file holds data and no code: keep the "
            "coefficients that summary() prints, or identify it again with Spline or PiecewiseLinear"
        )


def _checked_values(name: str, function: UserFunction, u: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            values = checks.real_array(f"the value of {name}", function(u.copy()))
    except TypeError as error:
        raise InputError(f"{name} must take one array, as NumPy's functions do: {error}") from error
    if values.shape not in ((), u.shape):
        raise InputError(f"{name} must return the shape of its input, {u.shape}, not {values.shape}")
    not_finite = np.flatnonzero(~np.isfinite(values))
    if not_finite.size:
        raise InputError(f"{name} is not finite at u = {u[not_finite[0]]:g}")
    return values
