"""Exact values for the parts of an expression that hold no field."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.formulas import evaluate

MAX_POWER = 64  # Higher powers are too long to write out exactly.
_TYPED_DIGITS = 12  # More than people type, and few enough that a float is seldom near such a number by chance.
_LARGEST_DENOMINATOR = 10**6  # Likewise, for a fraction.


@lru_cache(maxsize=1 << 12)
def as_fraction(number: float) -> Fraction:
    """The number that a float was meant to be: 3/10 for 0.3 and for 1 - 0.7, and 1/3 for 1/3."""
    short = f"{number:.{_TYPED_DIGITS}g}"
    if abs(float(short) - number) <= 2 * math.ulp(number):
        return Fraction(short)
    simple = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(float(number)))


def constant_value(node: sp.Basic, values: Mapping[sp.Symbol, float]) -> Fraction:
    """The value of an expression in the parameters, as a fraction.

    Arithmetic is exact; any other function is rounded to a float first. A condition is 0 or 1.
    """
    if node.is_Symbol:
        return as_fraction(values[node])
    if node.is_Rational:
        return Fraction(int(node.p), int(node.q))
    if node.is_Add:
        return Fraction(sum(constant_value(term, values) for term in node.args))
    if node.is_Mul:
        return Fraction(math.prod(constant_value(factor, values) for factor in node.args))
    if (
        node.is_Pow
        and node.exp.is_Integer
        and abs(node.exp) <= MAX_POWER
        and (base := constant_value(node.base, values))
    ):
        return base ** int(node.exp)
    number = float(evaluate(node, values))
    if not math.isfinite(number):
        raise KinegenError(f"{node} is not a finite real number at these parameter values. Change one of them.")
    return as_fraction(number)
