"""The one set of compiler options, and the cache on disk."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Reassociation lets sums be vectorised. The other fast-math flags would assume away NaN and infinity.
# The last two are numba's defaults, but a kernel that left them out would take them from its first caller.
OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "_nrt": True,
    "forceinline": False,
}
# For code that makes no array. It counts no references, which would cost more than a short loop does.
LEAN_OPTIONS = OPTIONS | {"_nrt": False}

# For a constant argument. numba compiles a callee once more for each literal that it is given.
plain_int = cast("Callable[[int], int]", np.int64)

# It is told of each kernel that is not in the cache, before that is compiled.
_log = logging.getLogger("bilinls.compiler")
_modules_with_kernels: set[str] = set()


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first use, and cache on disk if that works."""
    return compiled(function, OPTIONS)


def brief_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For one that is over before another thread could take up the GIL, so it keeps that."""
    return compiled(function, OPTIONS | {"nogil": False})


def inlined_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `subroutine` that is too short for a call to be worth its cost."""
    return _as_subroutine(function, LEAN_OPTIONS | {"forceinline": True})


def lean_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For one that makes no array."""
    return compiled(function, LEAN_OPTIONS)


def subroutine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiled only as a part of the kernels that call it, which is quicker. It makes no array."""
    return _as_subroutine(function, LEAN_OPTIONS)


def ordered_subroutine(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """One whose sums stay in the order written, so that a recursion can wait for its newest value last."""
    return _as_subroutine(function, LEAN_OPTIONS | {"fastmath": {"contract"}})


def macro(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """One that is pasted into its callers. Unlike a subroutine, it may return a view of an array."""
    return _as_subroutine(function, OPTIONS | {"inline": "always"})


def _as_subroutine(function: Callable[Arguments, Result], options: Mapping[str, object]) -> Callable[Arguments, Result]:
    _modules_with_kernels.add(function.__module__)
    dispatcher = numba.njit(**options, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
    if isinstance(dispatcher, CPUDispatcher):  # unless the compiler is switched off
        dispatcher.__class__ = _Subroutine
    return dispatcher


class _Subroutine(CPUDispatcher):
    """It has no entry for Python, which gets the plain function."""

    def __call__(self, *arguments: object) -> object:
        return self.py_func(*arguments)


def compiled(function: Callable[Arguments, Result], options: Mapping[str, object]) -> Callable[Arguments, Result]:
    """A kernel with these options."""
    _modules_with_kernels.add(function.__module__)
    dispatcher = numba.njit(**{"no_cfunc_wrapper": True, **options})(function)
    with suppress(RuntimeError, OSError):  # numba found no folder for its cache
        dispatcher._cache = _OptionalCache(function)  # what cache=True does, with numba's own class
    return dispatcher


class _OptionalCache(FunctionCache):
    """numba raises if its cache is damaged or cannot be written. With this one, it compiles without."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            found = None
        if found is None:
            _log.info("compiling %s", self._py_func.__qualname__)
        return found

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(OSError):
                self.flush()  # the index may now name a file that holds older code

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        """numba knows only the kernel's own file, and would miss a change to one that it calls."""
        files = (sys.modules[name].__file__ for name in sorted(_reachable(self._py_func.__module__, set())))
        return *super()._index_key(signature, codegen), *(os.stat(file).st_mtime for file in files if file)


def _reachable(module: str, seen: set[str]) -> Iterator[str]:
    """This module and those with kernels from which it has imported, directly or not."""
    if module in _modules_with_kernels and module in sys.modules and module not in seen:
        seen.add(module)
        yield module
        for value in list(vars(sys.modules[module]).values()):
            yield from _reachable(getattr(value, "__module__", ""), seen)
