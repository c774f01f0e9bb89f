import math

import numpy as np
import pytest
import sympy as sp
from classic_models import a, b, branches, c, diagram, model, p, places, points, s, u, v, x
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kinegen as kg


@pytest.mark.parametrize(
    ("name", "setting", "hopfs", "folds", "forks"),
    [
        ("plankton_kinesis", {"nu": (0, 0.2), "K": 70}, [0.0228099206286], [], []),
        ("plankton_kinesis", {"nu": (0, 0.2)}, [0.0286998513302], [0.0405743615758, 0.0478130436875], []),
        ("plankton_kinesis", {"nu": (0, 0.2), "K": 1000}, [0.0352125390012], [0.00669098650189, 0.0438126905058], []),
        ("plankton_kinesis", {"nu": (0, 1000)}, [0.0286998513302], [0.0405743615758, 0.0478130436875], []),
        ("plankton_kinesis", {"nu": (0.0286998, 0.0287)}, [0.0286998513302], [], []),
        ("leslie_gower", {"b": (0, 0.5)}, [0.199830695304], [], []),
        ("prey_refuge", {"m": (0, 1)}, [0.257701251123], [], [4801 / 4851]),
        ("allee", {"delta": (0.1, 1), "theta": 2.5}, [0.360963299715], [], []),
        ("allee", {"delta": (0.1, 1)}, [0.344680735397], [], []),
        ("lorenz", {"p": (0, 30)}, [470 / 19] * 2, [], [1]),
        ("lure", {"a": (0.3, 1.5)}, [1], [], []),
        # The neutral saddle at a=0.270671 is no Hopf point.
        ("bratu", {"a": (0, 0.5)}, [], [1 / math.e], [3 * math.exp(-3)]),
    ],
)
def test_special_points_match_their_references(name, setting, hopfs, folds, forks):
    result = diagram(name, **setting)
    for kind, expected in (("hopf", hopfs), ("fold", folds), ("branch", forks)):
        assert places(result, kind) == approx(expected, rel=1e-11, abs=0)
    assert len(result.points) == len(hopfs + folds + forks)


def test_a_scenario_sets_the_parameters():
    result = kg.bifurcations(model("leslie_gower"), {"b": (0, 0.5)}, scenario="spirals")
    assert places(result, "hopf") == approx([0.0679362889320], rel=1e-11)


def test_frequencies_and_criticality():
    (plankton,) = points(diagram("plankton_kinesis", nu=(0, 0.2)), "hopf")
    (refuge,) = points(diagram("prey_refuge", m=(0, 1)), "hopf")
    assert (plankton.frequency, refuge.frequency) == approx((0.566056807904, 0.806398073480), rel=1e-11)
    assert plankton.l1 < 0 < min(point.l1 for point in points(diagram("lorenz", p=(0, 30)), "hopf"))


def test_four_points_close_together_are_all_found():
    result = diagram("co_oxidation", p=(0.5, 2.5))
    assert places(result, "hopf") == approx([1.04099157, 1.05155746], abs=5e-9)
    assert places(result, "fold") == approx([1.04204851, 1.05220029], abs=5e-9)
    assert [point.l1 for point in points(result, "hopf")] == approx([73.281, 210.898], abs=1e-3)
    guess = {"x": 0.001137, "y": 0.891483, "z": 0.062345}
    guided = kg.bifurcations(model("co_oxidation"), {"p": (0.5, 2.5)}, start=guess)
    assert len(guided.branches) == len(result.branches) and places(guided, "hopf") == approx(places(result, "hopf"))


def test_harvested_prey():
    result = diagram("harvest", p=(0, 1))
    assert places(result, "branch") == approx([0.6, 0.8219043454], abs=1e-10)
    assert places(result, "hopf") == approx([0.6715938475], abs=1e-10)
    assert places(result, "fold") == approx([0.832929], abs=5e-7)
    coexistence = next(branch for branch in result.branches if branch.state["v"].any())
    assert coexistence.ends[1].reason == "v reaches zero" and coexistence[-1].kind == "branch"


