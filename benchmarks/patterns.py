"""The time for 100 points of patterned branches, each with its stability, with kernels cached.

    python benchmarks/patterns.py [line] [square]

The time is that of the whole call, so it includes the uniform branch, the switches and every special point. Only
points on patterned branches are counted. With no argument, the line is run.
"""

from __future__ import annotations

import resource
import sys
import time
from dataclasses import dataclass

import kinegen as kg


@dataclass(frozen=True)
class Case:
    grid: kg.Grid
    span: tuple[float, float]
    switches: int
    target: float  # Seconds for 100 points.


CASES = {
    "line": Case(kg.Grid([(0, 10)], 1000), (3, 9), 2, 10),
    "square": Case(kg.Grid([(0, 4), (0, 4)], 128), (3, 7), 2, 300),
}


def measure(name: str, case: Case) -> None:
    model, coarse = kg.load("brusselator"), kg.Grid(case.grid.bounds, 8)
    kg.bifurcations(model, {"b": case.span}, grid=coarse, switches=0)
    wall, cpu = time.perf_counter(), time.process_time()
    diagram = kg.bifurcations(model, {"b": case.span}, grid=case.grid, switches=case.switches, depth=1)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    points = [point for branch in diagram.branches if branch.kind == "pattern" for point in branch]
    known, special = sum(p.stable is not None for p in points), sum(p.kind != "regular" for p in points)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(
        f"{name}, {' x '.join(map(str, case.grid.cells))} cells: {len(points)} points, {known} with stability, "
        f"{special} special; {wall:.1f} s wall, {cpu:.1f} s CPU; {100 * cpu / known:.1f} s CPU per 100 points "
        f"(target {case.target:g} s); peak memory {memory:.0f} MB"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["line"]:
        measure(name, CASES[name])
