"""The right-hand side's response to one, two or three waves at once.

Put fields = state + sum(e_j*amplitudes_j*exp(i*k_j.x)). The coefficient of e_1*...*e_n is the n-th derivative in
those directions. A jet holds the coefficient of each subset of the e_j, numbered by bits. Each is a single wave
whose wavevector is the subset's sum, so that grad and div are products. This file has the algebra of jets, and each
term of the model works out its own response in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline
from kinegen.runtime.numerics.formulas import Formulas

from .linear import Linearisation

TIME_LIMIT = 20.0  # Seconds. The third derivatives of a large model can take without end.

Jet = Array
"""A row for each subset of the waves. A scalar has one column, and a vector has one for each axis of the plane."""
Disturbance = tuple[Array, Array]
"""A wavevector in the plane, and amplitudes with a row per field. Scalars use only the first of the two columns."""


def response(linear: Linearisation, deadline: Deadline, *waves: Disturbance) -> Array:
    """The amplitudes of the wave that these produce together, in the derivative of their number's order."""
    algebra = _Jets(linear, deadline, waves)
    amplitudes = np.zeros((len(linear.state), 2), complex)
    for row, terms in zip(amplitudes, linear.model.parsed.stable_terms.values(), strict=True):
        for term in terms:
            of_all_waves = term.response(algebra)[-1]
            row[: len(of_all_waves)] += of_all_waves
    return amplitudes


class _Jets:
    """The `Waves` of codegen/terms/term.py, for these waves on the state of a linearisation."""

    def __init__(self, linear: Linearisation, deadline: Deadline, waves: Sequence[Disturbance]) -> None:
        self._deadline = deadline
        self._order = len(waves)
        self._subsets = 1 << len(waves)
        self._point = {**linear.balance.values, **dict(zip(linear.model.fields, linear.state, strict=True))}
        members = np.array([[subset >> j & 1 for j in range(self._order)] for subset in range(self._subsets)])
        self._nabla = 1j * members @ np.array([wavevector for wavevector, _ in waves])
        self._departures = {field: self.vector() for field in linear.model.fields}
        for j, (_, amplitudes) in enumerate(waves):
            for departure, amplitude in zip(self._departures.values(), amplitudes, strict=True):
                departure[1 << j] = amplitude

    def scalar(self, expression: sp.Expr) -> Jet:
        """By Taylor's series, which ends because no e_j is kept twice."""
        self._deadline.check()
        present = tuple(field for field in self._departures if field in symbols_in(expression))
        groups, formulas = _derivatives(expression, present, self._order)
        total = np.zeros((self._subsets, 1), complex)
        for group, value in zip(groups, formulas(self._point), strict=True):
            monomial = np.eye(self._subsets, 1, dtype=complex)
            for field in group:
                monomial = self.times(self._departures[field][:, :1], monomial)
            total += monomial * (value / prod(factorial(group.count(field)) for field in set(group)))
        return total

    def vector(self, field: sp.Symbol | None = None) -> Jet:
        """Vector fields are at rest in the state, or there would be drift."""
        return np.zeros((self._subsets, 2), complex) if field is None else self._departures[field]

    def times(self, scalar: Jet, other: Jet) -> Jet:
        """Each subset of the product gathers every way to divide it between the two factors."""
        wholes, parts = _divisions(self._subsets)
        product = np.zeros(other.shape, complex)
        np.add.at(product, wholes, scalar[parts] * other[wholes ^ parts])
        return product

    def gradient(self, scalar: Jet) -> Jet:
        return self._nabla * scalar

    def divergence(self, vector: Jet) -> Jet:
        return (self._nabla * vector).sum(axis=1, keepdims=True)

    def laplacian(self, jet: Jet) -> Jet:
        return (self._nabla**2).sum(axis=1, keepdims=True) * jet


@lru_cache
def _divisions(subsets: int) -> tuple[Array, Array]:
    """Every pair of a subset and a part of it."""
    pairs = [(whole, part) for whole in range(subsets) for part in range(whole + 1) if part & whole == part]
    wholes, parts = np.array(pairs).T
    return wholes, parts


@lru_cache(maxsize=1 << 10)
def _derivatives(
    expression: sp.Expr, fields: tuple[sp.Symbol, ...], order: int
) -> tuple[list[tuple[sp.Symbol, ...]], Formulas]:
    """The derivatives up to that order which are not zero: the fields that each is taken by, and their formulas."""
    deadline = Deadline(TIME_LIMIT)
    nonzero = {}
    for count in range(order + 1):
        for group in combinations_with_replacement(fields, count):
            deadline.check()
            if (value := derivative(expression, *group)) != 0:
                nonzero[group] = value
    return list(nonzero), Formulas(nonzero.values())
