"""Time to reach a measured error on the plankton model, with each solver at the loosest setting that meets it.

The error is the largest difference from a far tighter run at the end, as a share of each field's largest value.
Usage: stiff.py [line] [plane]
"""

import sys
import time
from functools import partial

import numpy as np
from scipy.integrate import odeint
from sympy import cos, pi, sin

import kinegen as kg

MODEL = kg.load("plankton_kinesis")


def kinegen_run(grid, initial=None, until=20, **arguments):
    run = kg.simulate(MODEL, grid=grid, initial=initial, until=until, every=until, progress=False, **arguments)
    return np.array([run["P"][-1], run["M"][-1]]), run.attrs["steps_by_method"]


def lsoda_run(grid, rtol):
    (x,), (h,) = grid.centres, grid.spacing
    flux = np.zeros((2, len(x) + 1))

    def rate(state, _):
        P, M = fields = state.reshape(-1, 2).T
        grazing = 6 / (0.2 * M + P + 20)
        growth = np.array([1.5 * (1 - P / 120) - grazing * M, grazing * P * (0.5 - 0.01 * M) - 0.3])
        D = np.exp(-growth)
        flux[:, 1:-1] = (D[:, 1:] + D[:, :-1]) * np.diff(fields)
        return (np.diff(flux) / (2 * h * h) + growth * fields).T.ravel()

    start = np.stack([3 + np.cos(np.pi * x / 10), 5 + 2 * np.sin(np.pi * x / 20)], axis=1).ravel()
    return odeint(rate, start, [0, 20], ml=3, mu=3, rtol=rtol, atol=rtol / 100, mxstep=10**6)[-1].reshape(-1, 2).T, ""


def error(fields, reference):
    return max(abs(a - b).max() / b.max() for a, b in zip(fields, reference, strict=True))


def timed(solve):
    began = time.perf_counter()
    return solve(), time.perf_counter() - began


def race(solvers, reference, target, loosest, rounds):
    chosen, times = {}, [[]]
    for name, solve in solvers.items():
        rtol, measured = loosest, 0
        while not 0 < measured <= target:
            rtol *= min(0.8, max(0.1, 0.9 * target / measured)) if measured else 1
            (fields, steps), seconds = timed(partial(solve, rtol))
            measured = error(fields, reference)
        chosen[name] = rtol, f"rtol {rtol:.1e}, error {measured:.1e}; {steps}"
        times[0].append(seconds)
    times += [[timed(partial(solvers[name], rtol))[1] for name, (rtol, _) in chosen.items()] for _ in range(rounds - 1)]
    medians = dict(zip(chosen, np.median(times, axis=0), strict=True))
    for name, seconds in medians.items():
        print(
            f"  {name}: {seconds:.3f} s, {seconds / medians['auto']:.2f} times auto's ({chosen[name][1]})", flush=True
        )
    return medians["auto"]


def line():
    print("4,000 cells, error 1e-6")
    grid = kg.Grid([(-50, 50)], 4000)
    solvers = {"auto": lambda rtol: kinegen_run(grid, rtol=rtol), "LSODA": lambda rtol: lsoda_run(grid, rtol)}
    race(solvers, lsoda_run(grid, 1e-12)[0], 1e-6, loosest=1e-4, rounds=9)


def plane():
    print("512 x 512 cells, error 1e-4")
    grid = kg.Grid([(-50, 50)] * 2, 512)
    initial = {"P": 3 + cos(pi * kg.x / 10) * cos(pi * kg.y / 25), "M": 5 + 2 * sin(pi * (kg.x + kg.y / 2) / 20)}
    reference = kinegen_run(grid, initial, method="rk", rtol=1e-8)[0]
    methods = ("auto", "rk", "rkc", "imex", "rosenbrock")
    solvers = {m: lambda rtol, m=m: kinegen_run(grid, initial, method=m, rtol=rtol) for m in methods}
    auto = race(solvers, reference, 1e-4, loosest=1e-3, rounds=5)
    # Euler's time is a lower bound for as long as its error stays above the target.
    for dt in (1e-3, 2e-4):
        (fields, _), seconds = timed(partial(kinegen_run, grid, initial, method="euler", dt=dt))
        missed = error(fields, reference)
        print(f"  euler: {seconds:.1f} s, {seconds / auto:.1f} times auto's (dt {dt}, error {missed:.1e})")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["line", "plane"]:
        {"line": line, "plane": plane}[part]()
