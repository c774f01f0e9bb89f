"""A model's formulas, for a paper."""

from __future__ import annotations

from kinegen.codegen.latex import analysis_latex
from kinegen.runtime.problem.resolver import Spec
from kinegen.runtime.problem.specs import as_model


def latex(model: Spec) -> str:
    """The equations, Jacobian, diffusivities and dispersion relation, for a LaTeX document that loads amsmath."""
    return analysis_latex(as_model(model))
