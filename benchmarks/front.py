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
from dataclasses import dataclass
from functools import cached_property

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from peers import by_hand
from scipy.interpolate import CubicSpline

STEP, ERROR = 10, 1e-5
FRONTS = (100, 20), (200, 80)  # The length of the line, and the end of the run.
CALL = f"""
import json, sys, time
import sympy as sp, kinegen as kg
u = sp.Symbol("u", nonnegative=True)
model = kg.Model({{u: kg.laplacian(u) + u * (1 - u)}})
start = {{u: sp.Piecewise((1, kg.x < {STEP}), (0, True))}}
(length, until), cells, arguments, rounds = json.loads(sys.argv[1])
grid = kg.Grid([(0, length)], *cells)
times = []
for _ in range(rounds):
    began = time.process_time()
    run = kg.simulate(model, grid=grid, initial=start, until=until, every=until, threads=1, **arguments)
    times.append(time.process_time() - began)
print(json.dumps([min(times), run.x.values.tolist(), run.u.values[-1].tolist()]))
"""


@dataclass
class Front:
    length: int
    until: int

    @cached_property
    def exact(self) -> CubicSpline:
        counts = [20 * self.length * factor for factor in (1, 3, 9)]
        coarse, middle, fine = (by_hand.fisher_front(self.length, STEP, self.until, cells) for cells in counts)
        first, second = (9 * middle[1::3] - coarse) / 8, (9 * fine[1::3] - middle) / 8
        assert abs(second[1::3] - first).max() < ERROR, "the reference is not within an 80th of the error"
        return CubicSpline(by_hand.centres(self.length, counts[1]), second)

    def attempt(self, python: str, cells: list[int], rounds: int, **arguments: object) -> tuple[float, float]:
        """The least time, and the true error."""
        command = [python, "-c", CALL, json.dumps([[self.length, self.until], cells, arguments, rounds])]
        seconds, x, found = json.loads(subprocess.run(command, check=True, capture_output=True, cwd="/").stdout)
        return seconds, abs(np.array(found) - self.exact(x)).max()

    def cheapest(self, python: str) -> tuple[float, float, str]:
        """From the cells that second order calls for, the loosest tolerance of each method that meets the error."""
        _, on_4000 = self.attempt(python, [4000], 1, rtol=1e-8)
        fewest = 4000 * np.sqrt(on_4000 / ERROR)
        met = []
        for cells in (20 * int(np.ceil(margin * fewest / 20)) for margin in (1.02, 1.15)):
            for method in ("auto", "rosenbrock"):
                for rtol in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7):
                    if self.attempt(python, [cells], 1, rtol=rtol, method=method)[1] <= ERROR:
                        found = self.attempt(python, [cells], 5, rtol=rtol, method=method)
                        met.append((*found, f"{cells:,} cells, `{method}`, `rtol={rtol:g}`"))
                        break
        return min(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="The interpreter of the release.")
    release = os.path.abspath(parser.parse_args().python)
    print("| Until | Solver | True error | Seconds | Speed-up |\n|---|---|--:|--:|--:|")
    for front in (Front(*size) for size in FRONTS):
        old, error, settings = front.cheapest(release)
        print(f"| {front.until} | The release: {settings} | {error:.1e} | {old:.3g} | |")
        for label, cells in (("`accuracy=` alone", []), ("`accuracy=`, reported on 200 cells", [200])):
            new, error = front.attempt(sys.executable, cells, 5, accuracy=ERROR)
            print(f"| | {label} | {error:.1e} | {new:.3g} | {old / new:.1f} |", flush=True)


if __name__ == "__main__":
    main()
