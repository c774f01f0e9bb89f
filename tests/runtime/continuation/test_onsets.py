"""Thresholds that need the whole continuation, and the onsets of waves in diagrams."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from pytest import approx
from scipy.optimize import brentq

import kinegen as kg
from kinegen import Grid, Scenario, div, grad, laplacian

u, v, w, n, S, E, I = sp.symbols("u v w n S E I", nonnegative=True)
b, p, q = sp.symbols("b p q")
SEIR = kg.Model({S: 0.02 * (1 - S) - b * S * I, E: b * S * I - 35.86 * E, I: 35.84 * E - q * I}, {b: 1800, q: 100.02})
VEGETATION = kg.Model({w: p - w - w * n**2 + 500 * laplacian(w), n: w * n**2 - q * n + laplacian(n)}, {p: 2, q: 0.45})


def vegetation_onset(m):
    """The rainfall at which the determinant, a quadratic in k**2, has a double root."""

    def discriminant(plants):
        return (500 * m - 1 - plants**2) ** 2 - 4 * 500 * m * (plants**2 - 1)

    plants = brentq(discriminant, 1, math.sqrt(500 * m - 1), xtol=1e-15)
    return m * (plants + 1 / plants)


@settings(max_examples=10)
@given(st.floats(0, 100), st.floats(101, 5000), st.booleans())
def test_an_epidemic_threshold_is_found_from_any_range_that_holds_it(low, high, falls):
    found = kg.threshold(SEIR, {b: (high, low) if falls else (low, high)})
    assert (found.kind, found.stable_side, found.state["I"]) == ("steady", "above", 0)
    assert found.value == approx(35.86 * 100.02 / 35.84, rel=1e-12)


def test_its_curve_is_in_one_piece():
    (curve,) = kg.threshold_curves(SEIR, {b: (0, 2000), q: (20, 500)}, points=6).curves
    assert curve.parameters["b"] == approx(35.86 / 35.84 * curve.parameters["q"], rel=1e-10)
    assert curve.parameters["q"][[0, -1]] == approx([20, 500])


def test_a_lone_stable_state_is_the_obvious_one():
    found = kg.threshold(VEGETATION, {p: (5, 0)})
    assert (found.kind, found.value) == ("turing", approx(vegetation_onset(0.45), rel=1e-12))
    assert found.value == approx(2.8829977403, abs=5e-11)
    assert kg.dispersion(VEGETATION, 0).real.max() < 0


@pytest.mark.parametrize("second", [False, True])
def test_coexistence_in_a_narrow_window_is_found(second):
    """The consumer's growth when rare, 4e-4 - (p - 0.55)**2, is positive in 4% of the range."""
    model = kg.Model({u: u * (1 - u - v), v: v * (q * (u - 1) + 4e-4 - (p - 0.55) ** 2)}, {p: 0, q: 1})
    if second:
        curves = kg.threshold_curves(model, {p: (0, 1), q: (1, 2)}, points=6).curves
        assert sorted(curve.parameters["p"].mean() for curve in curves) == approx([0.53, 0.57])
    else:
        assert kg.threshold(model, {p: (0, 1)}).value == approx(0.57, rel=1e-12)
        assert kg.threshold(model, {p: (1.1, 0)}).value == approx(0.53, rel=1e-12)
        assert [branch.maximum["v"].max() > 0 for branch in kg.bifurcations(model, {p: (0, 1.1)}).branches].count(
            True
        ) == 1


def test_a_start_on_the_tip_of_a_fold_is_passed_over():
    """The default values lie on the fold. The Hopf curve has a closed form."""
    k, root = 0.06, math.sqrt(0.06)
    found = kg.threshold("gray_scott", {"F": (0.03, 0.067)})
    assert found.value == approx((root - 2 * k - math.sqrt((2 * k - root) ** 2 - 4 * k**2)) / 2, rel=1e-11)


def test_totals_whose_weights_or_means_change_with_the_parameter():
    """v persists while the total exceeds what u alone takes, which is 1."""
    weighted = kg.Model({u: v - u * v, v: p * (u * v - v)}, {p: 1}, {"tank": Scenario(initial={u: 0.5, v: 1})})
    assert kg.threshold(weighted, {p: (1, 3)}).value == approx(2, rel=1e-11)
    start = Scenario(grid=Grid([(0, 1)], 2), initial={u: 2 * sp.exp(-p * kg.x), v: 0})
    averaged = kg.Model({u: v - u * v, v: u * v - v}, {p: 1}, {"tank": start})
    expected = brentq(lambda p: math.exp(-p / 4) + math.exp(-3 * p / 4) - 1, 0, 9, xtol=1e-15)
    assert kg.threshold(averaged, {p: (0.5, 3)}).value == approx(expected, rel=1e-11)


