"""Drift is of second order at any cell Peclet number, and keeps the bounds that its flux keeps."""

import numpy as np
import pytest
import sympy as sp
from plain import on_grid, orders

import kinegen as kg
from kinegen import Dirichlet, Flux, Grid, Robin, div, grad, laplacian, t, x, y
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose

u, v = sp.symbols("u v", nonnegative=True)
D, c, r, K = sp.symbols("D c r K")
RIVER = kg.Model({u: D * laplacian(u) - div(c * u * grad(x)) + r * u * (1 - u)}, {D: 0, c: 1, r: 0})
FILLING = kg.Model({u: 0.1 * laplacian(u) - div(20 * u * (1 - u) * grad(v)), v: laplacian(v) + u - v})
slow = pytest.mark.slow
# Most grids here are coarse on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*resolve:kinegen.KinegenWarning")


def last(model, grid, start, until, **arguments):
    return kg.simulate(model, grid=grid, initial={u: start}, until=until, every=until, **arguments)["u"].values[-1]


def test_a_pulse_spreads_by_its_own_diffusion():
    grid = Grid([(0, 200)], 200)
    found = last(RIVER, grid, sp.exp(-((x - 20) ** 2) / 18), 100, parameters={D: 0.05})
    assert np.cov(grid.centres[0], aweights=found, ddof=0) == pytest.approx(19, abs=1)
    assert np.average(grid.centres[0], weights=found) == pytest.approx(120, abs=0.1)


@pytest.mark.parametrize(
    ("speed", "outlet"), [(1, {"x+": Robin(0, 1, 0)}), pytest.param(-1, {"x-": Dirichlet(0)}, marks=slow)]
)
def test_a_fast_river_washes_a_population_out(speed, outlet):
    """Its upstream edge retreats at 1 - 2*sqrt(0.1), and so leaves at t = 272."""
    given = {"parameters": {D: 0.1, c: speed, r: 1}, "boundary": {u: outlet}, "initial": {u: 1}}
    peaks = kg.simulate(RIVER, grid=Grid([(0, 100)], 100), until=400, every=100, **given)["u"].max("x")
    assert peaks[2] > 0.99 and peaks[4] < 1e-10


@pytest.mark.parametrize("peclet", [0.3, 2, 10, np.inf])
def test_second_order_at_a_fixed_peclet_number(peclet):
    errors = []
    for cells in (400, 800, 1600):
        grid, diffusivity = Grid([(0, 1)], cells, periodic=True), 1 / (cells * peclet)
        wave = 1 + sp.sin(2 * sp.pi * (x - t)) * sp.exp(-4 * sp.pi**2 * diffusivity * t) / 2
        found = last(RIVER, grid, wave.subs(t, 0), 0.3, parameters={D: diffusivity}, rtol=1e-10)
        errors.append(abs(found - on_grid(wave, grid, 0.3)).max())
    assert orders(errors).min() > 1.9


SPEEDS = {
    "wind": (1 + x, grad(x)),
    "map": (sp.exp(x), grad(x)),
    "crowded": (1 - u / 9, grad(x)),
    "slope": (sp.S.One, grad(x + x**2)),
}


@slow
@pytest.mark.parametrize(
    ("name", "kind"), [("wind", Flux), ("map", Robin), ("crowded", Dirichlet), ("slope", Dirichlet)]
)
def test_second_order_from_wall_to_wall(name, kind):
    """Nothing holds at the outlet without diffusion, and a source makes the chosen profile steady."""
    speed, direction = SPEEDS[name]
    exact = 2 + sp.sin(2 * x + 0.5)
    velocity = speed.subs(u, exact) * direction.args[0].diff(x)
    flux = velocity * exact - D * exact.diff(x)
    model = kg.Model({u: div(D * grad(u) - speed * u * direction) + flux.diff(x)}, {D: 0})
    walls = {
        Dirichlet: (Dirichlet(exact), Dirichlet(exact)),
        Robin: (Robin(velocity, D, flux), Robin(0, 1, exact.diff(x))),
        Flux: (Flux(flux), Robin(0, 1, exact.diff(x))),
    }[kind]
    for per_width in (0, 0.1, 0.5):
        errors = []
        for cells in (80, 160, 320):
            grid = Grid([(0, 1)], cells)
            given = {"parameters": {D: per_width / cells}, "boundary": {u: dict(zip(("x-", "x+"), walls, strict=True))}}
            errors.append(abs(last(model, grid, exact, 3, rtol=1e-9, **given) - on_grid(exact, grid)).max())
        assert orders(errors).min() > 1.85, (per_width, errors)


@slow
def test_second_order_where_a_flow_comes_to_rest():
    """u*sin(x) keeps its value along a path, on which tan(x/2) grows as exp(t)."""
    model, errors = kg.Model({u: -div(u * grad(-sp.cos(x)))}), []
    for cells in (100, 200, 400):
        grid = Grid([(-np.pi, np.pi)], cells, periodic=True)
        origin = 2 * np.arctan(np.tan(grid.centres[0] / 2) * np.exp(-0.5))
        exact = (2 + np.sin(origin)) * np.sin(origin) / np.sin(grid.centres[0])
        errors.append(abs(last(model, grid, 2 + sp.sin(x), 0.5, rtol=1e-10) - exact).max())
    assert orders(errors).min() > 1.9


