"""A mistake in a spec is refused with the line to write, and that line gives the model that was meant."""

import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import div, grad, laplacian, t, x

u, v = sp.symbols("u v", nonnegative=True)
r, D = sp.symbols("r D")

HEAD = """
import math
import numpy as np
from math import tanh
from sympy import Derivative, Eq, Function, diff, symbols
from kinegen import Model, grad, t, x, y
u, v = symbols("u v", nonnegative=True)
r, D = symbols("r D")
U, V, W = Function("u")(x, t), Function("v")(x, t), Function("u")(x, y, t)
"""
HEAT = kg.Model(
    {u: D * laplacian(u)}, {D: 1}, {"rod": kg.Scenario(grid=kg.Grid([(0, 1)], 20), initial={u: 1}, until=1)}
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text):
    Path("mine.py").write_text(text, encoding="utf-8")
    return kg.load("mine.py")


def refusal(function, *arguments, **options):
    with pytest.raises(kg.KinegenError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def indented(text):
    return [line.strip() for line in text.split("\n") if line.startswith("    ")]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("r*u(1-u)", r * u * (1 - u)),
        ("r*u*(1 - u)(u - 1/2)", r * u * (1 - u) * (u - 0.5)),
        ("r*u(1 - u)**2", r * u * (1 - u) ** 2),
        ("r - 2(u + 1)", r - 2 * (u + 1)),
        ("2u + r", 2 * u + r),
        ("r*u² \u2212 (u + 1)u", r * u**2 - (u + 1) * u),
        ("r*u^2/(1 + u^2)", r * u**2 / (1 + u**2)),
        ("r*u(x, t)", r * u),
        ("r*np.exp(-u)", r * sp.exp(-u)),
        ("r*np.maximum(u, 1)", r * sp.Max(u, 1)),
        ("r*math.sqrt(u)", r * sp.sqrt(u)),
        ("r*tanh(u)", r * sp.tanh(u)),
        ("min(r, u)", sp.Min(r, u)),
        ("r*(u > 1)", r * sp.Piecewise((1, u > 1), (0, True))),
        ("r if 0 < x < 1 else 0", sp.Piecewise((r, (x > 0) & (x < 1)), (0, True))),
        ("np.where(u > 1, r, 0)", sp.Piecewise((r, u > 1), (0, True))),
    ],
)
def test_a_line_that_python_refuses_is_mended(typed, meant):
    ending = "\nmodel = Model({u: rate}, {r: 1})"
    message = refusal(load, f"{HEAD}rate = {typed}{ending}")
    assert "mine.py, line 10" in message
    mended = "\n".join(indented(message.partition("Write:")[2]))
    assert load(HEAD + mended + ending).equations[u] == meant


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("{U: D*U.diff(x, 2) + r*U}", {u: D * laplacian(u) + r * u}),
        ("{U.diff(t): -r*U.diff(x)}", {u: -r * div(u * grad(x))}),
        ("{diff(u, t): r*u}", {u: r * u}),
        ("[Eq(Derivative(u, t), r*u)]", {u: r * u}),
        ("Eq(2*U.diff(t) - r*U, 0)", {u: r * u / 2}),
        ("Eq(U.diff(t), diff(D*U*U.diff(x), x))", {u: div(D * u * grad(u))}),
        ("Eq(W.diff(t), D*(W.diff(x, 2) + W.diff(y, 2)))", {u: D * laplacian(u)}),
        (
            "[Eq(U.diff(t), diff(U.diff(x) - r*U*V.diff(x), x)), Eq(V.diff(t), U - V)]",
            {u: div(grad(u) - r * u * grad(v)), v: u - v},
        ),
        ("{'u': 'D*laplace(u) + r*u^2*np.exp(-u)'}", {u: D * laplacian(u) + r * u**2 * sp.exp(-u)}),
        ("{u: 'r u(1-u) - 2u + D*u_xx'}", {u: r * u * (1 - u) - 2 * u + D * laplacian(u)}),
        ("{u: 'D∇²u + sin(t)*u(x, t)'}", {u: D * laplacian(u) + sp.sin(t) * u}),
        ("['dv/dt = u*v - D*v', \"u' = r*u - u*v\"]", {v: u * v - D * v, u: r * u - u * v}),
    ],
)
def test_other_ways_to_state_equations_are_rewritten(typed, meant):
    message = refusal(exec, f"{HEAD}Model({typed}, {{r: 1, D: 1}})", {})
    names = {}
    exec("\n".join(indented(message)), names)
    assert kg.Model(names["equations"], {r: 1, D: 1}).equations == meant