def test_a_model_with_no_reactions_has_a_threshold_of_transport():
    """The matrix of diffusivities, [[1, -p], [-1, 1]], becomes singular at p = 1."""
    model = kg.Model({u: laplacian(u) - div(p * u * grad(v)), v: laplacian(v) - div(v * grad(u))}, {p: 0})
    assert kg.threshold(model, {p: (0, 3)}, at={u: 1, v: 1}, k=1).value == approx(1, rel=1e-12)


@pytest.fixture(scope="module")
def vegetation():
    return kg.bifurcations(VEGETATION, {p: (0, 5)})


def test_a_diagram_shows_where_waves_grow(vegetation):
    (onset,) = vegetation.onsets
    assert (onset.kind, onset.frequency) == ("turing", 0)
    assert onset.parameters["p"] == approx(vegetation_onset(0.45), rel=1e-12)
    assert kg.dispersion(VEGETATION, onset.wavenumber, at=onset)[0, 0] == approx(0, abs=1e-12)
    assert [point.kind for point in vegetation.points] == ["fold"]
    assert any(point.stable and point.state["n"] > 0 for point in vegetation.at(2))
    assert "waves grow from p=0.9 to p=2.883" in repr(vegetation) and "p=2.88299774" in repr(vegetation)


def test_and_so_does_its_figure(vegetation):
    ax = kg.plot.diagram(vegetation, n)
    band = next(line for line in ax.lines if line.get_linewidth() > 5)
    assert band.get_xdata()[[0, -1]] == approx([0.9, 2.883], rel=1e-3)
    assert {"Turing-unstable", "Turing onset"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    pyplot.close(ax.figure)


def test_a_branch_on_which_waves_grow_throughout_is_named():
    diagram = kg.bifurcations(VEGETATION, {p: (1, 2)})
    assert diagram.onsets == [] and "waves grow from p=1 to p=2" in repr(diagram)


def test_a_parameter_of_transport_alone_gives_its_wave_onset():
    (onset,) = kg.bifurcations("prey_taxis", {"mu": (0, 1)}).onsets
    assert (onset.kind, onset.parameters["mu"]) == ("wave", approx(0.0818343971884, rel=1e-11))
    assert onset.wavenumber == approx(10.1133945645, rel=1e-9) and onset.frequency > 0


@pytest.fixture(scope="module")
def plane():
    return kg.bifurcations("brusselator", {"a": (0.2, 4), "b": (1, 12)})


def test_a_turing_curve_in_two_parameters(plane):
    (curve,) = plane.onsets
    a = curve.parameters["a"]
    assert curve.kind == "turing" and curve.parameters["b"] == approx((1 + a / 3) ** 2, rel=1e-10)
    assert curve.wavenumber == approx(np.sqrt(a / 3), rel=1e-9) and sorted(a[[0, -1]]) == [0.2, 4]
    (point,) = curve.points
    assert (point.kind, point.parameters["a"], point.frequency) == ("turing-hopf", approx(0.75), approx(0.75))
    assert [branch.kind for branch in plane.branches] == ["hopf"] and "Turing onsets" in repr(plane)


def test_a_turing_curve_on_one_of_two_coexisting_states():
    (curve,) = kg.bifurcations(VEGETATION, {p: (0.5, 8), q: (0.2, 1)}).onsets
    assert curve.parameters["p"] == approx([vegetation_onset(m) for m in curve.parameters["q"]], rel=1e-10)


@pytest.mark.parametrize("name", ["vegetation", "plane"])
def test_onsets_are_stored_with_their_diagram(name, request, tmp_path, monkeypatch):
    diagram = request.getfixturevalue(name)
    path = diagram.save(tmp_path / "diagram.nc")
    monkeypatch.delattr("kinegen.runtime.continuation.onsets.of_diagram.onsets_of")
    copy = kg.open_diagram(path)
    assert repr(copy) == repr(diagram)
    assert np.array_equal(copy.onsets[0].wavenumber, diagram.onsets[0].wavenumber)


def test_onsets_that_cannot_be_known_are_not_reported_as_none():
    model = kg.Model({u: laplacian(u) - div(kg.x * u * grad(kg.x)) + u * (p - u)}, {p: 1})
    diagram = kg.bifurcations(model, {p: (1, 2)})
    assert "onsets of waves are not known" in repr(diagram)
    with pytest.warns(kg.KinegenWarning, match="depend on x"):
        assert diagram.onsets == []
