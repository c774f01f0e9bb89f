"""Weighted sums of fields that the reactions leave unchanged, and the values at which a run holds them."""

from __future__ import annotations

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import Coordinate
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.polynomials.constants import as_fraction, constant_value

from .initial import initial_mean
from .problem import Problem

SPARE_SAMPLES = 12
_WIDE_SAMPLES = 40  # For each field: enough for each term to stand out in some.
_OCTAVES = 60  # Wide samples lie within so many doublings of 1.
_ROUNDING = 1e-13  # As a share of the terms: what is left of a sum whose numbers were rounded as they were combined.
_WEIGHT_DIGITS = 12


@dataclass(frozen=True)
class Total:
    """sum(weights*fields) = value. The equation of field number `pivot` follows from the others.

    That field has the weight 1 here and 0 in every other total, so this total can stand in for its equation. A total
    that is not `exact` is conserved but for the rounding of the numbers in the equations.
    """

    weights: tuple[Fraction, ...]
    pivot: int
    value: float = 0.0
    exact: bool = True

    def formula(self, names: Sequence[sp.Symbol | str]) -> str:
        """The weighted sum as text, from the fields or other names for what is weighed."""
        terms = []
        for weight, name in zip(self.weights, names, strict=True):
            if weight:
                size = f"{float(abs(weight)):.6g}"
                factor = "" if size == "1" else f"{size}*"
                terms.append(f"{'-' if weight < 0 else '+'} {factor}{name if isinstance(name, str) else name.name}")
        return " ".join(terms).removeprefix("+ ")

    def level(self, means: Sequence[float]) -> float:
        """The total where the fields have these means. The sum is exact, so that 0.1 and 0.2 give 0.3."""
        return float(sum(w * as_fraction(mean) for w, mean in zip(self.weights, means, strict=True) if w))

    def equation(self, fields: Sequence[sp.Symbol]) -> sp.Expr:
        """The exact expression that is zero where the total has its value."""
        weighted = sp.Add(*(sp.Rational(w) * field for w, field in zip(self.weights, fields, strict=True)))
        return weighted - sp.Rational(as_fraction(self.value))

    def is_velocity(self, model: Model) -> bool:
        """A vector field that no uniform force acts on. It is taken to be at rest, as closed walls require."""
        return all(field in model.parsed.vectors for w, field in zip(self.weights, model.fields, strict=True) if w)


def require_uniform(expressions: Iterable[sp.Expr], what: str) -> None:
    names = sorted({s.name for e in expressions for s in symbols_in(e) if isinstance(s, Coordinate)})
    if names:
        raise KinegenError(
            f"The {what} terms depend on {' and '.join(names)}, but this analysis is of uniform, steady states. "
            "Make the part that varies a parameter, and give it a number here and its formula in a scenario."
        )


def conserved_totals(model: Model, values: Values) -> tuple[Total, ...]:
    """A basis of the totals that are conserved at these parameter values, each with the value 0."""
    reactions = list(model.parsed.exact_reactions.values())
    require_uniform(reactions, "reaction")
    chance = random.Random(0)
    samples = []
    for _ in range(len(reactions) + SPARE_SAMPLES):
        sample = _Sample(model, values, chance)
        samples.append([sample.of(reaction) for reaction in reactions])
        if len(samples) == len(reactions) + 1 and _plainly_independent(samples):
            return ()
    rows = [[sp.QQ(f.numerator, f.denominator) for f in row] for row in samples]
    exact = reduced_totals(DomainMatrix(rows, (len(rows), len(reactions)), sp.QQ).nullspace().to_list())
    if not any(reaction.has(sp.Float) for reaction in reactions):
        return exact
    return max(exact, _totals_within_rounding(model, values), key=len)


def _totals_within_rounding(model: Model, values: Values) -> tuple[Total, ...]:
    """The totals of equations whose numbers sympy has combined, as it does in 0.3*I/7 + 0.1*I.

    The samples are of all sizes, so that a term which breaks a total shows in some of them, however small its factor.
    """
    reactions = model.parsed.exact_reactions.values()
    chance = random.Random(0)
    rows = []
    for _ in range(_WIDE_SAMPLES * len(reactions)):
        sample = _Sample(model, values, chance, _OCTAVES)
        sizes = [sample.size(reaction) for reaction in reactions]
        largest = max(sizes) or 1
        rows.append([[float(sample.of(f) / largest) for f in reactions], [float(size / largest) for size in sizes]])
    rates, terms = np.transpose(rows, (1, 0, 2))
    units = np.where(terms.any(axis=0), terms.max(axis=0), 1)
    _, singular_values, vectors = np.linalg.svd(rates / units, full_matrices=False)
    basis = vectors[singular_values < _ROUNDING * np.sqrt(len(rows))]
    totals = []
    for total in reduced_totals((basis / units).tolist(), _independent_columns(basis)):
        weights = np.array(total.weights, float)
        weights[abs(weights * units) < _ROUNDING * abs(weights * units).max()] = 0
        if (abs(rates @ weights) <= 10 * _ROUNDING * (terms @ abs(weights))).all():
            totals.append([Fraction(f"{weight:.{_WEIGHT_DIGITS}g}") for weight in weights])
    return tuple(replace(total, exact=False) for total in reduced_totals(totals))


def _independent_columns(basis: Array) -> list[int]:
    """One column for each row, which together are far from singular."""
    from scipy.linalg import qr

    return qr(basis, pivoting=True)[2][: len(basis)].tolist() if len(basis) else []


