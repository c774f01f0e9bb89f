"""CPU time to a given true error: kinegen beside spectral solvers written by hand, on one thread.

The error is the largest over cells and fields at the end, as a share of each field's largest value, against the
hand-written solver at far finer settings. Each side that has settings is given its cheapest: for each number of cells,
the loosest step or tolerance that meets the error. Whole calls are timed, with kinegen's kernels cached. The
contenders take turns, and each one's least time counts.
"""

from __future__ import annotations

import argparse
import os
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import sympy as sp
from peers import by_hand

import kinegen as kg

TURING_MODES = (20, 0), (10, 17), (3, 19), (14, 13), (17, 8), (0, 21), (7, 18)
TOLERANCES = 10 ** -np.arange(1, 9.1, 0.25)
u, v = sp.symbols("u v", nonnegative=True)


def turing_reaction(u, v):
    conversion = u * u * v
    return 0.1 - u + conversion, 0.9 - conversion


def turing_start(x, y, library=np):
    waves = (library.cos(m * library.pi * x / 120) * library.cos(n * library.pi * y / 120) for m, n in TURING_MODES)
    return 1 + 0.02 * sum(waves), 0.9


def spiral_reaction(u, v):
    return u * (1 - u - 1.1 * v / (u + 0.3)), 0.02 * v * (1 - v / (u + 0.1))


def spiral_start(x, y, library=np):
    return 0.28 + 0.2 * library.cos(library.pi * x / 400), 0.38 + 0.1 * library.cos(library.pi * y / 400)


@dataclass
class Problem:
    model: kg.Model
    scenario: kg.Scenario | str
    bounds: list[tuple[float, float]]
    until: float
    baseline: Callable[..., np.ndarray]  # Of the cells and one more setting.
    settings: Sequence[float]  # The baseline's, from the loosest.
    finest: tuple[int, float]

    @cached_property
    def reference(self) -> np.ndarray:
        return self.baseline(*self.finest)

    def error(self, fields: np.ndarray) -> float:
        exact = by_hand.resampled(self.reference, fields.shape[1:])
        return max(abs(found - true).max() / abs(true).max() for found, true in zip(fields, exact, strict=True))

    def run(self, grid: kg.Grid, **arguments: float) -> np.ndarray:
        run = kg.simulate(self.model, self.scenario, grid=grid, every=self.until, threads=1, **arguments)
        return np.array([run[field.name].values[-1] for field in self.model.fields])

    def picked(self, cells: int, rtol: float) -> np.ndarray:
        return self.run(kg.Grid(self.bounds, cells, space="spectral"), rtol=rtol)

    def asked(self, accuracy: float) -> np.ndarray:
        return self.run(kg.Grid(self.bounds), accuracy=accuracy)


def on_a_square(reaction, diffusivities, start, length, until, least_steps, finest) -> Problem:
    rates = [D * kg.laplacian(f) + rate for f, D, rate in zip((u, v), diffusivities, reaction(u, v), strict=True)]
    scenario = kg.Scenario(initial=dict(zip((u, v), start(kg.x, kg.y, sp), strict=True)), until=until)
    baseline = partial(by_hand.etdrk4, reaction, diffusivities, start, length, until)
    steps = [round(least_steps * 1.12**n) for n in range(24)]
    model = kg.Model(dict(zip((u, v), rates, strict=True)))
    return Problem(model, scenario, [(0, length)] * 2, until, baseline, steps, finest)


TURING = on_a_square(turing_reaction, [1, 40], turing_start, 120, 30, 40, (216, 1200))
SPIRAL = on_a_square(spiral_reaction, [1, 1], spiral_start, 400, 600, 200, (144, 3000))
PLANKTON = Problem(
    kg.load("plankton_kinesis"), "waves", [(-50, 50)], 20, by_hand.plankton, TOLERANCES[16:], (160, 1e-13)
)
CASES = {
    "Turing, 1e-2": (TURING, 1e-2, (72, 75, 76, 78, 80, 81, 84, 90)),
    "Turing, 1e-3": (TURING, 1e-3, (96, 100, 104, 108, 112, 120)),
    "Spiral, 1e-3": (SPIRAL, 1e-3, (64, 68, 72, 75, 80, 90)),
    "Plankton, 1e-6": (PLANKTON, 1e-6, (44, 48, 52, 56, 64)),
}


def seconds(call: Callable[[], object]) -> float:
    started = time.process_time()
    call()
    return time.process_time() - started


def cheapest(problem: Problem, solve: Callable[..., np.ndarray], cells, settings, error: float) -> partial:
    """The fastest call that meets the error. A number of cells is given up once finer steps no longer help."""
    calls = []
    for count in cells:
        errors = [np.inf] * 4
        for setting in settings:
            try:
                errors.append(problem.error(solve(count, setting)))
            except kg.RunError:
                continue
            if errors[-1] <= error:
                calls.append(partial(solve, count, setting))
                break
            if errors[-1] < 0.1 and max(errors[-4:]) < 1.05 * min(errors[-4:]):
                break
    return min(calls, key=lambda call: min(seconds(call) for _ in range(3)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="*", default=[""], help="Run the cases whose names hold one of these.")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # The search tries settings that are far too coarse.
    print("| Case | Solver | Settings | True error | Seconds | Against the baseline |\n|---|---|---|--:|--:|--:|")
    for name, (problem, error, cells) in CASES.items():
        if not any(word in name for word in options.only):
            continue
        calls = {
            "By hand": cheapest(problem, problem.baseline, cells, problem.settings, error),
            "kinegen, cells and `rtol` picked": cheapest(problem, problem.picked, cells, TOLERANCES, error),
            "kinegen, `accuracy=` alone": partial(problem.asked, error),
        }
        errors = [problem.error(call()) for call in calls.values()]
        times = np.min([[seconds(call) for call in calls.values()] for _ in range(options.rounds)], axis=0)
        for (solver, call), found, taken in zip(calls.items(), errors, times, strict=True):
            settings = ", ".join(f"{value:.3g}" for value in call.args[-2:])
            print(
                f"| {name} | {solver} | {settings} | {found:.1e} | {taken:.3g} | {taken / times[0]:.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
