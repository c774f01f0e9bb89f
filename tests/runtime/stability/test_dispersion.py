import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg
from kinegen import div, grad, kinesis, laplacian
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.dispersion import linearisation
from kinegen.runtime.stability.spreading import spreading_speed

u, v = sp.symbols("u v", nonnegative=True)
D, c = sp.symbols("D c")
z = kg.vector("z")
FLOWING = kg.Model(
    {
        u: laplacian(u) - div(u * z) + u * (1 - u),
        v: laplacian(v) / 3 + u - v,
        z: 3 * u * grad(v) - 2 * z + c * grad(kg.x) + laplacian(z) / 7,
    },
    {c: 0},
)


def test_the_growing_wave_of_prey_taxis():
    (row,) = kg.dispersion("prey_taxis", 3 * np.pi / 5)
    assert row == pytest.approx([0.00900743 + 0.87576533j, 0.00900743 - 0.87576533j, -0.05097184], abs=7e-9)


def test_kinesis_cross_diffusion_taxis_and_advection_against_a_matrix_derived_by_hand():
    model = kg.Model(
        {
            u: kinesis(u, 1 - u, 3, 1) + laplacian(u * v) - div(5 * u * grad(kg.x)) + 2 - u,
            v: laplacian(v) - div(v**2 * grad(u)) + u + 1 - v,
        }
    )
    wavenumbers = [0, 0.3, -2]
    for k, row in zip(wavenumbers, kg.dispersion(model, wavenumbers), strict=True):
        matrix = [[-1 - k**2 * (3 * np.e + 3) - 5j * k, -2 * k**2], [1 + 9 * k**2, -1 - k**2]]
        assert row == pytest.approx(
            sorted(np.linalg.eigvals(matrix), key=lambda z: -z.real), rel=1e-7 if k == 0 else 1e-13
        )


@settings(max_examples=15)
@given(st.floats(-30, 30), st.sampled_from([0, 0.4]))
def test_eigenvalues_are_the_roots_of_the_symbolic_polynomial(k, wind):
    (row,) = kg.dispersion(FLOWING, [k], parameters={c: wind})
    known = {kg.k: k, u: 1, v: 1, z: wind / 2, c: wind}
    polynomial = sp.Poly(FLOWING.characteristic_polynomial.subs(known).expand())
    assert np.poly(row) == pytest.approx([complex(a) for a in polynomial.all_coeffs()], rel=1e-9, abs=1e-9)
    assert (np.diff(row.real) <= 0).all()


def test_an_equilibrium_brings_its_parameters():
    state = kg.equilibria("leslie_gower", scenario="spirals")[-1]
    assert kg.dispersion("leslie_gower", [0], at=state)[0] == pytest.approx(state.eigenvalues)
    with pytest.warns(kg.KinegenWarning, match="not an equilibrium"):
        kg.dispersion("leslie_gower", [0], at=state, parameters={"a": 1})


def test_a_state_typed_to_three_digits_passes_and_a_wrong_one_does_not():
    assert kg.dispersion("prey_taxis", [1, 2], at={"X": 0.0322, "Y": 0.0390}).shape == (2, 3)
    with pytest.warns(kg.KinegenWarning, match="not an equilibrium"):
        kg.dispersion("prey_taxis", [1], at={"X": 0.5, "Y": 0.5})


def test_a_kink_in_transport_gets_a_warning():
    with pytest.warns(kg.KinegenWarning, match="kink of Max"):
        kg.dispersion(kg.Model({u: div(sp.Max(u, 1) * grad(u)) + 1 - u}), [1])


@pytest.mark.parametrize(
    ("model", "k", "at", "message"),
    [
        ("allee", "one", None, "finite real number"),
        ("allee", [[1, 2]], None, "flat list"),
        ("allee", 1j, None, "finite real number"),
        ("allee", 1e200, None, "overflows"),
        ("allee", 1, {"x": 1}, "no value for y"),
        ("allee", 1, {"x": -1, "y": 1}, "density"),
        ("allee", 1, [1, 2], "dictionary"),
        (kg.Model({u: div((1 + kg.x**2) * grad(u)) + 1 - u}), 1, None, "depend on x"),
        (kg.Model({u: div(grad(u) / u) - u}), 1, {u: 0}, "no finite derivative"),
    ],
)
def test_bad_input(model, k, at, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.dispersion(model, k, at=at)


def spreading(model, at, parameters=None, **options):
    return spreading_speed(linearisation(pose(model, state=at, parameters=parameters)), **options)


@pytest.mark.parametrize("strength", [0, 1, 3])
def test_kinesis_slows_a_pulled_front(strength):
    found = spreading(kg.load("kpp_kinesis"), {"u": 0}, {"alpha": strength})
    assert found.speed == pytest.approx(2 * np.exp(-strength / 2), rel=1e-12) and not found.is_bound
    assert found.decay == pytest.approx(np.exp(strength / 2), rel=1e-6)


@pytest.mark.parametrize(
    ("diffusivity", "direction", "speed"), [(1, 1, 5), (1, -1, -1), (0, 1, 3), (1e-12, 1, 3 + 2e-6)]
)
def test_drift_adds_to_the_speed(diffusivity, direction, speed):
    model = kg.Model({u: D * laplacian(u) - div(3 * u * grad(kg.x)) + u * (1 - u)}, {D: diffusivity})
    assert spreading(model, {u: 0}, direction=direction).speed == pytest.approx(speed, rel=1e-9)


def test_a_predator_invades_at_its_own_speed_however_fast_its_prey_diffuses():
    model = kg.Model({u: 100 * laplacian(u) + u * (1 - u - v), v: laplacian(v) + v * (2 * u - 1)})
    assert spreading(model, {u: 1, v: 0}).speed == pytest.approx(2, rel=1e-12)
    assert [spreading(model, {u: 0, v: 0}, field=i) is None for i in (0, 1)] == [False, True]


def test_a_shallow_tail_carries_the_field_that_it_feeds():
    """The curves (4*m**2 + 1/4)/m and (m**2/4 + 4)/m each have the minimum 2, and cross at m = 1."""
    model = kg.Model({u: 4 * laplacian(u) + u / 4, v: laplacian(v) / 4 + 4 * v + u})
    speeds = [spreading(model, {u: 0, v: 0}, field=i).speed for i in (0, 1)]
    assert speeds == pytest.approx([2, 4.25], rel=1e-7)


def test_a_pattern_spreads_at_the_saddle_point_of_its_dispersion_relation():
    found = spreading(kg.load("brusselator"), None)
    k, rate = sp.symbols("k rate")
    polynomial = (rate - 4 + k**2) * (rate + 9 + 9 * k**2) + 45
    point = found.wavenumber + 1j * found.decay
    root = max(sp.Poly(polynomial.subs(k, point).expand()).nroots(), key=sp.re)
    slope = complex((-polynomial.diff(k) / polynomial.diff(rate)).subs({k: point, rate: root}))
    assert slope == pytest.approx(-1j * found.speed, rel=1e-5)
    assert float(sp.re(root)) / found.decay == pytest.approx(found.speed, rel=1e-10)
