"""Write kinetics as systems of polynomial equations, one for each choice of branches.

A denominator d becomes an unknown w with w*d = 1, a root an unknown s >= 0 with s**q equal to its argument, and each
quantity that a function switches on is in turn positive, zero and negative. Degrees stay low that way.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.deadline import Deadline

from .constants import constant_value

Monomial = tuple[int, ...]
"""The numbers of its unknowns in rising order, each as often as its power."""
Polynomial = dict[Monomial, Fraction]

ONE: Polynomial = {(): Fraction(1)}
MAX_POWER = 64
MAX_ROOT = 10
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}


class NotAlgebraic(Exception):
    """Its argument is the part of the kinetics that no polynomial can stand for."""


class _Undefined(Exception):
    """On this choice of branches the kinetics divide by zero everywhere."""


@dataclass(frozen=True)
class System:
    """The fields are the first unknowns. Reciprocals follow from the others, so they need no solving for."""

    equations: tuple[Polynomial, ...]
    unknowns: int
    nonnegative: frozenset[int]
    nonzero: frozenset[int]
    reciprocals: frozenset[int]


def add(a: Polynomial, b: Polynomial, factor: Fraction | int = 1) -> Polynomial:
    total = dict(a)
    for monomial, coefficient in b.items():
        total[monomial] = total.get(monomial, 0) + factor * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for left, c in a.items():
        for right, d in b.items():
            monomial = tuple(sorted(left + right))
            product[monomial] = product.get(monomial, 0) + c * d
    return {monomial: coefficient for monomial, coefficient in product.items() if coefficient}


def systems(
    expressions: Sequence[sp.Expr], fields: Sequence[sp.Symbol], values: Mapping[sp.Symbol, float], deadline: Deadline
) -> Iterator[System]:
    """Systems whose real solutions are, together, the states where every expression is defined and zero."""
    pending: list[list[int]] = [[]]
    while pending:
        choices = pending.pop()
        given = len(choices)
        writer = _Writer(fields, values, choices, deadline)
        try:
            equations = [writer.write(expression) for expression in expressions]
            yield writer.system(equations)
        except _Undefined:
            pass
        pending += [[*choices[:i], sign] for i in range(given, len(choices)) for sign in (0, -1)]


class _Writer:
    """`choices` are the signs of the switches in the order met. A switch beyond them is added as positive."""

    def __init__(
        self, fields: Sequence[sp.Symbol], values: Mapping[sp.Symbol, float], choices: list[int], deadline: Deadline
    ) -> None:
        self.fields, self.values, self.choices, self.deadline = frozenset(fields), values, choices, deadline
        self.written: dict[sp.Basic, Polynomial] = {field: {(i,): Fraction(1)} for i, field in enumerate(fields)}
        self.unknowns = len(fields)
        self.nonnegative = {i for i, field in enumerate(fields) if field.is_nonnegative}
        self.nonzero: set[int] = set()
        self.definitions: list[Polynomial] = []
        self.reciprocals: dict[frozenset[tuple[Monomial, Fraction]], int] = {}
        self.roots: dict[tuple[sp.Expr, int], Polynomial] = {}
        self.signs: dict[frozenset[tuple[Monomial, Fraction]], int] = {}

    def system(self, equations: list[Polynomial]) -> System:
        sets = map(frozenset, (self.nonnegative, self.nonzero, self.reciprocals.values()))
        return System((*equations, *self.definitions), self.unknowns, *sets)

    def write(self, node: sp.Expr) -> Polynomial:
        if node not in self.written:
            self.written[node] = self._write(node)
        return self.written[node]

    def _write(self, node: sp.Expr) -> Polynomial:
        if self.fields.isdisjoint(symbols_in(node)):
            return add({}, ONE, constant_value(node, self.values))
        if node.is_Add:
            return reduce(add, map(self.write, node.args))
        if node.is_Mul:
            # A term that a parameter switches off is gone, with its poles and its transcendental functions.
            off = any(self.fields.isdisjoint(symbols_in(a)) and not self.write(a) for a in node.args)
            return {} if off else self._product([self.write(a) for a in node.args])
        if node.is_Pow and self.fields.isdisjoint(symbols_in(node.exp)):
            return self._power(node, constant_value(node.exp, self.values))
        if isinstance(node, sp.Piecewise):
            return next(self.write(value) for value, condition in node.args if self._holds(condition))
        if isinstance(node, (sp.Max, sp.Min)):
            side = 1 if isinstance(node, sp.Max) else -1
            return reduce(lambda a, b: a if side * self._sign(add(a, b, -1)) >= 0 else b, map(self.write, node.args))
        if isinstance(node, (sp.Abs, sp.sign, sp.Heaviside)):
            sign = self._sign(inner := self.write(node.args[0]))
            if isinstance(node, sp.Heaviside):
                return {1: ONE, -1: {}}[sign] if sign else self.write(node.args[1])
            return add({}, inner if isinstance(node, sp.Abs) else ONE, sign)
        raise NotAlgebraic(node)

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        product = ONE
        for factor in factors:
            self.deadline.check()
            if len(product) * len(factor) > 200_000:
                raise NotAlgebraic("a product too long to write out")
            product = multiply(product, factor)
        return product

    def _power(self, node: sp.Pow, power: Fraction) -> Polynomial:
        if power.denominator > MAX_ROOT or abs(power.numerator) > MAX_POWER:
            raise NotAlgebraic(node)
        base = self.write(node.base) if power.denominator == 1 else self._root(node.base, power.denominator)
        return self._product([self._reciprocal(base) if power < 0 else base] * abs(power.numerator))

    def _root(self, base: sp.Expr, order: int) -> Polynomial:
        if (base, order) not in self.roots:
            inner = self.write(base)
            unknown = self._unknown(nonnegative=True, nonzero=False)
            self.definitions.append(add({(unknown,) * order: Fraction(1)}, inner, -1))
            self.roots[base, order] = {(unknown,): Fraction(1)}
        return self.roots[base, order]

    def _reciprocal(self, base: Polynomial) -> Polynomial:
        if not base:
            raise _Undefined
        monic, lead = _monic(base)
        if monic == ONE:
            return {(): 1 / lead}
        if (key := frozenset(monic.items())) not in self.reciprocals:
            positive = all(c > 0 and self.nonnegative.issuperset(monomial) for monomial, c in monic.items())
            self.reciprocals[key] = self._unknown(nonnegative=positive, nonzero=True)
            self.definitions.append(add(multiply(monic, {(self.reciprocals[key],): Fraction(1)}), ONE, -1))
        return {(self.reciprocals[key],): 1 / lead}

    def _holds(self, condition: sp.Basic) -> bool:
        if isinstance(condition, (sp.And, sp.Or)):
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, condition.args))
        if isinstance(condition, sp.Not):
            return not self._holds(condition.args[0])
        if isinstance(condition, sp.ITE):
            return self._holds(condition.args[1 if self._holds(condition.args[0]) else 2])
        if condition.is_Relational:
            sign = self._sign(add(self.write(condition.lhs), self.write(condition.rhs), -1))
            return _RELATIONS.get(condition.rel_op, operator.ne)(sign, 0)
        return bool(condition)

    def _sign(self, switch: Polynomial) -> int:
        if not switch:
            return 0
        monic, lead = _monic(switch)
        if monic != ONE and (key := frozenset(monic.items())) not in self.signs:
            if len(self.signs) == len(self.choices):
                self.choices.append(1)
            sign = self.signs[key] = self.choices[len(self.signs)]
            size: Polynomial = {(self._unknown(nonnegative=True, nonzero=True),): Fraction(1)} if sign else {}
            self.definitions.append(add(monic, size, -sign))
        return (1 if lead > 0 else -1) * self.signs.get(frozenset(monic.items()), 1)

    def _unknown(self, nonnegative: bool, nonzero: bool) -> int:
        if nonnegative:
            self.nonnegative.add(self.unknowns)
        if nonzero:
            self.nonzero.add(self.unknowns)
        self.unknowns += 1
        return self.unknowns - 1


def _monic(polynomial: Polynomial) -> tuple[Polynomial, Fraction]:
    lead = polynomial[max(polynomial)]
    return {monomial: coefficient / lead for monomial, coefficient in polynomial.items()}, lead
