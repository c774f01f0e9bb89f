"""The right-hand side's response to one, two or three waves at once, with every transport term.

Put fields = state + sum(e_j*amplitudes_j*exp(i*k_j.x)). The coefficient of e_1*...*e_n is the n-th derivative in
those directions. A `Jet` holds the coefficient of each subset of the e_j, numbered by bits; each is a single wave
whose wavevector is the subset's sum, so that grad and div are products.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.codegen.terms.split import Flow, Terms
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline
from kinegen.runtime.numerics.formulas import Formulas

from .linear import Linearisation

TIME_LIMIT = 20.0
Jet = Array
Disturbance = tuple[Array, Array]
"""A wavevector in the plane, and amplitudes with a row per field. Scalars use only the first of the two columns."""


def response(linear: Linearisation, deadline: Deadline, *waves: Disturbance) -> Array:
    """The amplitudes of the wave that these produce together, in the derivative of their number's order."""
    expansion = _Expansion(linear, deadline, waves)
    return np.array([expansion.rate(field, terms)[-1] for field, terms in linear.model.parsed.terms.items()])


class _Expansion:
    def __init__(self, linear: Linearisation, deadline: Deadline, waves: Sequence[Disturbance]) -> None:
        self.deadline = deadline
        self.order, self.size = len(waves), 1 << len(waves)
        self.point = {**linear.balance.values, **dict(zip(linear.model.fields, linear.state, strict=True))}
        members = np.array([[subset >> j & 1 for j in range(self.order)] for subset in range(self.size)])
        self.nabla = 1j * members @ np.array([wavevector for wavevector, _ in waves])
        self.changes = {field: np.zeros((self.size, 2), complex) for field in linear.model.fields}
        for j, (_, amplitudes) in enumerate(waves):
            for change, amplitude in zip(self.changes.values(), amplitudes, strict=True):
                change[1 << j] = amplitude

    def rate(self, field: sp.Symbol, terms: Terms) -> Jet:
        if terms.forces or terms.viscosity != 0:
            curvature = (self.nabla**2).sum(axis=1, keepdims=True) * self.changes[field]
            return self.flux(terms.forces) + _times(self.scalar(terms.viscosity), curvature)
        rate = self.scalar(terms.reaction)
        for divergence in terms.divergences:
            rate = rate + _times(self.scalar(divergence.factor), (self.nabla * self.flux(divergence.flows)).sum(axis=1))
        return rate[:, None] * [1, 0]

    def flux(self, flows: Sequence[Flow]) -> Jet:
        """A unit vector's flow is left out: with drift there is no stationary pattern to expand about."""
        total = np.zeros((self.size, 2), complex)
        for flow in flows:
            if flow.potential is not None:
                total += _times(self.scalar(flow.coefficient), self.nabla * self.scalar(flow.potential)[:, None])
            elif flow.axis is None:
                total += _times(self.scalar(flow.coefficient), self.changes[flow.direction])
        return total

    def scalar(self, expression: sp.Expr) -> Jet:
        """By Taylor's series, which ends because no e_j is kept twice."""
        self.deadline.check()
        present = tuple(field for field in self.changes if field in symbols_in(expression))
        groups, formulas = _derivatives(expression, present, self.order)
        total = np.zeros(self.size, complex)
        for group, value in zip(groups, formulas(self.point), strict=True):
            term = np.eye(1, self.size, dtype=complex)[0]
            for field in group:
                term = _times(self.changes[field][:, 0], term)
            total += term * (value / prod(factorial(group.count(field)) for field in set(group)))
        return total


@lru_cache(maxsize=1 << 10)
def _derivatives(
    expression: sp.Expr, fields: tuple[sp.Symbol, ...], order: int
) -> tuple[list[tuple[sp.Symbol, ...]], Formulas]:
    deadline, nonzero = Deadline(TIME_LIMIT), {}
    for group in (group for n in range(order + 1) for group in combinations_with_replacement(fields, n)):
        deadline.check()
        if (value := derivative(expression, *group)) != 0:
            nonzero[group] = value
    return list(nonzero), Formulas(nonzero.values())


def _times(scalar: Jet, other: Jet) -> Jet:
    product = np.zeros(other.shape, complex)
    for whole in range(len(scalar)):
        for part in range(whole + 1):
            if part & whole == part:
                product[whole] += scalar[part] * other[whole ^ part]
    return product
