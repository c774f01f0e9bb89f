import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg
from kinegen import Grid, div, grad, laplacian

u, v, w = sp.symbols("u v w", nonnegative=True)
x, y, p, q = sp.symbols("x y p q")
BRUSSELATOR = kg.load("brusselator")
SPIRALS = {"scenario": "spirals"}


def digits(number):
    return float(f"{number:.12g}")


@pytest.mark.parametrize(
    ("name", "vary", "settings", "kind", "value", "more"),
    [
        ("prey_taxis", {"mu": (0, 1)}, {"k": 3 * math.pi / 5}, "wave", 0.225160311255, {"frequency": 0.875287262096}),
        ("prey_taxis", {"mu": (0, 1)}, {}, "wave", 0.0818343971884, {"wavenumber": 10.1133945645}),
        ("plankton_kinesis", {"nu": (0, 0.2)}, {"parameters": {"K": 70}}, "hopf", 0.0228099206286, {}),
        ("plankton_kinesis", {"nu": (0.04, 0)}, {}, "hopf", 0.0286998513302, {"frequency": 0.566056807904}),
        ("plankton_kinesis", {"nu": (0.03, 0.2)}, {}, "steady", 0.0478130436875, {}),
        ("plankton_kinesis", {"nu": (0.2, 0)}, {}, "steady", 0.0405743615758, {}),
        ("plankton_kinesis", {"nu": (0, 0.04)}, {"parameters": {"K": 1000}}, "hopf", 0.0352125390012, {}),
        ("plankton_kinesis", {"nu": (0.2, 0)}, {"parameters": {"K": 1000}}, "steady", 0.00669098650189, {}),
        ("leslie_gower", {"b": (0, 1)}, {}, "hopf", 0.199830695304, {}),
        ("leslie_gower", {"b": (0.01, 0.2)}, SPIRALS, "hopf", 0.0679362889320, {}),
        (
            "leslie_gower",
            {"delta": (1, 100)},
            {**SPIRALS, "parameters": {"b": 0.1}},
            "turing",
            42.9936442551,
            {"wavenumber": 0.181122008252},
        ),
        ("prey_refuge", {"m": (0, 0.9)}, {}, "hopf", 0.257701251123, {"frequency": 0.806398073480}),
        ("prey_refuge", {"m": (0.5, 1)}, {}, "steady", digits(4801 / 4851), {}),
        ("allee", {"delta": (1, 0.1)}, {"parameters": {"theta": 2.5}}, "hopf", 0.360963299715, {}),
        ("allee", {"delta": (0.1, 1)}, {}, "hopf", 0.344680735397, {}),
    ],
)
def test_thresholds_of_the_papers(name, vary, settings, kind, value, more):
    found = kg.threshold(name, vary, **settings)
    assert (found.kind, digits(found.value)) == (kind, value)
    assert {key: digits(getattr(found, key)) for key in more} == more


def test_the_first_mode_of_a_grid():
    found = kg.threshold("prey_taxis", {"mu": (0, 1)}, grid=Grid([(0, 5)], 500))
    assert (found.kind, digits(found.value), found.mode) == ("wave", 0.0818354782542, (16,))


def test_a_fold_beyond_a_hopf_point():
    with pytest.warns(kg.KinegenWarning, match="Hopf threshold at nu = 0.0352125390012"):
        found = kg.threshold("plankton_kinesis", {"nu": (0, 0.2)}, parameters={"K": 1000})
    assert (found.kind, digits(found.value)) == ("steady", 0.0438126905058)


def test_the_side_and_the_other_changes_are_told():
    with pytest.warns(kg.KinegenWarning, match="Hopf threshold at m = 0.257701251123. The result is the later loss"):
        found = kg.threshold("prey_refuge", {"m": (0, 1)})
    assert (found.kind, found.stable_side, found.state["Y"]) == ("steady", "below", 0)
    assert "unstable to begin with" in found.notes[0] and "0.257701251123 (Hopf)" in found.notes[-1]


@pytest.mark.parametrize("ends", [(0.1, 0.5), (0, 0.9), (0.5, 0.1), (1, 0)])
def test_a_hopf_point_is_found_from_either_side(ends):
    found = kg.threshold("prey_refuge", {"m": ends})
    assert (found.kind, digits(found.value), found.stable_side) == ("hopf", 0.257701251123, "above")
    assert ("gains stability at this threshold" in repr(found)) == (ends[0] < ends[1])