def test_l1_of_a_predator_and_its_prey_matches_the_planar_formula():
    """Guckenheimer and Holmes's coefficient, in coordinates where the Jacobian is a rotation."""
    system, (hopf,) = model("harvest"), points(diagram("harvest", p=(0, 1)), "hopf")
    rates, (X, Y) = sp.Matrix(list(system.equations.values())).subs(p, hopf.parameters["p"]), sp.symbols("X Y")
    centre = sp.Matrix(list(hopf.state.values()))
    values, vectors = np.linalg.eig(np.array(rates.jacobian([u, v]).subs({u: centre[0], v: centre[1]}), float))
    mode = vectors[:, values.imag.argmax()]
    axes = sp.Matrix(2 * np.column_stack([mode.real, -mode.imag]))
    f, g = axes.inv() * rates.subs(dict(zip((u, v), centre + axes * sp.Matrix([X, Y]), strict=True)))

    def D(rate, *by):
        return float(rate.diff(*by).subs({X: 0, Y: 0}))

    third = D(f, X, X, X) + D(f, X, Y, Y) + D(g, X, X, Y) + D(g, Y, Y, Y)
    second = D(f, X, Y) * (D(f, X, X) + D(f, Y, Y)) - D(g, X, Y) * (D(g, X, X) + D(g, Y, Y))
    second += D(f, Y, Y) * D(g, Y, Y) - D(f, X, X) * D(g, X, X)
    assert hopf.l1 == approx((third + second / hopf.frequency) / 16 / hopf.frequency, rel=1e-9)


def test_states_and_stability_along_the_branch():
    result = diagram("plankton_kinesis", nu=(0, 0.2))

    def coexisting(nu):
        return [(q.state["P"], q.state["M"], q.stable) for q in result.at(nu) if q.state["M"] > 0]

    expected = [(7.20251931856, 6.70770432746, 1), (21.4128291940, 8.87014622826, 0), (69.1624292652, 9.64769666028, 1)]
    assert np.array(coexisting(0.045)) == approx(np.array(expected), rel=1e-11)
    assert coexisting(0.145)[0] == approx((108.724510353, 3.03808973682, True), rel=1e-11)
    assert [coexisting(nu)[0][1] for nu in (0.01, 0.03)] == approx([5.83279456822, 6.08822767361], rel=1e-11)


@settings(max_examples=4)
@given(st.floats(2.5, 6), st.floats(0.004, 0.021))
def test_every_section_is_the_full_list_of_equilibria(b, d):
    result = kg.bifurcations(model("food_chain"), {"d": (0.002, 0.03)}, parameters={"b": b})
    listed = kg.equilibria(model("food_chain"), parameters={"b": b, "d": d})
    ours, theirs = (
        sorted((*np.round(list(e.state.values()), 9), e.stable) for e in found) for found in (result.at(d), listed)
    )
    assert np.array(ours) == approx(np.array(theirs), abs=2e-9)


def test_a_pitchfork_met_from_its_side_is_a_branch_point():
    result = kg.bifurcations(model("cubic"), {"p": (-1, 1)}, start={"x": 1})
    assert [(point.kind, point.state) for point in result.points] == [("branch", {"x": 0})]
    assert places(result, "branch") == approx([0], abs=1e-12)
    assert sorted(point.state["x"] for point in result.at(-0.25)) == approx([-0.5, 0, 0.5], abs=1e-12)


def test_both_stable_branches_are_found_when_the_folds_lie_outside_the_range():
    result = diagram("cubic", q=(-0.1, 0.1))
    assert not result.points
    assert sorted(branch.stable.all() for branch in result.branches) == [False, True, True]


@pytest.mark.parametrize("radius", [0.5, 1e-3])
def test_an_isola_is_found_once_and_closed(radius):
    result = diagram("isola", p=(-5, 5), c=radius)
    (circle,) = result.branches
    assert [end.kind for end in circle.ends] == ["closed"] * 2
    assert np.hypot(circle.state["x"] - 3, circle.parameters["p"] - 0.37) == approx(radius, rel=1e-8)
    assert places(result, "fold") == approx([0.37 - radius, 0.37 + radius], abs=1e-12)


def test_a_branch_that_turns_back_is_described_with_its_turn():
    w = sp.Symbol("w")
    assert "p=2 to p=0.25 and back" in str(kg.bifurcations(kg.Model({w: p - 0.25 - w**2}, {p: 1}), {p: (0, 2)}))


@pytest.mark.parametrize("span", [(0.368, 39.12), (0.632, 7.978), (0.769, 46.668), (1.385, 15.508)])
def test_a_toggle_switch_has_one_pitchfork_and_no_fold_beside_it(span):
    a, b = sp.symbols("a b", nonnegative=True)
    (point,) = kg.bifurcations(kg.Model({a: p / (1 + b**2) - a, b: p / (1 + a**2) - b}, {p: 3}), {p: span}).points
    assert (point.kind, point.parameters["p"]) == ("branch", approx(2, abs=1e-10))


