"""The spectral operator's rate, Jacobian and spectrum."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import continuous, on_grid

import kinegen as kg
from kinegen import div, grad, laplacian, t, x, y, z
from kinegen.runtime.native.core import DENSE_AXIS
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.spectral.modes import Modes
from kinegen.runtime.problem.resolver import pose

u, v = sp.symbols("u v", nonnegative=True)
w = kg.vector("w")
K, c = sp.symbols("K c")

# Kinesis, taxis, cross-diffusion, a factor outside a divergence, a landscape, forcing and a vector field.
EVERYTHING = kg.Model(
    {
        u: kg.kinesis(u, 1 - u / K, alpha=0.3) - div(u * grad(v)) - div(u * w) + u * (1 - u / K) * sp.cos(t),
        v: laplacian(v * (1 + u)) + u * div(v * grad(K)) + 0.5 * laplacian(v) - u * v,
        w: 2 * grad(u) + v * grad(u * v) + (1 + u) * laplacian(w) - w,
    },
    {K: 2},
)
WIND = kg.Model({u: 0.1 * laplacian(u) - div(c * u * grad(x)) + div(u * v * grad(x)), v: div(u * grad(v))}, {c: 2})


def spectral(bounds, cells, periodic=False):
    return kg.Grid(bounds, cells, periodic, space="spectral")


def operator_for(model, grid, **parameters):
    return operator_of(pose(model, grid=grid, parameters=parameters))


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(1, 30), st.booleans()), min_size=1, max_size=3),
    st.sampled_from([0, 0, DENSE_AXIS - 15]),
    st.integers(0, 2),
    st.sampled_from([None, 0, 1]),
)
def test_transforms_are_sums_of_the_stated_modes(axes, extra, long_axis, sine_axis):
    cells = [n + extra * (axis == long_axis) for axis, (n, _) in enumerate(axes)]
    modes = Modes(spectral([(0, 1)] * len(axes), cells, [wraps for _, wraps in axes]))
    amplitudes = np.random.default_rng(0).standard_normal(cells)
    expected = amplitudes
    for axis, basis in enumerate(modes.bases(sine_axis)):
        phases = np.pi * np.outer((np.arange(basis.n) + 0.5) / basis.n, basis.half_waves)
        waves = np.where(basis.is_sine, np.sin(phases), np.cos(phases))
        expected = np.moveaxis(np.tensordot(waves / np.linalg.norm(waves, axis=0), expected, (1, axis)), 0, axis)
    values = modes.transformed(amplitudes, sine_axis, forward=False)
    assert abs(values - expected.ravel()).max() < 1e-11
    assert abs(modes.transformed(values, sine_axis, forward=True) - amplitudes.ravel()).max() < 1e-13


def smooth_state(periodic):
    """Fields that fit the walls of [0, pi] along closed axes, and [0, 2 pi] along periodic ones."""
    axes = list(zip((x, y, z), periodic, strict=False))
    even = sp.prod(sp.cos(axis + 0.4 * wraps) for axis, wraps in axes)
    other = sum(sp.cos(2 * axis + int(wraps)) for axis, wraps in axes)
    vector = sp.Matrix([sp.sin(axis) * (1 + even / 2) for axis, _ in axes])
    return {u: 1 + 0.3 * even, v: 2 + 0.2 * other, w: vector, K: 3 + 0.5 * even}


@pytest.mark.parametrize(
    ("cells", "periodic"),
    [
        ([32], [False]),
        ([45], [True]),
        ([DENSE_AXIS + 12], [False]),
        ([DENSE_AXIS + 2], [True]),
        ([24, 44], [False, True]),
        ([DENSE_AXIS + 1, 23], [True, False]),
        ([DENSE_AXIS + 3, 22], [False, False]),
        pytest.param([22, 43, 23], [False, True, False], marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_rate_is_that_of_the_equations(cells, periodic):
    grid = spectral([(0, np.pi * (1 + wraps)) for wraps in periodic], cells, periodic)
    solution = smooth_state(periodic)
    operator = operator_for(EVERYTHING, grid, K=solution[K])

    def components(values):
        parts = [values[u], values[v], *values[w]]
        return np.ravel([on_grid(part, grid, time=0.7) for part in parts])

    exact = components({f: continuous(rate, solution, grid.ndim) for f, rate in EVERYTHING.equations.items()})
    assert abs(operator.rate(components(solution), 0.7) - exact).max() < 2e-9


def test_the_jacobian_is_the_derivative_of_the_rate():
    operator = operator_for(EVERYTHING, spectral([(0, 3), (0, 2)], [6, 8], [False, True]), K=2 + sp.cos(x))
    state, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, operator.size))
    difference = (operator.rate(state + 1e-5 * direction, 0.3) - operator.rate(state - 1e-5 * direction, 0.3)) / 2e-5
    assert operator.jacobian(state, 0.3) @ direction == pytest.approx(difference, abs=1e-8 * abs(difference).max())


@pytest.mark.parametrize("periodic", [False, True])
def test_a_divergence_keeps_the_total_of_any_state(periodic):
    operator = operator_for(WIND, spectral([(0, 3)], 20, periodic))
    rates = operator.rate(np.random.default_rng(0).uniform(0, 1, 40)).reshape(2, -1)
    assert abs(rates.sum(axis=1)).max() < 1e-13 * abs(rates).sum()


@pytest.mark.parametrize("speed", [2, -2])
def test_the_shortest_wave_of_a_ring_decays_as_it_should(speed):
    found = kg.spectrum(WIND, spectral([(0, 2 * np.pi)], 8, True), {u: 3, v: 0}, parameters={c: speed})
    k = np.arange(-3, 5)
    assert np.sort(found.real) == pytest.approx(np.sort([*(-0.1 * k**2), *(-3.0 * k**2)]), abs=1e-10)


def turing_rates(squares, count):
    """The Brusselator's, at a=3 and b=5 with diffusivities 1 and 9."""
    rates = np.linalg.eigvals(np.array([[4, 9], [-5, -9]]) - squares.reshape(-1, 1, 1) * np.diag([1, 9]))
    return np.sort(rates.real.ravel())[::-1][:count]


