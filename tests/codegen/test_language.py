"""A faulty spec is refused early, with the thing's name, its line and the likely fix."""

import pytest
import sympy as sp

import kinegen as kg

HEAD = """\
import math, numpy, sympy
from sympy import *
from kinegen import Grid, Model, Scenario, div, grad, kinesis, laplacian, noise, steady, vector
u, v = symbols("u v", nonnegative=True)
z = vector("z")
rate, D = symbols("rate D")
"""


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("rte * u", r"line 7: NameError: name 'rte'.*symbols\(\)"),
        ("Symbol('rte') * u", "line 7.*'rte'.*Did you mean 'rate'"),
        ("D * u", "line 7.*'D', which is not declared"),
        ("Symbol('u')", "Two symbols have that name"),
        ("Symbol('x') * u", "from kinegen import x"),
        ("div(u)", r"line 7.*divergence of a scalar.*div\(grad\(u\)\)"),
        ("u + grad(u)", r"line 9.*vector grad\(u\) is added to a scalar"),
        ("div(u + grad(u))", "scalar u is added to a vector"),
        ("div(grad(u) * grad(u))", "not linear"),
        ("exp(laplacian(u))", "not linear"),
        ("laplacian(laplacian(u))", "nests one operator"),
        ("laplacian(z)", "is not a vector"),
        ("numpy.exp(u)", "line 7.*Import the function from sympy"),
        ("math.exp(u)", "line 7.*Import the function from sympy"),
        ("1 if u > 1 else 0", "line 7.*Use Piecewise"),
        ("u^2", r"Write powers with \*\*"),
        ("gamma * u", "one of sympy's functions"),
        ("I * u", "imaginary unit"),
        ("u / 0", "not a finite real number"),
        ("besselj(0, u)", "line 7.*besselj"),
        ("Derivative(u, D)", "grad, div and laplacian"),
        ("Function('f')(u)", "uses f"),
        ("Piecewise((1, u > 1))", "no last resort"),
        ("noise()", "initial values only"),
        ("'u + 1'", "must be a number or a sympy expression"),
        ("(u", "not valid Python"),
    ],
)
def test_faulty_equations(equation, message, tmp_path):
    spec = tmp_path / "faulty.py"
    spec.write_text(f"{HEAD}change = {equation}\nmodel = Model(\n    {{u: change, z: grad(u)}}, {{rate: 1}})\n")
    with pytest.raises(kg.KinegenError, match=message):
        kg.load(spec)


u, v, a = sp.symbols("u v a")
positive = sp.Symbol("b", positive=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: kg.Model({}), "between 1 and"),
        (lambda: kg.Model({kg.x: 1}), "coordinates"),
        (lambda: kg.Model({sp.E: 1}), "sympy constant"),
        (lambda: kg.Model({u: 1}, {u: 1}), "both a field and a parameter"),
        (lambda: kg.Model({u: 1, sp.Symbol("u", real=True): 1}), "names two symbols"),
        (lambda: kg.Model({u: a}, {a: float("inf")}), "finite real number"),
        (lambda: kg.Model({u: a}, {a: 2 * v, v: 1}), "defined by other parameters"),
        (lambda: kg.Model({u: positive}, {positive: -1}), "declared with a sign"),
        (lambda: kg.Model({u: a}, {a: 1}, {"s": kg.Scenario(parameters={"A": 2})}), "scenario 's'.*Did you mean 'a'"),
        (lambda: kg.Model({kg.vector("z"): u, u: 0}), "scalar u is added to a vector"),
        (lambda: kg.kinesis(u, D=[1, 2]), "D in kinesis.*write a parameter"),
        (lambda: kg.Grid((0, 1), 10), r"as in \[\(0, 1\)\]"),
        (lambda: kg.Grid([(1, 0)], 10), "low below high"),
        (lambda: kg.Grid([(0, 1)], 2.5), "whole numbers"),
        (lambda: kg.Grid([(0, 1)], (2, 3)), "one per axis"),
        (lambda: kg.load("plankton_kinesys"), "Did you mean 'plankton_kinesis'"),
    ],
)
def test_faulty_declarations(make, message):
    with pytest.raises(kg.KinegenError, match=message):
        make()


def test_an_expression_that_doubles_at_each_level_is_refused_with_its_size():
    nested = u
    for _ in range(40):
        nested = sp.Add(sp.Mul(a, nested, evaluate=False), sp.Pow(nested, 2, evaluate=False), evaluate=False)
    with pytest.raises(kg.KinegenError, match=r"too large to derive.*at least [\d,]{12,} operations"):
        kg.Model({u: nested}, {a: 1})


def test_kinesis_derives_the_growth_rate_without_dividing_by_zero():
    model = kg.Model({u: kg.kinesis(u, D=3, alpha=a) + u - u**2 - u * v / (1 + u), v: 0}, {a: 1})
    assert model.diffusivities["u"] == 3 * sp.exp(-a * (1 - u - v / (1 + u)))


def test_the_dispersion_matrix_of_advection_taxis_and_cross_diffusion():
    model = kg.Model({u: kg.laplacian(u * v) - kg.div([a * u]), v: -kg.div(v * kg.grad(u)) - v}, {a: 1})
    k = kg.k
    assert model.dispersion_matrix == sp.Matrix([[-(k**2) * v - sp.I * k * a, -(k**2) * u], [k**2 * v, -1]])
