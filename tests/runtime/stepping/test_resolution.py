"""A run warns of a grid that plainly fails it, with a number of cells that does not; and is otherwise quiet."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy.interpolate import CubicSpline
from sympy import Heaviside, cos, exp, pi

import kinegen as kg
from kinegen import Dirichlet, Grid, KinegenWarning, Robin, div, grad, laplacian, noise, x, y

u, v = sp.symbols("u v", nonnegative=True)
w = sp.Symbol("w")
D, r, K, a, c, s = sp.symbols("D r K a c s")
LOGISTIC = kg.Model({u: div(D * grad(u)) + r * u * (1 - u / K) + s}, {D: 1, r: 1, K: 1, s: 0})
NAGUMO = kg.Model({w: D * laplacian(w) + w * (1 - w) * (w - a)}, {D: 1, a: 0.3})
RIVER = kg.Model({u: D * laplacian(u) - div(c * u * grad(x)) + r * u * (1 - u)}, {D: 0.1, c: 1, r: 1})
STEP = Heaviside(12 - x)


def line(length, cells, **settings):
    return Grid([(0, length)], cells, **settings)


def advised(model, grid, match="does not resolve", **settings):
    """A run that gets one warning, and the cells that it advises."""
    with pytest.warns(KinegenWarning, match=match) as caught:
        run = kg.simulate(model, grid=grid, **settings)
    (message,) = (str(warning.message) for warning in caught)
    assert "accuracy=" in message
    return run, [int(count) for count in re.search(r"about ([\d x]+) cells", message)[1].split(" x ")]


TURING = {"initial": {"u": 3 + 0.1 * cos(pi * x * 9 / 30), "v": 2}, "parameters": {"b": 8}, "until": 20}
SPIKES = {"initial": {"u": 1 + 0.05 * cos(8 * pi * x / 30), "v": 1}, "parameters": {"chi": 8}, "until": 20}
WALLS = {"initial": {u: 1}, "boundary": {u: Dirichlet(0)}, "until": 20}
COARSE = {
    "a pulled front": (LOGISTIC, line(120, 40), {"initial": {u: STEP}, "until": 40}),
    "a pushed front": (NAGUMO, line(120, 30), {"initial": {w: STEP}, "until": 200}),
    "a pinned front": (NAGUMO, line(24, 24), {"initial": {w: STEP}, "parameters": {D: 0.01}, "until": 100}),
    "a pattern": ("brusselator", line(30, 30), TURING),
    "spikes": ("keller_segel", line(30, 45), SPIKES),
    "a boundary layer": (LOGISTIC, line(100, 50), WALLS),
    "a spectral front": (NAGUMO, line(120, 20, space="spectral"), {"initial": {w: exp(-(x**2) / 400)}, "until": 150}),
}


@pytest.mark.parametrize(("model", "grid", "settings"), COARSE.values(), ids=COARSE)
def test_the_advised_cells_are_quiet_and_far_more_accurate(model, grid, settings):
    coarse, cells = advised(model, grid, **settings)
    better = kg.simulate(model, grid=Grid(grid.bounds, cells, space=grid.space), **settings)
    reference = kg.simulate(model, grid=Grid(grid.bounds, 8 * cells[0]), **settings)
    name = next(iter(reference.data_vars))
    truth = CubicSpline(reference.x, reference[name][-1])
    before, after = (abs(run[name][-1].values - truth(run.x)).max() / truth(run.x).max() for run in (coarse, better))
    assert before > 0.05
    assert after < before / 10


def test_only_the_axis_that_needs_cells_gets_them():
    _, cells = advised(LOGISTIC, Grid([(0, 20), (0, 120)], (5, 30)), initial={u: Heaviside(12 - y)}, until=20)
    assert cells[0] == 5 and cells[1] >= 240


def test_a_front_is_found_in_a_mask_and_in_any_slab_of_a_large_grid():
    grid = Grid([(0, 900), (0, 600)], (300, 200), mask=(x - 450) ** 2 + (y - 300) ** 2 < 420**2)
    advised(LOGISTIC, grid, match=r"at x=[78]\d\d", initial={u: exp(-((x - 800) ** 2 + (y - 300) ** 2) / 50)}, until=10)


def test_a_front_that_has_left_the_box_is_remembered():
    run, _ = advised(LOGISTIC, line(120, 30), initial={u: STEP}, until=300)
    np.testing.assert_allclose(run.u[-1], 1, rtol=1e-4)


def test_the_state_at_which_a_run_stops_is_examined():
    advised(LOGISTIC, line(100, 10), match="boundary layer thinner than a cell", stop="steady", **WALLS)


@pytest.mark.parametrize(("diffusivity", "cells"), [(0.1, 50), (0.1, 100), (0.27, 100)])
def test_a_river_whose_cells_may_decide_its_fate(diffusivity, cells):
    """It persists exactly if the flow is slower than a front, 2 sqrt(rD)."""
    settings = {"initial": {u: 0.5}, "boundary": {u: {"x+": Robin(0, 1, 0)}}, "parameters": {D: diffusivity}}
    _, enough = advised(RIVER, line(100, cells), until=1500, rtol=1e-4, **settings)
    run = kg.simulate(RIVER, grid=line(100, enough), until=1500, rtol=1e-4, **settings)
    assert (run.u[-1].max() > 0.5) == (2 * diffusivity**0.5 > 1)


def test_cosines_cannot_follow_a_drift_into_a_wall():
    settings = {"initial": {u: 1}, "parameters": {D: 1, c: 2, r: 0}, "until": 2}
    advised(RIVER, line(1, 32, space="spectral"), match='slope at a wall.*space="volumes"', **settings)


def test_cells_too_wide_for_a_pattern_are_told_of_once():
    with pytest.warns(KinegenWarning) as caught:
        kg.simulate("brusselator", grid=line(60, 24))
    assert [str(warning.message)[:22] for warning in caught] == ["The cells are too wide"]


@pytest.mark.parametrize("until", [1e-3, 0.1, 1, 10])
@pytest.mark.parametrize("frames", [1, 100])
def test_rough_starts_that_diffuse_away_are_quiet(until, frames):
    for start in (STEP, 0.5 + 0.5 * noise(), sp.DiracDelta(x - 12.2)):
        for grid in (line(50, 100), Grid([(0, 20)] * 2, 30)):
            run = kg.simulate(LOGISTIC, grid=grid, initial={u: start}, until=until, every=until / frames)
            assert run.attrs["status"] == "finished"
    waves = kg.simulate(NAGUMO, grid=line(50, 64, space="spectral"), initial={w: noise()}, until=until)
    assert waves.attrs["status"] == "finished"


LAKE = Grid([(-10, 10)] * 2, 40, mask=(x**2 + y**2 < 80) & ((abs(x) > 1) | (y > 0)))
KINKS = {
    "jumps": (LOGISTIC, line(50, 100), {"parameters": {K: 1 + 4 * Heaviside(x - 25), D: 1 + 99 * Heaviside(x - 10)}}),
    "a barrier": (
        LOGISTIC,
        line(10, 100),
        {
            "parameters": {r: 0, D: sp.Piecewise((1e-3, abs(x - 5.05) < 0.05), (1, True))},
            "boundary": {u: {"x-": Dirichlet(1), "x+": Dirichlet(0)}},
        },
    ),
    "a corner": (
        LOGISTIC,
        Grid([(0, 1)] * 2, 10),
        {"parameters": {r: 0}, "boundary": {u: {"x-": Dirichlet(1), "y-": Dirichlet(0)}}},
    ),
    "a coast": (LOGISTIC, LAKE, {"initial": {u: exp(-((x - 3) ** 2) - (y + 5) ** 2)}}),
    "a source in one cell": (LOGISTIC, LAKE, {"parameters": {s: np.eye(1, 1600, 1100).reshape(40, 40)}}),
    "no transport": (LOGISTIC, line(50, 50), {"parameters": {D: 0}, "initial": {u: STEP / 100}}),
    "a degenerate front": (kg.Model({u: div(u**2 * grad(u)) + u * (1 - u)}), line(30, 150), {"initial": {u: STEP}}),
}


@pytest.mark.parametrize(("model", "grid", "settings"), KINKS.values(), ids=KINKS)
def test_true_kinks_are_quiet(model, grid, settings):
    run = kg.simulate(model, grid=grid, until=8, **{"initial": {u: 1}, **settings})
    assert run.attrs["status"] == "finished"


@pytest.mark.parametrize("cells", [100, 101])
def test_a_narrow_landscape_or_source_is_named(cells):
    peak = exp(-((x - 10) ** 2) / (2 * 0.02**2)) / (0.02 * sp.sqrt(2 * pi))
    settings = {"grid": line(20, cells), "initial": {u: 0}, "until": 1}
    with pytest.warns(KinegenWarning, match="parameter s has a feature narrower than a cell.* integrates to 1,"):
        kg.simulate(LOGISTIC, parameters={s: peak}, **settings)
    with pytest.warns(KinegenWarning, match="equation for u has a feature narrower than a cell"):
        kg.simulate(kg.Model({u: laplacian(u) + sp.sin(kg.t) ** 2 * peak}), **settings)
