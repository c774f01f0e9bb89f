"""Rates such as u*log(K/u) and u*v/(u + v) tend to 0 with their densities, but are 0*inf or 0/0 on empty ground.

In floating point, a vanishing amount is added to what they take the logarithm of, or divide by. That is lost in
rounding at any other state. Exact arithmetic takes the limit itself. A rate that has none, such as v**2/u, is left
to fail.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence

import sympy as sp

from kinegen.codegen.language.calculus import rebuilt, symbols_in
from kinegen.codegen.language.special import expm1, if_small

from .intrinsics import positive_part

_AMOUNT = sp.Float(1e-280)  # A capacity of up to 1e28 can be divided by it.
_ORDER_OF_LOG = -1e-3  # A logarithm diverges more slowly than any power.
_SATURATING = (sp.exp, expm1, sp.tanh, sp.atan)

_Densities = frozenset[sp.Symbol]


def finite_when_absent(rate: sp.Expr, densities: Collection[sp.Symbol]) -> sp.Expr:
    """The rate, with the value 0 for each term that has that limit where some densities are zero."""
    guards = _guards(rate, frozenset(densities))
    for node in sorted(guards, key=sp.default_sort_key, reverse=True):
        rate = _guarded(rate, node, *guards[node])
    return rate


def limits_when_absent(
    rates: Sequence[sp.Expr], densities: Collection[sp.Symbol]
) -> Iterator[tuple[_Densities, list[sp.Expr]]]:
    """Each set of densities without which the rates are defined only as limits, with those limits."""
    everyone = frozenset(densities)
    pending: list[tuple[_Densities, list[sp.Expr]]] = [(frozenset(), list(rates))]
    seen = set()
    while pending:
        absent, remaining = pending.pop()
        absences = {more for rate in remaining for _, sets in _guards(rate, everyone).values() for more in sets}
        for more in sorted(absences, key=lambda fields: sorted(map(str, fields))):
            if absent | more in seen:
                continue
            seen.add(absent | more)
            limits = [_limit(rate, more) for rate in remaining]
            if not any(limit.has(sp.nan, sp.zoo) for limit in limits):
                pending.append((absent | more, limits))
                yield pending[-1]


def _limit(f: sp.Expr, absent: _Densities) -> sp.Expr:
    if absent.isdisjoint(symbols_in(f)):
        return f
    if _order(f, absent) > 0:
        return sp.S.Zero
    return rebuilt(f, lambda part: _limit(part, absent))


def _guards(rate: sp.Expr, densities: _Densities) -> dict[sp.Expr, tuple[sp.Expr, list[_Densities]]]:
    return {node: found for node in rate.atoms(sp.Pow, sp.Function) if (found := _guard(node, densities))}


def _guard(node: sp.Expr, densities: _Densities) -> tuple[sp.Expr, list[_Densities]] | None:
    """If the node is undefined on empty ground: its guarded form, and the sets of densities that may be absent."""
    argument = node.args[0]
    if not isinstance(argument, sp.Expr) or not (present := densities & symbols_in(argument)):
        return None
    powers = dict(factor.as_base_exp() for factor in sp.Mul.make_args(argument))
    if isinstance(node, sp.log) and (factors := present & powers.keys()):
        guarded = node.xreplace({u: positive_part(u) + _AMOUNT for u in factors})
        return guarded, [frozenset([u]) for u in factors]
    if isinstance(node, _SATURATING) and (divisors := [u for u in present if powers.get(u) == -1]):
        return node.xreplace({u: positive_part(u) + _AMOUNT for u in divisors}), [present]
    if node.is_Pow and node.exp.is_negative and argument.is_Add and _order(argument, present) > 0:
        is_difference = any(term.could_extract_minus_sign() for term in argument.args)
        return None if is_difference else ((argument + _AMOUNT) ** node.exp, [present])
    return None


def _guarded(f: sp.Expr, node: sp.Expr, guarded: sp.Expr, absences: list[_Densities]) -> sp.Expr:
    """Replace the node in each largest part of `f` that vanishes in its absences."""
    if not f.has(node):
        return f
    if any(_order(f, absent) > 0 for absent in absences):
        return f.xreplace({node: guarded})
    return rebuilt(f, lambda part: _guarded(part, node, guarded, absences))


def _order(f: sp.Expr, absent: _Densities) -> float:
    """The power of their size with which `f` vanishes as these densities shrink together, or a bound below it.

    An exponent that is a parameter counts as 1.
    """
    if absent.isdisjoint(symbols_in(f)):
        return math.inf if f == 0 else 0.0
    if f.is_Symbol:
        return 1.0
    if f.is_Mul:
        return sum(_order(factor, absent) for factor in f.args)
    if f.is_Pow:
        unknown = -1.0 if f.exp.could_extract_minus_sign() else 1.0
        return _order(f.base, absent) * (float(f.exp) if f.exp.is_number else unknown)
    if isinstance(f, sp.log):
        return _ORDER_OF_LOG if _order(f.args[0], absent) else 0.0
    if isinstance(f, sp.Piecewise):
        return min(_order(value, absent) for value, _ in f.args)
    if isinstance(f, if_small):
        return _order(f.args[2], absent)
    lowest = min(_order(argument, absent) for argument in f.args)
    if f.is_Add:
        return lowest
    return 0.0 if lowest >= 0 else -math.inf