@pytest.mark.parametrize(
    "typed",
    ["Eq(W.diff(t), D*W.diff(x, 2) + r*W.diff(y, 2))", "Eq(U.diff(t, 2), -U)", "Eq(U.diff(t), -U.diff(x, 4))"],
)
def test_what_kinegen_cannot_state_is_not_shown_as_something_else(typed):
    assert "equations={u: ...}" in refusal(exec, f"{HEAD}Model({typed}, {{r: 1, D: 1}})", {})


def test_a_guess_at_the_fields_is_called_one():
    assert "does not say which field" in refusal(kg.Model, [u * v - v, u - u * v])


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ("rate = r*u(t - 1)", "no delays"),
        ("rate = grad(u)[0]", "div(u*grad(x))"),
        ("rate = grad(u, x)", "div(u*grad(x))"),
        ("rate = grad(u).dot(grad(u))", "div(u*grad(v)) - u*laplacian(v)"),
        ("rate = -r*grad(u)", "write -r*div(u*grad(x))"),
        ("rate = Derivative(u, x, 2)", ": laplacian(u)."),
        ("rate = laplacian(u)", "from kinegen import laplacian"),
        ("rate = exp(u)", "from sympy import exp"),
        ("rate = beta*u", 'beta = symbols("beta")'),
        ("from sympy import *\nrate = -N*u", 'N = symbols("N")'),
        ("from kinegen import exp", "from sympy import exp"),
        ("rate = lambda u: r*u", "Write the expression itself, r*u,"),
    ],
)
def test_the_advice_names_the_form(lines, advice):
    assert advice in refusal(load, f"{HEAD}{lines}\nmodel = Model({{u: rate}}, {{r: 1}})")


@pytest.mark.parametrize(
    ("given", "pattern"),
    [(lambda x: np.exp(-(x**2)), r"itself, (.*), with"), ("exp(-x^2)", r"without quotes: (.*)")],
)
def test_an_initial_value_is_shown_as_an_expression(given, pattern):
    shown = re.search(pattern, refusal(kg.simulate, HEAT, initial={u: given}))[1]
    assert eval(shown, {"exp": sp.exp, "x": x}) == sp.exp(-(x**2))


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("neumann", kg.NoFlux()),
        (kg.Dirichlet(2), kg.Dirichlet(2)),
        ({u: 0}, kg.Dirichlet(0)),
        ({u: kg.NoFlux}, kg.NoFlux()),
        ({u: (kg.Dirichlet(1), "no-flux")}, {"x-": kg.Dirichlet(1), "x+": kg.NoFlux()}),
        ({"left": kg.Flux(1), "right": 0}, {"x-": kg.Flux(1), "x+": kg.Dirichlet(0)}),
    ],
)
def test_a_boundary_is_shown_by_field_and_side(given, meant):
    shown = re.search(r"Write boundary=(\{.*\})", refusal(kg.simulate, HEAT, boundary=given))[1]
    assert eval(shown, {"u": u, "NoFlux": kg.NoFlux, "Dirichlet": kg.Dirichlet, "Flux": kg.Flux}) == {u: meant}


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"boundary": "periodic"}, "Grid([(0, 1)], 100, periodic=True)"),
        ({"boundary": {u: {"left": kg.Flux(1)}}}, '{"x-": Flux(1)}'),
        ({"method": np.array([1, 2])}, "The choices are auto"),
        ({"method": "RK45"}, 'method="rk"'),
        ({"until": (0, 5)}, "until=5"),
        ({"initial": [2]}, "initial={u: 2}"),
        ({"initial": {D: 2}}, "that is a parameter"),
        ({"initial": {u: x < 1}}, "Piecewise((1, x < 1), (0, True))"),
        ({"parameters": {u: 2}}, "that is a field"),
        ({"parameters": "values.toml"}, "read_parameters('values.toml')"),
        ({"grid": kg.Grid([(0, 1)], 20, mask=lambda x: x < 1)}, "itself, x < 1,"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(arguments, advice):
    assert advice in refusal(kg.simulate, HEAT, **arguments)