def test_round_off_on_the_flat_tip_of_a_pitchfork_makes_no_folds():
    a, b = sp.symbols("a b")
    away = a + 0.388 - p / 3
    flat = kg.Model({a: (p - 1) * away - away**3 + b - a**2, b: a**2 - b}, {p: 1})
    assert [point.kind for point in kg.bifurcations(flat, {p: (0.554, 1.116)}).points] == ["branch"]


def test_the_summary_says_when_a_total_moves_with_the_parameter():
    a, b = sp.symbols("a b", nonnegative=True)
    loop = kg.Model({a: b - a * b, b: a * b - b}, {p: 2})
    text = str(kg.bifurcations(loop, {p: (0.5, 3)}, initial={a: p - 0.1, b: 0.1}))
    assert "held at its initial value, which is 2 at p=2." in text


@pytest.mark.slow
def test_double_modes_on_a_square_give_all_four_branches():
    cells = sp.symbols("x:4")
    square = kg.Model(
        {cell: (p - 2) * cell - cell**3 + cells[i - 1] + cells[i - 3] for i, cell in enumerate(cells)}, {p: 0}
    )
    result = kg.bifurcations(square, {p: (1, 2.5)})
    assert [point.kind for point in result.points] == ["branch"]
    assert places(result, "branch") == approx([2], abs=1e-9)
    patterns = [list(point.state.values()) for point in result.at(2.25) if np.ptp(list(point.state.values())) > 1e-6]
    expected = [[i / 2, j / 2, -i / 2, -j / 2] for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    assert sorted(np.round(patterns, 9).tolist()) == expected


@settings(max_examples=6)
@given(st.sampled_from([1e9, 1e-9, 1e4, 1]), st.sampled_from([1e-6, 1e5, 1]))
def test_units_do_not_matter(size, rate):
    scaled = {"K": 120 * size, "b": 20 * size, "r": 1.5 * rate, "a": 6 * rate, "m": 0.3 * rate}
    result = kg.bifurcations(model("plankton_kinesis"), {"nu": (0, 0.2 / size)}, parameters=scaled)
    for point, plain in zip(result.points, diagram("plankton_kinesis", nu=(0, 0.2)).points, strict=True):
        assert point.kind == plain.kind
        assert (point.parameters["nu"] * size, point.state["P"] / size) == approx(
            (plain.parameters["nu"], plain.state["P"]), rel=1e-10
        )
    (hopf,), (plain,) = points(result, "hopf"), points(diagram("plankton_kinesis", nu=(0, 0.2)), "hopf")
    assert (hopf.frequency / rate, hopf.l1 * size**2) == approx((plain.frequency, plain.l1), rel=1e-9)


SIRS = {s: -b * s * u + c * v, u: b * s * u - u / 10, v: u / 10 - c * v}


def test_a_constant_population_is_held_at_its_initial_value():
    system = kg.Model(SIRS, {b: 1e-3, c: 0.01}, {"town": kg.Scenario(initial={s: 999, u: 1, v: 0})})
    result = kg.bifurcations(system, {b: (0, 1e-3)})
    assert result.totals == {"s + u + v": 1000} and "s + u + v is conserved" in repr(result)
    assert places(result, "branch") == approx([1e-4], rel=1e-12)
    assert [list(point.state.values()) for point in result.at(5e-4) if point.stable] == [
        approx([200, 800 / 11, 8000 / 11])
    ]
    assert places(kg.bifurcations(system, {b: (0, 1e-3)}, initial={s: 499}), "branch") == approx([2e-4], rel=1e-12)


def test_a_conserved_total_with_no_initial_state_is_explained():
    with pytest.raises(kg.KinegenError, match=r"s \+ u \+ v is conserved.*initial"):
        kg.bifurcations(kg.Model(SIRS, {b: 1e-3, c: 0.01}), {b: (0, 1e-3)})


def test_the_total_of_a_closed_nutrient_loop_can_be_the_parameter():
    uptake, grazing = s * u / (1 + s), u * v / (1 + u)
    equations = {s: -uptake + u / 10 + v / 5 + 0.3 * grazing, u: uptake - u / 10 - grazing, v: 0.7 * grazing - v / 5}
    system = kg.Model(equations, {a: 2}, {"tank": kg.Scenario(initial={s: a - 0.02, u: 0.01, v: 0.01})})
    result = kg.bifurcations(system, {a: (0.05, 4)}, cycles=True)
    assert places(result, "branch") == approx([1 / 9, 1 / 9 + 0.4], rel=1e-11)
    (cycle,) = (point for point in result.at(3) if point.period)
    assert sum(cycle.orbit(np.linspace(0, cycle.period, 50)).values()) == approx(3, rel=1e-7)
    assert cycle.stable and len(cycle.multipliers) == 1


def test_a_total_whose_weights_vary_is_explained():
    system = kg.Model({s: -s * u + u, u: a * (s * u - u)}, {a: 1}, {"tank": kg.Scenario(initial={s: 2, u: 1})})
    with pytest.raises(kg.KinegenError, match="weights change with a"):
        kg.bifurcations(system, {a: (0.5, 2)})


def test_a_branch_goes_round_a_kink():
    result = kg.bifurcations(kg.Model({u: a * u * (1 - u) - sp.Min(2 * u, 0.1)}, {a: 1}), {a: (0, 4)})
    assert places(result, "fold") == approx([0.4, 2 / 0.95], rel=1e-7)
    assert places(result, "branch") == approx([2], rel=1e-12)
    assert sorted(point.state["u"] for point in result.at(2.05))[:2] == approx([0, 1 - 2 / 2.05])


def test_a_branch_that_cannot_go_on_is_kept_and_says_where():
    with pytest.warns(kg.KinegenWarning, match=r"stops early, at p=1: Newton") as caught:
        result = kg.bifurcations(kg.Model({x: sp.Piecewise((p - x, x < 1), (p - x - 5, True))}, {p: 0}), {p: (0, 2)})
    (branch,) = result.branches
    assert [end.kind for end in branch.ends] == ["range", "failed"]
    assert branch.state["x"] == approx(branch.parameters["p"]) and branch.state["x"][-1] == approx(1)
    assert result.notes == [str(warning.message) for warning in caught]


def test_branches_that_run_off_say_so():
    ends = {end.kind for branch in branches(diagram("bratu", a=(0, 0.5)), "equilibrium") for end in branch.ends}
    assert ends == {"range", "asymptote"}


def test_a_range_without_equilibria_warns():
    with pytest.warns(kg.KinegenWarning, match="No isolated equilibrium"):
        assert kg.bifurcations(model("isola"), {"p": (2, 3)}).branches == []


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"mu": (0, 1)}, {}, "no parameter 'mu'.*nu"),
        ({}, {}, "one or two parameters"),
        ("nu", {}, "one or two parameters"),
        ({"nu": (0, 1), "K": (1, 2), "r": (1, 2)}, {}, "one or two parameters"),
        ({"nu": 0.1}, {}, "two numbers"),
        ({"nu": (0, 1, 5)}, {}, "two numbers"),
        ({"nu": (1, 1)}, {}, "two different"),
        ({"nu": (0, math.inf)}, {}, "finite"),
        ({"nu": (0, 1), sp.Symbol("nu"): (0, 2)}, {}, "twice"),
        ({"alpha": (0, 1)}, {}, "do not depend on alpha"),
        ({"nu": (0, 1), "K": (1, 2)}, {"cycles": True}, "one parameter"),
        ({"nu": (0, 1)}, {"start": {"P": 1}}, "none for M"),
        ({"nu": (0, 1)}, {"depth": -1}, "depth"),
    ],
)
def test_bad_input_is_named(vary, options, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.bifurcations(model("plankton_kinesis"), vary, **options)


@pytest.mark.parametrize("span", [(0, 2000), (0, 300), (100, 100.2), (1e-3, 1e6), (100.07, 2000), (0, 100.1)])
def test_an_endemic_branch_ends_on_the_epidemic_threshold(span):
    """No rate has E or I as a factor. In the last range the endemic branch is shorter than a first step."""
    S, E, I = sp.symbols("S E I", nonnegative=True)
    b = sp.Symbol("b")
    seir = kg.Model({S: 0.02 * (1 - S) - b * S * I, E: b * S * I - 35.86 * E, I: 35.84 * E - 100.02 * I}, {b: 1800})
    result = kg.bifurcations(seir, {b: span})
    (point,) = result.points
    (endemic,) = (branch for branch in result.branches if branch.state["I"].any())
    assert point.kind == "branch" and point.parameters["b"] == approx(35.86 * 100.02 / 35.84, abs=1e-11)
    assert endemic[0] is point and [end.kind for end in endemic.ends] == ["zero", "range"]
    assert endemic.state["S"] * endemic.parameters["b"] == approx(point.parameters["b"], rel=1e-9)
