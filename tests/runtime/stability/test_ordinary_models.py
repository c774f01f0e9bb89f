"""Analysis gives the same answers in any spelling and any units, on empty ground and at jumps."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.optimize import brentq
from sympy.codegen.cfunctions import expm1

import kinegen as kg
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.equilibria import balance_of

u, v, S, I, R, B = sp.symbols("u v S I R B", nonnegative=True)
p, V = sp.symbols("p V")


def states(found):
    return [list(equilibrium.state.values()) for equilibrium in found]


def searched(model, **arguments):
    with pytest.warns(kg.KinegenWarning, match="may be incomplete"):
        return kg.equilibria(model, **arguments)


def test_a_limit_on_empty_ground_is_named_beside_a_field_that_is_present():
    eaten = u * v / (u + v)
    with pytest.warns(kg.KinegenWarning, match="undefined at u = 0, v = 0, S = 2, .* runs may come to rest"):
        found = kg.equilibria(kg.Model({u: -u - eaten, v: eaten - 2 * v, S: 2 - S + eaten}))
    assert found.complete and not found


@pytest.mark.slow
def test_a_rate_with_no_limit_gives_no_state_in_a_list_or_a_diagram():
    model = kg.Model({u: u * (1 - u - v), v: v * (p - v / u)}, {p: 1})
    assert states(kg.equilibria(model)) == [[1, 0], [0.5, 0.5]]
    assert len(kg.bifurcations(model, {p: (0.5, 2)}).at(1)) == 2


def test_a_steep_power_behind_a_factor_leaves_the_derivative_finite():
    found = kg.equilibria(kg.Model({u: 3 * u * (1 - (u / 4) ** p)}, {p: 0.5}))
    assert [e.eigenvalues[0] for e in found] == approx([3, -1.5])


def test_the_reason_for_a_search_is_in_the_spelling_of_the_spec():
    found = searched(kg.Model({u: V / (sp.exp(V) - 1) - u, V: 1 - V}))
    assert "hold exp(V)," in found.notes[-1]


@pytest.mark.parametrize("growth", [expm1(1 - u / p), sp.tanh(1 - u / p), sp.Min(1 - u / p, sp.exp(u))], ids=str)
def test_a_root_inside_a_function_holds_to_round_off(growth):
    balance = balance_of(pose(kg.Model({u: u * growth}, {p: 3.28}), None))
    assert balance.holds(np.array([[3.28 * (1 + 4e-16)], [3.28 * (1 + 1e-11)]])).tolist() == [True, False]


@pytest.mark.parametrize("leak", [0, 1e-9])
def test_a_total_is_conserved_in_spite_of_rounded_numbers(leak):
    beta, gamma, omega, mu = 2.11 / 10.8, 0.323 / 7, 0.105 / 9, 0.00763 / 11
    infected = beta * S * I
    rates = {S: (mu + omega) * R + mu * I - infected, I: infected - (gamma + mu) * I, R: gamma * I - (mu + omega) * R}
    found = kg.equilibria(kg.Model(rates | {S: rates[S] + leak * (2 - S - I - R)}), initial={S: 9, I: 1, R: 0})
    total, susceptible = 2 if leak else 10, (gamma + mu) / beta
    sick = (total - susceptible) / (1 + gamma / (mu + omega))
    assert found.complete and len(found) == 2
    assert states(found)[1] == approx([susceptible, sick, total - susceptible - sick], rel=1e-6 if leak else 1e-12)


def test_fields_may_have_units_that_are_far_apart():
    small, large = u / 1e-9, v / 1e9
    model = kg.Model({u: u * (1 - small - large / 2), v: v * (p - large - small / 2)}, {p: 1})
    assert kg.threshold(model, {p: (1, 3)}).value == approx(2, rel=1e-10)


@pytest.mark.slow
def test_hosts_are_not_negligible_beside_their_bacteria():
    infected = p * S * B / 1e12
    model = kg.Model({S: I - infected, I: infected - I, B: 1e12 * I - B}, {p: 2})
    diagram = kg.bifurcations(model, {p: (0.5, 4)}, initial={S: 1, I: 0, B: 0})
    assert sorted(states(diagram.at(2))) == [approx([0.5, 0.5, 0.5e12]), approx([1, 0, 0])]


def test_a_threshold_prefers_a_stable_state_to_a_lone_saddle():
    # The saddle at u = 1 has v = p - 1, and the stable state at u = 3 has v = p - 3.
    model = kg.Model({u: u * (u - 1) * (3 - u), v: v * (p - u - v)}, {p: 2})
    onset = kg.threshold(model, {p: (2, 5)})
    assert (onset.value, onset.stable_side) == (approx(3), "above")


@pytest.mark.slow
def test_a_stretch_of_centres_is_not_called_stable():
    model = kg.Model({u: u * (1 - v - sp.Max(p - 1, 0) * (u - 1)), v: v * (u - 1)}, {p: 0})
    assert "neutral from about" in str(kg.threshold(model, {p: (0, 2)}))
    assert "neutral/stable" in str(kg.bifurcations(model, {p: (0, 2)}))


HARVESTS = [sp.Heaviside(u - 0.4), sp.Piecewise((0, u / 0.4 <= 1), (1, True)), (1 + sp.sign(u - 0.4)) / 2]


@pytest.mark.parametrize("harvest", HARVESTS, ids=str)
def test_a_state_that_runs_slide_to_is_named(harvest):
    model = kg.Model({u: u * (1 - u) - p * harvest}, {p: 0.6})
    with pytest.warns(kg.KinegenWarning, match="come to rest at u = 0.4,"):
        assert states(kg.equilibria(model)) == [[0]]
    assert states(kg.equilibria(model, parameters={p: 0.2})) == [[0], [approx(0.5 + math.sqrt(0.05))]]


@pytest.mark.parametrize("sign", [-1, 1])
def test_it_must_attract_along_the_threshold_too(sign):
    model = kg.Model({u: 1 - 2 * sp.Heaviside(u - 1, 0), V: sign * (V - u)})
    with pytest.warns(kg.KinegenWarning, match="u = 1, V = 1,") if sign < 0 else nullcontext():
        assert not kg.equilibria(model)


def test_a_branch_that_ends_at_a_jump_says_so():
    model = kg.Model({u: p - u - sp.Heaviside(u - 1) * 5}, {p: 0.5})
    with pytest.warns(kg.KinegenWarning, match=r"at p=1: .* the jump of Heaviside\(u - 1\)"):
        kg.bifurcations(model, {p: (0.5, 2)})
    assert "meets a jump" in str(kg.threshold(model, {p: (0.5, 2)}))


@pytest.mark.slow
def test_a_change_of_stability_on_a_kink_is_noted():
    model = kg.Model({u: u * (p + sp.Abs(u - 1) / 4 - v), v: v * (u - p)}, {p: 0.7})
    with pytest.warns(kg.KinegenWarning, match="changes its stability near p=1, on a kink"):
        kg.bifurcations(model, {p: (0.7, 1.4)})


def test_a_turing_onset_just_before_a_fold_comes_first():
    m, D = 0.45, 4.5  # With D = 2/m, the two would coincide.
    model = kg.Model({u: p - u - u * v**2 + D * kg.laplacian(u), v: u * v**2 - m * v + kg.laplacian(v)}, {p: 2})

    def discriminant(n):  # Of the determinant, as a quadratic in the squared wavenumber.
        return (D * m - 1 - n**2) ** 2 - 4 * D * m * (n**2 - 1)

    n = brentq(discriminant, 1, 1.01, xtol=1e-15)
    onset = kg.threshold(model, {p: (2, 0)})
    assert (onset.kind, onset.value) == ("turing", approx(m * (n + 1 / n), rel=1e-11))
