import numpy as np
import pytest
import sympy as sp
from classic_models import branches, diagram, model, places, points
from pytest import approx

import kinegen as kg
from kinegen.runtime.continuation.equilibria.seeds import survey
from kinegen.runtime.continuation.equilibria.slices import slices
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import pose

u, v, s = sp.symbols("u v s", nonnegative=True)
p, q = sp.symbols("p q")


def test_plankton_cusp_and_curves():
    result = diagram("plankton_kinesis", nu=(0, 0.2), K=(10, 1000))
    assert [point.kind for point in result.points] == ["cusp"]
    assert places(result, "cusp")[0] == approx([0.0517570435225, 76.0789127267], rel=1e-10)
    (folds,), (hopfs,) = branches(result, "fold"), branches(result, "hopf")
    assert sorted(folds.parameters["nu"][[0, -1]]) == approx([0.00669098650189, 0.0438126905058], rel=1e-11)
    assert hopfs.parameters["nu"].max() == approx(0.0352125390012, rel=1e-11)


def test_co_oxidation_matches_matcont():
    result = diagram("co_oxidation", p=(0.5, 2.5), q=(0.1, 1.5))
    published = {
        "cusp": [(1.00640833, 0.35599127)],
        "bogdanov-takens": [(1.16119871, 0.72233907), (1.41762764, 0.97139757)],
        "generalized-hopf": [(0.89131898, 0.23248735), (0.92425502, 0.30587927)],
    }
    assert len(result.points) == 5
    for kind, expected in published.items():
        assert places(result, kind) == approx(np.array(expected), abs=6e-9)


def test_a_hopf_curve_ends_at_bogdanov_takens_points():
    result = diagram("co_oxidation", p=(0.5, 2.5), q=(0.1, 1.5))
    (hopfs,), (folds,) = branches(result, "hopf"), branches(result, "fold")
    assert [end.kind for end in hopfs.ends] == [hopfs[0].kind, hopfs[-1].kind] == ["bogdanov-takens"] * 2
    assert hopfs[0] in folds.points and np.all(hopfs.frequency[1:-1] > 0)
    for point in list(hopfs)[1:-1]:
        assert np.abs(point.eigenvalues - 1j * point.frequency).min() < 1e-9


@pytest.mark.slow
def test_gray_scott_in_closed_form():
    result = diagram("gray_scott", F=(0, 0.3), k=(0, 0.08))
    assert places(result, "bogdanov-takens") == approx(np.array([[1 / 16, 1 / 16]]), abs=1e-11)
    assert places(result, "generalized-hopf") == approx(np.array([[3 / 256, 9 / 256]]), abs=1e-11)
    F, k = (branches(result, "fold")[0].parameters[name] for name in ("F", "k"))
    assert 4 * (F + k) ** 2 == approx(F, abs=1e-12)


@pytest.mark.slow
def test_a_transcritical_curve_in_closed_form():
    (curve,) = branches(diagram("prey_refuge", m=(0, 1), K=(1, 200)), "branch")
    assert (1 - curve.parameters["m"]) * curve.parameters["K"] == approx(50 / 49, rel=1e-10)
    assert not curve.state["Y"].any() and curve.parameters["K"].max() == 200


@pytest.mark.slow
def test_a_curve_of_pitchforks_is_no_curve_of_folds():
    result = diagram("bratu", a=(0, 0.5), d=(0.1, 2))
    (forks,), (folds,) = branches(result, "branch"), branches(result, "fold")
    mode = 1 + 2 * forks.parameters["d"]
    assert forks.parameters["a"] == approx(mode * np.exp(-mode), rel=1e-10)
    assert folds.parameters["a"] == approx(np.exp(-1), rel=1e-10)


def test_a_small_closed_curve_far_from_the_defaults_is_found():
    (ring,) = diagram("isola", p=(-1, 1), q=(-1, 1), c=0.02, d=1).branches
    assert (ring.kind, ring.ends[0].kind) == ("fold", "closed")
    assert np.hypot(ring.parameters["p"] - 0.37, ring.parameters["q"] - 0.41) == approx(0.02, rel=1e-9)


