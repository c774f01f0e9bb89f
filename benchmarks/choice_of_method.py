"""`auto` against fixed steps, on a spiral whose steps are limited by stability: Leslie-Gower on 493 x 493 cells.

Run `python benchmarks/choice_of_method.py`. Whole calls on one thread take turns, and each time is the median of
--rounds. The error is that in time alone, against RK4 with a quarter of its longest stable step.
"""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
from sympy import cos, pi

import kinegen as kg

CELLS, SIDE, UNTIL = 493, 400, 600
START = {"u": 0.28 + 0.2 * cos(pi * kg.x / SIDE), "v": 0.38 + 0.1 * cos(pi * kg.y / SIDE)}
# Euler's method and RK4 have about their longest stable steps.
FIXED = {
    "rk4": {"method": "rk4", "dt": 0.2},
    "euler": {"method": "euler", "dt": 0.15},
    "rkc": {"method": "rkc", "dt": 0.2},
}
ADAPTIVE = {"auto": {}, "auto, rtol=1e-4": {"rtol": 1e-4}, "rk": {"method": "rk"}}


def last_frame(**options: Any) -> Any:
    grid = kg.Grid([(0, SIDE)] * 2, CELLS)
    run = kg.simulate(
        "leslie_gower",
        "spirals",
        grid=grid,
        initial=START,
        until=UNTIL,
        every=UNTIL,
        threads=1,
        progress=False,
        **options,
    )
    return np.array([run["u"][-1], run["v"][-1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    truth = last_frame(method="rk4", dt=0.05)
    settings = FIXED | ADAPTIVE
    times: dict[str, list[float]] = {name: [] for name in settings}
    errors = {}
    for _ in range(rounds):
        for name, options in settings.items():
            began = time.perf_counter()
            found = last_frame(**options)
            times[name].append(time.perf_counter() - began)
            errors[name] = (abs(found - truth).max(axis=(1, 2)) / truth.max(axis=(1, 2))).max()
    for name in settings:
        seconds, ratio = np.median(times[name]), np.median(np.divide(times[name], times["rk4"]))
        print(f"{name:16} {seconds:6.2f} s  {ratio:5.2f} times fixed rk4's, with an error of {errors[name]:.1e}")


if __name__ == "__main__":
    main()
