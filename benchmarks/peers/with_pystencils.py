import time

import numpy as np
import pystencils as ps
import sympy as sp
from pystencils.jit.cpu import CpuJit, GccInfo

from .cases import RK4_STAGES, scratch_count, stencil

SETTINGS = ("compiler-vectorised", "compiler-vectorised-256", "intrinsics")


def setup(case, method, threads, setting):
    ndim = len(case.shape)
    # One layer of ghost cells, and a second for the stencil to read when it passes over the first.
    arrays = {f"{key}{n}": np.zeros([size + 4 for size in case.shape]) for key in "uabst" for n in range(3)}
    fields = {name: ps.Field.create_from_numpy_array(name, array) for name, array in arrays.items()}
    width = 256 if setting.endswith("256") else 512
    jit = CpuJit(GccInfo(optlevel="fast", extra_cxxflags=[f"-mprefer-vector-width={width}", "-lmvec"]))
    config = ps.CreateKernelConfig(target=ps.Target.CurrentCPU, ghost_layers=1, jit=jit)
    config.cpu.vectorize.enable = setting == "intrinsics"
    config.cpu.vectorize.assume_inner_stride_one = True
    config.cpu.openmp.enable = threads > 1

    def readers(key, count):
        return [lambda *offset, f=fields[f"{key}{n}"]: f[offset] for n in range(count)]

    def kernel(pairs):
        temporaries, values = sp.cse([value for _, value in pairs])
        stores = [(fields[name].center, value) for (name, _), value in zip(pairs, values, strict=True)]
        return ps.create_kernel([ps.Assignment(*pair) for pair in temporaries + stores], config).compile()

    def stage(source, outputs):
        stored, rates = stencil(case, readers(source, 2), readers("s", scratch_count(case)))
        first = [kernel([(f"s{n}", value) for n, value in enumerate(stored)])] if stored else []
        pairs = [
            (f"{key}{n}", fields[f"{base}{n}"].center + share * case.dt * rate)
            for n, rate in enumerate(rates)
            for key, base, share in outputs
        ]
        return [*first, kernel(pairs)], outputs[0][0]

    if method == "euler":
        stages = [stage("u", [("b", "u", 1)])]
    else:
        stages = [
            stage(
                source.replace("state", "u"), [(target, "u", share), ("t", "u" if source == "state" else "t", weight)]
            )
            if target
            else stage(source, [("b", "t", weight)])
            for source, target, share, weight in RK4_STAGES
        ]
    start = [np.pad(field, 2, mode="edge") for field in case.initial()]

    def advance(steps):
        arrays["u0"][:], arrays["u1"][:] = start
        began = time.perf_counter()
        for _ in range(steps):
            for kernels, written in stages:
                for run in kernels:
                    run(**arrays)
                for view in (arrays[f"{written}{n}"].swapaxes(0, axis) for n in range(2) for axis in range(ndim)):
                    view[1], view[-2] = view[2], view[-3]
            for n in range(2):
                arrays[f"u{n}"], arrays[f"b{n}"] = arrays[f"b{n}"], arrays[f"u{n}"]
        return time.perf_counter() - began, [arrays[f"u{n}"][(slice(2, -2),) * ndim].copy() for n in range(2)]

    return advance
