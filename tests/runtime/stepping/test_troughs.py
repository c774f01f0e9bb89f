"""Deep troughs and singular rates, in runs and in analysis."""

from contextlib import nullcontext

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from sympy.codegen.cfunctions import expm1, log1p

import kinegen as kg
from kinegen.runtime.numerics.formulas import evaluate

u, v, n = sp.symbols("u v n", nonnegative=True)
K, V = sp.symbols("K V")
SPELLINGS = {
    "plain": 1 - sp.exp(-u),
    "expm1": -expm1(-u),
    "quotient": (sp.exp(u) - 1) / sp.exp(u),
    "tanh": 2 * sp.tanh(u / 2) / (1 + sp.tanh(u / 2)),
}


def ivlev(response):
    return kg.Model({u: u * (1 - u / K) - v * response, v: v * (response - 0.4)}, {K: 25})


def by_logarithms(times, capacity):
    def rate(_, logs):
        prey, predators = np.exp(logs)
        return 1 - prey / capacity + predators * np.expm1(-prey) / prey, -np.expm1(-prey) - 0.4

    return np.exp(solve_ivp(rate, (0, times[-1]), [0, 0], "DOP853", times, rtol=1e-12, atol=1e-12).y)


@pytest.mark.parametrize("name", SPELLINGS)
def test_prey_come_back_from_a_deep_trough_on_time(name):
    run = kg.simulate(ivlev(SPELLINGS[name]), initial={u: 1, v: 1}, until=300, every=1)
    exact = by_logarithms(run["time"].values, 25)
    assert exact[0].min() < 1e-23
    np.testing.assert_allclose([run["u"], run["v"]], exact, rtol=1e-3)


def test_the_period_of_that_cycle():
    found = kg.behaviour(ivlev(SPELLINGS["plain"]), parameters={K: 20}, initial={u: 1, v: 1}, until=3000)
    assert found.period == pytest.approx(84.744274, rel=1e-6)


@pytest.mark.slow
def test_its_branch_of_cycles_reaches_deep_troughs():
    diagram = kg.bifurcations(ivlev(SPELLINGS["plain"]), {K: (1, 30)}, cycles=True)
    periods = [point.period for capacity in (20, 25) for point in diagram.at(capacity) if point.period]
    assert periods == [pytest.approx(84.744274, rel=1e-6), pytest.approx(106.05, abs=0.01)]


def test_a_model_with_log1p_resumes(tmp_path):
    model = kg.Model({u: -(1 + u) * log1p(u)})
    kg.simulate(model, initial={u: 1}, until=1, every=1, out=tmp_path / "run.nc")
    run = kg.resume(tmp_path / "run.nc", until=50)
    np.testing.assert_allclose(run["u"], np.expm1(np.log(2) * np.exp(-run["time"])), rtol=1e-5)


@pytest.mark.parametrize("is_field", [False, True])
def test_a_gate_at_its_singular_potential(is_field):
    opening = 0.1 * (25 - V) / (sp.exp((25 - V) / 10) - 1)
    rates = {n: opening * (1 - n) - n}
    model = kg.Model(rates | {V: 25 - V}) if is_field else kg.Model(rates, {V: 25})
    with pytest.warns(kg.KinegenWarning, match="may be incomplete") if is_field else nullcontext():
        (rest,) = kg.equilibria(model)
    assert rest.state["n"] == pytest.approx(0.5, rel=1e-12)
    run = kg.simulate(model, initial={n: 0, V: 25} if is_field else {n: 0}, until=1)
    assert float(run["n"][-1]) == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-7)


def test_gompertz_growth_leaves_empty_ground_empty():
    model = kg.Model({u: u * sp.log(2 / u)})
    with pytest.warns(kg.KinegenWarning, match="nothing moves"):
        run = kg.simulate(model, grid=kg.Grid([(0, 2)], 2), initial={u: np.array([0, 1])}, until=1)
    np.testing.assert_allclose(run["u"][-1], [0, 2 ** (1 - 1 / np.e)], rtol=1e-5)


@pytest.mark.parametrize("accuracy", [None, 1e-4])
def test_a_density_that_underflows_and_would_return_is_named(accuracy):
    seasons = kg.Model({u: -500 * sp.sin(kg.t) * u})  # Its logarithm falls to -1000, and comes back.
    with pytest.warns(kg.KinegenWarning, match="u had fallen below 1e-286"):
        kg.simulate(seasons, initial={u: 1}, until=2 * np.pi, accuracy=accuracy)
    assert kg.simulate(kg.Model({u: -500 * u}), initial={u: 1}, until=6)["u"][-1] < 1e-280


BLACKMAN = [(u + K - sp.Abs(u - K)) / 2, K - sp.Max(K - u, 0), K + sp.Min(u - K, 0)]
BLACKMAN += [K - sp.Piecewise((K - u, u < K), (0, True)), sp.expand(v * (u + K - sp.Abs(u - K)) / 2)]


@pytest.mark.parametrize("loss", BLACKMAN, ids=str)
def test_a_loss_that_cancels_through_a_kink_keeps_its_digits(loss):
    rate = kg.Model({u: -loss, v: 1 - v}, {K: 0.3}).parsed.reactions[u]
    densities = np.array([1e-100, 1e-12, 0.2, 0.4, 1e3])
    np.testing.assert_allclose(evaluate(rate, {u: densities, v: 1, K: 0.3}), -np.minimum(densities, 0.3), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("loss", BLACKMAN[::3], ids=str)
def test_and_so_does_its_run(loss):
    run = kg.simulate(kg.Model({u: -loss}, {K: 0.3}), initial={u: 0.6}, until=81)
    assert float(run["u"][-1]) == pytest.approx(0.3 * np.exp(-80), rel=1e-5, abs=0)
