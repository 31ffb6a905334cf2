"""The room that Linux's control groups leave: a container's, or a job's under Slurm or systemd. psutil omits them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class _Layout(NamedTuple):
    """Where one version keeps its groups, and its names for their limit, their usage and their file cache."""

    root: str
    limit: str
    usage: str
    cache: tuple[str, ...]


_VERSION_1 = _Layout(
    "sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)
_VERSION_2 = _Layout("sys/fs/cgroup", "memory.max", "memory.current", ("inactive_file", "active_file"))


def rooms(system: Path = Path("/")) -> Iterator[int]:
    """The bytes left under each limit on this process's group and on those above it."""
    groups = {_VERSION_1: "/", _VERSION_2: "/"}
    with suppress(OSError, ValueError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:
                groups[_VERSION_2] = name
            elif "memory" in controllers.split(","):
                groups[_VERSION_1] = name
    for layout, name in groups.items():
        own = PurePosixPath(name.lstrip("/"))
        for group in own, *own.parents:
            folder = system / layout.root / group
            with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                yield max(int((folder / layout.limit).read_text()) - _in_use(folder, layout), 0)


def _in_use(folder: Path, layout: _Layout) -> int:
    """Cached files do not count, for the system drops them to make room."""
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / layout.usage).read_text())
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used -= sum(int(statistics.get(name, 0)) for name in layout.cache)
    return max(used, 0)
