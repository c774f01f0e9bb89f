import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import Grid, div, grad, laplacian, x

u, c = sp.symbols("u c")


def modified(grid):
    """The lengths of the modified wavevectors of a grid with closed walls."""
    axes = [2 / h * np.sin(np.pi * np.arange(n) / (2 * n)) for n, h in zip(grid.cells, grid.spacing, strict=True)]
    return np.sqrt(sum(k**2 for k in np.meshgrid(*axes))).ravel()


def assert_same(found, exact, tolerance=1e-9):
    assert np.all(np.diff(found.real) <= 0)
    np.testing.assert_allclose(found.real, np.sort(exact.real)[::-1][: len(found)], atol=tolerance, rtol=tolerance)
    assert abs(found[:, None] - exact).min(axis=1).max() < tolerance * max(1, abs(found).max())


@pytest.mark.parametrize(
    ("name", "grid", "count"),
    [
        ("plankton_kinesis", Grid([(0, 20)], 40), 80),
        ("plankton_kinesis", Grid([(0, 100)], 3000), 10),
        ("prey_taxis", Grid([(0, 5)], 1000), 10),
        ("brusselator", Grid([(0, 20), (0, 20)], 48), 10),
    ],
)
def test_all_on_small_grids_and_the_rightmost_on_large(name, grid, count):
    found = kg.spectrum(name, grid)
    assert len(found) == count
    assert_same(found, kg.dispersion(name, modified(grid)).ravel())


def test_a_closed_face_adds_no_eigenvalue():
    assert len(kg.spectrum("prey_taxis", Grid([(0, 5)], 10))) == 29


def test_an_equilibrium_brings_its_parameters():
    for state in kg.equilibria("plankton_kinesis", parameters={"nu": 0.045}):
        assert_same(kg.spectrum("plankton_kinesis", None, state), state.eigenvalues)


@pytest.mark.parametrize("count", [None, 3])
def test_a_fast_stream_between_walls(count):
    """Eigenvectors span 43 decades here. The exact eigenvalues are -c^2/4 - n^2 pi^2."""
    model = kg.Model({u: laplacian(u) - div(c * u * grad(x))}, {c: 200})
    found = kg.spectrum(model, Grid([(0, 1)], 800), {u: 0}, boundary={u: kg.Dirichlet(0)}, count=count)
    np.testing.assert_allclose(found[:3], -(100**2) - (np.pi * np.arange(1, 4)) ** 2, rtol=2e-3)
    np.testing.assert_allclose(np.diff(found[:3]), -(np.pi**2) * np.array([3, 5]), rtol=0.02)


def test_a_pattern_is_stable_where_the_uniform_state_is_not():
    grid = Grid([(0, 6)], 40)
    run = kg.simulate("keller_segel", grid=grid, until=200)
    assert kg.spectrum("keller_segel", grid, run)[0].real < 0 < kg.spectrum("keller_segel", grid)[0].real


def test_what_is_not_steady_is_warned_of():
    with pytest.warns(kg.KinegenWarning, match="not steady: u"):
        kg.spectrum("keller_segel", Grid([(0, 6)], 400), {"u": 1.1, "v": 1.1}, count=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "whole number"),
        ({"at": {"P": 1}}, "no value for M"),
        ({"scenario": "printed"}, "no coexistence"),
        ({"parameters": {"r": sp.sin(kg.t)}}, "lyapunov"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.spectrum("plankton_kinesis", Grid([(0, 1)], 5), **options)