@pytest.mark.parametrize(
    ("name", "vary", "words"),
    [
        ("allee", {"D_y": (0, 1e6)}, "is stable throughout"),
        ("allee", {"D_x": (1e-6, 1e3)}, "is stable throughout"),
        ("brusselator", {"b": (5, 6)}, "is unstable throughout"),
        ("brusselator", {"b": (4, 6)}, "neutral at 4"),
    ],
)
def test_no_threshold_is_said_plainly(name, vary, words):
    found = kg.threshold(name, vary)
    assert not found and found.value is None and found.kind == "none"
    assert "no threshold" in repr(found) and words in found._repr_html_()


@settings(max_examples=8)
@given(st.floats(0.3, 5), st.floats(0.02, 1.5), st.integers(-12, 12))
def test_the_brusselator_has_its_closed_forms_at_any_length_scale(a, ratio, decade):
    turing, hopf, scale = (1 + a * ratio) ** 2, 1 + a**2, 10.0**decade
    found = kg.threshold(BRUSSELATOR, {"b": (0.1, 30)}, parameters={"a": a, "D_u": scale * ratio**2, "D_v": scale})
    assert found.value == pytest.approx(min(turing, hopf), rel=1e-11)
    kind, *expected = ("turing", math.sqrt(a / ratio / scale), 0) if turing < hopf else ("hopf", 0, a)
    assert found.kind == kind and [found.wavenumber, found.frequency] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("size", "rate"), [(1e9, 1), (1, 1e-6), (1e-9, 1e6)])
def test_units_do_not_move_a_threshold(size, rate):
    model = kg.Model(
        {u: rate * (laplacian(u) - div(p * u * grad(v)) + u * (1 - u / size)), v: rate * (laplacian(v) + u / size - v)},
        {p: 1},
    )
    found = kg.threshold(model, {p: (0, 100)})
    assert (found.value, found.wavenumber) == pytest.approx((4, 1), rel=1e-11)
    assert found.amplitude.cubic == pytest.approx(2 * rate / size**2, rel=1e-9)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_modes_of_a_rectangle_against_trying_them_all(periodic):
    squares = [
        ((2 if periodic else 1) * math.pi) ** 2 * ((i / 7) ** 2 + (j / 9) ** 2) for i in range(9) for j in range(9)
    ]
    expected = min((1 + s) * (1 + 1 / s) for s in squares[1:])
    found = kg.threshold(BRUSSELATOR, {"b": (1, 9)}, grid=Grid([(0, 7), (0, 9)], 40, periodic))
    assert found.value == pytest.approx(expected, rel=1e-12)
    assert found.wavenumber**2 == pytest.approx(squares[9 * found.mode[0] + found.mode[1]])


def test_a_narrow_window_of_instability_is_not_stepped_over():
    found = kg.threshold(kg.Model({x: (1e-8 - (p - 0.3217) ** 2) * x + x**3}, {p: 0}), {p: (0, 1)}, at={x: 0})
    assert found.value == pytest.approx(0.3216, rel=1e-12)


def test_a_peak_is_seen_beneath_a_slow_field_that_does_not_move():
    equations = {**BRUSSELATOR.equations, w: 1e-7 * (1 - w)}
    found = kg.threshold(kg.Model(equations, BRUSSELATOR.parameters), {"b": (1, 9)})
    assert (found.value, found.wavenumber) == pytest.approx((4, 1), rel=1e-11)


def test_conserved_cells_aggregate_in_the_longest_wave_that_fits():
    settings = {"at": {"u": 2, "v": 2}, "parameters": {"r": 0}}
    free = kg.threshold("keller_segel", {"chi": (0, 5)}, **settings)
    assert (free.kind, free.wavenumber) == ("turing", 0) and free.value == pytest.approx(0.5, rel=1e-6)
    boxed = kg.threshold("keller_segel", {"chi": (0, 5)}, grid=Grid([(0, 4)], 50), **settings)
    assert boxed.mode == (1,) and boxed.value == pytest.approx((1 + (math.pi / 4) ** 2) / 2, rel=1e-12)


