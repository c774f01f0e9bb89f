"""Add the spectral forms of a model's terms into one scheme."""

from __future__ import annotations

import sympy as sp

from kinegen.codegen.discretise.localise import Quantities
from kinegen.codegen.discretise.modal import ModalScheme, SineAxis
from kinegen.codegen.discretise.scheme import Local, Setting
from kinegen.codegen.discretise.staging import staged
from kinegen.codegen.language.declarations import Declarations

from .linearise import diffusivity
from .term import Terms


def collocated(declared: Declarations, terms: Terms, setting: Setting) -> ModalScheme:
    """The rates of the state, with no title or notes."""
    quantities = Quantities(declared.fields, setting)
    rates: dict[Local, sp.Expr] = {}
    diffusivities: dict[Local, sp.Expr] = {}
    sine_axes: dict[Local, SineAxis] = {}
    for field, components in quantities.components.items():
        forms = [term.collocate(quantities) for term in terms[field]]
        for axis, component in enumerate(components):
            rates[component] = sp.Add(*(form[axis] for form in forms))
            diffusivities[component] = quantities.localise(diffusivity(terms[field]))
            sine_axes[component] = axis if field in declared.vectors else None
    return staged(quantities, rates, sine_axes, diffusivities)
