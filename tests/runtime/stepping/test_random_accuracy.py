"""accuracy= on random predators and prey in a river, against plain differences that SciPy integrates."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import odeint

import kinegen as kg
from kinegen import div, grad, t, x

u, v = sp.symbols("u v", nonnegative=True)
D, alpha, chi, c, K, m, s = sp.symbols("D alpha chi c K m s")
GROWTH = (1 + s * sp.sin(t)) * (1 - u / K) - v / (0.4 + u)
MODEL = kg.Model(
    {
        u: div(sp.exp(-alpha * GROWTH) * grad(u) - c * u * grad(x)) + u * GROWTH,
        v: div(D * grad(v) - chi * v * grad(u)) + v * (u / (0.4 + u) - m),
    },
    {D: 1, alpha: 0, chi: 0, c: 0, K: 1, m: 0.5, s: 0},
)
CELLS = 40


def drawn(seed):
    """Every jump lies on a face of the 40 cells."""
    random = np.random.default_rng(seed)
    length, edge = random.choice([10, 20, 40]), random.integers(5, 35) / CELLS

    def maybe(low, high):
        return random.uniform(low, high) * (random.random() < 0.4)

    def shape(low, high):
        wave = (1 + sp.cos(random.uniform(1, 15) * x / length)) / 2
        hill = sp.exp(-(((x / length - random.random()) / random.uniform(0.05, 0.2)) ** 2))
        cosine = (1 + sp.cos(int(random.integers(1, 6)) * sp.pi * x / length)) / 2
        step = sp.Piecewise((1, x < edge * length), (0, True))
        return low + (high - low) * [wave, hill, cosine, cosine, step][random.integers(5)]

    parameters = {D: 10 ** random.uniform(-0.7, 0.7), alpha: maybe(0, 1), chi: maybe(-1, 2), c: maybe(-1, 1)}
    parameters |= {K: shape(0.7, 1.5) if random.random() < 0.4 else 1.2, m: random.uniform(0.3, 0.6), s: maybe(0, 1)}
    return {
        "grid": kg.Grid([(0, length)], CELLS),
        "parameters": parameters,
        "initial": {u: shape(random.choice([0, 0.2]), 1), v: shape(random.choice([0, 0.1]), 0.5)},
        "until": (until := random.uniform(2, 25)),
        "every": until / random.choice([1, 3, 20]),
    }


def by_differences(case, times, split):
    """Central differences with each cell split into an odd number, at the centres of the cells."""
    h = case["grid"].spacing[0] / split
    centres = (np.arange(CELLS * split) + 0.5) * h

    def sampled(formula):
        return np.broadcast_to(sp.lambdify(x, formula)(centres), centres.shape).astype(float)

    p = case["parameters"] | {K: sampled(case["parameters"][K])}

    def between(values):
        return (values[1:] + values[:-1]) / 2

    def rate(state, time):
        U, V = state.reshape(-1, 2).T
        growth = (1 + p[s] * np.sin(time)) * (1 - U / p[K]) - V / (0.4 + U)
        of_u = np.diff(U) / h / between(np.exp(p[alpha] * growth)) - p[c] * between(U)
        of_v = (p[D] * np.diff(V) - p[chi] * between(V) * np.diff(U)) / h
        moved = np.diff([of_u, of_v], prepend=0, append=0) / h
        return (moved + np.array([U * growth, V * (U / (0.4 + U) - p[m])])).T.ravel()

    start = np.transpose([sampled(case["initial"][field]) for field in (u, v)]).ravel()
    states = odeint(rate, start, times, rtol=1e-9, atol=1e-16, ml=3, mu=3, mxstep=10**5)
    return states.reshape(len(times), -1, 2)[1:, split // 2 :: split]


def errors(seed, accuracy):
    """The true error, the estimate, and the doubt of the reference."""
    case = drawn(seed)
    run = kg.simulate(MODEL, **case, accuracy=accuracy)
    coarse, middle, fine = (by_differences(case, run["time"].values, split) for split in (5, 15, 45))
    first, reference = (9 * middle - coarse) / 8, (9 * fine - middle) / 8
    sizes = reference.max(axis=(0, 1))
    found = np.stack([run["u"][1:], run["v"][1:]], axis=-1)
    doubt = (abs(reference - first) / sizes).max() / 8
    return (abs(found - reference) / sizes).max(), run.attrs["estimated_error"], doubt


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(12), 224, 408, 450])
def test_the_error_is_within_the_accuracy_and_twice_the_estimate(seed):
    accuracy = (1e-2, 1e-3, 1e-4)[seed % 3]
    error, estimate, doubt = errors(seed, accuracy)
    assert doubt < accuracy / 5
    assert error <= accuracy and error <= 2 * estimate + doubt
