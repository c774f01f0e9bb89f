"""Lines that Python or sympy evaluate to something else are warned of, wherever they are typed."""

import itertools
import linecache
import re
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import sympy as sp

import kinegen as kg
from kinegen.runtime.problem.resolver import pose, pose_again

HEAD = """
import numpy as np
import sympy as sp
from sympy import Piecewise, Symbol, cos, diff, exp, integrate, symbols
from kinegen import Grid, Model, Scenario, div, grad, laplacian, t, x, y
u, v = symbols("u v", nonnegative=True)
D = symbols("D")
"""
MODEL = "model = Model({u: rate + D * u}, {D: 1})"
_cell_numbers = itertools.count()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_spec(*cells):
    Path("mine.py").write_text("\n".join(cells))
    return kg.load("mine.py")


def as_script(*cells):
    path = Path(f"script{next(_cell_numbers)}.py")
    path.write_text("\n".join(cells))
    return runpy.run_path(str(path))["model"]


def without_source(*cells):
    """As at a prompt."""
    names = {}
    for cell in cells:
        exec(cell, names)
    return names["model"]


def as_notebook(*cells):
    """As IPython runs cells: each under a made-up file's name, and with a history."""
    names = {"_ih": [""]}
    for cell in cells:
        filename = f"<ipython-input-{next(_cell_numbers)}>"
        linecache.cache[filename] = (len(cell), None, cell.splitlines(keepends=True), filename)
        names["_ih"].append(cell)
        exec(compile(cell, filename, "exec"), names)
    return names["model"]


WITH_SOURCE = [as_spec, as_script, as_notebook]
EVERYWHERE = [*WITH_SOURCE, without_source]


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(warning.message) for warning in caught if warning.category is kg.KinegenWarning]


@pytest.mark.parametrize("place", EVERYWHERE)
@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("rate = D * diff(u, x, 2)", "laplacian(u)"),
        ("rate = sp.diff(u**2, x, x)", "laplacian(u**2)"),
        ("rate = laplacian(u) - u.diff(x)", "div(u*grad(x))"),
        ("rate = (u * cos(y)).diff(y)", "div((u*cos(y))*grad(y))"),
        ("rate = sp.Derivative(u, x, 2).doit()", "laplacian(u)"),
        ("def second(f):\n    return diff(f, x, 2)\nrate = second(u)", "laplacian("),
        ("from sympy import diff as d\nrate = sum(d(u, axis, 2) for axis in (x, y))", "laplacian(u)"),
        ("rate = -u * integrate(u, (x, 0, 1))", "no nonlocal terms"),
        ("rate = -u * integrate(u, t)", "add a field whose equation is u"),
    ],
)
def test_an_evaluated_derivative_or_integral_is_warned_of_once(place, typed, shown):
    (message,) = warnings_of(place, HEAD, typed, MODEL)
    assert shown in message and "sympy takes u to be constant" in message


@pytest.mark.parametrize("place", WITH_SOURCE)
@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ('x = Symbol("x")\nrate = D * diff(u, x, 2)', "laplacian(u)"),
        ("rate = diff(D * u * diff(u, x), x)", "div(D*u*grad(u))"),
        ("rate = -u.subs(t, t - 1)", "no delays"),
        ("rate = Piecewise((0, u == 0), (1, True))", "Eq(u, 0)"),
        ("rate = -u / (10^3)", "Write 10**3."),
        ("n = 3\nsize = 2*10^n\nrate = -u / size", "Write 2*10**n."),
        ("rate = u * (10^-1)", "Write 10**-1."),
    ],
)
def test_the_source_shows_more(place, typed, shown):
    (message,) = warnings_of(place, HEAD, typed, MODEL)
    assert shown in message


@pytest.mark.parametrize(
    ("typed", "expected"),
    [("diff(u, x, 2)", "2"), ("u.diff(x)", "2*x"), ("diff(u * diff(u, x), x)", "6*x**2"), ("diff(x*u, x)", "3*x**2")],
)
def test_the_form_that_is_shown_is_the_derivative_that_was_meant(typed, expected):
    (message,) = warnings_of(as_spec, HEAD, f"rate = {typed}", MODEL)
    u = sp.Symbol("u", nonnegative=True)
    form = re.search(r"Write (\S+\))", message)[1]
    rate = as_spec(HEAD, f"rate = {form}", MODEL).equations[u] - sp.Symbol("D") * u
    derivatives = {kg.laplacian: (kg.x, 2), kg.grad: (kg.x,), kg.div: (kg.x,)}

    def of_parabola(node):
        if node.func in derivatives:
            return of_parabola(node.args[0]).diff(*derivatives[node.func])
        return node.func(*map(of_parabola, node.args)) if node.args else node.subs(u, kg.x**2)

    assert str(of_parabola(rate)) == expected


