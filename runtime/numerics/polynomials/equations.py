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

from .constants import MAX_POWER, constant_value

Monomial = tuple[int, ...]
"""The numbers of its unknowns in rising order, each as often as its power."""
Polynomial = dict[Monomial, Fraction]

ONE: Polynomial = {(): Fraction(1)}
MAX_ROOT = 10  # An exponent such as 0.37 would need a root of too high a degree.
_MOST_PRODUCTS = 200_000  # Of terms, in one multiplication: about a second's work.
_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class NotAlgebraic(Exception):
    """Its argument is the part of the kinetics that no polynomial can stand for."""


class _Undefined(Exception):
    """On this choice of branches the kinetics divide by zero everywhere."""


@dataclass(frozen=True)
class PolynomialSystem:
    """Polynomials that must vanish, with the unknowns that are restricted in sign.

    The fields are the first unknowns. Reciprocals follow from the others, so they need no solving for.
    """

    equations: tuple[Polynomial, ...]
    unknowns: int
    nonnegative: frozenset[int]
    nonzero: frozenset[int]
    reciprocals: frozenset[int]


def add(a: Polynomial, b: Polynomial, factor: Fraction | int = 1) -> Polynomial:
    """a + factor*b."""
    total = dict(a)
    for monomial, coefficient in b.items():
        total[monomial] = total.get(monomial, 0) + factor * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    """a*b."""
    product: Polynomial = {}
    for left, c in a.items():
        for right, d in b.items():
            monomial = tuple(sorted(left + right))
            product[monomial] = product.get(monomial, 0) + c * d
    return {monomial: coefficient for monomial, coefficient in product.items() if coefficient}


def systems(
    expressions: Sequence[sp.Expr], fields: Sequence[sp.Symbol], values: Mapping[sp.Symbol, float], deadline: Deadline
) -> Iterator[PolynomialSystem]:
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
        # Each switch that was new has been taken as positive. Its other two signs are still to do.
        pending += [[*choices[:i], sign] for i in range(given, len(choices)) for sign in (0, -1)]


