"""Which terms of a sum cancel, and other plain facts about sums and products."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import Operator, VectorField

# Floats that cancel to this share of their sizes were meant to cancel. sympy makes 12.18*exp(-V/10) of exp(2.5 - V/10).
_ROUNDING = 4e-15


def cancelling(terms: Sequence[sp.Expr]) -> list[int]:
    """The places of the terms that cancel each other out. A term that is zero is none of them."""
    parts = [list(_monomials(term)) for term in terms]
    chosen = [i for i, term in enumerate(terms) if term != 0]
    while True:
        coefficients = defaultdict(list)
        for i in chosen:
            for coefficient, monomial in parts[i]:
                coefficients[monomial].append(coefficient)
        left = {monomial for monomial, numbers in coefficients.items() if not _is_zero(numbers)}
        if not left:
            return chosen
        chosen = [i for i in chosen if left.isdisjoint(monomial for _, monomial in parts[i])]


def is_zero_sum(terms: Iterable[sp.Expr]) -> bool:
    """Whether the terms add up to zero, whatever the values of their symbols."""
    nonzero = [term for term in terms if term != 0]
    return len(nonzero) != 1 and len(cancelling(nonzero)) == len(nonzero)


def has_both_signs(f: sp.Expr) -> bool:
    """Whether it holds a difference, as 1 - u does and 1 + h*u does not."""
    signs = {term.as_coeff_Mul()[0].is_negative for term in f.args} if f.is_Add else set()
    return len(signs) > 1 or any(map(has_both_signs, f.args))


@lru_cache(maxsize=1 << 14)
def is_pointwise(f: sp.Basic) -> bool:
    """Whether it holds no operator and no vector."""
    return not isinstance(f, (Operator, VectorField)) and all(map(is_pointwise, f.args))


def without(term: sp.Expr, factors: Collection[sp.Expr]) -> sp.Expr:
    """The product of a term's other factors."""
    return sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor not in factors)) if factors else term


def _monomials(term: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The coefficients and symbolic parts of a term, once the sums among its factors are multiplied out."""
    factors = sp.Mul.make_args(term)
    inner = next((factor for factor in factors if factor.is_Add), None)
    if inner is None:
        symbolic, numbers = sp.sift(factors, lambda factor: bool(symbols_in(factor)), binary=True)
        yield sp.Mul(*numbers), sp.Mul(*symbolic)
        return
    rest = [factor for factor in factors if factor is not inner]
    for summand in inner.args:
        yield from _monomials(sp.Mul(summand, *rest))


def _is_zero(numbers: list[sp.Expr]) -> bool:
    total = sp.Add(*numbers)
    if total.is_Rational or len(numbers) == 1:
        return bool(total == 0)
    return abs(complex(total)) <= _ROUNDING * sum(abs(complex(number)) for number in numbers) < math.inf