def test_an_activator_that_does_not_move_sets_no_wavelength():
    found = kg.threshold(BRUSSELATOR, {"b": (0.3, 8)}, parameters={"D_u": 0})
    assert found.wavenumber == math.inf and found.value == pytest.approx(1, rel=1e-6)


def drifting(axis):
    activator, inhibitor = BRUSSELATOR.equations.values()
    equations = {u: activator, v: inhibitor - div(p * v * grad(axis))}
    return kg.Model(equations, {**BRUSSELATOR.parameters, p: 0}), {"b": 3.5}


def test_differential_flow_makes_waves_where_a_plain_scan_says():
    model, parameters = drifting(kg.x)
    found = kg.threshold(model, {p: (0, 50)}, parameters=parameters)
    k = np.linspace(0, 3, 3001)

    def growth(speed):
        matrices = np.array([[2.5 - k**2, 9 + 0 * k], [-3.5 + 0 * k, -9 - 9 * k**2 - 1j * speed * k]])
        return np.linalg.eigvals(matrices.transpose(2, 0, 1)).real.max()

    assert found.kind == "wave" and growth(found.value * 0.9999) < 0 < growth(found.value * 1.0001)


def test_drift_along_y_is_drift_along_x_turned_round():
    (along_x, parameters), (along_y, _) = drifting(kg.x), drifting(kg.y)
    line = kg.threshold(along_x, {p: (0, 50)}, grid=Grid([(0, 20)], 24, True), parameters=parameters)
    plane = kg.threshold(along_y, {p: (0, 50)}, grid=Grid([(0, 1), (0, 20)], (2, 24), True), parameters=parameters)
    assert plane.value == pytest.approx(line.value, rel=1e-12) and abs(plane.mode[1]) == line.mode[0]
    with pytest.raises(kg.KinegenError, match="across the x axis"):
        kg.threshold(along_y, {p: (1, 50)})
    with pytest.raises(kg.KinegenError, match="closed wall"):
        kg.threshold(along_x, {p: (1, 50)}, grid=Grid([(0, 20)], 24))


def test_the_chosen_state_is_followed():
    low, _, high = kg.equilibria("plankton_kinesis", parameters={"nu": 0.045})[2:]
    assert digits(kg.threshold("plankton_kinesis", {"nu": (0.041, 0.2)}, at=low).value) == 0.0478130436875
    upper = kg.threshold("plankton_kinesis", {"nu": (0, 0.2)}, at=high)
    assert (digits(upper.value), upper.stable_side) == (0.0405743615758, "above")
    with pytest.raises(kg.KinegenError, match="does not reach the range"):
        kg.threshold("plankton_kinesis", {"nu": (0.1, 0.2)}, at=low)


def test_predators_invade_where_they_would_die_out():
    found = kg.threshold("prey_refuge", {"m": (1, 0)}, at={"X": 99, "Y": 0})
    assert found.value == pytest.approx(4801 / 4851, rel=1e-13)


def test_two_branches_that_cross_at_an_angle_are_kept_apart():
    model = kg.Model({x: sp.expand((x - p - 1) * (x - 2 * p - 0.7))}, {p: 0})
    found = kg.threshold(model, {p: (0, 1)}, at={x: 0.7})
    assert found.value == pytest.approx(0.3, rel=1e-6) and found.stable_side == "below"


def test_a_centre_can_still_lose_its_neutrality_to_waves():
    model = kg.Model({u: laplacian(u) + u * (1 - v), v: laplacian(v) + div(p * grad(u)) + v * (u - 1)}, {p: 0})
    assert "neutral" in repr(kg.threshold(model, {p: (0, 1)}))
    # The determinant k**4 + 1 - p*k**2 first has a root at p = 2.
    assert kg.threshold(model, {p: (0, 5)}).value == pytest.approx(2, rel=1e-9)


def test_a_jump_over_zero_gets_a_warning():
    model = kg.Model({x: p - x, y: sp.Piecewise((-y, x < 0.37), (y, True))}, {p: 0})
    with pytest.warns(kg.KinegenWarning, match="jumps over zero"):
        assert kg.threshold(model, {p: (0, 1)}).value == pytest.approx(0.37, rel=1e-12)