BRUSSELATOR = kg.Model(
    {u: laplacian(u) + 3 - 6 * u + u**2 * v, v: 9 * laplacian(v) + 5 * u - u**2 * v},
)


@pytest.mark.parametrize(("cells", "periodic"), [(12, False), (64, False), (48, True)])
def test_the_spectrum_of_a_uniform_state_is_the_dispersion_relation(cells, periodic):
    k = np.pi / 20 * (2 * np.fft.fftfreq(cells, 1 / cells) if periodic else np.arange(cells))
    found = kg.spectrum(BRUSSELATOR, spectral([(0, 20)] * 2, cells, periodic), count=9)
    assert found.real == pytest.approx(turing_rates(np.add.outer(k**2, k**2), 9), abs=1e-9)


def test_a_large_spectrum_in_a_landscape_has_mathieus_values_with_their_multiplicity():
    from scipy.special import mathieu_a

    model = kg.Model({u: laplacian(u) - 2 * (sp.cos(2 * x) + sp.cos(2 * y)) * u})
    along = -mathieu_a(np.arange(6), 1)
    expected = np.sort(np.add.outer(along, along).ravel())[::-1][:6]
    assert kg.spectrum(model, spectral([(0, np.pi)] * 2, 46), {u: 0}, count=6) == pytest.approx(expected, abs=1e-8)


def test_a_run_brings_its_space_to_the_spectrum():
    start = {u: 3 + 0.1 * sp.cos(x), v: 5 / 3}
    runs = [kg.simulate(BRUSSELATOR, grid=spectral([(0, np.pi)], n), initial=start, until=60) for n in (24, 32)]
    coarse, fine = (kg.spectrum(BRUSSELATOR, at=run, count=2) for run in runs)
    assert coarse.real.max() < 0 and coarse == pytest.approx(fine, abs=1e-7)
    with pytest.warns(kg.KinegenWarning, match="not steady"):
        kg.spectrum(BRUSSELATOR, spectral([(0, np.pi)], 24), {u: 3 + sp.cos(x), v: 1})


@pytest.mark.parametrize(
    ("name", "ndim"),
    [
        ("prey_taxis", 1),
        pytest.param("keller_segel", 2, marks=pytest.mark.slow),
        pytest.param("prey_taxis", 2, marks=pytest.mark.slow),
    ],
)
def test_check_covers_it(name, ndim):
    bundled = kg.load(name)
    scenario = kg.Scenario(grid=spectral([(0, 5)] * ndim, 100), initial=dict.fromkeys(bundled.fields[:2], 0.5))
    report = kg.check(kg.Model(bundled.equations, bundled.parameters, {"waves": scenario}), strict=True)
    assert {finding.part for finding in report.findings} == {"rate", "jacobian", "spectrum", "convergence", "growth"}


def test_check_notices_a_wrong_derivative(monkeypatch):
    from kinegen.runtime.operators.spectral.basis import Basis

    model = kg.Model(
        WIND.equations, WIND.parameters, {"river": kg.Scenario(grid=spectral([(0, 5)], 40), initial={u: 1, v: 1})}
    )
    right = Basis.derivative
    monkeypatch.setattr(Basis, "derivative", lambda *given: (1.001 * right(*given)[0], right(*given)[1]))
    with pytest.raises(kg.CheckError) as raised:
        kg.check(model)
    assert {"rate", "spectrum"} <= {f.part for f in raised.value.report.findings if f.status == "failed"}


def test_build_gives_the_code_that_a_spectral_scenario_runs():
    model = kg.Model(WIND.equations, WIND.parameters, {"ring": kg.Scenario(grid=spectral([(0, 5)], 40, True))})
    assert "out.flux_u_x[i] = " in kg.build(model, compile=False)["model.ring.pyx"]


def test_what_it_cannot_do_is_refused_by_name():
    run = {"initial": {u: 1, v: 1}, "until": 1}
    with pytest.raises(kg.KinegenError, match="takes no mask"):
        kg.Grid([(0, 1)], 8, mask=x < 0.5, space="spectral")
    with pytest.raises(kg.KinegenError, match=r"no space 'spectrl'.*spectral"):
        kg.Grid([(0, 1)], 8, space="spectrl")
    with pytest.raises(kg.KinegenError, match=r"closed or periodic walls, but u has Dirichlet.* at x-"):
        kg.simulate(WIND, grid=spectral([(0, 1)], 8), boundary={u: kg.Dirichlet(0)}, **run)
    with pytest.raises(kg.KinegenError, match="imex needs a stencil"):
        kg.simulate(WIND, grid=spectral([(0, 1)], 8), method="imex", **run)
    with pytest.raises(kg.KinegenError, match='exponential steps the modes of a grid with space="spectral"'):
        kg.simulate(WIND, grid=kg.Grid([(0, 1)], 8), method="exponential", **run)
