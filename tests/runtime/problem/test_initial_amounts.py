"""Initial values keep their amount: features narrower than a cell, and point releases."""

import math

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, DiracDelta, Heaviside, Piecewise, cos, exp, pi, sqrt

import kinegen as kg
from kinegen import Grid, KinegenError, KinegenWarning, laplacian, x, y, z
from kinegen.runtime.problem.initial import initial_state
from kinegen.runtime.problem.layout import Layout
from kinegen.runtime.problem.resolver import pose

u, v = sp.symbols("u v", nonnegative=True)
a = sp.Symbol("a")
HEAT = kg.Model({u: a * laplacian(u)}, {a: 1})


def start(value, grid):
    problem = pose(HEAT, grid=grid)
    return initial_state(Layout(HEAT, problem.domain), problem.values, {u: value}, 0, dict).reshape(grid.cells)


def mass(values, grid):
    return values.sum() * math.prod(grid.spacing)


def centre_of_mass(values, grid):
    return [(values * axis).sum() / values.sum() for axis in np.meshgrid(*grid.centres, indexing="ij")]


def gaussian(width, *place):
    square = sum((axis - middle) ** 2 for axis, middle in zip((x, y, z), place, strict=False))
    return exp(-square / (2 * width**2)) / (2 * pi * width**2) ** sp.Rational(len(place), 2)


def line(cells, **settings):
    return Grid([(-10, 10)], cells, **settings)