@pytest.mark.parametrize("size", [1e-200, 1, 1e100])
@pytest.mark.parametrize("diffusivity", [0, 0.1, 0.3])
def test_a_step_barely_rings_in_any_units(size, diffusivity):
    start = size * (abs(np.arange(200) - 40) < 20)
    given = {"grid": Grid([(0, 200)], 200, periodic=True), "parameters": {D: diffusivity}}
    found = kg.simulate(RIVER, initial={u: start}, until=100, **given)["u"].values / size
    assert found.min() >= 0 and found.max() < 1.005
    np.testing.assert_allclose(found.sum(axis=1), 39, rtol=1e-12)


@pytest.mark.parametrize("method", ["rosenbrock", pytest.param("imex", marks=slow)])
@pytest.mark.parametrize("cells", [1, 2, 3, 5, 18])
def test_implicit_steps_on_a_ring(cells, method):
    given = RIVER, Grid([(0, 5)], cells, periodic=True), 2 + np.sin(np.arange(cells)), 1
    implicit, explicit = (last(*given, parameters={D: 0.01}, method=name, rtol=1e-9) for name in (method, "rk"))
    np.testing.assert_allclose(implicit, explicit, rtol=1e-6)


def test_no_cell_that_is_empty_loses_and_none_that_is_full_gains():
    operator = operator_of(pose(FILLING, grid=Grid([(0, 100)], 3000)))
    rng = np.random.default_rng(0)
    for steepness in (1e-4, 1e-2, 1):
        density = rng.uniform(-0.5, 1.5, 3000).clip(0, 1)
        rate = operator.rate(np.concatenate([density, steepness * rng.random(3000)]))[:3000]
        assert rate[density == 0].min() >= 0 >= rate[density == 1].max()


def test_volume_filling_taxis_does_not_overfill():
    run = kg.simulate(FILLING, grid=Grid([(0, 20)], 400), initial={u: 0.5 + 0.01 * kg.noise(), v: 0.5}, until=30)
    assert 0.999 < run["u"].max() <= 1


@pytest.mark.parametrize("cells", [25, pytest.param(200, marks=slow)])
def test_a_sediment_settles(cells):
    model, grid = kg.Model({u: div(u * (1 - u) * (grad(u) - 5 * grad(x)))}), Grid([(0, 1)], cells)
    expected = np.clip(5 * grid.centres[0] - 2, 0, 1)
    np.testing.assert_allclose(last(model, grid, 0.5, 10), expected, atol=0.5 / cells)


FREE = 1 - u - v
HILL = sp.Symbol("hill")
# The fluxes of u and v, and how much room a cell has left.
BOUNDED = {
    "capacity": (grad(u) / 9 - u * (K - u) * grad(HILL), 0, K - u),
    "expanded": (-(c * u - c * u**2 / K) * (grad(x) - grad(y)), 0, K - u),
    "sine": (-sp.sin(sp.pi * u / K) * grad(HILL), 0, K - u),
    "shared": (grad(u) / 9 - u * FREE * grad(HILL), grad(v) / 9 + v * FREE**2 * grad(x), FREE),
    "exclusion": (FREE * grad(u) - u * grad(FREE) - u * FREE * grad(HILL), 3 * (FREE * grad(v) - v * grad(FREE)), FREE),
}


@slow
@pytest.mark.parametrize("name", BOUNDED)
def test_other_bounds_hold_on_a_rough_coast(name):
    *fluxes, room = BOUNDED[name]
    rng, shape = np.random.default_rng(0), (60, 50)
    values = {K: 2.0, c: -3.0, HILL: rng.normal(size=shape) * 10 ** rng.uniform(-2, 1, shape)}
    used = {p: value for p, value in values.items() if any(sp.S(flux).has(p) for flux in fluxes)}
    model = kg.Model({u: div(fluxes[0]), v: div(fluxes[1])}, dict.fromkeys(used, 1))
    grid = Grid([(0, 60), (0, 50)], shape, periodic=(True, False), mask=rng.random(shape) < 0.9)
    total, share = rng.uniform(-0.5, 1.5, (2, *shape)).clip(0, 1) * grid.mask
    state = np.array([total * share, total * (1 - share)] if room == FREE else [2 * total, 0 * total])
    rate = operator_of(pose(model, grid=grid, parameters=used)).rate(state).reshape(state.shape)
    assert rate[state == 0].min() > -1e-13 and rate.sum(axis=0)[total == 1].max() < 1e-13  # But for rounding.
    assert abs(rate).max() > 0.5 and abs(rate.sum(axis=(1, 2))).max() < 1e-10


@slow
def test_a_jam_opens_into_a_fan_and_closes_in_a_shock():
    grid = Grid([(-2, 2)], 200)
    model = kg.Model({u: -div(u * (1 - u) * grad(x))})
    found = last(model, grid, sp.Heaviside(-x) * sp.Heaviside(x + 1), 0.5)
    expected = np.clip(0.5 - grid.centres[0], 0, 1) * (grid.centres[0] > -1)
    np.testing.assert_allclose(found, expected, atol=0.02)


@slow
@pytest.mark.parametrize("field", [u, sp.Symbol("signed")], ids=str)
def test_check_knows_crowded_drift(field):
    drift = div(3 * field * (1 - field - v / 2) * (grad(x) - grad(y) / 2))
    equations = {
        field: laplacian(field) / 50 - drift + field * (1 - field),
        v: laplacian(v) - div([v]) + v * (field - v),
    }
    assert kg.check(kg.Model(equations), strict=True).passed


@pytest.mark.parametrize("speed", [0.1, 1, 2, 3, 30, -5])
def test_check_knows_drift_at_any_speed(speed):
    c = sp.Symbol("c")
    river = kg.Model({u: laplacian(u) - div(c * u * grad(x)) + u * (1 - u)}, {c: speed})
    assert kg.check(river, strict=True).passed
