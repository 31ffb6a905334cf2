"""How compiled code calls a block: by its address.

So each block is compiled and cached once, on its own, and so is the code that runs blocks. No combination of them needs
compiling, and a block may be defined outside the package.

A block gives its sensitivities as *tangents*: rows that hold a signal's derivative in one parameter each. They pass
along a chain in place. A block turns each row that it is handed from a tangent of its source into one of its target,
and fills the rows of its own parameters.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, overload
from propcache import cached_property

from ..._core import Array
from ...tensors.jit import LEAN_OPTIONS, OPTIONS, compiled, macro, subroutine

# The columns of `Call.terms`.
TERM_ADDRESS, TERM_VALUES, TERM_VALUES_END, TERM_SETTINGS, TERM_SETTINGS_END = range(5)
# The entries of `Call.earlier`.
EARLIER_SHIFT, EARLIER_ROW = range(2)
# Room for the functions of a curve that are not zero at one point.
SPARE = 32
# The integers that a parked `TermCall` takes up, with some to spare.
PARKING_SIZE = 128


class Call(NamedTuple):
    """One run of a stage over consecutive samples of one record, of which there may be none.

    Attributes
    ----------
    values, settings : ndarray
        The block's parameters, and the numbers that no fit changes.
    state : ndarray
        Before the first sample, and to be left as it is after the last.
    at_rest : bool
        If so, the block first sets its state to that which a source of `before` for ever would leave.
    before : float
    earlier : ndarray
        By how much `before` differs from the source's first value; and the row of the tangent in that, or −1. The block
        of an input's earlier value sets them for the paths that follow it.
    source, target : ndarray
        The signal that comes in, and the one to fill.
    tangents : ndarray, shape (rows, all samples)
        Read them with `tangent`. They are wanted only from rest.
    carried : ndarray of int
        The rows that hold tangents of the source.
    tangent_rows : ndarray of int
        For each of `values` its row, which holds zeros; or −1 if that is not wanted.
    record : int
    inputs : ndarray, shape (inputs, all samples)
        The plant's. This run begins at column `first`, and they were constant up to column `origin`.
    origin, first : int
    terms : ndarray of int
        A recursion's. Their values and settings follow its own.
    """

    values: Array
    settings: Array
    state: Array
    at_rest: bool
    before: float
    earlier: Array
    source: Array
    target: Array
    tangents: Array
    carried: Array
    tangent_rows: Array
    record: int
    inputs: Array
    origin: int
    first: int
    terms: Array


class TermCall(NamedTuple):
    """One run of a term of the recursion. What is not listed is as in `Call`.

    A term's step takes a reference to this, which it reads as `calls[0]`, and a range of samples. That is empty at
    first, when it may prepare `work`. Then it is one sample at a time, and last all of them if tangents are wanted.

    Attributes
    ----------
    x, z, z_slopes : ndarray
        The inner output, its limited form and the derivative of that. x(k − l) is x[lags + k − l], for l up to `lags`.
    total : ndarray
        The term adds its value to total[k], except in the last call.
    slopes : ndarray, shape (lags, samples), or with no rows until the last call
        The term then adds its derivative in x(k − l) to slopes[l − 1, k], and fills its own tangents as if the earlier
        values of x were fixed.
    work : ndarray, shape (lags + 2, at least SPARE and samples)
        Its own scratch space, for a term may make no array.
    """

    values: Array
    settings: Array
    x: Array
    z: Array
    z_slopes: Array
    lags: int
    total: Array
    slopes: Array
    work: Array
    tangents: Array
    tangent_rows: Array
    inputs: Array
    origin: int
    first: int


_VECTOR, _MATRIX, _INDICES = types.float64[::1], types.float64[:, ::1], types.int64[::1]
_FIELD_TYPES = {
    **dict.fromkeys(
        ["values", "settings", "state", "earlier", "source", "target", "x", "z", "z_slopes", "total"], _VECTOR
    ),
    **dict.fromkeys(["tangents", "inputs", "slopes", "work"], _MATRIX),
    **dict.fromkeys(["record", "origin", "first", "lags"], types.int64),
    **{"carried": _INDICES, "tangent_rows": _INDICES, "terms": types.int64[:, ::1], "at_rest": types.bool_},
    "before": types.float64,
}
_TYPE_OF = {kind: types.NamedTuple([_FIELD_TYPES[name] for name in kind._fields], kind) for kind in (Call, TermCall)}
# With numba's compiler switched off, an address is a key to one of these.
_PARKED: dict[int, tuple[TermCall]] = {}
_UNCOMPILED: dict[int, Callable[..., None]] = {}


class Routine:
    """A block's compiled step, which is compiled or read from the cache when its address is first asked for."""

    def __init__(self, function: Callable[..., None], argument: type[Call] | type[TermCall]) -> None:
        self._function = function
        self._argument = argument
        options = OPTIONS if argument is Call else LEAN_OPTIONS
        self._kernel = compiled(function, options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": False})
        self.__module__ = function.__module__  # where a pickle looks for its name

    @cached_property
    def address(self) -> int:
        if numba.config.DISABLE_JIT:
            _UNCOMPILED[id(self)] = self._function
            return id(self)
        signature = types.void(_TYPE_OF[Call])
        if self._argument is TermCall:
            signature = types.void(types.CPointer(_TYPE_OF[TermCall]), types.int64, types.int64)
        self._kernel.compile(signature)  # type: ignore[attr-defined]
        return types.CompileResultWAP(self._kernel.overloads[signature.args]).address  # type: ignore[attr-defined]

    def __reduce__(self) -> str:
        """A pickle holds its name, for an address means nothing in another process."""
        return self._function.__name__


def stage(function: Callable[[Call], None]) -> Routine:
    """The step of a block that turns one signal into another."""
    return Routine(function, Call)


def term(function: Callable[[Sequence[TermCall], int, int], None]) -> Routine:
    """The step of a block that adds to the recursion."""
    return Routine(function, TermCall)


class Callback:
    """A Python function of integers, with an address for `invoke`."""

    def __init__(self, function: Callable[..., None], arguments: int) -> None:
        self._pointer = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(function)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0
        _UNCOMPILED[self.address] = function


def invoke(address: int, arguments: tuple[object, ...]) -> None:
    """Call a `Routine` with its arguments, or a `Callback` with its integers."""
    _UNCOMPILED[address](*(_PARKED.get(item, item) if isinstance(item, int) else item for item in arguments))


def park(call: TermCall, space: Array) -> None:
    """Store `call` there, so that an address can stand for it. To pass it whole would cost more than a step."""
    _PARKED[space.ctypes.data] = (call,)


@overload(park, jit_options=LEAN_OPTIONS, strict=False)
def _compiled_park(call: types.BaseNamedTuple, space: types.Array) -> Callable[..., None]:
    return lambda call, space: _store(call, space.ctypes.data)


@intrinsic
def _store(typing_context: object, call: types.BaseNamedTuple, address: types.Integer) -> object:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        kind = _TYPE_OF[TermCall]
        pointer = builder.inttoptr(values[1], context.get_data_type(kind).as_pointer())
        context.pack_value(builder, kind, context.cast(builder, values[0], call, kind), pointer)
        return context.get_dummy_value()

    return types.void(call, address), generate


@overload(invoke, jit_options=LEAN_OPTIONS | {"forceinline": True}, strict=False)
def _compiled_invoke(address: types.Integer, arguments: types.BaseTuple) -> Callable[..., None]:
    return lambda address, arguments: _call_address(address, arguments)


@intrinsic
def _call_address(typing_context: object, address: types.Integer, arguments: types.BaseTuple) -> object:
    # Each is converted to what the callee was compiled for, so that a mismatch is the compiler's error.
    wanted = [
        _TYPE_OF[given.instance_class] if hasattr(given, "instance_class") else types.int64 for given in arguments
    ]

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        given = cgutils.unpack_tuple(builder, values[1])
        converted = [context.cast(builder, *each) for each in zip(given, arguments, wanted, strict=True)]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in converted])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), converted)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


@macro
def tangent(call: Call, row: int) -> Array:
    """That row, over the samples of this call."""
    return call.tangents[row, call.first : call.first + len(call.source)]


@macro
def tangent_before(call: Call, row: int) -> float:
    """That of `before`, for a carried row."""
    return call.tangents[row, call.first] + (row == call.earlier[EARLIER_ROW])


@subroutine
def wants_tangents(call: Call) -> bool:
    wanted = len(call.carried) > 0
    for row in call.tangent_rows:
        wanted |= row >= 0
    return wanted


@subroutine
def carry_through(call: Call, slopes: Array) -> None:
    """The carried tangents, for a block with no memory whose target has these derivatives in its source."""
    for row in call.carried:
        values = tangent(call, row)
        for k in range(len(values)):
            values[k] *= slopes[k]


NO_TANGENTS = np.empty((0, 0))
