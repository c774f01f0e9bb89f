"""Keep OpenMP's binding of threads from confining the whole process to one core.

Under OMP_PROC_BIND or OMP_PLACES, an OpenMP runtime binds the thread that loads it to its first place. That thread
would then count one core, and every process that it starts would inherit that core. So it is set free again, to run on
all the runtime's places. The threads that OpenMP itself starts are still bound, as was asked.
"""

from __future__ import annotations

import ctypes
import os
from functools import cache

_BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")


def is_binding_requested() -> bool:
    """Whether the environment speaks of binding threads, on a system that can do so."""
    return hasattr(os, "sched_setaffinity") and any(name in os.environ for name in _BINDING_VARIABLES)


def unbind() -> None:
    """If an OpenMP runtime has bound this thread to one of its places, let it run on all of them."""
    if is_binding_requested():
        os.sched_setaffinity(0, _unbound(frozenset(os.sched_getaffinity(0))))


@cache
def _unbound(cpus: frozenset[int]) -> frozenset[int]:
    """Other libraries may bring their own runtime, and may have loaded it first, so every runtime is asked."""
    from threadpoolctl import threadpool_info

    runtimes = [ctypes.CDLL(pool["filepath"]) for pool in threadpool_info() if pool["user_api"] == "openmp"]
    return cpus.union(*(place for places in map(_places, runtimes) if cpus in places for place in places))


def _places(runtime: ctypes.CDLL) -> list[frozenset[int]]:
    """The processors of each place. A runtime from before OpenMP 4.5 cannot say."""
    if not hasattr(runtime, "omp_get_num_places"):
        return []
    places = []
    for place in range(runtime.omp_get_num_places()):
        processors = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
        runtime.omp_get_place_proc_ids(place, processors)
        places.append(frozenset(processors))
    return places
