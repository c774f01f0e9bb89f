import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.problem.totals import conserved_totals

S, I, R, N, P, Z = sp.symbols("S I R N P Z", nonnegative=True)
beta, gamma, xi, e = sp.symbols("beta gamma xi e")


def sirs(**scenario):
    infection = beta * S * I / (S + I + R)
    equations = {S: xi * R - infection, I: infection - gamma * I, R: gamma * I - xi * R}
    return kg.Model(equations, {beta: 0.5, gamma: 0.1, xi: 0.05}, {"start": kg.Scenario(**scenario)})


def weights(model, **parameters):
    return [
        list(map(float, total.weights)) for total in conserved_totals(model, pose(model, parameters=parameters).numbers)
    ]


def test_a_constant_population_is_held_at_its_initial_value():
    model = sirs(initial={S: 990, I: 10, R: 0})
    free, endemic = found = kg.equilibria(model)
    assert found.complete and "S + I + R is conserved" in found.notes[0]
    assert free.state == {"S": 1000, "I": 0, "R": 0} and not free.stable
    assert list(endemic.state.values()) == pytest.approx([200, 800 / 3, 1600 / 3], rel=1e-15) and endemic.stable
    assert kg.equilibria(model, initial={"S": 490})[1].state["S"] == 100


def test_the_epidemic_threshold_is_where_infection_matches_recovery():
    model = sirs(initial={S: 990, I: 10, R: 0})
    found = kg.threshold(model, {"beta": (0, 1)}, at={"S": 1000, "I": 0, "R": 0})
    assert found.kind == "steady" and found.value == pytest.approx(0.1, rel=1e-12)


@pytest.mark.parametrize("initial", [None, {S: kg.steady(S), I: 1, R: 0}])
def test_without_a_value_for_the_total_the_error_explains(initial):
    with pytest.raises(kg.KinegenError, match=r"S \+ I \+ R is conserved.*continuum.*initial"):
        kg.equilibria(sirs(initial=initial))


def test_the_total_is_the_mean_over_the_habitat():
    grid = kg.Grid([(0, 2)], 8, mask=kg.x < 1)
    model = sirs(grid=grid, initial={S: 10 * kg.x, I: 1 + kg.noise() / 2, R: np.arange(8)})
    assert kg.equilibria(model)[0].state["S"] == pytest.approx(5 + 1 + 1.5, rel=1e-14)


def test_a_closed_plankton_loop_with_a_response_that_is_not_rational():
    uptake, grazing = 2 * N * P / (1 + N), Z * (1 - sp.exp(-P))
    model = kg.Model(
        {
            N: -uptake + (1 - 0.7) * grazing + 0.1 * P + 0.2 * Z,
            P: uptake - grazing - 0.1 * P,
            Z: 0.7 * grazing - 0.2 * Z,
        }
    )
    with pytest.warns(kg.KinegenWarning, match="may be incomplete"):
        found = kg.equilibria(model, initial={N: 1.6, P: 0.3, Z: 0.1})
    assert [sum(state.state.values()) for state in found] == pytest.approx([2, 2, 2], rel=1e-13)
    assert found[2].state["P"] == pytest.approx(-np.log(1 - 2 / 7), rel=1e-13)


def test_weights_follow_the_parameters_and_hidden_identities_are_seen():
    assert weights(kg.Model({N: -N * P + P / e, P: e * N * P - P}, {e: 0.25})) == [[1, 4]]
    assert weights(kg.Model({N: P / (1 + P) - N, P: 1 / (1 + P) - 1 + N})) == [[1, 1]]
    assert weights(kg.load("keller_segel"), r=0) == [[1, 0]] and weights(kg.load("keller_segel")) == []


def test_a_slight_or_distant_leak_is_not_mistaken_for_conservation():
    assert weights(kg.Model({N: P - N - 1e-13 * N * P, P: N - P})) == []
    assert weights(kg.Model({N: P - N - sp.Piecewise((N, N > 1e9), (0, True)), P: N - P})) == []
