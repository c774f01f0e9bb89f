"""The machine's cores, memory, disk and caches. Work that cannot fit is refused before it starts."""

from __future__ import annotations

import math
import os
import re
import resource
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.native.affinity import unbind

# Asking the system costs more than a whole small run, and a sweep makes thousands of those.
_ALWAYS_FITS = 16 * 2**20
_MOST_THREADS = 1024
_ROOT = Path("/")


class _MemoryFiles(NamedTuple):
    """Where one version of Linux's control groups tells of memory."""

    limit: str
    use: str
    cache_keys: str  # A pattern for the lines of memory.stat that count cached files.


_MEMORY_FILES = (
    _MemoryFiles("memory.max", "memory.current", "inactive_file|active_file"),
    _MemoryFiles("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file|total_active_file"),
)
# In version 2 and in version 1: the files that hold the CPU time allowed in each period, and then the period.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def require_memory(nbytes: float, what: str, fix: str) -> None:
    """Refuse work that would not fit in memory.

    `what` is the subject of the message ("A grid of 10 x 10 cells") and `fix` its closing sentence.
    """
    if nbytes > _ALWAYS_FITS and nbytes > (free := available_memory()):
        raise KinegenError(f"{what} would take {size(nbytes)} of memory, and {size(free)} is available. {fix}")


def require_disk(nbytes: float, path: Path, what: str, fix: str) -> None:
    """As `require_memory`, for the disk that `path` is to be written on."""
    disk = shutil.disk_usage(path.resolve().parent)
    if disk.total and nbytes > disk.free:  # Some network file systems report no size at all.
        raise KinegenError(
            f"{what} would take {size(nbytes)} in {path}, and its disk has {size(disk.free)} free. {fix}"
        )


def available_memory(root: Path = _ROOT) -> float:
    """The bytes that this process can still take: the least that the machine, its container and its ulimit allow."""
    free = 1024 * _sum_of("MemAvailable:", root / "proc/meminfo")
    if not free:  # Other systems than Linux tell only how much there is in all.
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    room = [free, *_room_in_cgroups(root)]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        room.append(address_space - 1024 * _sum_of("VmSize:", root / "proc/self/status"))
    return max(0, min(room))


def size(nbytes: float) -> str:
    """A number of bytes to three digits, as in 1.25 GB."""
    amount = float(nbytes) if nbytes < 1e300 else math.inf
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if amount < 999.5:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:.3g} PB"


def core_count(root: Path = _ROOT) -> int:
    """The cores that this process may use: the least that its affinity, its control groups and Slurm allow.

    A container or a batch job may see every core of its host, and yet be allowed the time of only a few.
    """
    unbind()
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _own_quotas() if root == _ROOT else _quotas(root)
    allocated = os.environ.get("SLURM_CPUS_PER_TASK", "").strip()
    if allocated.isdecimal() and int(allocated) > 0:
        limits.append(int(allocated))
    return min(limits)


def thread_count(asked: int | None) -> int:
    """The threads for one run: as asked, or else as OMP_NUM_THREADS says, or else one for each core."""
    if asked is None:
        outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        return max(1, int(outermost)) if outermost.isdecimal() else core_count()
    if not isinstance(asked, (int, np.integer)) or not 1 <= asked <= _MOST_THREADS:
        raise KinegenError(
            f"threads must be a whole number from 1 to {_MOST_THREADS}, or None for all cores; it is {asked!r}."
        )
    return int(asked)


@cache
def l2_cache(cpu: Path = Path("/sys/devices/system/cpu/cpu0")) -> int:
    """The size of a core's L2 cache in bytes, or 0 where the system does not say. It only steers the shape of tiles."""
    try:
        return 1024 * int((cpu / "cache/index2/size").read_text().strip().removesuffix("K"))
    except (OSError, ValueError):
        return 0


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, since a limit on any of them binds it.

    Version 2 has one hierarchy, listed with no controllers. Version 1 has one for each set of controllers, in a folder
    named after the set or after each member. In a container the top of a hierarchy is the container's own group.
    """
    memberships = re.findall(r"^\d+:([^:]*):/(.*)$", _text(root / "proc/self/cgroup"), re.MULTILINE)
    for controllers, group in memberships or [("", ""), (controller, "")]:
        if controllers and controller not in controllers.split(","):
            continue
        for hierarchy in {controllers, controller} if controllers else {""}:
            for level in (Path(group), *Path(group).parents):
                yield root / "sys/fs/cgroup" / hierarchy / level


def _room_in_cgroups(root: Path) -> Iterator[int]:
    """The bytes left under each limit on memory. Cached files count as room, since they give way."""
    for folder in _cgroup_folders(root, "memory"):
        for files in _MEMORY_FILES:
            limit = _text(folder / files.limit).strip()
            if limit.isdecimal() and (use := _text(folder / files.use).strip()).isdecimal():
                yield int(limit) - int(use) + _sum_of(files.cache_keys, folder / "memory.stat")


def _quotas(root: Path) -> list[int]:
    """Each limit on CPU time, in cores. A part of a core counts as one, so that none of the time goes unused."""
    quotas = []
    for folder in _cgroup_folders(root, "cpu"):
        for names in _QUOTA_FILES:
            words = [word for name in names for word in _text(folder / name).split()]
            if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):  # None is "max" or -1.
                allowed, period = map(int, words)
                quotas.append(math.ceil(allowed / period))
    return quotas


@cache
def _own_quotas() -> list[int]:
    """Read once, as reading costs as much as a small run."""
    return _quotas(_ROOT)


def _sum_of(keys: str, path: Path) -> int:
    """The sum of the numbers on those lines of a file that start with the pattern `keys`."""
    return sum(map(int, re.findall(rf"^(?:{keys})\s+(\d+)", _text(path), re.MULTILINE)))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