@pytest.mark.parametrize("cells", [100, 101])
def test_a_narrow_gaussian_has_its_mass(cells):
    run = kg.simulate(HEAT, grid=line(cells), initial={u: gaussian(0.02, 0)}, until=1)
    assert mass(run.u[0].values, line(cells)) == pytest.approx(1, rel=1e-8)
    assert run.u[-1].max() == pytest.approx(1 / math.sqrt(4 * math.pi), rel=0.01)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_gaussians_of_any_width_and_place_have_their_mass(ndim):
    random = np.random.default_rng(ndim)
    grid = Grid([(-10, 10)] * ndim, 20)
    for width in np.geomspace(1e-6, 1, 24 // ndim**2 + 1) * random.uniform(0.6, 1):
        found = start(gaussian(width, *random.uniform(-3, 3, ndim)), grid)
        assert mass(found, grid) == pytest.approx(1, rel=0.011), width


@pytest.mark.parametrize(
    ("value", "amount"),
    [
        (Piecewise((5, Abs(x - 0.33) < 0.01), (0, True)), 0.1),
        (Piecewise((5, Abs(x - 0.3) < 0.01), (0, True)), 0.1),
        (Heaviside(x - 1.01) - Heaviside(x - 1.04), 0.03),
        (sp.sech((x - 1) / 0.01) ** 2, 0.02),
        (sp.Max(0, 1 - Abs(x - 2.03) / 0.02), 0.02),
        (1 - exp(-((x / 0.01) ** 2)), 20 - 0.01 * math.sqrt(math.pi)),
        (exp(-100 * (x + 10)), 0.01),
        (exp(-10_000 * (x**2 - 2 * x + 1)), 0.01 * math.sqrt(math.pi)),
        (Heaviside(x - 5) + 1e-3 * gaussian(0.01, 0), 5.001),
        (1 / sqrt(x + 10), 2 * math.sqrt(20)),
    ],
)
def test_other_narrow_shapes_have_their_mass(value, amount):
    assert mass(start(value, line(100)), line(100)) == pytest.approx(amount, rel=1e-3 if value.is_Pow else 1e-6)


def test_thin_rings_small_discs_and_sheets_have_their_mass():
    square = Grid([(-10, 10)] * 2, 40)
    ring = exp(-(((sqrt(x**2 + y**2) - 5) / 0.03) ** 2))
    assert mass(start(ring, square), square) == pytest.approx(10 * math.pi * 0.03 * math.sqrt(math.pi), rel=1e-3)
    disc = Piecewise((1, (x - 0.1) ** 2 + y**2 < 0.01**2), (0, True))
    assert mass(start(disc, square), square) == pytest.approx(math.pi * 1e-4, rel=1e-3)
    assert mass(start(gaussian(0.01, 0), square), square) == pytest.approx(20)
    assert mass(start(gaussian(0.01, 0) * (1 + 0.1 * kg.noise()), square), square) == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize(
    "value",
    [
        gaussian(0.2, 0.03),
        Heaviside(x - 0.03),
        Piecewise((1, Abs(x - 0.02) < 0.77), (0, True)),
        Piecewise((1, Abs(x - 0.1) < 0.1), (0, True)),
        sqrt(sp.Max(0, 9 - x**2)),
        sqrt(x + 10),
        (x + 10) * (10 - x),
        1 + sp.sin(x) / x,
        *(1 + cos(m * pi * (x + 10) / 20) for m in (7, 40, 75, 99)),
    ],
)
def test_resolved_data_and_steps_keep_their_values_at_the_centres(value):
    expected = [float(value.subs(x, centre)) for centre in line(100).centres[0]]
    np.testing.assert_allclose(start(value, line(100)), expected, rtol=1e-12, atol=1e-13)


def test_only_the_cells_around_a_narrow_feature_are_averaged():
    found = start(exp(-((x - 5) ** 2)) + gaussian(0.01, -5), line(100))
    np.testing.assert_allclose(found[50:], np.exp(-((line(100).centres[0][50:] - 5) ** 2)), rtol=1e-13)


def test_a_pole_with_no_finite_amount_gets_a_warning():
    with pytest.warns(KinegenWarning, match="x=-9.9 that is too narrow for the cells"):
        found = start(1 / (x + 10), line(100))
    assert found[0] == pytest.approx(10)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_release_has_its_mass_and_its_centre_of_mass(ndim):
    random = np.random.default_rng(0)
    grid = Grid([(-10, 10), (0, 3), (1, 2)][:ndim], [20, 7, 5][:ndim])
    for _ in range(10):
        place = [random.uniform(centres[0], centres[-1]) for centres in grid.centres]
        slopes = random.choice([-3.0, 0.5, 1.0], ndim)
        found = start(3 * sp.Mul(*map(DiracDelta, slopes * (np.array((x, y, z)[:ndim]) - place))), grid)
        assert mass(found, grid) == pytest.approx(3 / abs(slopes.prod()), rel=1e-13)
        assert centre_of_mass(found, grid) == pytest.approx(place, abs=1e-12)


def test_releases_on_a_face_at_a_centre_at_a_wall_and_on_a_ring():
    assert start(DiracDelta(x), line(4)).tolist() == [0, 0.1, 0.1, 0]
    assert start(DiracDelta(x), line(5)).tolist() == [0, 0, 0.25, 0, 0]
    assert start(DiracDelta(x - 10), line(4)).tolist() == [0, 0, 0, 0.2]
    assert start(DiracDelta(x - 10), line(4, periodic=True)).tolist() == [0.1, 0, 0, 0.1]


def test_releases_add_and_take_their_factor_at_their_own_place():
    found = start(1 + x**2 * (DiracDelta(x - 3 * a) + 2 * DiracDelta(x + 1)), line(30))
    assert mass(found, line(30)) == pytest.approx(20 + 9 + 2, rel=1e-13)
    square = Grid([(-10, 10)] * 2, 40)
    assert mass(start(DiracDelta(y - 1) * gaussian(0.01, 0.1), square), square) == pytest.approx(1)


def test_a_release_beside_a_coast_stays_in_the_habitat():
    lake = Grid([(-10, 10)] * 2, 20, mask=x**2 + y**2 < 25)
    found = start(DiracDelta(x - 4.9) * DiracDelta(y), lake)
    assert mass(found, lake) == pytest.approx(1, rel=1e-13)
    with pytest.raises(KinegenError, match="release at x=8, y=0, which is outside the mask"):
        start(DiracDelta(x - 8) * DiracDelta(y), lake)


def test_a_release_spreads_as_the_heat_kernel():
    run = kg.simulate(HEAT, grid=line(400), initial={u: DiracDelta(x - 0.31)}, until=1)
    exact = np.exp(-((run.x.values - 0.31) ** 2) / 4) / math.sqrt(4 * math.pi)
    np.testing.assert_allclose(run.u[-1], exact, atol=1e-4)


def test_a_release_sets_a_conserved_total():
    exchange = kg.Model({u: laplacian(u) + v - u, v: laplacian(v) + u - v})
    scenario = kg.Scenario(grid=line(50), initial={u: 8 * DiracDelta(x - 1), v: 0})
    (state,) = kg.equilibria(exchange, scenario=scenario)
    assert state.state == pytest.approx({"u": 0.2, "v": 0.2})


def test_a_sweep_stores_its_release(tmp_path):
    settings = {"grid": line(50), "initial": {u: DiracDelta(x - a)}, "until": 1, "out": tmp_path / "sweep.nc"}
    kg.sweep(HEAT, {"a": [1, 2]}, workers=1, **settings)
    again = kg.sweep(HEAT, {"a": [1, 2]}, workers=1, **settings)
    first = again.u.isel(time=0)
    np.testing.assert_allclose((first * first.x).sum("x") * 0.4, [1, 2])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (DiracDelta(x - 11), "release at x=11, but the grid runs from -10 to 10"),
        (DiracDelta(x**2 - 1), "must be linear in one coordinate"),
        (DiracDelta(a - 1), "must be linear in one coordinate"),
        (DiracDelta(x, 1), "the derivative of a release"),
        (DiracDelta(x) * DiracDelta(x - 1), "two DiracDeltas in x"),
        (exp(DiracDelta(x)), "where it has no meaning"),
        (DiracDelta(x) ** 2, "where it has no meaning"),
        (DiracDelta(y), "no y axis"),
        (DiracDelta(x - kg.noise()), "marks no one place"),
        (-DiracDelta(x), "must be non-negative"),
    ],
)
def test_a_release_that_means_nothing_is_refused(value, message):
    with pytest.raises(KinegenError, match=message):
        start(value, line(10))


def test_a_release_is_refused_outside_initial_values():
    belongs = "belongs in the initial value of a scalar field"
    with pytest.raises(KinegenError, match=belongs):
        kg.Model({u: laplacian(u) + DiracDelta(x)})
    for settings in ({"parameters": {a: DiracDelta(x)}}, {"boundary": {u: kg.Flux(DiracDelta(kg.t - 1))}}):
        with pytest.raises(KinegenError, match=belongs):
            kg.simulate(HEAT, grid=line(10), initial={u: 0}, until=2, **settings)
    with pytest.raises(KinegenError, match="there is no grid"):
        kg.simulate(HEAT, initial={u: DiracDelta(x)}, until=1)
