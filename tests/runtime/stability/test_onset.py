import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import Grid, laplacian
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.obstacles import pattern_warnings

u, v, p = sp.symbols("u v p")
# Wavelengths from 16.4 to 34.1 grow.
SPOTS = kg.Model(
    {u: 2.7 * laplacian(u) + 0.899 * u + v - u * v**2, v: p * laplacian(v) - 0.899 * u - 0.91 * v + u * v**2}, {p: 6}
)


def warnings_for(model, grid, state, spread=0.01, **parameters):
    chance = np.random.default_rng(0)
    data = {f: mean + spread * chance.uniform(-1, 1, grid.cells) for f, mean in zip(model.fields, state, strict=True)}
    return pattern_warnings(model, pose(model, parameters=parameters).numbers, grid, data)


@pytest.mark.parametrize(
    ("grid", "spread", "reason"),
    [
        (Grid([(0, 200)], 20), 0.01, "cells are too wide"),
        (Grid([(0, 600), (0, 600)], 20, periodic=True), 0.01, "cells are too wide, so no pattern"),
        (Grid([(0, 5)], 50), 0.01, "too short"),
        (Grid([(0, 5), (0, 5)], 20), 0.01, "too short"),
        (Grid([(0, 12)], 50, periodic=True), 0.01, "too short"),
        (Grid([(0, 200)], 200), 0, "exactly uniform"),
    ],
)
def test_the_reason_why_no_pattern_can_appear(grid, spread, reason):
    (message,) = warnings_for(SPOTS, grid, (0, 0), spread)
    assert reason in message and "16.4 to 34.1" in message


def test_a_narrow_band_can_fall_between_two_modes():
    (message,) = warnings_for(kg.load("brusselator"), Grid([(0, 4.7)], 50), (3, 4.1 / 3), b=4.1)
    assert "fall between" in message


@pytest.mark.parametrize(
    ("model", "grid", "state", "settings"),
    [
        (SPOTS, Grid([(0, 200)], 200), (0, 0), {}),
        (SPOTS, Grid([(0, 12)], 50), (0, 0), {}),
        (SPOTS, Grid([(0, 200), (0, 30)], (200, 1)), (0, 0), {}),
        (SPOTS, Grid([(0, 5)], 50), (0, 0), {"p": 3, "spread": 0}),
        (SPOTS, Grid([(0, 5)], 50), (0, 0), {"spread": 3}),
        (kg.load("brusselator"), Grid([(0, 1)], 50), (3, 5 / 3), {"spread": 1.6}),
        (kg.load("allee"), Grid([(0, 1)], 50), (0.07, 2.8), {"delta": 0.25, "spread": 0}),
        (kg.Model({u: laplacian(u) + 1, v: sp.sqrt(u - 5)}), Grid([(0, 1)], 50), (1, 1), {}),
        (kg.Model({u: laplacian(u) + kg.x - u, v: u - v}), Grid([(0, 1)], 50), (1, 1), {}),
    ],
)
def test_no_false_alarms(model, grid, state, settings):
    assert warnings_for(model, grid, state, **settings) == []


@pytest.mark.parametrize(("grid", "reason"), [(Grid([(0, 5)], 50), "too short"), (Grid([(0, 200)], 20), "too wide")])
def test_a_threshold_on_a_grid_says_the_same(grid, reason):
    with pytest.warns(kg.KinegenWarning, match=reason):
        kg.threshold(SPOTS, {p: (3, 6)}, at={u: 0, v: 0}, grid=grid)
