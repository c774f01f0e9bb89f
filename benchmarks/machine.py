"""This machine's limits on one core, and how near the kernels come to them."""

import ctypes
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from peers import with_kinegen
from peers.cases import CASES

import kinegen as kg
from kinegen.codegen.compile import Setting, discretise, emit
from kinegen.runtime.build.compiler import cpu_features

PROBES = """
#define CHAINS (12 * __BIGGEST_ALIGNMENT__ / 8) /* Twelve vectors, which stay in registers. */
#define PROBE(name, update) void name(double *x, long n) { \\
    double a[CHAINS], c = x[CHAINS]; \\
    for (int j = 0; j < CHAINS; j++) a[j] = x[j]; \\
    for (n /= CHAINS; n--;) _Pragma("GCC unroll 12") for (int j = 0; j < CHAINS; j++) a[j] = update; \\
    for (int j = 0; j < CHAINS; j++) x[j] = a[j]; \\
}
PROBE(multiply_add, a[j] * c + c)
PROBE(divide, c / a[j])
void stream(double *x, long n) { for (long i = 0; i < n; i++) x[n + i] = 0.5 * x[i]; }
"""
# Arithmetic operations in the inlined functions, counted in vector_math.h. The flux also has a division.
INLINED = {"exponentiate(": 21 if "avx512f" in cpu_features() else 31, "drift_flux(": 29}


def probe(function, values, n):
    began = time.perf_counter()
    function(values.ctypes, ctypes.c_long(n))
    return (time.perf_counter() - began) / n * 1e9


def operations(case):
    """Additions and multiplications, and divisions, per cell in the generated loops."""
    text = emit(discretise(kg.load(case.model), Setting(len(case.shape)))).text
    code = re.sub(
        r"#.*|cdef .*|for .*|i = block.*|\[.*?\]", "", text[text.index("view.count\n") : text.index("cdef Kernel")]
    )
    flops = len(re.findall(r" [-+] |\*|square\(", code)) + sum(code.count(name) * n for name, n in INLINED.items())
    return flops, code.count("/") + code.count("drift_flux(")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-shared", "-fPIC", "-o", Path(folder, "p.so")]
        subprocess.run(["gcc", *flags, "-xc", "-"], input=PROBES, text=True, check=True)
        probes = ctypes.CDLL(str(Path(folder, "p.so")))
    small, large = np.full(97, 0.7), np.ones(2**26)
    for name, case in CASES.items():
        advance, steps = with_kinegen.setup(case, "euler", 1, "default"), 48 if case.cells > 1e6 else 96
        fma, divide, stream, ours = np.median(
            [
                (
                    probe(probes.multiply_add, small, 10**9),
                    probe(probes.divide, small, 10**8),
                    probe(probes.stream, large, 2**25),
                    advance(steps)[0] / steps / case.cells * 1e9,
                )
                for _ in range(15)
            ],
            axis=0,
        )
        flops, divisions = operations(case)
        floor = max(flops * fma / 2, divisions * divide)
        print(
            f"{name}: {ours:.2f} ns; {flops} operations and {divisions} divisions need {floor:.2f} ns "
            f"({floor / ours:.0%}); one pass over memory would need {2 * stream:.2f} ns. "
            f"Machine: {2 / fma:.0f} GFLOP/s, {1 / divide:.1f} G divisions/s, {16 / stream:.0f} GB/s"
        )
