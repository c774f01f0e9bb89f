"""Linearise a model about a uniform state, by adding up what its terms supply."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from kinegen.codegen.errors import SpecError
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import Coordinate

from .term import ALONG_X, Term, Terms

GROWTH_RATE = Coordinate("lambda")
MAX_SYMBOLIC_FIELDS = 6  # The determinant of n fields has n! terms.


def uniform_rate(terms: Iterable[Term], axis: int = 0) -> sp.Expr:
    """The rate that one field's terms give it in a uniform state. `axis` picks a vector's component."""
    return sp.Add(*(term.uniform_rate(axis) for term in terms))


def diffusivity(terms: Iterable[Term]) -> sp.Expr:
    """The coefficient with which one field's terms make it diffuse down its own gradient."""
    return sp.Add(*(term.diffusivity for term in terms))


def reaction_jacobian(terms: Terms) -> sp.ImmutableMatrix:
    """The matrix that advances a uniform perturbation."""
    rates = [uniform_rate(own) for own in terms.values()]
    return sp.ImmutableMatrix([[derivative(rate, u) for u in terms] for rate in rates])


def dispersion_matrix(terms: Terms) -> sp.ImmutableMatrix:
    """The matrix that advances a perturbation exp(ikx). A vector field counts once, by its component along x."""
    rows = [[sp.Add(*(term.symbol(u, ALONG_X) for term in own)) for u in terms] for own in terms.values()]
    return sp.ImmutableMatrix(rows)


def characteristic_polynomial(matrix: sp.ImmutableMatrix) -> sp.Expr:
    """det(lambda*I - matrix). The determinant is taken over placeholders, so that the entries are not expanded."""
    if matrix.rows > MAX_SYMBOLIC_FIELDS:
        raise SpecError(
            f"The characteristic polynomial of {matrix.rows} fields is too large to write out (the limit is "
            f"{MAX_SYMBOLIC_FIELDS}). Use dispersion_matrix, or kinegen.dispersion for its eigenvalues."
        )
    placeholders = {entry: sp.Dummy() for entry in matrix if not entry.is_number}
    coefficients = matrix.applyfunc(lambda entry: placeholders.get(entry, entry)).charpoly().all_coeffs()
    entries = {placeholder: entry for entry, placeholder in placeholders.items()}
    return sp.Add(*(c.xreplace(entries) * GROWTH_RATE**n for n, c in enumerate(reversed(coefficients))))
