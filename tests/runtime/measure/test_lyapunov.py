import pickle

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import Grid, Scenario, laplacian, t

X, Y, Z, rho, omega, force = sp.symbols("X Y Z rho omega force")
LORENZ = kg.Model(
    {X: 10 * (Y - X), Y: X * (rho - Z) - Y, Z: X * Y - 8 * Z / 3},
    {rho: 28},
    {"near": Scenario(initial={X: 1, Y: 1, Z: 20}, until=400)},
)
# Without forcing, a circle of radius sqrt(rho) that is gone round at the rate omega.
CIRCLE = kg.Model(
    {X: (rho - X**2 - Y**2) * X - omega * Y + force * sp.cos(t), Y: (rho - X**2 - Y**2) * Y + omega * X},
    {rho: 1, omega: 2.6, force: 0},
    {"near": Scenario(initial={X: 0.5, Y: 0}, until=600)},
)


def test_lorenz():
    found = kg.lyapunov(LORENZ, count=3, until=3000)
    assert abs(found - 0.906) < min(0.02 * 0.906, 3 * found.uncertainty)
    assert found.uncertainty < 0.01
    assert abs(found.exponents[1]) < 2e-3
    assert found.exponents.sum() == pytest.approx(-41 / 3, abs=1e-2)  # The trace.
    assert found.history[-1] == pytest.approx(found.exponents, abs=0.02)
    assert pickle.loads(pickle.dumps(found)).uncertainty == found.uncertainty


@pytest.mark.slow
def test_the_uncertainty_is_the_scatter_between_runs():
    found = [kg.lyapunov(LORENZ, initial={X: n}) for n in np.linspace(1, 12, 96)]
    assert 0.5 < np.mean([one.uncertainty for one in found]) / np.std(found, ddof=1) < 3


@pytest.mark.parametrize("value", [0.5, 10])
def test_a_stable_state_has_the_real_parts_of_its_eigenvalues(value):
    stable = next(e for e in kg.equilibria(LORENZ, parameters={rho: value}) if e.stable)
    found = kg.lyapunov(LORENZ, parameters={rho: value}, count=3, until=200)
    np.testing.assert_allclose(found.exponents, stable.eigenvalues.real, rtol=1e-6)


def test_a_cycle_has_zero_and_its_floquet_exponent():
    np.testing.assert_allclose(kg.lyapunov(CIRCLE, count=2, until=100).exponents, [0, -2], atol=1e-5)


@pytest.mark.parametrize("transient", [60, 150, 200])
@pytest.mark.parametrize(
    "equations",
    [{X: X * (1 - Y), Y: Y * (X - 1)}, {X: -(X**3), Y: -Y}],
    ids=["neutral cycles", "a pitchfork"],
)
def test_the_uncertainty_covers_a_slow_approach_to_zero(equations, transient):
    found = kg.lyapunov(kg.Model(equations), initial={X: 2, Y: 1}, until=300, transient=transient)
    assert abs(found) < 1.5 * found.uncertainty < 0.02


def test_a_fixed_step():
    assert kg.lyapunov(CIRCLE, parameters={rho: -0.3}, dt=0.01, until=50) == pytest.approx(-0.3, rel=1e-5)


@pytest.mark.slow
def test_a_stiff_slow_system_in_unlike_units():
    model = kg.Model({X: 1e3 * (1e9 * Y - X), Y: -1e-4 * Y})
    assert kg.lyapunov(model, initial={X: 1e9, Y: 1}, until=1e5) == pytest.approx(-1e-4, rel=1e-5)
    with pytest.raises(kg.KinegenError, match="fewer exponents"):
        kg.lyapunov(model, initial={X: 1e9, Y: 1}, until=1e7, count=2)


def test_short_pulses_are_not_stepped_over():
    model = kg.Model({X: X * sp.Piecewise((-100, sp.Mod(t, 10) > 9.99), (0, True))})
    assert kg.lyapunov(model, initial={X: 0}, until=1000) == pytest.approx(-0.1, rel=1e-3)


def test_the_modes_of_a_rod_with_cold_ends():
    model, grid = kg.Model({X: laplacian(X) + 0.5 * X - X**3}), Grid([(0, np.pi)], 40)
    found = kg.lyapunov(model, grid=grid, boundary={X: kg.Dirichlet(0)}, initial={X: 1}, until=60, count=3)
    h = grid.spacing[0]
    np.testing.assert_allclose(found.exponents, 0.5 - (2 / h * np.sin(np.arange(1, 4) * h / 2)) ** 2, rtol=1e-4)


