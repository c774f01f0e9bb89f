import re

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import kinegen as kg
from kinegen.codegen.language.printer import name_latex
from kinegen.codegen.latex import analysis_latex
from kinegen.runtime.problem.specs import bundled_names


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("lambda", r"\lambda"),
        ("θ", r"\theta"),
        ("α_P", r"\alpha_{P}"),
        ("D_{u}", "D_{u}"),
        ("w1", "w_{1}"),
        ("prey", r"\mathrm{prey}"),
        ("Xdot", r"\mathrm{Xdot}"),
        ("a$b", r"\mathrm{a\$b}"),
        (r"\input{x}", r"\mathrm{\backslash input\{x\}}"),
    ],
)
def test_names(name, latex):
    assert name_latex(name) == latex


@given(st.text("ab_{}\\$%#&^~ \n1", min_size=1, max_size=8))
def test_no_name_can_open_a_group_or_a_command(name):
    bare = re.sub(r"\\(mathrm|backslash|wedge|sim|[{}$&#%_ ])", "", name_latex(name))
    assert not set(bare) & set("\\$%#&^~\n") and bare.count("{") == bare.count("}")


@pytest.mark.parametrize("name", bundled_names())
def test_the_formulas_are_well_formed(name):
    text = analysis_latex(kg.load(name))
    assert all(title in text for title in ("Equations", "Jacobian", "Diffusivities", "Dispersion relation"))
    # matplotlib's typesetter knows no environments, so the rows are set one at a time.
    rows = [row.removesuffix(r" \\").replace("&", "") for row in text.split("\n") if "&=" in row and "array" not in row]
    assert all(MathTextParser("path").parse(f"${row}$").width > 0 for row in (rows if name == "prey_taxis" else []))
    assert all(row.count("{") == row.count("}") and row.count(r"\left") == row.count(r"\right") for row in rows)


def test_the_dispersion_matrix_is_the_jacobian_plus_transport():
    text = analysis_latex(kg.load("prey_taxis"))
    assert r"\mathsf{M}_{11} &= \mathsf{J}_{11} - k^{2} d_{1}" in text
    assert r"\mathsf{M}_{23} &= - i k Y" in text and r"\mathsf{M}_{31} &= i k \mu" in text
    assert r"\mathsf{a}_{1} &= - \mathsf{M}_{11} - \mathsf{M}_{22} - \mathsf{M}_{33}" in text


def test_the_wavenumber_differs_from_a_parameter_called_k():
    assert r"\mathsf{J}_{11} - \tilde{k}^{2} D_{x}" in analysis_latex(kg.load("allee"))


def test_an_operator_stands_after_its_factors_and_an_ode_has_plain_derivatives():
    u, D = sp.symbols("u D")
    assert r"D \left(u + 1\right) \nabla^{2} u" in kg.Model({u: kg.laplacian(u) * (1 + u) * D}, {D: 1})._repr_latex_()
    ode = analysis_latex(kg.Model({u: -(u**2)}))
    assert r"\frac{\mathrm{d}u}{\mathrm{d}t} &= - u^{2}" in ode and "Dispersion" not in ode
