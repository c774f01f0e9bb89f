"""How many threads to run, and how much cache each has."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np

from ..codegen.errors import KinegenError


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
