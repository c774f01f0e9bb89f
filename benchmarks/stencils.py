"""Time per cell and step, beside Devito, pystencils and py-pde (pip install ".[peers]").

Each tool runs in a process of its own. A peer is first tried in each of its settings, and keeps the fastest. Then
the tools take turns, and medians are reported. Every answer is compared with kinegen's.

With --whole-calls, kinegen's time is that of a whole `simulate` of 600 steps, from the arguments to the Dataset.
The peers' is still that of their loops alone.
"""

import argparse
import importlib
import json
import multiprocessing
import os
from pathlib import Path

import numpy as np
from peers.cases import CASES

TOOLS = ("kinegen", "devito", "pystencils", "pde")
WORK = [
    *((name, method) for name in ("leslie_gower", "plankton") for method in ("euler", "rk4")),
    *((name, "euler") for name in ("gray_scott", "gray_scott_3d", "keller_segel")),
]
AGREEMENT = 1e-8
STEPS_OF_A_CALL = 600


def serve(pipe, tool, case, method, threads, steps):
    os.environ.update(OMP_NUM_THREADS=str(threads), NUMBA_NUM_THREADS=str(threads))
    try:
        module = importlib.import_module(f"peers.with_{tool}")
    except ImportError:
        return pipe.send("not installed")
    candidates, refusal = {}, ""
    for setting in module.SETTINGS:
        try:
            candidates[setting] = module.setup(case, method, threads, setting)
            candidates[setting](1)
        except Exception as error:  # Not every setting can express every stencil.
            refusal = str(error)
    if not candidates:
        return pipe.send(refusal)
    trials = [
        [advance(max(1, steps // 4))[0] for advance in candidates.values()] for _ in range(3 * (len(candidates) > 1))
    ]
    best = list(candidates)[np.min(trials, axis=0).argmin() if trials else 0]
    pipe.send((best, candidates[best](4)[1]))
    while pipe.recv():
        count = max(1, steps // 16) if tool == "pde" else steps
        pipe.send(candidates[best](count)[0] / count / case.cells * 1e9)


def compare(case, method, threads, tools, rounds):
    steps = max(48, 48 * round(1e8 / case.cells / 48)) // (4 if method == "rk4" else 1)
    steps = STEPS_OF_A_CALL if "simulate" in tools else steps
    pipes, results, reference = {}, {}, None
    for tool in tools:
        pipe, other_end = multiprocessing.Pipe()
        arguments = other_end, tool, case, method, threads, steps
        multiprocessing.get_context("spawn").Process(target=serve, args=arguments, daemon=True).start()
        if isinstance(answer := pipe.recv(), str):
            print(f"  {tool}: {answer}")
            continue
        reference = answer[1] if tool == tools[0] else reference
        np.testing.assert_allclose(answer[1], reference, rtol=AGREEMENT, err_msg=f"{tool} computes something else")
        pipes[tool], results[tool] = pipe, {"setting": answer[0], "times": []}
    for _ in range(rounds):
        for tool, pipe in pipes.items():
            pipe.send(True)
            results[tool]["times"].append(pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)
    return {tool: {"setting": r["setting"], "ns": float(np.median(r["times"]))} for tool, r in results.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=CASES, choices=CASES)
    parser.add_argument("--methods", nargs="+", default=["euler", "rk4"])
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--peers", nargs="*", default=TOOLS[1:], choices=TOOLS[1:])
    parser.add_argument("--rounds", type=int, default=25)
    parser.add_argument("--json", type=Path, help="add the results to this file, which chart.py draws")
    parser.add_argument("--whole-calls", action="store_true")
    options = parser.parse_args()
    ours = "simulate" if options.whole_calls else "kinegen"
    for name, method in (work for work in WORK if work[0] in options.cases and work[1] in options.methods):
        for threads in options.threads:
            results = compare(CASES[name], method, threads, [ours, *options.peers], options.rounds)
            times = ", ".join(f"{tool} {r['ns']:.2f} ({r['setting']})" for tool, r in results.items())
            fastest = min((r["ns"] for tool, r in results.items() if tool != ours), default=np.nan)
            print(f"{name} {method}, {threads} threads: {times} ns; {fastest / results[ours]['ns']:.2f}x", flush=True)
            if options.json:
                with options.json.open("a") as file:
                    print(json.dumps({"case": name, "method": method, "threads": threads, **results}), file=file)


if __name__ == "__main__":
    main()
