"""Ten thousand runs of the plankton cycle on one core: whole calls of `sweep` against a plain loop in C.

Run `python benchmarks/ensemble.py`. Kernels are compiled beforehand. The calls take turns, and each time is the median
of --rounds. The error is the largest, over a sample of the runs, against SciPy's DOP853 at rtol=1e-12.
"""

from __future__ import annotations

import argparse
import ctypes
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import kinegen as kg

MODEL = kg.load("plankton_kinesis")
START, UNTIL, RTOL = (3.0, 5.0), 200.0, 1e-8
MEASURES = ("final", "extremes", "means", "maxima", "lyapunov")
SAMPLE = np.s_[::11, ::11]


def values(rows: int = 100) -> dict[str, Any]:
    return {"nu": np.linspace(0, 0.1, rows), "K": np.linspace(50, 200, 100)}


def swept(measure: str, rows: int = 100) -> Any:
    return kg.sweep(MODEL, values(rows), measure, scenario="cycle", rtol=RTOL, workers=1, progress=False)


def plain_loop(folder: Path) -> Callable[[], Any]:
    source, library = Path(__file__).parent / "peers" / "plain_loop.c", folder / "plain_loop.so"
    subprocess.run(["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-lm", "-o", library], check=True)
    function = ctypes.CDLL(str(library)).final_states
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    function.argtypes = [ctypes.c_long, array, array, ctypes.c_double, ctypes.c_double, array]

    def final_states() -> Any:
        nu, capacity = np.meshgrid(*values().values(), indexing="ij")
        states = np.tile(START, (*nu.shape, 1))
        function(nu.size, nu, capacity, UNTIL, RTOL, states)
        return states

    return final_states


def true_state(nu: float, capacity: float) -> Any:
    def rates(_: float, state: Any) -> list[float]:
        P, M = state
        grazing = 6 / (0.2 * M + P + 20)
        return [P * (1.5 * (1 - P / capacity) - grazing * M), M * (grazing * P * (0.5 - nu * M) - 0.3)]

    return solve_ivp(rates, (0, UNTIL), START, "DOP853", rtol=1e-12, atol=1e-30).y[:, -1]


def seconds_of(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        loop = plain_loop(Path(folder))
    calls = {"loop": loop, **{name: partial(swept, name) for name in MEASURES}}
    calls |= {f"ten times {name}": partial(swept, name, 1000) for name in MEASURES[:2]}
    results = {name: call() for name, call in calls.items()}
    turns = [[seconds_of(call) for call in calls.values()] for _ in range(rounds)]
    seconds = dict(zip(calls, np.median(turns, axis=0), strict=True))

    grid = np.stack(np.meshgrid(*values().values(), indexing="ij"), axis=-1)[SAMPLE]
    truth = np.array([[true_state(*pair) for pair in row] for row in grid])
    ours = np.stack([results["final"]["P"], results["final"]["M"]], axis=-1)
    errors = [abs(states[SAMPLE] / truth - 1).max() for states in (results["loop"], ours)]
    print(f"The loop in C takes {seconds['loop']:.3f} s. Its error is {errors[0]:.1e}, and kinegen's {errors[1]:.1e}.")
    for name in MEASURES:
        print(f"  {name:10} {seconds[name]:6.3f} s  {seconds['loop'] / seconds[name]:5.2f} times the loop's speed")
    print("Ten times the runs:")
    for name in MEASURES[:2]:
        added = (peak_bytes(calls[f"ten times {name}"]) - peak_bytes(calls[name])) / 90_000
        ratio = seconds[f"ten times {name}"] / seconds[name]
        print(f"  {name:10} {ratio:5.2f} times as long, and {added:.0f} bytes at the peak for each run more")


if __name__ == "__main__":
    main()
