import logging
import time

import devito
import numpy as np

from .cases import RK4_STAGES, scratch_count, stencil

SETTINGS = ("advanced", "advanced-blocked", "advanced-fsg")


def setup(case, method, threads, setting):
    devito.configuration["log-level"] = logging.getLevelName(logging.ERROR)
    devito.configuration["language"] = "openmp" if threads > 1 else "C"
    grid = devito.Grid(tuple(n + 2 for n in case.shape), dtype=np.float64)  # With a layer of ghost cells.
    state = [devito.TimeFunction(name=f"u{n}", grid=grid, space_order=2) for n in range(2)]
    held = {key: [devito.Function(name=f"held_{key}{n}", grid=grid, space_order=2) for n in range(3)] for key in "abst"}
    scratch = held["s"][: scratch_count(case)]

    def reader(f):
        return lambda *offset: f.subs({d: d + o * d.spacing for d, o in zip(grid.dimensions, offset, strict=True)})

    def mirrored(fields):
        return [
            devito.Eq(f.subs(d, ghost), f.subs(d, inner))
            for d, n in zip(grid.dimensions, case.shape, strict=True)
            for ghost, inner in ((0, 1), (n + 1, n))
            for f in fields
        ]

    def evaluated(source):
        stored, rates = stencil(case, [reader(f) for f in source], [reader(f) for f in scratch], devito)
        return [devito.Eq(f, value) for f, value in zip(scratch, stored, strict=True)], rates

    following = [f.forward for f in state]
    if method == "euler":
        equations, rates = evaluated(state)
        equations += [devito.Eq(f.forward, f + case.dt * rate) for f, rate in zip(state, rates, strict=True)]
    else:
        equations = []
        for source, target, share, weight in RK4_STAGES:
            stored, rates = evaluated(state if source == "state" else held[source][:2])
            equations += stored
            for n, rate in enumerate(rates):
                total = (state[n] if source == "state" else held["t"][n]) + weight * case.dt * rate
                equations.append(devito.Eq(held["t"][n] if target else following[n], total))
                equations += [devito.Eq(held[target][n], state[n] + share * case.dt * rate)] if target else []
            equations += mirrored(held[target][:2]) if target else []
    equations = [devito.Eq(e.lhs, e.rhs, implicit_dims=grid.time_dim) for e in equations + mirrored(following)]
    options = {"blockinner": True} if setting.endswith("blocked") else {}
    operator = devito.Operator(equations, opt=(setting.removesuffix("-blocked"), options))
    start = [np.pad(field, 1, mode="edge") for field in case.initial()]
    arguments = {"nthreads": threads} if threads > 1 else {}

    def advance(steps):
        for f, values in zip(state, start, strict=True):
            f.data[0] = values
        summary = operator.arguments(time_M=steps - 1, **arguments)
        values = [summary[parameter.name] for parameter in operator.parameters]
        function, began = operator.cfunction, time.perf_counter()
        function(*values)  # The compiled loop alone, without Devito's handling of arguments.
        seconds = time.perf_counter() - began
        return seconds, [np.array(f.data[steps % 2][(slice(1, -1),) * grid.dim]) for f in state]

    return advance
