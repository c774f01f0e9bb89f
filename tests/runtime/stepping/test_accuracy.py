"""Orders in time, and errors that follow the tolerance."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from plain import orders
from scipy.integrate import solve_ivp

import kinegen as kg
from kinegen import t, x, y

u, v = sp.symbols("u v", nonnegative=True)
FORCED = kg.Model(
    {u: kg.kinesis(u, D=0.02) + u * (1 - u - v) * (1 + sp.sin(t) / 2), v: 0.03 * kg.laplacian(v) + v * (u - 0.3)}
)
GRIDS = {
    "line": kg.Grid([(0, 3)], 8),
    "ring": kg.Grid([(0, 3)], 9, periodic=True),
    "plane": kg.Grid([(0, 3), (0, 2)], (7, 6)),
}


def last_frame(grid, **arguments):
    bump = sp.cos(2 * x) * (sp.cos(y) if grid == "plane" else 1)
    initial = {u: 0.6 + 0.3 * bump, v: 0.4 - 0.2 * bump}
    run = kg.simulate(FORCED, grid=GRIDS[grid], initial=initial, until=2, every=2, **arguments)
    return np.array([run["u"][-1], run["v"][-1]])


@cache
def reference(grid):
    return last_frame(grid, method="rk4", dt=1e-3)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("method", "order", "dt"),
    [
        ("euler", 1, 0.01),
        ("rkc", 2, 0.02),
        ("imex", 3, 0.025),
        ("rk4", 4, 0.025),
        ("rk", 5, 0.05),
        ("rosenbrock", 5, 0.1),
    ],
)
def test_order_in_time(grid, method, order, dt):
    errors = [
        abs(last_frame(grid, method=method, dt=step, rtol=1e-13) - reference(grid)).max() for step in (dt, dt / 2)
    ]
    assert orders(errors)[0] == pytest.approx(order, abs=0.1) or order == 5 < orders(errors)[0]


def test_chebyshev_keeps_its_order_over_many_stages_and_sweeps():
    model = kg.Model({u: kg.laplacian(u)})
    grid, mode = kg.Grid([(0, np.pi), (0, 1)], (200, 3)), sp.cos(x)
    decay = np.exp(-((2 * np.sin(grid.spacing[0] / 2) / grid.spacing[0]) ** 2))
    runs = (
        kg.simulate(model, grid=grid, initial={u: 1 + mode}, until=1, every=1, method="rkc", dt=dt)
        for dt in (0.1, 0.05)
    )
    errors = [abs(run["u"][-1] - 1 - decay * np.cos(run["x"])).max() for run in runs]
    assert orders(errors)[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("grid", ["line", "plane"])
@pytest.mark.parametrize("method", ["auto", "rk", "rkc", "imex", "rosenbrock"])
def test_the_error_follows_the_tolerance(grid, method):
    tolerances = np.array([1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
    errors = [abs(last_frame(grid, method=method, rtol=rtol) / reference(grid) - 1).max() for rtol in tolerances]
    assert (errors < 10 * tolerances).all()
    assert np.polyfit(np.log(tolerances), np.log(errors), 1)[0] == pytest.approx(1, abs=0.25)


A, B, C = sp.symbols("A B C", nonnegative=True)
ROBERTSON = {A: -0.04 * A + 1e4 * B * C, B: 0.04 * A - 1e4 * B * C - 3e7 * B**2, C: 3e7 * B**2}


@pytest.mark.parametrize("grid", [None, kg.Grid([(0, 1), (0, 1)], 6)], ids=["ode", "plane"])
def test_auto_turns_implicit_on_robertsons_reaction(grid):
    model = kg.Model({field: rate + kg.laplacian(field) / 100 for field, rate in ROBERTSON.items()})
    run = kg.simulate(model, grid=grid, initial={A: 1, B: 0, C: 0}, until=1e6)
    rate = sp.lambdify([t, list(ROBERTSON)], list(ROBERTSON.values()))
    exact = solve_ivp(rate, (0, 1e6), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-20).y[:, -1]
    np.testing.assert_allclose([run[name][-1].mean() for name in "ABC"], exact, rtol=1e-5)
    np.testing.assert_allclose((run["A"] + run["B"] + run["C"]).mean(run["A"].dims[1:]), 1, rtol=1e-12)
    assert "rosenbrock" in run.attrs["method"] and run.attrs["steps"] < 5000


def test_auto_returns_to_the_explicit_pair_when_stiffness_fades():
    w = sp.Symbol("w")
    model = kg.Model({w: -1e6 * sp.exp(-5 * t) * (w - sp.cos(20 * t)) - 20 * sp.sin(20 * t)})
    short, long = (kg.simulate(model, initial={w: 1}, until=until, every=1) for until in (1, 30))
    np.testing.assert_allclose(long["w"], np.cos(20 * long["time"]), atol=1e-6)
    steps = [dict(pair.split() for pair in run.attrs["steps_by_method"].split(", ")) for run in (short, long)]
    assert int(steps[1]["rk"]) > int(steps[0]["rk"]) + 1000 and int(steps[0]["rosenbrock"]) > 0


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_units_do_not_matter(rate, unit):
    r, K = sp.symbols("r K")
    model = kg.Model({u: r * u * (1 - u / K)}, {r: 1, K: 1})
    run = kg.simulate(model, initial={u: unit * 1e-3}, parameters={r: rate, K: unit}, until=10 / rate)
    np.testing.assert_allclose(run["u"] / unit, 1 / (1 + 999 * np.exp(-rate * run["time"])), rtol=1e-7)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (sp.Piecewise((1, (t > 51.3) & (t < 51.31)), (0, True)), 0.01),
        (sp.exp(-(((t - 51.3) / 0.01) ** 2)), 0.01 * np.sqrt(np.pi)),
    ],
)
def test_a_short_pulse_is_not_stepped_over(pulse, area):
    run = kg.simulate(kg.Model({u: pulse}), initial={u: 0}, until=100)
    assert float(run["u"][-1]) == pytest.approx(area, rel=1e-7)


def test_a_chain_that_starts_from_nothing():
    chain = sp.symbols("c:9", nonnegative=True)
    model = kg.Model({c: before - c for c, before in zip(chain, (0, *chain), strict=False)})
    run = kg.simulate(model, initial={c: int(c == chain[0]) for c in chain}, until=10)
    np.testing.assert_allclose(run["c8"], run["time"] ** 8 * np.exp(-run["time"]) / 40320, rtol=1e-7)