def test_a_band_of_oscillation_that_a_long_step_passes_over_is_found_on_every_slice():
    """The state does not move, and away from the band nothing hints at it."""
    x, y, centre = sp.symbols("x y centre", real=True)
    growth = 2 * sp.Max(0, 1 - ((p - centre) / 0.04) ** 2) ** 2 - 1 - q
    band = kg.Model({x: growth * x - y, y: x + growth * y}, {p: 0.5, q: 0.1, centre: 0.67})
    found = survey(pose(band, vary=Vary({p: (0, 1), q: (0, 0.2)}, (2,), "")), compiled=False)
    for cut in slices(found.family, found.seeds):
        if cut.across == 0:
            (trace,) = cut.traces
            half_width = 0.04 * (1 - ((1 + cut.value) / 2) ** 0.5) ** 0.5
            crossings = [sample.y[-1] for sample in trace.path.samples if sample.zeros]
            assert crossings == approx([0.67 - half_width, 0.67 + half_width], abs=1e-7)


@pytest.mark.slow
def test_a_generalized_hopf_point_is_found_close_to_the_end_of_its_curve():
    eaten = 1 - sp.exp(-u)
    ivlev = kg.Model({u: u * (1 - u / p) - v * eaten, v: v * (eaten - q - 0.05 * v)}, {p: 3, q: 0.4})
    result = kg.bifurcations(ivlev, {p: (0.5, 12), q: (0.05, 0.9)})
    last = max(points(result, "generalized-hopf"), key=lambda point: point.parameters["p"])
    (end,) = points(result, "bogdanov-takens")
    assert last.parameters["p"] == approx(end.parameters["p"], rel=0.02)
    signs = []
    for value in last.parameters["p"] + np.array([-0.02, 0.02]):
        (hopf,) = points(kg.bifurcations(ivlev, {q: (0.8, 0.9)}, parameters={p: value}), "hopf")
        signs.append(np.sign(hopf.l1))
    assert signs[0] == -signs[1] != 0


@pytest.mark.slow
def test_double_hopf():
    result = diagram("oscillators", p=(-1, 1), q=(-1, 2))
    assert [point.kind for point in result.points] == ["double-hopf"]
    assert places(result, "double-hopf") == approx(np.zeros((1, 2)), abs=1e-11)
    assert sorted(branch.frequency[0] for branch in result.branches) == approx([1, 1.3])
    assert [branch.l1[0] * branch.frequency[0] for branch in result.branches] == approx([-2, -2])


def test_zero_hopf_in_lorenz_1984():
    x, y, z, F, G = sp.symbols("x y z F G")
    equations = {x: -(y**2) - z**2 + (F - x) / 4, y: x * y - 4 * x * z - y + G, z: 4 * x * y + x * z - z}
    result = kg.bifurcations(kg.Model(equations, {F: 8, G: 1}), {F: (0, 10), G: (0, 3)})
    assert [point.kind for point in result.points] == ["cusp", "zero-hopf"]
    (point,) = points(result, "zero-hopf")
    assert point.state["x"] == approx(9 / 8, abs=1e-10)  # Where the trace, 2x - 9/4, vanishes.
    assert np.sort(point.eigenvalues.imag) == approx([-point.frequency, 0, point.frequency], abs=1e-9)
    assert {branch.kind for branch in result.branches if point in branch.points} == {"fold", "hopf"}


@pytest.mark.slow
def test_every_point_of_a_slice_lies_on_a_curve():
    plane = diagram("food_chain", b=(0.5, 6), d=(0.001, 0.05))
    line = kg.bifurcations(model("food_chain"), {"d": (0.001, 0.05)}, parameters={"b": 3.3})
    for kind in ("fold", "hopf", "branch"):
        crossings = []
        for curve in branches(plane, kind):
            b, d = curve.parameters["b"] - 3.3, curve.parameters["d"]
            crossings += [
                (d[i] * b[i + 1] - d[i + 1] * b[i]) / (b[i + 1] - b[i]) for i in np.flatnonzero(b[1:] * b[:-1] < 0)
            ]
        assert crossings and sorted(crossings) == approx(places(line, kind), rel=2e-3)


