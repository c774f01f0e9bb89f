import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.equilibria import coexistence

u, v, w = sp.symbols("u v w", nonnegative=True)
x, y, z, a, n, K = sp.symbols("x y z a n K")


def states(found):
    return np.array([list(e.state.values()) for e in found])


def searched(equations, parameters=None):
    with pytest.warns(kg.KinegenWarning, match="may be incomplete"):
        found = kg.equilibria(kg.Model(equations, parameters))
    assert not found.complete
    return found


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        (
            "plankton_kinesis",
            {"parameters": {"nu": 0.045}},
            [
                (7.20251931856, 6.70770432746, "stable focus"),
                (21.4128291940, 8.87014622826, "saddle"),
                (69.1624292652, 9.64769666028, "stable node"),
            ],
        ),
        ("plankton_kinesis", {"parameters": {"nu": 0.145}}, [(108.724510353, 3.03808973682, "stable node")]),
        ("plankton_kinesis", {"scenario": "printed"}, []),
        ("leslie_gower", {}, [(0.0237668917578, 0.0337668917578, "stable focus")]),
        ("leslie_gower", {"scenario": "spirals"}, [(0.279583152331, 0.379583152331, "unstable focus")]),
        ("prey_refuge", {"parameters": {"m": 0.55}}, [(3.46962328788, 53.0103869955, "stable focus")]),
        ("prey_refuge", {"parameters": {"m": 0.978}}, [(92.2940143828, 98.9858950093, "stable node")]),
        ("prey_taxis", {}, [(0.0322618616200, 0.0390262923810, 0, "stable focus")]),
        ("allee", {}, [(0.0702247191011, 2.76344626483, "stable focus")]),
    ],
)
def test_coexistence_states_of_the_papers(name, settings, expected):
    found = kg.equilibria(name, **settings)
    inside = [e for e in found if all(list(e.state.values())[:2])]
    assert found.complete
    assert [e.kind for e in inside] == [row[-1] for row in expected]
    assert [[float(f"{value:.12g}") for value in row] for row in states(inside)] == [list(r[:-1]) for r in expected]


def test_boundary_states_and_eigenvalues():
    assert states(kg.equilibria("leslie_gower"))[:3].tolist() == [[0, 0], [0, 0.01], [1, 0]]
    assert kg.equilibria("allee")[-1].eigenvalues == pytest.approx(
        [-0.01495279 + 0.14896649j, -0.01495279 - 0.14896649j], abs=5e-9
    )


def test_zooplankton_rise_with_their_own_mortality():
    found = [kg.equilibria("plankton_kinesis", parameters={"nu": nu})[2].state["M"] for nu in (0.01, 0.03, 0.045)]
    assert found == pytest.approx([5.83279456822, 6.08822767361, 6.70770432746], abs=5e-12)


def test_a_vector_at_rest_adds_a_zero_eigenvalue_and_leaves_the_state_stable():
    state = kg.equilibria("prey_taxis")[-1]
    assert state.stable and state.eigenvalues[0] == 0 and len(state.eigenvalues) == 3


@pytest.mark.parametrize(("nu", "count"), [(0.0478130436874, 5), (0.0478130436876, 3)])
def test_a_close_pair_is_resolved_on_one_side_of_a_fold_and_absent_on_the_other(nu, count):
    assert len(kg.equilibria("plankton_kinesis", parameters={"nu": nu})) == count


def test_the_fold_itself_is_one_state():
    found = kg.equilibria("gray_scott")
    assert states(found).tolist() == [[1, 0], [0.5, 0.2]] and found[1].kind == "non-hyperbolic"


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(-999, 999), st.integers(-20, 20)), min_size=1, max_size=6), st.booleans())
def test_every_planted_root_is_found_once_whatever_its_size(planted, is_density):
    field, roots = u if is_density else x, [m * sp.Integer(10) ** e for m, e in planted]
    model = kg.Model({field: sp.expand(sp.prod(field - r for r in roots)), y: (field - y) / (1 + y**2)})
    expected = sorted(float(r) for r in set(roots) if r >= 0 or not is_density)
    found = kg.equilibria(model)
    assert found.complete and sorted(map(tuple, states(found))) == [(r, r) for r in expected]


@pytest.mark.parametrize(("size", "rate"), [(1e9, 1), (1, 1e-6), (1e-12, 1e7)])
def test_units_change_no_state_or_type(size, rate):
    def model(size, rate):
        eaten = 3 * u * v / (size + 4 * u)
        return kg.Model({u: rate * (u * (1 - u / size) - eaten), v: rate * (eaten - v / 4 - v**2 / size / 5)})

    plain, scaled = kg.equilibria(model(1, 1)), kg.equilibria(model(size, rate))
    assert states(scaled) / size == pytest.approx(states(plain), rel=1e-12)
    assert [e.kind for e in scaled] == [e.kind for e in plain]


