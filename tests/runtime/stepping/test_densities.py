"""Mass holds to round-off, and densities stay non-negative without being clipped."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg
from kinegen import div, grad, laplacian, x, y

u, v = sp.symbols("u v", nonnegative=True)
ADAPTIVE = ["auto", "rk", "rkc", "imex", "rosenbrock"]
MOVING = kg.Model({u: kg.kinesis(u, 1 - u - v, 0.1, 1) - div(u * grad(v)), v: laplacian(v * (0.1 + u))})


def assert_conserved(run):
    for name in set(run.data_vars) & {"u", "v"}:
        np.testing.assert_allclose(run[f"total_{name}"], run[f"total_{name}"][0], rtol=1e-12)
        assert run[name].min() >= 0


@pytest.mark.parametrize("method", ADAPTIVE)
@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=3), st.integers(0, 99))
def test_transport_conserves_mass_from_rough_data(method, axes, seed):
    cells, periodic = zip(*axes, strict=True)
    rough = {field: sp.Max(0, kg.noise()) for field in (u, v)}
    grid = kg.Grid([(0, n / 2) for n in cells], cells, periodic)
    assert_conserved(
        kg.simulate(MOVING, grid=grid, initial=rough, until=2, every=1, method=method, seed=seed, rtol=1e-4)
    )


@pytest.mark.parametrize(("method", "dt"), [("euler", 1e-3), ("rk4", 1e-3), ("imex", 0.01), ("rosenbrock", 0.01)])
def test_fixed_steps_conserve_mass(method, dt):
    initial = {u: 1 + sp.cos(x) * sp.sin(y) / 2, v: 1 + sp.sin(x) / 2}
    assert_conserved(
        kg.simulate(MOVING, grid=kg.Grid([(0, 5)] * 2, 20), initial=initial, until=10, method=method, dt=dt)
    )


def test_a_checkerboard_decays_under_variable_diffusion():
    model = kg.Model({u: div((1.01 + sp.tanh(x)) * grad(u))})
    run = kg.simulate(model, grid=kg.Grid([(-5, 5)], 64), initial={u: 1 + 0.5 * (-1.0) ** np.arange(64)}, until=20)
    assert abs(np.diff(run["u"][-1], 8)).max() / 2**8 < 1e-5  # The amplitude of what alternates; it was 0.5.
    assert_conserved(run)


def test_fick_and_fokker_planck_diffusion_are_different_models():
    D = 2 + sp.sin(3 * x)
    model = kg.Model({u: div(D * grad(u)), v: laplacian(D * v)})
    run = kg.simulate(model, grid=kg.Grid([(0, 2)], 200), initial={u: x, v: x}, until=1e4)
    np.testing.assert_allclose(run["u"][-1], 1, rtol=1e-9)
    assert np.ptp((run["v"][-1] * (2 + np.sin(3 * run["x"]))).values) < 1e-9
    assert_conserved(run)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_step_data_climb_a_linear_gradient(method):
    model = kg.Model({u: 0.01 * laplacian(u) - div(u * grad(v)), v: 0})
    run = kg.simulate(
        model, grid=kg.Grid([(0, 1)], 40), initial={u: sp.Heaviside(0.3 - x), v: x}, until=5, method=method
    )
    assert_conserved(run)
    np.testing.assert_allclose(np.diff(np.log(run["u"][-1, -6:])), 2.5, rtol=1e-5)  # Fitting is exact at rest.


def test_taxis_without_a_visible_factor_of_the_density():
    model = kg.Model({u: 0.001 * laplacian(u) - div(sp.tanh(u) * grad(x))})
    assert_conserved(kg.simulate(model, grid=kg.Grid([(0, 1)], 40), initial={u: sp.Heaviside(x - 0.5)}, until=1))


def test_drift_without_diffusion_needs_no_warning():
    grid = kg.Grid([(0, 1)], 200, periodic=True)
    run = kg.simulate(kg.Model({u: -div([u])}), grid=grid, initial={u: sp.exp(-100 * (x - 0.3) ** 2)}, until=0.3)
    assert float((run["u"][-1] * run["x"]).sum() / run["u"][-1].sum()) == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize(
    "grid", [kg.Grid([(0, 3e-4)], 100), kg.Grid([(0, 3e-4), (0, 1e-5)], (100, 3))], ids=["1D", "2D"]
)
def test_a_monod_sink_with_a_pole_just_below_zero(grid):
    sink = sp.Piecewise((14100 * u / (u + 5.8e-4), x > 2.7e-4), (0, True))
    model = kg.Model({u: 1e-4 * laplacian(u) - sink})
    run = kg.simulate(model, grid=grid, boundary={u: {"x-": kg.Dirichlet(1)}}, initial={u: 0}, until=1)
    last = run["u"][-1].values.reshape(100, -1)[:, 0]
    assert run["u"].min() >= 0
    assert 1e-4 * (1 - last[0]) / 1.5e-6 == pytest.approx((14100 * last / (last + 5.8e-4))[90:].sum() * 3e-6, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "rosenbrock"])
def test_degenerate_diffusion_follows_barenblatt(method):
    def profile(position, time):
        return time ** (-1 / 3) * (1 - position**2 / (12 * time ** (2 / 3)))

    grid = kg.Grid([(-10, 10)], 400)
    run = kg.simulate(
        kg.Model({u: laplacian(u**2)}), grid=grid, initial={u: sp.Max(0, profile(x, 1))}, until=7, method=method
    )
    np.testing.assert_allclose(run["u"][-1], np.maximum(0, profile(run["x"], 8)), atol=2e-3)
    assert_conserved(run)


def test_keller_segel_near_blow_up():
    with pytest.warns(kg.KinegenWarning, match="does not resolve u"):
        run = kg.simulate("keller_segel", "spike", grid=kg.Grid([(-3, 3)] * 2, 41), parameters={"chi": 2}, until=5)
    assert run["u"][-1].max() * (6 / 41) ** 2 > 0.5 * run["total_u"][0] and run["u"].min() >= 0
    np.testing.assert_allclose(run["total_u"], run["total_u"][0], rtol=1e-12)


@pytest.mark.parametrize(("method", "ndim"), [*((method, 1) for method in ADAPTIVE), ("imex", 2), ("rosenbrock", 2)])
def test_round_off_seeds_nothing_ahead_of_a_front(method, ndim):
    """By t=45 a seed of 1e-16 would have grown to the carrying capacity."""
    grid = kg.Grid([(0, 200), (0, 2)][:ndim], (400, 4)[:ndim])
    model = kg.Model({u: laplacian(u) + u * (1 - u)})
    run = kg.simulate(model, grid=grid, initial={u: sp.Heaviside(5 - x)}, until=45, every=45, method=method, rtol=1e-3)
    assert run["u"][-1].sel(x=slice(160, None)).max() < 1e-30 and run["u"][-1].sel(x=slice(70)).min() > 0.9


def test_extinction_in_finite_time():
    run = kg.simulate(kg.Model({u: -sp.sqrt(u)}), initial={u: 1}, until=4)
    np.testing.assert_allclose(run["u"], np.maximum(0, 1 - run["time"] / 2) ** 2, atol=1e-8)


def test_a_dead_core_forms_where_the_sink_has_an_infinite_slope():
    model = kg.Model({u: laplacian(u) - sp.sqrt(u)})
    run = kg.simulate(
        model, grid=kg.Grid([(0, 6)], 120), boundary={u: {"x-": kg.Dirichlet(1)}}, initial={u: 0}, until=30
    )
    np.testing.assert_allclose(run["u"][-1], np.maximum(0, 1 - run["x"] / np.sqrt(12)) ** 4, atol=5e-4)
    assert run["u"].min() >= 0 and run.attrs["steps"] < 100_000


@pytest.mark.parametrize("grid", [None, kg.Grid([(0, 1)], 3)], ids=["ode", "grid"])
def test_prey_that_a_herd_response_ends_stay_extinct(grid):
    model = kg.Model({u: laplacian(u) + u * (1 - u) - sp.sqrt(u) * v, v: laplacian(v) + v * (sp.sqrt(u) - 0.2)})
    run = kg.simulate(model, grid=grid, initial={u: 0.5, v: 2}, until=2000)
    assert (run["u"][1:] == 0).all()


def test_a_fixed_step_that_would_go_negative_is_cut_and_says_so():
    with pytest.warns(kg.KinegenWarning, match="cut into shorter"):
        run = kg.simulate(kg.Model({u: -u, v: u}), initial={u: 1, v: 0}, until=3, method="euler", dt=1.5)
    np.testing.assert_allclose(run["u"], [1, 1 / 16, 1 / 256])
    np.testing.assert_allclose(run["u"] + run["v"], 1)
