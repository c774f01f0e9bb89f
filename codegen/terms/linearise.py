"""Linearise a model about a uniform state."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from kinegen.codegen.errors import SpecError
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import Coordinate, k

from .split import Flow, Terms

GROWTH_RATE = Coordinate("lambda")
MAX_SYMBOLIC_FIELDS = 6


def reaction_jacobian(terms: Mapping[sp.Symbol, Terms]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix([[derivative(row.reaction, u) for u in terms] for row in terms.values()])


def dispersion_matrix(terms: Mapping[sp.Symbol, Terms]) -> sp.ImmutableMatrix:
    """The matrix that advances a perturbation exp(ikx). A vector field counts once, by its component along x."""
    rows = [[_transport(field, row, u) for u in terms] for field, row in terms.items()]
    return reaction_jacobian(terms) + sp.ImmutableMatrix(rows)


def diffusivity(field: sp.Symbol, terms: Terms) -> sp.Expr:
    """The coefficient with which a field diffuses down its own gradient."""
    return terms.viscosity + sp.Add(
        *(
            divergence.factor * flow.coefficient * derivative(flow.potential, field)
            for divergence in terms.divergences
            for flow in divergence.flows
            if flow.potential is not None
        )
    )


def _transport(field: sp.Symbol, terms: Terms, u: sp.Symbol) -> sp.Expr:
    entry = -terms.viscosity * k**2 if u == field else sp.S.Zero
    entry += sp.Add(*(_response(force, u) for force in terms.forces if force.potential is not None))
    for divergence in terms.divergences:
        entry += sp.Add(*(divergence.factor * sp.I * k * _response(flow, u) for flow in divergence.flows))
    return entry


def _response(flow: Flow, u: sp.Symbol) -> sp.Expr:
    """How a flow's component along x answers a perturbation exp(ikx) of `u`."""
    if flow.potential is not None:
        return sp.I * k * flow.coefficient * derivative(flow.potential, u)
    if flow.axis is None:
        return derivative(flow.coefficient * flow.direction, u)
    return derivative(flow.coefficient, u) if flow.axis == 0 else sp.S.Zero


def characteristic_polynomial(matrix: sp.ImmutableMatrix) -> sp.Expr:
    """det(lambda*I - matrix). The determinant is taken over placeholders, so that the entries are not expanded."""
    if matrix.rows > MAX_SYMBOLIC_FIELDS:
        raise SpecError(
            f"The characteristic polynomial of {matrix.rows} fields is too large to write out (the limit is "
            f"{MAX_SYMBOLIC_FIELDS}). Use dispersion_matrix, or kinegen.dispersion for its eigenvalues."
        )
    entries = {entry: sp.Dummy() for entry in matrix if not entry.is_number}
    coefficients = matrix.applyfunc(lambda entry: entries.get(entry, entry)).charpoly().all_coeffs()
    restore = {placeholder: entry for entry, placeholder in entries.items()}
    return sp.Add(*(c.xreplace(restore) * GROWTH_RATE**n for n, c in enumerate(reversed(coefficients))))