@pytest.mark.parametrize(
    ("equations", "kinds"),
    [
        ({u: u * (1 - v), v: v * (u - 1)}, ["saddle", "centre"]),
        ({x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 / 3 * z}, ["saddle", "saddle-focus", "saddle-focus"]),
        ({x: x**2 - y**3, y: y**2 + x**3 * y}, ["non-hyperbolic", "stable focus"]),
        ({x: -x + y, y: -y}, ["stable node"]),
        ({x: 1 + x**2}, []),
    ],
)
def test_types(equations, kinds):
    found = kg.equilibria(kg.Model(equations))
    assert found.complete and [e.kind for e in found] == kinds


def test_lorenz_has_its_closed_form():
    found = kg.equilibria(kg.Model({x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 / 3 * z}))
    assert states(found)[2] == pytest.approx([math.sqrt(72), math.sqrt(72), 27], rel=1e-15)


@pytest.mark.parametrize("power", [2, 2.5])
def test_hill_kinetics_are_complete_and_finite_at_extinction(power):
    found = kg.equilibria(kg.Model({u: u**n / (1 + u**n) - 0.4 * u}, {n: power}))
    roots = states(found)[:, 0]
    assert found.complete and len(found) == 3 and found[0].eigenvalues[0] == -0.4
    assert roots**power / (1 + roots**power) == pytest.approx(0.4 * roots, rel=1e-14)


def test_a_flat_branch_has_a_zero_derivative():
    (state,) = kg.equilibria(kg.Model({u: sp.sqrt(sp.Max(0, u - 1)) + 0.5 - u}))
    assert state.state == {"u": 0.5} and state.eigenvalues[0] == -1


def test_ratio_dependence_has_the_origin_only_if_it_is_guarded():
    def model(eaten):
        return kg.Model({u: u * (1 - u) - eaten, v: eaten - v / 2})

    bare = kg.equilibria(model(u * v / (u + v)))
    assert states(bare).tolist() == [[1, 0], [0.5, 0.5]] and "undefined" in bare.notes[0]
    with pytest.warns(kg.KinegenWarning, match="kink"):
        guarded = kg.equilibria(model(sp.Piecewise((u * v / (u + v), u + v > 0), (0, True))))
    assert guarded.complete and guarded[0].eigenvalues.tolist() == [1, -0.5]


@pytest.mark.parametrize(
    "rate", [1 - u - sp.Min(u, 0.5), 0.5 - u + sp.Abs(u - 0.5) / 2, 1 - 2 * u + (u - 0.5) * sp.Heaviside(u - 0.5)]
)
def test_a_state_on_a_kink_gets_a_warning(rate):
    with pytest.warns(kg.KinegenWarning, match="u = 0.5 lies on a kink"):
        assert states(kg.equilibria(kg.Model({u: rate}))).tolist() == [[0.5]]


def test_a_jump_is_no_equilibrium_and_a_tie_between_losers_no_kink():
    assert states(kg.equilibria(kg.Model({u: sp.Heaviside(u - 0.3) - u}))).tolist() == [[0], [1]]
    assert len(kg.equilibria(kg.Model({u: 1 - u, v: 1 - v, x: sp.Max(u, v, 2) - x}))) == 1


def test_an_infinite_derivative_is_reported():
    with pytest.warns(kg.KinegenWarning, match="no finite derivative"):
        found = kg.equilibria(kg.Model({u: sp.sqrt(u) - u}))
    assert [e.kind for e in found] == ["singular", "stable node"]


def test_the_search_finds_boundary_and_inner_states():
    found = searched({u: 3 * u * (1 - u) - u * v - 0.7 * (1 - sp.exp(-5 * u)), v: -v + 3 * u * v})
    assert [e.kind for e in found] == ["stable node", "saddle", "saddle", "unstable focus"]
    assert states(found)[3] == pytest.approx([1 / 3, 2 - 2.1 * (1 - math.exp(-5 / 3))], rel=1e-13)


def test_the_search_parts_a_close_pair():
    found = searched({x: -2 * x + y + a * sp.exp(x), y: x - 2 * y + a * sp.exp(y)}, {a: 1 / math.e - 1e-10})
    assert states(found)[:, 0] - 1 == pytest.approx(math.sqrt(2e-10 * math.e) * np.array([-1, 1]), rel=1e-4)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({u: 5 * u * sp.exp(-u / K) - u}, [0, 1e9 * math.log(5)]),
        ({u: u * sp.log(K / u)}, [1e9]),
        ({u: u * sp.exp(-u)}, [0]),
        ({x: x - sp.sin(x)}, [0]),
    ],
)
def test_the_search_spans_scales_and_is_not_fooled_by_rounding(equations, expected):
    found = searched(equations, {K: 1e9})
    assert not found.continuum and states(found)[:, 0] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("equations", "isolated"),
    [
        ({u: u * (1 - u - v), v: 2 * v * (1 - u - v)}, [[0, 0]]),
        ({x: x * (x**2 + y**2 - 1), y: y * (x**2 + y**2 - 1)}, [[0, 0]]),
        ({u: -u * v, v: u * v - v}, []),
    ],
)
def test_a_continuum_is_announced_and_only_isolated_states_are_listed(equations, isolated):
    with pytest.warns(kg.KinegenWarning, match="continuum"):
        found = kg.equilibria(kg.Model(equations))
    assert found.continuum and not found.complete and states(found).tolist() == isolated


