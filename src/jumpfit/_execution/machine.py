"""How much of this machine the process may use.

A container or a batch job sees all of the machine's cores and memory. On Linux its own share is
written in the files of its control group, and of every group above that one.
"""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_GRANTS = ("SLURM_CPUS_PER_TASK", "NSLOTS")
"""Slurm and Grid Engine say here how many cores a job has, and may not enforce it."""


def usable_cores() -> int:
    """A quota is rounded up, since a thread too few would leave some of it unused."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = (os.environ.get(name, "").strip() for name in _GRANTS)
    grants = [int(text) for text in granted if text.isdecimal() and int(text)]
    return math.ceil(min(seen or 1, _least("cpu", _cpu_quota), *grants))


def memory_limit() -> float:
    """In bytes. It is infinite, or far beyond any machine, where none is set."""
    return min(_least("memory", _memory_limit), _address_space())


def _address_space() -> float:
    """Return the limit that `ulimit -v` sets, as many batch systems do."""
    with suppress(OSError, StopIteration, ValueError):
        line = next(line for line in _lines("limits") if line.startswith("Max address space"))
        return int(line.split()[3])
    return math.inf


def _cpu_quota(group: Path, version: int) -> float:
    if version == 2:
        quota, period = (group / "cpu.max").read_text().split()
    else:
        quota, period = ((group / f"cpu.cfs_{n}_us").read_text() for n in ("quota", "period"))
    return int(quota) / int(period)


def _memory_limit(group: Path, version: int) -> float:
    return int((group / ("memory.max" if version == 2 else "memory.limit_in_bytes")).read_text())


def _least(controller: str, read: Callable[[Path, int], float]) -> float:
    """A group with no limit of its own has no file, or one that says "max" or -1."""
    limits = []
    with suppress(OSError, ValueError):
        for group, version in _groups(controller):
            with suppress(OSError, ValueError, ZeroDivisionError):
                limits.append(read(group, version))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def _groups(controller: str) -> Iterator[tuple[Path, int]]:
    """The folder of the process's group and those above it, each with its version of cgroups."""
    paths = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths[1 if controllers else 2] = PurePosixPath(path)
    for version, root, mount_point in _mounts(controller):
        # A container mounts only its own part of the tree, and may be told the host's path to it.
        own = paths.get(version, root)
        inner = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        for group in (inner, *inner.parents):
            yield mount_point / group, version


def _mounts(controller: str) -> Iterator[tuple[int, PurePosixPath, Path]]:
    """For each mount of control groups: its version, the group at its top, and where it is."""
    for line in _lines("mountinfo"):
        mount, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            root, mount_point = map(_unescaped, mount.split(" ")[3:5])
            yield 2 if kind == "cgroup2" else 1, PurePosixPath(root), Path(mount_point)


def _lines(name: str) -> list[str]:
    return os.fsdecode((_PROCESS / name).read_bytes()).splitlines()


def _unescaped(path: str) -> str:
    """A space or a backslash in the path of a mount is written as an octal number."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
