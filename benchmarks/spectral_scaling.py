"""Spectral steps on one thread and two, and the peak memory of runs with `accuracy=`. Each case has its own process."""

from __future__ import annotations

import os
import subprocess
import sys

PRELUDE = """
import math, re, resource, tempfile, time
import sympy as sp, kinegen as kg
model = kg.load("plankton_kinesis")
def ripples(ndim, length):
    wave = sp.prod(sp.cos(sp.pi * axis / length) for axis in (kg.x, kg.y, kg.z)[:ndim])
    return {"P": 3 + wave, "M": 5 + 2 * wave}
"""
THREADS = """
grid = kg.Grid([(0, 100)] * {ndim}, {cells}, space="spectral")
def seconds(threads):
    began = time.perf_counter()
    kg.simulate(model, grid=grid, initial=ripples({ndim}, 10), until={steps} / 20, every=100, dt=0.05, threads=threads)
    return time.perf_counter() - began
one, two = map(min, zip(*[(seconds(1), seconds(2)) for _ in range(4)]))
print(f"{{1e9 * one / {steps} / math.prod(grid.cells):.0f}} | {{one / two:.2f}}")
"""
MEMORY = """
with tempfile.TemporaryDirectory() as folder:
    run = kg.simulate(model, grid={grid}, initial=ripples(2, 10), out=f"{{folder}}/run.nc", {arguments})
    rungs = re.findall(r"(\\d+) x (\\d+)", run.attrs.get("solved_with", "")) or [run.P.shape[1:]]
    finest = 8 * 2 * math.prod(map(int, rungs[-1])) / 1e6
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
print(f"{{finest:.1f}} | {{peak:.0f}} | {{40 * finest + 300:.0f}}")
"""
MEMORY_CASES = {
    "Spectral, 1,024²": ("kg.Grid([(0, 100)] * 2, 1024, space='spectral')", "until=0.5, every=0.1, rtol=1e-3"),
    "`accuracy=1e-6`, spectral": ("kg.Grid([(0, 200)] * 2)", "until=1, accuracy=1e-6"),
    "`accuracy=1e-2`, open walls": (
        "kg.Grid([(0, 400)] * 2, 400)",
        "until=1, accuracy=1e-2, boundary={'P': kg.Flux(0.1)}",
    ),
}


def printed(code: str) -> str:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.check_output([sys.executable, "-c", PRELUDE + code], env=environment, text=True).strip()


def main() -> None:
    print("| Plankton kinesis | ns per cell and step | Speed on two threads |\n|---|--:|--:|")
    for ndim, cells, steps in ((2, 128, 100), (2, 512, 10), (2, 1024, 3), (3, 64, 6)):
        label = f"{cells:,}{'²³'[ndim - 2]}"
        print(f"| {label} | {printed(THREADS.format(ndim=ndim, cells=cells, steps=steps))} |", flush=True)
    print("\n| Run | Finest state (MB) | Peak (MB) | 40 states and 300 MB |\n|---|--:|--:|--:|")
    for label, (grid, arguments) in MEMORY_CASES.items():
        print(f"| {label} | {printed(MEMORY.format(grid=grid, arguments=arguments))} |", flush=True)


if __name__ == "__main__":
    main()
