import numpy as np
import pytest
from classic_models import a, branches, cycles_at, diagram, lap, model, p, places, points, s, u, v, w, x, y, z
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import kinegen as kg
from kinegen.runtime.continuation.cycles.floquet import _of_product, _rough_eigenvalues


def assert_matches_integration(system, point):
    end, monodromy = lap(system, point)
    assert end == approx(list(point.state.values()), rel=1e-6, abs=1e-7)
    multipliers = np.linalg.eigvals(monodromy)
    assert np.sort_complex(np.append(point.multipliers, 1)) == approx(np.sort_complex(multipliers), rel=1e-5, abs=1e-5)


def test_plankton_cycle():
    (cycle,) = cycles_at(diagram("plankton_kinesis", True, nu=(0, 0.2)), 0.01)
    assert cycle.period == approx(23.085575, abs=5e-7)
    assert cycle.minimum["P"] == approx(6.5758e-6, abs=5e-11)
    assert cycle.maximum["P"] == approx(71.67717, abs=5e-6)
    assert_matches_integration(model("plankton_kinesis"), cycle)


@pytest.mark.parametrize("span", [(0, 1), (0, 0.2)], ids=["from the Hopf point", "with no Hopf point in range"])
def test_a_relaxation_cycle_keeps_its_trough(span):
    (cycle,) = cycles_at(diagram("prey_refuge", True, m=span), 0.08)
    assert cycle.stable and cycle.period == approx(16.854198, abs=5e-7)
    assert cycle.minimum["X"] == approx(6.532e-9, abs=5e-13)
    assert cycle.maximum["X"] == approx(31.48516, abs=5e-6)


def test_a_cycle_starts_a_simulation():
    (cycle,) = cycles_at(diagram("prey_refuge", True, m=(0, 1)), 0.2)
    run = kg.simulate(
        model("prey_refuge"),
        kg.Scenario(),
        initial=cycle.state,
        parameters=cycle.parameters,
        until=cycle.period,
        rtol=1e-9,
    )
    assert run["Y"].values == approx(cycle.orbit(run["time"].values)["Y"], rel=1e-5)


@pytest.mark.slow
def test_a_planar_cycle_ends_at_its_connecting_orbit_with_no_false_points():
    result = diagram("harvest", True, p=(0, 1))
    (branch,) = branches(result, "cycle")
    assert [end.kind for end in branch.ends] == ["hopf", "homoclinic"]
    assert not branch.points and branch.stable[1:].all() and branch.period[-1] > 60
    # The published parameters are rounded, so each published period must lie within their last digit.
    for value, period in ((0.689760, 13.3795), (0.707941, 36)):
        below, above = (cycles_at(result, value + step)[0].period for step in (-5e-7, 5e-7))
        assert below - 5e-5 < period < above + 5e-5


def test_lorenz_cycles_reach_the_homoclinic_orbit():
    result = diagram("lorenz", True, p=(0, 30))
    assert len(branches(result, "cycle")) == 2 and all(point.period is None for point in result.points)
    for branch in branches(result, "cycle"):
        assert branch.ends[1].kind == "homoclinic" and branch.parameters["p"][-1] == approx(13.9266, abs=5e-5)
        assert set(branch.stability[1:]) == {"unstable"}
    below, above = (cycles_at(result, 20.6702 + step)[0] for step in (-5e-5, 5e-5))
    assert above.period < 0.835069 < below.period
    assert_matches_integration(model("lorenz"), above)


def test_period_doublings_are_followed_to_the_depth_asked_for():
    result = diagram("lure", True, 1, a=(0.5, 1.5))
    second, first = points(result, "period-doubling")
    assert places(result, "period-doubling") == approx([0.5796299, 0.6303020], abs=1e-7)
    assert (first.period, second.period) == approx((6.364071, 12.73437), abs=5e-6)
    for point in (first, second):
        assert np.linalg.eigvals(lap(model("lure"), point)[1]).real.min() == approx(-1, abs=1e-6)
    assert [len(branches(diagram("lure", True, depth, a=(0.5, 1.5)), "cycle")) for depth in (0, 1, 2)] == [1, 2, 3]
    assert [cycle.stable for cycle in cycles_at(result, 0.6)] == [False, True]


