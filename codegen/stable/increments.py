"""Split an expression into its value where some symbols are zero, and the increment from there.

The increment is built without subtracting one value from another, by a rule for each operation (Reps and Rall,
Computational divided differencing and divided-difference arithmetics, 2003). So it keeps its relative accuracy
however small the symbols are. Every rule is an identity.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.special import SIMPLE_ZEROS, expm1, log1p, taylor_tail

from .sums import is_zero_sum

_LONGEST_POWER = 8  # The increment of a**p has p terms. Beyond this it goes by logarithms.

Zeros = frozenset[sp.Symbol]


class NoRule(Exception):
    """The expression has a pole or a switch, or a function that the rules do not cover."""


class Split(NamedTuple):
    """An expression as base + increment. The base holds none of the symbols that go to zero."""

    base: sp.Expr
    increment: sp.Expr


@lru_cache(maxsize=1 << 14)
def split_at(f: sp.Expr, zeros: Zeros) -> Split:
    """The value of `f` where these symbols are zero, and the rest. Raises `NoRule`."""
    if zeros.isdisjoint(symbols_in(f)):
        return Split(f, sp.S.Zero)
    if f.is_Symbol:
        return Split(sp.S.Zero, f)
    if f.is_Add:
        bases, increments = zip(*(split_at(term, zeros) for term in f.args), strict=True)
        return Split(sp.S.Zero if is_zero_sum(bases) else sp.Add(*bases), sp.Add(*increments))
    if f.is_Mul:
        return _product(f, zeros)
    if f.is_Pow:
        return _power(f, zeros)
    if isinstance(f, sp.exp):
        return _exponential(f.args[0], zeros)
    if isinstance(f, (sp.log, log1p)):
        argument = f.args[0] if isinstance(f, sp.log) else 1 + f.args[0]
        return Split(sp.log(split_at(argument, zeros).base), log_increment(argument, zeros))
    if isinstance(f, sp.sech):
        return split_at(1 / sp.cosh(f.args[0]), zeros)
    if isinstance(f, (*SIMPLE_ZEROS, sp.cos, sp.cosh, sp.erfc, taylor_tail)):
        return _function(f, zeros)
    raise NoRule


def log_increment(f: sp.Expr, zeros: Zeros) -> sp.Expr:
    """log(f/base), factor by factor: k/(k + u) falls towards zero, where log1p of its increment would lose digits."""
    if f.is_Mul:
        return sp.Add(*(log_increment(factor, zeros) for factor in f.args))
    if f.is_Pow and zeros.isdisjoint(symbols_in(f.exp)):
        return f.exp * log_increment(f.base, zeros)
    base, increment = split_at(f, zeros)
    if base == 0:
        raise NoRule
    return log1p(increment / base)


def _product(f: sp.Expr, zeros: Zeros) -> Split:
    """a*b - a0*b0 = a0*(b - b0) + (a - a0)*b. If a0 is zero, that is all."""
    splits = {factor: split_at(factor, zeros) for factor in f.args}
    factors = sorted(f.args, key=lambda factor: splits[factor].base != 0)
    base, terms = sp.S.One, []
    for i, factor in enumerate(factors):
        terms.append(sp.Mul(base, splits[factor].increment, *factors[i + 1 :]))
        base *= splits[factor].base
    return Split(base, sp.Add(*terms))


def _power(f: sp.Expr, zeros: Zeros) -> Split:
    a, p = f.args
    if not zeros.isdisjoint(symbols_in(p)):
        # u**p is fine at u = 0 and log(u) is not, so that is left alone unless the exponent is a density.
        if not (a.is_positive or all(symbol.is_nonnegative for symbol in zeros)):
            raise NoRule
        return _exponential(p * sp.log(a), zeros)
    a0, step = split_at(a, zeros)
    if a0 == 0:
        if p.could_extract_minus_sign():
            raise NoRule
        return Split(sp.S.Zero, step**p)
    if not (2 * p).is_Integer or abs(p) > _LONGEST_POWER:
        return Split(a0**p, a0**p * expm1(p * log_increment(a, zeros)))
    if not p.is_Integer:
        a, a0, p = sp.sqrt(a), sp.sqrt(a0), 2 * p
        step /= a + a0
    if p < 0:
        a, a0, p = 1 / a, 1 / a0, -p
        step = sp.Mul(-1, a, a0, step)
    return Split(a0**p, step * sp.Add(*(a**n * a0 ** (p - 1 - n) for n in range(p))))


def _exponential(exponent: sp.Expr, zeros: Zeros) -> Split:
    try:
        base, step = split_at(exponent, zeros)
    except NoRule:  # As in exp(-u/v). The identity holds about any base.
        base, step = sp.S.Zero, exponent
    return Split(sp.exp(base), sp.exp(base) * expm1(step))


def _function(f: sp.Expr, zeros: Zeros) -> Split:
    """By the addition theorems."""
    a, *indices = f.args
    a0, step = split_at(a, zeros)
    middle, half = a0 + step / 2, step / 2
    if isinstance(f, sp.cos):
        increment = -2 * sp.sin(middle) * sp.sin(half)
    elif isinstance(f, sp.cosh):
        increment = 2 * sp.sinh(middle) * sp.sinh(half)
    elif a0 == 0 and isinstance(f, SIMPLE_ZEROS):
        increment = f.func(step)
    elif a0 == 0 and isinstance(f, sp.erfc):
        increment = -sp.erf(step)
    elif a0 == 0 and isinstance(f, taylor_tail):
        function, order, derivatives = indices
        if derivatives:
            raise NoRule
        increment = step * taylor_tail(step, function, order + 1, 0)
    elif isinstance(f, expm1):
        increment = sp.exp(a0) * expm1(step)
    elif isinstance(f, sp.sin):
        increment = 2 * sp.cos(middle) * sp.sin(half)
    elif isinstance(f, sp.sinh):
        increment = 2 * sp.cosh(middle) * sp.sinh(half)
    elif isinstance(f, sp.tanh):
        increment = sp.tanh(step) * (1 - f * sp.tanh(a0))
    elif isinstance(f, sp.atan):
        increment = sp.atan2(step, 1 + a * a0)
    else:
        raise NoRule
    return Split(f.func(a0, *indices), increment)
