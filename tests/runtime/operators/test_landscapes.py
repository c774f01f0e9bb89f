"""Coefficients that jump: resistances add, and a zero is a barrier."""

import numpy as np
import pytest
import sympy as sp
from plain import differenced_jacobian, orders

import kinegen as kg
from kinegen import Dirichlet, Grid, Robin, div, grad, t, x, y
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose

u, v = sp.symbols("u v", nonnegative=True)
D, V = sp.symbols("D V")
LINE = Grid([(0, 10)], 100)
ENDS = {u: {"x-": Dirichlet(1), "x+": Dirichlet(0)}}
DIFFUSION = kg.Model({u: div(D * grad(u))}, {D: 1})
RIVER = kg.Model({u: div(D * grad(u) - V * u * grad(x))}, {D: 1, V: 1})
ROAD = (x > 5) & (x < 5.1)
# The landscapes of these tests are rough on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*resolve:kinegen.KinegenWarning")


def at_rest(model, grid=LINE, initial=0, **arguments):
    return kg.simulate(model, grid=grid, initial={u: initial}, until=1e7, every=1e7, **arguments)["u"].values[-1]


def in_cells(values, elsewhere=1.0):
    return np.array([values.get(cell, elsewhere) for cell in range(100)])


@pytest.mark.parametrize(
    "values",
    [in_cells({50: 1e-3}), in_cells({0: 1e-3, 1: 0.1}), np.exp(2 * np.random.default_rng(0).normal(size=100))],
    ids=["one cell", "beside a wall", "random"],
)
def test_resistances_add(values):
    resistances = 0.1 / values
    expected = 1 - (resistances.cumsum() - resistances / 2) / resistances.sum()
    np.testing.assert_allclose(at_rest(DIFFUSION, parameters={D: values}, boundary=ENDS), expected, atol=1e-8)


@pytest.mark.parametrize("cell", [97, 98, 99])
def test_a_jump_beside_a_robin_wall(cell):
    values = in_cells({cell: 0.01})
    found = at_rest(DIFFUSION, parameters={D: values}, boundary={u: {"x-": Dirichlet(1), "x+": Robin(2, 1, 0)}})
    assert (1 - found[0]) / 0.05 == pytest.approx(1 / ((0.1 / values).sum() + 1 / (2 * values[-1])), rel=1e-6)


def test_a_factor_of_the_state_keeps_its_own_mean():
    """u**2 falls along the resistance as u does without the factor."""
    resistances = 0.1 / in_cells({50: 1e-3})
    model = kg.Model({u: div(sp.Piecewise((u / 1000, ROAD), (u, True)) * grad(u))})
    expected = 1 - (resistances.cumsum() - resistances / 2) / resistances.sum()
    np.testing.assert_allclose(at_rest(model, boundary=ENDS) ** 2, expected, atol=1e-8)


OFF_ROAD = sp.Piecewise((0, ROAD), (1, True))
BARRIERS = {
    "plain": OFF_ROAD * grad(u),
    "degenerate": sp.Piecewise((0, ROAD), (u, True)) * grad(u),
    "seasonal": sp.Piecewise((0, ROAD), (2 + sp.sin(t + x), True)) * grad(u),
    "wind": OFF_ROAD * (grad(u) - 30 * u * grad(x)),
    "wind alone": -OFF_ROAD * u * grad(x),
    "kinesis and taxis": OFF_ROAD * (sp.exp(u - x / 9) * grad(u) - u * (2 - u) * grad(sp.sqrt(1 + x))),
}


@pytest.mark.parametrize(
    "name", [name if n < 2 else pytest.param(name, marks=pytest.mark.slow) for n, name in enumerate(BARRIERS)]
)
def test_nothing_crosses_a_road(name):
    model = kg.Model({u: div(BARRIERS[name]) + u * (1 - u)})
    run = kg.simulate(model, grid=LINE, initial={u: sp.Heaviside(1 - x)}, until=30, method="rk", rtol=1e-4)
    assert run["u"][:, 49:51].max() > 0.9 and not run["u"][:, 51:].any()