@pytest.mark.parametrize("span", [(0.620399, 0.634972), (0.6, 0.63033), (0.6301, 0.64)])
def test_a_doubling_is_found_from_either_side_with_no_hopf_point_in_range(span):
    result = diagram("lure", True, a=span)
    (point,) = result.points
    assert (point.kind, point.parameters["a"]) == ("period-doubling", approx(0.6303020, abs=1e-7))
    assert sorted(round(branch[0].period / 6.36, 1) for branch in branches(result, "cycle")) == [1, 2]


def test_cycles_born_beside_the_end_of_the_range_stay_inside_it():
    result = diagram("lure", True, a=(0.567, 0.65))
    assert min(branch.parameters["a"].min() for branch in branches(result, "cycle")) == 0.567
    assert max(point.period for point in cycles_at(result, 0.56701)) == approx(2 * 50.948, rel=1e-3)


def test_a_cycle_without_the_top_predator_does_not_hide_one_with_it():
    (cycle,) = [point for point in cycles_at(diagram("food_chain", True, b=(2.15, 2.25)), 2.2) if point.state["s"]]
    assert cycle.stable
    assert lap(model("food_chain"), cycle)[0] == approx(list(cycle.state.values()), rel=1e-6)


def test_fold_and_torus_in_closed_form():
    result = diagram("oscillators", True, p=(-1, 2), b=1, c=1, q=-1.5)
    assert places(result, "cycle-fold") == approx([-0.25], abs=1e-9)
    assert places(result, "torus") == approx([0.75], abs=1e-7)
    (torus,) = points(result, "torus")
    assert np.abs(np.angle(torus.multipliers[:2])) == approx(0.6 * np.pi)
    small, large = cycles_at(result, -0.16)
    assert (small.maximum["x"], large.maximum["x"], large.period) == approx((0.2**0.5, 0.8**0.5, 2 * np.pi), rel=1e-8)
    assert (small.stable, large.stable) == (False, True)


@pytest.mark.slow
def test_a_branch_between_two_hopf_points_is_followed_once():
    result = diagram("co_oxidation", True, p=(0.5, 2.5))
    (branch,) = branches(result, "cycle")
    assert branch.parameters["p"][[0, -1]].tolist() == places(result, "hopf")
    for fold in branch.points:
        assert fold.kind == "cycle-fold" and np.trace(lap(model("co_oxidation"), fold)[1]) == approx(2, abs=1e-3)


@pytest.mark.slow
def test_symmetry_breaks_and_an_absent_species_invades():
    """The cycle has radius sqrt(p). Its pitchfork is open from p = 1/2 to 1, and u can grow beyond p = 3/2."""
    r2, total = x**2 + y**2, z + w
    shared = (r2 - 0.5) * (1 - r2) * total / 2 - total**3
    rates = {x: x * (p - r2) - y, y: y * (p - r2) + x, z: shared - z + w, w: shared + z - w, u: u * (r2 + x - 1.5 - u)}
    result = kg.bifurcations(kg.Model(rates, {p: 0}), {p: (-1, 2)}, cycles=True)
    assert places(result, "cycle-branch") == approx([0.5, 1, 1.5], abs=1e-7)
    assert len(branches(result, "cycle")) == 4
    stable = sorted(cycle.state["z"] for cycle in cycles_at(result, 0.75) if cycle.stable)
    assert stable == approx([-(32**-0.5) / 2, 32**-0.5 / 2], rel=1e-7)
    (invaded,) = (cycle for cycle in cycles_at(result, 1.8) if cycle.stable)
    assert invaded.orbit(np.arange(64) * invaded.period / 64)["u"].mean() == approx(0.3, rel=1e-7)


def test_van_der_pol_is_reached_through_its_degenerate_hopf_point():
    result = diagram("van_der_pol", True, p=(-1, 100))
    assert points(result, "hopf")[0].l1 == 0
    assert points(result, "cycle-branch")[0].maximum["x"] == approx(2, rel=1e-6)
    assert_matches_integration(model("van_der_pol"), cycles_at(result, 1)[0])
    # Dorodnitsyn's expansion, whose first term left out is of the order log(p)/p.
    assert cycles_at(result, 100)[0].period == approx((3 - 2 * np.log(2)) * 100 + 7.01432 * 100 ** (-1 / 3), abs=0.06)


def test_a_canard_explosion_has_no_false_folds():
    system = kg.Model({x: y - x**3 / 3 + x, y: (a - x) / 100}, {a: 0})
    (branch,) = branches(kg.bifurcations(system, {a: (0.5, 1.5)}, cycles=True), "cycle")
    assert not branch.points and branch.ends[1].kind == "range"
    middle = np.abs(branch.minimum["x"] + 0.5).argmin()
    assert branch.parameters["a"][middle] == approx(1 - 0.01 / 8 - 3 * 0.01**2 / 32, abs=5e-7)


