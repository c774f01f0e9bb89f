"""How the time per step and the memory grow with ten times the cells. Each case runs in a process of its own."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from peers import with_kinegen
from peers.cases import Case
from sympy import cos

import kinegen as kg

STEPS = 240  # Of Euler's method. They hold one check of stability.


def adaptive(method, cells, frames=1):
    """Seconds per step and peak bytes. The cells keep their width, so the steps are equally stiff."""
    model, grid = kg.load("plankton_kinesis"), kg.Grid([(0, cells / 5)] * 2, cells)
    arguments = {"initial": {"P": 3 + cos(kg.x / 3) * cos(kg.y / 5), "M": 5 + cos(kg.y / 4)}, "method": method}
    arguments |= {"until": 1, "every": 1 / frames, "rtol": 1e-3, "progress": False}
    kg.simulate(model, grid=kg.Grid([(0, 1)] * 2, 5), **arguments)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run = kg.simulate(model, grid=grid, out=Path(folder, "run.nc") if frames > 1 else None, **arguments)
        seconds = (time.perf_counter() - began) / (run.attrs["steps"] + run.attrs["rejected_steps"])
    return seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fixed(model, dt, means):
    cases = [Case(model, (n, n), 1.0, dt, means) for n in (900, 2846)]
    runs = [(with_kinegen.setup(case, "euler", 1, "default"), case.cells) for case in cases]
    return np.median([[run(STEPS)[0] / STEPS / cells * 1e9 for run, cells in runs] for _ in range(11)], axis=0)


def threads(model, dt, means):
    """The gain from two threads, and the most that the cores allow: that of two separate runs at once."""
    case = Case(model, (900, 900), 1.0, dt, means)
    single, twin, double = (with_kinegen.setup(case, "euler", n, "default") for n in (1, 1, 2))

    def speed(run):
        return 1 / run(STEPS)[0]

    with ThreadPoolExecutor(2) as pool:
        speeds = [(speed(single), speed(double), sum(pool.map(speed, (single, twin)))) for _ in range(61)]
    one, two, separate = np.median(speeds, axis=0)
    return two / one, separate / one


def stability_check(model, dt, means):
    """In steps' time. The first check comes after 128 steps."""
    run = with_kinegen.setup(Case(model, (900, 900), 1.0, dt, means), "euler", 1, "default")
    without, with_one = np.median([[run(steps)[0] for steps in (120, STEPS)] for _ in range(61)], axis=0)
    return with_one / (without / 120) - STEPS


def apart(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


if __name__ == "__main__":
    for model, dt, means in (("leslie_gower", 0.01, (0.3, 0.4)), ("plankton_kinesis", 0.005, (3, 5))):
        small, large = apart(fixed, model, dt, means)
        print(f"{model}, Euler: {small:.2f} ns per cell and step, then {large:.2f}; {large / small:.2f} times as long")
        gain, most = apart(threads, model, dt, means)
        print(f"{model}, Euler: two threads are {gain:.2f} times as fast as one, and two separate runs {most:.2f}")
        print(f"{model}, Euler: a check of stability takes {apart(stability_check, model, dt, means):.0f} steps' time")
    for method in ("auto", "rkc", "imex", "rosenbrock"):
        (quick, lean), (slow, peak) = (apart(adaptive, method, cells) for cells in (400, 1265))
        print(
            f"{method}: a step takes {slow / quick:.1f} times the time and {peak / lean:.1f} times the memory; "
            f"the peak is {peak / 1e6:.0f} MB, or 300 MB and {(peak - 3e8) / (16 * 1265**2):.0f} copies of the state"
        )
    few, many = (apart(adaptive, "rk", 400, frames)[1] / 1e6 for frames in (10, 300))
    print(f"with out=, the peak is {few:.0f} MB for 10 frames and {many:.0f} MB for 300")
