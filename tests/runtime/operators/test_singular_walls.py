"""Coefficients that are infinite on a wall are named where they spoil the result, and only there."""

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import Dirichlet, Grid, KinegenWarning, Robin, div, grad, laplacian, x, y
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.singular_walls import singular_walls
from kinegen.runtime.problem.resolver import pose

u = sp.Symbol("u", nonnegative=True)
a = sp.Symbol("a")
UNIT = Grid([(0, 1)], 25)
BALL = div(x**2 * grad(u)) / x**2
EXPANDED_BALL = laplacian(u) + 2 / x * div(u * grad(x))


def faults(rate, grid=UNIT, boundary=None, landscape=1):
    problem = pose(
        kg.Model({u: rate}, {a: 1}), grid=grid, boundary={u: boundary or kg.NoFlux()}, parameters={a: landscape}
    )
    return singular_walls(operator_of(problem), problem.formulas)


def test_the_expanded_laplacian_of_a_ball_names_its_centre():
    with pytest.warns(KinegenWarning, match=r"infinite on the wall at x=0 \(x-\).*div\(x\*\*2\*grad\(u\)\)/x\*\*2"):
        kg.simulate(kg.Model({u: EXPANDED_BALL}), grid=UNIT, initial={u: 1}, until=1e-3)


def test_the_advised_form_is_quiet_and_right():
    mode = sp.sin(sp.pi * x) / x
    walls = {u: {"x+": Dirichlet(0)}}
    run = kg.simulate(kg.Model({u: BALL}), grid=Grid([(0, 1)], 100), initial={u: mode}, boundary=walls, until=0.1)
    np.testing.assert_allclose(run.u[-1], run.u[0] * np.exp(-0.1 * np.pi**2), atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "wall"),
    [
        ({"rate": laplacian(u) + div(u * grad(x)) / (x - 1)}, "x=1 (x+)"),
        ({"rate": laplacian(u) + div(u * grad(y)) / y, "grid": Grid([(1, 2), (0, 1)], 5)}, "y=0 (y-)"),
        ({"rate": laplacian(u) + a * div(u * grad(x)), "landscape": 2 / x}, "x=0 (x-)"),
        ({"rate": laplacian(u) + div(u * grad(x)) / a, "landscape": sp.sin(x)}, "x=0 (x-)"),
        ({"rate": laplacian(u) + div(2 * u / x * grad(x))}, "x=0 (x-)"),
        ({"rate": EXPANDED_BALL, "boundary": Dirichlet(0)}, "x=0 (x-)"),
        ({"rate": BALL, "boundary": Dirichlet(0)}, "x=0 (x-)"),
        ({"rate": laplacian(u) + 1 / x - u}, "x=0 (x-)"),
        ({"rate": BALL + u / x**3}, "x=0 (x-)"),
    ],
)
def test_harmful_poles(settings, wall):
    (message,) = faults(**settings)
    assert f"the wall at {wall}" in message


@pytest.mark.parametrize(
    "settings",
    [
        {"rate": BALL + u / x},
        {"rate": div(x * grad(u)) / x - u / x**2},
        {"rate": div(x**2 * (grad(u) - u * grad(x))) / x**2},
        {"rate": div(sp.sin(x) * grad(u)) / sp.sin(x)},
        {"rate": laplacian(u) + sp.sin(x) / x + 1 / sp.sqrt(x)},
        {"rate": laplacian(u) - div(2 * u / x * grad(x))},
        {"rate": laplacian(u) + u / x, "boundary": Dirichlet(0)},
        {"rate": EXPANDED_BALL, "boundary": Robin(0, 1, 0)},
        {"rate": EXPANDED_BALL, "grid": Grid([(0.1, 1)], 25)},
        {"rate": EXPANDED_BALL, "grid": Grid([(0, 1)], 25, mask=x > 0.2)},
    ],
)
def test_harmless_poles(settings):
    assert faults(**settings) == []