@pytest.mark.parametrize("place", EVERYWHERE)
@pytest.mark.parametrize(
    "typed",
    [
        "exact = exp(-t) * cos(x)\nrate = laplacian(u) + diff(exact, t) - diff(exact, x, 2)",
        "rate = -diff(u**4 - u**2, u)",
        "rate = u * integrate(cos(x), (x, 0, 1))",
        "z = Symbol('z')\nrate = integrate(u * exp(-z), (z, 0, 1))",
        "rate = diff((u * (1 - u)).subs(u, cos(x)), x)",
        "rate = sp.simplify(u * cos(x) ** 2 + u * sp.sin(x) ** 2)",
        "rate = u**2  # u^2, and not diff(u, x)",
        "seed = 12 ^ 5\nrate = u * np.random.default_rng(seed).random()",
        "rate = sum(u * [1, 2][n ^ 1] for n in range(2))",
        "rate = u * int(((np.arange(4) > 0) ^ (np.arange(4) > 2)).sum())",
        "rate = Piecewise((u, (x > 0) | (t < 1)), (0, True))",
    ],
)
def test_sound_lines_get_no_warning(place, typed):
    assert warnings_of(place, HEAD, typed, MODEL) == []


@pytest.mark.parametrize("place", WITH_SOURCE)
def test_a_line_that_does_not_feed_the_model_is_not_held_against_it(place):
    cells = "aside = diff(u * x, x), 10^3", "rate = diff(u, x, 2)", "rate = laplacian(u)"
    assert warnings_of(place, HEAD, *cells, MODEL) == []


def test_nor_is_what_other_code_did_before():
    def unrelated():
        return sp.diff(sp.Symbol("u", nonnegative=True), kg.x)

    exec("unrelated()", {"unrelated": unrelated})
    Path("mine.py").write_text(f"{HEAD}rate = laplacian(u)\n{MODEL}")
    assert warnings_of(kg.load, "mine.py") == []


def test_a_model_that_is_made_without_source_is_warned_of_what_a_script_gave_it():
    (message,) = warnings_of(as_script, HEAD, "rate = diff(u, x, 2)", f"exec({MODEL!r})")
    assert "laplacian(u)" in message


def test_a_function_that_a_spec_imports_is_seen():
    Path("my_terms.py").write_text("from kinegen import x\ndef spread(f):\n    return f.diff(x, 2)")
    (message,) = warnings_of(as_spec, HEAD, "from my_terms import spread\nrate = spread(u)", MODEL)
    assert "my_terms.py, line 3" in message


def test_a_command_is_read_and_so_are_the_arguments_of_a_call():
    lines = (
        'x = Symbol("x"); rate = diff(u, x, 2)',
        MODEL,
        "import kinegen",
        "kinegen.equilibria(model, parameters={D: 10^3})",
    )
    command = [sys.executable, "-c", "\n".join([HEAD, *lines])]
    errors = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "laplacian(u)" in errors and "Write 10**3." in errors


U, D, A = sp.symbols("u D A")
LINE = {"grid": kg.Grid([(0, 1)], 8), "settings": {"until": 1}}


def test_with_neither_source_nor_coordinate_the_signs_remain():
    lost = 'x = Symbol("x")\nrate = diff(u, x, 2)'
    unused = without_source(HEAD, lost, "model = Model({u: D * rate - u}, {D: 1})")
    (message,) = warnings_of(pose, unused, initial={"u": 1}, **LINE)
    assert "uses the parameter D" in message and "laplacian(u)" in message
    still = without_source(HEAD, lost, "model = Model({u: rate - u})")
    (message,) = warnings_of(pose, still, initial={"u": 1 + kg.x / 9}, **LINE)
    assert "nothing moves" in message and "laplacian(u)" in message
    assert warnings_of(pose, still, initial={"u": 1 + kg.x / 9}, **LINE) == []


def test_an_unused_parameter_is_warned_of_in_a_spec_and_when_it_is_varied():
    (message,) = warnings_of(as_spec, HEAD, "model = Model({u: -u}, {D: 1})")
    assert "Nothing in mine uses the parameter D" in message
    (message,) = warnings_of(kg.threshold, kg.Model({U: 1 - U}, {D: 1}), {D: (1, 2)})
    assert "varying it changes nothing" in message
    (message,) = warnings_of(pose, kg.Model({U: kg.laplacian(U)}, {D: 1}), initial={U: 1}, **LINE)
    assert "div(u*grad(x))" in message and "laplacian" not in message


def test_a_parameter_may_serve_only_the_start_and_cells_may_be_copies_of_an_ode():
    run = kg.simulate(kg.Model({U: -U}, {A: 1}), initial={U: A}, until=1)
    assert warnings_of(pose_again, run, {}) == []
    assert warnings_of(pose, kg.Model({U: -A * U}, {A: 1 + kg.x / 9}), initial={U: 1}, **LINE) == []
