"""Runs with space="spectral": their accuracy, and the guard on their densities."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import kinegen as kg
from kinegen import div, grad, laplacian, t, x, y

u, v = sp.symbols("u v", nonnegative=True)
s = sp.Symbol("s")
r, D, c = sp.symbols("r D c")
FISHER = kg.Model({u: D * laplacian(u) + r * u * (1 - u)}, {r: 1, D: 1})


def spectral(bounds, cells, periodic=False):
    return kg.Grid(bounds, cells, periodic, space="spectral")


def last(run, name="u"):
    return run[name].values[-1]


def test_diffusion_alone_is_exact_in_one_step():
    grid = spectral([(0, np.pi), (0, 2 * np.pi)], 16, [False, True])
    start = {u: 2 + sp.cos(3 * x) * sp.sin(y)}
    run = kg.simulate(FISHER, grid=grid, initial=start, parameters={r: 0}, until=0.3, every=0.3, dt=0.3)
    exact = 2 + np.exp(-3) * np.outer(np.cos(3 * grid.centres[0]), np.sin(grid.centres[1]))
    assert run.attrs["steps_by_method"] == "exponential 1" and abs(last(run) - exact).max() < 1e-14


# Forced so that s = 2 + sin(t) cos(x), with a diffusivity that varies by a factor of three.
SOLUTION = 2 + sp.sin(t) * sp.cos(x)
SOURCE = SOLUTION.diff(t) - 0.1 * (SOLUTION * SOLUTION.diff(x)).diff(x) + SOLUTION**2
FORCED = kg.Model({s: div(0.1 * s * grad(s)) - s**2 + SOURCE})


def forced_error(**stepping):
    run = kg.simulate(FORCED, grid=spectral([(0, np.pi)], 8), initial={s: 2}, until=2, every=2, **stepping)
    return abs(last(run, "s") - (2 + np.sin(2) * np.cos(run.x.values))).max()


@pytest.mark.parametrize(("method", "order"), [("exponential", 5), ("rk", 5), ("rk4", 4), ("euler", 1)])
def test_the_order_in_time(method, order):
    coarse, fine = (forced_error(method=method, dt=dt) for dt in (1 / 64, 1 / 128))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_the_error_is_within_the_tolerance(rtol):
    assert forced_error(rtol=rtol) < 3 * rtol


def test_an_unstable_explicit_step_is_refused():
    with pytest.raises(kg.KinegenError, match="unstable for rk4"):
        kg.simulate(FISHER, grid=spectral([(0, 1)], 32), initial={u: 0.5}, until=1, method="rk4", dt=0.01)


def test_a_fixed_step_that_overshoots_is_blamed():
    with pytest.raises(kg.RunError, match="dt=10 is too long"):
        kg.simulate(FISHER, grid=spectral([(0, 3)], 8), initial={u: 0.5}, until=100, dt=10)


def test_a_slow_place_is_not_frozen_by_a_fast_one():
    """The diffusivity that is integrated exactly is the largest, here 400 times the least."""
    grid = spectral([(0, 2 * np.pi)], 63, True)
    model = kg.Model({s: div(sp.exp(3 * sp.cos(x)) * grad(s))})
    run = kg.simulate(model, grid=grid, initial={s: sp.sin(3 * x)}, until=2, every=2, rtol=1e-3)
    (centres,) = grid.centres
    k = np.fft.fftfreq(63, 1 / 63)
    slope = np.fft.ifft(1j * k[:, None] * np.fft.fft(np.eye(63), axis=0), axis=0).real
    rates, vectors = np.linalg.eigh(slope @ np.diag(np.exp(3 * np.cos(centres))) @ slope)
    exact = vectors @ (np.exp(2 * rates) * (vectors.T @ np.sin(3 * centres)))
    assert abs(last(run, "s") - exact).max() < 1e-3


def test_plankton_with_kinesis_has_its_reference_values():
    run = kg.simulate("plankton_kinesis", grid=spectral([(-50, 50)], 101), rtol=1e-8)
    assert last(run, "total_P") == pytest.approx(175.8604538, abs=2e-6)
    assert last(run, "total_M") == pytest.approx(476.2557749, abs=2e-6)
    assert last(run, "P")[50] == pytest.approx(1.52002825, abs=2e-8)


def test_a_vector_field_agrees_with_extrapolated_finite_volumes():
    def run(cells, space):
        return kg.simulate("prey_taxis", grid=kg.Grid([(0, 5)], cells, space=space), until=5, every=5, rtol=1e-10)

    found, coarse, fine = run(120, "spectral"), run(360, "volumes"), run(1080, "volumes")
    for name in "XYz":
        limit = (9 * last(fine, name)[4::9] - last(coarse, name)[1::3]) / 8
        assert abs(last(found, name) - limit).max() < 1e-5 * abs(limit).max()


def test_a_wave_drifts_round_a_ring_and_keeps_its_mass():
    model = kg.Model({u: D * laplacian(u) - div(c * u * grad(x))}, {D: 0.01, c: 1})
    run = kg.simulate(model, grid=spectral([(0, 2 * np.pi)], 16, True), initial={u: 2 + sp.sin(2 * x)}, until=20)
    assert abs(last(run) - (2 + np.exp(-0.8) * np.sin(2 * (run.x.values - 20)))).max() < 1e-6
    assert abs(run["total_u"] / (4 * np.pi) - 1).max() < 1e-12


@pytest.mark.parametrize("cells", [(160, 130), (320, 300)])
def test_results_do_not_depend_on_the_threads(cells):
    start = {u: 0.5 + 0.1 * sp.cos(x) * sp.cos(y)}
    grid = spectral([(0, 4 * np.pi)] * 2, cells, [False, True])
    one, two = (kg.simulate(FISHER, grid=grid, initial=start, until=0.2, every=0.2, threads=n) for n in (1, 2))
    assert one.equals(two)


def test_a_run_resumes_bit_for_bit_with_its_guard(tmp_path):
    arguments = {"grid": spectral([(-60, 60)], 256), "initial": {u: 0.5 * sp.exp(-(x**2) / 8)}, "every": 1}
    kg.simulate(FISHER, until=3, out=tmp_path / "run.nc", **arguments)
    resumed = kg.resume(tmp_path / "run.nc", until=6)
    assert resumed.attrs["kinegen_format"] == 2 and resumed.equals(kg.simulate(FISHER, until=6, **arguments))
    with pytest.raises(kg.RunError) as unbroken:
        kg.simulate(FISHER, until=40, **arguments)
    with pytest.raises(kg.RunError) as broken:
        kg.resume(tmp_path / "run.nc", until=40)
    assert str(broken.value).split()[:2] == str(unbroken.value).split()[:2]


def test_the_lyapunov_exponent_of_a_stable_state_is_its_slowest_rate():
    exponent = kg.lyapunov(FISHER, grid=spectral([(0, 1)], 8), initial={u: 0.5 + 0.1 * sp.cos(sp.pi * x)}, until=60)
    assert exponent == pytest.approx(-1, abs=1e-5)


def test_a_stop_is_located():
    run = kg.simulate(FISHER, grid=spectral([(0, 1)], 4), initial={u: 0.1}, until=10, stop=u > 0.5, rtol=1e-9)
    assert run.time.values[-1] == pytest.approx(np.log(9), abs=1e-7)


class TestEmptyGround:
    @pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-10])
    @pytest.mark.parametrize("cells", [512, 1500])
    def test_round_off_founds_no_population_ahead_of_a_front(self, cells, rtol):
        start = {u: 0.5 * sp.exp(-(x**2) / 8)}
        with pytest.raises(kg.RunError, match=r'space="volumes"') as raised:
            kg.simulate(FISHER, grid=spectral([(0, 300)], cells), initial=start, until=60, rtol=rtol)
        kept = raised.value.run
        assert kept.time[-1] > 5 and kept["u"].min() >= 0 and kept["u"].sel(x=slice(150, None)).max() < 1e-6

    def test_nor_does_it_start_an_epidemic_that_needs_two_stages_to_grow(self):
        model = kg.Model({u: laplacian(u) + 4 * v * (1 - u) - u, v: laplacian(v) + u - v})
        start = {u: 0.1 * sp.exp(-(x**2) / 8), v: 0}
        with pytest.raises(kg.RunError, match="can grow") as raised:
            kg.simulate(model, grid=spectral([(0, 300)], 512), initial=start, until=60)
        assert raised.value.run["u"].sel(x=slice(150, None)).max() < 1e-6

    def test_ringing_beside_a_step_is_an_error(self):
        start = {u: sp.Piecewise((1, x < 10), (0, True))}
        with pytest.raises(kg.RunError, match=r"ring.*volumes") as raised:
            kg.simulate(FISHER, grid=spectral([(0, 100)], 100), initial=start, until=5)
        assert raised.value.run["u"].min() >= 0

    def test_ground_on_which_nothing_grows_may_stay_empty(self):
        start = {u: sp.exp(-(x**2) / 4)}
        run = kg.simulate(FISHER, grid=spectral([(0, 100)], 200), initial=start, parameters={r: 0}, until=50)
        exact = np.exp(-(run.x.values**2) / 204) / np.sqrt(51)
        assert run["u"].min() >= 0 and abs(last(run) - exact).max() < 1e-10 and 0 < run.attrs["ringing"] < 1e-13

    def test_an_absent_species_stays_absent(self):
        model = kg.Model({u: laplacian(u) + u * (1 - u - v), v: laplacian(v) + v * (u - 0.2)})
        run = kg.simulate(model, grid=spectral([(0, np.pi)], 16), initial={u: 1 + sp.cos(x) / 2, v: 0}, until=200)
        assert not run["v"].any()

    def test_a_species_that_crashes_everywhere_recovers_on_time(self):
        model = kg.Model({u: laplacian(u) + u * (t - 10 - u)})
        run = kg.simulate(model, grid=spectral([(0, 1)], 8), initial={u: 1}, until=20, rtol=1e-8)
        exact = solve_ivp(lambda time, log: time - 10 - np.exp(log), (0, 20), [0], rtol=1e-12, atol=1e-12).y[0, -1]
        assert run["u"].min() < 1e-20 and last(run) == pytest.approx(np.exp(exact), rel=1e-6)
