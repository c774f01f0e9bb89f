"""This checkout beside an earlier release: kernels, analyses and start-up, as ratios of CPU time.

Install the release in an environment of its own, and give its interpreter:

    git worktree add ../release 8bf83e2 && make -C ../release .venv/ready
    .venv/bin/python benchmarks/release.py ../release/.venv/bin/python

Each case is a user's whole call, in a new process on one thread, with its kernels cached. The two take turns, and
each one's least time counts. Start-up is timed as whole commands, so the other cases leave out loading kinegen.
"""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PRELUDE = """
import gc, time, warnings
import numpy as np, sympy as sp, xarray, kinegen as kg
warnings.simplefilter("ignore")
brusselator, gray_scott, keller_segel, leslie_gower, plankton, prey_taxis = map(kg.load,
    "brusselator gray_scott keller_segel leslie_gower plankton_kinesis prey_taxis".split())
kg.simulate, kg.bifurcations
gc.collect()

def steps(model, shape, count, dt, method):
    start = {field: 1 + 0.1 * sp.cos(kg.x) for field in model.fields}
    grid = kg.Grid([(0, n) for n in shape], shape)
    kg.simulate(model, grid=grid, initial=start, until=count * dt, every=count * dt, dt=dt, method=method, threads=1)

def first_branch(model, vary, width, height):
    kg.bifurcations(model, vary, grid=kg.Grid([(0, width), (0, height)], 128), switches=1, depth=1)
"""
KERNELS = {
    "Leslie-Gower, 900², Euler": "steps(leslie_gower, (900, 900), 600, 1e-3, 'euler')",
    "Plankton kinesis, 600², RK4": "steps(plankton, (600, 600), 150, 1e-3, 'rk4')",
    "Gray-Scott, 128³, Euler": "steps(gray_scott, (128, 128, 128), 200, 1e-3, 'euler')",
    "Keller-Segel, 600², Euler": "steps(keller_segel, (600, 600), 600, 1e-3, 'euler')",
    "Plankton kinesis, 4,000 cells, Rosenbrock": "steps(plankton, (4000,), 500, 1e-2, 'rosenbrock')",
    "Brusselator, 200², IMEX": "steps(brusselator, (200, 200), 15, 1e-2, 'imex')",
}
ANALYSES = {
    "equilibria": "[kg.equilibria(plankton, parameters={'K': K}) for K in range(50, 250, 10)]",
    "dispersion": "[kg.dispersion(prey_taxis, np.linspace(0, k, 500)) for k in range(10, 30)]",
    "spectrum": "kg.spectrum(brusselator, kg.Grid([(0, 30)] * 2, 48))",
    "threshold, Turing": "kg.threshold(brusselator, {'b': (1, 9)})",
    "threshold, wave": "kg.threshold(prey_taxis, {'mu': (0, 1)})",
    "threshold, fold": "kg.threshold(plankton, {'nu': (0.03, 0.2)})",
    "threshold_curves, Brusselator": "kg.threshold_curves(brusselator, {'a': (0.2, 4), 'b': (1, 12)})",
    "threshold_curves, Leslie-Gower": "kg.threshold_curves(leslie_gower, {'b': (0, 1), 'delta': (1, 100)})",
    "bifurcations": "kg.bifurcations(plankton, {'nu': (0, 0.2)})",
    "bifurcations, cycles": "kg.bifurcations(plankton, {'nu': (0, 0.2)}, cycles=True)",
    "bifurcations, two parameters": "kg.bifurcations(plankton, {'nu': (0, 0.1), 'K': (20, 300)})",
    "bifurcations, two parameters, Gray-Scott": "kg.bifurcations(gray_scott, {'k': (0, 0.08), 'F': (0, 0.3)})",
    "bifurcations, two parameters, Leslie-Gower": "kg.bifurcations(leslie_gower, {'b': (0, 1), 'a': (0.5, 5)})",
    "bifurcations, two parameters, five planes in a row": (
        "[kg.bifurcations(plankton, {'nu': (0, 0.1), 'K': (20, K)}) for K in range(200, 700, 100)]"
    ),
    "bifurcations, patterns on 128², Brusselator": "first_branch(brusselator, {'b': (3, 4.8)}, 4, 4)",
    "bifurcations, patterns on 128², Leslie-Gower": "first_branch(leslie_gower, {'delta': (14.5, 16)}, 30, 20)",
    "bifurcations, patterns": "kg.bifurcations(brusselator, {'b': (3, 6)}, grid=kg.Grid([(0, 10)], 100))",
    "check": "kg.check(prey_taxis)",
    "lyapunov": "kg.lyapunov(plankton, 'cycle', until=2000)",
    "sweep": "kg.sweep(plankton, {'nu': np.linspace(0, 0.1, 1000)}, 'final', scenario='cycle', every=200, workers=1)",
}
COMMANDS = {
    "--help": "--help",
    "run": "run plankton_kinesis --force",
    "run --no-figure": "run plankton_kinesis --force --no-figure",
    "analyze": "analyze prey_taxis",
    "bifurcate": "bifurcate plankton_kinesis --vary nu=0:0.2 --force",
    "bifurcate, two parameters": "bifurcate brusselator --vary a=0.2:4 --vary b=1:12 --force",
}
COLD = "run, with an empty cache"


def time_call(python: str, code: str, folder: Path) -> float:
    program = f"{PRELUDE}\nstarted = time.process_time()\n{code}\nprint(time.process_time() - started)"
    return float(run([python, "-c", program], folder, folder / "cache").split()[-1])


def time_command(python: str, arguments: str, folder: Path, cold: bool = False) -> float:
    """The CPU time of the command and of the processes that it starts."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(
        [python, "-m", "kinegen", *arguments.split()], folder, folder / (f"cache-{time.time_ns()}" if cold else "cache")
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run(command: list[str], folder: Path, cache: Path) -> str:
    environment = {**os.environ, "KINEGEN_CACHE": str(cache), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, text=True).stdout


def time_case(name: str, python: str, folder: Path) -> float:
    if name == COLD:
        return time_command(python, COMMANDS["run --no-figure"], folder, cold=True)
    if name in COMMANDS:
        return time_command(python, COMMANDS[name], folder)
    return time_call(python, {**KERNELS, **ANALYSES}[name], folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="The interpreter of the release.")
    parser.add_argument("--rounds", type=int, default=3, help="The first also compiles, so give at least 2.")
    parser.add_argument("--only", nargs="*", default=[""], help="Run the cases whose names hold one of these.")
    options = parser.parse_args()
    pythons = os.path.abspath(options.python), sys.executable
    print("| Case | Release (s) | Now (s) | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name in (*KERNELS, *ANALYSES, *COMMANDS, COLD):
            if any(word in name for word in options.only):
                rounds = [[time_case(name, python, Path(folder)) for python in pythons] for _ in range(options.rounds)]
                old, new = map(min, zip(*rounds, strict=True))
                print(f"| {name} | {old:.2f} | {new:.2f} | {new / old:.2f} |", flush=True)


if __name__ == "__main__":
    main()