def test_a_stable_state_with_taxis_agrees_with_the_spectrum():
    settings = {"grid": Grid([(0, 3)], 30), "parameters": {"chi": 3}}
    found = kg.lyapunov("keller_segel", until=100, **settings)
    assert found == pytest.approx(kg.spectrum("keller_segel", **settings)[0].real, rel=1e-4)
    with pytest.raises(kg.KinegenError, match="cannot carry"):
        kg.lyapunov("keller_segel", method="rosenbrock", **settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 4}, "from 1 to 3"),
        ({"transient": 400}, "no time"),
        ({"untl": 1}, "until"),
        ({"stop": "steady"}, "known length"),
        ({"dt": 1}, "unstable"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.lyapunov(LORENZ, **options)


@pytest.mark.parametrize(
    ("model", "parameters", "kind", "period"),
    [
        (LORENZ, {rho: 10}, "steady", None),
        (LORENZ, {rho: 28}, "chaotic", None),
        (CIRCLE, {}, "periodic", 2 * np.pi / 2.6),
        (CIRCLE, {rho: 0}, "undecided", None),  # It dies away as a power of time.
        (CIRCLE, {rho: -1, force: 1}, "periodic", 2 * np.pi),
        (CIRCLE, {force: 0.5}, "quasi-periodic", None),
        (CIRCLE, {omega: 0.01}, "undecided", None),
    ],
)
def test_behaviour(model, parameters, kind, period):
    found = kg.behaviour(model, parameters=parameters)
    assert (found.kind, found.period) == (kind, period and pytest.approx(period, rel=1e-6))


def test_a_doubled_cycle_has_its_whole_period():
    """The Lur'e system doubles its period, from 6.364, at 0.6303, and again, from 12.734, at 0.5796."""
    model = kg.Model({X: Y, Y: Z, Z: -rho * Z - Y - X + X**2}, {rho: 0.6})
    assert kg.behaviour(model, initial={X: 0.1, Y: 0, Z: 0}, until=1000).period == pytest.approx(12.73, abs=0.02)


def test_a_focus_is_recognised_before_it_has_settled():
    found = kg.behaviour(LORENZ, parameters={rho: 20}, initial={X: 7, Y: 8, Z: 19}, until=50)
    assert (found.kind, "dies away" in found.reason) == ("steady", True)


def test_rest_on_an_unstable_state_is_not_chaos():
    found = kg.behaviour(LORENZ, initial={X: 0, Y: 0, Z: 0}, until=20)
    assert (found.kind, "unstable" in found.reason) == ("steady", True)


def test_the_behaviour_of_finished_runs():
    cycle = kg.behaviour(kg.simulate("plankton_kinesis", "cycle", until=600, every=100))
    assert cycle.period == pytest.approx(23.085575, rel=1e-5)
    pattern = kg.simulate("keller_segel", grid=Grid([(0, 6)], 40), until=200)
    assert kg.behaviour(pattern).kind == "steady"
    with pytest.raises(kg.KinegenError, match="its boundary"):
        kg.behaviour(pattern.assign_attrs(boundary="u at x-: Dirichlet(value=0)"))


def test_a_cycle_that_still_drifts_is_said_to():
    found = kg.behaviour("leslie_gower", parameters={"b": 0.197}, until=6000, grid=Grid([(0, 100)], cells=200))
    assert (found.kind, "every 26.8, but is still drifting" in found.reason) == ("undecided", True)


@pytest.mark.slow
def test_a_cycle_too_fast_for_the_first_samples_is_sampled_again():
    found = kg.behaviour("plankton_kinesis", "cycle", until=120_000)
    assert found.period == pytest.approx(23.085575, rel=1e-5)


@pytest.mark.parametrize(
    ("loss", "until", "kind"), [(0.8, 5000, "undecided"), (0.8, 20000, "undecided"), (1.2, 5000, "steady")]
)
def test_a_pause_in_a_cycle_of_saddles_is_not_rest(loss, until, kind):
    """May and Leonard's competitors take turns for ever. If each harms both others more than itself, one wins."""
    fields = sp.symbols("u v w", nonnegative=True)
    rates = {f: f * (1 - f - omega * fields[n - 2] - 1.3 * fields[n - 1]) for n, f in enumerate(fields)}
    start = dict(zip(fields, (0.3, 0.2, 0.1), strict=True))
    found = kg.behaviour(kg.Model(rates, {omega: loss}), initial=start, until=until)
    assert found.kind == kind and ("will grow again" in found.reason) == (kind == "undecided")


@pytest.mark.slow
def test_the_chaos_of_prey_taxis_is_the_same_on_two_grids():
    """Chaotic runs differ between processors, so the two are held to twice the standard error of their difference."""
    model = kg.load("prey_taxis")
    start = {"X": kg.steady(model.fields[0]) + 0.005 * sp.cos(3 * sp.pi * kg.x / 5) + 1e-4 * kg.noise()}
    coarse, fine = (
        kg.lyapunov(model, grid=Grid([(0, 5)], cells), initial=start, until=1200, transient=400, rtol=1e-4)
        for cells in (1000, 2000)
    )
    assert abs(coarse - fine) < 2 * np.hypot(coarse.uncertainty, fine.uncertainty) < coarse + fine
