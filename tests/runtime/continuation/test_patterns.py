import csv
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from scipy.sparse import csr_array

import kinegen as kg
from kinegen import Dirichlet, Flux, Grid, Robin, bifurcations, div, grad, kinesis, laplacian
from kinegen.reports.diagram_json import as_data
from kinegen.runtime.continuation.patterns import stability, steady
from kinegen.runtime.numerics.bordered import Bordered, Factors

u, v, n = sp.symbols("u v n", nonnegative=True)
w, a, r = sp.symbols("w a r")
BRATU = kg.Model({w: laplacian(w) + a * sp.exp(w)}, {a: 1})
LOGISTIC = kg.Model({n: laplacian(n) + n * (r - n)}, {a: 1, r: 1})
CUBIC = kg.Model({w: laplacian(w) + a * w - w**3}, {a: 1})
UNIT, TEN = Grid([(0, 1)], 40), Grid([(0, 10)], 60)


def values(diagram, kind, branch=None):
    (name,) = diagram.ranges
    points = diagram.points if branch is None else branch.points
    return sorted(point.parameters[name] for point in points if point.kind == kind)


def patterns(diagram):
    return [branch for branch in diagram.branches if branch.kind == "pattern"]


def squares(grid, modes):
    """The eigenvalues of minus the discrete Laplacian, for so many half waves."""
    return (2 * np.sin(np.pi * np.array(modes) / (2 * grid.cells[0])) / grid.spacing[0]) ** 2


def all_eigenvalues(diagram, point):
    return kg.spectrum(diagram.model, diagram.grid, point.state, parameters=point.parameters, boundary=diagram.boundary)


@cache
def aggregation():
    return bifurcations("keller_segel", {"chi": (3, 6)}, grid=TEN)


@pytest.mark.slow
def test_the_bratu_fold_converges_at_second_order():
    theta = brentq(lambda s: s * np.tanh(s) - 1, 1, 2)
    exact, errors = 8 * (theta / np.cosh(theta)) ** 2, []
    for cells in (20, 40, 80):
        diagram = bifurcations(BRATU, {a: (2.5, 4)}, grid=Grid([(0, 1)], cells), boundary={w: Dirichlet(0)})
        (branch,), (fold,) = diagram.branches, diagram.points
        errors.append(fold.parameters["a"] - exact)
        is_lower = branch.maximum["w"] < fold.maximum["w"]
        assert fold.kind == "fold" and (branch.stable == is_lower).all()
    assert exact == approx(3.51383, abs=1e-5)
    assert np.log2(np.divide(errors[:-1], errors[1:])) == approx([2, 2], abs=0.02)


@pytest.mark.slow
def test_keller_segel_branches_where_its_dispersion_relation_says():
    expected = np.sort((1 + (q := squares(TEN, range(1, 60)))) ** 2 / q)
    assert values(aggregation(), "branch", aggregation().branches[0]) == approx(expected[expected < 6], rel=1e-9)


def test_leslie_gower_branches_where_its_dispersion_relation_says():
    grid, setting = Grid([(0, 100)], 200), {"scenario": "spirals", "parameters": {"b": 0.1}}
    diagram = bifurcations("leslie_gower", {"delta": (1, 100)}, grid=grid, switches=0, **setting)
    s = brentq(lambda s: (1 - s) * (s + 0.3) - 1.1 * (s + 0.1), 0, 1)
    f_u, f_v, q = s * (1.1 * (s + 0.1) / (s + 0.3) ** 2 - 1), -1.1 * s / (s + 0.3), squares(grid, range(1, 200))
    expected = np.sort((-0.1 * f_v / (f_u - q) - 0.1) / q)
    expected = expected[(expected > 1) & (expected < 100)]
    assert len(expected) > 3 and values(diagram, "branch") == approx(expected, rel=1e-9)
    assert all(f"{value:.6g}" in diagram.notes[0] for value in expected) and "not followed" in repr(diagram)


def test_stability_and_special_points_agree_with_dense_eigenvalues():
    diagram = aggregation()
    assert {point.kind for branch in patterns(diagram) for point in branch.points} == {"branch", "fold", "hopf"}
    for branch in diagram.branches:
        for point in [*list(branch)[1::7], *branch.points]:
            spectrum = all_eigenvalues(diagram, point)
            if point.kind == "regular":
                assert point.stable == (spectrum[0].real < 0)
                # At u = v = 1 the eigenvalue -1 is defective, so any solver finds only half its digits.
                simple = np.flatnonzero(np.abs(point.eigenvalues + 1) > 1e-4)
                assert point.eigenvalues[simple].real == approx(spectrum[simple].real, abs=1e-7)
            else:
                assert np.abs(spectrum - 1j * (point.frequency or 0)).min() < 1e-5


