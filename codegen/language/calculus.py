"""Derivatives that stay finite where the function is flat, and exact division by a field.

sympy's own `diff` writes (u**n)' as n*u**n/u and multiplies by step functions, so it gives 0/0 and 0*inf exactly
where extinction states sit. Here a branch that does not depend on the variable has the derivative 0, outright.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from .special import SIMPLE_ZEROS, if_small, over_argument


def branches(*pairs: tuple[sp.Expr, sp.Basic]) -> sp.Expr:
    """A Piecewise, without sympy's costly rewriting of the conditions."""
    live = []
    for value, condition in pairs:
        if condition != sp.false:
            live.append((value, condition))
        if condition == sp.true:
            break
    if len({value for value, _ in live}) == 1:
        return sp.sympify(live[0][0])
    return sp.Piecewise(*live, evaluate=False)


def rebuilt(f: sp.Expr, rewrite: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """The expression with each of its arguments rewritten. The conditions of a Piecewise stay as they are."""
    if isinstance(f, if_small):
        w, near, far = f.args
        return if_small(w, rewrite(near), rewrite(far))
    if isinstance(f, sp.Piecewise):
        pairs = [(rewrite(value), condition) for value, condition in f.args]
        return f if all(new == old for (new, _), (old, _) in zip(pairs, f.args, strict=True)) else branches(*pairs)
    arguments = tuple(map(rewrite, f.args))
    return f if arguments == f.args else f.func(*arguments)


def derivative(expression: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
    """Differentiate by each variable in turn. On a kink, the first branch that holds gives the value."""
    for variable in variables:
        expression = _derivative(sp.sympify(expression), variable)
    return expression


@lru_cache(maxsize=1 << 16)
def symbols_in(expression: sp.Basic) -> frozenset[sp.Symbol]:
    """`free_symbols`, remembered: large models ask for the same subexpressions many times."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(symbols_in, expression.args))


@lru_cache(maxsize=1 << 16)
def _derivative(f: sp.Expr, u: sp.Symbol) -> sp.Expr:
    if u not in symbols_in(f) or isinstance(f, (sp.Heaviside, sp.sign, sp.floor, sp.ceiling)):
        return sp.S.Zero
    if f == u:
        return sp.S.One
    if f.is_Add:
        return sp.Add(*(_derivative(term, u) for term in f.args))
    if isinstance(f, sp.Piecewise):
        return branches(*((_derivative(value, u), condition) for value, condition in f.args))
    if isinstance(f, if_small):
        w, near, far = f.args
        return if_small(w, _derivative(near, u), _derivative(far, u))
    if isinstance(f, (sp.Max, sp.Min)):
        first, rest = f.args[0], f.func(*f.args[1:], evaluate=False)
        wins = first >= rest if isinstance(f, sp.Max) else first <= rest
        return branches((_derivative(first, u), wins), (_derivative(rest, u), sp.true))
    varying = [(i, argument) for i, argument in enumerate(f.args) if u in symbols_in(argument)]
    return sp.Add(*(_chain(_partial(f, i), _derivative(argument, u)) for i, argument in varying))


def _partial(f: sp.Expr, i: int) -> sp.Expr:
    """The derivative of `f` by its own argument number `i`."""
    if f.is_Mul:
        return sp.Mul(*f.args[:i], *f.args[i + 1 :])
    if f.is_Pow:
        base, power = f.args
        if i == 1:
            return branches((sp.S.Zero, _is_zero(base)), (f * sp.log(base), sp.true))
        return branches((sp.S.Zero, _is_zero(power)), (power * base ** (power - 1), sp.true))
    if isinstance(f, sp.Abs):
        return branches((sp.S.One, f.args[0] >= 0), (sp.S.NegativeOne, sp.true))
    if isinstance(f, sp.Mod):
        return sp.S.One if i == 0 else -sp.floor(f.args[0] / f.args[1])
    return f.fdiff(i + 1)


def _is_zero(value: sp.Expr) -> sp.Basic:
    """The condition that a value is zero, decided at once if it is a number."""
    return sp.sympify(bool(value.is_zero)) if value.is_number else sp.Eq(value, 0, evaluate=False)


def _chain(outer: sp.Expr, inner: sp.Expr) -> sp.Expr:
    """outer*inner, where a branch of `inner` that is zero stays zero even if `outer` is infinite there."""
    if outer == 0:  # sympy would first try to show that `inner` is finite, which is slow.
        return sp.S.Zero
    if isinstance(inner, sp.Piecewise) and any(value == 0 for value, _ in inner.args):
        return branches(*((_chain(outer, value), condition) for value, condition in inner.args))
    return sp.S.Zero if inner == 0 else outer * inner


def quotient(expression: sp.Expr, u: sp.Symbol) -> sp.Expr | None:
    """expression/u with the factor `u` cancelled, or None if `u` is not visibly a factor."""
    return _quotient(expression, u, through_functions=False)


def per_capita(rate: sp.Expr, u: sp.Symbol) -> sp.Expr | None:
    """`quotient`, which for a density also finds the factor `u` in a function that vanishes with it, as in tanh(u)."""
    return _quotient(rate, u, through_functions=bool(u.is_nonnegative))


def _quotient(expression: sp.Expr, u: sp.Symbol, through_functions: bool) -> sp.Expr | None:
    if expression == 0:
        return sp.S.Zero
    if expression == u:
        return sp.S.One
    if through_functions and (visible := quotient(expression, u)) is not None:
        return visible
    if through_functions and isinstance(expression, SIMPLE_ZEROS):
        inner = _quotient(expression.args[0], u, through_functions)
        return None if inner is None else inner * over_argument(expression.func, expression.args[0])
    if isinstance(expression, if_small):
        w, *forms = expression.args
        near, far = (_quotient(form, u, through_functions) for form in forms)
        return None if near is None else if_small(w, near, forms[1] / u if far is None else far)
    if expression.is_Pow:
        base, power = expression.args
        inner = _quotient(base, u, through_functions)
        if inner is None or (power.is_number and power < 1) or power.could_extract_minus_sign():
            return None
        return inner * base ** (power - 1)
    if expression.is_Mul:
        for i, factor in enumerate(expression.args):
            if (inner := _quotient(factor, u, through_functions)) is not None:
                return inner * _partial(expression, i)
    if expression.is_Add:
        parts = [_quotient(term, u, through_functions) for term in expression.args]
        return None if None in parts else sp.Add(*parts)
    if isinstance(expression, sp.Piecewise):
        pairs = [(_quotient(value, u, through_functions), condition) for value, condition in expression.args]
        return None if any(value is None for value, _ in pairs) else branches(*pairs)
    return None
