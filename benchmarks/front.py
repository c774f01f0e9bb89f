"""A Fisher front from a step, to a true error of 1e-5: `accuracy=` beside an earlier release at its cheapest settings.

Give the release's interpreter, as for release.py. The reference is extrapolated from plain differences under LSODA.
Whole calls are timed in CPU seconds on one thread, with kernels cached.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from peers import by_hand
from scipy.interpolate import CubicSpline

LENGTH, STEP, UNTIL, ERROR = 100, 10, 20, 1e-5
CALL = f"""
import json, sys, time
import sympy as sp, kinegen as kg
u = sp.Symbol("u", nonnegative=True)
model = kg.Model({{u: kg.laplacian(u) + u * (1 - u)}})
start = {{u: sp.Piecewise((1, kg.x < {STEP}), (0, True))}}
cells, arguments, rounds = json.loads(sys.argv[1])
grid = kg.Grid([(0, {LENGTH})], *cells)
times = []
for _ in range(rounds):
    began = time.process_time()
    run = kg.simulate(model, grid=grid, initial=start, until={UNTIL}, every={UNTIL}, threads=1, **arguments)
    times.append(time.process_time() - began)
print(json.dumps([min(times), run.x.values.tolist(), run.u.values[-1].tolist()]))
"""


def reference() -> CubicSpline:
    coarse, middle, fine = (by_hand.fisher_front(LENGTH, STEP, UNTIL, cells) for cells in (1000, 3000, 9000))
    first, second = (9 * middle[1::3] - coarse) / 8, (9 * fine[1::3] - middle) / 8
    assert abs(second[1::3] - first).max() < ERROR / 10, "the reference has not converged"
    return CubicSpline(by_hand.centres(LENGTH, 3000), second)


def attempt(python: str, exact: CubicSpline, cells: list[int], rounds: int, **arguments: object) -> tuple[float, float]:
    """The least time, and the true error."""
    command = [python, "-c", CALL, json.dumps([cells, arguments, rounds])]
    seconds, x, found = json.loads(subprocess.run(command, check=True, capture_output=True, cwd="/").stdout)
    return seconds, abs(np.array(found) - exact(x)).max()


def cheapest(python: str, exact: CubicSpline) -> tuple[float, float, str]:
    """From the cells that second order calls for, the loosest tolerance of each method that meets the error."""
    _, on_2000 = attempt(python, exact, [2000], 1, rtol=1e-8)
    fewest = 2000 * np.sqrt(on_2000 / ERROR)
    met = []
    for cells in (10 * int(np.ceil(margin * fewest / 10)) for margin in (1.02, 1.15)):
        for method in ("auto", "rosenbrock"):
            for rtol in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7):
                if attempt(python, exact, [cells], 1, rtol=rtol, method=method)[1] <= ERROR:
                    found = attempt(python, exact, [cells], 3, rtol=rtol, method=method)
                    met.append((*found, f"{cells:,} cells, `{method}`, `rtol={rtol:g}`"))
                    break
    return min(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="The interpreter of the release.")
    exact = reference()
    old, error, settings = cheapest(os.path.abspath(parser.parse_args().python), exact)
    print("| Solver | True error | Seconds | Speed-up |\n|---|--:|--:|--:|")
    print(f"| The release: {settings} | {error:.1e} | {old:.3g} | |")
    for label, cells in (("`accuracy=` alone", []), ("`accuracy=`, reported on 1,000 cells", [1000])):
        new, error = attempt(sys.executable, exact, cells, 5, accuracy=ERROR)
        print(f"| {label} | {error:.1e} | {new:.3g} | {old / new:.1f} |")


if __name__ == "__main__":
    main()
