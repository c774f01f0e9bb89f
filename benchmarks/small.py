"""Small runs beside a plain C loop, and the time that commands take to start."""

import ctypes
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from peers import with_kinegen
from peers.cases import Case

LOOPS = """
#include <string.h>
#define N 200
static inline void react(double u, double v, double *f, double *g) {
    *f = u * (1 - u - 3 * v / (u + 0.08)), *g = 0.256 * v * (1 - v / (u + 0.01));
}
static inline void point(const double *y, double *k) { react(y[0], y[1], k, k + 1); }
static inline void line(const double *restrict y, double *restrict k) {
    const double *u = y, *v = y + N;
    for (int i = 0; i < N; i++) react(u[i], v[i], k + i, k + N + i);
    for (int q = 0; q < 2 * N; q += N) {
        for (int i = q + 1; i < q + N - 1; i++) k[i] += y[i - 1] - 2 * y[i] + y[i + 1];
        k[q] += y[q + 1] - y[q], k[q + N - 1] += y[q + N - 2] - y[q + N - 1];
    }
}
#define EACH(n, statement) for (int i = 0; i < n; i++) statement;
#define METHODS(rate, n) \\
    void rate##_euler(double *state, double h, long steps) { \\
        double y[n], k[n]; \\
        memcpy(y, state, sizeof y); \\
        while (steps--) { rate(y, k); EACH(n, y[i] += h * k[i]) } \\
        memcpy(state, y, sizeof y); \\
    } \\
    void rate##_rk4(double *state, double h, long steps) { \\
        double y[n], s[n], a[n], b[n], c[n], d[n]; \\
        memcpy(y, state, sizeof y); \\
        while (steps--) { \\
            rate(y, a); EACH(n, s[i] = y[i] + h / 2 * a[i]) rate(s, b); EACH(n, s[i] = y[i] + h / 2 * b[i]) \\
            rate(s, c); EACH(n, s[i] = y[i] + h * c[i]) rate(s, d); \\
            EACH(n, y[i] += h / 6 * (a[i] + 2 * (b[i] + c[i]) + d[i])) \\
        } \\
        memcpy(state, y, sizeof y); \\
    }
METHODS(point, 2)
METHODS(line, 2 * N)
"""


class Point(Case):
    def initial(self):
        return list(self.means)


def beside_c(folder):
    flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "-xc", "-", "-o", folder / "loops.so"], input=LOOPS, text=True, check=True)
    library = ctypes.CDLL(str(folder / "loops.so"))
    for name, kind, shape, steps in (("point", Point, (), 1_000_000), ("line", Case, (200,), 50_000)):
        case = kind("leslie_gower", shape, 1.0, 50 / steps, (0.3, 0.4))
        for method in ("euler", "rk4"):
            advance, times = with_kinegen.setup(case, method, 2, "default"), []
            for _ in range(9):
                state, began = np.ravel(case.initial()), time.perf_counter()
                library[f"{name}_{method}"](state.ctypes, ctypes.c_double(case.dt), ctypes.c_long(steps))
                theirs, (ours, fields) = time.perf_counter() - began, advance(steps)
                np.testing.assert_allclose(np.ravel(fields), state, rtol=1e-8)
                times.append((ours, theirs))
            ours, theirs = np.median(times, axis=0) / steps * 1e9
            print(f"{shape or 'ODE'} {method}: {ours:.1f} ns a step, C {theirs:.1f}; {ours / theirs:.2f} times as long")


def start_up(folder):
    def seconds(*arguments, cache):
        environment, began = {**os.environ, "KINEGEN_CACHE": str(folder / cache)}, time.perf_counter()
        command = [sys.executable, "-m", "kinegen", *arguments]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    run = "run", "plankton_kinesis", "--force"
    for label, arguments, fresh in (
        ("a new spec to its first result", run, True),
        ("a cached run with its figure", run, False),
        ("a cached run without", (*run, "--no-figure"), False),
        ("--help", ["--help"], False),
    ):
        times = [seconds(*arguments, cache=str(n * fresh)) for n in range(21)]
        print(f"{label}: {statistics.median(times):.2f} s, from {min(times):.2f} to {max(times):.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        beside_c(Path(scratch))
        start_up(Path(scratch))