def reduced_totals(basis: Sequence[Sequence[Any]], preferred: Sequence[int] = ()) -> tuple[Total, ...]:
    """The totals that span the same sums as these rows of weights, each with a pivot of its own and the value 0.

    They are the rows of the exact reduced echelon form. Pivots are taken from `preferred` first, and then in order.
    """
    if not basis:
        return ()
    order = [*preferred, *(i for i in range(len(basis[0])) if i not in preferred)]
    rows = [[sp.QQ(*_ratio(row[i])) for i in order] for row in basis]
    reduced, pivots = DomainMatrix(rows, (len(rows), len(order)), sp.QQ).rref()
    totals = []
    for row, pivot in zip(reduced.to_list(), pivots, strict=True):
        weights = tuple(Fraction(*_ratio(row[order.index(i)])) for i in range(len(order)))
        totals.append(Total(weights, order[pivot]))
    return tuple(totals)


def _ratio(number: Any) -> tuple[int, int]:
    """The numerator and denominator of a float, or of any kind of rational."""
    if isinstance(number, float):
        return number.as_integer_ratio()
    return int(number.numerator), int(number.denominator)


def held_totals(problem: Problem, values: Values | None = None) -> tuple[Total, ...]:
    """The conserved totals, at their means in the problem's initial state. `values` replace its parameter values."""
    values = problem.numbers if values is None else values
    return tuple(held_total(total, problem, values) for total in conserved_totals(problem.model, values))


def totals_through(model: Model, values: Values, state: Array) -> tuple[Total, ...]:
    """The conserved totals, at the values that they have in `state`."""
    return tuple(
        replace(total, value=float(np.array(total.weights, float) @ state)) for total in conserved_totals(model, values)
    )


def weight_matrix(totals: tuple[Total, ...], fields: int) -> Array:
    return np.array([total.weights for total in totals], float).reshape(len(totals), fields)


def restricted(jacobian: Array, totals: tuple[Total, ...]) -> Array:
    """The Jacobian for perturbations that keep the totals, in the fields that are not pivots."""
    pivots = [total.pivot for total in totals]
    free = [i for i in range(len(jacobian)) if i not in pivots]
    return jacobian[free][:, free] - jacobian[free][:, pivots] @ weight_matrix(totals, len(jacobian))[:, free]


def held_total(total: Total, problem: Problem, values: Values) -> Total:
    """One total, at its mean in the problem's initial state for these parameter values."""
    model = problem.model
    if total.is_velocity(model) and problem.state is None:
        return total
    try:
        pairs = zip(total.weights, model.fields, strict=True)
        means = [initial_mean(problem, field, values) if w else 0.0 for w, field in pairs]
    except KinegenError as error:
        raise KinegenError(
            f"The total {total.formula(model.fields)} is conserved, so the equilibria form a continuum, with a set "
            f"for each value of that total. The initial state should choose one. {error} Give plain initial values, "
            "in a scenario or with equilibria(model, initial={...})."
        ) from None
    return replace(total, value=total.level(means))


def _plainly_independent(samples: list[list[Fraction]]) -> bool:
    sizes = [max(map(abs, column)) or 1 for column in zip(*samples, strict=True)]
    matrix = np.array([[float(f / size) for f, size in zip(row, sizes, strict=True)] for row in samples])
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] > 1e-10)


class _Sample:
    """Exact values at a random state. A function that is not rational, or a condition, is one more random unknown.

    So a total is found only if it is conserved on every branch, whatever the scale of the fields.
    """

    def __init__(self, model: Model, values: Values, chance: random.Random, octaves: int = 0) -> None:
        self.fields, self.values, self.chance = frozenset(model.fields), values, chance
        self.octaves = octaves
        self.known: dict[sp.Basic, Fraction] = {}

    def of(self, node: sp.Basic) -> Fraction:
        if node not in self.known:
            self.known[node] = self._evaluate(node)
        return self.known[node]

    def size(self, node: sp.Basic) -> Fraction:
        """What the value would be if nothing in it cancelled."""
        if node.is_Add or node.is_Mul:
            return Fraction((sum if node.is_Add else prod)(map(self.size, node.args)))
        return abs(self.of(node))

    def _evaluate(self, node: sp.Basic) -> Fraction:
        if self.fields.isdisjoint(symbols_in(node)):
            return constant_value(node, self.values)
        if node.is_Add or node.is_Mul:
            return Fraction((sum if node.is_Add else prod)(map(self.of, node.args)))
        if node.is_Pow and self.fields.isdisjoint(symbols_in(node.exp)):
            power = self.of(node.exp)
            if power.denominator == 1 and abs(power) <= 64 and self.of(node.base):
                return self.of(node.base) ** int(power)
        if isinstance(node, sp.Piecewise):
            return self._blend(node.args)
        unknown = Fraction(self.chance.randrange(1 << 20, 1 << 24), 1 << 22)
        if self.octaves and isinstance(node, sp.Expr):
            unknown *= Fraction(2) ** self.chance.randint(-self.octaves, self.octaves)
        return unknown

    def _blend(self, branches: tuple[Any, ...]) -> Fraction:
        (value, condition), *rest = branches
        share = self.of(condition)
        taken = share * self.of(value) if share else Fraction(0)
        return taken + (1 - share) * self._blend(tuple(rest)) if share != 1 and rest else taken