@pytest.mark.parametrize(
    ("vary", "settings", "message"),
    [
        ({"a": (1, 2), "b": (1, 2)}, {}, "threshold_curves"),
        ("b", {}, "one parameter"),
        ({"B": (1, 2)}, {}, "Did you mean 'b'"),
        ({"b": (1, 1)}, {}, "two different"),
        ({"b": (1, math.inf)}, {}, "finite"),
        ({"b": 3}, {}, "two different"),
        ({"b": (1, 2)}, {"k": 1, "grid": Grid([(0, 1)], 9)}, "not both"),
        ({"b": (1, 2)}, {"grid": 9}, "must be a Grid"),
        ({"b": (1, 2)}, {"grid": Grid([(0, 1)], 9, mask=kg.x > 0.5)}, "masked"),
        ({"b": (1, 2)}, {"at": {"u": 50, "v": 50}}, "not near an equilibrium"),
    ],
)
def test_bad_input(vary, settings, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.threshold(BRUSSELATOR, vary, **settings)


@pytest.mark.parametrize("coordinate", [kg.x, kg.t])
def test_reactions_that_vary_have_no_uniform_state_to_follow(coordinate):
    with pytest.raises(kg.KinegenError, match=f"depend on {coordinate}"):
        kg.threshold(kg.Model({u: u * (p * coordinate - u)}, {p: 1}), {p: (0, 1)})


def test_without_a_coexistence_state_there_is_nothing_to_follow():
    with pytest.raises(kg.KinegenError, match="no coexistence"):
        kg.threshold("plankton_kinesis", {"nu": (0, 1)}, scenario="printed")


def test_curves_of_the_brusselator_and_their_meeting():
    result = kg.threshold_curves(BRUSSELATOR, {"a": (0.2, 4), "b": (1, 12)}, points=10)
    hopf, turing = result.curves
    a, b = hopf.parameters.values()
    assert hopf.kind == "hopf" and b == pytest.approx(1 + a**2, rel=1e-10) and hopf.frequency == pytest.approx(a)
    assert (hopf.primary == (a < 0.7501)).all() and (np.diff(a) > 0).all()
    a, b = turing.parameters.values()
    assert turing.kind == "turing" and b == pytest.approx((1 + a / 3) ** 2, rel=1e-10) and (a[0], a[-1]) == (0.2, 4)
    assert turing.wavenumber == pytest.approx(np.sqrt(a / 3), rel=1e-6)
    (point,) = result.points
    assert [*point.parameters.values(), point.wavenumber] == pytest.approx([0.75, 1.5625, 0.5], rel=1e-9)
    assert "Turing-Hopf" in repr(result) and "<table>" in result._repr_html_()


def test_a_curve_of_extinction_is_in_one_piece():
    result = kg.threshold_curves("prey_refuge", {"m": (0, 0.99), "K": (1, 200)}, points=8)
    assert [curve.kind for curve in result.curves] == ["hopf", "steady"]
    m, K = result.curves[1].parameters.values()
    assert K * (1 - m) == pytest.approx(50 / 49, rel=1e-9) and "followed over" in result.notes[0]


def test_a_closed_curve_and_a_curve_of_folds():
    ring = kg.Model({x: (1 - p**2 - q**2) * x}, {p: 1.5, q: 0})
    (curve,) = kg.threshold_curves(ring, {p: (-2, 2), q: (-2, 2)}, at={x: 0}, points=9).curves
    points = curve.parameters["p"] + 1j * curve.parameters["q"]
    assert abs(points) == pytest.approx(1) and abs(np.angle(points[1:] / points[:-1]).sum()) == pytest.approx(2 * np.pi)
    fold = kg.Model({x: p - q - x**2}, {p: 1, q: 0})
    (curve,) = kg.threshold_curves(fold, {p: (0, 1), q: (0.03, 0.9)}, at={x: 1}, points=4).curves
    assert curve.parameters["p"] == pytest.approx(curve.parameters["q"], abs=1e-9)


def test_no_curves_is_said_plainly():
    result = kg.threshold_curves("allee", {"D_x": (0.01, 100), "D_y": (0.01, 100)}, points=5)
    assert not result.curves and "stable throughout" in repr(result)