def with_kinesis():
    r_u, r_v = 1 - u - 1.1 * v / (u + 0.3), 0.1 * (1 - v / (u + 0.1))
    return kg.Model({u: kinesis(u, alpha=2) + r_u * u, v: kinesis(v, D=a, alpha=3) + r_v * v}, {a: 1})


@pytest.mark.parametrize(("model", "name", "span"), [("brusselator", "b", (1, 6)), (with_kinesis(), "a", (1, 100))])
def test_the_amplitude_near_onset_is_that_of_the_amplitude_equation(model, name, span):
    onset = kg.threshold(model, {name: span})
    grid, errors = Grid([(0, np.pi / onset.wavenumber)], 200), []
    diagram = bifurcations(model, {name: (0.995 * onset.value, 1.005 * onset.value)}, grid=grid, switches=1)
    (branch,), side = patterns(diagram), np.sign(onset.amplitude.growth * onset.amplitude.cubic)
    assert branch[0].parameters[name] == approx(onset.value, rel=1e-6)
    for gap in side * onset.value * np.array([4e-4, 1e-4]):
        found = max(diagram.at(branch[0].parameters[name] + gap), key=lambda point: np.ptp(point.state["u"]))
        amplitude = abs(2 * np.mean(found.state["u"] * np.cos(onset.wavenumber * grid.centres[0])))
        errors.append(abs(amplitude / onset.amplitude.stripes(onset.value + gap)["u"] - 1))
        assert found.stable == (onset.amplitude.onset == "soft")
    assert errors[1] < 5e-3 and errors[1] < 0.5 * errors[0]


@pytest.mark.parametrize("walls", [None, {w: Dirichlet(0)}])
def test_a_double_mode_on_a_square_gives_stripes_and_diagonals(walls):
    grid = Grid([(0, 1), (0, 1)], 10)
    onset = squares(grid, [1, 2] if walls else [0, 1]).sum()
    diagram = bifurcations(CUBIC, {a: (onset - 1, onset + 1)}, grid=grid, boundary=walls, start={w: 0})
    assert values(diagram, "branch") == approx([onset], rel=1e-7)
    shapes = [branch[-1].state["w"] for branch in patterns(diagram)]
    is_diagonal = [np.allclose(abs(shape), abs(shape.T)) for shape in shapes]
    assert sorted(is_diagonal) == [False, True] and all(np.ptp(shape) > 1 for shape in shapes)


def test_hexagons_turn_stable_at_the_fold_that_the_amplitude_equations_give():
    onset = kg.threshold("brusselator", {"b": (1, 4)}, parameters={"a": 2})
    grid = Grid([(0, 2 * np.pi / onset.wavenumber / 3**0.5), (0, 2 * np.pi / onset.wavenumber)], (8, 14))
    diagram = bifurcations("brusselator", {"b": (2.7, 2.8)}, grid=grid, parameters={"a": 2}, switches=1)
    (branch,) = [branch for branch in patterns(diagram) if values(diagram, "fold", branch)]
    # The expansion leaves out terms of the relative size of the amplitude, which is a tenth here.
    assert values(diagram, "fold")[0] - onset.value == approx(
        onset.amplitude.stable_hexagons[0] - onset.value, rel=0.15
    )
    assert branch[-1].stable and not branch[1].stable


def test_a_periodic_pattern_is_stable_apart_from_its_shift():
    ring = Grid([(0, 20)], 120, periodic=True)
    run = kg.simulate("keller_segel", grid=ring, initial={"u": 1 + 0.3 * sp.cos(0.3 * sp.pi * kg.x + 1)}, until=60)
    diagram = bifurcations("keller_segel", {"chi": (3.9, 5.2)}, grid=ring, start=run, switches=0)
    (branch,) = patterns(diagram)
    assert branch[0].kind == "branch" and branch[0] in diagram.branches[1].points
    assert branch[0].parameters["chi"] == approx((1 + (q := squares(ring, 6))) ** 2 / q, rel=1e-9)
    found = max(diagram.at(5.0), key=lambda point: np.ptp(point.state["u"]))
    assert found.stable and found.state["u"] == approx(run["u"].values[-1], abs=2e-3)
    spectrum = all_eigenvalues(diagram, found)
    assert abs(spectrum[0]) < 1e-7 and found.eigenvalues[:2].real == approx(spectrum[1:3].real, abs=1e-7)


