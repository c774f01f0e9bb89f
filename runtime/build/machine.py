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

import numpy as np

from kinegen.codegen.errors import KinegenError

# Asking the system costs more than a whole small run, and a sweep makes thousands of those.
_ALWAYS_FITS = 16 * 2**20
# By control-group version: the folder of the hierarchy, the files of the limit and the use, and the key of the cache.
_CGROUP_V2 = ("", "memory.max", "memory.current", "inactive_file|active_file")
_CGROUP_V1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file|total_active_file")


def require_memory(nbytes: float, what: str, fix: str) -> None:
    """`what` is the subject of the message ("A grid of 10 x 10 cells") and `fix` its closing sentence."""
    if nbytes > _ALWAYS_FITS and nbytes > (free := available_memory()):
        raise KinegenError(f"{what} would take {size(nbytes)} of memory, and {size(free)} is available. {fix}")


def require_disk(nbytes: float, path: Path, what: str, fix: str) -> None:
    """As `require_memory`, for the disk that `path` is to be written on."""
    disk = shutil.disk_usage(path.resolve().parent)
    if disk.total and nbytes > disk.free:  # Some network file systems report no size at all.
        raise KinegenError(
            f"{what} would take {size(nbytes)} in {path}, and its disk has {size(disk.free)} free. {fix}"
        )


def available_memory(root: Path = Path("/")) -> float:
    """The bytes that this process can still take: the least that the machine, its container and its ulimit allow."""
    machine = 1024 * _sum_of("MemAvailable:", root / "proc/meminfo")
    room = [machine or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_room_in_cgroups(root)]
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


def _room_in_cgroups(root: Path) -> Iterator[int]:
    """A limit on any ancestor of this process's group binds it. Cached files count as room, since they give way."""
    for controllers, group in re.findall(r"^\d+:([^:]*):/(.*)$", _text(root / "proc/self/cgroup"), re.MULTILINE):
        if controllers and "memory" not in controllers.split(","):
            continue
        hierarchy, limit_file, use_file, cache = _CGROUP_V1 if controllers else _CGROUP_V2
        for level in (Path(group), *Path(group).parents):
            folder = root / "sys/fs/cgroup" / hierarchy / level
            limit, use = _text(folder / limit_file).strip(), _text(folder / use_file).strip()
            if limit.isdecimal() and use.isdecimal():
                yield int(limit) - int(use) + _sum_of(cache, folder / "memory.stat")


def _sum_of(keys: str, path: Path) -> int:
    return sum(map(int, re.findall(rf"^(?:{keys})\s+(\d+)", _text(path), re.MULTILINE)))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def thread_count(asked: int | None) -> int:
    if asked is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        return max(1, int(limit)) if limit.isdecimal() else min(cores, _container_cores() or cores)
    if not isinstance(asked, (int, np.integer)) or not 1 <= asked <= 1024:
        raise KinegenError(f"threads must be a whole number from 1 to 1024, or None for all cores; it is {asked!r}.")
    return int(asked)


@cache
def _container_cores() -> int | None:
    """A container may see every core of its host and be allowed only a few."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, round(int(quota) / int(period)))
    except (OSError, ValueError):
        return None


@cache
def l2_cache(cpu: Path = Path("/sys/devices/system/cpu/cpu0")) -> int:
    """In bytes, or 0 where the system does not say. It only steers the shape of tiles."""
    try:
        return 1024 * int((cpu / "cache/index2/size").read_text().strip().removesuffix("K"))
    except (OSError, ValueError):
        return 0
