"""The coefficients against small steady patterns from a Fourier collocation of equations written out by hand."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import least_squares

import kinegen as kg
from kinegen import div, grad, kinesis, laplacian
from kinegen.runtime.stability.amplitude import AmplitudeEquations

u, v = sp.symbols("u v", nonnegative=True)
p = sp.Symbol("p")


def brusselator(a):
    def rates(u, v, p, spread):
        return spread(1, u) + a - (p + 1) * u + u**2 * v, spread(9, v) + p * u - u**2 * v

    return rates


def with_kinesis(u, v, p, spread):
    exp = sp.exp if isinstance(u, sp.Expr) else np.exp
    r_u, r_v = 1 - u - 1.1 * v / (u + 0.3), 0.1 * (1 - v / (u + 0.1))
    return spread(exp(-2 * r_u), u) + r_u * u, spread(p * exp(-3 * r_v), v) + r_v * v


def with_cross_diffusion(u, v, p, spread):
    return spread(1, u * (1 + p * v)) + u * (5 - 3 * u - v), (1 + u) * spread(0.01, v) + v * (2 - u - 3 * v)


def with_taxis(strength):
    def rates(u, v, p, spread):
        return spread(1, u) - spread(p * u * (1 + strength * (u - 1)), v) + u * (1 - u), spread(1, v) + u - v

    return rates


def threshold_of(rates, end):
    equations = rates(u, v, p, lambda coefficient, potential: div(coefficient * grad(potential)))
    return kg.threshold(kg.Model(dict(zip((u, v), equations, strict=True)), {p: 1}), {p: (0.5, end)})


def parameter_at(rates, found, amplitude, hexagons):
    """The parameter value at which the steady pattern has this Fourier coefficient of u."""
    phases = np.arange(12) * 2 * np.pi / 12
    angles = np.stack(np.meshgrid(phases, phases if hexagons else [0], indexing="ij"))
    m, n = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in angles.shape[1:]), indexing="ij")
    wavevector = found.wavenumber * np.array([m - n / 2, n * math.sqrt(3) / 2])
    orbits = [((1, 0), (0, 1), (1, 1)), ((2, 0), (0, 2), (2, 2)), ((1, -1), (2, 1), (1, 2)), ((3, 0), (0, 3), (3, 3))]
    orbits.append(((3, 1), (3, 2), (1, 3), (2, 3), (2, -1), (1, -2)))
    orbits = orbits if hexagons else [[(i, 0)] for i in range(1, 5)]
    waves = [sum(2 * np.cos(i * angles[0] + j * angles[1]) for i, j in orbit) for orbit in orbits]
    basis = np.array([np.ones_like(waves[0]), *waves])

    def slope(f):
        return np.fft.ifft2(1j * wavevector * np.fft.fft2(f)).real

    def spread(coefficient, potential):
        return sum(slope(flux)[axis] for axis, flux in enumerate(coefficient * slope(potential)))

    def residual(unknowns):
        coefficients = unknowns[1:].reshape(2, -1)
        both = np.array(rates(*np.tensordot(coefficients, basis, 1), unknowns[0], spread))
        return np.append(np.tensordot(both, basis, ((1, 2), (1, 2))), coefficients[0, 1] - amplitude) / amplitude

    guess = np.zeros((2, len(basis)))
    guess[:, 0], guess[:, 1] = list(found.state.values()), amplitude * np.array(list(found.amplitude.shape.values()))
    solved = least_squares(residual, np.append(found.value, guess), method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return solved.x[0]


CASES = {
    "constant diffusion": (brusselator(2), 9, "soft"),
    "constant diffusion, abrupt": (brusselator(9), 30, "abrupt"),
    "kinesis": (with_kinesis, 100, "soft"),
    "cross-diffusion": (with_cross_diffusion, 1000, None),
    "taxis": (with_taxis(0.7), 9, None),
}


@pytest.mark.parametrize("case", CASES)
def test_small_stripes_and_hexagons_lie_where_the_coefficients_say(case):
    rates, end, onset = CASES[case]
    found = threshold_of(rates, end)
    equations, size = found.amplitude, 3e-4 * found.state["u"]
    value = parameter_at(rates, found, size, hexagons=False)
    assert equations.stripes(value)["u"] == pytest.approx(2 * size, rel=2e-3)
    assert equations.onset == ("soft" if value > found.value else "abrupt") and onset in (None, equations.onset)
    up, down = (parameter_at(rates, found, sign * size, hexagons=True) for sign in (1, -1))
    assert equations.growth * (down - up) / (2 * size) == pytest.approx(equations.quadratic, rel=2e-3)


@pytest.mark.parametrize("rates", [brusselator(3), with_taxis(0)])
def test_the_cross_term_where_the_quadratic_term_vanishes(rates):
    found = threshold_of(rates, 9)
    equations = found.amplitude
    shift = np.mean([parameter_at(rates, found, size, hexagons=True) for size in (1e-3, -1e-3)]) - found.value
    assert equations.quadratic == 0 and equations.stable_hexagons is None
    assert equations.growth * shift / 1e-6 == pytest.approx(equations.cubic + 2 * equations.cross, rel=1e-3)
    assert equations.stable_stripes == pytest.approx((4, math.inf))


def test_the_growth_coefficient_is_the_slope_of_the_eigenvalue():
    found = kg.threshold("brusselator", {"a": (6, 1)})
    below, above = (
        kg.dispersion("brusselator", found.wavenumber, parameters={"a": found.value + h})[0, 0].real
        for h in (-1e-5, 1e-5)
    )
    assert found.amplitude.growth == pytest.approx((above - below) / 2e-5, rel=1e-7)


@pytest.mark.parametrize("strength", [0, 0.7])
def test_a_velocity_that_relaxes_to_the_gradient_has_the_steady_patterns_of_taxis(strength):
    z = kg.vector("z")
    equations = {
        u: laplacian(u) - div(u * z) + u * (1 - u),
        v: laplacian(v) + u - v,
        z: p * (1 + strength * (u - 1)) * grad(v) - z,
    }
    inertial, direct = kg.threshold(kg.Model(equations, {p: 1}), {p: (0.5, 9)}), threshold_of(with_taxis(strength), 9)
    for name in ("cubic", "quadratic", *(["cross"] if strength == 0 else [])):
        ratios = [getattr(found.amplitude, name) / found.amplitude.growth for found in (inertial, direct)]
        assert ratios[0] == pytest.approx(ratios[1], rel=1e-8)


def test_the_word_kinesis_means_the_same():
    r_u, r_v = 1 - u - 1.1 * v / (u + 0.3), 0.1 * (1 - v / (u + 0.1))
    model = kg.Model({u: kinesis(u, alpha=2) + r_u * u, v: kinesis(v, D=p, alpha=3) + r_v * v}, {p: 1})
    cubic = kg.threshold(model, {p: (1, 100)}).amplitude.cubic
    assert cubic == pytest.approx(threshold_of(with_kinesis, 100).amplitude.cubic, rel=1e-8)


def test_conserved_mass_is_kept_by_the_stripes():
    """Steady states have u = C*exp(chi*v), which with v'' + u = v gives the shift of chi by hand."""
    grid = kg.Grid([(0, math.pi)], 50)
    found = kg.threshold("keller_segel", {"chi": (0, 5)}, at={"u": 1, "v": 1}, grid=grid, parameters={"r": 0})
    # With chi*v = e*cos(x) + e**2/6*cos(2x) + constant, chi = 2 + e**2/12 and u = 1 + e*cos(x).
    assert found.amplitude.stripes(2 + 1e-4 / 12)["u"] == pytest.approx(1e-2, rel=1e-6)
    assert found.amplitude.quadratic is None and "conserved" in repr(found.amplitude)


@pytest.mark.parametrize(("a", "g", "h"), [(0.3, 1, 2), (-0.3, 1, 0.5), (0.5, -0.2, 1), (0.2, 1, -1), (0.2, -1, 0.6)])
def test_stable_ranges_against_the_eigenvalues_of_the_amplitude_equations(a, g, h):
    equations = AmplitudeEquations("p", 0, 1, {"u": 1}, 1, g, a, h)

    def is_stable(mu, A):
        def flow(A):
            return mu * A + a * np.roll(A, 1) * np.roll(A, 2) - (g - h) * A**3 - h * (A @ A) * A

        return np.linalg.eigvals([(flow(A + e) - flow(A - e)) / 2e-6 for e in 1e-6 * np.eye(3)]).real.max() < 0

    for mu in np.linspace(-0.1013, 1, 150):
        hexagons = [np.full(3, R.real) for R in np.roots([g + 2 * h, -a, -mu]) if not R.imag and R.real * a > 0]
        stripes = [np.array([math.sqrt(mu / g), 0, 0])] if mu / g > 0 else []
        for patterns, span in ((hexagons, equations.stable_hexagons), (stripes, equations.stable_stripes)):
            assert any(is_stable(mu, A) for A in patterns) == (span is not None and span[0] < mu < span[1])
