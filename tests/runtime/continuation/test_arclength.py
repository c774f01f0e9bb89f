"""The core on its own, with a large sparse system that knows nothing of models."""

import numpy as np
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import splu

from kinegen.runtime.continuation.core.arclength import follow
from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.system import Bound, DefiningSystem, Diagnostics, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.newton import Linear


class Bratu(DefiningSystem):
    """u'' + a*exp(u) = 0 on the unit interval, with the turning of the parameter as its one test."""

    steps = Steps(first=0.1, largest=0.5, tolerance=1e-7)

    def __init__(self, n):
        self.n = n
        self.laplacian = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
        self.bounds = [Bound(n // 2, 3.0, 1, End("range", "the peak is high enough"))]

    def scale(self, y):
        return np.append(np.full(self.n, self.n**0.5), 1.0)

    def linearise(self, y, row):
        source = np.exp(y[:-1])
        factors = splu((self.laplacian + sparse.diags_array(y[-1] * source)).tocsc())
        response = factors.solve(source)

        def solve(right):
            partial = factors.solve(right[:-1])
            last = (right[-1] - row[:-1] @ partial) / (row[-1] - row[:-1] @ response)
            return np.append(partial - last * response, last)

        return Linear(np.diff(np.pad(y[:-1], 1), 2) * (self.n + 1) ** 2 + y[-1] * source, solve)

    def diagnose(self, y, tangent, linear):
        return Diagnostics({"fold": tangent[-1]}, {}, np.zeros(0, complex))


def fold(n):
    samples, end = follow(corrected_sample(Bratu(n), np.zeros(n + 1), np.append(np.zeros(n), 1.0)))
    assert end.kind == "range" and samples[-1].y[n // 2] == 3
    (turn,) = (sample for sample in samples if "fold" in sample.zeros)
    return turn.y[-1]


def test_the_fold_of_a_sparse_system_converges_at_second_order():
    finest = fold(9999)
    assert finest == approx(3.51383, abs=5e-6)
    assert (fold(49) - finest) / (fold(99) - finest) == approx(4, abs=0.01)
