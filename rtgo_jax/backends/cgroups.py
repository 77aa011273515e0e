"""The limits that Linux control groups put on this process, as a container or a Slurm job has them.

A limit holds for a group and all below it, so every group from the process's own up to the mount is read.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_SELF = Path("/proc/self")


@functools.cache
def core_quotas() -> list[float]:
    """Each quota of processor time, in cores."""
    files = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")
    quotas = (_numbers(folder, names) for folder in _folders("cpu") for names in files)
    return [quota[0] / quota[1] for quota in quotas if len(quota) == 2]


@functools.cache
def memory_limits() -> list[int]:
    """Each limit on memory, in bytes."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    return [limit for folder in _folders("memory") for name in names for limit in _numbers(folder, (name,))]


def _numbers(folder: Path, names: tuple[str, ...]) -> list[int]:
    """The numbers in some files, or none if they set no limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def _lines(name: str) -> list[str]:
    with contextlib.suppress(OSError):
        return (_SELF / name).read_text(errors="surrogateescape").splitlines()
    return []


def _folders(controller: str) -> Iterator[Path]:
    """In version 1 a line names its controllers. The one line of version 2 names none."""
    groups = {}
    for _, controllers, path in (line.split(":", 2) for line in _lines("cgroup")):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        mount, _, source = line.partition(" - ")
        kind, options = source.split()[0], source.split()[-1].split(",")
        if kind not in groups or (kind == "cgroup" and controller not in options):
            continue
        root, point = map(_unescaped, mount.split()[3:5])
        own = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
        yield from (Path(point, group) for group in (own, *own.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)
