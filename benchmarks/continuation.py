"""Whole bifurcation diagrams with kernels cached, and the time per point beside AUTO-07p's.

    python benchmarks/continuation.py

kinegen's time includes finding the seeds and every other branch. AUTO is given a starting point and tuned steps, and
follows only the branch or curves that it is told to. It is skipped if it or gfortran is missing.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import continuation_auto as auto
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import kinegen as kg


def shared_predator() -> kg.Model:
    """Two competitors and their predator. Long cycles wind towards connecting orbits, through many folds."""
    u, v, w, p = sp.symbols("u v w p")
    handling = 1 + 1.2 * (u + v)
    rates = {
        u: u * (1 - u - 1.05 * v - 2.76 * w / handling),
        v: v * (0.58 * (1 - v - 1.76 * u) - w / handling),
        w: w * ((2.76 * u + v) / handling - p),
    }
    return kg.Model(rates, {p: 0.5})


REPEATS = 3
PLANKTON, NU, K = "plankton_kinesis", (0, 0.2), (10, 1000)
# The model, the ranges, whether cycles are followed, and the target in seconds.
CASES: dict[str, tuple[str | kg.Model, dict[str, tuple[float, float]], bool, float]] = {
    "plankton, equilibria": (PLANKTON, {"nu": NU}, False, 1),
    "plankton, two parameters": (PLANKTON, {"nu": NU, "K": K}, False, 10),
    "plankton, with cycles": (PLANKTON, {"nu": NU}, True, 10),
    "leslie_gower, equilibria": ("leslie_gower", {"b": (0.01, 0.5)}, False, 1),
    "prey_refuge, equilibria": ("prey_refuge", {"m": (0, 1)}, False, 1),
    "prey_refuge, with cycles": ("prey_refuge", {"m": (0, 1)}, True, 10),
    "prey_taxis, equilibria": ("prey_taxis", {"w1": (0, 100)}, False, 1),
    "allee, equilibria": ("allee", {"delta": (0.1, 1)}, False, 1),
    "gray_scott, equilibria": ("gray_scott", {"k": (0, 0.08)}, False, 1),
    "brusselator, equilibria": ("brusselator", {"b": (0, 20)}, False, 1),
    "three species, with cycles": (shared_predator(), {"p": (0.02, 2.5)}, True, 30),
}
FOLD, HOPF = 2, 3  # AUTO's type codes.


def timed(name: str) -> tuple[float, kg.Diagram]:
    spec, vary, cycles, _ = CASES[name]
    model = kg.load(spec) if isinstance(spec, str) else spec
    bifurcations = kg.bifurcations  # This loads its modules, which is not timed.
    start = time.perf_counter()
    diagram = bifurcations(model, vary, cycles)
    return time.perf_counter() - start, diagram


def first_call(name: str) -> float:
    """In a new process, where the derivatives are derived again and only their compiled code is cached."""
    return float(subprocess.run([sys.executable, __file__, name], check=True, capture_output=True).stdout)


def period_without_competition() -> float:
    """At nu=0 the prey falls to 1e-14, so this integrates the logarithms."""

    def growth(_, logs):
        P, M = np.exp(logs)
        grazing = 6 / (0.2 * M + P + 20)
        return 1.5 * (1 - P / 120) - grazing * M, 0.5 * grazing * P - 0.3

    orbit = solve_ivp(growth, (0, 500), (1, 1), "DOP853", events=lambda _, logs: logs[0], rtol=1e-13, atol=1e-13)
    return orbit.t_events[0][-1] - orbit.t_events[0][-3]


def peer_runs(diagram: kg.Diagram, folder: Path) -> dict[str, list[auto.Run]]:
    start = next(point for point in diagram.at(0.19) if all(point.state.values()))
    auto.build(diagram.model, start, ["nu", "K"], folder)
    box: dict[str, Any] = {"NDIM": 2, "UZSTOP": {1: list(NU), 2: list(K)}, "THU": {}, "THL": {11: 0}}
    line = auto.run(folder, 10, **box, IPS=1, ICP=[1], DS=-0.01, DSMAX=0.2)
    curves = [
        auto.run(folder, 10, **box, IPS=1, ISW=2, IRS=line.label(code), ICP=[1, 2], DS=step, DSMAX=5)
        for code in (FOLD, HOPF)
        for step in (0.1, -0.1)
    ]
    cycles = auto.run(folder, REPEATS, **box, IPS=2, IRS=line.label(HOPF), ICP=[1, 11], DS=0.1, DSMAX=0.5)
    for code, kind in ((FOLD, "fold"), (HOPF, "hopf")):
        theirs = sorted(value for found, _, value in line.labelled if found == code)
        ours = [point.parameters["nu"] for point in diagram.points if point.kind == kind]
        print(f"{kind}: largest difference from AUTO {max(abs(a - b) for a, b in zip(ours, theirs, strict=True)):.1e}")
    exact, period = period_without_competition(), diagram.branches[-1][-1].period
    print(
        f"period at nu=0: relative error {abs(period / exact - 1):.1e}, and AUTO's {abs(cycles.last / exact - 1):.1e}"
    )
    return {"plankton, equilibria": [line], "plankton, two parameters": curves, "plankton, with cycles": [cycles]}


def main() -> None:
    print(f"{'':26}{'points':>7}{'first call':>12}{'later':>9}{'target':>8}")
    results = {}
    for name, (*_, target) in CASES.items():
        seconds, diagram = results[name] = min((timed(name) for _ in range(REPEATS)), key=lambda pair: pair[0])
        print(f"{name:26}{sum(map(len, diagram.branches)):7}{first_call(name):10.2f} s{seconds:7.2f} s{target:6} s")
    if not auto.available():
        print("AUTO-07p or gfortran is missing, so there is no comparison.")
        return
    steady_seconds, steady = results["plankton, equilibria"]
    with tempfile.TemporaryDirectory() as folder:
        peers = peer_runs(results["plankton, with cycles"][1], Path(folder))
    print(f"{'ms per point':26}{'kinegen':>9}{'AUTO':>9}{'ratio':>7}{'points':>8}{'AUTO':>6}")
    for name, runs in peers.items():
        seconds, diagram = results[name]
        points, their_points = sum(map(len, diagram.branches)), sum(run.points for run in runs)
        if CASES[name][2]:
            seconds, points = seconds - steady_seconds, points - sum(map(len, steady.branches))
        ours, theirs = 1e3 * seconds / points, 1e3 * sum(run.seconds for run in runs) / their_points
        print(f"{name:26}{ours:9.3f}{theirs:9.3f}{ours / theirs:7.1f}{points:8}{their_points:6}")


if __name__ == "__main__":
    print(timed(sys.argv[1])[0]) if len(sys.argv) > 1 else main()
