"""With an accuracy, the special points on a grid are those of the PDE itself."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from scipy.optimize import brentq

import kinegen as kg
from kinegen import Dirichlet, Grid, KinegenError, KinegenWarning, laplacian, x
from kinegen.cli import main
from kinegen.runtime.numerics import extrapolation

u, v = sp.symbols("u v", nonnegative=True)
p, r = sp.symbols("p r")
BRATU = kg.Model({u: laplacian(u) + p * sp.exp(u)}, {p: 1})
PATCH = kg.Model({u: laplacian(u) + p * u * (r - u)}, {p: 1, r: 1})
HOSTILE = {u: Dirichlet(0)}
BRATU_FOLD = 3.513830719125
FIXTURES = Path(__file__).parents[2] / "fixtures"


def assert_true_to(points, name, exact, accuracy):
    assert len(points) == len(exact)
    for point, value in zip(points, exact, strict=True):
        assert abs(point.parameters[name] / value - 1) <= point.estimated_error <= accuracy


def turing_points(wavenumbers):
    """Of the bundled Brusselator: where the determinant of each wave vanishes."""
    return sorted(1 + k**2 + 9 * (1 + k**2) / (9 * k**2) for k in wavenumbers)


@pytest.fixture(scope="module")
def bratu():
    return kg.bifurcations(BRATU, {p: (0.5, 4)}, grid=Grid([(0, 1)], 20), boundary=HOSTILE, accuracy=1e-8)


def test_the_fold_of_bratu(bratu):
    assert_true_to(bratu.points, "p", [BRATU_FOLD], 1e-8)
    assert [point for branch in bratu.branches for point in branch.points] == bratu.points
    assert bratu.points[0].state["u"].shape == (20,)


def test_a_section_is_still_of_the_grid(bratu):
    plain = kg.bifurcations(BRATU, {p: (0.5, 4)}, grid=Grid([(0, 1)], 20), boundary=HOSTILE)
    fold = plain.points[0].parameters["p"]
    assert plain.points[0].estimated_error is None
    assert bratu.at((fold + BRATU_FOLD) / 2) == []
    for found, expected in zip(bratu.at(fold - 1e-4), plain.at(fold - 1e-4), strict=True):
        np.testing.assert_allclose(found.state["u"], expected.state["u"], rtol=1e-7)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-7])
def test_the_critical_size_of_a_patch(accuracy):
    diagram = kg.bifurcations(PATCH, {p: (1, 20)}, grid=Grid([(0, 1)], 10), boundary=HOSTILE, accuracy=accuracy)
    assert_true_to(diagram.points, "p", [math.pi**2], accuracy)


def oasis(edge):
    """The diagram of a good patch beside a long, bad one; and the growth rate at which it is just viable."""
    landscape = {r: sp.Piecewise((1, x < edge), (-1, True))}
    diagram = kg.bifurcations(PATCH, {p: (0.1, 2)}, grid=Grid([(0, 10)], 50), parameters=landscape, accuracy=1e-6)
    return diagram, brentq(lambda k: math.tan(k * edge) - math.tanh(k * (10 - edge)), 0.5, 1, xtol=1e-14) ** 2


def test_a_jump_inside_a_cell_is_put_on_a_face():
    diagram, exact = oasis(1.01)
    assert_true_to(diagram.points, "p", [exact], 1e-6)


def test_a_jump_that_lies_on_no_face_is_owned_up_to():
    with pytest.warns(KinegenWarning, match="accuracy 1e-06 was not reached at p=0.6.*a jump or a coast"):
        diagram, exact = oasis(1.0031)
    assert_true_to(diagram.points, "p", [exact], 0.02)
    assert "was not reached" in repr(diagram)


def test_a_map_is_constant_in_each_cell():
    landscape = {r: np.where(np.arange(20) < 2, 1.0, -1.0)}
    diagram = kg.bifurcations(PATCH, {p: (0.1, 2)}, grid=Grid([(0, 10)], 20), parameters=landscape, accuracy=1e-6)
    assert_true_to(diagram.points, "p", [oasis(1)[1]], 1e-6)


@pytest.mark.parametrize("space", ["volumes", "spectral"])
@pytest.mark.parametrize("periodic", [False, True])
def test_turing_and_hopf_points_of_a_uniform_branch(space, periodic):
    grid = Grid([(0, 6)], 24, periodic, space=space)
    diagram = kg.bifurcations("brusselator", {"b": (3, 10.5)}, grid=grid, switches=0, accuracy=1e-7)
    *branching, hopf = diagram.points
    assert_true_to(branching, "b", turing_points(np.array([2, 4] if periodic else [1, 2, 3, 4, 5]) * np.pi / 6), 1e-7)
    assert_true_to([hopf], "b", [10], 1e-7)
    assert hopf.frequency == pytest.approx(3, rel=1e-7)


def test_a_spectral_grid_has_the_exact_waves_without_an_accuracy():
    diagram = kg.bifurcations("brusselator", {"b": (3, 5)}, grid=Grid([(0, 6)], 16, space="spectral"), switches=1)
    found = [point.parameters["b"] for point in diagram.branches[0].points]
    np.testing.assert_allclose(found, turing_points([np.pi / 3, np.pi / 2]), rtol=1e-9)
    pattern = next(point for point in diagram.at(4.5) if point.stable)
    run = kg.simulate("brusselator", grid=diagram.grid, initial=pattern.state, parameters=pattern.parameters, until=5)
    assert np.ptp(pattern.state["u"]) > 1
    np.testing.assert_allclose(run.u[-1], pattern.state["u"], rtol=1e-5)


@pytest.mark.slow
def test_points_on_patterned_branches_agree_between_the_two_spaces():
    grids = Grid([(0, 6)], 32), Grid([(0, 6)], 24, space="spectral")
    volumes, spectral = (kg.bifurcations("brusselator", {"b": (3, 12)}, grid=grid, accuracy=1e-6) for grid in grids)
    assert sum(np.ptp(point.state["u"]) > 1 for point in volumes.points) >= 2
    for one, other in zip(volumes.points, spectral.points, strict=True):
        assert abs(one.parameters["b"] / other.parameters["b"] - 1) <= one.estimated_error + other.estimated_error


def test_a_hopf_point_between_open_walls():
    """The walls hold the uniform state, whose longest sine oscillates once the trace of its matrix vanishes."""
    walls, diffusivities = {"u": Dirichlet(1), "v": Dirichlet(sp.Symbol("b"))}, {"a": 1, "D_u": 0.05, "D_v": 0.05}
    settings = {"grid": Grid([(0, 1)], 12), "boundary": walls, "parameters": diffusivities}
    diagram = kg.bifurcations("brusselator", {"b": (2.5, 3.5)}, accuracy=1e-6, switches=0, **settings)
    decay = 0.05 * math.pi**2
    b = 2 + 2 * decay
    assert_true_to(diagram.points, "b", [b], 1e-6)
    assert diagram.points[0].frequency == pytest.approx(math.sqrt(b - (1 + decay) ** 2), rel=1e-4)


def test_a_conserved_total_is_taken_to_the_limit_too():
    settings = {"grid": Grid([(0, 5)], 40), "parameters": {"r": 0}, "initial": {"u": 1 + x**2 / 25}}
    diagram = kg.bifurcations("keller_segel", {"chi": (0.5, 1.5)}, accuracy=1e-7, switches=0, **settings)
    assert_true_to(diagram.points, "chi", [(1 + (math.pi / 5) ** 2) * 3 / 4], 1e-7)


@pytest.mark.slow
def test_the_fold_of_bratu_on_a_square():
    diagram = kg.bifurcations(BRATU, {p: (5, 8)}, grid=Grid([(0, 1)] * 2, 12), boundary=HOSTILE, accuracy=1e-6)
    assert_true_to(diagram.points, "p", [6.808124423], 1e-6)


def test_a_grid_with_no_cells():
    diagram = kg.bifurcations(BRATU, {p: (2, 4)}, grid=Grid([(0, 1)]), boundary=HOSTILE)
    assert_true_to(diagram.points, "p", [BRATU_FOLD], 1e-3)
    long = kg.bifurcations("brusselator", {"b": (3.9, 4.003)}, grid=Grid([(0, 300)]), switches=0)
    exact = [b for b in turing_points(np.arange(1, 200) * np.pi / 300) if b < 4.002]
    assert long.grid.spacing[0] < 0.5
    assert_true_to(long.points[: len(exact)], "b", exact, 1e-3)


def test_errors_are_printed_tabulated_and_stored(bratu, tmp_path):
    (fold,) = bratu.points
    assert f"error {fold.estimated_error:.1e}" in repr(bratu)
    again = kg.open_diagram(bratu.save(tmp_path / "bratu.nc"))
    assert repr(again) == repr(bratu)
    assert (again.accuracy, again.points[0].estimated_error) == (1e-8, fold.estimated_error)
    assert len(again.at(3.4)) == 2
    with bratu.to_csv(tmp_path / "bratu.csv").open() as file:
        errors = {row["point"]: row["estimated_error"] for row in csv.DictReader(file)}
    assert errors == {"regular": "", "fold": repr(fold.estimated_error)}


def test_a_stored_spectral_diagram_opens():
    diagram = kg.open_diagram(FIXTURES / "diagram_format_1_spectral.nc")
    assert diagram.grid.space == "spectral"
    assert_true_to(diagram.points, "b", turing_points([np.pi / 3]), 1e-6)
    assert len(diagram.at(4.1)) == 3


def test_the_command(tmp_path):
    words = "bifurcate keller_segel --vary chi=3:4.05 --switches 0 --accuracy 1e-6 --json --no-figure --out"
    result = CliRunner().invoke(main, [*words.split(), str(tmp_path / "diagram.nc")])
    data = json.loads(result.stdout)
    exact = sorted((1 + k**2) ** 2 / k**2 for k in np.array([9, 10]) * np.pi / 30)
    assert data["accuracy"] == 1e-6
    for point, value in zip(data["points"], exact, strict=True):
        assert abs(point["parameters"]["chi"] / value - 1) <= point["estimated_error"] <= 1e-6


@pytest.mark.parametrize("accuracy", [0, 1, -1e-3, math.nan, "1e-3"])
def test_a_bad_accuracy_is_refused(accuracy):
    with pytest.raises(KinegenError, match="accuracy is the error allowed"):
        kg.bifurcations(BRATU, {p: (2, 4)}, grid=Grid([(0, 1)], 10), accuracy=accuracy)


def test_an_accuracy_needs_a_grid():
    with pytest.raises(KinegenError, match="accuracy needs a grid"):
        kg.bifurcations(BRATU, {p: (2, 4)}, accuracy=1e-3)


@pytest.mark.parametrize("powers", [(2, 4, 6), (2, 3, 4), (4 / 3, 2, 4), (1, 2, 3)])
def test_the_estimate_of_a_limit_covers_its_error(powers):
    random = np.random.default_rng(0)
    spacings = 0.1 / np.array([1, 2, 3, 4, 6, 8, 12])
    covered = []
    for _ in range(100):
        values = sum(random.normal() * spacings**power for power in powers)
        for count in range(3, 8):
            limit = extrapolation.of_second_order(values[:count], spacings[:count])
            covered.append(abs(limit.value) <= limit.error + 1e-16)
    assert np.mean(covered) >= (1 if powers[1] == 4 else 0.95)