def ends_on_faces(result, kind):
    """The points at which curves of this kind lose a density, by rising p. No curve may stop early."""
    assert not any(end.premature for curve in result.branches for end in curve.ends)
    ends = [(end, curve[i]) for curve in branches(result, kind) for end, i in zip(curve.ends, (0, -1), strict=True)]
    return sorted((point for end, point in ends if end.kind == "zero"), key=lambda point: point.parameters["p"])


@pytest.mark.parametrize(
    ("loss", "curvature", "span"),
    [
        (1 - sp.exp(-5 * v), 2.5, (0, 1)),
        (1 - sp.exp(-5 * v), 2.5, (0.39, 0.4)),
        (sp.log(1 + 5 * v), 2.5, (0, 1)),
        (5 * v / (1 + 5 * v), 5, (0, 1)),
    ],
)
def test_a_fold_curve_ends_where_the_predator_dies_out(loss, curvature, span):
    """For a loss 5v(1 - curvature*v), v'/v is q - 1/4 - 5p + (5p*curvature - q**2)*v. Both terms vanish at the end."""
    harvested = kg.Model({u: u * (1 - u) - q * u * v, v: -v / 4 + q * u * v - p * loss}, {p: 0.5, q: 2})
    (end,) = ends_on_faces(kg.bifurcations(harvested, {p: span, q: (1, 6)}), "fold")
    exact = np.roots([1, -curvature, curvature / 4]).max()
    assert end.parameters == approx({"p": (exact - 0.25) / 5, "q": exact}, rel=1e-8)
    assert end.state["v"] == 0 and end.state["u"] == approx(1, rel=1e-10)


def test_a_fold_curve_ends_where_two_stages_of_an_infection_vanish_together():
    """With m = 0.3 + p, the bifurcation at q = m turns from forward to backward where 20p = 10m**2."""
    equations = {u: (1 - u) / 10 - q * u * s, v: q * u * s - v, s: v - 0.3 * s - p * s / (1 + 20 * s)}
    ends = ends_on_faces(kg.bifurcations(kg.Model(equations, {p: 0.5, q: 2}), {p: (0, 3), q: (0.1, 4)}), "fold")
    assert [end.parameters["q"] for end in ends] == approx([1 - 0.4**0.5, 1 + 0.4**0.5], rel=1e-8)
    assert [(end.state["v"], end.state["s"]) for end in ends] == [(0, 0), (0, 0)]


@pytest.mark.slow
def test_a_hopf_curve_ends_where_the_top_predator_dies_out_with_no_false_point():
    """Without it the Hopf point is at q = 7/3, where v = 25/21; and it invades where p = v."""
    grazing = u * v / (1 + u)
    equations = {
        u: u * (1 - u / q) - grazing,
        v: grazing - 0.4 * v - s * (1 - sp.exp(-v)),
        s: (1 - sp.exp(-s)) * v - p * s,
    }
    result = kg.bifurcations(kg.Model(equations, {p: 0.5, q: 2}), {p: (0.1, 3), q: (1, 5)})
    (end,) = ends_on_faces(result, "hopf")
    assert end.parameters == approx({"p": 25 / 21, "q": 7 / 3}, rel=1e-8)
    assert end.state["s"] == 0 and end.l1 is None
    assert [point.kind for point in result.points if point.state["s"] < 1e-4] == ["zero-hopf"]


@pytest.mark.slow
def test_a_curve_of_invasions_ends_where_the_resident_dies_out():
    """Each species can just live alone at p = q = 1."""
    equations = {u: 1 - u - u * v, v: q * (1 - sp.exp(-v)) * u - v, s: (1 - sp.exp(-s)) * (1 + v) - p * s}
    ends = ends_on_faces(kg.bifurcations(kg.Model(equations, {p: 0.5, q: 2}), {p: (0.5, 2), q: (0.5, 3)}), "branch")
    assert len(ends) == 2
    for end in ends:
        assert end.parameters == approx({"p": 1, "q": 1}, rel=1e-9)
        assert end.state["v"] == end.state["s"] == 0
