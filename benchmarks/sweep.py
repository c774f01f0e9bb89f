"""The two speed targets of `sweep`: 10,000 small runs in under 10 s, and 1.7 times the speed on two cores as on one.

Run `python benchmarks/sweep.py`. Kernels are compiled beforehand, and each time is the median of --repeats. A plain
loop of `simulate`, timed on a sample of the same runs, is the yardstick.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import kinegen as kg

MODEL = kg.load("plankton_kinesis")
MANY = {"nu": np.linspace(0, 0.1, 100), "K": np.linspace(50, 200, 100)}
ODE = {"scenario": "cycle", "until": 200, "every": 2}
LINE = {"alpha": np.linspace(0, 1, 100)}


def median_time(work: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def plain_loop(stride: int) -> None:
    for nu in MANY["nu"][::stride]:
        for capacity in MANY["K"][::stride]:
            kg.simulate(MODEL, parameters={"nu": nu, "K": capacity}, **ODE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats, sweep = parser.parse_args().repeats, partial(kg.sweep, MODEL, progress=False)
    plain_loop(33)
    kg.simulate(MODEL, method="rosenbrock", until=0.01)

    loop = 25 * median_time(partial(plain_loop, 5), repeats)
    print(f"10,000 runs of a two-species ODE to t=200 on two cores (target: 10 s); a plain loop takes {loop:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        for title, options in {
            "101 frames of each": {},
            'measure="final"': {"measure": "final"},
            'measure="final", to a file': {"measure": "final", "out": Path(folder, "sweep.nc"), "overwrite": True},
            "a lambda of the Dataset": {"measure": lambda run: run["P"].max()},
        }.items():
            seconds = median_time(partial(sweep, MANY, workers=2, **ODE, **options), repeats)
            print(f"  {title:30} {seconds:6.2f} s  {loop / seconds:5.1f} times the loop's speed")

    print("Two cores against one (target: 1.7)")
    for title, work in {
        "10,000 ODE runs": partial(sweep, MANY, "final", **ODE),
        "100 runs on 1,000 cells": partial(sweep, LINE, "final", threads=1),
    }.items():
        # In turns, so that a slow spell of the machine falls on both alike.
        turns = [[median_time(partial(work, workers=workers), 1) for workers in (1, 2)] for _ in range(repeats)]
        one, two = np.median(turns, axis=0)
        print(f"  {title:30} {one:6.2f} s against {two:.2f} s: {one / two:.2f} times")


if __name__ == "__main__":
    main()