@pytest.mark.parametrize("periodic", [False, True])
def test_conserved_mass_is_held(periodic):
    grid = Grid([(0, np.pi * (1 + periodic))], 40 * (1 + periodic), periodic)
    start = {"u": 2, "v": 2}
    diagram = bifurcations("keller_segel", {"chi": (0.5, 1.3)}, grid=grid, start=start, parameters={"r": 0})
    (branch,) = patterns(diagram)
    assert diagram.totals == approx({"u": 2}) and branch.state["u"].mean(axis=1) == approx(2, rel=1e-10)
    assert branch[0].parameters["chi"] == approx((1 + squares(grid, 1 + periodic)) / 2, rel=1e-9)
    last = branch[-1]  # With no flux anywhere, u is a multiple of exp(chi*v).
    assert np.ptp(np.log(last.state["u"]) - 1.3 * last.state["v"]) < 1e-8 and branch.stable[1:].all()


def test_each_patch_of_a_mask_keeps_its_own_mass():
    grid = Grid([(0, 7)], 70, mask=(kg.x < 3) | (kg.x > 5))
    start = {"u": sp.Piecewise((1, kg.x < 4), (3, True)), "v": 1}
    diagram = bifurcations("keller_segel", {"chi": (0.5, 2.2)}, grid=grid, start=start, parameters={"r": 0}, switches=0)
    expected = [(1 + squares(Grid([(0, size)], 10 * size), 1)) / mass for size, mass in ((2, 3), (3, 1))]
    assert list(diagram.totals.values()) == approx([1, 3]) and values(diagram, "branch") == approx(expected, rel=1e-6)
    assert np.isnan(diagram.points[0].state["u"][30:50]).all()


def test_a_robin_wall_sets_the_critical_growth_rate():
    diagram = bifurcations(LOGISTIC, {r: (0, 5)}, grid=UNIT, boundary={n: {"x+": Robin(2, 1, 0)}})
    (branch,), (point,) = patterns(diagram), diagram.points
    assert point.parameters["r"] == approx(brentq(lambda k: k * np.tan(k) - 2, 0.1, 1.5) ** 2, rel=1e-3)
    assert point in branch.points and branch.stable[1:].all() and branch.minimum["n"].min() >= 0


def test_a_varied_outflow_ends_the_branch_where_the_density_runs_out():
    model = kg.Model({n: laplacian(n) + 1 - n}, {a: 0.1})
    (branch,) = bifurcations(model, {a: (0, 2)}, grid=UNIT, boundary={n: {"x+": Flux(-a)}}).branches
    assert branch.ends[1].kind == "zero"
    assert branch[-1].parameters["a"] == approx(np.sinh(1) / np.cosh(UNIT.centres[0][-1]), rel=1e-3)


def test_a_landscape_follows_the_varied_parameter_and_is_stored(tmp_path):
    shape = np.cos(np.pi * UNIT.centres[0]) - 0.2
    diagram = bifurcations(LOGISTIC, {a: (1, 10)}, grid=UNIT, parameters={r: a * (sp.cos(sp.pi * kg.x) - 0.2)})
    differences = np.diff(np.eye(40), axis=0) * 40
    exact = brentq(lambda s: np.linalg.eigvalsh(np.diag(s * shape) - differences.T @ differences)[-1], 1, 10)
    assert values(diagram, "branch") == approx([exact], rel=1e-6) and len(patterns(diagram)) == 1
    copy = kg.open_diagram(diagram.save(tmp_path / "d.nc"))
    assert sorted(point.stable for point in copy.at(8)) == [False, True]
    assert "cos" in json.dumps(as_data(copy)["parameters"])


def test_reactions_that_vary_in_space_need_no_start():
    """The extinct state loses its stability at the levels of the harmonic oscillator."""
    model = kg.Model({n: laplacian(n) + n * (a - kg.x**2 - n)}, {a: 1, r: 1})
    diagram = bifurcations(model, {a: (0, 4)}, grid=Grid([(-5, 5)], 100))
    assert values(diagram, "branch") == approx([1, 3], rel=2e-3) and len(patterns(diagram)) == 1
    with pytest.raises(kg.KinegenError, match="depends on r"):
        bifurcations(model, {r: (0, 4)}, grid=UNIT)