class _Writer:
    """Writes expressions as polynomials, on one choice of branches.

    `choices` are the signs of the switches in the order met. A switch beyond them is added as positive.
    """

    def __init__(
        self, fields: Sequence[sp.Symbol], values: Mapping[sp.Symbol, float], choices: list[int], deadline: Deadline
    ) -> None:
        self.fields = frozenset(fields)
        self.values = values
        self.choices = choices
        self.deadline = deadline
        self.written: dict[sp.Basic, Polynomial] = {field: {(i,): Fraction(1)} for i, field in enumerate(fields)}
        self.unknowns = len(fields)
        self.nonnegative = {i for i, field in enumerate(fields) if field.is_nonnegative}
        self.nonzero: set[int] = set()
        self.definitions: list[Polynomial] = []
        self.reciprocals: dict[frozenset[tuple[Monomial, Fraction]], int] = {}
        self.roots: dict[tuple[sp.Expr, int], Polynomial] = {}
        self.signs: dict[frozenset[tuple[Monomial, Fraction]], int] = {}

    def system(self, equations: list[Polynomial]) -> PolynomialSystem:
        """These equations, with those that define the unknowns which they brought in."""
        return PolynomialSystem(
            equations=(*equations, *self.definitions),
            unknowns=self.unknowns,
            nonnegative=frozenset(self.nonnegative),
            nonzero=frozenset(self.nonzero),
            reciprocals=frozenset(self.reciprocals.values()),
        )

    def write(self, node: sp.Expr) -> Polynomial:
        """The polynomial that stands for an expression."""
        if node not in self.written:
            self.written[node] = self._write(node)
        return self.written[node]

    def _write(self, node: sp.Expr) -> Polynomial:
        if self._is_constant(node):
            return add({}, ONE, constant_value(node, self.values))
        if node.is_Add:
            return reduce(add, map(self.write, node.args))
        if node.is_Mul:
            # A term that a parameter switches off is gone, with its poles and its transcendental functions.
            off = any(self._is_constant(a) and not self.write(a) for a in node.args)
            return {} if off else self._product([self.write(a) for a in node.args])
        if node.is_Pow and self._is_constant(node.exp):
            return self._power(node, constant_value(node.exp, self.values))
        if isinstance(node, sp.Piecewise):
            return next(self.write(value) for value, condition in node.args if self._holds(condition))
        if isinstance(node, (sp.Max, sp.Min)):
            return self._extreme(node.args, side=1 if isinstance(node, sp.Max) else -1)
        if isinstance(node, (sp.Abs, sp.sign)):
            inner = self.write(node.args[0])
            return add({}, inner if isinstance(node, sp.Abs) else ONE, self._sign(inner))
        if isinstance(node, sp.Heaviside):
            argument, at_zero = node.args
            sign = self._sign(self.write(argument))
            if sign == 0:
                return self.write(at_zero)
            return ONE if sign > 0 else {}
        raise NotAlgebraic(node)

    def _is_constant(self, node: sp.Expr) -> bool:
        return self.fields.isdisjoint(symbols_in(node))

    def _extreme(self, candidates: Sequence[sp.Expr], side: int) -> Polynomial:
        """The greatest, or with `side` -1 the least."""
        best = self.write(candidates[0])
        for other in map(self.write, candidates[1:]):
            if side * self._sign(add(best, other, -1)) < 0:
                best = other
        return best

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        product = ONE
        for factor in factors:
            self.deadline.check()
            if len(product) * len(factor) > _MOST_PRODUCTS:
                raise NotAlgebraic("a product too long to write out")
            product = multiply(product, factor)
        return product

    def _power(self, node: sp.Pow, power: Fraction) -> Polynomial:
        if power.denominator > MAX_ROOT or abs(power.numerator) > MAX_POWER:
            raise NotAlgebraic(node)
        base = self.write(node.base) if power.denominator == 1 else self._root(node.base, power.denominator)
        factor = self._reciprocal(base) if power < 0 else base
        return self._product([factor] * abs(power.numerator))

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
        if isinstance(condition, sp.And):
            return all(map(self._holds, condition.args))
        if isinstance(condition, sp.Or):
            return any(map(self._holds, condition.args))
        if isinstance(condition, sp.Not):
            return not self._holds(condition.args[0])
        if isinstance(condition, sp.ITE):
            test, if_true, if_false = condition.args
            return self._holds(if_true if self._holds(test) else if_false)
        if condition.is_Relational:
            sign = self._sign(add(self.write(condition.lhs), self.write(condition.rhs), -1))
            return _RELATIONS[condition.rel_op](sign, 0)
        return bool(condition)

    def _sign(self, switch: Polynomial) -> int:
        """The sign chosen for a switch. A new one is tied to it by an equation: switch = sign*(a positive unknown)."""
        if not switch:
            return 0
        monic, lead = _monic(switch)
        key = frozenset(monic.items())
        if monic != ONE and key not in self.signs:
            if len(self.signs) == len(self.choices):
                self.choices.append(1)
            sign = self.signs[key] = self.choices[len(self.signs)]
            size: Polynomial = {(self._unknown(nonnegative=True, nonzero=True),): Fraction(1)} if sign else {}
            self.definitions.append(add(monic, size, -sign))
        return (1 if lead > 0 else -1) * self.signs.get(key, 1)

    def _unknown(self, nonnegative: bool, nonzero: bool) -> int:
        """The number of a new unknown."""
        if nonnegative:
            self.nonnegative.add(self.unknowns)
        if nonzero:
            self.nonzero.add(self.unknowns)
        self.unknowns += 1
        return self.unknowns - 1


def _monic(polynomial: Polynomial) -> tuple[Polynomial, Fraction]:
    """The polynomial divided by its leading coefficient, and that coefficient."""
    lead = polynomial[max(polynomial)]
    return {monomial: coefficient / lead for monomial, coefficient in polynomial.items()}, lead
