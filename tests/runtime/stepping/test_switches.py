"""Rates that jump with the state, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside, Piecewise

import kinegen as kg
from kinegen import laplacian, x

u, v = sp.symbols("u v", nonnegative=True)

SOURCE = kg.Model({u: u * (1 - u) + laplacian(u), v: Heaviside(u - 0.5) - v + laplacian(v)})
HARVEST = kg.Model({u: u * (1 - u) - 0.5 * Heaviside(u - 0.4) + laplacian(u)})
DEAD_CORE = kg.Model({u: laplacian(u) - Piecewise((1, u > 0), (0, True))})
LINE = kg.Grid([(0, 10)], 200)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


METHODS = [
    ({}, 1e-8),
    ({"method": "rkc"}, 1e-7),
    ({"dt": 0.01}, 1e-9),
    ({"accuracy": 1e-9}, 1e-9),
    slow({"method": "rosenbrock"}, 1e-8),
    slow({"method": "imex"}, 1e-7),
    slow({"method": "rosenbrock", "dt": 0.01}, 1e-9),
]


@pytest.mark.parametrize(("arguments", "error"), METHODS, ids=str)
def test_a_source_turns_on_at_zero_density(arguments, error):
    run = kg.simulate(SOURCE, initial={u: 0.1, v: 0}, until=5, **arguments)
    np.testing.assert_allclose(run["v"], np.maximum(0, 1 - 9 * np.exp(-run["time"])), rtol=0, atol=error)


@pytest.mark.parametrize(("arguments", "error"), METHODS, ids=str)
def test_a_harvest_holds_the_stock_on_its_threshold(arguments, error):
    run = kg.simulate(HARVEST, initial={u: 0.1}, until=50, **arguments)
    np.testing.assert_allclose(run["u"], np.minimum(0.4, 1 / (1 + 9 * np.exp(-run["time"]))), rtol=0, atol=error)
    assert run["u"][-1] == 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [{}, {"method": "rosenbrock"}, {"method": "imex"}, {"method": "rkc", "dt": 0.01}], ids=str
)
def test_sliding_on_a_grid_is_cheap(arguments):
    run = kg.simulate(HARVEST, grid=LINE, initial={u: 0.1 + 0.05 * sp.cos(sp.pi * x / 10)}, until=20, **arguments)
    assert (run["u"] <= 0.4 + 1e-6).all() and (run["u"][-1] == 0.4).all()
    assert run.attrs["steps"] < 3000


@pytest.mark.parametrize("arguments", [{"method": "rk"}, slow({}), slow({"accuracy": 1e-4})], ids=str)
def test_a_loss_that_stops_at_zero_leaves_a_dead_core(arguments):
    wall = {u: {"x+": kg.Dirichlet(20)}}
    run = kg.simulate(DEAD_CORE, grid=LINE, initial={u: 0}, boundary=wall, until=100, **arguments)
    exact = np.maximum(run["x"] - (10 - np.sqrt(40)), 0) ** 2 / 2
    np.testing.assert_allclose(run["u"][-1], exact, atol=1e-3)
    assert (run["u"][-1, :70] == 0).all()
    assert float(run["total_u"][-1]) == pytest.approx(40**1.5 / 6, rel=1e-4)