@pytest.mark.slow
def test_a_total_shared_by_two_fields_can_be_the_parameter():
    exchange = v * (0.067 + u**2 / (1 + u**2)) - u
    model = kg.Model({u: 0.1 * laplacian(u) + exchange, v: 10 * laplacian(v) - exchange}, {a: 2.3})
    diagram = bifurcations(model, {a: (1.5, 4)}, grid=Grid([(0, 4)], 40), initial={u: 0, v: a})
    (branch,) = patterns(diagram)
    assert (branch.state["u"] + branch.state["v"]).mean(axis=1) == approx(branch.parameters["a"], rel=1e-9)
    assert [point.kind for point in branch.points] == ["branch", "fold", "fold", "branch"]
    with pytest.raises(kg.KinegenError, match=r"mean of u \+ v is conserved"):
        bifurcations(kg.Model({u: laplacian(u) + a * exchange, v: -a * exchange}, {a: 1}), {a: (1, 2)}, grid=UNIT)


def test_a_velocity_field_gives_the_patterns_of_the_taxis_that_it_relaxes_to():
    """At rest z = a*grad(v), so the steady states are those of Keller and Segel, up to the discretisation."""
    z = kg.vector("z")
    equations = {u: laplacian(u) - div(u * z) + u * (1 - u), v: laplacian(v) + u - v, z: a * grad(v) - z}
    grid = Grid([(0, 10 / 3)], 20)
    diagram = bifurcations(kg.Model(equations, {a: 1}), {a: (3, 5)}, grid=grid, switches=1)
    (branch,) = patterns(diagram)
    other = patterns(bifurcations("keller_segel", {"chi": (3, 5)}, grid=grid, switches=1))[0]
    assert branch[0].parameters["a"] == approx(other[0].parameters["chi"], rel=1e-9)
    assert np.sort(branch[-1].state["u"]) == approx(np.sort(other[-1].state["u"]), rel=1e-6)
    assert diagram.branches[0][0].eigenvalues.real == approx(all_eigenvalues(diagram, diagram.branches[0][0])[:12].real)


def test_cross_diffusion_and_units():
    """The same model with densities a billion times larger and rates a million times smaller."""
    found = []
    for size, pace in ((1.0, 1.0), (1e9, 1e-6)):
        f, g = u * (5 - (3 * u + v) / w), v * (2 - (u + 3 * v) / w)
        model = kg.Model(
            {u: r * (laplacian((a + 3 * v / w) * u) + f), v: r * (a * laplacian(v) + g)}, {a: 1, w: 1, r: 1}
        )
        diagram = bifurcations(model, {a: (0.025, 0.04)}, grid=UNIT, parameters={w: size, r: pace}, switches=1)
        found.append([*values(diagram, "branch"), patterns(diagram)[0].maximum["u"].max() / size])
    q, (s, c) = squares(UNIT, 1), (13 / 8, 1 / 8)
    onset = brentq(lambda d: (3 * s + q * (d + 3 * c)) * (3 * c + q * d) - s * c * (1 + 3 * q), 0, 1)
    assert found[0][-2] == approx(onset, rel=1e-8) and found[1] == approx(found[0], rel=1e-5)


def test_a_stored_diagram_gives_tables_figures_and_runs(tmp_path):
    copy = kg.open_diagram(aggregation().save(tmp_path / "d.nc"))
    point = patterns(copy)[0][-1]
    run = kg.simulate(copy.model, grid=copy.grid, initial=point.state, parameters=point.parameters, until=5)
    assert np.ptp(point.state["u"]) > 1 and run["u"].values[-1] == approx(point.state["u"], abs=1e-5)
    rows = list(csv.DictReader(copy.to_csv(tmp_path / "d.csv").read_text().splitlines()))
    assert len(rows) == sum(map(len, copy.branches)) and float(rows[-1]["u max"]) == copy.branches[-1][-1].maximum["u"]
    labels = {text.get_text() for text in kg.plot.diagram(copy).get_legend().get_texts()}
    assert {"stable pattern", "unstable pattern", "fold"} <= labels


def bratu():
    return bifurcations(BRATU, {a: (2.5, 4)}, grid=UNIT, boundary={w: Dirichlet(0)}, start={w: 0})


def test_stability_that_is_not_established_is_unknown(monkeypatch):
    sound = stability.rightmost
    monkeypatch.setattr(stability, "rightmost", lambda *x, **k: replace(sound(*x, **k), doubt="it gave up"))
    with pytest.warns(kg.KinegenWarning, match="Stability is unknown.*it gave up"):
        diagram = bratu()
    assert {point.stable for point in diagram.branches[0]} == {None} and len(values(diagram, "fold")) == 1


