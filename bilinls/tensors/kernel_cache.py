"""The cache of compiled kernels on disk, which never raises and never serves code whose source has changed.

numba watches only a kernel's own file. But a kernel holds copies of the functions that it calls and of the constants
that it reads, which may be in any module that its own imports. So the key has a digest of all of those.
"""

import hashlib
import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

from numba.core.caching import FunctionCache

# An import at the top of a module: where from, and which names. To parse the whole module would take far longer.
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PACKAGE = __name__.partition(".")[0]

# It is told of each kernel that is not in the cache, before that is compiled.
_log = logging.getLogger("bilinls.compiler")


class KernelCache(FunctionCache):
    """numba raises if its cache is damaged or cannot be written. With this one, it compiles without."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._digest = _digest_of_sources(function.__module__)  # at once, for a later edit is not in the running code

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

    def is_empty(self) -> bool:
        """Whether it holds nothing that was compiled from the present source."""
        with suppress(Exception):
            return all(key[-1] != self._digest for key in self._cache_file._load_index())
        return True

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        return *super()._index_key(signature, codegen), self._digest


def is_yet_to_be_cached(kernel: object) -> bool:
    """Whether a kernel has a cache on disk, and that is empty."""
    kernel_cache = getattr(kernel, "_cache", None)
    return isinstance(kernel_cache, KernelCache) and kernel_cache.is_empty()


@cache
def _digest_of_sources(module: str) -> str:
    digest = hashlib.sha256()
    for name in sorted(_reachable(module, set())):
        digest.update(_source(name).encode())
    return digest.hexdigest()


def _reachable(module: str, seen: set[str]) -> Iterator[str]:
    """This module and those that it imports, directly or not, from its own package and from ours."""
    if module not in seen:
        seen.add(module)
        yield module
        for imported in _imports(module):
            yield from _reachable(imported, seen)


@cache
def _imports(module: str) -> list[str]:
    package = getattr(sys.modules.get(module), "__package__", None)
    candidates = []
    for origin, names in _IMPORT.findall(_source(module)):
        origin = resolve_name(origin, package)
        if origin.partition(".")[0] in (_PACKAGE, module.partition(".")[0]):
            candidates += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return [name for name in candidates if name in sys.modules]


@cache
def _source(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None)
    return "" if file is None else Path(file).read_text("utf-8", errors="replace")
