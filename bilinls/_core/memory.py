"""Refusing, before it allocates, work that cannot fit in memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from .errors import InputError

_BYTES_PER_NUMBER = 8
# Requests under this many bytes are granted without asking the system, which takes several file reads.
_NEGLIGIBLE_BYTES = 2**27


class TooLargeError(InputError, MemoryError):
    """A request that needs more memory than there is."""


def available() -> float:
    """Bytes that this process can still have, as far as the system says."""
    limits = [float("inf")]
    with suppress(ValueError, OSError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError, IndexError):
            limits.append(_free_bytes())
        with suppress(OSError, ValueError):  # a container's limit
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space - _mapped_bytes())
    return min(limits)


def _free_bytes() -> int:
    """Linux's estimate of what can be allocated without swapping."""
    after_label = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
    kibibytes = int(after_label.split()[0])
    return 1024 * kibibytes


def _mapped_bytes() -> int:
    """The address space that this process already uses, or 0 if Linux does not say."""
    with suppress(OSError):
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        return pages * os.sysconf("SC_PAGE_SIZE")
    return 0


def fits(numbers: float) -> bool:
    """Whether there is room for this many float64 numbers."""
    needed = _BYTES_PER_NUMBER * numbers
    return needed < _NEGLIGIBLE_BYTES or needed <= available()


def require(numbers: float, what: str, way_out: str) -> None:
    """Raise unless this many float64 numbers fit. The message says `what` needs them, and advises `way_out`."""
    if not fits(numbers):
        needed = _BYTES_PER_NUMBER * numbers
        sizes = f"about {needed / 1e9:.3g} GB of memory, and {available() / 1e9:.3g} GB is available"
        raise TooLargeError(f"{what} needs {sizes}: {way_out}")
