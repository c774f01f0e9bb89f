"""Which densities keep their relative accuracy in a trough, and when the loss of one to underflow is reported."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import kinegen as kg
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stepping.origins import Origin, origins
from kinegen.runtime.stepping.underflow import UnderflowWatch

u, v, w = sp.symbols("u v w", nonnegative=True)
a = sp.Symbol("a")
ITSELF, CLEAN, NOISY = Origin.ITSELF, Origin.CLEAN_SOURCES, Origin.NOISY_SOURCES


class Reactions:
    """All that origins and the watch ask of an operator, so that nothing is compiled."""

    walls = ()

    def __init__(self, rates):
        self.model = kg.Model(rates, {a: 0.5} if any(rate.has(a) for rate in rates.values()) else {})
        problem = pose(self.model, None, grid=None)
        self.values, self.domain = dict(problem.numbers), problem.domain
        self.components = [(field, None) for field in rates]
        self.depends_on_time = any(rate.has(kg.t) for rate in rates.values())


@pytest.mark.parametrize(
    ("rate", "origin"),
    [
        (u * (1 - u) - v * (1 - sp.exp(-u)), ITSELF),
        (u - v * sp.Min(u, a), ITSELF),
        (u - v * sp.Max(u - a, 0), ITSELF),
        (v * sp.tanh(v) - u, CLEAN),
        (v * (a - u), CLEAN),
        (v - a * v - u, CLEAN),
        (sp.Min(v, a) - u, CLEAN),
        (v * (1 + a * sp.cos(kg.t)) - u, CLEAN),
        (v + a * v * sp.cos(kg.t) - u, CLEAN),
        (v * (1 - a * sp.Heaviside(v - 1)) - u, CLEAN),
        (v + v * sp.Piecewise((a, v > 1), (0, True)) - u, CLEAN),
        (1 - v - u, NOISY),
        (v * (1 + 3 * a * sp.cos(kg.t)) - u, NOISY),
        (v * (1 - 2 * a * sp.Heaviside(v - 1)) - u, NOISY),
        (sp.Heaviside(v - a) - u, NOISY),
        (sp.Max(v - a, 0) - u, NOISY),
        (sp.Min(1 - v, a) - u, NOISY),
    ],
    ids=str,
)
def test_the_origin_of_a_density(rate, origin):
    assert origins(Reactions({u: rate, v: -v})) == {u: origin, v: ITSELF}


def test_the_products_of_a_density_that_is_switched_on_start_from_zero_too():
    assert origins(Reactions({u: sp.Heaviside(v - a) - u, v: v, w: u - w})) == {u: NOISY, v: ITSELF, w: NOISY}


@pytest.mark.slow
def test_an_outbreak_returns_on_time_from_a_trough_under_a_lockdown():
    contact = 1 - sp.Heaviside(v - 100) / 2
    model = kg.Model({u: contact * v - (2 - sp.tanh(kg.t - 150) * 3 / 2) * u, v: u - v})
    times = np.linspace(0, 200, 11)

    def rate(t, y):  # Of log(v) and u/v.
        return y[1] - 1, 1 - (2 - 1.5 * np.tanh(t - 150)) * y[1] - y[1] * (y[1] - 1)

    exact = np.exp(solve_ivp(rate, (0, 200), [0, 1], "DOP853", times, rtol=1e-12, atol=1e-12).y[0])
    assert exact.min() < 1e-35
    np.testing.assert_allclose(kg.simulate(model, initial={u: 1, v: 1}, until=200, every=20)["v"], exact, rtol=1e-5)


def warnings_of(rates, times, states, pieces=1):
    watch = UnderflowWatch(Reactions(rates))
    for part in np.array_split(np.arange(len(times)), pieces):
        watch.see(times[part], np.transpose(states)[part])
    return watch.warnings()


TIMES = np.linspace(0, 2 * np.pi, 101)
LOST_EARLY = np.where(TIMES < 2, 1.0, 0.0)


@pytest.mark.parametrize("pieces", [1, 7, 101])
@pytest.mark.parametrize(("decay", "returns"), [(0, True), (400, False)])
def test_a_lost_density_is_named_only_if_it_would_return(decay, returns, pieces):
    found = warnings_of({u: (-500 * sp.sin(kg.t) - decay) * u}, TIMES, [LOST_EARLY], pieces)
    assert len(found) == returns and all("By t=2.01062 u had fallen" in text for text in found)


def test_densities_that_grow_only_together_are_named_together():
    (found,) = warnings_of({u: 30 * v - u, v: 30 * u - v}, TIMES, [LOST_EARLY, LOST_EARLY])
    assert "u and v had fallen" in found


def test_a_density_that_was_never_there_or_can_truly_run_out_is_not_lost():
    assert not warnings_of({u: 100 * u}, TIMES, [0 * TIMES])
    assert not warnings_of({u: 100 * u - sp.sqrt(u)}, TIMES, [LOST_EARLY])
    assert warnings_of({u: 100 * u}, TIMES, [LOST_EARLY])