def test_a_food_chain_loses_its_top_predator_on_a_cycle():
    result = diagram("food_chain", True, 0, d=(0.011, 0.02))
    (branch,) = (branch for branch in branches(result, "cycle") if branch.ends[1].kind == "zero")
    assert branch.ends[1].reason == "s dies out" and branch[-1].kind == "cycle-branch"
    prey = branch[-1].orbit(np.arange(400) * branch[-1].period / 400)["v"]
    assert np.mean(0.1 * prey / (1 + 2 * prey)) == approx(branch[-1].parameters["d"], rel=1e-6)


def shared_predator(u, v, w):
    handling = 1 + 1.2 * (u + v)
    rates = {
        u: u * (1 - u - 1.05 * v - 2.76 * w / handling),
        v: v * (0.58 * (1 - v - 1.76 * u) - w / handling),
        w: w * ((2.76 * u + v) / handling - p),
    }
    return kg.Model(rates, {p: 0.5})


@pytest.mark.slow
@pytest.mark.slow
def test_cycles_wind_towards_connecting_orbits_through_many_folds():
    with pytest.warns(kg.KinegenWarning, match="After 12 switches"):
        result = kg.bifurcations(shared_predator(x, y, z), {p: (0.02, 2.5)}, cycles=True)
    cycles = branches(result, "cycle")
    ends = [branch.ends[1].kind for branch in cycles]
    assert ends == 2 * ["range"] + 2 * ["homoclinic"] + ["hopf"] + 3 * ["period-doubling"] + 9 * ["homoclinic"]
    # With one prey alone, the Hopf point is where that prey's density is 1/12.
    assert [branch[0].parameters["p"] for branch in cycles[:2]] == approx([1 / 13.2, 2.76 / 13.2], rel=1e-12)

    # The folds lie on alternate sides of the connecting orbit, and close in on it.
    system, winding = shared_predator(u, v, s), cycles[3]
    folds = np.array([point.parameters["p"] for point in winding.points if point.kind == "cycle-fold"])
    offsets = folds[-20:] - winding[-1].parameters["p"]
    assert len(folds) >= 25 and np.all(offsets[1:] * offsets[:-1] < 0)
    assert np.all(np.abs(offsets[2:]) < np.abs(offsets[:-2])) and abs(offsets[-1]) < 2e-7

    torus, fold = cycles[4].points
    assert (torus.kind, fold.kind) == ("torus", "cycle-fold")
    assert_matches_integration(system, torus)
    assert np.abs(torus.multipliers) == approx([1, 1])
    assert np.linalg.eigvals(lap(system, winding.points[0])[1]).real.min() == approx(-1, abs=1e-4)


@pytest.mark.parametrize("roots", [(-3, 0.5, 2), (1, 1, -2), (2, 2, 2), (0, 0, 0), (-1e3, -1e-3, 0), (-1e9, -1, 2)])
def test_rough_eigenvalues_are_good_enough_to_choose_steps(roots):
    frames = np.random.default_rng(0).normal(size=(20, 3, 3)) + 2 * np.eye(3)
    real = frames @ np.diag(roots) @ np.linalg.inv(frames)
    assert np.sort(_rough_eigenvalues(real, 1).real) == approx(
        np.tile(roots, (20, 1)).take(np.argsort(roots), 1), abs=0.01
    )
    turning = _rough_eigenvalues(frames, 1)
    assert np.sort(turning.imag) == approx(np.sort(np.linalg.eigvals(frames).imag), abs=1e-9)


@given(st.integers(0, 1000), st.floats(0, 3))
def test_a_huge_multiplier_does_not_drown_the_others(seed, growth):
    random = np.random.default_rng(seed)
    frames = np.linalg.qr(random.normal(size=(40, 3, 3)))[0]
    triangles = np.diag(np.exp([0.3 + growth, 0.001, -1])) + np.triu(random.normal(size=(40, 3, 3)), 1) / 4
    exponents = _of_product(np.roll(frames, -1, axis=0) @ triangles @ frames.transpose(0, 2, 1))
    assert exponents[:2] == approx([40 * (0.3 + growth), 0.04], abs=1e-8)