def test_the_time_limit_holds_off_the_main_thread():
    fields = sp.symbols("x:6")
    total = sum((i + 1) * field for i, field in enumerate(fields))
    model = kg.Model({field: 1 + i - field**5 + total**3 / 900 for i, field in enumerate(fields)})
    with pytest.warns(kg.KinegenWarning, match="time limit"), ThreadPoolExecutor(1) as pool:
        found = pool.submit(kg.equilibria, model, time_limit=0.3).result()
    assert not found.complete and len(found)


@pytest.mark.parametrize(("capacity", "unit"), [(2, 1e4), pytest.param(4, 1, marks=pytest.mark.slow)])
def test_a_search_among_many_fields_finds_where_runs_settle_or_circle(capacity, unit):
    prey, predators = (sp.symbols(f"{name}:8", nonnegative=True) for name in "uv")
    equations = {}
    for i in range(8):
        predation = prey[i] * predators[i] / (unit + prey[i])
        reactions = prey[i] * (1 - prey[i] / (capacity * unit)) - predation, predation - 0.4 * predators[i]
        for ring, reaction in zip((prey, predators), reactions, strict=True):
            equations[ring[i]] = reaction + 0.1 * (ring[i - 1] - 2 * ring[i] + ring[(i + 1) % 8])
    with pytest.warns(kg.KinegenWarning, match="may be incomplete"):
        found = kg.equilibria(kg.Model(equations), time_limit=0.1)
    expected = unit * np.tile([2 / 3, 5 / 3 * (1 - 2 / 3 / capacity)], 8)
    (coexisting,) = (e for e in found if np.allclose(list(e.state.values()), expected, rtol=1e-12))
    assert coexisting.stable == (capacity == 2)


def test_coexistence_is_one_state_or_an_error_that_explains():
    model = kg.load("plankton_kinesis")
    assert coexistence(pose(model))[model.fields[1]] == pytest.approx(5.83279456822, abs=5e-12)
    with pytest.raises(kg.KinegenError, match=r"3 coexistence.*7\.20251931856.*21\.41282919.*69\.1624292652"):
        coexistence(pose(model, parameters={"nu": 0.045}))
    with pytest.raises(kg.KinegenError, match="no coexistence"):
        coexistence(pose(model, "printed"))


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("allee", {"parameters": {"thta": 1}}, "Did you mean 'theta'"),
        ("allee", {"time_limit": -1}, "time_limit"),
        ("prey_refuge", {"scenario": "reserve"}, "varies in space"),
        ("plankton_kinesis", {"parameters": {"K": 0}}, "1/K is not a finite"),
        (kg.Model({u: sp.sin(kg.t) - u}), {}, "depend on t"),
    ],
)
def test_bad_input(model, settings, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.equilibria(model, **settings)


def test_names_stay_text_and_results_and_models_can_be_pickled():
    field, rate = sp.Symbol("<b>$a$", nonnegative=True), sp.Symbol("lambda")
    model = kg.Model({field: rate - field}, {rate: 2})
    found = pickle.loads(pickle.dumps(kg.equilibria(model)))
    assert found.complete and found[0].state == {"<b>$a$": 2}
    assert "&lt;b&gt;" in found._repr_html_() and "stable node" in repr(found)
    assert kg.equilibria(pickle.loads(pickle.dumps(model)))[0].state == found[0].state


@pytest.mark.parametrize(
    ("rate", "roots"),
    [((1 - sp.tanh(x)) * (x - 2), [2]), (1 - sp.exp(x) / (1 + sp.exp(x)), [])],
)
def test_a_rate_that_only_rounds_to_zero_is_no_continuum(rate, roots):
    with pytest.warns(kg.KinegenWarning, match="may be incomplete"):
        found = kg.equilibria(kg.Model({x: rate}))
    assert not found.continuum
    assert [e.state["x"] for e in found] == pytest.approx(roots)


def test_a_root_amid_cancellation_is_isolated():
    found = searched({x: 3 * x * (1 - x) - x * y - 0.599999 * (1 - sp.exp(-5 * x)), y: -y + 3 * x * y})
    assert not found.continuum
    assert sorted(states(found)[:, 0]) == pytest.approx([-5e-6 / 4.5, 0, 1 / 3, 0.734687], rel=1e-5)


def test_a_continuum_under_a_conserved_total():
    infection = u * (1 - sp.exp(-v))
    with pytest.warns(kg.KinegenWarning, match="continuum"):
        found = kg.equilibria(
            kg.Model({u: -infection, v: infection - 0.3 * v, w: 0.3 * v}), initial={u: 1, v: 0.1, w: 0}
        )
    assert not found


def test_the_ends_of_a_continuum_are_not_isolated():
    with pytest.warns(kg.KinegenWarning, match="continuum"):
        found = kg.equilibria(kg.Model({u: u * (1 - u - v) * sp.exp(v), v: 0.7 * v * (1 - u - v)}))
    assert states(found).tolist() == [[0, 0]]


def test_a_search_that_finds_nothing():
    assert searched({x: 1 + sp.exp(x)}) == []
