"""Undo sympy's splitting of exp(1000.0 - k*t) into 2e434*exp(-k*t), whose factors no float can hold."""

from __future__ import annotations

import sympy as sp

_WIDEST_FACTOR = 1e200  # Either way from 1.


def with_whole_exponents(expression: sp.Expr) -> sp.Expr:
    """The expression, with each vast or tiny factor of an exponential moved back into its exponent."""
    if not any(map(_is_extreme, expression.atoms(sp.Float))):
        return expression
    return expression.replace(lambda node: node.is_Mul and _is_extreme(node.args[0]), _rejoined)


def _is_extreme(number: sp.Expr) -> bool:
    return bool(number.is_Float and not number.is_zero and not 1 / _WIDEST_FACTOR < abs(number) < _WIDEST_FACTOR)


def _rejoined(product: sp.Mul) -> sp.Expr:
    """The logarithm is made a fraction, as sympy would split a float off again."""
    number, *factors = product.args
    exponentials, others = sp.sift(factors, lambda factor: isinstance(factor, sp.exp), binary=True)
    if not exponentials:
        return product
    exponent = sp.Add(sp.Rational(str(sp.log(abs(number)))), *(factor.exp for factor in exponentials))
    return sp.Mul(sp.sign(number), sp.exp(exponent), *others)