def test_a_branch_is_kept_as_far_as_newton_converges(monkeypatch):
    sound = steady.Patterns.linearise
    monkeypatch.setattr(steady.Patterns, "linearise", lambda s, y, *x: sound(s, y, *x) if y[-1] < 3 else None)
    with pytest.warns(kg.KinegenWarning, match="stops early, at a=3"):
        (branch,) = bratu().branches
    assert branch.ends[1].kind == "failed" and len(branch) > 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cycles": True}, "one parameter"),
        ({"grid": None, "boundary": {w: Dirichlet(0)}}, "needs a grid"),
        ({"grid": 100}, "must be a Grid"),
        ({"switches": -1}, "whole number"),
        ({"start": {}}, "none for w"),
        ({"start": {w: 0}, "boundary": {w: Dirichlet(0)}}, "no isolated steady state"),
        ({"grid": Grid([(0, 1)], 9, mask=kg.x < a)}, "mask depends on a"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(kg.KinegenError, match=message):
        bifurcations(BRATU, {a: (4, 5)}, **{"grid": UNIT, **arguments})


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(0, 2))
def test_bordered_solves_and_signs_match_dense_ones_when_the_core_is_singular(seed, nullity):
    chance, size, k = np.random.default_rng(seed), 9, nullity + 1
    whole = chance.normal(size=(size + k, size + k))
    whole[:size, :size] = chance.normal(size=(size, size - nullity)) @ chance.normal(size=(size - nullity, size))
    core, right = csr_array(whole[:size, :size]), chance.normal(size=size + k)
    parts = whole[:size, size:], whole[size:, :size], whole[size:, size:]
    bordered = Bordered(core, *parts, Factors(core, list(range(nullity))))
    assert bordered.solve(right) == approx(np.linalg.solve(whole, right), rel=1e-7, abs=1e-9)
    assert bordered.sign() == np.sign(np.linalg.det(whole))


def test_the_factors_of_a_nearby_matrix_give_the_solution_and_those_of_a_far_one_give_none():
    chance = np.random.default_rng(0)
    whole, right = chance.normal(size=(10, 10)), chance.normal(size=10)
    parts = csr_array(whole[:9, :9]), whole[:9, 9:], whole[9:, :9], whole[9:, 9:]
    near, far = (Factors(csr_array(whole[:9, :9] + gap * chance.normal(size=(9, 9))), []) for gap in (1e-4, 1))
    assert Bordered(*parts, near).refined(right, np.ones(10), 1e-11) == approx(np.linalg.solve(whole, right), abs=1e-9)
    assert Bordered(*parts, far).refined(right, np.ones(10), 1e-11) is None


def test_a_total_has_the_level_on_a_grid_that_it_has_without_one():
    """Noise that enters through a square adds its variance, which is a third."""
    start = kg.Scenario(grid=Grid([(0, 1)], 400), initial={u: kg.noise() ** 2, v: 2 * kg.x})
    model = kg.Model({u: laplacian(u) + a * v - u, v: laplacian(v) - a * v + u}, {a: 1}, scenarios={"s": start})
    on_grid = bifurcations(model, {a: (1, 2)}, grid=start.grid, scenario="s")
    (uniform,) = kg.equilibria(model, scenario="s")
    assert on_grid.totals == approx({"u + v": sum(uniform.state.values())}, rel=1e-12)
    assert on_grid.totals["u + v"] == approx(4 / 3, abs=0.05)


def test_a_source_of_zero_mean_keeps_a_total_that_the_reactions_do_not():
    model = kg.Model({w: laplacian(w) + a * sp.cos(sp.pi * kg.x)}, {a: 1})
    diagram = bifurcations(model, {a: (1, 2)}, grid=UNIT, start={w: 3})
    assert diagram.totals == approx({"w": 3})
    exact = 3 + 2 * np.cos(np.pi * UNIT.centres[0]) / squares(UNIT, 1)
    assert diagram.branches[0][-1].state["w"] == approx(exact, rel=1e-9)


def test_a_level_follows_the_parameter_through_a_landscape():
    model = kg.Model({u: laplacian(u) + a * v - u, v: laplacian(v) - a * v + u}, {a: 1, r: 1})
    (branch,) = bifurcations(model, {a: (1, 2)}, grid=UNIT, initial={u: 1, v: r}, parameters={r: a * kg.x}).branches
    assert (branch.state["u"] + branch.state["v"]).mean(axis=1) == approx(1 + branch.parameters["a"] / 2, rel=1e-9)
