"""A kind of term that kinegen does not have goes through the analyses, knowing only its own formulas."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import div, grad, laplacian
from kinegen.codegen.latex import analysis_latex
from kinegen.codegen.terms.flows import FlowTerm
from kinegen.codegen.terms.term import Term
from kinegen.reports.verdict import verdict
from kinegen.runtime.numerics.deadline import Deadline
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.growth import bands, fastest, peaks, sharpened
from kinegen.runtime.stability.linear import linearise
from kinegen.runtime.stability.modes import Modes
from kinegen.runtime.stability.multilinear import response
from kinegen.runtime.stability.spreading import spreading_speed

u, v, length = sp.symbols("u v L")
z = kg.vector("z")


@dataclass(frozen=True)
class Smoothing(Term):
    """-coefficient*laplacian(laplacian(field))."""

    coefficient: sp.Expr

    @property
    def expressions(self):
        return [self.coefficient]

    def spatial_symbol(self, u, wavevector):
        return -self.coefficient * sum(k**2 for k in wavevector) ** 2 if u == self.field else sp.S.Zero

    def response(self, waves):
        return waves.times(waves.scalar(-self.coefficient), waves.laplacian(waves.laplacian(waves.scalar(self.field))))

    def discretise(self, volumes):
        raise kg.KinegenError("This term is for analysis only.")

    collocate = discretise


class Dispersal(Smoothing):
    """The field's mean over a Gaussian whose variance is the coefficient, less the field. Its symbol levels off."""

    def spatial_symbol(self, u, wavevector):
        return sp.exp(-self.coefficient * sum(k**2 for k in wavevector) / 2) - 1


def with_term(equations, term, parameters=None):
    model = kg.Model(equations, parameters)
    model.parsed.terms[term.field] += (term,)
    return model


def swift_hohenberg(scale=1.0):
    """Its growth rate is 1/4 - (1 - (L*k)**2)**2."""
    rate = -3 * u / 4 - 2 * length**2 * laplacian(u) - u**3
    return with_term({u: rate}, Smoothing(u, length**4), {length: scale})


def linearised(model, *state):
    return linearise(Balance(kinetics_of(model), model.parameters), np.array(state, float))


def test_growth_rates_of_fourth_order():
    k = np.array([0, 0.3, 1, 7])
    model = swift_hohenberg()
    assert kg.dispersion(model, k, at={u: 0})[:, 0] == pytest.approx(1 / 4 - (1 - k**2) ** 2, rel=1e-14)
    assert sp.expand(model.dispersion_matrix[0].subs({u: 0, length: 1}) + (1 - kg.k**2) ** 2) == sp.Rational(1, 4)
    oblique = linearised(model, 0).oblique_eigenvalues(np.array([[0.6, 0.8], [1, 1]]))
    assert oblique[:, 0] == pytest.approx([1 / 4, -3 / 4], rel=1e-14)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 3e5])
def test_the_peak_and_the_band_in_any_units(scale):
    linear = linearised(swift_hohenberg(scale), 0)
    (peak,) = peaks(linear)
    assert peak.growth == pytest.approx(1 / 4, rel=1e-13) and peak.kind == "turing"
    assert sharpened(linear, peak).wavenumber * scale == pytest.approx(1, rel=1e-14)
    assert np.array(bands(linear)) * scale == pytest.approx(np.sqrt([[0.5, 1.5]]), rel=1e-12)
    assert verdict(linear).instabilities == ("turing",)
    assert Modes(kg.Grid([(0, 7 * math.pi * scale)], 50)).fastest(linear).mode == (7,)


def test_the_spreading_speed_of_swift_hohenberg():
    root = math.sqrt(1 + 6 / 4)
    speed = 4 / math.sqrt(27) * (2 + root) * math.sqrt(root - 1)
    assert spreading_speed(linearised(swift_hohenberg(), 0)).speed == pytest.approx(speed, rel=1e-9)


def test_a_symbol_that_levels_off():
    """The growth rate is exp(-s*k**2/2) - 3/4, for the variance s."""
    linear = linearised(with_term({u: u / 4}, Dispersal(u, sp.Integer(10**12))), 0)
    assert fastest(linear).wavenumber == 0
    assert bands(linear) == [(0, pytest.approx(1e-6 * math.sqrt(2 * math.log(4 / 3)), rel=1e-12))]


def test_the_response_to_waves():
    model = with_term({u: -(u**3)}, Smoothing(u, 1 + u))
    first, second = (np.array([1.0, 0.0]), np.array([[2, 0]])), (np.array([0.0, 2.0]), np.array([[3, 0]]))
    produced = response(linearised(model, 0), Deadline(10), first, second)
    assert produced[0] == pytest.approx([-2 * 3 * (1**4 + 2**4), 0])


def test_the_latex():
    assert r"\mathsf{M}_{11} &= \mathsf{J}_{11} + k^{2} \cdot 2 L^{2} - k^{4} L^{4}" in analysis_latex(
        swift_hohenberg()
    )


@pytest.mark.parametrize("wind", [0, 2])
def test_the_fast_case_agrees_with_the_general_one(monkeypatch, wind):
    equations = {
        u: laplacian(u) - div(u * z) - div(wind * u * grad(kg.x)) + u * (1 - u),
        v: laplacian(v * u) / 3 + u - v,
        z: 3 * u * grad(v) - 2 * z + laplacian(z) / 7,
    }
    fast = linearised(kg.Model(equations), 1, 1, 0)
    monkeypatch.setattr(FlowTerm, "is_second_order", False)
    general = linearised(kg.Model(equations), 1, 1, 0)
    assert fast.second_order and not general.second_order and fast.drift_axes == general.drift_axes
    for k in np.array([0.3, 5]), np.array([1 + 2j]):
        assert general.matrices(k) == pytest.approx(fast.matrices(k), rel=1e-14)
    assert general.slope(0.7) == pytest.approx(fast.slope(0.7), rel=1e-13)


@pytest.mark.parametrize("term", [div(sp.sin(kg.x) * grad(kg.x)), div(u * grad(kg.x**2)), div(kg.y * u * grad(kg.y))])
def test_transport_that_varies_in_space_has_no_uniform_state(term):
    with pytest.raises(kg.KinegenError, match="transport terms depend on"):
        kg.dispersion(kg.Model({u: laplacian(u) + term - u}), 1, at={u: 0})
