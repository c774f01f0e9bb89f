"""Rates that jump with the state, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside, Piecewise

import kinegen as kg
from kinegen import laplacian, t, x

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


X, Y = sp.symbols("X Y", real=True)
OUTSIDE = Heaviside(X**2 + Y**2 - 1)
CIRCLE = kg.Model({X: -Y + X * (1 - 2 * OUTSIDE), Y: X + Y * (1 - 2 * OUTSIDE)})
CLOCK = {u: 0, v: 0}
# The equations, the start, the end, and the values there.
CLOSED_FORMS = {
    "a sign": ({X: -sp.sign(X - 1)}, {X: 2}, 1000, {X: 1}),
    "a quotient for a sign": ({X: -X / abs(X)}, {X: 1}, 3, {X: 0}),
    "a store that empties and refills": ({u: t / 2 - Heaviside(u), v: Heaviside(u)}, {u: 0.5, v: 0}, 4, {u: 1, v: 3.5}),
    "dry friction": ({X: Y, Y: -X - 0.1 * sp.sign(Y)}, {X: 1.05, Y: 0}, 30, {X: -0.05, Y: 0}),
    "stairs": ({u: 2.5 - sp.floor(u)}, {u: 0}, 20, {u: 3}),
    "a threshold that moves": ({u: 1 - 2 * Heaviside(u - 1 - sp.sin(t) / 2)}, {u: 0}, 20, {u: 1 + np.sin(20) / 2}),
    "two thresholds": ({u: 1 - 2 * Heaviside(u - 1), v: u - 2 * Heaviside(v - 1)}, CLOCK, 10, {u: 1, v: 1}),
    "a narrow window": ({u: 1, v: Piecewise((1000, abs(u - 50) < 5e-4), (0, True))}, CLOCK, 1000, {v: 1}),
    "a pulse by Mod": ({u: 1, v: Piecewise((365, sp.Mod(u, 1) < 1 / 365), (0, True))}, CLOCK, 1000, {v: 1000}),
    "a pulse by cos": ({u: 1, v: Heaviside(sp.cos(2 * sp.pi * u) - sp.cos(sp.pi / 400))}, CLOCK, 400, {v: 1}),
    "a steep logistic": ({u: 1, v: 1 / (1 + sp.exp(-2000 * (u - 0.5)))}, CLOCK, 10, {v: 9.5}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    equations, initial, until, expected = CLOSED_FORMS[name]
    run = kg.simulate(kg.Model(equations), initial=initial, until=until)
    assert {field: float(run[field.name][-1]) for field in expected} == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*narrower than a cell")
@pytest.mark.parametrize("dt", [None, 0.3])
def test_a_pulse_that_comes_to_each_cell_at_its_own_time(dt):
    model = kg.Model({u: Piecewise((365, sp.Mod(t - x, 1) < 1 / 365), (0, True))})
    run = kg.simulate(model, grid=kg.Grid([(0, 1)], 20), initial={u: 0}, until=100, dt=dt)
    np.testing.assert_allclose(run["u"][-1], 100, rtol=1e-8)


@pytest.mark.parametrize("arguments", [{}, {"dt": 0.01}], ids=str)
def test_a_sliding_run_resumes_bit_for_bit(arguments, tmp_path):
    settings = {"initial": {u: 0.1}, "every": 0.5, **arguments}
    kg.simulate(HARVEST, until=2, out=tmp_path / "run.nc", **settings)
    assert kg.resume(tmp_path / "run.nc", until=5).equals(kg.simulate(HARVEST, until=5, **settings))


def test_a_spectral_grid_is_refused():
    with pytest.raises(kg.KinegenError, match=r'jumps at a threshold.*space="volumes"'):
        kg.simulate(HARVEST, grid=kg.Grid([(0, 10)], 16, space="spectral"), initial={u: 0.1}, until=1)


@pytest.mark.slow
def test_exponents_count_the_jumps():
    """The amplitude a becomes q*(a + 1) + q in each half period, where q is the damping over that time."""
    relay = kg.Model({X: Y, Y: -X - 0.2 * Y + sp.sign(Y)})
    found = kg.lyapunov(relay, initial={X: 3, Y: 1}, until=500, count=2)
    np.testing.assert_allclose(found.exponents, [0, -0.1], atol=1e-4)


@pytest.mark.slow
def test_sliding_wipes_out_a_perturbation():
    found = kg.lyapunov(CIRCLE, initial={X: 0.1, Y: 0}, until=200, count=2)
    np.testing.assert_allclose(found.exponents, [0, -np.inf], atol=1e-6)
    assert kg.behaviour(HARVEST, initial={u: 0.1}, until=50).kind == "steady"


@pytest.mark.slow
def test_a_fixed_step_is_not_halved_without_end_by_ever_faster_switching():
    relay = kg.Model({X: Y, Y: -sp.sign(X - 1) - Y})
    run = kg.simulate(relay, initial={X: 2, Y: 0}, until=100, dt=0.01)
    assert float(run["X"][-1]) == pytest.approx(1, abs=1e-3)
    assert run.attrs["steps"] < 12 * 100 / 0.01