@pytest.mark.parametrize("cells", [(20, 12), pytest.param((20, 12, 3), marks=pytest.mark.slow)], ids=str)
def test_a_diagonal_road_closes_a_masked_ring(cells):
    i, j = np.indices(cells)[:2]
    grid = Grid([(0, n) for n in cells], cells, periodic=[True, False, True][: len(cells)], mask=(i + j) % 7 > 0)
    diagonal = (i - j) % 20
    given = {"parameters": {D: 1.0 * (diagonal % 10 > 0)}, "initial": {u: 1.0 * (diagonal == 5)}}
    run = kg.simulate(DIFFUSION, grid=grid, until=20, method="rk", **given)
    last = np.nan_to_num(run["u"][-1])
    assert last[diagonal == 9].max() > 0.01 and not last[diagonal >= 10].any()
    np.testing.assert_allclose(run["total_u"], run["total_u"][0], rtol=1e-13)


def test_a_wind_carries_across_a_strip_without_diffusion():
    found = at_rest(RIVER, parameters={D: in_cells({50: 0}), V: np.ones(100)}, boundary=ENDS)
    np.testing.assert_allclose(found[:60], 1, rtol=0.02)


def test_the_peclet_numbers_of_half_cells_add():
    values = np.repeat([1, 0.05, 3, 0.2], 25)
    found = at_rest(RIVER, initial=1, parameters={D: values, V: np.full(100, 0.1)})
    np.testing.assert_allclose(np.diff(np.log(found)), 0.005 * (1 / values[1:] + 1 / values[:-1]), rtol=1e-5)


def test_a_river_that_slows_carries_the_same_flux():
    speeds = np.repeat([1, 0.25, 2, 0.5], 25)
    found = at_rest(RIVER, parameters={D: np.zeros(100), V: speeds}, boundary=ENDS)
    np.testing.assert_allclose(found * speeds, 1, rtol=5e-3)


@pytest.mark.slow
def test_a_disc_stays_second_order_at_its_centre():
    from scipy.special import j0, jn_zeros

    k, errors = jn_zeros(1, 1)[0], []
    model = kg.Model({u: div(x * grad(u)) / x})
    for cells in (40, 80, 160):
        grid = Grid([(0, 1)], cells)
        mode = j0(k * grid.centres[0])
        run = kg.simulate(model, grid=grid, initial={u: 1 + mode}, until=0.05, rtol=1e-10)
        errors.append(abs(run["u"].values[-1] - 1 - mode * np.exp(-0.05 * k**2)).max())
    np.testing.assert_allclose(orders(errors), 2, atol=0.05)


@pytest.mark.slow
def test_a_uniform_map_is_a_number():
    grid, state = Grid([(0, 3), (0, 2)], (6, 5)), np.random.default_rng(0).uniform(0.2, 0.8, 60)
    model = kg.Model(
        {u: div(sp.exp(D * v) * grad(u) - V * u * (1 - u / D) * grad(v)), v: div(D * grad(v) + V * v * grad(y))},
        {D: 1.5, V: 4},
    )
    maps = {D: np.full(grid.cells, 1.5), V: np.full(grid.cells, 4.0)}
    numbers, mapped = (operator_of(pose(model, grid=grid, parameters=given)) for given in ({}, maps))
    np.testing.assert_allclose(mapped.rate(state), numbers.rate(state), atol=1e-11)


@pytest.mark.slow
def test_derivatives_on_a_rough_landscape():
    rng = np.random.default_rng(0)
    grid = Grid([(0, 3)], 14, mask=np.arange(14) != 6)
    flux = (D + u * v * sp.sin(x + t) ** 2) * grad(u) - (V + v) * u * (1 - u / (2 + D)) * (grad(v) + grad(x))
    model = kg.Model({u: div(flux), v: div(D * v * grad(v))}, {D: 1, V: 1})
    maps = {D: rng.uniform(0, 1, 14) * (np.arange(14) != 3), V: rng.normal(size=14) * 5}
    operator = operator_of(
        pose(model, grid=grid, parameters=maps, boundary={u: {"x-": Dirichlet(0.3), "x+": Robin(1, 1, 1)}})
    )
    active = operator.layout.active
    state, direction = rng.uniform(0.2, 1, (2, 28)) * active
    expected = differenced_jacobian(lambda values: operator.rate(values, 0.3), state)[np.ix_(active, active)]
    np.testing.assert_allclose(operator.jacobian(state, 0.3).toarray()[np.ix_(active, active)], expected, atol=1e-6)
    moved = operator.with_tangents(1).rate(np.concatenate([state, direction]), 0.3)[28:]
    np.testing.assert_allclose(moved[active], expected @ direction[active], atol=1e-5)
